//! The fields of the MONP messages.

use mcptt_protocol::Traffic;
use mcptt_protocol::wire::monp::{CommencementMode, Message, Octets, PrivateCall, RejectReason};
use mcptt_protocol::wire::sdp::Sdp;
use serde_json::{Value, json};

use super::{Reading, text};

pub(super) fn read(message: &Message) -> Reading {
    let own = match message {
        Message::GroupCallProbe { group } => vec![json!({"group": text(group)})],
        Message::GroupCallAnnouncement(m) => vec![json!({
            "call_id": m.call_id,
            "type": m.call_type,
            "refresh_interval": m.refresh_interval_ms,
            "start_time": m.start_time.as_secs(),
            "change_time": m.change_time.as_secs(),
            "group": text(&m.group),
            "originator": text(&m.originator),
            "changed_by": text(&m.changed_by),
            "confirm": m.confirm_mode,
            "probe_response": m.probe_response,
        })],
        Message::GroupCallAccept(m) => vec![
            json!({"call_id": m.call_id, "type": m.call_type, "group": text(&m.group), "sender": text(&m.sender)}),
        ],
        Message::GroupCallEmergencyEnd(m) | Message::GroupCallImminentPerilEnd(m) => vec![json!({
            "call_id": m.call_id,
            "change_time": m.change_time.as_secs(),
            "changed_by": text(&m.changed_by),
            "group": text(&m.group),
            "originator": text(&m.originator),
        })],
        Message::GroupCallBroadcast(m) => {
            vec![json!({"call_id": m.call_id, "originator": text(&m.originator), "group": text(&m.group)})]
        }
        Message::GroupCallBroadcastEnd(m) => {
            vec![json!({"call_id": m.call_id, "group": text(&m.group), "originator": text(&m.originator)})]
        }
        Message::PrivateCallSetupRequest(m) => vec![
            parties(&m.call),
            json!({
                "mode": if m.mode == CommencementMode::Manual { "manual" } else { "automatic" },
                "type": if m.emergency { "emergency" } else { "basic" },
                "location": m.location.as_ref().map(text),
            }),
        ],
        Message::PrivateCallReject(call, reason) => vec![parties(call), json!({"reason": word_for(*reason)})],
        Message::PrivateCallRinging(call)
        | Message::PrivateCallAccept(call, _)
        | Message::PrivateCallRelease(call)
        | Message::PrivateCallReleaseAck(call)
        | Message::PrivateCallAcceptAck(call)
        | Message::PrivateCallEmergencyCancel(call)
        | Message::PrivateCallEmergencyCancelAck(call) => vec![parties(call)],
        Message::GroupEmergencyAlert(m) => vec![json!({
            "group": text(&m.group),
            "originator": text(&m.originator),
            "organization": m.organization.as_ref().map(text),
            "location": m.location.as_ref().map(text),
        })],
        Message::GroupEmergencyAlertAck(m)
        | Message::GroupEmergencyAlertCancel(m)
        | Message::GroupEmergencyAlertCancelAck(m) => {
            vec![
                json!({"group": text(&m.group), "originator": text(&m.originator), "sender": text(&m.sender)}),
            ]
        }
        _ => Vec::new(),
    };
    let media = body_of(message).map(|body| {
        let sdp = sdp_of(message);
        json!({
            "address": sdp.as_ref().map(|sdp| sdp.address),
            "speech_port": sdp.as_ref().map(|sdp| sdp.speech_port),
            "floor_port": sdp.as_ref().map(|sdp| sdp.floor_port),
            "queueing": sdp.as_ref().map(|sdp| sdp.queueing),
            "sdp": text(body),
        })
    });
    Reading::new(Traffic::Signalling, message.name(), own.into_iter().chain(media))
}

pub(super) fn sdp_of(message: &Message) -> Option<Sdp> {
    Sdp::parse(body_of(message)?.as_bytes()).ok()
}

fn body_of(message: &Message) -> Option<&Octets> {
    match message {
        Message::GroupCallAnnouncement(m) => Some(&m.sdp),
        Message::GroupCallBroadcast(m) => Some(&m.sdp),
        Message::PrivateCallSetupRequest(m) => Some(&m.sdp),
        Message::PrivateCallAccept(_, sdp) => Some(sdp),
        _ => None,
    }
}

fn parties(call: &PrivateCall) -> Value {
    json!({"call_id": call.call_id, "caller": text(&call.caller), "callee": text(&call.callee)})
}

/// The reasons of PRIVATE CALL REJECT, in the words that events have for them.
pub const REJECT_REASONS: [(&str, RejectReason); 5] = [
    ("rejected", RejectReason::Reject),
    ("no-media", RejectReason::MediaFailure),
    ("busy", RejectReason::Busy),
    ("security-failure", RejectReason::SecurityContextFailure),
    ("failed", RejectReason::Failed),
];

fn word_for(reason: RejectReason) -> Option<&'static str> {
    REJECT_REASONS.iter().find(|(_, named)| *named == reason).map(|(word, _)| *word)
}
