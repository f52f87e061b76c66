//! `mcpttctl relay-warnings`: cell broadcast warnings, spoken into a broadcast call.
//!
//! [`machine`] makes every decision, with its [`queue`] and the list in [`hindrance`]. [`voice`] runs the speech
//! command, and this joins them to the [`daemon`].

mod daemon;
mod hindrance;
pub(crate) mod machine;
mod queue;
pub(crate) mod report;
#[cfg(test)]
mod tests;
pub(crate) mod voice;

use std::ffi::OsString;
use std::io::{self, Write};
use std::num::NonZeroU64;
use std::path::Path;
use std::sync::mpsc;
use std::time::{Duration, Instant, SystemTime};

use mcptt_cell_broadcast::Topics;
use mcptt_cell_broadcast::api::Received;
use mcptt_protocol::api::{Request, printable};
use serde_json::json;

use crate::cli::{Failure, note};
use crate::describe::warning::{NOT_CONFIGURED, heading, status_of};
use crate::interrupt::Interrupt;
use crate::log::Log;
use crate::options::Group;
use crate::session::Session;
use crate::{Client, Error};
use daemon::Daemon;
use machine::Relay;
use report::{Fate, Report};
use voice::Voice;

/// Speak cell broadcast warnings into a broadcast call, until interrupted
///
/// The most pressing is spoken first. While there is an emergency call they wait, and one that is interrupted is
/// spoken again from its beginning. What becomes of each is printed, and the exit status is 1 if any could not be
/// relayed.
#[derive(clap::Args)]
pub(crate) struct Options {
    #[command(flatten)]
    group: Group,
    /// What to relay: categories such as extreme,severe, identifiers, or ranges of them. warnings is each real one
    #[arg(long, value_name = "LIST", value_delimiter = ',', default_value = "warnings")]
    categories: Vec<Topics>,
    /// Relay tests and exercises too
    #[arg(long)]
    tests: bool,
    /// Also relay what the daemon received this long before the start, such as 5m
    #[arg(long, value_name = "DURATION", default_value = "0s", value_parser = humantime::parse_duration)]
    since: Duration,
    /// Give a warning up when it has waited this long
    #[arg(long, value_name = "DURATION", default_value = "30m", value_parser = humantime::parse_duration)]
    max_wait: Duration,
    /// For a message that names no language, or one that the speech command fails in
    #[arg(long, value_name = "CODE", default_value = voice::LANGUAGE)]
    language: String,
    /// Stop when this many have been relayed or given up
    #[arg(long, value_name = "N")]
    count: Option<NonZeroU64>,
    /// Only try the speech command, and exit. It needs no daemon
    #[arg(long)]
    check: bool,
    /// The speech command and its arguments, in which {language} is replaced. It gets the text on stdin, and writes
    /// WAV to stdout. No shell is used
    #[arg(last = true, value_name = "COMMAND", default_values = voice::ESPEAK)]
    command: Vec<OsString>,
}

pub(crate) fn run(socket: &Path, json: bool, options: Options) -> Result<(), Failure> {
    let voice = Voice::new(options.command, options.language).map_err(Failure::Usage)?;
    if options.check {
        let time = voice.rehearse().map_err(Failure::Usage)?;
        note(&format!("the speech command works: it gave {:.1} s of speech", time.as_secs_f64()));
        return Ok(());
    }
    let session = Session::open(Client::connect(socket)?, Request::Subscribe, json)?;
    let group = session.named_group(&options.group.or(Group::default()))?.clone();
    let status = status_of(&session.snapshot).ok_or(Failure::Failed(NOT_CONFIGURED.to_owned()))?;
    let mut daemon = Daemon::new(socket, session.client);
    daemon.check_access(&group.id)?;
    let mut relay = Relay::new(group.id, options.categories, options.tests, options.max_wait);
    let (interrupt, start) = (Interrupt::catch()?, Instant::now());

    let ((_errors, log), (_output, reports)) = (Log::start(), Log::start_with(print));
    log.note(format!("relaying warnings from {} to {}", status.listen, group.name));
    status.problem.iter().for_each(|problem| log.note(format!("none is received for now: {problem}")));
    for Received { age, warning, .. } in relay.catch_up(Duration::ZERO, status.warnings, options.since) {
        log.note(format!(
            "not relaying what came {age} s before the start, without --since: {}",
            heading(&warning)
        ));
    }
    let mut tally = Tally { json, log: log.clone(), reports, relayed: 0, lost: 0 };

    let (mut daemon, (spoken, speech)) = (Some(daemon), mpsc::channel());
    while !interrupt.came() && options.count.is_none_or(|count| tally.relayed + tally.lost < count.get()) {
        speech.try_iter().for_each(|(ticket, result)| relay.take_speech(ticket, result));
        if daemon.is_none() {
            daemon = reconnect(socket, &mut relay, start.elapsed(), options.since, &log).ok();
        }
        let next = match daemon.as_mut().map(|daemon| serve(daemon, &mut relay, start)) {
            Some(Ok(next)) => next,
            gone => {
                if let Some(Err(error)) = gone {
                    log.note(format!("no warning is relayed until the daemon is back: {error}"));
                }
                daemon = None;
                Some(relay.without_daemon(start.elapsed()))
            }
        };
        if let Some((ticket, warning)) = relay.next_to_voice() {
            let (voice, spoken, bell) = (voice.clone(), spoken.clone(), interrupt.bell());
            std::thread::spawn(move || {
                let _ = spoken.send((ticket, voice.speak(&warning)));
                bell.ring();
            });
        }
        // A report may be the last that was asked for.
        if relay.reports().inspect(|report| tally.take(report)).count() == 0 {
            let deadline = next.map(|next| start + next);
            match &daemon {
                Some(daemon) => daemon.client.wait(&interrupt, deadline)?,
                None => _ = interrupt.wait(&[], deadline).map_err(Error::from)?,
            }
        }
    }
    voice.silence();
    relay.stop();
    relay.reports().for_each(|report| tally.take(&report));
    match tally.lost {
        0 => Ok(()),
        lost => Err(Failure::Failed(format!("{lost} of {} could not be relayed", lost + tally.relayed))),
    }
}

/// Returns when to come back, counted from `start`.
fn serve(daemon: &mut Daemon, relay: &mut Relay, start: Instant) -> Result<Option<Duration>, Error> {
    for event in daemon.client.take_waiting()?.0 {
        relay.take_event(start.elapsed(), &event);
    }
    relay.step(start.elapsed(), daemon)
}

fn reconnect(
    socket: &Path,
    relay: &mut Relay,
    now: Duration,
    since: Duration,
    log: &Log,
) -> Result<Daemon, Error> {
    let mut client = Client::connect(socket)?;
    let status = status_of(&client.subscribe()?);
    log.note(
        format!("the daemon is back. {}", if status.is_none() { NOT_CONFIGURED } else { "" }).trim_end(),
    );
    relay.catch_up(now, status.map(|status| status.warnings).unwrap_or_default(), since.saturating_add(now));
    Ok(Daemon::new(socket, client))
}

/// Nobody reading along is no reason to stop relaying.
fn print(line: &str) {
    let _ = writeln!(io::stdout(), "{}", printable(line));
}

struct Tally {
    json: bool,
    log: Log,
    reports: Log,
    relayed: u64,
    lost: u64,
}

impl Tally {
    fn take(&mut self, report: &Report) {
        let time = humantime::format_rfc3339_millis(SystemTime::now()).to_string();
        self.relayed += u64::from(report.fate == Fate::Relayed);
        if report.fate == Fate::NotRelayed {
            self.lost += 1;
            self.log.note(report.to_string());
        }
        if self.json {
            let mut object = json!(report);
            object["time"] = json!(time);
            self.reports.note(object.to_string());
        } else if report.fate != Fate::NotRelayed {
            self.reports.note(format!("{} {report}", time.split_once('T').map_or("", |(_, time)| time)));
        }
    }
}
