//! The AMR-WB codec. No other file knows which library it is.

use codec_core::codecs::amr::AmrCodec;
use codec_core::types::{CodecConfig, CodedFrame, VariableRateCodec};
use mcptt_protocol::wire::amr::Frame;

use super::{Piece, SILENCE, Samples};

/// 12.65 kbit/s: 29 kbit/s on the link, with IPv4's headers.
const USUAL_MODE: u8 = 2;

/// Encoder and decoder together delay sound by this many samples.
pub(super) const DELAY: usize = 95;

fn codec(mode: u8) -> AmrCodec {
    AmrCodec::new(&CodecConfig::amr_wb().with_amr_mode_set(&[mode])).expect("AMR-WB has modes 0 to 8")
}

/// It never uses DTX, because floor control takes RTP as proof that the talker is there.
pub(crate) struct Encoder(AmrCodec);

impl Encoder {
    /// Uses the usual mode or, if that is not among those `allowed`, the nearest that is.
    pub(crate) fn new(allowed: &[u8]) -> Self {
        let modes = allowed.iter().copied().filter(|&mode| mode < Frame::COMFORT_NOISE);
        Self(codec(modes.min_by_key(|mode| mode.abs_diff(USUAL_MODE)).unwrap_or(USUAL_MODE)))
    }

    /// What is coded already stays as it is.
    pub(crate) fn code(&mut self, piece: Piece) -> Frame {
        match piece {
            Piece::Sound(samples) => self.encode(&samples),
            Piece::Coded(frame) => frame,
        }
    }

    pub(crate) fn encode(&mut self, samples: &Samples) -> Frame {
        let coded = self.0.encode_frame(samples).expect("a frame of the right length always encodes");
        Frame::new(coded.mode, &coded.data).expect("the encoder makes whole frames")
    }
}

/// Decodes one talker's burst.
pub(super) struct Decoder {
    codec: AmrCodec,
    /// Of the last speech, which concealment continues.
    mode: u8,
    /// The last frame was comfort noise, so frames that do not come are a pause, and not a loss.
    pausing: bool,
}

impl Decoder {
    pub(super) fn new() -> Self {
        Self { codec: codec(USUAL_MODE), mode: USUAL_MODE, pausing: false }
    }

    /// A frame with no speech in it is concealed.
    pub(super) fn decode(&mut self, frame: &Frame) -> Samples {
        let (frame_type, data) = (frame.frame_type(), frame.speech().to_vec());
        if !data.is_empty() {
            self.pausing = frame_type == Frame::COMFORT_NOISE;
        }
        let coded = match frame_type {
            ..Frame::COMFORT_NOISE => {
                self.mode = frame_type;
                CodedFrame { quality_ok: frame.is_good(), ..CodedFrame::speech(frame_type, data) }
            }
            Frame::COMFORT_NOISE => {
                CodedFrame { quality_ok: frame.is_good(), ..CodedFrame::comfort_noise(data) }
            }
            _ if self.pausing => CodedFrame::no_data(),
            _ => CodedFrame::lost(),
        };
        let samples = self.codec.decode_frame(&CodedFrame { mode: self.mode, ..coded });
        samples.ok().and_then(|samples| samples.try_into().ok()).unwrap_or(SILENCE)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn tone() -> Samples {
        std::array::from_fn(|n| if n % 40 < 20 { 6000 } else { -6000 })
    }

    fn peak(samples: Samples) -> u16 {
        samples.iter().map(|sample| sample.unsigned_abs()).max().unwrap()
    }

    #[test]
    fn the_mode_is_the_nearest_that_the_call_allows() {
        for (allowed, mode) in [(&[][..], 2), (&[0, 1], 1), (&[8], 8), (&[0, 2, 4], 2)] {
            assert_eq!(Encoder::new(allowed).encode(&tone()).frame_type(), mode);
        }
    }

    #[test]
    fn a_loss_is_bridged_and_a_long_one_fades_out() {
        let (mut encoder, mut decoder) = (Encoder::new(&[8]), Decoder::new());
        let heard = (0..20).map(|_| peak(decoder.decode(&encoder.encode(&tone())))).last().unwrap();
        let concealed: Vec<u16> = (0..25).map(|_| peak(decoder.decode(&Frame::LOST))).collect();
        assert!(concealed[0] > heard / 2 && concealed[24] < heard / 50, "{heard} then {concealed:?}");
    }

    #[test]
    fn no_frame_from_the_network_stops_the_decoder() {
        let (mut random, mut decoder) = (fastrand::Rng::with_seed(1), Decoder::new());
        let loudest = (0..3000).map(|_| {
            let header =
                random.choice([0, 1, 2, 3, 4, 5, 6, 7, 8, 9, 9, 14, 15]).unwrap() << 3 | random.u8(..8);
            let mut stored = vec![header; Frame::stored_length(header).unwrap()];
            random.fill(&mut stored[1..]);
            peak(decoder.decode(&Frame::read_stored(&stored).unwrap()[0]))
        });
        assert!(loudest.max() > Some(1000));
    }
}
