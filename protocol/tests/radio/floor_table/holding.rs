//! Has permission, and pending granted.

use crate::net::*;
use crate::talk::*;

#[test]
fn h1_h2_h3_the_talk_limit_counts_from_the_first_speech_and_warns() {
    let net = &mut Net::new(Strict);
    let a = net.talking(&[], defaults);
    net.run_ms(1000);
    assert_eq!(net.floor_shape(a), "has-permission a");
    net.microphone(a, true);
    net.run_ms(26_999);
    assert_eq!((net.floor_shape(a).as_str(), net.floor_told(a)), ("has-permission a T206", vec![]));
    net.run_ms(2000);
    assert_eq!(
        (net.floor_shape(a).as_str(), net.floor_told(a)),
        ("has-permission a T207", vec!["warning".into()])
    );
    assert_eq!(net.nodes[a].events.last().unwrap()["remaining"], 3000);
    net.run_ms(2000);
    assert_eq!(
        (net.floor_shape(a).as_str(), net.floor_sent(a)),
        ("silence T230", vec!["31000 Release".into()])
    );
    assert_eq!(net.floor_told(a), ["warning", "lost time-limit", "idle"]);
    assert_eq!(net.spoken(a).last(), Some(&(31_000, 1500)));
}

#[test]
fn h3_letting_go_frees_the_floor() {
    in_both(|net| {
        let a = net.talking(&[], defaults);
        net.user(a, ReleaseFloor);
        assert_eq!(
            (net.floor_shape(a).as_str(), net.floor_sent(a)),
            ("silence T230", vec!["0 Release".into()])
        );
        assert_eq!(net.floor_told(a), ["released", "idle"]);
    });
}

#[test]
fn h4_letting_go_or_t207_hands_the_floor_and_the_queue_to_the_next() {
    for by_limit in [false, true] {
        in_both(|net| {
            let a = net.talking(&[BOB, CARL], |config| {
                (config.timers.t206, config.timers.t207) = (ms(100), ms(100))
            });
            net.microphone(a, by_limit);
            if by_limit {
                net.run_ms(200)
            } else {
                net.user(a, ReleaseFloor)
            }
            assert_eq!(
                net.floor_sent(a),
                [format!("{} Granted bob [carl:1]", if by_limit { 200 } else { 0 })]
            );
            assert_eq!(
                (net.floor_shape(a).as_str(), net.floor_messages(a)[0].party),
                ("pending-granted bob T205", Some(BOB.1))
            );
        });
    }
}

#[test]
fn h5_a_higher_type_or_a_higher_priority_within_the_type_pre_empts() {
    for (call_type, request, pre_empts) in [
        (Basic, CARL.requests(4), true),
        (Basic, ZOE.requests(3), false),
        (Basic, CARL.requests_as(ImminentPeril, 0, true), true),
        (ImminentPeril, CARL.requests_as(Emergency, 0, false), true),
        (ImminentPeril, CARL.requests_as(ImminentPeril, 4, true), true),
        (ImminentPeril, CARL.requests(255), false),
        (Emergency, CARL.requests_as(ImminentPeril, 255, true), false),
    ] {
        in_both(|net| {
            let a = net.talking(&[CARL, BOB], |config| config.groups[0].priority = 3);
            net.announce(a, &changed(call_type, "chief", 0));
            net.microphone(a, true);
            net.hear_floor(a, &request);
            net.run_ms(40);
            if pre_empts {
                assert_eq!(
                    (net.floor_sent(a), net.spoken(a)),
                    (vec!["0 Granted carl [bob:1]".into()], vec![])
                );
                assert_eq!(net.floor_told(a), ["lost carl pre-empted", "taken carl"]);
            } else {
                assert_eq!((net.floor(a).as_str(), net.spoken(a).len()), ("has-permission", 3));
            }
        });
    }
}

#[test]
fn h6_without_queueing_at_either_end_a_request_is_denied() {
    in_both(|net| {
        let a = net.talking(&[], defaults);
        net.hear_floor(a, &BOB.requests_as(Basic, 1, false));
        net.hear_floor(a, &FloorMessage::new(Kind::Request, BOB.1, id("bob")));
        assert_eq!(net.floor_sent(a), ["0 Deny bob 1"; 2]);
    });
    for (queue, offered) in [(0, true), (8, false)] {
        in_both(|net| {
            let a =
                net.member(&call_with(|sdp| sdp.queueing = offered), |config| config.groups[0].queue = queue);
            net.user(a, PRESS);
            net.run_ms(120);
            net.hear_floor(a, &BOB.requests(1));
            assert_eq!(net.floor_sent(a).pop().unwrap(), "120 Deny bob 1");
            assert_eq!(net.floor_messages(a)[0].indicator, Some(Indicator(0x8000)));
        });
    }
}

#[test]
fn h7_h8_h9_requests_are_queued_by_priority_once_each_while_there_is_room() {
    in_both(|net| {
        let a = net.talking(&[], |config| (config.groups[0].priority, config.groups[0].queue) = (9, 3));
        for request in [
            BOB.requests(1),
            CARL.requests(1),
            ZOE.requests(2),
            CARL.requests(1),
            Peer("dan", 4).requests(5),
            CARL.requests(3),
        ] {
            net.hear_floor(a, &request);
        }
        let info = |entry| format!("0 Queue Position Info [{entry}]");
        assert_eq!(
            net.floor_sent(a),
            [
                info("bob:1"),
                info("carl:2"),
                info("zoe:1"),
                info("carl:3"),
                "0 Deny dan 7".into(),
                info("carl:1")
            ]
        );
    });
}

#[test]
fn h7_a_repeated_request_keeps_its_place() {
    in_both(|net| {
        let a = net.talking(&[BOB, CARL], defaults);
        net.hear_floor(a, &BOB.requests(1));
        assert_eq!(net.floor_sent(a), ["0 Queue Position Info [bob:1]"]);
    });
}

#[test]
fn h8_the_queue_is_full_before_a_grant_would_be_fragmented() {
    in_both(|net| {
        let a = net.talking(&[], |config| config.groups[0].queue = 253);
        for ssrc in 100..130 {
            let mut request = Peer("", ssrc).requests(1);
            request.user = id(&format!("{ssrc:20}"));
            net.hear_floor(a, &request);
        }
        assert_eq!(net.group(a).floor.queue.len(), 20);
        let mut longest = BOB.requests(2);
        longest.user = id(&"x".repeat(245));
        net.hear_floor(a, &longest);
        // IPv6's smallest MTU, less the headers and SRTCP.
        assert!((1100..=1280 - 48 - 28).contains(&net.floor_messages(a).pop().unwrap().encode().len()));
    });
}

#[test]
fn h10_h11_a_release_leaves_the_queue_and_positions_are_told_on_request() {
    in_both(|net| {
        let a = net.talking(&[BOB, CARL], defaults);
        net.hear_floor(a, &BOB.says(Kind::Release));
        [CARL, BOB].iter().for_each(|peer| net.hear_floor(a, &peer.says(Kind::QueuePositionRequest)));
        assert_eq!(net.floor_sent(a), ["0 Queue Position Info [carl:1]", "0 Queue Position Info [bob:254]"]);
    });
}

#[test]
fn g1_the_grantees_speech_ends_the_hand_over() {
    in_both(|net| {
        let a = net.handing_over(&[BOB, CARL]);
        assert!(net.hear_rtp(a, BOB));
        assert_eq!(
            (net.floor_shape(a).as_str(), net.group(a).floor.queue),
            ("has-no-permission bob T203", vec![])
        );
    });
}

#[test]
fn g2_g4_the_last_grant_is_repeated_and_then_dropped_without_a_word() {
    let net = &mut Net::new(Strict);
    let a = net.handing_over(&[BOB]);
    assert!(!net.hear_rtp(a, CARL));
    net.run_ms(320);
    assert_eq!(net.floor_sent(a), ["80 Granted bob", "160 Granted bob", "240 Granted bob"]);
    assert_eq!(net.floor_shape(a), "silence T230");
}

#[test]
fn g3_g5_after_t233_the_next_in_the_queue_is_granted() {
    in_both(|net| {
        let a = net.handing_over(&[BOB, CARL, ZOE]);
        net.run_ms(320);
        assert_eq!(net.floor_shape(a), "pending-granted bob T233");
        net.mark();
        net.run_ms(3080);
        assert_eq!(net.floor_sent(a), ["3000 Granted carl [zoe:1]", "3080 Granted carl [zoe:1]"]);
    });
}

#[test]
fn g6_g8_when_the_rest_have_withdrawn_t233_frees_the_floor() {
    in_both(|net| {
        let a = net.handing_over(&[BOB, CARL]);
        net.run_ms(320);
        net.hear_floor(a, &CARL.says(Kind::Release));
        net.mark();
        net.run_ms(3000);
        assert_eq!(
            (net.floor_shape(a).as_str(), net.floor_sent(a)),
            ("silence T230", vec!["3000 Release".into()])
        );
    });
}

#[test]
fn g7_during_a_hand_over_all_but_the_grantee_are_denied() {
    in_both(|net| {
        let a = net.handing_over(&[BOB]);
        [BOB, ZOE].iter().for_each(|peer| net.hear_floor(a, &peer.requests(255)));
        assert_eq!(net.floor_sent(a), ["0 Deny zoe 1"]);
    });
}
