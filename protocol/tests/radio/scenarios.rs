//! The group call and call type situations of NISTIR 8236, among three radios and in both profiles.

use crate::net::*;

const FOUR_PROBES_THEN_ANNOUNCEMENT: [(u128, &str); 5] =
    [(0, PROBE), (40, PROBE), (80, PROBE), (120, PROBE), (150, ANNOUNCEMENT)];

/// The states and timers of a radio in a call of this type.
fn in_call(call_type: CallType) -> &'static str {
    match call_type {
        Basic => "S3 T2 TFG2 TFG6",
        ImminentPeril => "S3 T3 TFG2 TFG6 TFG14",
        Emergency => "S3 T1 TFG2 TFG6 TFG13",
    }
}

/// Three radios in a call that the first one began.
fn crew(net: &mut Net, call_type: CallType, first: impl FnOnce(&mut Config)) -> [usize; 3] {
    let radios = [net.add(first), net.add(defaults), net.add(defaults)];
    net.establish(&radios, call_type);
    radios
}

/// Two radios in a call, and a third that has heard nothing of it.
fn latecomer(net: &mut Net, call_type: CallType, adjust: impl FnOnce(&mut Config)) -> [usize; 3] {
    let [b, c] = net.add_many();
    net.establish(&[b, c], call_type);
    [net.add(adjust), b, c]
}

#[test]
fn g1_a_new_call_in_confirm_mode_is_accepted_by_each() {
    in_both(|net| {
        let a = net.add(|config| config.groups[0].confirm = true);
        let [b, c] = net.add_many();
        net.user(a, Start(Basic));
        net.run_ms(2000);

        assert_eq!(net.sent(a), FOUR_PROBES_THEN_ANNOUNCEMENT);
        assert!(net.announcements(a)[0].confirm_mode);
        assert_eq!(net.path(a), "S2 S3 T2");
        assert_eq!(
            net.told(a),
            ["call.established basic a", "call.accepted basic b", "call.accepted basic c"]
        );
        for n in [b, c] {
            assert!(
                matches!(&net.messages(n)[..], [Message::GroupCallAccept(m)] if m.call_id == net.call(a).id)
            );
            assert_eq!(net.path(n), "S3 T2");
        }
        assert_eq!([a, b, c].map(|n| net.shape(n)), [in_call(Basic); 3]);
    });
}

#[test]
fn g2_a_probe_finds_the_call_in_progress() {
    in_both(|net| {
        let [a, b, c] =
            latecomer(net, Basic, |config| (config.timers.tfg1, config.timers.tfg3) = (secs(1), secs(1)));
        net.user(a, Start(Basic));
        net.run_ms(2000);

        assert_eq!(net.sent(a), [(0, PROBE)]);
        let answers = [net.announcements(b), net.announcements(c)].concat();
        assert!(matches!(answers.len(), 1 | 2) && answers.iter().all(|m| m.probe_response));
        assert!([net.sent(b), net.sent(c)].concat().iter().all(|&(at, _)| at <= 84));
        assert_eq!(net.path(a), "S2 S3 T2");
        assert_eq!(net.call(a).id, net.call(b).id);
        assert_eq!([b, c].map(|n| net.path(n)), [""; 2]);
    });
}

#[test]
fn g3_one_user_rejects_and_one_does_not_answer() {
    in_both(|net| {
        let (a, b) = (net.add(defaults), net.add(manual));
        let c = net.add(|config| (config.answer, config.timers.tfg4) = (Answer::Manual, secs(2)));
        net.user(a, Start(Basic));
        net.run_ms(151);
        net.user(b, Reject);
        assert_eq!(net.path(b), "S4 S6");
        net.run_ms(1999);
        assert_eq!(net.path(c), "S4");
        net.run_ms(1);

        assert_eq!(net.path(c), "S4 S6");
        assert_eq!(net.sent(a), FOUR_PROBES_THEN_ANNOUNCEMENT);
        assert_eq!([net.sent(b), net.sent(c)].concat(), []);
        assert_eq!([a, b, c].map(|n| net.shape(n)), [in_call(Basic), "S6 T0 TFG5", "S6 T0 TFG5"]);
    });
}

#[test]
fn g4_an_announcement_does_not_draw_a_leaver_back() {
    in_both(|net| {
        let [b, c] = net.add_many();
        let a = net.add(|config| config.timers.tfg5 = secs(1) / 2);
        net.establish(&[b, c, a], Basic);
        // The one who leaves must not be the next to announce.
        net.nodes[a].mute = true;
        net.run_ms(net.timer(b, "TFG2").min(net.timer(c, "TFG2")) - 300);
        net.mark();
        net.user(a, Release);
        net.run_ms(799);
        assert_eq!([net.sent(b), net.sent(c)].concat(), [(300, ANNOUNCEMENT)]);
        assert_eq!(net.shape(a), "S6 T0 TFG5");
        net.run_ms(3);

        assert_eq!(net.path(a), "S6 T0 S1");
        assert_eq!(net.sent(a), []);
        assert_eq!([b, c].map(|n| net.shape(n)), [in_call(Basic); 2]);
    });
}

#[test]
fn g5_a_caller_gives_up_while_probing() {
    in_both(|net| {
        let [a, ..] = latecomer(net, Basic, defaults);
        net.nodes[a].mute = true;
        net.user(a, Start(Basic));
        net.run_ms(10);
        net.user(a, Release);
        net.run_ms(139);
        assert_eq!(net.shape(a), "S7 T0 TFG1");
        net.run_ms(1);

        assert_eq!(net.path(a), "S2 S7 S1");
        assert_eq!(net.sent(a), [(0, PROBE)]);
    });
}

#[test]
fn g6_tfg5_counts_from_the_last_announcement_and_not_from_the_release() {
    in_both(|net| {
        let a = net.add(|config| (config.answer, config.timers.tfg5) = (Answer::Manual, secs(10)));
        let b = net.add(|config| config.groups[0].confirm = true);
        let c = net.add(defaults);
        net.establish(&[b, c], Basic);
        assert_eq!(net.states(a), "S5 T0");
        let (first, second) = if net.timer(b, "TFG2") < net.timer(c, "TFG2") { (b, c) } else { (c, b) };
        net.run_ms(net.timer(first, "TFG2").saturating_sub(6700));
        net.user(a, Release);
        assert_eq!(net.shape(a), "S6 T0 TFG5");

        net.run_until_announced(first);
        assert_eq!(net.sent(second), []);
        assert!(net.timer(second, "TFG2") > 6600);
        net.nodes[a].deaf = true;
        net.run_ms(9998);
        assert_eq!(net.states(a), "S6 T0");
        net.run_ms(2);
        assert_eq!(net.shape(a), "S1 T0");
        assert_eq!(net.sent(a), []);
    });
}

#[test]
fn g7_one_radio_reaches_its_maximum_duration() {
    in_both(|net| {
        let [a, b, c] = crew(net, Basic, |config| {
            (config.groups[0].max_duration, config.timers.tfg5) = (secs(3), secs(1))
        });
        net.run_ms(1150);
        assert_eq!(net.shape(a), "S6 T0 TFG5");
        net.run_ms(1000);

        assert_eq!([a, b, c].map(|n| net.shape(n)), ["S1 T0", in_call(Basic), in_call(Basic)]);
        assert_eq!([a, b, c].map(|n| net.sent(n)).concat(), []);
    });
}

#[test]
fn t1_the_first_announcement_has_the_type_asked_for() {
    for call_type in [Basic, ImminentPeril, Emergency] {
        in_both(|net| {
            let [a, b, c] = net.add_many();
            net.user(a, Start(call_type));
            net.run_ms(149);
            assert_eq!(net.states(a), "S2 T0");
            net.run_ms(2);

            assert_eq!(net.sent(a), FOUR_PROBES_THEN_ANNOUNCEMENT);
            assert_eq!(net.announcements(a)[0].call_type, call_type);
            assert_eq!([a, b, c].map(|n| net.shape(n)), [in_call(call_type); 3]);
        });
    }
}

/// Returns the caller.
fn joins_by_probing(net: &mut Net, call_type: CallType) -> usize {
    let [a, b, c] = latecomer(net, call_type, |config| config.timers.tfg1 = secs(1));
    net.user(a, Start(Basic));
    net.run_ms(200);

    assert!([0, 40, 80].map(|at| (at, PROBE)).starts_with(&net.sent(a)));
    let answers = [net.announcements(b), net.announcements(c)].concat();
    assert!(!answers.is_empty() && answers.iter().all(|m| m.probe_response && m.call_type == call_type));
    assert_eq!(net.shape(a), in_call(call_type));
    a
}

#[test]
fn t2_a_caller_joins_an_emergency_call() {
    in_both(|net| {
        let a = joins_by_probing(net, Emergency);
        // It is two seconds old. A robust radio counts from when it heard of it.
        let whole_seconds = if net.profile == Strict { 252 } else { 254 };
        assert_eq!(net.timer(a, "TFG13") / 1000, whole_seconds);
    });
}

#[test]
fn t3_a_caller_joins_an_imminent_peril_call() {
    in_both(|net| {
        joins_by_probing(net, ImminentPeril);
    });
}

#[test]
fn t4_a_caller_joins_a_basic_call() {
    in_both(|net| {
        joins_by_probing(net, Basic);
    });
}

#[test]
fn t5_a_periodic_announcement_brings_a_latecomer_into_an_emergency() {
    in_both(|net| {
        let [a, b, c] = latecomer(net, Emergency, defaults);
        net.run_ms(net.timer(b, "TFG2").min(net.timer(c, "TFG2")) + 2);

        assert_eq!(net.path(a), "S3 T1");
        assert_eq!(net.shape(a), in_call(Emergency));
        assert_eq!(net.sent(a), []);
    });
}

fn is_raised(net: &mut Net, from: CallType, to: CallType) {
    let [b, c, a] = crew(net, from, defaults);
    net.user(a, Upgrade(to));
    net.run_ms(1);

    assert_eq!(net.sent(a), [(0, ANNOUNCEMENT)]);
    let raise = &net.announcements(a)[0];
    assert_eq!((raise.call_type, &raise.changed_by, raise.change_time), (to, &id("c"), utc(2)));
    assert_eq!([a, b, c].map(|n| net.shape(n)), [in_call(to); 3]);
}

#[test]
fn t6_upgrade_to_imminent_peril() {
    in_both(|net| is_raised(net, Basic, ImminentPeril));
}

#[test]
fn t7_upgrade_from_imminent_peril_to_emergency() {
    in_both(|net| is_raised(net, ImminentPeril, Emergency));
}

fn is_cancelled(net: &mut Net, call_type: CallType, message: &str, timer: &str) {
    let [a, b, c] = crew(net, call_type, defaults);
    net.user(a, Downgrade);
    net.run_ms(1);

    assert_eq!(net.sent(a), [(0, message)]);
    assert_eq!(net.shape(a), format!("S3 T2 TFG2 TFG6 {timer}"));
    assert_eq!([b, c].map(|n| net.shape(n)), [in_call(Basic); 2]);
}

#[test]
fn t8_an_emergency_is_cancelled() {
    in_both(|net| is_cancelled(net, Emergency, EMERGENCY_END, "TFG11"));
}

#[test]
fn t9_imminent_peril_is_cancelled() {
    in_both(|net| is_cancelled(net, ImminentPeril, PERIL_END, "TFG12"));
}

#[test]
fn t10_one_radios_tfg13_expires() {
    in_both(|net| {
        let [a, b, c] = crew(net, Emergency, |config| config.groups[0].emergency_timeout = secs(4));
        net.run_ms(2150);

        assert_eq!([a, b, c].map(|n| net.shape(n)), [in_call(Basic), in_call(Emergency), in_call(Emergency)]);
        assert_eq!([a, b, c].map(|n| net.sent(n)).concat(), []);
    });
}

#[test]
fn t11_a_user_leaves() {
    in_both(|net| {
        let [a, b, c] = crew(net, Basic, defaults);
        net.user(a, Release);
        net.run_ms(1000);

        assert_eq!([a, b, c].map(|n| net.shape(n)), ["S6 T0 TFG5", in_call(Basic), in_call(Basic)]);
        assert_eq!([a, b, c].map(|n| net.sent(n)).concat(), []);
    });
}
