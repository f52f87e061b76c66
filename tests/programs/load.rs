//! `mcptt-lab load`. Its speed is measured in `benches/scale.rs`.

use std::process::Command;

use crate::support::*;

fn load(words: &str) -> Process {
    Process::spawn(Command::new(MCPTT_LAB).arg("load").args(words.split(' ')))
}

fn results(words: &str) -> Value {
    serde_json::from_str(&load(&format!("{words} --json")).exits(0)).unwrap()
}

#[test]
fn a_simulated_minute_sends_what_the_manual_accounts_for() {
    let results = results("--radios 5 --seconds 60 --sim");
    let number = |key: &str| results[key].as_u64().unwrap();
    assert_eq!(number("speech_sent"), 193 + 11 * 194);
    // Four probes, a grant and a release, and then three requests, Floor Taken and a release for each press.
    let announcements = number("sent") - number("speech_sent") - 6 - 11 * 5;
    assert!((5..=11).contains(&announcements), "{results}");
    assert_eq!((number("delivered"), number("speech_lost")), (4 * number("sent"), 0));
    assert_eq!(results["access_times_ms"], json!([[150.0].as_slice(), &[120.0; 11]].concat()));
}

#[test]
fn real_daemons_join_one_call_and_all_hear_an_upgrade_with_no_speech_lost() {
    in_namespaces(|_| {
        let results = results("--radios 12 --seconds 3 --emergency");
        assert_eq!((&results["in_call"], &results["emergency"]["known_to"]), (&json!(12), &json!(12)));
        let speech = results["speech_sent"].as_u64().unwrap();
        assert!(speech > 50 && results["speech_heard"] == 11 * speech, "{results}");
    });
}

#[test]
fn too_many_real_radios_are_refused() {
    assert!(load("--radios 251 --seconds 1").exits(2).contains("add --sim"));
}
