//! What a client can ask.

use std::time::Duration;

use super::{CallType, RejectReason, RequestError, Utterance, location};
use crate::wire::monp::Octets;

/// One method call.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Request {
    /// `status`: a [`Snapshot`](super::Snapshot).
    Status,
    /// `subscribe`: a snapshot, and then every [`Event`](super::Event).
    Subscribe,
    /// Something for the radio to do.
    Command(Command),
    /// `speech.send`: speech for the press in progress.
    Speak(Utterance),
    /// `speech.subscribe`: this call's [`Speech`](super::Speech).
    Listen(Target),
}

/// What the user does, and to which call.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Command {
    /// The call.
    pub target: Target,
    /// The deed.
    pub action: Action,
    /// Where the user is. It is sent with an alert, and with an emergency private call.
    pub location: Option<Octets>,
}

impl Command {
    /// A command for the group with this name or ID.
    pub fn for_group(group: impl Into<String>, action: Action) -> Self {
        Self::new(Target::Group(group.into()), action)
    }

    /// A command for a group or a peer.
    pub fn new(target: Target, action: Action) -> Self {
        Self { target, action, location: None }
    }

    /// Adds a location, written as the `location` parameter is.
    pub fn with_location(self, text: &str) -> Result<Self, RequestError> {
        Ok(Self { location: Some(location::from_text(text).map_err(RequestError::InvalidParams)?), ..self })
    }
}

/// A group or a peer, by name or by ID.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
#[non_exhaustive]
pub enum Target {
    /// The `group` parameter.
    Group(String),
    /// The `peer` parameter.
    Peer(String),
}

impl Target {
    /// The peer `*`, which stands for every private call where speech is heard or offered.
    pub fn any_peer() -> Self {
        Self::Peer(Self::ANY_PEER.to_owned())
    }

    pub(crate) const ANY_PEER: &str = "*";
}

/// What the user does.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Action {
    /// `call.start`: starts a call, or joins the one in progress.
    Start(CallType),
    /// `call.accept`: answers a waiting call.
    Accept,
    /// `call.reject`: declines a waiting call.
    Reject,
    /// `call.upgrade`: raises the call's type.
    Upgrade(CallType),
    /// `call.downgrade`: lowers the call to a basic one.
    Downgrade,
    /// `call.release`: leaves the call.
    Release,
    /// `floor.request`: presses PTT, and lets go after this long if that is given.
    RequestFloor(Option<Duration>),
    /// `floor.release`: lets go of PTT, or leaves the queue.
    ReleaseFloor,
    /// `floor.position`: asks the talker for our place in the queue.
    AskPosition,
    /// `call.start` with the mode `manual`: the peer's radio rings.
    StartManual(CallType),
    /// `call.reject` with a `reason`, for a private call.
    RejectAs(RejectReason),
    /// `broadcast.start`
    StartBroadcast,
    /// `broadcast.accept`
    AcceptBroadcast,
    /// `broadcast.reject`
    RejectBroadcast,
    /// `broadcast.release`: ends our broadcast, or leaves another's.
    ReleaseBroadcast,
    /// `floor.request` with `broadcast`. If it has to start a broadcast, that ends with the press.
    RequestBroadcastFloor(Option<Duration>),
    /// `alert.raise`
    RaiseAlert,
    /// `alert.cancel`
    CancelAlert,
}

impl Action {
    /// The JSON-RPC method.
    pub fn method(self) -> &'static str {
        match self {
            Self::Start(_) | Self::StartManual(_) => "call.start",
            Self::Accept => "call.accept",
            Self::Reject | Self::RejectAs(_) => "call.reject",
            Self::Upgrade(_) => "call.upgrade",
            Self::Downgrade => "call.downgrade",
            Self::Release => "call.release",
            Self::RequestFloor(_) | Self::RequestBroadcastFloor(_) => "floor.request",
            Self::ReleaseFloor => "floor.release",
            Self::AskPosition => "floor.position",
            Self::StartBroadcast => "broadcast.start",
            Self::AcceptBroadcast => "broadcast.accept",
            Self::RejectBroadcast => "broadcast.reject",
            Self::ReleaseBroadcast => "broadcast.release",
            Self::RaiseAlert => "alert.raise",
            Self::CancelAlert => "alert.cancel",
        }
    }

    /// Why this cannot be done to that kind of target, in a sentence.
    pub(crate) fn misfit(self, target: &Target) -> Option<&'static str> {
        use CallType::ImminentPeril;
        Some(match (target, self) {
            (Target::Group(_), Self::StartManual(_)) => "Only a private call has a mode.",
            (Target::Group(_), Self::RejectAs(_)) => "Only a private call is rejected with a reason.",
            (
                Target::Peer(_),
                Self::Start(ImminentPeril) | Self::StartManual(ImminentPeril) | Self::Upgrade(ImminentPeril),
            ) => "A private call is a basic or an emergency one. It has no imminent peril.",
            (
                Target::Peer(_),
                Self::StartBroadcast
                | Self::AcceptBroadcast
                | Self::RejectBroadcast
                | Self::ReleaseBroadcast
                | Self::RequestBroadcastFloor(_),
            ) => "A broadcast goes to a group, and not to a peer.",
            (Target::Peer(_), Self::RaiseAlert | Self::CancelAlert) => {
                "An alert goes to a group, and not to a peer."
            }
            _ => return None,
        })
    }
}
