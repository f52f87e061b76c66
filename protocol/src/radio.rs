//! One radio: routes each input to the state machines that it concerns.

use std::collections::BTreeMap;
use std::net::SocketAddr;
use std::time::Duration;

use crate::api::{
    Command, Event, EventKind, LinkEvent, LinkSnapshot, Outcome, Packets, Refusal, RefusalReason, Snapshot,
    Target,
};
use crate::config::Config;
use crate::group::{Cause, Effect, Group, Input, Station};
use crate::policy::Remedy;
use crate::wire::DecodeError;
use crate::wire::monp::{Message, Octets};
use crate::{Link, Memory, Now, Output};

/// An MCPTT client. After any `handle_*` call, and at each deadline, call [`Radio::drive`].
#[derive(Debug)]
pub struct Radio {
    station: Station,
    /// Parallel to the configuration's groups, and so are the indices below and the timers' owners.
    groups: Vec<Group>,
    by_id: BTreeMap<Octets, usize>,
    by_name_or_id: BTreeMap<String, usize>,
    packets: Packets,
    events: u64,
    memory_changed: bool,
}

impl Radio {
    /// A longer datagram is counted as malformed. An announcement takes 250 to 500 octets.
    pub const MAX_DATAGRAM: usize = 8192;

    /// A radio in no call, whose link is down. Outside tests, take `seed` from real entropy: two radios
    /// with one seed draw the same call identifiers and answer probes at the same instant.
    pub fn new(config: Config, seed: u64) -> Self {
        Self::resume(config, seed, &Memory::default())
    }

    /// Like [`Radio::new`], but a robust radio probes for the calls in `memory` once its link is up.
    pub fn resume(config: Config, seed: u64, memory: &Memory) -> Self {
        let resumes = config.profile.applies(Remedy::Resume);
        let (mut groups, mut by_id, mut by_name_or_id) = (Vec::new(), BTreeMap::new(), BTreeMap::new());
        for (index, group) in config.groups.iter().enumerate() {
            let id = group.id.to_text();
            groups.push(Group::new(index, memory.calls.get(&id).copied().filter(|_| resumes)));
            by_id.insert(group.id.clone(), index);
            by_name_or_id.extend([(id, index), (group.name.clone(), index)]);
        }
        Self {
            station: Station::new(config, seed),
            groups,
            by_id,
            by_name_or_id,
            packets: Packets::default(),
            events: 0,
            memory_changed: false,
        }
    }

    /// Carries out a command, and returns its target as the first transition left it.
    pub fn handle_command(&mut self, now: Now, command: &Command) -> Result<Outcome, Refusal> {
        let index = self.find(&command.target)?;
        let input = self.groups[index].admit(command.action, &self.station)?;
        self.step(index, now, Cause::User(command.action), input);
        Ok(Outcome::Group(self.groups[index].snapshot(now, &self.station)))
    }

    /// Takes a datagram that arrived at `to`. It is counted whatever it holds; the error is for the caller's log.
    pub fn handle_datagram(
        &mut self,
        now: Now,
        from: SocketAddr,
        to: SocketAddr,
        payload: &[u8],
    ) -> Result<(), DecodeError> {
        // PROBE and ANNOUNCEMENT name no sender, so only the source tells our own from a peer's.
        if self.station.link.is_own(from) {
            return Ok(());
        }
        self.packets.received += 1;
        let decoded = match payload.len() {
            ..=Self::MAX_DATAGRAM => Message::decode(payload),
            _ => Err(DecodeError::TooLong),
        };
        match decoded {
            Ok(message) => self.handle_message(now, to, message),
            Err(DecodeError::Foreign) => self.packets.foreign += 1,
            Err(error) => {
                self.packets.malformed += 1;
                return Err(error);
            }
        }
        Ok(())
    }

    /// Takes the state of the network. Telling the same state again does nothing.
    pub fn handle_link(&mut self, now: Now, link: Link) {
        let old = std::mem::replace(&mut self.station.link, link.clone());
        if old.trouble != link.trouble {
            let kind = if link.trouble.is_some() { EventKind::LinkDown } else { EventKind::LinkUp };
            let kind = kind(LinkEvent { reason: link.trouble.clone() });
            self.station.effects.push(Effect::Event(None, kind));
        }
        for index in 0..self.groups.len() {
            let address = self.station.config.groups[index].address;
            if link.source_for(address).is_some_and(|source| Some(source) != old.source_for(address)) {
                self.step(index, now, Cause::LinkUp, Input::LinkUp);
            }
        }
    }

    /// Fires the timers that are due, and hands everything pending to `output`, in order. Returns the next
    /// deadline on the monotonic clock, if any timer runs.
    #[must_use = "timers fire only if drive is called again at this deadline"]
    pub fn drive(&mut self, now: Now, mut output: impl FnMut(Output)) -> Option<Duration> {
        while let Some((index, timer)) = self.station.timers.take_due(now.monotonic) {
            self.step(index, now, Cause::Expired(timer), Input::Expired(timer));
        }
        for effect in self.station.effects.drain(..) {
            output(match effect {
                Effect::Transmit(transmit) => {
                    self.packets.sent += 1;
                    Output::Transmit(transmit)
                }
                Effect::Event(index, kind) => {
                    self.events += 1;
                    let group = index.map(|index| self.station.config.groups[index].name.clone());
                    Output::Event(Event { seq: self.events, time: now.rfc3339(), kind, group })
                }
            });
        }
        if std::mem::take(&mut self.memory_changed) && self.station.config.profile.applies(Remedy::Resume) {
            output(Output::Remember(self.memory()));
        }
        self.station.timers.earliest()
    }

    /// The whole state.
    pub fn snapshot(&self, now: Now) -> Snapshot {
        let Station { config, link, .. } = &self.station;
        Snapshot {
            user: config.user.to_text(),
            profile: config.profile,
            link: LinkSnapshot {
                interface: config.interface.clone(),
                up: link.trouble.is_none(),
                addresses: link.sources.iter().map(SocketAddr::ip).collect(),
                reason: link.trouble.clone(),
            },
            groups: self.groups.iter().map(|group| group.snapshot(now, &self.station)).collect(),
            packets: self.packets,
        }
    }

    fn handle_message(&mut self, now: Now, to: SocketAddr, message: Message) {
        let cause = Cause::Received(message.name());
        let Some((group, input)) = Input::from_message(message) else {
            self.packets.unsupported += 1;
            return;
        };
        let config = &self.station.config;
        match self.by_id.get(&group) {
            Some(&index) if (config.groups[index].address, config.port) == (to.ip(), to.port()) => {
                self.step(index, now, cause, input);
            }
            _ => self.packets.other_group += 1,
        }
    }

    fn step(&mut self, index: usize, now: Now, cause: Cause, input: Input) {
        let group = &mut self.groups[index];
        let before = group.call_to_resume();
        group.step(now, cause, input, &mut self.station);
        self.memory_changed |= group.call_to_resume() != before;
    }

    fn memory(&self) -> Memory {
        let groups = self.station.config.groups.iter().zip(&self.groups);
        let calls = groups.filter_map(|(config, group)| Some((config.id.to_text(), group.call_to_resume()?)));
        Memory { calls: calls.collect() }
    }

    fn find(&self, target: &Target) -> Result<usize, Refusal> {
        match target {
            Target::Group(wanted) => self.by_name_or_id.get(wanted).copied().ok_or_else(|| {
                let names: Vec<&str> = self.station.config.groups.iter().map(|group| &*group.name).collect();
                let message = format!("There is no group {wanted:?}. This radio has: {}.", names.join(", "));
                Refusal::new(RefusalReason::UnknownGroup, message)
            }),
            Target::Peer(wanted) => Err(Refusal::new(
                RefusalReason::UnknownPeer,
                format!("There is no peer {wanted:?}: this release makes group calls only."),
            )),
        }
    }
}
