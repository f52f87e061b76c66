//! Information elements (§15.2). Each type holds only values that can be sent.

use std::fmt;
use std::sync::Arc;

use bytes::Bytes;
use serde::{Deserialize, Serialize};

use crate::api::printable;
use crate::wire::text_of;

/// The value of an element with a two-octet length: an ID, an SDP body, a name or a location.
///
/// Members must announce again exactly what they heard, so the octets are kept and compared as they
/// came. `Display` and `Debug` escape whatever a terminal would act on.
#[derive(Clone, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Octets(Arc<[u8]>);

impl Octets {
    /// Returns `None` unless there are 1 to 65,535 octets.
    pub fn new(value: impl Into<Bytes>) -> Option<Self> {
        Self::copy_of(&value.into())
    }

    pub(crate) fn copy_of(value: &[u8]) -> Option<Self> {
        (1..=usize::from(u16::MAX)).contains(&value.len()).then(|| Self(value.into()))
    }

    /// The octets as they travel.
    pub fn as_bytes(&self) -> &[u8] {
        &self.0
    }

    /// As UTF-8, with invalid sequences replaced and nothing escaped.
    pub(crate) fn to_text(&self) -> String {
        text_of(&self.0).into_owned()
    }

    pub(crate) fn is_text(&self, text: &str) -> bool {
        text_of(&self.0) == text
    }
}

impl fmt::Display for Octets {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(&printable(&self.to_text()))
    }
}

impl fmt::Debug for Octets {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "\"{self}\"")
    }
}

/// Whole seconds since 1970 in UTC, in 40 bits (§15.2.14, §15.2.15).
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Timestamp(u64);

impl Timestamp {
    /// Times past the largest that fits are taken as that one.
    pub fn from_secs(seconds: u64) -> Self {
        Self(seconds.min((1 << 40) - 1))
    }

    /// Seconds since 1970.
    pub fn as_secs(self) -> u64 {
        self.0
    }

    pub(crate) fn plus(self, seconds: u64) -> Self {
        Self::from_secs(self.0.saturating_add(seconds))
    }

    /// Negative if `other` is the later one.
    pub(crate) fn since(self, other: Self) -> i64 {
        self.0.cast_signed() - other.0.cast_signed()
    }
}

/// The type of a group call (§15.2.11), ordered by rank.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
#[cfg_attr(test, derive(schemars::JsonSchema))]
#[serde(rename_all = "kebab-case")]
pub enum CallType {
    /// An ordinary call.
    Basic,
    /// Danger is at hand.
    ImminentPeril,
    /// Life is at risk.
    Emergency,
}

/// In prose: "imminent peril".
impl fmt::Display for CallType {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(match self {
            Self::Basic => "basic",
            Self::ImminentPeril => "imminent peril",
            Self::Emergency => "emergency",
        })
    }
}

/// How a private call is answered (§15.2.7).
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum CommencementMode {
    /// The callee's radio answers.
    Automatic = 0,
    /// The callee's radio rings.
    Manual = 1,
}

/// Why a private call was rejected (§15.2.8).
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum RejectReason {
    /// The user declined.
    Reject = 0,
    /// Media could not be set up.
    MediaFailure = 1,
    /// The callee can take no more calls.
    Busy = 2,
    /// End-to-end security could not be set up.
    SecurityContextFailure = 3,
    /// Any other cause, or one that the callee hides.
    Failed = 4,
}
