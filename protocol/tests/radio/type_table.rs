//! Every transition of call type control (TS 24.379 §10.2.3.4), with one radio and a scripted peer.

use mcptt_protocol::api::RefusalReason::{NotAuthorised, WrongState};

use crate::net::*;

/// For each raised type: its name in events, its state, its timer and its END's timer.
const RAISED: [(CallType, &str, &str, &str, &str); 2] = [
    (Emergency, "emergency", "T1", "TFG13", "TFG11"),
    (ImminentPeril, "imminent-peril", "T3", "TFG14", "TFG12"),
];

/// Each type with the shape of a radio in such a call.
const SETTLED: [(CallType, &str); 3] = [
    (Basic, "S3 T2 TFG2 TFG6"),
    (Emergency, "S3 T1 TFG2 TFG6 TFG13"),
    (ImminentPeril, "S3 T3 TFG2 TFG6 TFG14"),
];

#[test]
fn t0_start_stamps_the_type_and_tfg1_settles_it() {
    for (call_type, shape) in SETTLED {
        in_both(|net| {
            let a = net.add(|config| config.timers.tfg1 = secs(2));
            net.user(a, Start(call_type));
            assert_eq!(net.states(a), "S2 T0");
            net.run_ms(2000);
            let m = &net.announcements(a)[0];
            assert_eq!(
                (m.call_type, &m.changed_by, m.change_time, m.start_time),
                (call_type, &id("a"), utc(0), utc(2))
            );
            assert_eq!(net.shape(a), shape);
        });
    }
}

#[test]
fn t0_start_needs_both_the_users_and_the_groups_permission() {
    type Bar = fn(&mut Config);
    let cases: [(Bar, CallType, CallType); 4] = [
        (|config| config.permissions.emergency_call = false, Emergency, ImminentPeril),
        (|config| config.groups[0].allow_emergency = false, Emergency, ImminentPeril),
        (|config| config.permissions.imminent_peril_call = false, ImminentPeril, Emergency),
        (|config| config.groups[0].allow_imminent_peril = false, ImminentPeril, Emergency),
    ];
    for (bar, barred, allowed) in cases {
        in_both(|net| {
            let a = net.add(bar);
            assert_eq!(net.attempt(a, Start(barred)), Err(NotAuthorised));
            net.user(a, Start(allowed));
        });
    }
}

#[test]
fn t0_announcement_is_taken_after_a_probe_or_without_user_acknowledgement() {
    for (call_type, shape) in SETTLED {
        for probes in [true, false] {
            in_both(|net| {
                let a = net.add(defaults);
                if probes {
                    net.user(a, Start(Basic));
                }
                net.announce(a, &changed(call_type, "medic", -5));
                assert_eq!(net.shape(a), shape);
                assert_eq!(net.stored(a), changed(call_type, "medic", -5));
            });
        }
    }
}

#[test]
fn t0_announcement_with_user_acknowledgement_settles_only_on_accept() {
    for (call_type, shape) in SETTLED {
        in_both(|net| {
            let a = net.member(&changed(call_type, "medic", -5), manual);
            assert_eq!((net.shape(a).as_str(), net.call(a).call_type), ("S4 T0 TFG4", call_type));
            net.user(a, Accept);
            assert_eq!(net.shape(a), shape);
            assert_eq!(net.stored(a), changed(call_type, "medic", -5));
        });
    }
}

#[test]
fn t0_follows_the_type_while_the_user_decides() {
    in_both(|net| {
        let a = net.member(&chiefs_call(), manual);
        net.announce(a, &changed(ImminentPeril, "medic", 0));
        net.announce(a, &chiefs_call());
        net.hear(a, &end(ImminentPeril, "medic", 1));
        net.announce(a, &changed(Emergency, "medic", 2));
        net.announce(a, &changed(Basic, "medic", 3));
        let told = [
            "call.incoming imminent-peril medic",
            "call.downgraded basic medic",
            "call.incoming emergency medic",
            "call.downgraded basic medic",
        ];
        assert_eq!((net.told(a), net.path(a)), (told.map(String::from).to_vec(), String::new()));
    });
}

#[test]
fn t0_release_or_reject_leaves_no_type_for_the_next_call() {
    for action in [Release, Reject] {
        in_both(|net| {
            let a = net.member(&changed(Emergency, "medic", 0), manual);
            net.user(a, action);
            assert_eq!(net.shape(a), "S6 T0 TFG5");
            net.run_ms(30_000);
            net.establish(&[a], Basic);
            assert_eq!(net.shape(a), "S3 T2 TFG2 TFG6");
        });
    }
}

#[test]
fn upgrade_stamps_settles_and_announces() {
    for (from, (to, name, state, timer, _)) in
        [(Basic, RAISED[0]), (ImminentPeril, RAISED[0]), (Basic, RAISED[1])]
    {
        in_both(|net| {
            let a = net.member(&changed(from, "medic", -15), defaults);
            net.user(a, Upgrade(to));
            assert_eq!(net.announcements(a), [changed(to, "a", 0)]);
            assert_eq!(net.shape(a), format!("S3 {state} TFG2 TFG6 {timer}"));
            assert_eq!(net.timer(a, timer), 255_000, "the timer counts from the new stamp");
            assert_eq!(net.told(a), [format!("call.upgraded {name} a")]);
        });
    }
}

#[test]
fn upgrade_needs_the_permission_for_that_type() {
    in_both(|net| {
        let a = net.member(&chiefs_call(), |config| config.permissions.emergency_upgrade = false);
        assert_eq!(net.attempt(a, Upgrade(Emergency)), Err(NotAuthorised));
        net.user(a, Upgrade(ImminentPeril));
        let b = net.member(&chiefs_call(), |config| config.permissions.imminent_peril_upgrade = false);
        assert_eq!(net.attempt(b, Upgrade(ImminentPeril)), Err(NotAuthorised));
        net.user(b, Upgrade(Emergency));
    });
}

#[test]
fn upgrade_must_be_to_a_higher_type() {
    in_both(|net| {
        let a = net.member(&changed(Emergency, "a", 0), defaults);
        for call_type in [Basic, ImminentPeril, Emergency] {
            assert_eq!(net.attempt(a, Upgrade(call_type)), Err(WrongState));
        }
    });
}

#[test]
fn conflicts_are_settled_by_user_time_and_type() {
    let stored = changed(ImminentPeril, "medic", -10);
    for (heard, holds, told) in [
        // The same user: only a later time counts, and then for any type.
        (changed(Emergency, "medic", -9), true, Some("call.upgraded emergency medic")),
        (changed(ImminentPeril, "medic", -9), true, Some("call.upgraded imminent-peril medic")),
        (changed(Basic, "medic", -9), true, Some("call.downgraded basic medic cancelled")),
        (changed(Basic, "medic", -10), false, None),
        (changed(Basic, "medic", -11), false, None),
        (changed(Emergency, "medic", -11), false, None),
        // Another user: the same type needs a later time, a higher type always holds, a lower never.
        (changed(ImminentPeril, "chief", -9), true, Some("call.upgraded imminent-peril chief")),
        (changed(ImminentPeril, "chief", -10), false, Some("call.upgraded imminent-peril chief")),
        (changed(Emergency, "chief", -15), true, Some("call.upgraded emergency chief")),
        (changed(Basic, "chief", 0), false, None),
    ] {
        in_both(|net| {
            let a = net.member(&stored, defaults);
            net.announce(a, &heard);
            let expected = if holds { &heard } else { &stored };
            let (_, shape) = SETTLED.iter().find(|(call_type, _)| *call_type == expected.call_type).unwrap();
            assert_eq!(net.shape(a), *shape, "{heard:?}");
            assert_eq!(net.told(a), Vec::from_iter(told));
            assert_eq!(&net.stored(a), expected);
        });
    }
}

#[test]
fn merge_takes_the_winners_type_and_stops_our_ends() {
    for (call_type, shape) in SETTLED {
        in_both(|net| {
            let a = net.member(&changed(Emergency, "a", -5), defaults);
            net.user(a, Downgrade);
            let winner = Announcement { call_id: 1, ..changed(call_type, "medic", -7) };
            net.announce(a, &winner);
            assert_eq!(net.shape(a), shape);
            assert_eq!(net.stored(a), winner);
        });
    }
}

#[test]
fn merge_into_an_emergency_alarms_the_user() {
    in_both(|net| {
        let a = net.member(&chiefs_call(), defaults);
        net.announce(a, &Announcement { call_id: 900, ..changed(Emergency, "medic", -7) });
        assert_eq!(net.told(a), ["call.merged emergency chief", "call.upgraded emergency medic merged"]);
        assert_eq!(net.timer(a, "TFG13"), if net.profile == Strict { 248_000 } else { 255_000 });
    });
}

#[test]
fn downgrade_sends_an_end_and_repeats_it_up_to_the_counter() {
    for (call_type, _, _, _, end_timer) in RAISED {
        in_both(|net| {
            let a = net.member(&changed(call_type, "a", -5), |config| {
                (config.timers.tfg12, config.counters.cfg12) = (secs(1) / 2, 3);
            });
            net.user(a, Downgrade);
            assert_eq!(net.shape(a), format!("S3 T2 TFG2 TFG6 {end_timer}"));
            assert_eq!(net.told(a), ["call.downgraded basic a cancelled"]);
            net.run_ms(6000);

            let expected: &[u128] =
                if call_type == Emergency { &[0, 1000, 2000, 3000, 4000] } else { &[0, 500, 1000] };
            assert_eq!(net.sent(a).iter().map(|&(at, _)| at).collect::<Vec<_>>(), expected);
            assert_eq!(net.messages(a), vec![end(call_type, "a", 0); expected.len()]);
            assert_eq!(net.shape(a), "S3 T2 TFG2 TFG6");
        });
    }
}

#[test]
fn downgrade_with_a_counter_of_one_sends_once() {
    let mut net = Net::new(Strict);
    let a = net.member(&changed(Emergency, "a", -5), |config| config.counters.cfg11 = 1);
    net.user(a, Downgrade);
    net.run_ms(3000);
    assert_eq!(net.sent(a), [(0, EMERGENCY_END)]);
}

#[test]
fn downgrade_of_anothers_raise_needs_the_permission_for_that_type() {
    for (call_type, ..) in RAISED {
        for (any_emergency, any_peril) in [(false, false), (true, false), (false, true)] {
            in_both(|net| {
                let a = net.member(&changed(call_type, "medic", -5), |config| {
                    config.permissions.cancel_any_emergency = any_emergency;
                    config.permissions.cancel_any_imminent_peril = any_peril;
                });
                let allowed = if call_type == Emergency { any_emergency } else { any_peril };
                assert_eq!(net.attempt(a, Downgrade), if allowed { Ok(()) } else { Err(NotAuthorised) });
            });
        }
    }
}

#[test]
fn an_end_lowers_its_own_type_and_no_other() {
    for ((call_type, _, state, ..), (other, ..)) in [(RAISED[0], RAISED[1]), (RAISED[1], RAISED[0])] {
        in_both(|net| {
            let a = net.member(&changed(call_type, "medic", -5), defaults);
            net.hear(a, &end(other, "chief", 0));
            assert_eq!(net.states(a), format!("S3 {state}"));
            net.hear(a, &end(call_type, "chief", 0));
            assert_eq!((net.shape(a).as_str(), net.sent(a)), ("S3 T2 TFG2 TFG6", vec![]));
            assert_eq!(net.told(a), ["call.downgraded basic chief cancelled"]);
            assert_eq!(net.stored(a), changed(Basic, "chief", 0));
        });
    }
}

#[test]
fn tfg13_and_tfg14_lower_the_type_in_the_originators_name() {
    for (call_type, _, state, ..) in RAISED {
        in_both(|net| {
            let a = net.member(&changed(call_type, "medic", 0), |config| {
                (config.groups[0].emergency_timeout, config.groups[0].imminent_peril_timeout) =
                    (secs(3), secs(5));
            });
            let limit: u8 = if call_type == Emergency { 3 } else { 5 };
            net.run_ms(u64::from(limit) * 1000 - 1);
            assert_eq!(net.states(a), format!("S3 {state}"));
            net.run_ms(1);
            assert_eq!((net.shape(a).as_str(), net.sent(a)), ("S3 T2 TFG2 TFG6", vec![]));
            assert_eq!(net.told(a), ["call.downgraded basic timeout"]);
            assert_eq!(net.stored(a), changed(Basic, "chief", limit.into()));
        });
    }
}

#[test]
fn release_returns_to_t0_from_every_state() {
    for (call_type, _) in SETTLED {
        in_both(|net| {
            let a = net.member(&changed(call_type, "medic", -5), defaults);
            net.user(a, Release);
            assert_eq!((net.path(a).as_str(), net.shape(a).as_str()), ("S6 T0", "S6 T0 TFG5"));
        });
    }
}
