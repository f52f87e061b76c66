//! Floor control as the user sees it.

use std::fmt;

use serde::{Deserialize, Serialize};

/// The states of floor control (TS 24.380 §7.2.3).
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[cfg_attr(test, derive(schemars::JsonSchema))]
#[serde(rename_all = "kebab-case")]
pub enum FloorState {
    /// There is no call, or it has been silent for T230.
    #[default]
    StartStop,
    /// Nobody has the floor.
    Silence,
    /// Somebody else has it.
    HasNoPermission,
    /// This radio has asked for it.
    PendingRequest,
    /// This radio has it.
    HasPermission,
    /// This radio has granted it to somebody who has not been heard yet.
    PendingGranted,
    /// This radio waits in the queue.
    Queued,
}

/// As in JSON.
impl fmt::Display for FloorState {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.serialize(f)
    }
}

/// A call's floor.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[cfg_attr(test, derive(schemars::JsonSchema))]
#[non_exhaustive]
pub struct FloorSnapshot {
    /// Floor control's state.
    pub state: FloorState,
    /// Who has the floor; `None` if nobody has, or no message has named them yet.
    pub talker: Option<String>,
    /// PTT is held.
    pub ptt: bool,
    /// The number of the press in progress. It lasts until its speech has been played out.
    pub press: Option<u64>,
    /// Milliseconds of speech sent in that press, while it has the floor.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub sent: Option<u64>,
    /// This radio's place in the queue, as last told.
    pub position: Option<u8>,
    /// The users who wait. Only the radio that has the floor knows them.
    pub queue: Vec<String>,
}

/// The fields of the `floor.*` events.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[cfg_attr(test, derive(schemars::JsonSchema))]
#[serde(default)]
#[non_exhaustive]
pub struct FloorEvent {
    /// Who has the floor, where that is known.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub user: Option<String>,
    /// The number of the press that this is about.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub press: Option<u64>,
    /// The place in the queue; 1 is next.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub position: Option<u8>,
    /// Why the floor was denied or lost, or what is amiss with a grant.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub reason: Option<FloorReason>,
    /// The Reject Cause of a Floor Deny.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub cause: Option<u16>,
    /// The press goes on despite the denial or loss, and the radio asks again.
    #[serde(skip_serializing_if = "std::ops::Not::not")]
    pub retrying: bool,
    /// Milliseconds left to talk, or to take an offer.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub remaining: Option<u64>,
    /// Milliseconds of speech that were sent in this press.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub sent: Option<u64>,
    /// Milliseconds of speech that were offered in this press and never sent.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub unsent: Option<u64>,
}

impl FloorEvent {
    pub(crate) fn because(reason: FloorReason) -> Self {
        Self { reason: Some(reason), ..Self::default() }
    }
}

/// Why the floor was denied or lost.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[cfg_attr(test, derive(schemars::JsonSchema))]
#[serde(rename_all = "kebab-case")]
#[non_exhaustive]
pub enum FloorReason {
    /// Denied: somebody else has the floor, and the request was not queued.
    Busy,
    /// Denied: the queue is full.
    QueueFull,
    /// Denied with some other cause.
    Refused,
    /// Denied: the talker does not answer, or an offer was not taken in time. Granted: the peer of a
    /// private call did not answer, and may not hear.
    NoAnswer,
    /// Denied: the call's SDP offers no speech that this radio can use.
    NoMedia,
    /// Lost to a request of a higher call type or priority.
    PreEmpted,
    /// Lost: T207 ran out.
    TimeLimit,
    /// Lost: somebody else was talking too, and this radio gave way.
    Collision,
    /// Lost: the source of speech stopped delivering.
    Stalled,
    /// Lost: the call merged into another.
    Merged,
    /// Either: a broadcast has begun, which the others play in place of a basic call.
    Broadcast,
    /// Either: the radio left the call.
    CallEnded,
    /// Either: the link went down.
    LinkDown,
    /// Either: the radio is being stopped.
    Stopping,
    /// A reason from a later release.
    #[serde(other)]
    Unknown,
}
