//! Hosts that hear one another: each in its own namespace, or all on the loopback interface.

use std::net::{IpAddr, Ipv4Addr, UdpSocket};
use std::os::fd::RawFd;
use std::time::{Duration, Instant};

use anyhow::{Context, Result, bail, ensure};
use mcptt_protocol::wire::monp;
use nix::ifaddrs::getifaddrs;
use nix::net::if_::{InterfaceFlags, if_nametoindex};
use rtnetlink::packet_route::address::AddressHeaderFlags;
use rtnetlink::packet_route::link::{InfoData, InfoVeth};
use rtnetlink::{Handle, LinkBridge, LinkMessageBuilder, LinkUnspec, LinkVeth};

use super::namespace::Namespace;
use super::{address, hardware_address, interface, loopback_address};

const BRIDGE: &str = "br0";
const LOOPBACK: &str = "lo";

/// So that no datagram is cut into fragments, which a switch would have to put together.
const SWITCHED_MTU: u32 = 65_535;

const PATIENCE: Duration = Duration::from_secs(30);

/// The host number of whoever watches the network.
const OBSERVER: u8 = 254;

pub struct Network {
    observer: Host,
    ports: Ports,
    hosts: u8,
    /// On the loopback interface: keeps other labs from being given our ports.
    _reservations: Vec<UdpSocket>,
}

#[derive(Clone, Copy, Debug)]
pub struct Ports {
    pub monp: u16,
    pub speech: u16,
    pub floor: u16,
}

impl Ports {
    const USUAL: Self = Self { monp: monp::PORT, speech: 20000, floor: 20002 };
}

/// Where a program can run. On a bridge it has an IPv4 and an IPv6 address, and no route beyond them.
pub struct Host {
    pub interface: &'static str,
    number: u8,
    namespace: Option<Namespace>,
}

impl Network {
    /// Needs the rights that [`isolation`](super::isolation) gets.
    pub fn bridged() -> Result<Self> {
        let observer = Host::alone(BRIDGE)?;
        observer.namespace()?.configure(async |netlink| {
            // With snooping, what is forwarded would depend on whether there is a querier.
            let bridge = LinkBridge::new(BRIDGE).mcast_snooping(false).forward_delay(0).build();
            netlink.link().add(bridge).execute().await.context("cannot create a bridge")?;
            observer.bring_up(&netlink).await
        })?;
        Ok(Self { observer, ports: Ports::USUAL, hosts: 0, _reservations: Vec::new() })
    }

    /// Like [`Network::bridged`], but the links end loose in the observer's namespace, for a program to join.
    pub(crate) fn unjoined() -> Result<Self> {
        let observer = Host::alone(LOOPBACK)?;
        Ok(Self { observer, ports: Ports::USUAL, hosts: 0, _reservations: Vec::new() })
    }

    /// IPv4 only. Ports of its own keep it apart from any real radio, and from other labs.
    pub fn loopback() -> Result<Self> {
        let observer = Host { interface: LOOPBACK, number: OBSERVER, namespace: None };
        let mut reservations = Vec::new();
        let mut reserve = || -> Result<u16> {
            // The radios need the ports at their own addresses.
            let socket =
                UdpSocket::bind((observer.ipv4(), 0)).context("cannot use the loopback interface")?;
            let port = socket.local_addr()?.port();
            reservations.push(socket);
            Ok(port)
        };
        let ports = Ports { monp: reserve()?, speech: reserve()?, floor: reserve()? };
        Ok(Self { observer, ports, hosts: 0, _reservations: reservations })
    }

    /// The ports that radios are to use here.
    pub fn ports(&self) -> Ports {
        self.ports
    }

    /// Hears everything that is sent.
    pub fn observer(&self) -> &Host {
        &self.observer
    }

    pub fn add_host(&mut self) -> Result<Host> {
        if self.hosts + 1 == OBSERVER {
            bail!("the network is full");
        }
        self.hosts += 1;
        if self.observer.namespace.is_none() {
            return Ok(Host { interface: LOOPBACK, number: self.hosts, namespace: None });
        }
        let host =
            Host { interface: interface(false), number: self.hosts, namespace: Some(Namespace::new()?) };
        self.plug(&host)?;
        Ok(host)
    }

    /// Gives the host its interface.
    pub fn plug(&self, host: &Host) -> Result<()> {
        self.observer.namespace()?.configure(async |netlink| {
            let pair = if self.observer.interface == BRIDGE {
                veth_to(host, &host.port(), |end| end)?.controller(if_nametoindex(BRIDGE)?)
            } else {
                let address = hardware_address(host.number.into()).to_vec();
                veth_to(host, &host.port(), |end| end.mtu(SWITCHED_MTU).arp(false).address(address))?
                    .mtu(SWITCHED_MTU)
            };
            netlink.link().add(pair.build()).execute().await.context("cannot create a veth pair")
        })?;
        host.namespace()?.configure(async |netlink| host.bring_up(&netlink).await)?;
        self.await_port(host)
    }

    /// The kernel acts on a new carrier up to a second late, and at each end on its own. Until then frames are lost.
    fn await_port(&self, host: &Host) -> Result<()> {
        let (port, deadline) = (host.port(), Instant::now() + PATIENCE);
        self.observer.run(|| {
            let is_ours = |name: &str| name == port || name == BRIDGE;
            while getifaddrs()?.any(|link| {
                is_ours(&link.interface_name) && !link.flags.contains(InterfaceFlags::IFF_RUNNING)
            }) {
                ensure!(Instant::now() < deadline, "a link did not come up");
                std::thread::sleep(Duration::from_millis(2));
            }
            Ok(())
        })?;
        // A bridge shows as running before it forwards.
        if self.observer.interface == BRIDGE {
            self.observer.await_path(host, deadline)?;
            host.await_path(&self.observer, deadline)?;
        }
        Ok(())
    }

    /// The host's interface keeps its addresses, as when a radio loses its signal.
    pub fn set_carrier(&self, host: &Host, on: bool) -> Result<()> {
        self.observer.namespace()?.configure(async |netlink| {
            let port = LinkUnspec::new_with_name(&host.port());
            Ok(netlink.link().set(if on { port.up() } else { port.down() }.build()).execute().await?)
        })?;
        if on { self.await_port(host) } else { Ok(()) }
    }
}

impl Host {
    /// On no network, and with no interface yet.
    pub(super) fn alone(interface: &'static str) -> Result<Self> {
        Ok(Self { interface, number: OBSERVER, namespace: Some(Namespace::new()?) })
    }

    pub fn ipv4(&self) -> IpAddr {
        match self.namespace {
            Some(_) => address(self.number.into(), true),
            None => loopback_address(self.number.into()),
        }
    }

    pub fn ipv6(&self) -> IpAddr {
        address(self.number.into(), false)
    }

    /// The name of the other end of its link.
    pub(crate) fn port(&self) -> String {
        format!("port{}", self.number)
    }

    /// Of its namespace.
    pub(crate) fn descriptor(&self) -> Result<RawFd> {
        Ok(self.namespace()?.descriptor())
    }

    /// Sockets opened and programs started by `work` are on this host.
    pub fn run<T>(&self, work: impl FnOnce() -> Result<T>) -> Result<T> {
        match &self.namespace {
            Some(namespace) => namespace.run(work),
            None => work(),
        }
    }

    /// Deletes the host's interface.
    pub fn unplug(&self) -> Result<()> {
        self.namespace()?.configure(async |netlink| {
            Ok(netlink.link().del(if_nametoindex(self.interface)?).execute().await?)
        })
    }

    /// Brings up the host's own loopback interface, unless it is on that already.
    pub fn enable_loopback(&self) -> Result<()> {
        self.namespace
            .iter()
            .try_for_each(|namespace| namespace.configure(async |netlink| set_up(&netlink, LOOPBACK).await))
    }

    /// Sends to a port of its own, until something arrives.
    fn await_path(&self, to: &Self, deadline: Instant) -> Result<()> {
        const ALL_HOSTS: Ipv4Addr = Ipv4Addr::new(224, 0, 0, 1);
        let sender = self.run(|| Ok(UdpSocket::bind((self.ipv4(), 0))?))?;
        let receiver = to.run(|| Ok(UdpSocket::bind((ALL_HOSTS, 0))?))?;
        receiver.set_read_timeout(Some(Duration::from_millis(2)))?;
        while sender.send_to(&[0], receiver.local_addr()?).and_then(|_| receiver.recv(&mut [0])).is_err() {
            ensure!(Instant::now() < deadline, "a link carries nothing");
        }
        Ok(())
    }

    async fn bring_up(&self, netlink: &Handle) -> Result<()> {
        add_address(netlink, self.interface, self.ipv4()).await?;
        // Not every kernel has IPv6.
        if std::path::Path::new("/proc/sys/net/ipv6").exists() {
            add_address(netlink, self.interface, self.ipv6()).await?;
        }
        set_up(netlink, self.interface).await
    }

    /// The machine's own interfaces are never changed.
    pub(super) fn namespace(&self) -> Result<&Namespace> {
        self.namespace.as_ref().context("this needs network namespaces")
    }
}

async fn set_up(netlink: &Handle, interface: &str) -> Result<()> {
    let change = LinkUnspec::new_with_name(interface).up().build();
    netlink.link().set(change).execute().await.with_context(|| format!("cannot bring {interface} up"))
}

/// A pair whose near end is up, and whose far end is the host's interface.
pub(super) fn veth_to(
    host: &Host,
    near_end: &str,
    far_end: impl FnOnce(LinkMessageBuilder<LinkUnspec>) -> LinkMessageBuilder<LinkUnspec>,
) -> Result<LinkMessageBuilder<LinkVeth>> {
    let far_end = far_end(LinkUnspec::new_with_name(host.interface).setns_by_fd(host.descriptor()?)).build();
    Ok(LinkVeth::new(near_end, host.interface).up().set_info_data(InfoData::Veth(InfoVeth::Peer(far_end))))
}

pub(super) fn prefix_length(address: IpAddr) -> u8 {
    if address.is_ipv4() { 24 } else { 64 }
}

/// It can be used at once.
pub(super) async fn add_address(netlink: &Handle, interface: &str, address: IpAddr) -> Result<()> {
    let mut request = netlink.address().add(if_nametoindex(interface)?, address, prefix_length(address));
    if address.is_ipv6() {
        request.message_mut().header.flags |= AddressHeaderFlags::Nodad;
    }
    request.execute().await.with_context(|| format!("cannot add the address {address}"))
}
