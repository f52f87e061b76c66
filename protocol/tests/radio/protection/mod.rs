//! Radios with keys, on a channel that a stranger records and sends on.

mod files;
mod keyed;
mod libsrtp;
mod replay;

use std::collections::VecDeque;
use std::net::SocketAddr;
use std::time::{Duration, UNIX_EPOCH};

use mcptt_protocol::api::{Command, EventKind, GroupSnapshot, KeyProblem, Snapshot, Target};
use mcptt_protocol::config::{Peer, Protection};
use mcptt_protocol::keys::{Key, Keys};
use mcptt_protocol::{Link, Now, Output, Radio, Traffic, Transmit};

use crate::net::*;
use crate::talk::{PRESS, crew, ms, number, rtp};

/// Its ID is its number.
fn key(number: u8) -> Key {
    Key::new([0, 0, 0, number], [number; 16], [!number; 16])
}

/// The first is sent with.
fn keys(numbers: &[u8]) -> Option<Protection> {
    let mut keys = Keys::new(key(*numbers.first()?));
    numbers[1..].iter().for_each(|&number| keys.add(key(number)).unwrap());
    Some(Protection::new(keys))
}

fn name(n: usize) -> String {
    format!("r{n}")
}

struct Station {
    radio: Radio,
    config: Config,
    /// When it was started. Its monotonic clock runs from then, and fast by this many parts in a million.
    started: Duration,
    ppm: i64,
    deaf: bool,
    deadline: Option<Duration>,
    events: Vec<EventKind>,
    /// The numbers of the frames that it has played.
    heard: Vec<u16>,
}

/// Unlike `Net`, it reads nothing of what it carries.
struct Air {
    now: Duration,
    stations: Vec<Station>,
    in_flight: VecDeque<(Duration, usize, Transmit)>,
    /// All that has been sent, and by whom.
    recording: Vec<(usize, Transmit)>,
    loss: f64,
    random: fastrand::Rng,
    frames: u16,
}

impl Air {
    /// Radios r0, r1 and so on, in one group, who know each other's addresses. Their dates are years apart.
    fn new(count: usize, adjust: impl Fn(usize, &mut Config)) -> Self {
        let mut air = Self {
            now: Duration::ZERO,
            stations: Vec::new(),
            in_flight: VecDeque::new(),
            recording: Vec::new(),
            loss: 0.0,
            random: fastrand::Rng::with_seed(33_180),
            frames: 0,
        };
        for n in 0..count {
            let mut config = Config::new(id(&name(n)), "wlan0");
            config.groups.push(Group::new("crew", Octets::new(GROUP).unwrap(), ADDRESS));
            config.peers =
                (0..count).map(|n| Peer::new(name(n), id(&name(n)), Some(source(n).ip()))).collect();
            adjust(n, &mut config);
            air.stations.push(Station {
                radio: Radio::new(config.clone(), 0),
                config,
                started: Duration::ZERO,
                ppm: 0,
                deaf: false,
                deadline: None,
                events: Vec::new(),
                heard: Vec::new(),
            });
            air.restart(n);
        }
        air
    }

    /// Each with these keys for the group.
    fn with_keys(rings: &[&[u8]]) -> Self {
        Self::new(rings.len(), |n, config| config.groups[0].protection = keys(rings[n]))
    }

    /// With nothing remembered.
    fn restart(&mut self, n: usize) {
        let station = &mut self.stations[n];
        (station.radio, station.started) =
            (Radio::new(station.config.clone(), self.random.u64(..)), self.now);
        let now = self.clock(n);
        self.stations[n].radio.handle_link(now, Link::up(vec![source(n)]));
        self.drive(n);
        self.stations[n].events.clear();
        self.stations[n].heard.clear();
    }

    fn reload(&mut self, n: usize, change: impl FnOnce(&mut Config)) {
        let (now, station) = (self.clock(n), &mut self.stations[n]);
        change(&mut station.config);
        station.radio.reconfigure(now, station.config.clone()).unwrap();
        self.drive(n);
    }

    fn user(&mut self, n: usize, action: Action) {
        self.command(n, &crew(), action);
    }

    fn command(&mut self, n: usize, target: &Target, action: Action) {
        let now = self.clock(n);
        self.stations[n].radio.handle_command(now, &Command::new(target.clone(), action)).unwrap();
        self.drive(n);
    }

    /// Presses, speaks for a second, and lets go. Returns the numbers of the frames.
    fn burst(&mut self, n: usize, target: &Target) -> Vec<u16> {
        self.command(n, target, PRESS);
        let spoken = self.speak(n, target, 50);
        self.command(n, target, mcptt_protocol::api::Action::ReleaseFloor);
        self.run_ms(1000);
        spoken
    }

    fn speak(&mut self, n: usize, target: &Target, frames: u16) -> Vec<u16> {
        let numbers: Vec<u16> = (self.frames..self.frames + frames).collect();
        self.frames += frames;
        for &number in &numbers {
            let now = self.clock(n);
            self.stations[n].radio.handle_microphone(now, target, &rtp(9, number));
            self.drive(n);
            self.run_ms(20);
        }
        numbers
    }

    /// The stranger sends this, as if from that radio.
    fn inject(&mut self, (from, transmit): &(usize, Transmit)) {
        self.in_flight.push_back((self.now + ms(1), *from, transmit.clone()));
        self.run_ms(1);
    }

    /// The same, and only radio `n` hears it.
    fn whisper(&mut self, n: usize, from: usize, to: SocketAddr, payload: &[u8]) {
        let now = self.clock(n);
        let _ = self.stations[n].radio.handle_datagram(now, source(from), to, payload);
        self.drive(n);
    }

    /// What is sent meanwhile.
    fn record(&mut self, act: impl FnOnce(&mut Self)) -> Vec<(usize, Transmit)> {
        let start = self.recording.len();
        act(self);
        self.recording[start..].to_vec()
    }

    fn run_ms(&mut self, milliseconds: u64) {
        let until = self.now + ms(milliseconds);
        loop {
            let arrival = self.in_flight.front().map(|&(at, ..)| at);
            let next = self.stations.iter().filter_map(|station| station.deadline).chain(arrival).min();
            let Some(next) = next.filter(|&next| next <= until) else { break };
            self.now = next;
            if arrival == Some(next) {
                let (_, from, transmit) = self.in_flight.pop_front().unwrap();
                for n in 0..self.stations.len() {
                    let to = transmit.destination;
                    let is_for_it = to.ip().is_multicast() || to.ip() == source(n).ip();
                    if is_for_it && !self.stations[n].deaf && self.random.f64() >= self.loss {
                        self.whisper(n, from, to, &transmit.payload);
                    }
                }
            }
            (0..self.stations.len()).for_each(|n| self.drive(n));
        }
        self.now = until;
    }

    fn rate(&self, n: usize) -> f64 {
        1.0 + self.stations[n].ppm as f64 / 1e6
    }

    fn clock(&self, n: usize) -> Now {
        let date = UNIX_EPOCH + secs(n as u64 * 400_000_000) + self.now;
        Now::new((self.now - self.stations[n].started).mul_f64(self.rate(n)), date)
    }

    fn drive(&mut self, n: usize) {
        let (now, rate, station) = (self.clock(n), self.rate(n), &mut self.stations[n]);
        let deadline = station.radio.drive(now, |output| match output {
            Output::Transmit(transmit) => {
                self.recording.push((n, transmit.clone()));
                self.in_flight.push_back((self.now + ms(1), n, transmit));
            }
            Output::Event(event) => station.events.push(event.kind),
            Output::Heard(heard) => {
                station.heard.extend(heard.packet.and_then(|packet| number(&packet.frames[0])))
            }
            _ => {}
        });
        station.deadline = deadline.map(|due| station.started + due.div_f64(rate) + Duration::from_micros(1));
    }

    fn snapshot(&self, n: usize) -> Snapshot {
        self.stations[n].radio.snapshot(self.clock(n))
    }

    fn group(&self, n: usize) -> GroupSnapshot {
        self.snapshot(n).groups.remove(0)
    }

    fn call_type(&self, n: usize) -> Option<CallType> {
        self.group(n).call.map(|call| call.call_type)
    }

    fn alerts(&self, n: usize) -> usize {
        self.group(n).alert.users.len()
    }

    /// As the status lists them: the problem, and with which radio.
    fn mismatches(&self, n: usize) -> Vec<(KeyProblem, usize)> {
        let listed = self.snapshot(n).protection.into_iter().flat_map(|scope| scope.mismatches);
        let radio = |address| (0..250).find(|&n| source(n).ip() == address).unwrap();
        let mut all: Vec<_> =
            listed.map(|entry| (entry.mismatch.reason, radio(entry.mismatch.address))).collect();
        all.sort();
        all
    }

    /// How many such events the radio has had.
    fn count(&self, n: usize, is_it: fn(&EventKind) -> bool) -> usize {
        self.stations[n].events.iter().filter(|event| is_it(event)).count()
    }
}

fn signalling_of(n: usize, recording: &[(usize, Transmit)]) -> Vec<(usize, Transmit)> {
    recording
        .iter()
        .filter(|(from, sent)| *from == n && sent.traffic == Traffic::Signalling)
        .cloned()
        .collect()
}

fn peer(n: usize) -> Target {
    Target::Peer(id(&name(n)).to_string())
}
