//! Remedies for raised call types, each shown to go wrong under `strict` and right under `robust`.

use super::contrast;
use crate::net::*;

#[test]
fn local_timing_keeps_a_call_from_a_radio_that_booted_into_1970() {
    let drill = |net: &mut Net| {
        let [a, b] = net.add_many();
        net.nodes[a].skew = -1_800_000_000;
        net.user(a, Start(Emergency));
        net.run_ms(254_000);
        net.states(b)
    };
    contrast(drill, "S6 T0", "S3 T1");
}

#[test]
fn local_timing_keeps_an_emergency_on_a_radio_whose_clock_is_ahead() {
    let drill = |net: &mut Net| {
        let [a, b, c] = net.add_many();
        net.nodes[c].skew = 200;
        net.establish(&[a, b, c], Basic);
        net.user(b, Upgrade(Emergency));
        net.run_ms(100_000);
        net.path(c).contains("T2")
    };
    contrast(drill, true, false);
}

#[test]
fn local_timing_gives_a_second_emergency_its_full_time_however_it_is_stamped() {
    for stamp in [200, -1] {
        let drill = |net: &mut Net| {
            let a = net.member(&changed(Emergency, "medic", 0), defaults);
            net.run_ms(200_000);
            net.announce(a, &changed(Emergency, "chief", stamp));
            net.timer(a, "TFG13")
        };
        contrast(drill, 55_000, 255_000);
    }
}

#[test]
fn local_timing_does_not_follow_a_peers_early_timeout() {
    let drill = |net: &mut Net| {
        let a = net.member(&changed(Emergency, "chief", 0), defaults);
        net.announce(a, &changed(Basic, "chief", 300));
        net.told(a)
    };
    contrast(drill, vec!["clock.mismatch chief", "call.downgraded basic timeout"], vec![]);
}

#[test]
fn repeat_raise_survives_the_loss_of_the_announcement() {
    for first in [None, Some(Basic)] {
        let drill = |net: &mut Net| {
            let [a, b] = net.add_many();
            first.inspect(|&call_type| net.establish(&[a, b], call_type));
            net.nodes[b].deaf = true;
            net.user(a, if first.is_some() { Upgrade(Emergency) } else { Start(Emergency) });
            net.run_ms(800);
            net.nodes[b].deaf = false;
            net.run_ms(200);
            (net.announcements(a).len(), net.states(b) == "S3 T1")
        };
        contrast(drill, (1, false), (6, true));
    }
}

#[test]
fn repeat_raise_stops_when_the_raise_ends() {
    for action in [Downgrade, Release] {
        let drill = |net: &mut Net| {
            let a = net.member(&chiefs_call(), defaults);
            net.user(a, Upgrade(Emergency));
            net.run_ms(130);
            net.user(a, action);
            net.run_ms(2000);
            net.sent_at(a, ANNOUNCEMENT)
        };
        contrast(drill, vec![0], vec![0, 40, 120]);
    }
}

#[test]
fn honour_request_raises_the_call_that_answers_the_probe() {
    let drill = |net: &mut Net| {
        let a = net.add(defaults);
        net.user(a, Start(Emergency));
        net.announce(a, &chiefs_call());
        net.told(a)
    };
    let robust = vec!["call.established basic chief", "call.upgraded emergency a"];
    contrast(drill, vec!["call.established basic chief lower-than-requested"], robust);
}

#[test]
fn honour_request_makes_the_emergency_button_work_in_every_state() {
    let states: [fn(&mut Net, usize); 4] = [
        |net, a| net.user(a, Start(Basic)),
        |net, a| net.announce(a, &chiefs_call()),
        |net, a| {
            net.announce(a, &chiefs_call());
            net.user(a, Accept);
        },
        |net, a| {
            net.announce(a, &chiefs_call());
            net.user(a, Reject);
        },
    ];
    for prepare in states {
        let drill = |net: &mut Net| {
            let (a, b) = (net.add(manual), net.add(defaults));
            prepare(net, a);
            let _refused_under_strict = net.attempt(a, Start(Emergency));
            net.run_ms(200);
            [a, b].map(|n| net.states(n) == "S3 T1")
        };
        contrast(drill, [false; 2], [true; 2]);
    }
}

#[test]
fn honour_request_raises_anew_an_emergency_that_everyone_has_left() {
    let drill = |net: &mut Net| {
        let [a, b] = net.add_many();
        net.establish(&[a, b], Emergency);
        net.user(a, Release);
        net.user(b, Release);
        net.user(a, Start(Emergency));
        net.run_ms(20_000);
        net.states(b)
    };
    contrast(drill, "S6 T0", "S3 T1");
}

#[test]
fn honour_request_is_not_absorbed_by_an_emergency_about_to_time_out() {
    let meetings: [fn(&mut Net, usize, &Announcement); 3] = [
        |net, a, old| {
            net.announce(a, old);
            let _refused_under_strict = net.attempt(a, Start(Emergency));
        },
        |net, a, old| {
            net.user(a, Start(Emergency));
            net.announce(a, old);
        },
        |net, a, old| {
            net.establish(&[a], Emergency);
            net.announce(a, old);
        },
    ];
    for meet in meetings {
        let drill = |net: &mut Net| {
            let (a, start_time) = (net.add(defaults), utc(-250));
            meet(net, a, &Announcement { start_time, ..changed(Emergency, "chief", -250) });
            net.run_ms(5000);
            net.announce(a, &Announcement { start_time, ..changed(Basic, "chief", 5) });
            net.states(a)
        };
        contrast(drill, "S3 T2", "S3 T1");
    }
}

#[test]
fn honour_request_does_not_outrank_permissions() {
    let drill = |net: &mut Net| {
        let a = net.member(&chiefs_call(), |config| config.permissions.emergency_upgrade = false);
        net.user(a, Release);
        net.user(a, Start(Emergency));
        let state = net.states(a);
        net.announce(a, &chiefs_call());
        assert_eq!(net.told(a)[1..], ["call.established basic chief lower-than-requested"]);
        state
    };
    contrast(drill, "S3 T2", "S2 T0");
}

#[test]
fn every_raiser_must_end_an_emergency_in_either_order() {
    for (first, second) in [(0, 1), (1, 0)] {
        for gap_ms in [0, 3000] {
            let drill = |net: &mut Net| {
                let [a, b, c] = net.add_many();
                net.establish(&[c, a, b], Basic);
                net.nodes[b].deaf = true;
                net.user(a, Upgrade(Emergency));
                net.run_ms(gap_ms);
                net.nodes[b].deaf = false;
                net.user(b, Upgrade(Emergency));
                net.run_ms(2000);
                assert_eq!(net.told(c), ["call.upgraded emergency a", "call.upgraded emergency b"]);

                net.user(first, Downgrade);
                net.run_ms(20_000);
                let meanwhile = net.states(c);
                let _over_already_under_strict = net.attempt(second, Downgrade);
                net.run_ms(20_000);
                assert_eq!([a, b, c].map(|n| net.states(n)), ["S3 T2"; 3]);
                meanwhile
            };
            contrast(drill, "S3 T2", "S3 T1");
        }
    }
}

#[test]
fn every_raiser_gets_their_full_time() {
    let drill = |net: &mut Net| {
        // The chief's clock is ahead, so the older raise has the later stamp.
        let old = changed(Emergency, "chief", 500);
        let a = net.member(&old, defaults);
        net.run_ms(200_000);
        net.hear(a, &end(Emergency, "officer", 1));
        net.user(a, Upgrade(Emergency));
        net.announce(a, &old);
        net.announce(a, &changed(Basic, "chief", 755));
        net.run_ms(250_000);
        net.states(a)
    };
    contrast(drill, "S3 T2", "S3 T1");
}

#[test]
fn every_raiser_yields_to_an_officer_and_to_their_own_permissions() {
    let cases = [
        (&[(Emergency, "medic", 2)][..], true, "S3 T1"),
        (&[(Emergency, "medic", 2)], false, "S3 T2"),
        // It may be a raiser whom we never heard, and its repeats prove nothing.
        (&[(Emergency, "officer", 2); 2], true, "S3 T1"),
        (&[(Emergency, "officer", 2), (Emergency, "engine", 4)], true, "S3 T1"),
        (&[(Emergency, "officer", 2), (Emergency, "officer", 4)], true, "S3 T2"),
        (&[(ImminentPeril, "officer", 2), (Emergency, "officer", 2)], true, "S3 T2"),
        (&[(ImminentPeril, "officer", 1), (Emergency, "officer", 2)], true, "S3 T1"),
    ];
    for (ends, may_upgrade, outcome) in cases {
        let drill = |net: &mut Net| {
            let a = net.add(|config| config.permissions.emergency_upgrade = may_upgrade);
            net.establish(&[a], Emergency);
            net.announce(a, &changed(Emergency, "medic", -5));
            ends.iter().for_each(|&(ended, user, time)| net.hear(a, &end(ended, user, time)));
            net.states(a)
        };
        contrast(drill, "S3 T2", outcome);
    }
}

#[test]
fn every_raiser_outlasts_the_end_of_a_raiser_whom_they_never_heard() {
    let drill = |net: &mut Net| {
        let [a, b] = net.add_many();
        net.establish(&[a, b], Basic);
        (net.nodes[a].deaf, net.nodes[b].deaf) = (true, true);
        net.user(a, Upgrade(Emergency));
        net.user(b, Upgrade(Emergency));
        net.run_ms(2000);
        (net.nodes[a].deaf, net.nodes[b].deaf) = (false, false);
        net.user(a, Downgrade);
        net.run_ms(20_000);
        [a, b].map(|n| net.states(n) == "S3 T1")
    };
    contrast(drill, [false; 2], [true; 2]);
}

#[test]
fn one_word_from_a_robust_officer_ends_every_emergency() {
    let net = &mut Net::new(Robust);
    let [a, b] = net.add_many();
    let officer = net.add(|config| config.permissions.cancel_any_emergency = true);
    net.establish(&[a, b, officer], Emergency);
    net.user(b, Start(Emergency));
    net.run_ms(2000);
    net.user(officer, Downgrade);
    net.mark();
    net.run_ms(30_000);
    assert_eq!([a, b].map(|n| net.told(n)), [["call.downgraded basic c cancelled"]; 2]);
}

#[test]
fn spent_raise_is_ended_again_for_a_radio_that_missed_every_end() {
    let net = &mut Net::new(Robust);
    let [a, b] = net.add_many();
    net.establish(&[a, b], Emergency);
    // The END is then stamped as a timeout would be.
    (net.nodes[a].skew, net.nodes[b].deaf) = (1000, true);
    net.user(a, Downgrade);
    net.run_ms(5000);
    net.nodes[b].deaf = false;
    net.run_ms(14_000);
    assert_eq!([a, b].map(|n| net.states(n)), ["S3 T2"; 2]);
}

#[test]
fn an_end_that_is_sent_late_does_not_pass_for_an_officers() {
    let net = &mut Net::new(Robust);
    let [a, b] = net.add_many();
    net.establish(&[a, b], Emergency);
    net.user(b, Start(Emergency));
    net.run_ms(1000);
    net.nodes[a].deaf = true;
    [Downgrade, Upgrade(ImminentPeril), Downgrade].into_iter().for_each(|action| net.user(b, action));
    net.run_ms(500);
    (net.nodes[a].deaf, net.nodes[b].deaf) = (false, true);
    net.run_ms(1000);
    net.nodes[b].deaf = false;
    let stale = net.announcements(b).into_iter().find(|m| m.call_type == Emergency).unwrap();
    net.announce(b, &stale);
    net.run_ms(20_000);
    assert_eq!([a, b].map(|n| net.states(n)), ["S3 T1"; 2]);
}

#[test]
fn nor_does_an_announcement_after_the_end_of_imminent_peril() {
    let net = &mut Net::new(Robust);
    let a = net.member(&chiefs_call(), defaults);
    net.user(a, Upgrade(Emergency));
    net.announce(a, &changed(Emergency, "medic", 1));
    net.hear(a, &end(ImminentPeril, "medic", 4));
    net.announce(a, &changed(Basic, "medic", 4));
    assert_eq!(net.states(a), "S3 T1");
}

#[test]
fn a_new_raise_is_not_stamped_as_one_that_has_ended() {
    in_both(|net| {
        let a = net.member(&chiefs_call(), defaults);
        [Upgrade(Emergency), Downgrade].into_iter().for_each(|action| net.user(a, action));
        net.announce(a, &changed(ImminentPeril, "medic", -1));
        net.user(a, Upgrade(Emergency));
        let stamps: Vec<_> = net.announcements(a).iter().map(|m| m.change_time).collect();
        assert_eq!(stamps, [utc(0), utc(2)]);
    });
}

#[test]
fn break_in_brings_back_a_user_who_left_and_only_once() {
    for (answer, back) in [(Answer::Auto, "S3 T1"), (Answer::Manual, "S4 T0")] {
        let drill = |net: &mut Net| {
            let a = net.member(&chiefs_call(), |config| config.answer = answer);
            net.user(a, Release);
            net.mark();
            net.announce(a, &changed(Emergency, "medic", 0));
            let state = net.states(a);
            let _already_out_under_strict = net.attempt(a, Release);
            net.announce(a, &changed(Emergency, "medic", 0));
            assert_eq!(net.states(a), "S6 T0");
            assert_eq!(
                net.told(a).iter().filter(|event| *event == "call.incoming emergency medic").count(),
                1
            );
            state
        };
        contrast(drill, "S6 T0", back);
    }
}

#[test]
fn break_in_does_not_go_by_the_stamp_of_another_users_emergency() {
    let drill = |net: &mut Net| {
        let a = net.member(&changed(Emergency, "chief", 0), defaults);
        net.user(a, Release);
        net.announce(a, &changed(Emergency, "medic", 0));
        net.states(a)
    };
    contrast(drill, "S6 T0", "S3 T1");
}

#[test]
fn break_in_replaces_or_renews_a_prompt() {
    for call_id in [500, 900] {
        let drill = |net: &mut Net| {
            let a = net.member(&chiefs_call(), manual);
            net.run_ms(29_000);
            net.announce(a, &Announcement { call_id, ..changed(Emergency, "medic", 29) });
            net.timer(a, "TFG4") == 30_000 && net.call(a).id == call_id && net.call(a).call_type == Emergency
        };
        contrast(drill, false, true);
    }
}

#[test]
fn same_second_raise_is_taken_from_a_peer_that_stamps_with_its_clock_alone() {
    let drill = |net: &mut Net| {
        let a = net.member(&changed(Basic, "chief", 0), defaults);
        net.announce(a, &changed(Emergency, "chief", 0));
        let state = net.states(a);
        net.hear(a, &end(Emergency, "chief", 0));
        net.announce(a, &changed(Emergency, "chief", 0));
        assert_eq!(net.states(a), "S3 T2", "a late copy does not undo the END");
        state
    };
    contrast(drill, "S3 T2", "S3 T1");
}

#[test]
fn stale_end_does_not_cancel_the_next_emergency() {
    // The second emergency is stamped by a slow clock, so only the memory of the END can tell.
    let applied_before = |net: &mut Net| {
        let a = net.member(&changed(Emergency, "chief", -5), defaults);
        net.hear(a, &end(Emergency, "chief", 0));
        net.announce(a, &changed(Emergency, "medic", -2));
        net.hear(a, &end(Emergency, "chief", 0));
        net.states(a)
    };
    contrast(applied_before, "S3 T2", "S3 T1");

    let end_at = |time| {
        move |net: &mut Net| {
            let a = net.member(&changed(Emergency, "medic", 0), defaults);
            net.hear(a, &end(Emergency, "chief", time));
            net.states(a)
        }
    };
    contrast(end_at(-2), "S3 T2", "S3 T1");
    contrast(end_at(-3600), "S3 T2", "S3 T2");
}

#[test]
fn stale_end_never_cancels_a_later_raise_of_our_own() {
    let drill = |net: &mut Net| {
        let a = net.member(&chiefs_call(), defaults);
        net.user(a, Upgrade(Emergency));
        net.hear(a, &end(Emergency, "chief", -30));
        net.states(a)
    };
    contrast(drill, "S3 T2", "S3 T1");
}

#[test]
fn defend_raise_outlasts_a_strict_peer_whose_clock_is_ahead() {
    let drill = |net: &mut Net| {
        let [a, b] = net.add_many();
        let c = net.add(|config| config.profile = Strict);
        net.nodes[c].skew = 1000;
        net.establish(&[a, b, c], Emergency);
        net.run_ms(60_000);
        let outcome = [a, b].map(|n| net.states(n) == "S3 T1");
        net.run_ms(210_000);
        assert_eq!([a, b, c].map(|n| net.states(n)), ["S3 T2"; 3], "it still times out");
        outcome
    };
    contrast(drill, [false; 2], [true; 2]);
}

#[test]
fn spent_raise_is_not_revived_by_a_radio_whose_clock_is_behind() {
    let drill = |net: &mut Net| {
        let [a, b, c] = net.add_many();
        net.nodes[c].deaf = true;
        net.nodes[c].skew = -200;
        net.establish(&[a, b], Basic);
        net.user(b, Upgrade(Emergency));
        net.run_ms(200_000);
        net.nodes[c].deaf = false;
        net.run_ms(56_000);
        net.mark();
        net.run_ms(30_000);
        (net.path(a).contains("T1"), net.states(c) == "S3 T1")
    };
    contrast(drill, (true, true), (false, false));
}

#[test]
fn spent_raise_is_not_revived_by_a_rejoin() {
    let drill = |net: &mut Net| {
        let a = net
            .member(&changed(Emergency, "medic", 0), |config| config.groups[0].emergency_timeout = secs(5));
        net.user(a, Release);
        net.run_ms(6000);
        net.mark();
        net.user(a, Start(Basic));
        net.path(a)
    };
    contrast(drill, "S3 T1 T2", "S3 T2");
}
