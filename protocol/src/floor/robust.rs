//! Where the robust profile departs from the standard's machine. `docs/profiles.md` explains each remedy.

use std::time::Duration;

use super::State::{
    HasNoPermission, HasPermission, PendingGranted, PendingRequest, Queued, Silence, StartStop,
};
use super::context::{HIGHEST_ORDINARY, type_of};
use super::standard::{entry, is_to_us, position_in};
use super::{CallKind, Context, Handover, Input, Notice, Participant, Play, Queue, State};
use crate::api::{CallType, FloorReason, FloorState};
use crate::policy::Remedy::{
    FailedGrant, FirstTalker, FreshQueue, GiveUpRequest, LateSpeech, LostRelease, NameTalker, OneTalker,
    ProveAlive, RaiserFirst,
};
use crate::timer::Timer::{GiveUp, Identify, Quiet, Rerelease, T203, T205, T206, T233};
use crate::wire::floor::Kind::{Granted, QueuePositionInfo, Release, Request, Taken};
use crate::wire::floor::{Message, QueueEntry};

use Input::{Expired, Rtp, Rx};

/// A talker who has been quiet for this long has gone. A pause with DTX leaves gaps of 160 ms.
const GONE: Duration = Duration::from_millis(250);
/// The same, if one of no lower rank has taken the floor: with the default timers, they heard nobody for this long.
const GONE_IF_TAKEN: Duration = Duration::from_millis(80);

const RELEASES: u8 = 3;
const BETWEEN_RELEASES: Duration = Duration::from_millis(40);

const BETWEEN_NAMINGS: Duration = Duration::from_secs(1);
/// An originator's Floor Granted leaves before the others are listening.
const BEFORE_FIRST_NAMING: Duration = Duration::from_millis(100);

/// How long to go on with a request, or against a rival, when the other side does not hear us.
const PATIENCE: Duration = Duration::from_secs(1);
const BETWEEN_CHALLENGES: Duration = Duration::from_millis(100);

/// Another talker, heard while we have the floor.
#[derive(Debug, Default)]
pub(super) struct Rivalry {
    /// When they were first and last heard.
    heard: Option<(Duration, Duration)>,
    challenged: Option<Duration>,
}

impl Participant {
    /// Returns the next state. Under `strict` that is always the standard's.
    pub(super) fn robust(&mut self, state: State, input: Input<'_>, cx: &mut Context<'_>) -> State {
        let from = state.name();
        let next = self.remedy(state, input, cx);
        if next.name() != from {
            arm(next.name(), input, cx);
        }
        next
    }

    fn remedy(&mut self, state: State, input: Input<'_>, cx: &mut Context<'_>) -> State {
        let sender = match input {
            Rtp(ssrc) => Some(ssrc),
            Rx(_, m) => Some(m.ssrc),
            _ => None,
        };
        let from_holder = sender.is_some_and(|ssrc| self.arbitrator.is_either(ssrc));
        let replaces_holder = !from_holder && cx.applies(LostRelease) && self.holder_has_gone(input, cx);
        let knows_nobody = self.arbitrator.talker().is_none() && cx.applies(FirstTalker);

        match (state, input) {
            (state, Rtp(ssrc)) if cx.applies(LateSpeech) && self.roster.has_just_finished(ssrc, cx.now) => {
                cx.play = Some(Play::Tail);
                state
            }

            (HasPermission { queue, rivalry }, Rtp(ssrc)) if cx.applies(OneTalker) => {
                self.meet_rival(ssrc, None, queue, rivalry, cx)
            }
            (HasPermission { queue, rivalry }, Rx(Taken, m)) if cx.applies(OneTalker) => {
                self.meet_rival(m.ssrc, Some(m), queue, rivalry, cx)
            }
            // Two talkers who cannot hear each other are left to their listeners.
            (state @ (HasNoPermission | Queued { .. }), Rx(Taken, m))
                if cx.applies(OneTalker)
                    && self.rank(Some(m.ssrc), cx) > self.rank(self.arbitrator.talker(), cx) =>
            {
                let listening = self.follow(m.ssrc, cx);
                if matches!(state, Queued { .. }) { self.request(1, cx) } else { listening }
            }

            (state @ HasPermission { .. }, Expired(Identify)) => {
                self.send_taken(cx);
                cx.start_for(Identify, BETWEEN_NAMINGS);
                state
            }

            // We have withdrawn our request, but the arbitrator missed that.
            (state @ (StartStop | Silence | HasNoPermission), Rx(Granted, m))
                if is_to_us(m, cx) && m.party == Some(self.ssrc) && cx.applies(FailedGrant) =>
            {
                cx.send(self.message(Release, cx));
                state
            }

            // I3 leaves no arbitrator, and the standard then heeds nothing but RTP.
            (HasNoPermission, Rx(Granted, m)) if knows_nobody => self.follow(self.roster.grantee(m), cx),
            (HasNoPermission, Rx(Release, _)) if knows_nobody => self.fall_silent(cx),

            (state, Expired(Rerelease)) => {
                self.repeat_release(cx);
                state
            }
            (state @ (HasNoPermission | Queued { .. }), Rx(Taken, m))
                if from_holder && cx.applies(LostRelease) =>
            {
                self.follow(m.ssrc, cx);
                state
            }
            (HasNoPermission, Rx(Taken, m)) if replaces_holder => self.follow(m.ssrc, cx),
            (state @ (HasNoPermission | PendingRequest { .. }), _) if replaces_holder => {
                self.arbitrator.clear();
                self.standard(state, input, cx)
            }
            // The grantee has passed the floor on, and we missed all that they said.
            (state @ (HasNoPermission | PendingRequest { .. }), Rx(Granted, m))
                if from_holder && !self.arbitrator.is_current(m.ssrc) && cx.applies(LostRelease) =>
            {
                self.arbitrator.adopt(m.ssrc, cx.now);
                self.remedy(state, input, cx)
            }

            (PendingGranted(handover), Rx(Release, m))
                if m.user == handover.grantee.user && cx.applies(FailedGrant) =>
            {
                self.pass_on(handover.queue, cx)
            }
            // Whoever it is, the floor is no longer ours to give.
            (PendingGranted(_), Rtp(ssrc)) if cx.applies(FailedGrant) => self.play(ssrc, HasNoPermission, cx),
            (PendingGranted(_), Rx(Taken, m)) if cx.applies(FailedGrant) => self.follow(m.ssrc, cx),
            (PendingGranted(_), Rx(Granted, m)) if from_holder && cx.applies(FailedGrant) => {
                let state = self.follow(m.ssrc, cx);
                self.remedy(state, input, cx)
            }
            (PendingGranted(handover), Expired(T205))
                if handover.c205 >= cx.config.counters.c205 && cx.applies(FailedGrant) =>
            {
                if !handover.waited {
                    return self.pass_on(handover.queue, cx);
                }
                cx.start(T233);
                PendingGranted(handover)
            }
            // The grantee may never answer, and here is somebody who wants to talk now: a peer, or our own user.
            (PendingGranted(Handover { mut queue, .. }), Rx(Request, m))
                if cx.is_running(T233) && cx.applies(FailedGrant) =>
            {
                if !queue.is_behind(cx.priority_of(m)) {
                    return self.pass_on(queue, cx);
                }
                queue.remove(&m.user);
                self.grant(entry(m, cx), false, queue, cx)
            }
            (PendingGranted(Handover { queue, .. }), Input::Press)
                if cx.is_running(T233) && cx.applies(FailedGrant) =>
            {
                if !queue.is_behind(cx.own_priority()) {
                    return self.pass_on(queue, cx);
                }
                self.send_taken(cx);
                self.talk(queue, cx)
            }

            (PendingRequest { .. }, Expired(GiveUp)) => {
                cx.tell(Notice::Unanswered);
                self.withdraw_request(cx)
            }
            (PendingRequest { .. }, Input::LetGo) if cx.applies(GiveUpRequest) => self.withdraw_request(cx),
            (state @ PendingRequest { .. }, Expired(T203) | Rx(Release, _))
                if (from_holder || sender.is_none()) && cx.applies(GiveUpRequest) =>
            {
                self.arbitrator.clear();
                cx.stop(T203);
                state
            }

            // The floor is free, or its new holder may know nothing of us.
            (Queued { .. }, Rx(Release, m))
                if self.arbitrator.is_current(m.ssrc) && cx.applies(FreshQueue) =>
            {
                self.arbitrator.clear();
                self.request(1, cx)
            }
            (Queued { .. }, Rtp(_) | Rx(Taken | Granted, _)) if replaces_holder && cx.applies(FreshQueue) => {
                self.arbitrator.clear();
                let state = self.request(1, cx);
                self.standard(state, input, cx)
            }
            (state @ Queued { .. }, Rtp(_)) if from_holder && cx.applies(FreshQueue) => {
                cx.start_for(Quiet, GONE);
                self.standard(state, input, cx)
            }
            // The talker may have granted us the floor, and every copy of that was lost.
            (Queued { offer: None, .. }, Expired(Quiet)) => self.request(1, cx),
            (Queued { .. }, Rx(QueuePositionInfo, m))
                if from_holder
                    && position_in(m, cx) == Some(QueueEntry::NOT_QUEUED)
                    && cx.applies(FreshQueue) =>
            {
                self.request(1, cx)
            }
            (Queued { position, c204, .. }, Rx(Granted, m))
                if from_holder && !is_to_us(m, cx) && cx.applies(FreshQueue) =>
            {
                self.arbitrator.adopt(m.ssrc, cx.now);
                cx.stop(T233);
                cx.stop(Quiet);
                let next = match position_in(m, cx) {
                    Some(moved) => {
                        if moved != position {
                            cx.tell(Notice::Queued(moved));
                        }
                        Queued { position: moved, c204, offer: None }
                    }
                    None => self.request(1, cx),
                };
                self.expect(m, next, cx)
            }

            (PendingRequest { .. } | Queued { offer: None, .. }, Input::Raised)
                if cx.applies(RaiserFirst) =>
            {
                self.raised = Some(cx.now);
                self.request(1, cx)
            }
            // It answers a request from before the raise.
            (state @ PendingRequest { .. }, Rx(QueuePositionInfo, m))
                if self.raised.is_some_and(|at| cx.now - at < PATIENCE / 2)
                    && m.queue.iter().all(|entry| entry.priority < cx.own_priority()) =>
            {
                state
            }

            (state, input) => self.standard(state, input, cx),
        }
    }

    /// The input is another's claim to hold the floor, and the holder that we know of has fallen quiet.
    fn holder_has_gone(&self, input: Input<'_>, cx: &Context<'_>) -> bool {
        let enough = match input {
            Rx(Taken, m) if self.rank(Some(m.ssrc), cx) >= self.rank(self.arbitrator.talker(), cx) => {
                GONE_IF_TAKEN
            }
            Rx(Taken, _) => GONE,
            Rx(Request | Release, _) => return false,
            Rx(_, m) if m.kind != Granted && !is_to_us(m, cx) => return false,
            Rx(..) | Rtp(_) => GONE,
            _ => return false,
        };
        self.arbitrator.quiet_for(cx.now) >= enough
    }

    /// A talker's last claim may be older than the call's raise. Only a raiser outranks one who is not known.
    fn rank(&self, talker: Option<u32>, cx: &Context<'_>) -> (CallType, u8) {
        match talker.and_then(|ssrc| self.roster.claim_of(ssrc)) {
            Some((user, call_type, priority)) => {
                (call_type.max(cx.call.call_type), cx.priority(priority, cx.is_raiser(user)))
            }
            None => (cx.call.call_type, HIGHEST_ORDINARY),
        }
    }

    /// A strict raiser would give way to any higher priority, so ours is no higher than theirs.
    pub(super) fn priority_to_ask_with(&self, cx: &Context<'_>) -> u8 {
        match self.arbitrator.talker().and_then(|ssrc| self.roster.claim_of(ssrc)) {
            Some((user, _, theirs))
                if cx.is_raiser(user) && !cx.call.raised_here && cx.applies(RaiserFirst) =>
            {
                cx.own_priority().min(theirs)
            }
            _ => cx.own_priority(),
        }
    }

    /// Each side states its rank in Floor Taken, and the lower one stops.
    fn meet_rival(
        &mut self,
        rival: u32,
        taken: Option<&Message>,
        queue: Queue,
        rivalry: Rivalry,
        cx: &mut Context<'_>,
    ) -> State {
        let since = rivalry
            .heard
            .filter(|&(_, last)| cx.now - last < PATIENCE / 2)
            .map_or(cx.now, |(first, _)| first);
        let theirs = taken.and_then(|m| Some((type_of(m), m.priority?, m.ssrc)));
        let in_emergency = cx.call.is_own_emergency();
        let outranked = theirs > Some((cx.call.call_type, cx.own_priority(), self.ssrc));
        if outranked || (cx.now - since >= PATIENCE && !in_emergency) {
            cx.tell(Notice::Lost(FloorReason::Collision));
            self.send_release(cx);
            return self.follow(rival, cx);
        }
        let mut challenged = rivalry.challenged;
        if challenged.is_none_or(|at| cx.now - at >= BETWEEN_CHALLENGES) {
            challenged = Some(cx.now);
            self.send_taken(cx);
            // A strict rival ignores Floor Taken, but can be pre-empted.
            if in_emergency && cx.now > since {
                self.send_request(cx);
            }
        }
        HasPermission { queue, rivalry: Rivalry { heard: Some((since, cx.now)), challenged } }
    }

    /// Unlike R10, this does not forget a talker who is still being heard.
    fn withdraw_request(&mut self, cx: &mut Context<'_>) -> State {
        self.send_release(cx);
        if self.arbitrator.talker().is_none() {
            return self.fall_silent(cx);
        }
        cx.start(T203);
        HasNoPermission
    }

    pub(super) fn send_taken(&self, cx: &mut Context<'_>) {
        let priority = cx.applies(OneTalker).then(|| cx.own_priority());
        cx.send(Message { party: Some(self.ssrc), priority, ..self.message(Taken, cx) });
    }

    pub(super) fn send_release(&mut self, cx: &mut Context<'_>) {
        self.releases_sent = 0;
        self.repeat_release(cx);
    }

    fn repeat_release(&mut self, cx: &mut Context<'_>) {
        cx.send(self.message(Release, cx));
        self.releases_sent += 1;
        if self.releases_sent < RELEASES && cx.applies(LostRelease) {
            cx.start_for(Rerelease, BETWEEN_RELEASES);
        }
    }
}

/// Starts the timers that a state lacks in the standard, so that none can last for ever.
fn arm(entered: FloorState, input: Input<'_>, cx: &mut Context<'_>) {
    match entered {
        FloorState::PendingRequest if cx.applies(GiveUpRequest) => {
            cx.start_for(GiveUp, cx.config.access_time().saturating_add(PATIENCE));
        }
        FloorState::Queued if cx.applies(FreshQueue) => cx.start(T203),
        FloorState::HasPermission => {
            // A broadcast may be started well before anybody speaks in it.
            if cx.applies(ProveAlive) && cx.call.kind != CallKind::Broadcast {
                cx.start(T206);
            }
            if cx.applies(NameTalker) {
                let originated = matches!(input, Input::Established { .. });
                cx.start_for(Identify, if originated { BEFORE_FIRST_NAMING } else { BETWEEN_NAMINGS });
            }
        }
        _ => {}
    }
}
