//! `mcpttctl alert`.

use std::time::{Duration, Instant};

use mcptt_protocol::api::{Action, AlertState, Command, RefusalReason};

use crate::cli::{Failure, note};
use crate::session::{Session, located};
use crate::{Error, options};

/// With `confirm`, waits that long for the first acknowledgement.
pub(crate) fn raise(
    mut session: Session,
    named: &options::Target,
    location: Option<&str>,
    confirm: Option<Duration>,
) -> Result<(), Failure> {
    let (command, mistake) = located(Command::new(session.target(named)?, Action::RaiseAlert), location);
    match session.client.command(&command) {
        // It stands already, which is what was asked for.
        Err(Error::Refused(refusal)) if refusal.reason == RefusalReason::WrongState => {}
        outcome => drop(outcome?),
    }
    session.refresh()?;
    let (group, link) = (session.named_group(named)?, &session.snapshot.link);
    if let Some(problem) = &group.alert.unsaved {
        note(&format!("the alert would not survive a restart of the daemon: {problem}"));
    }
    let is_heard = link.addresses.iter().any(|own| own.is_ipv4() == group.address.is_ipv4());
    let unheard = link.reason.clone().filter(|_| !is_heard);

    // A time too long for the clock is no limit.
    let deadline = confirm.and_then(|wait| Instant::now().checked_add(wait));
    let awaits = |session: &Session| {
        let alert = &session.named_group(named)?.alert;
        Ok::<_, Failure>(
            confirm.is_some() && alert.state == AlertState::E2 && alert.acknowledged_by.is_empty(),
        )
    };
    while awaits(&session)? && deadline.is_none_or(|deadline| Instant::now() < deadline) {
        session.client.next_event(deadline)?;
        session.refresh()?;
    }
    session.print_target(&command.target, command.action)?;

    let confirmed = !session.named_group(named)?.alert.acknowledged_by.is_empty();
    match (unheard, confirm, mistake) {
        (Some(reason), ..) if !confirmed => Err(Failure::Failed(format!(
            "Nobody can hear the alert yet: {reason}. It is sent once that is mended."
        ))),
        (_, Some(wait), _) if !confirmed => Err(Failure::Failed(format!(
            "No radio acknowledged the alert within {}.",
            humantime::format_duration(wait)
        ))),
        (.., Some(mistake)) => Err(Failure::Usage(format!("{mistake} The alert stands without it."))),
        _ => Ok(()),
    }
}
