//! End-to-end tests of the built programs, each in a network of its own.
#![allow(clippy::unwrap_used, clippy::cast_possible_truncation)]

mod alert;
mod broadcast;
mod conformance;
mod control;
mod daemon;
mod decode;
mod demo;
mod drills;
mod lab;
mod load;
mod mcpttctl;
mod network;
mod outside;
mod private;
mod speech;
mod support;
