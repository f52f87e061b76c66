//! A network for radios to run in, built without `ip` and without root.
#![allow(missing_docs)]

pub mod isolation;

mod namespace;
mod network;
mod tap;

pub use network::{Host, Network, Ports};
pub use tap::{Packet, Tap};
