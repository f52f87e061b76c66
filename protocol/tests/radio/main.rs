//! Radios in virtual time, through the library's public interface.
#![allow(clippy::unwrap_used)]

mod alert;
mod basic_table;
mod broadcast;
mod floor_scenarios;
mod floor_table;
mod interface;
mod net;
mod private;
mod protection;
mod ptt;
mod random_services;
mod random_talk;
mod random_use;
mod reload;
mod remedies;
mod scenarios;
mod speech;
mod talk;
mod totals;
mod type_table;

use proptest::test_runner::{Config, RngSeed};

/// The number of cases is left to `PROPTEST_CASES`.
fn seeded() -> Config {
    Config { rng_seed: RngSeed::Fixed(8809), failure_persistence: None, ..Config::default() }
}
