//! Remedies that no peer could tell from a conformant radio.

use crate::net::*;

#[test]
fn changes_within_one_second_all_arrive() {
    in_both(|net| {
        let [a, b] = net.add_many();
        net.user(a, Start(Basic));
        net.run_ms(160);
        for action in [Upgrade(ImminentPeril), Upgrade(Emergency), Downgrade, Upgrade(Emergency)] {
            net.user(a, action);
            net.run_ms(2);
        }
        assert_eq!(net.path(b), "S3 T2 T3 T1 T2 T1");
    });
}

#[test]
fn a_step_of_utc_moves_no_timer_and_loses_no_change() {
    for step in [-1_800_000_000, -3600, 400_000_000] {
        in_both(|net| {
            let a = net.member(&changed(ImminentPeril, "a", 0), defaults);
            let before = net.group(a);
            net.nodes[a].skew = step;
            net.run_ms(0);
            assert_eq!(net.group(a), before);
            net.user(a, Upgrade(Emergency));
            assert!(net.announcements(a)[0].change_time > utc(0));
            assert_eq!(net.timer(a, "TFG13"), 255_000);
        });
    }
}

#[test]
fn a_time_in_the_future_stretches_no_timer_and_is_reported_once() {
    in_both(|net| {
        let a = net.add(defaults);
        let last = Timestamp::from_secs(u64::MAX);
        let call = Announcement { start_time: last, change_time: last, ..changed(Emergency, "chief", 0) };
        net.announce(a, &call);
        net.announce(a, &call);
        assert_eq!((net.timer(a, "TFG6"), net.timer(a, "TFG13")), (65_535_000, 255_000));
        assert_eq!(net.told(a), ["clock.mismatch chief", "call.established emergency chief"]);
        assert_eq!(net.call(a).age, 0);
    });
}

#[test]
fn an_absurd_refresh_interval_is_clamped_for_tfg2_and_announced_as_it_came() {
    for (refresh_interval_ms, range) in [(0, 666..=1334), (u16::MAX, 13_333..=26_667)] {
        in_both(|net| {
            let call = Announcement { refresh_interval_ms, ..chiefs_call() };
            let a = net.member(&call, defaults);
            assert!(range.contains(&net.timer(a, "TFG2")));
            assert_eq!(net.stored(a), call);
        });
    }
}

#[test]
fn the_type_is_kept_current_in_s6_for_a_rejoin() {
    in_both(|net| {
        let a = net.member(&changed(Emergency, "medic", -5), defaults);
        net.user(a, Release);
        net.mark();
        net.announce(a, &changed(Emergency, "medic", -5));
        net.hear(a, &end(Emergency, "medic", 0));
        net.announce(a, &changed(ImminentPeril, "chief", 1));
        assert_eq!(net.told(a), ["call.ignored basic medic", "call.ignored imminent-peril chief"]);
        net.user(a, Start(Basic));
        assert_eq!(net.shape(a), "S3 T3 TFG2 TFG6 TFG14");
        assert_eq!(net.stored(a), changed(ImminentPeril, "chief", 1));
    });
}

#[test]
fn a_stale_emergency_comes_back_without_a_second_alarm_and_can_be_ended_again() {
    in_both(|net| {
        let a = net.member(&chiefs_call(), defaults);
        for _ in 0..2 {
            net.announce(a, &changed(Emergency, "medic", 0));
            net.hear(a, &end(Emergency, "chief", 1));
        }
        let ended = "call.downgraded basic chief cancelled";
        assert_eq!(
            net.told(a),
            ["call.upgraded emergency medic", ended, "call.reinstated emergency medic", ended]
        );
    });
}

#[test]
fn an_end_of_another_call_is_ignored() {
    in_both(|net| {
        let a = net.member(&Announcement { call_id: 7, ..changed(Emergency, "medic", -5) }, defaults);
        net.hear(a, &end(Emergency, "medic", 0));
        assert_eq!(net.states(a), "S3 T1");
    });
}

#[test]
fn ends_stop_when_the_call_is_raised_again_or_left() {
    for action in [Upgrade(ImminentPeril), Release] {
        in_both(|net| {
            let a = net.member(&changed(Emergency, "a", -5), defaults);
            net.user(a, Downgrade);
            net.user(a, action);
            net.run_ms(5000);
            assert_eq!(net.sent_at(a, EMERGENCY_END), [0]);
        });
    }
}

#[test]
fn two_calls_become_one_when_their_members_meet() {
    in_both(|net| {
        let [a, b] = net.add_many();
        (net.nodes[a].deaf, net.nodes[b].deaf) = (true, true);
        net.establish(&[a], Basic);
        net.establish(&[b], Emergency);
        (net.nodes[a].deaf, net.nodes[b].deaf) = (false, false);
        net.run_ms(13_400);
        assert_eq!((net.call(a).id, net.states(a).as_str()), (net.call(b).id, "S3 T1"));
    });
}

#[test]
fn a_second_users_emergency_is_told_even_if_it_loses_by_its_stamp() {
    in_both(|net| {
        let a = net.member(&changed(Emergency, "chief", 0), defaults);
        for _ in 0..2 {
            net.announce(a, &changed(Emergency, "medic", -1));
        }
        assert_eq!(net.told(a), ["call.upgraded emergency medic"]);
        assert_eq!(net.stored(a), changed(Emergency, "chief", 0));
    });
}

#[test]
fn a_user_who_raised_the_call_may_lower_it_after_another_has_too() {
    in_both(|net| {
        let a = net.member(&chiefs_call(), defaults);
        net.user(a, Upgrade(Emergency));
        net.announce(a, &changed(Emergency, "medic", 1));
        net.user(a, Downgrade);
        assert_eq!(net.states(a), "S3 T2");
        net.announce(a, &changed(Emergency, "medic", 3));
        assert!(net.attempt(a, Downgrade).is_err());
    });
}

#[test]
fn outside_the_call_another_users_lower_type_counts_only_once_the_raise_has_timed_out() {
    in_both(|net| {
        let a = net.member(&changed(Emergency, "medic", 0), |config| {
            (config.answer, config.groups[0].emergency_timeout) = (Answer::Manual, secs(10));
        });
        net.announce(a, &changed(Basic, "chief", 10));
        assert_eq!(net.call(a).call_type, Emergency);
        net.run_ms(10_000);
        net.announce(a, &changed(Basic, "chief", 10));
        assert_eq!(net.call(a).call_type, Basic);
    });
}

#[test]
fn a_latecomer_reaches_tfg6_with_the_others() {
    in_both(|net| {
        let brief = |config: &mut Config| config.groups[0].max_duration = secs(100);
        let a = net.add(brief);
        net.establish(&[a], Basic);
        net.run_ms(70_000);
        let b = net.add(brief);
        net.run_ms(27_000);
        assert_eq!([a, b].map(|n| net.states(n)), ["S3 T2"; 2]);
        net.run_ms(2000);
        assert_eq!([a, b].map(|n| net.states(n)), ["S6 T0"; 2]);
    });
}
