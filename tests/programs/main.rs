//! End-to-end tests of the built programs, each in a network of its own.
#![allow(clippy::unwrap_used, clippy::cast_possible_truncation)]

mod access;
mod alert;
mod broadcast;
mod conformance;
mod control;
mod daemon;
mod decode;
mod demo;
mod drills;
mod explore;
mod faults;
mod flood;
mod lab;
mod load;
mod mcpttctl;
mod network;
mod outside;
mod private;
mod protection;
mod reload;
mod speech;
mod support;
