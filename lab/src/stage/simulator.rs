//! The protocol's own `Radio`s in virtual time. They exchange real datagrams, and each is decoded by its receiver.
//!
//! Nothing here depends on the machine, its clock or the order of a hash table, so one seed gives one run.

use std::collections::{BTreeMap, BTreeSet};
use std::net::SocketAddr;
use std::rc::Rc;
use std::time::{Duration, SystemTime, UNIX_EPOCH};

use anyhow::{Context, Result};
use mcptt_ctl::dissect::Dissector;
use mcptt_daemon::for_lab::{Setup, Warnings};
use mcptt_protocol::api::{Command, EventKind, Outcome, Refusal, Snapshot, Target, Utterance};
use mcptt_protocol::wire::rtp::Packet;
use mcptt_protocol::{Heard, Link, Memory, Now, Output, Radio, Transmit};

use super::Stage;
use super::agenda::Agenda;
use crate::cell::beside;
use crate::drill::{Clock, Operation};
use crate::journal::{Datagram, Entry, Happening};
use crate::medium::{Arrivals, Fault, Medium};
use crate::testbed;

/// 2027-01-01. The seed adds a part of a second, since stamps are in whole ones.
const EPOCH: Duration = Duration::from_secs(1_798_761_600);

pub(crate) struct Simulator {
    time: Duration,
    epoch: SystemTime,
    /// By member, as is `hosts`. A tester has no radio.
    nodes: Vec<Node>,
    hosts: Vec<Host>,
    /// For each multicast endpoint, who listens there, in order.
    listeners: BTreeMap<SocketAddr, Vec<usize>>,
    agenda: Agenda<Due>,
    medium: Medium,
    random: fastrand::Rng,
    outbox: Outbox,
    news: Vec<Entry>,
}

/// What radios have put out, and has not been acted on.
struct Outbox {
    outputs: Vec<(usize, Output)>,
    is_news: fn(&EventKind) -> bool,
}

/// What each delivery needs. A radio keeps the same at its front, so the two share cache lines.
#[repr(C)]
struct Node {
    /// When the agenda wakes it. Each packet puts T203 off, so that is often too early, and then costs one look.
    alarm: Duration,
    /// How far its clock is ahead, in milliseconds.
    clock: i64,
    is_listened_to: bool,
    radio: Option<Radio>,
}

/// What outlasts a daemon.
struct Host {
    setup: Option<Setup>,
    memory: Memory,
    has_carrier: bool,
    source_port: u16,
    endpoints: BTreeSet<SocketAddr>,
    /// This alone is made anew with each daemon.
    warnings: Option<Box<Warnings>>,
}

enum Due {
    Alarm(usize),
    Arrival(Rc<Datagram>, usize),
    /// At everybody who listens, but for this sender.
    Multicast(Datagram, usize),
}

impl Simulator {
    /// Without a dissector, packets are not news.
    pub(crate) fn new(setups: Vec<Option<Setup>>, seed: u64, dissector: Option<Dissector>) -> Self {
        let mut random = fastrand::Rng::with_seed(seed);
        let node = |_| Node { radio: None, alarm: Duration::MAX, clock: 0, is_listened_to: false };
        let host = |setup| Host {
            setup,
            memory: Memory::default(),
            has_carrier: true,
            source_port: 0,
            endpoints: BTreeSet::new(),
            warnings: None,
        };
        let mut simulator = Self {
            time: Duration::ZERO,
            epoch: UNIX_EPOCH + EPOCH + Duration::from_millis(random.u64(..1000)),
            nodes: setups.iter().map(node).collect(),
            medium: Medium::new(setups.len(), random.u64(..), dissector),
            hosts: setups.into_iter().map(host).collect(),
            listeners: BTreeMap::new(),

            agenda: Agenda::new(),
            random,
            outbox: Outbox { outputs: Vec::new(), is_news: |_| true },
            news: Vec::new(),
        };
        (0..simulator.nodes.len()).for_each(|member| simulator.start(member));
        simulator
    }

    /// Radios still make their other events, which are then dropped.
    pub(crate) fn report_only(&mut self, is_news: fn(&EventKind) -> bool) {
        self.outbox.is_news = is_news;
    }

    /// Unlike a run with no dissector, this one goes exactly as it would with the records.
    pub(crate) fn record_no_packets(&mut self) {
        self.medium.keeps_records = false;
    }

    fn start(&mut self, member: usize) {
        let Host { setup: Some(setup), memory, .. } = &self.hosts[member] else { return };
        self.nodes[member].radio = Some(Radio::resume(setup.radio.clone(), self.random.u64(..), memory));
        self.hosts[member].warnings = setup.cell_receiver().map(Box::new);
        self.follow_link(member);
    }

    /// Does what the daemon does with its sockets.
    fn follow_link(&mut self, member: usize) {
        let (host, Some(radio)) = (&mut self.hosts[member], &self.nodes[member].radio) else { return };
        host.source_port = self.random.u16(32_768..61_000);
        let endpoints = radio.endpoints();
        let versions =
            [true, false].into_iter().filter(|&ipv4| endpoints.iter().any(|at| at.is_ipv4() == ipv4));
        let sources = versions.map(|ipv4| (testbed::address(member + 1, ipv4), host.source_port).into());
        let link = match host.has_carrier {
            true => Link::up(sources.collect()),
            false => Link::down(format!("{} has no carrier", testbed::interface(false)), Vec::new()),
        };
        self.listen_on(member, endpoints);
        self.with(member, |radio, now| radio.handle_link(now, link));
    }

    fn listen_on(&mut self, member: usize, mut endpoints: BTreeSet<SocketAddr>) {
        let host = &mut self.hosts[member];
        endpoints.retain(|_| host.has_carrier);
        for endpoint in host.endpoints.symmetric_difference(&endpoints) {
            let listeners = self.listeners.entry(*endpoint).or_default();
            match listeners.binary_search(&member) {
                Ok(at) => drop(listeners.remove(at)),
                Err(at) => listeners.insert(at, member),
            }
        }
        host.endpoints = endpoints;
    }

    /// Gives a radio one input, and acts on what comes of it. `None` if it is not running.
    fn with<T>(&mut self, member: usize, input: impl FnOnce(&mut Radio, Now) -> T) -> Option<T> {
        let node = &mut self.nodes[member];
        let now = node.now(self.time, self.epoch);
        let result = input(node.radio.as_mut()?, now);
        node.drive(member, now, &mut self.outbox, &mut self.agenda);
        self.empty_outbox();
        Some(result)
    }

    fn empty_outbox(&mut self) {
        for (member, output) in std::mem::take(&mut self.outbox.outputs) {
            let what = match output {
                Output::Event(event) => Happening::Event(member, event),
                Output::Heard(heard) | Output::Foremost(heard) => Happening::Speech(member, heard.into()),
                Output::Transmit(transmit) => {
                    self.transmit(member, transmit);
                    continue;
                }
                Output::Listen(endpoints) => {
                    self.listen_on(member, endpoints);
                    continue;
                }
                Output::Remember(memory) => {
                    self.hosts[member].memory = memory;
                    continue;
                }
                _ => continue,
            };
            self.news.push(Entry { at: self.time, what });
        }
    }

    fn transmit(&mut self, sender: usize, transmit: Transmit) {
        let Host { setup: Some(setup), source_port, .. } = &self.hosts[sender] else { return };
        let (to, ttl, dscp) = (transmit.destination, setup.radio.ttl, setup.dscp(&transmit));
        let from = (testbed::address(sender + 1, to.is_ipv4()), *source_port).into();
        self.send(sender, Datagram { from, to, ttl, dscp, payload: transmit.payload });
    }

    fn send(&mut self, sender: usize, datagram: Datagram) {
        let receiver = match testbed::host_at(datagram.to.ip()) {
            Some(host) if host <= self.nodes.len() => Some(host - 1),
            _ if datagram.to.ip().is_multicast() => None,
            // The switch passes over it too.
            _ => return,
        };
        let (arrivals, record) = self.medium.carry(self.time, sender, receiver, Some(&datagram));
        self.news.extend(record.map(|packet| Entry { at: self.time, what: Happening::Packet(packet) }));
        match arrivals {
            Arrivals::Everywhere(time) => self.agenda.add(time, Due::Multicast(datagram, sender)),
            Arrivals::Each(arrivals) => {
                let datagram = Rc::new(datagram);
                for (time, member) in arrivals {
                    self.agenda.add(time, Due::Arrival(Rc::clone(&datagram), member));
                }
            }
        }
    }

    fn handle(&mut self, due: Due) {
        match due {
            Due::Alarm(member) if self.nodes[member].alarm == self.time => {
                self.nodes[member].alarm = Duration::MAX;
                self.with(member, |_, _| ());
            }
            Due::Alarm(_) => {}
            Due::Arrival(datagram, member) => {
                let (Datagram { from, to, payload, .. }, host) = (&*datagram, &self.hosts[member]);
                let is_own_port =
                    |radio: &Radio| host.has_carrier && radio.unicast_ports().contains(&to.port());
                let is_open = match to.ip().is_multicast() {
                    true => host.endpoints.contains(to),
                    false => self.nodes[member].radio.as_ref().is_some_and(is_own_port),
                };
                if is_open {
                    self.with(member, |radio, now| radio.handle_datagram(now, *from, *to, payload));
                }
            }
            Due::Multicast(datagram, sender) => self.multicast(&datagram, sender),
        }
    }

    /// Nearly all of a large run's time is spent here.
    fn multicast(&mut self, Datagram { from, to, payload, .. }: &Datagram, sender: usize) {
        let true_now = Now::new(self.time, self.epoch + self.time);
        for &member in self.listeners.get(to).into_iter().flatten().filter(|&&member| member != sender) {
            let node = &mut self.nodes[member];
            let now = if node.clock == 0 { true_now } else { node.now(self.time, self.epoch) };
            if let Some(radio) = &mut node.radio {
                // The radio counts what it cannot read.
                let _ = radio.handle_datagram(now, *from, *to, payload);
                node.drive(member, now, &mut self.outbox, &mut self.agenda);
            }
        }
        self.empty_outbox();
    }
}

impl Node {
    fn now(&self, time: Duration, epoch: SystemTime) -> Now {
        Now::new(time, Clock::reading(self.clock, epoch + time))
    }

    /// A call for each delivery would cost a tenth of a large run.
    #[inline(always)]
    fn drive(&mut self, member: usize, now: Now, outbox: &mut Outbox, agenda: &mut Agenda<Due>) {
        let (Some(radio), is_listened_to) = (&mut self.radio, self.is_listened_to) else { return };
        // As the daemon does for a client that listens to each group and to all private calls.
        let is_played =
            |heard: &Heard| is_listened_to && heard.packet.as_ref().is_none_or(Packet::has_speech);
        if let Some(heard) = radio.lend_heard().filter(|heard| is_played(heard)) {
            outbox.outputs.push((member, Output::Heard(heard.clone())));
        }
        let deadline = radio.drive(now, |output| match &output {
            Output::Heard(heard) if !is_played(heard) || matches!(heard.target, Target::Peer(_)) => {}
            Output::Foremost(heard) if !is_played(heard) => {}
            Output::Event(event) if !(outbox.is_news)(&event.kind) => {}
            _ => outbox.outputs.push((member, output)),
        });
        if let Some(deadline) = deadline.filter(|&deadline| deadline < self.alarm) {
            self.alarm = deadline;
            agenda.add(deadline, Due::Alarm(member));
        }
    }
}

const NOT_RUNNING: &str = "the radio is not running";

impl Stage for Simulator {
    fn now(&self) -> Duration {
        self.time
    }

    fn epoch(&self) -> SystemTime {
        self.epoch
    }

    fn advance(&mut self, until: Duration) -> Result<()> {
        while self.news.is_empty() {
            let Some(next) = self.agenda.next().filter(|&next| next <= until) else {
                self.time = self.time.max(until);
                break;
            };
            self.time = next;
            while let Some(due) = self.agenda.take_due(next) {
                self.handle(due);
            }
        }
        Ok(())
    }

    fn news(&mut self) -> Result<Vec<Entry>> {
        Ok(std::mem::take(&mut self.news))
    }

    fn status(&mut self, radio: usize) -> Result<Snapshot> {
        let node = &self.nodes[radio];
        let mut snapshot =
            node.radio.as_ref().context(NOT_RUNNING)?.snapshot(node.now(self.time, self.epoch));
        self.hosts[radio]
            .warnings
            .iter()
            .for_each(|warnings| warnings.report(self.time, &mut snapshot, |_| ()));
        Ok(snapshot)
    }

    fn command(&mut self, radio: usize, command: &Command) -> Result<Result<Outcome, Refusal>> {
        self.with(radio, |radio, now| radio.handle_command(now, command)).context(NOT_RUNNING)
    }

    fn speak(&mut self, radio: usize, speech: &Utterance) -> Result<Result<Duration, Refusal>> {
        self.with(radio, |radio, now| radio.handle_speech(now, speech)).context(NOT_RUNNING)
    }

    fn listen(&mut self, radio: usize) -> Result<()> {
        self.nodes[radio].is_listened_to = true;
        Ok(())
    }

    fn operate(&mut self, radio: usize, operation: Operation) -> Result<()> {
        match operation {
            Operation::Link(up) if up == self.hosts[radio].has_carrier => {}
            Operation::Link(up) => {
                self.hosts[radio].has_carrier = up;
                self.follow_link(radio);
            }
            Operation::Clock(change) => {
                let node = &mut self.nodes[radio];
                node.clock = change.offset_after(node.clock, self.epoch + self.time);
            }
            Operation::Start => self.start(radio),
            Operation::Kill | Operation::Stop | Operation::Restart => {
                if operation == Operation::Stop {
                    // A daemon's clients are gone before it can tell them anything more.
                    let told = self.news.len();
                    self.with(radio, Radio::stop);
                    let last = self.news.split_off(told);
                    self.news
                        .extend(last.into_iter().filter(|entry| matches!(entry.what, Happening::Packet(_))));
                }
                self.nodes[radio].radio = None;
                self.listen_on(radio, BTreeSet::new());
            }
        }
        Ok(())
    }

    fn fault(&mut self, fault: &Fault) -> Result<()> {
        self.medium.apply(fault);
        Ok(())
    }

    fn inject(&mut self, tester: usize, datagram: Datagram) -> Result<()> {
        self.send(tester, datagram);
        Ok(())
    }

    fn gsmtap(&mut self, member: usize, to: SocketAddr, payload: &[u8]) -> Result<()> {
        let (now, warnings) =
            (self.nodes[member].now(self.time, self.epoch), &mut self.hosts[member].warnings);
        let (radio, warnings) =
            self.nodes[member].radio.as_mut().zip(warnings.as_mut()).context(NOT_RUNNING)?;
        // The receiver counts what it drops.
        let event =
            warnings.receive(self.time, beside(to, 1), payload, |it| radio.announce(now, it)).ok().flatten();
        self.news.extend(event.map(|event| Entry { at: self.time, what: Happening::Event(member, event) }));
        Ok(())
    }
}
