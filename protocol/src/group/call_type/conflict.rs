//! Whether a peer's account of the stored call holds against ours (TS 24.379 §10.2.3.4.7, §10.2.3.4.8).

use std::cmp::Ordering::{Equal, Greater, Less};
use std::time::Duration;

use super::{ROUNDING, TypeChange, TypeControl, has_run_out};
use crate::api::CallType::{self, Basic};
use crate::group::call::Session;
use crate::group::context::Context;
use crate::policy::Remedy;

/// What to do about an announcement.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Ruling {
    Take,
    Ignore,
    /// It tells of a raise that has run its full time here.
    Spent,
    /// It lowers our user's raise in our user's name.
    Defend,
}

impl TypeControl {
    pub(super) fn rule_on(&self, heard: &TypeChange, call: &Session, cx: &Context<'_>) -> Ruling {
        let known = cx.history.sighting(call.id, heard);
        if known.is_some_and(|sighting| has_run_out(heard, sighting, cx)) {
            return Ruling::Spent;
        }
        let stored = &self.stored;
        let left = self.time_left(cx);
        let holds = match (
            heard.user == stored.user,
            heard.time.cmp(&stored.time),
            heard.call_type.cmp(&stored.call_type),
        ) {
            // A peer's implicit downgrade bears the originator's name, and can come early.
            (true, Greater, Less) if self.own && left > ROUNDING && cx.applies(Remedy::DefendRaise) => {
                return Ruling::Defend;
            }
            (true, Greater, Less) if left > ROUNDING && cx.applies(Remedy::LocalTiming) => {
                !self.is_timed_out_by(heard, call, cx)
            }
            (true, Greater, _) => true,
            (true, Equal, Greater) => cx.applies(Remedy::SameSecondRaise) && known.is_none(),
            (true, ..) => false,
            // Times are not compared, so a member that missed every END raises everyone again.
            (false, _, Greater) => true,
            (false, time, Equal) => time == Greater,
            // Only an END or the timer lowers another user's type. In T0 no timer runs to do it.
            (false, _, Less) => left.is_zero(),
        };
        if holds { Ruling::Take } else { Ruling::Ignore }
    }

    /// Whether `change` looks like an implicit downgrade of the stored raise.
    pub(super) fn is_timed_out_by(&self, change: &TypeChange, call: &Session, cx: &Context<'_>) -> bool {
        change.call_type == Basic && change.user == call.originator && change.time >= self.due_time(cx)
    }

    pub(super) fn is_ended_by(
        &self,
        ended: CallType,
        end: &TypeChange,
        call: &Session,
        cx: &Context<'_>,
    ) -> bool {
        ended == self.stored.call_type && !(cx.applies(Remedy::StaleEnd) && self.is_stale(end, call, cx))
    }

    /// An END that is much older than a peer's raise is no repeat. It comes from a slow clock, and counts.
    fn is_stale(&self, end: &TypeChange, call: &Session, cx: &Context<'_>) -> bool {
        let (_, period, count) = super::end::end_schedule(self.stored.call_type, cx);
        let repeats_last = period.saturating_mul(count.into()).saturating_add(Duration::from_secs(5));
        let older_by = Duration::from_secs(self.stored.time.since(end.time).max(0).unsigned_abs());
        cx.history.ended_another(call.id, &self.stored, end)
            || (!older_by.is_zero() && (self.own || older_by <= repeats_last))
    }
}
