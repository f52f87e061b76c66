//! The PTT button and the speech path of one call, joined to its floor control.
//!
//! | Module | Job |
//! |---|---|
//! | `session` | A call's media: its floor participant, and where its packets go |
//! | `outgoing` | Holds the user's speech until it may be sent, and paces it |
//! | `incoming` | Turns the floor holder's packets into talk bursts |

mod incoming;
mod outgoing;
mod session;

use std::time::Duration;

use incoming::Incoming;
use outgoing::Outgoing;
use session::Session;

pub(crate) use session::{CallMedia, Route};

use crate::Now;
use crate::api::FloorState::{self, HasPermission, PendingGranted, PendingRequest, Queued};
use crate::api::{CallType, EventKind, FloorEvent, FloorReason, FloorSnapshot, Refusal, RefusalReason};
use crate::floor::{Input, Notice};
use crate::policy::Remedy;
use crate::station::{Cause, Effect, Station};
use crate::timer::Timer::{self, Hold, Retry, Speech};
use crate::wire::amr::Frame;
use crate::wire::floor::{Message, QueueEntry};
use crate::wire::monp::Octets;
use crate::wire::rtp::Packet;

const BEFORE_RETRY: Duration = Duration::from_millis(100);

/// Where call control stands.
pub(crate) enum Phase {
    NoCall,
    /// A call is being set up.
    Calling,
    InCall(CallMedia),
}

/// One group's view of the station, for the length of one input.
pub(crate) struct Context<'a> {
    pub(crate) now: Now,
    pub(crate) cause: Cause,
    pub(crate) index: usize,
    pub(crate) station: &'a mut Station,
}

impl Context<'_> {
    fn applies(&self, remedy: Remedy) -> bool {
        self.station.config.profile.applies(remedy)
    }

    fn start(&mut self, timer: Timer, after: Duration) {
        self.station.timers.set(self.index, timer, self.now.monotonic.saturating_add(after));
    }

    fn stop(&mut self, timer: Timer) {
        self.station.timers.stop(self.index, timer);
    }

    fn emit(&mut self, kind: EventKind) {
        self.station.effects.push(Effect::Event(Some(self.index), kind));
    }
}

#[derive(Debug, Default)]
pub(crate) struct Voice {
    /// While the radio is in a call that it can talk in.
    session: Option<Session>,
    press: Option<Press>,
    presses: u64,
    outgoing: Outgoing,
    incoming: Incoming,
}

/// One wish to talk. It ends with one `floor.released`, `floor.lost` or final `floor.denied`.
#[derive(Clone, Copy, Debug)]
struct Press {
    number: u64,
    button: Button,
    /// Floor control has been told of it.
    asked: bool,
    /// The user has been told that it was denied and is being tried again.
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

/// Inputs.
impl Voice {
    /// Keeps up with call control.
    pub(crate) fn follow(&mut self, phase: Phase, cx: &mut Context<'_>) {
        match (phase, &mut self.session) {
            (Phase::InCall(call), Some(session)) if session.is_of(&call) => {
                if session.update(call.call) {
                    self.step(Input::Raised, cx);
                }
            }
            (Phase::InCall(call), session) => {
                if session.is_some() {
                    self.close(FloorReason::Merged, cx);
                }
                self.open(&call, cx);
            }
            (Phase::Calling, _) => {}
            (Phase::NoCall, _) => {
                self.close(FloorReason::CallEnded, cx);
                self.end_press(EventKind::FloorDenied, FloorEvent::because(FloorReason::CallEnded), cx);
            }
        }
        self.settle(cx);
    }

    /// Call `follow` next. A press that is only playing out gives way to this one, which takes over its floor.
    pub(crate) fn press(&mut self, hold: Option<Duration>, cx: &mut Context<'_>) {
        if let Some(old) = self.press {
            cx.emit(EventKind::FloorReleased(FloorEvent {
                press: Some(old.number),
                ..FloorEvent::default()
            }));
        }
        self.presses += 1;
        let asked = matches!(self.state(), PendingRequest | Queued | HasPermission);
        self.press = Some(Press { number: self.presses, button: Button::Held, asked, retrying: false });
        self.outgoing.await_source();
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
    pub(crate) fn release(&mut self, cx: &mut Context<'_>) {
        match &mut self.press {
            Some(press) => press.button = Button::Withdrawn,
            // A strict originator has the floor without having pressed.
            None => self.step(Input::LetGo, cx),
        }
        self.settle(cx);
    }

    /// The button comes up, if this press is still the latest.
    pub(crate) fn let_go(&mut self, number: u64, cx: &mut Context<'_>) {
        if let Some(press) =
            self.press.as_mut().filter(|press| press.number == number && press.button == Button::Held)
        {
            press.button = Button::LetGo;
            self.settle(cx);
        }
    }

    pub(crate) fn ask_position(&mut self, cx: &mut Context<'_>) {
        self.step(Input::AskPosition, cx);
    }

    /// Ends any press at once, with whatever speech it holds.
    pub(crate) fn abandon(&mut self, reason: FloorReason, cx: &mut Context<'_>) {
        let kind = if self.state() == HasPermission { EventKind::FloorLost } else { EventKind::FloorDenied };
        self.end_press(kind, FloorEvent::because(reason), cx);
        self.give_up_floor(cx);
    }

    pub(crate) fn expire(&mut self, timer: Timer, cx: &mut Context<'_>) {
        match timer {
            Hold => self.let_go(self.presses, cx),
            Retry => self.press.iter_mut().for_each(|press| press.asked = false),
            Speech => {}
            _ => self.step(Input::Expired(timer), cx),
        }
        self.settle(cx);
    }

    pub(crate) fn take_message(&mut self, message: &Message, cx: &mut Context<'_>) {
        self.step(message.into(), cx);
        self.settle(cx);
    }

    /// Returns whether the packet is passed on to the user.
    pub(crate) fn take_rtp(&mut self, packet: Packet, cx: &mut Context<'_>) -> bool {
        let notices = self.run(Input::Rtp(packet.ssrc), cx);
        let user =
            self.session.as_ref().and_then(|session| session.floor.user_of(packet.ssrc)).map(Octets::to_text);
        let played = if notices.contains(&Notice::Play) {
            self.incoming.play(packet, user, cx)
        } else {
            notices.contains(&Notice::PlayTail) && self.incoming.play_tail(packet, user, cx)
        };
        self.settle(cx);
        played
    }

    /// `speech.send`. Returns how much speech is now waiting to be sent.
    pub(crate) fn offer(
        &mut self,
        press: Option<u64>,
        frames: &[Frame],
        cx: &mut Context<'_>,
    ) -> Result<Duration, Refusal> {
        if !self.is_held() || press.is_some_and(|number| number != self.presses) {
            let message = "PTT is not held, so this speech would not be sent. Press it with floor.request.";
            return Err(Refusal::new(RefusalReason::WrongState, message.to_owned()));
        }
        self.outgoing.offer(frames, cx)?;
        self.settle(cx);
        Ok(self.outgoing.held())
    }

    /// A packet from `rtp_in`, which may run whether PTT is held or not.
    pub(crate) fn offer_rtp(&mut self, packet: &Packet, cx: &mut Context<'_>) {
        if self.is_held() {
            self.outgoing.offer_rtp(packet, cx);
            self.settle(cx);
        }
    }
}

/// What others may see.
impl Voice {
    pub(crate) fn state(&self) -> FloorState {
        self.session.as_ref().map_or(FloorState::StartStop, |session| session.floor.state())
    }

    pub(crate) fn route(&self) -> Option<Route> {
        self.session.as_ref().map(|session| session.route)
    }

    pub(crate) fn ssrc(&self) -> Option<u32> {
        self.session.as_ref().map(|session| session.floor.ssrc())
    }

    pub(crate) fn is_held(&self) -> bool {
        self.press.is_some_and(|press| press.button == Button::Held)
    }

    pub(crate) fn snapshot(&self, own_id: &Octets) -> FloorSnapshot {
        let floor = self.session.as_ref().map(|session| &session.floor);
        let talker = if self.state() == HasPermission { Some(own_id) } else { self.talker() };
        let waiting = floor.into_iter().flat_map(|floor| floor.queue());
        FloorSnapshot {
            state: self.state(),
            talker: talker.map(Octets::to_text),
            ptt: self.is_held(),
            press: self.press.map(|press| press.number),
            position: floor.and_then(|floor| floor.position()).and_then(known),
            queue: waiting.map(|entry| entry.user.to_text()).collect(),
        }
    }

    fn talker(&self) -> Option<&Octets> {
        self.session.as_ref()?.floor.talker()?.1
    }
}

impl Voice {
    fn open(&mut self, call: &CallMedia, cx: &mut Context<'_>) {
        self.session = Session::open(call, cx);
        if self.session.is_none() {
            return self.end_press(EventKind::FloorDenied, FloorEvent::because(FloorReason::NoMedia), cx);
        }
        self.outgoing.begin_call(call.originated, cx);
        if let Some(press) = &mut self.press {
            press.asked = call.originated;
        }
        self.step(Input::Established { originated: call.originated }, cx);
    }

    /// A burst ends with the call that it was granted in. A press that is still waiting may go on in the next.
    fn close(&mut self, reason: FloorReason, cx: &mut Context<'_>) {
        if self.state() == HasPermission {
            self.end_press(EventKind::FloorLost, FloorEvent::because(reason), cx);
        }
        if cx.applies(Remedy::GiveBack) {
            self.give_up_floor(cx);
        }
        self.step(Input::CallReleased, cx);
        self.session = None;
    }

    fn give_up_floor(&mut self, cx: &mut Context<'_>) {
        self.step(if self.state() == Queued { Input::Withdraw } else { Input::LetGo }, cx);
    }

    /// Does whatever the button and the waiting speech now call for.
    fn settle(&mut self, cx: &mut Context<'_>) {
        while self.advance(cx) {}
    }

    /// Returns whether to look again.
    fn advance(&mut self, cx: &mut Context<'_>) -> bool {
        let (state, Some(press)) = (self.state(), &mut self.press) else {
            if self.state() == HasPermission && cx.applies(Remedy::GiveBack) {
                self.step(Input::LetGo, cx);
            }
            return false;
        };
        let held = press.button == Button::Held;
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
            _ if !held && (self.outgoing.is_empty() || press.retrying) => self.finish(cx),
            // Neither has a rule for a press, so it waits.
            PendingRequest | PendingGranted => {}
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
            self.session.iter().for_each(|session| session.send_rtp(packet.clone(), cx));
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
            Some(deadline) => cx.station.timers.set(cx.index, Speech, deadline),
            None => cx.stop(Speech),
        }
        false
    }

    /// The press ends as the user wished.
    fn finish(&mut self, cx: &mut Context<'_>) {
        self.end_press(EventKind::FloorReleased, FloorEvent::default(), cx);
        self.give_up_floor(cx);
    }

    fn end_press(&mut self, kind: fn(FloorEvent) -> EventKind, event: FloorEvent, cx: &mut Context<'_>) {
        let Some(press) = self.press.take() else { return };
        [Hold, Retry, Speech].into_iter().for_each(|timer| cx.stop(timer));
        let unsent = milliseconds(self.outgoing.end_press(cx));
        cx.emit(kind(FloorEvent {
            press: Some(press.number),
            unsent: (unsent > 0).then_some(unsent),
            ..event
        }));
    }

    fn step(&mut self, input: Input<'_>, cx: &mut Context<'_>) {
        self.run(input, cx);
    }

    /// Passes an input to floor control, and tells the user what came of it.
    fn run(&mut self, input: Input<'_>, cx: &mut Context<'_>) -> Vec<Notice> {
        let Some(session) = &mut self.session else { return Vec::new() };
        let notices = session.step(input, cx);
        self.incoming.follow(session.floor.talker().map(|(ssrc, _)| ssrc), cx);
        let news = session.news();
        for &notice in &notices {
            self.notice(notice, cx);
        }
        news.into_iter().for_each(|event| cx.emit(event));
        notices
    }

    fn notice(&mut self, notice: Notice, cx: &mut Context<'_>) {
        let event = FloorEvent {
            user: self.talker().map(Octets::to_text),
            press: self.press.map(|press| press.number),
            ..FloorEvent::default()
        };
        let timers = &cx.station.config.timers;
        let (t207, t233) = (milliseconds(timers.t207), milliseconds(timers.t233));
        match notice {
            Notice::Granted => {
                self.outgoing.begin_burst(cx);
                self.press.iter_mut().for_each(|press| press.retrying = false);
                let user = Some(cx.station.config.user.to_text());
                cx.emit(EventKind::FloorGranted(FloorEvent { user, ..event }));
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
            Notice::Lost(reason) => {
                let event = FloorEvent { reason: Some(reason), ..event };
                match self.press {
                    Some(_) => self.end_press(EventKind::FloorLost, event, cx),
                    None => cx.emit(EventKind::FloorLost(event)),
                }
            }
            Notice::Offered | Notice::Play | Notice::PlayTail => {}
        }
    }

    fn deny(&mut self, event: FloorEvent, cx: &mut Context<'_>) {
        let emergency =
            self.session.as_ref().is_some_and(|session| session.call_type() == CallType::Emergency);
        match &mut self.press {
            Some(press) if press.button == Button::Held && emergency && cx.applies(Remedy::KeepAsking) => {
                cx.start(Retry, BEFORE_RETRY);
                if !std::mem::replace(&mut press.retrying, true) {
                    cx.emit(EventKind::FloorDenied(FloorEvent { retrying: true, ..event }));
                }
            }
            _ => self.end_press(EventKind::FloorDenied, event, cx),
        }
    }
}

/// The two highest values are no place in a queue.
fn known(position: u8) -> Option<u8> {
    (position < QueueEntry::NOT_QUEUED).then_some(position)
}

fn milliseconds(duration: Duration) -> u64 {
    duration.as_millis().try_into().unwrap_or(u64::MAX)
}
