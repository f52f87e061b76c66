//! Datagrams. Whatever is accepted can be sent again and reads the same, and is safe to show.

use std::net::IpAddr;

use mcptt_ctl::dissect::{Dissector, PROTECTED};
use mcptt_protocol::Traffic;
use mcptt_protocol::wire::amr::{Format, Frame};
use mcptt_protocol::wire::sdp::Sdp;
use mcptt_protocol::wire::{floor, monp, rtp};

use crate::assert_plain;

/// The dissector accepts what the decoder does, unless it looks protected.
fn dissect(traffic: Traffic, input: &[u8], is_valid: bool) {
    let mut dissector = Dissector::default();
    dissector.expect(1, traffic);
    for reading in dissector.read(1, input) {
        assert_plain(&reading.gist());
        let is_taken = !["malformed", "foreign"].contains(&reading.name);
        assert!(is_taken == is_valid || reading.name == PROTECTED, "{reading:?}");
    }
}

pub(crate) fn monp(input: &[u8]) {
    let decoded = monp::Message::decode(input);
    dissect(Traffic::Signalling, input, decoded.is_ok());
    if let Ok(message) = decoded {
        let again = message.encode();
        assert!(again.len() <= input.len());
        assert_eq!(monp::Message::decode(&again), Ok(message));
    }
}

pub(crate) fn floor(input: &[u8]) {
    let decoded = floor::Message::decode_all(input);
    dissect(Traffic::Floor, input, decoded.is_ok());
    for message in decoded.unwrap_or_default() {
        // Only the fields that belong to its kind are sent, so the first trip may shed some.
        let sent = message.encode();
        let [again] = &floor::Message::decode_all(&sent).expect("it is ours")[..] else {
            panic!("{message:?}")
        };
        assert_eq!(again.encode(), sent);
        assert_eq!(
            (again.kind, again.ssrc, &again.user, again.priority, again.indicator),
            (message.kind, message.ssrc, &message.user, message.priority, message.indicator)
        );
        assert_eq!(again.queue, message.queue[..message.queue.len().min(253)]);
    }
}

pub(crate) fn rtp(input: &[u8]) {
    const FORMATS: [Format; 2] = [Format::BandwidthEfficient, Format::OctetAligned];
    let decoded = FORMATS.map(|format| rtp::Packet::decode(input, format));
    dissect(Traffic::Speech, input, decoded[0].is_ok());
    for packet in decoded.into_iter().flatten() {
        assert!(!packet.frames.is_empty() && packet.payload_type < 128);
        for format in FORMATS {
            assert_eq!(rtp::Packet::decode(&packet.encode(format), format).as_ref(), Ok(&packet));
        }
        let stored: Vec<u8> = packet.frames.iter().flat_map(Frame::as_stored).copied().collect();
        assert_eq!(Frame::read_stored(&stored), Ok(packet.frames));
    }
}

pub(crate) fn sdp(input: &[u8]) {
    let Ok(mut sdp) = Sdp::parse(input) else { return };
    assert!(sdp.speech_port != 0 && sdp.floor_port != Some(0) && sdp.payload_type < 128);
    assert!(sdp.modes.is_sorted() && sdp.modes.iter().all(|&mode| mode <= 8));
    let again = Sdp::parse(sdp.to_string().as_bytes());
    // These are read, and not written.
    (sdp.keyed, sdp.queueing) = (false, sdp.queueing && sdp.floor_port.is_some());
    if !matches!(sdp.address, IpAddr::V4(address) if address.is_multicast()) {
        sdp.ttl = u8::MAX;
    }
    assert_eq!(again, Ok(sdp));
}
