//! `mcpttctl wait`, so that scripts never sleep.

use std::io::ErrorKind;
use std::path::Path;
use std::time::{Duration, Instant};

use mcptt_protocol::api::Request;
use serde_json::Value;

use crate::cli::{Failure, Session, note};
use crate::client::PATIENCE;
use crate::describe::Describer;
use crate::options::Target;
use crate::{Client, Error};

/// Between attempts to reach a daemon that is still starting.
const RETRY: Duration = Duration::from_millis(20);

const WORDS: [(&str, &[&str]); 6] = [
    ("idle", &["S1"]),
    ("in-call", &["S3"]),
    ("ringing", &["S4", "S5"]),
    ("basic", &["T2"]),
    ("emergency", &["T1"]),
    ("imminent-peril", &["T3"]),
];
static STATES: [&str; 18] = [
    "S1",
    "S2",
    "S3",
    "S4",
    "S5",
    "S6",
    "S7",
    "T0",
    "T1",
    "T2",
    "T3",
    "start-stop",
    "silence",
    "has-no-permission",
    "pending-request",
    "has-permission",
    "pending-granted",
    "queued",
];
const LINK: [(&str, bool); 2] = [("link.up", true), ("link.down", false)];
const EVENTS: [&str; 19] = [
    "call.incoming",
    "call.established",
    "call.merged",
    "call.accepted",
    "call.ended",
    "call.upgraded",
    "call.downgraded",
    "call.reinstated",
    "call.ignored",
    "floor.granted",
    "floor.taken",
    "floor.denied",
    "floor.queued",
    "floor.offered",
    "floor.warning",
    "floor.lost",
    "floor.released",
    "floor.idle",
    "clock.mismatch",
];

#[derive(Clone, Copy)]
pub(crate) struct Condition {
    name: &'static str,
    test: Test,
}

#[derive(Clone, Copy)]
enum Test {
    /// One of a group's machines is in one of these states.
    State(&'static [&'static str]),
    /// The link is up, or is not.
    Link(bool),
    /// An event of the kind that the condition's name gives.
    Event,
}

fn conditions() -> impl Iterator<Item = Condition> {
    let words = WORDS.into_iter().chain(STATES.iter().map(|state| (*state, std::slice::from_ref(state))));
    words
        .map(|(name, states)| (name, Test::State(states)))
        .chain(LINK.map(|(name, up)| (name, Test::Link(up))))
        .chain(EVENTS.map(|name| (name, Test::Event)))
        .map(|(name, test)| Condition { name, test })
}

pub(crate) fn names() -> impl Iterator<Item = &'static str> {
    conditions().map(|condition| condition.name)
}

impl Condition {
    pub(crate) fn named(name: String) -> Result<Self, String> {
        conditions().find(|condition| condition.name.eq_ignore_ascii_case(&name)).ok_or(name)
    }

    /// States are taken from events too, so that one which lasts only a moment is not missed.
    fn is_met_by(self, event: &Value, group: Option<&str>) -> bool {
        let in_group = group.is_none_or(|name| event["group"] == name);
        match self.test {
            Test::State(states) => in_group && states.iter().any(|state| event["to"] == *state),
            Test::Link(_) => event["kind"] == self.name,
            Test::Event => in_group && event["kind"] == self.name,
        }
    }
}

pub(crate) fn run(
    socket: &Path,
    json: bool,
    target: &Target,
    condition: Condition,
    timeout: Duration,
) -> Result<(), Failure> {
    // A timeout too long for the clock is none.
    let deadline = Instant::now().checked_add(timeout);
    let mut client = connect(socket, deadline)?;
    // Even with no time to wait for the condition, the daemon needs a moment to answer.
    client.patience = timeout.clamp(Duration::from_secs(1), PATIENCE);
    let mut session = Session::open(client, Request::Subscribe, json)?;
    let needs_group = target.group.is_some() || matches!(condition.test, Test::State(_));
    let group = needs_group.then(|| session.group(target).cloned()).transpose()?;
    let states = group.iter().flat_map(|group| {
        [group.state.to_string(), group.type_state.to_string(), group.floor.state.to_string()]
    });

    match condition.test {
        Test::State(wanted) if states.into_iter().any(|state| wanted.contains(&state.as_str())) => {
            return session.print_group(target);
        }
        Test::Link(up) if session.snapshot.link.up == up => return session.print_link(),
        Test::Link(true) => note(&format!("waiting: {}", Describer::link(&session.snapshot.link))),
        Test::Event => note(&format!("waiting for {}", condition.name)),
        _ => {}
    }

    let name = group.as_ref().map(|group| group.name.as_str());
    while let Some(event) = session.client.next_json_event(deadline)? {
        if condition.is_met_by(&event, name) {
            return match condition.test {
                Test::State(_) => session.refresh().and_then(|()| session.print_group(target)),
                Test::Link(_) => session.refresh().and_then(|()| session.print_link()),
                Test::Event => session.print_event(&event),
            };
        }
        if has_passed(deadline) {
            break;
        }
    }

    session.refresh()?;
    let situation = match (condition.test, &session.snapshot.link.reason) {
        (Test::State(_), _) => {
            let group = session.group(target)?;
            format!("; {} is in {} {} {}", group.name, group.state, group.type_state, group.floor.state)
        }
        (_, Some(reason)) => format!("; {reason}"),
        (_, None) => String::new(),
    };
    let timeout = humantime::format_duration(timeout);
    Err(Failure::Failed(format!("timed out after {timeout} waiting for {}{situation}", condition.name)))
}

fn connect(socket: &Path, deadline: Option<Instant>) -> Result<Client, Error> {
    loop {
        match Client::connect(socket) {
            Err(Error::Connect(_, error))
                if matches!(error.kind(), ErrorKind::NotFound | ErrorKind::ConnectionRefused)
                    && !has_passed(deadline) =>
            {
                std::thread::sleep(RETRY);
            }
            other => return other,
        }
    }
}

fn has_passed(deadline: Option<Instant>) -> bool {
    deadline.is_some_and(|deadline| Instant::now() >= deadline)
}

#[cfg(test)]
mod tests {
    use mcptt_protocol::api::EventKind;
    use serde_json::json;

    #[test]
    fn every_event_that_can_be_waited_for_is_one_of_the_apis() {
        for kind in super::EVENTS {
            let event = json!({"kind": kind, "type": "basic", "user": "u", "offset": 0});
            assert_ne!(serde_json::from_value::<EventKind>(event).unwrap(), EventKind::Unknown, "{kind}");
        }
    }
}
