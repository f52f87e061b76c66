//! The transitions of TS 24.380 §7.2.3. Each is labelled as in the table of `docs/floor-control.md`.
//!
//! An input with no arm is discarded, and RTP with no arm is not played.

use super::State::{
    HasNoPermission, HasPermission, PendingGranted, PendingRequest, Queued, Silence, StartStop,
};
use super::context::type_of;
use super::{CallKind, Context, Handover, Input, Notice, Participant, Play, Queue, Rivalry, State};
use crate::api::FloorReason;
use crate::timer::Timer::{T201, T203, T204, T205, T206, T207, T230, T233};
use crate::wire::floor::Kind::{
    self, Deny, Granted, QueuePositionInfo, QueuePositionRequest, Release, Request, Taken,
};
use crate::wire::floor::{Indicator, Message, QueueEntry};

use Input::{Expired, Rtp, Rx};

impl Participant {
    /// Returns the next state.
    pub(super) fn standard(&mut self, state: State, input: Input<'_>, cx: &mut Context<'_>) -> State {
        let (limits, kind) = (&cx.config.counters, cx.call.kind);
        let arbitrator = &self.arbitrator;
        match (state, input) {
            // §7.2.3.9, any state.
            (_, Input::CallReleased) => {
                self.arbitrator.clear();
                StartStop
            }

            // §7.2.3.2, start-stop. I1: the originator has the floor.
            (StartStop, Input::Established { originated: true }) => {
                let own = QueueEntry {
                    ssrc: self.ssrc,
                    user: cx.config.user.clone(),
                    position: 0,
                    priority: cx.own_priority(),
                };
                self.send_granted(&own, &Queue::default(), cx);
                self.talk(Queue::default(), cx)
            }
            // I2
            (StartStop, Input::Established { .. }) if kind == CallKind::Group => self.fall_silent(cx),
            // I3
            (StartStop, Input::Established { .. }) => {
                cx.start(T203);
                HasNoPermission
            }
            // I6
            (StartStop, Rx(Granted, m)) if !is_to_us(m, cx) => self.follow(self.roster.grantee(m), cx),

            // A broadcast's listeners are refused before they get here, so its talker has nobody to ask.
            (StartStop | Silence, Input::Press) if kind == CallKind::Broadcast => {
                self.send_taken(cx);
                self.talk(Queue::default(), cx)
            }
            // I4, S1, N1
            (StartStop | Silence | HasNoPermission, Input::Press) => self.request(1, cx),

            // §7.2.3.3, silence. I5, S2
            (StartStop | Silence, Rtp(ssrc)) => self.play(ssrc, HasNoPermission, cx),
            // I5, S3
            (StartStop | Silence, Rx(Taken, m)) => self.follow(m.ssrc, cx),
            // S4
            (Silence, Rx(Granted, m)) if !is_to_us(m, cx) => self.expect(m, HasNoPermission, cx),
            // S5. In a group call nobody answers for an idle floor.
            (Silence, Rx(Request, m)) if kind == CallKind::Private => {
                self.grant(entry(m, cx), false, Queue::default(), cx)
            }
            // S6. Call control keeps the call, and I4 to I6 revive this instance.
            (Silence, Expired(T230)) => StartStop,

            // §7.2.3.4, has no permission. N2
            (HasNoPermission, Rtp(ssrc)) if arbitrator.is_either(ssrc) || arbitrator.has_no_current() => {
                self.play(ssrc, HasNoPermission, cx)
            }
            // N3, Q5
            (state @ (HasNoPermission | Queued { .. }), Rx(Granted, m))
                if !is_to_us(m, cx) && arbitrator.is_current(m.ssrc) =>
            {
                self.expect(m, state, cx)
            }
            // N4. From anyone else a Release only withdraws a request.
            (HasNoPermission, Rx(Release, m)) if arbitrator.is_either(m.ssrc) => self.fall_silent(cx),
            // N5
            (HasNoPermission, Expired(T203)) => self.fall_silent(cx),

            // §7.2.3.6, pending request. R1
            (PendingRequest { c201 }, Expired(T201)) if c201 < limits.c201 => self.request(c201 + 1, cx),
            // R2: nobody objected.
            (PendingRequest { .. }, Expired(T201)) => {
                self.send_taken(cx);
                self.talk(Queue::default(), cx)
            }
            // R3
            (PendingRequest { .. }, Rx(Granted, m)) if is_to_us(m, cx) && arbitrator.trusts(m.ssrc) => {
                self.talk(Queue::inherit(&m.queue, &m.user), cx)
            }
            // R4
            (PendingRequest { .. }, Rx(Granted, m))
                if !is_to_us(m, cx) && (arbitrator.is_current(m.ssrc) || arbitrator.has_no_current()) =>
            {
                self.expect(m, wait_again(cx), cx)
            }
            // R5
            (PendingRequest { .. }, Rx(Deny, m)) if is_to_us(m, cx) && arbitrator.trusts(m.ssrc) => {
                cx.tell(Notice::Denied(m.cause));
                self.follow(m.ssrc, cx)
            }
            // R6
            (PendingRequest { .. }, Rx(QueuePositionInfo, m))
                if is_to_us(m, cx) && arbitrator.trusts(m.ssrc) =>
            {
                self.learn_position(m, None, cx)
            }
            // R7: the higher priority wins, and then the larger SSRC.
            (PendingRequest { .. }, Rx(Request, m))
                if (m.priority.unwrap_or(0), m.ssrc) > (cx.own_priority(), self.ssrc) =>
            {
                wait_again(cx)
            }
            // R8
            (PendingRequest { .. }, Rx(Taken, m)) => {
                self.arbitrator.adopt(m.ssrc, cx.now);
                wait_again(cx)
            }
            // R9. T201 runs on.
            (PendingRequest { .. }, Rtp(ssrc)) if arbitrator.trusts(ssrc) => {
                self.play(ssrc, PendingRequest { c201: 1 }, cx)
            }
            // R10
            (PendingRequest { .. }, Input::LetGo) => {
                self.send_release(cx);
                self.fall_silent(cx)
            }

            // §7.2.3.5, has permission. H1
            (state @ HasPermission { .. }, Input::Speech) => {
                if !cx.is_running(T206) && !cx.is_running(T207) {
                    cx.start(T206);
                }
                state
            }
            // H2
            (state @ HasPermission { .. }, Expired(T206)) => {
                cx.tell(Notice::Warning);
                cx.start(T207);
                state
            }
            // H3, H4
            (HasPermission { queue, .. }, Input::LetGo) => self.pass_on(queue, cx),
            (HasPermission { queue, .. }, Expired(T207)) => {
                cx.tell(Notice::Lost(FloorReason::TimeLimit));
                self.pass_on(queue, cx)
            }
            // H5: a higher call type pre-empts, and so does a higher priority within the same type.
            (HasPermission { mut queue, .. }, Rx(Request, m))
                if (type_of(m), cx.priority_of(m)) > (cx.call.call_type, cx.own_priority()) =>
            {
                cx.tell(Notice::Lost(FloorReason::PreEmpted));
                queue.remove(&m.user);
                self.grant(entry(m, cx), false, queue, cx)
            }
            (HasPermission { mut queue, rivalry }, Rx(Request, m)) => {
                if cx.call.queue == 0 || !m.indicator.is_some_and(Indicator::queueing) {
                    // H6
                    self.send_deny(m, Message::ANOTHER_HAS_THE_FLOOR, cx);
                } else if queue.join(entry(m, cx), cx.call.queue) {
                    // H7, H9
                    self.send_position(m, &queue, cx);
                } else {
                    // H8
                    self.send_deny(m, Message::QUEUE_FULL, cx);
                }
                HasPermission { queue, rivalry }
            }
            // H10
            (HasPermission { mut queue, rivalry }, Rx(Release, m)) => {
                queue.remove(&m.user);
                HasPermission { queue, rivalry }
            }
            // H11
            (HasPermission { queue, rivalry }, Rx(QueuePositionRequest, m)) => {
                self.send_position(m, &queue, cx);
                HasPermission { queue, rivalry }
            }

            // §7.2.3.7, pending granted. G1: speech is the only acknowledgement that a grant gets.
            (PendingGranted(handover), Rtp(ssrc)) if ssrc == handover.grantee.ssrc => {
                self.play(ssrc, HasNoPermission, cx)
            }
            // G2
            (PendingGranted(handover), Expired(T205)) if handover.c205 < limits.c205 => {
                self.send_grant(handover, cx)
            }
            // G3
            (PendingGranted(handover), Expired(T205)) if !handover.queue.is_empty() => {
                cx.start(T233);
                PendingGranted(handover)
            }
            // G4
            (PendingGranted(_), Expired(T205)) => self.fall_silent(cx),
            // G5, G6
            (PendingGranted(handover), Expired(T233)) => self.pass_on(handover.queue, cx),
            // G7
            (PendingGranted(handover), Rx(Request, m)) if m.user != handover.grantee.user => {
                self.send_deny(m, Message::ANOTHER_HAS_THE_FLOOR, cx);
                PendingGranted(handover)
            }
            // G8
            (PendingGranted(mut handover), Rx(Release, m)) => {
                handover.queue.remove(&m.user);
                PendingGranted(handover)
            }

            // §7.2.3.8, queued. Q1
            (state @ Queued { .. }, Rtp(ssrc)) if arbitrator.is_either(ssrc) => self.play(ssrc, state, cx),
            // Q2
            (Queued { position, c204, .. }, Rx(Granted, m))
                if is_to_us(m, cx) && arbitrator.is_either(m.ssrc) =>
            {
                self.arbitrator.adopt(m.ssrc, cx.now);
                if !cx.is_running(T233) {
                    cx.start(T233);
                    cx.tell(Notice::Offered);
                }
                Queued { position, c204, offer: Some(Queue::inherit(&m.queue, &m.user)) }
            }
            // Q3
            (Queued { offer: Some(queue), .. }, Input::Accept) => self.talk(queue, cx),
            // Q6
            (Queued { .. }, Rx(Deny, m)) if is_to_us(m, cx) && arbitrator.is_either(m.ssrc) => {
                self.arbitrator.adopt(m.ssrc, cx.now);
                cx.tell(Notice::Denied(m.cause));
                HasNoPermission
            }
            // Q7
            (Queued { .. }, Input::Withdraw) => {
                self.send_release(cx);
                HasNoPermission
            }
            // Q8
            (Queued { position, offer, .. }, Input::AskPosition) => {
                self.ask_position(cx);
                Queued { position, c204: 1, offer }
            }
            // Q9
            (Queued { offer, .. }, Rx(QueuePositionInfo, m))
                if is_to_us(m, cx) && arbitrator.is_either(m.ssrc) =>
            {
                cx.stop(T204);
                self.learn_position(m, offer, cx)
            }
            // Q10
            (Queued { position, c204, offer }, Expired(T204)) if c204 < limits.c204 => {
                self.ask_position(cx);
                Queued { position, c204: c204 + 1, offer }
            }
            // Q4, Q11
            (Queued { .. }, Expired(T233 | T204)) => {
                cx.tell(Notice::Unanswered);
                self.fall_silent(cx)
            }
            // Q12: the arbitrator has gone, and the queue with it.
            (Queued { .. }, Expired(T203)) => {
                self.arbitrator.clear();
                self.request(1, cx)
            }

            (state, _) => state,
        }
    }
}

/// Steps that transitions share. Each returns the next state.
impl Participant {
    pub(super) fn fall_silent(&mut self, cx: &mut Context<'_>) -> State {
        self.arbitrator.clear();
        cx.start(T230);
        Silence
    }

    /// Another participant has the floor.
    pub(super) fn follow(&mut self, ssrc: u32, cx: &mut Context<'_>) -> State {
        self.arbitrator.adopt(ssrc, cx.now);
        cx.start(T203);
        HasNoPermission
    }

    pub(super) fn play(&mut self, ssrc: u32, next: State, cx: &mut Context<'_>) -> State {
        self.follow(ssrc, cx);
        cx.play = Some(Play::Talker);
        next
    }

    /// Another participant has been granted the floor.
    pub(super) fn expect(&mut self, granted: &Message, next: State, cx: &mut Context<'_>) -> State {
        self.arbitrator.nominate(self.roster.grantee(granted), cx.now);
        cx.start(T203);
        next
    }

    pub(super) fn request(&mut self, c201: u8, cx: &mut Context<'_>) -> State {
        self.send_request(cx);
        cx.start(T201);
        PendingRequest { c201 }
    }

    fn learn_position(&mut self, info: &Message, offer: Option<Queue>, cx: &mut Context<'_>) -> State {
        let position = position_in(info, cx).unwrap_or(QueueEntry::POSITION_UNKNOWN);
        self.arbitrator.adopt(info.ssrc, cx.now);
        cx.tell(Notice::Queued(position));
        Queued { position, c204: 0, offer }
    }

    pub(super) fn talk(&mut self, queue: Queue, cx: &mut Context<'_>) -> State {
        self.arbitrator.adopt(self.ssrc, cx.now);
        cx.tell(Notice::Granted);
        HasPermission { queue, rivalry: Rivalry::default() }
    }

    /// Grants the floor to the head of the queue, with no Release, or else frees it.
    pub(super) fn pass_on(&mut self, mut queue: Queue, cx: &mut Context<'_>) -> State {
        match queue.pop() {
            Some(next) => self.grant(next, true, queue, cx),
            None => {
                self.send_release(cx);
                self.fall_silent(cx)
            }
        }
    }

    pub(super) fn grant(
        &mut self,
        grantee: QueueEntry,
        waited: bool,
        queue: Queue,
        cx: &mut Context<'_>,
    ) -> State {
        self.arbitrator.adopt(grantee.ssrc, cx.now);
        self.roster.introduce(grantee.ssrc, &grantee.user);
        cx.stop(T233);
        self.send_grant(Handover { grantee, waited, queue, c205: 0 }, cx)
    }

    fn send_grant(&self, handover: Handover, cx: &mut Context<'_>) -> State {
        self.send_granted(&handover.grantee, &handover.queue, cx);
        cx.start(T205);
        PendingGranted(Handover { c205: handover.c205 + 1, ..handover })
    }
}

/// The messages (§8.2).
impl Participant {
    pub(super) fn message(&self, kind: Kind, cx: &Context<'_>) -> Message {
        Message { indicator: Some(cx.indicator()), ..Message::new(kind, self.ssrc, cx.config.user.clone()) }
    }

    pub(super) fn send_request(&self, cx: &mut Context<'_>) {
        cx.send(Message { priority: Some(self.priority_to_ask_with(cx)), ..self.message(Request, cx) });
    }

    fn send_granted(&self, grantee: &QueueEntry, queue: &Queue, cx: &mut Context<'_>) {
        let limit = cx.config.talk_limit().as_secs();
        cx.send(Message {
            user: grantee.user.clone(),
            party: Some(grantee.ssrc),
            priority: Some(grantee.priority),
            duration: (cx.call.kind == CallKind::Private).then(|| limit.try_into().unwrap_or(u16::MAX)),
            queue: queue.entries(),
            ..self.message(Granted, cx)
        });
    }

    fn send_deny(&self, request: &Message, cause: u16, cx: &mut Context<'_>) {
        cx.send(Message { user: request.user.clone(), cause: Some(cause), ..self.message(Deny, cx) });
    }

    fn ask_position(&self, cx: &mut Context<'_>) {
        cx.send(Message { indicator: None, ..self.message(QueuePositionRequest, cx) });
        cx.start(T204);
    }

    fn send_position(&self, asker: &Message, queue: &Queue, cx: &mut Context<'_>) {
        let found = queue.entries().into_iter().find(|entry| entry.user == asker.user);
        let entry = found.unwrap_or(QueueEntry { position: QueueEntry::NOT_QUEUED, ..entry(asker, cx) });
        cx.send(Message { queue: vec![entry], ..self.message(QueuePositionInfo, cx) });
    }
}

/// Somebody else is ahead, so the count starts again.
fn wait_again(cx: &mut Context<'_>) -> State {
    cx.start(T201);
    PendingRequest { c201: 1 }
}

pub(super) fn entry(request: &Message, cx: &Context<'_>) -> QueueEntry {
    QueueEntry {
        ssrc: request.ssrc,
        user: request.user.clone(),
        position: 0,
        priority: cx.priority_of(request),
    }
}

pub(super) fn is_to_us(m: &Message, cx: &Context<'_>) -> bool {
    match m.kind {
        QueuePositionInfo => position_in(m, cx).is_some(),
        _ => m.user == cx.config.user,
    }
}

/// Our place in the queue that the message carries.
pub(super) fn position_in(m: &Message, cx: &Context<'_>) -> Option<u8> {
    m.queue.iter().find(|entry| entry.user == cx.config.user).map(|entry| entry.position)
}
