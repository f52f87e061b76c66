//! Remedies for an emergency in a private call, each shown to go wrong under `strict` and right under `robust`.

use mcptt_protocol::api::RefusalReason::NotAuthorised;

use super::contrast;
use super::private::{IDLE, IN_CALL, IN_EMERGENCY, after};
use crate::net::*;
use crate::private::*;
use crate::talk::*;

#[test]
fn insist_gets_an_emergency_through_a_fade() {
    for (in_call, deaf) in [(false, 0), (false, 1), (true, 1)] {
        let drill = |net: &mut Net| {
            let [a, _] = if in_call { net.connected(Basic, alike) } else { net.acquainted(alike) };
            net.nodes[deaf].deaf = true;
            net.to(a, "b", if in_call { Upgrade(Emergency) } else { Start(Emergency) });
            net.run_ms(4500);
            net.nodes[deaf].deaf = false;
            after(net, 1000) == IN_EMERGENCY
        };
        contrast(drill, false, true);
    }
}

#[test]
fn insist_finds_room_for_an_emergency() {
    let drill = |net: &mut Net| {
        let [a, b, c] = net.acquainted(|_, config| config.private.max_calls = 1);
        net.to(a, "b", Start(Basic));
        net.run_ms(10);
        net.to(c, "b", Start(Emergency));
        net.run_ms(10);
        net.told(b).pop().unwrap()
    };
    contrast(drill, "call.ended emergency busy", "call.established emergency c");
}

#[test]
fn check_peer_does_not_let_a_mayday_go_to_nobody() {
    for gone in [false, true] {
        let drill = |net: &mut Net| {
            let [a, b] = net.connected(Emergency, alike);
            net.nodes[b].memory = None;
            net.restart(b);
            net.nodes[b].deaf = gone;
            net.to(a, "b", PRESS);
            net.microphone(a, true);
            net.run_ms(6000);
            (net.heard(b).len() > 250, net.told(a).contains(&"call.ended emergency lost".to_owned()))
        };
        contrast(drill, (false, false), (!gone, gone));
    }
}

#[test]
fn keep_call_when_a_cancel_is_not_acknowledged() {
    let drill = |net: &mut Net| {
        let [a, _] = net.connected(Emergency, alike);
        net.losses = vec![(a, "EMERGENCY CANCEL ACK"); 3];
        net.to(a, "b", Downgrade);
        after(net, 2000)
    };
    contrast(drill, ["P0 Q0", "P4 Q1"], IN_CALL);
}

#[test]
fn stale_end_does_not_cancel_the_other_partys_new_emergency() {
    let drill = |net: &mut Net| {
        let [a, b] = net.connected(Emergency, alike);
        net.losses.push((a, "EMERGENCY CANCEL ACK"));
        net.to(a, "b", Downgrade);
        net.run_ms(40);
        net.to(b, "a", Upgrade(Emergency));
        after(net, 2000)
    };
    contrast(drill, ["P4 Q2", "P4 Q1"], IN_EMERGENCY);
}

#[test]
fn every_raiser_of_a_private_call_must_end_their_own_emergency() {
    let drill = |net: &mut Net| {
        let [a, b] = net.connected(Basic, alike);
        net.to(a, "b", Upgrade(Emergency));
        net.to(b, "a", Upgrade(Emergency));
        net.run_ms(500);
        net.to(a, "b", Downgrade);
        let between = after(net, 500);
        let _ = net.attempt_to(b, "a", Downgrade);
        assert_eq!(after(net, 500), IN_CALL);
        between
    };
    contrast(drill, IN_CALL, IN_EMERGENCY);
}

#[test]
fn every_raiser_of_a_private_call_is_remembered_when_our_cancel_is_lost() {
    for we_raise_too in [true, false] {
        let net = &mut Net::new(Robust);
        let [a, b] = net.connected(Basic, |_, config| config.permissions.cancel_any_emergency = true);
        if we_raise_too {
            net.to(a, "b", Upgrade(Emergency));
        }
        net.to(b, "a", Upgrade(Emergency));
        net.run_ms(500);
        net.nodes[b].deaf = true;
        net.to(a, "b", Downgrade);
        assert_eq!(after(net, 500), IN_EMERGENCY);
        assert_eq!(net.told(a).pop().unwrap(), "call.upgraded emergency b");
    }
}

#[test]
fn a_restart_does_not_let_a_lost_cancel_hide_the_peers_emergency() {
    let net = &mut Net::new(Robust);
    let [a, b] = net.connected(Emergency, alike);
    net.to(b, "a", Start(Emergency));
    net.run_ms(500);
    net.restart(a);
    net.run_ms(500);
    net.nodes[b].deaf = true;
    net.to(a, "b", Downgrade);
    assert_eq!(after(net, 500), IN_EMERGENCY);
}

#[test]
fn check_peer_repairs_an_upgrade_that_overtook_our_cancel() {
    let drill = |net: &mut Net| {
        let [a, b] = net.connected(Emergency, alike);
        let call = PrivateCall {
            call_id: net.snapshot(a).private_calls[0].call.as_ref().unwrap().id,
            caller: id("a"),
            callee: id("b"),
        };
        net.to(a, "b", Downgrade);
        net.to(a, "b", Upgrade(Emergency));
        net.run_ms(300);
        let late = Message::PrivateCallEmergencyCancel(call).encode();
        net.deliver(b, source(a), (source(b).ip(), 8809).into(), &late);
        after(net, 1000) == IN_EMERGENCY
    };
    contrast(drill, false, true);
}

#[test]
fn honour_request_for_a_private_emergency_in_every_state() {
    let situations: [fn(&mut Net); 5] = [
        |net| (_, _) = (net.to(0, "b", StartManual(Basic)), net.run_ms(500)),
        |net| (_, _) = (net.to(1, "a", StartManual(Basic)), net.run_ms(500)),
        |net| (_, _) = (net.to(1, "a", Start(Basic)), net.run_ms(1)),
        |net| (_, _) = (net.to(1, "a", Start(Basic)), net.run_ms(500)),
        |net| (_, _, _) = (net.to(1, "a", Start(Basic)), net.run_ms(500), net.to(0, "b", Release)),
    ];
    for situation in situations {
        let drill = |net: &mut Net| {
            let [a, _] = net.acquainted(alike);
            situation(net);
            let _ = net.attempt_to(a, "b", Start(Emergency));
            after(net, 100) == IN_EMERGENCY
        };
        contrast(drill, false, true);
    }
}

#[test]
fn honour_request_calls_afresh_if_the_call_that_it_answered_is_dead() {
    let drill = |net: &mut Net| {
        let [a, b] = net.acquainted(alike);
        net.to(b, "a", StartManual(Basic));
        net.restart(b);
        net.run_ms(500);
        let _ = net.attempt_to(a, "b", Start(Emergency));
        after(net, 200)
    };
    contrast(drill, ["P5 Q0", "P0 Q0"], IN_EMERGENCY);
}

#[test]
fn honour_request_gives_a_second_private_emergency_its_full_time() {
    let drill = |net: &mut Net| {
        let [_, b] = net.connected(Emergency, alike);
        net.run_ms(170_000);
        let _ = net.attempt_to(b, "a", Start(Emergency));
        after(net, 60_000)
    };
    contrast(drill, IN_CALL, IN_EMERGENCY);
}

#[test]
fn outlast_max_duration_of_a_private_call() {
    let drill = |net: &mut Net| {
        net.connected(Emergency, |_, config| config.timers.tfp5 = secs(10));
        let during = after(net, 178_000);
        assert_eq!(after(net, 3000), IDLE);
        during
    };
    contrast(drill, IDLE, IN_EMERGENCY);
}

#[test]
fn check_peer_sets_the_call_up_again_in_the_middle_of_a_burst() {
    let drill = |net: &mut Net| {
        let [a, b] = net.acquainted(|n, config| {
            if n == 1 {
                (config.profile, config.timers.tfp5) = (Strict, secs(3));
            }
        });
        net.to(a, "b", Start(Emergency));
        net.to(a, "b", PRESS);
        net.microphone(a, true);
        net.run_ms(5500);
        net.mark();
        net.run_ms(1000);
        (net.heard(b).len(), net.told(a).len())
    };
    contrast(drill, (0, 0), (50, 0));
}

#[test]
fn check_peer_ends_a_call_that_the_peer_has_forgotten_and_has_no_room_for() {
    let drill = |net: &mut Net| {
        let a = net.in_private(Basic, defaults);
        net.to(a, "chief", Upgrade(Emergency));
        net.tell(a, &PrivateCallAccept(from_chief(7), sdp()));
        net.to(a, "chief", PRESS);
        net.tell(a, &PrivateCallReject(from_chief(7), RejectReason::Busy));
        net.told(a).pop().unwrap()
    };
    contrast(drill, "call.downgraded basic chief busy", "call.ended emergency lost");
}

#[test]
fn resume_takes_up_an_emergency_private_call_whoever_raised_it() {
    for (crashed, peers_profile) in [(0, Robust), (1, Robust), (0, Strict), (1, Strict)] {
        let drill = |net: &mut Net| {
            let [a, b] = net.connected(Emergency, |n, config| {
                config.profile = if n == crashed { config.profile } else { peers_profile }
            });
            net.restart(crashed);
            let resumed = after(net, 2000) == IN_EMERGENCY
                && net.told(crashed).iter().any(|told| told.ends_with("resumed"));
            if resumed {
                let call = net.snapshot(crashed).private_calls.remove(0).call.unwrap();
                assert_eq!(call.changed_by, net.snapshot(a).user);
                net.to(a, "b", Downgrade);
                assert_eq!(after(net, 500), IN_CALL);
                assert!(net.told(b).iter().all(|told| !told.starts_with("call.ended")));
            }
            resumed
        };
        contrast(drill, false, true);
    }
}

#[test]
fn resume_does_not_call_for_an_emergency_of_long_ago() {
    let net = &mut Net::new(Robust);
    let [a, _] = net.connected(Emergency, alike);
    net.nodes[a].skew = 440;
    net.restart(a);
    assert_eq!((after(net, 2000), net.sent_at(a, SETUP)), (IDLE.map(String::from), vec![]));
}

#[test]
fn alert_raises_call_with_a_peer_too() {
    let drill = |net: &mut Net| {
        let [a, b] = net.connected(Basic, alike);
        net.to(b, "a", PRESS);
        net.microphone(b, true);
        net.run_ms(500);
        net.user(a, RaiseAlert);
        net.to(a, "b", PRESS);
        net.microphone(a, true);
        (after(net, 100) == IN_EMERGENCY, net.first_heard(b, a).is_some())
    };
    contrast(drill, (false, false), (true, true));
}

#[test]
fn honour_request_outranks_no_permission_in_a_ringing_call() {
    for (may_call, may_upgrade) in [(false, true), (true, false)] {
        let net = &mut Net::new(Robust);
        let a = net.add(|config| {
            (config.permissions.emergency_call, config.permissions.emergency_upgrade) =
                (may_call, may_upgrade)
        });
        net.offer(a, setup(7, Manual));
        assert_eq!(net.attempt_to(a, "chief", Start(Emergency)), Err(NotAuthorised));
        net.offer(a, PrivateSetup { mode: Manual, ..emergency_setup(8) });
        net.to(a, "chief", Start(Emergency));
        net.tell(a, &PrivateCallAcceptAck(from_chief(8)));
        assert_eq!((net.attempt_to(a, "chief", Downgrade), net.setups(a)), (Err(NotAuthorised), vec![]));
    }
}

#[test]
fn honour_request_replaces_an_unanswered_call_only_with_a_more_urgent_one() {
    for (first, second, replaces) in [
        (Start(Basic), Start(Emergency), true),
        (StartManual(Basic), StartManual(Emergency), true),
        (StartManual(Emergency), Start(Emergency), true),
        (Start(Emergency), StartManual(Emergency), false),
        (Start(Emergency), Start(Emergency), false),
        (StartManual(Basic), Start(Basic), false),
    ] {
        let drill = |net: &mut Net| {
            net.calling(first);
            net.attempt_to(0, "chief", second).is_ok()
        };
        contrast(drill, false, replaces);
    }
}

#[test]
fn honour_request_needs_the_permission_to_upgrade() {
    let net = &mut Net::new(Robust);
    let a = net.in_private(Basic, |config| config.permissions.emergency_upgrade = false);
    assert_eq!(net.attempt_to(a, "chief", Start(Emergency)), Err(NotAuthorised));
}

#[test]
fn resume_remembers_whose_emergency_it_was() {
    for (crashed, other, cuts_in) in [(0, "a", false), (1, "b", true)] {
        let net = &mut Net::new(Robust);
        net.connected(Emergency, |n, config| config.profile = if n == crashed { Robust } else { Strict });
        net.restart(crashed);
        net.run_ms(1000);
        net.to(crashed, ["b", "a"][crashed], PRESS);
        net.microphone(crashed, true);
        net.run_ms(500);
        net.to(1 - crashed, other, PRESS);
        net.run_ms(10);
        assert_eq!(net.private(1 - crashed).floor.state.to_string() == "has-permission", cuts_in);
    }
}
