//! Finds the overs in the receiver's sound, by carrier, by voice or by both.

use std::collections::VecDeque;
use std::time::{Duration, Instant};

use super::backlog::Backlog;
use super::debounce::Debounced;
use super::{Context, frames_in, lasting};
use crate::audio::{Samples, clips, level};
use crate::radio::settings::Settings;

/// An over ends when no sound at all has come for this long.
const DRIED_UP: Duration = Duration::from_secs(1);
/// A carrier that drops after this long with no sound had something to say.
const A_WORD: Duration = Duration::from_millis(300);
/// After the guard time, somebody who is on the air has been noticed within this time and the attack.
const NOTICED: Duration = Duration::from_millis(200);

#[expect(clippy::large_enum_variant, reason = "nearly all are sound")]
pub(super) enum Heard {
    /// It begins an over, unless one is open.
    Sound(Samples),
    End,
    /// Some of an over is lost: of the open one or, failing that, of one that began at this time.
    Cut(Instant),
}

enum State {
    Idle,
    Open {
        frames: usize,
        loudest: f32,
        clipped: bool,
    },
    /// What goes on and on is ignored until it stops. It may be a stuck carrier, or noise.
    LockedOut,
}

pub(super) struct Receiver {
    state: State,
    carrier: Debounced,
    pre_roll: VecDeque<Samples>,
    /// How many frames in a row have been over the threshold, or under it.
    loud: usize,
    quiet: usize,
    last_sound: Instant,
    backlog: Backlog,
    /// Since when the carrier has been up with no sound coming, and whether this carrier's over is lost by that.
    soundless: Option<Instant>,
    is_starved: bool,
    /// The end of the guard time.
    deaf_until: Option<Instant>,
    heard: Vec<Heard>,
}

impl Receiver {
    pub(super) fn new(settings: &Settings, now: Instant) -> Self {
        Self {
            state: State::Idle,
            carrier: Debounced::new(settings.carrier.as_ref(), now),
            pre_roll: VecDeque::new(),
            loud: 0,
            quiet: 0,
            last_sound: now,
            backlog: Backlog::new(now),
            soundless: None,
            is_starved: false,
            deaf_until: None,
            heard: Vec::new(),
        }
    }

    pub(super) fn carrier(&mut self, at: Instant, active: bool) {
        self.carrier.change(at, active);
    }

    pub(super) fn sound(&mut self, frames: &[Samples], is_keyed: bool, cx: &mut Context<'_>) {
        self.carrier.settle(cx.now);
        (self.last_sound, self.soundless) = (cx.now, None);
        self.backlog.push(frames, if is_keyed { Some(cx.now) } else { self.deaf_until }, cx.now);
        self.catch_up(cx);
    }

    fn catch_up(&mut self, cx: &mut Context<'_>) {
        for samples in self.backlog.take(self.deaf_until, cx.now) {
            self.frame(&samples, cx);
        }
    }

    fn frame(&mut self, samples: &Samples, cx: &mut Context<'_>) {
        let (settings, level) = (cx.settings, level(samples));
        (self.loud, self.quiet) = if settings.threshold().is_none_or(|threshold| level >= threshold) {
            (self.loud.saturating_add(1), 0)
        } else {
            (0, self.quiet.saturating_add(1))
        };
        let attack = settings.threshold().map_or(1, |_| frames_in(settings.attack).max(1));
        match &mut self.state {
            State::Idle => {
                if self.pre_roll.len() >= frames_in(settings.pre_roll) + attack {
                    self.pre_roll.pop_front();
                }
                self.pre_roll.push_back(*samples);
                if self.loud >= attack && (self.carrier.is_active || settings.carrier.is_none()) {
                    self.state = State::Open { frames: self.pre_roll.len(), loudest: level, clipped: false };
                    self.heard.extend(self.pre_roll.drain(..).map(Heard::Sound));
                }
            }
            State::Open { frames, loudest, clipped } => {
                (*frames, *loudest) = (*frames + 1, loudest.max(level));
                *clipped |= clips(samples);
                self.heard.push(Heard::Sound(*samples));
                if lasting(*frames) >= settings.time_limit {
                    self.cut(cx.now, "the rest of an over, because it has reached the time limit", cx);
                    self.lock_out(cx);
                }
            }
            State::LockedOut => {}
        }
        if settings.carrier.is_none() && self.quiet >= frames_in(settings.hang()) {
            self.stop(cx);
        }
    }

    pub(super) fn advance(&mut self, is_keyed: bool, cx: &mut Context<'_>) {
        self.carrier.settle(cx.now);
        // A radio that transmits shows no carrier, which says nothing of whether it is stuck.
        if is_keyed || self.deaf_until.is_some_and(|until| cx.now < until) {
            return;
        }
        self.catch_up(cx);
        self.watch_recorder(cx);
        let is_dry = self.last_sound + DRIED_UP <= cx.now;
        if is_dry {
            self.forget();
        }
        let has_stopped = match cx.settings.carrier {
            Some(_) if !self.carrier.is_active => self.carrier.since + cx.settings.hang() <= cx.now,
            Some(_) => is_dry && self.is_busy(),
            None => is_dry,
        };
        if has_stopped {
            self.stop(cx);
        }
    }

    /// A carrier shows an over even when the recorder is dead.
    fn watch_recorder(&mut self, cx: &mut Context<'_>) {
        let lost = match self.carrier.is_active {
            true => Some(*self.soundless.get_or_insert(cx.now)).filter(|&since| since + DRIED_UP <= cx.now),
            false => self.soundless.take().filter(|&since| since + A_WORD <= cx.now),
        };
        if let Some(since) = lost.filter(|_| !self.is_starved && !matches!(self.state, State::LockedOut)) {
            self.is_starved = true;
            self.cut(since, "an over, or part of it, because the input delivers no sound", cx);
        }
        self.is_starved &= self.carrier.is_active;
    }

    fn cut(&mut self, began: Instant, what: &str, cx: &mut Context<'_>) {
        self.heard.push(Heard::Cut(began));
        cx.note(format!("NOT SENT: {what}"));
    }

    /// The transmitter is keyed, or was until now.
    pub(super) fn deafen(&mut self, cx: &mut Context<'_>) {
        if self.is_busy() {
            // An over whose carrier has dropped has only its hang time to lose.
            if self.carrier.is_active || cx.settings.carrier.is_none() {
                self.cut(cx.now, "what is said on the air while urgent speech is transmitted", cx);
            }
            self.stop(cx);
        }
        self.backlog.clear();
        self.soundless = None;
        self.forget();
        self.deaf_until = Some(cx.now + cx.settings.guard);
    }

    pub(super) fn lock_out(&mut self, cx: &mut Context<'_>) {
        if self.is_busy() {
            self.stop(cx);
            self.state = State::LockedOut;
            cx.note(match cx.settings.carrier {
                Some(_) => "the receiver is ignored until its carrier drops. If it does not, check the squelch.",
                None => "the receiver is ignored until it is quiet. If it stays loud, check the squelch and threshold.",
            });
        }
    }

    fn stop(&mut self, cx: &mut Context<'_>) {
        match std::mem::replace(&mut self.state, State::Idle) {
            State::Idle => {}
            State::Open { frames, loudest, clipped } => {
                self.heard.push(Heard::End);
                let (seconds, clipped) =
                    (lasting(frames).as_secs_f32(), if clipped { ", CLIPPED" } else { "" });
                cx.note(format!("received {seconds:.1} s, at up to {loudest:.0} dBFS{clipped}"));
            }
            State::LockedOut => cx.note("the receiver is heeded again"),
        }
    }

    fn forget(&mut self) {
        self.pre_roll.clear();
        (self.loud, self.quiet) = (0, 0);
    }

    pub(super) fn take_heard(&mut self) -> Vec<Heard> {
        std::mem::take(&mut self.heard)
    }

    pub(super) fn has_carrier(&self) -> bool {
        self.carrier.is_active
    }

    /// Somebody is on the air.
    pub(super) fn is_busy(&self) -> bool {
        matches!(self.state, State::Open { .. })
    }

    /// From when the channel is known to be clear. `None` while somebody is on the air, heard or not.
    pub(super) fn clear_from(&self, settings: &Settings, now: Instant) -> Option<Instant> {
        let from = self.deaf_until.map_or(now, |until| until + NOTICED + settings.attack);
        (self.is_idle() && !self.is_starved).then_some(from)
    }

    fn is_idle(&self) -> bool {
        matches!(self.state, State::Idle)
    }

    pub(super) fn times(&self, settings: &Settings) -> impl Iterator<Item = Instant> {
        let dried_up = (!self.is_idle() || !self.pre_roll.is_empty()).then_some(self.last_sound + DRIED_UP);
        let ends = [Some(self.carrier.since + settings.hang()), self.deaf_until];
        let ends =
            if self.is_idle() && !self.carrier.is_active && !self.is_starved { [None; 2] } else { ends };
        let starves = self.soundless.map(|since| since + DRIED_UP);
        ends.into_iter()
            .chain([dried_up, starves, self.carrier.deadline(), self.backlog.deadline()])
            .flatten()
    }
}
