//! Listens to a group as one more member would, and can speak to it.

use std::io::IoSliceMut;
use std::net::{IpAddr, SocketAddr};
use std::os::fd::{AsFd, AsRawFd, BorrowedFd};
use std::time::{Duration, Instant, SystemTime, UNIX_EPOCH};

use anyhow::{Context, Result};
use nix::errno::Errno;
use nix::net::if_::if_nametoindex;
use nix::sys::socket::{ControlMessageOwned, MsgFlags, SockaddrStorage, recvmsg, setsockopt, sockopt};
use socket2::{Domain, InterfaceIndexOrAddress, Socket, Type};

use super::Host;

#[derive(Clone, Debug)]
pub struct Packet {
    /// When the kernel received it.
    pub time: SystemTime,
    pub from: IpAddr,
    pub from_port: u16,
    pub ttl: i32,
    pub dscp: i32,
    pub payload: Vec<u8>,
}

pub struct Tap {
    socket: Socket,
    group: SocketAddr,
}

impl Tap {
    /// `group` may be the host's own address instead.
    pub fn open(host: &Host, group: SocketAddr) -> Result<Self> {
        Self::open_on(host, host.interface, group)
    }

    /// For equipment on the host's own loopback interface.
    pub fn open_local(host: &Host, address: SocketAddr) -> Result<Self> {
        Self::open_on(host, "lo", address)
    }

    fn open_on(host: &Host, interface: &str, group: SocketAddr) -> Result<Self> {
        let open = || {
            let socket = Socket::new(Domain::for_address(group), Type::DGRAM, None)?;
            socket.bind_device(Some(interface.as_bytes()))?;
            socket.set_reuse_address(true)?;
            socket.bind(&group.into())?;
            setsockopt(&socket, sockopt::ReceiveTimestampns, &true)?;
            let index = if_nametoindex(interface)?;
            match group.ip() {
                own if !own.is_multicast() => {}
                IpAddr::V4(address) => {
                    socket.join_multicast_v4_n(&address, &InterfaceIndexOrAddress::Index(index))?
                }
                IpAddr::V6(address) => socket.join_multicast_v6(&address, index)?,
            }
            match group.ip() {
                IpAddr::V4(_) => {
                    setsockopt(&socket, sockopt::Ipv4RecvTtl, &true)?;
                    setsockopt(&socket, sockopt::IpRecvTos, &true)?;
                }
                IpAddr::V6(_) => {
                    setsockopt(&socket, sockopt::Ipv6RecvHopLimit, &true)?;
                    setsockopt(&socket, sockopt::Ipv6RecvTClass, &true)?;
                }
            }
            Ok(Self { socket, group })
        };
        host.run(open).with_context(|| format!("cannot listen to {group} on {interface}"))
    }

    pub(crate) fn descriptor(&self) -> BorrowedFd<'_> {
        self.socket.as_fd()
    }

    pub fn send(&self, payload: &[u8]) -> Result<()> {
        self.socket.send_to(payload, &self.group.into())?;
        Ok(())
    }

    /// The next datagram that somebody else sent, or `None` at the deadline or on a signal.
    pub fn receive(&self, deadline: Instant) -> Result<Option<Packet>> {
        let (mut buffer, mut ancillary) = (vec![0; 65_536], vec![0; 256]);
        loop {
            let timeout = deadline.saturating_duration_since(Instant::now());
            let flags = if timeout.is_zero() { MsgFlags::MSG_DONTWAIT } else { MsgFlags::empty() };
            // A socket takes a timeout of zero as none.
            self.socket.set_read_timeout(Some(timeout.max(Duration::from_micros(1))))?;
            let (descriptor, mut slices) = (self.socket.as_raw_fd(), [IoSliceMut::new(&mut buffer)]);
            let message = match recvmsg(descriptor, &mut slices, Some(&mut ancillary), flags) {
                Err(Errno::EAGAIN | Errno::EINTR) => return Ok(None),
                received => received?,
            };
            let from = message.address.and_then(socket_address).context("a datagram with no sender")?;
            // Radios send from other ports than the group's.
            if from.port() == self.group.port() {
                continue;
            }
            let mut packet = Packet {
                time: UNIX_EPOCH,
                from: from.ip(),
                from_port: from.port(),
                ttl: 0,
                dscp: 0,
                payload: Vec::new(),
            };
            for detail in message.cmsgs()? {
                match detail {
                    ControlMessageOwned::ScmTimestampns(time) => packet.time += Duration::from(time),
                    ControlMessageOwned::Ipv4Ttl(ttl) | ControlMessageOwned::Ipv6HopLimit(ttl) => {
                        packet.ttl = ttl
                    }
                    ControlMessageOwned::Ipv4Tos(class) => packet.dscp = i32::from(class) >> 2,
                    ControlMessageOwned::Ipv6TClass(class) => packet.dscp = class >> 2,
                    _ => {}
                }
            }
            let length = message.bytes;
            packet.payload = buffer[..length].to_vec();
            return Ok(Some(packet));
        }
    }
}

fn socket_address(address: SockaddrStorage) -> Option<SocketAddr> {
    address.as_sockaddr_in().map(|&v4| v4.into()).or_else(|| address.as_sockaddr_in6().map(|&v6| v6.into()))
}
