//! Following a call from outside it (S4 to S7). The standard tells the user nothing there, not even of
//! an emergency, and S6 lasts for as long as the group has any call at all.

use super::call::Call;
use super::call_type::Input as TypeInput;
use super::context::Context;
use crate::api::{CallEvent, CallType, EventKind};
use crate::config::Answer;
use crate::policy::Remedy;
use crate::wire::monp::{Announcement, TypeEnd};

/// What basic call control should do with the call that comes with it.
pub(super) enum Verdict {
    Stay,
    /// Present it as if it were new.
    BreakIn {
        same_call: bool,
    },
}

/// An announcement in S4 or S5.
pub(super) fn while_pending(mut call: Call, m: &Announcement, cx: &mut Context<'_>) -> (Call, Verdict) {
    let break_in = cx.applies(Remedy::BreakIn) && cx.history.is_unknown_emergency(m.call_id, &m.into());
    if !call.is(m) {
        if break_in {
            return (Call::adopt(m, cx), Verdict::BreakIn { same_call: false });
        }
        return (call, Verdict::Stay);
    }
    let before = call.call_type();
    call.step_type(TypeInput::Announced(m.into()), cx);
    if break_in {
        return (call, Verdict::BreakIn { same_call: true });
    }
    if call.call_type() > before {
        call.tell(EventKind::CallIncoming, None, cx);
    } else if call.call_type() < before {
        cx.tell(EventKind::CallDowngraded, call.call_type(), Some(&m.changed_by), None);
    }
    (call, Verdict::Stay)
}

/// An announcement in S6, or in S7 where no call is stored yet.
pub(super) fn while_ignoring(
    stored: Option<Call>,
    m: &Announcement,
    cx: &mut Context<'_>,
) -> (Call, Verdict) {
    let stored = stored.filter(|call| call.is(m));
    let before = stored.as_ref().map(Call::call_type);
    let new_emergency = cx.history.is_unknown_emergency(m.call_id, &m.into());
    let call = match stored {
        Some(mut call) => {
            call.session.refresh(m, cx);
            call.step_type(TypeInput::Announced(m.into()), cx);
            call
        }
        None => Call::adopt(m, cx),
    };
    let break_in = new_emergency && cx.applies(Remedy::BreakIn);
    // The prompt of a radio that answers manually is itself a `call.incoming`.
    let prompts = break_in && cx.config.answer == Answer::Manual;
    if new_emergency && !prompts {
        call.tell(EventKind::CallIncoming, None, cx);
    } else if !new_emergency && before != Some(call.call_type()) {
        call.tell(EventKind::CallIgnored, None, cx);
    }
    (call, if break_in { Verdict::BreakIn { same_call: before.is_some() } } else { Verdict::Stay })
}

/// An END in S4, S5 or S6. If it lowers the stored type, the user is told with an event of this kind.
pub(super) fn end(
    call: &mut Call,
    ended: CallType,
    m: TypeEnd,
    kind: fn(CallEvent) -> EventKind,
    cx: &mut Context<'_>,
) {
    let (before, user) = (call.call_type(), m.changed_by.clone());
    call.take_end(ended, m, cx);
    if call.call_type() != before {
        cx.tell(kind, call.call_type(), Some(&user), None);
    }
}
