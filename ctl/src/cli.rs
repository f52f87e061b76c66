//! The `mcpttctl` program.

use std::io::{self, ErrorKind, Write};
use std::process::ExitCode;
use std::time::{Duration, Instant};

use clap::Parser;
use mcptt_protocol::api::{
    Action, CallState, CallType, Command, GroupSnapshot, RefusalReason, Request, Snapshot, printable,
};
use serde_json::Value;

use crate::client::{PATIENCE, typed};
use crate::describe::Describer;
use crate::options::{Options, Raised, Target, Verb};
use crate::{Client, Error, listen, press, talk, wait};

/// Runs the program with the process's arguments.
pub fn main() -> ExitCode {
    let (status, message) = match run(Options::parse()) {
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
        Verb::Call { target, urgency } => session(Request::Subscribe)?.call(&target, urgency.into()),
        Verb::Accept(target) => act(target, Action::Accept),
        Verb::Reject(target) => act(target, Action::Reject),
        Verb::Upgrade { target, raised: Raised::Emergency } => {
            act(target, Action::Upgrade(CallType::Emergency))
        }
        Verb::Upgrade { target, raised: Raised::ImminentPeril } => {
            act(target, Action::Upgrade(CallType::ImminentPeril))
        }
        Verb::Downgrade(target) => act(target, Action::Downgrade),
        Verb::Release(target) => act(target, Action::Release),
        Verb::Ptt { target, urgency, time } => {
            press::hold(session(Request::Subscribe)?, &target, urgency.into(), time)
        }
        Verb::Talk { target, file, urgency } => {
            talk::run(session(Request::Subscribe)?, &target, urgency.into(), &file)
        }
        Verb::Listen { target, file, bursts, timeout } => {
            listen::run(session(Request::Status)?, &target, &file, bursts, timeout)
        }
        Verb::Wait { target, condition, timeout } => wait::run(&socket, json, &target, condition, timeout),
    }
}

/// A connection, with the latest snapshot in both its forms.
pub(crate) struct Session {
    pub(crate) client: Client,
    pub(crate) snapshot: Snapshot,
    snapshot_json: Value,
    pub(crate) json: bool,
}

impl Session {
    /// `request` is `Status` or `Subscribe`.
    pub(crate) fn open(mut client: Client, request: Request, json: bool) -> Result<Self, Failure> {
        let snapshot_json = client.call(&request)?;
        Ok(Self { client, snapshot: typed(&snapshot_json)?, snapshot_json, json })
    }

    pub(crate) fn refresh(&mut self) -> Result<(), Failure> {
        self.snapshot_json = self.client.call(&Request::Status)?;
        self.snapshot = typed(&self.snapshot_json)?;
        Ok(())
    }

    pub(crate) fn group(&self, target: &Target) -> Result<&GroupSnapshot, Failure> {
        let groups = &self.snapshot.groups;
        let names = || groups.iter().map(|group| group.name.as_str()).collect::<Vec<_>>().join(", ");
        match (&target.group, &groups[..]) {
            (Some(wanted), _) => self.snapshot.group(wanted).ok_or_else(|| {
                let hint = match wanted.as_str() {
                    "emergency" | "imminent-peril" => format!(" For a call of that type, write --{wanted}."),
                    _ => String::new(),
                };
                Failure::Failed(format!("There is no group {wanted:?}. This radio has: {}.{hint}", names()))
            }),
            (None, [only]) => Ok(only),
            (None, _) => Err(Failure::Usage(format!("Name the group. This radio has: {}.", names()))),
        }
    }

    fn act(&mut self, target: &Target, action: Action) -> Result<(), Failure> {
        let command = Command::for_group(&self.group(target)?.name, action);
        let result = self.client.call(&Request::Command(command))?;
        let group = typed(&result)?;
        self.print(&result, |describer| describer.group(&group))
    }

    fn call(&mut self, target: &Target, wanted: CallType) -> Result<(), Failure> {
        let command = Command::for_group(&self.group(target)?.name, Action::Start(wanted));
        // A radio that answers automatically may have joined a moment ago. That is what was asked for.
        let refusal = match self.client.command(&command) {
            Ok(_) => None,
            Err(Error::Refused(refusal)) if refusal.reason == RefusalReason::WrongState => {
                Some(refusal.message)
            }
            Err(error) => return Err(error.into()),
        };
        self.refresh()?;
        while let Some(&probing) = self.group(target)?.timers.get("TFG1")
            && self.group(target)?.state == CallState::S2
        {
            let deadline = Instant::now() + Duration::from_millis(probing) + PATIENCE;
            self.client.next_event(Some(deadline))?.ok_or(Error::Unanswered)?;
            self.refresh()?;
        }

        let (group, link) = (self.group(target)?, &self.snapshot.link);
        let problem = match group.call.as_ref().filter(|_| group.state == CallState::S3) {
            Some(_) if !link.addresses.iter().any(|own| own.is_ipv4() == group.address.is_ipv4()) => {
                format!("Nobody can hear the call: {}.", link.reason.as_deref().unwrap_or("the link is down"))
            }
            Some(call) if call.call_type >= wanted => return self.print_group(target),
            Some(call) => refusal.unwrap_or_else(|| {
                format!(
                    "Joined a call in progress, but it is {} and not {wanted}. Upgrade it.",
                    call.call_type
                )
            }),
            None => refusal.unwrap_or_else(|| format!("The call ended before it was up ({}).", group.state)),
        };
        Err(Failure::Failed(problem))
    }

    fn follow_events(&mut self, status_first: bool) -> Result<(), Failure> {
        if status_first {
            self.print_status()?;
        }
        note(&format!("following the events of {}", self.snapshot.user));
        while let Some(event) = self.client.next_json_event(None)? {
            self.print_event(&event)?;
        }
        Ok(())
    }

    fn print_status(&self) -> Result<(), Failure> {
        self.print(&self.snapshot_json, |describer| describer.status(&self.snapshot))
    }

    pub(crate) fn print_link(&self) -> Result<(), Failure> {
        self.print(&self.snapshot_json["link"], |_| Describer::link(&self.snapshot.link))
    }

    pub(crate) fn print_group(&self, target: &Target) -> Result<(), Failure> {
        let group = self.group(target)?;
        let mut groups = self.snapshot_json["groups"].as_array().into_iter().flatten();
        let json = groups.find(|json| json["name"] == group.name).unwrap_or(&Value::Null);
        self.print(json, |describer| describer.group(group))
    }

    pub(crate) fn print_event(&self, json: &Value) -> Result<(), Failure> {
        let event = typed(json)?;
        self.print(json, |describer| describer.event(&event, json))
    }

    fn print(&self, json: &Value, human: impl FnOnce(Describer<'_>) -> String) -> Result<(), Failure> {
        let text = if self.json {
            printable(&json.to_string()).into_owned()
        } else {
            human(Describer::new(&self.snapshot.user))
        };
        writeln!(io::stdout(), "{text}").map_err(Failure::Output)
    }
}
