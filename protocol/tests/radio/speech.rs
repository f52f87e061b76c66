//! The speech path: what is held, when it is sent, and what is played.

use mcptt_protocol::api::RefusalReason::TooMuchSpeech;
use mcptt_protocol::wire::amr::Format;

use crate::net::*;
use crate::talk::*;

/// Each packet of speech: its frame's number, its timestamp in frames after the first, and its marker.
fn stamps(net: &Net, n: usize) -> Vec<(u16, u32, bool)> {
    let packets: Vec<Packet> =
        net.packets(n).into_iter().map(|(_, packet)| packet).filter(Packet::has_speech).collect();
    let stamp = |packet: &Packet| {
        (
            number(&packet.frames[0]).unwrap(),
            packet.timestamp.wrapping_sub(packets[0].timestamp) / 320,
            packet.marker,
        )
    };
    packets.iter().map(stamp).collect()
}

fn microphone(net: &mut Net, n: usize, packet: &Packet) {
    let now = net.clock(n);
    net.nodes[n].radio.handle_microphone(now, &crew(), packet);
    net.drive(n);
}

#[test]
fn every_frame_between_press_and_release_is_heard_and_no_other() {
    for in_call in [false, true] {
        for length in [1, 3, 50] {
            in_both(|net| {
                let [a, b] = if in_call { net.crew(|_, _| ()) } else { net.add_many() };
                net.microphone(a, true);
                net.run_ms(190);
                net.user(a, PRESS);
                net.run_ms(20 * u64::from(length));
                net.user(a, ReleaseFloor);
                net.run_ms(1000);
                assert_eq!((net.heard(b), net.heard(a)), (Vec::from_iter(10..10 + length), vec![]));
                assert_eq!([a, b].map(|n| net.floor(n)), ["silence"; 2]);
            });
        }
    }
}

#[test]
fn live_speech_is_not_delayed() {
    in_both(|net| {
        let a = net.talking(&[], defaults);
        net.run_ms(7);
        net.microphone(a, true);
        net.run_ms(100);
        assert_eq!(net.spoken(a), Vec::from_iter((0..=5).map(|n| (7 + 20 * u128::from(n), n))));
    });
}

#[test]
fn a_lump_of_speech_leaves_at_its_own_pace_and_is_played_out_before_the_release() {
    in_both(|net| {
        let a = net.talking(&[], defaults);
        assert_eq!(net.say(a, (0..40).map(frame)), Ok(780));
        net.user(a, ReleaseFloor);
        net.run_ms(800);
        let expected = (0..40).map(|n: u16| (u128::from((18 * n).max((20 * n).saturating_sub(40))), n));
        assert_eq!((net.spoken(a), net.floor_sent(a)), (expected.collect(), vec!["800 Release".into()]));
        assert_eq!(net.packets(a).len(), 40);
    });
}

#[test]
fn rtp_has_the_floors_ssrc_and_runs_on_from_burst_to_burst() {
    let net = &mut Net::new(Strict);
    let a = net.talking(&[], defaults);
    for first in [0, 2] {
        net.say(a, [frame(first), frame(first + 1)]).unwrap();
        net.user(a, ReleaseFloor);
        net.run_ms(880);
        net.user(a, PRESS);
        net.run_ms(120);
    }
    assert_eq!(stamps(net, a), [(0, 0, true), (1, 1, false), (2, 50, true), (3, 51, false)]);
    let (ssrc, packets) = (net.floor_messages(a)[0].ssrc, net.packets(a));
    for ((_, packet), n) in packets.iter().zip(0..) {
        assert_eq!(
            (packet.ssrc, packet.payload_type, packet.sequence.wrapping_sub(packets[0].1.sequence)),
            (ssrc, 97, n)
        );
    }
    assert_eq!((net.snapshot(a).packets.speech_sent, net.snapshot(a).packets.sent), (4, 4 + 3 * 4 + 2));
}

#[test]
fn pauses_keep_their_length_and_late_speech_keeps_its_place() {
    in_both(|net| {
        let a = net.talking(&[], defaults);
        net.say(a, [frame(0), Frame::NO_DATA, Frame::NO_DATA, frame(1)]).unwrap();
        net.run_ms(300);
        net.say(a, [frame(2)]).unwrap();
        net.run_ms(700);
        net.say(a, [frame(3)]).unwrap();
        assert_eq!(stamps(net, a), [(0, 0, true), (1, 3, true), (2, 4, false), (3, 50, true)]);
    });
}

#[test]
fn a_local_sources_gaps_are_kept_its_repeats_dropped_and_its_jumps_closed() {
    in_both(|net| {
        let a = net.talking(&[], defaults);
        let mut overlapping = rtp(9, 4);
        overlapping.frames.push(frame(5));
        for packet in
            [rtp(9, 0), rtp(9, 0), rtp(9, 4), rtp(9, 2), overlapping, rtp(9, 9000), rtp(9, 6), rtp(8, 3)]
        {
            microphone(net, a, &packet);
            net.run_ms(20);
        }
        net.run_ms(100);
        let sent: Vec<(u16, u32)> =
            stamps(net, a).into_iter().map(|(number, stamp, _)| (number, stamp)).collect();
        assert_eq!(sent, [(0, 0), (4, 4), (5, 5), (9000, 6), (6, 7), (3, 8)]);
    });
}

#[test]
fn speech_from_the_api_keeps_a_live_microphone_out_of_its_press() {
    in_both(|net| {
        let a = net.in_silence(defaults);
        net.talk(a);
        net.run_ms(50);
        net.say(a, [frame(500)]).unwrap();
        net.run_ms(500);
        assert_eq!(net.spoken(a), [(120, 500)]);
    });
}

#[test]
fn beyond_max_hold_the_api_is_refused_and_a_microphone_loses_its_oldest_words() {
    in_both(|net| {
        let a = net.queued();
        net.microphone(a, true);
        net.hear_talk(a, BOB, 6000);
        net.microphone(a, false);
        net.hear_floor(a, &BOB.grants(US, &[]));
        net.user(a, ReleaseFloor);
        net.run_ms(5000);
        assert_eq!(Vec::from_iter(net.spoken(a).iter().map(|&(_, number)| number)), Vec::from_iter(51..301));
        assert_eq!(
            (net.floor_told(a)[1].as_str(), net.snapshot(a).packets.speech_unsent),
            ("released 1020", 51)
        );

        net.user(a, PRESS);
        assert_eq!(
            [249, 2, 1].map(|frames| net.say(a, (0..frames).map(frame))),
            [Ok(4980), Err(TooMuchSpeech), Ok(5000)]
        );
    });
}

#[test]
fn the_sdp_sets_the_payload_format_and_type_in_both_directions() {
    in_both(|net| {
        let call = call_with(|sdp| (sdp.octet_aligned, sdp.payload_type) = (true, 104));
        let [a, b] = [(); 2].map(|()| net.member(&call, defaults));
        net.user(a, PRESS);
        net.say(a, [frame(7)]).unwrap();
        net.run_ms(130);
        let payload = &net.nodes[a].media.sent.last().unwrap().1.payload;
        assert_eq!(
            (payload[1] & 0x7f, &payload[12..16], net.heard(b)),
            (104, &[0xf0, 0x14, 0, 7][..], vec![7])
        );
    });
}

#[test]
fn an_sdp_cannot_aim_our_speech_at_a_single_host() {
    for (named, used) in [("192.0.2.77", ADDRESS), ("ff05::1", ADDRESS), ("239.1.1.1", [239, 1, 1, 1].into())]
    {
        let net = &mut Net::new(Robust);
        let a = net.member(&call_with(|sdp| sdp.address = named.parse().unwrap()), defaults);
        net.talk(a);
        net.run_ms(200);
        assert!(net.nodes[a].media.sent.iter().all(|(_, datagram)| datagram.destination.ip() == used));
        assert_eq!(net.floor(a), "has-permission");
    }
}

#[test]
fn duplicates_are_dropped_and_reordered_packets_keep_their_place() {
    in_both(|net| {
        let a = net.listening();
        for number in [65_534, 65_534, 0, 65_535, 0, 65_534, 1] {
            let mut packet = rtp(BOB.1, number);
            packet.timestamp = (i32::from(number.cast_signed()) * 320).cast_unsigned();
            net.hear_packet(a, &packet);
        }
        let positions: Vec<i32> = net.nodes[a].media.heard.iter().map(|(_, heard)| heard.position).collect();
        assert_eq!((net.heard(a), positions), (vec![65_534, 0, 65_535, 1], vec![0, 2, 1, 3]));
        assert_eq!(net.snapshot(a).packets.ignored, 3);
    });
}

#[test]
fn each_talker_has_a_burst_of_their_own_in_one_unbroken_stream() {
    in_both(|net| {
        let a = net.listening();
        net.hear_packet(a, &rtp(BOB.1, 700));
        net.hear_floor(a, &BOB.grants(CARL, &[]));
        net.run_ms(1000);
        net.hear_packet(a, &rtp(CARL.1, 30));
        net.run_ms(4000);
        let heard = net.nodes[a].media.heard.iter().map(|(_, heard)| {
            (
                heard.burst,
                heard.user.as_deref(),
                heard.packet.as_ref().map(|packet| (packet.ssrc, packet.sequence, packet.timestamp)),
            )
        });
        let (bob, carl) = (Some("sip:bob@x.org"), Some("sip:carl@x.org"));
        let expected = [
            (1, bob, Some((BOB.1, 1, 0))),
            (1, None, None),
            (2, carl, Some((CARL.1, 2, 16_000))),
            (2, None, None),
        ];
        assert_eq!(heard.collect::<Vec<_>>(), expected);
    });
}

#[test]
fn media_that_is_not_for_us_is_counted_and_changes_nothing() {
    in_both(|net| {
        let a = net.add(defaults);
        net.hear_rtp(a, BOB);
        net.announce(a, &call_with(|_| ()));
        net.user(a, PRESS);
        net.user(a, ReleaseFloor);
        let own = Peer("a", net.floor_messages(a)[0].ssrc);
        net.hear_rtp(a, own);
        net.hear_floor(a, &own.says(Kind::Taken));
        let mut other_codec = rtp(BOB.1, 0);
        other_codec.payload_type = 96;
        net.hear_packet(a, &other_codec);
        for port in [SPEECH_PORT, FLOOR_PORT] {
            let (now, junk) = (net.clock(a), rtp(BOB.1, 0).encode(Format::OctetAligned));
            assert!(
                net.nodes[a]
                    .radio
                    .handle_datagram(now, source(9), (ADDRESS, port).into(), &junk[..20])
                    .is_err()
            );
        }
        let packets = net.snapshot(a).packets;
        assert_eq!((packets.ignored, packets.malformed, net.floor(a).as_str()), (4, 2, "silence"));
    });
}

#[test]
fn speech_reaches_only_the_group_on_its_port() {
    in_both(|net| {
        let a = net.add(|config| {
            let mut other = Group::new("other", id("other"), ADDRESS);
            (other.speech_port, other.floor_port) = (4000, 4002);
            config.groups.insert(0, other);
        });
        let others_call = call_with(|sdp| (sdp.speech_port, sdp.floor_port) = (4000, Some(4002)));
        net.announce(a, &Announcement { group: id("other"), ..others_call });
        net.announce(a, &call_with(|_| ()));
        assert!(net.hear_rtp(a, BOB));
        let floors: Vec<String> =
            net.snapshot(a).groups.iter().map(|group| group.floor.state.to_string()).collect();
        assert_eq!(
            (floors, &net.nodes[a].media.heard[0].1.target),
            (vec!["silence".into(), "has-no-permission".into()], &crew())
        );
    });
}

#[test]
fn a_pause_takes_its_time_and_comfort_noise_has_no_marker() {
    let net = &mut Net::new(Strict);
    let a = net.talking(&[], defaults);
    let noise = Frame::new(Frame::COMFORT_NOISE, &[0, 1, 0, 0, 0]).unwrap();
    let pause = |frames| vec![Frame::NO_DATA; frames];
    net.say(a, [vec![frame(0)], pause(7), vec![noise], pause(31), vec![frame(2)]].concat()).unwrap();
    net.run_ms(1000);
    assert_eq!(net.spoken(a), [(0, 0), (8 * 18, 1), (40 * 20 - 40, 2)]);
    assert_eq!(stamps(net, a), [(0, 0, true), (1, 8, false), (2, 40, true)]);
}

#[test]
fn a_talkers_next_burst_is_a_new_one_and_a_strangers_tail_is_not_played() {
    in_both(|net| {
        let a = net.listening();
        for _ in 0..2 {
            net.hear_floor(a, &BOB.says(Kind::Taken));
            net.hear_packet(a, &rtp(BOB.1, 5));
            net.hear_floor(a, &BOB.says(Kind::Release));
        }
        let bursts: Vec<u64> = net.nodes[a].media.heard.iter().map(|(_, heard)| heard.burst).collect();
        assert_eq!((bursts, net.heard(a)), (vec![1, 1, 2, 2], vec![5, 5]));
        net.hear_floor(a, &CARL.says(Kind::Taken));
        net.run_ms(200);
        assert!(!net.hear_rtp(a, BOB));
    });
}
