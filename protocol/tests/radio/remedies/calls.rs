//! Remedies for the life of a call, each shown to go wrong under `strict` and right under `robust`.

use super::contrast;
use crate::net::*;
use crate::talk::*;

#[test]
fn outlast_max_duration_lets_the_emergency_run_its_time() {
    let drill = |net: &mut Net| {
        let a = net.add(|config| config.groups[0].max_duration = secs(60));
        net.establish(&[a], Emergency);
        net.run_ms(253_000);
        let in_emergency = net.states(a) == "S3 T1";
        net.run_ms(200);
        assert!(!net.states(a).starts_with("S3"));
        in_emergency
    };
    contrast(drill, false, true);
}

#[test]
fn dead_call_lets_a_user_call_after_the_maximum_duration() {
    let drill = |net: &mut Net| {
        let a = net.add(|config| config.groups[0].max_duration = secs(5));
        net.establish(&[a], Basic);
        net.run_ms(4000);
        net.user(a, Start(Basic));
        net.run_ms(1000);
        net.states(a)
    };
    contrast(drill, "S6 T0", "S3 T2");
}

#[test]
fn dead_call_does_not_hide_the_next_from_those_who_left_it() {
    let drill = |net: &mut Net| {
        let [a, b] = net.add_many();
        net.establish(&[a, b], Basic);
        net.user(a, Release);
        net.user(b, Release);
        net.run_ms(15_001);
        net.user(a, Start(Basic));
        net.run_ms(60_000);
        net.states(b)
    };
    contrast(drill, "S6 T0", "S3 T2");
}

#[test]
fn dead_call_that_is_heard_again_stays_ignored() {
    let drill = |net: &mut Net| {
        let a = net.member(&chiefs_call(), defaults);
        net.user(a, Release);
        net.run_ms(25_000);
        net.announce(a, &chiefs_call());
        net.states(a)
    };
    contrast(drill, "S6 T0", "S6 T0");
}

#[test]
fn break_tie_merges_calls_that_differ_only_in_their_originator() {
    let drill = |net: &mut Net| {
        let rival = Announcement { originator: id("medic"), ..changed(Basic, "medic", -20) };
        let (a, b) = (net.member(&chiefs_call(), defaults), net.member(&rival, defaults));
        net.run_ms(14_000);
        net.call(a).originator == net.call(b).originator
    };
    contrast(drill, false, true);
}

#[test]
fn resume_puts_a_restarted_radio_back_in_its_call_without_a_prompt() {
    let drill = |net: &mut Net| {
        let (a, b) = (net.add(manual), net.add(defaults));
        net.user(b, Start(Emergency));
        net.run_ms(2000);
        net.user(a, Accept);
        net.user(b, ReleaseFloor);
        net.mark();
        net.restart(a);
        net.run_ms(100);
        net.told(a)
    };
    contrast(drill, vec!["link.up"], vec!["link.up", "call.established emergency b resumed"]);
}

#[test]
fn resume_makes_our_raise_again_unless_it_has_had_its_time() {
    for (heard, down_for, last) in [
        (chiefs_call(), 0, "call.upgraded emergency a"),
        (changed(Basic, "medic", 1), 0, "call.upgraded emergency a"),
        (changed(Emergency, "medic", 1), 0, "call.upgraded emergency a"),
        // The clock has only stepped, since the group still has our raise.
        (changed(Emergency, "a", 290), 300, "call.upgraded emergency a"),
        // It has booted into the past, so the call's own stamps must tell.
        (changed(Basic, "medic", 1), -1_000_000, "call.upgraded emergency a"),
        (changed(Basic, "medic", 300), -1_000_000, "call.downgraded basic medic"),
        (changed(Basic, "medic", 1), 300, "call.downgraded basic medic"),
    ] {
        let drill = |net: &mut Net| {
            let a = net.member(&chiefs_call(), defaults);
            net.user(a, Upgrade(Emergency));
            net.nodes[a].skew = down_for;
            net.restart(a);
            net.announce(a, &heard);
            net.told(a)
                .pop()
                .filter(|told| !told.starts_with("call.established") && !told.ends_with("timeout"))
        };
        contrast(drill, None, Some(last.to_owned()));
    }
}

#[test]
fn resume_brings_back_no_raise_that_may_be_hours_old() {
    let another_call = Announcement { call_id: 900, ..chiefs_call() };
    for (heard, skew) in
        [(changed(Emergency, "medic", 7200), 7200), (another_call.clone(), 7200), (another_call, -1_000_000)]
    {
        let net = &mut Net::new(Robust);
        let a = net.member(&chiefs_call(), defaults);
        net.user(a, Upgrade(Emergency));
        net.mark();
        net.nodes[a].skew = skew;
        net.restart(a);
        net.announce(a, &heard);
        assert!(net.told(a).contains(&"call.ended emergency not-found".into()));
        assert_eq!(net.announcements(a), []);
    }
}

#[test]
fn resume_keeps_our_raise_for_a_call_that_comes_in_reach_unless_it_ends_first() {
    for (wait_ms, is_released, outcome) in
        [(60_000, false, "S3 T1"), (60_000, true, "S3 T2"), (256_000, false, "S3 T2")]
    {
        let net = &mut Net::new(Robust);
        let a = net.add(defaults);
        net.establish(&[a], Emergency);
        net.restart(a);
        net.run_ms(wait_ms);
        assert_eq!(net.told(a), ["link.up", "call.ended emergency not-found"]);
        assert_eq!(net.announcements(a), []);
        if is_released {
            net.user(a, Release);
        }
        net.announce(a, &chiefs_call());
        assert_eq!(net.states(a), outcome);
    }
}

#[test]
fn resume_takes_our_raise_into_whatever_call_comes_next() {
    let beginnings: [fn(&mut Net, usize); 2] =
        [|net, a| net.user(a, Start(Emergency)), |net, a| net.establish(&[a], Emergency)];
    let sequels: [fn(&mut Net, usize); 2] =
        [|net, a| net.announce(a, &chiefs_call()), |net, a| net.user(a, Start(Basic))];
    for (begin, go_on) in beginnings.into_iter().flat_map(|begin| sequels.map(|go_on| (begin, go_on))) {
        let drill = |net: &mut Net| {
            let a = net.add(defaults);
            begin(net, a);
            net.restart(a);
            go_on(net, a);
            net.run_ms(200);
            net.states(a)
        };
        contrast(drill, "S3 T2", "S3 T1");
    }
}

#[test]
fn quick_merge_answers_a_losing_call_as_it_would_a_probe() {
    let drill = |net: &mut Net| {
        let a = net.member(&chiefs_call(), defaults);
        let before = net.timer(a, "TFG2");
        net.announce(a, &Announcement { start_time: utc(0), call_id: 900, ..chiefs_call() });
        let runs_on = net.timer(a, "TFG2") == before;
        net.run_ms(84);
        (runs_on, net.call(a).id, net.announcements(a).len())
    };
    contrast(drill, (true, 500, 0), (false, 500, 1));
}

#[test]
fn quick_merge_costs_one_burst_of_announcements_for_each_new_talker() {
    let drill = |net: &mut Net| {
        let a = net.add(defaults);
        net.establish(&[a], Basic);
        [BOB, BOB].map(|talker| {
            net.mark();
            net.hear_rtp(a, talker);
            net.run_ms(1500);
            net.announcements(a).len()
        })
    };
    contrast(drill, [0, 0], [6, 0]);
}

#[test]
fn resume_starts_no_call_and_says_that_the_old_one_is_gone() {
    let drill = |net: &mut Net| {
        let a = net.member(&changed(Emergency, "medic", 0), defaults);
        net.restart(a);
        net.run_ms(20_000);
        assert_eq!((net.shape(a).as_str(), net.announcements(a)), ("S1 T0", vec![]));
        let outcome = (net.sent_at(a, PROBE), net.told(a).contains(&"call.ended emergency not-found".into()));
        net.mark();
        net.restart(a);
        net.run_ms(20_000);
        assert_eq!(net.sent(a), [], "a radio that was in no call starts silently");
        outcome
    };
    contrast(drill, (vec![], false), (vec![0, 40, 120, 280, 520, 840], true));
}

#[test]
fn resume_catches_up_in_both_directions_when_the_link_is_back() {
    for raiser in [0, 1] {
        let drill = |net: &mut Net| {
            let [a, b] = net.add_many();
            net.establish(&[a, b], Basic);
            net.nodes[a].deaf = true;
            net.nodes[a].mute = true;
            net.user(raiser, Upgrade(Emergency));
            net.link(a, false);
            net.run_ms(2000);
            net.nodes[a].mute = false;
            net.link(a, true);
            net.run_ms(100);
            net.states(1 - raiser)
        };
        contrast(drill, "S3 T2", "S3 T1");
    }
}

#[test]
fn seek_call_finds_the_call_whose_announcement_was_lost() {
    let drill = |net: &mut Net| {
        let [a, b] = net.add_many();
        net.losses = vec![(b, "MONP"); 5];
        net.talk(a);
        net.run_ms(300);
        net.first_heard(b, a).is_some()
    };
    contrast(drill, false, true);
}

#[test]
fn seek_call_probes_four_times_a_second_and_starts_none() {
    let net = &mut Net::new(Robust);
    let a = net.add(defaults);
    net.hear_talk(a, BOB, 600);
    net.run_ms(1000);
    assert_eq!(
        (net.sent_at(a, PROBE), net.sent(a).len(), net.group(a).timers.len()),
        (vec![0, 260, 520], 3, 0)
    );
}
