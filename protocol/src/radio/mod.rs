//! One radio: routes each input to the state machines that it concerns.

mod inbound;
mod prediction;
mod protect;
mod reload;
mod unproven;

use std::collections::{BTreeMap, BTreeSet};
use std::net::SocketAddr;
use std::time::Duration;

use prediction::Prediction;

use crate::alert;
use crate::api::{
    Command, Event, EventKind, Extension, FloorReason, LinkEvent, LinkSnapshot, Outcome, Refusal,
    RefusalReason, Setup, Snapshot, Target, Utterance,
};
use crate::channel::Channel;
use crate::config::Config;
use crate::io::RememberedAlert;
use crate::policy::Remedy;
use crate::private::{Alerted, PrivateCalls};
use crate::protection::{Role, Scope};
use crate::routes::Routes;
use crate::station::{Cause, Context, Effect, Station, Subject};
use crate::timer::Owner;
use crate::voice::{self, Voice};
use crate::wire::monp::Octets;
use crate::wire::rtp;
use crate::{Heard, Link, Memory, Now, Output, Transmit};

/// An MCPTT client. After any `handle_*` call, and at each deadline, call [`Radio::drive`].
// A simulator passes each packet to thousands of radios, so what a predicted one touches comes first, and what is
// large and seldom used is boxed.
#[derive(Debug)]
#[repr(C)]
pub struct Radio {
    prediction: Option<Prediction>,
    station: Station,
    /// Parallel to the configuration's groups, and so are the indices below and in the timers' owners.
    channels: Vec<Channel>,
    /// The groups in the order of the configuration. Any other index is vacant: see `reload`.
    configured: Vec<usize>,
    private: Box<PrivateCalls>,
    by_id: BTreeMap<Octets, usize>,
    by_name_or_id: BTreeMap<String, usize>,
    routes: Routes,
    /// From before a restart, until the first input brings the time.
    alerts_to_resume: Vec<(usize, RememberedAlert)>,
    events: u64,
    /// Protected packets are opened into it.
    plain: Vec<u8>,
}

/// A target that exists.
enum Found {
    Group(usize),
    Peer(Octets),
}

impl Radio {
    /// A radio in no call, whose link is down. Outside tests, take `seed` from real entropy: two radios
    /// with one seed draw the same call identifiers and answer probes at the same instant. With keys, a seed that is
    /// used twice also repeats nonces, which gives the traffic away.
    pub fn new(config: Config, seed: u64) -> Self {
        Self::resume(config, seed, &Memory::default())
    }

    /// Like [`Radio::new`], but the alerts in `memory` are raised again. Once its link is up, a robust radio also
    /// probes for the group calls there, takes up the emergency private calls, and releases the others.
    pub fn resume(config: Config, seed: u64, memory: &Memory) -> Self {
        let resumes = config.profile.applies(Remedy::Resume);
        let (mut channels, mut alerts_to_resume) = (Vec::new(), Vec::new());
        for (index, group) in config.groups.iter().enumerate() {
            let id = group.id.to_text();
            channels.push(Channel::new(index, memory.calls.get(&id).copied().filter(|_| resumes)));
            alerts_to_resume.extend(memory.alerts.get(&id).map(|alert| (index, alert.clone())));
        }
        let leftovers = config.profile.applies(Remedy::TellPeer).then(|| memory.private_calls.clone());
        let mut radio = Self {
            prediction: None,
            routes: Routes::default(),
            configured: (0..channels.len()).collect(),
            station: Station::new(config, seed),
            channels,
            private: Box::new(PrivateCalls::new(leftovers.unwrap_or_default())),
            by_id: BTreeMap::new(),
            by_name_or_id: BTreeMap::new(),
            alerts_to_resume,
            events: 0,
            plain: Vec::new(),
        };
        radio.follow_config();
        // The caller starts from `endpoints`.
        radio.routes.forget_change();
        radio
    }

    /// Carries out a command, and returns its target as the first transition left it.
    pub fn handle_command(&mut self, now: Now, command: &Command) -> Result<Outcome, Refusal> {
        let found = self.carry_out(now, command)?;
        Ok(self.outcome(now, &found))
    }

    /// Like `handle_command`, but its datagrams go to `send` before the outcome is put together.
    #[doc(hidden)]
    pub fn handle_command_sending(
        &mut self,
        now: Now,
        command: &Command,
        send: impl FnMut(&Transmit),
    ) -> Result<Outcome, Refusal> {
        let found = self.carry_out(now, command)?;
        self.send_pending(send);
        Ok(self.outcome(now, &found))
    }

    /// Hands over the datagrams that `drive` would, ahead of all else that it has to do.
    #[doc(hidden)]
    pub fn send_pending(&mut self, mut send: impl FnMut(&Transmit)) {
        self.station.effects.retain(|effect| {
            let Effect::Transmit(transmit) = effect else { return true };
            send(transmit);
            self.station.packets.count_sent(transmit.traffic);
            false
        });
    }

    fn carry_out(&mut self, now: Now, command: &Command) -> Result<Found, Refusal> {
        self.end_prediction();
        self.resume_alerts(now);
        let found = self.find(&command.target)?;
        if let Some(misfit) = command.action.misfit(&command.target) {
            return Err(Refusal::wrong_state(misfit.to_owned()));
        }
        match &found {
            Found::Group(index) => {
                self.with_channel(*index, now, Cause::User(command.action), |channel, cx| {
                    channel.command(command, cx)
                })
            }
            Found::Peer(peer) => {
                // The standard does not say which group's emergency state a private call goes by.
                let raised =
                    self.channels.iter().map(|channel| &channel.alerts).filter(|alerts| alerts.is_raised());
                let location = raised.clone().find_map(|alerts| alerts.location().cloned());
                let alert = (raised.count() > 0).then_some(Alerted { location });
                self.private.command(now, peer, command, alert, &mut self.station)
            }
        }?;
        Ok(found)
    }

    /// The target as it is now. A peer need not be known yet, if it is given by a whole ID.
    pub fn look_up(&self, now: Now, target: &Target) -> Result<Outcome, Refusal> {
        let found = self.find(target).or_else(|refusal| match target {
            Target::Peer(id) if id.contains(':') || id == Target::ANY_PEER => {
                Octets::new(id.clone()).map(Found::Peer).ok_or(refusal)
            }
            _ => Err(refusal),
        })?;
        Ok(self.outcome(now, &found))
    }

    /// Lets go of PTT because whoever made this press has gone. A later press is left alone.
    pub fn let_go(&mut self, now: Now, target: &Target, press: u64) {
        self.end_prediction();
        if let Ok(found) = self.find(target) {
            self.with_voice(&found, now, Cause::Other("PTT let go"), |voice, cx| voice.let_go(press, cx));
        }
    }

    /// Takes speech for the press in progress, and returns how much now waits to be sent.
    pub fn handle_speech(&mut self, now: Now, speech: &Utterance) -> Result<Duration, Refusal> {
        self.end_prediction();
        let (found, cause) = (self.find(&speech.target)?, Cause::Other("speech.send"));
        self.with_voice(&found, now, cause, |voice, cx| voice.offer(speech.press, &speech.frames, cx))
            .unwrap_or_else(|| Err(voice::not_held()))
    }

    /// Takes a packet from a source that may be always on. It is used only while PTT is held: for
    /// [`Target::any_peer`], in each private call where it is.
    pub fn handle_microphone(&mut self, now: Now, target: &Target, packet: &rtp::Packet) {
        let offer = |radio: &mut Self, found| {
            radio.end_prediction();
            radio.with_voice(&found, now, Cause::Other("local speech"), |voice, cx| {
                voice.offer_rtp(packet, cx)
            });
        };
        if matches!(target, Target::Peer(peer) if peer == Target::ANY_PEER) {
            let mut last = 0;
            while let Some((serial, peer)) = self.private.next_held(last) {
                let found = Found::Peer(peer.clone());
                offer(self, found);
                last = serial;
            }
            return;
        }
        match self.find(target) {
            // A microphone that is always on must not keep ending the prediction.
            Ok(Found::Group(index)) if !self.channels[index].is_held() => {}
            found => found.into_iter().for_each(|found| offer(self, found)),
        }
    }

    /// Takes the outcome of storing the last [`Output::Remember`]. A user with an alert is told of a failure.
    pub fn handle_stored(&mut self, now: Now, outcome: Result<(), String>) {
        self.end_prediction();
        self.station.unsaved = outcome.err();
        self.with_each_channel(now, Cause::Other("stored"), |channel, cx| channel.alerts.note_storage(cx));
    }

    /// Gives up every floor and every place in a queue, ends the radio's broadcasts, and hangs up its private
    /// calls. Alerts are not cancelled. Call this, and then `drive`, before dropping the radio.
    pub fn stop(&mut self, now: Now) {
        self.end_prediction();
        self.with_each_channel(now, Cause::Other("stopping"), Channel::stop);
        self.private.stop(now, &mut self.station);
    }

    /// The multicast addresses and ports to listen on. [`Output::Listen`] tells of changes.
    pub fn endpoints(&self) -> BTreeSet<SocketAddr> {
        self.routes.endpoints()
    }

    /// For private calls: the ports to listen on at each of the [`Link`]'s source addresses.
    pub fn unicast_ports(&self) -> [u16; 3] {
        let config = &self.station.config;
        [config.port, config.private.speech_port, config.private.floor_port]
    }

    /// Takes the state of the network. Telling the same state again does nothing.
    pub fn handle_link(&mut self, now: Now, link: Link) {
        self.end_prediction();
        self.resume_alerts(now);
        let old = std::mem::replace(&mut self.station.link, link.clone());
        if old.trouble != link.trouble {
            let kind = if link.trouble.is_some() { EventKind::LinkDown } else { EventKind::LinkUp };
            let kind = kind(LinkEvent { reason: link.trouble.clone() });
            self.station.effects.push(Effect::Event(Subject::Radio, kind));
        }
        for index in self.configured.clone() {
            let address = self.station.config.groups[index].address;
            match link.source_for(address) {
                source if source == old.source_for(address) => {}
                Some(_) => self.with_channel(index, now, Cause::Other("link up"), Channel::link_up),
                // The user must not go on talking to nobody.
                None => self.with_channel(index, now, Cause::Other("link down"), |channel, cx| {
                    channel.abandon(FloorReason::LinkDown, cx)
                }),
            }
        }
        self.private.follow_link(now, &mut self.station);
    }

    /// Fires the timers that are due, and hands everything pending to `output`, in order. Returns the next
    /// deadline on the monotonic clock, if any timer runs.
    #[must_use = "timers fire only if drive is called again at this deadline"]
    #[inline]
    pub fn drive(&mut self, now: Now, output: impl FnMut(Output)) -> Option<Duration> {
        match self.station.timers.earliest() {
            Some(deadline) if self.is_drained() && now.monotonic < deadline => Some(deadline),
            _ => self.fire_and_drain(now, output),
        }
    }

    #[inline(never)]
    fn fire_and_drain(&mut self, now: Now, mut output: impl FnMut(Output)) -> Option<Duration> {
        self.resume_alerts(now);
        while let Some((owner, timer)) = self.station.timers.take_due(now.monotonic) {
            self.end_prediction();
            match owner {
                Owner::Group(index) | Owner::Broadcast(index, _) => {
                    self.with_channel(index, now, Cause::Expired(timer), |channel, cx| {
                        channel.expire(owner, timer, cx)
                    });
                }
                Owner::Private(serial) => self.private.expire(serial, now, timer, &mut self.station),
            }
        }
        self.flush_prediction();
        if let Some(endpoints) = self.routes.take_change() {
            output(Output::Listen(endpoints));
        }
        for effect in self.station.effects.drain(..) {
            output(match effect {
                Effect::Transmit(transmit) => {
                    self.station.packets.count_sent(transmit.traffic);
                    Output::Transmit(transmit)
                }
                Effect::Heard(heard) => Output::Heard(heard),
                Effect::Foremost(heard) => Output::Foremost(heard),
                Effect::Event(subject, kind) => {
                    self.events += 1;
                    self.station.totals.count(&kind, subject.call_kind(), &self.station.config.user);
                    let broadcast = matches!(subject, Subject::Broadcast(_));
                    let (group, peer) = match subject {
                        Subject::Radio => (None, None),
                        Subject::Group(index) | Subject::Broadcast(index) => {
                            (Some(self.station.config.groups[index].name.clone()), None)
                        }
                        Subject::Peer(id) => (None, Some(id.to_text())),
                    };
                    Output::Event(Event {
                        seq: self.events,
                        time: now.rfc3339(),
                        kind,
                        extension: Extension::default(),
                        group,
                        peer,
                        broadcast,
                    })
                }
            });
        }
        if std::mem::take(&mut self.station.memory_changed) {
            output(Output::Remember(self.memory()));
        }
        self.station.timers.earliest()
    }

    /// Gives an event of another system the next number. Pass it on before the next `drive`.
    #[doc(hidden)]
    pub fn announce(&mut self, now: Now, extension: Extension) -> Event {
        self.events += 1;
        let (seq, time, kind) = (self.events, now.rfc3339(), EventKind::Unknown);
        Event { seq, time, kind, extension, group: None, peer: None, broadcast: false }
    }

    /// Takes back what `drive` has handed over, so that the next packet needs no memory of its own.
    #[doc(hidden)]
    pub fn recycle(&mut self, heard: Heard) {
        self.station.spares.keep_heard(heard);
    }

    /// The whole state.
    pub fn snapshot(&self, now: Now) -> Snapshot {
        let Station { config, link, peers, .. } = &self.station;
        Snapshot {
            user: config.user.to_text(),
            profile: config.profile,
            link: LinkSnapshot {
                interface: config.interface.clone(),
                up: link.trouble.is_none(),
                addresses: link.sources.iter().map(SocketAddr::ip).collect(),
                reason: link.trouble.clone(),
                no_private_calls: link.unicast_trouble.clone(),
                no_media: None,
                send_error: None,
            },
            groups: self
                .configured
                .iter()
                .map(|&index| self.channels[index].snapshot(now, &self.station))
                .collect(),
            private_calls: self.private.snapshots(now, &self.station),
            peers: peers.snapshot(now.monotonic, config),
            protection: self.station.guards.snapshot(config, &self.configured, now.monotonic),
            packets: self.station.packets,
            reloads: 0,
            reload_error: None,
            setup: Some(Setup::of(config, &self.configured)),
            totals: Some((*self.station.totals).clone()),
            anomalies: self.station.anomalies.snapshot(now.monotonic),
            extension: Extension::default(),
        }
    }

    fn resume_alerts(&mut self, now: Now) {
        for (index, alert) in std::mem::take(&mut self.alerts_to_resume) {
            self.end_prediction();
            self.with_channel(index, now, Cause::Other("restarted"), |channel, cx| {
                channel.alerts.step(alert::Input::Resume(alert), cx)
            });
        }
    }

    /// Works on one group, and notes what that changes for the radio as a whole.
    fn with_channel<T>(
        &mut self,
        index: usize,
        now: Now,
        cause: Cause,
        work: impl FnOnce(&mut Channel, &mut Context<'_>) -> T,
    ) -> T {
        debug_assert!(self.prediction.is_none(), "the channel may be behind");
        let (channel, mark) = (&mut self.channels[index], self.station.effects.len());
        let result = work(channel, &mut Context::for_group(now, cause, index, &mut self.station));
        channel.follow_talker(&mut self.station);
        self.routes.follow(index, channel.routes());
        if self.station.config.groups[index].protection.is_some() {
            self.station.seal(mark, &Scope::Group(index), Role::Member, now);
        }
        result
    }

    fn with_each_channel(&mut self, now: Now, cause: Cause, work: impl Fn(&mut Channel, &mut Context<'_>)) {
        (0..self.configured.len()).for_each(|at| self.with_channel(self.configured[at], now, cause, &work));
    }

    /// Works on the voice that PTT is held in. `None` for a peer with whom there is no call.
    fn with_voice<T>(
        &mut self,
        found: &Found,
        now: Now,
        cause: Cause,
        work: impl Fn(&mut Voice, &mut Context<'_>) -> T,
    ) -> Option<T> {
        match found {
            Found::Group(index) => {
                Some(self.with_channel(*index, now, cause, |channel, cx| channel.with_held_voice(cx, work)))
            }
            Found::Peer(peer) => self.private.with_voice(peer, now, cause, &mut self.station, work),
        }
    }

    fn outcome(&self, now: Now, found: &Found) -> Outcome {
        match found {
            Found::Group(index) => Outcome::Group(self.channels[*index].snapshot(now, &self.station)),
            Found::Peer(peer) => Outcome::Peer(self.private.snapshot(peer, now, &self.station)),
        }
    }

    fn memory(&self) -> Memory {
        let config = &self.station.config;
        let groups = || config.groups.iter().map(|group| group.id.to_text()).zip(&self.channels);
        let calls = groups().filter_map(|(id, channel)| Some((id, channel.call.call_to_resume()?)));
        Memory {
            calls: calls.filter(|_| config.profile.applies(Remedy::Resume)).collect(),
            alerts: groups().filter_map(|(id, channel)| Some((id, channel.alerts.remembered()?))).collect(),
            private_calls: self.private.remembered(config),
        }
    }

    fn find(&self, target: &Target) -> Result<Found, Refusal> {
        let Station { config, peers, .. } = &self.station;
        match target {
            Target::Group(wanted) => self.by_name_or_id.get(wanted).copied().map(Found::Group).ok_or_else(|| {
                let names: Vec<&str> = self.configured.iter().map(|&index| &*config.groups[index].name).collect();
                let message = format!("There is no group {wanted:?}. This radio has: {}.", names.join(", "));
                Refusal::new(RefusalReason::UnknownGroup, message)
            }),
            Target::Peer(wanted) => peers.resolve(wanted, self.private.peers(), config).map(Found::Peer).ok_or_else(|| {
                let message = format!(
                    "There is no peer {wanted:?}: nobody of that name or ID is configured as a [[peer]], or has been heard. \
                     The status lists the peers."
                );
                Refusal::new(RefusalReason::UnknownPeer, message)
            }),
        }
    }
}
