//! Sound in and out, through pipes that never block.

mod pipe;

use std::io::{self, ErrorKind, Read, Write};
use std::os::fd::{AsFd, BorrowedFd};
use std::time::{Duration, Instant};

use mcptt_protocol::wire::amr::Frame;

use self::pipe::{Direction, Pipe};
use super::settings::Settings;
use crate::audio::{Capture, Playback, Samples, Sound};
use crate::cli::Failure;
use crate::log::Log;

/// A recorder delivers silence too, so one that delivers nothing for this long is stuck.
const RECORDER_STALL: Duration = Duration::from_secs(3);
/// An input that gets this far ahead of the clock has another rate, or is no sound card.
const FURTHEST_AHEAD: Duration = Duration::from_secs(60);
/// A player that is this far behind is stuck. A pipe holds a little more at the highest rate.
const PLAYER_STALL: Duration = Duration::from_millis(600);
/// A player that cannot open its card ends within this time, and the transmitter should not be keyed for it.
const PLAYER_START: Duration = Duration::from_millis(250);

pub(super) struct Recorder {
    pipe: Pipe,
    capture: Capture,
    rate: u32,
    gain: f32,
    last: Instant,
    ahead: Duration,
    /// When it counts as dry unless sound comes, however often it is started again. `None` once it does.
    dries: Option<Instant>,
}

impl Recorder {
    pub(super) fn new(settings: &Settings, log: Log) -> Result<Self, Failure> {
        let (rate, gain) = (settings.rate, settings.input_gain);
        let pipe = Pipe::new(Direction::In, settings, log)?;
        Ok(Self {
            pipe,
            capture: Capture::new(rate, gain),
            rate,
            gain,
            last: Instant::now(),
            ahead: Duration::ZERO,
            dries: Some(Instant::now() + RECORDER_STALL),
        })
    }

    /// All that has come. A FIFO that has had no writer yet reads as ended, so it is read only if it `is_ready`.
    pub(super) fn read(&mut self, is_ready: bool) -> Vec<Samples> {
        let now = Instant::now();
        let (mut frames, mut outcome) = (Vec::new(), Ok(()));
        if let Some(mut file) = self.pipe.file().filter(|_| is_ready) {
            // As much as a pipe holds: the guard time must know how old each frame is.
            let mut octets = [0; 65_536];
            match file.read(&mut octets) {
                Ok(0) => outcome = Err(ErrorKind::UnexpectedEof.into()),
                Ok(length) => frames = self.capture.take(&octets[..length]),
                Err(error) if error.kind() == ErrorKind::WouldBlock => {}
                Err(error) => outcome = Err(error),
            }
        }
        self.dries.take_if(|at| *at <= now);
        if !frames.is_empty() {
            self.dries = Some(now + RECORDER_STALL);
            // No card's clock is 5% fast.
            let allowed = now.duration_since(std::mem::replace(&mut self.last, now)).mul_f32(1.05);
            self.ahead = self.ahead.saturating_sub(allowed) + frames.iter().map(|_| Frame::DURATION).sum();
        }
        if self.ahead > FURTHEST_AHEAD {
            outcome =
                Err(io::Error::other("it is faster than real time. Check its rate, and that it is mono"));
        } else if self.stalls().is_some_and(|at| at <= now) {
            outcome = Err(io::Error::other("it delivers no sound"));
        }
        if let Err(error) = outcome {
            self.pipe.fail(&error, now);
        }
        if self.pipe.tend(now) {
            // The last writer may have stopped in the middle of a sample.
            (self.capture, self.last, self.ahead) = (Capture::new(self.rate, self.gain), now, Duration::ZERO);
        }
        frames
    }

    fn stalls(&self) -> Option<Instant> {
        (self.pipe.is_command() && self.pipe.file().is_some()).then_some(self.last + RECORDER_STALL)
    }

    pub(super) fn descriptor(&self) -> Option<BorrowedFd<'_>> {
        self.pipe.file().map(AsFd::as_fd)
    }

    pub(super) fn deadline(&self) -> Option<Instant> {
        self.pipe.deadline().or(self.stalls()).into_iter().chain(self.dries).min()
    }

    pub(super) fn is_dry(&self) -> bool {
        self.dries.is_none()
    }

    /// It was stdin, which cannot be opened again.
    pub(super) fn has_ended(&self) -> bool {
        self.pipe.has_ended()
    }
}

pub(super) struct Player {
    pipe: Pipe,
    playback: Playback,
    rate: u32,
    gain: f32,
    /// It is not used before this time.
    starts: Option<Instant>,
    /// A write has failed, and nobody has been told.
    has_failed: bool,
}

impl Player {
    pub(super) fn new(settings: &Settings, log: Log) -> Result<Self, Failure> {
        let (rate, gain) = (settings.rate, settings.output_gain);
        let pipe = Pipe::new(Direction::Out, settings, log)?;
        Ok(Self { pipe, playback: Playback::new(rate, gain), rate, gain, starts: None, has_failed: false })
    }

    /// How much it has not read yet, or `None` while it cannot play. `is_broken` says that its reader has gone.
    pub(super) fn unread(&mut self, is_broken: bool) -> Option<Duration> {
        let now = Instant::now();
        let unread = Duration::from_secs(self.pipe.unread()) / (2 * self.rate);
        if is_broken {
            self.pipe.fail(&ErrorKind::BrokenPipe.into(), now);
        } else if unread >= PLAYER_STALL {
            self.stall(now);
        } else if self.pipe.tend(now) {
            self.playback = Playback::new(self.rate, self.gain);
            self.starts = self.pipe.is_command().then_some(now + PLAYER_START);
        }
        self.starts.take_if(|starts| *starts <= now);
        let works =
            !std::mem::take(&mut self.has_failed) && self.starts.is_none() && self.pipe.file().is_some();
        works.then_some(unread)
    }

    pub(super) fn play(&mut self, sound: Sound) {
        let Some(mut file) = self.pipe.file().filter(|_| !self.has_failed) else { return };
        // It is less than PIPE_BUF, so a pipe takes all of it or none.
        if let Err(error) = file.write_all(&self.playback.give(sound)) {
            self.has_failed = true;
            match error.kind() {
                ErrorKind::WouldBlock => self.stall(Instant::now()),
                _ => self.pipe.fail(&error, Instant::now()),
            }
        }
    }

    fn stall(&mut self, now: Instant) {
        self.starts = self.pipe.unclog(now);
    }

    /// It has an event when the reader has gone.
    pub(super) fn descriptor(&self) -> Option<BorrowedFd<'_>> {
        self.pipe.file().map(AsFd::as_fd)
    }

    pub(super) fn deadline(&self) -> Option<Instant> {
        if self.has_failed { Some(Instant::now()) } else { self.pipe.deadline().or(self.starts) }
    }

    /// It was stdout, which cannot be opened again.
    pub(super) fn has_ended(&self) -> bool {
        self.pipe.has_ended()
    }
}
