//! Every transition of broadcast call control, each in a test that begins with the state it starts in; and then
//! three real radios, after NISTIR 8236.

use mcptt_protocol::api::RefusalReason::{LinkDown, WrongState};
use mcptt_protocol::wire::sdp::Sdp;

use super::*;

/// In B4.
fn ignoring(net: &mut Net) -> usize {
    let a = net.in_audience(defaults);
    net.user(a, ReleaseBroadcast);
    net.mark();
    a
}

/// The chief repeats broadcast 7 every 3 s.
fn keep_hearing(net: &mut Net, n: usize, seconds: u64) {
    for second in 1..=seconds {
        net.run_ms(1000);
        if second % 3 == 1 {
            net.hear_broadcast(n, "chief", 7);
        }
    }
}

#[test]
fn b1_start_announces_without_a_probe_and_takes_the_floor() {
    in_both(|net| {
        let a = net.add(defaults);
        net.user(a, StartBroadcast);
        let mut sdp = Sdp::new(source(a).ip(), ADDRESS, SPEECH_PORT, FLOOR_PORT);
        sdp.queueing = false;
        let (call_id, sdp) = (net.group(a).broadcast.calls[0].id, Octets::new(sdp.to_string()).unwrap());
        assert_eq!(net.messages(a), [GroupCallBroadcast(Broadcast { sdp, ..broadcast_from("a", call_id) })]);
        assert_eq!(
            (net.broadcast_shape(a).as_str(), net.timer(a, "TFB1"), net.states(a).as_str()),
            ("B2 TFB1 TFB2", 300_000, "S1 T0")
        );
        assert_eq!(
            (net.floor_sent(a), net.floor_messages(a)[0].indicator),
            (vec!["0 Granted".into()], Some(Indicator(0x4000)))
        );
        assert_eq!(
            (net.floor(a).as_str(), net.told(a)),
            ("has-permission", vec!["broadcast.established a".into()])
        );
    });
}

#[test]
fn b1_broadcast_waits_for_a_user_who_answers_manually() {
    in_both(|net| {
        let a = net.add(manual);
        (0..2).for_each(|_| net.hear_broadcast(a, "chief", 7));
        assert_eq!(
            (net.broadcast_shape(a).as_str(), net.timer(a, "TFB3"), net.sent(a)),
            ("B3 TFB3", 30_000, vec![])
        );
        assert_eq!(net.told(a), ["broadcast.incoming chief"]);
    });
}

#[test]
fn b1_broadcast_is_joined_otherwise_with_no_permission_to_talk() {
    in_both(|net| {
        let a = net.add(defaults);
        net.hear_broadcast(a, "chief", 7);
        assert_eq!(
            (net.broadcast_shape(a).as_str(), net.floor_shape(a).as_str(), net.sent(a)),
            ("B2 TFB1", "has-no-permission T203", vec![])
        );
        assert_eq!(net.told(a), ["broadcast.established chief"]);
    });
}

#[test]
fn b2_tfb2_repeats_the_same_message() {
    in_both(|net| {
        let a = net.add(defaults);
        net.user(a, StartBroadcast);
        let first = net.messages(a).remove(0);
        net.run_ms(1000);
        net.mark();
        net.run_ms(8000);
        assert_eq!((net.sent_at(a, "BROADCAST"), net.messages(a)), (vec![2000, 5000, 8000], vec![first; 3]));
    });
}

#[test]
fn b2_release_by_the_originator_sends_the_end() {
    in_both(|net| {
        let a = net.add(defaults);
        net.user(a, StartBroadcast);
        let call_id = net.group(a).broadcast.calls[0].id;
        net.mark();
        net.user(a, ReleaseBroadcast);
        assert_eq!(
            (net.messages(a), net.broadcast_shape(a).as_str(), net.floor(a).as_str()),
            (vec![end_of("a", call_id)], "B1", "start-stop")
        );
        net.run_ms(10_000);
        assert_eq!(
            (net.sent_at(a, "BROADCAST"), net.told(a)),
            (vec![], vec!["broadcast.ended a released".into()])
        );
    });
}

#[test]
fn b2_release_by_a_listener_is_silent_and_tfb1_runs_on() {
    in_both(|net| {
        let a = net.in_audience(defaults);
        net.run_ms(1000);
        net.user(a, ReleaseBroadcast);
        assert_eq!(
            (net.broadcast_shape(a).as_str(), net.timer(a, "TFB1"), net.floor(a).as_str()),
            ("B4 TFB1", 299_000, "start-stop")
        );
        assert_eq!((net.sent(a), net.told(a)), (vec![], vec!["broadcast.ended a released".into()]));
    });
}

#[test]
fn b2_broadcast_does_not_restart_tfb1_whose_expiry_ends_the_call() {
    in_both(|net| {
        let a = net.in_audience(defaults);
        keep_hearing(net, a, 299);
        assert_eq!((net.timer(a, "TFB1"), net.told(a)), (1000, vec![]));
        net.run_ms(1000);
        assert_eq!(
            (net.group(a).timers.len(), net.sent(a), net.told(a)),
            (0, vec![], vec!["broadcast.ended max-duration".into()])
        );
    });
}

#[test]
fn b2_tfb1_ends_the_originators_call_too() {
    in_both(|net| {
        let a = net.add(|config| config.timers.tfb1 = secs(10));
        net.user(a, StartBroadcast);
        net.run_ms(9999);
        net.mark();
        net.run_ms(10_000);
        assert_eq!((net.broadcast_shape(a).as_str(), net.sent_at(a, "BROADCAST")), ("B1", vec![]));
        assert_eq!(
            (net.sent(a).is_empty(), net.told(a)),
            (net.profile == Strict, vec!["broadcast.ended max-duration".into()])
        );
    });
}

#[test]
fn b2_b3_b4_end_needs_the_call_and_its_originator() {
    let situations: [fn(&mut Net) -> usize; 3] =
        [|net| net.in_audience(defaults), |net| net.in_audience(manual), ignoring];
    for (situation, events) in situations.into_iter().zip([1, 1, 0]) {
        in_both(|net| {
            let a = situation(net);
            let before = net.broadcast_shape(a);
            net.hear(a, &end_of("chief", 8));
            net.hear(a, &end_of("medic", 7));
            assert_eq!(net.broadcast_shape(a), before);
            net.hear(a, &end_of("chief", 7));
            assert_eq!((net.path(a).as_str(), net.group(a).timers.len()), ("B1", 0));
            assert_eq!(net.told(a), vec!["broadcast.ended chief released"; events]);
        });
    }
}

#[test]
fn b3_accept_joins() {
    in_both(|net| {
        let a = net.in_audience(manual);
        net.user(a, AcceptBroadcast);
        assert_eq!(
            (net.broadcast_shape(a).as_str(), net.sent(a), net.told(a)),
            ("B2 TFB1", vec![], vec!["broadcast.established chief".into()])
        );
    });
}

#[test]
fn b3_reject_ignores_the_call() {
    for action in [RejectBroadcast, ReleaseBroadcast] {
        in_both(|net| {
            let a = net.in_audience(manual);
            net.user(a, action);
            assert_eq!(
                (net.broadcast_shape(a).as_str(), net.sent(a), net.told(a)),
                ("B4 TFB1", vec![], vec!["broadcast.ended a rejected".into()])
            );
        });
    }
}

#[test]
fn b3_tfb3_ignores_the_call() {
    in_both(|net| {
        let a = net.in_audience(manual);
        keep_hearing(net, a, 30);
        assert_eq!(
            (net.broadcast_shape(a).as_str(), net.told(a)),
            ("B4 TFB1", vec!["broadcast.ended unanswered".into()])
        );
    });
}

#[test]
fn b4_broadcast_restarts_tfb1_whose_expiry_forgets_the_call() {
    in_both(|net| {
        let a = ignoring(net);
        net.run_ms(100_000);
        net.hear_broadcast(a, "chief", 7);
        net.run_ms(299_999);
        assert_eq!(net.broadcast_shape(a), "B4 TFB1");
        net.run_ms(1);
        assert_eq!((net.path(a).as_str(), net.told(a)), ("B1", vec![]));
    });
}

#[test]
fn b4_hides_no_other_broadcast() {
    for (user, call_id, calls) in [("chief", 8, 1), ("medic", 7, 2)] {
        in_both(|net| {
            let a = ignoring(net);
            net.hear_broadcast(a, user, call_id);
            assert_eq!(
                (net.told(a), net.group(a).broadcast.calls.len()),
                (vec![format!("broadcast.established {user}")], calls)
            );
        });
    }
}

#[test]
fn a_users_new_broadcast_replaces_their_last_and_our_own_id_starts_none() {
    in_both(|net| {
        let a = net.in_audience(defaults);
        net.hear_broadcast(a, "a", 9);
        net.hear_broadcast(a, "chief", 8);
        assert_eq!(net.told(a), ["broadcast.ended replaced", "broadcast.established chief"]);
    });
}

#[test]
fn a_flood_of_broadcasts_is_bounded_and_displaces_ignored_and_silent_ones_first() {
    in_both(|net| {
        let a = net.add(defaults);
        net.user(a, StartBroadcast);
        for n in 0..100 {
            net.run_ms(1);
            net.hear_broadcast(a, "chief", 7);
            net.hear_broadcast(a, &format!("u{n}"), 1);
        }
        let originators: Vec<String> =
            net.group(a).broadcast.calls.iter().map(|call| short(&call.originator)).collect();
        assert_eq!(originators, ["a", "chief", "u93", "u94", "u95", "u96", "u97", "u98", "u99"]);
    });
}

#[test]
fn a_broadcast_command_with_no_meaning_in_the_state_is_refused() {
    in_both(|net| {
        let a = net.add(defaults);
        for action in [AcceptBroadcast, RejectBroadcast, ReleaseBroadcast] {
            assert_eq!(net.attempt(a, action), Err(WrongState));
        }
        net.user(a, StartBroadcast);
        for action in [StartBroadcast, AcceptBroadcast, RejectBroadcast] {
            assert_eq!(net.attempt(a, action), Err(WrongState));
        }
        net.link(a, false);
        assert_eq!(net.attempt(a, PRESS), Err(LinkDown));
        net.user(a, ReleaseBroadcast);
        assert_eq!([net.attempt(a, StartBroadcast), net.attempt(a, BROADCAST_PRESS)], [Err(LinkDown); 2]);
    });
}

/// A has started a broadcast. B answers manually, and C does not.
fn three(net: &mut Net) -> [usize; 3] {
    let radios = [net.add(defaults), net.add(manual), net.add(defaults)];
    net.user(radios[0], StartBroadcast);
    net.run_ms(10);
    radios
}

#[test]
fn scenario_b1_one_listener_accepts_and_nobody_replies() {
    in_both(|net| {
        let [a, b, c] = three(net);
        net.user(b, AcceptBroadcast);
        assert_eq!([a, b, c].map(|n| net.path(n)), ["B2", "B3 B2", "B2"]);
        assert_eq!([a, b, c].map(|n| net.broadcast_shape(n)), ["B2 TFB1 TFB2", "B2 TFB1", "B2 TFB1"]);
        assert_eq!([a, b, c].map(|n| net.sent(n)), [vec![(0, "BROADCAST")], vec![], vec![]]);
    });
}

#[test]
fn scenario_b2_one_listener_rejects() {
    in_both(|net| {
        let [a, b, c] = three(net);
        net.user(b, RejectBroadcast);
        net.run_ms(10_000);
        assert_eq!([a, b, c].map(|n| net.path(n)), ["B2", "B3 B4", "B2"]);
        assert_eq!((net.broadcast_shape(b).as_str(), net.sent(b), net.sent(c)), ("B4 TFB1", vec![], vec![]));
    });
}

#[test]
fn scenario_b3_the_originator_ends_it_for_all() {
    in_both(|net| {
        let [a, b, c] = three(net);
        net.user(b, AcceptBroadcast);
        net.mark();
        net.user(a, ReleaseBroadcast);
        net.run_ms(2000);
        assert_eq!(
            [a, b, c].map(|n| (net.path(n), net.group(n).timers.len())),
            [(); 3].map(|()| ("B1".to_owned(), 0))
        );
        assert_eq!(net.sent(a).len(), if net.profile == Strict { 1 } else { 6 });
    });
}

#[test]
fn a_full_list_gives_up_an_ignored_broadcast_before_an_older_one() {
    in_both(|net| {
        let a = net.add(manual);
        for n in 0..8 {
            net.hear_broadcast(a, &format!("u{n}"), 1);
        }
        net.user(a, RejectBroadcast);
        net.run_ms(10);
        net.hear_broadcast(a, "u0", 1);
        net.hear_broadcast(a, "chief", 7);
        assert!(net.group(a).broadcast.calls.iter().all(|call| call.state.to_string() == "B3"));
    });
}
