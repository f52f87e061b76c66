//! The PTT button: turns a press and the speech that it holds into inputs for floor control, and back into events.

use std::time::Duration;

use super::outgoing::Outgoing;
use super::{Context, Voice, known};
use crate::api::FloorState::{HasPermission, PendingGranted, PendingRequest, Queued};
use crate::api::{CallType, EventKind, FloorEvent, FloorReason};
use crate::floor::{Input, Notice};
use crate::policy::Remedy;
use crate::station::Cause;
use crate::time::milliseconds;
use crate::timer::Owner;
use crate::timer::Timer::{Hold, Retry, Speech, T201};
use crate::wire::floor::Message;
use crate::wire::monp::Octets;

const BEFORE_RETRY: Duration = Duration::from_millis(100);
/// After letting go, held speech waits for the floor this much longer than an unopposed press takes.
const LAST_CHANCE: Duration = Duration::from_millis(500);

/// One wish to talk. It ends with one `floor.released`, or one `floor.lost` or `floor.denied` without `retrying`.
#[derive(Clone, Copy, Debug)]
pub(super) struct Press {
    pub(super) number: u64,
    button: Button,
    /// When the button went down, until the floor is first granted.
    waits_since: Option<Duration>,
    /// When the button came up.
    up: Duration,
    /// Floor control has been told of it.
    pub(super) asked: bool,
    /// The user has been told of a setback, and that the radio asks again.
    retrying: bool,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Button {
    Held,
    /// Speech that was offered is still sent, unless it would have to wait in the queue.
    LetGo,
    /// The same, and the user wants no place in the queue.
    Withdrawn,
}

impl Press {
    pub(super) fn is_held(self) -> bool {
        self.button == Button::Held
    }

    fn lift(&mut self, button: Button, cx: &Context<'_>) {
        if self.is_held() {
            self.up = cx.now.monotonic;
        }
        self.button = button;
    }
}

/// What the user does.
impl Voice {
    /// A press that is only playing out gives way to this one, which takes over its floor.
    pub(super) fn press(&mut self, hold: Option<Duration>, cx: &mut Context<'_>) {
        let sent = Some(milliseconds(self.outgoing.begin_press()));
        match self.press_number() {
            press @ Some(_) => {
                cx.emit(EventKind::FloorReleased(FloorEvent { press, sent, ..FloorEvent::default() }))
            }
            // An originator may have had the floor for long, and the wait for speech counts from now.
            None => self.outgoing.end_burst(),
        }
        let asked = matches!(self.state(), PendingRequest | Queued | HasPermission);
        self.press = Some(Press {
            number: cx.station.next_press(),
            button: Button::Held,
            waits_since: Some(cx.now.monotonic),
            up: Duration::ZERO,
            asked,
            retrying: false,
        });
        cx.stop(Retry);
        match hold {
            Some(hold) => cx.start(Hold, hold),
            None => cx.stop(Hold),
        }
        if self.state() == HasPermission {
            self.notice(Notice::Granted, cx);
        }
    }

    /// `floor.release`.
    pub(super) fn release(&mut self, cx: &mut Context<'_>) {
        match &mut self.press {
            Some(press) => press.lift(Button::Withdrawn, cx),
            // An originator may have the floor without having pressed.
            None => self.step(Input::LetGo, cx),
        }
        self.settle(cx);
    }

    /// The button comes up, if this press is still the latest.
    pub(crate) fn let_go(&mut self, number: u64, cx: &mut Context<'_>) {
        if let Some(press) = self.press.as_mut().filter(|press| press.number == number && press.is_held()) {
            press.lift(Button::LetGo, cx);
            self.settle(cx);
        }
    }

    /// Ends any press at once, with whatever speech it holds.
    pub(crate) fn abandon(&mut self, reason: FloorReason, cx: &mut Context<'_>) {
        let kind = if self.state() == HasPermission { EventKind::FloorLost } else { EventKind::FloorDenied };
        self.end_press(kind, FloorEvent::because(reason), cx);
        self.give_up_floor(cx);
    }
}

/// What follows from it.
impl Voice {
    pub(super) fn give_up_floor(&mut self, cx: &mut Context<'_>) {
        self.step(if self.state() == Queued { Input::Withdraw } else { Input::LetGo }, cx);
    }

    /// Does whatever the button and the waiting speech now call for.
    pub(super) fn settle(&mut self, cx: &mut Context<'_>) {
        while self.advance(cx) {}
    }

    /// Returns whether to look again.
    fn advance(&mut self, cx: &mut Context<'_>) -> bool {
        let (state, Some(press)) = (self.state(), &mut self.press) else {
            // Other equipment may take a broadcast's Floor Release for its end.
            let is_broadcast = matches!(cx.owner, Owner::Broadcast(..));
            if self.state() == HasPermission && cx.applies(Remedy::GiveBack) && !is_broadcast {
                self.step(Input::LetGo, cx);
            }
            return false;
        };
        let held = press.is_held();
        let waits = [cx.station.config.timers.tfg1, cx.station.config.access_time(), LAST_CHANCE];
        let too_late = waits.into_iter().fold(press.up, Duration::saturating_add);
        if !held && state != HasPermission && cx.now.monotonic < too_late {
            cx.station.timers.set(cx.owner, Speech, too_late);
        }
        match state {
            HasPermission => return self.talk(held, cx),
            Queued if held => {
                let offered = self.session.as_ref().is_some_and(|session| session.floor.is_offered());
                if offered {
                    self.step(Input::Accept, cx);
                }
                return offered;
            }
            // In the standard, letting go keeps the user's place.
            Queued if press.button == Button::LetGo && !cx.applies(Remedy::GiveBack) => {
                self.outgoing.discard(cx)
            }
            Queued => self.finish(cx),
            _ if !held && (self.outgoing.is_empty() || press.retrying || too_late <= cx.now.monotonic) => {
                self.finish(cx)
            }
            PendingRequest => {}
            // The standard has no rule for a press here, so it is made again until the state changes.
            PendingGranted if !press.asked => {
                self.step(Input::Press, cx);
                return self.state() != PendingGranted;
            }
            _ if !press.asked && self.session.is_some() => {
                press.asked = true;
                self.step(Input::Press, cx);
                return true;
            }
            _ => {}
        }
        false
    }

    /// Sends the speech that is due, and ends the burst if it is over. Returns whether it has.
    fn talk(&mut self, held: bool, cx: &mut Context<'_>) -> bool {
        let is_over = |outgoing: &Outgoing, cx: &Context<'_>| {
            outgoing.end(held, cx).is_some_and(|end| end <= cx.now.monotonic)
        };
        while !is_over(&self.outgoing, cx)
            && let Some(packet) = self.outgoing.next_packet(cx)
        {
            if packet.has_speech() {
                self.step(Input::Speech, cx);
            }
            if let Some(session) = &self.session {
                session.send_rtp(packet, cx);
            }
        }
        if is_over(&self.outgoing, cx) {
            if held {
                self.abandon(FloorReason::Stalled, cx)
            } else {
                self.finish(cx)
            }
            return true;
        }
        match self.outgoing.end(held, cx).into_iter().chain(self.outgoing.next_due(cx)).min() {
            Some(deadline) => cx.station.timers.set(cx.owner, Speech, deadline),
            None => cx.stop(Speech),
        }
        false
    }

    /// The press ends as the user wished.
    fn finish(&mut self, cx: &mut Context<'_>) {
        self.end_press(EventKind::FloorReleased, FloorEvent::default(), cx);
        self.give_up_floor(cx);
    }

    pub(super) fn end_press(
        &mut self,
        kind: fn(FloorEvent) -> EventKind,
        event: FloorEvent,
        cx: &mut Context<'_>,
    ) {
        let Some(press) = self.press.take() else { return };
        [Hold, Retry, Speech].into_iter().for_each(|timer| cx.stop(timer));
        let [sent, unsent] = self.outgoing.end_press(cx).map(milliseconds);
        cx.emit(kind(FloorEvent {
            press: Some(press.number),
            sent: Some(sent),
            unsent: (unsent > 0).then_some(unsent),
            ..event
        }));
    }

    pub(super) fn notice(&mut self, notice: Notice, cx: &mut Context<'_>) {
        let event = FloorEvent {
            user: self.talker().map(Octets::to_text),
            press: self.press_number(),
            ..FloorEvent::default()
        };
        let timers = &cx.station.config.timers;
        let (t207, t233) = (milliseconds(timers.t207), milliseconds(timers.t233));
        match notice {
            Notice::Granted => {
                self.outgoing.begin_burst(cx);
                self.press.iter_mut().for_each(|press| (press.asked, press.retrying) = (true, false));
                if let Some(since) = self.press.as_mut().and_then(|press| press.waits_since.take()) {
                    cx.station.totals.access_time.add(cx.now.monotonic.saturating_sub(since));
                }
                let user = Some(cx.station.config.user.to_text());
                // In a private call the peer grants the floor, if it hears us.
                let unanswered = matches!((cx.owner, cx.cause), (Owner::Private(_), Cause::Expired(T201)));
                cx.emit(EventKind::FloorGranted(FloorEvent {
                    user,
                    reason: unanswered.then_some(FloorReason::NoAnswer),
                    ..event
                }));
            }
            Notice::Denied(cause) => {
                let reason = match cause {
                    Some(Message::ANOTHER_HAS_THE_FLOOR) => FloorReason::Busy,
                    Some(Message::QUEUE_FULL) => FloorReason::QueueFull,
                    _ => FloorReason::Refused,
                };
                self.deny(FloorEvent { reason: Some(reason), cause, ..event }, cx);
            }
            Notice::Unanswered => self.deny(FloorEvent { reason: Some(FloorReason::NoAnswer), ..event }, cx),
            Notice::Queued(position) => {
                self.press.iter_mut().for_each(|press| press.retrying = false);
                cx.emit(EventKind::FloorQueued(FloorEvent { position: known(position), ..event }));
            }
            // While PTT is held the grant is taken at once.
            Notice::Offered if !self.is_held() => {
                cx.emit(EventKind::FloorOffered(FloorEvent { remaining: Some(t233), ..event }));
            }
            Notice::Warning => {
                cx.emit(EventKind::FloorWarning(FloorEvent { remaining: Some(t207), ..event }))
            }
            Notice::Lost(reason) => self.lose(FloorEvent { reason: Some(reason), ..event }, cx),
            Notice::Offered => {}
        }
    }

    /// Of two maydays that meet, the second waits its turn.
    fn lose(&mut self, event: FloorEvent, cx: &mut Context<'_>) {
        let asks_again = matches!(event.reason, Some(FloorReason::Collision | FloorReason::Merged))
            && self.session.as_ref().is_some_and(|session| session.call.is_own_emergency())
            && cx.applies(Remedy::KeepAsking);
        match &mut self.press {
            Some(press) if press.is_held() && asks_again => {
                (press.asked, press.retrying) = (false, true);
                self.outgoing.end_burst();
                cx.emit(EventKind::FloorLost(FloorEvent { retrying: true, ..event }));
            }
            Some(_) => self.end_press(EventKind::FloorLost, event, cx),
            None => cx.emit(EventKind::FloorLost(event)),
        }
    }

    fn deny(&mut self, event: FloorEvent, cx: &mut Context<'_>) {
        let emergency =
            self.session.as_ref().is_some_and(|session| session.call.call_type == CallType::Emergency);
        match &mut self.press {
            Some(press) if press.is_held() && emergency && cx.applies(Remedy::KeepAsking) => {
                cx.start(Retry, BEFORE_RETRY);
                if !std::mem::replace(&mut press.retrying, true) {
                    cx.emit(EventKind::FloorDenied(FloorEvent { retrying: true, ..event }));
                }
            }
            _ => self.end_press(EventKind::FloorDenied, event, cx),
        }
    }
}
