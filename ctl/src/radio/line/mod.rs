//! Lines to and from the radio: GPIO, or simulated with files.

mod gpio;
mod key;
mod simulated;
mod wire;

use std::fs::File;
use std::io;
use std::os::fd::{AsFd, BorrowedFd};
use std::time::Instant;

pub(super) use key::Key;
pub(super) use simulated::make_fifo;
use wire::Place;
pub(super) use wire::Wire;

use crate::cli::Failure;

enum Handle {
    Gpio(gpiocdev::Request),
    Simulated(File),
}

/// A line that is held, and what it is for.
pub(super) struct Line {
    role: &'static str,
    wire: Wire,
    handle: Handle,
    /// An input's level when it was opened, until that has been told.
    first: Option<bool>,
}

impl Line {
    /// An output starts inactive.
    pub(super) fn open(role: &'static str, wire: &Wire) -> Result<Self, Failure> {
        let open = || match &wire.place {
            Place::File(path) => Ok((Handle::Simulated(simulated::open(path, wire.is_output)?), None)),
            _ => gpio::open(wire).map(|(request, level)| (Handle::Gpio(request), Some(level))),
        };
        let (handle, first) = open().map_err(|error| failure(role, wire, &error))?;
        let line = Self { role, wire: wire.clone(), handle, first };
        if wire.is_output {
            line.set(false)?;
        }
        Ok(line)
    }

    /// When an input became active or inactive, since the last call. It does not wait.
    pub(super) fn changes(&mut self) -> Result<Vec<(Instant, bool)>, Failure> {
        let first = self.first.take().map(|level| (Instant::now(), level));
        let changes = match &self.handle {
            Handle::Gpio(request) => gpio::edges(request),
            Handle::Simulated(file) => simulated::read(file).map(|levels| {
                levels.into_iter().map(|high| (Instant::now(), high != self.wire.active_low)).collect()
            }),
        };
        let changes = changes.map_err(|error| failure(self.role, &self.wire, &error))?;
        Ok(first.into_iter().chain(changes).collect())
    }

    fn set(&self, active: bool) -> Result<(), Failure> {
        match &self.handle {
            Handle::Gpio(request) => request.set_lone_value(active.into()).map_err(io::Error::other),
            Handle::Simulated(file) => simulated::write(file, active != self.wire.active_low),
        }
        .map_err(|error| failure(self.role, &self.wire, &error))
    }
}

impl AsFd for Line {
    fn as_fd(&self) -> BorrowedFd<'_> {
        match &self.handle {
            Handle::Gpio(request) => request.as_fd(),
            Handle::Simulated(file) => file.as_fd(),
        }
    }
}

fn failure(role: &str, wire: &Wire, error: &io::Error) -> Failure {
    Failure::Failed(format!("cannot use the {role} line, {wire}: {error}"))
}
