//! Sound, to and from AMR-WB frames. The daemon runs no codec, so this is the client's work.

mod codec;
mod jitter;
mod live;
mod resample;
mod sink;
mod source;
mod wav;

use std::f32::consts::PI;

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

/// Two rising notes and a pause, of 160 ms each.
pub(crate) fn chime() -> impl Iterator<Item = Piece> {
    const NOTE: u16 = 2560;
    let note = |hertz: f32| {
        (0..NOTE).map(f32::from).map(move |at| {
            let envelope = (PI * at / f32::from(NOTE)).sin();
            sample(0.3 * envelope * (2.0 * PI * hertz * at / RATE as f32).sin())
        })
    };
    let samples = Vec::from_iter([660.0, 880.0, 0.0].into_iter().flat_map(note));
    Vec::from_iter(samples.as_chunks().0.iter().map(|&samples| Piece::Sound(Box::new(samples)))).into_iter()
}

/// Full scale is 1.
#[expect(clippy::cast_possible_truncation, reason = "it saturates, as it should")]
fn sample(value: f32) -> i16 {
    (value * 32768.0).round() as i16
}
