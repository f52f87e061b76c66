//! Private call type control (TS 24.379 §11.2.3). Clause numbers that begin with a dot continue 11.2.3.4.

use std::time::Duration;

use super::call::{Call, Wish, meaning};
use super::control::{Input, Received};
use super::tries::Tries;
use crate::Now;
use crate::api::CallType::{self, Basic, Emergency};
use crate::api::{CallReason, EventKind, PrivateTypeState};
use crate::policy::Remedy;
use crate::station::Context;
use crate::timer::Timer::{Reprobe, Tfp1, Tfp6, Tfp8};
use crate::wire::monp::{CommencementMode, Message, Octets, PrivateSetup, RejectReason};

/// A message may be overtaken by one that is sent this much later.
const OVERTAKING: Duration = Duration::from_secs(1);

/// The states of §11.2.3.3, each with the message that it has sent and that is not answered yet.
#[derive(Clone, Copy, Debug)]
enum State {
    /// Waiting for the call to be established.
    Q0,
    /// In-progress private call.
    Q1 { cancel: Option<Tries> },
    /// In-progress emergency private call.
    Q2 { upgrade: Option<Tries> },
}

use State::{Q0, Q1, Q2};

#[derive(Clone, Debug)]
pub(super) struct TypeControl {
    state: State,
    /// Our user has asked for an emergency. The standard's "caller" cannot say that of both users at once.
    pub(super) ours: bool,
    /// The peer's user has.
    pub(super) theirs: bool,
    /// The upgrade that is being sent is only to see whether the peer is there.
    checking: bool,
    pub(super) own_location: Option<Octets>,
    pub(super) peers_location: Option<Octets>,
    /// The peer's emergency, with its location, while our user's CANCEL is not acknowledged.
    set_aside: Option<Option<Octets>>,
    /// When our user's CANCEL was sent, until it is known not to have undone the upgrade that followed it.
    pub(super) cancelled: Option<Duration>,
    pub(super) changed_by: Octets,
    pub(super) changed: Now,
}

impl TypeControl {
    pub(super) fn new(caller: Octets, now: Now) -> Self {
        Self {
            state: Q0,
            ours: false,
            theirs: false,
            checking: false,
            own_location: None,
            peers_location: None,
            set_aside: None,
            cancelled: None,
            changed_by: caller,
            changed: now,
        }
    }

    pub(super) fn state(&self) -> PrivateTypeState {
        match self.state {
            Q0 => PrivateTypeState::Q0,
            Q1 { .. } => PrivateTypeState::Q1,
            Q2 { .. } => PrivateTypeState::Q2,
        }
    }

    pub(super) fn wish(&mut self, wish: Wish) {
        if wish.emergency {
            (self.ours, self.own_location) = (true, wish.location.or(self.own_location.take()));
        }
    }

    /// Our user's emergency, if there is one.
    pub(super) fn standing_wish(&self) -> Option<Wish> {
        self.ours.then(|| Wish::emergency(self.own_location.clone()))
    }

    pub(super) fn note_peers_emergency(&mut self, m: &PrivateSetup) {
        (self.theirs, self.peers_location) = (true, m.location.clone().or(self.peers_location.take()));
    }
}

impl Call {
    /// .4. It follows call control into P4, by whichever message that got there.
    pub(super) fn establish_type(&mut self, cx: &mut Context<'_>) {
        let mark = cx.mark();
        if self.is_emergency() {
            cx.start(Tfp8, cx.station.config.timers.tfp8);
        }
        self.enter(if self.is_emergency() { Q2 { upgrade: None } } else { Q1 { cancel: None } }, mark, cx);
    }

    /// .7. Call control stops the timers.
    pub(super) fn release_type(&mut self, cx: &mut Context<'_>) {
        self.enter(Q0, cx.mark(), cx);
    }

    /// An input in P4. Returns whether the call goes on.
    #[must_use]
    pub(super) fn step_type(&mut self, input: Input, cx: &mut Context<'_>) -> bool {
        let mark = cx.mark();
        let next = self.next_type(input, cx);
        self.enter(next, mark, cx);
        !matches!(next, Q0)
    }

    /// The one place where this machine changes state.
    fn enter(&mut self, next: State, mark: usize, cx: &mut Context<'_>) {
        let from = self.control.state();
        self.control.state = next;
        cx.report(mark, "private-call-type", from, self.control.state());
    }

    fn next_type(&mut self, input: Input, cx: &mut Context<'_>) -> State {
        let (user, peer) = (cx.station.config.user.clone(), self.dialog.peer(&cx.station.config).clone());
        match (self.control.state, input) {
            // .5.1
            (_, Input::Upgrade(wish)) => {
                self.control.wish(wish);
                self.control.cancelled.take_if(|&mut at| cx.now.monotonic > at + OVERTAKING);
                self.change(Emergency, Some(&user), None, cx);
                self.ask_for_upgrade(cx)
            }
            // No message asks whether the peer is there, but this one must be answered. A peer that has forgotten
            // the call takes it for a new one.
            (Q2 { upgrade: None }, Input::Reaffirm | Input::Expired(Reprobe)) => {
                self.control.cancelled.take_if(|&mut at| cx.now.monotonic >= at + OVERTAKING);
                let state = self.ask_for_upgrade(cx);
                self.control.checking = true;
                state
            }
            (Q2 { upgrade: Some(_) }, Input::Received(_, Received::Reject(_))) if self.control.checking => Q0,
            (Q2 { upgrade: Some(mut tries) }, Input::Expired(Tfp1)) => {
                // .5.3 to .5.5: an upgrade that is not answered takes the call with it.
                if !tries.again(true, cx) {
                    return Q0;
                }
                // .5.2
                self.send_setup(CommencementMode::Automatic, cx);
                Q2 { upgrade: Some(tries) }
            }
            // ACCEPT does not say what it answers, so the upgrade goes on until one comes that can be believed.
            (state @ Q2 { upgrade: Some(_) }, Input::Received(_, Received::Accept(_)))
                if self.may_be_accepted_again(cx) =>
            {
                self.dialog.send(Message::PrivateCallAcceptAck, cx);
                state
            }
            // .5.3 to .5.5
            (Q2 { upgrade }, Input::Received(_, Received::Accept(answer))) => {
                // An answer that is of no use leaves the media as it was.
                let _ = self.take_answer(&answer, &cx.station.config);
                self.dialog.send(Message::PrivateCallAcceptAck, cx);
                cx.stop(Tfp1);
                if upgrade.is_some() && !self.control.checking {
                    self.tell(EventKind::CallAccepted, Some(&peer), None, cx);
                }
                if cx.time_left(Tfp8).is_none() || (upgrade.is_some() && cx.applies(Remedy::HonourRequest)) {
                    cx.start(Tfp8, cx.station.config.timers.tfp8);
                }
                Q2 { upgrade: None }
            }
            (Q2 { .. }, Input::Received(_, Received::Reject(reason))) => {
                self.lower(Some(&peer), meaning(reason), cx)
            }
            // .5.6
            (state, Input::Setup { m, .. }) if m.emergency => self.answer_upgrade(state, &m, cx),

            // .6.1
            (Q2 { .. }, Input::Downgrade) => {
                let TypeControl { theirs, peers_location, .. } = &self.control;
                // A restart forgets whether the peer had raised the call too.
                let stands = (*theirs || self.resumed) && cx.applies(Remedy::EveryRaiser);
                self.control.set_aside = stands.then(|| peers_location.clone());
                self.control.cancelled = Some(cx.now.monotonic);
                self.dialog.send(Message::PrivateCallEmergencyCancel, cx);
                self.lower(Some(&user), CallReason::Cancelled, cx);
                Q1 { cancel: Some(Tries::begin(Tfp6, cx)) }
            }
            // .6.2 to .6.4
            (Q1 { cancel: Some(mut tries) }, Input::Expired(Tfp6)) => {
                if !tries.again(false, cx) {
                    return if cx.applies(Remedy::KeepCall) { self.keep_call(&peer, cx) } else { Q0 };
                }
                self.dialog.send(Message::PrivateCallEmergencyCancel, cx);
                Q1 { cancel: Some(tries) }
            }
            // .6.3
            (Q1 { .. }, Input::Received(_, Received::CancelAck)) => {
                cx.stop(Tfp6);
                Q1 { cancel: None }
            }
            // .6.5
            (state, Input::Received(_, Received::Cancel)) => {
                self.dialog.send(Message::PrivateCallEmergencyCancelAck, cx);
                match state {
                    Q0 | Q1 { .. } => state,
                    // The peer has not heard of our upgrade, so this is about an earlier one.
                    Q2 { upgrade: Some(_) } if cx.applies(Remedy::StaleEnd) => {
                        self.control.theirs = false;
                        state
                    }
                    Q2 { .. }
                        if self.control.ours && self.control.theirs && cx.applies(Remedy::EveryRaiser) =>
                    {
                        (self.control.theirs, self.control.changed_by) = (false, user);
                        self.ask_for_upgrade(cx)
                    }
                    Q2 { .. } => self.lower(Some(&peer), CallReason::Cancelled, cx),
                }
            }
            // .6A
            (Q2 { .. }, Input::Expired(Tfp8)) => self.lower(None, CallReason::Timeout, cx),

            // Our ACCEPT ACK was lost.
            (state @ Q1 { .. }, Input::Received(_, Received::Accept(_))) if cx.applies(Remedy::LostAck) => {
                self.dialog.send(Message::PrivateCallAcceptAck, cx);
                state
            }
            (state, _) => state,
        }
    }

    /// The callee may have missed our ACK, and be repeating its answer to the call itself.
    fn may_be_accepted_again(&self, cx: &Context<'_>) -> bool {
        let (config, age) = (&cx.station.config, cx.now.monotonic.saturating_sub(self.since));
        let repeats = config.timers.tfp4 / 2..config.timers.tfp4.saturating_mul(config.counters.cfp4.into());
        cx.applies(Remedy::LostAck) && self.originator == config.user && repeats.contains(&age)
    }

    /// A peer who has missed our CANCEL is still in whatever emergency they had raised.
    fn keep_call(&mut self, peer: &Octets, cx: &mut Context<'_>) -> State {
        let Some(location) = self.control.set_aside.take() else { return Q1 { cancel: None } };
        (self.control.theirs, self.control.peers_location) = (true, location);
        self.change(Emergency, Some(peer), None, cx);
        cx.start(Tfp8, cx.station.config.timers.tfp8);
        Q2 { upgrade: None }
    }

    fn ask_for_upgrade(&mut self, cx: &mut Context<'_>) -> State {
        let peer = self.dialog.peer(&cx.station.config).clone();
        (self.dialog.ids.caller, self.dialog.ids.callee) = (cx.station.config.user.clone(), peer);
        self.control.checking = false;
        self.send_setup(CommencementMode::Automatic, cx);
        [Tfp6, Tfp8].into_iter().for_each(|timer| cx.stop(timer));
        Q2 { upgrade: Some(Tries::begin(Tfp1, cx)) }
    }

    fn answer_upgrade(&mut self, state: State, m: &PrivateSetup, cx: &mut Context<'_>) -> State {
        if !self.take_offer(&m.sdp, &cx.station.config) {
            self.dialog.send(|_| Message::PrivateCallReject(m.call.clone(), RejectReason::MediaFailure), cx);
            return state;
        }
        let is_news = !self.control.theirs;
        self.dialog.ids = m.call.clone();
        self.control.note_peers_emergency(m);
        if is_news {
            self.change(Emergency, Some(&m.call.caller), None, cx);
        }
        self.send_accept(cx);
        if matches!(state, Q1 { .. }) || cx.applies(Remedy::HonourRequest) {
            cx.stop(Tfp6);
            cx.start(Tfp8, cx.station.config.timers.tfp8);
        }
        if let Q2 { .. } = state { state } else { Q2 { upgrade: None } }
    }

    fn lower(&mut self, user: Option<&Octets>, reason: CallReason, cx: &mut Context<'_>) -> State {
        [Tfp1, Tfp8].into_iter().for_each(|timer| cx.stop(timer));
        let control = &mut self.control;
        (control.ours, control.theirs, control.own_location, control.peers_location) =
            (false, false, None, None);
        self.change(Basic, user, Some(reason), cx);
        Q1 { cancel: None }
    }

    fn change(
        &mut self,
        call_type: CallType,
        user: Option<&Octets>,
        reason: Option<CallReason>,
        cx: &mut Context<'_>,
    ) {
        self.dialog.call_type = call_type;
        (self.control.changed_by, self.control.changed) = (user.unwrap_or(&self.originator).clone(), cx.now);
        self.tell(
            if call_type == Emergency { EventKind::CallUpgraded } else { EventKind::CallDowngraded },
            user,
            reason,
            cx,
        );
    }
}
