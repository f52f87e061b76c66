//! Seeded random use of radios that each have a twin who never predicts.

use std::net::SocketAddr;
use std::time::{Duration, UNIX_EPOCH};

use fastrand::Rng;

use crate::api::CallType::{Basic, Emergency};
use crate::api::{Action, Command, Target, Utterance};
use crate::config::{Config, Group, Peer, Profile};
use crate::wire::amr::Frame;
use crate::wire::monp::Octets;
use crate::wire::rtp::Packet;
use crate::{Link, Now, Output, Radio, Traffic};

const RADIOS: usize = 3;
const GROUPS: [&str; 2] = ["crew", "command"];

const PRESS: Action = Action::RequestFloor(Some(Duration::from_millis(1500)));
const ACTIONS: [Action; 12] = [
    PRESS,
    PRESS,
    PRESS,
    Action::RequestFloor(None),
    Action::ReleaseFloor,
    Action::Start(Basic),
    Action::Start(Emergency),
    Action::Downgrade,
    Action::Release,
    Action::RequestBroadcastFloor(Some(Duration::from_millis(400))),
    Action::RaiseAlert,
    Action::CancelAlert,
];

/// From, to and what.
type Datagram = (SocketAddr, SocketAddr, Vec<u8>);

struct Net {
    /// The second of each pair never predicts.
    twins: Vec<[Radio; 2]>,
    air: Vec<Datagram>,
    /// Speech that has been sent, to be sent again out of turn.
    speech: Vec<Datagram>,
    elapsed: Duration,
    random: Rng,
    lent: usize,
}

fn id(name: impl std::fmt::Display) -> Octets {
    Octets::new(format!("sip:{name}@x.org")).expect("it is not empty")
}

fn host(n: usize) -> SocketAddr {
    ([192, 0, 2, [1, 2, 3][n]], 50000).into()
}

impl Net {
    fn new(seed: u64) -> Self {
        let mut random = Rng::with_seed(seed);
        // Now and then the groups share their address.
        let addresses = [1, random.u8(1..5)].map(|last| [239, 255, 80, last].into());
        let twins = (0..RADIOS).map(|n| {
            let mut config = Config::new(id(n), "wlan0");
            config.profile = if random.bool() { Profile::Strict } else { Profile::Robust };
            config.timers.t203 = Duration::from_millis(random.u64(100..1000));
            for (name, address) in GROUPS.into_iter().zip(addresses) {
                config.groups.push(Group { queue: random.u8(..3), ..Group::new(name, id(name), address) });
            }
            let next = (n + 1) % RADIOS;
            config.peers.push(Peer::new("next", id(next), Some(host(next).ip())));
            [(); 2].map(|()| Radio::new(config.clone(), seed * 10 + n as u64))
        });
        let twins = twins.collect();
        Self { twins, air: Vec::new(), speech: Vec::new(), elapsed: Duration::ZERO, random, lent: 0 }
    }

    fn now(&self) -> Now {
        Now::new(self.elapsed, UNIX_EPOCH + Duration::from_secs(1_800_000_000) + self.elapsed)
    }

    fn one_in(&mut self, chances: u32) -> bool {
        self.random.u32(..chances) == 0
    }

    /// Gives both twins an input. Output is sometimes left to wait for the next.
    fn input<T: PartialEq + std::fmt::Debug>(&mut self, n: usize, input: impl Fn(&mut Radio, Now) -> T) {
        let now = self.now();
        let [radio, twin] = &mut self.twins[n];
        assert_eq!(input(radio, now), input(twin, now));
        twin.prediction = None;
        if !self.one_in(10) {
            self.drive(n);
        }
    }

    fn drive(&mut self, n: usize) {
        let (now, mut outputs, mut expected) = (self.now(), Vec::new(), Vec::new());
        let [radio, twin] = &mut self.twins[n];
        if self.random.bool() {
            outputs.extend(radio.lend_heard().cloned().map(Output::Heard));
            self.lent += outputs.len();
        }
        let deadline = radio.drive(now, |output| outputs.push(output));
        assert_eq!(deadline, twin.drive(now, |output| expected.push(output)));
        // `drive` puts `Listen` ahead of all that waits, which it cannot do for speech that has been lent.
        for list in [&mut outputs, &mut expected] {
            list.sort_by_key(|output| matches!(output, Output::Listen(_)));
        }
        assert_eq!(outputs, expected);
        for output in outputs {
            if let Output::Transmit(transmit) = output {
                let datagram = (host(n), transmit.destination, transmit.payload.to_vec());
                self.speech.extend((transmit.traffic == Traffic::Speech).then(|| datagram.clone()));
                self.air.push(datagram);
            }
        }
    }

    fn deliver(&mut self) {
        for (from, to, payload) in std::mem::take(&mut self.air) {
            for n in (0..RADIOS).filter(|&n| to.ip().is_multicast() || to.ip() == host(n).ip()) {
                if !self.one_in(15) {
                    self.input(n, |radio, now| radio.handle_datagram(now, from, to, &payload));
                }
            }
        }
    }

    /// A recent packet of speech comes again, most often with something changed.
    fn replay(&mut self) {
        let Some(mut datagram) = self.speech.iter().rev().nth(self.random.usize(..4)).cloned() else {
            return;
        };
        let (from, to, payload) = &mut datagram;
        match self.random.u8(..8) {
            0 => *from = host(self.random.usize(..RADIOS)),
            1 => to.set_port(to.port() + 2),
            2 => payload.truncate(self.random.usize(..payload.len())),
            3 => {
                // An extension makes it too long.
                payload[0] |= 0x10;
                payload.splice(12..12, [0, 0, 8, 0].into_iter().chain([0; 8192]));
            }
            4..7 => payload[self.random.usize(..14)] ^= 1 << self.random.u8(..8),
            _ => {}
        }
        self.air.push(datagram);
    }

    fn target(&mut self) -> Target {
        match self.random.u8(..8) {
            0 => Target::Peer("next".to_owned()),
            1 => Target::Group(GROUPS[1].to_owned()),
            _ => Target::Group(GROUPS[0].to_owned()),
        }
    }

    fn disturb(&mut self, n: usize) {
        let (target, action) = (self.target(), ACTIONS[self.random.usize(..ACTIONS.len())]);
        match self.random.u8(..30) {
            0 => self.input(n, |radio, now| radio.stop(now)),
            1 => self.input(n, |radio, now| radio.let_go(now, &target, 1)),
            2 => self.input(n, |radio, now| radio.handle_stored(now, Ok(()))),
            3 => {
                self.input(n, |radio, now| radio.handle_link(now, Link::down("no carrier", Vec::new())));
                self.link_up(n);
            }
            4..7 => {
                let speech = Utterance::new(target, None, vec![Frame::NO_DATA]);
                self.input(n, |radio, now| radio.handle_speech(now, &speech));
            }
            7..12 => self.compare_state(n),
            _ => self.input(n, |radio, now| radio.handle_command(now, &Command::new(target.clone(), action))),
        }
    }

    fn link_up(&mut self, n: usize) {
        self.input(n, |radio, now| radio.handle_link(now, Link::up(vec![host(n)])));
    }

    /// What a snapshot shows is right at all times, and the rest once the prediction has ended.
    fn compare_state(&mut self, n: usize) {
        let now = self.now();
        let [radio, twin] = &mut self.twins[n];
        assert_eq!(radio.snapshot(now), twin.snapshot(now));
        radio.end_prediction();
        assert_eq!(format!("{radio:?}"), format!("{twin:?}"));
    }

    /// 20 ms, in which every microphone gives a frame.
    fn step(&mut self, number: u32) {
        let (frame_type, length) = [(8, 60), (8, 60), (0, 17), (9, 5)][self.random.usize(..4)];
        let frames = Frame::new(frame_type, &vec![self.random.u8(..); length]).into_iter().collect();
        let packet = Packet { timestamp: number * Frame::SAMPLES, frames, ..Packet::default() };
        self.elapsed += Frame::DURATION;
        for n in 0..RADIOS {
            let targets = GROUPS.map(|name| Target::Group(name.to_owned()));
            for target in targets.iter().chain([&Target::any_peer()]) {
                self.input(n, |radio, now| radio.handle_microphone(now, target, &packet));
            }
            if self.one_in(40) {
                self.disturb(n);
            }
        }
        if self.one_in(8) {
            self.replay();
        }
        self.deliver();
    }
}

#[test]
fn a_radio_behaves_alike_with_and_without_prediction() {
    let mut lent = 0;
    for seed in 0..30 {
        println!("seed {seed}");
        let mut net = Net::new(seed);
        (0..RADIOS).for_each(|n| net.link_up(n));
        (0..600).for_each(|number| net.step(number));
        (0..RADIOS).for_each(|n| net.compare_state(n));
        lent += net.lent;
    }
    assert!(lent > 2000, "only {lent} packets were lent");
}
