//! The requests that wait for the floor: highest priority first, and in order of arrival within a priority.

use crate::wire::floor::QueueEntry;
use crate::wire::monp::Octets;

/// The queue travels in Floor Granted, which must not be fragmented. With its other fields at their
/// longest and 28 octets for SRTCP, this much fits IPv6's smallest MTU: twenty IDs of 30 octets.
const MAX_OCTETS: usize = 900;

#[derive(Debug, Default)]
pub(super) struct Queue(Vec<QueueEntry>);

impl Queue {
    /// The queue that a grant hands to `heir`. It is kept even if it is longer than they would allow.
    pub(super) fn inherit(entries: &[QueueEntry], heir: &Octets) -> Self {
        let mut queue = Self::default();
        for entry in entries.iter().filter(|entry| entry.user != *heir) {
            queue.join(entry.clone(), u8::MAX);
        }
        queue
    }

    /// Returns whether there was room. A user who waits already keeps their place, unless their priority changed.
    pub(super) fn join(&mut self, entry: QueueEntry, capacity: u8) -> bool {
        match self.0.iter().position(|waiting| waiting.user == entry.user) {
            Some(at) if self.0[at].priority == entry.priority => {
                self.0[at] = entry;
                return true;
            }
            Some(_) => self.remove(&entry.user),
            None if self.0.len() >= capacity.into() => return false,
            None if self.0.iter().chain([&entry]).map(QueueEntry::size).sum::<usize>() > MAX_OCTETS => {
                return false;
            }
            None => {}
        }
        self.0.insert(self.0.partition_point(|waiting| waiting.priority >= entry.priority), entry);
        true
    }

    pub(super) fn remove(&mut self, user: &Octets) {
        self.0.retain(|waiting| waiting.user != *user);
    }

    pub(super) fn pop(&mut self) -> Option<QueueEntry> {
        (!self.is_empty()).then(|| self.0.remove(0))
    }

    /// Whether a request of this priority would be next.
    pub(super) fn is_behind(&self, priority: u8) -> bool {
        self.0.first().is_none_or(|head| head.priority < priority)
    }

    pub(super) fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    /// Numbered from 1.
    pub(super) fn entries(&self) -> Vec<QueueEntry> {
        self.0.iter().zip(1..).map(|(entry, position)| QueueEntry { position, ..entry.clone() }).collect()
    }
}
