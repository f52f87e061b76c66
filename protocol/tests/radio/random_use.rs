//! Seeded random commands, losses, restarts and forged messages, with invariants checked after each.

use proptest::collection::vec;
use proptest::prelude::*;
use proptest::sample::select;

use crate::net::*;

const RADIOS: usize = 3;

#[derive(Clone, Debug)]
enum Step {
    User(Action),
    Run(u64),
    Deaf(bool),
    Link(bool),
    Restart,
    Skew(i64),
    Forged(Message),
}

fn call_type() -> impl Strategy<Value = CallType> {
    select(&[Basic, ImminentPeril, Emergency])
}

/// What can happen among honest radios with good clocks.
fn honest_step() -> impl Strategy<Value = Step> {
    prop_oneof![
        3 => call_type().prop_map(|call_type| Step::User(Start(call_type))),
        3 => call_type().prop_map(|call_type| Step::User(Upgrade(call_type))),
        5 => select(&[Accept, Reject, Downgrade, Downgrade, Release]).prop_map(Step::User),
        8 => select(&[1, 30, 200, 1000, 9000, 40_000]).prop_map(Step::Run),
        2 => any::<bool>().prop_map(Step::Deaf),
        1 => any::<bool>().prop_map(Step::Link),
        1 => Just(Step::Restart),
    ]
}

fn any_step() -> impl Strategy<Value = Step> {
    let time = || select(&[i64::MIN, -300, 0, 1, 2, 500, i64::MAX]);
    let user = || select(&["a", "b", "chief"]);
    let announcement = (call_type(), user(), time(), time(), 499..502u16, any::<(u16, bool, bool)>())
        .prop_map(
            |(call_type, user, time, start, call_id, (refresh_interval_ms, confirm_mode, probe_response))| {
                let base = Announcement { call_id, start_time: utc(start), ..changed(call_type, user, time) };
                Message::GroupCallAnnouncement(Announcement {
                    refresh_interval_ms,
                    confirm_mode,
                    probe_response,
                    ..base
                })
            },
        );
    let an_end = (call_type(), user(), time()).prop_map(|(ended, user, time)| end(ended, user, time));
    prop_oneof![
        6 => honest_step(),
        1 => select(&[-1_800_000_000, -100, 0, 100, 400_000_000_000]).prop_map(Step::Skew),
        3 => prop_oneof![3 => announcement, 1 => an_end, 1 => Just(probe())].prop_map(Step::Forged),
    ]
}

fn play(net: &mut Net, steps: Vec<(usize, Step)>) {
    for (n, step) in steps {
        match step {
            Step::User(action) => drop(net.attempt(n, action)),
            Step::Run(milliseconds) => net.run_ms(milliseconds),
            Step::Deaf(deaf) => net.nodes[n].deaf = deaf,
            Step::Link(up) => net.link(n, up),
            Step::Restart => net.restart(n),
            Step::Skew(skew) => net.nodes[n].skew = skew,
            Step::Forged(message) => net.hear(n, &message),
        }
        (0..RADIOS).for_each(|n| check_timers(net, n));
    }
}

/// Each state has the timers that end it, and none left over from another.
fn check_timers(net: &Net, n: usize) {
    const SHAPES: [&str; 11] = [
        "S1 T0",
        "S2 T0 TFG1 TFG3",
        "S3 T1 TFG2 TFG6 TFG13",
        "S3 T2 TFG2 TFG6",
        "S3 T2 TFG2 TFG6 TFG11",
        "S3 T2 TFG2 TFG6 TFG12",
        "S3 T3 TFG2 TFG6 TFG14",
        "S4 T0 TFG4",
        "S5 T0 TFG4",
        "S6 T0 TFG5",
        "S7 T0 TFG1",
    ];
    assert!(SHAPES.contains(&net.shape(n).as_str()), "radio {n}: {}", net.shape(n));
}

fn heal(net: &mut Net) {
    (0..RADIOS).for_each(|n| net.link(n, true));
}

proptest! {
    #![proptest_config(crate::seeded())]

    #[test]
    fn no_input_leaves_a_state_with_the_wrong_timers(
        settings in vec((select(&[Strict, Robust]), select(&[Answer::Auto, Answer::Manual]), 30..400u64), RADIOS),
        steps in vec((0..RADIOS, any_step()), 0..60),
    ) {
        let mut net = Net::new(Strict);
        for (profile, answer, max_duration) in settings {
            net.add(|config| {
                (config.profile, config.answer, config.groups[0].max_duration) = (profile, answer, secs(max_duration));
            });
        }
        play(&mut net, steps);
    }

    #[test]
    fn robust_radios_end_up_in_one_basic_call(seed in 0..1000u64, steps in vec((0..RADIOS, honest_step()), 0..60)) {
        let mut net = Net::new(Robust);
        net.seed = seed;
        net.add_many::<RADIOS>();
        play(&mut net, steps);
        heal(&mut net);
        net.run_ms(1000);
        play(&mut net, (0..RADIOS).map(|n| (n, Step::User(Start(Basic)))).collect());
        net.run_ms(600_000);
        for n in 0..RADIOS {
            prop_assert_eq!((net.states(n), net.call(n).id), ("S3 T2".to_owned(), net.call(0).id));
        }
    }

    /// Clocks are wrong, the request may be made in a fade, and then others raise and end emergencies too.
    #[test]
    fn an_emergency_holds_on_every_robust_radio_until_its_raiser_ends_it(
        seed in 0..1000u64,
        skews in vec(select(&[0, 0, -30, 30, 400, -1_800_000_000]), RADIOS),
        before in vec((0..RADIOS, honest_step()), 0..60),
        fade_ms in select(&[0, 0, 2000]),
        after in vec((1..RADIOS, 2..5000u64, 2..5000u64), 0..5),
    ) {
        let mut net = Net::new(Robust);
        net.seed = seed;
        for n in net.add_many::<RADIOS>() {
            net.nodes[n].skew = skews[n];
        }
        play(&mut net, before);
        heal(&mut net);
        net.run_ms(6000);
        net.nodes[0].mute = true;
        net.user(0, Start(Emergency));
        net.run_ms(fade_ms);
        net.nodes[0].mute = false;
        net.run_ms(28_000);
        for (n, hold_ms, pause_ms) in after {
            let steps = [Step::User(Start(Emergency)), Step::Run(hold_ms), Step::User(Downgrade), Step::Run(pause_ms)];
            play(&mut net, steps.map(|step| (n, step)).into());
        }
        net.run_ms(28_000);
        for n in 0..RADIOS {
            prop_assert_eq!(net.states(n), "S3 T1", "radio {}", n);
        }
    }
}
