//! Basic call control (TS 24.379 §10.2.2). Clause numbers that begin with a dot continue 10.2.2.4.

use std::time::Duration;

use super::admission::may_upgrade;
use super::call::{Call, Flag, Relation, Session};
use super::call_type::{Input as TypeInput, TypeChange};
use super::context::Context;
use super::history::History;
use super::overhear::{self, Verdict};
use super::resume::{raise_goes_on, raise_stands};
use crate::api::CallType::{self, Basic, Emergency};
use crate::api::{CallReason, CallState, EventKind};
use crate::config::Answer;
use crate::io::RememberedCall;
use crate::policy::{Burst, Remedy};
use crate::timer::Timer::{self, Reprobe, Tfg1, Tfg2, Tfg3, Tfg4, Tfg5, Tfg6, Tfg13};
use crate::wire::monp::{Accept, Announcement, Message, Octets, Timestamp, TypeEnd};

/// Between probes for a call whose speech is heard. An answer takes up to 83 ms.
const BETWEEN_SEARCHES: Duration = Duration::from_millis(250);
/// Between probes for a call to make our user's raise in, once the first have found none.
const WHILE_RAISE_STANDS: Duration = Duration::from_secs(1);

/// The states of §10.2.2.3, each with the values that it stores.
#[derive(Debug)]
pub(super) enum State {
    /// Start-stop.
    S1 { call_to_resume: Option<RememberedCall> },
    /// Waiting for call announcement.
    S2 { wanted: TypeChange },
    /// Part of ongoing call. `probed` is the standard's "probe response value".
    S3 { call: Call, probed: bool },
    /// Pending user action: S4, or with `confirm` S5.
    S4S5 { call: Call, confirm: bool },
    /// Ignoring incoming call announcements.
    S6 { call: Call },
    /// Waiting for call announcement after call release.
    S7,
}

use State::{S1, S2, S3, S4S5, S6, S7};

impl State {
    pub(super) const IDLE: Self = S1 { call_to_resume: None };

    pub(super) fn name(&self) -> CallState {
        match self {
            S1 { .. } => CallState::S1,
            S2 { .. } => CallState::S2,
            S3 { .. } => CallState::S3,
            S4S5 { confirm: false, .. } => CallState::S4,
            S4S5 { confirm: true, .. } => CallState::S5,
            S6 { .. } => CallState::S6,
            S7 => CallState::S7,
        }
    }

    pub(super) fn call(&self) -> Option<&Call> {
        match self {
            S3 { call, .. } | S4S5 { call, .. } | S6 { call } => Some(call),
            S1 { .. } | S2 { .. } | S7 => None,
        }
    }
}

/// The user's inputs have passed `admission`, and messages are for this group.
#[derive(Debug)]
pub(crate) enum Input {
    Start(CallType),
    /// With the lowest type that the user wants the call to have.
    Accept(CallType),
    Reject,
    Upgrade(CallType),
    Downgrade,
    Release,
    Probe,
    Announcement(Announcement),
    Accepted(Accept),
    /// The END message for this type.
    End(CallType, TypeEnd),
    Expired(Timer),
    LinkUp,
    /// Something came to the group's speech or floor port, and no call of ours uses that.
    StrayMedia,
    /// A talker has been heard for the first time. RTP names no call, so theirs may be another.
    NewVoice,
}

/// Returns the next state.
pub(super) fn step(state: State, input: Input, cx: &mut Context<'_>) -> State {
    let user = Some(&cx.config.user);
    match (state, input) {
        (S1 { call_to_resume: Some(remembered) }, Input::Start(wanted)) if remembered.raised_at.is_some() => {
            if raise_stands(remembered, cx) {
                return probe(wanted.max(remembered.call_type), cx);
            }
            give_up(remembered, cx);
            probe(wanted, cx)
        }
        // .2.1, .5.6: is there a call already?
        (S1 { .. } | S7, Input::Start(call_type)) => probe(call_type, cx),
        // .3.3: somebody else's call.
        (S1 { call_to_resume }, Input::Announcement(m)) => {
            cx.stop(&[Reprobe]);
            let call = Call::adopt(&m, cx);
            match call_to_resume {
                Some(remembered) if remembered.id == m.call_id || raise_stands(remembered, cx) => {
                    return resume(call, remembered, cx);
                }
                Some(remembered) if remembered.raised_at.is_some() => give_up(remembered, cx),
                _ => {}
            }
            present(call, m.confirm_mode, cx)
        }
        (state @ S1 { call_to_resume: Some(call) }, Input::LinkUp) => {
            begin_reprobing(call.call_type, cx);
            state
        }
        (state @ S1 { call_to_resume: None }, Input::StrayMedia) if cx.applies(Remedy::SeekCall) => {
            if cx.time_left(Reprobe).is_zero() {
                send_probe(Basic, cx);
                cx.start(Reprobe, BETWEEN_SEARCHES);
            }
            state
        }
        // Probes that could not be sent prove nothing.
        (state @ S1 { .. }, Input::Expired(Reprobe)) if cx.own_address.is_none() => state,
        (S1 { call_to_resume: Some(call) }, Input::Expired(Reprobe)) if cx.history.probes.is_over() => {
            if !std::mem::replace(&mut cx.history.found_no_call, true) {
                give_up(call, cx);
            }
            if !raise_stands(call, cx) {
                return State::IDLE;
            }
            // The group may only be out of reach for the moment.
            send_probe(call.call_type, cx);
            cx.start(Reprobe, WHILE_RAISE_STANDS);
            S1 { call_to_resume: Some(call) }
        }
        (S1 { call_to_resume: Some(call) }, Input::Release) => {
            cx.stop(&[Reprobe]);
            cx.tell(EventKind::CallEnded, call.call_type, user, Some(CallReason::Released));
            State::IDLE
        }
        (state @ S1 { call_to_resume: Some(call) }, Input::Expired(Reprobe)) => {
            reprobe(call.call_type, cx);
            state
        }

        // .2.2: probe again. TFG1 runs on.
        (S2 { wanted }, Input::Expired(Tfg3)) => {
            send_probe(wanted.call_type, cx);
            start_tfg3(cx);
            S2 { wanted }
        }
        // .3.1: nobody answered, so the call is ours to announce.
        (S2 { wanted }, Input::Expired(Tfg1)) => {
            cx.stop(&[Tfg3]);
            let call = Call::originate(wanted, cx);
            call.announce(cx.group.confirm.then_some(Flag::ConfirmMode), cx);
            join(call, Basic, cx)
        }
        // .3.2: there is a call. The user asked for it, so there is no prompt, and no ACCEPT.
        (S2 { wanted }, Input::Announcement(m)) => {
            cx.stop(&[Tfg3, Tfg1]);
            join(Call::adopt(&m, cx), wanted.call_type, cx)
        }
        // §10.2.3.4.2: the user now wants a higher type.
        (S2 { .. }, Input::Start(call_type)) => S2 { wanted: request(call_type, cx) },
        // .5.5: TFG1 runs on, in case an answer is on its way.
        (S2 { wanted }, Input::Release) => {
            cx.stop(&[Tfg3]);
            cx.tell(EventKind::CallEnded, wanted.call_type, user, Some(CallReason::Released));
            S7
        }

        // .2.3: answer after a short random wait, unless another member is quicker.
        (S3 { call, probed: false }, Input::Probe) => {
            let wait = Session::tfg2_probe_response(cx);
            cx.start(Tfg2, wait);
            S3 { call, probed: true }
        }
        // .4.1: a periodic announcement, or that answer.
        (S3 { call, probed }, Input::Expired(Tfg2)) => {
            call.announce(probed.then_some(Flag::ProbeResponse), cx);
            await_announcement(call, cx)
        }
        (S3 { mut call, probed }, Input::Announcement(m)) => {
            cx.stop(&[Reprobe]);
            match call.relation(&m, cx) {
                // .4.2: another member has said it for us.
                Relation::Echo if !probed || m.probe_response => await_announcement(call, cx),
                // .6.1
                Relation::Winner => merge(call, &m, cx),
                // Its members merge into our call when they hear of it.
                Relation::Loser if cx.applies(Remedy::QuickMerge) => announce_soon(call, probed, cx),
                // In the cases below TFG2 runs on: our own announcement is what repairs a disagreement.
                Relation::SameCall => {
                    call.step_type(TypeInput::Announced((&m).into()), cx);
                    S3 { call, probed }
                }
                Relation::Echo | Relation::Loser => S3 { call, probed },
            }
        }
        (S3 { call, probed }, Input::NewVoice) => {
            cx.history.hurry = Some(Burst::default());
            announce_soon(call, probed, cx)
        }
        // .3.6
        (S3 { call, probed }, Input::Accepted(m)) => {
            cx.tell(EventKind::CallAccepted, call.call_type(), Some(&m.sender), None);
            S3 { call, probed }
        }
        // .5.1: no message ends a group call. Members leave in silence.
        (S3 { call, .. } | S4S5 { call, .. }, Input::Release) => leave(call, user, CallReason::Released, cx),
        (S3 { call, probed }, Input::Expired(Tfg6))
            if call.call_type() == Emergency && cx.applies(Remedy::OutlastMaxDuration) =>
        {
            cx.start(Tfg6, cx.time_left(Tfg13));
            S3 { call, probed }
        }
        // .5.9
        (S3 { call, .. }, Input::Expired(Tfg6)) => leave(call, None, CallReason::MaxDuration, cx),
        (S3 { mut call, probed }, Input::LinkUp) if cx.applies(Remedy::Resume) => {
            begin_reprobing(call.call_type(), cx);
            call.step_type(TypeInput::LinkUp, cx);
            S3 { call, probed }
        }
        (S3 { call, probed }, Input::Expired(Reprobe)) => {
            if !cx.history.probes.is_over() {
                reprobe(call.call_type(), cx);
            }
            S3 { call, probed }
        }
        // The rest is for call type control alone.
        (S3 { mut call, probed }, input) => {
            match input {
                Input::Upgrade(raised) => call.step_type(TypeInput::Upgrade(raised), cx),
                Input::Downgrade => call.step_type(TypeInput::Downgrade, cx),
                Input::End(ended, m) => call.take_end(ended, m, cx),
                Input::Expired(timer) => call.step_type(TypeInput::Expired(timer), cx),
                _ => {}
            }
            S3 { call, probed }
        }

        // .3.4, .3.5
        (S4S5 { call, confirm }, Input::Accept(wanted)) => {
            cx.stop(&[Tfg4]);
            answer(call, confirm, wanted, cx)
        }
        // .3.7
        (S4S5 { call, .. }, Input::Reject) => leave(call, user, CallReason::Rejected, cx),
        // .3.8
        (S4S5 { call, .. }, Input::Expired(Tfg4)) => leave(call, None, CallReason::Unanswered, cx),
        // The standard has no rule here, but the prompt must show the call as it is.
        (S4S5 { call, confirm }, Input::Announcement(m)) => match overhear::while_pending(call, &m, cx) {
            (call, Verdict::Stay) => S4S5 { call, confirm },
            (call, Verdict::BreakIn { same_call }) => {
                present(call, m.confirm_mode || (same_call && confirm), cx)
            }
        },
        (S4S5 { mut call, confirm }, Input::End(ended, m)) => {
            overhear::end(&mut call, ended, m, EventKind::CallDowngraded, cx);
            S4S5 { call, confirm }
        }

        (S6 { call }, Input::Announcement(m)) if !call.is(&m) && call.session.is_dead(cx) => {
            cx.stop(&[Tfg5]);
            present(Call::adopt(&m, cx), m.confirm_mode, cx)
        }
        // .5.2
        (S6 { call }, Input::Announcement(m)) => ignore(Some(call), &m, cx),
        (S6 { mut call }, Input::End(ended, m)) => {
            overhear::end(&mut call, ended, m, EventKind::CallIgnored, cx);
            S6 { call }
        }
        // .5.3
        (S6 { call }, Input::Start(wanted)) => rejoin(call, wanted, cx),
        // .5.4, .5.8
        (S6 { .. }, Input::Expired(Tfg5)) | (S7, Input::Expired(Tfg1)) => {
            *cx.history = History::default();
            State::IDLE
        }

        // .5.7
        (S7, Input::Announcement(m)) => {
            cx.stop(&[Tfg1]);
            ignore(None, &m, cx)
        }

        (state, _) => state,
    }
}

/// §10.2.3.4.2: the type of the call that we would start.
fn request(call_type: CallType, cx: &Context<'_>) -> TypeChange {
    TypeChange { call_type, time: cx.now.timestamp(), user: cx.config.user.clone() }
}

fn probe(call_type: CallType, cx: &mut Context<'_>) -> State {
    cx.stop(&[Reprobe]);
    send_probe(call_type, cx);
    start_tfg3(cx);
    cx.start(Tfg1, cx.config.timers.tfg1);
    S2 { wanted: request(call_type, cx) }
}

fn send_probe(call_type: CallType, cx: &mut Context<'_>) {
    cx.send(call_type, &Message::GroupCallProbe { group: cx.group.id.clone() });
}

/// No counter bounds TFG3, so at zero it would fire for ever.
fn start_tfg3(cx: &mut Context<'_>) {
    cx.start(Tfg3, cx.config.timers.tfg3.max(Duration::from_millis(1)));
}

fn begin_reprobing(call_type: CallType, cx: &mut Context<'_>) {
    cx.history.probes = Burst::default();
    reprobe(call_type, cx);
}

/// A probe that starts no call. After the last we wait for TFG1, as a caller would.
fn reprobe(call_type: CallType, cx: &mut Context<'_>) {
    send_probe(call_type, cx);
    let wait = cx.history.probes.advance().unwrap_or(cx.config.timers.tfg1);
    cx.start(Reprobe, wait);
}

/// .3.3: asks the user, or answers for them.
fn present(call: Call, confirm: bool, cx: &mut Context<'_>) -> State {
    match cx.config.answer {
        Answer::Manual => {
            cx.start(Tfg4, cx.config.timers.tfg4);
            call.tell(EventKind::CallIncoming, None, cx);
            S4S5 { call, confirm }
        }
        Answer::Auto => answer(call, confirm, Basic, cx),
    }
}

fn answer(call: Call, confirm: bool, wanted: CallType, cx: &mut Context<'_>) -> State {
    if confirm {
        let (call_type, group, sender) = (call.call_type(), cx.group.id.clone(), cx.config.user.clone());
        let accept = Accept { call_id: call.session.id, call_type, group, sender };
        cx.send(call_type, &Message::GroupCallAccept(accept));
    }
    join(call, wanted, cx)
}

/// Enters S3. The standard gives the user the call's type, even if they `wanted` a higher one.
fn join(mut call: Call, wanted: CallType, cx: &mut Context<'_>) -> State {
    call.step_type(TypeInput::Establish, cx);
    let raise = call.needs_raise(wanted, cx.config) && may_upgrade(wanted, cx.config).is_ok();
    let reason = (call.call_type() < wanted && !raise).then_some(CallReason::LowerThanRequested);
    take_part(call, reason, raise.then_some(wanted), cx)
}

/// .5.3: the stored call is joined without a probe, and without a word to anyone.
fn rejoin(call: Call, wanted: CallType, cx: &mut Context<'_>) -> State {
    let dead = call.session.is_dead(cx);
    cx.stop(&[Tfg5]);
    // A user who may start such a call, but not raise one, can still have it if the stored call is dead.
    let cannot_raise = call.needs_raise(wanted, cx.config) && may_upgrade(wanted, cx.config).is_err();
    if dead || cannot_raise { probe(wanted, cx) } else { join(call, wanted, cx) }
}

fn give_up(remembered: RememberedCall, cx: &mut Context<'_>) {
    cx.tell(EventKind::CallEnded, remembered.call_type, None, Some(CallReason::NotFound));
}

/// After a restart, in the call that the radio was in or, for our user's raise, in whichever there is.
fn resume(mut call: Call, remembered: RememberedCall, cx: &mut Context<'_>) -> State {
    let raises = raise_goes_on(remembered, &call, cx)
        && call.call_type() <= remembered.call_type
        && may_upgrade(remembered.call_type, cx.config).is_ok();
    // The call is as high as it was, but no longer for our user's sake.
    if !raises
        && remembered.raised_at.is_some()
        && call.call_type() >= remembered.call_type
        && !raise_stands(remembered, cx)
    {
        give_up(remembered, cx);
    }
    call.step_type(TypeInput::Establish, cx);
    let (call_type, changed_by) = (call.call_type(), call.control.stored().user.clone());
    let reason = (call.session.id == remembered.id).then_some(CallReason::Resumed);
    let mut state = take_part(call, reason, raises.then_some(remembered.call_type), cx);
    match (&mut state, remembered.raised_at) {
        // Otherwise a daemon that keeps crashing would keep the raise young.
        (S3 { call, .. }, Some(at)) if raises && raise_stands(remembered, cx) => {
            call.control.backdate(Timestamp::from_secs(at))
        }
        _ if !raises && call_type < remembered.call_type => {
            cx.tell(EventKind::CallDowngraded, call_type, Some(&changed_by), None)
        }
        _ => {}
    }
    state
}

/// The steps that every way into S3 ends with.
fn take_part(
    mut call: Call,
    reason: Option<CallReason>,
    raise: Option<CallType>,
    cx: &mut Context<'_>,
) -> State {
    cx.start(Tfg6, call.session.tfg6(cx));
    call.tell(EventKind::CallEstablished, reason, cx);
    if let Some(raised) = raise {
        call.step_type(TypeInput::Upgrade(raised), cx);
    }
    await_announcement(call, cx)
}

/// Stays in S3 with a periodic TFG2, which leaves no probe to answer.
fn await_announcement(call: Call, cx: &mut Context<'_>) -> State {
    // A member who has spoken for us counts as one of the burst.
    let wait = match cx.history.hurry.as_mut().and_then(Burst::advance) {
        Some(gap) => gap + Session::tfg2_probe_response(cx),
        None => call.session.tfg2_periodic(cx),
    };
    cx.start(Tfg2, wait);
    S3 { call, probed: false }
}

/// Brings TFG2 forward as a probe would, so that one member speaks for all.
fn announce_soon(call: Call, probed: bool, cx: &mut Context<'_>) -> State {
    // With a new draw for each packet, a flood would be answered at once, again and again.
    if cx.time_left(Tfg2) > Session::LONGEST_RESPONSE {
        let wait = Session::tfg2_probe_response(cx);
        cx.start(Tfg2, wait);
    }
    S3 { call, probed }
}

fn merge(mut call: Call, winner: &Announcement, cx: &mut Context<'_>) -> State {
    call.session = Session::adopt(winner, cx);
    cx.tell(EventKind::CallMerged, winner.call_type, Some(&winner.originator), None);
    call.step_type(TypeInput::Merged(winner.into()), cx);
    cx.start(Tfg6, call.session.tfg6(cx));
    await_announcement(call, cx)
}

fn leave(mut call: Call, user: Option<&Octets>, reason: CallReason, cx: &mut Context<'_>) -> State {
    cx.stop(&[Tfg4, Tfg2, Tfg6, Reprobe]);
    cx.start(Tfg5, cx.config.timers.tfg5);
    call.step_type(TypeInput::Release, cx);
    cx.tell(EventKind::CallEnded, call.call_type(), user, Some(reason));
    S6 { call }
}

/// .5.2, .5.7: any announcement is stored, and restarts TFG5.
fn ignore(stored: Option<Call>, m: &Announcement, cx: &mut Context<'_>) -> State {
    match overhear::while_ignoring(stored, m, cx) {
        (call, Verdict::Stay) => {
            cx.start(Tfg5, cx.config.timers.tfg5);
            S6 { call }
        }
        (call, Verdict::BreakIn { .. }) => {
            cx.stop(&[Tfg5]);
            present(call, m.confirm_mode, cx)
        }
    }
}
