//! A whole radio, fed with datagrams, commands and time.
//!
//! A script is one octet that chooses the settings, and then steps: an operation, a length and that many octets.

use std::collections::BTreeSet;
use std::net::{IpAddr, Ipv4Addr, SocketAddr};
use std::time::{Duration, SystemTime, UNIX_EPOCH};

use mcptt_ctl::for_lab::{event_line, status};
use mcptt_protocol::api::{
    Action, CallType, Command, Event, EventKind, RejectReason, Snapshot, Target, Utterance,
};
use mcptt_protocol::config::{Answer, Config, Group, Peer, Profile};
use mcptt_protocol::for_tools::reveal;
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
pub(crate) const RESTART: u8 = 11;
pub(crate) const RECONFIGURE: u8 = 12;
pub(crate) const OPERATIONS: u8 = 16;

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

/// Nothing that should be protected leaves without.
fn opened(config: &Config, Transmit { traffic, payload, .. }: &Transmit) -> Vec<u8> {
    match &config.groups[0].protection {
        Some(protection) if protection.envelope || *traffic != Traffic::Signalling => {
            let revealed =
                reveal(*traffic, payload, std::slice::from_ref(&protection.keys), &BTreeSet::new());
            revealed.and_then(|revealed| revealed.plain).expect("it is sealed with our key")
        }
        _ => payload.to_vec(),
    }
}

/// A radio, and what must hold of all that it puts out.
pub(crate) struct Bench {
    radio: Radio,
    pub(crate) config: Config,
    own: IpAddr,
    seed: u64,
    pub(crate) elapsed: Duration,
    /// UTC when nothing had elapsed.
    epoch: SystemTime,
    deadline: Option<Duration>,
    last_event: Option<u64>,
    unread: Vec<Event>,
    /// How often it has played speech, or told its user of anything but a wrong key.
    pub(crate) reactions: u64,
    pub(crate) memory: Memory,
    pub(crate) sent: Vec<Transmit>,
}

impl Bench {
    pub(crate) fn with(config: Config, memory: &Memory) -> Self {
        let number = if config.user.as_bytes() == b"b" { 2 } else { 1 };
        let mut bench = Self {
            radio: Radio::resume(config.clone(), number.into(), memory),
            config,
            own: address(number),
            seed: number.into(),
            elapsed: Duration::ZERO,
            epoch: UNIX_EPOCH + Duration::from_secs(1_800_000_000),
            deadline: None,
            last_event: None,
            unread: Vec::new(),
            reactions: 0,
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
                let payload = opened(&self.config, &transmit);
                match transmit.traffic {
                    Traffic::Signalling if payload.is_empty() => {}
                    Traffic::Signalling => _ = monp::Message::decode(&payload).expect("it is ours"),
                    Traffic::Floor => _ = floor::Message::decode_all(&payload).expect("it is ours"),
                    _ => {}
                }
                self.sent.push(transmit);
            }
            Output::Event(event) => {
                assert!(self.last_event.replace(event.seq).is_none_or(|last| event.seq == last + 1));
                assert_eq!(serde_json::from_value::<Event>(json!(event)).expect("a client reads it"), event);
                self.reactions += u64::from(!matches!(event.kind, EventKind::KeyMismatch(_)));
                self.unread.push(event);
            }
            Output::Heard(_) => self.reactions += 1,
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

    pub(crate) fn reconfigure(&mut self, change: impl FnOnce(&mut Config)) {
        let (mut config, before) = (self.config.clone(), self.radio.snapshot(self.now()));
        change(&mut config);
        match self.radio.reconfigure(self.now(), config.clone()) {
            Ok(()) => self.config = config,
            Err(refusal) => assert_eq!(self.radio.snapshot(self.now()), before, "{refusal}"),
        }
        self.drive();
    }

    /// Where the datagram of this operation goes, if it is one.
    pub(crate) fn destination(&self, operation: u8) -> Option<SocketAddr> {
        let way = usize::from(operation % OPERATIONS);
        Some((*[GROUP, self.own].get(way / 3)?, PORTS[way % 3]).into())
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
                // As from real entropy, no seed comes twice.
                self.seed += 10;
                (self.radio, self.last_event) =
                    (Radio::resume(self.config.clone(), self.seed, &self.memory), None);
                self.link(true);
            }
            RECONFIGURE => self.reconfigure(|config| {
                let [strict, renamed, moved, no_queue, other_ports, no_peer, no_calls, manual] =
                    std::array::from_fn(|bit| first >> bit & 1 != 0);
                config.profile = if strict { Profile::Strict } else { Profile::Robust };
                config.answer = if manual { Answer::Manual } else { Answer::Auto };
                config.private.max_calls = if no_calls { 0 } else { 4 };
                config.peers.truncate(usize::from(!no_peer));
                let group = &mut config.groups[0];
                group.name = if renamed { "h" } else { "g" }.into();
                group.address = if moved { [239, 255, 80, 2].into() } else { GROUP };
                (group.queue, group.speech_port) =
                    (u8::from(!no_queue), PORTS[1] + 4 * u16::from(other_ports));
            }),
            _ => {
                if let Some(to) = self.destination(operation) {
                    self.receive(address(2 + operation / OPERATIONS % 4), to, data);
                }
            }
        }
    }

    /// Whatever went before, the user can raise an alert, and it goes out.
    pub(crate) fn finish(mut self) {
        self.look();
        self.link(true);
        self.command(&Command::for_group("g", Action::CancelAlert));
        self.sent.clear();
        self.command(&Command::for_group("g", Action::RaiseAlert));
        let mut sent = self.sent.iter().map(|sent| monp::Message::decode(&opened(&self.config, sent)));
        assert!(sent.any(|message| matches!(message, Ok(monp::Message::GroupEmergencyAlert(_)))));
    }
}

/// Radio 1's settings, and the steps.
pub(crate) fn read_script(mut input: &[u8]) -> (Config, impl Iterator<Item = (u8, &[u8])>) {
    let settings = input.split_off_first().copied().unwrap_or(0);
    let profile = if settings & 1 == 0 { Profile::Robust } else { Profile::Strict };
    let steps = std::iter::from_fn(move || {
        let (operation, length) = (*input.split_off_first()?, *input.split_off_first()?);
        Some((operation, input.split_off(..input.len().min(length.into()))?))
    });
    // With more steps the fuzzer would spend its time on a few long scripts.
    (config(1, profile, settings & 2 != 0), steps.take(128))
}

pub(crate) fn script(input: &[u8]) {
    let (config, steps) = read_script(input);
    let mut bench = Bench::with(config, &Memory::default());
    steps.for_each(|(operation, data)| bench.step(operation, data));
    bench.finish();
}
