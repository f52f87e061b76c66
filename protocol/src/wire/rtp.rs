//! RTP packets (RFC 3550) that carry AMR-WB.

use rtp_types::{RtpPacket, RtpPacketBuilder, RtpParseError};

use super::DecodeError;
use super::amr::{Format, Frame};

/// One packet. Contributing sources, extensions and padding are passed over, and never sent.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Packet {
    /// The sender.
    pub ssrc: u32,
    /// Rises by one with each packet.
    pub sequence: u16,
    /// Of the first frame, in samples.
    pub timestamp: u32,
    /// The packet begins a talk spurt.
    pub marker: bool,
    /// 0 to 127.
    pub payload_type: u8,
    /// One or more, 20 ms apart.
    pub frames: Vec<Frame>,
}

impl Packet {
    /// Reads one UDP payload.
    pub fn decode(payload: &[u8], format: Format) -> Result<Self, DecodeError> {
        let packet = RtpPacket::parse(payload).map_err(|error| match error {
            RtpParseError::UnsupportedVersion(version) => DecodeError::BadValue("RTP version", version),
            RtpParseError::PaddingInvalid(length) => DecodeError::BadValue("RTP padding length", length),
            RtpParseError::Truncated { .. } => DecodeError::Truncated("RTP header"),
        })?;
        Ok(Self {
            ssrc: packet.ssrc(),
            sequence: packet.sequence_number(),
            timestamp: packet.timestamp(),
            marker: packet.marker_bit(),
            payload_type: packet.payload_type(),
            frames: format.unpack(packet.payload())?,
        })
    }

    /// The sender of a payload whose format is not known yet.
    pub(crate) fn ssrc_of(payload: &[u8]) -> Option<u32> {
        RtpPacket::parse(payload).ok().map(|packet| packet.ssrc())
    }

    /// One UDP payload.
    pub fn encode(&self, format: Format) -> Vec<u8> {
        RtpPacketBuilder::<&[u8], &[u8]>::new()
            .ssrc(self.ssrc)
            .sequence_number(self.sequence)
            .timestamp(self.timestamp)
            .marker_bit(self.marker)
            .payload_type(self.payload_type & 0x7f)
            .payload(&format.pack(&self.frames))
            .write_vec_unchecked()
    }

    /// Whether any frame has content. A packet with none only shows that its sender still holds the floor.
    pub fn has_speech(&self) -> bool {
        self.frames.iter().any(|frame| !frame.speech().is_empty())
    }
}
