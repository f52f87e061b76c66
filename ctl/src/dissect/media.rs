//! The fields of floor control and RTP.

use mcptt_protocol::Traffic;
use mcptt_protocol::wire::DecodeError;
use mcptt_protocol::wire::amr::{Format, Frame};
use mcptt_protocol::wire::floor::{Indicator, Kind, Message};
use mcptt_protocol::wire::rtp::Packet;
use serde_json::{Value, json};

use super::{Reading, text};

pub(super) fn floor(m: &Message) -> Reading {
    let first = m.queue.first();
    let own = match m.kind {
        Kind::Request => json!({"priority": m.priority}),
        Kind::Taken => json!({"priority": m.priority, "party": m.party}),
        Kind::Granted => json!({
            "priority": m.priority,
            "party": m.party,
            "duration": m.duration,
            "queue": m.queue.iter().map(|entry| text(&entry.user)).collect::<Vec<_>>(),
        }),
        Kind::Deny => json!({"cause": m.cause, "phrase": m.phrase.as_ref().map(text)}),
        Kind::QueuePositionInfo => json!({
            "queued_user": first.map(|entry| text(&entry.user)),
            "party": first.map(|entry| entry.ssrc),
            "position": first.map(|entry| entry.position),
            "priority": first.map(|entry| entry.priority),
        }),
        _ => json!({}),
    };
    let indicator = json!({
        "type": m.indicator.map(Indicator::call_type),
        "broadcast": m.indicator.map(Indicator::is_broadcast),
        "queueing": m.indicator.map(Indicator::queueing),
        "indicator": m.indicator.map(|indicator| indicator.0),
    });
    Reading::new(
        Traffic::Floor,
        m.kind.name(),
        [json!({"ssrc": m.ssrc, "user": text(&m.user)}), own, indicator],
    )
}

/// What a protected datagram shows to anybody.
pub(super) fn in_the_clear(traffic: Traffic, payload: &[u8]) -> Value {
    let word = |at: usize| payload.get(at..).and_then(<[u8]>::first_chunk).copied().map(u32::from_be_bytes);
    match traffic {
        Traffic::Speech => {
            json!({"content": "speech", "ssrc": word(8), "sequence": word(0).map(|word| word & 0xffff)})
        }
        Traffic::Floor => json!({"content": "floor control", "ssrc": word(4)}),
        _ => json!({"content": "call control"}),
    }
}

pub(super) fn speech(payload: &[u8], format: Format) -> Result<Reading, DecodeError> {
    let packet = Packet::decode(payload, format)?;
    let fields = json!({
        "ssrc": packet.ssrc,
        "sequence": packet.sequence,
        "timestamp": packet.timestamp,
        "marker": packet.marker,
        "payload_type": packet.payload_type,
        "frames": packet.frames.len(),
        "frame_type": packet.frames.first().map(Frame::frame_type),
    });
    Ok(Reading::new(Traffic::Speech, if packet.has_speech() { "speech" } else { "keep-alive" }, [fields]))
}
