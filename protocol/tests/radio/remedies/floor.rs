//! Remedies for floor control, each shown to go wrong under `strict` and right under `robust`.

use super::contrast;
use crate::net::*;
use crate::talk::*;

fn priorities(n: usize, config: &mut Config) {
    config.groups[0].priority = [1, 2, 1][n];
}

/// Both take the floor while they cannot hear each other. The third radio hears the first one first.
fn two_talkers(net: &mut Net, [a, b, _]: [usize; 3]) {
    net.cut = vec![(a, b), (b, a)];
    net.talk(a);
    net.run_ms(200);
    net.cut.push((b, 2));
    net.talk(b);
    net.run_ms(200);
    net.cut.pop();
    net.mark();
}

#[test]
fn one_talker_is_left_when_a_partition_heals() {
    let drill = |net: &mut Net| {
        let radios @ [a, b, c] = net.crew(priorities);
        two_talkers(net, radios);
        net.cut.clear();
        net.run_ms(50);
        (net.floor_told(a).join(", "), net.floor(b) == "has-permission", net.first_heard(c, b).is_some())
    };
    contrast(drill, (String::new(), true, false), ("lost b collision 80, taken b".into(), true, true));
}

#[test]
fn one_talker_gives_way_to_a_strict_rival_unless_it_has_an_emergency() {
    for (emergency, talker) in [(false, 0), (true, 1)] {
        let net = &mut Net::new(Robust);
        let radios @ [a, b, _] = net.crew(|n, config| config.profile = if n == 0 { Strict } else { Robust });
        two_talkers(net, radios);
        if emergency {
            net.user(b, Upgrade(Emergency));
        }
        net.cut.clear();
        net.run_ms(1100);
        assert_eq!([a, b].map(|n| net.floor(n) == "has-permission"), [talker == a, talker == b]);
    }
}

#[test]
fn one_talker_with_an_emergency_is_not_silenced_by_a_rival_who_cannot_hear_it() {
    let net = &mut Net::new(Robust);
    let a = net.talking(&[], defaults);
    net.user(a, Upgrade(Emergency));
    net.hear_talk(a, ZOE, 3000);
    assert_eq!(net.floor(a), "has-permission");
    assert!((30..=35).contains(&net.floor_sent(a).iter().filter(|line| line.ends_with("Taken")).count()));
}

#[test]
fn one_talker_is_chosen_by_the_listener_if_the_two_never_hear_each_other() {
    let drill = |net: &mut Net| {
        let radios @ [_, _, c] = net.crew(priorities);
        two_talkers(net, radios);
        net.run_ms(3000);
        net.floor_told(c).join(", ")
    };
    contrast(drill, "", "taken b");
}

#[test]
fn lost_release_is_sent_again_until_the_next_press() {
    let drill = |net: &mut Net| {
        let a = net.talking(&[], defaults);
        net.user(a, ReleaseFloor);
        net.run_ms(500);
        [PRESS, ReleaseFloor, PRESS].iter().for_each(|&action| net.user(a, action));
        net.run_ms(100);
        net.floor_sent(a)
            .iter()
            .filter_map(|line| line.strip_suffix(" Release"))
            .collect::<Vec<_>>()
            .join(" ")
    };
    contrast(drill, "0 500", "0 40 80 500");
}

#[test]
fn lost_release_does_not_mute_the_next_talker() {
    for (taken_is_lost, robust) in [(false, 121), (true, 270)] {
        let drill = |net: &mut Net| {
            let [a, b, c] = net.crew(alike);
            net.talk(a);
            net.run_ms(500);
            net.user(a, ReleaseFloor);
            net.losses =
                [(c, "Release"); 3].into_iter().chain(taken_is_lost.then_some((c, "Taken"))).collect();
            while net.floor(b) != "silence" {
                net.run_ms(1);
            }
            net.mark();
            net.talk(b);
            net.run_ms(5000);
            net.first_heard(c, b).unwrap() <= robust
        };
        contrast(drill, false, true);
    }
}

#[test]
fn lost_release_does_not_make_a_requester_talk_over_the_next_talker() {
    let drill = |net: &mut Net| {
        let a = net.listening();
        net.run_ms(300);
        net.user(a, PRESS);
        net.hear_floor(a, &CARL.denies(US, 1));
        net.hear_talk(a, CARL, 200);
        net.floor(a)
    };
    contrast(drill, "has-permission", "has-no-permission");
}

#[test]
fn lost_release_follows_a_grantee_who_passed_the_floor_on_unheard() {
    let drill = |net: &mut Net| {
        let a = net.listening();
        [BOB.grants(CARL, &[]), CARL.grants(ZOE, &[])].iter().for_each(|grant| net.hear_floor(a, grant));
        net.hear_rtp(a, ZOE)
    };
    contrast(drill, false, true);
}

#[test]
fn failed_grant_is_followed_by_a_release() {
    let drill = |net: &mut Net| {
        let a = net.talking(&[], defaults);
        net.hear_floor(a, &BOB.requests(9));
        net.run_ms(320);
        net.floor_sent(a).pop().unwrap()
    };
    contrast(drill, "240 Granted bob", "320 Release");
}

#[test]
fn failed_grant_moves_on_at_once_when_it_is_refused() {
    let drill = |net: &mut Net| {
        let [a, b, c] = net.crew(alike);
        for n in [a, b, c] {
            net.talk(n);
            net.run_ms(200);
        }
        net.losses = vec![(a, "Release"); if net.profile == Robust { 3 } else { 1 }];
        net.user(b, ReleaseFloor);
        net.run_ms(200);
        net.mark();
        net.user(a, ReleaseFloor);
        net.run_ms(4000);
        net.first_heard(a, c).unwrap() < 200
    };
    contrast(drill, false, true);
}

#[test]
fn failed_grant_waits_for_the_last_in_the_queue_but_not_against_a_new_request() {
    let drill = |net: &mut Net| {
        let a = net.handing_over(&[BOB]);
        net.run_ms(1000);
        let waiting = net.floor(a);
        net.hear_floor(a, &CARL.requests(1));
        format!("{waiting}, {}", net.floor_sent(a).pop().unwrap())
    };
    contrast(drill, "silence, 240 Granted bob", "pending-granted, 1000 Granted carl");
}

#[test]
fn failed_grant_ends_when_anyone_is_seen_to_have_the_floor() {
    for (message, talker) in
        [(Some(BOB.says(Kind::Taken)), " bob"), (Some(BOB.grants(ZOE, &[])), " zoe"), (None, "")]
    {
        let drill = |net: &mut Net| {
            let a = net.handing_over(&[BOB, CARL]);
            match &message {
                Some(message) => net.hear_floor(a, message),
                None => _ = net.hear_rtp(a, ZOE),
            }
            net.floor_shape(a)
        };
        contrast(drill, "pending-granted bob T205", &*format!("has-no-permission{talker} T203"));
    }
}

#[test]
fn raiser_first_pre_empts_a_talker_who_has_heard_of_the_raise() {
    for raised in [Emergency, ImminentPeril] {
        // Either end being robust is enough.
        for strict_radio in [None, Some(0), Some(1)] {
            let drill = |net: &mut Net| {
                let [a, b] = net.crew(|n, config| {
                    config.groups[0].priority = [200, 1][n];
                    config.profile = if strict_radio == Some(n) { Strict } else { config.profile };
                });
                net.talk(a);
                net.run_ms(200);
                net.user(b, Upgrade(raised));
                net.talk(b);
                net.run_ms(10);
                net.floor(b)
            };
            contrast(drill, "queued", "has-permission");
        }
    }
}

#[test]
fn raiser_first_jumps_the_queue_on_raising_and_is_not_cut_off() {
    let drill = |net: &mut Net| {
        let [a, b] = net.crew(|n, config| config.groups[0].priority = [200, 1][n]);
        for n in [a, b] {
            net.talk(n);
            net.run_ms(200);
        }
        net.user(b, Upgrade(Emergency));
        net.run_ms(10);
        let _ = net.attempt(a, PRESS);
        net.run_ms(200);
        [a, b].map(|n| net.floor(n))
    };
    contrast(drill, ["has-permission", "queued"], ["queued", "has-permission"]);
}

#[test]
fn keep_asking_gets_an_emergency_past_a_hand_over() {
    let drill = |net: &mut Net| {
        let a = net.listening();
        net.user(a, Upgrade(Emergency));
        net.talk(a);
        for _ in 0..3 {
            net.hear_floor(a, &BOB.denies(US, 1));
            net.run_ms(100);
        }
        net.hear_floor(a, &BOB.grants(US, &[]));
        (net.floor_told(a).join(", "), net.spoken(a).first().copied())
    };
    contrast(
        drill,
        ("denied bob busy".into(), None),
        ("denied bob busy retrying, granted a".into(), Some((300, 0))),
    );
}

#[test]
fn keep_asking_stops_when_ptt_is_let_go() {
    let net = &mut Net::new(Robust);
    let a = net.requesting();
    net.user(a, Upgrade(Emergency));
    net.say(a, [frame(0)]).unwrap();
    net.hear_floor(a, &BOB.denies(US, 1));
    net.mark();
    net.user(a, ReleaseFloor);
    net.run_ms(1000);
    assert_eq!((net.floor_sent(a), net.floor_told(a).pop().unwrap()), (vec![], "released 20".into()));
}

#[test]
fn prove_alive_keeps_a_silent_talker_from_being_talked_over() {
    let drill = |net: &mut Net| {
        let [a, b] = net.crew(alike);
        net.user(a, PRESS);
        net.run_ms(200);
        net.cut = vec![(b, a)];
        net.user(b, PRESS);
        net.run_ms(500);
        net.floor(b)
    };
    contrast(drill, "has-permission", "pending-request");
}

#[test]
fn prove_alive_confirms_a_grant_at_once_and_takes_no_timestamp_from_the_speech() {
    let net = &mut Net::new(Robust);
    let a = net.requesting();
    net.hear_floor(a, &BOB.grants(US, &[]));
    for number in 0..2 {
        net.run_ms(70);
        net.say(a, [frame(number)]).unwrap();
    }
    let packets = net.packets(a);
    let sent = packets.iter().map(|(at, packet)| {
        (*at, packet.has_speech(), packet.timestamp.wrapping_sub(packets[0].1.timestamp) / 320)
    });
    assert_eq!(
        sent.collect::<Vec<_>>(),
        [(0, false, 0), (60, false, 3), (70, true, 4), (130, false, 4), (140, true, 5)]
    );
}

#[test]
fn prove_alive_warns_a_press_that_never_says_anything() {
    let drill = |net: &mut Net| {
        let a = net.talking(&[], defaults);
        net.run_ms(30_000);
        net.floor_told(a).join(", ")
    };
    contrast(drill, "lost stalled, idle", "warning, lost time-limit, idle");
}

#[test]
fn give_up_request_tells_a_user_whom_the_talker_cannot_hear() {
    let drill = |net: &mut Net| {
        let a = net.requesting();
        let played = net.hear_talk(a, BOB, 2000);
        (
            played,
            net.floor_told(a).join(", "),
            net.floor_sent(a).iter().filter(|line| line.ends_with("Request")).count(),
        )
    };
    contrast(drill, (100, String::new(), 50), (100, "denied bob no-answer".into(), 28));
}

#[test]
fn give_up_request_forgets_a_talker_who_has_released() {
    let drill = |net: &mut Net| {
        let a = net.requesting();
        [ZOE.says(Kind::Release), BOB.says(Kind::Release), CARL.queues(US, 1)]
            .iter()
            .for_each(|message| net.hear_floor(a, message));
        net.floor(a)
    };
    contrast(drill, "pending-request", "queued");
}

#[test]
fn late_speech_is_played_and_does_not_mute_the_next_talker() {
    for ending in [BOB.says(Kind::Release), BOB.grants(CARL, &[])] {
        let drill = |net: &mut Net| {
            let a = net.listening();
            net.hear_rtp(a, BOB);
            net.hear_floor(a, &ending);
            [BOB, CARL].map(|peer| net.hear_rtp(a, peer))
        };
        contrast(drill, [true, false], [true, true]);
    }
}

#[test]
fn late_speech_does_not_clip_the_same_talkers_next_burst() {
    for (claim, pause) in [(Some(BOB.requests(1)), 0), (Some(BOB.says(Kind::Taken)), 0), (None, 200)] {
        let net = &mut Net::new(Robust);
        let a = net.listening();
        net.hear_floor(a, &BOB.says(Kind::Release));
        claim.iter().for_each(|claim| net.hear_floor(a, claim));
        net.run_ms(pause);
        assert!(net.hear_rtp(a, BOB) && net.floor(a) == "has-no-permission");
    }
}

#[test]
fn fresh_queue_asks_again_when_its_place_may_be_gone() {
    for (pause, message) in [
        (0, BOB.says(Kind::Release)),
        (0, BOB.grants(CARL, &[ZOE])),
        (0, BOB.queues(US, QueueEntry::NOT_QUEUED)),
        (100, CARL.says(Kind::Taken)),
    ] {
        let drill = |net: &mut Net| {
            let a = net.queued();
            net.run_ms(pause);
            net.hear_floor(a, &message);
            net.floor_sent(a).len()
        };
        contrast(drill, 0, 1);
    }
}

#[test]
fn fresh_queue_runs_t203_and_reports_moving_up() {
    let drill = |net: &mut Net| {
        let a = net.in_silence(defaults);
        net.user(a, PRESS);
        net.hear_floor(a, &BOB.queues(US, 2));
        let shape = net.floor_shape(a);
        net.hear_floor(a, &BOB.grants(CARL, &[US]));
        (shape, net.group(a).floor.position)
    };
    contrast(drill, ("queued bob".into(), Some(2)), ("queued bob T203".into(), Some(1)));
}

#[test]
fn name_talker_tells_a_late_joiner_who_it_hears() {
    let drill = |net: &mut Net| {
        let [a] = net.crew(alike);
        net.talk(a);
        net.run_ms(500);
        let late = net.in_silence(defaults);
        net.run_ms(1000);
        net.floor_told(late).join(", ")
    };
    contrast(drill, "taken", "taken, taken a");
}

#[test]
fn give_back_frees_the_floor_of_a_call_started_without_ptt() {
    let drill = |net: &mut Net| {
        let [a, b] = net.add_many();
        net.user(a, Start(Basic));
        net.run_ms(160);
        let sent = net.floor_sent(a).join(", ");
        net.user(b, PRESS);
        net.run_ms(120);
        format!("{sent}; {}", net.floor(b))
    };
    contrast(drill, "150 Granted; queued", "150 Granted, 150 Release; has-permission");
}

#[test]
fn give_back_is_the_users_to_do_under_strict() {
    let net = &mut Net::new(Strict);
    let a = net.add(defaults);
    net.user(a, Start(Basic));
    net.run_ms(200);
    net.user(a, ReleaseFloor);
    assert_eq!(net.floor_sent(a), ["150 Granted", "200 Release"]);
}

#[test]
fn give_back_leaves_the_queue_on_letting_go_and_the_floor_on_leaving() {
    let letting_go = |net: &mut Net| {
        let a = net.queued();
        net.let_go(a);
        net.floor_sent(a).join(", ")
    };
    contrast(letting_go, "", "0 Release");
    let leaving = |net: &mut Net| {
        let a = net.talking(&[BOB], defaults);
        net.user(a, Release);
        net.floor_sent(a).join(", ")
    };
    contrast(leaving, "", "0 Granted bob");
}

#[test]
fn lost_release_keeps_a_talker_who_names_themselves_and_is_not_fooled_by_others() {
    let net = &mut Net::new(Robust);
    let a = net.listening();
    net.hear_floor(a, &BOB.requests(1));
    net.run_ms(3000);
    for aside in [CARL.requests(1), CARL.says(Kind::Release), CARL.denies(ZOE, 1), BOB.says(Kind::Taken)] {
        net.hear_floor(a, &aside);
    }
    assert_eq!((net.floor_told(a), net.timer(a, "T203")), (vec![], 4000));
    net.run_ms(80);
    net.hear_floor(a, &ZOE.requests(0));
    net.hear_floor(a, &ZOE.says(Kind::Taken));
    assert_eq!(net.floor_told(a), [""; 0]);
    net.run_ms(170);
    net.hear_floor(a, &ZOE.says(Kind::Taken));
    assert_eq!(net.floor_told(a), ["taken zoe"]);
}
