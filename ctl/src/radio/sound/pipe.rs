//! One end of the sound: stdin or stdout, a FIFO, or a command. The last two are opened again when they fail.

use std::fs::{File, OpenOptions};
use std::io::{self, ErrorKind, IsTerminal, Read};
use std::os::fd::{AsFd, AsRawFd, OwnedFd};
use std::os::unix::fs::{FileTypeExt, OpenOptionsExt};
use std::os::unix::process::CommandExt;
use std::path::PathBuf;
use std::process::{Child, Command, Stdio};
use std::time::{Duration, Instant};

use nix::errno::Errno;
use nix::fcntl::{FcntlArg, OFlag, fcntl};
use nix::sys::signal::{Signal, killpg};
use nix::unistd::Pid;

use crate::audio::PIPE;
use crate::cli::Failure;
use crate::log::Log;
use crate::radio::line::make_fifo;
use crate::radio::settings::Settings;

/// The pause after a failure doubles from the first of these to the second.
const PAUSES: [Duration; 2] = [Duration::from_millis(250), Duration::from_secs(4)];
/// A failure that comes this long after the last is a first one again.
const HEALTHY: Duration = Duration::from_secs(15);

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Direction {
    In,
    Out,
}

enum End {
    Standard,
    Path(PathBuf),
    Command(String),
}

pub(super) struct Pipe {
    direction: Direction,
    end: End,
    rate: u32,
    file: Option<File>,
    is_pipe: bool,
    /// While there is no file: when to open it, unless it cannot be.
    opens: Option<Instant>,
    child: Option<Child>,
    /// Killed, and not gone yet. One that is stuck in a driver cannot be waited for.
    dying: Vec<Child>,
    failed: Option<Instant>,
    pause: Duration,
    log: Log,
    complaint: Option<String>,
}

impl Pipe {
    /// It is opened by the first [`Self::tend`]. What no waiting would mend is an error now.
    pub(super) fn new(direction: Direction, settings: &Settings, log: Log) -> Result<Self, Failure> {
        let (word, path, command, is_terminal) = match direction {
            Direction::In => ("input", &settings.input, &settings.input_command, io::stdin().is_terminal()),
            Direction::Out => {
                ("output", &settings.output, &settings.output_command, io::stdout().is_terminal())
            }
        };
        let end = match (command, path.as_ref().filter(|&path| path != PIPE)) {
            (Some(command), _) => End::Command(command.clone()),
            (None, Some(path)) => {
                let unusable = |problem| format!("cannot use {} as the {word}: {problem}", path.display());
                let is_fifo =
                    make_fifo(path).map_err(|error| Failure::Failed(unusable(error.to_string())))?;
                if !is_fifo && (direction == Direction::In || path.is_dir()) {
                    return Err(Failure::Usage(unusable("it is not a FIFO".to_owned())));
                }
                End::Path(path.clone())
            }
            (None, None) if is_terminal => {
                return Err(Failure::Usage(format!(
                    "The {word} is a terminal. Pipe the sound, or give --config, --{word} or --{word}-command."
                )));
            }
            (None, None) => End::Standard,
        };
        Ok(Self {
            direction,
            end,
            rate: settings.rate,
            file: None,
            is_pipe: false,
            opens: Some(Instant::now()),
            child: None,
            dying: Vec::new(),
            failed: None,
            pause: Duration::ZERO,
            log,
            complaint: None,
        })
    }

    pub(super) fn file(&self) -> Option<&File> {
        self.file.as_ref()
    }

    pub(super) fn is_command(&self) -> bool {
        matches!(self.end, End::Command(_))
    }

    pub(super) fn has_ended(&self) -> bool {
        self.file.is_none() && self.opens.is_none()
    }

    pub(super) fn deadline(&self) -> Option<Instant> {
        self.opens
    }

    /// Octets that have been written and not read.
    pub(super) fn unread(&self) -> u64 {
        self.file()
            .filter(|_| self.is_pipe)
            .and_then(|file| rustix::io::ioctl_fionread(file).ok())
            .unwrap_or(0)
    }

    /// Opens it if that is due, and returns whether it did.
    pub(super) fn tend(&mut self, now: Instant) -> bool {
        self.dying.retain_mut(|child| matches!(child.try_wait(), Ok(None)));
        if self.opens.take_if(|at| *at <= now).is_none() {
            return false;
        }
        match self.open() {
            Ok(file) => {
                self.is_pipe = file.metadata().is_ok_and(|found| found.file_type().is_fifo());
                self.file = Some(file);
            }
            // Nothing tells a FIFO's writer that a reader has come.
            Err(error) if error.raw_os_error() == Some(Errno::ENXIO as i32) => {
                let words = format!("waiting for something to read {}", self.name());
                self.log.complain(&mut self.complaint, words);
                self.opens = Some(now + PAUSES[0]);
            }
            Err(error) => self.fail(&error, now),
        }
        self.file.is_some()
    }

    fn open(&mut self) -> io::Result<File> {
        let is_input = self.direction == Direction::In;
        let descriptor: OwnedFd = match &self.end {
            End::Standard if is_input => io::stdin().as_fd().try_clone_to_owned()?,
            End::Standard => io::stdout().as_fd().try_clone_to_owned()?,
            // A file would be sent again each time that it ended.
            End::Path(path) if !make_fifo(path)? && is_input => {
                return Err(io::Error::other("it is not a FIFO"));
            }
            End::Path(path) => nonblocking().read(is_input).append(!is_input).open(path)?.into(),
            End::Command(line) => {
                let ((reader, writer), mut command) = (io::pipe()?, Command::new("/bin/sh"));
                command.args(["-c", line]).env("RATE", self.rate.to_string()).env_remove("NOTIFY_SOCKET");
                let ours = if is_input {
                    command.stdin(Stdio::null()).stdout(writer);
                    reader.into()
                } else {
                    command.stdin(reader).stdout(Stdio::null());
                    writer.into()
                };
                // In a group of its own, all of a pipeline can be ended.
                self.child = Some(command.process_group(0).spawn()?);
                ours
            }
        };
        let flags = OFlag::from_bits_retain(fcntl(&descriptor, FcntlArg::F_GETFL)?);
        fcntl(&descriptor, FcntlArg::F_SETFL(flags | OFlag::O_NONBLOCK))?;
        Ok(descriptor.into())
    }

    pub(super) fn fail(&mut self, error: &io::Error, now: Instant) {
        let has_ended = matches!(error.kind(), ErrorKind::UnexpectedEof | ErrorKind::BrokenPipe);
        let problem = if has_ended { "it has ended".to_owned() } else { error.to_string() };
        self.kill();
        match self.end {
            // Writers come and go. The next may be there already, so this end is kept until a new one is open.
            End::Path(_) if error.kind() == ErrorKind::UnexpectedEof => self.opens = Some(now),
            End::Standard => {
                self.file = None;
                self.log.note(format!("{}: {problem}", self.name()));
            }
            _ => (self.file, self.opens) = (None, Some(self.set_back(&problem, now))),
        }
    }

    /// Its reader has stopped. What it has not read must not be played later, with the receiver listening. Returns
    /// when to try again, if the pipe stays open.
    pub(super) fn unclog(&mut self, now: Instant) -> Option<Instant> {
        let problem = "it does not take the sound";
        if self.is_command() {
            self.fail(&io::Error::other(problem), now);
            return None;
        }
        if let Some(file) = self.file().filter(|_| self.is_pipe)
            && let Ok(other_end) =
                nonblocking().read(true).open(format!("/proc/self/fd/{}", file.as_raw_fd()))
        {
            let _ = io::copy(&mut other_end.take(self.unread()), &mut io::sink());
        }
        Some(self.set_back(problem, now))
    }

    /// Returns when to try again.
    fn set_back(&mut self, problem: &str, now: Instant) -> Instant {
        if self.failed.replace(now).is_none_or(|last| last + HEALTHY <= now) {
            (self.pause, self.complaint) = (Duration::ZERO, None);
        }
        self.pause = (2 * self.pause).clamp(PAUSES[0], PAUSES[1]);
        let words = format!("{}: {problem}; trying again", self.name());
        self.log.complain(&mut self.complaint, words);
        now + self.pause
    }

    fn kill(&mut self) {
        // It has not been waited for, so its number is still its own.
        if let Some(child) = self.child.take() {
            let _ = killpg(Pid::from_raw(child.id().cast_signed()), Signal::SIGKILL);
            self.dying.push(child);
        }
    }

    fn name(&self) -> String {
        let word = if self.direction == Direction::In { "input" } else { "output" };
        match &self.end {
            End::Standard => format!("the standard {word}"),
            End::Path(path) => format!("the {word} {}", path.display()),
            End::Command(_) => format!("the {word} command"),
        }
    }
}

impl Drop for Pipe {
    fn drop(&mut self) {
        self.kill();
    }
}

fn nonblocking() -> OpenOptions {
    let mut options = OpenOptions::new();
    options.custom_flags(OFlag::O_NONBLOCK.bits());
    options
}
