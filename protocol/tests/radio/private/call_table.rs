//! The caller's transitions of private call control, and both parties' from P4 on. Each test begins with the state it
//! starts in.

use mcptt_protocol::api::RefusalReason::{LinkDown, NotAuthorised, WrongState};

use super::*;

const A: usize = 0;

#[test]
fn p0_start_sends_an_offer_of_our_own_address_to_the_peer() {
    in_both(|net| {
        let a = net.add(knows_chief);
        net.to(a, "chief", Start(Basic));
        let sdp = Sdp::new(source(a).ip(), source(a).ip(), SPEECH_PORT, FLOOR_PORT);
        let call =
            PrivateCall { call_id: net.private(a).call.unwrap().id, caller: id("a"), callee: id("chief") };
        let sdp = Octets::new(sdp.to_string()).unwrap();
        assert_eq!(
            net.setups(a),
            [PrivateSetup { call, mode: Automatic, emergency: false, sdp, location: None }]
        );
        assert_eq!(
            (net.private_shape(a).as_str(), net.nodes[a].last_destination),
            ("P2 Q0 TFP1", Some(source(CHIEF).ip()))
        );
    });
}

#[test]
fn p0_start_needs_a_permission_and_a_link_but_being_called_needs_no_permission() {
    in_both(|net| {
        let a = net.add(|config| (_, config.permissions.private_call) = (knows_chief(config), false));
        assert_eq!(net.attempt_to(a, "chief", Start(Basic)), Err(NotAuthorised));
        assert_eq!(net.attempt_to(a, "chief", PRESS), Err(NotAuthorised));
        net.offer(a, setup(7, Automatic));
        assert_eq!(net.names(a), ["ACCEPT"]);

        let b = net.add(knows_chief);
        net.link(b, false);
        assert_eq!(net.attempt_to(b, "chief", Start(Basic)), Err(LinkDown));
    });
}

#[test]
fn p1_start_stops_tfp7_and_draws_another_identifier() {
    in_both(|net| {
        let old = net.calling(Start(Basic));
        net.tell(A, &PrivateCallReject(old.clone(), RejectReason::Busy));
        net.to(A, "chief", StartManual(Basic));
        let new = net.setups(A).remove(0);
        assert_eq!((net.private_shape(A).as_str(), new.mode), ("P2 Q0 TFP1", Manual));
        assert_ne!(new.call.call_id, old.call_id);
    });
}

#[test]
fn p2_tfp1_sends_again_and_at_cfp1_ends_an_automatic_call() {
    in_both(|net| {
        net.calling(Start(Basic));
        net.run_ms(119);
        assert_eq!(
            (net.sent(A), net.private_shape(A).as_str()),
            (vec![(40, SETUP), (80, SETUP)], "P2 Q0 TFP1")
        );
        net.mark();
        net.run_ms(1);
        assert_eq!((net.sent(A), net.private_shape(A).as_str()), (parting(net, 1), "P1 Q0 TFP7"));
        assert_eq!(net.told(A), ["call.ended basic unanswered"]);
    });
}

#[test]
fn p2_tfp1_at_cfp1_starts_tfp9_in_a_manual_call_and_tfp9_ends_it() {
    in_both(|net| {
        net.calling(StartManual(Basic));
        net.run_ms(120);
        assert_eq!((net.private_shape(A).as_str(), net.private(A).timers["TFP9"]), ("P2 Q0 TFP9", 30_000));
        net.mark();
        net.run_ms(30_000);
        assert_eq!((net.sent(A), net.private_shape(A).as_str()), (parting(net, 30_000), "P1 Q0 TFP7"));
        assert_eq!(net.told(A), ["call.ended basic unanswered"]);
    });
}

#[test]
fn p2_ringing_is_told_once_and_the_request_is_still_sent_again() {
    in_both(|net| {
        let call = net.calling(StartManual(Basic));
        net.tell(A, &PrivateCallRinging(call.clone()));
        net.tell(A, &PrivateCallRinging(call));
        net.run_ms(100);
        assert_eq!((net.sent_at(A, SETUP), net.private(A).ringing), (vec![40, 80], true));
        assert_eq!(net.told(A), ["call.ringing basic chief"]);
    });
}

#[test]
fn p2_reject_ends_the_call_with_its_reason() {
    use RejectReason::*;
    for (reason, word, wait) in [
        (Reject, "rejected", 500),
        (MediaFailure, "no-media", 0),
        (Busy, "busy", 0),
        (SecurityContextFailure, "security-failure", 0),
        (Failed, "failed", 500),
    ] {
        in_both(|net| {
            let call = net.calling(StartManual(Basic));
            net.run_ms(wait);
            net.mark();
            net.tell(A, &PrivateCallReject(call, reason));
            assert_eq!((net.private_shape(A).as_str(), net.sent(A)), ("P1 Q0 TFP7", vec![]));
            assert_eq!(net.told(A), [format!("call.ended basic chief {word}")]);
        });
    }
}

#[test]
fn p2_accept_is_acknowledged_and_the_caller_has_the_floor() {
    for wait in [0, 500] {
        in_both(|net| {
            let call = net.calling(StartManual(Basic));
            net.run_ms(wait);
            net.mark();
            net.tell(A, &PrivateCallAccept(call.clone(), sdp()));
            assert_eq!(
                (net.messages(A), net.private_shape(A).as_str()),
                (vec![PrivateCallAcceptAck(call)], "P4 Q1 TFP5")
            );
            assert_eq!(
                (net.private(A).timers["TFP5"], net.floor_sent(A)[0].as_str()),
                (255_000, "0 Granted")
            );
            assert_eq!(net.nodes[A].media.sent[0].1.destination, (source(CHIEF).ip(), 30002).into());
            assert_eq!(net.told(A), ["call.established basic a"]);
        });
    }
}

#[test]
fn p2_accept_with_an_answer_of_no_use_is_released() {
    in_both(|net| {
        let call = net.calling(Start(Basic));
        net.tell(A, &PrivateCallAccept(call, Octets::new("v=0").unwrap()));
        assert_eq!(
            (net.names(A), net.private_shape(A).as_str()),
            (vec!["ACCEPT ACK", "RELEASE"], "P3 Q0 TFP3")
        );
        assert_eq!(net.told(A), ["call.ended basic no-media"]);
    });
}

#[test]
fn p2_release_cancels_the_call() {
    for wait in [0, 500] {
        in_both(|net| {
            let call = net.calling(StartManual(Basic));
            net.run_ms(wait);
            net.mark();
            net.to(A, "chief", Release);
            assert_eq!(
                (net.messages(A), net.private_shape(A).as_str()),
                (vec![PrivateCallRelease(call)], "P3 Q0 TFP3")
            );
            assert_eq!(net.told(A), ["call.ended basic a released"]);
        });
    }
}

#[test]
fn p4_p5_release_is_acknowledged() {
    let situations: [fn(&mut Net) -> usize; 3] =
        [|net| net.called(Manual), |net| net.called(Automatic), |net| net.in_private(Basic, defaults)];
    for situation in situations {
        in_both(|net| {
            let a = situation(net);
            net.tell(a, &PrivateCallRelease(from_chief(7)));
            assert_eq!(
                (net.messages(a), net.told(a)),
                (vec![PrivateCallReleaseAck(from_chief(7))], vec!["call.ended basic chief released".into()])
            );
            assert_eq!(Vec::from_iter(net.private(a).timers.keys()), ["TFP7"]);
        });
    }
}

#[test]
fn p4_release_is_sent_up_to_cfp3_times() {
    in_both(|net| {
        let a = net.in_private(Basic, defaults);
        net.to(a, "chief", Release);
        assert_eq!(
            (net.private_shape(a).as_str(), net.told(a)),
            ("P3 Q0 TFP3", vec!["call.ended basic a released".into()])
        );
        net.run_ms(500);
        assert_eq!(
            (net.sent_at(a, "RELEASE"), net.private_shape(a).as_str(), net.private(a).timers["TFP7"]),
            (vec![0, 40, 80], "P1 Q0 TFP7", 620)
        );
    });
}

#[test]
fn p5_release_after_accepting_is_sent_too() {
    in_both(|net| {
        let a = net.called(Automatic);
        net.to(a, "chief", Release);
        assert_eq!((net.names(a), net.private_shape(a).as_str()), (vec!["RELEASE"], "P3 Q0 TFP3"));
    });
}

#[test]
fn p3_release_ack_closes_the_call() {
    in_both(|net| {
        let a = net.in_private(Basic, defaults);
        net.to(a, "chief", Release);
        net.tell(a, &PrivateCallReleaseAck(from_chief(7)));
        net.run_ms(500);
        assert_eq!(
            (net.names(a), net.private_shape(a).as_str(), net.told(a).len()),
            (vec!["RELEASE"], "P1 Q0 TFP7", 1)
        );
    });
}

#[test]
fn p4_tfp5_ends_the_call() {
    in_both(|net| {
        let a = net.in_private(Basic, defaults);
        net.run_ms(254_000);
        assert_eq!((net.sent(a), net.private_shape(a).as_str()), (parting(net, 254_000), "P1 Q0 TFP7"));
        assert_eq!(net.told(a), ["call.ended basic max-duration"]);
    });
}

#[test]
fn p4_is_lost_with_an_upgrade_that_is_not_answered() {
    in_both(|net| {
        let a = net.in_private(Basic, defaults);
        net.to(a, "chief", Upgrade(Emergency));
        net.run_ms(if net.profile == Strict { 120 } else { 5120 });
        assert_eq!(
            (net.private_shape(a).as_str(), net.told(a)[1].as_str()),
            ("P1 Q0 TFP7", "call.ended emergency lost")
        );
    });
}

#[test]
fn a_message_of_another_call_changes_nothing() {
    let situations: [fn(&mut Net); 4] = [
        |net| _ = net.calling(Start(Basic)),
        |net| _ = net.called(Automatic),
        |net| _ = net.in_private(Emergency, defaults),
        |net| (_, _) = (net.in_private(Basic, defaults), net.to(A, "chief", Release)),
    ];
    for situation in situations {
        in_both(|net| {
            situation(net);
            net.mark();
            let (before, other) = (net.private(A), from_chief(8));
            let plain = [
                PrivateCallRinging,
                PrivateCallRelease,
                PrivateCallReleaseAck,
                PrivateCallAcceptAck,
                PrivateCallEmergencyCancel,
            ];
            let others = [
                PrivateCallAccept(other.clone(), sdp()),
                PrivateCallReject(other.clone(), RejectReason::Busy),
            ];
            plain
                .map(|message| message(other.clone()))
                .iter()
                .chain(&others)
                .for_each(|message| net.tell(A, message));
            assert_eq!((net.private(A), net.sent(A), net.nodes[A].events.len()), (before, vec![], 0));
        });
    }
}

#[test]
fn a_private_command_with_no_meaning_in_the_state_is_refused() {
    in_both(|net| {
        let a = net.add(knows_chief);
        let refuses = |net: &mut Net, actions: &[Action]| {
            for &action in actions {
                assert_eq!(
                    net.attempt_to(a, "chief", action),
                    Err(WrongState),
                    "{action:?} in {}",
                    net.private_states(a)
                );
            }
        };
        let never = [Start(ImminentPeril), StartBroadcast, RaiseAlert, AskPosition, Downgrade];
        refuses(net, &never);
        refuses(net, &[Accept, Reject, Upgrade(Emergency), Release, ReleaseFloor]);
        net.offer(a, setup(7, Manual));
        refuses(net, &[Upgrade(Emergency), Downgrade, ReleaseFloor]);
        net.to(a, "chief", Accept);
        refuses(net, &[Start(Basic), Accept, Reject, Upgrade(Emergency)]);
        net.tell(a, &PrivateCallAcceptAck(from_chief(7)));
        refuses(net, &never);
        refuses(net, &[Start(Basic), Accept, Reject, Upgrade(Basic), Upgrade(ImminentPeril)]);
        net.to(a, "chief", Release);
        refuses(net, &[Accept, Upgrade(Emergency), Release]);
        assert_eq!(net.attempt(a, StartManual(Basic)), Err(WrongState));
    });
}

#[test]
fn a_radio_that_is_stopped_hangs_up() {
    in_both(|net| {
        let [a, b] = net.connected(Basic, alike);
        net.stop(a);
        net.run_ms(1);
        assert_eq!(
            (net.told(b), net.nodes[a].memory.clone().unwrap_or_default()),
            (vec!["call.ended basic a released".into()], Default::default())
        );
    });
}

#[test]
fn a_call_outlasts_a_lost_link_but_not_a_new_address() {
    in_both(|net| {
        let a = net.in_private(Basic, defaults);
        net.link(a, false);
        net.link(a, true);
        assert_eq!(net.private_states(a), "P4 Q1");
        net.mark();
        let now = net.clock(a);
        net.nodes[a].radio.handle_link(now, mcptt_protocol::Link::up(vec![source(77)]));
        net.drive(a);
        assert_eq!((net.names(a), net.told(a)), (vec!["RELEASE"], vec!["call.ended basic lost".into()]));
    });
}

#[test]
fn a_command_returns_its_own_peers_call_and_a_refusal_says_what_to_do() {
    let net = &mut Net::new(Strict);
    let a = net.in_private(Basic, |config| {
        config.peers.push(ConfiguredPeer::new("medic", id("medic"), Some(source(9).ip())))
    });
    let (now, radio) = (net.clock(a), &mut net.nodes[a].radio);
    let mut ask = |peer: &str, action| match radio
        .handle_command(now, &Command::new(Target::Peer(peer.to_owned()), action))
    {
        Ok(outcome) => serde_json::json!(outcome).to_string(),
        Err(refusal) => refusal.message,
    };
    for (peer, action, words) in [
        ("medic", Upgrade(Emergency), "start an emergency call instead"),
        ("medic", Accept, "nothing is waiting"),
        ("medic", Start(Basic), r#""peer":"sip:medic@x.org","state":"P2""#),
        ("medic", Upgrade(Emergency), "wait until it is established"),
        ("medic", Release, r#""state":"P3""#),
        ("medic", Start(Basic), "try again in a moment"),
        ("chief", Start(Basic), "no need to start one"),
        ("chief", Start(Emergency), "upgrade it instead"),
        ("chief", Downgrade, "nothing to downgrade"),
        ("chief", AskPosition, "not in the queue"),
        ("chief", Upgrade(Emergency), r#""peer":"sip:chief@x.org","state":"P4","type_state":"Q2""#),
        ("chief", Upgrade(Emergency), "to a higher type"),
        ("chief", Start(Emergency), "no need to start one"),
    ] {
        let answer = ask(peer, action);
        assert!(answer.contains(words), "{action:?}: {answer}");
    }
}

#[test]
fn p2_release_from_the_callee_has_no_row() {
    let net = &mut Net::new(Strict);
    let call = net.calling(Start(Basic));
    net.tell(A, &PrivateCallRelease(call));
    assert_eq!((net.private_states(A).as_str(), net.sent(A)), ("P2 Q0", vec![]));
}

#[test]
fn a_request_that_is_not_from_another_user_to_ours_is_no_call() {
    in_both(|net| {
        let a = net.add(defaults);
        for (caller, callee) in [("chief", "medic"), ("a", "a")] {
            let call = PrivateCall { call_id: 7, caller: id(caller), callee: id(callee) };
            net.offer(a, PrivateSetup { call, ..setup(7, Automatic) });
        }
        assert_eq!(
            (net.sent(a), net.snapshot(a).packets.other_user, net.snapshot(a).peers),
            (vec![], 2, vec![])
        );
    });
}
