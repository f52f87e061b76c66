//! Talking and listening in a broadcast.

use mcptt_protocol::api::RefusalReason::{ReceiveOnly, WrongState};

use super::*;

#[test]
fn a_broadcast_for_one_press_is_heard_whole_and_ends_with_it() {
    in_both(|net| {
        let [a, b] = net.add_many();
        net.user(a, BROADCAST_PRESS);
        net.say(a, (0..50).map(frame)).unwrap();
        net.let_go(a);
        net.run_ms(3000);
        assert_eq!(
            (net.heard(b), net.floor_told(a)),
            (Vec::from_iter(0..50), vec!["granted a".into(), "released".into(), "idle".into()])
        );
        assert_eq!((net.sent_at(a, "BROADCAST END")[0], net.sent(b)), (1040, vec![]));
        assert_eq!(net.told(b), ["broadcast.established a", "broadcast.ended a released"]);
        let heard = &net.nodes[b].media.heard;
        assert!(
            heard.iter().all(|(_, heard)| heard.broadcast && heard.burst == 1)
                && heard.last().unwrap().1.packet.is_none()
        );
    });
}

#[test]
fn a_broadcast_for_one_press_ends_with_a_source_that_stalls_or_a_radio_that_stops() {
    for stops in [false, true] {
        in_both(|net| {
            let [a, b] = net.add_many();
            net.user(a, BROADCAST_PRESS);
            net.say(a, (0..5).map(frame)).unwrap();
            if stops {
                net.stop(a);
            }
            net.run_ms(if stops { 1 } else { 2200 });
            assert_eq!([net.path(a), net.path(b)], ["B2 B1"; 2]);
        });
    }
}

#[test]
fn a_started_broadcast_waits_for_presses_however_late_and_nobody_is_asked_for_the_floor() {
    in_both(|net| {
        let [a, b] = net.add_many();
        net.user(a, StartBroadcast);
        net.run_ms(60_000);
        for first in [0, 10] {
            net.user(a, PRESS);
            assert_eq!([net.attempt(a, PRESS), net.attempt(a, BROADCAST_PRESS)], [Err(WrongState); 2]);
            net.say(a, (first..first + 10).map(frame)).unwrap();
            net.user(a, ReleaseFloor);
            net.run_ms(1000);
        }
        assert_eq!(
            (net.heard(b), net.broadcast_shape(a).as_str(), net.states(a).as_str()),
            (Vec::from_iter(0..20), "B2 TFB1 TFB2", "S1 T0")
        );
        assert!(net.floor_messages(a).iter().all(|m| m.kind != Kind::Request));
    });
}

#[test]
fn n1_a_listener_cannot_take_the_floor_until_it_leaves() {
    in_both(|net| {
        let a = net.in_audience(defaults);
        for action in [PRESS, BROADCAST_PRESS, StartBroadcast] {
            assert_eq!(net.attempt(a, action), Err(ReceiveOnly));
        }
        net.user(a, ReleaseBroadcast);
        net.user(a, PRESS);
    });
}

#[test]
fn the_talker_ignores_a_listener_that_asks_all_the_same() {
    in_both(|net| {
        let a = net.add(defaults);
        net.broadcast(a);
        net.mark();
        let mut request = BOB.requests(255);
        request.indicator = Some(Indicator(0x4000));
        net.hear_floor(a, &request);
        assert_eq!((net.floor(a).as_str(), net.floor_sent(a)), ("has-permission", vec![]));
    });
}

#[test]
fn a_late_radio_gets_in_by_tfb2_and_knows_the_speech_by_its_host() {
    let net = &mut Net::new(Strict);
    let a = net.add(defaults);
    net.broadcast(a);
    net.run_ms(1000);
    let b = net.add(defaults);
    net.run_ms(3000);
    assert_eq!(
        (net.first_heard(b, a), net.group(b).floor.talker.as_deref()),
        (Some(3021), Some("sip:a@x.org"))
    );
}

#[test]
fn nothing_is_played_before_the_user_accepts_or_after_they_leave_and_nobody_probes() {
    in_both(|net| {
        let [a, b] = [net.add(defaults), net.add(manual)];
        net.broadcast(a);
        net.run_ms(1000);
        net.user(b, AcceptBroadcast);
        net.run_ms(200);
        net.user(b, ReleaseBroadcast);
        net.run_ms(1000);
        assert_eq!((net.heard(b), net.sent(b)), (Vec::from_iter(50..60), vec![]));
    });
}

#[test]
fn a_broadcast_on_other_ports_is_listened_for_there() {
    in_both(|net| {
        let a = net.add(defaults);
        let sdp = call_with(|sdp| (sdp.speech_port, sdp.floor_port) = (4000, Some(4002))).sdp;
        net.hear(a, &GroupCallBroadcast(Broadcast { sdp, ..broadcast_from("chief", 7) }));
        let listens =
            |net: &Net| net.nodes[a].media.listening.as_ref().unwrap().contains(&(ADDRESS, 4000).into());
        net.deliver(a, source(200), (ADDRESS, 4000).into(), &rtp(5, 9).encode(Default::default()));
        assert_eq!((listens(net), net.heard(a)), (true, vec![9]));
        net.hear(a, &end_of("chief", 7));
        assert!(!listens(net));
    });
}

#[test]
fn a_started_broadcast_ends_with_a_radio_that_stops_and_its_floor_is_freed_first() {
    in_both(|net| {
        let [a, b] = net.add_many();
        net.user(a, StartBroadcast);
        net.stop(a);
        net.run_ms(1);
        assert_eq!(net.told(b), ["broadcast.established a", "broadcast.ended a released"]);
    });
    let net = &mut Net::new(Robust);
    let [a, b] = net.add_many();
    net.user(a, StartBroadcast);
    net.user(a, ReleaseBroadcast);
    net.run_ms(1);
    assert_eq!(net.floor_told(b), ["taken a", "idle"]);
}

#[test]
fn a_broadcasts_press_ends_with_the_link() {
    in_both(|net| {
        let a = net.add(defaults);
        net.broadcast(a);
        net.link(a, false);
        assert_eq!(
            (net.floor_told(a)[1].as_str(), net.broadcast_shape(a).as_str()),
            ("lost link-down", "B1")
        );
    });
}

#[test]
fn a_listener_may_broadcast_if_it_has_an_alert_or_was_broadcasting_already() {
    in_both(|net| {
        let [a, b] = net.add_many();
        net.user(a, RaiseAlert);
        net.user(b, StartBroadcast);
        for n in [a, b] {
            net.hear_broadcast(n, "chief", 7);
            net.user(n, BROADCAST_PRESS);
            assert_eq!(net.floor(n), "has-permission");
        }
    });
}
