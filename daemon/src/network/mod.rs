//! The radio's sockets, which follow the interface as it comes, changes and goes.

mod interface;
mod receiver;
mod sockets;

use std::collections::BTreeSet;
use std::io;
use std::net::{IpAddr, SocketAddr};
use std::time::Duration;

use mcptt_protocol::{Link, Transmit};
use tokio::sync::mpsc;
use tokio::time::{Instant, sleep_until};
use tracing::warn;

use crate::config::{Dscp, Settings};
use crate::log::Throttle;
use crate::while_trying;
use interface::{Interface, Watcher};
use sockets::Sockets;

pub(crate) use receiver::{Datagram, Receiver};

/// Datagrams waiting for the radio. Beyond this they wait in the kernel, which drops the excess.
const INBOX: usize = 64;

/// For faults whose end the kernel does not announce, such as a port that another program holds.
const RETRY: Duration = Duration::from_secs(1);

pub(crate) enum News {
    Datagram(Datagram),
    Link(Link),
}

pub(crate) struct Network {
    plan: Plan,
    families: Vec<Family>,
    watcher: Watcher,
    inbox: mpsc::Receiver<Datagram>,
    retry_at: Option<Instant>,
    /// As last logged.
    unicast_trouble: Option<String>,
    send_failures: u64,
    send_log: Throttle,
}

/// What the sockets are made from.
struct Plan {
    interface: String,
    address: Option<IpAddr>,
    port: u16,
    /// Listened on at the address that we send from.
    unicast_ports: [u16; 3],
    ttl: u8,
    dscp: Dscp,
    inbox: mpsc::Sender<Datagram>,
}

/// IPv4 or IPv6. One works while the other does not.
struct Family {
    ipv4: bool,
    endpoints: BTreeSet<SocketAddr>,
    sockets: Option<Sockets>,
}

/// Why sockets are missing.
enum Trouble {
    /// The kernel will tell us when this changes.
    Awaiting(String),
    Failed(io::Error),
}

impl Network {
    /// Opens no socket yet: call `listen`.
    pub(crate) fn new(settings: &Settings, unicast_ports: [u16; 3]) -> io::Result<Self> {
        let radio = &settings.radio;
        let in_use = |ipv4: &bool| radio.groups.iter().any(|group| group.address.is_ipv4() == *ipv4);
        let family = |ipv4| Family { ipv4, endpoints: BTreeSet::new(), sockets: None };
        let (sender, inbox) = mpsc::channel(INBOX);
        Ok(Self {
            plan: Plan {
                interface: radio.interface.clone(),
                address: settings.address,
                port: radio.port,
                unicast_ports,
                ttl: radio.ttl,
                dscp: settings.dscp,
                inbox: sender,
            },
            families: [true, false].into_iter().filter(in_use).map(family).collect(),
            watcher: Watcher::new().map_err(while_trying("watch the network interfaces"))?,
            inbox,
            retry_at: None,
            unicast_trouble: None,
            send_failures: 0,
            send_log: Throttle::default(),
        })
    }

    /// Loses nothing if it is cancelled.
    pub(crate) async fn next(&mut self) -> io::Result<News> {
        let retry = async {
            match self.retry_at {
                Some(at) => sleep_until(at).await,
                None => std::future::pending().await,
            }
        };
        tokio::select! {
            biased;
            changed = self.watcher.changed() => changed?,
            () = retry => {}
            Some(datagram) = self.inbox.recv() => return Ok(News::Datagram(datagram)),
        }
        Ok(News::Link(self.refresh()))
    }

    /// Listens on these endpoints from now on.
    pub(crate) fn listen(&mut self, endpoints: &BTreeSet<SocketAddr>) -> Link {
        for family in &mut self.families {
            family.endpoints =
                endpoints.iter().copied().filter(|endpoint| endpoint.is_ipv4() == family.ipv4).collect();
        }
        self.refresh()
    }

    /// Opens, keeps or closes sockets to suit the interface as it is now.
    fn refresh(&mut self) -> Link {
        let link = self.refresh_groups();
        let open = self.families.iter_mut().filter_map(|family| family.sockets.as_mut());
        let trouble = open
            .filter_map(|sockets| sockets.listen_unicast(&self.plan).err())
            .last()
            .map(|error| format!("{error}; free the port, or choose others under [private]"));
        if let Some(reason) = trouble.as_ref().filter(|_| trouble != self.unicast_trouble) {
            warn!("there can be no private calls: {reason}");
        }
        self.unicast_trouble.clone_from(&trouble);
        let Some(reason) = trouble else { return link };
        self.retry_at = Some(Instant::now() + RETRY);
        link.without_unicast(reason)
    }

    fn refresh_groups(&mut self) -> Link {
        let troubles: Vec<Trouble> = match Interface::find(&self.plan.interface) {
            Ok(interface) => self
                .families
                .iter_mut()
                .filter_map(|family| family.follow(&interface, &self.plan).err())
                .collect(),
            Err(trouble) => {
                self.families.iter_mut().for_each(|family| family.sockets = None);
                vec![trouble]
            }
        };
        let failed = troubles.iter().any(|trouble| matches!(trouble, Trouble::Failed(_)));
        self.retry_at = failed.then(|| Instant::now() + RETRY);

        let sources =
            self.families.iter().filter_map(|family| Some(family.sockets.as_ref()?.source)).collect();
        if troubles.is_empty() {
            return Link::up(sources);
        }
        let reasons = troubles.into_iter().map(|trouble| match trouble {
            Trouble::Awaiting(reason) => reason,
            Trouble::Failed(error) => error.to_string(),
        });
        Link::down(reasons.collect::<Vec<_>>().join("; "), sources)
    }

    /// Never waits. A datagram that the kernel refuses is lost, counted and logged.
    pub(crate) fn send(&mut self, transmit: &Transmit) {
        let to = transmit.destination;
        let family = self.families.iter_mut().find(|family| family.ipv4 == to.is_ipv4());
        let sent = match family.and_then(|family| family.sockets.as_mut()) {
            Some(sockets) => sockets.send(&transmit.payload, to, self.plan.dscp.of(transmit)),
            None => Err(io::ErrorKind::NetworkDown.into()),
        };
        if let Err(error) = sent {
            self.send_failures += 1;
            self.send_log.warn(format_args!("cannot send to {to}: {error}"));
        }
    }

    pub(crate) fn send_failures(&self) -> u64 {
        self.send_failures
    }
}

impl Family {
    fn follow(&mut self, interface: &Interface, plan: &Plan) -> Result<(), Trouble> {
        let sockets = self.choose_sockets(interface, plan)?;
        self.sockets.insert(sockets).listen(&self.endpoints, plan).map_err(Trouble::Failed)
    }

    /// The present sockets, if they still suit the interface, or else new ones.
    fn choose_sockets(&mut self, interface: &Interface, plan: &Plan) -> Result<Sockets, Trouble> {
        let mut old = self.sockets.take().filter(|sockets| sockets.interface_index == interface.index);
        let current = old.as_ref().map(|sockets| sockets.source.ip());
        let configured = plan.address.filter(|address| address.is_ipv4() == self.ipv4);

        for source in interface.sources(self.ipv4, configured, current) {
            if let Some(sockets) = old.take_if(|_| Some(source) == current) {
                return Ok(sockets);
            }
            match Sockets::open(source, interface.index, &self.endpoints, plan) {
                Ok(sockets) => return Ok(sockets),
                // An IPv6 address is listed while it is still being checked for duplicates.
                Err(error) if error.kind() == io::ErrorKind::AddrNotAvailable => {}
                Err(error) => return Err(Trouble::Failed(error)),
            }
        }
        Err(Trouble::Awaiting(match configured {
            Some(address) => format!("{} does not have the address {address}", plan.interface),
            None => format!("{} has no usable IPv{} address", plan.interface, if self.ipv4 { 4 } else { 6 }),
        }))
    }
}
