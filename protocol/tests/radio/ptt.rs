//! The button: what a press does in each state of the call, and every way in which it ends.

use mcptt_protocol::api::RefusalReason::{LinkDown, NoMedia, WrongState};
use mcptt_protocol::api::Utterance;

use crate::net::*;
use crate::talk::*;

#[test]
fn a_press_with_no_call_starts_or_joins_one() {
    in_both(|net| {
        let [a, b] = net.add_many();
        net.nodes[b].deaf = true;
        net.user(a, RequestFloor(Some(secs(1))));
        net.run_ms(2000);
        assert_eq!(
            (net.states(a).as_str(), net.floor_told(a)),
            ("S3 T2", ["granted a", "released", "idle"].map(String::from).into())
        );

        net.nodes[b].deaf = false;
        for path in ["S2 S3 T2", "S3 T2"] {
            net.mark();
            net.user(b, PRESS);
            net.run_ms(250);
            assert_eq!(
                (net.path(b).as_str(), net.call(b).id, net.floor(b).as_str()),
                (path, net.call(a).id, "has-permission")
            );
            net.user(b, ReleaseFloor);
            net.user(b, Release);
        }
    });
}

#[test]
fn a_press_answers_a_ringing_call_as_call_start_does() {
    for (profile, outcome) in [(Strict, Err(WrongState)), (Robust, Ok(()))] {
        let net = &mut Net::new(profile);
        let a = net.in_silence(manual);
        assert_eq!(net.attempt(a, PRESS), outcome);
        assert_eq!(net.floor(a) == "pending-request", outcome.is_ok());
    }
}

#[test]
fn floor_commands_with_no_meaning_are_refused() {
    in_both(|net| {
        let a = net.add(defaults);
        assert_eq!([ReleaseFloor, AskPosition].map(|action| net.attempt(a, action)), [Err(WrongState); 2]);
        net.announce(a, &call_with(|_| ()));
        assert_eq!((net.attempt(a, ReleaseFloor), net.attempt(a, AskPosition)), (Ok(()), Err(WrongState)));
        assert_eq!(net.say(a, [frame(0)]), Err(WrongState));
        net.user(a, PRESS);
        assert_eq!(net.attempt(a, PRESS), Err(WrongState));
        net.link(a, false);
        assert_eq!(net.attempt(a, PRESS), Err(LinkDown));
    });
}

#[test]
fn in_a_call_with_no_usable_speech_a_press_is_refused_or_denied() {
    let other_codec = Announcement {
        sdp: Octets::new("c=IN IP4 239.255.80.1\nm=audio 4000 RTP/AVP 0\n").unwrap(),
        ..chiefs_call()
    };
    for call in
        [other_codec, call_with(|sdp| sdp.speech_port = 8809), call_with(|sdp| sdp.speech_port = FLOOR_PORT)]
    {
        in_both(|net| {
            let a = net.add(defaults);
            net.user(a, PRESS);
            net.announce(a, &call);
            assert_eq!(
                (net.states(a).as_str(), net.floor_told(a)),
                ("S3 T2", vec!["denied no-media".into()])
            );
            assert_eq!(net.attempt(a, PRESS), Err(NoMedia));
        });
    }
}

#[test]
fn hold_counts_from_the_request() {
    in_both(|net| {
        let a = net.in_silence(defaults);
        net.user(a, RequestFloor(Some(ms(700))));
        net.run_ms(700);
        assert_eq!(net.floor_sent(a).pop().unwrap(), "700 Release");
    });
}

#[test]
fn an_old_press_has_no_say_in_a_new_one() {
    in_both(|net| {
        let a = net.in_silence(defaults);
        net.user(a, RequestFloor(Some(ms(500))));
        net.user(a, ReleaseFloor);
        net.user(a, PRESS);
        let (now, radio) = (net.clock(a), &mut net.nodes[a].radio);
        radio.let_go(now, &crew(), 1);
        let mut speak = |press| {
            radio.handle_speech(now, &Utterance::for_group("crew", Some(press), vec![frame(0)])).is_ok()
        };
        assert_eq!([speak(1), speak(2)], [false, true]);
        net.run_ms(1000);
        assert_eq!((net.floor(a).as_str(), net.group(a).floor.press), ("has-permission", Some(2)));
    });
}

#[test]
fn a_press_while_the_last_is_playing_out_keeps_the_floor() {
    in_both(|net| {
        let a = net.talking(&[], defaults);
        net.say(a, (0..10).map(frame)).unwrap();
        net.user(a, ReleaseFloor);
        net.talk(a);
        assert_eq!(net.nodes[a].events[0]["sent"], 20);
        net.run_ms(30);
        net.say(a, (10..20).map(frame)).unwrap();
        net.run_ms(330);
        assert_eq!(
            (net.floor_sent(a), net.floor_told(a), net.spoken(a).len()),
            (vec![], vec!["released".into(), "granted a".into()], 20)
        );
    });
}

#[test]
fn a_press_during_our_own_hand_over_waits_for_its_end() {
    in_both(|net| {
        let a = net.handing_over(&[BOB]);
        net.user(a, PRESS);
        net.run_ms(10);
        net.hear_rtp(a, BOB);
        assert_eq!(net.floor_sent(a), ["10 Request"]);
    });
}

#[test]
fn a_source_that_stalls_frees_the_floor() {
    in_both(|net| {
        let a = net.talking(&[], defaults);
        net.run_ms(5000);
        net.microphone(a, true);
        net.run_ms(1000);
        net.microphone(a, false);
        net.mark();
        net.run_ms(2020);
        assert_eq!(
            (net.floor_sent(a).pop().unwrap(), net.floor_told(a)),
            ("2020 Release".into(), vec!["lost stalled".into(), "idle".into()])
        );
    });
}

#[test]
fn waiting_for_the_floor_is_no_stall() {
    in_both(|net| {
        let a = net.queued();
        net.say(a, []).unwrap();
        net.hear_talk(a, BOB, 5000);
        net.hear_floor(a, &BOB.grants(US, &[]));
        net.run_ms(1999);
        assert_eq!(net.floor(a), "has-permission");
        net.run_ms(1);
        assert_eq!(net.floor(a), "silence");
    });
}

#[test]
fn a_radio_that_is_stopped_gives_up_the_floor_or_its_place() {
    for (situation, sent, told) in [
        ((|net| net.talking(&[], defaults)) as fn(&mut Net) -> usize, "0 Release", "lost stopping"),
        (|net| net.talking(&[BOB, CARL], defaults), "0 Granted bob [carl:1]", "lost stopping"),
        (Net::requesting, "0 Release", "denied stopping"),
        (Net::queued, "0 Release", "denied stopping"),
    ] {
        in_both(|net| {
            let a = situation(net);
            net.stop(a);
            assert_eq!((net.floor_sent(a), net.floor_told(a).remove(0)), (vec![sent.into()], told.into()));
        });
    }
}

#[test]
fn a_talker_is_told_when_the_link_goes() {
    in_both(|net| {
        let a = net.talking(&[], defaults);
        net.say(a, (0..10).map(frame)).unwrap();
        net.link(a, false);
        assert_eq!((net.floor_told(a).remove(0), net.floor_sent(a)), ("lost link-down 180".into(), vec![]));
        assert!(net.nodes[a].events.iter().any(|event| event["sent"] == 20));
    });
}

#[test]
fn a_burst_goes_on_through_a_change_of_type_and_its_messages_follow_it() {
    in_both(|net| {
        let a = net.talking(&[], defaults);
        for (action, indicator) in
            [(Upgrade(ImminentPeril), 0x0c00), (Upgrade(Emergency), 0x1400), (Downgrade, 0x8400)]
        {
            net.user(a, action);
            net.hear_floor(a, &BOB.requests(0));
            assert_eq!(net.floor_messages(a).pop().unwrap().indicator, Some(Indicator(indicator)));
            assert_eq!(net.nodes[a].media.sent.last().unwrap().1.call_type, net.call(a).call_type);
        }
        assert_eq!((net.floor(a).as_str(), net.floor_told(a)), ("has-permission", vec![]));
    });
}

/// An older call, on other ports.
fn winner() -> Announcement {
    let call = call_with(|sdp| (sdp.speech_port, sdp.floor_port) = (4000, Some(4002)));
    Announcement { call_id: 1, start_time: utc(-100), ..call }
}

#[test]
fn a_burst_ends_with_the_call_that_it_was_granted_in() {
    for (merges, told) in [(true, "lost merged 980"), (false, "lost call-ended 980")] {
        in_both(|net| {
            let a = net.talking(&[], defaults);
            net.say(a, (0..50).map(frame)).unwrap();
            if merges {
                net.announce(a, &winner())
            } else {
                net.user(a, Release)
            }
            assert_eq!(net.floor_told(a)[0], told);
            net.mark();
            if !merges {
                net.user(a, Start(Basic));
            }
            net.run_ms(2000);
            assert!(net.floor(a) == "silence" && net.nodes[a].media.sent.is_empty());
        });
    }
}

#[test]
fn a_press_that_is_still_waiting_follows_a_merge_to_the_new_ports() {
    in_both(|net| {
        let a = net.queued();
        net.say(a, (0..5).map(frame)).unwrap();
        net.announce(a, &winner());
        let ports = |net: &Net| {
            Vec::from_iter(net.nodes[a].media.listening.iter().flatten().map(|endpoint| endpoint.port()))
        };
        assert_eq!(ports(net), [4000, 4002, 8809, SPEECH_PORT, FLOOR_PORT]);
        net.mark();
        net.run_ms(300);
        assert_eq!((net.floor(a).as_str(), net.spoken(a).len()), ("has-permission", 5));
        assert!(
            net.nodes[a]
                .media
                .sent
                .iter()
                .all(|(_, datagram)| [4000, 4002].contains(&datagram.destination.port()))
        );
        net.user(a, Release);
        assert_eq!(ports(net), [8809, SPEECH_PORT, FLOOR_PORT]);
    });
}

#[test]
fn leaving_while_the_call_is_set_up_ends_the_press() {
    in_both(|net| {
        let a = net.add(defaults);
        net.user(a, PRESS);
        net.say(a, [frame(0)]).unwrap();
        net.user(a, Release);
        assert_eq!((net.floor_told(a), net.group(a).floor.ptt), (vec!["denied call-ended 20".into()], false));
    });
}

#[test]
fn speech_that_cannot_win_the_floor_soon_after_letting_go_is_not_sent_later() {
    in_both(|net| {
        let a = net.requesting();
        net.say(a, (0..5).map(frame)).unwrap();
        net.user(a, ReleaseFloor);
        net.hear_talk(a, BOB, 800);
        assert_eq!(
            (net.floor_sent(a).pop().unwrap(), net.floor_told(a).remove(0)),
            ("770 Release".into(), "released 100".into())
        );
    });
}

#[test]
fn events_name_their_press() {
    let net = &mut Net::new(Strict);
    let a = net.queued();
    net.let_go(a);
    net.hear_floor(a, &BOB.grants(US, &[]));
    net.user(a, PRESS);
    net.user(a, ReleaseFloor);
    let of_a_press = net.nodes[a].events.iter().filter(|event| !event["press"].is_null());
    let told = of_a_press
        .map(|event| format!("{} {} {}", event["kind"], event["press"], event["remaining"]).replace('"', ""));
    assert_eq!(
        told.collect::<Vec<_>>(),
        ["floor.offered 1 3000", "floor.released 1 null", "floor.granted 2 null", "floor.released 2 null"]
    );
}

#[test]
fn each_press_chooses_its_own_source() {
    in_both(|net| {
        let a = net.talking(&[], defaults);
        net.say(a, []).unwrap();
        net.user(a, ReleaseFloor);
        net.talk(a);
        net.run_ms(130);
        assert_eq!(net.spoken(a), [(120, 0)]);
    });
}

#[test]
fn a_press_that_nobody_answers_after_letting_go_ends_in_silence() {
    in_both(|net| {
        let a = net.in_silence(|config| config.timers.t201 = secs(10));
        net.user(a, PRESS);
        net.say(a, [frame(0)]).unwrap();
        net.user(a, ReleaseFloor);
        // Each rival starts the count again, so nothing but the press's own limit is due at that moment.
        for _ in 0..4 {
            net.run_ms(7000);
            net.hear_floor(a, &ZOE.requests(9));
        }
        net.run_ms(2650);
        assert_eq!((net.floor(a).as_str(), net.floor_told(a)), ("silence", vec!["released 20".into()]));
    });
}
