//! Puts the group's bursts on the air, and keys the transmitter for them.
//!
//! The player is given sound only while the transmitter is keyed. It runs dry between transmissions and starts
//! afresh with each, so its clock has no time to drift from ours.

use std::collections::VecDeque;
use std::time::{Duration, Instant};

use mcptt_protocol::wire::amr::Frame;

use super::{Context, Output, Packet, lasting};
use crate::audio::{JitterBuffer, Sound, Step};

/// A burst with no packet for this long is over, whether or not the daemon says so.
pub(super) const SILENT: Duration = Duration::from_millis(1500);
/// How much longer than the tail it waits for the player to read the last speech.
pub(super) const SLOW_PLAYER: Duration = Duration::from_secs(1);
/// After the time limit. It resets the radio's own timer, and lets somebody on the air get a word in.
const REST: Duration = Duration::from_secs(2);
/// How long a burst that has ended waits for a player that cannot play.
const NO_PLAYER: Duration = Duration::from_secs(10);
/// Held up for longer than this, it goes on from where it was, and does not flood the player.
const CATCH_UP: Duration = Duration::from_millis(100);
/// The most speech that waits.
const CAPACITY: Duration = Duration::from_secs(90);

struct Burst {
    /// `None` for the beeps.
    number: Option<u64>,
    talker: String,
    is_urgent: bool,
    /// While more may come.
    buffer: Option<JitterBuffer>,
    ready: VecDeque<Sound>,
    last_packet: Instant,
    /// When it first had the transmitter.
    aired: Option<Instant>,
    /// Its speech was the last to be played.
    is_playing: bool,
    /// Frames that were made up because nothing was ready.
    concealed: u32,
}

struct Keyed {
    since: Instant,
    /// When the next 20 ms is to be played.
    due: Instant,
    /// How much has been played since there was last something to send.
    tail: Duration,
}

#[derive(Default)]
pub(super) struct Transmitter {
    bursts: VecDeque<Burst>,
    /// Packets of this burst and earlier ones begin nothing.
    finished: u64,
    keyed: Option<Keyed>,
    rests_until: Option<Instant>,
    /// What the player has not read, if it can play.
    unread: Option<Duration>,
    /// The beeps were the last thing sent, and when the transmitter was last keyed.
    sent_beeps: bool,
    last_keyed: Option<Instant>,
}

impl Burst {
    fn new(number: Option<u64>, now: Instant) -> Self {
        Self {
            number,
            talker: "three beeps".to_owned(),
            is_urgent: false,
            buffer: number.map(|_| JitterBuffer::new(now)),
            ready: VecDeque::new(),
            last_packet: now,
            aired: None,
            is_playing: false,
            concealed: 0,
        }
    }

    /// Moves what is due out of the jitter buffer.
    fn advance(&mut self, now: Instant) {
        let Some(buffer) = &mut self.buffer else { return };
        if self.last_packet + SILENT <= now {
            buffer.end(now);
        }
        while let Some(step) = buffer.overflow().or_else(|| buffer.pop(now)) {
            match step {
                Step::Play(frame) => {
                    self.concealed = 0;
                    self.ready.push_back(Sound::Next(frame));
                }
                Step::Waited if self.concealed == 0 => self.ready.push_back(Sound::Next(Frame::LOST)),
                Step::Waited => self.concealed -= 1,
                // What is ready may well bridge the gap.
                Step::Wait => {}
            }
        }
        if buffer.is_over(now) {
            self.buffer = None;
        }
    }

    fn play(&mut self) -> Sound {
        match self.ready.pop_front() {
            Some(Sound::Next(frame)) if !std::mem::replace(&mut self.is_playing, true) => Sound::First(frame),
            Some(sound) => sound,
            None if self.is_playing => {
                self.concealed += 1;
                Sound::Next(Frame::LOST)
            }
            None => Sound::Silence,
        }
    }

    fn is_spent(&self) -> bool {
        self.buffer.is_none() && self.ready.is_empty()
    }
}

/// What comes.
impl Transmitter {
    pub(super) fn speech(&mut self, packet: Packet, cx: &mut Context<'_>) {
        let is_its = |burst: &Burst| burst.number == Some(packet.burst) && burst.buffer.is_some();
        if !self.bursts.iter().any(is_its) && packet.burst > self.finished && !packet.end {
            self.end_all(cx.now);
            self.finished = packet.burst - 1;
            self.bursts.push_back(Burst::new(Some(packet.burst), cx.now));
        }
        if packet.end {
            self.finished = self.finished.max(packet.burst);
        }
        let Some(burst) = self.bursts.iter_mut().find(|burst| is_its(burst)) else { return };
        let Some(buffer) = &mut burst.buffer else { return };
        if packet.end {
            buffer.end(cx.now);
        } else {
            buffer.push(packet.position, &packet.frames);
            (burst.talker, burst.last_packet) = (packet.talker, cx.now);
            burst.is_urgent |= packet.is_urgent;
        }
    }

    pub(super) fn beep(&mut self, now: Instant) {
        if self.bursts.iter().all(|burst| burst.number.is_some()) {
            let beep = [[Sound::Tone; 6], [Sound::Silence; 6]];
            let ready = beep.as_flattened().repeat(3).into();
            self.bursts.push_back(Burst { ready, ..Burst::new(None, now) });
        }
    }

    pub(super) fn player(&mut self, unread: Option<Duration>) {
        self.unread = unread;
    }

    /// What has come is still sent. The next daemon numbers its bursts afresh.
    pub(super) fn disconnected(&mut self, now: Instant) {
        self.end_all(now);
        self.bursts.iter_mut().filter_map(|burst| burst.number.as_mut()).for_each(|number| *number = 0);
        self.finished = 0;
    }

    fn end_all(&mut self, now: Instant) {
        self.bursts.iter_mut().filter_map(|burst| burst.buffer.as_mut()).for_each(|buffer| buffer.end(now));
    }
}

/// What follows.
impl Transmitter {
    /// `is_busy` says that somebody is on the air, and `may_break_in` that urgent speech need not wait for them.
    pub(super) fn advance(&mut self, is_busy: bool, may_break_in: bool, cx: &mut Context<'_>) {
        let now = cx.now;
        self.bursts.iter_mut().for_each(|burst| burst.advance(now));
        self.shed(cx);
        match &self.keyed {
            Some(_) if self.unread.is_none() => self.keyed = None,
            Some(keyed) if keyed.since + cx.settings.time_limit <= now => self.time_out(keyed.since, cx),
            Some(_) => {}
            None if self.unread.is_none() || self.rests_until.is_some_and(|until| now < until) => return,
            None => {
                let Some(burst) = self.next().map(|index| &self.bursts[index]) else { return };
                if is_busy && !(burst.is_urgent && may_break_in) {
                    return;
                }
                if is_busy {
                    cx.note("urgent speech breaks in on the receiver");
                }
                self.keyed = Some(Keyed { since: now, due: now, tail: Duration::ZERO });
            }
        }
        self.last_keyed = Some(now);
        while self.keyed.as_ref().is_some_and(|keyed| keyed.due <= now) {
            self.play(cx);
        }
    }

    /// Urgent speech goes ahead of what had to wait.
    fn next(&self) -> Option<usize> {
        self.bursts.iter().position(|burst| burst.is_urgent).or((!self.bursts.is_empty()).then_some(0))
    }

    fn play(&mut self, cx: &mut Context<'_>) {
        let (next, Some(keyed)) = (self.next(), &mut self.keyed) else { return };
        let sound = if let Some(index) = next {
            for (other, burst) in self.bursts.iter_mut().enumerate() {
                burst.is_playing &= other == index;
            }
            let burst = &mut self.bursts[index];
            if burst.aired.is_none() {
                burst.aired = Some(cx.now);
                cx.note(format!("transmitting {}", burst.talker));
            }
            (keyed.tail, self.sent_beeps) = (Duration::ZERO, burst.number.is_none());
            if keyed.due < keyed.since + cx.settings.lead { Sound::Silence } else { burst.play() }
        } else if keyed.tail >= cx.settings.tail + self.unread.unwrap_or_default().min(SLOW_PLAYER) {
            // The player has read a whole tail of silence, which has pushed the speech through its buffer.
            self.keyed = None;
            return;
        } else {
            keyed.tail += Frame::DURATION;
            Sound::Silence
        };
        keyed.due = if keyed.due + CATCH_UP < cx.now { cx.now } else { keyed.due } + Frame::DURATION;
        self.unread = self.unread.map(|unread| unread + Frame::DURATION);
        self.bursts.retain(|burst| !burst.is_spent());
        cx.outputs.push(Output::Play(sound));
    }

    /// Several talkers in a row go on after the rest. One who has had the whole time does not.
    fn time_out(&mut self, since: Instant, cx: &mut Context<'_>) {
        (self.keyed, self.rests_until) = (None, Some(cx.now + REST));
        cx.note("the transmitter has reached its time limit, and rests");
        if let Some(index) =
            self.next().filter(|&index| self.bursts[index].aired.is_some_and(|at| at <= since))
        {
            self.drop_burst(index, "it is too long", cx);
        }
    }

    fn shed(&mut self, cx: &mut Context<'_>) {
        self.bursts.retain(|burst| !burst.is_spent());
        while lasting(self.bursts.iter().map(|burst| burst.ready.len()).sum()) > CAPACITY {
            let routine = self.bursts.iter().position(|burst| !burst.is_urgent);
            self.drop_burst(routine.unwrap_or(0), "too much is waiting", cx);
        }
        while self.unread.is_none()
            && self.bursts.front().is_some_and(|first| first.last_packet + NO_PLAYER <= cx.now)
        {
            self.drop_burst(0, "the output does not work", cx);
        }
    }

    fn drop_burst(&mut self, index: usize, why: &str, cx: &mut Context<'_>) {
        let Some(burst) = self.bursts.remove(index) else { return };
        self.finished = self.finished.max(burst.number.unwrap_or(0));
        cx.note(format!("NOT TRANSMITTED, because {why}: {}", burst.talker));
    }

    pub(super) fn is_keyed(&self) -> bool {
        self.keyed.is_some()
    }

    /// When the last transmission ended, if it ended with the beeps.
    pub(super) fn beeped(&self) -> Option<Instant> {
        self.last_keyed.filter(|_| self.sent_beeps)
    }

    pub(super) fn times(&self) -> impl Iterator<Item = Instant> {
        let buffers = self.bursts.iter().filter_map(|burst| Some(burst.buffer.as_ref()?.deadline()));
        let stale = self.bursts.front().map(|first| first.last_packet + NO_PLAYER);
        [self.keyed.as_ref().map(|keyed| keyed.due), self.rests_until, stale]
            .into_iter()
            .flatten()
            .chain(buffers)
    }
}
