//! What the kernel says of the configured interface.

use std::io;
use std::net::IpAddr;
use std::os::fd::{AsRawFd, OwnedFd};

use nix::errno::Errno;
use nix::ifaddrs::getifaddrs;
use nix::libc::{RTMGRP_IPV4_IFADDR, RTMGRP_IPV6_IFADDR, RTMGRP_LINK};
use nix::net::if_::{InterfaceFlags, if_nametoindex};
use nix::sys::socket::{self, AddressFamily, MsgFlags, NetlinkAddr, SockFlag, SockProtocol, SockType};
use tokio::io::Interest;
use tokio::io::unix::AsyncFd;

use super::Trouble;
use crate::{descriptor, while_trying};

/// An interface that is up and has a carrier.
pub(super) struct Interface {
    pub(super) index: u32,
    loopback: bool,
    addresses: Vec<IpAddr>,
}

impl Interface {
    pub(super) fn find(name: &str) -> Result<Self, Trouble> {
        let all = getifaddrs().map_err(while_trying("list the interfaces")).map_err(Trouble::Failed)?;
        // An IPv4 address may be listed under a label, such as "wlan0:1".
        let entries: Vec<_> =
            all.filter(|entry| entry.interface_name.split(':').next() == Some(name)).collect();
        let awaiting = |what: &str| Trouble::Awaiting(format!("{name} {what}"));

        let flags = entries.first().ok_or_else(|| awaiting("does not exist"))?.flags;
        if !flags.contains(InterfaceFlags::IFF_UP) {
            return Err(awaiting("is down"));
        }
        if !flags.contains(InterfaceFlags::IFF_RUNNING) {
            return Err(awaiting("has no carrier"));
        }
        let addresses = entries.iter().filter_map(|entry| {
            let address = entry.address.as_ref()?;
            let ipv4 = address.as_sockaddr_in().map(|address| IpAddr::from(address.ip()));
            ipv4.or_else(|| Some(address.as_sockaddr_in6()?.ip().into()))
        });
        Ok(Self {
            index: if_nametoindex(name)
                .map_err(while_trying(format_args!("find {name}")))
                .map_err(Trouble::Failed)?,
            loopback: flags.contains(InterfaceFlags::IFF_LOOPBACK),
            addresses: addresses.collect(),
        })
    }

    /// The addresses to try sending from, best first: routable before link-local, then the one in use.
    pub(super) fn sources(
        &self,
        ipv4: bool,
        configured: Option<IpAddr>,
        current: Option<IpAddr>,
    ) -> Vec<IpAddr> {
        if let Some(address) = configured {
            // The loopback interface has all of 127.0.0.0/8, and lists one.
            let present = self.addresses.contains(&address) || (self.loopback && address.is_loopback());
            return present.then_some(address).into_iter().collect();
        }
        let mut sources: Vec<IpAddr> =
            self.addresses.iter().copied().filter(|address| address.is_ipv4() == ipv4).collect();
        sources.sort_by_key(|&address| (is_link_local(address), Some(address) != current));
        sources
    }
}

fn is_link_local(address: IpAddr) -> bool {
    match address {
        IpAddr::V4(address) => address.is_link_local(),
        IpAddr::V6(address) => address.is_unicast_link_local(),
    }
}

/// Wakes when any link or address changes. The messages are not parsed: the interface is read afresh, so
/// a lost message costs nothing.
pub(crate) struct Watcher(AsyncFd<OwnedFd>);

impl Watcher {
    pub(crate) fn new() -> io::Result<Self> {
        let flags = SockFlag::SOCK_NONBLOCK | SockFlag::SOCK_CLOEXEC;
        let netlink =
            socket::socket(AddressFamily::Netlink, SockType::Raw, flags, SockProtocol::NetlinkRoute)?;
        let groups = RTMGRP_LINK | RTMGRP_IPV4_IFADDR | RTMGRP_IPV6_IFADDR;
        socket::bind(netlink.as_raw_fd(), &NetlinkAddr::new(0, groups.cast_unsigned()))?;
        Ok(Self(descriptor::watch(netlink, Interest::READABLE)?))
    }

    pub(crate) async fn changed(&self) -> io::Result<()> {
        let mut readiness = self.0.readable().await?;
        loop {
            match socket::recv(self.0.as_raw_fd(), &mut [0], MsgFlags::empty()) {
                Ok(_) | Err(Errno::ENOBUFS | Errno::EINTR) => {}
                Err(Errno::EAGAIN) => break,
                Err(error) => return Err(while_trying("watch the network interfaces")(error)),
            }
        }
        readiness.clear_ready();
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_routable_source_is_preferred_and_the_one_in_use_is_kept() {
        let [local, first, second, ipv4] =
            ["fe80::1", "2001:db8::1", "2001:db8::2", "192.0.2.1"].map(|text| text.parse().unwrap());
        let interface = Interface { index: 2, loopback: false, addresses: vec![ipv4, local, first, second] };
        assert_eq!(interface.sources(false, None, Some(local)), [first, second, local]);
        assert_eq!(interface.sources(false, None, Some(second)), [second, first, local]);
        assert_eq!(interface.sources(false, Some(local), Some(first)), [local]);
        assert!(interface.sources(true, Some([127, 0, 0, 2].into()), None).is_empty());
    }
}
