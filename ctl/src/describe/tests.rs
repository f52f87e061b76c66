use serde_json::json;

use super::*;

const USER: &str = "sip:engine1@fire.example";

fn snapshot(changed_by: &str) -> Snapshot {
    let snapshot = json!({
        "user": USER, "profile": "robust",
        "link": {"interface": "wlan0", "up": true, "addresses": ["192.0.2.1"]},
        "groups": [{
            "name": "fireground", "id": "g", "address": "239.255.80.1", "state": "S3", "type_state": "T1",
            "call": {"id": 4660, "type": "emergency", "originator": USER, "age": 40,
                     "changed_by": changed_by, "change_age": 12, "media": null},
            "floor": {"state": "queued", "talker": changed_by, "ptt": true, "position": 2, "queue": []},
            "timers": {"TFG2": 8123, "TFG6": 65_495_000, "TFG13": 242_400},
        }, {"name": "command", "id": "h", "address": "ff05::1", "state": "S1", "type_state": "T0",
            "call": null, "floor": {"state": "start-stop", "ptt": false, "queue": []}, "timers": {}}],
        "packets": {"sent": 5, "send_failed": 0, "received": 9, "malformed": 2, "foreign": 0,
                    "other_group": 0, "unsupported": 0, "ignored": 0, "speech_sent": 0, "speech_heard": 0,
                    "speech_unsent": 0},
    });
    serde_json::from_value(snapshot).unwrap()
}

fn status(changed_by: &str) -> String {
    Describer::new(&snapshot(changed_by)).status()
}

#[test]
fn status_speaks_the_users_language_with_the_standards_beside_it() {
    let expected = "\
sip:engine1@fire.example, robust profile
link up: wlan0, 192.0.2.1
fireground: emergency call, raised by chief 12 s ago [S3 T1]
  chief is talking; number 2 in the queue [queued]
  call 4660 from engine1; basic again in 4 min 3 s [TFG13]; ends in 18 h 11 min [TFG6]
command: no call [S1 T0]
packets: 5 sent, 9 received, 2 malformed";
    assert_eq!(status("sip:chief@fire.example"), expected);
}

#[test]
fn a_strangers_id_is_shown_whole_and_cannot_add_lines() {
    assert!(status("sip:chief@else.example").contains("raised by sip:chief@else.example 12 s"));
    assert!(status("x\n\x1b[2J").contains(r"raised by x\u000a\u001b[2J 12 s"));
}

#[test]
fn events_are_sentences() {
    let chief = "sip:chief@fire.example";
    for (mut event, expected) in [
        (
            json!({"kind": "call.upgraded", "type": "imminent-peril", "user": chief}),
            "imminent peril call, raised by chief",
        ),
        (
            json!({"kind": "call.downgraded", "type": "basic", "reason": "timeout"}),
            "basic call again (the raised type timed out)",
        ),
        (
            json!({"kind": "clock.mismatch", "user": chief, "offset": -7200}),
            "a time from chief is 2 h 0 min behind",
        ),
        (
            json!({"kind": "floor.lost", "reason": "pre-empted", "user": chief, "sent": 3040, "unsent": 40}),
            "floor lost: pre-empted by chief; only 3.04 s of the speech was sent",
        ),
        (json!({"kind": "floor.taken"}), "somebody has the floor"),
        (json!({"kind": "from.the.future"}), r#"{"kind":"from.the.future""#),
    ] {
        (event["seq"], event["time"], event["group"]) =
            (json!(1), json!("2027-01-15T08:00:00.000Z"), json!("g"));
        let line =
            Describer::new(&snapshot(chief)).event(&serde_json::from_value(event.clone()).unwrap(), &event);
        assert!(line.starts_with(&format!("08:00:00.000Z g: {expected}")), "{line}");
    }
}
