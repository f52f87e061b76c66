//! What the snapshot counts, and the signs of wrong settings that it keeps.

use mcptt_protocol::api::Action::{ReleaseFloor, RequestFloor};
use serde_json::{Value, json};

use crate::net::*;

fn totals(net: &Net, n: usize) -> Value {
    json!(net.snapshot(n).totals)
}

/// The reason and the ID of each.
fn anomalies(net: &Net, n: usize) -> Vec<String> {
    let line = |anomaly: &Value| format!("{} {}", anomaly["reason"], anomaly["id"]).replace('"', "");
    net.snapshot(n).anomalies.iter().map(|anomaly| line(&json!(anomaly))).collect()
}

#[test]
fn calls_and_alarms_are_counted_once_by_whose_they_are() {
    in_both(|net| {
        let [a, b] = net.add_many();
        net.establish(&[a, b], Basic);
        for (n, action) in [(b, Upgrade(Emergency)), (b, Downgrade), (a, StartBroadcast), (a, RaiseAlert)] {
            net.user(n, action);
            net.run_ms(12_000);
        }
        net.to(b, "sip:a@x.org", Start(Emergency));
        net.run_ms(12_000);
        let call = |kind, call_type, own| json!({"kind": kind, "type": call_type, "own": own, "count": 1});
        let of_a = totals(net, a);
        let calls = [
            call("group", "basic", true),
            call("broadcast", "basic", true),
            call("private", "emergency", false),
        ];
        assert_eq!(of_a["calls"], json!(calls));
        assert_eq!(of_a["alerts"], json!({"own": 1, "others": 0}));
        assert_eq!(of_a["emergencies"]["others"], 2);
        let of_b = totals(net, b);
        assert_eq!(of_b["calls"][0], call("group", "basic", false));
        assert_eq!(
            (&of_b["emergencies"]["own"], &of_b["alerts"]),
            (&json!(2), &json!({"own": 0, "others": 1}))
        );
        assert!(anomalies(net, a).is_empty() && anomalies(net, b).is_empty());
    });
}

#[test]
fn access_time_runs_from_each_press_to_its_grant() {
    let mut net = Net::new(Robust);
    let [a, b] = net.crew(|_, config| config.groups[0].queue = 0);
    net.talk(a);
    net.run_ms(500);
    net.user(b, RequestFloor(None));
    net.run_ms(500);
    net.user(a, ReleaseFloor);
    let time = net.snapshot(a).totals.unwrap().access_time;
    let bucket = time.counts.iter().position(|&count| count == 1).unwrap();
    assert_eq!((time.sum, time.bounds[bucket], time.counts.iter().sum::<u64>()), (120_000, 150, 1));
    assert_eq!(totals(&net, b)["floor"], json!({"granted": 0, "denied": 1, "lost": 0}));
    assert_eq!(totals(&net, b)["access_time"]["sum"], 0);
}

#[test]
fn another_group_is_remembered_for_ten_minutes() {
    let mut net = Net::new(Robust);
    let a = net.add(defaults);
    (0..3).for_each(|_| net.hear(a, &Message::GroupCallProbe { group: id("Crew") }));
    net.run_ms(599_000);
    let anomaly = &net.snapshot(a).anomalies[0];
    assert_eq!((anomaly.to, anomaly.count, anomaly.silence), (ADDRESS, 3, 599));
    assert_eq!(anomalies(&net, a), ["other-group sip:Crew@x.org"]);
    net.run_ms(1000);
    assert!(anomalies(&net, a).is_empty());
    net.hear(a, &Message::GroupCallProbe { group: id(&"x".repeat(8000)) });
    assert_eq!(net.snapshot(a).anomalies[0].id.as_ref().map(String::len), Some(255));
}

#[test]
fn a_wrong_clock_is_laid_at_its_owners_door_until_it_is_set() {
    let mut net = Net::new(Robust);
    let a = net.add(defaults);
    net.announce(a, &Announcement { start_time: utc(3600), ..changed(Emergency, "medic", 3601) });
    assert_eq!(anomalies(&net, a), ["clock sip:chief@x.org"]);
    assert_eq!(net.snapshot(a).anomalies[0].offset, Some(3600));
    net.announce(a, &chiefs_call());
    assert!(anomalies(&net, a).is_empty());
    net.announce(a, &changed(Emergency, "medic", -3600));
    assert_eq!(anomalies(&net, a), ["clock sip:medic@x.org"]);
}

#[test]
fn a_radio_with_our_id_is_told_from_members_who_repeat_our_words() {
    in_both(|net| {
        let [a, b] = net.add_many();
        net.establish(&[a, b], Emergency);
        net.run_ms(60_000);
        net.user(a, Downgrade);
        net.talk(a);
        net.run_ms(5000);
        assert!(anomalies(net, a).is_empty());

        let twin = net.add(|config| config.user = id("a"));
        net.user(twin, RequestFloor(None));
        net.run_ms(1000);
        assert_eq!(anomalies(net, a), ["same-user null"]);
        assert_eq!(net.snapshot(a).anomalies[0].from, source(twin).ip());
    });
}
