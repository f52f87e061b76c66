//! The `mcpttd` program: sockets, clocks and configuration around one [`mcptt_protocol::Radio`].

mod cell_broadcast;
mod clock;
mod config;
mod control;
mod descriptor;
mod init;
mod local_rtp;
mod log;
mod network;
mod pace;
mod runtime;
mod state_file;
mod systemd;

// Shared with this project's lab. It is not part of the library's interface.
#[doc(hidden)]
pub mod for_lab;

use std::io::{self, Write};
use std::path::PathBuf;
use std::process::ExitCode;

use clap::Parser;

/// One radio of a 3GPP off-network MCPTT group
///
/// It makes and takes calls over UDP multicast, with no server, and mcpttctl works it through its control socket.
/// It runs in the foreground until SIGTERM or SIGINT, and reloads its configuration on SIGHUP.
#[derive(Parser)]
#[command(
    name = "mcpttd",
    version,
    after_help = "MCPTTD_LOG sets the log level: error, warn, info or debug.\n\
                  MCPTTD_DEFAULT_SOCKET is the control socket if the file names none."
)]
struct Options {
    /// The configuration file
    #[arg(long, value_name = "FILE", default_value = "/etc/mcpttd/mcpttd.toml")]
    config: PathBuf,

    /// Validate the configuration and exit
    #[arg(long)]
    check: bool,

    #[command(flatten)]
    first: init::Options,
}

/// The command line, for the generator of the man pages. It is not part of the library's interface.
#[doc(hidden)]
pub fn command() -> clap::Command {
    <Options as clap::CommandFactory>::command()
}

/// Runs the program with the process's arguments.
pub fn main() -> ExitCode {
    let options = Options::parse();
    if options.first.init {
        return match init::run(&options.first, &options.config) {
            Ok(advice) => succeed(&advice),
            Err(report) => fail(2, &report),
        };
    }
    let settings = match config::load(&options.config) {
        Ok(settings) => settings,
        Err(report) => return fail(2, &report),
    };
    if let Err(problem) = log::init() {
        return fail(2, &problem);
    }
    for warning in &settings.warnings {
        tracing::warn!("{warning}");
    }
    if options.check {
        return succeed(&format!("{} is valid", options.config.display()));
    }
    // As in a release build. Tokio would catch a panic, and leave a radio that is deaf on one socket.
    let report = std::panic::take_hook();
    std::panic::set_hook(Box::new(move |panic| {
        report(panic);
        std::process::abort();
    }));
    match runtime::run(options.config, settings) {
        Ok(()) => ExitCode::SUCCESS,
        Err(error) => fail(1, &error.to_string()),
    }
}

fn succeed(message: &str) -> ExitCode {
    let _ = writeln!(io::stdout(), "{message}");
    ExitCode::SUCCESS
}

fn fail(status: u8, message: &str) -> ExitCode {
    // With stderr closed there is nobody left to tell.
    let _ = writeln!(io::stderr(), "mcpttd: {message}");
    ExitCode::from(status)
}

/// Says what was being done when an error occurred.
fn while_trying<E: Into<io::Error>>(to: impl std::fmt::Display) -> impl FnOnce(E) -> io::Error {
    move |error| {
        let error = error.into();
        io::Error::new(error.kind(), format!("cannot {to}: {error}"))
    }
}
