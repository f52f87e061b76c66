//! `mcptt-lab run`.

use std::io::{self, IsTerminal, Write};
use std::path::PathBuf;

use anyhow::{Result, bail, ensure};

use super::{Detail, Record, View, attach, play};
use crate::drill::{Drill, Venue};
use crate::options::Run;
use crate::report::Report;
use crate::stage::{self, Live, Simulator, Watching};
use crate::testbed::isolation;
use crate::{Usage, interrupt, say, warn};

pub(crate) fn run(options: &Run) -> Result<()> {
    // Every file is read, and checked for where it is to run, before anything starts.
    let drills = all_or_reports(options.drills.iter().map(|path| Drill::load(path, &options.set)))?;
    all_or_reports(drills.iter().map(|drill| match drill.steps.is_empty() {
        true => {
            Err(format!("{}: there are no steps\n  fix: add some, or use it with mcptt-lab up", drill.path))
        }
        false => Ok(()),
    }))?;
    let venue = match options {
        Run { attach, .. } if !attach.is_empty() => Venue::Attached,
        Run { sim: true, .. } | Run { check: true, .. } => Venue::Simulator,
        _ => real_venue()?,
    };
    all_or_reports(drills.iter().map(|drill| drill.check_venue(venue)))?;
    let sockets = drills.iter().map(|drill| match venue {
        Venue::Attached => attach::sockets(drill, &drills, &options.attach),
        _ => Ok(Vec::new()),
    });
    let sockets: Vec<Vec<PathBuf>> = sockets.collect::<Result<_, _>>()?;
    for drill in &drills {
        let warnings: std::collections::BTreeSet<_> =
            drill.setups.iter().flatten().flat_map(|setup| &setup.warnings).collect();
        warnings.iter().for_each(|warning| warn(&format!("{}: {warning}", drill.path)));
    }
    if options.check {
        drills.iter().for_each(|drill| say(&format!("{} is valid", drill.path)));
        return Ok(());
    }

    let mut report = options.report.as_deref().map(Report::create).transpose()?;
    interrupt::catch()?;
    let mut failed = 0;
    for (drill, sockets) in drills.iter().zip(&sockets) {
        let record = match options.seeds {
            Some(count) => many(drill, options, count.get())?,
            None => once(drill, options, venue, sockets)?,
        };
        failed += usize::from(record.failure.is_some());
        if let Some(report) = &mut report {
            say(&format!("The report is {}", report.add(&record)?.display()));
        }
        interrupt::check()?;
        // What a failed drill leaves behind on real radios would spoil the next.
        ensure!(
            failed == 0 || venue != Venue::Attached || drills.len() == 1,
            "{} failed, so no more are run",
            drill.name
        );
    }
    match (failed, drills.len()) {
        (0, 1) => {}
        (0, all) => say(&format!("{all} of {all} drills passed")),
        (_, 1) => bail!("the drill failed"),
        (_, all) => bail!("{failed} of {all} drills failed"),
    }
    Ok(())
}

/// Gets namespaces if it can, and says so if it cannot.
pub(crate) fn real_venue() -> Result<Venue> {
    Ok(isolation::enter()?.map_or_else(
        |reason| {
            say(&format!("Network namespaces are not available here ({reason})."));
            Venue::Loopback
        },
        |()| Venue::Namespaces,
    ))
}

fn all_or_reports<T>(results: impl Iterator<Item = Result<T, String>>) -> Result<Vec<T>, Usage> {
    let mut reports = Vec::new();
    let all = results.filter_map(|result| result.map_err(|report| reports.push(report)).ok()).collect();
    if reports.is_empty() { Ok(all) } else { Err(Usage(reports.join("\nmcptt-lab: "))) }
}

pub(crate) fn simulate<'a>(drill: &'a Drill, seed: u64, view: &mut View<'a>) -> Result<Record<'a>> {
    let dissector = stage::dissector(drill.setups.iter().flatten());
    play(
        drill,
        &mut Simulator::new(drill.setups.clone(), seed, Some(dissector)),
        Venue::Simulator,
        seed,
        view,
    )
}

/// The same run, several times as fast. No packets are recorded, so none can be expected.
pub(crate) fn skim(drill: &Drill, seed: u64) -> Result<Record<'_>> {
    let dissector = stage::dissector(drill.setups.iter().flatten());
    let mut simulator = Simulator::new(drill.setups.clone(), seed, Some(dissector));
    simulator.record_no_packets();
    play(drill, &mut simulator, Venue::Simulator, seed, &mut View::new(drill, Detail::Nothing, io::sink()))
}

fn once<'a>(drill: &'a Drill, options: &Run, venue: Venue, sockets: &[PathBuf]) -> Result<Record<'a>> {
    let seed = options.seed;
    let place = if venue == Venue::Simulator {
        format!("simulated with seed {seed}")
    } else {
        venue.in_words().into()
    };
    say(&format!("{} ({place})", heading(drill)));
    let view =
        || View::new(drill, if options.trace { Detail::Ladder } else { Detail::Verdicts }, io::stdout());
    let record = match venue {
        Venue::Simulator => simulate(drill, seed, &mut view())?,
        Venue::Attached => {
            let mut stage = Live::attach(&drill.cast, sockets)?;
            attach::check_before(drill, &mut stage)?;
            let record = play(drill, &mut stage, venue, seed, &mut view());
            attach::check_after(drill, &mut stage);
            record?
        }
        _ => {
            let mut stage = Live::start(&drill.cast, venue == Venue::Loopback, Watching::Everything, seed)?;
            play(drill, &mut stage, venue, seed, &mut view())?
        }
    };
    match record.failure_report() {
        Some(failure) => warn(&failure),
        None => say(&format!(
            "{} passed: {} check{} in {:.2} s",
            drill.name,
            record.checks(),
            if record.checks() == 1 { "" } else { "s" },
            record.ended.as_secs_f64()
        )),
    }
    Ok(record)
}

fn heading(drill: &Drill) -> String {
    drill.title.as_ref().map_or_else(|| drill.name.clone(), |title| format!("{}: {title}", drill.name))
}

/// Returns the first run that failed, or else the first.
fn many<'a>(drill: &'a Drill, options: &Run, count: u64) -> Result<Record<'a>> {
    let seed_of = |number: u64| options.seed.wrapping_add(number);
    say(&format!("{} (simulated with seeds {} to {})", heading(drill), options.seed, seed_of(count - 1)));
    let run = |number| simulate(drill, seed_of(number), &mut View::new(drill, Detail::Nothing, io::sink()));
    let mut kept = run(0)?;
    let (mut done, mut failed) = (1, u64::from(kept.failure.is_some()));
    let mut progress = Progress::new(count);
    while done < count {
        let record = run(done)?;
        // The run that Ctrl-C cut short has not failed, but stands in the report for those that were not made.
        if interrupt::check().is_err()
            && record.failure.as_ref().is_some_and(|failure| failure.expected.is_none())
        {
            progress.clear();
            say(&format!(
                "{} was interrupted after {done} of {count} seeds, of which {failed} failed",
                drill.name
            ));
            if failed == 0 {
                return Ok(record);
            }
            break;
        }
        (done, failed) = (done + 1, failed + u64::from(record.failure.is_some()));
        if kept.failure.is_none() && record.failure.is_some() {
            kept = record;
        }
        progress.show(done, failed);
    }
    progress.clear();
    match kept.failure_report() {
        None => say(&format!("{} passed with all {done} seeds", drill.name)),
        Some(failure) => {
            warn(&failure);
            let settings: String =
                options.set.iter().map(|setting| format!(" --set {}", quoted(setting))).collect();
            let path =
                if drill.path.starts_with('-') { format!("./{}", drill.path) } else { drill.path.clone() };
            say(&format!(
                "{} failed with {failed} of {done} seeds. To repeat the first failure:\n  mcptt-lab run {} --sim --seed {}{settings}",
                drill.name,
                quoted(&path),
                kept.seed
            ));
        }
    }
    Ok(kept)
}

/// On stderr: in place on a terminal, and otherwise a line for each tenth.
pub(crate) struct Progress {
    count: u64,
    shown: u128,
    is_terminal: bool,
}

impl Progress {
    pub(crate) fn new(count: u64) -> Self {
        Self { count, shown: 0, is_terminal: io::stderr().is_terminal() }
    }

    pub(crate) fn show(&mut self, done: u64, failed: u64) {
        let (steps, start, end) = if self.is_terminal { (1000, "\r", "") } else { (10, "", "\n") };
        let step = u128::from(done) * steps / u128::from(self.count);
        if std::mem::replace(&mut self.shown, step) != step {
            let _ = write!(io::stderr(), "{start}{done} of {} seeds, {failed} failed{end}", self.count);
        }
    }

    pub(crate) fn clear(&self) {
        if self.is_terminal {
            let _ = write!(io::stderr(), "\r\x1b[K");
        }
    }
}

/// As one word of a shell's command.
pub(crate) fn quoted(word: &str) -> String {
    let is_plain = !word.is_empty()
        && word.chars().all(|letter| letter.is_alphanumeric() || "-_./=:@,+".contains(letter));
    if is_plain { word.to_owned() } else { format!("'{}'", word.replace('\'', r"'\''")) }
}
