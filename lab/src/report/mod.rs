//! What `--report` leaves. A simulated run's files depend on nothing but the drill and the seed.

mod access;
mod capture;
mod junit;
mod ladder;
mod markup;
mod page;
#[cfg(test)]
mod tests;
mod timeline;

use std::collections::{BTreeMap, BTreeSet};
use std::fs;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result};
use mcptt_daemon::for_lab::event_line;
use mcptt_protocol::wire::amr::Frame;

pub(crate) use access::{Spread, milliseconds};

pub(crate) use capture::Capture;

use crate::Usage;
use crate::drill::{Operation, Venue};
use crate::journal::Happening;
use crate::run::Record;

const CAPTURE: &str = "capture.pcapng";

/// A longer gap in a burst is cut to this many frames.
const LONGEST_GAP: i64 = 250;

pub(crate) struct Report {
    directory: PathBuf,
    /// Those of the drills so far.
    folders: BTreeSet<String>,
    suites: Vec<junit::Suite>,
}

impl Report {
    /// It is tried at once, so that a run is not lost to a directory that cannot be written.
    pub(crate) fn create(directory: &Path) -> Result<Self, Usage> {
        let report = Self { directory: directory.to_owned(), folders: BTreeSet::new(), suites: Vec::new() };
        // An earlier run's verdicts must not pass for this one's.
        let tried = fs::create_dir_all(directory)
            .and_then(|()| fs::write(report.junit(), ""))
            .and_then(|()| fs::remove_file(report.junit()));
        tried.map(|()| report).map_err(|error| {
            Usage(format!(
                "cannot write in {}: {error}\n  fix: name another directory with --report",
                directory.display()
            ))
        })
    }

    fn junit(&self) -> PathBuf {
        self.directory.join("junit.xml")
    }

    /// Returns the path of the page.
    pub(crate) fn add(&mut self, record: &Record<'_>) -> Result<PathBuf> {
        let name = record.drill.name.trim_start_matches('.');
        let mut names =
            std::iter::once(name.to_owned()).chain((2..).map(|number| format!("{name}-{number}")));
        let folder =
            self.directory.join(names.find(|name| self.folders.insert(name.clone())).unwrap_or_default());
        self.suites.push(junit::Suite::of(record));
        self.write(record, &folder)
            .with_context(|| format!("cannot write the report in {}", folder.display()))
    }

    fn write(&self, record: &Record<'_>, folder: &Path) -> Result<PathBuf> {
        fs::write(self.junit(), junit::document(&self.suites))?;
        fs::create_dir_all(folder)?;
        let cast = &record.drill.cast;
        for radio in cast.radios() {
            let file = |extension| folder.join(cast.name(radio)).with_extension(extension);
            fs::write(file("log"), record.logs[radio].clone().unwrap_or_else(|| log(record, radio)))?;
            if cast.members[radio].recorded {
                write_recording(record, radio, &file("wav"))?;
            }
        }
        if record.venue != Venue::Attached {
            fs::write(folder.join(CAPTURE), capture::pcapng(record)?)?;
            cast.write_keys(folder)?;
        }
        let page = folder.join("report.html");
        fs::write(&page, page::html(record))?;
        Ok(page)
    }
}

/// For a radio whose own cannot be read: its commands and events, as the daemon words them.
fn log(record: &Record<'_>, radio: usize) -> String {
    let lines = record.journal.iter().filter_map(|entry| {
        let words = match &entry.what {
            Happening::Event(member, event) if *member == radio => event_line(event),
            Happening::Command(member, words, _) if *member == radio => words.clone(),
            Happening::Operation(member, Operation::Kill) if *member == radio => "killed".to_owned(),
            Happening::Operation(member, Operation::Stop) if *member == radio => "stopping".to_owned(),
            Happening::Operation(member, Operation::Start) if *member == radio => "starting".to_owned(),
            _ => return None,
        };
        Some(format!("{} {words}\n", humantime::format_rfc3339_micros(record.epoch + entry.at)))
    });
    lines.collect()
}

/// What a radio played: its bursts one after another, with the codec filling in for lost frames.
pub(crate) fn write_recording(record: &Record<'_>, radio: usize, path: &Path) -> Result<()> {
    let (mut starts, mut bursts) = (0, Vec::<(_, BTreeMap<i64, Frame>)>::new());
    for entry in &record.journal {
        match &entry.what {
            // A daemon counts its bursts from 1.
            Happening::Operation(member, Operation::Start) if *member == radio => starts += 1,
            Happening::Speech(member, speech) if *member == radio && !speech.end => {
                let key = (starts, speech.burst, &speech.group, &speech.peer);
                let frames = (i64::from(speech.position)..).zip(speech.frames.iter().copied());
                match bursts.iter_mut().rfind(|(known, _)| *known == key) {
                    Some((_, burst)) => burst.extend(frames),
                    None => bursts.push((key, frames.collect())),
                }
            }
            _ => {}
        }
    }
    let filled = |burst: &BTreeMap<i64, Frame>| {
        let gaps =
            [0].into_iter().chain(burst.keys().zip(burst.keys().skip(1)).map(|(last, next)| next - last - 1));
        let parts = gaps
            .zip(burst.values())
            .map(|(gap, &frame)| (0..gap.min(LONGEST_GAP)).map(|_| Frame::LOST).chain([frame]));
        parts.flatten().collect()
    };
    let bursts: Vec<Vec<Frame>> = bursts.iter().map(|(_, burst)| filled(burst)).collect();
    Ok(mcptt_ctl::for_lab::write_speech(path, &bursts)?)
}
