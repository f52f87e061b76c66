//! Private call control (TS 24.379 §11.2.2). Clause numbers that begin with a dot continue 11.2.2.4.

use std::net::IpAddr;
use std::time::Duration;

use super::call::{Call, Dialog, Wish, meaning};
use super::steps::{
    By, Parting, answer, close, connect, end, give_up, hang_up, present, reject, request, take_part,
};
use super::tries::Tries;
use crate::api::{CallReason, EventKind, PrivateState};
use crate::io::RememberedPrivateCall;
use crate::policy::Burst;
use crate::station::Context;
use crate::timer::Timer::{self, Repeat, Tfp1, Tfp2, Tfp3, Tfp4, Tfp5, Tfp7, Tfp9};
use crate::wire::monp::CommencementMode::Manual;
use crate::wire::monp::{Message, Octets, PrivateSetup, RejectReason};

/// The two radios' TFP5 start up to one exchange apart.
const TOGETHER: Duration = Duration::from_secs(1);

/// The states of §11.2.2.3, each with the values that it stores.
#[derive(Debug)]
pub(super) enum State {
    /// Start-stop.
    P0,
    /// Ignoring same call ID. `parting` is our last word in the call, for as long as the peer may have missed it.
    P1 { dialog: Dialog, parting: Option<(Parting, Burst)> },
    /// Waiting for call response.
    P2 { call: Call, setup: Tries, ringing: bool },
    /// Waiting for release response.
    P3 { dialog: Dialog, release: Tries },
    /// Part of ongoing call.
    P4 { call: Call },
    /// Pending: for the user or, once ACCEPT has been sent, for its ACK. `crossed` is a call of ours that met it.
    P5 { call: Call, accept: Option<Tries>, crossed: Option<Box<Call>> },
}

use State::{P0, P1, P2, P3, P4, P5};

impl State {
    pub(super) fn name(&self) -> PrivateState {
        match self {
            P0 => PrivateState::P0,
            P1 { .. } => PrivateState::P1,
            P2 { .. } => PrivateState::P2,
            P3 { .. } => PrivateState::P3,
            P4 { .. } => PrivateState::P4,
            P5 { .. } => PrivateState::P5,
        }
    }

    /// The call, while it lasts.
    pub(super) fn call(&self) -> Option<&Call> {
        match self {
            P2 { call, .. } | P4 { call } | P5 { call, .. } => Some(call),
            P0 | P1 { .. } | P3 { .. } => None,
        }
    }

    /// The stored call identifier.
    pub(super) fn id(&self) -> Option<u16> {
        match self {
            P1 { dialog, .. } | P3 { dialog, .. } => Some(dialog.ids.call_id),
            state => state.call().map(Call::id),
        }
    }
}

/// The user's inputs have passed `admission`, and messages are between this user and this peer.
#[derive(Debug)]
pub(super) enum Input {
    Start {
        peer: Octets,
        address: IpAddr,
        wish: Wish,
    },
    /// The wish may be for an emergency, which is asked for as soon as the call is up.
    Accept(Option<Wish>),
    Reject(RejectReason),
    Upgrade(Wish),
    /// Asks again for the emergency that our user has raised.
    Reaffirm,
    Downgrade,
    Release,
    /// With the address to answer to. `busy` if a new call would be one too many.
    Setup {
        m: PrivateSetup,
        address: IpAddr,
        busy: bool,
    },
    /// With the message's call identifier.
    Received(u16, Received),
    /// RTP or floor control has come from the peer.
    Media,
    /// The call cannot go on, and the peer is to be told.
    Abort(CallReason),
    /// The peer has made a new call, and so knows nothing of this one.
    Forgotten,
    /// The radio was in this call with this peer when it crashed.
    Leftover(Octets, RememberedPrivateCall),
    Expired(Timer),
}

/// The messages besides SETUP REQUEST.
#[derive(Debug)]
pub(super) enum Received {
    Ringing,
    /// With the SDP answer.
    Accept(Octets),
    Reject(RejectReason),
    Release,
    ReleaseAck,
    AcceptAck,
    Cancel,
    CancelAck,
}

/// Returns the next state.
pub(super) fn step(state: State, input: Input, cx: &mut Context<'_>) -> State {
    let stored = state.id();
    match (state, input) {
        (state, Input::Received(id, _)) if Some(id) != stored => state,

        // .2.1. Only the robust profile admits it in P3.
        (P0 | P1 { .. } | P3 { .. }, Input::Start { peer, address, wish }) => {
            [Tfp3, Tfp7, Repeat].into_iter().for_each(|timer| cx.stop(timer));
            let mut call = Call::originate(&peer, address, wish, cx);
            // The peer would ignore it.
            call.dialog.ids.call_id ^= u16::from(stored == Some(call.id()));
            request(call, cx)
        }
        // .3.1, .3.2, .4.1
        (state @ (P0 | P1 { .. }), Input::Setup { m, address, busy }) if Some(m.call.call_id) != stored => {
            let call = Call::offered(&m, address, cx);
            if busy || m.mode == Manual || call.obstacle() != Some(RejectReason::SecurityContextFailure) {
                return present(call, busy, cx);
            }
            // .3.2: nothing of it is stored.
            Parting::Reject(RejectReason::SecurityContextFailure).send(&call.dialog, cx);
            call.tell(EventKind::CallEnded, None, Some(CallReason::SecurityFailure), cx);
            state
        }

        // .4.8: TFP7 is not restarted.
        (P1 { dialog, parting }, Input::Received(_, Received::Release)) => {
            dialog.send(Message::PrivateCallReleaseAck, cx);
            P1 { dialog, parting }
        }
        // .5.7
        (P1 { .. }, Input::Expired(Tfp7)) => P0,

        (P2 { call, mut setup, ringing }, Input::Expired(Tfp1)) => {
            if setup.again(call.is_emergency() && !ringing, cx) {
                // .2.2
                call.send_setup(call.mode, cx);
            } else if call.mode == Manual {
                // .2.5
                cx.start(Tfp9, cx.station.config.timers.tfp9);
            } else {
                // .2.4
                return give_up(call, CallReason::Unanswered, cx);
            }
            P2 { call, setup, ringing }
        }
        // .2.3: the request is still sent again.
        (P2 { call, setup, ringing: false }, Input::Received(_, Received::Ringing)) => {
            call.tell(EventKind::CallRinging, Some(&call.dialog.ids.callee), None, cx);
            P2 { call, setup, ringing: true }
        }
        // .2.6
        (P2 { call, .. }, Input::Expired(Tfp9)) => give_up(call, CallReason::Unanswered, cx),
        // .2.7
        (P2 { call, .. }, Input::Received(_, Received::Reject(reason))) => {
            close(end(call, By::Peer, meaning(reason), cx), None, cx)
        }
        // .2.8
        (P2 { call, .. }, Input::Received(_, Received::Accept(answer))) => connect(call, &answer, cx),
        // .2.9, .5.1
        (P2 { call, .. } | P4 { call }, Input::Release) => {
            hang_up(end(call, By::User, CallReason::Released, cx), cx)
        }

        (P3 { dialog, mut release }, Input::Expired(Tfp3)) => {
            if !release.again(false, cx) {
                return close(dialog, None, cx);
            }
            dialog.send(Message::PrivateCallRelease, cx);
            P3 { dialog, release }
        }
        // .5.5
        (P3 { dialog, .. }, Input::Received(_, Received::ReleaseAck)) => close(dialog, None, cx),

        // .4.3
        (P5 { mut call, accept: None, .. }, Input::Accept(wish)) => match call.obstacle() {
            Some(reason) => reject(call, By::Nobody, reason, cx),
            None => {
                wish.into_iter().for_each(|wish| call.control.wish(wish));
                cx.stop(Tfp2);
                answer(call, None, cx)
            }
        },
        // .4.7
        (P5 { call, accept: None, .. }, Input::Reject(reason)) => reject(call, By::User, reason, cx),
        (P5 { call, accept: None, .. }, Input::Release) => reject(call, By::User, RejectReason::Reject, cx),
        // The standard has no rule here, and the caller may be in P4 already.
        (P5 { call, .. }, Input::Release) => hang_up(end(call, By::User, CallReason::Released, cx), cx),
        // .4.2
        (P5 { call, .. }, Input::Expired(Tfp2)) => close(
            end(call, By::Nobody, CallReason::Unanswered, cx),
            Some(Parting::Reject(RejectReason::Failed)),
            cx,
        ),
        (P5 { call, accept: Some(mut tries), crossed }, Input::Expired(Tfp4)) => {
            // .4.6
            if !tries.again(call.is_emergency() || call.control.ours, cx) {
                return give_up(call, CallReason::Lost, cx);
            }
            // .4.4
            call.send_accept(cx);
            P5 { call, accept: Some(tries), crossed }
        }
        // .3.4, .4.5
        (P5 { call, accept: Some(_), .. }, Input::Received(_, Received::AcceptAck) | Input::Media) => {
            cx.stop(Tfp4);
            take_part(call, cx)
        }

        // .4.8, .5.4
        (P4 { call } | P5 { call, .. }, Input::Received(_, Received::Release)) => {
            call.dialog.send(Message::PrivateCallReleaseAck, cx);
            // A robust peer sends it at TFP5 too.
            let timed_out = cx.time_left(Tfp5).is_some_and(|left| left < TOGETHER)
                && call.since + TOGETHER < cx.now.monotonic;
            let (by, reason) = if timed_out {
                (By::Nobody, CallReason::MaxDuration)
            } else {
                (By::Peer, CallReason::Released)
            };
            close(end(call, by, reason, cx), None, cx)
        }
        // .5.6
        (P4 { call }, Input::Expired(Tfp5)) => give_up(call, CallReason::MaxDuration, cx),

        (P2 { call, .. } | P4 { call } | P5 { call, .. }, Input::Abort(reason)) => {
            close(end(call, By::Nobody, reason, cx), Some(Parting::Release), cx)
        }

        (state @ P4 { .. }, Input::Setup { m, .. }) if Some(m.call.call_id) != stored => state,
        // The rest is for call type control. .5.8, .5.9: if that gets no answer, the call is lost.
        (P4 { mut call }, input) => {
            if call.step_type(input, cx) {
                P4 { call }
            } else {
                give_up(call, CallReason::Lost, cx)
            }
        }

        (state, _) => state,
    }
}
