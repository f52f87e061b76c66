//! The command line of `mcptt-lab`.

use std::ffi::OsString;
use std::num::NonZeroU64;
use std::path::PathBuf;

use clap::{Args, Parser, Subcommand, ValueEnum, value_parser};

/// Runs drills and labs of mcpttd radios: real daemons in a network of their own, or simulated ones.
#[derive(Parser)]
#[command(
    name = "mcptt-lab",
    version,
    after_help = "Exit status: 0 done; 1 refused, failed or timed out; 2 bad usage, or a mistake in a drill."
)]
pub(crate) struct Options {
    #[command(subcommand)]
    pub(crate) verb: Verb,
}

#[derive(Subcommand)]
pub(crate) enum Verb {
    /// Take three real daemons through a call with speech, an emergency and imminent peril, and show what they send
    Demo {
        /// Use the loopback interface, even if network namespaces are allowed
        #[arg(long)]
        loopback: bool,
        /// Where to leave what the third radio heard. The file is replaced
        #[arg(long, value_name = "FILE", default_value = "mcptt-demo.wav")]
        output: PathBuf,
    },
    /// Run drills: on real daemons in network namespaces, unless --sim or --attach is given
    Run(Run),
    /// Start a lab of real daemons, and leave it up for work by hand
    Up(Up),
    /// Run a command on one of the lab's radios. There mcpttctl needs no --socket
    Exec {
        #[command(flatten)]
        lab: Lab,
        /// The radio's name
        radio: String,
        /// The command and its arguments. Without one, your shell
        #[arg(trailing_var_arg = true, allow_hyphen_values = true)]
        command: Vec<OsString>,
    },
    /// Bring a fault on the lab, in a drill's words: loss 20%, partition chief from medic, heal, medic restart
    Fault {
        #[command(flatten)]
        lab: Lab,
        /// One line of a drill. Without one, the faults so far are listed
        #[arg(trailing_var_arg = true, allow_hyphen_values = true)]
        words: Vec<String>,
    },
    /// End the lab and all that was started in it, and remove its files. It also works after a crash
    Down(Lab),
    Cell(crate::cell::Options),
    /// Measure a large group in which the radios talk in turn
    Load(Load),
    /// Search for failures with random users and faults in the simulator, and write each kind out as a drill
    Explore(Explore),
    /// Measure in the simulator how both profiles recover from faults, and fail if robust misses a target
    Measure(Measure),
    /// Internal: fails, with the reason on stderr, unless a network can be built here
    #[command(hide = true)]
    InternalProbe,
    /// Internal: runs a program where it can build networks, if there is such a place
    #[command(hide = true)]
    InternalIsolate {
        program: OsString,
        arguments: Vec<OsString>,
    },
}

#[derive(Args)]
pub(crate) struct Run {
    /// The drill files
    #[arg(required = true, value_name = "DRILL")]
    pub(crate) drills: Vec<PathBuf>,
    /// Simulate the radios in virtual time. One seed gives one result
    #[arg(long)]
    pub(crate) sim: bool,
    /// Decides which packets a fault hits and, with --sim, all else that is random
    #[arg(long, value_name = "N", default_value_t = 1)]
    pub(crate) seed: u64,
    /// Run with this many seeds, from --seed on, and say how to repeat the first that fails
    #[arg(long, value_name = "N", requires = "sim", conflicts_with = "trace")]
    pub(crate) seeds: Option<NonZeroU64>,
    /// Use a daemon that is running already. A directory stands for each RADIO.sock in it
    #[arg(long, value_name = "RADIO=SOCKET", conflicts_with = "sim")]
    pub(crate) attach: Vec<String>,
    /// Override a setting for all radios, such as profile=strict
    #[arg(long, value_name = "KEY=VALUE")]
    pub(crate) set: Vec<String>,
    /// Leave JUnit XML here, and for each drill an HTML page, a capture and the radios' logs
    #[arg(long, value_name = "DIR")]
    pub(crate) report: Option<PathBuf>,
    /// Draw the packets as they are sent
    #[arg(long, conflicts_with = "attach")]
    pub(crate) trace: bool,
    /// Look for mistakes in the files, and run nothing
    #[arg(long, conflicts_with = "report")]
    pub(crate) check: bool,
}

#[derive(Args)]
pub(crate) struct Lab {
    /// The lab's name, if you keep more than one
    #[arg(long = "lab", value_name = "NAME", env = "MCPTT_LAB", default_value = "default")]
    pub(crate) name: String,
}

#[derive(Args)]
pub(crate) struct Up {
    #[command(flatten)]
    pub(crate) lab: Lab,
    /// Take the radios, groups and settings from this drill. Its steps are not run
    pub(crate) drill: Option<PathBuf>,
    /// The radios' names, or their number
    #[arg(long, value_name = "NAMES|N", default_value = "chief,engine1,medic", conflicts_with = "drill")]
    pub(crate) radios: String,
    /// A setting for all radios, such as profile=strict
    #[arg(long, value_name = "KEY=VALUE")]
    pub(crate) set: Vec<String>,
}

#[derive(Args)]
pub(crate) struct Load {
    /// How many radios: at most 250 real ones
    #[arg(long, value_name = "N", value_parser = value_parser!(u32).range(2..=100_000))]
    pub(crate) radios: u32,
    /// How long they talk in turn, 4 s in every 5
    #[arg(long, value_name = "S", value_parser = value_parser!(u32).range(1..=86_400))]
    pub(crate) seconds: u32,
    /// Simulate the radios in virtual time
    #[arg(long)]
    pub(crate) sim: bool,
    /// Print the results as one JSON object
    #[arg(long)]
    pub(crate) json: bool,
    /// The radios' profile
    #[arg(long, default_value = "strict", value_parser = ["strict", "robust"], ignore_case = true)]
    pub(crate) profile: String,
    /// Have the last radio upgrade the call to an emergency halfway
    #[arg(long)]
    pub(crate) emergency: bool,
    /// With --sim, decides all that is random
    #[arg(long, value_name = "N", default_value_t = 1)]
    pub(crate) seed: u64,
}

#[derive(Args)]
pub(crate) struct Explore {
    /// The first seed. One seed gives one scenario, and one result
    #[arg(long, value_name = "N", default_value_t = 1)]
    pub(crate) seed: u64,
    /// How many seeds to try
    #[arg(long, value_name = "N", default_value = "1000")]
    pub(crate) seeds: NonZeroU64,
    /// The radios' profiles. Without this, each seed chooses
    #[arg(long, ignore_case = true)]
    pub(crate) profile: Option<Profiles>,
    /// Hold strict radios to the robust profile's promises, to see what the standard alone gets wrong
    #[arg(long)]
    pub(crate) as_if_robust: bool,
    /// A setting for all radios, such as timers.t201=100ms
    #[arg(long, value_name = "KEY=VALUE")]
    pub(crate) set: Vec<String>,
    /// Where to leave the drills, as seed-N.drill. Files of those names are replaced
    #[arg(long, value_name = "DIR", default_value = ".")]
    pub(crate) output: PathBuf,
    /// Stop at the first failure
    #[arg(long)]
    pub(crate) first: bool,
    /// Print the scenario of --seed as a drill, and run nothing
    #[arg(long, conflicts_with_all = ["seeds", "output", "first"])]
    pub(crate) show: bool,
}

#[derive(Args)]
pub(crate) struct Measure {
    /// How often to play each situation, for each profile
    #[arg(long, value_name = "N", default_value_t = 3000, value_parser = value_parser!(u32).range(1..))]
    pub(crate) trials: u32,
    /// The first trial's seed. One seed gives one result
    #[arg(long, value_name = "N", default_value_t = 1)]
    pub(crate) seed: u64,
    /// Print the results as one JSON object
    #[arg(long)]
    pub(crate) json: bool,
    /// Override a setting for all radios, such as timers.t201=100ms
    #[arg(long, value_name = "KEY=VALUE")]
    pub(crate) set: Vec<String>,
}

#[derive(Clone, Copy, PartialEq, Eq, ValueEnum)]
pub(crate) enum Profiles {
    Robust,
    Strict,
    Mixed,
}
