//! Who holds the floor, as far as we know. Participants are known by their SSRCs, of which 0 is one.

use std::time::Duration;

#[derive(Debug, Default)]
pub(super) struct Arbitrator {
    /// The standard's "current arbitrator".
    current: Option<u32>,
    /// Its "candidate arbitrator": granted the floor, and not heard yet.
    candidate: Option<u32>,
    /// When either was last heard, or heard of.
    heard: Duration,
}

impl Arbitrator {
    pub(super) fn talker(&self) -> Option<u32> {
        self.candidate.or(self.current)
    }

    pub(super) fn is_current(&self, ssrc: u32) -> bool {
        self.current == Some(ssrc)
    }

    pub(super) fn has_no_current(&self) -> bool {
        self.current.is_none()
    }

    /// It is the current arbitrator or the candidate.
    pub(super) fn is_either(&self, ssrc: u32) -> bool {
        self.is_current(ssrc) || self.candidate == Some(ssrc)
    }

    /// It is either, or we know of neither.
    pub(super) fn trusts(&self, ssrc: u32) -> bool {
        self.is_either(ssrc) || self.talker().is_none()
    }

    pub(super) fn quiet_for(&self, now: Duration) -> Duration {
        now.saturating_sub(self.heard)
    }

    pub(super) fn adopt(&mut self, ssrc: u32, now: Duration) {
        *self = Self { current: Some(ssrc), candidate: None, heard: now };
    }

    pub(super) fn nominate(&mut self, ssrc: u32, now: Duration) {
        (self.candidate, self.heard) = (Some(ssrc), now);
    }

    pub(super) fn clear(&mut self) {
        *self = Self::default();
    }
}
