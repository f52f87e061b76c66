//! A drill file, read and checked. `docs/drill-reference.md` has the language.
//!
//! | Module | Job |
//! |---|---|
//! | `file`, `words` | The file as text, and a line as words |
//! | `reader`, `hints` | Goes through the lines, and collects their mistakes with advice |
//! | `cast`, `config` | The radios, and their configuration files |
//! | `keys` | Keys that are made up from their names |
//! | `action`, `fault`, `claim` | The three kinds of step |
//! | `warnings` | The steps of cell broadcast |
//! | `value`, `vocabulary` | Values, and the fields that they may be compared with |
//! | `compose` | A tester's hand-made messages |
//! | `venue` | Which steps can work where |

mod action;
mod cast;
mod claim;
mod compose;
mod config;
mod fault;
pub(crate) mod file;
mod hints;
mod keys;
mod reader;
#[cfg(test)]
mod tests;
mod value;
mod venue;
mod vocabulary;
mod warnings;
mod words;

use std::path::Path;
use std::time::Duration;

use mcptt_daemon::for_lab::Setup;
use mcptt_protocol::api::{Command, RefusalReason, printable};

pub(crate) use action::{Aim, Clock, Operation};
pub(crate) use cast::{Cast, MOST_MEMBERS, default_id};
pub(crate) use claim::{Check, Claim, Hearing, Sought};
pub(crate) use compose::{Draft, Sender, read_back};
pub(crate) use config::Place;
pub(crate) use value::{Operand, Scope, Test, literal, look_up, shown, truth};
pub(crate) use venue::Venue;
#[cfg(test)]
pub(crate) use vocabulary::status_fields;
pub(crate) use warnings::Relaying;
pub(crate) use words::{Flaw, Parsed, Text, Words, duration, uncommented};

use crate::cell::Order;
use crate::medium::Fault;
use crate::voices::Recording;

pub(crate) struct Drill {
    /// The file, as the user named it.
    pub(crate) path: String,
    /// Its name without the extension.
    pub(crate) name: String,
    pub(crate) title: Option<String>,
    pub(crate) cast: Cast,
    /// By member. A tester has none.
    pub(crate) setups: Vec<Option<Setup>>,
    pub(crate) steps: Vec<Step>,
    lines: Vec<String>,
}

pub(crate) struct Step {
    pub(crate) line: usize,
    pub(crate) deed: Deed,
}

pub(crate) enum Deed {
    /// The steps up to the next heading get one verdict.
    Heading {
        label: String,
        text: String,
    },
    Note(String),
    Wait(Duration),
    /// Each radio's command, and the refusal that they must all meet, if any.
    Command {
        commands: Vec<(usize, Aim, Command)>,
        refusal: Refused,
    },
    Talk {
        talkers: Vec<(usize, Aim)>,
        speech: Recording,
        broadcast: bool,
        refusal: Refused,
    },
    /// A tester's message.
    Send {
        tester: usize,
        to: Aim,
        kind: String,
        fields: Vec<(String, Operand)>,
        keep: Option<String>,
    },
    Fault(Fault),
    Cell(Order),
    /// Each radio, with the group that it relays to.
    Relay(Vec<(usize, usize)>, Relaying),
    Operate(Vec<usize>, Operation),
    /// The claims may come true in any order.
    Expect {
        claims: Vec<Claim>,
        after: Duration,
        within: Duration,
    },
    Never {
        claims: Vec<Claim>,
        period: Duration,
    },
    /// With `as_if_robust`, strict radios are held to the robust profile's promises too.
    Rules {
        rules: Rules,
        as_if_robust: bool,
    },
}

/// Whether a command is to be refused.
#[derive(Clone, Copy)]
pub(crate) enum Refused {
    No,
    Maybe,
    /// For this reason, or for any.
    Yes(Option<RefusalReason>),
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Rules {
    /// They are checked from this step to the end of the drill.
    Invariants,
    /// What must be so once the faults have stopped, and the users have been idle for a while.
    Settled,
}

impl Deed {
    pub(crate) fn claims(&self) -> &[Claim] {
        match self {
            Self::Expect { claims, .. } | Self::Never { claims, .. } => claims,
            _ => &[],
        }
    }

    /// It can pass, and not merely be done.
    pub(crate) fn is_check(&self) -> bool {
        matches!(
            self,
            Self::Expect { .. }
                | Self::Never { .. }
                | Self::Rules { .. }
                | Self::Command { refusal: Refused::Yes(_), .. }
        )
    }

    pub(crate) fn is_rules(&self) -> bool {
        matches!(self, Self::Rules { .. })
    }

    pub(crate) fn is_action(&self) -> bool {
        matches!(
            self,
            Self::Command { .. }
                | Self::Talk { .. }
                | Self::Send { .. }
                | Self::Fault(_)
                | Self::Cell(_)
                | Self::Relay(..)
                | Self::Operate(..)
        )
    }
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct Mistake {
    pub(crate) line: Option<usize>,
    pub(crate) flaw: Flaw,
}

impl Drill {
    /// `settings` are `KEY=VALUE` for all radios, and override the file's. The error is a report for the user.
    pub(crate) fn load(path: &Path, settings: &[String]) -> Result<Self, String> {
        Self::parse(path, &file::read(path, &printable(&path.display().to_string()))?, settings)
    }

    /// Sound files are looked for beside `path`.
    pub(crate) fn parse(path: &Path, text: &str, settings: &[String]) -> Result<Self, String> {
        let lines = file::lines(text);
        let name = path.file_stem().unwrap_or_default().to_string_lossy();
        let mut drill = Self {
            path: printable(&path.display().to_string()).into_owned(),
            name: printable(&name).into_owned(),
            title: None,
            cast: Cast::default(),
            setups: Vec::new(),
            steps: Vec::new(),
            lines,
        };
        let mistakes = reader::read(&mut drill, path.parent().unwrap_or(path), settings);
        drill.judge(mistakes).map(|()| drill)
    }

    /// One more step, for a lab that is up. `running` says which radios are.
    pub(crate) fn parse_step(&self, text: &str, running: Vec<bool>) -> Result<Deed, Flaw> {
        reader::Reader::new(&self.cast, Path::new(""), running)
            .step(0, text)
            .map_err(|flaw| hints::improve(text, flaw))
    }

    /// The line without its comment. It is safe to print.
    pub(crate) fn text(&self, line: usize) -> String {
        let text =
            line.checked_sub(1).and_then(|at| self.lines.get(at)).map_or("", |text| words::uncommented(text));
        printable(&text.split_whitespace().collect::<Vec<_>>().join(" ")).into_owned()
    }

    /// Fails with a report, if there are mistakes.
    fn judge(&self, mut mistakes: Vec<Mistake>) -> Result<(), String> {
        const MOST: usize = 20;
        mistakes.sort_by_key(|mistake| (mistake.line, mistake.flaw.what.clone()));
        mistakes.dedup();
        let mut entries: Vec<String> =
            mistakes.iter().take(MOST).map(|mistake| self.report(mistake)).collect();
        entries.extend((mistakes.len() > MOST).then(|| format!("and {} more", mistakes.len() - MOST)));
        if entries.is_empty() { Ok(()) } else { Err(entries.join("\nmcptt-lab: ")) }
    }

    fn report(&self, Mistake { line, flaw }: &Mistake) -> String {
        let path = &self.path;
        match *line {
            None => format!("{path}: {flaw}"),
            Some(reader::COMMAND_LINE) => format!("--set: {flaw}"),
            Some(line) => {
                let text: String = self.text(line).chars().take(120).collect();
                let (what, fix) = (printable(&flaw.what), printable(&flaw.fix));
                format!("{path}:{line}: {what}\n  {line} | {text}\n  fix: {fix}")
            }
        }
    }
}
