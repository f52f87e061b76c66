//! Two real radios, after NISTIR 8236 as ns-3 realises it. A calls B.

use super::*;

#[test]
fn p1_q1_an_automatic_call_is_three_messages() {
    in_both(|net| {
        let [a, b] = net.acquainted(alike);
        net.to(a, "b", Start(Basic));
        net.run_ms(2);
        assert_eq!([net.private_states(a), net.private_states(b)], ["P4 Q1", "P5 Q0"]);
        net.run_ms(500);
        assert_eq!([net.sent(a), net.sent(b)], [vec![(0, SETUP), (2, "ACCEPT ACK")], vec![(1, "ACCEPT")]]);
        assert_eq!([net.path(a), net.path(b)], ["P2 P4 Q1", "P5 P4 Q1"]);
        assert_eq!([net.private_shape(a), net.private_shape(b)], ["P4 Q1 TFP5"; 2]);
    });
}

#[test]
fn p2_a_manual_call_rings_first() {
    in_both(|net| {
        let [a, b] = net.acquainted(alike);
        net.to(a, "b", StartManual(Basic));
        net.run_ms(2);
        assert_eq!(net.private_states(a), "P2 Q0");
        net.to(b, "a", Accept);
        net.run_ms(500);
        assert_eq!([net.names(a), net.names(b)], [[SETUP, "ACCEPT ACK"], ["RINGING", "ACCEPT"]]);
        assert_eq!([net.path(a), net.path(b)], ["P2 P4 Q1", "P5 P4 Q1"]);
    });
}

#[test]
fn p3_the_caller_hangs_up_as_the_accept_is_on_its_way() {
    in_both(|net| {
        let [a, b] = net.acquainted(alike);
        net.to(a, "b", Start(Basic));
        net.run_ms(1);
        net.to(a, "b", Release);
        net.run_ms(500);
        assert_eq!([net.names(a), net.names(b)], [[SETUP, "RELEASE"], ["ACCEPT", "RELEASE ACK"]]);
        assert_eq!([net.path(a), net.path(b)], ["P2 P3 P1", "P5 P1"]);
    });
}

#[test]
fn p4_a_callee_that_cannot_set_up_media_rejects() {
    in_both(|net| {
        // Speech and floor control cannot share a port.
        let [a, b] = net.acquainted(|n, config| config.private.speech_port = [FLOOR_PORT, SPEECH_PORT][n]);
        net.to(a, "b", Start(Basic));
        net.run_ms(10);
        assert_eq!([net.names(a), net.names(b)], [[SETUP], ["REJECT"]]);
        assert_eq!([net.path(a), net.path(b)], ["P2 P1", "P1"]);
        assert_eq!([net.private_shape(a), net.private_shape(b)], ["P1 Q0 TFP7"; 2]);
        assert_eq!(net.told(a), ["call.ended basic b no-media"]);
    });
}

#[test]
fn p5_the_caller_hangs_up() {
    in_both(|net| {
        let [a, b] = net.connected(Basic, alike);
        net.to(a, "b", Release);
        net.run_ms(500);
        assert_eq!([net.names(a), net.names(b)], [["RELEASE"], ["RELEASE ACK"]]);
        assert_eq!([net.path(a), net.path(b)], ["P3 Q0 P1", "P1 Q0"]);
        assert_eq!([net.private_shape(a), net.private_shape(b)], ["P1 Q0 TFP7"; 2]);
    });
}

#[test]
fn p6_after_tfp5_a_new_call_is_not_ignored() {
    in_both(|net| {
        let [a, b] = net.connected(Basic, |_, config| config.timers.tfp5 = ms(1100));
        let old = net.private(a).call.unwrap().id;
        net.run_ms(200);
        assert_eq!([net.told(a), net.told(b)], [["call.ended basic max-duration"]; 2]);
        assert_eq!(net.sent(a).is_empty() && net.sent(b).is_empty(), net.profile == Strict);
        net.mark();
        net.to(a, "b", StartManual(Basic));
        net.run_ms(10);
        assert_eq!([net.names(a), net.names(b)], [[SETUP], ["RINGING"]]);
        assert_eq!([net.private_states(a), net.private_states(b)], ["P2 Q0", "P5 Q0"]);
        assert_ne!(net.private(b).call.unwrap().id, old);
    });
}

#[test]
fn q2_a_user_in_the_emergency_state_makes_an_emergency_call() {
    in_both(|net| {
        let [a, b] = net.acquainted(alike);
        net.user(a, RaiseAlert);
        net.to(a, "b", Start(Basic));
        net.run_ms(2);
        assert_eq!([net.private_states(a), net.private_states(b)], ["P4 Q2", "P5 Q0"]);
        net.run_ms(1);
        assert_eq!([net.private_shape(a), net.private_shape(b)], ["P4 Q2 TFP5 TFP8"; 2]);
    });
}

#[test]
fn q3_either_party_upgrades_within_the_call() {
    for (raiser, other, name) in [(0, 1, "b"), (1, 0, "a")] {
        in_both(|net| {
            net.connected(Basic, alike);
            net.to(raiser, name, Upgrade(Emergency));
            assert_eq!([net.private_states(raiser), net.private_states(other)], ["P4 Q2", "P4 Q1"]);
            net.run_ms(500);
            assert_eq!([net.names(raiser), net.names(other)], [vec![SETUP, "ACCEPT ACK"], vec!["ACCEPT"]]);
            assert_eq!(net.setups(raiser)[0].call.call_id, net.private(other).call.unwrap().id);
            assert_eq!([net.private_shape(raiser), net.private_shape(other)], ["P4 Q2 TFP5 TFP8"; 2]);
        });
    }
}

/// The robust profile tries for longer: see `insist_`.
#[test]
fn q4_an_upgrade_that_never_arrives_costs_the_call() {
    let net = &mut Net::new(Strict);
    let [a, b] = net.connected(Basic, |_, config| config.counters.cfp1 = 2);
    net.nodes[b].deaf = true;
    net.to(a, "b", Upgrade(Emergency));
    net.run_ms(80);
    assert_eq!([net.sent(a), net.sent(b)], [vec![(0, SETUP), (40, SETUP)], vec![]]);
    assert_eq!([net.path(a), net.private_states(b)], ["Q2 P1 Q0", "P4 Q1"]);
}

#[test]
fn q5_a_lost_cancel_is_sent_again() {
    in_both(|net| {
        let [a, b] = net.connected(Emergency, alike);
        net.losses.push((b, "EMERGENCY CANCEL"));
        net.to(a, "b", Downgrade);
        net.run_ms(40);
        assert_eq!([net.private_states(a), net.private_states(b)], ["P4 Q1", "P4 Q2"]);
        net.run_ms(500);
        assert_eq!(
            (net.sent_at(a, "EMERGENCY CANCEL"), net.sent(b)),
            (vec![0, 40], vec![(41, "EMERGENCY CANCEL ACK")])
        );
        assert_eq!([net.private_shape(a), net.private_shape(b)], ["P4 Q1 TFP5"; 2]);
    });
}

#[test]
fn q6_tfp8_lowers_the_call_at_both_ends() {
    in_both(|net| {
        let [a, b] = net.connected(Emergency, |_, config| config.timers.tfp8 = ms(1500));
        net.run_ms(1000);
        assert_eq!([net.path(a), net.path(b)], ["Q1"; 2]);
        assert_eq!((net.sent(a), net.sent(b), net.private_states(a).as_str()), (vec![], vec![], "P4 Q1"));
    });
}

#[test]
fn both_parties_upgrade_at_once_and_either_may_lower_the_call() {
    for (n, name) in [(0, "b"), (1, "a")] {
        in_both(|net| {
            let [a, b] = net.connected(Basic, alike);
            net.to(a, "b", Upgrade(Emergency));
            net.to(b, "a", Upgrade(Emergency));
            net.run_ms(500);
            assert_eq!([net.private_shape(a), net.private_shape(b)], ["P4 Q2 TFP5 TFP8"; 2]);
            net.to(n, name, Downgrade);
        });
    }
}
