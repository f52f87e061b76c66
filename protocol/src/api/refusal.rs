//! Why a well-formed command was not carried out.

use serde::{Deserialize, Serialize};

/// A refused command has changed nothing and sent nothing.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize, thiserror::Error)]
#[error("{message}")]
#[non_exhaustive]
pub struct Refusal {
    /// For programs.
    pub reason: RefusalReason,
    /// For people: the cause, and what to do.
    pub message: String,
}

impl Refusal {
    pub(crate) fn new(reason: RefusalReason, message: String) -> Self {
        Self { reason, message }
    }
}

/// The `data.reason` of a JSON-RPC error.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
#[non_exhaustive]
pub enum RefusalReason {
    /// No configured group has that name or ID.
    UnknownGroup,
    /// No known peer has that name or ID.
    UnknownPeer,
    /// The command has no meaning in the present state.
    WrongState,
    /// The user's permissions or the group's settings forbid it.
    NotAuthorised,
    /// Nobody would hear it.
    LinkDown,
    /// The call's SDP offers no speech that this radio can use.
    NoMedia,
    /// More speech was offered than can be held.
    TooMuchSpeech,
    /// A reason from a later release.
    #[serde(other)]
    Unknown,
}
