//! Broadcast call control (TS 24.379 §10.3.2): one machine for each broadcast.

use std::net::IpAddr;
use std::time::Duration;

use crate::api::CallType::Basic;
use crate::api::{BroadcastCall, BroadcastEvent, BroadcastState, CallReason, EventKind, Media};
use crate::config::Answer;
use crate::floor::{self, CallKind};
use crate::policy::{Burst, Remedy};
use crate::station::Context;
use crate::timer::Timer::{self, Gone, Repeat, Tfb1, Tfb2, Tfb3};
use crate::voice::{CallMedia, Phase, Route, Voice};
use crate::wire::monp::{self, BroadcastEnd, Message, Octets};

use BroadcastState::{B1, B2, B3, B4};

/// A broadcast is gone after four TFB2 without a packet, and no sooner than this: the talker's TFB2 may be 10 s.
const LONGEST_SILENCE: Duration = Duration::from_secs(12);

/// However many radios probe.
const BETWEEN_ANSWERS: Duration = Duration::from_millis(100);

/// The user's inputs have been admitted, and messages are of this broadcast.
#[derive(Clone, Copy, Debug)]
pub(super) enum Input {
    Start,
    Accept,
    Reject,
    Release,
    Broadcast,
    End,
    /// A GROUP CALL PROBE, from a radio that may have heard the speech and not the BROADCAST.
    Probe,
    /// Another broadcast needs its place.
    Replaced,
    Expired(Timer),
    LinkUp,
}

#[derive(Debug)]
pub(super) struct Broadcast {
    pub(super) serial: u64,
    pub(super) state: BroadcastState,
    /// The stored values.
    pub(super) call: monp::Broadcast,
    pub(super) role: Role,
    pub(super) route: Option<Route>,
    pub(super) voice: Voice,
    /// The group's.
    index: usize,
    began: Duration,
    /// When its BROADCAST was last sent or heard.
    pub(super) announced: Duration,
    /// When it last carried speech, or else when this radio joined it.
    pub(super) spoke: Duration,
    repeats: Burst,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Role {
    /// With `for_one_press`, it ends when that does.
    Talker { for_one_press: bool },
    /// With the talker's address, until their SSRC is known.
    Listener { unmatched_host: Option<IpAddr> },
}

impl Broadcast {
    /// In B1.
    pub(super) fn new(index: usize, call: monp::Broadcast, role: Role, cx: &mut Context<'_>) -> Self {
        let (config, now) = (&cx.station.config, cx.now.monotonic);
        Self {
            route: Route::for_group(&call.sdp, &config.groups[index], config),
            serial: cx.station.next_serial(),
            state: B1,
            call,
            role,
            voice: Voice::default(),
            index,
            began: now,
            announced: now,
            spoke: now,
            repeats: Burst::default(),
        }
    }

    pub(super) fn is_own(&self) -> bool {
        matches!(self.role, Role::Talker { .. })
    }

    /// The one place where this machine changes state.
    pub(super) fn step(&mut self, input: Input, cx: &mut Context<'_>) {
        let (from, mark) = (self.state, cx.mark());
        // The last Floor Release goes ahead of the END.
        if from == B2 && matches!(input, Input::Release | Input::Expired(Tfb1)) {
            self.voice.follow(Phase::NoCall, cx);
        }
        self.state = self.next(input, cx);
        cx.report(mark, "broadcast", from, self.state);
        self.lead_voice(from == B1 && self.is_own(), cx);
    }

    fn next(&mut self, input: Input, cx: &mut Context<'_>) -> BroadcastState {
        let (timers, own) = (cx.station.config.timers.clone(), self.is_own());
        let (user, originator) = (cx.station.config.user.clone(), self.call.originator.clone());
        match (self.state, input) {
            // §10.3.2.4.1: there is no probe, and nobody answers.
            (B1, Input::Start) => {
                self.begin_announcing(cx);
                self.join(cx)
            }
            // §10.3.2.4.2
            (B1, Input::Broadcast) if cx.station.config.answer == Answer::Manual => {
                cx.start(Tfb3, timers.tfb3);
                self.watch(cx);
                self.tell(EventKind::BroadcastIncoming, Some(&originator), None, cx);
                B3
            }
            (B1, Input::Broadcast) => self.join(cx),
            (B1, Input::Expired(Repeat)) => {
                self.send_end(cx);
                B1
            }

            // This is what lets a late radio in.
            (B2, Input::Expired(Tfb2)) => {
                self.announce(cx);
                cx.start_periodic(Tfb2, timers.tfb2);
                B2
            }
            (B2, Input::Expired(Repeat)) => {
                self.announce(cx);
                cx.continue_burst(Repeat, &mut self.repeats);
                B2
            }
            (B2, Input::LinkUp) if own && cx.applies(Remedy::RepeatStart) => {
                self.begin_announcing(cx);
                B2
            }
            (B2, Input::Probe) if own && cx.applies(Remedy::LateEntry) => {
                if cx.now.monotonic.saturating_sub(self.announced) >= BETWEEN_ANSWERS {
                    self.announce(cx);
                }
                B2
            }
            (B2, Input::Release) if own => self.end(Some(&user), CallReason::Released, cx),
            // Those who joined late would wait for the rest of their own TFB1.
            (B2, Input::Expired(Tfb1)) if own && cx.applies(Remedy::RepeatEnd) => {
                self.end(None, CallReason::MaxDuration, cx)
            }
            // TFB1 runs on.
            (B2, Input::Release) => {
                cx.stop(Gone);
                self.tell(EventKind::BroadcastEnded, Some(&user), Some(CallReason::Released), cx);
                B4
            }
            // TFB1 is not restarted.
            (state @ (B2 | B3), Input::Broadcast) => {
                self.announced = cx.now.monotonic;
                self.watch(cx);
                state
            }
            (B2, Input::Expired(Tfb1)) => self.forget(None, CallReason::MaxDuration, cx),

            (B3, Input::Accept) => {
                cx.stop(Tfb3);
                self.join(cx)
            }
            (B3, Input::Reject | Input::Release) => self.ignore(Some(&user), CallReason::Rejected, cx),
            (B3, Input::Expired(Tfb3)) => self.ignore(None, CallReason::Unanswered, cx),

            (B2 | B3, Input::End) => self.forget(Some(&originator), CallReason::Released, cx),
            (B2 | B3, Input::Replaced) => self.forget(None, CallReason::Replaced, cx),
            (B2 | B3, Input::Expired(Gone)) => self.forget(None, CallReason::Lost, cx),

            (B4, Input::Broadcast) => {
                self.announced = cx.now.monotonic;
                cx.start(Tfb1, timers.tfb1);
                B4
            }
            (B4, Input::End | Input::Replaced | Input::Expired(Tfb1)) => {
                cx.stop(Tfb1);
                B1
            }

            (state, _) => state,
        }
    }

    /// The standard's steps that set up and release media and floor control.
    pub(super) fn lead_voice(&mut self, originated: bool, cx: &mut Context<'_>) {
        let call = floor::Call {
            kind: CallKind::Broadcast,
            call_type: Basic,
            raiser: None,
            raised_here: false,
            priority: cx.station.config.groups[self.index].priority,
            queue: 0,
            other: (!self.is_own()).then(|| self.call.originator.clone()),
        };
        let identity = (self.call.call_id, self.call.originator.clone());
        let media = CallMedia { identity, route: self.route, originated, call };
        self.voice.follow(if self.state == B2 { Phase::InCall(media) } else { Phase::NoCall }, cx);
    }

    /// A packet shows that the talker is still there.
    pub(super) fn watch(&self, cx: &mut Context<'_>) {
        if !self.is_own() && cx.applies(Remedy::DeadBroadcast) {
            cx.start(Gone, cx.station.config.timers.tfb2.saturating_mul(4).max(LONGEST_SILENCE));
        }
    }

    pub(super) fn snapshot(&self, now: Duration) -> BroadcastCall {
        BroadcastCall {
            id: self.call.call_id,
            originator: self.call.originator.to_text(),
            state: self.state,
            age: now.saturating_sub(self.began).as_secs(),
            media: Media::of(&self.call.sdp),
        }
    }
}

/// Steps that transitions share.
impl Broadcast {
    fn join(&mut self, cx: &mut Context<'_>) -> BroadcastState {
        self.spoke = cx.now.monotonic;
        cx.start(Tfb1, cx.station.config.timers.tfb1);
        self.watch(cx);
        self.tell(EventKind::BroadcastEstablished, Some(&self.call.originator), None, cx);
        B2
    }

    fn ignore(&self, user: Option<&Octets>, reason: CallReason, cx: &mut Context<'_>) -> BroadcastState {
        self.forget(user, reason, cx);
        cx.start(Tfb1, cx.station.config.timers.tfb1);
        B4
    }

    fn end(&mut self, user: Option<&Octets>, reason: CallReason, cx: &mut Context<'_>) -> BroadcastState {
        self.forget(user, reason, cx);
        self.repeats = Burst::default();
        self.send_end(cx);
        B1
    }

    fn forget(&self, user: Option<&Octets>, reason: CallReason, cx: &mut Context<'_>) -> BroadcastState {
        [Tfb1, Tfb2, Tfb3, Gone, Repeat].into_iter().for_each(|timer| cx.stop(timer));
        self.tell(EventKind::BroadcastEnded, user, Some(reason), cx);
        B1
    }

    fn begin_announcing(&mut self, cx: &mut Context<'_>) {
        let tfb2 = cx.station.config.timers.tfb2;
        self.announce(cx);
        cx.start_periodic(Tfb2, tfb2);
        if cx.applies(Remedy::RepeatStart) && tfb2 >= Burst::SPAN {
            self.repeats = Burst::default();
            cx.continue_burst(Repeat, &mut self.repeats);
        }
    }

    fn announce(&mut self, cx: &mut Context<'_>) {
        self.announced = cx.now.monotonic;
        self.send(&Message::GroupCallBroadcast(self.call.clone()), cx);
    }

    fn send_end(&mut self, cx: &mut Context<'_>) {
        let monp::Broadcast { call_id, originator, group, .. } = self.call.clone();
        self.send(&Message::GroupCallBroadcastEnd(BroadcastEnd { call_id, group, originator }), cx);
        if cx.applies(Remedy::RepeatEnd) {
            cx.continue_burst(Repeat, &mut self.repeats);
        }
    }

    fn send(&self, message: &Message, cx: &mut Context<'_>) {
        cx.send(cx.station.config.groups[self.index].address, Basic, message);
    }

    fn tell(
        &self,
        kind: fn(BroadcastEvent) -> EventKind,
        user: Option<&Octets>,
        reason: Option<CallReason>,
        cx: &mut Context<'_>,
    ) {
        cx.emit(kind(BroadcastEvent {
            originator: self.call.originator.to_text(),
            user: user.map(Octets::to_text),
            reason,
        }));
    }
}
