//! What the relay says of each warning.
#![allow(missing_docs)]

use std::fmt;

use mcptt_cell_broadcast::api::Warning;
use serde::{Deserialize, Serialize};

use crate::describe::warning::in_words;

/// Each warning is in the end relayed, not relayed or skipped.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum Fate {
    #[serde(rename = "warning.waiting")]
    Waiting,
    #[serde(rename = "warning.relayed")]
    Relayed,
    #[serde(rename = "warning.not-relayed")]
    NotRelayed,
    /// It was not meant to be relayed.
    #[serde(rename = "warning.skipped")]
    Skipped,
}

impl Fate {
    pub const KINDS: [&str; 4] =
        ["warning.waiting", "warning.relayed", "warning.not-relayed", "warning.skipped"];
}

/// In JSON it is like an event.
#[derive(Debug, Serialize, Deserialize)]
pub struct Report {
    #[serde(rename = "kind")]
    pub fate: Fate,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub reason: Option<String>,
    #[serde(flatten)]
    pub warning: Warning,
}

/// It is not yet safe to print.
impl fmt::Display for Report {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let fate = match self.fate {
            Fate::Waiting => "waiting",
            Fate::Relayed => "relayed",
            Fate::NotRelayed => "NOT RELAYED",
            Fate::Skipped => "skipped",
        };
        let reason = self.reason.as_ref().map(|reason| format!(" ({})", reason.trim_end_matches('.')));
        write!(f, "{fate}{}: {}", reason.unwrap_or_default(), in_words(&self.warning))
    }
}
