#![allow(clippy::cast_possible_truncation)]

use super::*;

/// Half a second of 440 Hz at half of full scale.
fn tone(rate: u32, shift: f64) -> impl Iterator<Item = f64> {
    (0..rate / 2)
        .map(move |n| ((f64::from(n) + shift) * 440.0 * std::f64::consts::TAU / f64::from(rate)).sin() / 2.0)
}

fn chunk(name: &str, content: &[u8]) -> Vec<u8> {
    [name.as_bytes(), &(content.len() as u32).to_le_bytes(), content, &[0][..content.len() % 2]].concat()
}

fn fmt(tag: u16, rate: u32, channels: u16, bits: u16) -> Vec<u8> {
    let words = [tag, channels, rate as u16, (rate >> 16) as u16, 0, 0, channels * bits / 8, bits];
    words.iter().flat_map(|word| word.to_le_bytes()).collect()
}

fn wav(fmt: &[u8], rest: &[u8]) -> Vec<u8> {
    [&b"RIFF\0\0\0\0WAVE"[..], &chunk("JUNK", b"odd"), &chunk("fmt ", fmt), rest].concat()
}

fn samples(tag: u16, rate: u32, channels: u16, bits: u16) -> Vec<u8> {
    let sample = |value: f64| match (tag, bits) {
        (3, 32) => (value as f32).to_le_bytes().to_vec(),
        (3, _) => value.to_le_bytes().to_vec(),
        (_, 8) => vec![(value * 128.0 + 128.5) as u8],
        _ => ((value * 2f64.powi(31)) as i32).to_le_bytes()[4 - usize::from(bits / 8)..].to_vec(),
    };
    tone(rate, 0.0).flat_map(|value| sample(value).repeat(channels.into())).collect()
}

fn pieces(file: Vec<u8>, piped: bool) -> io::Result<(Vec<Piece>, bool)> {
    let mut source = Source::new(Cursor::new(file), piped)?;
    let pieces = std::iter::from_fn(|| source.read().transpose()).collect::<io::Result<_>>()?;
    Ok((pieces, source.was_cut_short()))
}

#[track_caller]
fn assert_is_the_tone(file: Vec<u8>, piped: bool) {
    let (pieces, cut_short) = pieces(file, piped).unwrap();
    let sound = |piece| if let Piece::Sound(samples) = piece { *samples } else { panic!("{piece:?}") };
    let heard: Vec<i16> = pieces.into_iter().flat_map(sound).collect();
    // 25 frames, and one more for the codec's delay.
    assert_eq!((heard.len(), cut_short), (26 * 320, false));
    let error = |shift: f64| {
        let errors = tone(16_000, shift)
            .zip(&heard)
            .map(|(value, &sample)| (value - f64::from(sample) / 32768.0).powi(2));
        (errors.sum::<f64>() / 8000.0).sqrt()
    };
    // The filter's delay is not always a whole number of samples.
    let error = (-8..=8).map(|eighths| error(f64::from(eighths) / 8.0)).fold(1.0, f64::min);
    assert!(error < 0.005, "{error}");
}

#[test]
fn every_common_wav_gives_the_same_sound() {
    for (tag, rate, channels, bits) in [
        (1, 16_000, 1, 16),
        (1, 8000, 1, 8),
        (1, 11_025, 2, 8),
        (1, 22_050, 1, 16),
        (1, 32_000, 1, 32),
        (1, 44_100, 2, 24),
        (3, 48_000, 2, 32),
        (3, 96_000, 6, 64),
    ] {
        println!("tag {tag}, {rate} Hz, {channels} channels, {bits} bits");
        let data =
            [chunk("data", &samples(tag, rate, channels, bits)), chunk("LIST", &[0x7f; 4000])].concat();
        assert_is_the_tone(wav(&fmt(tag, rate, channels, bits), &data), false);
        let extensible =
            [fmt(0xfffe, rate, channels, bits), vec![0; 8], tag.to_le_bytes().into(), vec![0; 14]];
        assert_is_the_tone(wav(&extensible.concat(), &data), true);
    }
}

#[test]
fn a_streamed_wav_is_read_to_its_end() {
    for length in [0u32, 0x7fff_f000, 0x7fff_ffff, 0x8000_0000, u32::MAX] {
        let data = [&b"data"[..], &length.to_le_bytes(), &samples(1, 22_050, 1, 16)].concat();
        assert_is_the_tone(wav(&fmt(1, 22_050, 1, 16), &data), true);
    }
}

#[test]
fn raw_sound_is_taken_from_a_pipe_only() {
    assert_is_the_tone(samples(1, 16_000, 1, 16), true);
    assert!(pieces(samples(1, 16_000, 1, 16), false).unwrap_err().to_string().contains("talk - < FILE"));
}

#[test]
fn a_file_that_is_cut_short_is_read_as_far_as_it_goes() {
    let whole = wav(&fmt(1, 16_000, 1, 16), &chunk("data", &samples(1, 16_000, 1, 16)));
    let (pieces, cut_short) = pieces(whole[..whole.len() - 6401].to_vec(), false).unwrap();
    assert_eq!((pieces.len(), cut_short), (16, true));
}

#[test]
fn awb_frames_are_passed_on_as_they_are() {
    let frames = [Frame::new(8, &[0x50; 60]).unwrap(), Frame::NO_DATA, Frame::new(9, &[1; 5]).unwrap()];
    let file = frames.iter().fold(FILE_MAGIC.to_vec(), |file, frame| [&file, frame.as_stored()].concat());
    assert_eq!(pieces(file.clone(), false).unwrap().0, frames.map(Piece::Coded));
    assert!(pieces(file[..30].to_vec(), false).unwrap_err().to_string().contains("cut short"));
}

#[test]
fn empty_input_has_no_pieces() {
    for file in [vec![], FILE_MAGIC.to_vec(), wav(&fmt(1, 8000, 1, 16), &chunk("data", b""))] {
        assert_eq!(pieces(file, false).unwrap().0, []);
    }
}

#[test]
fn other_formats_are_named() {
    let encoded = |tag, rate, bits| wav(&fmt(tag, rate, 1, bits), &chunk("data", b"1234"));
    for (file, name) in [
        (b"ID3\x04\0\0\0\0".to_vec(), "MP3"),
        (b"\xff\xfb\x90\x00".to_vec(), "MP3"),
        (b"OggS\0\x02".to_vec(), "Ogg"),
        (b"#!AMR\n\x3c".to_vec(), "narrowband"),
        (b"\0\0\0\x20ftypM4A ".to_vec(), "M4A"),
        (encoded(7, 8000, 8), "µ-law"),
        (encoded(0x11, 8000, 4), "ADPCM"),
        (encoded(1, 0, 16), "0 samples a second"),
        (encoded(1, 8000, 64), "64-bit"),
        (wav(&fmt(1, 8000, 0, 16), b""), "damaged"),
    ] {
        let error = pieces(file, false).unwrap_err().to_string();
        assert!(error.contains(name), "{error}");
    }
}

#[test]
fn no_damage_to_a_header_panics() {
    let whole = wav(&fmt(1, 8000, 2, 16), &chunk("data", &[1; 400]));
    let mut random = fastrand::Rng::with_seed(1);
    let read = (0..500).filter(|_| {
        let mut file = whole.clone();
        // The rate's low octets are spared: an odd rate is slow to set up, and no more than that.
        file[random.choice((0..36).chain(38..56).collect::<Vec<_>>()).unwrap()] = random.u8(..);
        file.truncate(random.usize(..2 * whole.len()));
        pieces(file, false).is_ok()
    });
    assert!((50..450).contains(&read.count()));
}

#[test]
fn on_a_pipe_a_weak_mark_counts_only_if_what_follows_is_not_sound() {
    let mut compressed = vec![0; 5000];
    fastrand::Rng::with_seed(1).fill(&mut compressed);
    for (mark, name) in [(&b"\xff\xf1"[..], "AAC"), (b"\x0b\x77", "AC-3"), (b"Evacuate now", "text")] {
        assert!(pieces([mark, &compressed].concat(), true).unwrap_err().to_string().contains(name));
        assert!(pieces([mark, &[3; 5000]].concat(), true).is_ok());
    }
    assert!(pieces(b"Evacuate\n".to_vec(), true).unwrap_err().to_string().contains("espeak-ng"));
}
