//! Each transition of floor control in a group call, under its label in `docs/floor-control.md`. Those that
//! a remedy changes are run under `strict` alone. Private and broadcast calls are tested beside the machine.

use crate::net::*;
use crate::talk::*;

const NOTHING: [&str; 0] = [];

/// The radio is in a call whose floor has been idle for T230.
fn dormant(net: &mut Net) -> usize {
    let a = net.in_silence(defaults);
    net.run_ms(600_000);
    net.mark();
    a
}

#[test]
fn i1_the_originator_grants_itself_the_floor() {
    in_both(|net| {
        let a = net.add(|config| config.groups[0].priority = 5);
        net.user(a, PRESS);
        net.run_ms(150);
        assert_eq!((net.floor_sent(a), net.floor(a)), (vec!["150 Granted".into()], "has-permission".into()));
        let grant = &net.floor_messages(a)[0];
        assert_eq!((grant.party, grant.priority, grant.duration), (Some(grant.ssrc), Some(5), None));
    });
}

#[test]
fn i2_the_others_begin_in_silence_whatever_the_calls_type() {
    in_both(|net| {
        for call_type in [Basic, ImminentPeril, Emergency] {
            let n = net.add(defaults);
            net.announce(n, &Announcement { call_type, ..call_with(|_| ()) });
            assert_eq!((net.floor_shape(n).as_str(), net.floor_sent(n)), ("silence T230", vec![]));
        }
    });
}

#[test]
fn i4_s1_n1_a_press_sends_a_request() {
    for (situation, shape) in [
        (dormant as fn(&mut Net) -> usize, "pending-request T201"),
        (|net| net.in_silence(defaults), "pending-request T201"),
        (Net::listening, "pending-request bob T201 T203"),
    ] {
        in_both(|net| {
            let a = situation(net);
            net.user(a, PRESS);
            assert_eq!((net.floor_shape(a).as_str(), net.floor_sent(a)), (shape, vec!["0 Request".into()]));
            let request = &net.floor_messages(a)[0];
            assert_eq!((request.priority, request.indicator), (Some(1), Some(Indicator(0x8400))));
        });
    }
}

#[test]
fn i5_i6_s2_s3_s4_speech_or_a_claim_shows_a_talker() {
    for situation in [dormant, |net: &mut Net| net.in_silence(defaults)] {
        in_both(|net| {
            let a = situation(net);
            assert!(net.hear_rtp(a, BOB));
            assert_eq!(net.floor_shape(a), "has-no-permission T203");
            for (claim, talker) in [(BOB.says(Kind::Taken), BOB), (BOB.grants(CARL, &[]), CARL)] {
                let n = situation(net);
                net.hear_floor(n, &claim);
                assert_eq!(net.floor_shape(n), format!("has-no-permission {} T203", talker.0));
                assert!(net.hear_rtp(n, talker));
            }
        });
    }
}

#[test]
fn s5_nobody_answers_a_request_for_a_groups_idle_floor() {
    in_both(|net| {
        let a = net.in_silence(defaults);
        net.hear_floor(a, &BOB.requests(1));
        assert_eq!((net.floor_shape(a).as_str(), net.floor_sent(a)), ("silence T230", vec![]));
    });
}

#[test]
fn s6_t230_ends_the_instance_and_not_the_call() {
    in_both(|net| {
        let a = net.in_silence(defaults);
        net.run_ms(599_999);
        assert_eq!(net.floor(a), "silence");
        net.run_ms(1);
        assert_eq!((net.floor_shape(a).as_str(), net.states(a).as_str()), ("start-stop", "S3 T2"));
    });
}

#[test]
fn n2_n5_only_the_talker_is_played_and_t203_follows_their_speech() {
    in_both(|net| {
        let a = net.listening();
        net.run_ms(3000);
        assert_eq!([BOB, CARL].map(|peer| net.hear_rtp(a, peer)), [true, false]);
        net.run_ms(3999);
        assert_eq!(net.floor(a), "has-no-permission");
        net.run_ms(1);
        assert_eq!((net.floor_shape(a).as_str(), net.floor_told(a)), ("silence T230", vec!["idle".into()]));
    });
}

#[test]
fn n3_a_grant_from_the_talker_names_the_next() {
    in_both(|net| {
        let a = net.listening();
        net.hear_floor(a, &ZOE.grants(CARL, &[]));
        assert!(!net.hear_rtp(a, CARL));
        net.run_ms(100);
        net.hear_floor(a, &BOB.grants(CARL, &[]));
        assert_eq!(
            (net.floor_shape(a).as_str(), net.timer(a, "T203")),
            ("has-no-permission carl T203", 4000)
        );
        net.run_ms(200);
        assert_eq!([CARL, BOB].map(|peer| net.hear_rtp(a, peer)), [true, false]);
    });
}

#[test]
fn n4_a_release_frees_the_floor_only_from_the_talker_or_the_grantee() {
    for releaser in [BOB, CARL] {
        in_both(|net| {
            let a = net.listening();
            net.hear_floor(a, &BOB.grants(CARL, &[]));
            net.hear_floor(a, &ZOE.says(Kind::Release));
            assert_eq!(net.floor(a), "has-no-permission");
            net.hear_floor(a, &releaser.says(Kind::Release));
            assert_eq!(net.floor_shape(a), "silence T230");
        });
    }
}

#[test]
fn r1_r2_unanswered_requests_end_in_taken() {
    in_both(|net| {
        let a = net.in_silence(|config| (config.counters.c201, config.timers.t201) = (4, ms(30)));
        net.user(a, PRESS);
        net.run_ms(120);
        assert_eq!(net.floor_sent(a), ["0 Request", "30 Request", "60 Request", "90 Request", "120 Taken"]);
        assert_eq!((net.floor(a).as_str(), net.floor_told(a)), ("has-permission", vec!["granted a".into()]));
        let taken = net.floor_messages(a).pop().unwrap();
        assert_eq!(taken.party, Some(taken.ssrc));
    });
}

#[test]
fn r3_a_trusted_grant_brings_the_floor_and_the_queue() {
    in_both(|net| {
        let a = net.requesting();
        net.hear_floor(a, &ZOE.grants(US, &[]));
        assert_eq!(net.floor(a), "pending-request");
        net.hear_floor(a, &BOB.grants(US, &[CARL, US, ZOE]));
        assert_eq!(net.floor_shape(a).replace(" T206", ""), "has-permission a");
        assert_eq!(net.group(a).floor.queue, ["sip:carl@x.org", "sip:zoe@x.org"]);
    });
}

#[test]
fn r4_r7_r8_somebody_elses_turn_starts_the_count_again() {
    for (ahead, shape) in [
        (BOB.grants(CARL, &[]), "pending-request carl T201 T203"),
        (CARL.requests(2), "pending-request bob T201 T203"),
        (ZOE.requests(1), "pending-request bob T201 T203"),
        (CARL.says(Kind::Taken), "pending-request carl T201 T203"),
    ] {
        in_both(|net| {
            let a = net.requesting();
            net.run_ms(90);
            net.hear_floor(a, &ahead);
            assert_eq!(net.floor_shape(a), shape);
            net.run_ms(120);
            assert_eq!(
                net.floor_sent(a),
                ["40 Request", "80 Request", "130 Request", "170 Request", "210 Taken"]
            );
        });
    }
}

#[test]
fn r7_a_request_that_ranks_lower_changes_nothing() {
    for behind in [CARL.requests(1), ZOE.requests(0), ZOE.requests_as(Emergency, 0, true)] {
        in_both(|net| {
            let a = net.requesting();
            net.run_ms(90);
            net.hear_floor(a, &behind);
            net.run_ms(30);
            assert_eq!(net.floor(a), "has-permission");
        });
    }
}

#[test]
fn r5_q6_a_trusted_deny_ends_the_press() {
    for situation in [Net::requesting, Net::queued] {
        for (cause, told) in
            [(1, "denied bob busy"), (7, "denied bob queue-full"), (255, "denied bob refused")]
        {
            in_both(|net| {
                let a = situation(net);
                [ZOE.denies(US, 1), BOB.denies(CARL, 1)].iter().for_each(|deny| net.hear_floor(a, deny));
                assert_eq!(net.floor_told(a), NOTHING);
                net.hear_floor(a, &BOB.denies(US, cause));
                assert_eq!(
                    (net.floor_shape(a).as_str(), net.floor_told(a)),
                    ("has-no-permission bob T203", vec![told.into()])
                );
                assert_eq!(net.nodes[a].events.last().unwrap()["cause"], cause);
            });
        }
    }
}

#[test]
fn r6_a_trusted_position_queues_the_press() {
    in_both(|net| {
        let a = net.requesting();
        for info in [ZOE.queues(US, 1), BOB.queues(CARL, 1), BOB.queues(US, 3)] {
            net.hear_floor(a, &info);
        }
        assert_eq!(
            (net.floor_shape(a).as_str(), net.floor_told(a)),
            ("queued bob T203", vec!["queued bob 3".into()])
        );
    });
}

#[test]
fn r9_the_talkers_speech_is_played_and_resets_c201_but_not_t201() {
    in_both(|net| {
        let a = net.requesting();
        net.run_ms(90);
        assert_eq!([CARL, BOB].map(|peer| net.hear_rtp(a, peer)), [false, true]);
        net.run_ms(110);
        assert_eq!(
            net.floor_sent(a),
            ["40 Request", "80 Request", "120 Request", "160 Request", "200 Taken"]
        );
    });
}

#[test]
fn r10_letting_go_withdraws_the_request() {
    let net = &mut Net::new(Strict);
    let a = net.requesting();
    net.user(a, ReleaseFloor);
    net.run_ms(1000);
    assert_eq!((net.floor_shape(a).as_str(), net.floor_sent(a)), ("silence T230", vec!["0 Release".into()]));
}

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

#[test]
fn q1_q5_a_queued_radio_plays_the_talker_and_follows_a_hand_over() {
    in_both(|net| {
        let a = net.queued();
        assert_eq!([CARL, BOB].map(|peer| net.hear_rtp(a, peer)), [false, true]);
        net.run_ms(100);
        net.hear_floor(a, &BOB.grants(CARL, &[US]));
        assert_eq!((net.floor_shape(a).as_str(), net.timer(a, "T203")), ("queued carl T203", 4000));
        assert!(net.hear_rtp(a, CARL));
    });
}

#[test]
fn q2_q3_a_grant_is_taken_at_once_while_ptt_is_held() {
    in_both(|net| {
        let a = net.queued();
        net.hear_floor(a, &ZOE.grants(US, &[]));
        net.hear_floor(a, &BOB.grants(US, &[CARL]));
        assert_eq!(
            (net.floor_shape(a).replace(" T206", ""), net.floor_told(a)),
            ("has-permission a".into(), vec!["granted a".into()])
        );
        assert_eq!(net.group(a).floor.queue, ["sip:carl@x.org"]);
    });
}

#[test]
fn q2_q3_q4_otherwise_the_user_is_prompted_and_has_t233_to_press() {
    for (wait, shape, told) in
        [(2919, "has-permission a", "granted a"), (2920, "pending-request T201", "idle")]
    {
        let net = &mut Net::new(Strict);
        let a = net.queued();
        net.let_go(a);
        for pause in [80, wait] {
            net.hear_floor(a, &BOB.grants(US, &[]));
            assert_eq!(
                (net.floor_shape(a).as_str(), net.floor_told(a)),
                ("queued bob T203 T233", vec!["offered bob".into()])
            );
            net.run_ms(pause);
        }
        net.user(a, PRESS);
        assert_eq!((net.floor_shape(a).as_str(), net.floor_told(a).pop().unwrap().as_str()), (shape, told));
    }
}

#[test]
fn q7_the_user_leaves_the_queue() {
    in_both(|net| {
        let a = net.queued();
        net.user(a, ReleaseFloor);
        assert_eq!(
            (net.floor_shape(a).as_str(), net.floor_sent(a)),
            ("has-no-permission bob T203", vec!["0 Release".into()])
        );
    });
}

#[test]
fn q8_q9_the_position_is_asked_for_and_told() {
    in_both(|net| {
        let a = net.queued();
        net.user(a, AskPosition);
        assert_eq!(
            (net.floor_shape(a).as_str(), net.floor_sent(a)),
            ("queued bob T203 T204", vec!["0 Queue Position Request".into()])
        );
        [ZOE.queues(US, 7), BOB.queues(US, 1)].iter().for_each(|info| net.hear_floor(a, info));
        assert_eq!(
            (net.floor_shape(a).as_str(), net.floor_told(a)),
            ("queued bob T203", vec!["queued bob 1".into()])
        );
        net.hear_floor(a, &BOB.queues(US, 255));
        assert_eq!(net.group(a).floor.position, None);
    });
}

#[test]
fn q10_q11_unanswered_position_requests_end_the_wait() {
    in_both(|net| {
        let a = net.queued();
        net.user(a, AskPosition);
        net.run_ms(240);
        assert_eq!(net.floor_sent(a), [0, 80, 160].map(|at| format!("{at} Queue Position Request")));
        assert_eq!(
            (net.floor_shape(a).as_str(), net.floor_told(a)),
            ("silence T230", vec!["denied no-answer".into(), "idle".into()])
        );
    });
}

#[test]
fn q12_when_the_talker_vanishes_the_floor_is_asked_for_again() {
    in_both(|net| {
        let a = net.queued();
        net.run_ms(4000);
        assert_eq!(
            (net.floor_shape(a).as_str(), net.floor_sent(a)),
            ("pending-request T201", vec!["4000 Request".into()])
        );
    });
}

#[test]
fn in_any_state_the_calls_release_stops_everything() {
    let situations: [fn(&mut Net) -> usize; 6] = [
        |net| net.in_silence(defaults),
        Net::listening,
        Net::requesting,
        Net::queued,
        |net| net.talking(&[], defaults),
        |net| net.handing_over(&[BOB]),
    ];
    for situation in situations {
        in_both(|net| {
            let a = situation(net);
            net.microphone(a, true);
            net.user(a, Release);
            assert_eq!(
                (net.floor(a), Vec::from_iter(net.group(a).timers.into_keys())),
                ("start-stop".into(), vec!["TFG5".into()])
            );
            net.mark();
            net.run_ms(1000);
            assert!(!net.hear_rtp(a, BOB) && net.nodes[a].media.sent.is_empty());
        });
    }
}
