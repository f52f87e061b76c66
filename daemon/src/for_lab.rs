//! What this project's lab needs of the daemon: its configuration, its log lines, and a clock that can be wrong.
#![allow(missing_docs)]

pub mod fuzz;

use std::net::SocketAddr;
use std::path::Path;
use std::process::ExitCode;
use std::sync::OnceLock;
use std::time::SystemTime;

use mcptt_protocol::Transmit;
use mcptt_protocol::config::Config;
use mcptt_protocol::keys::Keys;

use crate::config::{self, Dscp, Flaw, Settings};

pub use crate::cell_broadcast::Warnings;
pub use crate::log::event_line;

type Utc = Box<dyn Fn() -> SystemTime + Send + Sync>;

/// Set only in a lab's daemon.
pub(crate) static UTC: OnceLock<Utc> = OnceLock::new();

/// Runs the daemon with another source of UTC. Its first subscriber gets every event since the start, so that a
/// drill misses nothing of a restart.
pub fn main(utc: impl Fn() -> SystemTime + Send + Sync + 'static) -> ExitCode {
    UTC.get_or_init(|| Box::new(utc));
    crate::main()
}

/// A file as text, in UTF-8 or UTF-16. The error is the number of the first line that is neither.
pub fn text_of(content: &[u8]) -> Result<String, usize> {
    config::decode_text(content)
}

/// A configuration file's meaning.
#[derive(Clone, Debug)]
pub struct Setup {
    pub radio: Config,
    pub warnings: Vec<String>,
    dscp: Dscp,
    cell_broadcast: Option<crate::cell_broadcast::Settings>,
}

#[derive(Debug)]
pub struct Mistake {
    /// From 1.
    pub line: Option<usize>,
    pub what: String,
    pub fix: String,
}

impl Setup {
    /// `keys` stands in for reading a key file. Its error is what is wrong, and a fix.
    pub fn parse(
        text: &str,
        keys: impl Fn(&Path) -> Result<Keys, [String; 2]>,
    ) -> Result<Self, Vec<Mistake>> {
        match config::read(text, &|file| keys(file).map_err(|[what, fix]| Flaw::new(what, fix))) {
            Ok(Settings { radio, warnings, dscp, cell_broadcast, .. }) => {
                Ok(Self { radio, warnings, dscp, cell_broadcast })
            }
            Err(problems) => Err(problems
                .into_iter()
                .map(|problem| Mistake {
                    line: problem.at.map(|at| config::line_at(text, at).0),
                    what: problem.what,
                    fix: problem.fix,
                })
                .collect()),
        }
    }

    /// Where it takes GSMTAP, if it does.
    pub fn gsmtap(&self) -> Option<SocketAddr> {
        self.cell_broadcast.as_ref().map(|settings| settings.listen)
    }

    /// What a daemon that has just started would do with that.
    pub fn cell_receiver(&self) -> Option<Warnings> {
        self.cell_broadcast.clone().map(Warnings::new)
    }

    pub fn dscp(&self, transmit: &Transmit) -> u8 {
        self.dscp.of(transmit)
    }
}
