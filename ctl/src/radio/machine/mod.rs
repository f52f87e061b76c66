//! Everything that the bridge decides. It does no I/O, and is given the time.
//!
//! An *over* is one transmission that the receiver hears, and a *burst* is one talker's speech in the group. Two
//! rules outrank the rest: nothing that was heard while the transmitter was keyed, or in the guard time after,
//! reaches the group; and the transmitter is keyed only while there is something to send, within a time limit.

mod backlog;
mod debounce;
mod emergency;
mod receiver;
#[cfg(test)]
mod tests;
mod transmitter;
mod uplink;

use std::time::{Duration, Instant};

use mcptt_protocol::api::{Action, CallState, CallType, RefusalReason};
use mcptt_protocol::wire::amr::Frame;

use self::emergency::Emergency;
use self::receiver::{Heard, Receiver};
use self::transmitter::Transmitter;
use self::uplink::Uplink;
use super::settings::Settings;
use crate::audio::{Samples, Sound};

/// An over that is heard this soon after the beeps may be their squelch tail. Beeping at it would never end.
const TAIL_OF_BEEPS: Duration = Duration::from_millis(300);
/// Any later, nobody would know what the beeps are about.
const BEEPS_WITHIN: Duration = Duration::from_secs(60);

#[derive(Debug)]
pub(super) enum Input {
    /// All that the receiver has delivered since last time.
    Sound(Vec<Samples>),
    /// When a line became active or inactive.
    Carrier(Instant, bool),
    Button(Instant, bool),
    /// How much the player has not read yet, or `None` while it cannot play.
    Player(Option<Duration>),
    /// `None` when the connection is lost, and with it the press and every answer.
    Daemon(Option<Group>),
    Speech(Packet),
    /// News of the press with this number.
    Floor(u64, News),
    Pressed(Answer<u64>),
    /// How much speech the daemon holds.
    Spoke(Answer<Duration>),
    Alerted(Answer<()>),
    Called(Answer<()>),
}

/// A refusal has its reason, and its words.
pub(super) type Answer<T> = Result<T, (RefusalReason, String)>;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct Group {
    /// The link is up.
    pub(super) reachable: bool,
    pub(super) state: CallState,
    /// Of its call, and basic if there is none.
    pub(super) call_type: CallType,
    /// This radio's alert is raised.
    pub(super) has_alert: bool,
}

#[derive(Debug)]
pub(super) struct Packet {
    pub(super) burst: u64,
    pub(super) talker: String,
    /// Of a raised call, a broadcast, or a user in emergency.
    pub(super) is_urgent: bool,
    pub(super) position: i32,
    pub(super) frames: Vec<Frame>,
    pub(super) end: bool,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum News {
    Granted,
    /// The press goes on without the floor.
    Waiting,
    /// It was denied or lost, and this much of its speech was never sent. Another press may do better.
    Failed(Duration),
    /// It reached the talk limit, or somebody let go of it.
    Over,
}

#[derive(Debug, PartialEq, Eq)]
pub(super) enum Output {
    Ask(Ask),
    Play(Sound),
    Note(String),
}

/// Of the daemon. All but `Release` are answered.
#[derive(Debug, PartialEq, Eq)]
pub(super) enum Ask {
    Press,
    Speak(u64, Vec<Samples>),
    Release,
    Alert,
    Call(Action),
}

/// What each part is handed.
struct Context<'a> {
    now: Instant,
    settings: &'a Settings,
    group: Option<Group>,
    outputs: &'a mut Vec<Output>,
}

impl Context<'_> {
    fn ask(&mut self, ask: Ask) {
        self.outputs.push(Output::Ask(ask));
    }

    fn note(&mut self, words: impl Into<String>) {
        self.outputs.push(Output::Note(words.into()));
    }

    fn is_reachable(&self) -> bool {
        self.group.is_some_and(|group| group.reachable)
    }
}

pub(super) struct Machine {
    settings: Settings,
    group: Option<Group>,
    receiver: Receiver,
    uplink: Uplink,
    transmitter: Transmitter,
    emergency: Emergency,
    /// When an over was last given up, until the beeps have said so.
    owes_beeps: Option<Instant>,
    /// The open over began in a raised call, or the button was pressed during it.
    may_be_mayday: bool,
    outputs: Vec<Output>,
}

impl Machine {
    pub(super) fn new(settings: Settings, now: Instant) -> Self {
        Self {
            receiver: Receiver::new(&settings, now),
            uplink: Uplink::default(),
            transmitter: Transmitter::default(),
            emergency: Emergency::new(&settings, now),
            settings,
            group: None,
            owes_beeps: None,
            may_be_mayday: false,
            outputs: Vec::new(),
        }
    }

    /// Takes all that has happened by `now`, and returns what to do once the key is as [`Self::is_keyed`] says.
    pub(super) fn step(&mut self, now: Instant, inputs: Vec<Input>) -> Vec<Output> {
        let was_busy = self.receiver.is_busy();
        inputs.into_iter().for_each(|input| self.take(now, input));
        let cx =
            &mut Context { now, settings: &self.settings, group: self.group, outputs: &mut self.outputs };
        // First, so that a press made with it is an emergency's.
        self.emergency.advance(cx);
        self.receiver.advance(self.transmitter.is_keyed(), cx);

        if !was_busy {
            self.may_be_mayday = self.group.is_some_and(|group| group.call_type > CallType::Basic);
        }
        self.may_be_mayday |= self.emergency.is_raising();
        let may_break_in = !self.may_be_mayday && !self.group.is_some_and(|group| group.has_alert);

        // Whoever is still talking would not hear them.
        if self.receiver.clear_from(&self.settings, now).is_some_and(|from| from <= now)
            && let Some(since) = self.owes_beeps.take()
            && now < since + BEEPS_WITHIN
        {
            self.transmitter.beep(now);
        }
        let was_keyed = self.transmitter.is_keyed();
        self.transmitter.advance(self.receiver.is_busy(), may_break_in, cx);
        if was_keyed || self.transmitter.is_keyed() {
            self.receiver.deafen(cx);
        }

        for heard in self.receiver.take_heard() {
            match heard {
                Heard::Sound(samples) => self.uplink.push(now, &samples),
                Heard::End => self.uplink.end(),
                Heard::Cut(began) => self.uplink.cut_short(began),
            }
        }
        let outcome = self.uplink.advance(cx);
        if outcome.must_stop {
            self.receiver.lock_out(cx);
        }
        let tail = self.transmitter.beeped().map(|at| at..=at + self.settings.guard + TAIL_OF_BEEPS);
        if self.settings.beeps
            && outcome.lost.is_some_and(|began| !tail.is_some_and(|tail| tail.contains(&began)))
        {
            self.owes_beeps = Some(now);
        }
        std::mem::take(&mut self.outputs)
    }

    fn take(&mut self, now: Instant, input: Input) {
        let cx =
            &mut Context { now, settings: &self.settings, group: self.group, outputs: &mut self.outputs };
        match input {
            Input::Sound(frames) => self.receiver.sound(&frames, self.transmitter.is_keyed(), cx),
            Input::Carrier(at, active) => self.receiver.carrier(at, active),
            Input::Button(at, active) => self.emergency.button(at, active, cx),
            Input::Player(unread) => self.transmitter.player(unread),
            Input::Daemon(Some(group)) => self.group = Some(group),
            Input::Daemon(None) => {
                self.group = None;
                self.uplink.disconnected();
                self.transmitter.disconnected(now);
                self.emergency.disconnected();
            }
            Input::Speech(packet) => self.transmitter.speech(packet, cx),
            Input::Floor(press, news) => self.uplink.news(press, news, cx),
            Input::Pressed(answer) => self.uplink.pressed(answer, cx),
            Input::Spoke(answer) => self.uplink.spoke(answer.ok(), now),
            Input::Alerted(answer) => self.emergency.alerted(answer, cx),
            Input::Called(answer) => self.emergency.called(answer, cx),
        }
    }

    pub(super) fn is_keyed(&self) -> bool {
        self.transmitter.is_keyed()
    }

    /// An over is being heard.
    pub(super) fn is_receiving(&self) -> bool {
        self.receiver.is_busy()
    }

    /// The carrier and the button, debounced.
    pub(super) fn lines(&self) -> (bool, bool) {
        (self.receiver.has_carrier(), self.emergency.is_pressed())
    }

    /// Some of what the receiver has heard is still on its way to the group.
    pub(super) fn is_sending(&self) -> bool {
        !self.uplink.is_idle()
    }

    /// The button was pressed, and the daemon has not taken the alert yet.
    pub(super) fn owes_alert(&self) -> bool {
        self.emergency.owes_alert()
    }

    /// After a step at `now`: when to step again, if nothing happens first.
    pub(super) fn deadline(&self, now: Instant) -> Option<Instant> {
        let beeps = self.owes_beeps.and(self.receiver.clear_from(&self.settings, now));
        let beeps = beeps.map(|from| from.max(now + Frame::DURATION));
        let times = (self.receiver.times(&self.settings).chain(self.uplink.times()))
            .chain(self.transmitter.times())
            .chain(self.emergency.times(&self.settings));
        // A time that has passed was dealt with in the step, or waits for an input.
        times.chain(beeps).filter(|&time| time > now).min()
    }
}

fn frames_in(time: Duration) -> usize {
    usize::try_from(time.as_millis().div_ceil(Frame::DURATION.as_millis())).unwrap_or(usize::MAX)
}

fn lasting(frames: usize) -> Duration {
    Frame::DURATION.saturating_mul(frames.try_into().unwrap_or(u32::MAX))
}
