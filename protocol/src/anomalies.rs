//! Keeps the signs of a radio that is set up wrongly, so that its fault is not taken for silence.

use std::net::IpAddr;
use std::time::Duration;

use crate::Now;
use crate::api::{Anomaly, AnomalyReason, CallType};
use crate::config::{Config, Group};
use crate::group::absurd_offset;
use crate::wire::monp::{Announcement, Message, Octets};
use crate::wire::sdp::Sdp;

/// For each reason, so that a flood of one kind hides no other.
const CAPACITY: usize = 8;

/// A longer ID is cut, or a few datagrams would swell every snapshot.
const LONGEST_ID: usize = 255;
const KEPT: Duration = Duration::from_secs(600);

/// Latest last.
#[derive(Debug, Default)]
pub(crate) struct Anomalies(Vec<Entry>);

/// One datagram's passage.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Arrival {
    pub(crate) now: Now,
    pub(crate) from: IpAddr,
    pub(crate) to: IpAddr,
}

#[derive(Debug)]
struct Entry {
    reason: AnomalyReason,
    id: Option<Octets>,
    offset: Option<i64>,
    count: u64,
    last: Arrival,
}

impl Anomalies {
    #[cold]
    pub(crate) fn note(&mut self, reason: AnomalyReason, id: Option<&Octets>, arrival: Arrival) {
        self.store(Entry { reason, id: id.cloned(), offset: None, count: 1, last: arrival });
    }

    /// Looks at a message for one of the radio's groups.
    pub(crate) fn examine(&mut self, message: &Message, group: &Group, config: &Config, arrival: Arrival) {
        // That host has our ID for the group now.
        let passage = (AnomalyReason::OtherGroup, arrival.from, arrival.to);
        self.0.retain(|old| (old.reason, old.last.from, old.last.to) != passage);
        if let Message::GroupCallAnnouncement(m) = message {
            self.examine_stamps(m, group, &config.user, arrival);
        }
        if is_sent_as(&config.user, message, arrival.from) {
            self.note(AnomalyReason::SameUser, None, arrival);
        }
    }

    /// A change is stamped no earlier than the call, so it tells of its maker's clock only if the start is sane.
    fn examine_stamps(&mut self, m: &Announcement, group: &Group, own: &Octets, arrival: Arrival) {
        let limit = match m.call_type {
            CallType::Basic => group.max_duration,
            CallType::ImminentPeril => group.imminent_peril_timeout,
            CallType::Emergency => group.emergency_timeout,
        };
        let stamps =
            [(&m.originator, m.start_time, group.max_duration), (&m.changed_by, m.change_time, limit)];
        let absurd = stamps
            .into_iter()
            .find_map(|(user, stamp, limit)| Some((user, absurd_offset(stamp, limit, arrival.now)?)));
        match absurd {
            Some((user, _)) if user == own => {}
            Some((user, offset)) => self.store(Entry {
                reason: AnomalyReason::Clock,
                id: Some(user.clone()),
                offset: Some(offset),
                count: 1,
                last: arrival,
            }),
            // One of the two clocks has been set.
            None => self.0.retain(|old| old.offset.is_none() || old.id.as_ref() != Some(&m.changed_by)),
        }
    }

    fn store(&mut self, mut new: Entry) {
        // What has yet to prove that it is no recording comes from nowhere.
        if new.last.from.is_unspecified() {
            return;
        }
        new.id =
            new.id.and_then(|id| Octets::new(id.as_bytes()[..id.as_bytes().len().min(LONGEST_ID)].to_vec()));
        // Any member may repeat an ID, so only what has none is told apart by its sender.
        let key =
            |entry: &Entry| (entry.reason, entry.last.to, entry.id.is_none().then_some(entry.last.from));
        if let Some(at) = self.0.iter().position(|old| key(old) == key(&new) && old.id == new.id) {
            new.count += self.0.remove(at).count;
        }
        let mut alike = (0..self.0.len()).filter(|&at| self.0[at].reason == new.reason);
        if let Some(oldest) = alike.next().filter(|_| alike.count() + 1 == CAPACITY) {
            self.0.remove(oldest);
        }
        self.0.push(new);
    }

    /// A new configuration may be the cure, and what it does not cure is heard again.
    pub(crate) fn forget_other_groups(&mut self) {
        self.0.retain(|entry| entry.reason != AnomalyReason::OtherGroup);
    }

    pub(crate) fn snapshot(&self, now: Duration) -> Vec<Anomaly> {
        let silence = |entry: &Entry| now.saturating_sub(entry.last.now.monotonic);
        let show = |entry: &Entry| Anomaly {
            reason: entry.reason,
            from: entry.last.from,
            to: entry.last.to,
            id: entry.id.as_ref().map(Octets::to_text),
            offset: entry.offset,
            count: entry.count,
            silence: silence(entry).as_secs(),
        };
        self.0.iter().filter(|entry| silence(entry) < KEPT).map(show).collect()
    }
}

/// Whether only this user's own radio would send the message. Members do repeat announcements and ENDs for others.
fn is_sent_as(user: &Octets, message: &Message, from: IpAddr) -> bool {
    match message {
        Message::GroupCallAccept(m) => m.sender == *user,
        Message::GroupCallBroadcast(m) => m.originator == *user,
        Message::GroupEmergencyAlert(m) => m.originator == *user,
        Message::GroupEmergencyAlertAck(m) => m.sender == *user,
        Message::GroupCallAnnouncement(m) => {
            m.originator == *user && Sdp::parse(m.sdp.as_bytes()).is_ok_and(|sdp| sdp.origin == from)
        }
        _ => false,
    }
}
