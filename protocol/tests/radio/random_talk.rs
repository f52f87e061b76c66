//! Seeded random presses, speech, losses and forged floor messages.

use std::collections::BTreeMap;

use proptest::collection::vec;
use proptest::prelude::*;
use proptest::sample::select;

use crate::net::*;
use crate::talk::*;

const RADIOS: usize = 4;

#[derive(Clone, Debug)]
enum Step {
    User(Action),
    LetGo,
    Microphone(bool),
    Run(u64),
    /// This radio stops hearing that one.
    Cut(usize),
    Heal,
    Loss(f64),
    Forged(FloorMessage),
    ForgedRtp(u32),
}

fn honest_step() -> impl Strategy<Value = Step> {
    prop_oneof![
        6 => select(&[PRESS, PRESS, ReleaseFloor, AskPosition]).prop_map(Step::User),
        2 => select(&[10, 150, 700]).prop_map(|hold| Step::User(RequestFloor(Some(ms(hold))))),
        2 => select(&[Start(Basic), Start(Emergency), Upgrade(ImminentPeril), Upgrade(Emergency), Downgrade, Release]).prop_map(Step::User),
        1 => Just(Step::LetGo),
        2 => any::<bool>().prop_map(Step::Microphone),
        8 => select(&[1, 2, 20, 130, 400, 1500]).prop_map(Step::Run),
        2 => (0..RADIOS).prop_map(Step::Cut),
        1 => Just(Step::Heal),
        1 => select(&[0.0, 0.3]).prop_map(Step::Loss),
    ]
}

fn any_step() -> impl Strategy<Value = Step> {
    let peer = || select(&[BOB, ZOE, US, Peer("b", 2)]);
    let message = (peer(), peer(), peer(), select(&[0, 1, 254, 255u8]), 0..8).prop_map(
        |(from, to, other, value, kind)| match kind {
            0 => from.requests(value),
            1 => from.requests_as(Emergency, value, false),
            2 => from.grants(to, &[other, from]),
            3 => from.denies(to, value.into()),
            4 => from.queues(to, value),
            5 => from.says(Kind::Taken),
            6 => from.says(Kind::Release),
            _ => from.says(Kind::QueuePositionRequest),
        },
    );
    prop_oneof![4 => honest_step(), 2 => message.prop_map(Step::Forged), 1 => peer().prop_map(|peer| Step::ForgedRtp(peer.1))]
}

fn play(net: &mut Net, steps: Vec<(usize, Step)>) {
    for (n, step) in steps {
        match step {
            Step::User(action) => drop(net.attempt(n, action)),
            Step::LetGo if net.group(n).floor.press.is_some() => net.let_go(n),
            Step::LetGo => {}
            Step::Microphone(on) => net.microphone(n, on),
            Step::Run(milliseconds) => net.run_ms(milliseconds),
            Step::Cut(other) => net.cut.push((other, n)),
            Step::Heal => net.cut.clear(),
            Step::Loss(share) => net.loss = share,
            Step::Forged(message) => net.hear_floor(n, &message),
            Step::ForgedRtp(ssrc) => _ = net.hear_rtp(n, Peer("", ssrc)),
        }
    }
    (net.cut, net.loss) = (Vec::new(), 0.0);
}

/// Each press has ended once or is in progress, and speech left only while its radio had the floor.
fn check_history(net: &Net, n: usize) -> Result<(), TestCaseError> {
    let (mut ends, mut permitted) = (BTreeMap::new(), Vec::new());
    for event in &net.nodes[n].events {
        let kind = event["kind"].as_str().unwrap();
        if ["floor.released", "floor.lost", "floor.denied"].contains(&kind) && event["retrying"].is_null() {
            event["press"].as_u64().into_iter().for_each(|press| *ends.entry(press).or_insert(0) += 1);
        }
        if event["to"] == "has-permission" || event["from"] == "has-permission" {
            let time = humantime::parse_rfc3339(event["time"].as_str().unwrap()).unwrap();
            permitted.push(time.duration_since(std::time::UNIX_EPOCH + secs(EPOCH)).unwrap().as_millis());
        }
    }
    net.group(n).floor.press.into_iter().for_each(|press| *ends.entry(press).or_insert(0) += 1);
    prop_assert!(ends.iter().zip(1..).all(|(end, press)| end == (&press, &1)), "radio {}: {:?}", n, ends);
    permitted.push(u128::MAX);
    for (at, _) in net.packets(n) {
        prop_assert!(
            permitted.chunks_exact(2).any(|span| (span[0]..=span[1]).contains(&at)),
            "radio {} at {}",
            n,
            at
        );
    }
    Ok(())
}

proptest! {
    #![proptest_config(crate::seeded())]

    #[test]
    fn whatever_arrives_every_press_ends_once_and_only_the_holder_talks(
        settings in vec((select(&[Strict, Robust]), 0..3u8, 0..3u8), RADIOS),
        steps in vec((0..RADIOS, any_step()), 0..60),
    ) {
        let net = &mut Net::new(Strict);
        for (profile, priority, queue) in settings {
            net.add(|config| (config.profile, config.groups[0].priority, config.groups[0].queue) = (profile, priority, queue));
        }
        play(net, steps);
        (0..RADIOS).try_for_each(|n| check_history(net, n))?;
    }

    /// The others go on with whatever they were doing, short of an emergency of their own.
    #[test]
    fn on_a_robust_channel_a_mayday_is_heard_within_a_second(
        seed in 0..1000u64,
        priorities in vec(select(&[0, 1, 255]), RADIOS),
        queue in select(&[0, 8]),
        mut steps in vec((0..RADIOS, honest_step()), 0..60),
        raise_first in any::<bool>(),
    ) {
        let net = &mut Net::new(Robust);
        net.seed = seed;
        net.crew::<RADIOS>(|n, config| (config.groups[0].queue, config.groups[0].priority) = (queue, priorities[n]));
        steps.retain(|(_, step)| !matches!(step, Step::User(Start(Emergency) | Upgrade(Emergency) | Release)));
        play(net, steps);
        net.user(0, ReleaseFloor);
        net.microphone(0, true);
        for action in if raise_first { [Start(Emergency), PRESS] } else { [PRESS, Start(Emergency)] } {
            net.user(0, action);
        }
        net.run_ms(1000);
        net.mark();
        net.run_ms(500);
        for n in 1..RADIOS {
            let heard = net.heard(n);
            prop_assert!(heard.len() >= 24 && heard.iter().all(|&number| number < 10_000), "radio {}: {:?}", n, heard);
        }
    }

    /// Once the faults stop there is soon one talker at most. Once all have let go, anyone can be heard by all.
    #[test]
    fn a_robust_channel_is_never_stuck(
        seed in 0..1000u64,
        queue in select(&[0, 8]),
        steps in vec((0..RADIOS, honest_step()), 0..60),
        next in 0..RADIOS,
    ) {
        let net = &mut Net::new(Robust);
        net.seed = seed;
        net.crew::<RADIOS>(|_, config| config.groups[0].queue = queue);
        play(net, steps);
        net.run_ms(500);
        prop_assert!((0..RADIOS).filter(|&n| net.floor(n) == "has-permission").count() <= 1);

        for n in 0..RADIOS {
            let _ = (net.attempt(n, ReleaseFloor), net.attempt(n, Start(Basic)));
        }
        // Held speech is played out, and calls merge.
        net.run_ms(28_000);
        net.mark();
        net.user(next, PRESS);
        net.say(next, (0..10).map(frame)).unwrap();
        net.run_ms(400);
        for n in (0..RADIOS).filter(|&n| n != next) {
            prop_assert_eq!(net.heard(n), Vec::from_iter(0..10), "radio {}", n);
        }
    }
}
