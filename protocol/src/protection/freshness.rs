//! Tells a live envelope from a recorded one, with no common clock and nothing stored.
//!
//! A counter stops an envelope that has been heard before. It does not stop one that this radio missed, or that is
//! from before its start, and yesterday's ALERT CANCEL is the same as today's. So each envelope bears its sender's
//! monotonic time, and echoes the last one that its sender heard. If the echo is of ours, or of a sender whose clock
//! we have placed, the envelope was made after a moment that we know. That places its sender's clock too, and gives
//! the age of all that they send. A sender who cannot be placed is asked for an echo, and their messages wait.

use std::collections::VecDeque;
use std::time::Duration;

use super::Refused;
use super::envelope::{Echo, Stamp};
use super::window::{Recent, Window};
use crate::keys::KeyId;
use crate::time::milliseconds;

/// A message that may be older than this is not used. All times here are in milliseconds.
const MAX_AGE: i128 = 5000;
/// Another radio's clock is taken to run fast by one part in this many, which is 244 ppm.
const DRIFT: i128 = 4096;
/// Between the first two questions to one sender. It then doubles, this many times, so that recordings leave room for
/// the living.
const PAUSE: u64 = 20;
const DOUBLINGS: u32 = 5;
/// Questions to all senders keep the first pace too, after this many. Otherwise N radios that start together send N².
const QUESTIONS: u64 = 3;
/// A sender is reported after this many questions, if this long has passed since the first.
const PATIENCE: (u32, u64) = (3, 1000);
const WAITING: usize = 256;
const WAITING_OF_ONE: usize = 8;

/// Of one group or peer. `M` is a message with whatever is needed to deliver it.
#[derive(Debug)]
pub(super) struct Freshness<M> {
    session: u64,
    sent: u64,
    /// The envelope to echo, and when it came.
    last: Option<(Echo, u64)>,
    /// When the questions so far would have been asked, at their pace.
    questions_until: u64,
    senders: Recent<u64, Sender>,
    waiting: VecDeque<(Stamp, M)>,
}

#[derive(Debug)]
struct Sender {
    /// That of their last envelope.
    key: KeyId,
    window: Window,
    clock: Option<Clock>,
    asked: Option<Asked>,
}

/// When theirs showed this, ours showed at least that.
#[derive(Clone, Copy, Debug)]
struct Clock {
    theirs: u64,
    ours: i128,
}

impl Clock {
    /// The earliest that this time of theirs can have been on our clock.
    fn earliest(self, time: u64) -> i128 {
        self.ours + at_least(i128::from(time) - i128::from(self.theirs))
    }
}

fn at_least(span: i128) -> i128 {
    span - span.abs() / DRIFT
}

#[derive(Clone, Copy, Debug)]
struct Asked {
    first: u64,
    next: u64,
    times: u32,
}

/// What follows from one envelope.
pub(crate) struct Verdict<M> {
    pub(crate) is_fresh: bool,
    /// Its sender has not been heard to say anything later.
    pub(crate) is_latest: bool,
    pub(crate) deliver: Vec<M>,
    /// Its sender has been asked again and again.
    pub(crate) is_unanswered: bool,
}

impl<M> Freshness<M> {
    pub(super) fn new(random: &mut fastrand::Rng) -> Self {
        Self {
            session: random.u64(1..),
            sent: 0,
            last: None,
            questions_until: 0,
            senders: Recent::default(),
            waiting: VecDeque::new(),
        }
    }

    /// For our next envelope.
    pub(super) fn stamp(&mut self, now: Duration) -> Stamp {
        let time = milliseconds(now);
        let echo = self.last.map(|(echo, heard)| Echo { delay: time.saturating_sub(heard), ..echo });
        self.sent += 1;
        Stamp { session: self.session, counter: self.sent, time, echo, asks: false }
    }

    /// Takes an envelope whose tag is right. With the verdict comes the stamp of any empty envelope to send back.
    pub(super) fn take(
        &mut self,
        stamp: Stamp,
        key: KeyId,
        message: Option<M>,
        at: Duration,
    ) -> Result<(Verdict<M>, Option<Stamp>), Refused> {
        if stamp.session == self.session {
            return Err(Refused::Replayed);
        }
        let (now, made) = (milliseconds(at), self.made(&stamp));
        let sender = self.senders.touch(stamp.session, || Sender {
            key,
            window: Window::default(),
            clock: None,
            asked: None,
        });
        if !sender.window.admit(stamp.counter) {
            return Err(Refused::Replayed);
        }
        sender.key = key;
        sender.clock = made.map(|made| Clock { theirs: stamp.time, ours: made.min(now.into()) });
        let echo = Echo { session: stamp.session, time: stamp.time, delay: 0 };

        let mut verdict = Verdict {
            is_fresh: is_fresh(made, now),
            is_latest: sender.window.highest() == Some(stamp.counter),
            is_unanswered: false,
            deliver: Vec::new(),
        };
        let mut asks = false;
        if verdict.is_fresh {
            (sender.asked, self.last) = (None, Some((echo, now)));
            verdict.deliver = self.release(stamp.session, now);
            verdict.deliver.extend(message);
        } else if let Some(message) = message {
            // Everybody is about to ask this sender, so an echo of them will prove us to everybody.
            if sender.asked.is_none() {
                self.last = Some((echo, now));
            }
            asks = self.questions_until + PAUSE <= now + QUESTIONS * PAUSE && sender.ask(now);
            if asks {
                self.questions_until = self.questions_until.max(now) + PAUSE;
            }
            verdict.is_unanswered = sender.is_unanswered(now);
            self.hold(stamp, message);
        }
        let is_asked = stamp.asks && stamp.echo.is_some_and(|echo| echo.session == self.session);
        Ok((verdict, (asks || is_asked).then(|| Stamp { echo: Some(echo), asks, ..self.stamp(at) })))
    }

    /// Whoever had a key that is gone could have run a sender's counter ahead, or misplaced any clock.
    pub(super) fn keep_only(&mut self, is_kept: impl Fn(KeyId) -> bool) {
        self.senders.retain(|sender| {
            sender.clock = None;
            is_kept(sender.key)
        });
        self.waiting.clear();
    }

    /// The oldest makes way: of this sender's, if they have had their share.
    fn hold(&mut self, stamp: Stamp, message: M) {
        let mut theirs = (0..self.waiting.len()).filter(|&at| self.waiting[at].0.session == stamp.session);
        let (oldest, is_greedy) = (theirs.next(), theirs.count() + 1 >= WAITING_OF_ONE);
        if let Some(at) = oldest.filter(|_| is_greedy).or((self.waiting.len() == WAITING).then_some(0)) {
            self.waiting.remove(at);
        }
        self.waiting.push_back((stamp, message));
    }

    /// The earliest, on our clock, that this envelope can have been made.
    fn made(&self, stamp: &Stamp) -> Option<i128> {
        let by_echo = stamp
            .echo
            .and_then(|echo| Some(self.earliest(echo.session, echo.time)? + at_least(echo.delay.into())));
        by_echo.max(self.earliest(stamp.session, stamp.time))
    }

    fn earliest(&self, session: u64, time: u64) -> Option<i128> {
        if session == self.session {
            return Some(time.into());
        }
        Some(self.senders.get(session)?.clock?.earliest(time))
    }

    /// The waiting messages that are fresh, now that this sender's clock is placed. The rest of theirs are recordings.
    fn release(&mut self, placed: u64, now: u64) -> Vec<M> {
        let mut fresh = Vec::new();
        for (stamp, message) in std::mem::take(&mut self.waiting) {
            if is_fresh(self.made(&stamp), now) {
                fresh.push(message);
            } else if stamp.session != placed {
                self.waiting.push_back((stamp, message));
            }
        }
        fresh
    }
}

fn is_fresh(made: Option<i128>, now: u64) -> bool {
    made.is_some_and(|made| made + MAX_AGE >= now.into())
}

impl Sender {
    /// Returns whether to ask now.
    fn ask(&mut self, now: u64) -> bool {
        let asked = self.asked.get_or_insert(Asked { first: now, next: now, times: 0 });
        let is_due = now >= asked.next;
        if is_due {
            (asked.next, asked.times) =
                (now + (PAUSE << asked.times.min(DOUBLINGS)), asked.times.saturating_add(1));
        }
        is_due
    }

    fn is_unanswered(&self, now: u64) -> bool {
        self.asked.is_some_and(|asked| asked.times > PATIENCE.0 && now >= asked.first + PATIENCE.1)
    }
}
