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

/// Returns where the packet goes, and the datagram if it is UDP. `None` for what is not passed on.
///
/// A veth leaves checksums to a network card, and there is none, so this also fills them in.
pub(super) fn read(frame: &mut [u8]) -> Option<(IpAddr, Option<Datagram>)> {
    let packet = SlicedPacket::from_ethernet(frame).ok()?;
    let (from, to, ttl, dscp): (IpAddr, IpAddr, _, _) = match &packet.net {
        Some(NetSlice::Ipv4(ip)) if ip.header().protocol() == IpNumber::IGMP => return None,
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
        Some(NetSlice::Arp(_)) | None => return None,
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
            (Some(datagram), udp.slice(), 6, sum.ok())
        }
        Some(TransportSlice::Tcp(tcp)) => {
            let sum = match (from, to) {
                (IpAddr::V4(from), IpAddr::V4(to)) => tcp.calc_checksum_ipv4(from.octets(), to.octets()),
                _ => tcp.calc_checksum_ipv6(long(from), long(to)),
            };
            (None, tcp.slice(), 16, sum.ok())
        }
        // Like IGMP, MLD and neighbour discovery have nobody to talk to (RFC 2710 §3, RFC 4861 §4, RFC 3810 §5).
        Some(TransportSlice::Icmpv6(icmp)) if matches!(icmp.type_u8(), 130..=136 | 143) => return None,
        _ => return Some((to, None)),
    };
    let at = segment.as_ptr().addr() - frame.as_ptr().addr() + field;
    drop(packet);
    if let Some(sum) = sum {
        frame[at..at + 2].copy_from_slice(&sum.to_be_bytes());
    }
    Some((to, content))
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
            assert_eq!(read(&mut unfinished), Some((to.ip(), Some(datagram))));
            assert_eq!(unfinished, built);
        }
    }
}
