//! Access time, pre-emption time and mouth-to-ear delay over real daemons, each beside a bare baseline that is
//! measured in the same run. `docs/speech.md` gives the method and the figures.
#![allow(clippy::unwrap_used, clippy::cast_possible_truncation)]

#[allow(dead_code, unused_imports)]
#[path = "../tests/programs/support/mod.rs"]
mod support;

use std::io::{Read, Write};
use std::process::Stdio;
use std::thread::{scope, sleep};
use std::time::{Duration, Instant};

use support::sound::{from_raw, raw, voice};
use support::*;

const ROUNDS: usize = 100;
const BURSTS: usize = 20;
/// Frames from pressing PTT until a user who waits for the go-ahead begins to speak.
const REACTION: u32 = 10;
const FRAME: Duration = Duration::from_millis(20);

fn main() {
    let mut lab = Lab::for_benchmark();
    let mut crew = lab.radio("crew", &fireground());
    let mut chief = lab.radio("chief", &format!("{}priority = 2", fireground()));
    crew.act("call.start", "");
    eventually("an idle floor", || {
        (chief.status()["packets"]["received"] == crew.status()["packets"]["sent"]
            && chief.floor() == "silence")
            .then_some(())
    });

    println!(
        "{:<34}{:>5}{:>9}{:>9}{:>9}{:>12}{:>7}",
        "ms", "n", "median", "95%", "worst", "baseline", "ratio"
    );
    let (access, pre_emption) = take_turns(&mut crew, &mut chief);
    report("access, idle floor", access, bare_timers());
    report("pre-emption", pre_emption, bare_round_trips(&lab, [crew.host, chief.host]));
    let (bare_path, mut after, mut at_once) = (bare_pipe(), Vec::new(), Vec::new());
    for _ in 0..BURSTS {
        after.extend(mouth_to_ear(&crew, &chief, REACTION));
        at_once.extend(mouth_to_ear(&crew, &chief, 0));
    }
    report("mouth to ear", after, bare_path.clone());
    report("mouth to ear, before the go-ahead", at_once, bare_path);
}

fn report(name: &str, mut times: Vec<Duration>, mut baseline: Vec<Duration>) {
    times.sort();
    baseline.sort();
    let at = |times: &[Duration], percent: usize| {
        times[(times.len() * percent).div_ceil(100) - 1].as_secs_f64() * 1000.0
    };
    let ([median, high, worst], bare) = ([50, 95, 100].map(|percent| at(&times, percent)), at(&baseline, 50));
    println!(
        "{name:<34}{:>5}{median:>9.2}{high:>9.2}{worst:>9.2}{bare:>12.2}{:>7.2}",
        times.len(),
        median / bare
    );
}

/// From writing `floor.request` to reading `floor.granted`: on an idle floor, and then over that talker.
fn take_turns(low: &mut Radio, high: &mut Radio) -> (Vec<Duration>, Vec<Duration>) {
    let (mut low_events, mut high_events) = (low.connect(), high.connect());
    for events in [&mut low_events, &mut high_events] {
        events.call("subscribe", json!({}));
    }
    let press = |radio: &mut Radio, events: &mut Rpc| {
        let pressed = Instant::now();
        radio.act("floor.request", "");
        events.event("floor.granted");
        pressed.elapsed()
    };
    let round = |_| {
        let access = press(low, &mut low_events);
        high_events.event("floor.taken");
        let pre_emption = press(high, &mut high_events);
        high.act("floor.release", "");
        for events in [&mut low_events, &mut high_events] {
            events.event("floor.idle");
        }
        (access, pre_emption)
    };
    (0..ROUNDS).map(round).unzip()
}

/// C201 × T201, slept by a program that does nothing else.
fn bare_timers() -> Vec<Duration> {
    let round = |_| {
        let started = Instant::now();
        (0..3).for_each(|_| sleep(Duration::from_millis(40)));
        started.elapsed()
    };
    (0..ROUNDS / 4).map(round).collect()
}

/// A datagram there and back, between the same two hosts.
fn bare_round_trips(lab: &Lab, hosts: [usize; 2]) -> Vec<Duration> {
    let [near, far] = hosts.map(|host| {
        lab.host(host).run(|| Ok(std::net::UdpSocket::bind((lab.host(host).ipv4(), 0))?)).unwrap()
    });
    near.connect(far.local_addr().unwrap()).unwrap();
    far.connect(near.local_addr().unwrap()).unwrap();
    for socket in [&near, &far] {
        socket.set_read_timeout(Some(PATIENCE)).unwrap();
    }
    scope(|threads| {
        threads.spawn(|| {
            (0..ROUNDS).for_each(|_| _ = far.recv(&mut [0; 64]).and_then(|_| far.send(&[0; 44])).unwrap())
        });
        let round = |_| {
            sleep(FRAME);
            let sent = Instant::now();
            near.send(&[0; 36]).and_then(|_| near.recv(&mut [0; 64])).unwrap();
            sent.elapsed()
        };
        (0..ROUNDS).map(round).collect()
    })
}

/// The same microphone and loudspeaker, with only a pipe between them.
fn bare_pipe() -> Vec<Duration> {
    let (ear, mouth) = std::io::pipe().unwrap();
    speak_and_hear(mouth, ear, 0)
}

/// One burst from `talk -` to `listen -`. The microphone's first frame presses PTT.
fn mouth_to_ear(talker: &Radio, listener: &Radio, silence: u32) -> Vec<Duration> {
    let mut listen = listener
        .ctl_command("listen - --bursts 1")
        .stdout(Stdio::piped())
        .stderr(Stdio::piped())
        .spawn()
        .unwrap();
    listen.stderr.as_mut().unwrap().read_exact(&mut [0]).unwrap();
    let (mut talk, mouth) = talker.ctl_with_input("talk -");
    let delays = speak_and_hear(mouth, listen.stdout.take().unwrap(), silence);
    talk.exits(0);
    assert!(listen.wait().unwrap().success());
    delays
}

/// Frames of `silence`, then five short sounds 300 ms apart. A microphone delivers each frame when its last sample has been spoken, and
/// a loudspeaker begins to play each frame when it gets it.
fn speak_and_hear(mut mouth: impl Write + Send, mut ear: impl Read, silence: u32) -> Vec<Duration> {
    const SOUNDS: u32 = 5;
    const PERIOD: u32 = 15;
    let mut period = vec![0; 320 * PERIOD as usize];
    period[..3 * 320].copy_from_slice(&voice(0.06, 16_000, 200.0));
    let is_loud = |sample: &i16| sample.unsigned_abs() > 1000;
    let sample_time = |index: usize| Duration::from_secs(index as u64) / 16_000;
    let onset = sample_time(period.iter().position(is_loud).unwrap());

    let start = Instant::now();
    scope(|threads| {
        threads.spawn(move || {
            let frames =
                std::iter::repeat_n(&[0; 320][..], silence as usize).chain(period.chunks(320).cycle());
            for (frame, number) in frames.zip(1..=silence + SOUNDS * PERIOD) {
                sleep((start + FRAME * number).saturating_duration_since(Instant::now()));
                mouth.write_all(&raw(frame)).unwrap();
            }
        });
        let (mut frame, mut quiet, mut heard) = ([0; 640], true, Vec::new());
        while ear.read_exact(&mut frame).is_ok() {
            let loud = from_raw(&frame).iter().position(is_loud);
            heard.extend(loud.filter(|_| quiet).map(|index| start.elapsed() + sample_time(index)));
            quiet = loud.is_none();
        }
        assert_eq!(heard.len(), SOUNDS as usize);
        heard
            .iter()
            .zip(0..)
            .map(|(&heard, sound)| heard - (FRAME * (silence + PERIOD * sound) + onset))
            .collect()
    })
}
