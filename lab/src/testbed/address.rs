//! Hosts are numbered from 1, and their addresses follow from that.

use std::net::{IpAddr, Ipv4Addr, Ipv6Addr};

/// RFC 2544's range for benchmarks. Only the simulator has more hosts than one /24 holds.
const BEYOND: u32 = Ipv4Addr::new(198, 18, 0, 0).to_bits();

pub(crate) fn interface(loopback: bool) -> &'static str {
    if loopback { "lo" } else { "wlan0" }
}

pub(crate) fn address(host: usize, ipv4: bool) -> IpAddr {
    match (ipv4, u8::try_from(host)) {
        (true, Ok(host @ ..=254)) => Ipv4Addr::new(192, 0, 2, host).into(),
        (true, _) => Ipv4Addr::from_bits(BEYOND.saturating_add(host.try_into().unwrap_or(u32::MAX))).into(),
        (false, _) => Ipv6Addr::from_bits(0x2001_0db8 << 96 | host as u128).into(),
    }
}

pub(crate) fn loopback_address(host: usize) -> IpAddr {
    Ipv4Addr::new(127, 0, 0, host.to_le_bytes()[0]).into()
}

/// The inverse of [`address`], for the hosts of a drill.
pub(crate) fn host_at(wanted: IpAddr) -> Option<usize> {
    let host = usize::from(match wanted {
        IpAddr::V4(address) => address.octets()[3],
        IpAddr::V6(address) => address.octets()[15],
    });
    (host > 0 && address(host, wanted.is_ipv4()) == wanted).then_some(host)
}

/// Locally administered.
pub(crate) fn hardware_address(host: usize) -> [u8; 6] {
    let [low, high, ..] = host.to_le_bytes();
    [2, 0, 0, 0, high, low]
}
