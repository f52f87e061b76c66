//! All that comes from the radio: its sound, its carrier and the button.

use std::os::fd::AsFd;
use std::time::Instant;

use nix::poll::{PollFd, PollFlags};

use super::line::Line;
use super::machine::Input;
use super::settings::Settings;
use super::sound::Recorder;
use crate::cli::Failure;
use crate::interrupt::Interrupt;
use crate::log::Log;

pub(super) struct Ear {
    recorder: Recorder,
    carrier: Option<Line>,
    button: Option<Line>,
    /// The last wait found sound.
    has_sound: bool,
}

impl Ear {
    pub(super) fn open(settings: &Settings, log: Log) -> Result<Self, Failure> {
        Ok(Self {
            carrier: settings.carrier.as_ref().map(|wire| Line::open("carrier", wire)).transpose()?,
            button: settings.emergency.as_ref().map(|wire| Line::open("emergency", wire)).transpose()?,
            recorder: Recorder::new(settings, log)?,
            has_sound: false,
        })
    }

    /// Sleeps until the radio or one of the `others` has something. Returns which of those have.
    pub(super) fn wait(
        &mut self,
        interrupt: &Interrupt,
        others: &[PollFd<'_>],
        deadline: Option<Instant>,
    ) -> Result<Vec<bool>, Failure> {
        let (sound, lines) = (self.recorder.descriptor(), self.carrier.iter().chain(&self.button));
        let ours =
            sound.into_iter().chain(lines.map(AsFd::as_fd)).map(|one| PollFd::new(one, PollFlags::POLLIN));
        let all: Vec<PollFd<'_>> = others.iter().cloned().chain(ours).collect();
        let ready = interrupt.wait(&all, deadline.into_iter().chain(self.recorder.deadline()).min());
        let mut ready = ready.map_err(|error| Failure::Failed(format!("cannot wait: {error}")))?;
        self.has_sound = sound.is_some() && ready[others.len()];
        ready.truncate(others.len());
        Ok(ready)
    }

    pub(super) fn inputs(&mut self) -> Result<Vec<Input>, Failure> {
        let mut inputs = Vec::new();
        if let Some(line) = &mut self.carrier {
            inputs.extend(line.changes()?.into_iter().map(|(at, active)| Input::Carrier(at, active)));
        }
        if let Some(line) = &mut self.button {
            inputs.extend(line.changes()?.into_iter().map(|(at, active)| Input::Button(at, active)));
        }
        let frames = self.recorder.read(std::mem::take(&mut self.has_sound));
        inputs.extend((!frames.is_empty()).then_some(Input::Sound(frames)));
        Ok(inputs)
    }

    /// No sound has come for some seconds, not even silence.
    pub(super) fn is_dry(&self) -> bool {
        self.recorder.is_dry()
    }

    /// No more sound will ever come.
    pub(super) fn has_ended(&self) -> bool {
        self.recorder.has_ended()
    }
}
