//! What this project's lab and fuzz targets need of the client: its words for states and events, its sound files,
//! its captures and its relay of warnings.
#![allow(missing_docs)]

use std::io;
use std::path::Path;

use mcptt_protocol::api::{Event, Outcome, Snapshot, printable};
use mcptt_protocol::wire::amr::Frame;
use serde_json::Value;

use crate::audio::{Encoder, Sink, Source, Step};
use crate::condition::{self, Condition};
use crate::describe::Describer;

pub use crate::decode::in_memory::decode_capture;
pub use crate::relay::machine::{Radio, Relay};
pub use crate::relay::report::{Fate, Report};
pub use crate::relay::voice::Voice;

/// One of the states that `mcpttctl wait` knows.
#[derive(Clone, Copy)]
pub struct State(Condition);

impl State {
    pub fn named(name: &str) -> Option<Self> {
        Condition::named(name.to_owned()).ok().filter(|condition| condition.needs_target()).map(Self)
    }

    pub fn names() -> impl Iterator<Item = &'static str> {
        condition::names().filter(|name| Self::named(name).is_some())
    }

    pub fn fits(self, is_peer: bool) -> bool {
        self.0.misfit(is_peer).is_none()
    }

    pub fn holds_in(self, outcome: &Outcome) -> bool {
        self.0.holds_in(outcome)
    }

    pub fn is_among(self, states: &[String]) -> bool {
        states.iter().any(|state| self.is_entered_by(&serde_json::json!({"to": state})))
    }

    pub fn is_entered_by(self, event: &Value) -> bool {
        self.0.is_met_by(event, "")
    }
}

/// Of all the target's machines.
pub fn states(outcome: &Outcome) -> Vec<String> {
    condition::states(outcome)
}

pub fn event_kinds() -> impl Iterator<Item = &'static str> {
    condition::names().filter(|name| name.contains('.')).chain(["state"]).chain(Fate::KINDS)
}

/// As `mcpttctl events` or `relay-warnings` would put it to the user of this radio.
pub fn describe(event: &Event, radio: &Snapshot) -> Option<String> {
    let report = || event.extension.read().map(|report: Report| printable(&report.to_string()).into_owned());
    Describer::new(radio).happening(event).or_else(report)
}

/// As `mcpttctl status` would put it.
pub fn status(radio: &Snapshot) -> String {
    Describer::new(radio).status()
}

/// The line that `mcpttctl events` would print.
pub fn event_line(event: &Event, radio: &Snapshot) -> String {
    Describer::new(radio).event(event, &serde_json::json!(event))
}

/// As `mcpttctl status` would put it, on one line.
pub fn situation(outcome: &Outcome, radio: &Snapshot) -> String {
    Describer::new(radio).situation(outcome)
}

/// Whatever `mcpttctl talk` can send from a file, up to this many frames.
pub fn read_speech(path: &Path, most: usize) -> io::Result<Vec<Frame>> {
    let (mut source, mut encoder) = (Source::open(path)?, Encoder::new(&[]));
    let frames = std::iter::from_fn(|| source.read().transpose()).map(|piece| Ok(encoder.code(piece?)));
    frames.take(most).collect()
}

/// Writes talk bursts, one after another, to a `.wav` or `.awb` file.
pub fn write_speech(path: &Path, bursts: &[Vec<Frame>]) -> io::Result<()> {
    let mut sink = Sink::create(path)?.ok_or_else(|| io::Error::other("it is no .wav or .awb file"))?;
    for burst in bursts {
        sink.begin_burst();
        burst.iter().try_for_each(|&frame| sink.write(Step::Play(frame)).map(drop))?;
    }
    sink.flush()
}
