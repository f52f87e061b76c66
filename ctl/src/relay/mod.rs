//! `mcpttctl relay-warnings`: cell broadcast warnings, spoken into a broadcast call.
//!
//! [`machine`] makes every decision, [`voice`] runs the speech command, and this joins them to the daemon.

mod hindrance;
pub(crate) mod machine;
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
use mcptt_protocol::api::{
    Command, Outcome, Refusal, RefusalReason, Request, Snapshot, Target, Utterance, printable,
};
use serde_json::json;

use crate::cli::{Failure, note};
use crate::describe::warning::{NOT_CONFIGURED, heading, status_of};
use crate::interrupt::Interrupt;
use crate::options::Group;
use crate::session::Session;
use crate::{Client, Error};
use machine::{Fate, Radio, Relay, Report};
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
    /// The speech command and its arguments, in which {language} is replaced. It gets the text on stdin, and writes
    /// WAV to stdout. No shell is used
    #[arg(last = true, value_name = "COMMAND", default_values = voice::ESPEAK)]
    command: Vec<OsString>,
}

pub(crate) fn run(socket: &Path, json: bool, options: Options) -> Result<(), Failure> {
    let voice = Voice::new(options.command, options.language).map_err(Failure::Usage)?;
    let mut session = Session::open(Client::connect(socket)?, Request::Subscribe, json)?;
    let group = session.named_group(&options.group.or(Group::default()))?.clone();
    check_access(&mut session.client, &group.id)?;
    let status = status_of(&session.snapshot).ok_or(Failure::Failed(NOT_CONFIGURED.to_owned()))?;
    let mut relay = Relay::new(group.id.clone(), options.categories, options.tests, options.max_wait);
    let (interrupt, start) = (Interrupt::catch()?, Instant::now());
    note(&format!("relaying warnings from {} to {}", status.listen, group.name));
    status.problem.iter().for_each(|problem| note(&format!("none is received for now: {problem}")));
    for missed in relay.catch_up(Duration::ZERO, status.warnings, options.since) {
        note(&format!(
            "not relaying what came {} s before the start, without --since: {}",
            missed.age,
            heading(&missed.warning)
        ));
    }

    let (mut client, (spoken, speech)) = (Some(session.client), mpsc::channel());
    let mut tally = Tally { json, ..Tally::default() };
    while !interrupt.came() && options.count.is_none_or(|count| tally.relayed + tally.lost < count.get()) {
        speech.try_iter().for_each(|(ticket, result)| relay.take_speech(ticket, result));
        if client.is_none() {
            client = reconnect(socket, &mut relay, start.elapsed(), options.since).ok();
        }
        let next = match client.as_mut().map(|client| serve(client, &mut relay, start)) {
            Some(Ok(next)) => next,
            gone => {
                if let Some(Err(error)) = gone {
                    note(&format!("no warning is relayed until the daemon is back: {error}"));
                }
                client = None;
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
        if relay.reports().inspect(|report| tally.print(report)).count() == 0 {
            let deadline = next.map(|next| start + next);
            match &client {
                Some(client) => client.wait(&interrupt, deadline)?,
                None => _ = interrupt.wait(&[], deadline).map_err(Error::from)?,
            }
        }
    }
    relay.stop();
    relay.reports().for_each(|report| tally.print(&report));
    match tally.lost {
        0 => Ok(()),
        lost => Err(Failure::Failed(format!("{lost} of {} could not be relayed", lost + tally.relayed))),
    }
}

/// A user who may only watch must learn that now, and not at the first warning. There is no press 0, so nothing happens.
fn check_access(client: &mut Client, group: &str) -> Result<(), Error> {
    match Error::or_refusal(client.speak(&Utterance::new(
        Target::Group(group.to_owned()),
        Some(0),
        Vec::new(),
    )))? {
        Err(refusal) if refusal.reason == RefusalReason::NotAuthorised => Err(Error::Refused(refusal)),
        _ => Ok(()),
    }
}

/// Returns when to come back, counted from `start`.
fn serve(client: &mut Client, relay: &mut Relay, start: Instant) -> Result<Option<Duration>, Error> {
    for event in client.take_waiting()?.0 {
        relay.take_event(start.elapsed(), &event);
    }
    relay.step(start.elapsed(), client)
}

fn reconnect(socket: &Path, relay: &mut Relay, now: Duration, since: Duration) -> Result<Client, Error> {
    let mut client = Client::connect(socket)?;
    match status_of(&client.subscribe()?) {
        Some(status) => {
            note("the daemon is back");
            relay.catch_up(now, status.warnings, since.saturating_add(now));
        }
        None => note(&format!("the daemon is back. {NOT_CONFIGURED}")),
    }
    Ok(client)
}

impl Radio for Client {
    type Error = Error;

    fn status(&mut self) -> Result<Snapshot, Error> {
        Self::status(self)
    }

    fn command(&mut self, command: &Command) -> Result<Result<Outcome, Refusal>, Error> {
        Error::or_refusal(Self::command(self, command))
    }

    fn speak(&mut self, speech: &Utterance) -> Result<Result<Duration, Refusal>, Error> {
        Error::or_refusal(Self::speak(self, speech))
    }
}

#[derive(Default)]
struct Tally {
    json: bool,
    relayed: u64,
    lost: u64,
}

impl Tally {
    /// Nobody reading along is no reason to stop relaying.
    fn print(&mut self, report: &Report) {
        let time = humantime::format_rfc3339_millis(SystemTime::now()).to_string();
        self.relayed += u64::from(report.fate == Fate::Relayed);
        if report.fate == Fate::NotRelayed {
            self.lost += 1;
            note(&report.to_string());
        }
        let line = match report.fate {
            _ if self.json => {
                let mut object = json!(report);
                object["time"] = json!(time);
                object.to_string()
            }
            Fate::NotRelayed => return,
            _ => format!("{} {report}", time.split_once('T').map_or("", |(_, time)| time)),
        };
        let _ = writeln!(io::stdout(), "{}", printable(&line));
    }
}
