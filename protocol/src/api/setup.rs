//! What radios must agree on, and the signs that another does not.

use std::net::IpAddr;

use serde::{Deserialize, Serialize};

use crate::config::{Answer, Config};

/// The settings in force that bear on who hears whom.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[cfg_attr(test, derive(schemars::JsonSchema))]
#[non_exhaustive]
pub struct Setup {
    /// The UDP port of call control.
    pub port: u16,
    /// The TTL or hop limit of what is sent.
    pub ttl: u8,
    /// Incoming group calls and broadcasts wait for the user.
    pub manual_answer: bool,
    /// The ports of the calls that this radio starts in each group, in the order of the snapshot's `groups`.
    pub groups: Vec<MediaPorts>,
    /// The ports of its private calls.
    pub private: MediaPorts,
}

/// Two UDP ports.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[cfg_attr(test, derive(schemars::JsonSchema))]
#[non_exhaustive]
pub struct MediaPorts {
    /// For RTP.
    pub speech_port: u16,
    /// For floor control.
    pub floor_port: u16,
}

impl Setup {
    pub(crate) fn of(config: &Config, configured: &[usize]) -> Self {
        let groups = configured.iter().map(|&index| &config.groups[index]);
        Self {
            port: config.port,
            ttl: config.ttl,
            manual_answer: config.answer == Answer::Manual,
            groups: groups
                .map(|group| MediaPorts { speech_port: group.speech_port, floor_port: group.floor_port })
                .collect(),
            private: MediaPorts {
                speech_port: config.private.speech_port,
                floor_port: config.private.floor_port,
            },
        }
    }
}

/// Something that was heard in the last ten minutes, and suggests that a radio is set up wrongly. Anybody on the link
/// can forge one.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[cfg_attr(test, derive(schemars::JsonSchema))]
#[non_exhaustive]
pub struct Anomaly {
    /// What was heard.
    pub reason: AnomalyReason,
    /// Where it last came from.
    pub from: IpAddr,
    /// Where it was sent.
    pub to: IpAddr,
    /// The ID of the other group, unless an envelope hides it; or of the user whose time stamp it is.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub id: Option<String>,
    /// How far that time stamp is ahead of this radio's clock, in seconds; negative if behind.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub offset: Option<i64>,
    /// How many datagrams.
    pub count: u64,
    /// Seconds since the last.
    pub silence: u64,
}

/// What is odd about a datagram.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[cfg_attr(test, derive(schemars::JsonSchema))]
#[serde(rename_all = "kebab-case")]
#[non_exhaustive]
pub enum AnomalyReason {
    /// It is for a group that is not configured at that address.
    OtherGroup,
    /// It is of a private call that is not this user's.
    OtherUser,
    /// Another radio sent it as this radio's user.
    SameUser,
    /// Its time stamp is over a minute ahead, or over a minute older than the call or the raise could be.
    Clock,
    /// A reason from a later release.
    #[serde(other)]
    Unknown,
}
