//! What a warning gives way to.

use mcptt_protocol::api::{
    AlertState, BroadcastState, CallSnapshot, CallType, FloorState, GroupSnapshot, Snapshot,
};

/// Seconds after an alert in which its user is likely to speak.
const FRESH_ALERT: u64 = 10;

/// What stops a warning, even in mid-word. `talker` has the floor of the group's call, and may be unnamed.
pub(super) fn urgent(
    radio: &Snapshot,
    group: &GroupSnapshot,
    talker: Option<Option<&str>>,
) -> Option<&'static str> {
    let call_type = |call: &Option<CallSnapshot>| call.as_ref().map(|call| call.call_type);
    let (alert, group_call) = (&group.alert, call_type(&group.call));
    let mut alert_ages = alert.users.iter().map(|user| user.age).chain(alert.age);
    // The call counts even if this radio has not answered it, or has left it: the others are in it.
    if group_call == Some(CallType::Emergency) {
        Some("the group has an emergency call")
    } else if radio.private_calls.iter().any(|private| call_type(&private.call) == Some(CallType::Emergency))
    {
        Some("this radio has an emergency private call")
    } else if alert_ages.any(|age| age < FRESH_ALERT) {
        Some("an emergency alert has just been raised")
    // The listeners would play either of these, and mute the warning.
    } else if talker.is_some() && group_call == Some(CallType::ImminentPeril) {
        Some("somebody is talking in an imminent peril call")
    } else if alert.users.iter().any(|user| talker == Some(Some(&user.id))) {
        Some("a user with an alert is talking")
    } else {
        None
    }
}

/// What keeps a warning from beginning, besides the daemon's refusals. With `is_polite`, any talker does.
pub(super) fn any(radio: &Snapshot, group: &GroupSnapshot, is_polite: bool) -> Option<&'static str> {
    let floor = &group.floor;
    let talker = (floor.state == FloorState::HasNoPermission).then_some(floor.talker.as_deref());
    // The daemon refuses a listener, unless the broadcast has fallen silent or the listener has an alert.
    let is_left_to_daemon = |originator: &str, state| {
        state == BroadcastState::B2 && originator != radio.user && group.alert.state == AlertState::E1
    };
    let has_broadcast =
        group.broadcast.calls.iter().any(|call| !is_left_to_daemon(&call.originator, call.state));
    urgent(radio, group, talker)
        .or(has_broadcast.then_some("another broadcast is in progress"))
        .or((is_polite && talker.is_some()).then_some("somebody is talking"))
}
