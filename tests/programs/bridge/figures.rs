//! The manual's figures: the delay that the bridge adds, and its use of the processor.

use std::time::{Duration, Instant};

use super::*;

const ROUNDS: usize = 20;
const RATE: u32 = 48_000;

/// `mcpttctl listen -`, played on a card.
fn loudspeaker(radio: &Radio) -> (std::process::Child, Card) {
    let mut command = radio.ctl_command("listen -");
    let mut listen =
        command.stdout(std::process::Stdio::piped()).stderr(std::process::Stdio::null()).spawn().unwrap();
    let card = Card::default();
    card.play_from(listen.stdout.take().unwrap());
    (listen, card)
}

/// From the onset of a sound at one card to its onset at each of the others.
fn delays<const N: usize>(from: &Card, rate: u32, to: [&Card; N]) -> [Duration; N] {
    to.iter().for_each(|card| card.state().loud = None);
    from.state().onset = None;
    from.say(&voice(0.3, rate, 140.0));
    to.map(|card| eventually("the sound", || card.state().loud))
        .map(|loud| loud - from.state().onset.unwrap())
}

/// `mcpttctl talk -`, whose user presses and speaks in the same instant.
fn talk<const N: usize>(radio: &Radio, to: [&Card; N]) -> [Duration; N] {
    let ((mut talk, pipe), microphone) = (radio.ctl_with_input("talk -"), Card::default());
    std::thread::sleep(Duration::from_millis(100));
    to.iter().for_each(|card| card.state().loud = None);
    microphone.say(&voice(0.3, 16_000, 140.0));
    microphone.record_to(pipe, 16_000, 0);
    let loud = to.map(|card| eventually("the sound", || card.state().loud));
    let onset = microphone.state().onset.unwrap();
    drop(microphone);
    talk.exits(0);
    loud.map(|loud| loud - onset)
}

#[test]
#[ignore = "it measures, and takes two minutes"]
fn delay_and_processor_time() {
    in_lab(|lab| {
        let ([gateway, chief], card) = (lab.two_in_a_call(&fireground()), Card::new(lab, RATE));
        let (bridge, _) = bridge(lab, &gateway, &format!("{PIPES} --rate {RATE}"));
        let ((mut first, at_gateway), (mut second, at_chief)) = (loudspeaker(&gateway), loudspeaker(&chief));
        let rounds: Vec<[Duration; 4]> = (0..ROUNDS)
            .map(|_| {
                card.await_silence(50);
                let [up] = delays(&card, RATE, [&at_chief]);
                card.await_silence(75);
                let [bare_up] = talk(&gateway, [&at_chief]);
                card.await_silence(10);
                let [down, bare_down] = talk(&chief, [&card, &at_gateway]);
                [up, bare_up, down, bare_down]
            })
            .collect();
        for (index, name) in
            ["radio to group", "  talk to listen", "group to radio", "  talk to listen"].iter().enumerate()
        {
            let mut times: Vec<Duration> = rounds.iter().map(|round| round[index]).collect();
            times.sort();
            println!("{name}: median {:.0?}, most {:.0?}", times[ROUNDS / 2], times[ROUNDS - 1]);
        }
        for listen in [&mut first, &mut second] {
            listen.kill().and_then(|()| listen.wait()).unwrap();
        }

        write_wav(&lab.path("long.wav"), &voice(10.0, 16_000, 100.0), 16_000, 1);
        let share = |name: &str, work: &dyn Fn()| {
            card.await_silence(100);
            let (start, used) = (Instant::now(), bridge.processor_time());
            work();
            let share = (bridge.processor_time() - used).div_duration_f64(start.elapsed());
            println!("{name}: {:.1}% of a core, {} KiB of heap and stack", 100.0 * share, bridge.memory());
        };
        share("idle", &|| card.await_silence(500));
        share("radio to group", &|| {
            card.say(&voice(10.0, RATE, 100.0));
            card.await_silence(0);
        });
        share("group to radio", &|| drop(chief.ctl("talk long.wav").exits(0)));
        assert!(!bridge.stderr().contains("NOT "), "{}", bridge.stderr());
    });
}
