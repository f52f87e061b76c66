//! A broadcast and the group's call at once, on the same ports. A broadcasts, B is in the call, and C listens.

use super::*;

fn muted(net: &Net, n: usize) -> Vec<String> {
    net.told(n).into_iter().filter(|line| line.starts_with("speech.muted")).collect()
}

/// B has not accepted the broadcast, and so may talk through it.
fn crew(net: &mut Net) -> [usize; 3] {
    let radios = net.crew(|n, config| config.answer = [Answer::Auto, Answer::Manual, Answer::Auto][n]);
    net.user(radios[1], Accept);
    net.mark();
    radios
}

#[test]
fn a_broadcast_is_played_over_a_basic_call_whose_floor_it_does_not_touch() {
    in_both(|net| {
        let [a, b, c] = crew(net);
        net.talk(b);
        net.run_ms(500);
        net.broadcast(a);
        net.run_ms(3000);
        assert_eq!(net.group(c).floor.talker.as_deref(), Some("sip:b@x.org"));
        net.user(a, ReleaseFloor);
        net.run_ms(500);
        assert_eq!((net.voices(c), muted(net, c)), (vec![b, a, b], vec!["speech.muted b".into()]));
        assert_eq!(
            (net.floor_told(b), net.voices(a), net.voices(b)),
            (vec!["granted b".into()], vec![b], vec![])
        );

        let packets: Vec<u16> = net.nodes[c]
            .media
            .heard
            .iter()
            .filter_map(|(_, heard)| Some(heard.packet.as_ref()?.sequence))
            .collect();
        assert!(packets.windows(2).all(|pair| pair[1] == pair[0] + 1));
    });
}

#[test]
fn a_talker_in_a_basic_call_who_hears_a_broadcast_is_told_and_stops() {
    in_both(|net| {
        let [a, b] = net.crew(alike);
        net.talk(b);
        net.run_ms(500);
        net.broadcast(a);
        net.run_ms(500);
        assert!(
            net.floor_told(b).iter().any(|told| told.starts_with("lost broadcast")),
            "{:?}",
            net.floor_told(b)
        );
        assert_eq!((net.floor(b).as_str(), net.heard(b)[0]), ("silence", 0));
    });
}

#[test]
fn a_raised_call_is_never_muted_whichever_came_first() {
    for (call_type, broadcast_first) in [(Emergency, true), (Emergency, false), (ImminentPeril, true)] {
        in_both(|net| {
            // A robust talker would stop.
            let [a, b, c] =
                net.crew(|n, config| config.profile = if n == 0 { Strict } else { config.profile });
            for broadcasts in [broadcast_first, !broadcast_first] {
                if broadcasts {
                    net.broadcast(a);
                } else {
                    net.user(b, Upgrade(call_type));
                    net.talk(b);
                }
                net.run_ms(1500);
            }
            net.user(b, ReleaseFloor);
            net.run_ms(500);
            let of_b: Vec<u16> = net.heard(c).into_iter().filter(|number| number / 10_000 == 1).collect();
            assert_eq!(of_b, Vec::from_iter(net.spoken(b).into_iter().map(|(_, number)| number)));
            assert_eq!(
                (net.voices(c), muted(net, c)),
                ([a, b, a][usize::from(!broadcast_first)..].to_vec(), vec!["speech.muted a".into()])
            );
            assert_eq!((net.voices(a), net.floor(a).as_str()), (vec![b], "has-permission"));
        });
    }
}

#[test]
fn a_broadcast_that_is_started_after_an_emergency_gets_the_presses() {
    for leaves in [false, true] {
        in_both(|net| {
            let [a, b] = net.crew(alike);
            net.user(a, Upgrade(Emergency));
            net.run_ms(1000);
            net.user(b, Release);
            if leaves {
                net.user(a, Release);
            }
            net.user(a, StartBroadcast);
            net.talk(a);
            net.run_ms(500);
            assert_eq!(net.voices(b), [a]);
        });
    }
}

#[test]
fn a_broadcasters_mayday_is_not_taken_for_a_broadcast_whose_ssrc_is_unknown() {
    for (answer, lost) in [(Answer::Manual, None), (Answer::Auto, Some((1, "Granted")))] {
        in_both(|net| {
            let a = net.add(|config| config.profile = Strict);
            net.user(a, StartBroadcast);
            net.run_ms(10);
            let b = net.add(|config| config.answer = answer);
            net.run_ms(3000);
            net.losses.extend(lost);
            net.user(a, Start(Emergency));
            net.talk(a);
            net.run_ms(1000);
            let _ = net.attempt(b, Accept);
            net.mark();
            net.run_ms(1000);
            assert_eq!(
                Vec::from_iter(net.nodes[b].media.heard.iter().map(|(_, heard)| heard.broadcast)),
                [false; 50]
            );
        });
    }
}

#[test]
fn letting_go_frees_the_calls_floor_beside_our_broadcasts() {
    let net = &mut Net::new(Strict);
    let [a, b] = net.add_many();
    net.establish(&[a, b], Basic);
    net.user(a, StartBroadcast);
    net.user(a, ReleaseFloor);
    net.run_ms(1);
    assert_eq!(
        (net.floor(b).as_str(), net.floor_sent(a)),
        ("silence", ["0 Granted", "0 Release", "0 Release"].map(String::from).into())
    );
}

#[test]
fn a_listener_can_start_an_emergency_call_and_be_heard() {
    in_both(|net| {
        let [a, b, c] = net.add_many();
        net.broadcast(a);
        net.run_ms(500);
        net.user(b, Start(Emergency));
        net.talk(b);
        net.run_ms(1000);
        assert_eq!((net.voices(c), net.voices(a)), (vec![a, b], vec![b]));
    });
}

#[test]
fn a_user_with_an_alert_is_played_over_a_broadcast_even_in_a_basic_call() {
    in_both(|net| {
        let [a, b, c] = net.crew(|_, config| config.groups[0].allow_emergency = false);
        net.broadcast(a);
        net.run_ms(500);
        net.user(b, RaiseAlert);
        net.talk(b);
        net.run_ms(1000);
        assert_eq!((net.voices(c), net.states(c).as_str()), (vec![a, b], "S3 T2"));
    });
}

#[test]
fn a_floor_that_is_held_in_silence_mutes_nobody() {
    in_both(|net| {
        let [a, b, c] = net.crew(alike);
        net.user(b, Upgrade(Emergency));
        net.user(b, PRESS);
        net.say(b, (10_000..10_005).map(frame)).unwrap();
        net.run_ms(500);
        net.broadcast(a);
        net.run_ms(1000);
        assert_eq!(
            (net.voices(c), net.heard(c).len(), net.floor(b).as_str()),
            (vec![b, a], 5 + 50, "has-permission")
        );
    });
}

#[test]
fn of_two_broadcasts_the_one_that_is_being_played_goes_on() {
    in_both(|net| {
        let [a, b, c] = [net.add(defaults), net.add(manual), net.add(defaults)];
        net.broadcast(a);
        net.run_ms(500);
        net.broadcast(b);
        net.run_ms(500);
        net.user(a, ReleaseFloor);
        net.run_ms(500);
        assert_eq!((net.voices(c), muted(net, c)), (vec![a, b], vec!["speech.muted b".into()]));
    });
}

#[test]
fn the_broadcasters_own_mayday_goes_to_the_call() {
    in_both(|net| {
        let [a, b] = net.crew(alike);
        net.user(a, StartBroadcast);
        net.user(a, Upgrade(Emergency));
        net.talk(a);
        net.run_ms(500);
        net.user(a, ReleaseFloor);
        net.run_ms(500);
        let speech = net.nodes[b]
            .media
            .heard
            .iter()
            .filter(|(_, heard)| heard.packet.as_ref().is_some_and(Packet::has_speech));
        assert_eq!(Vec::from_iter(speech.map(|(_, heard)| heard.broadcast)), [false; 26]);
    });
}

#[test]
fn packets_that_trail_the_end_do_not_take_the_calls_floor() {
    for says_so in [true, false] {
        in_both(|net| {
            let a = net.in_silence(defaults);
            net.hear_broadcast(a, "bob", 7);
            assert!(net.hear_rtp(a, BOB));
            net.hear(a, &end_of("bob", 7));
            assert_eq!((net.hear_rtp(a, BOB), net.floor(a).as_str()), (false, "silence"));
            // Some equipment may use one SSRC for both, and may not say which call a floor message is of.
            if says_so {
                net.hear_floor(a, &BOB.says(Kind::Taken))
            } else {
                net.run_ms(4000)
            }
            assert!(net.hear_rtp(a, BOB));
        });
    }
}

#[test]
fn joining_anothers_emergency_does_not_take_the_presses_from_our_broadcast() {
    in_both(|net| {
        let a = net.add(defaults);
        net.user(a, StartBroadcast);
        net.user(a, Start(Basic));
        net.announce(a, &Announcement { call_type: Emergency, ..call_with(|_| ()) });
        net.user(a, PRESS);
        assert_eq!((net.states(a).as_str(), net.floor(a).as_str()), ("S3 T1", "has-permission"));
    });
}
