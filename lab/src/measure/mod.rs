//! `mcptt-lab measure`: how quickly each profile recovers. `docs/reliability.md` has the method and the figures.
//!
//! | Module | Job |
//! |---|---|
//! | `situations` | The rows of the table: for each a drill with random timing, and what is timed in it |
//! | `trial` | Plays such a drill, and reads times from its journal |

mod situations;
mod trial;

use std::time::Duration;

use anyhow::{Context, Result, ensure};
use serde::Serialize;

use crate::options::Measure;
use crate::report::milliseconds;
use crate::{interrupt, say};
use situations::{Goal, SITUATIONS, Situation};
use trial::Trial;

/// The fields of `--json`.
#[derive(Serialize)]
struct Results {
    trials: u32,
    seed: u64,
    rows: Vec<Row>,
}

#[derive(Serialize)]
struct Row {
    name: &'static str,
    situation: &'static str,
    target: String,
    robust: Figures,
    strict: Figures,
}

#[derive(Serialize)]
struct Figures {
    samples: usize,
    /// How many of them were in time, and whether that is enough.
    in_time: usize,
    met: bool,
    /// Absent where that sample never came, or the situation has nothing to time.
    median_ms: Option<f64>,
    p99_ms: Option<f64>,
    max_ms: Option<f64>,
    /// The samples that had not come when their trial ended.
    never: usize,
}

pub(crate) fn run(options: &Measure) -> Result<()> {
    interrupt::catch()?;
    let mut rows = Vec::new();
    for situation in &SITUATIONS {
        let row = Row {
            name: situation.name,
            situation: situation.title,
            target: situation.target(),
            robust: measure(situation, "robust", options)?,
            strict: measure(situation, "strict", options)?,
        };
        if !options.json {
            say(&row.in_words());
        }
        rows.push(row);
    }
    let missed: Vec<&str> = rows.iter().filter(|row| !row.robust.met).map(|row| row.name).collect();
    if options.json {
        say(&serde_json::to_string(&Results { trials: options.trials, seed: options.seed, rows })?);
    }
    ensure!(missed.is_empty(), "robust misses its target in: {}", missed.join(", "));
    Ok(())
}

fn measure(situation: &Situation, profile: &str, options: &Measure) -> Result<Figures> {
    let settings = [options.set.clone(), vec![format!("profile={profile}")]].concat();
    let mut samples = Vec::new();
    for seed in (0..options.trials).map(|number| options.seed.wrapping_add(number.into())) {
        interrupt::check()?;
        let found = (situation.play)(&mut Trial::new(seed, &settings));
        samples.extend(found.with_context(|| format!("{}, {profile}, seed {seed}", situation.name))?);
    }
    Ok(Figures::of(&samples, situation.goal))
}

impl Figures {
    fn of(samples: &[Option<Duration>], goal: Goal) -> Self {
        let mut times: Vec<Duration> = samples.iter().flatten().copied().collect();
        times.sort();
        let (per_mille, limit) = match goal {
            Goal::Within { per_mille, limit } => (per_mille, Some(limit)),
            Goal::Always => (1000, None),
        };
        let in_time = times.partition_point(|&time| limit.is_none_or(|limit| time <= limit));
        // By the nearest rank. What never came ranks last.
        let rank = |percent: usize| {
            let time = times.get((samples.len() * percent).div_ceil(100).saturating_sub(1));
            time.filter(|_| limit.is_some()).copied().map(milliseconds)
        };
        Self {
            samples: samples.len(),
            in_time,
            met: !samples.is_empty() && in_time * 1000 >= samples.len() * per_mille,
            median_ms: rank(50),
            p99_ms: rank(99),
            max_ms: rank(100),
            never: samples.len() - times.len(),
        }
    }

    fn in_words(&self) -> String {
        // Rounded down, so that 100% means all.
        let share = (self.in_time * 100_000 / self.samples.max(1)) as f64 / 1000.0;
        let times = [("median", self.median_ms), ("99%", self.p99_ms), ("slowest", self.max_ms)];
        let times = times.into_iter().filter_map(|(name, time)| Some(format!(", {name} {:.0} ms", time?)));
        let never = (self.never > 0).then(|| format!(", {} never", self.never));
        let verdict = if self.met { "met   " } else { "MISSED" };
        format!("{verdict} {share}% of {}{}", self.samples, times.chain(never).collect::<String>())
    }
}

impl Row {
    fn in_words(&self) -> String {
        let (robust, strict) = (self.robust.in_words(), self.strict.in_words());
        format!("{}\n  target  {}\n  robust  {robust}\n  strict  {strict}", self.situation, self.target)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn what_never_came_counts_against_a_target_and_ranks_last() {
        let goal = Goal::Within { per_mille: 990, limit: Duration::from_millis(99) };
        let mut samples: Vec<_> = (1..=99).map(|time| Some(Duration::from_millis(time))).collect();
        samples.push(None);
        let Figures { met, in_time, median_ms, p99_ms, max_ms, never, .. } = Figures::of(&samples, goal);
        assert_eq!(
            (met, in_time, median_ms, p99_ms, max_ms, never),
            (true, 99, Some(50.0), Some(99.0), None, 1)
        );

        samples[0] = Some(Duration::from_millis(100));
        assert!(!Figures::of(&samples, goal).met);
        assert!(!Figures::of(&[], goal).met);
    }
}
