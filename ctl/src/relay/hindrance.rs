//! What a warning gives way to.

use mcptt_protocol::api::{
    AlertState, BroadcastCall, BroadcastState, CallSnapshot, CallState, CallType, FloorState, GroupSnapshot,
    Snapshot,
};

pub(super) const BROADCAST: &str = "another broadcast is in progress";

/// Seconds after an alert in which its user is likely to speak.
const FRESH_ALERT: u64 = 10;

/// What stops a warning, even in mid-word. `has_talker` is about the group's call.
pub(super) fn urgent(radio: &Snapshot, group: &GroupSnapshot, has_talker: bool) -> Option<&'static str> {
    let is_emergency =
        |call: &Option<CallSnapshot>| call.as_ref().is_some_and(|it| it.call_type == CallType::Emergency);
    // From outside the call, nobody is seen to talk.
    let may_have_talker = has_talker || (group.call.is_some() && group.state != CallState::S3);
    // The call counts even if this radio has not answered it, or has left it: the others are in it.
    Some(match group.call.as_ref().map(|call| call.call_type) {
        Some(CallType::Emergency) => "the group has an emergency call",
        Some(CallType::ImminentPeril) => "the group has an imminent peril call",
        // Its type is not known until it is up.
        None if group.state == CallState::S2 => "this radio is starting a call",
        // Whoever is in that call may be in this group too.
        _ if radio.groups.iter().any(|other| is_emergency(&other.call)) => {
            "another group has an emergency call"
        }
        _ if radio.private_calls.iter().any(|private| is_emergency(&private.call)) => {
            "this radio has an emergency private call"
        }
        // Its user must have the button, and the listeners would mute other alerts for the warning.
        _ if group.alert.state == AlertState::E2 => "this radio has an emergency alert",
        _ if group.alert.users.iter().any(|user| user.age < FRESH_ALERT) => {
            "an emergency alert has just been raised"
        }
        // The listeners would play that user, and mute the warning.
        _ if may_have_talker && !group.alert.users.is_empty() => "a user with an alert may be talking",
        _ => return None,
    })
}

/// What keeps a warning from beginning, besides the daemon's refusals. With `is_polite`, any talker does.
pub(super) fn any(radio: &Snapshot, group: &GroupSnapshot, is_polite: bool) -> Option<&'static str> {
    let has_talker = group.floor.state == FloorState::HasNoPermission;
    // The daemon refuses a listener, and knows when a broadcast has fallen silent.
    let is_heard = |call: &BroadcastCall| call.state == BroadcastState::B2 && call.originator != radio.user;
    urgent(radio, group, has_talker)
        .or((!group.broadcast.calls.iter().all(is_heard)).then_some(BROADCAST))
        .or((is_polite && has_talker).then_some("somebody is talking"))
}
