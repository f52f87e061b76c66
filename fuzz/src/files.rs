//! Files. Each is taken, or refused in words that are safe to print.

use std::path::Path;
use std::time::Duration;

use mcptt_ctl::for_lab::{decode_capture, read_speech, write_speech};
use mcptt_daemon::for_lab::{fuzz, text_of};
use mcptt_protocol::Memory;
use mcptt_protocol::api::{Action, CallType, Command};
use mcptt_protocol::config::Profile;
use mcptt_protocol::wire::amr::{FILE_MAGIC, Frame};
use serde_json::Value;

use crate::radio::{Bench, config};
use crate::{assert_plain, assert_plain_lines};

/// The file is alone in a folder, which is in memory where that can be had.
pub(crate) fn in_file<T>(name: &str, content: &[u8], read: impl FnOnce(&Path) -> T) -> T {
    let folder =
        tempfile::tempdir_in("/dev/shm").or_else(|_| tempfile::tempdir()).expect("a folder can be made");
    let path = folder.path().join(name);
    std::fs::write(&path, content).expect("the folder is ours");
    read(&path)
}

pub(crate) fn utf16(text: &str) -> Vec<u8> {
    format!("\u{feff}{text}").encode_utf16().flat_map(u16::to_le_bytes).collect()
}

/// A configuration reads the same as Notepad saves it, and a radio can run with it.
pub(crate) fn configuration(input: &[u8]) {
    let config = match fuzz::configuration(input) {
        Ok(config) => config,
        Err(report) => {
            assert!(report.starts_with("fuzz.toml") && report.contains("\n  fix: "), "{report}");
            return assert_plain_lines(&report);
        }
    };
    let text = text_of(input).expect("it was read").replace("\r\n", "\n").replace('\n', "\r\n");
    assert_eq!(fuzz::configuration(&utf16(&text)).as_ref(), Ok(&config));

    let group = config.groups[0].name.clone();
    let mut bench = Bench::with(config, &Memory::default());
    for action in [Action::Start(CallType::Emergency), Action::RequestFloor(None), Action::RaiseAlert] {
        bench.command(&Command::for_group(&group, action));
        bench.wait(Duration::from_millis(100));
    }
}

/// A file that cannot be read is left alone. Any other is saved without loss, and a radio can resume from it.
pub(crate) fn state(input: &[u8]) {
    let memory = in_file("state", input, |path| {
        let (memory, saved) = fuzz::reopen_state(path);
        match saved {
            Ok(()) => assert_eq!(fuzz::reopen_state(path), (memory.clone(), Ok(()))),
            Err(_) => assert_eq!(std::fs::read(path).expect("it is there"), input),
        }
        memory
    });
    if memory != Memory::default() {
        let mut bench = Bench::with(config(1, Profile::Robust, false), &memory);
        bench.look();
        bench.wait(Duration::from_secs(2));
        bench.look();
    }
}

pub(crate) fn drill(input: &[u8]) {
    // A drill names sound files. The fuzzer is kept from reading any but those of its own folder.
    let is_path = |word: &str| word.trim_start_matches('"').starts_with('/') || word.contains("../");
    if text_of(input).is_ok_and(|text| text.split(|c: char| c.is_whitespace() || c == '=').any(is_path)) {
        return;
    }
    if let Err(report) = in_file("x.drill", input, mcptt_lab::check_drill) {
        assert!(report.contains("x.drill") && report.contains("\n  fix: "), "{report}");
        assert_plain_lines(&report);
    }
}

pub(crate) fn capture(input: &[u8]) {
    let Ok(printed) = decode_capture(input, input.len().is_multiple_of(3)) else { return };
    let [json, words] = printed.map(|text| String::from_utf8(text).expect("it is text"));
    assert_plain_lines(&words);
    for line in json.split_terminator('\n') {
        assert_plain(line);
        assert!(serde_json::from_str::<Value>(line).expect("it is JSON")["kind"].is_string());
    }
}

/// WAV and `.awb`. The second is sent frame for frame.
pub(crate) fn sound(input: &[u8]) {
    // The codec is slow, and is not the parser.
    let most = if input.starts_with(FILE_MAGIC) { usize::MAX } else { 2 };
    let read = in_file("sound", input, |path| read_speech(path, most));
    if let Some(stored) = input.strip_prefix(FILE_MAGIC) {
        assert_eq!(read.as_ref().ok(), Frame::read_stored(stored).as_ref().ok());
    }
    if let Err(error) = read {
        assert_plain(&error.to_string());
    }
}

/// Whatever frames a peer sends, `listen` makes a WAV file of them. Each is as long as its first octet says.
pub(crate) fn playback(mut input: &[u8]) {
    let frames = std::iter::from_fn(|| {
        let length = Frame::stored_length(*input.first()?).ok()?;
        Frame::read_stored(input.split_off(..length)?).ok()?.pop()
    });
    let frames: Vec<Frame> = frames.take(8).collect();
    let written =
        in_file("heard.wav", b"", |path| write_speech(path, &[frames]).and_then(|()| std::fs::read(path)));
    assert!(written.expect("the folder is ours").starts_with(b"RIFF"));
}
