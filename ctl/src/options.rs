//! The command line of `mcpttctl`.

use std::num::NonZeroU64;
use std::path::PathBuf;
use std::time::Duration;

use clap::builder::{PossibleValuesParser, TypedValueParser};
use clap::{Args, Parser, Subcommand, ValueEnum};

use mcptt_protocol::api::CallType;

use crate::wait::{self, Condition};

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
        value_name = "PATH",
        env = "MCPTTD_SOCKET",
        default_value = "/run/mcpttd/control.sock"
    )]
    pub(crate) socket: PathBuf,

    /// Print the API's results and events as JSON, one value on each line
    #[arg(long, global = true)]
    pub(crate) json: bool,

    #[command(subcommand)]
    pub(crate) verb: Verb,
}

#[derive(Subcommand)]
pub(crate) enum Verb {
    /// Show the link, and each group's call and floor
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
    },
    /// Answer a waiting call
    Accept(Target),
    /// Decline a waiting call
    Reject(Target),
    /// Raise the call to emergency or imminent peril
    #[command(allow_missing_positional = true)]
    Upgrade {
        #[command(flatten)]
        target: Target,
        /// The type to raise it to
        #[arg(value_name = "TYPE", ignore_case = true)]
        raised: Raised,
    },
    /// Lower the call to a basic one
    Downgrade(Target),
    /// Leave the call
    Release(Target),
    /// Hold PTT until Enter is pressed, starting a call if there is none
    ///
    /// The speech comes from the group's rtp_in. To send a file or a pipe, use talk.
    Ptt {
        #[command(flatten)]
        target: Target,
        #[command(flatten)]
        urgency: Urgency,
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
        urgency: Urgency,
    },
    /// Record or play what the group says, until interrupted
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
    /// the moment that "waiting" appears on stderr, and without GROUP it counts in any group. If the daemon
    /// is not running yet, it is waited for too.
    #[command(allow_missing_positional = true)]
    Wait {
        #[command(flatten)]
        target: Target,
        /// What to wait for
        #[arg(ignore_case = true, value_parser = PossibleValuesParser::new(wait::names()).try_map(Condition::named))]
        condition: Condition,
        /// Give up with status 1 after this long, such as 500ms, 30s or 8h
        #[arg(long, value_name = "DURATION", default_value = "30s", value_parser = humantime::parse_duration)]
        timeout: Duration,
    },
}

#[derive(Args)]
pub(crate) struct Target {
    /// The group's name or ID; it may be left out if the radio has only one
    pub(crate) group: Option<String>,
}

#[derive(Args, Clone, Copy)]
pub(crate) struct Urgency {
    /// Make it an emergency call
    #[arg(long, conflicts_with = "imminent_peril")]
    emergency: bool,
    /// Make it an imminent peril call
    #[arg(long)]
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
