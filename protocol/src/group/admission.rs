//! Decides whether a command is carried out. Nothing here can change anything, so neither can a refusal.

use super::basic::State::{S1, S2, S3, S4S5, S6, S7};
use super::basic::{Input, State};
use super::call_type::TypeControl;
use crate::api::CallType::{self, Basic, Emergency, ImminentPeril};
use crate::api::{Action, FloorState, Refusal, RefusalReason};
use crate::config::{Config, Group};
use crate::policy::Remedy;
use crate::station::Station;
use crate::voice::Voice;

/// A floor command. Returns the input for call control, if a call has to be started or answered for it.
pub(super) fn admit_floor(
    state: &State,
    voice: &Voice,
    action: Action,
    alerted: bool,
    group: &Group,
    station: &Station,
) -> Result<Option<Input>, Refusal> {
    let config = &station.config;
    let raises = alerted
        && group.allow_emergency
        && config.permissions.emergency_upgrade
        && config.profile.applies(Remedy::AlertRaisesCall);
    match (state, action) {
        (S3 { .. }, Action::RequestFloor(_)) if voice.route().is_none() => {
            let message =
                format!("No speech that this radio can use is offered in the call on {}.", group.name);
            Err(Refusal::new(RefusalReason::NoMedia, message))
        }
        (S3 { call, .. }, Action::RequestFloor(_))
            if raises && !(call.call_type() == Emergency && call.control.raised_here()) =>
        {
            station.link.require(group.address).map(|_| Some(Input::Upgrade(Emergency)))
        }
        (S2 { .. }, Action::RequestFloor(_)) if raises => {
            station.link.require(group.address).map(|_| Some(Input::Start(Emergency)))
        }
        (S2 { .. } | S3 { .. }, Action::RequestFloor(_)) => station.link.require(group.address).map(|_| None),
        (_, Action::RequestFloor(_)) => admit(state, Action::Start(Basic), alerted, group, station).map(Some),
        // A button may come up after its press was denied, and that is no mistake.
        (S2 { .. } | S3 { .. }, Action::ReleaseFloor) => Ok(None),
        (S3 { .. }, Action::AskPosition) if voice.state() == FloorState::Queued => Ok(None),
        _ => Err(wrong_state(state, action, &group.name)),
    }
}

/// `alerted` is the standard's "emergency state": the user has raised an alert in this group.
pub(super) fn admit(
    state: &State,
    action: Action,
    alerted: bool,
    group: &Group,
    station: &Station,
) -> Result<Input, Refusal> {
    let config = &station.config;
    // The standard ignores a request for a call while there is one, and with it the emergency button.
    let honour = config.profile.applies(Remedy::HonourRequest);
    let forced = alerted && group.allow_emergency;
    let input = match (state, action) {
        // §10.2.3.4.2: whatever the user asks for, and whatever their own profile says.
        (S1 { .. } | S6 { .. } | S7, Action::Start(_)) if forced => Input::Start(Emergency),
        (S4S5 { .. }, Action::Start(_)) if forced && honour => Input::Accept(Emergency),
        (S1 { .. } | S6 { .. } | S7, Action::Start(call_type)) => {
            may_start(call_type, group, config)?;
            Input::Start(call_type)
        }
        (S2 { wanted }, Action::Start(call_type)) if honour && call_type > wanted.call_type => {
            may_start(call_type, group, config)?;
            Input::Start(call_type)
        }
        (S3 { call, .. }, Action::Start(call_type))
            if call.needs_raise(call_type, config)
                && (call_type > call.call_type() || may_upgrade(call_type, config).is_ok()) =>
        {
            may_start(call_type, group, config)?;
            may_upgrade(call_type, config)?;
            Input::Upgrade(call_type)
        }
        (S4S5 { call, .. }, Action::Start(call_type)) if honour => {
            may_start(call_type, group, config)?;
            if call_type > call.call_type() {
                may_upgrade(call_type, config)?;
            }
            Input::Accept(call_type)
        }
        (S3 { call, .. }, Action::Upgrade(call_type)) if call_type > call.call_type() => {
            may_upgrade(call_type, config)?;
            Input::Upgrade(call_type)
        }
        (S3 { call, .. }, Action::Downgrade) if call.call_type() > Basic => {
            may_downgrade(&call.control, config)?;
            Input::Downgrade
        }
        // These need no link: nobody has to hear of them.
        (S4S5 { .. }, Action::Accept) => return Ok(Input::Accept(Basic)),
        (S1 { call_to_resume: Some(call) }, Action::Release | Action::Downgrade)
            if call.raised_at.is_some() =>
        {
            return Ok(Input::Release);
        }
        (S4S5 { .. }, Action::Reject) => return Ok(Input::Reject),
        (S2 { .. } | S3 { .. } | S4S5 { .. }, Action::Release) => return Ok(Input::Release),
        _ => return Err(wrong_state(state, action, &group.name)),
    };
    station.link.require(group.address).map(|_| input)
}

/// §10.2.3.4.2
fn may_start(call_type: CallType, group: &Group, config: &Config) -> Result<(), Refusal> {
    let (user, (group_allows, group_key)) = match call_type {
        Basic => return Ok(()),
        Emergency => (
            (config.permissions.emergency_call, "permissions.emergency_call"),
            (group.allow_emergency, "allow_emergency"),
        ),
        ImminentPeril => (
            (config.permissions.imminent_peril_call, "permissions.imminent_peril_call"),
            (group.allow_imminent_peril, "allow_imminent_peril"),
        ),
    };
    Refusal::unless(user, || format!("This user may not start an {call_type} call"))?;
    Refusal::unless((group_allows, group_key), || {
        format!("The group {} allows no {call_type} calls", group.name)
    })
}

/// §10.2.3.4.7.1. The clause asks the user's profile only, and not the group's.
pub(crate) fn may_upgrade(call_type: CallType, config: &Config) -> Result<(), Refusal> {
    let permission = match call_type {
        Emergency => (config.permissions.emergency_upgrade, "permissions.emergency_upgrade"),
        _ => (config.permissions.imminent_peril_upgrade, "permissions.imminent_peril_upgrade"),
    };
    Refusal::unless(permission, || format!("This user may not raise a call to {call_type}"))
}

/// §10.2.3.4.8.1, §10.2.3.4.8.4
fn may_downgrade(control: &TypeControl, config: &Config) -> Result<(), Refusal> {
    let raise = control.stored();
    let (any, key) = match raise.call_type {
        Emergency => (config.permissions.cancel_any_emergency, "permissions.cancel_any_emergency"),
        _ => (config.permissions.cancel_any_imminent_peril, "permissions.cancel_any_imminent_peril"),
    };
    Refusal::unless((any || control.raised_here() || raise.user == config.user, key), || {
        format!("This user may not end the {} that {} raised", raise.call_type, raise.user)
    })
}

fn wrong_state(state: &State, action: Action, group: &str) -> Refusal {
    let situation = match state {
        S1 { .. } | S7 => format!("There is no call on {group}"),
        S2 { .. } => format!("A call on {group} is being set up"),
        S3 { call, .. } => format!("This radio is in the {} call on {group}", call.call_type()),
        S4S5 { .. } => format!("A call on {group} is waiting for an answer"),
        S6 { .. } => format!("This radio has left the call on {group}"),
    };
    let advice = match (state, action) {
        (S3 { call, .. }, Action::Start(wanted)) if wanted > call.call_type() => "upgrade it instead",
        (S2 { .. } | S3 { .. }, Action::Start(_)) => "there is no need to start one",
        (S3 { .. }, Action::Upgrade(_)) => "an upgrade must be to a higher type",
        (S3 { .. }, Action::Downgrade) => "there is nothing to downgrade",
        (_, Action::AskPosition) => "this radio is not in the queue",
        (S4S5 { .. }, _) => "accept it first",
        (S2 { .. }, Action::Upgrade(_) | Action::Downgrade) => "wait until it is established",
        (_, Action::Upgrade(_)) => "start a call of that type instead",
        (S6 { .. }, Action::Accept) => "start a call to rejoin it",
        (_, Action::Accept | Action::Reject) => "nothing is waiting for an answer",
        (_, Action::Downgrade) => "there is nothing to downgrade",
        _ => "there is nothing to release",
    };
    Refusal::wrong_state(format!("{situation} ({}): {advice}.", state.name()))
}
