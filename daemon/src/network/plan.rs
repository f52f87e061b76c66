//! What the sockets are made from.

use std::collections::BTreeSet;
use std::io;
use std::net::{IpAddr, SocketAddr};
use std::rc::Rc;
use std::time::Duration;

use socket2::{Domain, Socket, Type};

use super::Inbox;
use crate::config::{Dscp, Settings};

pub(super) struct Plan {
    pub(super) interface: String,
    pub(super) address: Option<IpAddr>,
    pub(super) port: u16,
    /// Those of the configured groups. Peers' calls may name more.
    pub(super) endpoints: BTreeSet<SocketAddr>,
    /// Listened on at the address that we send from.
    pub(super) unicast_ports: [u16; 3],
    pub(super) ttl: u8,
    pub(super) dscp: Dscp,
    pub(super) rejoin_interval: Option<Duration>,
    pub(super) inbox: Rc<Inbox>,
}

impl Plan {
    pub(super) fn new(settings: &Settings, unicast_ports: [u16; 3], inbox: Rc<Inbox>) -> Self {
        let radio = &settings.radio;
        let endpoints = radio.groups.iter().flat_map(|group| {
            [radio.port, group.speech_port, group.floor_port].map(|port| (group.address, port).into())
        });
        Self {
            interface: radio.interface.clone(),
            address: settings.address,
            port: radio.port,
            endpoints: endpoints.collect(),
            unicast_ports,
            ttl: radio.ttl,
            dscp: settings.dscp,
            rejoin_interval: settings.rejoin_interval,
            inbox,
        }
    }

    /// Whether any group has this IP version.
    pub(super) fn uses(&self, ipv4: bool) -> bool {
        self.endpoints.iter().any(|endpoint| endpoint.is_ipv4() == ipv4)
    }

    /// One for this address's IP version, which keeps to the interface.
    pub(super) fn socket(&self, address: SocketAddr) -> io::Result<Socket> {
        let socket = Socket::new(Domain::for_address(address), Type::DGRAM.nonblocking(), None)?;
        // This also gives link-local addresses their scope.
        socket.bind_device(Some(self.interface.as_bytes()))?;
        Ok(socket)
    }
}
