//! `mcptt-lab explore`: a search for failures. Each seed is made into a drill, and played as any other would be, so
//! the drill that is written out fails as its seed did. `docs/reliability.md` has the method.
//!
//! | Module | Job |
//! |---|---|
//! | `invent` | Makes a scenario from a seed |
//! | `scenario` | Its parts, and its text as a drill |
//! | `shrink` | Makes one that fails smaller |

mod invent;
mod scenario;
mod shrink;

use std::fs;
use std::path::Path;

use anyhow::{Context, Result, bail, ensure};

use crate::drill::Drill;
use crate::options::Explore;
use crate::run::command::{Progress, quoted, skim};
use crate::run::{Case, Record};
use crate::{Usage, interrupt, say};
use scenario::Scenario;

/// The seeds that fail in one way.
struct Kind {
    /// The rule that is broken, or the title of the step that fails.
    name: String,
    seeds: Vec<u64>,
}

pub(crate) fn run(options: &Explore) -> Result<()> {
    let scenario = |seed| invent::scenario(seed, options);
    if options.show {
        say(scenario(options.seed).text().trim_end());
        return Ok(());
    }
    interrupt::catch()?;
    let mut progress = Progress::new(options.seeds.get());
    let (mut kinds, mut done, mut failed) = (Vec::<Kind>::new(), 0, 0);
    while done < options.seeds.get() && !(options.first && failed > 0) {
        let seed = options.seed.wrapping_add(done);
        let outcome = failure_of(&scenario(seed));
        if interrupt::check().is_err() {
            break;
        }
        if let Some(name) = outcome.with_context(|| format!("seed {seed}"))? {
            failed += 1;
            match kinds.iter_mut().find(|kind| kind.name == name) {
                Some(kind) => kind.seeds.push(seed),
                None => {
                    progress.clear();
                    write_out(scenario(seed), &name, &options.output)?;
                    kinds.push(Kind { name, seeds: vec![seed] });
                }
            }
        }
        done += 1;
        progress.show(done, failed);
    }
    progress.clear();
    for Kind { name, seeds } in &kinds {
        let first: Vec<String> = seeds.iter().take(8).map(u64::to_string).collect();
        let more = if seeds.len() > first.len() { " ..." } else { "" };
        say(&format!("{} failed: {name} (seeds {}{more})", seeds.len(), first.join(" ")));
    }
    ensure!(failed == 0, "{failed} of {done} seeds failed");
    say(&format!("{done} seeds from {}: no failure", options.seed));
    interrupt::check()
}

fn read(path: &Path, text: &str) -> Result<Drill> {
    Drill::parse(path, text, &[]).map_err(|report| Usage(report).into())
}

/// The name of its kind of failure, if it fails.
fn failure_of(scenario: &Scenario) -> Result<Option<String>> {
    kind_of(&skim(&read(Path::new("scenario"), &scenario.text())?, scenario.seed)?)
}

fn kind_of(record: &Record<'_>) -> Result<Option<String>> {
    let Some(failure) = &record.failure else { return Ok(None) };
    let Some(expected) = &failure.expected else { bail!("{}", failure.seen.join("\n")) };
    let steps = &record.drill.steps;
    if steps.iter().any(|step| step.line == failure.line && step.deed.is_rules()) {
        return Ok(Some(expected.clone()));
    }
    let case =
        Case::all_of(record.drill).into_iter().find(|case| case.steps.contains(&(record.times.len() - 1)));
    Ok(case.map(|case| case.title.to_lowercase()))
}

fn write_out(scenario: Scenario, kind: &str, directory: &Path) -> Result<()> {
    let (seed, lines) = (scenario.seed, scenario.text().lines().count());
    say(&format!("Seed {seed} fails: {kind}"));
    let small = shrink::shrink(scenario, |candidate| {
        failure_of(candidate).is_ok_and(|found| found.as_deref() == Some(kind))
    });
    let path = directory.join(format!("seed-{seed}.drill"));
    let text = format!(
        "title Seed {seed}: {kind}\n# It fails with --sim --seed {}.\n\n{}",
        small.seed,
        small.text()
    );
    fs::create_dir_all(directory)
        .and_then(|()| fs::write(&path, &text))
        .with_context(|| format!("cannot write {}", path.display()))?;
    say(&skim(&read(&path, &text)?, small.seed)?.failure_report().unwrap_or_default());
    say(&format!(
        "Shrunk from {lines} lines to {}. To repeat it:\n  mcptt-lab run {} --sim --seed {} --trace\n",
        small.text().lines().count(),
        quoted(&Path::new(".").join(path.strip_prefix(".").unwrap_or(&path)).display().to_string()),
        small.seed
    ));
    Ok(())
}
