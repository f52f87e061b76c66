//! The `mcpttctl` program.

use std::io::{self, ErrorKind, Write};
use std::process::ExitCode;

use mcptt_protocol::api::{Action, Request, printable};

use crate::options::{AlertVerb, BroadcastVerb, Group, Location, Options, Raised, Verb};
use crate::session::Session;
use crate::{
    Client, Error, alert, call, decode, doctor, key, listen, metrics, press, radio, relay, talk, top, wait,
    warnings,
};

/// Runs the program with the process's arguments.
pub fn main() -> ExitCode {
    let options = Options::read(&Vec::from_iter(std::env::args_os())).unwrap_or_else(|error| {
        let has = |word| std::env::args_os().any(|argument| argument == word);
        if error.use_stderr() && has("alert") && !has("cancel") && !has("wait") {
            note(alert::NOT_RAISED);
        }
        error.exit()
    });
    let (status, message) = match run(options) {
        Ok(()) => return ExitCode::SUCCESS,
        // As in `mcpttctl events | head`: the reader has what it wanted.
        Err(Failure::Output(error)) if error.kind() == ErrorKind::BrokenPipe => return ExitCode::SUCCESS,
        Err(Failure::Output(error)) => (1, format!("cannot write the output: {error}")),
        Err(Failure::Failed(message)) => (1, message),
        Err(Failure::Usage(message)) => (2, message),
    };
    note(&message);
    ExitCode::from(status)
}

pub(crate) enum Failure {
    Failed(String),
    Usage(String),
    Output(io::Error),
}

impl Failure {
    /// With one more sentence.
    pub(crate) fn and(self, sentence: &str) -> Self {
        match self {
            Self::Failed(message) => Self::Failed(format!("{message} {sentence}")),
            Self::Usage(message) => Self::Usage(format!("{message} {sentence}")),
            output => output,
        }
    }
}

impl From<Error> for Failure {
    fn from(error: Error) -> Self {
        Self::Failed(error.to_string())
    }
}

pub(crate) fn note(message: &str) {
    let _ = writeln!(io::stderr(), "mcpttctl: {}", printable(message));
}

fn run(Options { socket, json, verb }: Options) -> Result<(), Failure> {
    let session = |request| Session::open(Client::connect(&socket)?, request, json);
    let act = |target, action| session(Request::Status)?.act(&target, action);
    match verb {
        Verb::Status => session(Request::Status)?.print_status(),
        Verb::Events { status } => session(Request::Subscribe)?.follow_events(status),
        Verb::Call { target, urgency, manual, location } => {
            let action = if manual { Action::StartManual } else { Action::Start };
            call::start(session(Request::Subscribe)?, &target, action(urgency.into()), &location)
        }
        Verb::Accept(target) if target.peer.is_some() => {
            call::start(session(Request::Subscribe)?, &target, Action::Accept, &Location::default())
        }
        Verb::Accept(target) => act(target, Action::Accept),
        Verb::Reject { target, reason } => {
            act(target, reason.map_or(Action::Reject, |reason| Action::RejectAs(reason.into())))
        }
        Verb::Upgrade { target, raised, location } if target.peer.is_none() && location.text().is_none() => {
            act(target, Action::Upgrade(raised.into()))
        }
        Verb::Upgrade { target, raised: Raised::ImminentPeril, .. } if target.peer.is_some() => {
            Err(Failure::Usage("A private call has no imminent peril. Upgrade it to emergency.".to_owned()))
        }
        Verb::Upgrade { target, raised, location } => {
            call::start(session(Request::Subscribe)?, &target, Action::Upgrade(raised.into()), &location)
        }
        Verb::Downgrade(target) => act(target, Action::Downgrade),
        Verb::Release(target) => act(target, Action::Release),
        Verb::Broadcast { group, verb } => match verb.unwrap_or(BroadcastVerb::Start(Group::default())) {
            BroadcastVerb::Start(after) => act(after.or(group), Action::StartBroadcast),
            BroadcastVerb::Accept(after) => act(after.or(group), Action::AcceptBroadcast),
            BroadcastVerb::Reject(after) => act(after.or(group), Action::RejectBroadcast),
            BroadcastVerb::Release(after) => act(after.or(group), Action::ReleaseBroadcast),
        },
        Verb::Alert { group, location, confirm, verb } => {
            match verb.unwrap_or(AlertVerb::Raise(Group::default())) {
                AlertVerb::Raise(after) => {
                    alert::raise(session(Request::Subscribe), &after.or(group), &location, confirm)
                }
                AlertVerb::Cancel(_) if location.text().is_some() || confirm.is_some() => {
                    Err(Failure::Usage(
                        "--location and --confirm are for raising an alert. Leave them out.".to_owned(),
                    ))
                }
                AlertVerb::Cancel(after) => alert::cancel(session(Request::Status)?, &after.or(group)),
            }
        }
        Verb::Ptt { target, manner, time } => {
            press::hold(session(Request::Subscribe)?, &target, manner, time)
        }
        Verb::Talk { target, file, manner } => {
            talk::run(session(Request::Subscribe)?, &target, manner, &file)
        }
        Verb::Listen { target, file, bursts, timeout } => {
            listen::run(session(Request::Status)?, &target, &file, bursts, timeout)
        }
        Verb::Wait { target, condition, timeout } => wait::run(&socket, json, &target, condition, timeout),
        Verb::Warnings { follow } => {
            warnings::run(session(if follow { Request::Subscribe } else { Request::Status })?, follow)
        }
        Verb::RelayWarnings(options) => relay::run(&socket, json, options),
        Verb::Top(options) => top::run(&socket, json, options),
        Verb::Radio(options) => radio::run(&socket, json, options),
        Verb::Doctor(options) => doctor::run(&socket, json, options),
        Verb::Metrics(options) => metrics::run(&socket, json, options),
        Verb::Key(verb) => key::run(&verb, json),
        Verb::Decode(decoding) => decode::run(&decoding, json),
    }
}
