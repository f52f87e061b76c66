//! `mcpttctl wait`, so that scripts never sleep.

use std::io::ErrorKind;
use std::path::Path;
use std::time::{Duration, Instant};

use mcptt_protocol::api::{Outcome, Request, Snapshot, Target};

use crate::cli::{Failure, note};
use crate::client::PATIENCE;
use crate::condition::{Condition, states};
use crate::session::{Session, concerns};
use crate::{Client, Error, options};

/// Between attempts to reach a daemon that is still starting.
const RETRY: Duration = Duration::from_millis(20);

pub(crate) fn run(
    socket: &Path,
    json: bool,
    named: &options::Target,
    condition: Condition,
    timeout: Duration,
) -> Result<(), Failure> {
    if let Some(misfit) = condition.misfit(named.peer.is_some()) {
        return Err(Failure::Usage(misfit));
    }
    // A timeout too long for the clock is none.
    let deadline = Instant::now().checked_add(timeout);
    let mut client = connect(socket, deadline)?;
    // Even with no time to wait for the condition, the daemon needs a moment to answer.
    client.patience = timeout.clamp(Duration::from_secs(1), PATIENCE);
    let mut session = Session::open(client, Request::Subscribe, json)?;
    let names_one = named.group.is_some() || named.peer.is_some() || condition.needs_target();
    let target = names_one.then(|| session.target(named)).transpose()?;
    let holds = |session: &Session| -> Result<Option<Target>, Failure> {
        let Snapshot { groups, private_calls, .. } = &session.snapshot;
        let candidates: Vec<Outcome> = match &target {
            None => groups.iter().cloned().map(Outcome::Group).collect(),
            Some(any) if *any == Target::any_peer() && !private_calls.is_empty() => {
                private_calls.iter().cloned().map(Outcome::Peer).collect()
            }
            Some(target) => vec![session.outcome(target)?],
        };
        Ok(candidates.iter().find(|outcome| condition.holds_in(outcome)).map(Outcome::target))
    };

    if let Some(found) = holds(&session)? {
        return session.print_target(&found, condition.subject());
    }
    match condition.link() {
        Some(up) if session.snapshot.link.up == up => return session.print_link(),
        Some(true) => note(&format!("waiting: {}", session.describer().link())),
        None if !condition.is_state() => note(&format!("waiting for {}", condition.name)),
        _ => {}
    }

    while let Some(event) = session.client.next_json_event(deadline)? {
        let is_radios = condition.link().is_some() || condition.is_warning();
        let is_there = is_radios || target.as_ref().is_none_or(|target| concerns(&event, target));
        if is_there && condition.is_met_by(&event, &session.snapshot.user) {
            let named = |key: &str| event[key].as_str().map(str::to_owned);
            return match named("group").map(Target::Group).or(named("peer").map(Target::Peer)) {
                None if condition.link().is_some() => session.refresh().and_then(|()| session.print_link()),
                Some(found) if condition.is_state() => {
                    session.refresh().and_then(|()| session.print_target(&found, condition.subject()))
                }
                _ => session.print_event(&event),
            };
        }
        if has_passed(deadline) {
            break;
        }
    }

    session.refresh()?;
    let situation = match (
        target.filter(|target| condition.is_state() && *target != Target::any_peer()),
        &session.snapshot.link.reason,
    ) {
        (Some(target), _) => {
            let outcome = session.outcome(&target)?;
            format!("; {} is in {}", session.describer().title(&outcome), states(&outcome).join(" "))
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
