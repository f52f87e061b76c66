//! Private calls and peers as the user sees them.

use std::collections::BTreeMap;
use std::net::IpAddr;

use serde::{Deserialize, Serialize};

use super::{CallSnapshot, FloorSnapshot};

/// The states of private call control (TS 24.379 §11.2.2.3).
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[cfg_attr(test, derive(schemars::JsonSchema))]
pub enum PrivateState {
    /// Start-stop.
    #[default]
    P0,
    /// Ignoring same call ID.
    P1,
    /// Waiting for call response.
    P2,
    /// Waiting for release response.
    P3,
    /// Part of ongoing call.
    P4,
    /// Pending.
    P5,
}

/// The states of private call type control (TS 24.379 §11.2.3.3).
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[cfg_attr(test, derive(schemars::JsonSchema))]
pub enum PrivateTypeState {
    /// Waiting for the call to be established.
    #[default]
    Q0,
    /// In-progress private call.
    Q1,
    /// In-progress emergency private call.
    Q2,
}

/// The private call with one peer.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[cfg_attr(test, derive(schemars::JsonSchema))]
#[non_exhaustive]
pub struct PrivateSnapshot {
    /// The peer's ID.
    pub peer: String,
    /// Private call control.
    pub state: PrivateState,
    /// Private call type control.
    pub type_state: PrivateTypeState,
    /// The stored call: there is one in P2, P4 and P5. Its `media` is from the peer's SDP.
    pub call: Option<CallSnapshot>,
    /// In P5, the call waits for this user. In P2, the peer's radio has said that it rings.
    pub ringing: bool,
    /// The location that the peer gave with an emergency.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub location: Option<String>,
    /// Floor control.
    pub floor: FloorSnapshot,
    /// The running timers, with milliseconds left.
    pub timers: BTreeMap<String, u64>,
}

/// A user who can be called.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[cfg_attr(test, derive(schemars::JsonSchema))]
#[non_exhaustive]
pub struct PeerSnapshot {
    /// Their ID.
    pub id: String,
    /// The configured short name.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub name: Option<String>,
    /// Where a call would go. `None` if that is neither configured nor learned yet.
    pub address: Option<IpAddr>,
    /// The address is from the network, and not from the configuration.
    pub learned: bool,
    /// Where they were last heard from, if that is not their configured address.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub heard_from: Option<IpAddr>,
    /// Seconds since they were last heard.
    pub silence: Option<u64>,
}
