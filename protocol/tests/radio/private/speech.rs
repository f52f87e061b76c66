//! Floor control and speech in private calls.

use mcptt_protocol::Heard;
use mcptt_protocol::api::Utterance;

use super::*;

fn floor(net: &Net, n: usize) -> String {
    net.private(n).floor.state.to_string()
}

fn talk(net: &mut Net, n: usize, peer: &str) {
    net.to(n, peer, PRESS);
    net.microphone(n, true);
}

/// Whose microphone each burst was, by the radio's number, and the burst's own number.
fn bursts<'a>(heard: impl Iterator<Item = &'a Heard>) -> Vec<(u16, u64)> {
    let mut bursts: Vec<_> = heard
        .filter_map(|heard| Some((number(&heard.packet.as_ref()?.frames[0])? / 10_000, heard.burst)))
        .collect();
    bursts.dedup();
    bursts
}

#[test]
fn f3_i1_i3_s5_the_caller_talks_first_and_then_grants_an_idle_floor() {
    in_both(|net| {
        let [a, b] = net.acquainted(alike);
        talk(net, a, "b");
        net.run_ms(3);
        assert_eq!([floor(net, a), floor(net, b)], ["has-permission", "has-no-permission"]);
        net.run_ms(197);
        net.to(a, "b", ReleaseFloor);
        net.run_ms(500);
        assert_eq!(net.heard(b), Vec::from_iter(0..=10));
        let packets = net.snapshot(b).packets;
        assert_eq!((packets.speech_heard, packets.ignored), (net.snapshot(a).packets.speech_sent, 0));
        assert_eq!([floor(net, a), floor(net, b)], ["silence"; 2]);

        net.mark();
        talk(net, b, "a");
        net.run_ms(200);
        assert_eq!([net.floor_sent(a), net.floor_sent(b)], [["1 Granted b"], ["0 Request"]]);
        let (grant, request) = (net.floor_messages(a).remove(0), net.floor_messages(b).remove(0));
        assert_eq!(
            (grant.party, grant.duration, grant.indicator.unwrap().0),
            (Some(request.ssrc), Some(30), 0x8400)
        );
        assert_eq!(
            [net.floor_path(a), net.floor_path(b)],
            ["pending-granted has-no-permission", "pending-request has-permission"]
        );
        assert_eq!(
            (net.first_heard(a, b), &net.nodes[a].media.heard[0].1.target),
            (Some(3), &Target::Peer("sip:b@x.org".into()))
        );
    });
}

#[test]
fn r2_a_private_floor_is_taken_if_the_peer_does_not_answer() {
    in_both(|net| {
        let a = net.in_private(Basic, defaults);
        net.to(a, "chief", PRESS);
        net.run_ms(120);
        assert_eq!(net.floor_sent(a), ["0 Request", "40 Request", "80 Request", "120 Taken"]);
        assert_eq!(net.floor_told(a), ["granted a no-answer"]);
    });
}

#[test]
fn the_other_party_waits_in_the_queue() {
    in_both(|net| {
        let [a, b] = net.connected(Basic, alike);
        talk(net, a, "b");
        net.run_ms(200);
        talk(net, b, "a");
        net.run_ms(100);
        assert_eq!(floor(net, b), "queued");
        net.to(b, "a", AskPosition);
        net.to(a, "b", ReleaseFloor);
        net.run_ms(200);
        assert_eq!([floor(net, a), floor(net, b)], ["has-no-permission", "has-permission"]);
    });
}

#[test]
fn whoever_raises_a_robust_call_cuts_in() {
    let net = &mut Net::new(Robust);
    let [a, b] = net.connected(Basic, alike);
    talk(net, a, "b");
    net.run_ms(100);
    net.to(b, "a", Start(Emergency));
    talk(net, b, "a");
    net.run_ms(10);
    assert_eq!(
        (net.floor_told(a)[1].as_str(), floor(net, b).as_str()),
        ("lost b pre-empted", "has-permission")
    );
}

#[test]
fn a_talker_whose_grant_was_missed_is_the_peer() {
    in_both(|net| {
        let a = net.in_private(Basic, defaults);
        net.tell_rtp(a, &rtp(5, 0));
        assert_eq!(net.nodes[a].media.heard[0].1.user.as_deref(), Some("sip:chief@x.org"));
    });
}

#[test]
fn media_from_another_host_is_not_played_and_an_sdp_cannot_send_ours_there() {
    in_both(|net| {
        let a = net.add(defaults);
        net.offer(
            a,
            PrivateSetup { sdp: sdp_with(|sdp| sdp.address = source(50).ip()), ..setup(7, Automatic) },
        );
        let hear = |net: &mut Net, from, number| {
            let packet = rtp(5, number).encode(Format::BandwidthEfficient);
            net.deliver(a, source(from), (source(a).ip(), SPEECH_PORT).into(), &packet);
        };
        hear(net, 60, 0);
        assert_eq!((net.private_states(a).as_str(), net.snapshot(a).packets.ignored), ("P5 Q0", 1));
        // A peer with two addresses may send from either.
        hear(net, 50, 1);
        hear(net, CHIEF, 2);
        hear(net, 60, 3);
        net.to(a, "chief", PRESS);
        assert_eq!(
            (net.heard(a), net.nodes[a].media.sent[0].1.destination.ip()),
            (vec![1, 2], source(CHIEF).ip())
        );
    });
}

#[test]
fn an_answer_may_number_the_codec_otherwise() {
    in_both(|net| {
        let call = net.calling(Start(Basic));
        net.tell(0, &PrivateCallAccept(call, sdp_with(|sdp| sdp.payload_type = 110)));
        net.to(0, "chief", ReleaseFloor);
        for (number, payload_type) in [(0, 97), (1, 110), (2, 101)] {
            let mut packet = rtp(5, number);
            packet.payload_type = payload_type;
            net.tell_rtp(0, &packet);
        }
        talk(net, 0, "chief");
        net.run_ms(200);
        assert_eq!((net.heard(0), net.packets(0).pop().unwrap().1.payload_type), (vec![0, 1], 110));
    });
}

#[test]
fn calls_with_several_peers_are_heard_apart_and_one_loudspeaker_gets_an_emergency_first() {
    in_both(|net| {
        let [a, b, c] = net.acquainted(alike);
        talk(net, b, "a");
        net.run_ms(200);
        talk(net, c, "a");
        net.run_ms(200);
        assert_eq!(bursts(net.nodes[a].media.foremost.iter()), [(1, 1)]);
        assert_eq!(net.told(a).pop().unwrap(), "speech.muted c");
        net.to(c, "a", Upgrade(Emergency));
        net.run_ms(200);
        net.to(c, "a", Release);
        net.run_ms(200);
        assert_eq!(bursts(net.nodes[a].media.foremost.iter()), [(1, 1), (2, 2), (1, 3)]);

        let from = |peer: &str| {
            let heard = net.nodes[a].media.heard.iter().map(|(_, heard)| heard);
            bursts(heard.filter(|heard| heard.target == Target::Peer(id(peer).to_string())))
        };
        assert_eq!([from("b"), from("c")], [[(1, 1)], [(2, 1)]]);
        assert_eq!((net.heard(b), net.heard(c)), (vec![], vec![]));
    });
}

#[test]
fn numbers_of_presses_and_bursts_do_not_come_back_in_a_later_call() {
    in_both(|net| {
        let [a, b] = net.acquainted(alike);
        for press in 1..=2 {
            talk(net, a, "b");
            let (now, target) = (net.clock(a), Target::Peer("b".to_owned()));
            net.nodes[a].radio.let_go(now, &target, press - 1);
            net.run_ms(200);
            assert_eq!((net.private(a).floor.press, net.private(a).floor.ptt), (Some(press), true));
            net.to(a, "b", Release);
            net.run_ms(2000);
            let now = net.clock(a);
            assert!(
                net.nodes[a].radio.handle_speech(now, &Utterance::new(target, None, vec![frame(0)])).is_err()
            );
        }
        assert_eq!(bursts(net.nodes[b].media.heard.iter().map(|(_, heard)| heard)), [(0, 1), (0, 2)]);
        assert_eq!(net.nodes[b].media.heard.iter().filter(|(_, heard)| heard.packet.is_none()).count(), 2);
    });
}

#[test]
fn a_press_ends_with_a_call_that_fails_or_a_link_that_goes() {
    in_both(|net| {
        let [a, b] = net.acquainted(alike);
        net.nodes[b].deaf = true;
        net.to(a, "b", PRESS);
        net.run_ms(2000);
        net.nodes[b].deaf = false;
        net.to(a, "b", PRESS);
        net.run_ms(10);
        net.link(a, false);
        assert_eq!(net.floor_told(a)[..3], ["denied call-ended", "granted a", "lost link-down"]);
    });
}

#[test]
fn junk_from_the_caller_does_not_stand_in_for_the_ack() {
    in_both(|net| {
        let a = net.called(Automatic);
        net.deliver(a, source(CHIEF), (source(a).ip(), SPEECH_PORT).into(), b"junk");
        assert_eq!(net.private_states(a), "P5 Q0");
    });
}

#[test]
fn another_peers_sdp_cannot_claim_this_peers_speech() {
    in_both(|net| {
        let a = net.in_private(Basic, defaults);
        let call = PrivateCall { caller: id("medic"), ..from_chief(9) };
        for message in [
            PrivateCallSetupRequest(PrivateSetup { call: call.clone(), ..setup(9, Automatic) }),
            PrivateCallAcceptAck(call),
        ] {
            net.deliver(a, source(9), (source(a).ip(), 8809).into(), &message.encode());
        }
        net.tell_rtp(a, &rtp(5, 0));
        assert_eq!(net.nodes[a].media.heard[0].1.target, Target::Peer("sip:chief@x.org".into()));
    });
}
