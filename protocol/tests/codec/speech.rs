//! AMR-WB over RTP.

use mcptt_protocol::wire::DecodeError;
use mcptt_protocol::wire::amr::Format::{BandwidthEfficient, OctetAligned};
use mcptt_protocol::wire::amr::Frame;
use mcptt_protocol::wire::rtp::Packet;
use proptest::collection::vec;
use proptest::prelude::*;
use proptest::sample::{Index, select};

use crate::hex;
use crate::properties::damage;

const HEADER: &str = "80e1000100000140aaaa0001";
const SPEECH: &str = "be0b002a581ab649250bdd73b6769c1980";
const PACKED: &str = "f06f82c00a9606ad924942f75ced9da70660";

fn packet(frames: Vec<Frame>) -> Packet {
    let mut packet = Packet::default();
    (packet.ssrc, packet.sequence, packet.timestamp) = (0xaaaa_0001, 1, 320);
    (packet.marker, packet.payload_type, packet.frames) = (true, 97, frames);
    packet
}

fn example() -> Packet {
    packet(vec![Frame::new(0, &hex(SPEECH)).unwrap()])
}

#[test]
fn one_frame_is_exact_in_both_payload_formats() {
    for (format, payload) in [(BandwidthEfficient, PACKED), (OctetAligned, &format!("f004 {SPEECH}"))] {
        let octets = hex(&format!("{HEADER} {payload}"));
        assert_eq!((example().encode(format), Packet::decode(&octets, format)), (octets, Ok(example())));
    }
}

#[test]
fn several_frames_share_one_table_of_contents() {
    let three = packet(vec![Frame::new(9, &hex("ffffffffff")).unwrap(), Frame::NO_DATA, Frame::LOST]);
    // 1111, 1 1001 1, 1 1111 1, 0 1110 1, forty ones, 00.
    assert_eq!(three.encode(BandwidthEfficient)[12..], hex("fcff77fffffffffc"));
    assert_eq!(three.encode(OctetAligned)[12..], hex("f0 cc fc 74 ffffffffff"));
}

#[test]
fn each_frame_type_has_its_size() {
    let sizes =
        [(17, 18), (23, 24), (32, 33), (36, 37), (40, 41), (46, 47), (50, 51), (58, 59), (60, 61), (5, 7)];
    for (frame_type, (speech, packed)) in (0..).zip(sizes).chain([(14, (0, 2)), (15, (0, 2))]) {
        let frame = Frame::new(frame_type, &vec![0; speech]).unwrap();
        let payloads =
            [BandwidthEfficient, OctetAligned].map(|format| packet(vec![frame]).encode(format).len() - 12);
        assert_eq!((payloads, frame.as_stored()[0]), ([packed, speech + 2], frame_type << 3 | 4));
        assert_eq!(Frame::new(frame_type, &vec![0; speech + 1]), None);
    }
    assert_eq!([10, 13, 16].map(|reserved| Frame::new(reserved, &[0; 17])), [None; 3]);
}

#[test]
fn sources_extensions_padding_and_mode_requests_are_passed_over() {
    let dressed = format!("b1e1000100000140aaaa0001 11111111 bede0001 22222222 2{} 000003", &PACKED[1..]);
    assert_eq!(Packet::decode(&hex(&dressed), BandwidthEfficient), Ok(example()));
}

#[test]
fn a_payload_that_does_not_match_its_table_is_refused() {
    for (words, error) in [
        (format!("{HEADER} {PACKED} 00"), DecodeError::Surplus),
        (format!("{HEADER} {}", &PACKED[..34]), DecodeError::Truncated("AMR-WB frame")),
        (format!("{HEADER} f540"), DecodeError::BadValue("AMR-WB frame type", 10)),
        (HEADER.to_owned(), DecodeError::Truncated("AMR-WB frame")),
        (HEADER[..22].to_owned(), DecodeError::Truncated("RTP header")),
        (format!("0{} {PACKED}", &HEADER[1..]), DecodeError::BadValue("RTP version", 0)),
    ] {
        assert_eq!(Packet::decode(&hex(&words), BandwidthEfficient), Err(error), "{words}");
    }
}

fn frame() -> impl Strategy<Value = Frame> {
    (select(&[0u8, 1, 2, 3, 4, 5, 6, 7, 8, 9, 14, 15]), 0..8u8, vec(any::<u8>(), 60)).prop_map(
        |(frame_type, low, speech)| {
            let header = frame_type << 3 | low;
            let stored = [&[header], &speech[..Frame::stored_length(header).unwrap() - 1]].concat();
            Frame::read_stored(&stored).unwrap()[0]
        },
    )
}

proptest! {
    #![proptest_config(crate::seeded(500))]

    #[test]
    fn frames_survive_every_packing(frames in vec(frame(), 1..13)) {
        let stored: Vec<u8> = frames.iter().flat_map(Frame::as_stored).copied().collect();
        prop_assert_eq!(&Frame::read_stored(&stored).unwrap(), &frames);
        for format in [BandwidthEfficient, OctetAligned] {
            prop_assert_eq!(&Packet::decode(&packet(frames.clone()).encode(format), format).unwrap().frames, &frames);
        }
    }

    #[test]
    fn damaged_rtp_is_refused_or_stable(
        frames in vec(frame(), 1..3),
        format in select(&[BandwidthEfficient, OctetAligned]),
        edits in vec(any::<(Index, u8)>(), 0..4),
        keep in any::<Option<Index>>(),
    ) {
        if let Ok(read) = Packet::decode(&damage(packet(frames).encode(format), &edits, keep), format) {
            prop_assert_eq!(Packet::decode(&read.encode(format), format), Ok(read));
        }
    }
}
