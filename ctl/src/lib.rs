//! A blocking client for `mcpttd`'s control socket, and the `mcpttctl` program that is built on it.
//!
//! ```no_run
//! use mcptt_ctl::Client;
//! use mcptt_protocol::api::{Action, CallType, Command};
//!
//! let mut radio = Client::connect("/run/mcpttd/control.sock")?;
//! radio.subscribe()?;
//! radio.command(&Command::for_group("fireground", Action::Start(CallType::Emergency)))?;
//! while let Some(event) = radio.next_event(None)? {
//!     println!("{:?}", event.kind);
//! }
//! # Ok::<(), mcptt_ctl::Error>(())
//! ```

mod alert;
mod audio;
mod call;
mod cli;
mod client;
mod condition;
mod decode;
mod describe;
mod doctor;
mod interrupt;
mod key;
mod listen;
mod log;
mod metrics;
mod options;
mod press;
mod radio;
mod relay;
mod session;
mod talk;
mod top;
mod wait;
mod warnings;

// Shared with this project's lab. They are not part of the library's interface.
#[doc(hidden)]
pub mod dissect;
#[doc(hidden)]
pub mod for_lab;

pub use cli::main;
pub use client::{Client, Error};

/// The command line, for the generator of the man pages. It is not part of the library's interface.
#[doc(hidden)]
pub fn command() -> clap::Command {
    <options::Options as clap::CommandFactory>::command()
}
