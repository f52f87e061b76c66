//! Refusals, counting, events and the JSON forms.

use mcptt_protocol::api::RefusalReason::{LinkDown, UnknownGroup, UnknownPeer, WrongState};
use mcptt_protocol::api::{Command, Event, EventKind, Request, RequestError, Target, Utterance};
use mcptt_protocol::wire::monp::PrivateCall;
use mcptt_protocol::{Link, Radio};
use serde_json::{Value, json};

use crate::net::*;
use crate::talk::*;

fn parse(method: &str, params: Value) -> Result<Request, RequestError> {
    Request::parse(method, params.as_object().unwrap().clone())
}

#[test]
fn a_command_with_no_meaning_in_the_state_is_refused() {
    in_both(|net| {
        let a = net.add(manual);
        let refuses = |net: &mut Net, actions: &[Action]| {
            for &action in actions {
                assert_eq!(net.attempt(a, action), Err(WrongState), "{action:?} in {}", net.states(a));
            }
        };
        let outside = [Accept, Reject, Upgrade(Emergency), Downgrade, Release];
        refuses(net, &outside);
        net.user(a, Start(Basic));
        refuses(net, &[Start(Basic), Accept, Reject, Upgrade(Emergency), Downgrade]);
        net.user(a, Release);
        refuses(net, &outside);
        net.run_ms(150);
        net.announce(a, &chiefs_call());
        refuses(net, &[Upgrade(Emergency), Downgrade]);
        net.user(a, Accept);
        refuses(net, &[Start(Basic), Accept, Reject, Downgrade]);
        net.user(a, Release);
        refuses(net, &outside);
    });
}

#[test]
fn what_nobody_would_hear_is_refused_while_the_link_is_down() {
    in_both(|net| {
        let a = net.member(&changed(ImminentPeril, "a", 0), defaults);
        net.link(a, false);
        net.link(a, false);
        assert_eq!(net.told(a), ["link.down wlan0 is down"]);
        assert_eq!(net.attempt(a, Upgrade(Emergency)), Err(LinkDown));
        assert_eq!(net.attempt(a, Downgrade), Err(LinkDown));
        net.run_ms(30_000);
        assert_eq!((net.states(a).as_str(), net.sent(a)), ("S3 T3", vec![]));
        net.user(a, Release);
        assert_eq!(net.attempt(a, Start(Basic)), Err(LinkDown));
    });
}

#[test]
fn groups_are_independent_and_each_needs_its_own_ip_version() {
    let mut net = Net::new(Robust);
    let a = net.add(|config| config.groups.push(Group::new("six", id("six"), "ff05::1".parse().unwrap())));
    let now = net.clock(a);
    let radio = &mut net.nodes[a].radio;
    radio.handle_link(now, Link::down("no IPv6 address", vec![source(a)]));
    let mut start = |group| radio.handle_command(now, &Command::for_group(group, Start(Basic)));

    assert_eq!(start("six").unwrap_err().reason, LinkDown);
    assert_eq!(start("nowhere").unwrap_err().reason, UnknownGroup);
    assert_eq!(json!(start(GROUP).unwrap())["name"], "crew");
    let groups = net.snapshot(a).groups;
    assert_eq!((groups[0].timers.len(), groups[1].timers.len()), (2, 0));
}

#[test]
fn a_peer_is_unknown() {
    let mut net = Net::new(Robust);
    let a = net.add(defaults);
    let Ok(Request::Command(command)) = parse("call.start", json!({"peer": "chief"})) else { panic!() };
    let now = net.clock(a);
    assert_eq!(net.nodes[a].radio.handle_command(now, &command).unwrap_err().reason, UnknownPeer);
}

#[test]
fn datagrams_that_are_not_ours_to_act_on_are_counted_by_cause() {
    let mut net = Net::new(Robust);
    let a = net.add(defaults);
    let call = Message::GroupCallAnnouncement(chiefs_call()).encode().to_vec();
    let elsewhere = Message::GroupCallAnnouncement(Announcement { group: id("other"), ..chiefs_call() });
    let release = |callee| {
        Message::PrivateCallRelease(PrivateCall { call_id: 1, caller: id("chief"), callee: id(callee) })
            .encode()
            .to_vec()
    };
    let oversized = [call.clone(), vec![0xff; Radio::MAX_DATAGRAM]].concat();
    let now = net.clock(a);
    for (from, to, payload, well_formed) in [
        (a, ADDRESS, call.clone(), true),
        (9, [239, 255, 80, 2].into(), call.clone(), true),
        (9, ADDRESS, elsewhere.encode().to_vec(), true),
        (9, source(a).ip(), call.clone(), true),
        (9, ADDRESS, release("a"), true),
        (9, source(a).ip(), release("b"), true),
        (9, source(a).ip(), [&[0x16], &call[..]].concat(), true),
        (9, ADDRESS, [&[0x15], &call[..]].concat(), true),
        (9, ADDRESS, call[..30].to_vec(), false),
        (9, ADDRESS, oversized, false),
        (9, ADDRESS, vec![], false),
    ] {
        assert_eq!(
            net.nodes[a].radio.handle_datagram(now, source(from), (to, 8809).into(), &payload).is_ok(),
            well_formed
        );
    }
    let counted = json!({
        "sent": 0, "send_failed": 0, "received": 10, "malformed": 3, "foreign": 2, "other_group": 3, "other_user": 2,
        "unsupported": 0, "ignored": 0, "speech_sent": 0, "speech_heard": 0, "speech_unsent": 0,
        "key_mismatch": 0, "replayed": 0, "late": 0,
    });
    assert_eq!((json!(net.snapshot(a).packets), net.shape(a).as_str()), (counted, "S1 T0"));
}

#[test]
fn events_and_the_snapshot_have_their_documented_form() {
    let mut net = Net::new(Strict);
    let a = net.add(defaults);
    net.announce(a, &changed(Emergency, "medic", -12));
    let (time, cause) = ("2027-01-15T08:00:00.000Z", "GROUP CALL ANNOUNCEMENT received");
    let events = json!([
        {"seq": 2, "time": time, "group": "crew", "kind": "state", "machine": "call", "from": "S1", "to": "S3", "cause": cause},
        {"seq": 3, "time": time, "group": "crew", "kind": "state", "machine": "call-type", "from": "T0", "to": "T1", "cause": cause},
        {"seq": 4, "time": time, "group": "crew", "kind": "call.established", "type": "emergency", "user": "sip:medic@x.org"},
        {"seq": 5, "time": time, "group": "crew", "kind": "state", "machine": "floor", "from": "start-stop", "to": "silence", "cause": cause},
    ]);
    assert_eq!(json!(net.nodes[a].events), events);

    net.run_ms(3000);
    let group = json!({
        "name": "crew", "id": GROUP, "address": "239.255.80.1", "state": "S3", "type_state": "T1",
        "call": {
            "id": 500, "type": "emergency", "originator": "sip:chief@x.org", "age": 23,
            "changed_by": "sip:medic@x.org", "change_age": 15,
            "media": {"address": "239.255.80.1", "speech_port": 4000, "floor_port": null},
        },
        "floor": {"state": "silence", "talker": null, "ptt": false, "press": null, "position": null, "queue": []},
        "broadcast": {"state": "B1", "calls": []}, "alert": {"state": "E1", "users": [], "acknowledged_by": []},
        "timers": {"T230": 597_000, "TFG2": net.timer(a, "TFG2"), "TFG6": 65_512_000, "TFG13": 240_000},
    });
    let snapshot = json!(net.snapshot(a));
    assert_eq!(snapshot["groups"], json!([group]));
    assert_eq!(snapshot["link"], json!({"interface": "wlan0", "up": true, "addresses": ["192.0.2.1"]}));
}

#[test]
fn an_event_from_a_later_release_can_be_read() {
    let event = json!({"seq": 1, "time": "2027-01-15T08:00:00.000Z", "kind": "new.kind", "field": 1});
    assert_eq!(serde_json::from_value::<Event>(event).unwrap().kind, EventKind::Unknown);
}

#[test]
fn requests_survive_their_json_form() {
    let actions =
        [Start(Basic), Start(ImminentPeril), Accept, Reject, Upgrade(Emergency), Downgrade, Release];
    let floor = [RequestFloor(None), RequestFloor(Some(ms(1500))), ReleaseFloor, AskPosition];
    let commands =
        actions.into_iter().chain(floor).map(|action| Request::Command(Command::for_group("crew", action)));
    let broadcast = [
        StartBroadcast,
        AcceptBroadcast,
        RejectBroadcast,
        ReleaseBroadcast,
        RequestBroadcastFloor(None),
        RequestBroadcastFloor(Some(ms(20))),
        CancelAlert,
    ];
    let chief = |action| Command::new(Target::Peer("chief".to_owned()), action);
    let others = broadcast.map(|action| Command::for_group("crew", action)).into_iter().chain([
        Command::for_group("crew", RaiseAlert).with_location("data:;base64,/wA=").unwrap(),
        chief(StartManual(Emergency)).with_location("floor 3").unwrap(),
        chief(RejectAs(RejectReason::Busy)),
    ]);
    let commands = commands.chain(others.map(Request::Command));
    let speak = Request::Speak(Utterance::for_group("crew", Some(3), vec![frame(1), Frame::NO_DATA]));
    for request in commands.chain([Request::Status, Request::Subscribe, speak, Request::Listen(crew())]) {
        let (method, params) = request.to_call();
        assert_eq!(parse(method, params), Ok(request));
    }
}

#[test]
fn an_empty_location_is_none() {
    let request = parse("alert.raise", json!({"group": "crew", "location": ""}));
    assert_eq!(request, Ok(Request::Command(Command::for_group("crew", RaiseAlert))));
}

#[test]
fn bad_parameters_are_named() {
    for (method, params, word) in [
        ("call.start", json!({}), "exactly one"),
        ("call.start", json!({"group": "a", "peer": "b"}), "exactly one"),
        ("call.start", json!({"group": 7}), "string"),
        ("call.start", json!({"group": "a", "type": "urgent"}), "urgent"),
        ("call.start", json!({"group": "a", "typ": "emergency"}), "typ"),
        ("call.upgrade", json!({"group": "a"}), "type"),
        ("call.upgrade", json!({"group": "a", "type": "basic"}), "emergency"),
        ("floor.request", json!({"group": "a", "hold": "5"}), "1500ms"),
        ("floor.request", json!({"group": "a", "hold": "0s"}), "1500ms"),
        ("speech.send", json!({"group": "a"}), "frames"),
        ("speech.send", json!({"group": "a", "frames": "*"}), "base64"),
        ("speech.send", json!({"group": "a", "frames": "FAA="}), "cut short"),
        ("speech.send", json!({"group": "a", "frames": "IyFBTVItV0IK"}), "first line"),
        ("speech.send", json!({"group": "a", "frames": "", "press": "1"}), "number"),
        ("status", json!({"group": "a"}), "group"),
        ("call.start", json!({"group": "a", "mode": "manual"}), "Only a private call"),
        ("call.start", json!({"group": "a", "location": "x"}), "location"),
        ("call.start", json!({"peer": "a", "mode": "auto"}), "automatic"),
        ("call.start", json!({"peer": "a", "type": "imminent-peril"}), "no imminent peril"),
        ("call.reject", json!({"group": "a", "reason": "busy"}), "Only a private call"),
        ("call.reject", json!({"peer": "a", "reason": "tired"}), "busy"),
        ("broadcast.start", json!({"peer": "a"}), "to a group"),
        ("floor.request", json!({"group": "a", "broadcast": "yes"}), "true or false"),
        ("alert.raise", json!({"peer": "a"}), "to a group"),
        ("alert.raise", json!({}), "takes no"),
        ("alert.raise", json!({"group": "a", "location": "x".repeat(256)}), "has 256"),
        ("alert.raise", json!({"group": "a", "location": "data:;base64,*"}), "not base64"),
    ] {
        let error = parse(method, params).unwrap_err();
        assert!(matches!(&error, RequestError::InvalidParams(message) if message.contains(word)), "{error}");
    }
}
