//! The test's sockets. All are bound to the daemon's interface, and none takes a datagram away from the daemon.

use std::io;
use std::net::{IpAddr, Ipv4Addr, Ipv6Addr, SocketAddr, UdpSocket};

use nix::net::if_::if_nametoindex;
use socket2::{Domain, InterfaceIndexOrAddress, Socket, Type};

/// Switches pass these to every host, whatever they know of groups, and no daemon listens at them.
pub(super) const LOBBIES: [IpAddr; 2] =
    [IpAddr::V4(Ipv4Addr::BROADCAST), IpAddr::V6(Ipv6Addr::new(0xff02, 0, 0, 0, 0, 0, 0, 1))];

pub(super) fn any_like(address: IpAddr) -> IpAddr {
    if address.is_ipv4() { Ipv4Addr::UNSPECIFIED.into() } else { Ipv6Addr::UNSPECIFIED.into() }
}

fn open(interface: &str, at: SocketAddr) -> io::Result<Socket> {
    let socket = Socket::new(Domain::for_address(at), Type::DGRAM.nonblocking(), None)?;
    socket.bind_device(Some(interface.as_bytes()))?;
    socket.set_reuse_address(at.port() != 0)?;
    if at.is_ipv6() {
        socket.set_only_v6(true)?;
    }
    socket.bind(&at.into())?;
    Ok(socket)
}

/// From a port of its own, as the daemon sends, so that a firewall sees the two alike.
pub(super) fn sender(interface: &str, source: IpAddr, ttl: u8) -> io::Result<UdpSocket> {
    let (socket, ttl) = (open(interface, (source, 0).into())?, ttl.into());
    match source {
        IpAddr::V4(_) => {
            socket.set_broadcast(true).and(socket.set_multicast_ttl_v4(ttl)).and(socket.set_ttl_v4(ttl))
        }
        IpAddr::V6(_) => socket.set_multicast_hops_v6(ttl).and(socket.set_unicast_hops_v6(ttl)),
    }?;
    Ok(socket.into())
}

/// For multicast or broadcast, of which every socket gets a copy.
pub(super) fn listener(interface: &str, at: SocketAddr) -> io::Result<UdpSocket> {
    let (socket, index) = (open(interface, at)?, if_nametoindex(interface)?);
    match at.ip() {
        IpAddr::V4(Ipv4Addr::BROADCAST) => {}
        IpAddr::V4(group) => socket.join_multicast_v4_n(&group, &InterfaceIndexOrAddress::Index(index))?,
        IpAddr::V6(group) => socket.join_multicast_v6(&group, index)?,
    }
    Ok(socket.into())
}

/// For unicast, which only the socket that fits it best gets. Bound to no address, this one fits worse than the
/// daemon's. Once connected it fits better, but only for what comes from the other doctor's port.
pub(super) fn private_listener(interface: &str, at: SocketAddr, from: SocketAddr) -> io::Result<UdpSocket> {
    let socket = UdpSocket::from(open(interface, (any_like(at.ip()), at.port()).into())?);
    socket.connect(from)?;
    if socket.local_addr()?.ip() != at.ip() {
        return Err(io::ErrorKind::AddrNotAvailable.into());
    }
    Ok(socket)
}
