//! What a radio tells its user.

use serde::{Deserialize, Serialize};

use super::{AlertEvent, BroadcastEvent, CallType, Extension, FloorEvent, KeyMismatch, Unsaved};

/// The parameters of the `event` notification. IDs in it come from the network: see
/// [`printable`](super::printable).
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[cfg_attr(test, derive(schemars::JsonSchema))]
#[non_exhaustive]
pub struct Event {
    /// Rises by one with each event, from 1.
    pub seq: u64,
    /// The radio's UTC, in RFC 3339 form.
    pub time: String,
    /// What happened.
    #[serde(flatten, skip_serializing_if = "EventKind::is_unknown")]
    #[cfg_attr(test, schemars(!skip_serializing_if))]
    pub kind: EventKind,
    /// If the kind is `Unknown`: its `kind` and its own fields.
    #[serde(flatten, deserialize_with = "Extension::of_event")]
    #[cfg_attr(test, schemars(skip))]
    pub extension: Extension,
    /// The name of the group that it happened in.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub group: Option<String>,
    /// The ID of the other party, if it happened in a private call.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub peer: Option<String>,
    /// It happened in one of the group's broadcasts, and not in its call.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub broadcast: bool,
}

/// What happened.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[cfg_attr(test, derive(schemars::JsonSchema))]
#[serde(tag = "kind")]
#[non_exhaustive]
pub enum EventKind {
    /// A call waits for an answer, or a new emergency was heard after leaving.
    #[serde(rename = "call.incoming")]
    CallIncoming(CallEvent),
    /// The peer's radio is ringing.
    #[serde(rename = "call.ringing")]
    CallRinging(CallEvent),
    /// The radio is in a call.
    #[serde(rename = "call.established")]
    CallEstablished(CallEvent),
    /// The radio moved to another call of the same group.
    #[serde(rename = "call.merged")]
    CallMerged(CallEvent),
    /// A peer confirmed that it joined, or that it has the upgrade of a private call.
    #[serde(rename = "call.accepted")]
    CallAccepted(CallEvent),
    /// The radio left a call, or stopped waiting for one.
    #[serde(rename = "call.ended")]
    CallEnded(CallEvent),
    /// Somebody raised the call's type.
    #[serde(rename = "call.upgraded")]
    CallUpgraded(CallEvent),
    /// The call's type was lowered.
    #[serde(rename = "call.downgraded")]
    CallDowngraded(CallEvent),
    /// A raised type that the user already knows of is back, because some radio missed its end.
    #[serde(rename = "call.reinstated")]
    CallReinstated(CallEvent),
    /// After the user left, the group's call was replaced or changed its type.
    #[serde(rename = "call.ignored")]
    CallIgnored(CallEvent),
    /// This radio has the floor: the user may talk.
    #[serde(rename = "floor.granted")]
    FloorGranted(FloorEvent),
    /// Somebody else has the floor, or has now been named.
    #[serde(rename = "floor.taken")]
    FloorTaken(FloorEvent),
    /// A press did not win the floor.
    #[serde(rename = "floor.denied")]
    FloorDenied(FloorEvent),
    /// A press waits in the queue.
    #[serde(rename = "floor.queued")]
    FloorQueued(FloorEvent),
    /// This radio's turn in the queue has come, and PTT is not held.
    #[serde(rename = "floor.offered")]
    FloorOffered(FloorEvent),
    /// The talk limit is near.
    #[serde(rename = "floor.warning")]
    FloorWarning(FloorEvent),
    /// This radio's burst was cut short.
    #[serde(rename = "floor.lost")]
    FloorLost(FloorEvent),
    /// A press ended as the user wished.
    #[serde(rename = "floor.released")]
    FloorReleased(FloorEvent),
    /// Nobody has the floor.
    #[serde(rename = "floor.idle")]
    FloorIdle(FloorEvent),
    /// A talker is not played, because one who matters more has the loudspeaker.
    #[serde(rename = "speech.muted")]
    SpeechMuted(FloorEvent),
    /// A broadcast waits for an answer.
    #[serde(rename = "broadcast.incoming")]
    BroadcastIncoming(BroadcastEvent),
    /// The radio is in a broadcast, as its talker or as a listener.
    #[serde(rename = "broadcast.established")]
    BroadcastEstablished(BroadcastEvent),
    /// The radio left a broadcast, or stopped waiting for an answer to it.
    #[serde(rename = "broadcast.ended")]
    BroadcastEnded(BroadcastEvent),
    /// A user is in emergency. It may be this radio's.
    #[serde(rename = "alert.raised")]
    AlertRaised(AlertEvent),
    /// A user in emergency has given another location.
    #[serde(rename = "alert.updated")]
    AlertUpdated(AlertEvent),
    /// Another user's radio has received our alert.
    #[serde(rename = "alert.acknowledged")]
    AlertAcknowledged(AlertEvent),
    /// A user's alert is over.
    #[serde(rename = "alert.cleared")]
    AlertCleared(AlertEvent),
    /// A restart would lose our alert, or bring back one that is cancelled.
    #[serde(rename = "alert.unsaved")]
    AlertUnsaved(Unsaved),
    /// A peer's clock and this radio's are far apart.
    #[serde(rename = "clock.mismatch")]
    ClockMismatch(ClockMismatch),
    /// A radio was heard whose keys are not this radio's. It is told once a minute for each reason, and an alarm
    /// for each host.
    #[serde(rename = "key.mismatch")]
    KeyMismatch(KeyMismatch),
    /// Every group can be reached.
    #[serde(rename = "link.up")]
    LinkUp(LinkEvent),
    /// Some group cannot be reached.
    #[serde(rename = "link.down")]
    LinkDown(LinkEvent),
    /// A state machine changed its state.
    #[serde(rename = "state")]
    State(Transition),
    /// A kind from a later release, or from a system beside the radio. The event's `extension` has it.
    #[serde(other, rename = "unknown")]
    Unknown,
}

impl EventKind {
    pub(super) fn is_unknown(&self) -> bool {
        matches!(self, Self::Unknown)
    }
}

/// The fields of the `call.*` events.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[cfg_attr(test, derive(schemars::JsonSchema))]
#[non_exhaustive]
pub struct CallEvent {
    /// The call's type after the event.
    #[serde(rename = "type")]
    pub call_type: CallType,
    /// The ID of whoever acted; absent when a timer did.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub user: Option<String>,
    /// Why, where the kind alone does not say.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub reason: Option<CallReason>,
    /// The peer's, if they gave it with an emergency private call.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub location: Option<String>,
}

/// Why a call or a broadcast began, changed or ended.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[cfg_attr(test, derive(schemars::JsonSchema))]
#[serde(rename_all = "kebab-case")]
#[non_exhaustive]
pub enum CallReason {
    /// Established: the radio is back in the call that it was in before a restart.
    Resumed,
    /// Established: the call in progress has a lower type than was asked for, and keeps it.
    LowerThanRequested,
    /// Upgraded: the call that won a merge has the higher type.
    Merged,
    /// Downgraded: a user lowered the type.
    Cancelled,
    /// Downgraded: TFG13, TFG14 or TFP8 ran out.
    Timeout,
    /// Ended: a user left.
    Released,
    /// Ended: a user declined.
    Rejected,
    /// Ended: nobody answered in time.
    Unanswered,
    /// Ended: TFG6, TFB1 or TFP5 ran out.
    MaxDuration,
    /// Ended: after a restart, nobody answered for the call.
    NotFound,
    /// Ended: the callee can take no more calls.
    Busy,
    /// Ended: the two radios have no speech or floor control in common.
    NoMedia,
    /// Ended: the call asks for end-to-end security, which could not be set up.
    SecurityFailure,
    /// Ended: the callee gave no cause. A radio that has rung in vain says this.
    Failed,
    /// Ended: the other radio is no longer heard, or this one was restarted or has changed its address.
    Lost,
    /// Ended: another call has taken its place.
    Replaced,
    /// A reason from a later release.
    #[serde(other)]
    Unknown,
}

/// The fields of `clock.mismatch`.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[cfg_attr(test, derive(schemars::JsonSchema))]
#[non_exhaustive]
pub struct ClockMismatch {
    /// The user whose call or change carried the time.
    pub user: String,
    /// How far that time is ahead of this radio's clock, in seconds; negative if behind.
    pub offset: i64,
}

/// The fields of `link.up` and `link.down`.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[cfg_attr(test, derive(schemars::JsonSchema))]
#[non_exhaustive]
pub struct LinkEvent {
    /// What is wrong, in words.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub reason: Option<String>,
}

/// The fields of `state`.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[cfg_attr(test, derive(schemars::JsonSchema))]
#[non_exhaustive]
pub struct Transition {
    /// `call`, `call-type`, `floor`, `broadcast`, `private-call`, `private-call-type` or `alert`.
    pub machine: String,
    /// The standard's name for the state left.
    pub from: String,
    /// The standard's name for the state entered.
    pub to: String,
    /// The API method, message or timer that caused it.
    pub cause: String,
}
