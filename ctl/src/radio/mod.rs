//! `mcpttctl radio`: the bridge between a group and an analogue radio.
//!
//! [`machine`] makes every decision, and [`runtime`] joins it to the daemon, the sound and the lines.

mod daemon;
mod ear;
mod line;
mod machine;
mod meter;
mod runtime;
mod settings;
mod sound;

use std::path::{Path, PathBuf};

use self::line::Line;
use self::settings::{Flags, Settings};
use crate::cli::{Failure, note};

/// Bridge a group to an analogue or handheld radio
///
/// What the radio receives goes to the group, and what the group says keys the radio's transmitter. It runs until
/// it is stopped, and waits for the daemon whenever that is away.
///
/// A LINE is CHIP:OFFSET such as gpiochip0:17, a name such as GPIO17, or file:PATH for a simulated one. After
/// commas may follow active-low; pull-up, pull-down or no-pull; debounce=20ms for an input; and open-drain for the
/// key.
#[derive(clap::Args)]
pub(crate) struct Options {
    /// A TOML file of settings. Its keys are the flags below, with _ for -, and the flags override it
    #[arg(long, value_name = "FILE")]
    config: Option<PathBuf>,
    /// Check the settings, and open nothing
    #[arg(long, group = "instead")]
    check: bool,
    /// Show the input's level and the input lines. It needs no daemon, and keys nothing
    #[arg(long, group = "instead")]
    meter: bool,
    /// Make the key line inactive, as is needed after a bridge was killed
    #[arg(long, group = "instead")]
    unkey: bool,
    #[command(flatten)]
    flags: Flags,
}

pub(crate) fn run(socket: &Path, json: bool, options: Options) -> Result<(), Failure> {
    let file = options.config.as_deref();
    if options.unkey {
        let wire = Settings::key_line(file, &options.flags).map_err(Failure::Usage)?;
        return wire.map_or(Ok(()), |wire| Line::open("key", &wire).map(drop));
    }
    let settings = Settings::load(file, &options.flags).map_err(Failure::Usage)?;
    if options.check {
        note(&format!("the settings are good: {}", settings.summary()));
        Ok(())
    } else if options.meter {
        meter::run(&settings, json)
    } else {
        runtime::run(socket, settings)
    }
}
