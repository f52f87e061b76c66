//! From a frame to the UDP in it.

use std::net::IpAddr;

use etherparse::{EtherType, IpFragOffset, IpNumber, Ipv6ExtensionSlice, LaxNetSlice, LaxSlicedPacket};

use super::Skipped;
use super::file::Frame;

const NULL: u16 = 0;
const ETHERNET: u16 = 1;
const LOOP: u16 = 108;
const COOKED_V1: u16 = 113;
const COOKED_V2: u16 = 276;
/// `RAW`, `IPV4`, `IPV6`, and the two numbers that older programs wrote for `RAW`.
const RAW_IP: [u16; 5] = [101, 228, 229, 12, 14];

const PACKET_OUTGOING: u8 = 4;

/// What the fragments of one datagram have in common.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub(super) struct Identity {
    pub(super) source: IpAddr,
    pub(super) destination: IpAddr,
    /// 0 in an IPv6 packet that is not a fragment.
    id: u32,
}

/// Where a packet was seen.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) struct Place {
    /// In the file's numbering.
    interface: u32,
    /// In the kernel's numbering, where the file's interface is `any`.
    device: u32,
    is_outgoing: bool,
}

/// An IP packet with a UDP datagram or a fragment of one.
pub(super) struct Piece<'a> {
    pub(super) identity: Identity,
    pub(super) offset: IpFragOffset,
    pub(super) has_more: bool,
    /// The snap length took some of the payload.
    pub(super) is_cut: bool,
    /// Linux's first cooked header does not tell.
    pub(super) place: Option<Place>,
    pub(super) payload: &'a [u8],
}

impl<'a> Piece<'a> {
    pub(super) fn of(frame: &'a Frame) -> Result<Self, Skipped> {
        let unreadable = if frame.is_cut { Skipped::Cut } else { Skipped::Damaged };
        let (packet, place) = strip_link(frame, unreadable)?;
        let whole = (0, IpFragOffset::ZERO, false);
        let (source, destination, (id, offset, has_more), payload) = match &packet.net {
            Some(LaxNetSlice::Ipv4(ip)) => {
                let header = ip.header();
                let part =
                    (header.identification().into(), header.fragments_offset(), header.more_fragments());
                (header.source_addr().into(), header.destination_addr().into(), part, ip.payload())
            }
            Some(LaxNetSlice::Ipv6(ip)) => {
                let part = ip.extensions().clone().into_iter().find_map(|extension| match extension {
                    Ipv6ExtensionSlice::Fragment(header) => {
                        Some((header.identification(), header.fragment_offset(), header.more_fragments()))
                    }
                    _ => None,
                });
                let header = ip.header();
                (
                    header.source_addr().into(),
                    header.destination_addr().into(),
                    part.unwrap_or(whole),
                    ip.payload(),
                )
            }
            None if packet.stop_err.is_some() => return Err(unreadable),
            _ => return Err(Skipped::Other),
        };
        match payload.ip_number {
            IpNumber::UDP if payload.incomplete && !frame.is_cut => Err(Skipped::Damaged),
            IpNumber::UDP => Ok(Self {
                identity: Identity { source, destination, id },
                offset,
                has_more,
                is_cut: payload.incomplete,
                place,
                payload: payload.payload,
            }),
            // It stopped before it came to the protocol.
            next if next.is_ipv6_ext_header_value() && packet.stop_err.is_some() => Err(unreadable),
            _ => Err(Skipped::Other),
        }
    }

    pub(super) fn is_first(&self) -> bool {
        self.offset == IpFragOffset::ZERO
    }

    pub(super) fn is_fragment(&self) -> bool {
        self.has_more || !self.is_first()
    }
}

fn strip_link(frame: &Frame, unreadable: Skipped) -> Result<(LaxSlicedPacket<'_>, Option<Place>), Skipped> {
    let octets = &frame.octets[..];
    let here = Place { interface: frame.interface, device: 0, is_outgoing: false };
    let typed =
        |ether_type, rest| LaxSlicedPacket::from_ether_type(EtherType(u16::from_be_bytes(ether_type)), rest);
    let ip = |start| Some((LaxSlicedPacket::from_ip(octets.get(start..)?).ok()?, Some(here)));
    let stripped = match frame.link_type {
        ETHERNET => LaxSlicedPacket::from_ethernet(octets).ok().map(|packet| (packet, Some(here))),
        COOKED_V1 => {
            octets.split_first_chunk::<16>().map(|(&[.., high, low], rest)| (typed([high, low], rest), None))
        }
        COOKED_V2 => {
            octets.split_first_chunk::<20>().map(|(&[high, low, _, _, a, b, c, d, _, _, way, ..], rest)| {
                let (device, is_outgoing) = (u32::from_be_bytes([a, b, c, d]), way == PACKET_OUTGOING);
                (typed([high, low], rest), Some(Place { device, is_outgoing, ..here }))
            })
        }
        // Each system numbers the address families in its own way, so IP's own version is the better guide.
        NULL | LOOP => ip(4),
        raw if RAW_IP.contains(&raw) => ip(0),
        other => return Err(Skipped::LinkType(other)),
    };
    stripped.ok_or(unreadable)
}
