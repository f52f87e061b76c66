//! Carries each over to the group in a press of its own. Whoever is on the air cannot hear that the floor is busy,
//! so their speech is kept here until it has been sent.

use std::collections::VecDeque;
use std::time::{Duration, Instant};

use mcptt_protocol::api::RefusalReason;
use mcptt_protocol::wire::amr::Frame;

use super::{Answer, Ask, Context, News, frames_in, lasting};
use crate::audio::Samples;

/// The daemon sets the pace, and is kept this far ahead. Its `max_hold` is never less.
const CUSHION: Duration = Duration::from_millis(200);
/// How long speech waits for the floor: another's whole talk limit.
const PATIENCE: Duration = Duration::from_secs(30);
/// How long it waits for the daemon or the link: a restart.
const OUTAGE: Duration = Duration::from_secs(5);
/// The pause after a setback doubles from the first of these to the second.
const PAUSES: [Duration; 2] = [Duration::from_millis(500), Duration::from_secs(4)];
/// A press that is let go ends once the cushion has been played. This is in case that is never told.
const RELEASE: Duration = Duration::from_secs(2);
/// Only an input that is faster than real time gets this far ahead.
const CAPACITY: Duration = Duration::from_secs(90);

struct Over {
    began: Instant,
    /// With the time that each came. A frame stays until the daemon has taken it.
    waiting: VecDeque<(Instant, Samples)>,
    /// The last that it took, which it may never send.
    taken: VecDeque<(Instant, Samples)>,
    is_open: bool,
}

#[derive(Clone, Copy, Default, PartialEq, Eq)]
enum Press {
    #[default]
    None,
    /// Not before this time.
    Paused(Instant),
    Asked,
    Waiting(u64),
    Granted(u64),
    Released(u64, Instant),
}

/// What the rest of the bridge must know.
#[derive(Default)]
pub(super) struct Outcome {
    /// The group did not get all of the over that began at this time.
    pub(super) lost: Option<Instant>,
    /// The over that is open may not go on.
    pub(super) must_stop: bool,
}

#[derive(Default)]
pub(super) struct Uplink {
    /// The press is the first one's.
    overs: VecDeque<Over>,
    press: Press,
    pause: Duration,
    /// Frames that have been offered, and not answered yet.
    offered: Option<usize>,
    /// When the daemon will have sent what it holds.
    drained: Option<Instant>,
    unreachable: Option<Instant>,
    outcome: Outcome,
}

/// From the receiver.
impl Uplink {
    pub(super) fn push(&mut self, now: Instant, samples: &Samples) {
        if self.outcome.must_stop {
            // It was heard before the receiver could be told.
        } else if lasting(self.overs.iter().map(|over| over.waiting.len()).sum()) >= CAPACITY {
            self.outcome.lost = Some(now);
        } else if let Some(over) = self.overs.back_mut().filter(|over| over.is_open) {
            over.waiting.push_back((now, *samples));
        } else {
            let waiting = VecDeque::from([(now, *samples)]);
            self.overs.push_back(Over { began: now, waiting, taken: VecDeque::new(), is_open: true });
        }
    }

    pub(super) fn end(&mut self) {
        self.overs.iter_mut().for_each(|over| over.is_open = false);
    }

    pub(super) fn cut_short(&mut self, began: Instant) {
        self.outcome.lost =
            Some(self.overs.back().filter(|over| over.is_open).map_or(began, |over| over.began));
    }
}

/// From the daemon.
impl Uplink {
    pub(super) fn pressed(&mut self, answer: Answer<u64>, cx: &mut Context<'_>) {
        match answer {
            Ok(number) => {
                (self.press, self.drained, self.offered) = (Press::Waiting(number), None, Some(0));
                // Even no speech claims the press, and keeps `rtp_in` out of it.
                cx.ask(Ask::Speak(number, Vec::new()));
            }
            Err((reason, words)) => {
                if self.pause.is_zero() && reason != RefusalReason::LinkDown {
                    cx.note(format!("cannot ask for the floor yet. {words}"));
                }
                self.back_off(cx.now);
            }
        }
    }

    /// `held` is `None` if the speech was refused.
    pub(super) fn spoke(&mut self, held: Option<Duration>, now: Instant) {
        let (Some(count), Some(over)) = (self.offered.take(), self.overs.front_mut()) else { return };
        self.drained = Some(now + held.unwrap_or(CUSHION));
        if held.is_some() {
            over.taken.extend(over.waiting.drain(..count));
            over.taken.drain(..over.taken.len().saturating_sub(frames_in(2 * CUSHION)));
        }
    }

    pub(super) fn news(&mut self, press: u64, news: News, cx: &mut Context<'_>) {
        match (self.press, news) {
            (Press::Waiting(ours) | Press::Granted(ours) | Press::Released(ours, _), _) if ours != press => {}
            (Press::Waiting(_), News::Granted) => self.press = Press::Granted(press),
            (Press::Granted(_), News::Waiting) => self.press = Press::Waiting(press),
            (Press::Waiting(_) | Press::Granted(_), News::Failed(unsent)) => {
                self.take_back(unsent);
                self.back_off(cx.now);
            }
            (Press::Waiting(_) | Press::Granted(_), News::Over) => {
                self.outcome.must_stop = self.overs.front().is_some_and(|over| over.is_open);
                self.give_up("the rest of an over is dropped", cx);
                self.press = Press::None;
            }
            (Press::Released(..), News::Failed(_) | News::Over) => self.press = Press::None,
            _ => {}
        }
    }

    pub(super) fn disconnected(&mut self) {
        // What the daemon held may have gone with it. Better twice than never.
        self.take_back(if matches!(self.press, Press::Granted(_)) { CUSHION } else { Duration::ZERO });
        self.press = Press::None;
    }

    fn take_back(&mut self, unsent: Duration) {
        self.offered = None;
        if let Some(over) = self.overs.front_mut() {
            over.taken
                .drain(..)
                .rev()
                .take(frames_in(unsent))
                .for_each(|frame| over.waiting.push_front(frame));
        }
    }

    fn back_off(&mut self, now: Instant) {
        self.pause = (2 * self.pause).clamp(PAUSES[0], PAUSES[1]);
        self.press = Press::Paused(now + self.pause);
    }
}

/// What follows.
impl Uplink {
    pub(super) fn advance(&mut self, cx: &mut Context<'_>) -> Outcome {
        self.unreachable = (!cx.is_reachable()).then(|| self.unreachable.unwrap_or(cx.now));
        if matches!(self.press, Press::Paused(until) | Press::Released(_, until) if until <= cx.now) {
            self.press = Press::None;
        }
        // An answer is on its way, and it is about the first over.
        while self.press != Press::Asked
            && let Some(over) = self.overs.front()
        {
            if over.waiting.is_empty() && !over.is_open {
                self.next_over();
            } else if self.expiry().is_some_and(|expiry| expiry <= cx.now) {
                let why = if cx.is_reachable() {
                    "it did not get the floor"
                } else {
                    "the group cannot be reached"
                };
                self.give_up(&format!("an over is dropped, because {why}"), cx);
            } else {
                break;
            }
            if let Press::Waiting(number) | Press::Granted(number) = self.press {
                self.press = Press::Released(number, cx.now + RELEASE);
                cx.ask(Ask::Release);
            }
        }
        match (self.press, self.overs.front()) {
            (Press::None, Some(_)) if cx.is_reachable() => {
                self.press = Press::Asked;
                cx.ask(Ask::Press);
            }
            (Press::Granted(number), Some(over)) if self.offered.is_none() => {
                let held = self.drained.map_or(Duration::ZERO, |at| at.saturating_duration_since(cx.now));
                let room = frames_in(CUSHION).saturating_sub(frames_in(held));
                let frames: Vec<Samples> =
                    over.waiting.iter().take(room).map(|&(_, samples)| samples).collect();
                if !frames.is_empty() {
                    self.offered = Some(frames.len());
                    cx.ask(Ask::Speak(number, frames));
                }
            }
            _ => {}
        }
        std::mem::take(&mut self.outcome)
    }

    /// When the first over is too old to be worth sending.
    fn expiry(&self) -> Option<Instant> {
        let &(oldest, _) = self.overs.front()?.waiting.front()?;
        let outage = self.unreachable.map(|since| since.max(oldest) + OUTAGE);
        let stale = (!matches!(self.press, Press::Granted(_))).then_some(oldest + PATIENCE);
        outage.into_iter().chain(stale).min()
    }

    fn give_up(&mut self, words: &str, cx: &mut Context<'_>) {
        self.outcome.lost = self.overs.front().map(|over| over.began);
        cx.note(format!("NOT SENT: {words}"));
        self.next_over();
    }

    fn next_over(&mut self) {
        self.overs.pop_front();
        (self.offered, self.pause) = (None, Duration::ZERO);
    }

    pub(super) fn is_idle(&self) -> bool {
        self.overs.is_empty() && !matches!(self.press, Press::Released(..))
    }

    pub(super) fn times(&self) -> impl Iterator<Item = Instant> {
        let press = match self.press {
            Press::Paused(until) | Press::Released(_, until) => Some(until),
            // When there is room for one more frame.
            Press::Granted(_) => self.drained.and_then(|at| at.checked_sub(CUSHION - Frame::DURATION)),
            _ => None,
        };
        press.into_iter().chain(self.expiry())
    }
}
