//! What becomes of our user's raise when the radio restarts. Only UTC outlasts that, and it may have stepped.

use super::call::Call;
use super::call_type::limit;
use super::context::Context;
use crate::io::RememberedCall;

#[derive(Clone, Copy, PartialEq, Eq)]
enum Age {
    Young,
    /// It has had its time, unless our clock has stepped forward.
    Old,
    /// Our clock is now far behind it, as after booting into 1970.
    Unknown,
}

fn age(remembered: RememberedCall, cx: &Context<'_>) -> Option<Age> {
    let (raised_at, now) = (remembered.raised_at?, cx.now.timestamp().as_secs());
    Some(match now.abs_diff(raised_at) < limit(remembered.call_type, cx).as_secs() {
        true => Age::Young,
        false if now > raised_at => Age::Old,
        false => Age::Unknown,
    })
}

/// Whether our user raised the call, and our own clock says that this has not had its time.
pub(super) fn raise_stands(remembered: RememberedCall, cx: &Context<'_>) -> bool {
    age(remembered, cx) == Some(Age::Young)
}

/// Whether to make the raise again in this call. The group may never have heard it, or have lost it to another
/// raiser's END, and no message tells that from an officer's. Where our clock cannot vouch for it, the call must.
pub(super) fn raise_goes_on(remembered: RememberedCall, call: &Call, cx: &Context<'_>) -> bool {
    let (Some(age), Some(raised_at)) = (age(remembered, cx), remembered.raised_at) else { return false };
    let last = call.control.stored();
    let is_still_announced = last.call_type == remembered.call_type && last.user == cx.config.user;
    let timeout = raised_at.saturating_add(limit(remembered.call_type, cx).as_secs());
    match age {
        Age::Young => true,
        _ if call.session.id != remembered.id => false,
        Age::Old => is_still_announced,
        Age::Unknown => is_still_announced || last.time.as_secs() < timeout,
    }
}
