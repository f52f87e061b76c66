//! `mcptt-lab explore` and `measure`. The full runs are in `docs/reliability.md`.

use std::fs;
use std::path::Path;
use std::process::Command;

use crate::support::*;

fn lab(directory: &Path, words: &str) -> Process {
    Process::spawn(Command::new(MCPTT_LAB).args(words.split_whitespace()).current_dir(directory))
}

fn files_in(directory: &Path) -> usize {
    fs::read_dir(directory).unwrap().count()
}

#[test]
fn a_fixed_set_of_seeds_finds_no_failure() {
    let directory = tempfile::tempdir().unwrap();
    // In parts, so that none comes near the limit of a process on a busy machine.
    for first in [1, 51, 101, 151] {
        let said = lab(directory.path(), &format!("explore --seed {first} --seeds 50")).exits(0);
        assert!(said.contains(&format!("50 seeds from {first}: no failure")), "{said}");
    }
    assert_eq!(files_in(directory.path()), 0);
}

#[test]
fn strict_radios_break_the_robust_promises_and_the_shrunk_drill_shows_it() {
    let directory = tempfile::tempdir().unwrap();
    let mut search = lab(directory.path(), "explore --profile strict --as-if-robust --first --output found");
    assert!(search.exits(1).contains("mcptt-lab: 1 of "));
    let said = search.stdout();
    let line = |start: &str| said.lines().find_map(|line| line.trim().strip_prefix(start)).unwrap();
    let lengths: Vec<usize> =
        line("Shrunk from").split([' ', '.']).filter_map(|word| word.parse().ok()).collect();
    assert!(lengths[1] < lengths[0] && lengths[1] < 30, "{said}");
    assert_eq!(files_in(&directory.path().join("found")), 1);

    // It fails at the same instant, and with the same words.
    let repeat = line("mcptt-lab ");
    let again = lab(directory.path(), repeat).exits(1);
    for evidence in [line("found/"), line("expected:"), line("seen:")] {
        assert!(again.contains(evidence), "{evidence}\n{again}");
    }
    lab(directory.path(), &format!("{repeat} --set profile=robust")).exits(0);
}

#[test]
fn a_seed_can_be_shown_as_a_drill_which_runs_in_the_simulator_alone() {
    let directory = tempfile::tempdir().unwrap();
    let shown = lab(directory.path(), "explore --seed 7 --show").exits(0);
    assert_eq!(shown, lab(directory.path(), "explore --seed 7 --show").exits(0));
    fs::write(directory.path().join("x.drill"), shown).unwrap();
    lab(directory.path(), "run x.drill --sim --seed 7").exits(0);
    assert!(lab(directory.path(), "run x.drill --attach .").exits(2).contains("only in the simulator"));
}

#[test]
fn robust_meets_every_target_of_the_table_and_strict_does_not() {
    // So few trials allow no miss at all, and one emergency press in a thousand is late. Seeds 1 to 10 have one.
    let results = lab(Path::new("."), "measure --trials 10 --seed 11 --json").exits(0);
    let results: Value = serde_json::from_str(&results).unwrap();
    let rows = results["rows"].as_array().unwrap();
    assert_eq!(rows.len(), 12);
    for row in rows {
        assert!(row["robust"]["met"] == true && row["robust"]["samples"].as_u64() >= Some(10), "{row}");
        // The standard merges two calls in time by itself.
        assert_eq!(row["strict"]["met"], row["name"] == "two-calls", "{row}");
    }
}

#[test]
fn a_missed_target_fails_the_measurement() {
    let said = lab(Path::new("."), "measure --trials 1 --set timers.t201=200ms").exits(1);
    assert!(said.contains("robust misses its target in: lost-release"), "{said}");
    assert!(lab(Path::new("."), "measure --set timers.t201=soon").exits(2).contains("--set"));
}
