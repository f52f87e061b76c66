//! What `talk` reads. The format is told from the content, not from the name.

use std::collections::VecDeque;
use std::fs::File;
use std::io::{self, BufReader, Cursor, IsTerminal, Read};
use std::path::Path;

use mcptt_protocol::wire::amr::{FILE_MAGIC, Frame};

use super::resample::Resampler;
use super::wav::{self, Layout};
use super::{PIPE, SILENCE, Samples, codec};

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
    /// No sample reaches 1% of full scale.
    pub(crate) fn is_quiet(&self) -> bool {
        matches!(self, Self::Sound(samples) if samples.iter().all(|sample| sample.unsigned_abs() < 328))
    }
}

/// It reads only as far ahead as it must, so it can follow a microphone.
pub(crate) struct Source {
    input: Box<dyn Read + Send>,
    /// `None` for an `.awb` file.
    sound: Option<Sound>,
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
                "it is a terminal. Pipe sound in: arecord -t raw -f S16_LE -r 16000 | mcpttctl talk -",
            ));
        }
        Self::new(io::stdin(), true)
    }

    /// With `or_raw`, content that has no known mark is raw sound.
    fn new(mut input: impl Read + Send + 'static, or_raw: bool) -> io::Result<Self> {
        let head = read_up_to(&mut input, 12)?;
        let has = |at: usize, mark: &[u8]| head.get(at..).is_some_and(|rest| rest.starts_with(mark));
        let mut input = Cursor::new(head.clone()).chain(input);

        let (layout, promised) = if has(0, FILE_MAGIC) {
            read_up_to(&mut input, FILE_MAGIC.len())?;
            return Ok(Self { input: Box::new(input), sound: None });
        } else if (has(0, b"RIFF") || has(0, b"RF64")) && has(8, b"WAVE") {
            wav::read_header(&mut input)?
        } else if let Some((.., name)) = OTHERS.iter().find(|(at, mark, _)| has(*at, mark)) {
            return Err(unsupported(name));
        } else if or_raw || head.is_empty() {
            (Layout::RAW, None)
        } else if let [0xff, 0xe0..=0xfe, ..] = head[..] {
            // Too short a mark to be believed on a pipe, where it could be a sample.
            return Err(unsupported("an MP3 or AAC file"));
        } else {
            return Err(io::Error::other(
                "it is neither WAV nor AMR-WB. If it is raw 16 kHz mono s16le, pipe it in: mcpttctl talk - < FILE",
            ));
        };
        let resampler = Resampler::new(layout.rate);
        let sound = Sound { layout, resampler, ready: VecDeque::new(), promised, begun: false, ended: false };
        Ok(Self { input: Box::new(input.take(promised.unwrap_or(u64::MAX))), sound: Some(sound) })
    }

    /// `None` at the end.
    pub(crate) fn read(&mut self) -> io::Result<Option<Piece>> {
        match &mut self.sound {
            Some(sound) => Ok(sound.read(&mut self.input)?.map(|samples| Piece::Sound(Box::new(samples)))),
            None => Ok(read_frame(&mut self.input)?.map(Piece::Coded)),
        }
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
        #[expect(clippy::cast_possible_truncation, reason = "it saturates, as it should")]
        let sample = |value: f32| (value * 32768.0).round() as i16;
        Ok((!self.ready.is_empty())
            .then(|| std::array::from_fn(|_| self.ready.pop_front().map_or(0, sample))))
    }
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
