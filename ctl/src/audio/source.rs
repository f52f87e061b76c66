//! What `talk` reads. The format is told from the content, not from the name.

use std::collections::VecDeque;
use std::fs::File;
use std::io::{self, BufReader, Cursor, IsTerminal, Read};
use std::path::Path;

use mcptt_protocol::wire::amr::{FILE_MAGIC, Frame};

use super::resample::Resampler;
use super::wav::{self, Layout};
use super::{PIPE, SILENCE, Samples, codec, sample};

/// Formats that people have and we do not read: where their mark stands, the mark, and their name.
const OTHERS: [(usize, &[u8], &str); 15] = [
    (0, b"ID3", "an MP3 file"),
    (0, b"OggS", "an Ogg file (Vorbis or Opus)"),
    (0, b"fLaC", "a FLAC file"),
    (0, b"#!AMR-WB_MC", "a multi-channel AMR-WB file"),
    (0, b"#!AMR", "a narrowband AMR file"),
    (0, b"FORM", "an AIFF file"),
    (0, b"RIFX", "a big-endian WAV file"),
    (0, b"riff", "a Wave64 file"),
    (0, b"RIFF", "a RIFF file that is not WAV, such as AVI"),
    (0, b".snd", "a Sun AU file"),
    (0, b"caff", "a Core Audio file"),
    (0, b"\x1a\x45\xdf\xa3", "a Matroska or WebM file"),
    (0, b"\x30\x26\xb2\x75", "a Windows Media file"),
    (0, b"wvpk", "a WavPack file"),
    (4, b"ftyp", "an MP4, M4A or 3GP file"),
];

/// 20 ms of a source.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) enum Piece {
    Sound(Box<Samples>),
    /// It is sent as it is: coding it twice would cost quality.
    Coded(Frame),
}

impl Piece {
    /// No sample reaches 0.3% of full scale.
    pub(crate) fn is_quiet(&self) -> bool {
        matches!(self, Self::Sound(samples) if samples.iter().all(|sample| sample.unsigned_abs() < 100))
    }
}

/// It reads only as far ahead as it must, so it can follow a microphone.
pub(crate) struct Source {
    input: Box<dyn Read + Send>,
    /// `None` for an `.awb` file.
    sound: Option<Sound>,
    raw: bool,
}

struct Sound {
    layout: Layout,
    resampler: Resampler,
    ready: VecDeque<f32>,
    /// Octets that the header promises and that have not been read.
    promised: Option<u64>,
    /// Whether there was a single sample.
    begun: bool,
    ended: bool,
}

impl Source {
    pub(crate) fn open(path: &Path) -> io::Result<Self> {
        if path != PIPE {
            return Self::new(BufReader::new(File::open(path)?), false);
        }
        if io::stdin().is_terminal() {
            return Err(io::Error::other(
                "it is a terminal. Pipe sound in: arecord -t raw -f S16_LE -r 16000 -F 20000 | mcpttctl talk -",
            ));
        }
        Self::new(io::stdin(), true)
    }

    /// With `or_raw`, content that has no known mark is raw sound.
    pub(crate) fn new(mut input: impl Read + Send + 'static, or_raw: bool) -> io::Result<Self> {
        let mut head = read_up_to(&mut input, 12)?;
        let has = |at: usize, mark: &[u8]| head.get(at..).is_some_and(|rest| rest.starts_with(mark));
        let (awb, wav) = (has(0, FILE_MAGIC), (has(0, b"RIFF") || has(0, b"RF64")) && has(8, b"WAVE"));
        let raw = !awb && !wav;
        if raw {
            if let Some((.., name)) = OTHERS.iter().find(|(at, mark, _)| has(*at, mark)) {
                return Err(unsupported(name));
            }
            if let Some(refusal) = suspect(&head) {
                head.extend(read_up_to(&mut input, 4096)?);
                if !or_raw || is_noise(&head) {
                    return Err(refusal);
                }
            }
            if !or_raw && !head.is_empty() {
                return Err(io::Error::other(
                    "it is neither WAV nor AMR-WB. If it is raw 16 kHz mono s16le, pipe it in: mcpttctl talk - < FILE",
                ));
            }
        }
        let mut input = Cursor::new(head).chain(input);
        if awb {
            read_up_to(&mut input, FILE_MAGIC.len())?;
            return Ok(Self { input: Box::new(input), sound: None, raw });
        }
        let (layout, promised) = if wav { wav::read_header(&mut input)? } else { (Layout::RAW, None) };
        let resampler = Resampler::new(layout.rate);
        let sound = Sound { layout, resampler, ready: VecDeque::new(), promised, begun: false, ended: false };
        Ok(Self { input: Box::new(input.take(promised.unwrap_or(u64::MAX))), sound: Some(sound), raw })
    }

    /// `None` at the end.
    pub(crate) fn read(&mut self) -> io::Result<Option<Piece>> {
        match &mut self.sound {
            Some(sound) => Ok(sound.read(&mut self.input)?.map(|samples| Piece::Sound(Box::new(samples)))),
            None => Ok(read_frame(&mut self.input)?.map(Piece::Coded)),
        }
    }

    /// It has no header, so it may be a microphone.
    pub(crate) fn is_raw(&self) -> bool {
        self.raw
    }

    /// Once it has ended: whether that was sooner than its header said.
    pub(crate) fn was_cut_short(&self) -> bool {
        self.sound.as_ref().is_some_and(|sound| sound.promised > Some(0))
    }
}

impl Sound {
    fn read(&mut self, input: &mut impl Read) -> io::Result<Option<Samples>> {
        while self.ready.len() < SILENCE.len() && !self.ended {
            let (block, stride) = (self.resampler.block(), self.layout.stride());
            let octets = read_up_to(input, block * stride)?;
            self.promised = self.promised.map(|left| left - octets.len() as u64);
            let mono: Vec<f32> =
                octets.chunks_exact(stride).map(|channels| self.layout.mix(channels)).collect();
            (self.begun, self.ended) = (self.begun || !mono.is_empty(), mono.len() < block);
            self.ready.extend(self.resampler.convert(mono));
            if self.ended && self.begun {
                // Or the last of the sound would stay inside the codec.
                self.ready.extend([0.0; codec::DELAY]);
            }
        }
        Ok((!self.ready.is_empty())
            .then(|| std::array::from_fn(|_| self.ready.pop_front().map_or(0, sample))))
    }
}

/// The refusal of a format whose first octets could also be samples of raw sound.
fn suspect(head: &[u8]) -> Option<io::Error> {
    let is_text = |octet: &u8| octet.is_ascii_graphic() || octet.is_ascii_whitespace();
    match head {
        [0xff, 0xe0..=0xfe, ..] => Some(unsupported("an MP3 or AAC file")),
        [0x0b, 0x77, ..] => Some(unsupported("an AC-3 file")),
        [_, ..] if head.iter().all(is_text) => Some(io::Error::other(
            "it is text. To have it spoken: espeak-ng --stdout < FILE | mcpttctl talk -",
        )),
        _ => None,
    }
}

/// Taken as samples, compressed data and text are louder than any speech for most of the time.
fn is_noise(octets: &[u8]) -> bool {
    let samples = octets.chunks_exact(2).map(|pair| i16::from_le_bytes([pair[0], pair[1]]));
    samples.filter(|sample| sample.unsigned_abs() > 8000).count() * 2 >= octets.len() / 2
}

fn read_frame(input: &mut impl Read) -> io::Result<Option<Frame>> {
    let damaged = |error| io::Error::other(format!("it is damaged: {error}"));
    let mut stored = read_up_to(input, 1)?;
    let Some(&first) = stored.first() else { return Ok(None) };
    stored.extend(read_up_to(input, Frame::stored_length(first).map_err(damaged)? - 1)?);
    Ok(Frame::read_stored(&stored).map_err(damaged)?.pop())
}

/// Fewer only at the end of the input.
fn read_up_to(input: &mut impl Read, length: usize) -> io::Result<Vec<u8>> {
    let mut octets = Vec::with_capacity(length);
    input.take(length as u64).read_to_end(&mut octets)?;
    Ok(octets)
}

pub(super) fn unsupported(what: &str) -> io::Error {
    io::Error::other(format!(
        "it is {what}, and talk takes PCM or float WAV, or AMR-WB. Convert it: ffmpeg -i FILE -ar 16000 -ac 1 speech.wav"
    ))
}

#[cfg(test)]
mod tests;
