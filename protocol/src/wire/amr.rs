//! AMR-WB frames, and the three ways in which RFC 4867 packs them. Moving between those needs no codec.

use std::fmt;
use std::time::Duration;

use super::DecodeError;
use super::bits::{BitReader, BitWriter};

/// An `.awb` file is this, and then frames in their [stored form](Frame::as_stored) (RFC 4867 §5.1).
pub const FILE_MAGIC: &[u8] = b"#!AMR-WB\n";

/// The speech bits of frame types 0 to 9.
const BITS: [usize; 10] = [132, 177, 253, 285, 317, 365, 397, 461, 477, 40];

/// The codec mode request that asks for nothing.
const NO_REQUEST: u8 = 15;

/// In an entry of a table of contents: another follows.
const MORE: u8 = 0x20;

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
        let mut frames = Vec::new();
        Self::append_stored(octets, &mut frames).map(|()| frames)
    }

    pub(crate) fn append_stored(octets: &[u8], frames: &mut Vec<Self>) -> Result<(), DecodeError> {
        let mut reader = BitReader::new(octets, true);
        while !reader.is_at_end() {
            let mut frame = Self::from_entry(reader.take(6)?)?;
            reader.end_part();
            frame.read_speech(&mut reader)?;
            frames.push(frame);
        }
        Ok(())
    }

    /// From an entry of a table of contents: one bit that is not ours, the type, and the quality bit.
    fn from_entry(entry: u8) -> Result<Self, DecodeError> {
        let frame = Self::empty((entry & 0x1f) << 2);
        match frame.frame_type() {
            reserved @ 10..=13 => Err(DecodeError::BadValue("AMR-WB frame type", reserved)),
            _ => Ok(frame),
        }
    }

    pub(crate) fn has_content(&self) -> bool {
        self.frame_type() <= Self::COMFORT_NOISE
    }

    fn bits(&self) -> usize {
        BITS.get(usize::from(self.frame_type())).copied().unwrap_or(0)
    }

    fn read_speech(&mut self, reader: &mut BitReader<'_>) -> Result<(), DecodeError> {
        reader.take_run(self.bits(), &mut self.0[1..])?;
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
    /// Replaces `frames` by those of an RTP payload. Its mode request is ignored: a group has no way to agree
    /// on one.
    #[inline]
    pub(super) fn unpack(self, payload: &[u8], frames: &mut Vec<Frame>) -> Result<(), DecodeError> {
        let is_done = match (self, &mut frames[..]) {
            (Self::BandwidthEfficient, [frame]) => unpack_lone::<false>(payload, frame).is_some(),
            (Self::OctetAligned, [frame]) => unpack_lone::<true>(payload, frame).is_some(),
            _ => false,
        };
        if is_done { Ok(()) } else { self.unpack_any(payload, frames) }
    }

    #[cold]
    fn unpack_any(self, payload: &[u8], frames: &mut Vec<Frame>) -> Result<(), DecodeError> {
        let mut reader = BitReader::new(payload, self == Self::OctetAligned);
        reader.take(4)?;
        reader.end_part();
        frames.clear();
        let mut more = true;
        while more {
            let entry = reader.take(6)?;
            reader.end_part();
            frames.push(Frame::from_entry(entry)?);
            more = entry & MORE != 0;
        }
        for frame in frames {
            frame.read_speech(&mut reader)?;
        }
        if reader.is_at_end() { Ok(()) } else { Err(DecodeError::Surplus) }
    }

    /// Appends the payload.
    pub(super) fn pack(self, frames: &[Frame], octets: &mut Vec<u8>) {
        let mut writer = BitWriter::new(std::mem::take(octets), self == Self::OctetAligned);
        writer.put(NO_REQUEST, 4);
        writer.end_part();
        for (number, frame) in (1..).zip(frames) {
            writer.put((u8::from(number < frames.len()) * MORE) | frame.0[0] >> 2, 6);
            writer.end_part();
        }
        for frame in frames {
            writer.put_run(frame.bits(), frame.speech());
            writer.end_part();
        }
        *octets = writer.finish();
    }
}

/// The usual payload, which is one frame with content. `None` for any other, sound or not.
#[inline(never)]
fn unpack_lone<const ALIGN: bool>(payload: &[u8], frame: &mut Frame) -> Option<()> {
    let mut reader = BitReader::new(payload, ALIGN);
    reader.take(4).ok()?;
    reader.end_part();
    let entry = reader.take(6).ok()?;
    reader.end_part();
    // With an arm for each type, every length and shift is a constant. None matches if more entries follow.
    match entry >> 1 {
        0 => fill(frame, entry, BITS[0], reader),
        1 => fill(frame, entry, BITS[1], reader),
        2 => fill(frame, entry, BITS[2], reader),
        3 => fill(frame, entry, BITS[3], reader),
        4 => fill(frame, entry, BITS[4], reader),
        5 => fill(frame, entry, BITS[5], reader),
        6 => fill(frame, entry, BITS[6], reader),
        7 => fill(frame, entry, BITS[7], reader),
        8 => fill(frame, entry, BITS[8], reader),
        9 => fill(frame, entry, BITS[9], reader),
        _ => None,
    }
}

/// Takes the rest of the payload as the frame's speech.
#[inline(always)]
fn fill(frame: &mut Frame, entry: u8, bits: usize, mut reader: BitReader<'_>) -> Option<()> {
    let (speech, unused) = frame.0[1..].split_at_mut(bits.div_ceil(8));
    reader.take_run(bits, speech).ok()?;
    unused.fill(0);
    frame.0[0] = entry << 2;
    reader.is_at_end().then_some(())
}

#[cfg(test)]
mod tests {
    use super::{Format, Frame};

    #[test]
    fn a_lone_frame_is_unpacked_as_any_number_would_be() {
        let (mut random, mut reused) = (fastrand::Rng::with_seed(4867), Frame::NO_DATA);
        for (format, shift) in [(Format::BandwidthEfficient, 6), (Format::OctetAligned, 2)] {
            for (entry, length) in (0..64u16).flat_map(|entry| (0..66).map(move |length| (entry, length))) {
                let header = random.u16(..) & !(0x3f << shift) | entry << shift;
                let octets = header.to_be_bytes().into_iter().chain(std::iter::repeat_with(|| random.u8(..)));
                let payload: Vec<u8> = octets.take(length).collect();
                let (mut frames, mut expected) = (vec![reused], Vec::new());
                let outcome = format.unpack(&payload, &mut frames);
                assert_eq!(outcome, format.unpack_any(&payload, &mut expected));
                if outcome.is_ok() {
                    assert_eq!(frames, expected);
                    reused = frames[0];
                }
            }
        }
    }
}
