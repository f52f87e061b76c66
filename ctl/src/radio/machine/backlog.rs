//! Dates the recorder's sound by counting it against the clock.
//!
//! After a gap, what comes is either old sound that the recorder kept back, or new sound. Only what follows tells
//! which: old sound comes faster than real time until it has caught up. So sound that may be the bridge's own echo is
//! held until that is known, and nothing new is lost.

use std::time::{Duration, Instant};

use super::lasting;
use crate::audio::Samples;

/// A lag, or a change in it, that means nothing.
const JITTER: Duration = Duration::from_millis(60);
/// A recorder whose lag has not changed for this long is not catching up: the missing sound will never come.
const STEADY: Duration = Duration::from_millis(300);
const CAPACITY: Duration = Duration::from_secs(60);

pub(super) struct Backlog {
    held: Vec<Samples>,
    /// When the last frame came, and when it was recorded if no sound has been lost.
    arrived: Instant,
    counted: Instant,
    /// How far the count is behind the clock, and since when it has been about that.
    lag: Duration,
    since: Instant,
}

impl Backlog {
    pub(super) fn new(now: Instant) -> Self {
        Self { held: Vec::new(), arrived: now, counted: now, lag: Duration::ZERO, since: now }
    }

    /// What was recorded before `from` is counted, and not kept.
    pub(super) fn push(&mut self, frames: &[Samples], from: Option<Instant>, now: Instant) {
        (self.arrived, self.counted) = (now, now.min(self.counted + lasting(frames.len())));
        if (now - self.counted).abs_diff(self.lag) > JITTER {
            (self.lag, self.since) = (now - self.counted, now);
        }
        self.held.extend(&frames[too_early(frames.len(), now, from)..]);
    }

    /// The sound that is now known to have been recorded after `from`.
    pub(super) fn take(&mut self, from: Option<Instant>, now: Instant) -> Vec<Samples> {
        if self.since + STEADY <= now || lasting(self.held.len()) >= CAPACITY {
            (self.counted, self.lag) = (self.arrived, Duration::ZERO);
        }
        let suspect = too_early(self.held.len(), self.counted, from);
        if suspect > 0 && self.arrived - self.counted > JITTER {
            return Vec::new();
        }
        self.held.drain(..).skip(suspect).collect()
    }

    pub(super) fn clear(&mut self) {
        self.held.clear();
    }

    pub(super) fn deadline(&self) -> Option<Instant> {
        (!self.held.is_empty()).then_some(self.since + STEADY)
    }
}

/// Of `count` frames that end at `end`, how many begin before `from`.
fn too_early(count: usize, end: Instant, from: Option<Instant>) -> usize {
    (0..count).take_while(|index| from.is_some_and(|from| end < from + lasting(count - index))).count()
}
