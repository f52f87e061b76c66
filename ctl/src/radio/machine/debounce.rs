//! An input's level counts once it has been steady for a while.

use std::time::{Duration, Instant};

use crate::radio::line::Wire;

pub(super) struct Debounced {
    period: Duration,
    pub(super) is_active: bool,
    /// When the edge came that made it so.
    pub(super) since: Instant,
    /// When the line left that level, if it has.
    left: Option<Instant>,
}

impl Debounced {
    pub(super) fn new(wire: Option<&Wire>, now: Instant) -> Self {
        Self {
            period: wire.map_or(Duration::ZERO, |wire| wire.debounce),
            is_active: false,
            since: now,
            left: None,
        }
    }

    pub(super) fn change(&mut self, at: Instant, active: bool) {
        self.settle(at);
        self.left = (active != self.is_active).then(|| self.left.unwrap_or(at));
    }

    pub(super) fn settle(&mut self, now: Instant) {
        if let Some(left) = self.left.take_if(|left| *left + self.period <= now) {
            (self.is_active, self.since) = (!self.is_active, left);
        }
    }

    /// How long it has been active, or was until an edge that may yet prove to be a bounce.
    pub(super) fn held(&self, now: Instant) -> Option<Duration> {
        self.is_active.then(|| self.left.unwrap_or(now).saturating_duration_since(self.since))
    }

    pub(super) fn deadline(&self) -> Option<Instant> {
        self.left.map(|left| left + self.period)
    }
}
