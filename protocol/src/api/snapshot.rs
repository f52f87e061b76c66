//! A radio's state at one moment.

use std::collections::BTreeMap;
use std::net::IpAddr;

use serde::{Deserialize, Serialize};

use super::{
    AlertSnapshot, Anomaly, BroadcastSnapshot, CallType, Extension, FloorSnapshot, PeerSnapshot,
    PrivateSnapshot, ProtectionSnapshot, Setup, Target, Totals,
};
use crate::config::Profile;
use crate::wire::monp::Octets;
use crate::wire::sdp::Sdp;

/// The result of `status` and `subscribe`.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[cfg_attr(test, derive(schemars::JsonSchema))]
#[non_exhaustive]
pub struct Snapshot {
    /// The user's ID.
    pub user: String,
    /// The profile in force.
    pub profile: Profile,
    /// The network.
    pub link: LinkSnapshot,
    /// In the order of the configuration.
    pub groups: Vec<GroupSnapshot>,
    /// Those that are not in P0.
    #[serde(default)]
    pub private_calls: Vec<PrivateSnapshot>,
    /// Whom the radio could call: the configured peers, and then those that it has heard.
    #[serde(default)]
    pub peers: Vec<PeerSnapshot>,
    /// Keys, and who has been heard without them.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub protection: Vec<ProtectionSnapshot>,
    /// Counted since the start.
    pub packets: Packets,
    /// How many times the configuration has been reloaded.
    #[serde(default)]
    pub reloads: u64,
    /// Why the last reload of the configuration was refused, if it was. The one before it is in force.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub reload_error: Option<String>,
    /// Ports and other settings. An older daemon leaves them out, as it does the fields that follow.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub setup: Option<Setup>,
    /// Calls, alarms and presses since the start.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub totals: Option<Totals>,
    /// Signs of a radio that is set up wrongly, latest last.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub anomalies: Vec<Anomaly>,
    /// All other fields.
    #[serde(flatten)]
    #[cfg_attr(test, schemars(skip))]
    pub extension: Extension,
}

impl Snapshot {
    /// The group with this name or ID.
    pub fn group(&self, name_or_id: &str) -> Option<&GroupSnapshot> {
        self.groups.iter().find(|group| group.name == name_or_id || group.id == name_or_id)
    }
}

/// The network, as the radio sees it.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[cfg_attr(test, derive(schemars::JsonSchema))]
#[non_exhaustive]
pub struct LinkSnapshot {
    /// The configured interface.
    pub interface: String,
    /// Every group can be reached.
    pub up: bool,
    /// The addresses that the radio sends from.
    pub addresses: Vec<IpAddr>,
    /// What is wrong, if the link is not up.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub reason: Option<String>,
    /// Why there can be no private calls, though the groups work.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub no_private_calls: Option<String>,
    /// Why a call's speech cannot be heard: it names a port that cannot be listened on.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub no_media: Option<String>,
    /// Why the operating system is refusing datagrams, while it is.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub send_error: Option<String>,
}

/// The result of a command: its target's part of the snapshot.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[cfg_attr(test, derive(schemars::JsonSchema))]
#[serde(untagged)]
#[non_exhaustive]
pub enum Outcome {
    /// The target was a group.
    Group(GroupSnapshot),
    /// The target was a peer.
    Peer(PrivateSnapshot),
}

impl Outcome {
    /// The target's floor.
    pub fn floor(&self) -> &FloorSnapshot {
        match self {
            Self::Group(group) => &group.floor,
            Self::Peer(private) => &private.floor,
        }
    }

    /// The target as events name it: a group by its name, and a peer by its ID.
    pub fn target(&self) -> Target {
        match self {
            Self::Group(group) => Target::Group(group.name.clone()),
            Self::Peer(private) => Target::Peer(private.peer.clone()),
        }
    }
}

/// One group.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[cfg_attr(test, derive(schemars::JsonSchema))]
#[non_exhaustive]
pub struct GroupSnapshot {
    /// The local short name.
    pub name: String,
    /// The MCPTT group ID.
    pub id: String,
    /// The multicast address.
    pub address: IpAddr,
    /// Basic call control.
    pub state: CallState,
    /// Call type control.
    pub type_state: TypeState,
    /// The stored call: there is one in S3 to S6.
    pub call: Option<CallSnapshot>,
    /// The floor that PTT is pressed on. Otherwise the call's or, outside S3, a broadcast's.
    pub floor: FloorSnapshot,
    /// Broadcast calls.
    #[serde(default)]
    pub broadcast: BroadcastSnapshot,
    /// Emergency alerts.
    #[serde(default)]
    pub alert: AlertSnapshot,
    /// The running timers, with milliseconds left.
    pub timers: BTreeMap<String, u64>,
}

/// A stored call.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[cfg_attr(test, derive(schemars::JsonSchema))]
#[non_exhaustive]
pub struct CallSnapshot {
    /// The call identifier.
    pub id: u16,
    /// The present type.
    #[serde(rename = "type")]
    pub call_type: CallType,
    /// Who began the call.
    pub originator: String,
    /// Seconds since it began or, if its start time cannot be believed, since it was first heard.
    pub age: u64,
    /// The last user to change the type. After a timeout the standard puts the originator here.
    pub changed_by: String,
    /// Seconds since that change, reckoned like `age`.
    pub change_age: u64,
    /// From the call's SDP; `None` if that offers no AMR-WB speech.
    pub media: Option<Media>,
}

/// Where a call's speech and floor control travel.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[cfg_attr(test, derive(schemars::JsonSchema))]
#[non_exhaustive]
pub struct Media {
    /// The connection address.
    pub address: IpAddr,
    /// The RTP port.
    pub speech_port: u16,
    /// The floor control port.
    pub floor_port: Option<u16>,
    /// The AMR-WB modes that may be sent. Empty if all may.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub modes: Vec<u8>,
}

impl Media {
    pub(crate) fn of(sdp: &Octets) -> Option<Self> {
        let Sdp { address, speech_port, floor_port, modes, .. } = Sdp::parse(sdp.as_bytes()).ok()?;
        Some(Self { address, speech_port, floor_port, modes })
    }
}

/// Datagrams of all kinds, less the radio's own that loop back.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[cfg_attr(test, derive(schemars::JsonSchema))]
#[non_exhaustive]
pub struct Packets {
    /// Handed to the network.
    pub sent: u64,
    /// Of those sent: the operating system refused them.
    pub send_failed: u64,
    /// Arrived, whatever became of them.
    pub received: u64,
    /// Of those received: not what their port is for.
    pub malformed: u64,
    /// Of those received: MCData or MCVideo.
    pub foreign: u64,
    /// Of those received: for a group that is not configured at that address.
    pub other_group: u64,
    /// Of those received: of a private call that is not this user's, or not sent to this radio alone.
    #[serde(default)]
    pub other_user: u64,
    /// Of those received: of a service that the radio does not run. There is none such at present.
    pub unsupported: u64,
    /// Of those received: media outside a call, speech from somebody without the floor or muted, and duplicates.
    pub ignored: u64,
    /// Of those received: without the protection that is configured, or with another.
    #[serde(default)]
    pub key_mismatch: u64,
    /// Of those received: protected, and heard before.
    #[serde(default)]
    pub replayed: u64,
    /// Of those sent: RTP.
    pub speech_sent: u64,
    /// Of those received: RTP that was passed on to the user.
    pub speech_heard: u64,
    /// Frames that were offered while PTT was held, and never sent.
    pub speech_unsent: u64,
    /// Not among those received: speech that had waited too long to be read.
    #[serde(default)]
    pub late: u64,
    /// Not among those received: the kernel dropped them, because a socket's buffer was full. Absent if that is not
    /// known.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub overflowed: Option<u64>,
}

/// The states of basic call control (TS 24.379 §10.2.2.3).
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[cfg_attr(test, derive(schemars::JsonSchema))]
pub enum CallState {
    /// Start-stop.
    S1,
    /// Waiting for call announcement.
    S2,
    /// Part of ongoing call.
    S3,
    /// Pending user action without confirm indication.
    S4,
    /// Pending user action with confirm indication.
    S5,
    /// Ignoring incoming call announcements.
    S6,
    /// Waiting for call announcement after call release.
    S7,
}

/// The states of call type control (TS 24.379 §10.2.3.3).
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[cfg_attr(test, derive(schemars::JsonSchema))]
pub enum TypeState {
    /// Waiting for the call to establish.
    T0,
    /// In-progress emergency group call.
    T1,
    /// In-progress basic group call.
    T2,
    /// In-progress imminent peril group call.
    T3,
}

/// The state of a radio that is in a call of this type.
impl From<CallType> for TypeState {
    fn from(call_type: CallType) -> Self {
        match call_type {
            CallType::Emergency => Self::T1,
            CallType::Basic => Self::T2,
            CallType::ImminentPeril => Self::T3,
        }
    }
}
