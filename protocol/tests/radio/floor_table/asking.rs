//! Pending request, and queued.

use crate::net::*;
use crate::talk::*;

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
                assert_eq!(net.floor_told(a), [""; 0]);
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
        assert_eq!((net.group(a).floor.position, net.floor_messages(a)[0].indicator), (None, None));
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
fn r4_a_strangers_grant_counts_only_while_no_talker_is_known() {
    in_both(|net| {
        let a = net.requesting();
        net.hear_floor(a, &ZOE.grants(CARL, &[]));
        assert_eq!(net.floor_shape(a), "pending-request bob T201 T203");
    });
    in_both(|net| {
        let a = net.in_silence(defaults);
        net.user(a, PRESS);
        net.hear_floor(a, &ZOE.grants(CARL, &[]));
        assert_eq!(net.floor_shape(a), "pending-request carl T201 T203");
    });
}
