//! Remedies that get an emergency heard, each shown to go wrong under `strict` and right under `robust`.

use super::contrast;
use crate::net::*;
use crate::talk::*;

/// Whether radio `n` plays radio `raiser` within 500 ms of its mayday.
fn mayday_is_heard(net: &mut Net, raiser: usize, n: usize) -> bool {
    net.mark();
    net.user(raiser, Upgrade(Emergency));
    net.talk(raiser);
    net.run_ms(500);
    net.first_heard(n, raiser).is_some()
}

#[test]
fn raiser_first_holds_for_a_raise_that_crosses_the_answer_to_a_press() {
    for lost in [0, 1] {
        let drill = |net: &mut Net| {
            let [a, b] = net.crew(alike);
            net.talk(a);
            net.run_ms(300);
            net.talk(b);
            net.run_ms(1);
            net.losses = vec![(a, "Request"); lost];
            net.user(b, Upgrade(Emergency));
            net.run_ms(50);
            net.floor(b)
        };
        contrast(drill, "queued", "has-permission");
    }
}

#[test]
fn raiser_first_outranks_the_highest_priority() {
    let drill = |net: &mut Net| {
        let [a, b] = net.crew(|n, config| config.groups[0].priority = [255, 1][n]);
        net.talk(a);
        net.run_ms(300);
        mayday_is_heard(net, b, a)
    };
    contrast(drill, false, true);
}

#[test]
fn raiser_first_spares_a_strict_raiser() {
    let drill = |net: &mut Net| {
        let a = net.in_silence(|config| config.profile = Strict);
        let b = net.in_silence(|config| config.groups[0].priority = 2);
        assert!(mayday_is_heard(net, a, b));
        net.talk(b);
        net.run_ms(100);
        net.floor(b)
    };
    contrast(drill, "has-permission", "queued");
}

#[test]
fn failed_grant_does_not_keep_our_own_user_waiting_or_let_anyone_jump_the_queue() {
    let own = |net: &mut Net| {
        let a = net.handing_over(&[BOB, CARL, ZOE]);
        net.user(a, Upgrade(Emergency));
        net.talk(a);
        net.run_ms(8000);
        (net.spoken(a)[0], net.group(a).floor.queue.len())
    };
    contrast(own, ((7080, 105), 0), ((320, 0), 2));

    for own_press in [false, true] {
        let drill = |net: &mut Net| {
            let a = net.handing_over(&[BOB, CARL]);
            net.run_ms(400);
            net.mark();
            if own_press {
                net.user(a, PRESS)
            } else {
                net.hear_floor(a, &ZOE.requests(1))
            }
            net.floor_sent(a).contains(&"0 Granted carl".to_owned())
        };
        contrast(drill, false, true);
    }
}

#[test]
fn one_talker_with_a_hidden_mayday_wins_the_listeners_whatever_they_are_doing() {
    for (queued, joined_late) in [(false, false), (true, false), (false, true)] {
        let drill = |net: &mut Net| {
            let a = net.in_silence(|config| config.profile = Strict);
            let [b, c] = net.crew(alike);
            net.cut = vec![(a, b), (b, a)];
            net.nodes[c].deaf = joined_late;
            net.talk(a);
            net.run_ms(300);
            net.nodes[c].deaf = false;
            if queued {
                net.user(c, PRESS);
            }
            net.run_ms(300);
            mayday_is_heard(net, b, c) && net.heard(c).last() >= Some(&10_000)
        };
        contrast(drill, false, true);
    }
}

#[test]
fn one_talker_with_a_mayday_keeps_its_listeners_from_a_hidden_rival() {
    // A strict talker never says that its rank has risen, and a robust one may fade for a moment.
    for (profile, fade) in [(Strict, 0), (Robust, 200)] {
        let net = &mut Net::new(Robust);
        let [a, b, c] = net.crew(|n, config| config.profile = [profile, Robust, Robust][n]);
        net.talk(a);
        net.run_ms(300);
        net.user(a, Upgrade(Emergency));
        net.run_ms(300);
        net.cut = vec![(a, b), (b, a)];
        net.talk(b);
        net.run_ms(1000);
        net.cut.push((a, c));
        net.run_ms(fade);
        net.cut.pop();
        net.run_ms(2000);
        assert_eq!((net.floor(b).as_str(), net.first_heard(c, b)), ("has-permission", None));
    }
}

#[test]
fn keep_asking_gets_both_of_two_maydays_heard_whole() {
    let drill = |net: &mut Net| {
        let [a, b, c] = net.add_many();
        for (n, first) in [(a, 0), (b, 100)] {
            net.user(n, Start(Emergency));
            net.user(n, RequestFloor(Some(secs(3))));
            net.say(n, (first..first + 20).map(frame)).unwrap();
        }
        net.run_ms(5000);
        net.heard(c).len()
    };
    contrast(drill, 20usize, 40);
}

#[test]
fn keep_asking_queues_the_mayday_that_loses_a_collision() {
    let net = &mut Net::new(Robust);
    let a = net.talking(&[], defaults);
    net.user(a, Upgrade(Emergency));
    let mut rival = ZOE.requests_as(Emergency, 255, true);
    rival.kind = Kind::Taken;
    net.hear_floor(a, &rival);
    assert_eq!(net.floor_sent(a), ["0 Release", "0 Request"]);
    assert_eq!(net.floor_told(a), ["lost zoe collision retrying", "taken zoe"]);
}

#[test]
fn raiser_first_has_the_two_highest_priorities_to_itself() {
    let drill = |net: &mut Net| {
        let a = net.in_silence(|config| config.groups[0].priority = 254);
        let ask = |net: &mut Net| {
            [PRESS, ReleaseFloor].iter().for_each(|&action| net.user(a, action));
            net.floor_messages(a).iter().rev().find_map(|message| message.priority).unwrap()
        };
        let basic = ask(net);
        net.announce(a, &changed(ImminentPeril, "chief", 0));
        let bystander = ask(net);
        net.user(a, Upgrade(Emergency));
        [basic, bystander, ask(net)]
    };
    contrast(drill, [254, 254, 254], [254, 253, 255]);
}

#[test]
fn raiser_first_asks_again_at_each_raise_of_our_own_and_at_no_other_time() {
    let drill = |net: &mut Net| {
        let a = net.queued();
        let mut stay_queued = BOB.queues(US, 1);
        stay_queued.queue[0].priority = 255;
        for raised in [ImminentPeril, Emergency] {
            net.user(a, Upgrade(raised));
            net.hear_floor(a, &stay_queued);
            net.hear(a, &probe());
        }
        net.floor_messages(a).iter().map(|request| request.priority.unwrap()).collect::<Vec<_>>()
    };
    contrast(drill, vec![], vec![254, 255]);
}

#[test]
fn raiser_first_accepts_a_lower_priority_from_a_talker_that_insists() {
    let net = &mut Net::new(Robust);
    let a = net.queued();
    net.user(a, Upgrade(Emergency));
    net.hear_talk(a, BOB, 500);
    net.hear_floor(a, &BOB.queues(US, 1));
    assert_eq!(net.floor(a), "queued");
}

#[test]
fn one_talker_pre_empts_a_rival_only_for_an_emergency_of_its_own() {
    for (own, raised, requests) in
        [(true, Emergency, true), (true, ImminentPeril, false), (false, Emergency, false)]
    {
        let net = &mut Net::new(Robust);
        let a = net.talking(&[], defaults);
        if own {
            net.user(a, Upgrade(raised))
        } else {
            net.announce(a, &changed(raised, "chief", 0))
        }
        net.run_ms(2000);
        net.hear_talk(a, ZOE, 980);
        assert_eq!(
            (net.floor(a).as_str(), net.floor_sent(a).contains(&"2100 Request".into())),
            ("has-permission", requests)
        );
        net.hear_talk(a, ZOE, 60);
        assert_eq!(net.floor(a) == "has-permission", requests);
    }
}
