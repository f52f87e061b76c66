//! Which cell and channel a datagram belongs to. GSMTAP names no cell, so that is told by its sender and its carrier.

use std::net::SocketAddr;
use std::time::Duration;

use super::drx::Drx;
use super::messages::Origin;
use super::reassembly::{Fit, Reading};
use super::table::Table;
use crate::wire::{Channel, Frame, Gsmtap};

/// One channel of one cell, from one sender.
#[derive(Debug)]
pub(super) struct Stream {
    /// Of a channel that hops, with one of its carriers.
    pub(super) origin: Origin,
    pub(super) channel: Channel,
    pub(super) port: u16,
    pub(super) reading: Option<Reading>,
    pub(super) drx: Drx,
    timeslot: u8,
    /// Only one datagram has come from that port.
    is_port_fresh: bool,
    /// `None` if it cannot hop, or its sender has shown that it follows several cells.
    hops: Option<Hops>,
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

        let known =
            streams.take(now, |it| is_alike(it) && it.port == port && it.origin == origin).or_else(|| {
                streams.take(now, |it| is_alike(it) && it.port == port && may_hop && it.hops.is_some())
            });
        if let Some(mut stream) = known {
            stream.follow_hop(frame, arfcn);
            if stream.hops.is_some() || stream.origin == origin {
                return Self { is_port_fresh: false, ..stream };
            }
            streams.put(now, stream);
        }
        // A script may send each datagram from a new socket.
        let is_continued = |it: &Self| {
            it.is_port_fresh
                && it.reading.as_ref().is_none_or(|reading| reading.fit(now, datagram) == Fit::Next)
        };
        let reading = streams.take(now, |it| is_alike(it) && it.origin == origin && is_continued(it));
        let (reading, drx) = (reading.and_then(|stream| stream.reading), Drx::default());
        let hops = may_hop.then_some(Hops { frame, carrier: arfcn, stay: 0, doubt: 0 });
        Self { origin, channel, port, reading, drx, timeslot, is_port_fresh: true, hops }
    }

    fn follow_hop(&mut self, frame: Frame, carrier: u16) {
        let Some(hops) = &mut self.hops else { return };
        let last_carrier = hops.carrier;
        if !hops.is_one_cell(frame, carrier) {
            self.hops = None;
            self.reading.take_if(|_| last_carrier != self.origin.arfcn);
        } else if hops.stay == Hops::SETTLED && carrier != self.origin.arfcn {
            (self.origin.arfcn, self.drx) = (carrier, Drx::default());
        }
    }
}

/// Blocks on several carriers are of one cell that hops, for as long as their frame numbers are one series.
#[derive(Debug)]
struct Hops {
    /// Those of the last block.
    frame: Frame,
    carrier: u16,
    /// For how many blocks it has been that one.
    stay: u8,
    doubt: u8,
}

impl Hops {
    /// So long on one carrier is no hop: the sender has been tuned to another cell.
    const SETTLED: u8 = 16;

    /// One step back is a datagram out of order, or another cell from now on. Two cells make one in each slot, which
    /// has 8 blocks of theirs, so doubt fades more slowly than that.
    const STEP_BACK: u8 = 8;
    const MOST_DOUBT: u8 = 20;

    fn is_one_cell(&mut self, frame: Frame, carrier: u16) -> bool {
        let (has_hopped, order) = (carrier != self.carrier, frame.order(self.frame));
        self.stay = if has_hopped { 0 } else { self.stay.saturating_add(1) };
        self.doubt = if has_hopped && order.is_lt() {
            self.doubt + Self::STEP_BACK
        } else {
            self.doubt.saturating_sub(1)
        };
        (self.frame, self.carrier) = (frame, carrier);
        // No cell is on two carriers at once.
        !(has_hopped && order.is_eq()) && self.doubt < Self::MOST_DOUBT
    }
}
