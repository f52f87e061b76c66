//! The cost of `mcptt-lab load`, against its targets. `docs/scale.md` has the method and the figures.
#![allow(clippy::unwrap_used)]

use std::process::{Command, ExitCode};
use std::time::Instant;

use serde_json::Value;

const LAB: &str = env!("CARGO_BIN_EXE_mcptt-lab");

const MOST_INSTRUCTIONS: u64 = 155_000_000;
const HIGHEST_RATIO: f64 = 2.0;
const PAIRS: usize = 7;

fn main() -> ExitCode {
    let missed = [instructions(), ratio(), real()].into_iter().filter(|met| !met).count();
    println!("{missed} of 3 targets missed");
    if missed == 0 { ExitCode::SUCCESS } else { ExitCode::FAILURE }
}

/// The results and stderr, or why there are none.
fn load(command: &mut Command, words: &str) -> Result<(Value, String), String> {
    let output = command
        .args(["load", "--json"])
        .args(words.split(' '))
        .output()
        .map_err(|error| error.to_string())?;
    let said = String::from_utf8_lossy(&output.stderr).into_owned();
    match serde_json::from_slice(&output.stdout) {
        Ok(results) if output.status.success() => Ok((results, said)),
        _ => Err(format!("{}{said}", String::from_utf8_lossy(&output.stdout))),
    }
}

fn instructions() -> bool {
    let mut valgrind = Command::new("valgrind");
    valgrind.args(["--tool=callgrind", "--callgrind-out-file=/dev/null", LAB]);
    let counted = load(&mut valgrind, "--sim --radios 100 --seconds 60");
    let Ok((results, said)) =
        counted.inspect_err(|why| println!("instructions not counted: valgrind: {why}"))
    else {
        return false;
    };
    let count: u64 =
        said.split_once("Collected : ").unwrap().1.lines().next().unwrap().trim().parse().unwrap();
    let (sent, delivered) = (&results["sent"], results["delivered"].as_u64().unwrap());
    let (millions, each) = (count as f64 / 1e6, count / delivered);
    println!(
        "100 simulated radios: {millions:.1} million instructions; {sent} sent, {delivered} delivered, {each} for each"
    );
    count <= MOST_INSTRUCTIONS
}

/// The small load is run a hundred times, so both sides make as many deliveries. Starting a process is taken off.
fn ratio() -> bool {
    let timed = |runs: u32, run: &dyn Fn() -> f64| {
        let started = Instant::now();
        let delivered: f64 = (0..runs).map(|_| run()).sum();
        (started.elapsed().as_secs_f64() / f64::from(runs), delivered / f64::from(runs))
    };
    let nanoseconds = |runs, radios: u32| {
        let (start, _) = timed(runs, &|| Command::new(LAB).arg("--version").output().map(|_| 0.0).unwrap());
        let words = format!("--sim --radios {radios} --seconds 60");
        let (whole, delivered) =
            timed(runs, &|| load(&mut Command::new(LAB), &words).unwrap().0["delivered"].as_f64().unwrap());
        (whole - start) * 1e9 / delivered
    };
    let pair = |_| (nanoseconds(100, 100), nanoseconds(1, 10_000));
    let mut pairs: Vec<(f64, f64)> = (0..PAIRS).map(pair).collect();
    let of = |(small, large): (f64, f64)| large / small;
    pairs.sort_by(|&one, &other| of(one).total_cmp(&of(other)));
    let (median, least, most) = (pairs[PAIRS / 2], of(pairs[0]), of(pairs[PAIRS - 1]));
    println!(
        "a delivery among 10,000 against one among 100: {:.2} times ({:.0} ns and {:.0} ns; {least:.2} to {most:.2} in {PAIRS} pairs)",
        of(median),
        median.1,
        median.0
    );
    of(median) <= HIGHEST_RATIO
}

/// `load` itself fails unless all are in one call, know of the emergency, and have played every packet.
fn real() -> bool {
    let outcome = load(&mut Command::new(LAB), "--radios 250 --seconds 60 --emergency");
    outcome
        .inspect(|(results, _)| println!("250 real daemons: {results}"))
        .inspect_err(|why| println!("250 real daemons: {why}"))
        .is_ok()
}
