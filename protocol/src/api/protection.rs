//! Which keys are in use, and who does not have them. Keys appear only by their IDs.

use std::net::IpAddr;

use serde::{Deserialize, Serialize};

use crate::keys::KeyId;
use crate::wire::monp::Octets;

/// A group, a peer or all other peers, if there are keys for them or mismatches have been heard.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[cfg_attr(test, derive(schemars::JsonSchema))]
#[non_exhaustive]
pub struct ProtectionSnapshot {
    /// The group's name.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub group: Option<String>,
    /// The peer's ID, or `*` for all who have no keys of their own.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub peer: Option<String>,
    /// Oldest first. With none, nothing is protected.
    pub keys: Vec<KeySnapshot>,
    /// Call control is protected, as well as speech and floor control.
    pub envelope: bool,
    /// Those of the last ten minutes, latest last.
    pub mismatches: Vec<MismatchSnapshot>,
}

/// One key that is accepted.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[cfg_attr(test, derive(schemars::JsonSchema))]
#[non_exhaustive]
pub struct KeySnapshot {
    /// Eight hexadecimal digits.
    pub id: String,
    /// This radio sends with it.
    pub sends: bool,
    /// Seconds since another radio was last heard to use it.
    pub silence: Option<u64>,
}

/// One problem with one address.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[cfg_attr(test, derive(schemars::JsonSchema))]
#[non_exhaustive]
pub struct MismatchSnapshot {
    /// What and where.
    #[serde(flatten)]
    pub mismatch: KeyMismatch,
    /// How many datagrams.
    pub count: u64,
    /// Seconds since the last.
    pub silence: u64,
}

/// The fields of `key.mismatch`. None of them is authenticated.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[cfg_attr(test, derive(schemars::JsonSchema))]
#[non_exhaustive]
pub struct KeyMismatch {
    /// Why the datagram was not used.
    pub reason: KeyProblem,
    /// Where it came from.
    pub address: IpAddr,
    /// The ID of the key that it names.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub key: Option<String>,
    /// In an alarm, who is said to have raised it.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub user: Option<String>,
}

impl KeyMismatch {
    pub(crate) fn new(reason: KeyProblem, address: IpAddr) -> Self {
        Self { reason, address, key: None, user: None }
    }

    pub(crate) fn naming(self, key: Option<KeyId>) -> Self {
        Self { key: key.map(|key| key.to_string()), ..self }
    }

    pub(crate) fn of(self, user: Option<&Octets>) -> Self {
        Self { user: user.map(Octets::to_text), ..self }
    }
}

/// How a sender's protection differs from this radio's.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[cfg_attr(test, derive(schemars::JsonSchema))]
#[serde(rename_all = "kebab-case")]
#[non_exhaustive]
pub enum KeyProblem {
    /// They send with a key that this radio does not have.
    UnknownKey,
    /// They name a key that this radio has, and it does not fit: the two differ, or the datagram is forged.
    WrongKey,
    /// They send without protection.
    Unprotected,
    /// They send an alert, an emergency or imminent peril without protection.
    UnprotectedAlarm,
    /// They send with a key, and this radio has none.
    NoKey,
    /// They use the envelope, and this radio has it turned off.
    EnvelopeOff,
    /// They have the key and do not answer: they cannot hear this radio, or they are a recording.
    Unproven,
    /// They raise a call while another raise is under way, and have not yet shown that they are no recording.
    UnprovenAlarm,
    /// A problem from a later release.
    #[serde(other)]
    Unknown,
}
