//! What passes between a radio and the program around it, besides the API.

use std::collections::{BTreeMap, BTreeSet};
use std::net::{IpAddr, SocketAddr};

use bytes::Bytes;
use serde::{Deserialize, Serialize};

use crate::api::{CallType, Event, Refusal, RefusalReason, Target};
use crate::wire::rtp::Packet;

/// Something for the caller of [`Radio::drive`](crate::Radio::drive) to do.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Output {
    /// Send this.
    Transmit(Transmit),
    /// Tell the user this.
    Event(Event),
    /// Keep this, in place of the last, for [`Radio::resume`](crate::Radio::resume).
    Remember(Memory),
    /// Play this.
    Heard(Heard),
    /// Play this if one loudspeaker serves all private calls. It is what [`Output::Heard`] brings of them, one
    /// talker at a time and an emergency first.
    Foremost(Heard),
    /// From now on, listen on these in place of the last [`Radio::endpoints`](crate::Radio::endpoints).
    Listen(BTreeSet<SocketAddr>),
}

/// A packet from whoever has the floor, or the end of their burst. Duplicates have been dropped.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Heard {
    /// The call. A group is given by its name, and a peer by its ID.
    pub target: Target,
    /// It is from one of the group's broadcasts.
    pub broadcast: bool,
    /// The number of the talk burst. It rises with each for this target: in a group by one, from 1.
    pub burst: u64,
    /// The talker, once a floor message has named them.
    pub user: Option<String>,
    /// The place of the packet's first frame in the burst, in frames.
    pub position: i32,
    /// `None` at the end. Sequence numbers and timestamps run on from one burst to the next.
    pub packet: Option<Packet>,
}

/// What a datagram carries.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Traffic {
    /// MONP.
    Signalling,
    /// Floor control.
    Floor,
    /// RTP.
    Speech,
}

/// A UDP datagram, to be sent from the [`Link`]'s source of the same family.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Transmit {
    /// Where to.
    pub destination: SocketAddr,
    /// What.
    pub payload: Bytes,
    /// The type of the call that it serves, which selects the per-packet priority (TS 24.379 §10.2.2.2).
    pub call_type: CallType,
    /// That priority differs between signalling and media.
    pub traffic: Traffic,
}

/// What must survive a restart. Store it with serde.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Memory {
    /// The calls that the radio is in, by group ID.
    #[serde(default)]
    pub(crate) calls: BTreeMap<String, RememberedCall>,
    /// The user's own alerts, by group ID.
    #[serde(default, skip_serializing_if = "BTreeMap::is_empty")]
    pub(crate) alerts: BTreeMap<String, RememberedAlert>,
    /// By the peer's ID.
    #[serde(default, skip_serializing_if = "BTreeMap::is_empty")]
    pub(crate) private_calls: BTreeMap<String, RememberedPrivateCall>,
}

impl Memory {
    /// The IDs of the groups in which the user has an alert.
    pub fn alerts(&self) -> impl Iterator<Item = &str> {
        self.alerts.keys().map(String::as_str)
    }
}

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct RememberedAlert {
    /// UTC, in seconds.
    pub(crate) raised_at: u64,
    /// As the API writes it.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub(crate) location: Option<String>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct RememberedPrivateCall {
    pub(crate) id: u16,
    #[serde(rename = "type")]
    pub(crate) call_type: CallType,
    pub(crate) address: IpAddr,
    /// Our user is the caller that its messages name.
    pub(crate) caller: bool,
    /// Our user asked for the emergency.
    pub(crate) raised: bool,
    /// When the call began or its type last changed: UTC, in seconds.
    pub(crate) changed_at: u64,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct RememberedCall {
    pub(crate) id: u16,
    #[serde(rename = "type")]
    pub(crate) call_type: CallType,
    /// The stamp of the stored raise, if our user asked for its type.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub(crate) raised_at: Option<u64>,
}

/// The state of the network.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Link {
    pub(crate) sources: Vec<SocketAddr>,
    pub(crate) trouble: Option<String>,
    pub(crate) unicast_trouble: Option<String>,
}

impl Link {
    /// The radio sends from these addresses, one for each IP version that it uses. It knows its own
    /// datagrams by them when they loop back, so the ports must be its alone.
    pub fn up(sources: Vec<SocketAddr>) -> Self {
        Self { sources, trouble: None, unicast_trouble: None }
    }

    /// Something is wrong. Groups of an IP version that still has a source go on working.
    pub fn down(reason: impl Into<String>, sources: Vec<SocketAddr>) -> Self {
        Self { sources, trouble: Some(reason.into()), unicast_trouble: None }
    }

    /// One of the [unicast ports](crate::Radio::unicast_ports) cannot be listened on. That stops only private calls.
    pub fn without_unicast(self, reason: impl Into<String>) -> Self {
        Self { unicast_trouble: Some(reason.into()), ..self }
    }

    pub(crate) fn source_for(&self, destination: IpAddr) -> Option<IpAddr> {
        self.sources.iter().map(SocketAddr::ip).find(|source| source.is_ipv4() == destination.is_ipv4())
    }

    /// Refuses a command whose messages could not be sent to this address.
    pub(crate) fn require(&self, destination: IpAddr) -> Result<IpAddr, Refusal> {
        self.source_for(destination).ok_or_else(|| {
            let lacking =
                format!("this radio has no IPv{} address", if destination.is_ipv4() { 4 } else { 6 });
            let trouble = self.trouble.as_deref().unwrap_or(&lacking);
            Refusal::new(RefusalReason::LinkDown, format!("Nobody would hear it: {trouble}."))
        })
    }

    /// Leaves out an IPv6 address's scope and flow label, which differ between the two ends.
    pub(crate) fn is_own(&self, from: SocketAddr) -> bool {
        self.sources.iter().any(|own| own.port() == from.port() && own.ip() == from.ip())
    }
}
