//! The user's speech on its way out: held while the floor is being won, then sent at its own pace.
//!
//! Frames are counted in 20 ms steps on two scales: a *slot* is a place in the user's speech, and a *tick* is
//! a place on the RTP clock.

use std::collections::VecDeque;
use std::time::Duration;

use super::Context;
use crate::api::{Refusal, RefusalReason};
use crate::config::Config;
use crate::policy::Remedy;
use crate::timer::Owner;
use crate::wire::amr::Frame;
use crate::wire::rtp::Packet;

/// Speech that comes in a lump leaves only a little faster than it was spoken.
const QUICKEST: Duration = Duration::from_millis(18);
/// How far ahead of real time it may get. With none, a late first frame would delay all the others.
const LEAD: Duration = Duration::from_millis(40);
/// Speech that comes this much too late begins a new talk spurt. Receivers would drop it as part of the old one.
const PAUSE: Duration = Duration::from_millis(500);
/// A requester who misses our answers takes the floor 80 ms after our last packet, at the earliest.
const LONGEST_GAP: Duration = Duration::from_millis(60);
/// The others need a moment to start listening, once they have heard of a new call.
const OPENING: Duration = Duration::from_millis(40);

#[derive(Debug, Default)]
pub(super) struct Outgoing {
    waiting: VecDeque<Waiting>,
    /// The slot after the last frame that was offered.
    next_slot: u64,
    /// The first slot of the latest press. Any before it are of the press that it took over from.
    press_slot: u64,
    source: Source,
    /// Frames of this press that were sent, and that were thrown away.
    sent: usize,
    unsent: usize,
    /// Nothing is sent before this.
    opens: Duration,
    burst: Option<Burst>,
    sequence: u16,
    /// Of the last packet.
    tick: u64,
    /// The tick at which the monotonic clock began. RFC 3550 §5.1 wants it random.
    first_tick: u64,
}

#[derive(Debug)]
struct Waiting {
    slot: u64,
    offered: Duration,
    frame: Frame,
}

/// Where this press's speech comes from, and when it last delivered. Two sources would garble each other.
#[derive(Clone, Copy, Debug, Default)]
enum Source {
    #[default]
    Unheard,
    Api(Duration),
    /// With its SSRC, and the timestamp that should come next.
    Rtp(Duration, u32, u32),
}

#[derive(Debug)]
struct Burst {
    granted: Duration,
    /// Of any packet.
    last_sent: Option<Duration>,
    spurt: Option<Spurt>,
}

/// The last frame that was sent.
#[derive(Clone, Copy, Debug)]
struct Spurt {
    slot: u64,
    /// When it was due to leave. A late timer must not slow the rest down.
    due: Duration,
    /// When it would have left in real time, counted from the first of the spurt.
    spoken: Duration,
}

/// What is offered.
impl Outgoing {
    /// Returns how much was sent in the press that this one takes over from, if there is one.
    pub(super) fn begin_press(&mut self) -> Duration {
        (self.source, self.press_slot) = (Source::Unheard, self.next_slot);
        lasting(std::mem::take(&mut self.sent))
    }

    /// The API's speech is asked for expressly, so it takes the place of a microphone that is always on.
    pub(super) fn offer(&mut self, frames: &[Frame], cx: &mut Context<'_>) -> Result<(), Refusal> {
        let from_rtp = matches!(self.source, Source::Rtp(..));
        let kept = self.waiting.partition_point(|waiting| !from_rtp || waiting.slot < self.press_slot);
        let limit = limits(cx).max_hold;
        if lasting(kept + frames.len()) > limit {
            let (limit, room) = (limit.as_millis(), limit.saturating_sub(lasting(kept)).as_millis());
            let message = format!(
                "At most {limit} ms of speech is held, and there is room for {room} ms. Send it at its own pace."
            );
            return Err(Refusal::new(RefusalReason::TooMuchSpeech, message));
        }
        if let Some(dropped) = self.waiting.get(kept) {
            self.next_slot = dropped.slot;
            self.waiting.truncate(kept);
        }
        self.source = Source::Api(cx.now.monotonic);
        frames.iter().for_each(|&frame| self.push(frame, cx));
        Ok(())
    }

    /// Gaps in the source's timestamps are kept, and frames that it has given before are dropped.
    pub(super) fn offer_rtp(&mut self, packet: &Packet, cx: &mut Context<'_>) {
        let now = cx.now.monotonic;
        let (gap, pause) = match self.source {
            Source::Api(_) => return,
            Source::Rtp(heard, ssrc, expected) if ssrc == packet.ssrc => {
                (frames_between(expected, packet.timestamp), now.saturating_sub(heard))
            }
            Source::Rtp(..) | Source::Unheard => (0, Duration::ZERO),
        };
        let skipped = gap.unsigned_abs() as usize;
        // Otherwise its clock has jumped.
        let plausible = lasting(skipped) <= pause.saturating_add(PAUSE);
        let repeated = if plausible && gap < 0 { skipped } else { 0 };
        if repeated >= packet.frames.len() {
            return;
        }
        if plausible && gap > 0 {
            self.next_slot += skipped as u64;
        }
        packet.frames[repeated..].iter().for_each(|&frame| self.push(frame, cx));
        let samples = packet.frames.iter().fold(packet.timestamp, |sum, _| sum.wrapping_add(Frame::SAMPLES));
        self.source = Source::Rtp(now, packet.ssrc, samples);

        // A live source cannot be refused. Its latest words are the ones that lead into what follows.
        while lasting(self.waiting.len()) > limits(cx).max_hold {
            self.waiting.pop_front();
            self.count_unsent(1, cx);
        }
    }

    /// A frame with nothing in it takes its time and is not sent.
    fn push(&mut self, frame: Frame, cx: &Context<'_>) {
        if !frame.speech().is_empty() {
            self.waiting.push_back(Waiting { slot: self.next_slot, offered: cx.now.monotonic, frame });
        }
        self.next_slot += 1;
    }

    pub(super) fn is_empty(&self) -> bool {
        self.waiting.is_empty()
    }

    /// Of the press in progress.
    pub(super) fn sent(&self) -> Duration {
        lasting(self.sent)
    }

    pub(super) fn held(&self) -> Duration {
        lasting(self.waiting.len())
    }

    pub(super) fn discard(&mut self, cx: &mut Context<'_>) {
        self.count_unsent(self.waiting.len(), cx);
        self.waiting = VecDeque::new();
    }

    /// What is held waits for the next grant.
    pub(super) fn end_burst(&mut self) {
        self.burst = None;
    }

    /// Returns how much of its speech was sent, and how much never was.
    pub(super) fn end_press(&mut self, cx: &mut Context<'_>) -> [Duration; 2] {
        self.discard(cx);
        self.end_burst();
        [&mut self.sent, &mut self.unsent].map(|frames| lasting(std::mem::take(frames)))
    }

    fn count_unsent(&mut self, frames: usize, cx: &mut Context<'_>) {
        self.unsent += frames;
        cx.station.packets.speech_unsent += frames as u64;
    }
}

/// What is sent.
impl Outgoing {
    pub(super) fn begin_call(&mut self, originated: bool, cx: &mut Context<'_>) {
        let random = &mut cx.station.random;
        (self.sequence, self.first_tick, self.tick) = (random.u16(..), random.u32(..).into(), 0);
        self.opens = cx.now.monotonic + if originated { OPENING } else { Duration::ZERO };
    }

    pub(super) fn begin_burst(&mut self, cx: &Context<'_>) {
        let granted = cx.now.monotonic.max(self.opens);
        self.burst.get_or_insert(Burst { granted, last_sent: None, spurt: None });
    }

    /// When the next packet is to leave.
    pub(super) fn next_due(&self, cx: &Context<'_>) -> Option<Duration> {
        let burst = self.burst.as_ref()?;
        let speech = self.waiting.front().map(|next| burst.schedule(next).0.due);
        let filler = burst.last_sent.map_or(burst.granted, |sent| sent + LONGEST_GAP);
        speech.into_iter().chain(cx.applies(Remedy::ProveAlive).then_some(filler)).min()
    }

    /// The next packet, if one is due. Its SSRC and payload type are the session's to fill in.
    pub(super) fn next_packet(&mut self, cx: &mut Context<'_>) -> Option<Packet> {
        let now = cx.now.monotonic;
        self.next_due(cx).filter(|&due| due <= now)?;
        let (burst, clock) = (self.burst.as_mut()?, self.first_tick + ticks(now));
        let scheduled =
            self.waiting.front().map(|next| burst.schedule(next)).filter(|(spurt, _)| spurt.due <= now);
        let (frame, marker) = match (scheduled, burst.spurt) {
            (Some((spurt, steps)), _) => {
                self.tick = steps.map_or(clock.max(self.tick + 1), |steps| self.tick + steps);
                (burst.spurt, self.sent) = (Some(spurt), self.sent + 1);
                let frame = self.waiting.pop_front()?.frame;
                (frame, steps != Some(1) && frame.frame_type() < Frame::COMFORT_NOISE)
            }
            // It repeats the last timestamp, since speech that is merely late will need the next one.
            (None, Some(_)) => (Frame::NO_DATA, false),
            (None, None) => {
                self.tick = self.tick.max(clock.saturating_sub(1));
                (Frame::NO_DATA, false)
            }
        };
        burst.last_sent = Some(now);
        self.sequence = self.sequence.wrapping_add(1);
        let mut packet = cx.station.spares.packet();
        packet.frames.clear();
        packet.frames.push(frame);
        Some(Packet { sequence: self.sequence, timestamp: timestamp(self.tick), marker, ..packet })
    }

    /// When the burst is over if nothing more is offered: once its last frame has been played or, while PTT is
    /// `held`, once the source counts as stalled.
    pub(super) fn end(&self, held: bool, cx: &Context<'_>) -> Option<Duration> {
        let burst = self.burst.as_ref().filter(|_| self.is_empty())?;
        let played = burst.spurt.map(|last| last.due.max(last.spoken) + Frame::DURATION);
        match self.source {
            _ if !held => Some(played.unwrap_or_default()),
            // There may be no source at all, as in a test of the button. T206 would never start.
            Source::Unheard => Some(burst.granted.saturating_add(cx.station.config.talk_limit())),
            Source::Api(heard) | Source::Rtp(heard, ..) => {
                let limit = limits(cx).stall_timeout;
                Some(heard.max(played.unwrap_or(burst.granted)).saturating_add(limit))
            }
        }
    }
}

impl Burst {
    /// When this frame is due, and how many ticks it follows the last; `None` if it begins a spurt.
    fn schedule(&self, next: &Waiting) -> (Spurt, Option<u64>) {
        let ready = next.offered.max(self.granted);
        if let Some(last) = self.spurt
            && let Ok(steps) = u32::try_from(next.slot - last.slot)
            && let spoken = last.spoken + Frame::DURATION * steps
            && ready <= spoken + PAUSE
        {
            let due = ready.max(last.due + QUICKEST * steps).max(spoken.saturating_sub(LEAD));
            return (Spurt { slot: next.slot, due, spoken }, Some(steps.into()));
        }
        (Spurt { slot: next.slot, due: ready, spoken: ready }, None)
    }
}

struct Limits {
    max_hold: Duration,
    stall_timeout: Duration,
}

fn limits(cx: &Context<'_>) -> Limits {
    let Config { groups, private, .. } = &*cx.station.config;
    match cx.owner {
        Owner::Group(index) | Owner::Broadcast(index, _) => {
            Limits { max_hold: groups[index].max_hold, stall_timeout: groups[index].stall_timeout }
        }
        Owner::Private(_) => Limits { max_hold: private.max_hold, stall_timeout: private.stall_timeout },
    }
}

fn lasting(frames: usize) -> Duration {
    Frame::DURATION.saturating_mul(frames.try_into().unwrap_or(u32::MAX))
}

pub(super) fn ticks(time: Duration) -> u64 {
    time.as_secs() * 50 + u64::from(time.subsec_millis() / 20)
}

#[expect(clippy::cast_possible_truncation, reason = "RTP timestamps wrap")]
pub(super) fn timestamp(tick: u64) -> u32 {
    (tick as u32).wrapping_mul(Frame::SAMPLES)
}

/// To the nearest frame: some sources stamp packets from a clock of their own.
pub(super) fn frames_between(earlier: u32, later: u32) -> i32 {
    let (samples, frame) = (later.wrapping_sub(earlier).cast_signed(), Frame::SAMPLES.cast_signed());
    samples.saturating_add(frame / 2).div_euclid(frame)
}
