//! The callee's transitions of private call control, up to P4. Each test begins with the state it starts in.

use mcptt_protocol::api::RefusalReason::TooManyCalls;

use super::*;

fn keyed(mode: CommencementMode) -> PrivateSetup {
    let sdp = [sdp().as_bytes(), b"a=key-mgmt:mikey AQ==\r\n"].concat();
    PrivateSetup { sdp: Octets::new(sdp).unwrap(), ..setup(7, mode) }
}

#[test]
fn p0_setup_with_impossible_media_is_rejected() {
    let offers = [
        Octets::new("v=0\nc=IN IP4 192.0.2.201\nm=audio 4000 RTP/AVP 0\n").unwrap(),
        sdp_with(|sdp| sdp.floor_port = None),
        sdp_with(|sdp| sdp.speech_port = 8809),
    ];
    for (sdp, mode) in offers.into_iter().zip([Automatic, Manual, Automatic]) {
        in_both(|net| {
            let a = net.add(defaults);
            net.offer(a, PrivateSetup { sdp: sdp.clone(), ..setup(7, mode) });
            assert_eq!(net.messages(a), [PrivateCallReject(from_chief(7), RejectReason::MediaFailure)]);
            assert_eq!(
                (net.private_shape(a).as_str(), net.told(a)),
                ("P1 Q0 TFP7", vec!["call.ended basic no-media".into()])
            );
        });
    }
}

#[test]
fn p0_p1_setup_automatic_is_accepted_with_an_answer_that_mirrors_the_offer() {
    in_both(|net| {
        let a = net.add(manual);
        let form = |sdp: &mut Sdp| {
            (sdp.payload_type, sdp.octet_aligned, sdp.modes, sdp.queueing) = (101, true, vec![1], false)
        };
        let mut answer = Sdp::new(source(a).ip(), source(a).ip(), SPEECH_PORT, FLOOR_PORT);
        form(&mut answer);
        for call_id in [7, 8] {
            net.offer(a, PrivateSetup { sdp: sdp_with(form), ..setup(call_id, Automatic) });
            assert_eq!(
                net.messages(a),
                [PrivateCallAccept(from_chief(call_id), Octets::new(answer.to_string()).unwrap())]
            );
            assert_eq!(
                (net.private_shape(a).as_str(), net.private(a).ringing, net.told(a)),
                ("P5 Q0 TFP4", false, vec![])
            );
            net.tell(a, &PrivateCallRelease(from_chief(call_id)));
            net.mark();
        }
    });
}

#[test]
fn p0_setup_automatic_with_keys_is_rejected_and_not_stored() {
    in_both(|net| {
        let a = net.add(defaults);
        net.offer(a, keyed(Automatic));
        assert_eq!(net.messages(a), [PrivateCallReject(from_chief(7), RejectReason::SecurityContextFailure)]);
        assert_eq!(
            (net.private_shape(a).as_str(), net.told(a)),
            ("P0 Q0", vec!["call.ended basic security-failure".into()])
        );
    });
}

#[test]
fn p0_p1_setup_manual_rings() {
    in_both(|net| {
        let a = net.add(defaults);
        for call_id in [7, 8] {
            net.offer(a, setup(call_id, Manual));
            assert_eq!(
                (net.messages(a), net.private_shape(a).as_str()),
                (vec![PrivateCallRinging(from_chief(call_id))], "P5 Q0 TFP2")
            );
            assert_eq!(
                (net.private(a).ringing, net.told(a)),
                (true, vec!["call.incoming basic chief".into()])
            );
            net.tell(a, &PrivateCallRelease(from_chief(call_id)));
            net.mark();
        }
    });
}

#[test]
fn p0_setup_beyond_the_limit_is_busy_and_so_is_a_start() {
    in_both(|net| {
        let a = net.in_private(Basic, |config| {
            config.private.max_calls = 1;
            config.peers.push(ConfiguredPeer::new("medic", id("medic"), Some(source(9).ip())));
        });
        assert_eq!(net.attempt_to(a, "medic", Start(Basic)), Err(TooManyCalls));
        let from_medic = |call_id| PrivateCall { caller: id("medic"), ..from_chief(call_id) };
        net.offer(a, PrivateSetup { call: from_medic(1), ..setup(1, Manual) });
        assert_eq!(net.messages(a), [PrivateCallReject(from_medic(1), RejectReason::Busy)]);
        assert_eq!(
            (net.private_states(a).as_str(), net.told(a)),
            ("P4 Q1", vec!["call.ended basic busy".into()])
        );

        net.to(a, "chief", Release);
        net.offer(a, PrivateSetup { call: from_medic(2), ..setup(2, Manual) });
        assert_eq!(net.names(a), ["REJECT", "RELEASE", "RINGING"]);
    });
}

#[test]
fn p1_ignores_the_same_call_answers_its_release_and_forgets_it_at_tfp7() {
    in_both(|net| {
        let a = net.called(Automatic);
        net.tell(a, &PrivateCallRelease(from_chief(7)));
        net.run_ms(600);
        net.mark();
        net.offer(a, setup(7, Automatic));
        net.tell(a, &PrivateCallRelease(from_chief(7)));
        assert_eq!((net.names(a), net.private(a).timers["TFP7"]), (vec!["RELEASE ACK"], 400));
        net.run_ms(400);
        assert_eq!((net.path(a).as_str(), net.snapshot(a).private_calls), ("P0", vec![]));
        net.offer(a, setup(7, Automatic));
        assert_eq!(net.private_states(a), "P5 Q0");
    });
}

#[test]
fn p5_accept_answers_and_waits_for_the_ack() {
    in_both(|net| {
        let a = net.called(Manual);
        net.tell(a, &PrivateCallAcceptAck(from_chief(7)));
        net.tell_rtp(a, &rtp(5, 0));
        assert_eq!((net.private_shape(a).as_str(), net.heard(a)), ("P5 Q0 TFP2", vec![]));
        net.to(a, "chief", Accept);
        assert_eq!((net.names(a), net.private_shape(a).as_str()), (vec!["ACCEPT"], "P5 Q0 TFP4"));
    });
}

#[test]
fn p5_accept_of_an_offer_with_keys_is_a_reject() {
    in_both(|net| {
        let a = net.add(defaults);
        net.offer(a, keyed(Manual));
        net.to(a, "chief", Accept);
        assert_eq!(
            net.messages(a)[1..],
            [PrivateCallReject(from_chief(7), RejectReason::SecurityContextFailure)]
        );
        assert_eq!(
            (net.private_shape(a).as_str(), net.told(a)[1].as_str()),
            ("P1 Q0 TFP7", "call.ended basic security-failure")
        );
    });
}

#[test]
fn p5_reject_gives_the_users_reason() {
    for (action, reason) in [
        (Reject, RejectReason::Reject),
        (Release, RejectReason::Reject),
        (RejectAs(RejectReason::Busy), RejectReason::Busy),
        (RejectAs(RejectReason::Failed), RejectReason::Failed),
    ] {
        in_both(|net| {
            let a = net.called(Manual);
            net.to(a, "chief", action);
            assert_eq!(
                (net.messages(a), net.private_shape(a).as_str()),
                (vec![PrivateCallReject(from_chief(7), reason)], "P1 Q0 TFP7")
            );
            assert_eq!(net.told(a), ["call.ended basic a rejected"]);
        });
    }
}

#[test]
fn p5_tfp2_rejects_as_failed() {
    in_both(|net| {
        let a = net.called(Manual);
        net.run_ms(30_000);
        assert_eq!(
            (net.sent(a), net.messages(a)),
            (vec![(30_000, "REJECT")], vec![PrivateCallReject(from_chief(7), RejectReason::Failed)])
        );
        assert_eq!(
            (net.private_shape(a).as_str(), net.told(a)),
            ("P1 Q0 TFP7", vec!["call.ended basic unanswered".into()])
        );
    });
}

#[test]
fn p5_tfp4_sends_again_and_at_cfp4_ends_the_call() {
    in_both(|net| {
        let a = net.called(Automatic);
        net.run_ms(120);
        assert_eq!(net.sent(a), [vec![(40, "ACCEPT"), (80, "ACCEPT")], parting(net, 120)].concat());
        assert_eq!(
            (net.private_shape(a).as_str(), net.told(a)),
            ("P1 Q0 TFP7", vec!["call.ended basic lost".into()])
        );
    });
}

#[test]
fn p5_accept_ack_or_rtp_establishes_the_call() {
    for by_rtp in [false, true] {
        in_both(|net| {
            let a = net.called(Automatic);
            if by_rtp {
                net.tell_rtp(a, &rtp(5, 3))
            } else {
                net.tell(a, &PrivateCallAcceptAck(from_chief(7)))
            }
            assert_eq!((net.private_shape(a).as_str(), net.sent(a)), ("P4 Q1 TFP5", vec![]));
            assert_eq!(
                (net.private(a).floor.state.to_string().as_str(), net.heard(a).len()),
                ("has-no-permission", by_rtp.into())
            );
            assert_eq!(net.told(a), ["call.established basic chief"]);
        });
    }
}
