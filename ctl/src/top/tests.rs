//! The console in virtual time, from news and keys to the screen.

use std::time::{Duration, Instant, SystemTime};

use mcptt_protocol::api::{Action, CallType, Packets};
use ratatui::Terminal;
use ratatui::backend::TestBackend;
use ratatui::style::Modifier;
use serde_json::{Value, json};

use super::input::Key;
use super::line::News;
use super::model::Model;
use super::{draw, keys};
use crate::client::typed;

const MEDIC: &str = "sip:medic@fire.example";

struct Console {
    model: Model,
    now: Instant,
    status: Value,
}

impl Console {
    fn new(groups: usize) -> Self {
        let group = |number| {
            json!({"name": format!("g{number}"), "id": format!("sip:g{number}@fire.example"), "address": "239.255.80.1",
                   "state": "S1", "type_state": "T0", "call": null, "timers": {}, "alert": {"users": []},
                   "floor": {"state": "start-stop", "ptt": false, "queue": []}})
        };
        let status = json!({"user": "sip:chief@fire.example", "profile": "robust", "packets": Packets::default(),
                            "link": {"interface": "wlan0", "up": true, "addresses": ["192.0.2.1"]},
                            "groups": (0..groups).map(group).collect::<Vec<_>>()});
        let now = Instant::now();
        let mut console = Self { model: Model::new(None, String::new(), now), now, status };
        console.after(0);
        console
    }

    /// Time passes, and the daemon answers.
    fn after(&mut self, ms: u64) {
        self.now += Duration::from_millis(ms);
        self.model.hear(News::Status(typed(&self.status).unwrap()), self.now);
        self.model.tick(self.now);
    }

    fn call(&mut self, group: usize, call_type: &str, user: &str) {
        self.status["groups"][group]["state"] = json!("S3");
        self.status["groups"][group]["call"] = json!({"id": 1, "type": call_type, "originator": user, "age": 5, "changed_by": user, "change_age": 5});
        self.after(0);
    }

    fn alerts(&mut self, group: usize, users: &[&str], location: &str) {
        let users =
            users.iter().map(|user| json!({"id": user, "location": location, "age": 65, "silence": 0}));
        self.status["groups"][group]["alert"]["users"] = users.collect();
        self.after(0);
    }

    fn event(&mut self, mut event: Value) {
        (event["seq"], event["time"]) = (json!(1), json!("2027-01-15T08:00:00.000Z"));
        self.model.hear(News::Event(typed(&event).unwrap()), self.now);
    }

    fn key(&mut self, after: u64, key: Key) {
        self.after(after);
        keys::press(&mut self.model, key, self.now);
    }

    /// Returns what is sent.
    fn types(&mut self, text: &str, ms_apart: u64) -> Vec<Action> {
        text.chars().for_each(|letter| self.key(ms_apart, Key::Char(letter)));
        self.model.outbox.drain(..).map(|command| command.action).collect()
    }

    fn terminal(&mut self, width: u16, height: u16) -> Terminal<TestBackend> {
        let (mut terminal, mut shown) = (Terminal::new(TestBackend::new(width, height)).unwrap(), 0);
        let utc = SystemTime::UNIX_EPOCH;
        terminal.draw(|frame| shown = draw::all(&self.model, frame.buffer_mut(), self.now, utc)).unwrap();
        self.model.alarms.were_shown(shown, self.now);
        terminal
    }

    fn screen(&mut self, width: u16, height: u16) -> String {
        let terminal = self.terminal(width, height);
        let rows = terminal.backend().buffer().content.chunks(width.max(1).into());
        let rows =
            rows.map(|row| row.iter().map(|cell| cell.symbol()).collect::<String>().trim_end().to_owned());
        rows.collect::<Vec<_>>().join("\n")
    }

    #[track_caller]
    fn shows(&mut self, words: &str) {
        let screen = self.screen(100, 24);
        assert!(screen.contains(words), "{screen}");
    }

    #[track_caller]
    fn lacks(&mut self, words: &str) {
        let screen = self.screen(100, 24);
        assert!(!screen.contains(words), "{screen}");
    }

    fn acknowledge(&mut self) {
        self.screen(100, 24);
        self.key(600, Key::Enter);
    }

    /// The daemon has these messages, each with its identifier's category, its age and its text.
    fn warnings(&mut self, all: &[(&str, u64, &str)]) {
        let warnings = (1..).zip(all).map(|(seq, (category, age, text))| {
            json!({"seq": seq, "time": "", "age": age, "id": 4371, "serial": seq, "category": category, "text": text,
                   "scope": "plmn", "code": 0, "update": 0, "pages": 1, "arfcn": 1, "channel": "basic"})
        });
        self.status["cell_broadcast"] = json!({"listen": "127.0.0.1:4729", "cells": [], "counts": {}});
        self.status["cell_broadcast"]["warnings"] = warnings.collect();
        self.after(0);
    }

    /// Presses PTT, and is granted the floor.
    fn talk(&mut self) {
        self.key(1000, Key::Char(' '));
        let floor = json!({"state": "has-permission", "ptt": true, "press": 7, "queue": [], "sent": 0});
        let command = self.model.outbox.pop().unwrap();
        self.model.hear(News::Reply(command, Ok(json!({"floor": floor}))), self.now);
        self.status["groups"][0]["floor"] = floor;
        self.after(0);
    }
}

fn sizes() -> impl Iterator<Item = (u16, u16)> {
    let heights = |width| [0, 1, 2, 3, 5, 8, 12, 24, 50].map(|height| (width, height));
    [0, 1, 2, 3, 4, 12, 20, 39, 40, 60, 80, 130, 200].into_iter().flat_map(heights)
}

#[test]
fn an_emergency_in_any_group_leads_the_screen_at_every_size_and_in_every_mode() {
    for (keys, is_lost) in
        [("", false), ("?", false), ("L", false), ("A ", false), (" E", false), ("q", true)]
    {
        let mut console = Console::new(200);
        console.status["link"] =
            json!({"interface": "wlan0", "up": false, "addresses": [], "reason": "no carrier"});
        console.call(150, "emergency", MEDIC);
        console.types(keys, 200);
        if is_lost {
            console.model.hear(News::Lost("it has gone".to_owned()), console.now);
        }
        for (width, height) in sizes() {
            let screen = console.screen(width, height);
            if width > 0 && height > 0 {
                assert!(screen.starts_with(if width < 13 { "!" } else { "!! EMERGENCY" }), "{screen}");
                assert!(width < 80 || screen.contains("from medic in g150"), "{screen}");
                assert!(!is_lost || height < 2 || width < 20 || screen.contains("NOT LIVE"), "{screen}");
            }
        }
        let terminal = console.terminal(20, 5);
        assert!(terminal.backend().buffer()[(19, 0)].modifier.contains(Modifier::REVERSED));
    }
}

#[test]
fn an_emergency_between_two_snapshots_stays_and_rings_until_it_is_acknowledged() {
    let mut console = Console::new(1);
    assert!(!console.model.take_bell(console.now));
    console.event(json!({"kind": "call.upgraded", "type": "emergency", "user": MEDIC, "group": "g0"}));
    console.event(json!({"kind": "call.downgraded", "type": "basic", "user": MEDIC, "group": "g0"}));
    let rings =
        [0, 1000, 2000, 3_600_000].map(|ms| (console.after(ms), console.model.take_bell(console.now)).1);
    assert_eq!(rings, [true, false, true, true]);
    console.shows("!! EMERGENCY (cancelled) from medic in g0, 1:00:03 ago");
    console.types("q", 200);
    assert!(!console.model.quit);
    console.key(200, Key::Escape);
    console.acknowledge();
    console.lacks("EMERGENCY");
    console.after(5000);
    assert!(!console.model.take_bell(console.now));
}

#[test]
fn only_what_has_been_seen_is_acknowledged() {
    let mut console = Console::new(1);
    let users: Vec<_> = (0..20).map(|number| format!("sip:u{number}@fire.example")).collect();
    console.alerts(0, &users.iter().map(String::as_str).collect::<Vec<_>>(), "roof");
    console.shows("13 MORE");
    console.key(200, Key::Enter);
    // Nor does a key that is held down count.
    (0..30).for_each(|_| console.key(33, Key::Enter));
    assert_eq!(console.model.alarms.unacknowledged(), 20);
    console.acknowledge();
    assert_eq!(console.model.alarms.unacknowledged(), 13);
}

#[test]
fn an_acknowledged_alarm_stands_and_wants_attention_again_when_it_changes_for_the_worse() {
    let mut console = Console::new(1);
    console.alerts(0, &[MEDIC], "roof");
    console.call(0, "emergency", MEDIC);
    console.acknowledge();
    console.lacks("!!");
    console.shows("! ALERT from medic in g0, 1:05 ago, at \"roof\"");

    console.call(0, "emergency", "sip:ladder@fire.example");
    console.shows("!! EMERGENCY from ladder");
    console.acknowledge();
    console.event(json!({"kind": "call.downgraded", "type": "basic", "reason": "timeout", "group": "g0"}));
    console.call(0, "basic", MEDIC);
    console.shows("!! EMERGENCY (timed out) from ladder");
    console.event(json!({"kind": "alert.cleared", "user": MEDIC, "reason": "timeout", "group": "g0"}));
    console.alerts(0, &[], "");
    console.shows("!! ALERT (NO LONGER HEARD, not cancelled) from medic in g0, 1:05 ago, at \"roof\"");
}

#[test]
fn an_acknowledged_emergency_that_vanishes_uncancelled_wants_attention_again() {
    let mut console = Console::new(1);
    console.call(0, "imminent-peril", MEDIC);
    console.acknowledge();
    console.call(0, "emergency", MEDIC);
    console.lacks("PERIL");
    console.acknowledge();
    console.lacks("!!");
    console.status["groups"][0]["call"] = Value::Null;
    console.after(5000);
    console.shows("!! EMERGENCY (no longer reported) from medic in g0");
    assert!(console.model.take_bell(console.now));
    console.acknowledge();
    console.lacks("EMERGENCY");
}

#[test]
fn an_acknowledged_private_emergency_goes_quietly_only_if_a_user_ended_it() {
    for (reason, words) in [
        ("lost", "!! EMERGENCY (CALL LOST, not cancelled)"),
        ("max-duration", "!! EMERGENCY (CALL LOST, not cancelled)"),
        ("unanswered", "!! EMERGENCY (NOT ANSWERED)"),
        ("released", "sip:chief"),
    ] {
        let mut console = Console::new(1);
        console.event(json!({"kind": "call.established", "type": "emergency", "user": MEDIC, "peer": MEDIC}));
        console.screen(100, 24);
        assert_eq!(console.model.alarms.acknowledge(console.now + Duration::from_secs(1)), 1);
        console.event(json!({"kind": "call.ended", "type": "emergency", "reason": reason, "peer": MEDIC}));
        console.after(1000);
        let screen = console.screen(100, 24);
        assert!(screen.starts_with(words), "{screen}");
    }
}

#[test]
fn an_alarm_leaves_a_line_for_a_link_that_is_down() {
    let mut console = Console::new(1);
    console.status["link"] =
        json!({"interface": "wlan0", "up": false, "addresses": [], "reason": "no carrier"});
    console.alerts(0, &[MEDIC], "floor 3, east stairs");
    console.acknowledge();
    let screen = console.screen(20, 3);
    assert!(screen.starts_with("! ALERT") && screen.contains("link DOWN"), "{screen}");
}

#[test]
fn an_emergency_that_never_became_a_call_is_an_alarm_too() {
    let mut console = Console::new(1);
    console.event(json!({"kind": "call.ended", "type": "emergency", "reason": "busy", "peer": MEDIC}));
    console.event(json!({"kind": "key.mismatch", "reason": "unprotected-alarm", "address": "192.0.2.9",
                         "user": MEDIC, "group": "g0"}));
    console.after(1000);
    console.shows("!! EMERGENCY (NOT ANSWERED) from medic in a private call");
    console.shows("!! UNVERIFIED ALARM from medic in g0");
}

#[test]
fn a_flood_of_alerts_is_bounded_and_pushes_out_no_call() {
    let mut console = Console::new(1);
    console.call(0, "emergency", MEDIC);
    console.call(0, "basic", MEDIC);
    for user in 0..3000 {
        console.event(json!({"kind": "alert.raised", "user": user.to_string(), "group": "g0"}));
    }
    console.after(100);
    assert_eq!((console.model.alarms.unacknowledged(), console.model.log.len()), (1000, 200));
    assert!(console.screen(80, 24).starts_with("!! EMERGENCY"));
}

#[test]
fn stray_keys_and_pastes_neither_raise_nor_end_an_emergency() {
    let mut console = Console::new(1);
    console.call(0, "emergency", MEDIC);
    for letter in "EIDACBrx".chars() {
        assert_eq!(console.types(&format!("{letter}{letter}ny"), 200), []);
        // As over a serial line.
        console.after(1000);
        assert_eq!(console.types(&format!("{letter}y{letter}yyy."), 1), []);
        console.types(&letter.to_string(), 200);
        console.key(200, Key::Paste("y".to_owned()));
        assert_eq!(console.types("y", 200), []);
        assert_eq!(console.types(&format!("{letter}y"), 11_000), []);
    }
    assert_eq!(console.types("DyryAy", 200), [Action::Downgrade, Action::Release, Action::RaiseAlert]);
}

#[test]
fn an_emergency_goes_where_it_was_asked_for_whatever_happened_since() {
    let mut console = Console::new(3);
    console.types("jEE", 200);
    console.shows("EMERGENCY call: g1? Press y");
    console.call(1, "basic", MEDIC);
    assert_eq!(console.types("y", 200), [Action::Upgrade(CallType::Emergency)]);
    // It is no news to whoever raised it.
    console.call(1, "emergency", "sip:chief@fire.example");
    console.shows("! EMERGENCY from THIS RADIO in g1");
    console.lacks("!!");
    assert_eq!(console.types("jEy", 200), [Action::Start(CallType::Emergency)]);
    console.key(200, Key::Tab);
    console.shows(">g1");
}

#[test]
fn an_alert_carries_the_location_that_was_typed() {
    let mut console = Console::new(1);
    console.types("LEy ", 200);
    console.key(200, Key::Paste("x".repeat(256)));
    console.key(200, Key::Enter);
    console.shows("255");
    console.key(200, Key::Erase);
    assert_eq!(console.types("roof", 200), []);
    for key in [Key::Enter, Key::Char('A'), Key::Char('y')] {
        console.key(200, key);
    }
    assert_eq!(console.model.outbox[0].location.as_ref().unwrap().as_bytes(), b"roof");
}

#[test]
fn space_is_tapped_twice_or_held_down() {
    let mut console = Console::new(1);
    console.talk();
    assert_eq!(console.types(" ", 5000), []);
    console.after(150);
    assert_eq!(console.types("", 0), [Action::ReleaseFloor]);

    console.talk();
    console.after(500);
    assert_eq!(console.types(&" ".repeat(100), 33), []);
    console.shows("Let go of Space");
    console.types("E", 5);
    console.shows("EMERGENCY call: g0?");
    console.after(400);
    assert_eq!(console.types("", 0), [Action::ReleaseFloor]);
    console.lacks("PTT ON");
}

#[test]
fn a_press_says_when_no_speech_comes_and_when_it_is_lost() {
    let mut console = Console::new(1);
    console.talk();
    console.after(1000);
    console.shows("PTT ON, NO SPEECH");
    console.status["groups"][0]["floor"]["sent"] = json!(500);
    console.after(1000);
    console.shows("PTT ON, TALK");

    console.types("  ", 33);
    console.event(
        json!({"kind": "floor.lost", "press": 7, "reason": "pre-empted", "user": MEDIC, "group": "g0"}),
    );
    console.status["groups"][0]["floor"] = json!({"state": "has-no-permission", "ptt": false, "queue": []});
    // The bar is still down.
    assert_eq!(console.types("     ", 33), []);
    console.lacks("PTT ON");
    console.shows("\ng0: floor lost: pre-empted by medic");
}

#[test]
fn timers_count_down_until_the_view_is_stale_and_then_it_is_gone() {
    let mut console = Console::new(1);
    console.status["groups"][0]["timers"] = json!({"TFG13": 255_000});
    console.call(0, "emergency", MEDIC);
    console.talk();
    console.now += Duration::from_secs(2);
    console.shows("TFG13=4:13");
    console.now += Duration::from_secs(1);
    console.model.tick(console.now);
    assert_eq!(console.types("", 0), [Action::ReleaseFloor]);
    console.shows("NOT LIVE for 0:03");
    console.shows("EMERGENCY (last known)");
    ["TFG13", "link up", "PTT ON"].into_iter().for_each(|words| console.lacks(words));
}

#[test]
fn peers_words_stay_text_and_crowd_nothing_out() {
    let long = "x".repeat(8000);
    let marks = format!("a{}", "\u{301}".repeat(4000));
    for words in
        ["\u{1b}[2J\n\r\t\u{9b}\u{202e}\u{2066}", &long, &"屋👩‍🚒".repeat(100), &marks, "\u{200d}\u{ad}", ""]
    {
        let mut console = Console::new(2);
        console.status["groups"][0]["floor"] =
            json!({"state": "has-no-permission", "talker": words, "ptt": false, "queue": [words]});
        console.call(0, "emergency", words);
        console.alerts(0, &[words], words);
        console.event(json!({"kind": "alert.raised", "user": words, "location": words, "group": "g0"}));
        for (width, height) in sizes().filter(|&(_, height)| height == 5 || height == 24) {
            let screen = console.screen(width, height).replace('\n', "");
            assert_eq!(mcptt_protocol::api::printable(&screen), screen);
        }
        console.shows(" in g0, 0:05 ago");
        console.shows("!! ALERT from");
    }
}

#[test]
fn a_public_warning_is_an_alarm_once_and_comes_after_the_groups_own() {
    let mut console = Console::new(1);
    console.warnings(&[("severe", 3600, "Storm"), ("test", 0, "Monthly")]);
    console.shows("NO CELL is heard");
    console.lacks("!!");
    console.warnings(&[
        ("severe", 3600, "Storm"),
        ("test", 0, "Monthly"),
        ("extreme", 5, "Flood\x1b[2J\r\nnow"),
    ]);
    console.shows(
        r#"!! PUBLIC WARNING, extreme, EU-Alert level 2 [4371 0x0003], 0:05 ago: "Flood\u001b[2J now""#,
    );
    assert!(console.model.take_bell(console.now));
    console.call(0, "emergency", MEDIC);
    assert!(console.screen(100, 24).starts_with("!! EMERGENCY"));
    console.acknowledge();
    console.after(1000);
    console.lacks("!!");
    console.shows("5 s ago: PUBLIC WARNING, extreme");

    console.status["cell_broadcast"]["problem"] = json!("the port is taken");
    console.after(0);
    console.shows("NO public warnings: the port is taken");
}
