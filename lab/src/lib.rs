//! The `mcptt-lab` program: drills, labs and loads, on real daemons or in virtual time.

mod cell;
mod demo;
mod drill;
mod explore;
mod interrupt;
mod journal;
mod keep;
mod load;
mod measure;
mod medium;
mod options;
mod program;
mod report;
mod rules;
mod run;
mod stage;
mod voices;

// Shared with this project's end-to-end tests. It is not part of the library's interface.
#[doc(hidden)]
pub mod testbed;

use std::fmt;
use std::io::{self, Write};
use std::process::ExitCode;

use clap::Parser;

use options::{Options, Verb};

/// Runs the program with the process's arguments.
pub fn main() -> ExitCode {
    if let Some(status) = program::impersonate() {
        return status;
    }
    let outcome = match Options::parse().verb {
        Verb::Demo { loopback, output } => demo::run(loopback, &output),
        Verb::Run(options) => run::command::run(&options),
        Verb::Up(options) => keep::up(&options),
        Verb::Exec { lab, radio, command } => keep::exec(&lab, &radio, &command),
        Verb::Fault { lab, words } => keep::fault(&lab, &words.join(" ")),
        Verb::Down(lab) => keep::down(&lab),
        Verb::Cell(options) => cell::run(&options),
        Verb::Load(options) => load::run(&options),
        Verb::Explore(options) => explore::run(&options),
        Verb::Measure(options) => measure::run(&options),
        Verb::InternalProbe => testbed::isolation::probe(),
        Verb::InternalIsolate { program, arguments } => Err(testbed::isolation::exec(&program, &arguments)),
    };
    match outcome {
        Ok(()) => ExitCode::SUCCESS,
        Err(error) => {
            warn(&format!("{error:#}"));
            ExitCode::from(if error.is::<Usage>() { 2 } else { 1 })
        }
    }
}

/// The command line, for the generator of the man pages. It is not part of the library's interface.
#[doc(hidden)]
pub fn command() -> clap::Command {
    <Options as clap::CommandFactory>::command()
}

/// Reads and checks a drill, for this project's fuzz target. It is not part of the library's interface.
#[doc(hidden)]
pub fn check_drill(path: &std::path::Path) -> Result<(), String> {
    drill::Drill::load(path, &[]).map(drop)
}

/// Bad usage, or a mistake in a drill.
#[derive(Debug)]
struct Usage(String);

impl fmt::Display for Usage {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.0)
    }
}

impl std::error::Error for Usage {}

/// A reader who has gone is no reason to stop.
fn say(text: &str) {
    let _ = writeln!(io::stdout(), "{text}");
}

fn warn(text: &str) {
    let _ = writeln!(io::stderr(), "mcptt-lab: {text}");
}

/// `Rng::usize` draws otherwise on 32 bits, and a seed must mean the same on every machine.
fn draw(random: &mut fastrand::Rng, range: std::ops::Range<usize>) -> usize {
    usize::try_from(random.u64(range.start as u64..range.end as u64)).unwrap_or(range.start)
}
