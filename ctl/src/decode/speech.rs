//! Sums up runs of RTP packets, one talker at a time.

use std::net::SocketAddr;
use std::time::Duration;

use mcptt_protocol::wire::amr::Frame;

use super::capture::Datagram;
use crate::dissect::Reading;

const MOST_TALKERS: usize = 64;
/// A longer silence ends a run.
const PAUSE: Duration = Duration::from_secs(1);
/// A larger step in the sequence is a new start and not a loss (RFC 3550 appendix A.1).
const LARGEST_DROPOUT: i16 = 3000;

/// What is known of an RTP packet.
#[derive(Clone, Copy)]
pub(super) struct Rtp {
    stream: (SocketAddr, SocketAddr, u64),
    time: Duration,
    sequence: u16,
    frames: u32,
    has_speech: bool,
}

impl Rtp {
    pub(super) fn of(datagram: &Datagram, reading: &Reading) -> Option<Self> {
        let number = |key| reading.fields.get(key)?.as_u64();
        Some(Self {
            stream: (datagram.source, datagram.destination, number("ssrc")?),
            time: datagram.time.unwrap_or_default(),
            sequence: number("sequence")?.try_into().ok()?,
            frames: number("frames").unwrap_or(0).try_into().ok()?,
            has_speech: reading.name == "speech",
        })
    }

    fn goes_on_from(&self, earlier: &Self) -> bool {
        self.stream == earlier.stream && self.time.abs_diff(earlier.time) <= PAUSE
    }
}

pub(super) struct Run {
    pub(super) first: Datagram,
    /// Of its first packet with speech, or else of its first.
    pub(super) reading: Reading,
    latest: Rtp,
    packets: u64,
    missing: u64,
    speech: Duration,
}

impl Run {
    pub(super) fn gist(&self) -> String {
        let parts = [
            Some(self.reading.gist()).filter(|gist| !gist.is_empty()),
            Some(super::tally::counted(self.packets, "packet")),
            (!self.speech.is_zero()).then(|| format!("{:.2} s", self.speech.as_secs_f64())),
            (self.missing > 0).then(|| format!("{} missing", self.missing)),
        ];
        parts.into_iter().flatten().collect::<Vec<_>>().join(", ")
    }
}

#[derive(Default)]
pub(super) struct Runs {
    /// In the order in which they began.
    open: Vec<Run>,
    /// Each talker's furthest packet. It outlasts a run, so that a loss between two is counted.
    furthest: Vec<Rtp>,
}

impl Runs {
    /// Returns the runs that had to end first.
    pub(super) fn add(&mut self, rtp: Rtp, datagram: &Datagram, reading: &Reading) -> Vec<Run> {
        let find = |open: &[Run]| open.iter().position(|run| run.latest.stream == rtp.stream);
        let must_end = match find(&self.open) {
            Some(index) => !rtp.goes_on_from(&self.open[index].latest),
            None => self.open.len() == MOST_TALKERS,
        };
        let ended = if must_end { self.end() } else { Vec::new() };
        let index = find(&self.open).unwrap_or_else(|| {
            let (first, reading) = (datagram.clone(), reading.clone());
            self.open.push(Run {
                first,
                reading,
                latest: rtp,
                packets: 0,
                missing: 0,
                speech: Duration::ZERO,
            });
            self.open.len() - 1
        });
        let skipped = self.skipped_before(rtp);
        let run = &mut self.open[index];
        if rtp.has_speech {
            if run.speech.is_zero() {
                run.reading = reading.clone();
            }
            run.speech += Frame::DURATION * rtp.frames;
        }
        run.latest = rtp;
        run.packets += 1;
        run.missing = run.missing.saturating_add_signed(skipped.into());
        ended
    }

    pub(super) fn end(&mut self) -> Vec<Run> {
        std::mem::take(&mut self.open)
    }

    /// How many packets this one has left out, or -1 if it is one that was left out before.
    fn skipped_before(&mut self, rtp: Rtp) -> i16 {
        let known = self.furthest.iter().position(|furthest| furthest.stream == rtp.stream);
        let before = known.map(|index| self.furthest.remove(index)).filter(|before| rtp.goes_on_from(before));
        let step = before.map(|before| (before, rtp.sequence.wrapping_sub(before.sequence).cast_signed()));
        let (furthest, skipped) = match step {
            Some((_, step @ 1..LARGEST_DROPOUT)) => (rtp, step - 1),
            Some((before, -100..=-1)) => (before, -1),
            _ => (rtp, 0),
        };
        if self.furthest.len() == MOST_TALKERS {
            self.furthest.remove(0);
        }
        self.furthest.push(furthest);
        skipped
    }
}
