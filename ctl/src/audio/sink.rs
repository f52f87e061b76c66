//! What `listen` writes: 16-bit mono at 16 kHz, or the frames as they came.

use std::fs::File;
use std::io::{self, BufWriter, Write};
use std::path::Path;

use hound::{SampleFormat, WavSpec, WavWriter};
use mcptt_protocol::wire::amr::{FILE_MAGIC, Frame};

use super::codec::Decoder;
use super::jitter::Step;
use super::{PIPE, RATE, SILENCE};

/// A WAV file's lengths have 32 bits. This is 37 hours.
const MAX_WAV_SAMPLES: u32 = u32::MAX / 2 - 1024;

pub(crate) struct Sink {
    output: Output,
    decoder: Decoder,
}

enum Output {
    /// Taken to be a loudspeaker.
    Pipe(io::Stdout),
    Wav(WavWriter<BufWriter<File>>),
    Awb(BufWriter<File>),
}

impl Sink {
    /// `None` if the name is of no format that we write.
    pub(crate) fn create(path: &Path) -> io::Result<Option<Self>> {
        let is = |extension: &str| path.extension().is_some_and(|own| own.eq_ignore_ascii_case(extension));
        let output = if path == PIPE {
            Output::Pipe(io::stdout())
        } else if is("wav") {
            let spec = WavSpec {
                channels: 1,
                sample_rate: RATE,
                bits_per_sample: 16,
                sample_format: SampleFormat::Int,
            };
            Output::Wav(WavWriter::create(path, spec).map_err(from_hound)?)
        } else if is("awb") {
            let mut file = BufWriter::new(File::create(path)?);
            file.write_all(FILE_MAGIC)?;
            Output::Awb(file)
        } else {
            return Ok(None);
        };
        let mut sink = Self { output, decoder: Decoder::new() };
        sink.flush()?;
        Ok(Some(sink))
    }

    /// Nothing of the last talker's voice colours the next.
    pub(crate) fn begin_burst(&mut self) {
        self.decoder = Decoder::new();
    }

    /// Returns whether the step added to the output.
    pub(crate) fn write(&mut self, step: Step) -> io::Result<bool> {
        let frame = match (step, &self.output) {
            (Step::Play(frame), _) => frame,
            (Step::Wait, Output::Pipe(_)) | (Step::Waited, Output::Wav(_) | Output::Awb(_)) => Frame::LOST,
            (Step::Wait | Step::Waited, _) => return Ok(false),
        };
        match &mut self.output {
            Output::Pipe(pipe) => {
                pipe.write_all(self.decoder.decode(&frame).map(i16::to_le_bytes).as_flattened())?;
                pipe.flush()?;
            }
            Output::Wav(wav) if (MAX_WAV_SAMPLES.saturating_sub(wav.len()) as usize) < SILENCE.len() => {
                return Err(io::Error::other("a WAV file holds no more than 4 GiB; record to .awb"));
            }
            Output::Wav(wav) => {
                self.decoder
                    .decode(&frame)
                    .into_iter()
                    .try_for_each(|sample| wav.write_sample(sample))
                    .map_err(from_hound)?;
            }
            // Whoever decodes it can tell a pause from a loss by the frame before.
            Output::Awb(file) if frame == Frame::LOST => file.write_all(Frame::NO_DATA.as_stored())?,
            Output::Awb(file) => file.write_all(frame.as_stored())?,
        }
        Ok(true)
    }

    /// Leaves the file complete as it stands.
    pub(crate) fn flush(&mut self) -> io::Result<()> {
        match &mut self.output {
            Output::Pipe(pipe) => pipe.flush(),
            Output::Wav(wav) => wav.flush().map_err(from_hound),
            Output::Awb(file) => file.flush(),
        }
    }
}

fn from_hound(error: hound::Error) -> io::Error {
    match error {
        hound::Error::IoError(error) => error,
        other => io::Error::other(other),
    }
}
