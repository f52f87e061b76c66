//! One worked example or more of every message, octet for octet in both directions.

use mcptt_protocol::wire::DecodeError;
use mcptt_protocol::wire::monp::*;

use crate::{GROUP_SDP, answer, hex, octets, offer};

const START: u64 = 1_700_000_000;

fn group() -> Octets {
    octets("sip:g@x.org")
}

fn a() -> Octets {
    octets("sip:a@x.org")
}

fn b() -> Octets {
    octets("sip:b@x.org")
}

#[track_caller]
fn example(length: usize, wire: &str, message: Message) {
    let wire = hex(wire);
    assert_eq!(wire.len(), length);
    assert_eq!(message.encode(), wire);
    assert_eq!(Message::decode(&wire), Ok(message));
}

#[test]
fn group_call_messages() {
    example(14, "01 G", Message::GroupCallProbe { group: group() });

    let basic = Announcement {
        call_id: 0x1234,
        call_type: CallType::Basic,
        refresh_interval_ms: 10_000,
        start_time: Timestamp::from_secs(START),
        change_time: Timestamp::from_secs(START),
        group: group(),
        sdp: octets(GROUP_SDP),
        originator: a(),
        changed_by: a(),
        confirm_mode: false,
        probe_response: false,
    };
    let confirm = Announcement { confirm_mode: true, ..basic.clone() };
    let peril = Announcement { call_type: CallType::ImminentPeril, ..basic.clone() };
    let emergency = Announcement {
        call_type: CallType::Emergency,
        change_time: Timestamp::from_secs(START + 60),
        changed_by: b(),
        probe_response: true,
        ..basic.clone()
    };
    let announcement = Message::GroupCallAnnouncement;
    example(243, "02 1234 01 2710 006553f100 006553f100 G SG A A", announcement(basic));
    example(244, "02 1234 01 2710 006553f100 006553f100 G SG A A 80", announcement(confirm));
    example(243, "02 1234 04 2710 006553f100 006553f100 G SG A A", announcement(peril));
    example(244, "02 1234 03 2710 006553f100 006553f13c G SG A B 81", announcement(emergency));

    let accept = Accept { call_id: 0x1234, call_type: CallType::Basic, group: group(), sender: b() };
    example(30, "03 1234 01 G B", Message::GroupCallAccept(accept));

    let change_time = Timestamp::from_secs(START + 120);
    let end = TypeEnd { call_id: 0x1234, change_time, changed_by: b(), group: group(), originator: a() };
    example(47, "04 1234 006553f178 B G A", Message::GroupCallEmergencyEnd(end.clone()));
    example(47, "05 1234 006553f178 B G A", Message::GroupCallImminentPerilEnd(end));
}

#[test]
fn broadcast_messages() {
    let broadcast = Broadcast { call_id: 0x2345, originator: a(), group: group(), sdp: octets(GROUP_SDP) };
    example(218, "06 2345 02 A G SG", Message::GroupCallBroadcast(broadcast));
    let end = BroadcastEnd { call_id: 0x2345, group: group(), originator: a() };
    example(29, "07 2345 G A", Message::GroupCallBroadcastEnd(end));
}

#[test]
fn private_call_messages() {
    let call = || PrivateCall { call_id: 0x3456, caller: a(), callee: b() };
    let manual = PrivateSetup {
        call: call(),
        mode: CommencementMode::Manual,
        emergency: false,
        sdp: octets(&offer()),
        location: None,
    };
    let emergency = PrivateSetup {
        mode: CommencementMode::Automatic,
        emergency: true,
        location: Some(octets("LOC")),
        ..manual.clone()
    };
    example(215, "08 3456 01 05 A B SO", Message::PrivateCallSetupRequest(manual));
    example(221, "08 3456 00 06 A B SO 7800034c4f43", Message::PrivateCallSetupRequest(emergency));
    example(29, "09 3456 A B", Message::PrivateCallRinging(call()));
    example(213, "0a 3456 A B SA", Message::PrivateCallAccept(call(), octets(&answer())));
    example(30, "0b 3456 04 A B", Message::PrivateCallReject(call(), RejectReason::Failed));
    example(29, "0c 3456 A B", Message::PrivateCallRelease(call()));
    example(29, "0d 3456 A B", Message::PrivateCallReleaseAck(call()));
    example(29, "0e 3456 A B", Message::PrivateCallAcceptAck(call()));
    example(29, "0f 3456 A B", Message::PrivateCallEmergencyCancel(call()));
    example(29, "10 3456 A B", Message::PrivateCallEmergencyCancelAck(call()));
}

#[test]
fn alert_messages() {
    let alert = Alert { group: group(), originator: a(), organization: Some(octets("Org")), location: None };
    let located = Alert { location: Some(octets("LOC")), ..alert.clone() };
    example(32, "11 G A 00034f7267", Message::GroupEmergencyAlert(alert));
    example(38, "11 G A 00034f7267 7800034c4f43", Message::GroupEmergencyAlert(located));
    let reply = |sender| AlertReply { group: group(), originator: a(), sender };
    example(40, "12 G A B", Message::GroupEmergencyAlertAck(reply(b())));
    example(40, "13 G A A", Message::GroupEmergencyAlertCancel(reply(a())));
    example(40, "14 G A B", Message::GroupEmergencyAlertCancelAck(reply(b())));
}

#[test]
fn carriers_are_foreign_even_if_their_content_would_decode() {
    assert_eq!(Message::decode(&hex("15 12 G A B")), Err(DecodeError::Foreign));
    assert_eq!(Message::decode(&hex("16 81 G")), Err(DecodeError::Foreign));
}
