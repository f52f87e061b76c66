//! What all of a radio's state machines share.

use std::net::IpAddr;
use std::time::Duration;

use crate::anomalies::Anomalies;
use crate::api::{Action, CallKind, CallType, EventKind, KeyMismatch, Packets, Totals, Transition};
use crate::config::Config;
use crate::peers::Peers;
use crate::policy::{Burst, Remedy};
use crate::protection::{Guards, Refused, Role, Scope};
use crate::spares::{Payloads, Spares};
use crate::timer::{Owner, Timer, TimerTable};
use crate::wire::monp::{Message, Octets};
use crate::{Heard, Link, Now, Traffic, Transmit};

/// The fields are laid out in this order, since a predicted packet touches only the first two.
#[derive(Debug)]
#[repr(C)]
pub(crate) struct Station {
    pub(crate) timers: TimerTable,
    pub(crate) packets: Packets,
    pub(crate) config: Box<Config>,
    pub(crate) link: Link,
    pub(crate) effects: Vec<Effect>,
    pub(crate) random: fastrand::Rng,
    pub(crate) peers: Peers,
    pub(crate) guards: Box<Guards>,
    pub(crate) totals: Box<Totals>,
    pub(crate) anomalies: Anomalies,
    pub(crate) spares: Spares,
    pub(crate) payloads: Payloads,
    /// Why the last [`Memory`](crate::Memory) could not be stored.
    pub(crate) unsaved: Option<String>,
    /// What must survive a restart has changed.
    pub(crate) memory_changed: bool,
    presses: u64,
    serials: u64,
}

impl Station {
    pub(crate) fn new(config: Config, seed: u64) -> Self {
        Self {
            config: Box::new(config),
            link: Link::down("the network has not been opened yet", Vec::new()),
            timers: TimerTable::default(),
            effects: Vec::new(),
            packets: Packets::default(),
            random: fastrand::Rng::with_seed(seed),
            peers: Peers::default(),
            guards: Box::new(Guards::new(seed)),
            totals: Box::default(),
            anomalies: Anomalies::default(),
            spares: Spares::default(),
            payloads: Payloads::default(),
            unsaved: None,
            memory_changed: false,
            presses: 0,
            serials: 0,
        }
    }

    /// Presses are numbered across the radio, so that a number never comes back in a later call.
    pub(crate) fn next_press(&mut self) -> u64 {
        self.presses += 1;
        self.presses
    }

    /// For an [`Owner`].
    pub(crate) fn next_serial(&mut self) -> u64 {
        self.serials += 1;
        self.serials
    }

    /// Notes where a user was heard from.
    pub(crate) fn learn(&mut self, user: &Octets, address: IpAddr, now: Now) {
        self.peers.learn(user, address, now.monotonic, &self.config);
    }

    /// Protects all that is to be sent, from this [mark](Context::mark) on.
    #[cold]
    pub(crate) fn seal(&mut self, mark: usize, scope: &Scope, role: Role, now: Now) {
        let unsealed = self.effects.extract_if(mark.., |effect| match effect {
            Effect::Transmit(transmit) => !self.guards.seal(scope, role, transmit, now.monotonic),
            _ => false,
        });
        unsealed.for_each(drop);
    }

    /// Accounts for a datagram that its protection, or the lack of it, has kept out.
    #[cold]
    pub(crate) fn refuse(&mut self, scope: &Scope, refused: Refused, from: IpAddr, now: Now) {
        match refused {
            Refused::Replayed => self.packets.replayed += 1,
            Refused::Junk => self.packets.malformed += 1,
            Refused::Unclear => self.packets.key_mismatch += 1,
            Refused::Mismatch(problem, key) => {
                self.packets.key_mismatch += 1;
                self.note_mismatch(scope, KeyMismatch::new(problem, from).naming(key), now);
            }
        }
    }

    pub(crate) fn note_mismatch(&mut self, scope: &Scope, mismatch: KeyMismatch, now: Now) {
        if self.guards.note(scope, &mismatch, now.monotonic) {
            let subject = match scope {
                Scope::Group(index) => Subject::Group(*index),
                Scope::Peer(peer) => Subject::Peer(peer.clone()),
                Scope::OtherPeers => Subject::Radio,
            };
            self.effects.push(Effect::Event(subject, EventKind::KeyMismatch(mismatch)));
        }
    }
}

impl Packets {
    pub(crate) fn count_sent(&mut self, traffic: Traffic) {
        self.sent += 1;
        self.speech_sent += u64::from(traffic == Traffic::Speech);
    }
}

/// One state machine's view of the station, for the length of one input.
pub(crate) struct Context<'a> {
    pub(crate) now: Now,
    pub(crate) cause: Cause,
    pub(crate) owner: Owner,
    pub(crate) station: &'a mut Station,
    subject: Subject,
}

impl<'a> Context<'a> {
    pub(crate) fn for_group(now: Now, cause: Cause, index: usize, station: &'a mut Station) -> Self {
        Self { now, cause, owner: Owner::Group(index), station, subject: Subject::Group(index) }
    }

    pub(crate) fn for_peer(
        now: Now,
        cause: Cause,
        serial: u64,
        peer: &Octets,
        station: &'a mut Station,
    ) -> Self {
        Self { now, cause, owner: Owner::Private(serial), station, subject: Subject::Peer(peer.clone()) }
    }

    /// The same input, as one of a group's broadcasts sees it.
    pub(crate) fn for_broadcast(&mut self, index: usize, serial: u64) -> Context<'_> {
        let (owner, subject) = (Owner::Broadcast(index, serial), Subject::Broadcast(index));
        Context { now: self.now, cause: self.cause, owner, station: self.station, subject }
    }

    pub(crate) fn applies(&self, remedy: Remedy) -> bool {
        self.station.config.profile.applies(remedy)
    }

    /// Starts the timer, or restarts it.
    pub(crate) fn start(&mut self, timer: Timer, after: Duration) {
        self.station.timers.set(self.owner, timer, self.now.monotonic.saturating_add(after));
    }

    /// For a timer that no counter bounds. At zero it would fire for ever.
    pub(crate) fn start_periodic(&mut self, timer: Timer, period: Duration) {
        self.start(timer, period.max(Duration::from_millis(1)));
    }

    /// Counts a transmission, and starts the timer for the next unless that was the last.
    pub(crate) fn continue_burst(&mut self, timer: Timer, burst: &mut Burst) {
        match burst.advance() {
            Some(wait) => self.start(timer, wait),
            None => self.stop(timer),
        }
    }

    pub(crate) fn stop(&mut self, timer: Timer) {
        self.station.timers.stop(self.owner, timer);
    }

    /// `None` for a timer that does not run.
    pub(crate) fn time_left(&self, timer: Timer) -> Option<Duration> {
        Some(self.station.timers.deadline(self.owner, timer)?.saturating_sub(self.now.monotonic))
    }

    /// §10.2.1.1.1, §11.2.1.1.1. While the link is down the message is lost, as it would be on the air.
    pub(crate) fn send(&mut self, to: IpAddr, call_type: CallType, message: &Message) {
        if self.station.link.source_for(to).is_some() {
            let destination = (to, self.station.config.port).into();
            let transmit =
                Transmit { destination, payload: message.encode(), call_type, traffic: Traffic::Signalling };
            self.station.effects.push(Effect::Transmit(transmit));
        }
    }

    pub(crate) fn emit(&mut self, kind: EventKind) {
        self.station.effects.push(Effect::Event(self.subject.clone(), kind));
    }

    /// Marks the place at which [`Context::report`] puts a transition: ahead of what followed from it.
    pub(crate) fn mark(&self) -> usize {
        self.station.effects.len()
    }

    pub(crate) fn report<S: PartialEq + ToString>(&mut self, mark: usize, machine: &str, from: S, to: S) {
        if let Some(transition) = self.cause.transition(machine, from, to) {
            self.station.effects.insert(mark, Effect::Event(self.subject.clone(), transition));
        }
    }
}

/// What an event is about. A group is given by its index.
#[derive(Clone, Debug)]
pub(crate) enum Subject {
    Radio,
    Group(usize),
    Broadcast(usize),
    Peer(Octets),
}

impl Subject {
    pub(crate) fn call_kind(&self) -> CallKind {
        match self {
            Self::Radio | Self::Group(_) => CallKind::Group,
            Self::Broadcast(_) => CallKind::Broadcast,
            Self::Peer(_) => CallKind::Private,
        }
    }
}

/// An output that waits for the next `drive`.
#[derive(Debug)]
pub(crate) enum Effect {
    Transmit(Transmit),
    Event(Subject, EventKind),
    Heard(Heard),
    Foremost(Heard),
}

/// What set off a transition.
#[derive(Clone, Copy, Debug)]
pub(crate) enum Cause {
    User(Action),
    Received(&'static str),
    Expired(Timer),
    /// In words.
    Other(&'static str),
}

impl Cause {
    /// The `state` event for a change of state, if it is one.
    pub(crate) fn transition<S: PartialEq + ToString>(
        self,
        machine: &str,
        from: S,
        to: S,
    ) -> Option<EventKind> {
        (from != to).then(|| {
            EventKind::State(Transition {
                machine: machine.to_owned(),
                from: from.to_string(),
                to: to.to_string(),
                cause: self.to_text(),
            })
        })
    }

    fn to_text(self) -> String {
        let (subject, verb) = match self {
            Self::User(action) => (action.method(), ""),
            Self::Received(message) => (message, " received"),
            Self::Expired(timer) => (timer.name(), " expired"),
            Self::Other(words) => (words, ""),
        };
        String::with_capacity(subject.len() + verb.len()) + subject + verb
    }
}
