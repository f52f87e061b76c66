//! Reads the header of a WAV file.
//!
//! hound writes our WAV files but cannot read what people have: it refuses a file that was streamed with no
//! length, and one of 64-bit floats.

use std::io::{self, Read};
use std::ops::RangeInclusive;

const RATES: RangeInclusive<u32> = 4000..=384_000;
const MAX_CHANNELS: u16 = 64;

// Format tags.
const INTEGER: u16 = 1;
const FLOAT: u16 = 3;
const EXTENSIBLE: u16 = 0xfffe;

/// A writer that cannot go back to the header leaves 0 there, or a length of about 2 or 4 GiB.
const UNKNOWN_LENGTHS: RangeInclusive<u32> = 0x7fff_0000..=u32::MAX;

/// How samples are stored.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct Layout {
    pub(super) rate: u32,
    channels: u16,
    /// Octets for each sample.
    width: u16,
    float: bool,
}

impl Layout {
    /// What `talk -` and `listen -` use.
    pub(super) const RAW: Self = Self { rate: super::RATE, channels: 1, width: 2, float: false };

    /// Octets for one sample of every channel.
    pub(super) fn stride(self) -> usize {
        usize::from(self.channels) * usize::from(self.width)
    }

    /// The mean of the channels, from -1 to 1.
    pub(super) fn mix(self, channels: &[u8]) -> f32 {
        let samples = channels.chunks_exact(self.width.into()).map(|sample| self.value(sample));
        samples.filter(|value| value.is_finite()).map(|value| value.clamp(-1.0, 1.0)).sum::<f32>()
            / f32::from(self.channels)
    }

    #[expect(clippy::cast_possible_truncation, reason = "sound needs no double precision")]
    fn value(self, sample: &[u8]) -> f32 {
        // In the high octets, a sample of any width has the same full scale.
        let mut octets = [0; 8];
        octets[8 - sample.len()..].copy_from_slice(sample);
        let bits = u64::from_le_bytes(octets);
        match (self.float, sample) {
            (true, [_, _, _, _]) => f32::from_bits((bits >> 32) as u32),
            (true, _) => f64::from_bits(bits) as f32,
            (false, &[unsigned]) => f32::from(unsigned) / 128.0 - 1.0,
            (false, _) => bits.cast_signed() as f32 / -(i64::MIN as f32),
        }
    }

    fn parse(fmt: &[u8]) -> io::Result<Self> {
        let word = |at: usize| {
            fmt.get(at..at + 2).map(|word| u16::from_le_bytes([word[0], word[1]])).ok_or_else(damaged)
        };
        let tag = if word(0)? == EXTENSIBLE { word(24)? } else { word(0)? };
        let (channels, rate) = (word(2)?, u32::from(word(4)?) | u32::from(word(6)?) << 16);
        let width = word(12)?.checked_div(channels).ok_or_else(damaged)?;
        let problem = match (tag, width) {
            (INTEGER, 1..=4) | (FLOAT, 4 | 8) if !RATES.contains(&rate) => {
                format!("{rate} samples a second, outside 4 to 384 kHz")
            }
            (INTEGER, 1..=4) | (FLOAT, 4 | 8) if channels > MAX_CHANNELS => format!("{channels} channels"),
            (INTEGER, 1..=4) | (FLOAT, 4 | 8) => {
                return Ok(Self { rate, channels, width, float: tag == FLOAT });
            }
            (INTEGER | FLOAT, _) => format!("{}-bit samples", word(14)?),
            (2 | 0x11, _) => "ADPCM".to_owned(),
            (6, _) => "A-law".to_owned(),
            (7, _) => "µ-law".to_owned(),
            (0x31, _) => "GSM 06.10".to_owned(),
            (0x55, _) => "MP3".to_owned(),
            _ => format!("the encoding {tag:#06x}"),
        };
        Err(super::source::unsupported(&format!("a WAV file with {problem}")))
    }
}

/// Reads from the start of the file to its first sample. Returns their length in octets too, if that is known.
pub(super) fn read_header(input: &mut impl Read) -> io::Result<(Layout, Option<u64>)> {
    read_array::<12>(input)?;
    let mut layout = None;
    loop {
        let (name, length) = (read_array(input)?, u32::from_le_bytes(read_array(input)?));
        // Chunks are padded to an even length.
        let mut chunk = input.take(u64::from(length).next_multiple_of(2));
        match &name {
            b"data" => {
                let known = length > 0 && !UNKNOWN_LENGTHS.contains(&length);
                return Ok((layout.ok_or_else(damaged)?, known.then_some(length.into())));
            }
            b"fmt " => {
                let mut fmt = Vec::new();
                (&mut chunk).take(40).read_to_end(&mut fmt)?;
                layout = Some(Layout::parse(&fmt)?);
            }
            _ => {}
        }
        io::copy(&mut chunk, &mut io::sink())?;
    }
}

fn read_array<const N: usize>(input: &mut impl Read) -> io::Result<[u8; N]> {
    let mut octets = [0; N];
    input
        .read_exact(&mut octets)
        .map_err(|error| if error.kind() == io::ErrorKind::UnexpectedEof { damaged() } else { error })?;
    Ok(octets)
}

fn damaged() -> io::Error {
    io::Error::other("its WAV header is damaged or cut short")
}
