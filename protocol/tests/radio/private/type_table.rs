//! Every transition of private call type control, against a scripted peer.

use mcptt_protocol::api::RefusalReason::{LinkDown, NotAuthorised};

use super::*;

const A: usize = 0;

/// Call 7, once the first radio has raised it.
fn swapped() -> PrivateCall {
    PrivateCall { call_id: 7, caller: id("a"), callee: id("chief") }
}

/// The first radio has raised call 7, and the chief has accepted that.
fn raised_here(net: &mut Net) -> usize {
    let a = net.in_private(Basic, defaults);
    net.to(a, "chief", Upgrade(Emergency));
    net.tell(a, &PrivateCallAccept(swapped(), sdp()));
    net.mark();
    a
}

fn at_stairs(action: Action) -> Command {
    Command::new(Target::Peer("chief".to_owned()), action).with_location("stairs").unwrap()
}

#[test]
fn q0_start_is_an_emergency_if_asked_for_or_in_the_emergency_state_and_only_then_has_a_location() {
    for (alert, permitted, asked, expected) in [
        (false, true, Basic, Ok(false)),
        (false, true, Emergency, Ok(true)),
        (true, true, Basic, Ok(true)),
        (true, false, Basic, Ok(false)),
        (false, false, Emergency, Err(NotAuthorised)),
    ] {
        in_both(|net| {
            let a =
                net.add(|config| (_, config.permissions.emergency_call) = (knows_chief(config), permitted));
            if alert {
                net.user(a, RaiseAlert);
            }
            let sent = net.command(a, &at_stairs(Start(asked))).map(|()| net.setups(a).remove(0));
            assert_eq!(
                sent.map(|m| (m.emergency, m.location.is_some())),
                expected.map(|emergency| (emergency, emergency))
            );
        });
    }
}

#[test]
fn q0_start_takes_the_location_of_an_alert_in_any_group() {
    in_both(|net| {
        let a = net.add(|config| {
            knows_chief(config);
            config.groups.insert(0, Group::new("other", id("other"), [239, 255, 80, 2].into()));
        });
        net.command(a, &Command::for_group("crew", RaiseAlert).with_location("roof").unwrap()).unwrap();
        net.to(a, "chief", PRESS);
        assert_eq!(net.setups(a)[0].location, Octets::new("roof"));
    });
}

#[test]
fn q0_setup_stores_the_type_and_the_ack_settles_it() {
    in_both(|net| {
        let a = net.add(defaults);
        net.offer(a, PrivateSetup { location: Octets::new(&b"\xff\0"[..]), ..emergency_setup(7) });
        assert_eq!(
            (net.private_shape(a).as_str(), net.private(a).call.unwrap().call_type),
            ("P5 Q0 TFP4", Emergency)
        );
        net.tell(a, &PrivateCallAcceptAck(from_chief(7)));
        assert_eq!(
            (net.private_shape(a).as_str(), net.private(a).timers["TFP8"]),
            ("P4 Q2 TFP5 TFP8", 180_000)
        );
        let told = net.nodes[a].events.iter().find(|event| event["kind"] == "call.established").unwrap();
        assert_eq!(
            (&told["location"], &told["peer"]),
            (&"data:;base64,/wA=".into(), &"sip:chief@x.org".into())
        );
    });
}

#[test]
fn q0_accept_settles_the_callers_type() {
    for (call_type, shape) in [(Basic, "P4 Q1 TFP5"), (Emergency, "P4 Q2 TFP5 TFP8")] {
        in_both(|net| {
            let call = net.calling(Start(call_type));
            net.tell(A, &PrivateCallAccept(call, sdp()));
            assert_eq!(net.private_shape(A), shape);
        });
    }
}

#[test]
fn q1_upgrade_makes_us_the_caller_and_is_sent_up_to_cfp1_times() {
    in_both(|net| {
        let a = net.in_private(Basic, defaults);
        net.command(a, &at_stairs(Upgrade(Emergency))).unwrap();
        let m = net.setups(a).remove(0);
        assert_eq!(
            (m.call, m.mode, m.emergency, m.location),
            (swapped(), Automatic, true, Octets::new("stairs"))
        );
        net.run_ms(119);
        assert_eq!(
            (net.sent_at(a, SETUP), net.private_shape(a).as_str()),
            (vec![0, 40, 80], "P4 Q2 TFP1 TFP5")
        );
        assert_eq!(net.told(a), ["call.upgraded emergency a"]);
    });
}

#[test]
fn q1_upgrade_needs_a_permission_and_a_link() {
    in_both(|net| {
        let a = net.in_private(Basic, |config| config.permissions.emergency_upgrade = false);
        assert_eq!(net.attempt_to(a, "chief", Upgrade(Emergency)), Err(NotAuthorised));
    });
    in_both(|net| {
        let a = net.in_private(Basic, defaults);
        net.link(a, false);
        assert_eq!(net.attempt_to(a, "chief", Upgrade(Emergency)), Err(LinkDown));
    });
}

#[test]
fn q2_accept_is_acknowledged_each_time_starts_tfp8_once_and_moves_the_media() {
    in_both(|net| {
        let a = net.in_private(Basic, defaults);
        net.to(a, "chief", Upgrade(Emergency));
        for _ in 0..2 {
            net.tell(a, &PrivateCallAccept(swapped(), sdp_with(|sdp| sdp.floor_port = Some(31002))));
            net.run_ms(500);
        }
        assert_eq!(net.messages(a)[1..], [PrivateCallAcceptAck(swapped()), PrivateCallAcceptAck(swapped())]);
        assert_eq!(
            (net.private_shape(a).as_str(), net.private(a).timers["TFP8"]),
            ("P4 Q2 TFP5 TFP8", 179_000)
        );
        assert_eq!(net.told(a), ["call.upgraded emergency a", "call.accepted emergency chief"]);
        net.to(a, "chief", PRESS);
        assert_eq!(net.nodes[a].media.sent[0].1.destination.port(), 31002);
    });
}

#[test]
fn q2_reject_lowers_the_call() {
    in_both(|net| {
        let a = net.in_private(Basic, defaults);
        net.to(a, "chief", Upgrade(Emergency));
        net.tell(a, &PrivateCallReject(swapped(), RejectReason::MediaFailure));
        assert_eq!(
            (net.private_shape(a).as_str(), net.told(a)[1].as_str()),
            ("P4 Q1 TFP5", "call.downgraded basic chief no-media")
        );
    });
}

#[test]
fn q1_q2_setup_for_an_emergency_is_accepted_and_told_once() {
    in_both(|net| {
        let a = raised_here(net);
        net.to(a, "chief", Downgrade);
        net.mark();
        for _ in 0..2 {
            net.offer(a, PrivateSetup { location: Octets::new("roof"), ..emergency_setup(7) });
            assert!(
                matches!(net.messages(a).pop(), Some(PrivateCallAccept(call, _)) if call == from_chief(7))
            );
        }
        assert_eq!((net.names(a), net.private_shape(a).as_str()), (vec!["ACCEPT"; 2], "P4 Q2 TFP5 TFP8"));
        assert_eq!(
            (net.told(a), net.private(a).location),
            (vec!["call.upgraded emergency chief".into()], Some("roof".into()))
        );
    });
}

#[test]
fn q1_q2_setup_with_impossible_media_is_rejected_and_one_for_a_basic_call_is_ignored() {
    for (call_type, states) in [(Basic, "P4 Q1"), (Emergency, "P4 Q2")] {
        in_both(|net| {
            let a = net.in_private(call_type, defaults);
            let before = net.private(a);
            net.offer(a, setup(7, Automatic));
            net.offer(a, PrivateSetup { sdp: sdp_with(|sdp| sdp.floor_port = None), ..emergency_setup(7) });
            assert_eq!(net.messages(a), [PrivateCallReject(from_chief(7), RejectReason::MediaFailure)]);
            assert_eq!((net.private_states(a).as_str(), net.private(a)), (states, before));
        });
    }
}

#[test]
fn q2_downgrade_is_sent_up_to_cfp6_times() {
    in_both(|net| {
        let a = raised_here(net);
        net.to(a, "chief", Downgrade);
        net.run_ms(119);
        assert_eq!(net.messages(a), vec![PrivateCallEmergencyCancel(swapped()); 3]);
        assert_eq!(
            (net.sent_at(a, "EMERGENCY CANCEL"), net.private_shape(a).as_str()),
            (vec![0, 40, 80], "P4 Q1 TFP5 TFP6")
        );
        assert_eq!(net.told(a), ["call.downgraded basic a cancelled"]);
    });
}

#[test]
fn q2_downgrade_stops_an_upgrade_that_is_not_answered_yet() {
    in_both(|net| {
        let a = net.in_private(Basic, defaults);
        net.to(a, "chief", Upgrade(Emergency));
        net.to(a, "chief", Downgrade);
        assert_eq!(net.private_shape(a), "P4 Q1 TFP5 TFP6");
    });
}

#[test]
fn q2_downgrade_by_the_callee_needs_a_permission() {
    for (permitted, outcome) in [(false, Err(NotAuthorised)), (true, Ok(()))] {
        in_both(|net| {
            let a = net.in_private(Emergency, |config| config.permissions.cancel_any_emergency = permitted);
            assert_eq!(net.attempt_to(a, "chief", Downgrade), outcome);
        });
    }
}

#[test]
fn q1_tfp6_at_cfp6_loses_the_call() {
    let net = &mut Net::new(Strict);
    let a = raised_here(net);
    net.to(a, "chief", Downgrade);
    net.run_ms(120);
    assert_eq!(
        (net.private_shape(a).as_str(), net.path(a).as_str(), net.sent(a).len()),
        ("P1 Q0 TFP7", "Q1 P1 Q0", 3)
    );
}

#[test]
fn q1_cancel_ack_stops_tfp6() {
    in_both(|net| {
        let a = raised_here(net);
        net.to(a, "chief", Downgrade);
        net.tell(a, &PrivateCallEmergencyCancelAck(swapped()));
        assert_eq!(net.private_shape(a), "P4 Q1 TFP5");
    });
}

#[test]
fn q1_q2_cancel_is_acknowledged_and_told_once() {
    in_both(|net| {
        let a = net.in_private(Emergency, defaults);
        (0..2).for_each(|_| net.tell(a, &PrivateCallEmergencyCancel(from_chief(7))));
        assert_eq!(
            (net.messages(a), net.private_shape(a).as_str()),
            (vec![PrivateCallEmergencyCancelAck(from_chief(7)); 2], "P4 Q1 TFP5")
        );
        assert_eq!(net.told(a), ["call.downgraded basic chief cancelled"]);
    });
}

#[test]
fn q2_cancel_from_a_peer_who_raised_nothing_ends_our_emergency() {
    in_both(|net| {
        let a = raised_here(net);
        net.tell(a, &PrivateCallEmergencyCancel(swapped()));
        assert_eq!(net.private_shape(a), "P4 Q1 TFP5");
    });
}

#[test]
fn q2_tfp8_lowers_the_call_in_silence() {
    in_both(|net| {
        let a = net.in_private(Emergency, defaults);
        net.run_ms(179_000);
        assert_eq!(
            (net.private_shape(a).as_str(), net.sent(a), net.told(a)),
            ("P4 Q1 TFP5", vec![], vec!["call.downgraded basic timeout".into()])
        );
    });
}

#[test]
fn q1_q2_release_by_either_side_stops_every_timer() {
    for (downgrades, by_peer) in [(false, false), (false, true), (true, false), (true, true)] {
        in_both(|net| {
            let a = raised_here(net);
            if downgrades {
                net.to(a, "chief", Downgrade);
            }
            if by_peer {
                net.tell(a, &PrivateCallRelease(swapped()))
            } else {
                net.to(a, "chief", Release)
            }
            assert_eq!(net.private_shape(a), if by_peer { "P1 Q0 TFP7" } else { "P3 Q0 TFP3" });
            assert!(net.path(a).ends_with("Q0"));
        });
    }
}
