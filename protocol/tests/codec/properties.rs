//! What holds for every message, and for every datagram.

use std::net::IpAddr;

use mcptt_protocol::wire::monp::*;
use mcptt_protocol::wire::sdp::Sdp;
use proptest::collection::vec;
use proptest::option;
use proptest::prelude::*;
use proptest::sample::{Index, select};

use crate::GROUP_SDP;

fn value() -> impl Strategy<Value = Octets> {
    prop_oneof![9 => vec(any::<u8>(), 1..20), 1 => vec(any::<u8>(), 250..260)]
        .prop_map(|octets| Octets::new(octets).unwrap())
}

prop_compose! {
    /// Draws one set of values, and picks one of the twenty messages made from it.
    fn message()(
        (group, a, b, sdp) in (value(), value(), value(), value()),
        (organization, location) in (option::of(value()), option::of(value())),
        (call_id, refresh_interval_ms, one, other) in any::<(u16, u16, bool, bool)>(),
        (start, change) in (0..1u64 << 40, 0..1u64 << 40),
        call_type in select(&[CallType::Basic, CallType::ImminentPeril, CallType::Emergency]),
        reason in select(&[
            RejectReason::Reject,
            RejectReason::MediaFailure,
            RejectReason::Busy,
            RejectReason::SecurityContextFailure,
            RejectReason::Failed,
        ]),
        pick in any::<Index>(),
    ) -> Message {
        let (group, a, b, sdp) = (|| group.clone(), || a.clone(), || b.clone(), || sdp.clone());
        let (start_time, change_time) = (Timestamp::from_secs(start), Timestamp::from_secs(change));
        let end = || TypeEnd { call_id, change_time, changed_by: b(), group: group(), originator: a() };
        let call = || PrivateCall { call_id, caller: a(), callee: b() };
        let reply = || AlertReply { group: group(), originator: a(), sender: b() };
        let mode = if one { CommencementMode::Manual } else { CommencementMode::Automatic };
        let all = [
            Message::GroupCallProbe { group: group() },
            Message::GroupCallAnnouncement(Announcement {
                call_id, call_type, refresh_interval_ms, start_time, change_time, group: group(), sdp: sdp(),
                originator: a(), changed_by: b(), confirm_mode: one, probe_response: other,
            }),
            Message::GroupCallAccept(Accept { call_id, call_type, group: group(), sender: b() }),
            Message::GroupCallEmergencyEnd(end()),
            Message::GroupCallImminentPerilEnd(end()),
            Message::GroupCallBroadcast(Broadcast { call_id, originator: a(), group: group(), sdp: sdp() }),
            Message::GroupCallBroadcastEnd(BroadcastEnd { call_id, group: group(), originator: a() }),
            Message::PrivateCallSetupRequest(PrivateSetup {
                call: call(), mode, emergency: other, sdp: sdp(), location: location.clone(),
            }),
            Message::PrivateCallRinging(call()),
            Message::PrivateCallAccept(call(), sdp()),
            Message::PrivateCallReject(call(), reason),
            Message::PrivateCallRelease(call()),
            Message::PrivateCallReleaseAck(call()),
            Message::PrivateCallAcceptAck(call()),
            Message::PrivateCallEmergencyCancel(call()),
            Message::PrivateCallEmergencyCancelAck(call()),
            Message::GroupEmergencyAlert(Alert { group: group(), originator: a(), organization, location }),
            Message::GroupEmergencyAlertAck(reply()),
            Message::GroupEmergencyAlertCancel(reply()),
            Message::GroupEmergencyAlertCancelAck(reply()),
        ];
        pick.get(&all).clone()
    }
}

pub(crate) fn damage(mut octets: Vec<u8>, edits: &[(Index, u8)], keep: Option<Index>) -> Vec<u8> {
    for (at, octet) in edits {
        *at.get_mut(&mut octets) = *octet;
    }
    octets.truncate(keep.map_or(usize::MAX, |keep| keep.index(octets.len())));
    octets
}

/// Whatever is accepted must be something that we can send again and still read the same.
fn check_stable(datagram: &[u8]) -> Result<(), TestCaseError> {
    if let Ok(message) = Message::decode(datagram) {
        prop_assert!(message.encode().len() <= datagram.len());
        prop_assert_eq!(Message::decode(&message.encode()), Ok(message));
    }
    Ok(())
}

proptest! {
    #![proptest_config(crate::seeded(2000))]

    #[test]
    fn every_message_survives_the_wire(message in message()) {
        prop_assert_eq!(Message::decode(&message.encode()), Ok(message));
    }

    #[test]
    fn unknown_elements_at_the_end_change_nothing(message in message(), value in vec(any::<u8>(), 3)) {
        let extended = [&message.encode()[..], &[0x90, 0x10, 3], &value, &[0x7f, 0, 3], &value].concat();
        prop_assert_eq!(Message::decode(&extended), Ok(message));
    }

    #[test]
    fn damaged_messages_are_refused_or_stable(
        message in message(),
        edits in vec(any::<(Index, u8)>(), 0..4),
        keep in any::<Option<Index>>(),
    ) {
        check_stable(&damage(message.encode().to_vec(), &edits, keep))?;
    }

    #[test]
    fn noise_is_refused_or_stable(kind in 0..0x18u8, rest in vec(prop_oneof![0..4u8, any::<u8>()], 0..80)) {
        check_stable(&[&[kind], &rest[..]].concat())?;
    }

    #[test]
    fn every_sdp_survives_the_wire(
        (origin, address) in any::<(IpAddr, IpAddr)>(),
        (speech_port, floor_port, payload_type) in (1..=u16::MAX, 1..=u16::MAX, 0..128u8),
        (ttl, octet_aligned, queueing) in any::<(u8, bool, bool)>(),
        modes in proptest::sample::subsequence(Vec::from_iter(0..9), 0..9),
    ) {
        let mut sdp = Sdp::new(origin, address, speech_port, floor_port);
        (sdp.payload_type, sdp.octet_aligned, sdp.queueing) = (payload_type, octet_aligned, queueing);
        sdp.modes = modes;
        if address.is_ipv4() && address.is_multicast() {
            sdp.ttl = ttl;
        }
        prop_assert_eq!(Sdp::parse(sdp.to_string().as_bytes()), Ok(sdp));
    }

    #[test]
    fn damaged_sdp_is_refused_or_usable(edits in vec(any::<(Index, u8)>(), 0..6), keep in any::<Option<Index>>()) {
        if let Ok(sdp) = Sdp::parse(&damage(GROUP_SDP.into(), &edits, keep)) {
            let again = Sdp::parse(sdp.to_string().as_bytes()).unwrap();
            prop_assert_eq!((again.address, again.speech_port), (sdp.address, sdp.speech_port));
        }
    }
}
