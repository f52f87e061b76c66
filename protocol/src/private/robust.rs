//! Where the robust profile departs from the standard's private call control. `docs/profiles.md` explains each remedy.
//!
//! An arm that names no remedy needs an input or a state that only a remedy brings about.

use super::call::{Call, Wish};
use super::control::State::{P0, P1, P2, P3, P4, P5};
use super::control::{self, Input, Received, State};
use super::steps::{By, Parting, answer, close, connect, end, request, take_part};
use crate::api::CallReason;
use crate::policy::Remedy;
use crate::station::Context;
use crate::timer::Timer::{Repeat, Tfp1, Tfp4, Tfp5, Tfp8, Tfp9};
use crate::wire::monp::Message;

/// Returns the next state. Under `strict` that is always the standard's.
pub(super) fn step(state: State, input: Input, cx: &mut Context<'_>) -> State {
    let stored = state.id();
    match (state, input) {
        // Each has answered the other's call. The better one stands: the peer gets an ACK for it, and we get none.
        (P5 { call, crossed: Some(own), .. }, Input::Received(id, Received::Accept(answer)))
            if id == own.id() && own.rank() > call.rank() =>
        {
            let mut own = *own;
            (own.control.theirs, own.control.peers_location) =
                (call.control.theirs, call.control.peers_location.clone());
            call.control.standing_wish().into_iter().for_each(|wish| own.control.wish(wish));
            cx.stop(Tfp4);
            connect(own, &answer, cx)
        }
        (state, input @ Input::Received(id, _)) if Some(id) != stored => control::step(state, input, cx),
        // The user wants this call too, so it is answered whatever its mode. A strict peer never answers ours.
        (P2 { call: own, setup, ringing }, Input::Setup { m, address, .. })
            if Some(m.call.call_id) != stored && cx.applies(Remedy::CrossedCalls) =>
        {
            let mut call = Call::offered(&m, address, cx);
            if call.obstacle().is_some() {
                return P2 { call: own, setup, ringing };
            }
            own.control.standing_wish().into_iter().for_each(|wish| call.control.wish(wish));
            [Tfp1, Tfp9].into_iter().for_each(|timer| cx.stop(timer));
            answer(call, Some(Box::new(own)), cx)
        }
        // The peer has withdrawn its call. Our user has not.
        (P5 { call, crossed: Some(own), .. }, Input::Received(_, Received::Release)) => {
            call.dialog.send(Message::PrivateCallReleaseAck, cx);
            cx.stop(Tfp4);
            let wish =
                Wish { emergency: call.control.ours, mode: own.mode, location: call.control.own_location };
            request(Call::originate(&own.dialog.ids.callee, own.dialog.address, wish, cx), cx)
        }

        // The call is answered already, so the emergency is asked for once it is up.
        (P5 { mut call, accept: accept @ Some(_), mut crossed }, Input::Accept(Some(wish))) => {
            crossed.iter_mut().for_each(|own| own.mode = wish.mode);
            call.control.wish(wish);
            P5 { call, accept, crossed }
        }
        // The caller may have given up, and our user's emergency does not wait for them. After crossed calls it
        // does, or two radios on a slow path would start afresh for ever.
        (P5 { call, accept: Some(tries), crossed: None }, Input::Expired(Tfp4))
            if call.control.ours && tries.is_spent(cx) && cx.station.config.permissions.private_call =>
        {
            call.dialog.send(Message::PrivateCallRelease, cx);
            let wish = Wish::emergency(call.control.own_location);
            request(Call::originate(&call.originator, call.dialog.address, wish, cx), cx)
        }

        // Only a caller who is in P4 can upgrade.
        (P5 { call, accept: Some(_), .. }, Input::Setup { m, address, busy })
            if Some(m.call.call_id) == stored
                && m.emergency
                && !call.is_emergency()
                && cx.applies(Remedy::LostAck) =>
        {
            cx.stop(Tfp4);
            step(take_part(call, cx), Input::Setup { m, address, busy }, cx)
        }
        (P5 { call, accept: None, crossed }, Input::Setup { m, .. })
            if Some(m.call.call_id) == stored && cx.applies(Remedy::AnswerAgain) =>
        {
            call.dialog.send(Message::PrivateCallRinging, cx);
            P5 { call, accept: None, crossed }
        }

        // The callee's ACCEPTs were all lost, and it has given up.
        (P2 { call, .. }, Input::Received(_, Received::Release)) if cx.applies(Remedy::TellPeer) => {
            call.dialog.send(Message::PrivateCallReleaseAck, cx);
            close(end(call, By::Peer, CallReason::Lost, cx), None, cx)
        }
        (P3 { dialog, .. }, Input::Received(_, Received::Release)) if cx.applies(Remedy::CrossedReleases) => {
            dialog.send(Message::PrivateCallReleaseAck, cx);
            close(dialog, None, cx)
        }
        (P1 { dialog, .. }, Input::Received(_, Received::ReleaseAck)) => P1 { dialog, parting: None },
        (P1 { dialog, parting: Some((word, mut burst)) }, Input::Expired(Repeat)) => {
            word.send(&dialog, cx);
            cx.continue_burst(Repeat, &mut burst);
            P1 { dialog, parting: Some((word, burst)) }
        }
        // A peer who is still in the emergency call takes our request for an upgrade, and any other for a new call.
        (P0, Input::Leftover(peer, stored)) => match Call::recall(peer, stored, cx) {
            call if call.resumed => request(call, cx),
            call => close(end(call, By::Nobody, CallReason::Lost, cx), Some(Parting::Release), cx),
        },

        (P4 { call } | P5 { call, .. }, Input::Forgotten) => {
            close(end(call, By::Peer, CallReason::Replaced, cx), None, cx)
        }
        (P3 { dialog, .. }, Input::Forgotten) => close(dialog, None, cx),

        (P4 { call }, Input::Expired(Tfp5))
            if call.is_emergency() && cx.applies(Remedy::OutlastMaxDuration) =>
        {
            cx.start(Tfp5, cx.time_left(Tfp8).unwrap_or(cx.station.config.timers.tfp8));
            P4 { call }
        }

        (state, input) => control::step(state, input, cx),
    }
}
