//! What goes wrong with real interfaces and switches, for the tests of the daemon.

use std::net::{IpAddr, Ipv4Addr, Ipv6Addr};
use std::time::Duration;

use anyhow::{Context, Result};
use nix::net::if_::if_nametoindex;
use rtnetlink::packet_core::{DefaultNla, NLM_F_ACK, NLM_F_CREATE, NLM_F_REQUEST, NetlinkMessage};
use rtnetlink::packet_route::RouteNetlinkMessage;
use rtnetlink::packet_route::tc::{TcAttribute, TcHandle, TcMessage};
use rtnetlink::{AddressMessageBuilder, LinkBridge, LinkUnspec, RouteMessageBuilder};

use super::network::{add_address, prefix_length, veth_to};
use super::{Host, Network};

const UPLINK: &str = "eth0";

/// From the kernel's `rtnetlink.h`. A FIFO's one option is its length.
const TCA_OPTIONS: u16 = 2;

impl Host {
    /// The addresses of the host that [`Host::add_router`] makes.
    pub const ROUTER: (Ipv4Addr, Ipv6Addr) =
        (Ipv4Addr::new(198, 51, 100, 1), Ipv6Addr::new(0x2001, 0xdb8, 1, 0, 0, 0, 0, 1));

    /// Taking it down also takes its IPv6 addresses.
    pub fn set_interface(&self, up: bool) -> Result<()> {
        self.namespace()?.configure(async |netlink| {
            let link = LinkUnspec::new_with_name(self.interface);
            Ok(netlink.link().set(if up { link.up() } else { link.down() }.build()).execute().await?)
        })
    }

    pub fn add_address(&self, address: IpAddr) -> Result<()> {
        self.namespace()?.configure(async |netlink| add_address(&netlink, self.interface, address).await)
    }

    pub fn remove_address(&self, address: IpAddr) -> Result<()> {
        self.namespace()?.configure(async |netlink| {
            let (index, length) = (if_nametoindex(self.interface)?, prefix_length(address));
            let message = match address {
                IpAddr::V4(v4) => {
                    AddressMessageBuilder::<Ipv4Addr>::new().index(index).address(v4, length).build()
                }
                IpAddr::V6(v6) => {
                    AddressMessageBuilder::<Ipv6Addr>::new().index(index).address(v6, length).build()
                }
            };
            netlink.address().del(message).execute().await.context("cannot remove an address")
        })
    }

    /// A jammed interface has a queue with no room, as when its driver has stopped taking frames.
    pub fn set_jammed(&self, jammed: bool) -> Result<()> {
        self.namespace()?.configure(async |mut netlink| {
            let index = if_nametoindex(self.interface)?.cast_signed();
            let mut queue = TcMessage::with_index(index);
            queue.header.parent = TcHandle::ROOT;
            // The queue stays, and only its limit changes. While one is being removed, Linux drops packets unreported.
            let room: u32 = if jammed { 0 } else { 1000 };
            queue.attributes = vec![
                TcAttribute::Kind("pfifo".to_owned()),
                TcAttribute::Other(DefaultNla::new(TCA_OPTIONS, room.to_ne_bytes().into())),
            ];
            let mut request = NetlinkMessage::from(RouteNetlinkMessage::NewQueueDiscipline(queue));
            request.header.flags = NLM_F_REQUEST | NLM_F_ACK | NLM_F_CREATE;
            let _replies = netlink.request(request)?;
            // The kernel answers in order, so after this the queue is there.
            Ok(netlink.link().set(LinkUnspec::new_with_name(self.interface).build()).execute().await?)
        })
    }

    /// Gives the host a second interface, with its default routes. Returns the router at the other end.
    pub fn add_router(&self) -> Result<Self> {
        let (router, (ipv4, ipv6)) = (Self::alone(UPLINK)?, Self::ROUTER);
        self.namespace()?.configure(async |netlink| {
            netlink.link().add(veth_to(&router, UPLINK, |end| end)?.build()).execute().await?;
            add_address(&netlink, UPLINK, Ipv4Addr::from_bits(ipv4.to_bits() + 1).into()).await?;
            add_address(&netlink, UPLINK, Ipv6Addr::from_bits(ipv6.to_bits() + 1).into()).await
        })?;
        router.add_address(ipv4.into())?;
        router.add_address(ipv6.into())?;
        router.set_interface(true)?;
        self.namespace()?.configure(async |netlink| {
            netlink
                .route()
                .add(RouteMessageBuilder::<Ipv4Addr>::new().gateway(ipv4).build())
                .execute()
                .await?;
            Ok(netlink
                .route()
                .add(RouteMessageBuilder::<Ipv6Addr>::new().gateway(ipv6).build())
                .execute()
                .await?)
        })?;
        Ok(router)
    }
}

impl Network {
    /// Makes the bridge snoop on IGMP and MLD, and forget a member this long after its last report. With `querier`
    /// it takes itself for one, and so forwards only to members, but asks for no report.
    pub fn snoop(&self, memory: Duration, querier: bool) -> Result<()> {
        let bridge = || LinkBridge::new(self.observer().interface);
        let (hundredths, never) = (u64::try_from(memory.as_millis() / 10)?, 360_000);
        let timers = bridge()
            .mcast_snooping(true)
            .mcast_membership_interval(hundredths)
            .mcast_query_response_interval(10)
            .mcast_query_interval(never)
            .mcast_startup_query_interval(never);
        self.observer().namespace()?.configure(async |netlink| {
            // A new querier waits for the response interval that was set before.
            for change in [timers, bridge().mcast_querier(querier)] {
                netlink.link().change(change.build()).execute().await.context("cannot change the bridge")?;
            }
            Ok(())
        })
    }
}
