//! The UDP datagrams in a capture. This knows nothing of MCPTT, and prints nothing.

mod copies;
mod file;
mod fragments;
mod link;
#[cfg(test)]
mod tests;

use std::io::BufRead;
use std::net::SocketAddr;
use std::time::Duration;

use etherparse::{UdpHeader, UdpHeaderSlice};

use copies::Copies;
pub(super) use file::Error;
use file::{Frame, Frames};
use fragments::Fragments;
use link::Piece;

/// What one packet of the capture comes to.
pub(super) type Packet = Result<Datagram, Skipped>;

#[derive(Clone, Debug, PartialEq, Eq)]
pub(super) struct Datagram {
    /// Of the packet that completed it, counting from 1.
    pub(super) number: u64,
    /// Since 1970.
    pub(super) time: Option<Duration>,
    pub(super) source: SocketAddr,
    pub(super) destination: SocketAddr,
    pub(super) payload: Vec<u8>,
    /// Of the payload as it was sent. It is more than was captured if the snap length cut it.
    pub(super) length: usize,
    /// How many packets that were skipped as fragments have turned out to be part of this.
    pub(super) earlier_fragments: u64,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Skipped {
    /// Other traffic.
    Other,
    /// It was seen on another interface already.
    Copy,
    /// Its datagram is not whole yet.
    Fragment,
    /// The snap length left too little to find the ports.
    Cut,
    /// Its IP or UDP header is not valid.
    Damaged,
    LinkType(u16),
}

pub(super) struct Capture<R> {
    frames: Frames<R>,
    count: u64,
    keeps_copies: bool,
    copies: Copies,
    fragments: Fragments,
}

impl<R: BufRead> Capture<R> {
    /// Reads the file's header.
    pub(super) fn open(input: R, keeps_copies: bool) -> Result<Self, Error> {
        let (copies, fragments) = Default::default();
        Ok(Self { frames: Frames::open(input)?, count: 0, keeps_copies, copies, fragments })
    }

    /// Nothing can be read after an error.
    pub(super) fn next(&mut self) -> Result<Option<Packet>, Error> {
        Ok(self.frames.next()?.map(|frame| self.unpack(&frame)))
    }

    fn unpack(&mut self, frame: &Frame) -> Packet {
        self.count += 1;
        let piece = Piece::of(frame)?;
        // Copies of fragments would be left over once their datagram is whole.
        if (piece.is_fragment() || !self.keeps_copies) && self.copies.is_copy(&piece, frame.time) {
            return Err(Skipped::Copy);
        }
        if piece.is_cut && !piece.is_first() {
            return Err(Skipped::Cut);
        }
        let (udp, packets) = if piece.is_fragment() && !piece.is_cut {
            self.fragments.add(&piece, frame.time.unwrap_or_default()).ok_or(Skipped::Fragment)?
        } else {
            (piece.payload.to_vec(), 1)
        };

        let unreadable = if piece.is_cut { Skipped::Cut } else { Skipped::Damaged };
        let header = UdpHeaderSlice::from_slice(&udp).map_err(|_| unreadable)?;
        let (length, payload) =
            (usize::from(header.length()).checked_sub(UdpHeader::LEN), &udp[UdpHeader::LEN..]);
        let length =
            length.filter(|&length| piece.is_cut || length <= payload.len()).ok_or(Skipped::Damaged)?;
        Ok(Datagram {
            number: self.count,
            time: frame.time,
            source: (piece.identity.source, header.source_port()).into(),
            destination: (piece.identity.destination, header.destination_port()).into(),
            payload: payload[..length.min(payload.len())].to_vec(),
            length,
            earlier_fragments: packets - 1,
        })
    }
}
