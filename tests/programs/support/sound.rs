//! Sound to send, and a judge of what was heard.

use std::f64::consts::TAU;
use std::path::Path;

use mcptt_protocol::wire::amr::{FILE_MAGIC, Frame};
use mcptt_protocol::wire::rtp;

/// Samples by which the codec delays sound.
pub(crate) const CODEC_DELAY: usize = 95;

/// A buzzing voice that is loud from its first sample to its last. Its pitch and loudness never repeat, so
/// a piece that is missing or moved shows.
pub(crate) fn voice(seconds: f64, rate: u32, pitch: f64) -> Vec<i16> {
    let sample = |n: u32| {
        let t = f64::from(n) / f64::from(rate);
        let phase = TAU * pitch * (t + 0.1 * t * t);
        let buzz: f64 = (1..=8).map(f64::from).map(|harmonic| (harmonic * phase).sin() / harmonic).sum();
        (buzz * 6000.0 * (1.0 + 0.5 * (TAU * (3.0 + t) * t).sin())) as i16
    };
    (0..(seconds * f64::from(rate)) as u32).map(sample).collect()
}

/// An `.awb` file whose frames begin with these numbers.
pub(crate) fn awb(frames: impl Iterator<Item = u8>) -> Vec<u8> {
    let frame = |number| Frame::new(2, &[[number].as_slice(), &[0; 31]].concat()).unwrap();
    frames.fold(FILE_MAGIC.to_vec(), |file, number| [&file, frame(number).as_stored()].concat())
}

/// The packet of such a frame, at that place in its stream.
pub(crate) fn packet(number: u8) -> rtp::Packet {
    let mut packet = rtp::Packet::default();
    (packet.sequence, packet.timestamp, packet.payload_type) = (number.into(), u32::from(number) * 320, 97);
    packet.frames = Frame::read_stored(&awb(number..number + 1)[FILE_MAGIC.len()..]).unwrap();
    packet
}

pub(crate) fn raw(samples: &[i16]) -> Vec<u8> {
    samples.iter().flat_map(|sample| sample.to_le_bytes()).collect()
}

pub(crate) fn from_raw(octets: &[u8]) -> Vec<i16> {
    octets.chunks_exact(2).map(|pair| i16::from_le_bytes([pair[0], pair[1]])).collect()
}

pub(crate) fn write_wav(path: &Path, samples: &[i16], sample_rate: u32, channels: u16) {
    let spec = hound::WavSpec {
        channels,
        sample_rate,
        bits_per_sample: 16,
        sample_format: hound::SampleFormat::Int,
    };
    let mut wav = hound::WavWriter::create(path, spec).unwrap();
    samples
        .iter()
        .flat_map(|&sample| vec![sample; channels.into()])
        .for_each(|sample| wav.write_sample(sample).unwrap());
    wav.finalize().unwrap();
}

/// The file must be 16-bit mono at 16 kHz.
pub(crate) fn read_wav(path: &Path) -> Vec<i16> {
    let wav = hound::WavReader::open(path).unwrap();
    assert_eq!((wav.spec().channels, wav.spec().sample_rate, wav.spec().bits_per_sample), (1, 16_000, 16));
    wav.into_samples().map(Result::unwrap).collect()
}

pub(crate) fn energy(samples: &[i16]) -> f64 {
    samples.iter().map(|&sample| f64::from(sample).powi(2)).sum()
}

/// 1 for the same waveform, and near 0 for unrelated ones.
pub(crate) fn likeness(a: &[i16], b: &[i16]) -> f64 {
    let (a, b) = (&a[..a.len().min(b.len())], &b[..a.len().min(b.len())]);
    let product: f64 = a.iter().zip(b).map(|(&a, &b)| f64::from(a) * f64::from(b)).sum();
    product / (energy(a) * energy(b)).sqrt()
}

/// What was heard is as long as what was said, has its waveform, and has each loud 20 ms of it in its place.
#[track_caller]
pub(crate) fn assert_whole(said: &[i16], heard: &[i16]) {
    assert!(
        (0..640).contains(&heard.len().wrapping_sub(said.len())),
        "{} samples for {}",
        heard.len(),
        said.len()
    );
    // The codec's filters shift the phase a little, on top of its delay.
    let best =
        (CODEC_DELAY - 8..CODEC_DELAY + 8).map(|delay| likeness(said, &heard[delay..])).fold(0.0, f64::max);
    println!("{} samples said, {} heard, likeness {best:.3}", said.len(), heard.len());
    assert!(best > 0.8, "likeness {best}");
    let loud = energy(said) / said.len() as f64 * 320.0 / 10.0;
    for (frame, (said, heard)) in said.chunks(320).zip(heard[CODEC_DELAY..].chunks(320)).enumerate() {
        let decibels = 10.0 * (energy(heard) / energy(said)).log10();
        assert!(energy(said) < loud || decibels.abs() < 10.0, "frame {frame} is off by {decibels:.1} dB");
    }
}
