//! `mcpttctl alert`. Whatever goes wrong, it says whether the alert stands.

use std::time::{Duration, Instant};

use mcptt_protocol::api::{Action, AlertState, Command, RefusalReason, Target};

use crate::cli::{Failure, note};
use crate::interrupt::Interrupt;
use crate::options::Location;
use crate::session::{Session, concerns};
use crate::{Error, options};

pub(crate) const NOT_RAISED: &str = "NO alert was raised.";

/// Seconds. A robust radio that has acknowledged within this long does not do so again, unless the location changes.
const STILL_FRESH: u64 = 4;

/// With `confirm`, waits that long for an acknowledgement.
pub(crate) fn raise(
    session: Result<Session, Failure>,
    named: &options::Target,
    location: &Location,
    confirm: Option<Duration>,
) -> Result<(), Failure> {
    let (mut session, target, moved) =
        send(session, named, location).map_err(|failure| failure.and(NOT_RAISED))?;
    let unheard = look(&mut session, named, "the alert would not survive a restart of the daemon")?;
    let is_fresh = |silence| !moved && silence < STILL_FRESH;
    let mut confirmed =
        session.named_group(named)?.alert.acknowledged_by.iter().any(|ack| is_fresh(ack.silence));

    let (interrupt, started) = (Interrupt::catch()?, Instant::now());
    while !confirmed && !interrupt.came() && confirm.is_some_and(|wait| started.elapsed() < wait) {
        let event = session.client.next_json_event(Some(Interrupt::deadline(None)))?;
        confirmed =
            event.is_some_and(|event| concerns(&event, &target) && event["kind"] == "alert.acknowledged");
    }
    session.refresh()?;
    session.print_target(&target, Action::RaiseAlert)?;

    let stands = session.named_group(named)?.alert.state == AlertState::E2;
    let problem = match (unheard, confirm) {
        _ if !stands => "Another client has cancelled the alert.".to_owned(),
        (Some(reason), _) if !confirmed => {
            format!("Nobody can hear the alert yet: {reason}. It stands, and is sent once that is mended.")
        }
        (_, Some(_)) if !confirmed => {
            "No radio has acknowledged the alert just now. It stands, and is repeated.".to_owned()
        }
        _ => return Ok(()),
    };
    Err(Failure::Failed(problem))
}

pub(crate) fn cancel(mut session: Session, named: &options::Target) -> Result<(), Failure> {
    session.act(named, Action::CancelAlert)?;
    match look(&mut session, named, "a restart of the daemon would raise the alert again")? {
        Some(reason) => {
            Err(Failure::Failed(format!("The alert is cancelled, but nobody has heard that: {reason}.")))
        }
        None => Ok(()),
    }
}

/// Also returns the group, and whether an alert that stood already has got another location.
fn send(
    session: Result<Session, Failure>,
    named: &options::Target,
    location: &Location,
) -> Result<(Session, Target, bool), Failure> {
    let mut session = session?;
    let hint = r#"A location is written --location "floor 3", and the commands are raise and cancel."#;
    let group = session
        .named_group(named)
        .map_err(|failure| if named.group.is_some() { failure.and(hint) } else { failure })?;
    let command = location.add_to(Command::for_group(&group.name, Action::RaiseAlert));
    let moved = group.alert.state == AlertState::E2
        && command.location.is_some()
        && location.text() != group.alert.location;
    match session.client.command(&command) {
        // It stands already, which is what was asked for.
        Err(Error::Refused(refusal)) if refusal.reason == RefusalReason::WrongState => {}
        outcome => drop(outcome?),
    }
    Ok((session, command.target, moved))
}

/// Warns with these words if the state file is behind. Returns why nobody can hear the radio, if that is so.
fn look(session: &mut Session, named: &options::Target, if_unsaved: &str) -> Result<Option<String>, Failure> {
    session.refresh()?;
    let group = session.named_group(named)?;
    if let Some(problem) = &group.alert.unsaved {
        note(&format!("{if_unsaved}: {problem}"));
    }
    Ok(session.unreachable(group))
}
