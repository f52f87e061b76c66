//! What the kernel tells any user about the daemon's network and the clock.

use std::fs;
use std::io;
use std::net::{IpAddr, Ipv4Addr, Ipv6Addr, SocketAddr, UdpSocket};
use std::os::unix::fs::MetadataExt;
use std::path::PathBuf;

use mcptt_protocol::api::LinkSnapshot;
use nix::ifaddrs::getifaddrs;
use nix::libc;
use nix::net::if_::InterfaceFlags;
use nix::sys::socket::{SockaddrStorage, getsockopt, sockopt};

use crate::Client;

const OWN_TABLES: &str = "/proc/self/net";

/// The daemon's network namespace, as far as it can be seen from ours.
pub(super) struct Kernel {
    /// `None` if the daemon is in another, and its process cannot be seen.
    tables: Option<PathBuf>,
    /// `None` unless it is in ours, and the interface exists.
    pub(super) interface: Option<Interface>,
}

pub(super) struct Interface {
    pub(super) name: String,
    pub(super) flags: InterfaceFlags,
    /// Each with its mask.
    addresses: Vec<(IpAddr, IpAddr)>,
}

/// A UDP socket that takes datagrams from anybody.
#[derive(Debug, PartialEq)]
pub(super) struct Listener {
    pub(super) at: SocketAddr,
    pub(super) drops: u64,
}

impl Kernel {
    pub(super) fn of(client: &Client, link: &LinkSnapshot) -> Self {
        // Under socket activation the peer is the init process, which says nothing of the daemon.
        let pid = getsockopt(&client.descriptor(), sockopt::PeerCredentials).map_or(0, |peer| peer.pid());
        let theirs = PathBuf::from(format!("/proc/{pid}/net"));
        // Each namespace has its own files, and unlike `ns/net` these are open to other users.
        let identity = |tables: &PathBuf| fs::metadata(tables.join("dev")).ok().map(|file| file.ino());
        if pid > 1 && identity(&theirs).is_some_and(|file| Some(file) != identity(&OWN_TABLES.into())) {
            return Self { tables: Some(theirs), interface: None };
        }
        let interface = Interface::find(&link.interface).filter(|interface| {
            let is_loopback = interface.flags.contains(InterfaceFlags::IFF_LOOPBACK);
            link.addresses
                .iter()
                .all(|&address| interface.has(address) || is_loopback && address.is_loopback())
        });
        Self { tables: interface.as_ref().map(|_| OWN_TABLES.into()), interface }
    }

    fn read(&self, table: &str) -> io::Result<String> {
        let elsewhere = || io::Error::other("the daemon is in another network namespace");
        fs::read_to_string(self.tables.as_ref().ok_or_else(elsewhere)?.join(table))
    }

    pub(super) fn is_member(&self, interface: &str, group: IpAddr) -> io::Result<bool> {
        let groups = match group {
            IpAddr::V4(_) => igmp(&self.read("igmp")?, interface),
            IpAddr::V6(_) => igmp6(&self.read("igmp6")?, interface),
        };
        Ok(groups.contains(&group))
    }

    pub(super) fn listeners(&self) -> io::Result<Vec<Listener>> {
        // A kernel may lack IPv6.
        Ok(udp(&(self.read("udp")? + &self.read("udp6").unwrap_or_default())))
    }

    /// The packets that `rp_filter` has dropped, on any interface.
    pub(super) fn reverse_path_drops(&self) -> Option<u64> {
        let text = self.read("netstat").ok()?;
        let mut lines = text.lines().filter(|line| line.starts_with("TcpExt:")).map(str::split_whitespace);
        lines.next()?.zip(lines.next()?).find(|&(name, _)| name == "IPReversePathFilter")?.1.parse().ok()
    }
}

impl Interface {
    fn find(name: &str) -> Option<Self> {
        // An IPv4 address may be listed under a label, such as "wlan0:1".
        let is_it = |label: &str| label.split(':').next() == Some(name);
        let entries: Vec<_> = getifaddrs().ok()?.filter(|entry| is_it(&entry.interface_name)).collect();
        let ip = |address: Option<SockaddrStorage>| {
            let ipv4 = address?.as_sockaddr_in().map(|address| IpAddr::from(address.ip()));
            ipv4.or_else(|| Some(address?.as_sockaddr_in6()?.ip().into()))
        };
        Some(Self {
            name: name.to_owned(),
            flags: entries.first()?.flags,
            addresses: entries.iter().filter_map(|entry| ip(entry.address).zip(ip(entry.netmask))).collect(),
        })
    }

    fn has(&self, address: IpAddr) -> bool {
        self.addresses.iter().any(|&(own, _)| own == address)
    }

    pub(super) fn is_on_subnet(&self, other: IpAddr) -> bool {
        self.addresses.iter().any(|&(own, mask)| match (own, mask, other) {
            (IpAddr::V4(own), IpAddr::V4(mask), IpAddr::V4(other)) => own & mask == other & mask,
            (IpAddr::V6(own), IpAddr::V6(mask), IpAddr::V6(other)) => own & mask == other & mask,
            _ => false,
        })
    }

    /// 0 is off, 1 strict and 2 loose. The kernel goes by the larger of two settings.
    pub(super) fn rp_filter(&self) -> u8 {
        let read = |name| fs::read_to_string(format!("/proc/sys/net/ipv4/conf/{name}/rp_filter")).ok();
        ["all", &self.name].into_iter().filter_map(|name| read(name)?.trim().parse().ok()).max().unwrap_or(0)
    }

    /// Whether `rp_filter` drops what comes from there. Connecting asks for the route back, and sends nothing.
    pub(super) fn filters_out(&self, source: IpAddr) -> bool {
        let (mode, Ok(socket)) = (self.rp_filter(), UdpSocket::bind((Ipv4Addr::UNSPECIFIED, 0))) else {
            return false;
        };
        let way_back = || socket.connect((source, 9)).and_then(|()| socket.local_addr());
        mode > 0 && source.is_ipv4() && !way_back().is_ok_and(|from| mode == 2 || self.has(from.ip()))
    }
}

/// Whether NTP, GPS or the like disciplines the clock. nix lacks `adjtimex`.
#[allow(unsafe_code)]
pub(super) fn is_clock_synchronised() -> bool {
    // SAFETY: `timex` is all integers, so zeros are a value of it, and with `modes` at 0 the kernel only fills it in.
    let state = unsafe { libc::adjtimex(&mut std::mem::zeroed::<libc::timex>()) };
    ![-1, libc::TIME_ERROR].contains(&state)
}

/// Each interface has a line, and under it its groups are indented.
fn igmp(table: &str, interface: &str) -> Vec<IpAddr> {
    let is_heading = |line: &&str| !line.starts_with('\t');
    let names_it =
        |line: &&str| is_heading(line) && line.split(['\t', ':']).nth(1).map(str::trim) == Some(interface);
    let lines = table.lines().skip_while(|line| !names_it(line)).skip(1).take_while(|line| !is_heading(line));
    lines.filter_map(|line| address(line.split_whitespace().next()?)).collect()
}

fn igmp6(table: &str, interface: &str) -> Vec<IpAddr> {
    let group = |line: &str| {
        let mut words = line.split_whitespace();
        words.nth(1).filter(|&name| name == interface)?;
        Some(Ipv6Addr::from_bits(u128::from_str_radix(words.next()?, 16).ok()?).into())
    };
    table.lines().filter_map(group).collect()
}

fn udp(table: &str) -> Vec<Listener> {
    let listener = |line: &str| {
        let mut words = line.split_whitespace();
        let (ip, port) = words.nth(1)?.split_once(':')?;
        words.next().filter(|remote| remote.ends_with(":0000"))?;
        let at = SocketAddr::new(address(ip)?, u16::from_str_radix(port, 16).ok()?);
        Some(Listener { at, drops: words.last()?.parse().ok()? })
    };
    table.lines().filter_map(listener).collect()
}

/// The kernel prints each four octets as a number in the machine's own order.
fn address(hex: &str) -> Option<IpAddr> {
    let word = |at: usize| Some(u32::from_str_radix(hex.get(at..at + 8)?, 16).ok()?.to_ne_bytes());
    let octets = (0..hex.len()).step_by(8).map(word).collect::<Option<Vec<_>>>()?.concat();
    let ipv4 = <[u8; 4]>::try_from(&octets[..]).map(IpAddr::from);
    ipv4.or_else(|_| <[u8; 16]>::try_from(&octets[..]).map(IpAddr::from)).ok()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_membership_counts_on_its_own_interface_alone() {
        let hex = |last| {
            format!("\t\t\t\t{:08X}     1 0:00000000\t\t0\n", u32::from_ne_bytes([239, 255, 80, last]))
        };
        // A long name touches its colon.
        let table = format!(
            "Idx\tDevice    : Count Querier\n2\twlan0     :     1      V3\n{}3\twlan0backhaul:     1      V3\n{}",
            hex(1),
            hex(2)
        );
        assert_eq!(igmp(&table, "wlan0"), [IpAddr::from([239, 255, 80, 1])]);
        assert_eq!(igmp(&table, "wlan0backhaul"), [IpAddr::from([239, 255, 80, 2])]);
        assert!(igmp(&table, "wlan").is_empty());
    }
}
