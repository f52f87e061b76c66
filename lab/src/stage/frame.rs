//! Datagrams in Ethernet frames: for the switch, and for captures.

use std::net::IpAddr;

use anyhow::{Result, bail};
use bytes::Bytes;
use etherparse::{
    IpDscp, IpHeaders, IpNumber, Ipv4Header, Ipv6Header, NetSlice, PacketBuilder, SlicedPacket,
    TransportSlice,
};

use crate::journal::Datagram;
use crate::testbed::{hardware_address, host_at};

/// What the switch makes of a frame.
pub(super) enum Content {
    Udp(Datagram),
    /// ARP or neighbour discovery. A sidelink has neither, so no fault touches them.
    Resolution,
    /// IGMP or MLD, which nobody here listens to.
    Membership,
    Other,
}

pub(crate) fn build(sender: usize, datagram: &Datagram) -> Result<Vec<u8>> {
    let Datagram { from, to, ttl, dscp, payload } = datagram;
    let destination = match to.ip() {
        // RFC 1112 §6.4, RFC 2464 §7.
        IpAddr::V4(group) if group.is_multicast() => {
            let [_, b, c, d] = group.octets();
            [1, 0, 0x5e, b & 0x7f, c, d]
        }
        IpAddr::V6(group) if group.is_multicast() => {
            let [.., a, b, c, d] = group.octets();
            [0x33, 0x33, a, b, c, d]
        }
        one => hardware_address(host_at(one).unwrap_or(0)),
    };
    let headers = match (from.ip(), to.ip()) {
        (IpAddr::V4(from), IpAddr::V4(to)) => {
            let header = Ipv4Header::new(0, *ttl, IpNumber::UDP, from.octets(), to.octets())?;
            IpHeaders::Ipv4(Ipv4Header { dscp: IpDscp::try_new(*dscp)?, ..header }, Default::default())
        }
        (IpAddr::V6(from), IpAddr::V6(to)) => {
            let (source, destination) = (from.octets(), to.octets());
            let header = Ipv6Header {
                traffic_class: dscp << 2,
                hop_limit: *ttl,
                source,
                destination,
                ..Default::default()
            };
            IpHeaders::Ipv6(header, Default::default())
        }
        _ => bail!("a datagram cannot go from {from} to {to}"),
    };
    let mut frame = Vec::new();
    let builder = PacketBuilder::ethernet2(hardware_address(sender + 1), destination).ip(headers);
    builder.udp(from.port(), to.port()).write(&mut frame, payload)?;
    Ok(frame)
}

/// A veth leaves checksums to a network card, and there is none, so this also fills them in.
pub(super) fn read(frame: &mut [u8]) -> Content {
    let Ok(packet) = SlicedPacket::from_ethernet(frame) else { return Content::Other };
    let (from, to, ttl, dscp): (IpAddr, IpAddr, _, _) = match &packet.net {
        Some(NetSlice::Ipv4(ip)) if ip.header().protocol() == IpNumber::IGMP => return Content::Membership,
        Some(NetSlice::Ipv4(ip)) => {
            let header = ip.header();
            (
                header.source_addr().into(),
                header.destination_addr().into(),
                header.ttl(),
                header.dcp().value(),
            )
        }
        Some(NetSlice::Ipv6(ip)) => {
            let header = ip.header();
            (
                header.source_addr().into(),
                header.destination_addr().into(),
                header.hop_limit(),
                header.traffic_class() >> 2,
            )
        }
        Some(NetSlice::Arp(_)) => return Content::Resolution,
        None => return Content::Other,
    };
    let (content, segment, field, sum) = match &packet.transport {
        Some(TransportSlice::Udp(udp)) => {
            let (header, payload) = (udp.to_header(), udp.payload());
            let sum = match (from, to) {
                (IpAddr::V4(from), IpAddr::V4(to)) => {
                    header.calc_checksum_ipv4_raw(from.octets(), to.octets(), payload)
                }
                _ => header.calc_checksum_ipv6_raw(long(from), long(to), payload),
            };
            let (from, to) = ((from, udp.source_port()).into(), (to, udp.destination_port()).into());
            let datagram = Datagram { from, to, ttl, dscp, payload: Bytes::copy_from_slice(payload) };
            (Content::Udp(datagram), udp.slice(), 6, sum.ok())
        }
        Some(TransportSlice::Tcp(tcp)) => {
            let sum = match (from, to) {
                (IpAddr::V4(from), IpAddr::V4(to)) => tcp.calc_checksum_ipv4(from.octets(), to.octets()),
                _ => tcp.calc_checksum_ipv6(long(from), long(to)),
            };
            (Content::Other, tcp.slice(), 16, sum.ok())
        }
        // RFC 4861 §4, RFC 2710 §3, RFC 3810 §5.
        Some(TransportSlice::Icmpv6(icmp)) => match icmp.type_u8() {
            135 | 136 if !from.is_unspecified() => return Content::Resolution,
            130..=136 | 143 => return Content::Membership,
            _ => return Content::Other,
        },
        _ => return Content::Other,
    };
    let at = segment.as_ptr().addr() - frame.as_ptr().addr() + field;
    drop(packet);
    if let Some(sum) = sum {
        frame[at..at + 2].copy_from_slice(&sum.to_be_bytes());
    }
    content
}

fn long(address: IpAddr) -> [u8; 16] {
    match address {
        IpAddr::V4(address) => address.to_ipv6_mapped().octets(),
        IpAddr::V6(address) => address.octets(),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_frame_reads_back_and_gets_its_checksum() {
        for (from, to, checksum_at) in
            [("192.0.2.1:5", "239.255.80.1:8809", 40), ("[2001:db8::1]:5", "[ff05::1]:9", 60)]
        {
            let (from, to) = (from.parse().unwrap(), to.parse().unwrap());
            let datagram = Datagram { from, to, ttl: 7, dscp: 46, payload: Bytes::from_static(b"odd") };
            let built = build(0, &datagram).unwrap();
            let mut unfinished = built.clone();
            unfinished[checksum_at] ^= 0xff;
            assert!(matches!(read(&mut unfinished), Content::Udp(read) if read == datagram));
            assert_eq!(unfinished, built);
        }
    }
}
