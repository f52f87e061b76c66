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

    pub(crate) fn wrong_state(message: String) -> Self {
        Self::new(RefusalReason::WrongState, message)
    }

    /// Refuses unless the permission with this key is granted.
    pub(crate) fn unless((granted, key): (bool, &str), denial: impl FnOnce() -> String) -> Result<(), Self> {
        if granted {
            return Ok(());
        }
        Err(Self::new(
            RefusalReason::NotAuthorised,
            format!("{}: {key} is false in the configuration.", denial()),
        ))
    }
}

/// The `data.reason` of a JSON-RPC error.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[cfg_attr(test, derive(schemars::JsonSchema))]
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
    /// A broadcast's listeners cannot take the floor.
    ReceiveOnly,
    /// The radio has as many private calls as it may.
    TooManyCalls,
    /// A reason from a later release.
    #[serde(other)]
    Unknown,
}
