//! `mcpttctl call`, and the other commands that return only once the far end has answered.

use std::time::{Duration, Instant};

use mcptt_protocol::api::{
    Action, CallState, CallType, Command, Event, EventKind, FloorState, Outcome, PrivateState, RefusalReason,
    Target,
};

use crate::cli::{Failure, note};
use crate::client::{PATIENCE, typed};
use crate::interrupt::Interrupt;
use crate::options::Location;
use crate::session::{Session, concerns};
use crate::{Error, options};

/// `action` starts a call, or accepts or upgrades a private one.
pub(crate) fn start(
    mut session: Session,
    named: &options::Target,
    action: Action,
    location: &Location,
) -> Result<(), Failure> {
    let command = location.add_to(Command::new(session.target(named)?, action));
    let wanted = match action {
        Action::Start(call_type) | Action::StartManual(call_type) | Action::Upgrade(call_type) => call_type,
        _ => CallType::Basic,
    };
    // A radio that answers automatically may have joined a moment ago. That is what was asked for.
    let refusal = match session.client.command(&command) {
        Ok(_) => None,
        Err(Error::Refused(refusal))
            if refusal.reason == RefusalReason::WrongState && action.method() == "call.start" =>
        {
            Some(refusal.message)
        }
        Err(error) => return Err(error.into()),
    };
    session.refresh()?;
    let problem = match command.target {
        Target::Group(_) => await_group(&mut session, named, wanted)?,
        _ => await_peer(&mut session, &command.target, wanted)?,
    };
    if let Some(problem) = problem {
        return Err(Failure::Failed(refusal.unwrap_or(problem)));
    }
    session.print_target(&command.target, action)
}

/// Returns what is wrong, if the call is not as wanted.
fn await_group(
    session: &mut Session,
    named: &options::Target,
    wanted: CallType,
) -> Result<Option<String>, Failure> {
    while let Some(&probing) = session.named_group(named)?.timers.get("TFG1")
        && session.named_group(named)?.state == CallState::S2
    {
        let deadline = Instant::now() + Duration::from_millis(probing) + PATIENCE;
        session.client.next_event(Some(deadline))?.ok_or(Error::Unanswered)?;
        session.refresh()?;
    }
    let group = session.named_group(named)?;
    let call = group.call.as_ref().filter(|_| group.state == CallState::S3);
    if let Some(reason) = call.and(session.unreachable(group)) {
        return Err(Failure::Failed(format!("Nobody can hear the call: {reason}.")));
    }
    Ok(match call {
        Some(call) if call.call_type >= wanted => None,
        Some(call) => Some(format!(
            "Joined a call in progress, but it is {} and not {wanted}. Upgrade it.",
            call.call_type
        )),
        None => Some(format!("The call ended before it was up ({}).", group.state)),
    })
}

/// Likewise. Ctrl-C hangs up a call that has not been answered, unless it is an emergency.
fn await_peer(session: &mut Session, target: &Target, wanted: CallType) -> Result<Option<String>, Failure> {
    let interrupt = Interrupt::catch_every()?;
    let (mut setback, mut is_silent) = (None, false);
    loop {
        // Those that came before the snapshot say why it is as it is.
        while session.client.has_event() {
            setback = follow(session, target)?.or(setback);
        }
        let Outcome::Peer(private) = session.outcome(target)? else { return Ok(setback) };
        let call_type = private.call.map(|call| call.call_type);
        match private.state {
            PrivateState::P2 if interrupt.came() && call_type < Some(CallType::Emergency) => {
                session.client.command(&Command::new(target.clone(), Action::Release))?;
                return Err(Failure::Failed("interrupted; the call is cancelled".to_owned()));
            }
            PrivateState::P2 if !private.ringing && private.timers.contains_key("TFP9") && !is_silent => {
                note("there is no sign of the other radio; waiting in case it is ringing");
                is_silent = true;
            }
            PrivateState::P2 => {}
            PrivateState::P5 if !private.ringing => {}
            PrivateState::P4 if private.timers.contains_key("TFP1") => {}
            // A strict caller has the floor, and with nothing to say would keep the peer from talking.
            PrivateState::P4
                if private.floor.state == FloorState::HasPermission && private.floor.press.is_none() =>
            {
                session.client.command(&Command::new(target.clone(), Action::ReleaseFloor))?;
            }
            PrivateState::P4 if call_type >= Some(wanted) => return Ok(None),
            state => {
                return Ok(setback.or_else(|| {
                    Some(format!("There is no {wanted} call with {} ({state}).", private.peer))
                }));
            }
        }
        if interrupt.came() {
            return Err(Failure::Failed(
                "interrupted; the call goes on until `mcpttctl release --peer`".to_owned(),
            ));
        }
        setback = follow(session, target)?.or(setback);
        session.refresh()?;
    }
}

/// Waits a moment for one event. Returns it in words if it ends or lowers the call.
fn follow(session: &mut Session, target: &Target) -> Result<Option<String>, Failure> {
    let event = session.client.next_json_event(Some(Interrupt::deadline(None)))?;
    let Some(json) = event.filter(|event| concerns(event, target)) else { return Ok(None) };
    let event: Event = typed(&json)?;
    let words = session.describer().happening(&event).unwrap_or_default();
    if let EventKind::CallRinging(_) = event.kind {
        note(&words);
    }
    Ok(matches!(event.kind, EventKind::CallEnded(_) | EventKind::CallDowngraded(_)).then_some(words))
}
