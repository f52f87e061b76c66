//! A network for radios to run in, built without `ip` and without root.
#![allow(missing_docs)]

pub mod isolation;

mod address;
mod mishap;
mod namespace;
mod network;
mod tap;

pub(crate) use address::{address, hardware_address, host_at, interface, loopback_address};
pub use network::{Host, Network, Ports};
pub use tap::{Packet, Tap};
