//! `mcpttctl doctor`: finds why radios do not hear each other, and says what to do.
//!
//! | Module | Looks at |
//! |---|---|
//! | `host` | This machine, through the daemon's status and `kernel` |
//! | `heard` | What the daemon has heard |
//! | `compare` | This radio's `card` beside another's |
//! | `live` | What passes between the two |

mod card;
mod compare;
mod heard;
mod host;
mod kernel;
mod live;
mod report;

use std::fs::File;
use std::io::{self, Read, Write};
use std::net::IpAddr;
use std::path::{Path, PathBuf};
use std::time::Duration;

use mcptt_protocol::api::{Request, Snapshot, printable};
use serde_json::json;

use crate::cli::{Failure, note};
use crate::describe::span;
use crate::session::Session;
use crate::{Client, options};
use card::Card;
use kernel::Kernel;
use report::{Check, Finding, Report, Saved};

/// While the test is in the group, the daemon's own joining afresh sends no report, and a switch forgets in 260 s.
const LONGEST_WAIT: Duration = Duration::from_secs(120);
/// A report is a few kilobytes, and a mistyped path may be a device.
const LONGEST_FILE: u64 = 4 << 20;

/// Find why radios do not hear each other, and say what to do
///
/// It checks the daemon, the link, the group memberships, the ports, the clock and the keys, and what has been heard
/// from other radios. It needs no root, and sends nothing without --live. The exit status is 1 if it finds a fault.
#[derive(clap::Args)]
pub(crate) struct Options {
    /// The group to compare or test; it may be left out with --compare, or if the radio has only one
    group: Option<String>,
    /// Test the network against a radio that runs this at the same time. It starts no call
    #[arg(long)]
    live: bool,
    /// How long --live waits for the other radio, up to 2m
    #[arg(long, value_name = "DURATION", default_value = "30s", requires = "live", value_parser = wait)]
    timeout: Duration,
    /// Compare the settings with those in another radio's `mcpttctl --json doctor` output; - is stdin
    #[arg(long, value_name = "FILE", conflicts_with = "live")]
    compare: Option<PathBuf>,
}

fn wait(text: &str) -> Result<Duration, String> {
    let wait = humantime::parse_duration(text).map_err(|error| error.to_string())?;
    (!wait.is_zero() && wait <= LONGEST_WAIT)
        .then_some(wait)
        .ok_or_else(|| "it must be over 0s, and at most 2m".to_owned())
}

pub(crate) fn run(socket: &Path, json: bool, options: Options) -> Result<(), Failure> {
    let saved = options.compare.as_deref().map(read_card).transpose()?;
    let reached = Client::connect(socket).and_then(|mut client| client.status().map(|_| client));
    let report = match reached {
        Ok(client) => examine(Session::open(client, Request::Status, json)?, &options, saved.as_ref())?,
        Err(error) => {
            let rest = Check::Link.unchecked("Nothing else can be checked without the daemon.");
            Report::new(vec![host::unreachable(socket, &error), rest], None)
        }
    };
    let text = if json { printable(&json!(report).to_string()).into_owned() } else { report.in_words() };
    let written = writeln!(io::stdout(), "{text}").map_err(Failure::Output);
    match report.faults {
        0 => written,
        1 => Err(Failure::Failed("doctor found a fault".to_owned())),
        faults => Err(Failure::Failed(format!("doctor found {faults} faults"))),
    }
}

fn examine(mut session: Session, options: &Options, saved: Option<&Card>) -> Result<Report, Failure> {
    let named = options::Target { group: options.group.clone(), peer: None };
    let group = (options.live || named.group.is_some()).then(|| session.named_group(&named)).transpose()?;
    let (group, kernel) =
        (group.map(|group| group.id.clone()), Kernel::of(&session.client, &session.snapshot.link));

    let (mut findings, met) = match (Card::of(&session.snapshot), group.as_deref(), saved) {
        (None, ..) if options.live || saved.is_some() => {
            let message =
                "This daemon is too old to say how it is set up, so it cannot be set against another.";
            (vec![Check::Path.fault("cannot-test", message).advise(host::RESTART_FOR_UPGRADE)], Vec::new())
        }
        (Some(ours), Some(group), _) if options.live => {
            test(&ours, group, &session.snapshot, &kernel, options.timeout)
        }
        (Some(ours), only, Some(theirs)) => (compare_saved(&ours, only, theirs, &kernel), Vec::new()),
        _ => (vec![heard::path_untested(&session.snapshot)], Vec::new()),
    };
    if options.live {
        session.refresh()?;
    }
    let (snapshot, card) = (&session.snapshot, Card::of(&session.snapshot));
    let mut own = vec![host::daemon(snapshot), host::membership(snapshot, &kernel)];
    own.extend(host::link(snapshot, &kernel));
    own.extend(host::ports(snapshot, card.as_ref(), &kernel));
    own.extend(host::clock(!met.is_empty()));
    own.extend(heard::keys_in_use(snapshot).filter(|_| met.is_empty() && saved.is_none()));
    own.extend(heard::all(snapshot, &met));
    own.append(&mut findings);
    Ok(Report::new(own, card))
}

/// Also returns the addresses of the radios that it met.
fn test(
    ours: &Card,
    group: &str,
    snapshot: &Snapshot,
    kernel: &Kernel,
    patience: Duration,
) -> (Vec<Finding>, Vec<IpAddr>) {
    let cannot =
        |why: String| Check::Path.fault("cannot-test", format!("The live test cannot be run: {why}."));
    let tested = ours.clone().only(group);
    let Some(source) = ours.source_for(tested.groups[0].address) else {
        return (vec![Check::Path.unchecked("The link is down.")], Vec::new());
    };
    let Some(interface) = &kernel.interface else {
        let why = "the daemon is in another network namespace".to_owned();
        return (vec![cannot(why).advise(host::SAME_NAMESPACE)], Vec::new());
    };
    let ttl = snapshot.setup.as_ref().map_or(1, |setup| setup.ttl);
    let test = live::Test::open(&interface.name, tested, source, ttl).and_then(|mut test| {
        note(&format!(
            "waiting up to {} for `mcpttctl doctor --live` on another radio",
            span(patience.as_secs().max(1))
        ));
        test.run(patience).map(|()| test)
    });
    let mut test = match test {
        Ok(test) => test,
        Err(error) => return (vec![cannot(error.to_string())], Vec::new()),
    };
    let mut findings = test.own_verdict();
    test.others.retain(|other| {
        compare::another_test(ours, group, &other.card).map(|finding| findings.push(finding)).is_none()
    });
    for other in &test.others {
        findings.extend(other.verdict(test.card()));
        findings.extend(compare::settings(ours, Some(group), &other.card, Some(interface)));
        findings.push(compare::clocks(other.offset, &other.card.who()));
    }
    (findings, test.others.iter().flat_map(|other| other.card.addresses.clone()).collect())
}

fn compare_saved(ours: &Card, only: Option<&str>, theirs: &Card, kernel: &Kernel) -> Vec<Finding> {
    let mut findings = compare::settings(ours, only, theirs, kernel.interface.as_ref());
    // A file's age hides how its maker's clock stood, but no file is from the future.
    let offset = theirs.time.saturating_sub(ours.time);
    findings.extend((offset / 1000 > compare::TOLERANCE).then(|| compare::clocks(offset, &theirs.who())));
    let untested = "A file does not show whether datagrams pass, nor whether the clocks agree.";
    findings.push(Check::Path.unchecked(untested).advise(heard::RUN_LIVE));
    findings
}

fn read_card(path: &Path) -> Result<Card, Failure> {
    let unusable = |why: String| Failure::Usage(format!("cannot compare with {}: {why}", path.display()));
    let mut text = Vec::new();
    let read = match path == Path::new("-") {
        true => io::stdin().take(LONGEST_FILE).read_to_end(&mut text),
        false => File::open(path).and_then(|file| file.take(LONGEST_FILE).read_to_end(&mut text)),
    };
    read.map_err(|error| unusable(error.to_string()))?;
    let saved: Saved = serde_json::from_slice(&text)
        .map_err(|error| unusable(format!("it is not what `mcpttctl --json doctor` prints ({error})")))?;
    if saved.format != report::FORMAT {
        return Err(unusable(format!("it has format {}, which takes a newer mcpttctl", saved.format)));
    }
    saved.radio.ok_or_else(|| {
        unusable("that radio's daemon was not running, or is too old to tell its settings".to_owned())
    })
}
