//! A whole radio, fed with datagrams, commands and time.
//!
//! A script is one octet that chooses the settings, and then steps: an operation, a length and that many octets.

use std::net::{IpAddr, Ipv4Addr, SocketAddr};
use std::time::{Duration, SystemTime, UNIX_EPOCH};

use mcptt_ctl::for_lab::{event_line, status};
use mcptt_protocol::api::{Action, CallType, Command, Event, RejectReason, Snapshot, Target, Utterance};
use mcptt_protocol::config::{Answer, Config, Group, Peer, Profile};
use mcptt_protocol::wire::amr::Frame;
use mcptt_protocol::wire::monp::Octets;
use mcptt_protocol::wire::{floor, monp};
use mcptt_protocol::{Link, Memory, Now, Output, Radio, Traffic, Transmit};
use serde_json::json;

use crate::{assert_plain, assert_plain_lines};

pub(crate) const GROUP: IpAddr = IpAddr::V4(Ipv4Addr::new(239, 255, 80, 1));
pub(crate) const PORTS: [u16; 3] = [monp::PORT, 20000, 20002];

// Below these, an operation is a datagram: to each of the `PORTS` of the group, and then of the radio.
pub(crate) const COMMAND: u8 = 6;
pub(crate) const SPEAK: u8 = 7;
pub(crate) const WAIT: u8 = 8;
const STEP_CLOCK: u8 = 9;
const LINK: u8 = 10;
const RESTART: u8 = 11;
const OPERATIONS: u8 = 12;

pub(crate) const ACTIONS: [Action; 22] = [
    Action::Start(CallType::Basic),
    Action::Start(CallType::ImminentPeril),
    Action::Start(CallType::Emergency),
    Action::StartManual(CallType::Basic),
    Action::Accept,
    Action::Reject,
    Action::RejectAs(RejectReason::Busy),
    Action::Upgrade(CallType::ImminentPeril),
    Action::Upgrade(CallType::Emergency),
    Action::Downgrade,
    Action::Release,
    Action::RequestFloor(None),
    Action::RequestFloor(Some(Duration::from_millis(300))),
    Action::ReleaseFloor,
    Action::AskPosition,
    Action::StartBroadcast,
    Action::AcceptBroadcast,
    Action::RejectBroadcast,
    Action::ReleaseBroadcast,
    Action::RequestBroadcastFloor(None),
    Action::RaiseAlert,
    Action::CancelAlert,
];

/// Radio 1 is `a`, and radio 2 is `b`. Short IDs are easier for a fuzzer to hit.
pub(crate) fn config(number: u8, profile: Profile, is_manual: bool) -> Config {
    let id = |number: u8| Octets::new(vec![b'a' + number - 1]).expect("it is not empty");
    let mut config = Config::new(id(number), "wlan0");
    (config.profile, config.answer) = (profile, if is_manual { Answer::Manual } else { Answer::Auto });
    config.groups.push(Group::new("g", Octets::new("g").expect("it is not empty"), GROUP));
    config.groups[0].confirm = true;
    config.peers.push(Peer::new("p", id(3 - number), Some(address(3 - number))));
    config
}

pub(crate) fn address(number: u8) -> IpAddr {
    [192, 0, 2, number].into()
}

/// A radio, and what must hold of all that it puts out.
pub(crate) struct Bench {
    radio: Radio,
    config: Config,
    own: IpAddr,
    elapsed: Duration,
    /// UTC when nothing had elapsed.
    epoch: SystemTime,
    deadline: Option<Duration>,
    last_event: Option<u64>,
    unread: Vec<Event>,
    pub(crate) memory: Memory,
    pub(crate) sent: Vec<Transmit>,
}

impl Bench {
    pub(crate) fn new(profile: Profile, is_manual: bool, memory: &Memory) -> Self {
        Self::with(config(1, profile, is_manual), memory)
    }

    pub(crate) fn with(config: Config, memory: &Memory) -> Self {
        let number = if config.user.as_bytes() == b"b" { 2 } else { 1 };
        let mut bench = Self {
            radio: Radio::resume(config.clone(), number.into(), memory),
            config,
            own: address(number),
            elapsed: Duration::ZERO,
            epoch: UNIX_EPOCH + Duration::from_secs(1_800_000_000),
            deadline: None,
            last_event: None,
            unread: Vec::new(),
            memory: memory.clone(),
            sent: Vec::new(),
        };
        bench.link(true);
        bench
    }

    fn now(&self) -> Now {
        Now::new(self.elapsed, self.epoch + self.elapsed)
    }

    fn drive(&mut self) {
        self.deadline = self.radio.drive(self.now(), |output| match output {
            Output::Transmit(transmit) => {
                match transmit.traffic {
                    Traffic::Signalling => _ = monp::Message::decode(&transmit.payload).expect("it is ours"),
                    Traffic::Floor => _ = floor::Message::decode_all(&transmit.payload).expect("it is ours"),
                    _ => {}
                }
                self.sent.push(transmit);
            }
            Output::Event(event) => {
                assert!(self.last_event.replace(event.seq).is_none_or(|last| event.seq == last + 1));
                assert_eq!(serde_json::from_value::<Event>(json!(event)).expect("a client reads it"), event);
                self.unread.push(event);
            }
            Output::Remember(memory) => {
                self.memory = serde_json::from_value(json!(memory)).expect("it can be stored");
                assert_eq!(self.memory, memory);
            }
            _ => {}
        });
        assert!(self.deadline.is_none_or(|deadline| deadline > self.elapsed), "the daemon would spin");
    }

    fn link(&mut self, is_up: bool) {
        let link =
            if is_up { Link::up(vec![(self.own, 50000).into()]) } else { Link::down("down", Vec::new()) };
        self.radio.handle_link(self.now(), link);
        self.drive();
    }

    pub(crate) fn command(&mut self, command: &Command) {
        let (before, sent) = (self.radio.snapshot(self.now()), self.sent.len());
        let outcome = self.radio.handle_command(self.now(), command);
        self.drive();
        if let Err(refusal) = outcome {
            assert_eq!((self.radio.snapshot(self.now()), self.sent.len()), (before, sent), "{refusal}");
        }
    }

    pub(crate) fn receive(&mut self, from: IpAddr, to: SocketAddr, payload: &[u8]) {
        let _ = self.radio.handle_datagram(self.now(), (from, 50001).into(), to, payload);
        self.drive();
    }

    pub(crate) fn wait(&mut self, time: Duration) {
        let end = self.elapsed + time;
        while self.elapsed < end {
            self.elapsed = self.deadline.map_or(end, |deadline| deadline.min(end));
            self.drive();
        }
    }

    /// A client can read the status, and show it and the events safely.
    pub(crate) fn look(&mut self) {
        let snapshot = self.radio.snapshot(self.now());
        assert_eq!(serde_json::from_value::<Snapshot>(json!(snapshot)).expect("a client reads it"), snapshot);
        assert_plain_lines(&status(&snapshot));
        for event in self.unread.drain(..) {
            assert_plain(&event_line(&event, &snapshot));
            assert_plain(&mcptt_daemon::for_lab::event_line(&event));
        }
    }

    pub(crate) fn step(&mut self, operation: u8, data: &[u8]) {
        let [first, second] = [0, 1].map(|at| data.get(at).copied().unwrap_or(0));
        let target = if second % 2 == 0 { Target::Group("g".into()) } else { Target::Peer("p".into()) };
        match operation % OPERATIONS {
            COMMAND => self.command(&Command::new(target, ACTIONS[usize::from(first) % ACTIONS.len()])),
            SPEAK => {
                let frames =
                    vec![Frame::new(0, &[0; 17]).expect("mode 0 has 17 octets"); usize::from(first % 16)];
                let _ = self.radio.handle_speech(self.now(), &Utterance::new(target, None, frames));
                self.drive();
            }
            WAIT => self.wait(Duration::from_millis(u64::from(first).pow(2) / 2)),
            STEP_CLOCK => self.epoch = UNIX_EPOCH + Duration::from_secs(u64::from(first) << (second % 30)),
            LINK => self.link(first % 2 == 0),
            RESTART => {
                (self.radio, self.last_event) = (Radio::resume(self.config.clone(), 3, &self.memory), None);
                self.link(true);
            }
            datagram => {
                let to = (if datagram < 3 { GROUP } else { self.own }, PORTS[usize::from(datagram % 3)]);
                self.receive(address(2 + operation / OPERATIONS % 3), to.into(), data);
            }
        }
    }
}

pub(crate) fn script(input: &[u8]) {
    let Some((settings, mut rest)) = input.split_first() else { return };
    let profile = if settings & 1 == 0 { Profile::Robust } else { Profile::Strict };
    let mut bench = Bench::new(profile, settings & 2 != 0, &Memory::default());
    // With more steps the fuzzer would spend its time on a few long scripts.
    for _ in 0..128 {
        let [operation, length, tail @ ..] = rest else { break };
        let data;
        (data, rest) = tail.split_at(tail.len().min((*length).into()));
        bench.step(*operation, data);
    }
    bench.look();

    // Whatever went before, the user can raise an alert, and it goes out.
    bench.link(true);
    bench.command(&Command::for_group("g", Action::CancelAlert));
    bench.sent.clear();
    bench.command(&Command::for_group("g", Action::RaiseAlert));
    let is_alert = |sent: &Transmit| {
        matches!(monp::Message::decode(&sent.payload), Ok(monp::Message::GroupEmergencyAlert(_)))
    };
    assert!(bench.sent.iter().any(is_alert));
}
