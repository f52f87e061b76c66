//! Broadcast calls as the user sees them.

use serde::{Deserialize, Serialize};

use super::{CallReason, Media};

/// The states of broadcast call control (TS 24.379 §10.3.2.3).
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[cfg_attr(test, derive(schemars::JsonSchema))]
pub enum BroadcastState {
    /// Start-stop.
    #[default]
    B1,
    /// In-progress broadcast group call.
    B2,
    /// Pending user action.
    B3,
    /// Ignoring same call ID.
    B4,
}

/// A group's broadcasts.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[cfg_attr(test, derive(schemars::JsonSchema))]
#[serde(default)]
#[non_exhaustive]
pub struct BroadcastSnapshot {
    /// That of the first of `calls`, or B1 if there is none.
    pub state: BroadcastState,
    /// This radio's own, and then the others in B2, B3 and B4.
    pub calls: Vec<BroadcastCall>,
}

/// One broadcast.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[cfg_attr(test, derive(schemars::JsonSchema))]
#[non_exhaustive]
pub struct BroadcastCall {
    /// The call identifier.
    pub id: u16,
    /// Its one talker.
    pub originator: String,
    /// B2, B3 or B4.
    pub state: BroadcastState,
    /// Seconds since it was first heard, or started.
    pub age: u64,
    /// From its SDP; `None` if that offers no AMR-WB speech.
    pub media: Option<Media>,
}

/// The fields of the `broadcast.*` events.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[cfg_attr(test, derive(schemars::JsonSchema))]
#[non_exhaustive]
pub struct BroadcastEvent {
    /// The broadcast's one talker.
    pub originator: String,
    /// The ID of whoever acted; absent when a timer did.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub user: Option<String>,
    /// Why it ended.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub reason: Option<CallReason>,
}
