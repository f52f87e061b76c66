//! The UDP sockets of one IP version. Each is bound to the interface, so routes play no part.

use std::collections::BTreeSet;
use std::io;
use std::net::{IpAddr, SocketAddr};

use bytes::Bytes;
use mcptt_protocol::Radio;
use socket2::{Domain, InterfaceIndexOrAddress, Socket, Type};
use tokio::net::UdpSocket;
use tokio::sync::mpsc;
use tokio::task::JoinSet;

use super::{Datagram, Plan};
use crate::while_trying;

pub(super) struct Sockets {
    pub(super) interface_index: u32,
    /// Has a port of its own, by which the radio knows its datagrams when they loop back. Turning the
    /// loop off would hide us from other daemons on this host.
    pub(super) source: SocketAddr,
    sender: Socket,
    dscp: Option<u8>,
    /// Dropping this ends the tasks, and with them the memberships.
    _receivers: JoinSet<()>,
}

impl Sockets {
    pub(super) fn open(
        source: IpAddr,
        interface_index: u32,
        groups: &BTreeSet<IpAddr>,
        plan: &Plan,
    ) -> io::Result<Self> {
        let sender = open_sender(source, plan).map_err(while_trying(format_args!("send from {source}")))?;
        let mut receivers = JoinSet::new();
        for &group in groups {
            let receiver = open_receiver(group, interface_index, plan)
                .map_err(while_trying(format_args!("listen to {group} on port {}", plan.port)))?;
            receivers.spawn(receive(receiver, (group, plan.port).into(), plan.inbox.clone()));
        }
        let source = sender.local_addr()?.as_socket().ok_or(io::ErrorKind::Unsupported)?;
        Ok(Self { interface_index, source, sender, dscp: None, _receivers: receivers })
    }

    pub(super) fn send(&mut self, payload: &[u8], to: SocketAddr, dscp: u8) -> io::Result<()> {
        if self.dscp != Some(dscp) {
            // The two low bits of the octet are ECN's.
            let class = u32::from(dscp) << 2;
            if to.is_ipv4() { self.sender.set_tos_v4(class) } else { self.sender.set_tclass_v6(class) }?;
            self.dscp = Some(dscp);
        }
        self.sender.send_to(payload, &to.into()).map(drop)
    }
}

fn open_on_interface(address: SocketAddr, plan: &Plan) -> io::Result<Socket> {
    let socket = Socket::new(Domain::for_address(address), Type::DGRAM.nonblocking(), None)?;
    // This also gives link-local addresses their scope.
    socket.bind_device(Some(plan.interface.as_bytes()))?;
    Ok(socket)
}

fn open_sender(source: IpAddr, plan: &Plan) -> io::Result<Socket> {
    let address = SocketAddr::new(source, 0);
    let socket = open_on_interface(address, plan)?;
    socket.bind(&address.into())?;
    match source {
        IpAddr::V4(_) => socket.set_multicast_ttl_v4(plan.ttl.into())?,
        IpAddr::V6(_) => socket.set_multicast_hops_v6(plan.ttl.into())?,
    }
    Ok(socket)
}

/// One socket for each address: bound to it, the socket hears no other group on the same port, and
/// `igmp_max_memberships`, a limit for each socket, is never reached.
fn open_receiver(group: IpAddr, interface_index: u32, plan: &Plan) -> io::Result<UdpSocket> {
    let address = SocketAddr::new(group, plan.port);
    let socket = open_on_interface(address, plan)?;
    socket.set_reuse_address(true)?;
    socket.bind(&address.into())?;
    match group {
        IpAddr::V4(group) => {
            socket.join_multicast_v4_n(&group, &InterfaceIndexOrAddress::Index(interface_index))?
        }
        IpAddr::V6(group) => socket.join_multicast_v6(&group, interface_index)?,
    }
    UdpSocket::from_std(socket.into())
}

async fn receive(socket: UdpSocket, to: SocketAddr, inbox: mpsc::Sender<Datagram>) {
    // One octet more than the radio takes, so that it can tell a datagram that was cut.
    let mut buffer = Vec::with_capacity(Radio::MAX_DATAGRAM + 1);
    loop {
        buffer.clear();
        // An error on a datagram socket is reported once, and the socket goes on working.
        let Ok((_, from)) = socket.recv_buf_from(&mut buffer).await else { continue };
        if inbox.send(Datagram { from, to, payload: Bytes::copy_from_slice(&buffer) }).await.is_err() {
            return;
        }
    }
}
