//! Bad, unknown and extra input.

use mcptt_protocol::wire::DecodeError::{BadValue, Empty, Truncated, UnknownType};
use mcptt_protocol::wire::monp::{Message, Octets, Timestamp};

use crate::{hex, octets};

const ANNOUNCEMENT: &str = "02 1234 01 2710 006553f100 006553f100 G SG A A";

/// Confirm mode and Probe response, in an announcement with this after its mandatory part.
fn flags(tail: &str) -> (bool, bool) {
    match Message::decode(&hex(&format!("{ANNOUNCEMENT} {tail}"))) {
        Ok(Message::GroupCallAnnouncement(m)) => (m.confirm_mode, m.probe_response),
        other => panic!("{other:?}"),
    }
}

fn location(tail: &str) -> Option<Octets> {
    match Message::decode(&hex(&format!("11 G A 0000 {tail}"))) {
        Ok(Message::GroupEmergencyAlert(m)) if m.organization.is_none() => m.location,
        other => panic!("{other:?}"),
    }
}

#[test]
fn every_truncation_of_the_mandatory_part_is_an_error() {
    for wire in [ANNOUNCEMENT, "01 G", "03 1234 01 G B", "04 1234 006553f178 B G A", "08 3456 01 05 A B SO"] {
        let wire = hex(wire);
        for length in 0..wire.len() {
            assert!(matches!(Message::decode(&wire[..length]), Err(Truncated(_))), "{length} of {wire:02x?}");
        }
    }
}

#[test]
fn reserved_misplaced_and_empty_values_are_errors() {
    for (wire, error) in [
        ("00 G", UnknownType(0)),
        ("17 G", UnknownType(0x17)),
        ("02 1234 00 2710 006553f100 006553f100 G SG A A", BadValue("call type", 0)),
        ("02 1234 02 2710 006553f100 006553f100 G SG A A", BadValue("call type", 2)),
        ("03 1234 05 G B", BadValue("call type", 5)),
        ("06 2345 01 A G SG", BadValue("call type", 1)),
        ("08 3456 02 05 A B SO", BadValue("commencement mode", 2)),
        ("08 3456 00 03 A B SO", BadValue("call type", 3)),
        ("0b 3456 05 A B", BadValue("reason", 5)),
        ("01 0000", Empty("group ID")),
        ("02 1234 01 2710 006553f100 006553f100 G 0000 A A", Empty("SDP")),
        ("01 ffff 41", Truncated("group ID")),
    ] {
        assert_eq!(Message::decode(&hex(wire)), Err(error), "{wire}");
    }
}

#[test]
fn flags_are_taken_in_any_order_and_in_their_decimal_form() {
    assert_eq!(flags("81 80"), (true, true));
    assert_eq!(flags("80 80"), (true, false));
    assert_eq!(flags("50"), (true, false));
    assert_eq!(flags("51"), (false, true));
}

#[test]
fn unknown_optional_elements_are_skipped_by_their_format() {
    assert_eq!(flags("90 81"), (false, true));
    assert_eq!(flags("10 01 80 81"), (false, true));
    assert_eq!(flags("7f 0002 8080 81"), (false, true));
    assert_eq!(location("50 01 78 78 0001 78"), Some(octets("x")));
}

#[test]
fn a_truncated_optional_element_costs_only_itself() {
    assert_eq!(flags("80 7f 0009 81"), (true, false));
    assert_eq!(location("78 0009 4c"), None);
    assert!(Message::decode(&hex("01 G 78 00")).is_ok());
}

#[test]
fn the_first_of_repeated_elements_counts() {
    assert_eq!(location("78 0001 41 78 0001 42"), Some(octets("A")));
}

#[test]
fn elements_hold_only_what_can_be_sent() {
    assert_eq!(Octets::new(""), None);
    assert_eq!(Octets::new(vec![b'x'; 65_536]), None);
    assert_eq!(Timestamp::from_secs(u64::MAX).as_secs(), 0xff_ffff_ffff);
}

#[test]
fn octets_are_shown_without_control_characters() {
    assert_eq!(Octets::new(&b"a\x1b[2J\xff"[..]).unwrap().to_string(), "a\\u001b[2J\u{fffd}");
}
