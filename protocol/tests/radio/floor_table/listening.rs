//! Start-stop, silence, and has no permission.

use crate::net::*;
use crate::talk::*;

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
fn i6_s4_a_grant_to_us_that_we_did_not_ask_for_shows_no_talker() {
    for situation in [dormant, |net: &mut Net| net.in_silence(defaults)] {
        in_both(|net| {
            let a = situation(net);
            net.hear_floor(a, &BOB.grants(US, &[]));
            assert_eq!((net.floor_path(a), net.floor_sent(a)), (String::new(), vec![]));
        });
    }
}

#[test]
fn s4_a_grant_without_an_ssrc_field_is_matched_by_its_user() {
    in_both(|net| {
        let a = net.listening();
        let mut grant = BOB.grants(CARL, &[]);
        grant.party = None;
        [CARL.requests(1), ZOE.requests(1), grant].iter().for_each(|message| net.hear_floor(a, message));
        assert_eq!([ZOE, CARL].map(|peer| net.hear_rtp(a, peer)), [false, true]);
    });
}

#[test]
fn s2_the_names_of_the_last_64_participants_are_kept() {
    for (others, told) in [(63, "taken bob"), (64, "taken")] {
        let net = &mut Net::new(Robust);
        let a = net.in_silence(defaults);
        net.hear_floor(a, &BOB.requests(1));
        (1..=others).for_each(|ssrc| net.hear_floor(a, &Peer("other", ssrc).requests(1)));
        net.hear_rtp(a, BOB);
        assert_eq!(net.floor_told(a), [told]);
    }
}
