//! The command line of `mcpttctl`.

use std::ffi::OsString;
use std::num::{NonZeroU16, NonZeroU64};
use std::path::PathBuf;
use std::time::Duration;

use clap::builder::{PossibleValuesParser, TypedValueParser};
use clap::{Arg, Args, CommandFactory, FromArgMatches, Parser, Subcommand, ValueEnum};

use mcptt_protocol::api::{self, Action, CallType, Command, RejectReason};
use mcptt_protocol::keys::KeyId;

use crate::cli::note;
use crate::condition::{self, Condition};
use crate::{doctor, metrics, radio, relay, top};

/// Makes calls, talks and listens through an mcpttd radio.
#[derive(Parser)]
#[command(
    name = "mcpttctl",
    version,
    after_help = "Exit status: 0 done; 1 refused, failed or timed out; 2 bad usage."
)]
pub(crate) struct Options {
    /// The daemon's control socket
    #[arg(
        long,
        global = true,
        display_order = 100,
        value_name = "PATH",
        env = "MCPTTD_SOCKET",
        default_value = "/run/mcpttd/control.sock"
    )]
    pub(crate) socket: PathBuf,

    /// Print the API's results and events as JSON, one value on each line
    #[arg(long, global = true, display_order = 101)]
    pub(crate) json: bool,

    #[command(subcommand)]
    pub(crate) verb: Verb,
}

impl Options {
    /// Where GROUP may be left out before another word, clap takes a word that an option follows for that other. So
    /// `talk GROUP --emergency FILE` is read a second time, with the group required.
    pub(crate) fn read(words: &[OsString]) -> Result<Self, clap::Error> {
        Self::try_parse_from(words).or_else(|error| {
            let require = |word: Arg| if word.get_id() == "group" { word.required(true) } else { word };
            let program =
                Self::command().mut_subcommands(|verb| match verb.is_allow_missing_positional_set() {
                    true => verb.allow_missing_positional(false).mut_args(require),
                    false => verb,
                });
            program
                .try_get_matches_from(words)
                .and_then(|found| Self::from_arg_matches(&found))
                .map_err(|_| error)
        })
    }
}

#[derive(Subcommand)]
pub(crate) enum Verb {
    /// Show the link, the calls, the alerts and the peers
    Status,
    /// Print events as they happen, until interrupted
    Events {
        /// First print the status, so that what is under way already is not missed
        #[arg(long)]
        status: bool,
    },
    /// Start a call or join the one in progress, and return once it is up
    Call {
        #[command(flatten)]
        target: Target,
        #[command(flatten)]
        urgency: Urgency,
        /// Make the peer's radio ring, and wait for its user to answer
        #[arg(long, requires = "peer", conflicts_with = "group")]
        manual: bool,
        #[command(flatten)]
        location: Location,
    },
    /// Answer a waiting call
    Accept(Target),
    /// Decline a waiting call
    Reject {
        #[command(flatten)]
        target: Target,
        /// What the caller of a private call is told
        #[arg(long, ignore_case = true, requires = "peer", conflicts_with = "group")]
        reason: Option<Reason>,
    },
    /// Raise the call to emergency or imminent peril
    #[command(allow_missing_positional = true)]
    Upgrade {
        #[command(flatten)]
        target: Target,
        /// The type to raise it to
        #[arg(value_name = "TYPE", ignore_case = true)]
        raised: Raised,
        #[command(flatten)]
        location: Location,
    },
    /// Lower the call to a basic one
    Downgrade(Target),
    /// Leave the group's call, or hang up a private one
    Release(Target),
    /// Start, answer or end a broadcast: a call with one talker
    ///
    /// With no command, it starts one. To start one, speak and end it in one go, use talk --broadcast.
    Broadcast {
        #[command(flatten)]
        group: Group,
        #[command(subcommand)]
        verb: Option<BroadcastVerb>,
    },
    /// Tell the group that you are in emergency, until you cancel that
    ///
    /// With no command, it raises the alert. Use status to see who has acknowledged it, and others' alerts.
    Alert {
        #[command(flatten)]
        group: Group,
        #[command(flatten)]
        location: Location,
        /// Fail unless some radio acknowledges it now, within this long, such as 2s. The alert stands either way
        #[arg(long, global = true, value_name = "DURATION", value_parser = humantime::parse_duration)]
        confirm: Option<Duration>,
        #[command(subcommand)]
        verb: Option<AlertVerb>,
    },
    /// Hold PTT until Enter is pressed, starting a call if there is none
    ///
    /// The speech comes from rtp_in. To send a file or a pipe, use talk.
    Ptt {
        #[command(flatten)]
        target: Target,
        #[command(flatten)]
        manner: Manner,
        /// Let go after this long instead, such as 1500ms or 5s
        #[arg(long = "for", value_name = "DURATION", value_parser = humantime::parse_duration)]
        time: Option<Duration>,
    },
    /// Win the floor, send a file's speech, and let go
    #[command(allow_missing_positional = true)]
    Talk {
        #[command(flatten)]
        target: Target,
        /// A WAV or .awb file; or - for stdin, which may also be raw 16 kHz mono s16le
        file: PathBuf,
        #[command(flatten)]
        manner: Manner,
    },
    /// Record or play what the group or the peer says, until interrupted
    #[command(allow_missing_positional = true)]
    Listen {
        #[command(flatten)]
        target: Target,
        /// A .wav or .awb file, which is replaced; or - for raw 16 kHz mono s16le on stdout
        file: PathBuf,
        /// Stop after this many talk bursts
        #[arg(long, value_name = "N")]
        bursts: Option<NonZeroU64>,
        /// Give up with status 1 after this long, keeping what was heard
        #[arg(long, value_name = "DURATION", value_parser = humantime::parse_duration)]
        timeout: Option<Duration>,
    },
    /// Block until a state is reached or an event happens
    ///
    /// A state that already holds returns at once, and so do link.up and link.down. An event counts from
    /// the moment that "waiting" appears on stderr, and without GROUP or --peer it counts anywhere. If the
    /// daemon is not running yet, it is waited for too.
    #[command(allow_missing_positional = true)]
    Wait {
        #[command(flatten)]
        target: Target,
        /// What to wait for
        #[arg(ignore_case = true, value_parser = PossibleValuesParser::new(condition::names()).try_map(Condition::named))]
        condition: Condition,
        /// Give up with status 1 after this long, such as 500ms, 30s or 8h
        #[arg(long, value_name = "DURATION", default_value = "30s", value_parser = humantime::parse_duration)]
        timeout: Duration,
    },
    /// List the public warnings and other cell broadcast messages that have been received, latest last
    Warnings {
        /// Then print each new one, until interrupted
        #[arg(long)]
        follow: bool,
    },
    RelayWarnings(relay::Options),
    Top(top::Options),
    Radio(radio::Options),
    Doctor(doctor::Options),
    Metrics(metrics::Options),
    /// Print the MCPTT and cell broadcast messages in a pcap or pcapng capture. No daemon is needed
    ///
    /// To watch the network: tcpdump -i any -U --immediate-mode -w - udp | mcpttctl decode -
    Decode(Decoding),
    /// Make a key file, or change its keys. No daemon is needed
    ///
    /// To change keys without a break: add, use, drop. After each, copy the file to every radio and reload it.
    #[command(subcommand)]
    Key(KeyVerb),
}

#[derive(Subcommand)]
pub(crate) enum KeyVerb {
    /// Make a file with one new key
    New {
        /// It must not exist yet
        file: PathBuf,
    },
    /// Show the keys' IDs, oldest first
    List {
        /// The key file
        file: PathBuf,
    },
    /// Add a new key, which is accepted and not yet sent with
    Add {
        /// The key file
        file: PathBuf,
    },
    /// Send with another key. The others are still accepted
    Use {
        /// The key file
        file: PathBuf,
        /// The key's ID; by default, the newest
        id: Option<KeyId>,
    },
    /// Stop accepting a key
    Drop {
        /// The key file
        file: PathBuf,
        /// The key's ID; by default, all that are older than the one that is sent with
        id: Option<KeyId>,
    },
}

#[derive(Args)]
pub(crate) struct Decoding {
    /// The capture; or - for stdin
    pub(crate) file: PathBuf,
    /// Show every field of each message
    #[arg(long)]
    pub(crate) fields: bool,
    /// Show each speech packet, as --json does, instead of summing up runs of them
    #[arg(long)]
    pub(crate) speech: bool,
    /// Show a packet again for each further interface that it was seen on
    #[arg(long)]
    pub(crate) copies: bool,
    /// Open protected traffic with these keys. It may be given more than once
    #[arg(long, value_name = "FILE")]
    pub(crate) key_file: Vec<PathBuf>,
    /// Ports of MONP besides 8809
    #[arg(long, value_name = "PORT", value_delimiter = ',')]
    pub(crate) port: Vec<NonZeroU16>,
    /// Ports of speech besides 20000 and those that a call's SDP names
    #[arg(long, value_name = "PORT", value_delimiter = ',')]
    pub(crate) speech_port: Vec<NonZeroU16>,
    /// Ports of floor control besides 20002 and those that a call's SDP names
    #[arg(long, value_name = "PORT", value_delimiter = ',')]
    pub(crate) floor_port: Vec<NonZeroU16>,
    /// Ports of GSMTAP besides 4729
    #[arg(long, value_name = "PORT", value_delimiter = ',')]
    pub(crate) gsmtap_port: Vec<NonZeroU16>,
}

#[derive(Subcommand)]
pub(crate) enum BroadcastVerb {
    /// Start one, for talk and ptt to speak in. It lasts until it is released
    Start(Group),
    /// Listen to one that is waiting
    Accept(Group),
    /// Decline one that is waiting
    Reject(Group),
    /// End your own, or stop listening to another's
    #[command(visible_alias = "end")]
    Release(Group),
}

#[derive(Subcommand)]
pub(crate) enum AlertVerb {
    /// Raise it. New calls are then emergency calls
    Raise(Group),
    /// Cancel it. Calls keep their type
    Cancel(Group),
}

#[derive(Args, Default)]
#[group(skip)]
pub(crate) struct Group {
    /// The group's name or ID; it may be left out if the radio has only one
    pub(crate) group: Option<String>,
}

impl Group {
    /// The group may stand before the command or after it.
    pub(crate) fn or(self, other: Self) -> Target {
        Target { group: self.group.or(other.group), peer: None }
    }
}

#[derive(Args)]
pub(crate) struct Target {
    /// The group's name or ID; it may be left out if the radio has only one
    pub(crate) group: Option<String>,
    /// In place of GROUP: the private call with this user, by name or ID. For listen and wait, '*' is anybody
    #[arg(long, value_name = "NAME", conflicts_with = "group")]
    pub(crate) peer: Option<String>,
}

#[derive(Args, Default)]
#[group(skip)]
pub(crate) struct Location {
    /// Where you are. It is sent with an alert, or with an emergency private call
    #[arg(long, global = true, value_name = "TEXT", allow_hyphen_values = true)]
    location: Option<OsString>,
}

impl Location {
    pub(crate) fn text(&self) -> Option<String> {
        Some(self.location.as_ref()?.to_string_lossy().into_owned())
    }

    /// A location that cannot be sent must not hold up an emergency, so it is only warned of.
    pub(crate) fn add_to(&self, command: Command) -> Command {
        let Some(text) = self.text() else { return command };
        let located = match (&command.target, command.action) {
            (api::Target::Peer(_), _) | (_, Action::RaiseAlert) => {
                command.clone().with_location(&text).map_err(|error| error.to_string())
            }
            _ => Err("A group call carries no location; an alert does.".to_owned()),
        };
        located.inspect_err(|mistake| note(&format!("{mistake} Going on without it."))).unwrap_or(command)
    }
}

/// How PTT is pressed.
#[derive(Args, Clone, Copy)]
pub(crate) struct Manner {
    #[command(flatten)]
    pub(crate) urgency: Urgency,
    /// Speak in a broadcast. If you have none, one is started, and ends when you do
    #[arg(long, conflicts_with_all = ["peer", "emergency", "imminent_peril"])]
    pub(crate) broadcast: bool,
}

#[derive(Args, Clone, Copy)]
pub(crate) struct Urgency {
    /// Make it an emergency call
    #[arg(long, conflicts_with = "imminent_peril")]
    emergency: bool,
    /// Make it an imminent peril call
    #[arg(long, conflicts_with = "peer")]
    imminent_peril: bool,
}

impl From<Urgency> for CallType {
    fn from(urgency: Urgency) -> Self {
        match urgency {
            Urgency { emergency: true, .. } => Self::Emergency,
            Urgency { imminent_peril: true, .. } => Self::ImminentPeril,
            _ => Self::Basic,
        }
    }
}

#[derive(Clone, Copy, ValueEnum)]
pub(crate) enum Raised {
    Emergency,
    ImminentPeril,
}

impl From<Raised> for CallType {
    fn from(raised: Raised) -> Self {
        match raised {
            Raised::Emergency => Self::Emergency,
            Raised::ImminentPeril => Self::ImminentPeril,
        }
    }
}

#[derive(Clone, Copy, ValueEnum)]
pub(crate) enum Reason {
    /// That you declined; the default
    Rejected,
    /// That you are busy
    Busy,
    /// Only that the call failed, as if nobody had answered
    Failed,
}

impl From<Reason> for RejectReason {
    fn from(reason: Reason) -> Self {
        match reason {
            Reason::Rejected => Self::Reject,
            Reason::Busy => Self::Busy,
            Reason::Failed => Self::Failed,
        }
    }
}
