//! Seeded random use of private calls, broadcasts and alerts, with delays, losses, restarts and repeated messages.

use proptest::collection::vec;
use proptest::prelude::*;
use proptest::sample::select;

use crate::broadcast::*;
use crate::net::*;
use crate::talk::*;

const NAMES: [&str; 3] = ["a", "b", "c"];

#[derive(Clone, Debug)]
enum Step {
    Group(Action),
    /// To the radio this many places on.
    Private(usize, Action),
    Microphone(bool),
    Run(u64),
    Loss(f64),
    Link(bool),
    Restart,
    /// The last MONP message of that other radio comes again.
    Replay(usize),
}

fn step() -> impl Strategy<Value = (usize, Step)> {
    let in_group = [
        StartBroadcast,
        AcceptBroadcast,
        RejectBroadcast,
        ReleaseBroadcast,
        BROADCAST_PRESS,
        RaiseAlert,
        CancelAlert,
        PRESS,
        ReleaseFloor,
        Start(Emergency),
        Downgrade,
        Release,
    ];
    let in_private = [
        Start(Basic),
        StartManual(Basic),
        Start(Emergency),
        StartManual(Emergency),
        Accept,
        Reject,
        Upgrade(Emergency),
        Downgrade,
        Release,
        PRESS,
        ReleaseFloor,
    ];
    let step = prop_oneof![
        6 => select(in_group.to_vec()).prop_map(Step::Group),
        12 => (select(&[1, 1, 2usize]), select(in_private.to_vec())).prop_map(|(other, action)| Step::Private(other, action)),
        2 => any::<bool>().prop_map(Step::Microphone),
        10 => select(&[1, 1, 2, 40, 130, 700]).prop_map(Step::Run),
        2 => select(&[0.0, 0.4]).prop_map(Step::Loss),
        1 => any::<bool>().prop_map(Step::Link),
        1 => Just(Step::Restart),
        1 => (1..3usize).prop_map(Step::Replay),
    ];
    (0..3usize, step)
}

/// A seed, and the delay one way in milliseconds.
fn channel() -> impl Strategy<Value = (u64, u64)> {
    (0..1000u64, select(&[1, 1, 30, 150]))
}

/// Ends with the faults mended.
fn play(profiles: &[Profile], (seed, delay): (u64, u64), steps: Vec<(usize, Step)>) -> Net {
    let mut net = Net::new(Robust);
    (net.seed, net.delay) = (seed, ms(delay));
    net.acquainted::<3>(|n, config| {
        (config.profile, config.answer) = (profiles[n], if n == 2 { Answer::Manual } else { Answer::Auto });
    });
    for (n, step) in steps {
        match step {
            Step::Group(action) => drop(net.attempt(n, action)),
            Step::Private(other, action) => drop(net.attempt_to(n, NAMES[(n + other) % 3], action)),
            Step::Microphone(on) => net.microphone(n, on),
            Step::Run(milliseconds) => net.run_ms(milliseconds),
            Step::Loss(share) => net.loss = share,
            Step::Link(up) => net.link(n, up),
            Step::Restart => net.restart(n),
            Step::Replay(other) => {
                let from = (n + other) % 3;
                if let Some(message) = net.messages(from).pop() {
                    let to = if message.name().starts_with("GROUP") { ADDRESS } else { source(n).ip() };
                    net.deliver(n, source(from), (to, 8809).into(), &message.encode());
                }
            }
        }
    }
    net.loss = 0.0;
    (0..3).for_each(|n| (_, _) = (net.link(n, true), net.microphone(n, false)));
    net
}

proptest! {
    #![proptest_config(crate::seeded())]

    /// Nothing is left over, and the group agrees on who is in emergency.
    #[test]
    fn whatever_happens_every_private_call_and_broadcast_ends_by_itself(
        profiles in vec(select(&[Strict, Robust]), 3),
        channel in channel(),
        steps in vec(step(), 0..60),
    ) {
        let net = &mut play(&profiles, channel, steps);
        net.run_ms(700_000);
        let raised = |n: usize| net.group(n).alert.age.is_some();
        for n in 0..3 {
            let group = net.group(n);
            prop_assert_eq!((net.snapshot(n).private_calls, group.broadcast.calls), (vec![], vec![]));
            let mut listed = net.in_emergency(n);
            listed.sort();
            prop_assert_eq!(listed, Vec::from_iter((0..3).filter(|&other| other != n && raised(other)).map(|other| NAMES[other])));
        }
    }

    /// Whatever state the two are in, short of another emergency that is talking.
    #[test]
    fn a_robust_private_mayday_is_heard(channel in channel(), steps in vec(step(), 0..60), wait in select(&[0, 1, 50, 2000])) {
        let net = &mut play(&[Robust; 3], channel, steps);
        let _ = (net.attempt_to(0, "b", ReleaseFloor), net.attempt_to(1, "a", ReleaseFloor));
        net.run_ms(wait);
        // It is refused only if an emergency call is on its way already.
        let _ = net.attempt_to(0, "b", Start(Emergency));
        net.run_ms(6500);
        // If the peer hung up just then, the user has been told, and calls again.
        if net.snapshot(0).private_calls.iter().all(|private| private.peer != "sip:b@x.org" || private.type_state.to_string() != "Q2") {
            prop_assert!(net.told(0).iter().any(|told| told.starts_with("call.ended emergency")));
            net.to(0, "b", Start(Emergency));
            net.run_ms(1500);
        }
        net.mark();
        net.to(0, "b", PRESS);
        net.microphone(0, true);
        net.run_ms(2000);
        let call = net.snapshot(1).private_calls.into_iter().find(|private| private.peer == "sip:a@x.org");
        prop_assert_eq!(call.map(|call| call.type_state.to_string()), Some("Q2".to_owned()));
        prop_assert!(net.nodes[1].media.heard.iter().filter(|(_, heard)| heard.target != crew() && heard.user.as_deref() == Some("sip:a@x.org")).count() >= 25);
    }
}
