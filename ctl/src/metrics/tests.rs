use mcptt_protocol::api::Snapshot;
use serde_json::{Value, json};

use super::exposition;

/// As the first release gives it, with no totals.
fn snapshot(user: &str, packets: &Value) -> Snapshot {
    let link = json!({"interface": "wlan0", "up": true, "addresses": []});
    serde_json::from_value(
        json!({"user": user, "profile": "robust", "link": link, "groups": [], "packets": packets}),
    )
    .unwrap()
}

/// Each of them with a value of its own. The document is made from the type, so it lacks no field.
fn packets() -> Value {
    let document: Value = serde_json::from_str(include_str!("../../../docs/openrpc.json")).unwrap();
    let fields = document["components"]["schemas"]["Packets"]["properties"].as_object().unwrap();
    fields.keys().cloned().zip(7001..).collect()
}

#[test]
fn every_count_of_packets_is_exported_under_its_name() {
    let text = exposition(snapshot("a", &packets()));
    for (field, value) in packets().as_object().unwrap() {
        let lines: Vec<&str> = text.lines().filter(|line| line.ends_with(&format!(" {value}"))).collect();
        assert!(
            matches!(lines[..], [line] if field.split('_').all(|word| line.contains(word))),
            "{field}: {lines:?}"
        );
    }
}

#[test]
fn what_an_older_daemon_does_not_count_is_left_out() {
    let mut packets = packets();
    packets["overflowed"].take();
    let text = exposition(snapshot("a", &packets));
    assert!(text.contains("mcptt_link_up{user=\"a\"} 1\n") && text.ends_with("# EOF\n"), "{text}");
    assert!(["overflowed", "mcptt_calls", "access_time"].iter().all(|name| !text.contains(name)), "{text}");
}

#[test]
fn a_label_stays_text() {
    let text = exposition(snapshot("a\"} 0\n\\\x1b", &packets()));
    assert!(text.contains(r#"mcptt_link_up{user="a\"} 0\\u000a\\\\u001b"} 1"#), "{text}");
}
