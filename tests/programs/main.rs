//! End-to-end tests of the built programs, each in a network of its own.
#![allow(clippy::unwrap_used)]

mod conformance;
mod control;
mod daemon;
mod demo;
mod mcpttctl;
mod network;
mod support;
