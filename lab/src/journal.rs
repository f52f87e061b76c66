//! What happened in a run. Expectations are judged by it, and reports are made from it.

use std::net::SocketAddr;
use std::time::Duration;

use bytes::Bytes;
use mcptt_ctl::dissect::Reading;
use mcptt_protocol::api::{Event, Speech};

use crate::drill::Operation;

#[derive(Clone, Debug)]
pub(crate) struct Entry {
    /// Since the start of the run.
    pub(crate) at: Duration,
    pub(crate) what: Happening,
}

/// The numbers are members of the cast.
#[derive(Clone, Debug)]
pub(crate) enum Happening {
    Event(usize, Event),
    /// What a radio played.
    Speech(usize, Speech),
    Packet(Packet),
    /// A method and its parameters, in words, and the number of the press that it made.
    Command(usize, String, Option<u64>),
    Operation(usize, Operation),
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct Datagram {
    pub(crate) from: SocketAddr,
    pub(crate) to: SocketAddr,
    pub(crate) ttl: u8,
    pub(crate) dscp: u8,
    pub(crate) payload: Bytes,
}

/// A datagram as it left its sender.
#[derive(Clone, Debug)]
pub(crate) struct Packet {
    pub(crate) sender: usize,
    /// `None` for a multicast.
    pub(crate) receiver: Option<usize>,
    pub(crate) datagram: Datagram,
    pub(crate) readings: Vec<Reading>,
    /// The members that it was carried to, and those that a fault kept it from.
    pub(crate) reached: Vec<usize>,
    pub(crate) lost: Vec<usize>,
}
