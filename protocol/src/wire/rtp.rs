//! RTP packets (RFC 3550) that carry AMR-WB.

use bytes::Buf;
use rtp_types::{RtpPacket, RtpParseError};

use super::DecodeError;
use super::amr::{Format, Frame};

/// The length of the fixed header.
const HEADER: usize = 12;
/// Its first octet in version 2, with no padding, extension or contributing source.
const PLAIN: u8 = 0x80;
const MARKER: u8 = 0x80;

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
        let mut packet = Self::blank();
        packet.read(payload, format).map(|()| packet)
    }

    /// One to `read` into, with room for the usual single frame.
    pub(crate) fn blank() -> Self {
        Self { frames: vec![Frame::NO_DATA], ..Self::default() }
    }

    /// Like `decode`, in place. An error leaves the packet half overwritten.
    #[doc(hidden)]
    #[inline(always)]
    pub fn read(&mut self, payload: &[u8], format: Format) -> Result<(), DecodeError> {
        let (header, body) = split(payload)?;
        (self.marker, self.payload_type) = (header[1] & MARKER != 0, header[1] & !MARKER);
        self.sequence = (&header[2..]).get_u16();
        self.timestamp = (&header[4..]).get_u32();
        self.ssrc = (&header[8..]).get_u32();
        format.unpack(body, &mut self.frames)
    }

    /// The sender of a payload whose format is not known yet.
    pub(crate) fn ssrc_of(payload: &[u8]) -> Option<u32> {
        split(payload).ok().map(|(header, _)| (&header[8..]).get_u32())
    }

    /// One UDP payload.
    pub fn encode(&self, format: Format) -> Vec<u8> {
        let mut octets = Vec::new();
        self.write_as(self.payload_type, format, &mut octets);
        octets
    }

    /// Like `encode`, in place of what `octets` held.
    #[doc(hidden)]
    pub fn write_as(&self, payload_type: u8, format: Format, octets: &mut Vec<u8>) {
        let mut header = [PLAIN; HEADER];
        header[1] = if self.marker { payload_type | MARKER } else { payload_type & !MARKER };
        header[2..4].copy_from_slice(&self.sequence.to_be_bytes());
        header[4..8].copy_from_slice(&self.timestamp.to_be_bytes());
        header[8..].copy_from_slice(&self.ssrc.to_be_bytes());
        octets.clear();
        octets.reserve(HEADER + 1 + size_of_val(&self.frames[..]));
        octets.extend_from_slice(&header);
        format.pack(&self.frames, octets);
    }

    /// Whether any frame has content. A packet with none only shows that its sender still holds the floor.
    #[inline]
    pub fn has_speech(&self) -> bool {
        self.frames.iter().any(Frame::has_content)
    }
}

/// The fixed header, and the frames.
#[inline(always)]
fn split(payload: &[u8]) -> Result<(&[u8; HEADER], &[u8]), DecodeError> {
    match payload.split_first_chunk::<HEADER>() {
        Some((header @ [PLAIN, ..], body)) => Ok((header, body)),
        Some((header, _)) => Ok((header, strip(payload)?)),
        None => Err(DecodeError::Truncated("RTP header")),
    }
}

/// The frames of a packet that is not plain.
#[cold]
fn strip(payload: &[u8]) -> Result<&[u8], DecodeError> {
    let packet = RtpPacket::parse(payload).map_err(|error| match error {
        RtpParseError::UnsupportedVersion(version) => DecodeError::BadValue("RTP version", version),
        RtpParseError::PaddingInvalid(length) => DecodeError::BadValue("RTP padding length", length),
        RtpParseError::Truncated { .. } => DecodeError::Truncated("RTP header"),
    })?;
    Ok(&payload[packet.payload_offset()..][..packet.payload_len()])
}
