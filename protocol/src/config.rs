//! What a radio is told at its start. Where the standard has a default, it is ours.

use std::net::IpAddr;
use std::ops::RangeInclusive;
use std::time::Duration;

use serde::{Deserialize, Serialize};

use crate::keys::Keys;
use crate::wire::monp::{self, Octets};

const SPEECH_PORT: u16 = 20000;
const FLOOR_PORT: u16 = 20002;
const MAX_HOLD: Duration = Duration::from_secs(5);
const STALL_TIMEOUT: Duration = Duration::from_secs(2);

/// One radio.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Config {
    /// How closely to follow the standard.
    pub profile: Profile,
    /// The MCPTT user ID.
    pub user: Octets,
    /// The name that alerts carry.
    pub organization: Octets,
    /// Whether incoming group and broadcast calls wait for the user.
    pub answer: Answer,
    /// What the user may do.
    pub permissions: Permissions,
    /// The name that the link goes by in snapshots and refusals.
    pub interface: String,
    /// The MONP port.
    pub port: u16,
    /// The TTL that the SDP states.
    pub ttl: u8,
    /// The fixed timers.
    pub timers: Timers,
    /// The counters' limits.
    pub counters: Counters,
    /// The groups. Names and IDs should be unique: of two that are alike, the later is found.
    pub groups: Vec<Group>,
    /// The settings of all private calls.
    pub private: Private,
    /// Users who have a short name, or a fixed address. Others can be called once they have been heard.
    pub peers: Vec<Peer>,
}

impl Config {
    /// A radio with no groups.
    pub fn new(user: Octets, interface: impl Into<String>) -> Self {
        Self {
            profile: Profile::default(),
            user,
            organization: Octets::new("unknown").expect("it is not empty"),
            answer: Answer::default(),
            permissions: Permissions::default(),
            interface: interface.into(),
            port: monp::PORT,
            ttl: u8::MAX,
            timers: Timers::default(),
            counters: Counters::default(),
            groups: Vec::new(),
            private: Private::default(),
            peers: Vec::new(),
        }
    }

    /// How long it takes to win a floor that nobody contests: C201 × T201.
    pub(crate) fn access_time(&self) -> Duration {
        self.timers.t201.saturating_mul(self.counters.c201.into())
    }

    /// How long one burst may last: T206 + T207.
    pub(crate) fn talk_limit(&self) -> Duration {
        self.timers.t206.saturating_add(self.timers.t207)
    }
}

/// How closely to follow the standard. Radios of both profiles work in one group.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[cfg_attr(test, derive(schemars::JsonSchema))]
#[serde(rename_all = "kebab-case")]
#[non_exhaustive]
pub enum Profile {
    /// Closes the standard's holes, with standard messages only.
    #[default]
    Robust,
    /// Does what the standard says and nothing more.
    Strict,
}

/// Whether "MCPTT user acknowledgement is required".
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Answer {
    /// Incoming calls are joined.
    #[default]
    Auto,
    /// Incoming calls wait for the user, in S4, S5 or B3.
    Manual,
}

/// Leaves of the user profile (TS 24.483). Whoever raised a call's type may always lower it.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Permissions {
    /// `EmergencyCall/Enabled`, and `PrivateCall/EmergencyCall/Authorised` for a new call
    pub emergency_call: bool,
    /// `ImminentPerilCall/Authorised`
    pub imminent_peril_call: bool,
    /// `EmergencyCallChange`, and `PrivateCall/EmergencyCall/Authorised` for an upgrade
    pub emergency_upgrade: bool,
    /// `ImminentPerilCallChange`
    pub imminent_peril_upgrade: bool,
    /// `EmergencyCall/CancelMCPTTGroup` and `PrivateCall/EmergencyCall/CancelPriority`
    pub cancel_any_emergency: bool,
    /// `ImminentPerilCall/Cancel`
    pub cancel_any_imminent_peril: bool,
    /// `EmergencyAlert/Authorised`. A user may always cancel their own alert.
    pub alert: bool,
    /// `PrivateCall/Authorised`. Any user can be called.
    pub private_call: bool,
}

impl Default for Permissions {
    fn default() -> Self {
        Self {
            emergency_call: true,
            imminent_peril_call: true,
            emergency_upgrade: true,
            imminent_peril_upgrade: true,
            cancel_any_emergency: false,
            cancel_any_imminent_peril: false,
            alert: true,
            private_call: true,
        }
    }
}

/// The fixed timers (TS 24.379 annex B.3, TS 24.380 §11.1.2). The calculated ones come from the [`Group`].
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Timers {
    /// Wait for call announcement.
    pub tfg1: Duration,
    /// Call probe retransmission.
    pub tfg3: Duration,
    /// Waiting for the user.
    pub tfg4: Duration,
    /// Not presenting incoming call announcements.
    pub tfg5: Duration,
    /// EMERGENCY END retransmission.
    pub tfg11: Duration,
    /// IMMINENT PERIL END retransmission.
    pub tfg12: Duration,
    /// Maximum duration of a broadcast.
    pub tfb1: Duration,
    /// BROADCAST retransmission.
    pub tfb2: Duration,
    /// Waiting for the user to answer a broadcast.
    pub tfb3: Duration,
    /// SETUP REQUEST retransmission.
    pub tfp1: Duration,
    /// Waiting for the user to answer a private call.
    pub tfp2: Duration,
    /// RELEASE retransmission.
    pub tfp3: Duration,
    /// ACCEPT retransmission.
    pub tfp4: Duration,
    /// Maximum duration of a private call.
    pub tfp5: Duration,
    /// EMERGENCY CANCEL retransmission.
    pub tfp6: Duration,
    /// Ignoring the identifier of a private call that has ended.
    pub tfp7: Duration,
    /// Implicit downgrade of an emergency private call.
    pub tfp8: Duration,
    /// Waiting for the peer's user to answer.
    pub tfp9: Duration,
    /// How long another user's alert stands without being heard.
    pub tfe1: Duration,
    /// ALERT retransmission.
    pub tfe2: Duration,
    /// Floor Request retransmission.
    pub t201: Duration,
    /// End of RTP media.
    pub t203: Duration,
    /// Floor Queue Position Request retransmission.
    pub t204: Duration,
    /// Floor Granted retransmission.
    pub t205: Duration,
    /// Talking, until the warning.
    pub t206: Duration,
    /// Talking, after the warning.
    pub t207: Duration,
    /// Inactivity of the floor.
    pub t230: Duration,
    /// For a queued user to take a grant.
    pub t233: Duration,
}

impl Default for Timers {
    fn default() -> Self {
        Self {
            tfg1: Duration::from_millis(150),
            tfg3: Duration::from_millis(40),
            tfg4: Duration::from_secs(30),
            tfg5: Duration::from_secs(30),
            tfg11: Duration::from_secs(1),
            tfg12: Duration::from_secs(1),
            tfb1: Duration::from_secs(300),
            tfb2: Duration::from_secs(3),
            tfb3: Duration::from_secs(30),
            tfp1: Duration::from_millis(40),
            tfp2: Duration::from_secs(30),
            tfp3: Duration::from_millis(40),
            tfp4: Duration::from_millis(40),
            tfp5: Duration::from_secs(255),
            tfp6: Duration::from_millis(40),
            tfp7: Duration::from_secs(1),
            tfp8: Duration::from_secs(180),
            tfp9: Duration::from_secs(30),
            tfe1: Duration::from_secs(30),
            tfe2: Duration::from_secs(5),
            t201: Duration::from_millis(40),
            t203: Duration::from_secs(4),
            t204: Duration::from_millis(80),
            t205: Duration::from_millis(80),
            t206: Duration::from_secs(27),
            t207: Duration::from_secs(3),
            t230: Duration::from_secs(600),
            t233: Duration::from_secs(3),
        }
    }
}

/// Transmissions in all, the first included (TS 24.379 annex C.2, TS 24.380 §11.2.2).
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Counters {
    /// Of EMERGENCY END.
    pub cfg11: u8,
    /// Of IMMINENT PERIL END.
    pub cfg12: u8,
    /// Of PRIVATE CALL SETUP REQUEST.
    pub cfp1: u8,
    /// Of PRIVATE CALL RELEASE.
    pub cfp3: u8,
    /// Of PRIVATE CALL ACCEPT.
    pub cfp4: u8,
    /// Of PRIVATE CALL EMERGENCY CANCEL.
    pub cfp6: u8,
    /// Of Floor Request.
    pub c201: u8,
    /// Of Floor Queue Position Request.
    pub c204: u8,
    /// Of Floor Granted.
    pub c205: u8,
}

impl Default for Counters {
    fn default() -> Self {
        Self { cfg11: 5, cfg12: 5, cfp1: 3, cfp3: 3, cfp4: 3, cfp6: 3, c201: 3, c204: 3, c205: 4 }
    }
}

/// One group.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Group {
    /// The local short name.
    pub name: String,
    /// The MCPTT group ID.
    pub id: Octets,
    /// The multicast address.
    pub address: IpAddr,
    /// The RTP port of calls that we start.
    pub speech_port: u16,
    /// The floor control port of calls that we start.
    pub floor_port: u16,
    /// The floor queue's length. Calls that we start offer queueing unless it is 0.
    pub queue: u8,
    /// The user's floor priority. Larger is higher.
    pub priority: u8,
    /// How much speech is held while the floor is being won.
    pub max_hold: Duration,
    /// The floor is given up if a source of speech stops delivering for this long.
    pub stall_timeout: Duration,
    /// The refresh interval of calls that we start, from which TFG2 is calculated.
    pub refresh_interval: Duration,
    /// The limit of TFG6.
    pub max_duration: Duration,
    /// The limit of TFG13.
    pub emergency_timeout: Duration,
    /// The limit of TFG14.
    pub imminent_peril_timeout: Duration,
    /// `AllowedEmergencyCall`
    pub allow_emergency: bool,
    /// `AllowedImminentPerilCall`
    pub allow_imminent_peril: bool,
    /// `AllowedEmergencyAlert`
    pub allow_alert: bool,
    /// Calls that we start ask for GROUP CALL ACCEPT.
    pub confirm: bool,
    /// Without it, anybody on the link can listen and take part.
    pub protection: Option<Protection>,
}

impl Group {
    /// A refresh interval outside this range, ours or a peer's, is taken as the nearer end. A shorter one
    /// floods the channel; with a longer one the default TFG5 could run out between two announcements.
    pub const REFRESH_INTERVALS: RangeInclusive<Duration> = Duration::from_secs(1)..=Duration::from_secs(20);

    /// A group with default settings.
    pub fn new(name: impl Into<String>, id: Octets, address: IpAddr) -> Self {
        Self {
            name: name.into(),
            id,
            address,
            speech_port: SPEECH_PORT,
            floor_port: FLOOR_PORT,
            queue: 8,
            priority: 1,
            max_hold: MAX_HOLD,
            stall_timeout: STALL_TIMEOUT,
            refresh_interval: Duration::from_secs(10),
            max_duration: Duration::from_secs(65535),
            emergency_timeout: Duration::from_secs(255),
            imminent_peril_timeout: Duration::from_secs(255),
            allow_emergency: true,
            allow_imminent_peril: true,
            allow_alert: true,
            confirm: false,
            protection: None,
        }
    }
}

/// What all private calls share.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Private {
    /// `MaxCallN10`: how many may be in progress at once.
    pub max_calls: u8,
    /// The RTP port, on the radio's own address.
    pub speech_port: u16,
    /// The floor control port, likewise.
    pub floor_port: u16,
    /// The user's floor priority. Larger is higher.
    pub priority: u8,
    /// As a group's.
    pub max_hold: Duration,
    /// As a group's.
    pub stall_timeout: Duration,
    /// For calls with anybody who has no [`Peer::protection`].
    pub protection: Option<Protection>,
}

impl Default for Private {
    fn default() -> Self {
        Self {
            max_calls: 4,
            speech_port: SPEECH_PORT,
            floor_port: FLOOR_PORT,
            priority: 1,
            max_hold: MAX_HOLD,
            stall_timeout: STALL_TIMEOUT,
            protection: None,
        }
    }
}

/// Another user.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Peer {
    /// The local short name.
    pub name: String,
    /// The MCPTT user ID.
    pub id: Octets,
    /// Nothing that is heard overrides it. Without one, it is learned.
    pub address: Option<IpAddr>,
    /// For private calls with them.
    pub protection: Option<Protection>,
}

impl Peer {
    /// A peer.
    pub fn new(name: impl Into<String>, id: Octets, address: Option<IpAddr>) -> Self {
        Self { name: name.into(), id, address, protection: None }
    }
}

/// Speech and floor control travel as SRTP and SRTCP (TS 33.180), and whatever comes without is dropped.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Protection {
    /// The pre-shared keys.
    pub keys: Keys,
    /// Call control is protected too, in an envelope that other equipment does not understand.
    pub envelope: bool,
}

impl Protection {
    /// With the envelope.
    pub fn new(keys: Keys) -> Self {
        Self { keys, envelope: true }
    }
}
