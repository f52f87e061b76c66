//! `mcptt-lab demo`: one of the shipped drills, on real daemons, with what they send drawn as it happens.

use std::path::Path;
use std::{fs, io};

use anyhow::{Context, Error, Result, bail};

use crate::drill::{Drill, Venue};
use crate::run::{self, Detail, View};
use crate::stage::{Live, Watching};
use crate::{interrupt, report, say};

const DRILL: &str = include_str!("../../drills/demo.drill");

pub(crate) fn run(loopback: bool, output: &Path) -> Result<()> {
    let drill = Drill::parse(Path::new("drills/demo.drill"), DRILL, &[]).map_err(Error::msg)?;
    let venue = if loopback { Venue::Loopback } else { run::command::real_venue()? };
    interrupt::catch()?;
    say(&format!("Three {}.\nThe arrows are the packets that they sent.\n", venue.in_words()));

    let mut stage = Live::start(&drill.cast, venue == Venue::Loopback, Watching::Everything, 0)?;
    let record =
        run::play(&drill, &mut stage, venue, 0, &mut View::new(&drill, Detail::Ladder, io::stdout()))?;
    if let Some(failure) = record.failure_report() {
        bail!(failure);
    }

    let listener =
        drill.cast.members.iter().position(|member| member.recorded).context("nobody is recorded")?;
    // Whatever the name, it is a WAV file.
    let recording = tempfile::Builder::new().suffix(".wav").tempfile()?;
    report::write_recording(&record, listener, recording.path())?;
    fs::write(output, fs::read(&recording)?)
        .with_context(|| format!("cannot write {}; name another file with --output", output.display()))?;
    say(&format!("\nWhat the {} heard is in {}.", drill.cast.name(listener), output.display()));
    Ok(())
}
