//! Sound, to and from AMR-WB frames. The daemon runs no codec, so this is the client's work.

mod codec;
mod jitter;
mod live;
mod resample;
mod sink;
mod source;
mod wav;

pub(crate) use codec::Encoder;
pub(crate) use jitter::{JitterBuffer, Step};
pub(crate) use live::{Capture, Playback, Sound, clips, level};
pub(crate) use sink::Sink;
pub(crate) use source::{Piece, Source};

/// AMR-WB's samples per second.
const RATE: u32 = 16_000;

/// One frame's worth of sound.
pub(crate) type Samples = [i16; mcptt_protocol::wire::amr::Frame::SAMPLES as usize];

const SILENCE: Samples = [0; _];

/// The file name that stands for stdin or stdout.
pub(crate) const PIPE: &str = "-";

/// Full scale is 1.
#[expect(clippy::cast_possible_truncation, reason = "it saturates, as it should")]
fn sample(value: f32) -> i16 {
    (value * 32768.0).round() as i16
}
