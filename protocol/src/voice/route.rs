//! Where a call's packets go, and in what form, as its SDP says.

use std::net::{IpAddr, Ipv4Addr, SocketAddr};

use crate::config::{Config, Group};
use crate::wire::amr::Format;
use crate::wire::monp::Octets;
use crate::wire::sdp::Sdp;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Route {
    pub(crate) speech: SocketAddr,
    pub(crate) floor: SocketAddr,
    pub(crate) encoding: Encoding,
    pub(super) queueing: bool,
}

/// How a call's speech is put into RTP.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Encoding {
    pub(super) payload_type: u8,
    /// That of our own SDP. A peer's answer may number the codec otherwise, and still sends with ours.
    own_payload_type: u8,
    pub(crate) format: Format,
}

impl Route {
    /// For a group call or a broadcast. `None` if the SDP offers nothing that this radio can use.
    pub(crate) fn for_group(sdp: &Octets, group: &Group, config: &Config) -> Option<Self> {
        let sdp = Sdp::parse(sdp.as_bytes()).ok()?;
        // Anybody can announce a call, so its SDP may not aim our speech at a single host.
        let usable = sdp.address.is_multicast() && sdp.address.is_ipv4() == group.address.is_ipv4();
        let address = if usable { sdp.address } else { group.address };
        // A group call cannot do without floor control.
        Self::new(address, &sdp, sdp.floor_port.unwrap_or(group.floor_port), &sdp, config)
    }

    /// For a private call. Media goes where the call's messages go, so that an SDP cannot send it to a third host.
    pub(crate) fn for_peer(address: IpAddr, theirs: &Sdp, ours: &Sdp, config: &Config) -> Option<Self> {
        Self::new(address, theirs, theirs.floor_port?, ours, config)
    }

    fn new(address: IpAddr, sdp: &Sdp, floor_port: u16, ours: &Sdp, config: &Config) -> Option<Self> {
        let speech_port = sdp.speech_port;
        (speech_port != floor_port && speech_port != config.port && floor_port != config.port).then_some(
            Self {
                speech: (address, speech_port).into(),
                floor: (address, floor_port).into(),
                encoding: Encoding {
                    payload_type: sdp.payload_type,
                    own_payload_type: ours.payload_type,
                    format: if sdp.octet_aligned { Format::OctetAligned } else { Format::BandwidthEfficient },
                },
                queueing: sdp.queueing,
            },
        )
    }

    pub(crate) fn uses(&self, endpoint: SocketAddr) -> bool {
        self.speech == endpoint || self.floor == endpoint
    }
}

impl Encoding {
    pub(crate) fn carries(self, payload_type: u8) -> bool {
        payload_type == self.payload_type || payload_type == self.own_payload_type
    }
}

/// The SDP of a group call or a broadcast that this radio starts (TS 24.379 §10.2.1.1.2).
pub(crate) fn group_sdp(
    own_address: Option<IpAddr>,
    group: &Group,
    queueing: bool,
    config: &Config,
) -> Octets {
    let origin = own_address.unwrap_or(Ipv4Addr::UNSPECIFIED.into());
    let mut sdp = Sdp::new(origin, group.address, group.speech_port, group.floor_port);
    (sdp.ttl, sdp.queueing) = (config.ttl, queueing);
    sdp.to_octets()
}
