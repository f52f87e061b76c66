//! Emergency alerts as the user sees them.

use serde::{Deserialize, Serialize};

/// The states of the emergency alert (TS 24.379 §12.2.2). They describe this radio's user alone.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[cfg_attr(test, derive(schemars::JsonSchema))]
pub enum AlertState {
    /// Not in emergency state.
    #[default]
    E1,
    /// Emergency state.
    E2,
}

/// A group's alerts.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[cfg_attr(test, derive(schemars::JsonSchema))]
#[serde(default)]
#[non_exhaustive]
pub struct AlertSnapshot {
    /// Whether this user has raised one.
    pub state: AlertState,
    /// The other users who have, earliest first.
    pub users: Vec<UserInEmergency>,
    /// In E2: the users whose radios have acknowledged ours, earliest first.
    pub acknowledged_by: Vec<Acknowledgement>,
    /// In E2: seconds since it was raised.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub age: Option<u64>,
    /// In E2: the location that it carries.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub location: Option<String>,
    /// Why a restart would lose it or, in E1, bring it back. In words.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub unsaved: Option<String>,
}

/// A radio that has had our alert.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[cfg_attr(test, derive(schemars::JsonSchema))]
#[non_exhaustive]
pub struct Acknowledgement {
    /// Its user's ID.
    pub id: String,
    /// Seconds since it last said so.
    pub silence: u64,
}

/// Another user's alert.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[cfg_attr(test, derive(schemars::JsonSchema))]
#[non_exhaustive]
pub struct UserInEmergency {
    /// Their ID.
    pub id: String,
    /// Their organization.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub organization: Option<String>,
    /// The last location that they gave.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub location: Option<String>,
    /// Seconds since the alert was first heard.
    pub age: u64,
    /// Seconds since it was last heard.
    pub silence: u64,
}

/// The fields of the `alert.*` events.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[cfg_attr(test, derive(schemars::JsonSchema))]
#[non_exhaustive]
pub struct AlertEvent {
    /// Who is in emergency or, in `alert.acknowledged`, who acknowledged.
    pub user: String,
    /// Their organization.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub organization: Option<String>,
    /// The last location that they gave.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub location: Option<String>,
    /// Why, where the kind alone does not say.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub reason: Option<AlertReason>,
}

/// Why an alert was raised or cleared.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[cfg_attr(test, derive(schemars::JsonSchema))]
#[serde(rename_all = "kebab-case")]
#[non_exhaustive]
pub enum AlertReason {
    /// Raised: it was raised before a restart.
    Resumed,
    /// Cleared: it was cancelled.
    Cancelled,
    /// Cleared: TFE1 ran out. The user is no longer heard, and may be in danger still.
    Timeout,
    /// Cleared: the list was full, and this alert had gone unheard the longest.
    CrowdedOut,
    /// A reason from a later release.
    #[serde(other)]
    Unknown,
}

/// The fields of `alert.unsaved`.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[cfg_attr(test, derive(schemars::JsonSchema))]
#[non_exhaustive]
pub struct Unsaved {
    /// What is wrong, in words.
    pub reason: String,
}
