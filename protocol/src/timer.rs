//! Every timer of a radio, in one table.

use std::time::Duration;

use crate::time::milliseconds;

/// Timers that fall due together fire in this order.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Timer {
    /// Wait for call announcement.
    Tfg1,
    /// Implicit downgrade of an emergency. It comes before TFG6, which may be waiting for it.
    Tfg13,
    /// Implicit downgrade of imminent peril.
    Tfg14,
    /// Maximum duration. It comes before TFG2, so that a call that is over is not announced.
    Tfg6,
    /// Call announcement.
    Tfg2,
    /// Probe retransmission.
    Tfg3,
    /// Waiting for the user.
    Tfg4,
    /// Not presenting incoming announcements.
    Tfg5,
    /// EMERGENCY END retransmission.
    Tfg11,
    /// IMMINENT PERIL END retransmission.
    Tfg12,
    /// Not in the standard: sends again what the standard sends once.
    Repeat,
    /// Not in the standard: probes again for a group's call, or checks on the peer of a private one.
    Reprobe,
    /// Maximum duration of a broadcast.
    Tfb1,
    /// BROADCAST retransmission.
    Tfb2,
    /// Waiting for the user to answer a broadcast.
    Tfb3,
    /// Not in the standard: gives up a broadcast that is no longer heard.
    Gone,
    /// Implicit downgrade of an emergency private call. It comes before TFP5, which may be waiting for it.
    Tfp8,
    /// SETUP REQUEST retransmission.
    Tfp1,
    /// Waiting for the user to answer a private call.
    Tfp2,
    /// RELEASE retransmission.
    Tfp3,
    /// ACCEPT retransmission.
    Tfp4,
    /// Maximum duration of a private call.
    Tfp5,
    /// EMERGENCY CANCEL retransmission.
    Tfp6,
    /// Ignoring the same call identifier.
    Tfp7,
    /// Waiting for the peer's user to answer.
    Tfp9,
    /// End of another user's alert. It runs for the user who was heard least lately.
    Tfe1,
    /// ALERT retransmission.
    Tfe2,
    /// Not in the standard: sends a new ALERT, or its CANCEL, again.
    Realert,
    /// Floor Request retransmission. This and all below belong to the voice path.
    T201,
    /// End of RTP media.
    T203,
    /// Floor Queue Position Request retransmission.
    T204,
    /// Floor Granted retransmission.
    T205,
    /// Stop talking warning.
    T206,
    /// Stop talking.
    T207,
    /// Inactivity.
    T230,
    /// Pending user action.
    T233,
    /// Not in the standard, nor are those below: ends a request that nobody answers.
    GiveUp,
    /// Leaves the queue of a talker who has fallen quiet.
    Quiet,
    /// Sends Floor Taken again.
    Identify,
    /// Sends Floor Release again.
    Rerelease,
    /// Lets go of PTT.
    Hold,
    /// Asks for the floor again.
    Retry,
    /// Sends the next RTP packet, or ends the burst.
    Speech,
}

impl Timer {
    pub(crate) fn name(self) -> &'static str {
        match self {
            Self::Tfg1 => "TFG1",
            Self::Tfg2 => "TFG2",
            Self::Tfg3 => "TFG3",
            Self::Tfg4 => "TFG4",
            Self::Tfg5 => "TFG5",
            Self::Tfg6 => "TFG6",
            Self::Tfg11 => "TFG11",
            Self::Tfg12 => "TFG12",
            Self::Tfg13 => "TFG13",
            Self::Tfg14 => "TFG14",
            Self::Repeat => "REPEAT",
            Self::Reprobe => "REPROBE",
            Self::Tfb1 => "TFB1",
            Self::Tfb2 => "TFB2",
            Self::Tfb3 => "TFB3",
            Self::Gone => "GONE",
            Self::Tfp1 => "TFP1",
            Self::Tfp2 => "TFP2",
            Self::Tfp3 => "TFP3",
            Self::Tfp4 => "TFP4",
            Self::Tfp5 => "TFP5",
            Self::Tfp6 => "TFP6",
            Self::Tfp7 => "TFP7",
            Self::Tfp8 => "TFP8",
            Self::Tfp9 => "TFP9",
            Self::Tfe1 => "TFE1",
            Self::Tfe2 => "TFE2",
            Self::Realert => "REALERT",
            Self::T201 => "T201",
            Self::T203 => "T203",
            Self::T204 => "T204",
            Self::T205 => "T205",
            Self::T206 => "T206",
            Self::T207 => "T207",
            Self::T230 => "T230",
            Self::T233 => "T233",
            Self::GiveUp => "GIVEUP",
            Self::Quiet => "QUIET",
            Self::Identify => "IDENTIFY",
            Self::Rerelease => "RERELEASE",
            Self::Hold => "HOLD",
            Self::Retry => "RETRY",
            Self::Speech => "SPEECH",
        }
    }

    pub(crate) fn is_for_voice(self) -> bool {
        self >= Self::T201
    }
}

/// Whose timer it is. Broadcasts and private calls come and go, so each has a serial number.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Owner {
    /// The call and the alerts of the group with this index.
    Group(usize),
    /// With its group's index.
    Broadcast(usize, u64),
    Private(u64),
}

/// Deadlines on the monotonic clock, by owner and timer. A stopped timer is absent, so it cannot fire late.
#[derive(Debug, Default)]
pub(crate) struct TimerTable {
    /// The timer that was set last is kept apart, because speech restarts the same one with every packet.
    latest: Option<Entry>,
    /// In the order of their keys.
    others: Vec<Entry>,
    earliest_other: Option<Duration>,
}

#[derive(Clone, Copy, Debug)]
struct Entry {
    key: (Owner, Timer),
    deadline: Duration,
}

impl TimerTable {
    #[inline(always)]
    pub(crate) fn set(&mut self, owner: Owner, timer: Timer, deadline: Duration) {
        match &mut self.latest {
            Some(latest) if latest.key == (owner, timer) => latest.deadline = deadline,
            _ => self.replace_latest(Entry { key: (owner, timer), deadline }),
        }
    }

    pub(crate) fn stop(&mut self, owner: Owner, timer: Timer) {
        if self.latest.take_if(|latest| latest.key == (owner, timer)).is_none()
            && let Ok(at) = self.search((owner, timer))
            && Some(self.others.remove(at).deadline) == self.earliest_other
        {
            self.find_earliest_other();
        }
    }

    pub(crate) fn deadline(&self, owner: Owner, timer: Timer) -> Option<Duration> {
        let latest = self.latest.filter(|latest| latest.key == (owner, timer));
        latest.or_else(|| Some(self.others[self.search((owner, timer)).ok()?])).map(|entry| entry.deadline)
    }

    /// In no particular order.
    pub(crate) fn running(&self, owner: Owner) -> impl Iterator<Item = (Timer, Duration)> {
        let from_first = &self.others[self.others.partition_point(|entry| entry.key.0 < owner)..];
        let is_owned = move |entry: &&Entry| entry.key.0 == owner;
        let entries = from_first.iter().take_while(is_owned).chain(self.latest.iter().filter(is_owned));
        entries.map(|entry| (entry.key.1, entry.deadline))
    }

    /// As a snapshot lists them: by name, with milliseconds left.
    pub(crate) fn left(&self, owner: Owner, now: Duration) -> impl Iterator<Item = (String, u64)> {
        self.running(owner)
            .map(move |(timer, due)| (timer.name().to_owned(), milliseconds(due.saturating_sub(now))))
    }

    pub(crate) fn stop_all(&mut self, owner: Owner) {
        self.stop_where(owner, |_| true);
    }

    pub(crate) fn stop_where(&mut self, owner: Owner, is_unwanted: impl Fn(Timer) -> bool) {
        let is_stopped = |entry: &Entry| entry.key.0 == owner && is_unwanted(entry.key.1);
        self.latest.take_if(|latest| is_stopped(latest));
        self.others.retain(|entry| !is_stopped(entry));
        self.find_earliest_other();
    }

    #[inline]
    pub(crate) fn earliest(&self) -> Option<Duration> {
        match (&self.latest, self.earliest_other) {
            (Some(latest), Some(other)) => Some(latest.deadline.min(other)),
            (Some(latest), None) => Some(latest.deadline),
            (None, other) => other,
        }
    }

    pub(crate) fn take_due(&mut self, now: Duration) -> Option<(Owner, Timer)> {
        let earliest = self.earliest().filter(|&deadline| deadline <= now)?;
        let due = self.others.iter().chain(&self.latest).filter(|entry| entry.deadline == earliest);
        let (owner, timer) = due.map(|entry| entry.key).min()?;
        self.stop(owner, timer);
        Some((owner, timer))
    }

    #[inline(never)]
    fn replace_latest(&mut self, entry: Entry) {
        self.stop(entry.key.0, entry.key.1);
        if let Some(last) = self.latest.replace(entry) {
            let (Ok(at) | Err(at)) = self.search(last.key);
            self.others.insert(at, last);
            self.earliest_other =
                Some(self.earliest_other.map_or(last.deadline, |due| due.min(last.deadline)));
        }
    }

    fn find_earliest_other(&mut self) {
        self.earliest_other = self.others.iter().map(|entry| entry.deadline).min();
    }

    fn search(&self, key: (Owner, Timer)) -> Result<usize, usize> {
        self.others.binary_search_by(|entry| entry.key.cmp(&key))
    }
}

#[cfg(test)]
mod tests {
    use std::collections::BTreeMap;
    use std::time::Duration;

    use super::{Owner, Timer, TimerTable};

    #[test]
    fn the_table_agrees_with_a_plain_map() {
        let owners = [Owner::Group(0), Owner::Group(1), Owner::Broadcast(0, 1), Owner::Private(2)];
        let timers = [Timer::Tfg1, Timer::Tfg2, Timer::T203, Timer::Speech];
        let (mut table, mut map) = (TimerTable::default(), BTreeMap::new());
        let mut random = fastrand::Rng::with_seed(203);
        for _ in 0..20_000 {
            let (owner, timer) = (owners[random.usize(..4)], timers[random.usize(..4)]);
            let time = Duration::from_millis(random.u64(..5));
            match random.u8(..10) {
                0..5 => {
                    table.set(owner, timer, time);
                    map.insert((owner, timer), time);
                }
                5 | 6 => {
                    table.stop(owner, timer);
                    map.remove(&(owner, timer));
                }
                7 => {
                    table.stop_where(owner, |other| other >= timer);
                    map.retain(|&(of, other), _| of != owner || other < timer);
                }
                _ => {
                    let first = map.iter().map(|(&key, &deadline)| (deadline, key)).min();
                    let due = first.filter(|&(deadline, _)| deadline <= time).map(|(_, key)| key);
                    assert_eq!(table.take_due(time), due);
                    map.retain(|&key, _| Some(key) != due);
                }
            }
            assert_eq!(table.earliest(), map.values().min().copied());
            assert_eq!(table.deadline(owner, timer), map.get(&(owner, timer)).copied());
            assert_eq!(table.running(owner).count(), map.keys().filter(|(of, _)| *of == owner).count());
        }
    }
}
