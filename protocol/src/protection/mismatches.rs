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
const BETWEEN_ALARMS: Duration = Duration::from_millis(500);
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
    next_event: Duration,
}

impl Mismatches {
    /// Returns whether to tell the user.
    pub(super) fn note(&mut self, mismatch: &KeyMismatch, now: Duration) -> bool {
        let is_same = |entry: &Entry| {
            (entry.mismatch.address, entry.mismatch.reason) == (mismatch.address, mismatch.reason)
        };
        let earlier = self.entries.iter().position(is_same).map(|at| self.entries.remove(at));
        let (count, mut next_event) = earlier.map_or((0, now), |entry| (entry.count, entry.next_event));

        // Alarms have places of their own, and each host's is told.
        let is_alarm = mismatch.user.is_some();
        let mut alike =
            (0..self.entries.len()).filter(|&at| self.entries[at].mismatch.user.is_some() == is_alarm);
        if let Some(oldest) = alike.next().filter(|_| alike.count() + 1 == CAPACITY) {
            self.entries.remove(oldest);
        }
        let pause = if is_alarm { BETWEEN_ALARMS } else { BETWEEN_EVENTS };
        let is_told =
            now >= next_event && is_due(self.next_event.entry(mismatch.reason).or_default(), pause, now);
        if is_told {
            next_event = now + BETWEEN_EVENTS;
        }
        self.entries.push(Entry { mismatch: mismatch.clone(), count: count + 1, heard: now, next_event });
        is_told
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
