//! Raw mono s16le at a sound card's rate, 20 ms at a time.

use std::f32::consts::TAU;

use mcptt_protocol::wire::amr::Frame;

use super::codec::Decoder;
use super::resample::Resampler;
use super::{RATE, SILENCE, Samples, sample};

/// How fast the estimate of a card's DC offset follows the input, in each sample: a corner near 10 Hz.
const OFFSET_TRACKING: f32 = 0.004;
/// The level of digital silence.
const FLOOR: f32 = -99.0;

/// The RMS level in dBFS, where a full-scale square wave has 0.
pub(crate) fn level(samples: &Samples) -> f32 {
    let power = samples.iter().map(|&sample| fraction(sample).powi(2)).sum::<f32>() / samples.len() as f32;
    (10.0 * power.log10()).max(FLOOR)
}

/// Whether any sample is at full scale.
pub(crate) fn clips(samples: &Samples) -> bool {
    samples.iter().any(|sample| sample.unsigned_abs() >= i16::MAX.unsigned_abs())
}

fn fraction(sample: i16) -> f32 {
    f32::from(sample) / 32768.0
}

fn factor(decibels: f32) -> f32 {
    10_f32.powf(decibels / 20.0)
}

/// From a sound card to frames, less any DC offset.
pub(crate) struct Capture {
    resampler: Resampler,
    gain: f32,
    offset: Option<f32>,
    /// Less than a block.
    rest: Vec<u8>,
}

impl Capture {
    /// The rate is a multiple of 50.
    pub(crate) fn new(rate: u32, decibels: f32) -> Self {
        Self {
            resampler: Resampler::live(rate, RATE),
            gain: factor(decibels),
            offset: None,
            rest: Vec::new(),
        }
    }

    pub(crate) fn take(&mut self, octets: &[u8]) -> Vec<Samples> {
        self.rest.extend(octets);
        let blocks = self.rest.chunks_exact(2 * self.resampler.block());
        let used = self.rest.len() - blocks.remainder().len();
        let frames = blocks.map(|block| {
            let values = block.as_chunks().0.iter().map(|&pair| fraction(i16::from_le_bytes(pair)));
            // Starting from the first block's mean, the offset makes no thump.
            let offset = self.offset.get_or_insert_with(|| values.clone().sum::<f32>() / values.len() as f32);
            let centred = values.map(|value| {
                *offset += (value - *offset) * OFFSET_TRACKING;
                (value - *offset) * self.gain
            });
            let mut converted = self.resampler.convert(centred.collect()).into_iter();
            std::array::from_fn(|_| converted.next().map_or(0, sample))
        });
        let frames = frames.collect();
        self.rest.drain(..used);
        frames
    }
}

/// 20 ms for a loudspeaker.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Sound {
    Silence,
    /// 400 Hz at -18 dBFS.
    Tone,
    /// A talker's first frame, which nothing of the last one's voice may colour.
    First(Frame),
    Next(Frame),
}

/// From frames to a sound card.
pub(crate) struct Playback {
    decoder: Decoder,
    resampler: Resampler,
    gain: f32,
}

impl Playback {
    /// The rate is a multiple of 50.
    pub(crate) fn new(rate: u32, decibels: f32) -> Self {
        Self { decoder: Decoder::new(), resampler: Resampler::live(RATE, rate), gain: factor(decibels) }
    }

    pub(crate) fn give(&mut self, sound: Sound) -> Vec<u8> {
        let samples = match sound {
            Sound::Silence => SILENCE,
            Sound::Tone => {
                std::array::from_fn(|n| sample(0.178 * (TAU * 400.0 * n as f32 / RATE as f32).sin()))
            }
            Sound::First(frame) => {
                self.decoder = Decoder::new();
                self.decoder.decode(&frame)
            }
            Sound::Next(frame) => self.decoder.decode(&frame),
        };
        let values = self.resampler.convert(samples.iter().map(|&one| fraction(one) * self.gain).collect());
        values.into_iter().flat_map(|value| sample(value).to_le_bytes()).collect()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_tone_keeps_its_length_and_gets_its_gain_at_each_rate_however_it_is_cut_up() {
        for rate in [8000, 16_000, 22_050, 32_000, 44_100, 48_000] {
            let (mut playback, mut capture) = (Playback::new(rate, -6.0), Capture::new(rate, 10.0));
            let octets: Vec<u8> = (0..10).flat_map(|_| playback.give(Sound::Tone)).collect();
            assert_eq!(octets.len(), rate as usize * 2 / 5);
            let frames: Vec<Samples> = octets.chunks(333).flat_map(|piece| capture.take(piece)).collect();
            assert_eq!(frames.len(), 10);
            assert!(frames[2..].iter().all(|frame| (level(frame) + 14.0).abs() < 0.2), "at {rate}");
        }
    }

    #[test]
    fn a_dc_offset_is_no_sound() {
        let frames = Capture::new(48_000, 20.0).take(&3000_i16.to_le_bytes().repeat(4800));
        assert_eq!(frames.iter().map(level).collect::<Vec<_>>(), [FLOOR; 5]);
    }

    #[test]
    fn too_much_gain_clips_and_does_not_wrap() {
        let frames = Capture::new(RATE, 40.0).take(&Playback::new(RATE, 0.0).give(Sound::Tone));
        assert_eq!((frames[0][10], frames[0][30]), (i16::MAX, i16::MIN));
    }
}
