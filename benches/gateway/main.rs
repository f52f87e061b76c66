//! The daemon's speed and size, against their targets. Bare relays run beside it. `docs/performance.md` has the method
//! and the figures. Name parts to run only those: `cargo bench --bench gateway -- commands speech`.
#![allow(clippy::unwrap_used, clippy::cast_possible_truncation)]

mod allocations;
mod commands;
mod footprint;
mod groups;
mod peer;
mod relay;
mod roles;
mod speech;
#[allow(dead_code, unused_imports)]
#[path = "../../tests/programs/support/mod.rs"]
mod support;
mod timing;

use std::process::ExitCode;

use support::Lab;

/// Prints its figures, and returns whether they meet their targets.
type Part = fn(&mut Lab) -> bool;

const PARTS: [(&str, Part); 6] = [
    ("commands", commands::run),
    ("speech", speech::run),
    ("allocations", allocations::run),
    ("groups", groups::run),
    ("memory", footprint::memory),
    ("idle", footprint::idle),
];

fn main() -> ExitCode {
    if let Some(status) = roles::play() {
        return status;
    }
    let named: Vec<String> = std::env::args().skip(1).filter(|word| word != "--bench").collect();
    if let Some(unknown) = named.iter().find(|word| PARTS.iter().all(|(name, _)| name != word)) {
        eprintln!("There is no part {unknown:?}. The parts are {}.", PARTS.map(|(name, _)| name).join(", "));
        return ExitCode::from(2);
    }
    let mut missed = Vec::new();
    for (name, part) in PARTS {
        if (named.is_empty() || named.iter().any(|word| word == name)) && !part(&mut Lab::for_benchmark()) {
            missed.push(name);
        }
    }
    if missed.is_empty() {
        println!("\nEvery target was met.");
        return ExitCode::SUCCESS;
    }
    println!("\nMISSED: {}", missed.join(", "));
    ExitCode::FAILURE
}
