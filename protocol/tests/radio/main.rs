//! Radios in virtual time, through the library's public interface.
#![allow(clippy::unwrap_used)]

mod basic_table;
mod interface;
mod net;
mod random_use;
mod remedies;
mod scenarios;
mod type_table;
