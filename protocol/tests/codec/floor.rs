//! Floor control messages. tshark reads the worked examples as they are described here.

use mcptt_protocol::api::CallType::{Basic, Emergency, ImminentPeril};
use mcptt_protocol::wire::DecodeError;
use mcptt_protocol::wire::floor::{Indicator, Kind, Message, QueueEntry};
use proptest::collection::vec;
use proptest::prelude::*;
use proptest::sample::{Index, select};

use crate::properties::damage;
use crate::{hex, octets};

const A: u32 = 0xaaaa_0001;
const B: u32 = 0xbbbb_0002;
const C: u32 = 0xcccc_0003;
const NORMAL: Option<Indicator> = Some(Indicator(0x8400));

/// The three IDs need 2, 1 and 0 octets of padding.
const AL: &str = "060c7369703a616c40782e6f72670000";
const BOB: &str = "060d7369703a626f6240782e6f726700";
const CARL: &str = "060e7369703a6361726c40782e6f7267";
const QUEUED_CARL: &str = "0e06cccc00030000 090e7369703a6361726c40782e6f7267";

fn message(kind: Kind, ssrc: u32, user: &str, fill: impl FnOnce(&mut Message)) -> Message {
    let mut message = Message::new(kind, ssrc, octets(&format!("sip:{user}@x.org")));
    fill(&mut message);
    message
}

fn carl(position: u8) -> Vec<QueueEntry> {
    vec![QueueEntry { ssrc: C, user: octets("sip:carl@x.org"), position, priority: 3 }]
}

fn examples() -> Vec<(Message, String)> {
    vec![
        (
            message(Kind::Request, B, "bob", |m| (m.priority, m.indicator) = (Some(5), NORMAL)),
            format!("80cc0008bbbb00024d435054 00020500 {BOB} 0d028400"),
        ),
        (
            message(Kind::Taken, A, "al", |m| (m.party, m.indicator) = (Some(A), NORMAL)),
            format!("82cc0009aaaa00014d435054 {AL} 0d028400 0e06aaaa00010000"),
        ),
        (
            message(Kind::Granted, A, "al", |m| {
                (m.party, m.priority, m.indicator) = (Some(A), Some(5), NORMAL)
            }),
            format!("81cc000aaaaa00014d435054 0e06aaaa00010000 00020500 {AL} 0d028400"),
        ),
        (
            message(Kind::Granted, A, "bob", |m| {
                (m.party, m.priority, m.queue, m.indicator) = (Some(B), Some(5), carl(1), NORMAL)
            }),
            format!(
                "81cc0012aaaa00014d435054 0e06bbbb00020000 00020500 {BOB} 07020001 {QUEUED_CARL} 03020103 0d028400"
            ),
        ),
        (
            message(Kind::Deny, A, "bob", |m| m.cause = Some(1)),
            format!("83cc0007aaaa00014d435054 02020001 {BOB}"),
        ),
        (
            message(Kind::Deny, A, "carl", |m| (m.cause, m.phrase) = (Some(7), Some(octets("Queue full")))),
            format!("83cc000aaaaa00014d435054 020c000751756575652066756c6c0000 {CARL}"),
        ),
        (
            message(Kind::Release, A, "al", |m| m.indicator = NORMAL),
            format!("84cc0007aaaa00014d435054 {AL} 0d028400"),
        ),
        (message(Kind::QueuePositionRequest, C, "carl", |_| ()), format!("88cc0006cccc00034d435054 {CARL}")),
        (
            message(Kind::QueuePositionInfo, A, "al", |m| m.queue = carl(2)),
            format!("89cc000daaaa00014d435054 {AL} {QUEUED_CARL} 03020203"),
        ),
        (
            message(Kind::Request, C, "carl", |m| {
                (m.priority, m.indicator) = (Some(255), Some(Indicator::new(Emergency, false)))
            }),
            format!("80cc0008cccc00034d435054 0002ff00 {CARL} 0d021000"),
        ),
        (
            message(Kind::Granted, A, "bob", |m| {
                (m.duration, m.party, m.priority) = (Some(30), Some(B), Some(5))
            }),
            format!("81cc000aaaaa00014d435054 0102001e 0e06bbbb00020000 00020500 {BOB}"),
        ),
    ]
}

#[test]
fn floor_messages_are_exact_in_both_directions() {
    for (message, words) in examples() {
        assert_eq!(message.encode(), hex(&words), "{message:?}");
        assert_eq!(Message::decode_all(&hex(&words)), Ok(vec![message]));
    }
}

#[test]
fn one_datagram_may_hold_several_messages_among_other_rtcp() {
    let (messages, words): (Vec<Message>, Vec<String>) = examples().into_iter().unzip();
    let (report, other_app, floor_idle) =
        ("80c90001aaaa0001", "80cc0002aaaa00014d435043", "85cc0002aaaa00014d435054");
    let datagram = hex(&format!("{report} {} {other_app} {floor_idle}", words.join(" ")));
    assert_eq!(Message::decode_all(&datagram), Ok(messages));
}

#[test]
fn the_ack_bit_unknown_fields_and_the_order_of_fields_make_no_difference() {
    let loose = format!(
        "92cc000caaaa00014d435054 0e06aaaa00010000 c800035a5a5a0000 0d028400 0802ffff {}",
        AL.replacen("06", "04", 1)
    );
    assert_eq!(Message::decode_all(&hex(&loose)), Ok(vec![examples().remove(1).0]));
}

#[test]
fn a_broken_floor_message_is_refused_for_its_fault() {
    for (words, error) in [
        (String::new(), DecodeError::Truncated("RTCP header")),
        ("80cc0000".into(), DecodeError::Truncated("RTCP header")),
        (format!("40cc0006aaaa00014d435054 {AL}"), DecodeError::BadValue("RTCP version", 1)),
        (format!("80cc0007aaaa00014d435054 {AL}"), DecodeError::Truncated("RTCP packet")),
        ("80cc0003aaaa00014d435054 06036162".into(), DecodeError::Truncated("field")),
        (format!("80cc0007aaaa00014d435054 {AL} 00010500"), DecodeError::BadLength(0)),
        (format!("82cc0008aaaa00014d435054 {AL} 0e04aaaa00010000"), DecodeError::BadLength(14)),
        (format!("83cc0007aaaa00014d435054 {AL} 02010000"), DecodeError::BadLength(2)),
        ("80cc0003aaaa00014d435054 06000000".into(), DecodeError::Missing("User ID")),
        (format!("89cc0006aaaa00014d435054 {AL}"), DecodeError::Missing("queued user")),
    ] {
        assert_eq!(Message::decode_all(&hex(&words)), Err(error), "{words}");
    }
}

#[test]
fn the_indicator_is_read_by_its_highest_bit() {
    let types = [0, 0x4000, 0x8400, 0x8800, 0x9c00].map(|bits| Indicator(bits).call_type());
    assert_eq!(types, [Basic, Basic, Basic, ImminentPeril, Emergency]);
}

proptest! {
    #![proptest_config(crate::seeded(2000))]

    #[test]
    fn every_grant_survives_the_wire(
        user in "[ -~]{1,255}",
        (ssrc, party, priority, duration, indicator) in any::<(u32, Option<u32>, Option<u8>, Option<u16>, Option<u16>)>(),
        queue in vec(("[ -~]{1,40}", any::<(u32, u8, u8)>()), 0..5),
    ) {
        let mut grant = Message::new(Kind::Granted, ssrc, octets(&user));
        (grant.party, grant.priority, grant.duration, grant.indicator) = (party, priority, duration, indicator.map(Indicator));
        for (user, (ssrc, position, priority)) in queue {
            grant.queue.push(QueueEntry { ssrc, user: octets(&user), position, priority });
        }
        prop_assert_eq!(Message::decode_all(&grant.encode()), Ok(vec![grant]));
    }

    #[test]
    fn damaged_floor_messages_are_refused_or_stable(
        (example, _) in select(examples()),
        edits in vec(any::<(Index, u8)>(), 0..4),
        keep in any::<Option<Index>>(),
    ) {
        for message in Message::decode_all(&damage(example.encode(), &edits, keep)).unwrap_or_default() {
            prop_assert_eq!(Message::decode_all(&message.encode()), Ok(vec![message]));
        }
    }
}
