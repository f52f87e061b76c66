//! The `mcptt-lab` program: radios in network namespaces.

mod demo;
mod ladder;
mod program;
mod radio;

// Shared with this project's end-to-end tests. It is not part of the library's interface.
#[doc(hidden)]
pub mod testbed;

use std::ffi::OsString;
use std::io::{self, Write};
use std::path::PathBuf;
use std::process::ExitCode;

use clap::{Parser, Subcommand};

/// Runs mcpttd radios in a network of their own.
#[derive(Parser)]
#[command(name = "mcptt-lab", version)]
struct Options {
    #[command(subcommand)]
    verb: Verb,
}

#[derive(Subcommand)]
enum Verb {
    /// Take three real daemons through a call with speech, an emergency and imminent peril, and show what they send
    Demo {
        /// Use the loopback interface, even if network namespaces are allowed
        #[arg(long)]
        loopback: bool,
        /// Where to leave what the third radio heard. The file is replaced
        #[arg(long, value_name = "FILE", default_value = "mcptt-demo.wav")]
        output: PathBuf,
    },
    /// Internal: fails, with the reason on stderr, unless a network can be built here
    #[command(hide = true)]
    InternalProbe,
    /// Internal: runs a program where it can build networks, if there is such a place
    #[command(hide = true)]
    InternalIsolate { program: OsString, arguments: Vec<OsString> },
}

/// Runs the program with the process's arguments.
pub fn main() -> ExitCode {
    if let Some(status) = program::impersonate() {
        return status;
    }
    let outcome = match Options::parse().verb {
        Verb::Demo { loopback, output } => demo::run(loopback, &output),
        Verb::InternalProbe => testbed::isolation::probe(),
        Verb::InternalIsolate { program, arguments } => Err(testbed::isolation::exec(&program, &arguments)),
    };
    match outcome {
        Ok(()) => ExitCode::SUCCESS,
        Err(error) => {
            let _ = writeln!(io::stderr(), "mcptt-lab: {error:#}");
            ExitCode::FAILURE
        }
    }
}
