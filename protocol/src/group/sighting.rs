//! Peers' times, set against our clocks.

use std::time::Duration;

use super::context::Context;
use crate::Now;
use crate::api::{ClockMismatch, EventKind};
use crate::policy::Remedy;
use crate::wire::monp::{Octets, Timestamp};

/// Clocks that differ by less than this are not worth a warning.
const TOLERANCE: Duration = Duration::from_secs(60);

/// How far ahead of our clock a claim is, if it cannot be true of something that lasts for `limit` at most.
pub(crate) fn absurd_offset(claimed: Timestamp, limit: Duration, now: Now) -> Option<i64> {
    let offset = claimed.since(now.timestamp());
    let allowed = if offset > 0 { TOLERANCE } else { limit.saturating_add(TOLERANCE) };
    (Duration::from_secs(offset.unsigned_abs()) > allowed).then_some(offset)
}

/// The start of a call or a change of its type: when a message says it was, and when we first heard of it.
#[derive(Clone, Copy, Debug)]
pub(super) struct Sighting {
    claimed: Timestamp,
    heard_at: Duration,
    /// Zero if the claim could not be believed.
    age_when_heard: Duration,
}

impl Sighting {
    /// Notes `user`'s claim about something that lasts for `limit` at most, and reports one that is absurd.
    pub(super) fn new(claimed: Timestamp, user: &Octets, limit: Duration, cx: &mut Context<'_>) -> Self {
        let offset = claimed.since(cx.now.timestamp());
        let distance = Duration::from_secs(offset.unsigned_abs());
        let absurd = absurd_offset(claimed, limit, cx.now).is_some();
        if absurd && *user != cx.config.user && cx.history.suspect_clock_of(user) {
            cx.emit(EventKind::ClockMismatch(ClockMismatch { user: user.to_text(), offset }));
        }
        let age_when_heard = if absurd || offset > 0 { Duration::ZERO } else { distance };
        Self { claimed, heard_at: cx.now.monotonic, age_when_heard }
    }

    /// For display. It keeps counting evenly when UTC steps.
    pub(super) fn age(self, now: Now) -> Duration {
        self.age_when_heard + now.monotonic.saturating_sub(self.heard_at)
    }

    /// Like `remaining`, but a believable claim counts in both profiles. Members must reach TFG6 together:
    /// one that stayed on would hold all the others in S6.
    pub(super) fn remaining_together(self, limit: Duration, cx: &Context<'_>) -> Duration {
        let believed = cx.applies(Remedy::LocalTiming) && self.age_when_heard < limit;
        self.remaining(if believed { limit - self.age_when_heard } else { limit }, cx)
    }

    /// What is left of `limit` (§10.2.2.4.1.2, §10.2.3.4.1).
    pub(super) fn remaining(self, limit: Duration, cx: &Context<'_>) -> Duration {
        let elapsed = if cx.applies(Remedy::LocalTiming) {
            cx.now.monotonic.saturating_sub(self.heard_at)
        } else {
            // The standard has no rule for a result outside 0..limit.
            Duration::from_secs(cx.now.timestamp().since(self.claimed).max(0).unsigned_abs())
        };
        limit.saturating_sub(elapsed)
    }
}
