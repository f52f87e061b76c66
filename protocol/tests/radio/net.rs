//! A shared channel in virtual time: real radios and real octets, 1 ms apart, and a scripted peer.

use std::collections::VecDeque;
use std::net::{IpAddr, Ipv4Addr, SocketAddr};
use std::time::{Duration, UNIX_EPOCH};

pub(crate) use mcptt_protocol::api::Action::{
    self, Accept, AcceptBroadcast, CancelAlert, Downgrade, RaiseAlert, Reject, RejectAs, RejectBroadcast,
    Release, ReleaseBroadcast, RequestBroadcastFloor, Start, StartBroadcast, StartManual, Upgrade,
};
pub(crate) use mcptt_protocol::api::CallType::{self, Basic, Emergency, ImminentPeril};
use mcptt_protocol::api::{CallSnapshot, Command, GroupSnapshot, RefusalReason, Snapshot};
pub(crate) use mcptt_protocol::config::Profile::{self, Robust, Strict};
pub(crate) use mcptt_protocol::config::{Answer, Config, Group};
pub(crate) use mcptt_protocol::wire::monp::{
    Announcement, Message, Octets, RejectReason, Timestamp, TypeEnd,
};
use mcptt_protocol::{Link, Memory, Now, Output, Radio, Traffic, Transmit};
use serde_json::Value;

use crate::talk::{Media, name_of};

pub(crate) const GROUP: &str = "sip:crew@x.org";
pub(crate) const ADDRESS: IpAddr = IpAddr::V4(Ipv4Addr::new(239, 255, 80, 1));
/// UTC when a test begins.
pub(crate) const EPOCH: u64 = 1_800_000_000;

pub(crate) const PROBE: &str = "PROBE";
pub(crate) const ANNOUNCEMENT: &str = "ANNOUNCEMENT";
pub(crate) const EMERGENCY_END: &str = "EMERGENCY END";
pub(crate) const PERIL_END: &str = "IMMINENT PERIL END";

pub(crate) fn secs(seconds: u64) -> Duration {
    Duration::from_secs(seconds)
}

/// The ID of the user with this name.
pub(crate) fn id(name: &str) -> Octets {
    Octets::new(format!("sip:{name}@x.org")).unwrap()
}

/// UTC this many seconds after the test began.
pub(crate) fn utc(seconds: i64) -> Timestamp {
    Timestamp::from_secs(EPOCH.saturating_add_signed(seconds))
}

/// A basic call that the scripted peer, "chief", began 20 s before the test.
pub(crate) fn chiefs_call() -> Announcement {
    Announcement {
        call_id: 500,
        call_type: Basic,
        refresh_interval_ms: 10_000,
        start_time: utc(-20),
        change_time: utc(-20),
        group: Octets::new(GROUP).unwrap(),
        sdp: Octets::new("v=0\nc=IN IP4 239.255.80.1\nm=audio 4000 RTP/AVP 96\na=rtpmap:96 AMR-WB/16000\n")
            .unwrap(),
        originator: id("chief"),
        changed_by: id("chief"),
        confirm_mode: false,
        probe_response: false,
    }
}

/// The chief's call after `user` changed its type at `time`.
pub(crate) fn changed(call_type: CallType, user: &str, time: i64) -> Announcement {
    Announcement { call_type, changed_by: id(user), change_time: utc(time), ..chiefs_call() }
}

/// The END of this type in the chief's call.
pub(crate) fn end(ended: CallType, user: &str, time: i64) -> Message {
    let Announcement { call_id, group, originator, .. } = chiefs_call();
    let end = TypeEnd { call_id, change_time: utc(time), changed_by: id(user), group, originator };
    if ended == Emergency {
        Message::GroupCallEmergencyEnd(end)
    } else {
        Message::GroupCallImminentPerilEnd(end)
    }
}

pub(crate) fn probe() -> Message {
    Message::GroupCallProbe { group: Octets::new(GROUP).unwrap() }
}

pub(crate) fn manual(config: &mut Config) {
    config.answer = Answer::Manual;
}

pub(crate) fn defaults(_: &mut Config) {}

/// Runs the test under each profile: what the standard prescribes must hold in both.
pub(crate) fn in_both(test: impl Fn(&mut Net)) {
    for profile in [Strict, Robust] {
        println!("profile {profile:?}");
        test(&mut Net::new(profile));
    }
}

pub(crate) struct Node {
    pub(crate) radio: Radio,
    /// It hears nothing.
    pub(crate) deaf: bool,
    /// Nobody hears it.
    pub(crate) mute: bool,
    /// Seconds by which its UTC is wrong.
    pub(crate) skew: i64,
    pub(crate) memory: Option<Memory>,
    pub(crate) events: Vec<Value>,
    pub(crate) media: Media,
    /// Of MONP.
    pub(crate) last_destination: Option<IpAddr>,
    config: Config,
    deadline: Option<Duration>,
    sent: Vec<(Duration, Message)>,
}

/// Radios are numbered from 0, and their users are called a, b, c and so on.
pub(crate) struct Net {
    pub(crate) profile: Profile,
    pub(crate) seed: u64,
    pub(crate) nodes: Vec<Node>,
    /// Pairs of radios, of which the second does not hear the first.
    pub(crate) cut: Vec<(usize, usize)>,
    /// Each loses one packet: the radio that misses it, and what it is, such as `Request`, `RTP` or `ACCEPT ACK`.
    pub(crate) losses: Vec<(usize, &'static str)>,
    /// The share of all packets that each radio misses.
    pub(crate) loss: f64,
    /// One way. Set it before anything is sent.
    pub(crate) delay: Duration,
    pub(crate) now: Duration,
    pub(crate) marked: Duration,
    random: fastrand::Rng,
    in_flight: VecDeque<(Duration, usize, Transmit)>,
}

/// Stimuli.
impl Net {
    pub(crate) fn new(profile: Profile) -> Self {
        let zero = Duration::ZERO;
        Self {
            profile,
            seed: 7,
            nodes: Vec::new(),
            cut: Vec::new(),
            losses: Vec::new(),
            loss: 0.0,
            delay: Duration::from_millis(1),
            random: fastrand::Rng::with_seed(1),
            now: zero,
            marked: zero,
            in_flight: VecDeque::new(),
        }
    }

    pub(crate) fn add(&mut self, adjust: impl FnOnce(&mut Config)) -> usize {
        let n = self.nodes.len();
        let mut config = Config::new(id(&char::from(b'a' + u8::try_from(n).unwrap()).to_string()), "wlan0");
        config.profile = self.profile;
        config.groups.push(Group::new("crew", Octets::new(GROUP).unwrap(), ADDRESS));
        adjust(&mut config);
        self.nodes.push(Node {
            radio: Radio::new(config.clone(), self.seed * 100 + n as u64),
            deaf: false,
            mute: false,
            skew: 0,
            memory: None,
            events: Vec::new(),
            media: Media::default(),
            last_destination: None,
            config,
            deadline: None,
            sent: Vec::new(),
        });
        self.link(n, true);
        self.nodes[n].events.clear();
        n
    }

    pub(crate) fn add_many<const N: usize>(&mut self) -> [usize; N] {
        std::array::from_fn(|_| self.add(defaults))
    }

    /// A radio that has just joined `call`.
    pub(crate) fn member(&mut self, call: &Announcement, adjust: impl FnOnce(&mut Config)) -> usize {
        let n = self.add(adjust);
        self.announce(n, call);
        self.mark();
        n
    }

    /// The first of the radios starts a call that the others join; then two seconds pass.
    pub(crate) fn establish(&mut self, radios: &[usize], call_type: CallType) {
        self.user(radios[0], Start(call_type));
        self.run_ms(2000);
        for &n in radios {
            assert!(self.states(n).starts_with("S3"));
        }
        self.mark();
    }

    pub(crate) fn restart(&mut self, n: usize) {
        let node = &mut self.nodes[n];
        let seed = self.seed + self.now.as_secs() + 1_000_000 * (n as u64 + node.events.len() as u64 * 10);
        node.radio = Radio::resume(node.config.clone(), seed, &node.memory.clone().unwrap_or_default());
        self.link(n, true);
    }

    /// As at SIGTERM, but the radio can go on.
    pub(crate) fn stop(&mut self, n: usize) {
        let now = self.clock(n);
        self.nodes[n].radio.stop(now);
        self.drive(n);
    }

    pub(crate) fn link(&mut self, n: usize, up: bool) {
        let link = if up { Link::up(vec![source(n)]) } else { Link::down("wlan0 is down", Vec::new()) };
        let now = self.clock(n);
        self.nodes[n].radio.handle_link(now, link);
        self.nodes[n].deaf = !up;
        self.drive(n);
    }

    #[track_caller]
    pub(crate) fn user(&mut self, n: usize, action: Action) {
        assert_eq!(self.attempt(n, action), Ok(()));
    }

    pub(crate) fn attempt(&mut self, n: usize, action: Action) -> Result<(), RefusalReason> {
        self.command(n, &Command::for_group("crew", action))
    }

    /// Also checks that a refusal changes nothing and sends nothing.
    pub(crate) fn command(&mut self, n: usize, command: &Command) -> Result<(), RefusalReason> {
        let observe = |net: &Self| {
            (
                net.snapshot(n),
                net.nodes[n].events.len(),
                net.nodes[n].sent.len(),
                net.nodes[n].media.sent.len(),
            )
        };
        let (before, now) = (observe(self), self.clock(n));
        let result = self.nodes[n].radio.handle_command(now, command);
        self.drive(n);
        result.map(drop).map_err(|refusal| {
            assert_eq!(observe(self), before);
            refusal.reason
        })
    }

    /// The scripted peer sends this, and only radio `n` hears it.
    pub(crate) fn hear(&mut self, n: usize, message: &Message) {
        self.deliver(n, source(200), (ADDRESS, 8809).into(), &message.encode());
    }

    pub(crate) fn announce(&mut self, n: usize, call: &Announcement) {
        self.hear(n, &Message::GroupCallAnnouncement(call.clone()));
    }

    pub(crate) fn run_ms(&mut self, milliseconds: u64) {
        let until = self.now + Duration::from_millis(milliseconds);
        for _ in 0..100_000 {
            let arrival = self.in_flight.front().map(|&(at, ..)| at);
            let deadlines = self.nodes.iter().flat_map(|node| [node.deadline, node.media.next_frame]);
            let next = deadlines.flatten().chain(arrival).min();
            let Some(next) = next.filter(|&next| next <= until) else {
                self.now = until;
                return;
            };
            self.now = next;
            if arrival == Some(next) {
                // The sender hears itself too, as on Linux.
                let (_, from, datagram) = self.in_flight.pop_front().unwrap();
                for n in 0..self.nodes.len() {
                    if self.reaches(from, n, &datagram) {
                        self.deliver(n, source(from), datagram.destination, &datagram.payload);
                    }
                }
            }
            for n in 0..self.nodes.len() {
                self.run_microphone(n);
                self.drive(n);
            }
        }
        panic!("livelock");
    }

    /// Runs until the radio has announced something since the mark, and that has arrived.
    pub(crate) fn run_until_announced(&mut self, n: usize) {
        let announced = (0..14_000).any(|_| {
            self.run_ms(1);
            !self.announcements(n).is_empty()
        });
        assert!(announced, "no announcement in 14 s");
        self.run_ms(1);
    }

    /// Forgets what was sent and told so far. Times are given from here on.
    pub(crate) fn mark(&mut self) {
        self.marked = self.now;
        for node in &mut self.nodes {
            node.sent.clear();
            node.events.clear();
            node.media.forget();
        }
    }

    pub(crate) fn clock(&self, n: usize) -> Now {
        let utc = secs(EPOCH.saturating_add_signed(self.nodes[n].skew)) + self.now;
        Now::new(self.now, UNIX_EPOCH + utc)
    }

    fn reaches(&mut self, from: usize, to: usize, datagram: &Transmit) -> bool {
        let (node, name) = (&self.nodes[to], name_of(datagram));
        let destination = datagram.destination;
        let is_addressed = node.radio.endpoints().contains(&destination)
            || (destination.ip() == source(to).ip()
                && node.radio.unicast_ports().contains(&destination.port()));
        if node.deaf || self.cut.contains(&(from, to)) || !is_addressed {
            return false;
        }
        let monp_name = Message::decode(&datagram.payload).as_ref().map_or("", short_name);
        let planned = self
            .losses
            .iter()
            .position(|&loss| from != to && (loss == (to, name) || loss == (to, monp_name)));
        planned.map(|at| self.losses.remove(at)).is_none() && self.random.f64() >= self.loss
    }

    pub(crate) fn deliver(&mut self, n: usize, from: SocketAddr, to: SocketAddr, payload: &[u8]) {
        let now = self.clock(n);
        self.nodes[n].radio.handle_datagram(now, from, to, payload).unwrap();
        self.drive(n);
    }

    pub(crate) fn drive(&mut self, n: usize) {
        let now = self.clock(n);
        let node = &mut self.nodes[n];
        node.deadline = node.radio.drive(now, |output| match output {
            Output::Transmit(datagram) => {
                if datagram.traffic == Traffic::Signalling {
                    let (message, to) = (Message::decode(&datagram.payload).unwrap(), datagram.destination);
                    assert_eq!((to.port(), to.ip() == ADDRESS), (8809, message.name().starts_with("GROUP")));
                    node.sent.push((self.now, message));
                    node.last_destination = Some(to.ip());
                } else {
                    node.media.sent.push((self.now, datagram.clone()));
                }
                if !node.mute {
                    self.in_flight.push_back((self.now + self.delay, n, datagram));
                }
            }
            Output::Event(event) => node.events.push(serde_json::to_value(event).unwrap()),
            Output::Remember(memory) => node.memory = Some(memory),
            Output::Heard(heard) => node.media.heard.push((self.now, heard)),
            Output::Foremost(heard) => node.media.foremost.push(heard),
            Output::Listen(endpoints) => node.media.listening = Some(endpoints),
            other => panic!("{other:?}"),
        });
    }
}

/// Observations. What was sent and told counts from the last mark.
impl Net {
    pub(crate) fn snapshot(&self, n: usize) -> Snapshot {
        self.nodes[n].radio.snapshot(self.clock(n))
    }

    pub(crate) fn group(&self, n: usize) -> GroupSnapshot {
        self.snapshot(n).groups.remove(0)
    }

    pub(crate) fn call(&self, n: usize) -> CallSnapshot {
        self.group(n).call.unwrap()
    }

    /// Such as `S3 T2`.
    pub(crate) fn states(&self, n: usize) -> String {
        let group = self.group(n);
        format!("{} {}", group.state, group.type_state)
    }

    /// The states and then the standard's timers that run, such as `S3 T1 TFG2 TFG6 TFG13`.
    pub(crate) fn shape(&self, n: usize) -> String {
        let mut numbers: Vec<u8> =
            self.group(n).timers.keys().filter_map(|name| name.strip_prefix("TFG")?.parse().ok()).collect();
        numbers.sort_unstable();
        numbers.iter().fold(self.states(n), |shape, number| format!("{shape} TFG{number}"))
    }

    /// Milliseconds left.
    pub(crate) fn timer(&self, n: usize, name: &str) -> u64 {
        self.group(n).timers[name]
    }

    /// What the radio would announce, found by probing it. Up to 84 ms pass.
    pub(crate) fn stored(&mut self, n: usize) -> Announcement {
        let earlier = self.announcements(n).len();
        self.hear(n, &probe());
        self.run_ms(84);
        let answer = self.announcements(n).into_iter().skip(earlier).find(|m| m.probe_response).unwrap();
        Announcement { probe_response: false, ..answer }
    }

    /// Milliseconds and short message names.
    pub(crate) fn sent(&self, n: usize) -> Vec<(u128, &'static str)> {
        self.nodes[n]
            .sent
            .iter()
            .map(|(at, message)| ((*at - self.marked).as_millis(), short_name(message)))
            .collect()
    }

    pub(crate) fn sent_at(&self, n: usize, name: &str) -> Vec<u128> {
        self.sent(n).into_iter().filter(|&(_, sent)| sent == name).map(|(at, _)| at).collect()
    }

    pub(crate) fn messages(&self, n: usize) -> Vec<Message> {
        self.nodes[n].sent.iter().map(|(_, message)| message.clone()).collect()
    }

    pub(crate) fn announcements(&self, n: usize) -> Vec<Announcement> {
        let announcement = |message| match message {
            Message::GroupCallAnnouncement(m) => Some(m),
            _ => None,
        };
        self.messages(n).into_iter().filter_map(announcement).collect()
    }

    /// Every event but `state` and the floor's, such as `call.downgraded basic a cancelled`.
    pub(crate) fn told(&self, n: usize) -> Vec<String> {
        let line = |event: &Value| {
            let words = ["kind", "type", "user", "reason"].iter().filter_map(|field| event[field].as_str());
            words.collect::<Vec<_>>().join(" ").replace("sip:", "").replace("@x.org", "")
        };
        let kinds = self.nodes[n].events.iter().filter(|event| event["kind"] != "state").map(line);
        kinds.filter(|line| !line.starts_with("floor.")).collect()
    }

    /// The states entered by both machines of call control, such as `S2 S3 T2`.
    pub(crate) fn path(&self, n: usize) -> String {
        let events = self.nodes[n].events.iter().filter(|event| event["machine"] != "floor");
        events.filter_map(|event| event["to"].as_str()).collect::<Vec<_>>().join(" ")
    }
}

/// Such as `PROBE`, `ACCEPT ACK` or `ALERT CANCEL`.
fn short_name(message: &Message) -> &'static str {
    ["GROUP CALL ", "PRIVATE CALL ", "GROUP EMERGENCY "]
        .iter()
        .fold(message.name(), |name, prefix| name.trim_start_matches(prefix))
}

pub(crate) fn source(n: usize) -> SocketAddr {
    ([192, 0, 2, u8::try_from(n + 1).unwrap()], 50_000).into()
}
