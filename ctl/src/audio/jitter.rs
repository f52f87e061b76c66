//! Puts one burst's frames in order, and hands out one step every 20 ms.

use std::collections::BTreeMap;
use std::time::{Duration, Instant};

use mcptt_protocol::wire::amr::Frame;

/// How long the first frame waits, and so how late any other may be before it is missed.
const DELAY: Duration = Duration::from_millis(50);
/// A talker's clock has jumped if a frame is this many away from its turn: 5 s.
const JUMP: i64 = 250;
/// The most frames that are held: 2 s.
const CAPACITY: usize = 100;

/// 20 ms of a burst.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Step {
    /// A frame, or [`Frame::LOST`] for one that later frames have overtaken.
    Play(Frame),
    /// Nothing has come. A loudspeaker needs sound now, but the frame may only be late.
    Wait,
    /// The frame that an earlier `Wait` stood in for is lost. A recording still has a hole to fill.
    Waited,
}

pub(crate) struct JitterBuffer {
    frames: BTreeMap<i64, Frame>,
    /// The place of the next frame to play, once one has been played.
    next: Option<i64>,
    due: Instant,
    /// Steps of `Wait` since the last frame.
    waited: u32,
    /// Added to places, to close up jumps.
    shift: i64,
    /// When to stop waiting for a frame that the end of the burst overtook.
    closes: Option<Instant>,
}

impl JitterBuffer {
    /// For a burst whose first frame comes `now`.
    pub(crate) fn new(now: Instant) -> Self {
        Self { frames: BTreeMap::new(), next: None, due: now + DELAY, waited: 0, shift: 0, closes: None }
    }

    /// Duplicates are dropped, and so are frames whose turn has passed.
    pub(crate) fn push(&mut self, position: i32, frames: &[Frame]) {
        let end = self.frames.last_key_value().map(|(last, _)| last + 1).or(self.next);
        let mut first = i64::from(position) + self.shift;
        if let Some(end) =
            end.filter(|&end| !(-JUMP..=JUMP + i64::from(self.waited)).contains(&(first - end)))
        {
            self.shift += end - first;
            first = end;
        }
        for (place, &frame) in (first..).zip(frames) {
            if !frame.speech().is_empty() && self.next.is_none_or(|next| place >= next) {
                self.frames.entry(place).or_insert(frame);
            }
        }
    }

    pub(crate) fn end(&mut self, now: Instant) {
        self.closes.get_or_insert(now + DELAY);
    }

    pub(crate) fn is_over(&self, now: Instant) -> bool {
        self.frames.is_empty() && self.closes.is_some_and(|closes| closes <= now)
    }

    /// When to call `pop` or `is_over` again.
    pub(crate) fn deadline(&self) -> Instant {
        self.closes.filter(|_| self.frames.is_empty()).unwrap_or(self.due)
    }

    /// The next step, if it is due.
    pub(crate) fn pop(&mut self, now: Instant) -> Option<Step> {
        if now < self.due || (self.frames.is_empty() && self.closes.is_some()) {
            return None;
        }
        let step = self.take().unwrap_or_else(|| {
            self.waited = self.waited.saturating_add(1);
            Step::Wait
        });
        if step != Step::Waited {
            self.due += Frame::DURATION;
        }
        Some(step)
    }

    /// The next step, if there is no room to keep it until it is due.
    pub(crate) fn overflow(&mut self) -> Option<Step> {
        if self.frames.len() > CAPACITY { self.take() } else { None }
    }

    /// The next step, due or not, while any frame is left.
    pub(crate) fn take(&mut self) -> Option<Step> {
        let first = self.frames.first_entry()?;
        let place = self.next.unwrap_or(*first.key());
        self.next = Some(place + 1);
        if *first.key() == place {
            self.waited = 0;
            return Some(Step::Play(first.remove()));
        }
        if self.waited == 0 {
            return Some(Step::Play(Frame::LOST));
        }
        self.waited -= 1;
        Some(Step::Waited)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Frames arrive as `(milliseconds, position)`, and the burst ends at `end`. Each step is shown as its
    /// frame's number, `x` for a loss, `.` for `Wait` or `!` for `Waited`.
    fn play(arrivals: &[(u64, i32)], end: u64) -> String {
        let (start, mut shown) = (Instant::now(), Vec::new());
        let mut buffer = JitterBuffer::new(start);
        for millisecond in 0..10_000 {
            let now = start + Duration::from_millis(millisecond);
            for &(_, position) in arrivals.iter().filter(|&&(at, _)| at == millisecond) {
                buffer.push(position, &[Frame::new(0, &[position.to_le_bytes()[0]; 17]).unwrap()]);
            }
            if millisecond == end {
                buffer.end(now);
            }
            while let Some(step) = buffer.pop(now) {
                shown.push(match step {
                    Step::Play(frame) => frame.speech().first().map_or("x".into(), u8::to_string),
                    Step::Wait => ".".into(),
                    Step::Waited => "!".into(),
                });
            }
            if buffer.is_over(now) {
                return shown.join(" ");
            }
            assert!(buffer.deadline() > now);
        }
        panic!("the burst never ended");
    }

    #[test]
    fn frames_are_put_in_order_and_duplicates_dropped() {
        assert_eq!(play(&[(0, 1), (5, 0), (40, 3), (45, 3), (70, 2), (75, 0), (80, 4)], 100), "0 1 2 3 4");
    }

    #[test]
    fn a_lost_frame_is_concealed_in_its_place() {
        assert_eq!(play(&[(0, 0), (20, 1), (60, 3), (95, 2)], 96), "0 1 x 3");
    }

    #[test]
    fn frames_that_are_all_late_are_waited_for_and_not_lost() {
        assert_eq!(play(&[(0, 0), (100, 1), (101, 2), (102, 3)], 103), "0 . . 1 2 3");
    }

    #[test]
    fn a_long_loss_adds_no_delay() {
        assert_eq!(play(&[(0, 0), (100, 5), (120, 6)], 140), "0 . . ! ! x x 5 6");
    }

    #[test]
    fn a_frame_that_the_end_overtook_is_played() {
        assert_eq!(play(&[(0, 0), (20, 1), (80, 2)], 41), "0 1 2");
    }

    #[test]
    fn a_jump_in_the_talkers_clock_costs_no_speech() {
        assert_eq!(play(&[(0, 0), (20, 100_097), (40, 100_098), (60, -99_837)], 80), "0 1 2 3");
    }

    #[test]
    fn a_flood_is_not_stored() {
        let mut buffer = JitterBuffer::new(Instant::now());
        buffer.push(0, &[Frame::new(0, &[1; 17]).unwrap(); 500]);
        assert_eq!(std::iter::from_fn(|| buffer.overflow()).count(), 500 - CAPACITY);
    }
}
