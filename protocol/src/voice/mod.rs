//! The PTT button and the speech path of one call, joined to its floor control.
//!
//! | Module | Job |
//! |---|---|
//! | `press` | The button, and what it makes of floor control's answers |
//! | `session` | A call's media: its floor participant, and where its packets go |
//! | `outgoing` | Holds the user's speech until it may be sent, and paces it |
//! | `incoming` | Turns the floor holder's packets into talk bursts |

mod incoming;
mod outgoing;
mod press;
mod session;

use std::time::Duration;

use incoming::Incoming;
use outgoing::Outgoing;
use press::Press;
use session::Session;

pub(crate) use session::{CallMedia, Route};

use crate::Now;
use crate::api::FloorState::{self, HasPermission};
use crate::api::{EventKind, FloorEvent, FloorReason, FloorSnapshot, Refusal, RefusalReason};
use crate::floor::{Input, Notice};
use crate::policy::Remedy;
use crate::station::{Cause, Effect, Station};
use crate::timer::Timer::{self, Hold, Retry, Speech};
use crate::wire::amr::Frame;
use crate::wire::floor::{Message, QueueEntry};
use crate::wire::monp::Octets;
use crate::wire::rtp::Packet;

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

    pub(crate) fn ask_position(&mut self, cx: &mut Context<'_>) {
        self.step(Input::AskPosition, cx);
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
        self.press.is_some_and(Press::is_held)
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
            self.notice(Notice::Lost(reason), cx);
        }
        if cx.applies(Remedy::GiveBack) {
            self.give_up_floor(cx);
        }
        self.step(Input::CallReleased, cx);
        self.session = None;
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
}

/// The two highest values are no place in a queue.
fn known(position: u8) -> Option<u8> {
    (position < QueueEntry::NOT_QUEUED).then_some(position)
}
