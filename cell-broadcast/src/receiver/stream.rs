//! Which cell and channel a datagram belongs to. GSMTAP names no cell, so that is told by its sender and its carrier.

use std::net::SocketAddr;
use std::time::Duration;

use super::drx::Drx;
use super::messages::Origin;
use super::reassembly::{Fit, Reading};
use super::table::Table;
use crate::wire::{BLOCK_INTERVAL, Channel, Frame, Gsmtap};

/// By how many blocks a sender's frame numbers may run ahead of the clock, or behind it.
const SLACK: u32 = 8;

/// One channel of one cell, from one sender.
#[derive(Debug)]
pub(super) struct Stream {
    /// Of a channel that hops, with the first carrier that was heard.
    pub(super) origin: Origin,
    pub(super) channel: Channel,
    pub(super) port: u16,
    pub(super) reading: Option<Reading>,
    pub(super) drx: Drx,
    timeslot: u8,
    /// Only one datagram has come from that port.
    is_port_fresh: bool,
    /// The time, the frame and the carrier of its last block. `None` if it is known not to hop.
    last_hop: Option<(Duration, Frame, u16)>,
}

impl Stream {
    /// Takes it out of the table, or begins one.
    pub(super) fn of(
        streams: &mut Table<Self>,
        now: Duration,
        from: SocketAddr,
        datagram: &Gsmtap,
        channel: Channel,
    ) -> Self {
        let &Gsmtap { arfcn, timeslot, frame, may_hop, .. } = datagram;
        let (origin, port) = (Origin { host: from.ip(), arfcn }, from.port());
        let is_alike =
            |it: &Self| (it.origin.host, it.timeslot, it.channel) == (origin.host, timeslot, channel);
        let hop = may_hop.then_some((now, frame, arfcn));

        let known =
            streams.take(now, |it| is_alike(it) && it.port == port && it.origin == origin).or_else(|| {
                streams.take(now, |it| is_alike(it) && it.port == port && may_hop && it.hops_to(now, frame))
            });
        if let Some(stream) = known {
            // Two carriers at once are two cells.
            let is_one_cell =
                |&(_, last, carrier): &(_, Frame, u16)| frame.blocks_since(last) > 0 || carrier == arfcn;
            return Self {
                is_port_fresh: false,
                last_hop: stream.last_hop.filter(is_one_cell).and(hop),
                ..stream
            };
        }
        // A script may send each datagram from a new socket.
        let is_continued = |it: &Self| {
            it.is_port_fresh
                && it.reading.as_ref().is_none_or(|reading| reading.fit(now, datagram) == Fit::Next)
        };
        let reading = streams.take(now, |it| is_alike(it) && it.origin == origin && is_continued(it));
        let (reading, drx) = (reading.and_then(|stream| stream.reading), Drx::default());
        Self { origin, channel, port, reading, drx, timeslot, is_port_fresh: true, last_hop: hop }
    }

    /// A block on another carrier is this channel's, if its frame number is what this cell's would be by now.
    fn hops_to(&self, now: Duration, frame: Frame) -> bool {
        self.last_hop.is_some_and(|(time, last, _)| {
            let (blocks, elapsed) = (frame.blocks_since(last), now.saturating_sub(time));
            blocks > 0 && (BLOCK_INTERVAL * blocks).abs_diff(elapsed) <= BLOCK_INTERVAL * SLACK
        })
    }
}
