//! Decides whether a command is carried out. Nothing here can change anything, so neither can a refusal.

use super::call::{Call, Wish};
use super::control::State::{P0, P1, P2, P3, P4, P5};
use super::control::{Input, State};
use crate::api::CallReason::Replaced;
use crate::api::CallType::{self, Basic, Emergency};
use crate::api::{Action, Command, FloorState, Refusal, RefusalReason};
use crate::config::Config;
use crate::policy::Remedy;
use crate::station::Station;
use crate::voice::Voice;
use crate::wire::monp::CommencementMode::{Automatic, Manual};
use crate::wire::monp::{Octets, RejectReason};

/// The user has raised an alert in some group.
pub(crate) struct Alerted {
    pub(crate) location: Option<Octets>,
}

/// What a command is judged by, besides the state.
pub(super) struct Circumstances<'a> {
    pub(super) peer: &'a Octets,
    /// Calls with other peers.
    pub(super) calls: usize,
    pub(super) alert: Option<Alerted>,
    pub(super) station: &'a Station,
}

/// Returns the inputs for call control.
pub(super) fn admit(
    state: &State,
    voice: &Voice,
    command: &Command,
    given: &Circumstances<'_>,
) -> Result<Vec<Input>, Refusal> {
    let Circumstances { peer, station, .. } = given;
    let config = &station.config;
    let honour = config.profile.applies(Remedy::HonourRequest);
    let (call_type, mode) = match command.action {
        Action::StartManual(call_type) => (call_type, Manual),
        Action::Start(call_type) | Action::Upgrade(call_type) => (call_type, Automatic),
        _ => (Basic, Automatic),
    };
    let location = command.location.clone().or_else(|| given.alert.as_ref()?.location.clone());
    let asked = Wish { emergency: call_type == Emergency, mode, location };
    // §11.2.3.4.2
    let forced = given.alert.is_some() && config.permissions.emergency_call;
    let for_new_call = || Wish { emergency: asked.emergency || forced, ..asked.clone() };
    let may_raise = config.permissions.emergency_call && config.permissions.emergency_upgrade;
    let heard = |call: &Call, inputs| station.link.require(call.dialog.address).map(|_| inputs);
    let starts = matches!(command.action, Action::Start(_) | Action::StartManual(_));
    let presses = matches!(command.action, Action::RequestFloor(_));

    match (state, command.action) {
        _ if presses && voice.is_held() => {
            Err(Refusal::wrong_state(format!("PTT is held already in the call with {peer}.")))
        }
        (P0 | P1 { .. }, _) if starts || presses => Ok(vec![start(for_new_call(), given)?]),
        (P3 { .. }, _) if (starts || presses) && honour => Ok(vec![start(for_new_call(), given)?]),
        // An emergency does not wait for the answer to an ordinary call.
        (P2 { call, .. }, _)
            if starts
                && honour
                && asked.emergency
                && (!call.is_emergency() || mode != call.mode && mode == Automatic) =>
        {
            Ok(vec![Input::Abort(Replaced), start(asked, given)?])
        }
        (P5 { call, accept, .. }, _)
            if honour && (starts || presses) && (accept.is_none() || asked.emergency) =>
        {
            if asked.emergency && !call.is_emergency() {
                may_start(call_type, config)?;
                may_upgrade(config)?;
            }
            heard(call, vec![Input::Accept(Some(for_new_call()).filter(|_| may_raise))])
        }
        (P5 { call, accept: None, .. }, Action::Accept) => heard(call, vec![Input::Accept(None)]),
        (P5 { accept: None, .. }, Action::Reject) => Ok(vec![Input::Reject(RejectReason::Reject)]),
        (P5 { accept: None, .. }, Action::RejectAs(reason)) => Ok(vec![Input::Reject(reason)]),
        (P4 { call }, Action::Upgrade(Emergency)) if !call.is_emergency() => {
            may_upgrade(config)?;
            heard(call, vec![Input::Upgrade(asked)])
        }
        (P4 { call }, _)
            if starts
                && honour
                && asked.emergency
                && (!call.is_emergency() || may_upgrade(config).is_ok()) =>
        {
            may_start(call_type, config)?;
            may_upgrade(config)?;
            heard(call, vec![Input::Upgrade(asked)])
        }
        // §11.2.3.4.6.1
        (P4 { call }, Action::Downgrade) if call.is_emergency() => {
            let permission = (
                call.control.ours || config.permissions.cancel_any_emergency,
                "permissions.cancel_any_emergency",
            );
            Refusal::unless(permission, || {
                format!("This user may not end the emergency that {peer} raised")
            })?;
            heard(call, vec![Input::Downgrade])
        }
        // Hanging up needs no link.
        (P2 { .. } | P4 { .. } | P5 { .. }, Action::Release) => Ok(vec![Input::Release]),

        (P4 { call }, _)
            if presses
                && forced
                && may_raise
                && !call.control.ours
                && config.profile.applies(Remedy::AlertRaisesCall) =>
        {
            heard(call, vec![Input::Upgrade(for_new_call())])
        }
        (P4 { call }, _) if presses && call.control.ours && config.profile.applies(Remedy::CheckPeer) => {
            heard(call, vec![Input::Reaffirm])
        }
        (P2 { call, .. } | P4 { call } | P5 { call, accept: Some(_), .. }, _) if presses => {
            heard(call, Vec::new())
        }
        (P2 { .. } | P4 { .. } | P5 { accept: Some(_), .. }, Action::ReleaseFloor) => Ok(Vec::new()),
        (P4 { .. }, Action::AskPosition) if voice.state() == FloorState::Queued => Ok(Vec::new()),
        (_, action) => Err(wrong_state(state, action, peer)),
    }
}

/// §11.2.2.4.2.1
fn start(
    wish: Wish,
    &Circumstances { peer, calls, station, .. }: &Circumstances<'_>,
) -> Result<Input, Refusal> {
    let config = &station.config;
    Refusal::unless((config.permissions.private_call, "permissions.private_call"), || {
        "This user may not make private calls".to_owned()
    })?;
    may_start(if wish.emergency { Emergency } else { Basic }, config)?;
    let unreachable =
        |why: &str| Refusal::new(RefusalReason::UnknownPeer, format!("{peer} cannot be called: {why}."));
    let address = station.peers.address(peer, config).ok_or_else(|| {
        unreachable(
            "nothing has been heard from them yet. Give their address in a [[peer]] of the configuration",
        )
    })?;
    if *peer == config.user {
        return Err(unreachable("that is this radio's own user"));
    }
    if station.link.require(address)? == address {
        return Err(unreachable(&format!(
            "their address, {address}, is this radio's too. Give each radio its own network.address"
        )));
    }
    if let Some(trouble) = &station.link.unicast_trouble {
        return Err(Refusal::new(
            RefusalReason::LinkDown,
            format!("There can be no private call: {trouble}."),
        ));
    }
    if !has_room(calls, wish.emergency, config) {
        let limit = config.private.max_calls;
        let message = format!(
            "This radio has {calls} private calls, and private.max_calls is {limit}. Release one first."
        );
        return Err(Refusal::new(RefusalReason::TooManyCalls, message));
    }
    Ok(Input::Start { peer: peer.clone(), address, wish })
}

/// For one more, beside this many calls.
pub(super) fn has_room(calls: usize, emergency: bool, config: &Config) -> bool {
    let limit = usize::from(config.private.max_calls);
    calls < if emergency && config.profile.applies(Remedy::Insist) { 2 * limit } else { limit }
}

fn may_start(call_type: CallType, config: &Config) -> Result<(), Refusal> {
    let permission = (call_type == Basic || config.permissions.emergency_call, "permissions.emergency_call");
    Refusal::unless(permission, || "This user may not start an emergency call".to_owned())
}

fn may_upgrade(config: &Config) -> Result<(), Refusal> {
    crate::group::may_upgrade(Emergency, config)
}

fn wrong_state(state: &State, action: Action, peer: &Octets) -> Refusal {
    let situation = match state {
        P0 | P1 { .. } => format!("There is no call with {peer}"),
        P3 { .. } => format!("The call with {peer} is being released"),
        P5 { accept: None, .. } => format!("A call from {peer} is waiting for an answer"),
        P2 { .. } | P5 { .. } => format!("A call with {peer} is being set up"),
        P4 { call } => format!("This radio is in the {} call with {peer}", call.dialog.call_type),
    };
    let advice = match (state, action) {
        (P5 { accept: None, .. }, _) => "accept it first",
        (_, Action::AskPosition) => "this radio is not in the queue",
        (_, Action::Accept | Action::Reject | Action::RejectAs(_)) => "nothing is waiting for an answer",
        (P4 { call }, Action::Start(Emergency) | Action::StartManual(Emergency)) if !call.is_emergency() => {
            "upgrade it instead"
        }
        (P3 { .. }, Action::Start(_) | Action::StartManual(_) | Action::RequestFloor(_)) => {
            "try again in a moment"
        }
        (_, Action::Start(_) | Action::StartManual(_)) => "there is no need to start one",
        (P2 { .. } | P5 { .. }, _) => "wait until it is established",
        (P4 { .. }, Action::Upgrade(_)) => "an upgrade must be to a higher type",
        (_, Action::Upgrade(_)) => "start an emergency call instead",
        (_, Action::Downgrade) => "there is nothing to downgrade",
        _ => "there is nothing to release",
    };
    Refusal::wrong_state(format!("{situation} ({}): {advice}.", state.name()))
}
