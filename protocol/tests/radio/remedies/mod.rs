//! The standard's holes.

mod calls;
mod floor;
mod in_both_profiles;
mod mayday;
mod private;
mod private_mayday;
mod raises;
mod services;

use std::fmt::Debug;

use crate::net::*;

/// Runs the drill under each profile, and compares what it returns.
#[track_caller]
fn contrast<T: PartialEq<U> + Debug, U: Debug>(drill: impl Fn(&mut Net) -> T, strict: U, robust: U) {
    assert_eq!(drill(&mut Net::new(Strict)), strict, "under strict");
    assert_eq!(drill(&mut Net::new(Robust)), robust, "under robust");
}
