//! The speech command. What the relay does with the speech is tested on the lab's simulated radios.

use std::ffi::OsString;
use std::time::Duration;

use mcptt_cell_broadcast::api::Warning;
use serde_json::json;

use super::voice::Voice;

const SPEECH: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/../lab/speech/mayday.awb");

fn warning(language: Option<&str>, text: &str) -> Warning {
    let fields = json!({"id": 4354, "serial": 0, "category": "earthquake-tsunami", "language": language, "text": text,
                        "scope": "plmn", "code": 0, "update": 0, "pages": 1, "arfcn": 1, "channel": "basic"});
    serde_json::from_value(fields).unwrap()
}

/// The script gets the language as `$0`, and then these.
fn voice(script: &str, arguments: &[&str]) -> Voice {
    let words = ["sh", "-c", script, "{language}"].into_iter().chain(arguments.iter().copied());
    Voice::new(words.map(OsString::from).collect(), "de".to_owned()).unwrap()
}

/// What a command that speaks no Welsh is given, each time that it is run.
fn given(language: Option<&str>, text: &str) -> String {
    let log = tempfile::NamedTempFile::new().unwrap();
    let script = r#"{ printf '%s: ' "$0"; cat; } >>"$1" && [ "$0" != cy ] && cat "$2""#;
    let frames =
        voice(script, &[log.path().to_str().unwrap(), SPEECH]).speak(&warning(language, text)).unwrap();
    assert_eq!(frames.len(), 24 + crate::for_lab::read_speech(SPEECH.as_ref(), 9999).unwrap().len());
    std::fs::read_to_string(log).unwrap()
}

#[test]
fn the_command_gets_the_text_as_text_and_a_language_that_it_has() {
    assert_eq!(given(Some("uk"), "Увага! $(reboot) `x` -v"), "uk: Увага! $(reboot) `x` -v\n");
    assert_eq!(given(None, "a\r\nb\x010A [[[c]]"), "de: a b 0A [ [ [c]]\n");
    assert_eq!(given(Some("cy"), "a"), "cy: a\nde: a\n");
    assert_eq!(given(Some("../x"), "a"), "de: a\n");
    assert_eq!(given(Some("ja"), ""), "en: earthquake tsunami warning.\n");
}

#[test]
fn each_way_to_fail_is_put_into_words() {
    for (script, words) in [
        ("echo 'no voice' >&2; exit 3", "sh failed: exit status: 3, saying \"no voice\""),
        ("kill $$", "SIGTERM"),
        ("true", "no sound"),
        ("head -c 32000 /dev/zero", "no sound"),
        ("cat", "it is text"),
        ("cat /dev/zero", "over 64 MiB"),
    ] {
        let problem = voice(script, &[]).speak(&warning(None, &"Flood! ".repeat(9))).unwrap_err();
        assert!(problem.contains(words), "{script}: {problem}");
    }
    for script in ["sleep 600; true", "exec >&-; sleep 600"] {
        let problem =
            voice(script, &[]).within(Duration::from_millis(50)).speak(&warning(None, "a")).unwrap_err();
        assert!(problem.contains("it took over"), "{problem}");
    }
}

#[test]
fn a_command_that_is_not_there_is_found_out_at_the_start() {
    for (program, words) in
        [("no-such-voice", "Install it"), ("sh -c x", "without quotes"), (SPEECH, "cannot be run")]
    {
        assert!(
            Voice::new(vec![program.into()], String::new()).is_err_and(|problem| problem.contains(words))
        );
    }
}
