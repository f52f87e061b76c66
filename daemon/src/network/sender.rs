//! Sending, from one address and port.

use std::collections::VecDeque;
use std::io;
use std::net::{IpAddr, SocketAddr};
use std::time::Duration;

use mcptt_protocol::{Traffic, Transmit};
use nix::errno::Errno;
use nix::sys::socket::{setsockopt, sockopt};
use socket2::Socket;

use super::Plan;
use crate::clock;

/// Call control that finds the interface's queue full waits for room: the next repeat may be ten seconds away.
const MOST_WAITING: usize = 16;
const LONGEST_WAIT: Duration = Duration::from_secs(10);

/// A datagram counts against its socket's buffer until it has left. With one socket, packets that wait for the
/// hardware address of a peer who has gone would stop the groups, and speech on a slow link would stop call control.
pub(super) struct Sender {
    /// Has a port of its own, by which the radio knows its datagrams when they loop back. Turning the
    /// loop off would hide us from other daemons on this host.
    pub(super) source: SocketAddr,
    /// Call control and media for the groups, and then the same for private calls.
    lanes: [Lane; 4],
}

struct Lane {
    socket: Socket,
    dscp: Option<u8>,
    /// Each with its DSCP, and the time to give up.
    waiting: VecDeque<(Transmit, u8, Duration)>,
}

impl Sender {
    pub(super) fn open(address: IpAddr, plan: &Plan) -> io::Result<Self> {
        // The port is drawn while it cannot be shared, and is shared only until our own sockets have it.
        let first = Lane::open((address, 0).into(), plan)?;
        let port = first.socket.local_addr()?.as_socket().ok_or(io::ErrorKind::Unsupported)?.port();
        first.socket.set_reuse_address(true)?;
        let source = SocketAddr::new(address, port);
        let another = || Lane::open(source, plan);
        let sender = Self { source, lanes: [first, another()?, another()?, another()?] };
        sender.lanes.iter().try_for_each(|lane| lane.socket.set_reuse_address(false))?;
        // By default the kernel holds a whole buffer's worth for one absent peer, which would stop the other calls.
        for Lane { socket, .. } in &sender.lanes[2..] {
            socket.set_send_buffer_size(socket.send_buffer_size()?)?;
        }
        sender.set_ttl(plan.ttl)?;
        Ok(sender)
    }

    pub(super) fn set_ttl(&self, ttl: u8) -> io::Result<()> {
        let ttl = ttl.into();
        self.lanes.iter().try_for_each(|Lane { socket, .. }| match self.source {
            SocketAddr::V4(_) => socket.set_multicast_ttl_v4(ttl).and(socket.set_ttl_v4(ttl)),
            SocketAddr::V6(_) => socket.set_multicast_hops_v6(ttl).and(socket.set_unicast_hops_v6(ttl)),
        })
    }

    /// After an error, call `flush` until it succeeds.
    pub(super) fn send(&mut self, transmit: &Transmit, dscp: u8) -> io::Result<()> {
        let (is_private, is_media) =
            (!transmit.destination.ip().is_multicast(), transmit.traffic != Traffic::Signalling);
        let lane = &mut self.lanes[2 * usize::from(is_private) + usize::from(is_media)];
        let outcome = lane.flush().and_then(|()| lane.send(transmit, dscp));
        if !is_media && outcome.as_ref().is_err_and(is_congestion) {
            if lane.waiting.len() == MOST_WAITING {
                lane.waiting.pop_front();
            }
            lane.waiting.push_back((transmit.clone(), dscp, clock::since_boot() + LONGEST_WAIT));
        }
        outcome
    }

    /// Sends what waits. It fails if something still does.
    pub(super) fn flush(&mut self) -> io::Result<()> {
        self.lanes.iter_mut().map(Lane::flush).fold(Ok(()), Result::and)
    }
}

impl Lane {
    fn open(source: SocketAddr, plan: &Plan) -> io::Result<Self> {
        let socket = plan.socket(source)?;
        socket.set_reuse_address(source.port() != 0)?;
        // Without this, UDP reports success for a datagram that the interface's queue has dropped.
        match source {
            SocketAddr::V4(_) => setsockopt(&socket, sockopt::Ipv4RecvErr, &true)?,
            SocketAddr::V6(_) => setsockopt(&socket, sockopt::Ipv6RecvErr, &true)?,
        }
        // Nothing is read here, neither those reports nor datagrams.
        socket.set_recv_buffer_size(0)?;
        socket.bind(&source.into())?;
        Ok(Self { socket, dscp: None, waiting: VecDeque::new() })
    }

    fn flush(&mut self) -> io::Result<()> {
        while let Some((transmit, dscp, until)) = self.waiting.pop_front() {
            if clock::since_boot() < until
                && let Err(error) = self.send(&transmit, dscp)
                && is_congestion(&error)
            {
                self.waiting.push_front((transmit, dscp, until));
                return Err(error);
            }
        }
        Ok(())
    }

    fn send(&mut self, Transmit { destination, payload, .. }: &Transmit, dscp: u8) -> io::Result<()> {
        let socket = &self.socket;
        if self.dscp != Some(dscp) {
            // The two low bits of the octet are ECN's.
            let class = u32::from(dscp) << 2;
            if destination.is_ipv4() { socket.set_tos_v4(class) } else { socket.set_tclass_v6(class) }?;
            self.dscp = Some(dscp);
        }
        let send = || socket.send_to(payload, &(*destination).into()).map(drop);
        // IP_RECVERR also makes an ICMP error about an earlier datagram fail this one, once.
        send().or_else(|error| if is_congestion(&error) { Err(error) } else { send() })
    }
}

/// The interface's queue is full, or the socket's buffer is.
fn is_congestion(error: &io::Error) -> bool {
    matches!(error.raw_os_error().map(Errno::from_raw), Some(Errno::ENOBUFS | Errno::EAGAIN))
}
