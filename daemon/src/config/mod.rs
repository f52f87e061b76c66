//! The configuration file. Every mistake in it is reported with its line, its key and a fix.

mod cell_broadcast;
mod key_file;
mod keys;
mod reader;
#[cfg(test)]
mod tests;
mod text;
mod values;
mod warnings;

use std::fs::File;
use std::io::{ErrorKind, Read};
use std::net::IpAddr;
use std::path::{Path, PathBuf};
use std::time::Duration;

use mcptt_protocol::api::{CallType, printable};
use mcptt_protocol::config::Config;
use mcptt_protocol::keys::Keys;
use mcptt_protocol::{Traffic, Transmit};
use toml::de::DeTable;

use crate::local_rtp::Ports;
use reader::{Problem, Reader};
pub(crate) use text::{decode_text, line_at};

pub(crate) use values::Flaw;

const MAX_SIZE: u64 = 4 << 20;

#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Settings {
    pub(crate) radio: Config,
    pub(crate) address: Option<IpAddr>,
    /// None if the file does not set it.
    pub(crate) rejoin_interval: Option<Duration>,
    pub(crate) dscp: Dscp,
    pub(crate) socket: PathBuf,
    pub(crate) access: Access,
    pub(crate) state_file: PathBuf,
    pub(crate) local_rtp: Vec<Ports>,
    pub(crate) cell_broadcast: Option<crate::cell_broadcast::Settings>,
    pub(crate) warnings: Vec<String>,
}

/// The Unix groups that may use the control socket, by number.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) struct Access {
    /// If there is none, the socket's own group.
    pub(crate) group: Option<u32>,
    pub(crate) read_only_group: Option<u32>,
}

/// Stands in for the ProSe per-packet priority of each call type.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct Dscp {
    signalling: Marks,
    /// Speech and floor control share a queue, which keeps a Floor Release behind the last frame.
    media: Marks,
}

#[derive(Clone, Copy, Debug, PartialEq)]
struct Marks {
    basic: u8,
    imminent_peril: u8,
    emergency: u8,
}

impl Dscp {
    pub(crate) fn of(self, transmit: &Transmit) -> u8 {
        let marks = if transmit.traffic == Traffic::Signalling { self.signalling } else { self.media };
        match transmit.call_type {
            CallType::Basic => marks.basic,
            CallType::ImminentPeril => marks.imminent_peril,
            CallType::Emergency => marks.emergency,
        }
    }
}

/// Gives the keys in the file of this name.
pub(crate) type KeySource<'a> = &'a dyn Fn(&Path) -> Result<Keys, Flaw>;

/// The error is a report for the user.
pub(crate) fn load(path: &Path) -> Result<Settings, String> {
    let name = path.display().to_string();
    let mut content = Vec::new();
    File::open(path).and_then(|file| file.take(MAX_SIZE + 1).read_to_end(&mut content)).map_err(|error| {
        let fix = match error.kind() {
            ErrorKind::NotFound => {
                "write a first one with --init --user ID --interface NAME, or name another with --config"
            }
            _ => "name a readable configuration file with --config",
        };
        format!("cannot read {name}: {error}\n  fix: {fix}")
    })?;
    if content.len() as u64 > MAX_SIZE {
        return Err(format!("{name} is over 4 MiB\n  fix: name a configuration file with --config"));
    }
    parse(&name, &content, &|file| key_file::read(&path.with_file_name("").join(file)))
}

pub(crate) fn with_suffix(path: &Path, suffix: &str) -> PathBuf {
    let mut name = path.as_os_str().to_owned();
    name.push(suffix);
    name.into()
}

pub(crate) fn parse(name: &str, content: &[u8], keys: KeySource<'_>) -> Result<Settings, String> {
    let text = decode_text(content).map_err(|line| {
        format!("{name}:{line}: the file is not UTF-8 text\n  fix: save it with the encoding UTF-8")
    })?;
    read(&text, keys).map_err(|problems| report(name, &text, problems))
}

pub(crate) fn read(text: &str, keys: KeySource<'_>) -> Result<Settings, Vec<Problem>> {
    let document = DeTable::parse(text).map_err(|error| {
        let at = error.span().map(|span| span.start);
        vec![Problem {
            at,
            what: format!("not valid TOML: {}", error.message()),
            fix: syntax_fix(at.map_or("", |at| line_at(text, at).1)),
        }]
    })?;
    let reader = Reader::default();
    let settings = keys::read(&reader.root(document.get_ref()), keys);
    let problems = reader.finish();
    settings.filter(|_| problems.is_empty()).ok_or(problems)
}

/// Names what looks right and is not: text pasted from a web page brings its own spaces and quotes.
fn syntax_fix(line: &str) -> String {
    let value = line.split('#').next().and_then(|line| line.split_once('=')).map(|(_, value)| value.trim());
    let truth = ["true", "false"]
        .into_iter()
        .find(|truth| value.is_some_and(|value| value != *truth && value.eq_ignore_ascii_case(truth)));
    if let Some(truth) = truth {
        return format!("write {truth} in lower case");
    }
    match line.chars().find(|&c| c == '\r' || c == '\u{feff}' || (c.is_whitespace() && !c.is_ascii())) {
        Some('\r') => "save the file with LF or CRLF at the ends of its lines".to_owned(),
        Some('\u{feff}') => "remove the byte order mark U+FEFF, which may only begin the file".to_owned(),
        Some(space) => format!("replace the special space U+{:04X} with an ordinary one", u32::from(space)),
        None => {
            r#"write each line once, as [section] or key = value, with text in "straight quotes""#.to_owned()
        }
    }
}

fn report(name: &str, text: &str, mut problems: Vec<Problem>) -> String {
    problems.sort_by_key(|problem| problem.at.unwrap_or(usize::MAX));
    let entries = problems.iter().map(|Problem { at, what, fix }| {
        let (what, fix) = (printable(what), printable(fix));
        match at.map(|at| line_at(text, at)) {
            Some((number, line)) => {
                let line: String = line.trim().chars().take(120).collect();
                format!(
                    "{name}:{number}: {what}\n  {number} | {}\n  fix: {fix}",
                    printable(&line.replace('\t', " "))
                )
            }
            None => format!("{name}: {what}\n  fix: {fix}"),
        }
    });
    entries.collect::<Vec<_>>().join("\nmcpttd: ")
}
