//! Who has been heard with other keys, so that a wrong key is not taken for silence.

use std::collections::BTreeMap;
use std::net::IpAddr;
use std::time::Duration;

use crate::api::{KeyMismatch, KeyProblem, MismatchSnapshot};
use crate::keys::KeyId;

const CAPACITY: usize = 8;
const KEPT: Duration = Duration::from_secs(600);
/// Anybody can forge a mismatch, so neither events nor answers follow each one.
const BETWEEN_EVENTS: Duration = Duration::from_secs(60);
const BETWEEN_ANSWERS: Duration = Duration::from_secs(5);

/// Of one group or peer.
#[derive(Debug, Default)]
pub(super) struct Mismatches {
    /// Latest last.
    entries: Vec<Entry>,
    next_event: BTreeMap<KeyProblem, Duration>,
    next_answer: Duration,
}

#[derive(Debug)]
struct Entry {
    mismatch: KeyMismatch,
    count: u64,
    heard: Duration,
}

impl Mismatches {
    /// Returns whether to tell the user.
    pub(super) fn note(&mut self, mismatch: &KeyMismatch, now: Duration) -> bool {
        let is_same = |entry: &Entry| {
            (entry.mismatch.address, entry.mismatch.reason) == (mismatch.address, mismatch.reason)
        };
        let earlier = self.entries.iter().position(is_same).map_or(0, |at| self.entries.remove(at).count);
        if self.entries.len() == CAPACITY {
            self.entries.remove(0);
        }
        self.entries.push(Entry { mismatch: mismatch.clone(), count: earlier + 1, heard: now });
        is_due(self.next_event.entry(mismatch.reason).or_default(), BETWEEN_EVENTS, now)
    }

    /// Some sender has named this key.
    pub(super) fn name(&self, key: KeyId) -> bool {
        self.entries.iter().any(|entry| entry.mismatch.key.as_ref().is_some_and(|id| id.parse() == Ok(key)))
    }

    pub(super) fn may_answer(&mut self, now: Duration) -> bool {
        is_due(&mut self.next_answer, BETWEEN_ANSWERS, now)
    }

    /// That host has now been heard with the right key.
    pub(super) fn clear(&mut self, address: IpAddr) {
        self.entries.retain(|entry| entry.mismatch.address != address);
    }

    pub(super) fn snapshot(&self, now: Duration) -> Vec<MismatchSnapshot> {
        let recent = self.entries.iter().filter(|entry| now < entry.heard + KEPT);
        let show = |entry: &Entry| MismatchSnapshot {
            mismatch: entry.mismatch.clone(),
            count: entry.count,
            silence: now.saturating_sub(entry.heard).as_secs(),
        };
        recent.map(show).collect()
    }
}

fn is_due(next: &mut Duration, period: Duration, now: Duration) -> bool {
    let is_due = now >= *next;
    if is_due {
        *next = now + period;
    }
    is_due
}
