//! Every timer of a radio, in one table.

use std::collections::{BTreeMap, BTreeSet};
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
    deadlines: BTreeMap<(Owner, Timer), Duration>,
    by_deadline: BTreeSet<(Duration, Owner, Timer)>,
}

impl TimerTable {
    pub(crate) fn set(&mut self, owner: Owner, timer: Timer, deadline: Duration) {
        self.stop(owner, timer);
        self.deadlines.insert((owner, timer), deadline);
        self.by_deadline.insert((deadline, owner, timer));
    }

    pub(crate) fn stop(&mut self, owner: Owner, timer: Timer) {
        if let Some(deadline) = self.deadlines.remove(&(owner, timer)) {
            self.by_deadline.remove(&(deadline, owner, timer));
        }
    }

    pub(crate) fn deadline(&self, owner: Owner, timer: Timer) -> Option<Duration> {
        self.deadlines.get(&(owner, timer)).copied()
    }

    pub(crate) fn running(&self, owner: Owner) -> impl Iterator<Item = (Timer, Duration)> {
        let from_first = self.deadlines.range((owner, Timer::Tfg1)..);
        from_first.take_while(move |((of, _), _)| *of == owner).map(|(&(_, timer), &due)| (timer, due))
    }

    /// As a snapshot lists them: by name, with milliseconds left.
    pub(crate) fn left(&self, owner: Owner, now: Duration) -> impl Iterator<Item = (String, u64)> {
        self.running(owner)
            .map(move |(timer, due)| (timer.name().to_owned(), milliseconds(due.saturating_sub(now))))
    }

    pub(crate) fn stop_all(&mut self, owner: Owner) {
        for (timer, _) in self.running(owner).collect::<Vec<_>>() {
            self.stop(owner, timer);
        }
    }

    pub(crate) fn earliest(&self) -> Option<Duration> {
        self.by_deadline.first().map(|&(deadline, ..)| deadline)
    }

    pub(crate) fn take_due(&mut self, now: Duration) -> Option<(Owner, Timer)> {
        let &(_, owner, timer) = self.by_deadline.first().filter(|&&(deadline, ..)| deadline <= now)?;
        self.stop(owner, timer);
        Some((owner, timer))
    }
}
