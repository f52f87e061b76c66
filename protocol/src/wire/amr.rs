//! AMR-WB frames, and the three ways in which RFC 4867 packs them. Moving between those needs no codec.

use std::fmt;
use std::time::Duration;

use super::DecodeError;

/// An `.awb` file is this, and then frames in their [stored form](Frame::as_stored) (RFC 4867 §5.1).
pub const FILE_MAGIC: &[u8] = b"#!AMR-WB\n";

/// The speech bits of frame types 0 to 9.
const BITS: [usize; 10] = [132, 177, 253, 285, 317, 365, 397, 461, 477, 40];

/// The codec mode request that asks for nothing.
const NO_REQUEST: u8 = 15;

/// An RTP payload format. Nothing in a packet says which it has.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Format {
    /// RFC 4867 §4.3.
    #[default]
    BandwidthEfficient,
    /// RFC 4867 §4.4: `octet-align=1`.
    OctetAligned,
}

/// 20 ms of speech, comfort noise or nothing.
#[derive(Clone, Copy, PartialEq, Eq)]
pub struct Frame([u8; 61]);

impl Frame {
    /// How long a frame lasts.
    pub const DURATION: Duration = Duration::from_millis(20);
    /// Its samples, at 16 kHz. The RTP clock counts these.
    pub const SAMPLES: u32 = 320;
    /// The frame type of comfort noise. Those below it are the nine speech modes.
    pub const COMFORT_NOISE: u8 = 9;
    /// Stands for a frame that did not arrive.
    pub const LOST: Self = Self::empty(14 << 3 | 1 << 2);
    /// Stands for a frame that was not sent.
    pub const NO_DATA: Self = Self::empty(15 << 3 | 1 << 2);

    const fn empty(header: u8) -> Self {
        let mut stored = [0; 61];
        stored[0] = header;
        Self(stored)
    }

    /// An undamaged frame, unless the type is reserved or `speech` has the wrong length for it.
    pub fn new(frame_type: u8, speech: &[u8]) -> Option<Self> {
        let stored = [&[frame_type.checked_mul(16)? >> 1 | 1 << 2], speech].concat();
        Self::read_stored(&stored).ok().filter(|frames| frames.len() == 1)?.pop()
    }

    /// 0 to 8 for speech at 6.6 to 23.85 kbit/s, 9 for comfort noise, 14 for lost and 15 for no data.
    pub fn frame_type(&self) -> u8 {
        self.0[0] >> 3
    }

    /// The quality bit: the frame is not known to be damaged.
    pub fn is_good(&self) -> bool {
        self.0[0] & 1 << 2 != 0
    }

    /// The coded speech, padded to whole octets. It is empty if the frame is lost or has no data.
    pub fn speech(&self) -> &[u8] {
        &self.as_stored()[1..]
    }

    /// As in an `.awb` file: one octet for the type and quality, then the speech.
    pub fn as_stored(&self) -> &[u8] {
        &self.0[..=self.bits().div_ceil(8)]
    }

    /// How long the stored frame is that begins with this octet.
    pub fn stored_length(first: u8) -> Result<usize, DecodeError> {
        Ok(Self::from_entry(first >> 2)?.as_stored().len())
    }

    /// Reads whole frames in their stored form.
    pub fn read_stored(octets: &[u8]) -> Result<Vec<Self>, DecodeError> {
        let (mut reader, mut frames) = (BitReader { octets, position: 0, align: true }, Vec::new());
        while reader.position < 8 * octets.len() {
            let mut frame = Self::from_entry(reader.take(6)?)?;
            reader.end_part();
            frame.read_speech(&mut reader)?;
            frames.push(frame);
        }
        Ok(frames)
    }

    /// From an entry of a table of contents: one bit that is not ours, the type, and the quality bit.
    fn from_entry(entry: u8) -> Result<Self, DecodeError> {
        let frame = Self::empty((entry & 0x1f) << 2);
        match frame.frame_type() {
            reserved @ 10..=13 => Err(DecodeError::BadValue("AMR-WB frame type", reserved)),
            _ => Ok(frame),
        }
    }

    fn bits(&self) -> usize {
        BITS.get(usize::from(self.frame_type())).copied().unwrap_or(0)
    }

    fn read_speech(&mut self, reader: &mut BitReader<'_>) -> Result<(), DecodeError> {
        let widths = widths(self.bits());
        for (octet, width) in self.0[1..].iter_mut().zip(widths) {
            *octet = reader.take(width)? << (8 - width);
        }
        reader.end_part();
        Ok(())
    }
}

impl fmt::Debug for Frame {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "Frame({:02x?})", self.as_stored())
    }
}

impl Format {
    /// The frames of an RTP payload. Its mode request is ignored: a group has no way to agree on one.
    pub(super) fn unpack(self, payload: &[u8]) -> Result<Vec<Frame>, DecodeError> {
        let mut reader = BitReader { octets: payload, position: 0, align: self == Self::OctetAligned };
        reader.take(4)?;
        reader.end_part();
        let (mut frames, mut more) = (Vec::new(), true);
        while more {
            let entry = reader.take(6)?;
            reader.end_part();
            frames.push(Frame::from_entry(entry)?);
            more = entry & 0x20 != 0;
        }
        for frame in &mut frames {
            frame.read_speech(&mut reader)?;
        }
        if reader.position.div_ceil(8) == payload.len() { Ok(frames) } else { Err(DecodeError::Surplus) }
    }

    pub(super) fn pack(self, frames: &[Frame]) -> Vec<u8> {
        let mut writer = BitWriter { octets: Vec::new(), position: 0, align: self == Self::OctetAligned };
        writer.put(NO_REQUEST, 4);
        writer.end_part();
        for (number, frame) in (1..).zip(frames) {
            writer.put(u8::from(number < frames.len()) << 5 | frame.0[0] >> 2, 6);
            writer.end_part();
        }
        for frame in frames {
            for (octet, width) in frame.speech().iter().zip(widths(frame.bits())) {
                writer.put(octet >> (8 - width), width);
            }
            writer.end_part();
        }
        writer.octets
    }
}

/// Cuts this many bits into octets, of which the last may be short.
fn widths(bits: usize) -> impl Iterator<Item = usize> {
    (0..bits).step_by(8).map(move |done| (bits - done).min(8))
}

/// Most significant bit first. With `align`, each part is padded to whole octets.
struct BitReader<'a> {
    octets: &'a [u8],
    position: usize,
    align: bool,
}

impl BitReader<'_> {
    /// 1 to 8 bits.
    fn take(&mut self, width: usize) -> Result<u8, DecodeError> {
        if self.position + width > 8 * self.octets.len() {
            return Err(DecodeError::Truncated("AMR-WB frame"));
        }
        let octet = |offset: usize| self.octets.get(self.position / 8 + offset).copied().unwrap_or(0);
        let [bits, _] = (u16::from_be_bytes([octet(0), octet(1)]) << (self.position % 8)).to_be_bytes();
        self.position += width;
        Ok(bits >> (8 - width))
    }

    fn end_part(&mut self) {
        if self.align {
            self.position = self.position.next_multiple_of(8);
        }
    }
}

/// The inverse of [`BitReader`].
struct BitWriter {
    octets: Vec<u8>,
    position: usize,
    align: bool,
}

impl BitWriter {
    /// The low 1 to 8 bits of `value`.
    fn put(&mut self, value: u8, width: usize) {
        let parts = (u16::from(value) << (16 - width - self.position % 8)).to_be_bytes();
        let first = self.position / 8;
        self.position += width;
        self.octets.resize(self.position.div_ceil(8), 0);
        for (octet, part) in self.octets[first..].iter_mut().zip(parts) {
            *octet |= part;
        }
    }

    fn end_part(&mut self) {
        if self.align {
            self.position = 8 * self.octets.len();
        }
    }
}
