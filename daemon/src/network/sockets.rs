//! The UDP sockets of one IP version. Each is bound to the interface, so routes play no part.

use std::collections::BTreeMap;
use std::collections::btree_map::Entry;
use std::io;
use std::net::{IpAddr, SocketAddr};

use socket2::{InterfaceIndexOrAddress, Socket};

use super::interface::Interface;
use super::sender::Sender;
use super::{Plan, Receiver, Trouble};
use crate::while_trying;

pub(super) struct Sockets {
    pub(super) interface_index: u32,
    pub(super) sender: Sender,
    /// One socket for each endpoint: bound to it, the socket hears no other group on the same port, and
    /// `igmp_max_memberships`, a limit for each socket, is never reached.
    receivers: BTreeMap<SocketAddr, Receiver>,
}

impl Sockets {
    /// The old sockets, if they still suit the interface, or else new ones.
    pub(super) fn choose(
        mut old: Option<Self>,
        ipv4: bool,
        interface: &Interface,
        plan: &Plan,
    ) -> Result<Self, Trouble> {
        let current = old.as_ref().map(Self::address);
        let configured = plan.address.filter(|address| address.is_ipv4() == ipv4);
        for source in interface.sources(ipv4, configured, current) {
            if let Some(sockets) = old.take_if(|_| Some(source) == current) {
                return Ok(sockets);
            }
            match Self::open(source, interface.index, plan) {
                Ok(sockets) => return Ok(sockets),
                // An IPv6 address is listed while it is still being checked for duplicates.
                Err(error) if error.kind() == io::ErrorKind::AddrNotAvailable => {}
                Err(error) => return Err(Trouble::Failed(error)),
            }
        }
        Err(Trouble::Awaiting(match configured {
            Some(address) => format!("{} does not have the address {address}", plan.interface),
            None => format!("{} has no usable IPv{} address", plan.interface, if ipv4 { 4 } else { 6 }),
        }))
    }

    /// Listens for call control only, which no group can do without.
    fn open(source: IpAddr, interface_index: u32, plan: &Plan) -> io::Result<Self> {
        let sender = Sender::open(source, plan).map_err(while_trying(format_args!("send from {source}")))?;
        let mut sockets = Self { interface_index, sender, receivers: BTreeMap::new() };
        sockets.listen(plan.endpoints.iter().filter(|endpoint| endpoint.port() == plan.port), plan)?;
        Ok(sockets)
    }

    pub(super) fn address(&self) -> IpAddr {
        self.sender.source.ip()
    }

    /// Where private calls arrive.
    pub(super) fn unicast_endpoints(&self, plan: &Plan) -> [SocketAddr; 3] {
        plan.unicast_ports.map(|port| (self.address(), port).into())
    }

    /// Listens on those of our IP version too. One that fails does not keep the rest from being opened.
    pub(super) fn listen<'a>(
        &mut self,
        endpoints: impl IntoIterator<Item = &'a SocketAddr>,
        plan: &Plan,
    ) -> io::Result<()> {
        let (ipv4, mut outcome) = (self.address().is_ipv4(), Ok(()));
        for &endpoint in endpoints.into_iter().filter(|endpoint| endpoint.is_ipv4() == ipv4) {
            if let Entry::Vacant(vacancy) = self.receivers.entry(endpoint) {
                let opened = open_receiver(endpoint, self.interface_index, plan).map_err(while_trying(
                    format_args!("listen to {} on port {}", endpoint.ip(), endpoint.port()),
                ));
                outcome = outcome.and(opened.map(|receiver| _ = vacancy.insert(receiver)));
            }
        }
        outcome
    }

    pub(super) fn close_all_but(&mut self, is_wanted: impl Fn(&SocketAddr) -> bool) {
        self.receivers.retain(|endpoint, _| is_wanted(endpoint));
    }

    /// Leaves and joins each group, which makes the kernel report the membership again: it does so only when a
    /// group's first socket joins. A socket that cannot join is closed. Returns whether all could.
    pub(super) fn rejoin(&mut self) -> bool {
        let groups: Vec<_> = self.receivers.iter().filter(|(to, _)| to.ip().is_multicast()).collect();
        let mut failed = Vec::new();
        for group in groups.chunk_by(|(one, _), (other, _)| one.ip() == other.ip()) {
            for (endpoint, receiver) in group {
                // It fails if the interface has gone, and then so does joining.
                let _ = leave(&receiver.socket(), endpoint.ip(), self.interface_index);
            }
            for &(endpoint, receiver) in group {
                failed.extend(
                    join(&receiver.socket(), endpoint.ip(), self.interface_index).err().map(|_| *endpoint),
                );
            }
        }
        self.close_all_but(|endpoint| !failed.contains(endpoint));
        failed.is_empty()
    }
}

fn open_receiver(address: SocketAddr, interface_index: u32, plan: &Plan) -> io::Result<Receiver> {
    let socket = plan.socket(address)?;
    // Daemons that share a host share its groups. If they share its address too, one gets all private calls.
    socket.set_reuse_address(true)?;
    socket.bind(&address.into())?;
    if address.ip().is_multicast() {
        join(&socket, address.ip(), interface_index)?;
    }
    Receiver::spawn(socket, address, plan.inbox.clone())
}

pub(crate) fn join(socket: &Socket, group: IpAddr, interface: u32) -> io::Result<()> {
    match group {
        IpAddr::V4(group) => socket.join_multicast_v4_n(&group, &InterfaceIndexOrAddress::Index(interface)),
        IpAddr::V6(group) => socket.join_multicast_v6(&group, interface),
    }
}

fn leave(socket: &Socket, group: IpAddr, interface: u32) -> io::Result<()> {
    match group {
        IpAddr::V4(group) => socket.leave_multicast_v4_n(&group, &InterfaceIndexOrAddress::Index(interface)),
        IpAddr::V6(group) => socket.leave_multicast_v6(&group, interface),
    }
}
