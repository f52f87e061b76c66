//! The PTT button and the speech path of one call, joined to its floor control.
//!
//! | Module | Job |
//! |---|---|
//! | `press` | The button, and what it makes of floor control's answers |
//! | `session` | A call's media session, with its floor participant |
//! | `route` | Where a call's packets go |
//! | `outgoing` | Holds the user's speech until it may be sent, and paces it |
//! | `early` | Keeps speech that has overtaken its floor message |
//! | `speaker` | Turns the floor holders' packets into talk bursts, one at a time |

mod early;
mod outgoing;
mod press;
mod route;
mod session;
mod speaker;

use std::time::Duration;

use outgoing::Outgoing;
use press::Press;
use session::Session;

pub(crate) use route::{Encoding, Route, group_sdp};
pub(crate) use session::CallMedia;
pub(crate) use speaker::{Played, Rank, Sound, Source, Speaker, Stream};

use crate::api::FloorState::{self, HasPermission};
use crate::api::{Action, EventKind, FloorEvent, FloorReason, FloorSnapshot, Refusal};
use crate::floor::{CallKind, Input, Notice, Play};
use crate::policy::Remedy;
use crate::station::{Cause, Context};
use crate::time::milliseconds;
use crate::timer::Timer::{self, Hold, Retry, Speech};
use crate::wire::DecodeError;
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

#[derive(Debug, Default)]
pub(crate) struct Voice {
    /// While the radio is in a call that it can talk in.
    session: Option<Session>,
    press: Option<Press>,
    outgoing: Outgoing,
}

/// Inputs.
impl Voice {
    /// Keeps up with call control.
    pub(crate) fn follow(&mut self, phase: Phase, cx: &mut Context<'_>) {
        match (phase, &mut self.session) {
            (Phase::InCall(call), Some(session)) if session.is_of(&call) => {
                if session.update(call.route, call.call) {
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

    /// One of the `floor.*` methods, which call control has admitted. Call `follow` next.
    pub(crate) fn command(&mut self, action: Action, cx: &mut Context<'_>) {
        match action {
            Action::RequestFloor(hold) | Action::RequestBroadcastFloor(hold) => self.press(hold, cx),
            Action::ReleaseFloor => self.release(cx),
            _ => self.step(Input::AskPosition, cx),
        }
    }

    pub(crate) fn expire(&mut self, timer: Timer, cx: &mut Context<'_>) {
        match timer {
            Hold => self.press_number().into_iter().for_each(|number| self.let_go(number, cx)),
            Retry => self.press.iter_mut().for_each(|press| press.asked = false),
            Speech => {}
            _ => self.step(Input::Expired(timer), cx),
        }
        self.settle(cx);
    }

    /// Returns whether it is another's. Our own SSRC from another address is our own packet, which some bridge
    /// has sent back.
    pub(crate) fn take_message(&mut self, message: &Message, cx: &mut Context<'_>) -> bool {
        if self.session.as_ref().is_none_or(|session| session.floor.ssrc() == message.ssrc) {
            return false;
        }
        cx.cause = Cause::Received(message.kind.name());
        self.step(message.into(), cx);
        self.settle(cx);
        true
    }

    /// Returns the packet if it is one to play. It is one of the station's spares.
    pub(crate) fn take_rtp(
        &mut self,
        payload: &[u8],
        cx: &mut Context<'_>,
    ) -> Result<Option<Sound>, DecodeError> {
        let Some(Session { route, floor, .. }) = &self.session else { return Ok(None) };
        let mut packet = cx.station.spares.packet();
        let outcome = packet.read(payload, route.encoding.format);
        if outcome.is_err() || packet.ssrc == floor.ssrc() || !route.encoding.carries(packet.payload_type) {
            cx.station.spares.keep_packet(packet);
            return outcome.map(|()| None);
        }
        cx.cause = Cause::Received("RTP");
        let play = self.run(Input::Rtp(packet.ssrc), cx);
        let user = self.session.as_ref().and_then(|session| session.floor.user_of(packet.ssrc)).cloned();
        self.settle(cx);
        if let Some(play) = play {
            return Ok(Some(Sound { packet, user, is_tail: play == Play::Tail }));
        }
        if let Some(session) = &mut self.session
            && session.call.kind == CallKind::Group
            && packet.has_speech()
            && cx.applies(Remedy::EarlySpeech)
        {
            session.early.keep(&packet, cx.now.monotonic, &mut cx.station.spares);
        }
        cx.station.spares.keep_packet(packet);
        Ok(None)
    }

    /// What the talker said just before we knew that they had the floor.
    pub(crate) fn take_early(&mut self, now: Duration) -> Vec<Sound> {
        let Some(Session { floor, early, .. }) = &mut self.session else { return Vec::new() };
        let Some((ssrc, user)) = floor.talker() else { return Vec::new() };
        let sound = |packet| Sound { packet, user: user.cloned(), is_tail: false };
        early.take(ssrc, now).into_iter().map(sound).collect()
    }

    /// The [steady talker](Self::steady_talker) was last heard at this time.
    pub(crate) fn catch_up(&mut self, ssrc: u32, heard: Duration) {
        self.session.iter_mut().for_each(|session| session.floor.catch_up(ssrc, heard));
    }

    /// `speech.send`. Returns how much speech is now waiting to be sent.
    pub(crate) fn offer(
        &mut self,
        press: Option<u64>,
        frames: &[Frame],
        cx: &mut Context<'_>,
    ) -> Result<Duration, Refusal> {
        if !self.is_held() || press.is_some_and(|number| Some(number) != self.press_number()) {
            return Err(not_held());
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

    pub(crate) fn route(&self) -> Option<&Route> {
        self.session.as_ref().map(|session| &session.route)
    }

    /// The SSRC of the other participant who has the floor.
    pub(crate) fn talker_ssrc(&self) -> Option<u32> {
        Some(self.session.as_ref()?.floor.talker()?.0)
    }

    /// The talker and their ID, if more of their RTP would only restart T203 and be played. A press rules that out,
    /// since what it calls for depends on the time.
    pub(crate) fn steady_talker(&self, now: Duration) -> Option<(u32, Option<&Octets>)> {
        self.session.as_ref().filter(|_| self.press.is_none())?.floor.steady_talker(now)
    }

    /// A floor message of this call has named the SSRC.
    pub(crate) fn knows(&self, ssrc: u32) -> bool {
        self.session.as_ref().is_some_and(|session| session.floor.user_of(ssrc).is_some())
    }

    /// This radio sends under the SSRC.
    pub(crate) fn is_own(&self, ssrc: u32) -> bool {
        self.session.as_ref().is_some_and(|session| session.floor.ssrc() == ssrc)
    }

    /// Of the press in progress.
    pub(crate) fn press_number(&self) -> Option<u64> {
        self.press.map(|press| press.number)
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
            press: self.press_number(),
            sent: (self.state() == HasPermission && self.press.is_some())
                .then(|| milliseconds(self.outgoing.sent())),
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
    fn run(&mut self, input: Input<'_>, cx: &mut Context<'_>) -> Option<Play> {
        let session = self.session.as_mut()?;
        let (notices, play) = session.step(input, cx);
        let news = session.news();
        for notice in notices {
            self.notice(notice, cx);
        }
        news.into_iter().for_each(|event| cx.emit(event));
        play
    }
}

pub(crate) fn not_held() -> Refusal {
    Refusal::wrong_state(
        "PTT is not held, so this speech would not be sent. Press it with floor.request.".to_owned(),
    )
}

/// The two highest values are no place in a queue.
fn known(position: u8) -> Option<u8> {
    (position < QueueEntry::NOT_QUEUED).then_some(position)
}
