//! One radio: routes each input to the state machines that it concerns.

use std::collections::{BTreeMap, BTreeSet};
use std::net::SocketAddr;
use std::time::Duration;

use crate::api::{
    Command, Event, EventKind, FloorReason, LinkEvent, LinkSnapshot, Outcome, Refusal, RefusalReason,
    Snapshot, Target, Utterance,
};
use crate::config::Config;
use crate::group::{Group, Input};
use crate::policy::Remedy;
use crate::routes::Routes;
use crate::station::{Cause, Effect, Station};
use crate::voice::{self, Voice};
use crate::wire::monp::{Message, Octets};
use crate::wire::{DecodeError, floor, rtp};
use crate::{Link, Memory, Now, Output, Traffic};

/// An MCPTT client. After any `handle_*` call, and at each deadline, call [`Radio::drive`].
#[derive(Debug)]
pub struct Radio {
    station: Station,
    /// Parallel to the configuration's groups, and so are the indices below and the timers' owners.
    groups: Vec<Group>,
    by_id: BTreeMap<Octets, usize>,
    by_name_or_id: BTreeMap<String, usize>,
    routes: Routes,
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
            routes: Routes::new(&config),
            station: Station::new(config, seed),
            groups,
            by_id,
            by_name_or_id,
            events: 0,
            memory_changed: false,
        }
    }

    /// Carries out a command, and returns its target as the first transition left it.
    pub fn handle_command(&mut self, now: Now, command: &Command) -> Result<Outcome, Refusal> {
        let index = self.find(&command.target)?;
        self.with_group(index, |group, station| group.command(now, command.action, station))?;
        Ok(Outcome::Group(self.groups[index].snapshot(now, &self.station)))
    }

    /// The target as it is now.
    pub fn look_up(&self, now: Now, target: &Target) -> Result<Outcome, Refusal> {
        Ok(Outcome::Group(self.groups[self.find(target)?].snapshot(now, &self.station)))
    }

    /// Lets go of PTT because whoever made this press has gone. A later press is left alone.
    pub fn let_go(&mut self, now: Now, target: &Target, press: u64) {
        if let Ok(index) = self.find(target) {
            self.with_voice(index, now, Cause::Other("PTT let go"), |voice, cx| voice.let_go(press, cx));
        }
    }

    /// Takes speech for the press in progress, and returns how much now waits to be sent.
    pub fn handle_speech(&mut self, now: Now, speech: &Utterance) -> Result<Duration, Refusal> {
        let (index, cause) = (self.find(&speech.target)?, Cause::Other("speech.send"));
        self.with_voice(index, now, cause, |voice, cx| voice.offer(speech.press, &speech.frames, cx))
    }

    /// Takes a packet from a source that may be always on. It is used only while PTT is held.
    pub fn handle_microphone(&mut self, now: Now, target: &Target, packet: &rtp::Packet) {
        if let Ok(index) = self.find(target) {
            self.with_voice(index, now, Cause::Other("local speech"), |voice, cx| {
                voice.offer_rtp(packet, cx)
            });
        }
    }

    /// Gives up every floor and every place in a queue. Call this, and then `drive`, before dropping the radio.
    pub fn stop(&mut self, now: Now) {
        for index in 0..self.groups.len() {
            self.with_voice(index, now, Cause::Other("stopping"), |voice, cx| {
                voice.abandon(FloorReason::Stopping, cx)
            });
        }
    }

    /// The multicast addresses and ports to listen on. [`Output::Listen`] tells of changes.
    pub fn endpoints(&self) -> BTreeSet<SocketAddr> {
        self.routes.endpoints()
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
        self.station.packets.received += 1;
        let media = self.routes.groups_at(to).filter(|_| to.port() != self.station.config.port);
        let outcome = match media {
            _ if payload.len() > Self::MAX_DATAGRAM => Err(DecodeError::TooLong),
            Some(groups) => self.handle_media(now, &groups, to, payload),
            None => Message::decode(payload).map(|message| self.handle_message(now, to, message)),
        };
        match outcome {
            Ok(()) => {}
            Err(DecodeError::Foreign) => self.station.packets.foreign += 1,
            Err(error) => {
                self.station.packets.malformed += 1;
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
            match link.source_for(address) {
                source if source == old.source_for(address) => {}
                Some(_) => self.step(index, now, Cause::Other("link up"), Input::LinkUp),
                // The user must not go on talking to nobody.
                None => self.with_voice(index, now, Cause::Other("link down"), |voice, cx| {
                    voice.abandon(FloorReason::LinkDown, cx);
                }),
            }
        }
    }

    /// Fires the timers that are due, and hands everything pending to `output`, in order. Returns the next
    /// deadline on the monotonic clock, if any timer runs.
    #[must_use = "timers fire only if drive is called again at this deadline"]
    pub fn drive(&mut self, now: Now, mut output: impl FnMut(Output)) -> Option<Duration> {
        while let Some((index, timer)) = self.station.timers.take_due(now.monotonic) {
            if timer.is_for_voice() {
                self.with_voice(index, now, Cause::Expired(timer), |voice, cx| voice.expire(timer, cx));
            } else {
                self.step(index, now, Cause::Expired(timer), Input::Expired(timer));
            }
        }
        if let Some(endpoints) = self.routes.take_change() {
            output(Output::Listen(endpoints));
        }
        for effect in self.station.effects.drain(..) {
            output(match effect {
                Effect::Transmit(transmit) => {
                    self.station.packets.sent += 1;
                    self.station.packets.speech_sent += u64::from(transmit.traffic == Traffic::Speech);
                    Output::Transmit(transmit)
                }
                Effect::Heard(heard) => Output::Heard(heard),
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
            packets: self.station.packets,
        }
    }

    fn handle_message(&mut self, now: Now, to: SocketAddr, message: Message) {
        let cause = Cause::Received(message.name());
        let Some((group, input)) = Input::from_message(message) else {
            self.station.packets.unsupported += 1;
            return;
        };
        let config = &self.station.config;
        match self.by_id.get(&group) {
            Some(&index) if (config.groups[index].address, config.port) == (to.ip(), to.port()) => {
                self.step(index, now, cause, input);
            }
            _ => self.station.packets.other_group += 1,
        }
    }

    /// Floor control or RTP, for the calls of these groups.
    fn handle_media(
        &mut self,
        now: Now,
        groups: &[usize],
        to: SocketAddr,
        payload: &[u8],
    ) -> Result<(), DecodeError> {
        let mut used = false;
        for &index in groups {
            let voice = &self.groups[index].voice;
            let route = voice.route().filter(|route| [route.speech, route.floor].contains(&to));
            let Some((route, own_ssrc)) = route.zip(voice.ssrc()) else {
                // No other state has a use for it, and it comes fifty times a second.
                if self.groups[index].is_idle() {
                    self.step(index, now, Cause::Received("media"), Input::StrayMedia);
                }
                continue;
            };
            // Our own SSRC from another address is our own packet, which some bridge has sent back.
            if to == route.floor {
                for message in floor::Message::decode_all(payload)?.iter().filter(|m| m.ssrc != own_ssrc) {
                    let cause = Cause::Received(message.kind.name());
                    self.with_voice(index, now, cause, |voice, cx| voice.take_message(message, cx));
                    used = true;
                }
                continue;
            }
            let packet = rtp::Packet::decode(payload, route.format)?;
            if packet.ssrc != own_ssrc
                && packet.payload_type == route.payload_type
                && self.with_voice(index, now, Cause::Received("RTP"), |voice, cx| voice.take_rtp(packet, cx))
            {
                self.station.packets.speech_heard += 1;
                used = true;
            }
        }
        self.station.packets.ignored += u64::from(!used);
        Ok(())
    }

    fn step(&mut self, index: usize, now: Now, cause: Cause, input: Input) {
        self.with_group(index, |group, station| group.step(now, cause, input, station));
    }

    /// Runs call control, and notes what that changes for the radio as a whole.
    fn with_group<T>(&mut self, index: usize, work: impl FnOnce(&mut Group, &mut Station) -> T) -> T {
        let group = &mut self.groups[index];
        let (call, route) = (group.call_to_resume(), group.voice.route());
        let result = work(group, &mut self.station);
        self.memory_changed |= group.call_to_resume() != call;
        if group.voice.route() != route {
            self.routes.reroute(index, route, group.voice.route());
        }
        result
    }

    fn with_voice<T>(
        &mut self,
        index: usize,
        now: Now,
        cause: Cause,
        work: impl FnOnce(&mut Voice, &mut voice::Context<'_>) -> T,
    ) -> T {
        work(
            &mut self.groups[index].voice,
            &mut voice::Context { now, cause, index, station: &mut self.station },
        )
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
