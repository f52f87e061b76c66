//! The UDP sockets of one IP version. Each is bound to the interface, so routes play no part.

use std::collections::btree_map::Entry;
use std::collections::{BTreeMap, BTreeSet};
use std::io;
use std::net::{IpAddr, SocketAddr};

use socket2::{Domain, InterfaceIndexOrAddress, Socket, Type};

use super::{Plan, Receiver};
use crate::while_trying;

pub(super) struct Sockets {
    pub(super) interface_index: u32,
    /// Has a port of its own, by which the radio knows its datagrams when they loop back. Turning the
    /// loop off would hide us from other daemons on this host.
    pub(super) source: SocketAddr,
    sender: Socket,
    dscp: Option<u8>,
    receivers: BTreeMap<SocketAddr, Receiver>,
}

impl Sockets {
    /// Listens for call control only, which no group can do without. Call `listen` for the rest.
    pub(super) fn open(
        source: IpAddr,
        interface_index: u32,
        endpoints: &BTreeSet<SocketAddr>,
        plan: &Plan,
    ) -> io::Result<Self> {
        let sender = open_sender(source, plan).map_err(while_trying(format_args!("send from {source}")))?;
        let source = sender.local_addr()?.as_socket().ok_or(io::ErrorKind::Unsupported)?;
        let mut sockets = Self { interface_index, source, sender, dscp: None, receivers: BTreeMap::new() };
        sockets.listen(
            &endpoints.iter().copied().filter(|endpoint| endpoint.port() == plan.port).collect(),
            plan,
        )?;
        Ok(sockets)
    }

    /// Listens on these multicast endpoints and no others.
    pub(super) fn listen(&mut self, endpoints: &BTreeSet<SocketAddr>, plan: &Plan) -> io::Result<()> {
        self.receivers.retain(|endpoint, _| endpoints.contains(endpoint) || !endpoint.ip().is_multicast());
        self.add_receivers(endpoints.iter().copied(), plan)
    }

    /// Listens for private calls.
    pub(super) fn listen_unicast(&mut self, plan: &Plan) -> io::Result<()> {
        let own = self.source.ip();
        self.add_receivers(plan.unicast_ports.into_iter().map(|port| (own, port).into()), plan)
    }

    /// One that fails does not keep the rest from being opened.
    fn add_receivers(&mut self, endpoints: impl Iterator<Item = SocketAddr>, plan: &Plan) -> io::Result<()> {
        let mut outcome = Ok(());
        for endpoint in endpoints {
            if let Entry::Vacant(vacancy) = self.receivers.entry(endpoint) {
                let opened = open_receiver(endpoint, self.interface_index, plan).map_err(while_trying(
                    format_args!("listen to {} on port {}", endpoint.ip(), endpoint.port()),
                ));
                outcome = outcome.and(opened.map(|receiver| _ = vacancy.insert(receiver)));
            }
        }
        outcome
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
    let ttl = plan.ttl.into();
    match source {
        IpAddr::V4(_) => socket.set_multicast_ttl_v4(ttl).and(socket.set_ttl_v4(ttl))?,
        IpAddr::V6(_) => socket.set_multicast_hops_v6(ttl).and(socket.set_unicast_hops_v6(ttl))?,
    }
    Ok(socket)
}

/// One socket for each endpoint: bound to it, the socket hears no other group on the same port, and
/// `igmp_max_memberships`, a limit for each socket, is never reached.
fn open_receiver(address: SocketAddr, interface_index: u32, plan: &Plan) -> io::Result<Receiver> {
    let socket = open_on_interface(address, plan)?;
    // Daemons that share a host share its groups. If they share its address too, one gets all private calls.
    socket.set_reuse_address(true)?;
    socket.bind(&address.into())?;
    match address.ip() {
        own if !own.is_multicast() => {}
        IpAddr::V4(group) => {
            socket.join_multicast_v4_n(&group, &InterfaceIndexOrAddress::Index(interface_index))?
        }
        IpAddr::V6(group) => socket.join_multicast_v6(&group, interface_index)?,
    }
    Receiver::spawn(socket, address, plan.inbox.clone())
}
