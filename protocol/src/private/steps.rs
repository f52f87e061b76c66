//! Steps that the transitions of private call control share. Clause numbers continue 11.2.2.4.

use super::call::{Call, Dialog, meaning};
use super::control::State::{P1, P2, P3, P4, P5};
use super::control::{Input, State, step};
use super::tries::Tries;
use crate::api::{CallReason, CallType, EventKind};
use crate::policy::{Burst, Remedy};
use crate::station::Context;
use crate::timer::Timer::{Repeat, Tfp1, Tfp2, Tfp3, Tfp4, Tfp5, Tfp6, Tfp7, Tfp8, Tfp9};
use crate::wire::monp::CommencementMode::{Automatic, Manual};
use crate::wire::monp::{Message, Octets, RejectReason};

/// A last word in a call.
#[derive(Clone, Copy, Debug)]
pub(super) enum Parting {
    Reject(RejectReason),
    Release,
}

impl Parting {
    pub(super) fn send(self, dialog: &Dialog, cx: &mut Context<'_>) {
        match self {
            Self::Reject(reason) => dialog.send(|ids| Message::PrivateCallReject(ids, reason), cx),
            Self::Release => dialog.send(Message::PrivateCallRelease, cx),
        }
    }
}

/// A new call from the peer.
pub(super) fn present(call: Call, busy: bool, cx: &mut Context<'_>) -> State {
    [Tfp7, Repeat].into_iter().for_each(|timer| cx.stop(timer));
    match call.mode {
        _ if busy => reject(call, By::Nobody, RejectReason::Busy, cx),
        // .3.1
        _ if call.obstacle() == Some(RejectReason::MediaFailure)
            || cx.station.link.unicast_trouble.is_some() =>
        {
            reject(call, By::Nobody, RejectReason::MediaFailure, cx)
        }
        // .3.2
        Automatic => answer(call, None, cx),
        // .4.1
        Manual => {
            call.dialog.send(Message::PrivateCallRinging, cx);
            cx.start(Tfp2, cx.station.config.timers.tfp2);
            call.tell(EventKind::CallIncoming, Some(&call.originator), None, cx);
            P5 { call, accept: None, crossed: None }
        }
    }
}

pub(super) fn request(call: Call, cx: &mut Context<'_>) -> State {
    call.send_setup(call.mode, cx);
    P2 { call, setup: Tries::begin(Tfp1, cx), ringing: false }
}

pub(super) fn answer(call: Call, crossed: Option<Box<Call>>, cx: &mut Context<'_>) -> State {
    call.send_accept(cx);
    P5 { call, accept: Some(Tries::begin(Tfp4, cx)), crossed }
}

/// .2.8
pub(super) fn connect(mut call: Call, answer: &Octets, cx: &mut Context<'_>) -> State {
    call.dialog.send(Message::PrivateCallAcceptAck, cx);
    [Tfp1, Tfp9].into_iter().for_each(|timer| cx.stop(timer));
    if call.take_answer(answer, &cx.station.config) {
        take_part(call, cx)
    } else {
        hang_up(end(call, By::Nobody, CallReason::NoMedia, cx), cx)
    }
}

/// The steps that both ways into P4 end with.
pub(super) fn take_part(mut call: Call, cx: &mut Context<'_>) -> State {
    call.since = cx.now.monotonic;
    cx.start(Tfp5, cx.station.config.timers.tfp5);
    call.establish_type(cx);
    // The peer knows of our user's emergency only if that is what our own call was made for.
    let is_told = call.is_emergency() && call.originator == cx.station.config.user;
    let raise =
        call.control.standing_wish().filter(|_| !is_told && cx.station.config.permissions.emergency_upgrade);
    let falls_short = call.control.ours && !call.is_emergency() && raise.is_none();
    call.control.ours &= call.is_emergency();
    let reason =
        falls_short.then_some(CallReason::LowerThanRequested).or(call.resumed.then_some(CallReason::Resumed));
    call.tell(EventKind::CallEstablished, Some(&call.originator), reason, cx);
    match raise {
        Some(wish) => step(P4 { call }, Input::Upgrade(wish), cx),
        None => P4 { call },
    }
}

/// Who brought a call's end about.
#[derive(Clone, Copy)]
pub(super) enum By {
    User,
    Peer,
    Nobody,
}

/// The call is over for the user, though messages may follow. Its media goes down with it.
pub(super) fn end(mut call: Call, by: By, reason: CallReason, cx: &mut Context<'_>) -> Dialog {
    [Tfp1, Tfp2, Tfp4, Tfp5, Tfp6, Tfp8, Tfp9].into_iter().for_each(|timer| cx.stop(timer));
    call.release_type(cx);
    // An emergency that was waiting for the call to be up has failed with it.
    if call.control.ours {
        call.dialog.call_type = CallType::Emergency;
    }
    let user = match by {
        By::User => Some(cx.station.config.user.clone()),
        By::Peer => Some(call.dialog.peer(&cx.station.config).clone()),
        By::Nobody => None,
    };
    call.tell(EventKind::CallEnded, user.as_ref(), Some(reason), cx);
    call.dialog
}

pub(super) fn hang_up(dialog: Dialog, cx: &mut Context<'_>) -> State {
    dialog.send(Message::PrivateCallRelease, cx);
    P3 { dialog, release: Tries::begin(Tfp3, cx) }
}

pub(super) fn reject(call: Call, by: By, reason: RejectReason, cx: &mut Context<'_>) -> State {
    let told = if matches!(by, By::User) { CallReason::Rejected } else { meaning(reason) };
    close(end(call, by, told, cx), Some(Parting::Reject(reason)), cx)
}

/// A timer has ended the call. In the standard nothing is sent.
pub(super) fn give_up(call: Call, reason: CallReason, cx: &mut Context<'_>) -> State {
    close(end(call, By::Nobody, reason, cx), cx.applies(Remedy::TellPeer).then_some(Parting::Release), cx)
}

/// Enters P1, with a last word to the peer if there is one.
pub(super) fn close(dialog: Dialog, word: Option<Parting>, cx: &mut Context<'_>) -> State {
    cx.stop(Tfp3);
    cx.start(Tfp7, cx.station.config.timers.tfp7);
    let mut burst = Burst::default();
    if let Some(word) = word {
        word.send(&dialog, cx);
        if cx.applies(Remedy::RepeatEnd) {
            cx.continue_burst(Repeat, &mut burst);
        }
    }
    P1 { dialog, parting: word.map(|word| (word, burst)) }
}
