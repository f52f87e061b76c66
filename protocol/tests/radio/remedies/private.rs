//! Remedies for private calls, each shown to go wrong under `strict` and right under `robust`.

use super::contrast;
use crate::net::*;
use crate::private::*;
use crate::talk::*;

pub(super) const IN_CALL: [&str; 2] = ["P4 Q1"; 2];
pub(super) const IN_EMERGENCY: [&str; 2] = ["P4 Q2"; 2];
pub(super) const IDLE: [&str; 2] = ["P0 Q0"; 2];

/// Of the first two radios, after this long.
pub(super) fn after(net: &mut Net, milliseconds: u64) -> [String; 2] {
    net.run_ms(milliseconds);
    [net.private_states(0), net.private_states(1)]
}

#[test]
fn first_talker_frees_a_floor_that_the_caller_did_not_use() {
    for lost in [None, Some((1, "Granted"))] {
        let drill = |net: &mut Net| {
            net.losses.extend(lost);
            let [_, b] = net.connected(Basic, alike);
            net.private(b).floor.state.to_string()
        };
        contrast(drill, "has-no-permission", "silence");
    }
}

#[test]
fn first_talker_is_named_before_they_speak() {
    let drill = |net: &mut Net| {
        let [a, b] = net.add_many();
        net.user(a, StartBroadcast);
        net.run_ms(1);
        net.floor_told(b)
    };
    contrast(drill, vec![], vec!["taken a"]);
}

#[test]
fn lost_ack_is_sent_again() {
    let drill = |net: &mut Net| {
        let [a, b] = net.acquainted(alike);
        net.losses = [vec![(b, "ACCEPT ACK"), (b, "Granted")], vec![(b, "Release"); 3]].concat();
        net.to(a, "b", Start(Basic));
        after(net, 2000)
    };
    contrast(drill, ["P4 Q1", "P0 Q0"], IN_CALL);
}

#[test]
fn lost_ack_is_made_up_for_by_the_callers_floor_control() {
    let drill = |net: &mut Net| {
        let [a, b] = net.acquainted(alike);
        net.losses = vec![(b, "ACCEPT ACK"); 3];
        net.to(a, "b", Start(Basic));
        after(net, 3)
    };
    contrast(drill, ["P4 Q1", "P5 Q0"], IN_CALL);
}

#[test]
fn lost_ack_does_not_let_the_old_accept_pass_for_the_answer_to_an_upgrade() {
    // Either radio can mend it alone.
    for strict in [0, 1] {
        let drill = |net: &mut Net| {
            let [a, b] = net
                .acquainted(|n, config| config.profile = if n == strict { Strict } else { config.profile });
            net.losses = [vec![(b, "ACCEPT ACK"), (b, "Granted")], vec![(b, "Release"); 3]].concat();
            net.to(a, "b", Start(Basic));
            net.run_ms(30);
            net.to(a, "b", Upgrade(Emergency));
            after(net, 2000)
        };
        contrast(drill, ["P4 Q2", "P4 Q1"], IN_EMERGENCY);
    }
}

#[test]
fn answer_again_repeats_a_lost_ringing() {
    let drill = |net: &mut Net| {
        let [a, _] = net.acquainted(alike);
        net.losses.push((a, "RINGING"));
        net.to(a, "b", StartManual(Basic));
        net.run_ms(1000);
        net.private(a).ringing
    };
    contrast(drill, false, true);
}

#[test]
fn repeat_end_gets_a_reject_past_a_loss() {
    let drill = |net: &mut Net| {
        let [a, b] = net.acquainted(alike);
        net.to(a, "b", StartManual(Basic));
        net.run_ms(1000);
        net.losses.push((a, "REJECT"));
        net.to(b, "a", Reject);
        after(net, 2000)
    };
    contrast(drill, ["P2 Q0", "P0 Q0"], IDLE);
}

fn call_each_other(net: &mut Net, actions: [Action; 2]) -> [String; 2] {
    net.to(0, "b", actions[0]);
    net.to(1, "a", actions[1]);
    let states = after(net, 40_000);
    assert_eq!(net.private(0).call.map(|call| call.id), net.private(1).call.map(|call| call.id));
    states
}

#[test]
fn crossed_calls_become_one_whatever_their_modes_and_types() {
    for (actions, expected) in [
        ([Start(Basic), Start(Basic)], IN_CALL),
        ([StartManual(Basic), StartManual(Basic)], IN_CALL),
        ([Start(Emergency), StartManual(Basic)], IN_EMERGENCY),
        ([Start(Basic), Start(Emergency)], IN_EMERGENCY),
        ([Start(Emergency), Start(Emergency)], IN_EMERGENCY),
    ] {
        let drill = |net: &mut Net| {
            net.acquainted::<2>(alike);
            call_each_other(net, actions)
        };
        contrast(drill, IDLE, expected);
    }
}

#[test]
fn crossed_calls_become_one_with_a_strict_peer_or_a_loss_and_keep_the_emergency() {
    let losses = [(0, SETUP), (1, SETUP), (0, "ACCEPT"), (1, "ACCEPT"), (0, "ACCEPT ACK"), (1, "ACCEPT ACK")];
    let troubles = [Some(0), Some(1)]
        .map(|strict| (strict, None))
        .into_iter()
        .chain(losses.map(|loss| (None, Some(loss))));
    for (strict, loss) in troubles {
        for actions in [[Start(Emergency), Start(Basic)], [Start(Basic), Start(Emergency)]] {
            let net = &mut Net::new(Robust);
            net.acquainted::<2>(|n, config| config.profile = if strict == Some(n) { Strict } else { Robust });
            net.losses.extend(loss);
            assert_eq!(call_each_other(net, actions), IN_EMERGENCY, "{strict:?} {loss:?} {actions:?}");
        }
    }
}

#[test]
fn crossed_calls_leave_ours_standing_if_the_peer_withdraws_theirs() {
    let drill = |net: &mut Net| {
        let [a, b] = net.acquainted(alike);
        net.to(a, "b", Start(Emergency));
        net.to(b, "a", Start(Basic));
        net.to(b, "a", Release);
        net.losses = vec![(b, SETUP)];
        after(net, 2000)
    };
    contrast(drill, IDLE, IN_EMERGENCY);
}

#[test]
fn crossed_calls_of_two_maydays_become_one_on_a_path_slower_than_the_timers() {
    let drill = |net: &mut Net| {
        net.delay = ms(150);
        net.acquainted::<2>(alike);
        call_each_other(net, [Start(Emergency); 2])
    };
    contrast(drill, IDLE, IN_EMERGENCY);
}

#[test]
fn crossed_releases_are_acknowledged() {
    let drill = |net: &mut Net| {
        let [a, b] = net.connected(Basic, alike);
        net.to(a, "b", Release);
        net.to(b, "a", Release);
        (after(net, 1), net.names(a))
    };
    contrast(
        drill,
        (["P3 Q0"; 2].map(String::from), vec!["RELEASE"]),
        (["P1 Q0"; 2].map(String::from), vec!["RELEASE", "RELEASE ACK"]),
    );
}

#[test]
fn new_call_from_a_peer_that_has_forgotten_the_last_replaces_it() {
    let drill = |net: &mut Net| {
        let [a, _] = net.connected(Basic, alike);
        net.nodes[a].memory = None;
        net.restart(a);
        net.to(a, "b", Start(Emergency));
        after(net, 2000)
    };
    contrast(drill, ["P0 Q0", "P4 Q1"], IN_EMERGENCY);
}

#[test]
fn new_call_keeps_our_users_emergency() {
    let drill = |net: &mut Net| {
        let [_, b] = net.connected(Emergency, alike);
        net.nodes[b].memory = None;
        net.restart(b);
        net.to(b, "a", StartManual(Basic));
        after(net, 2000)
    };
    contrast(drill, ["P4 Q2", "P2 Q0"], IN_EMERGENCY);
}

#[test]
fn new_call_is_not_a_late_copy_of_an_old_request() {
    let drill = |net: &mut Net| {
        let a = net.called(Automatic);
        net.tell(a, &PrivateCallRelease(from_chief(7)));
        net.offer(a, setup(8, Automatic));
        net.tell(a, &PrivateCallAcceptAck(from_chief(8)));
        net.offer(a, setup(6, Automatic));
        net.run_ms(1000);
        net.offer(a, setup(7, Automatic));
        net.private(a).call.unwrap().id
    };
    contrast(drill, 8, 8);
}

#[test]
fn tell_peer_ends_the_callers_wait_when_the_callee_gives_up() {
    let drill = |net: &mut Net| {
        let [a, b] = net.acquainted(alike);
        net.to(a, "b", StartManual(Basic));
        net.run_ms(1000);
        net.losses = vec![(a, "ACCEPT"); 3];
        net.to(b, "a", Accept);
        after(net, 2000)
    };
    contrast(drill, ["P2 Q0", "P0 Q0"], IDLE);
}

#[test]
fn tell_peer_stops_the_ringing_when_the_caller_gives_up_and_stops_at_the_ack() {
    let drill = |net: &mut Net| {
        let [a, _] = net.acquainted(|_, config| config.timers.tfp9 = secs(1));
        net.to(a, "b", StartManual(Basic));
        (after(net, 3000)[1].clone(), net.sent_at(a, "RELEASE").len())
    };
    contrast(drill, ("P5 Q0".to_owned(), 0), ("P0 Q0".to_owned(), 1));
}

#[test]
fn tell_peer_after_a_crash() {
    for crashed in [0, 1] {
        let drill = |net: &mut Net| {
            net.connected(Basic, alike);
            net.restart(crashed);
            net.run_ms(2000);
            assert!(
                net.messages(crashed)
                    .iter()
                    .all(|m| matches!(m, PrivateCallRelease(call) if call.caller == id("a")))
            );
            assert_eq!(net.nodes[crashed].memory.clone().unwrap_or_default(), Default::default());
            (net.told(crashed).contains(&"call.ended basic lost".to_owned()), net.private_states(1 - crashed))
        };
        contrast(drill, (false, "P4 Q1".to_owned()), (true, "P0 Q0".to_owned()));
    }
}
