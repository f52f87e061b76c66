//! Private calls (TS 24.379 §11.2): two state machines for each peer, and the voice path that follows them.
//!
//! | Module | Job |
//! |---|---|
//! | `admission` | Refuses a command, or turns it into inputs |
//! | `inbound` | Finds the call that a datagram is for |
//! | `line` | All that belongs to one peer |
//! | `control` | Private call control, P0 to P5 (§11.2.2) |
//! | `robust` | The transitions that the robust profile tries first |
//! | `steps` | The steps that transitions share |
//! | `call_type` | Private call type control, Q0 to Q2 (§11.2.3) |
//! | `call` | The stored call, its SDP and its messages |
//! | `tries` | Retransmission |

mod admission;
mod call;
mod call_type;
mod control;
mod inbound;
mod line;
mod robust;
mod steps;
mod tries;

use std::collections::BTreeMap;

use admission::Circumstances;
use control::{Input, State};
use line::Line;

pub(crate) use admission::Alerted;
pub(crate) use inbound::peer_of;

use crate::Now;
use crate::api::{Action, CallReason, Command, FloorReason, PrivateSnapshot, Refusal};
use crate::config::Config;
use crate::io::RememberedPrivateCall;
use crate::protection::Role;
use crate::station::{Cause, Context, Effect, Station};
use crate::timer::{Owner, Timer};
use crate::voice::{Speaker, Voice};
use crate::wire::monp::Octets;

/// Peers in P1 or P3, whose calls are over. The one that has been listed the longest is forgotten first.
const ENDED: usize = 64;

#[derive(Debug, Default)]
pub(crate) struct PrivateCalls {
    /// By serial number. A peer in P0 has none.
    lines: BTreeMap<u64, Line>,
    /// Calls from before a restart, until their peers can be told.
    leftovers: BTreeMap<String, RememberedPrivateCall>,
    /// For a user with one loudspeaker.
    foremost: Speaker,
    /// The highest burst number of any line that has been dropped. A listener to that peer may still be there.
    bursts: u64,
}

/// Inputs.
impl PrivateCalls {
    pub(crate) fn new(leftovers: BTreeMap<String, RememberedPrivateCall>) -> Self {
        Self { leftovers, ..Self::default() }
    }

    pub(crate) fn command(
        &mut self,
        now: Now,
        peer: &Octets,
        command: &Command,
        alert: Option<Alerted>,
        station: &mut Station,
    ) -> Result<(), Refusal> {
        let given = Circumstances { peer, calls: self.calls_besides(peer), alert, station };
        let inputs = match self.find(peer).and_then(|serial| self.lines.get(&serial)) {
            Some(line) => admission::admit(&line.state, &line.voice, command, &given),
            None => admission::admit(&State::P0, &Voice::default(), command, &given),
        }?;
        let (serial, action) = (self.open(peer, station), command.action);
        self.with(serial, now, Cause::User(action), station, |line, cx| {
            if matches!(action, Action::RequestFloor(_) | Action::ReleaseFloor | Action::AskPosition) {
                line.voice.command(action, cx);
            }
            inputs.into_iter().for_each(|input| line.step(input, cx));
            line.lead_voice(cx);
        });
        Ok(())
    }

    pub(crate) fn expire(&mut self, serial: u64, now: Now, timer: Timer, station: &mut Station) {
        self.with(serial, now, Cause::Expired(timer), station, |line, cx| {
            if timer.is_for_voice() {
                line.voice.expire(timer, cx)
            } else {
                line.step(Input::Expired(timer), cx)
            }
        });
    }

    /// The link has changed.
    pub(crate) fn follow_link(&mut self, now: Now, station: &mut Station) {
        self.with_each(now, Cause::Other("link changed"), station, |line, cx| {
            let Some(call) = line.state.call() else { return };
            match cx.station.link.source_for(call.dialog.address) {
                // The user must not go on talking to nobody.
                None => line.voice.abandon(FloorReason::LinkDown, cx),
                // The peer goes on sending to the old address.
                Some(own) if own != call.own_sdp.address => line.step(Input::Abort(CallReason::Lost), cx),
                Some(_) => {}
            }
        });
        let reachable =
            |_: &String, call: &mut RememberedPrivateCall| station.link.source_for(call.address).is_some();
        for (peer, call) in self.leftovers.extract_if(.., reachable).collect::<Vec<_>>() {
            station.memory_changed = true;
            let Some(peer) = Octets::new(peer) else { continue };
            let serial = self.open(&peer, station);
            self.with(serial, now, Cause::Other("restarted"), station, |line, cx| {
                line.step(Input::Leftover(peer, call), cx)
            });
        }
    }

    /// Hangs up on everybody.
    pub(crate) fn stop(&mut self, now: Now, station: &mut Station) {
        self.with_each(now, Cause::Other("stopping"), station, |line, cx| {
            line.voice.abandon(FloorReason::Stopping, cx);
            line.step(Input::Release, cx);
        });
    }

    /// `None` if there is no call with this peer.
    pub(crate) fn with_voice<T>(
        &mut self,
        peer: &Octets,
        now: Now,
        cause: Cause,
        station: &mut Station,
        work: impl FnOnce(&mut Voice, &mut Context<'_>) -> T,
    ) -> Option<T> {
        self.with(self.find(peer)?, now, cause, station, |line, cx| work(&mut line.voice, cx))
    }

    fn with_each(
        &mut self,
        now: Now,
        cause: Cause,
        station: &mut Station,
        work: impl Fn(&mut Line, &mut Context<'_>),
    ) {
        for serial in self.lines.keys().copied().collect::<Vec<_>>() {
            self.with(serial, now, cause, station, &work);
        }
    }

    /// Works on one line, ends its burst if that is over, and drops it if it is back in P0.
    fn with<T>(
        &mut self,
        serial: u64,
        now: Now,
        cause: Cause,
        station: &mut Station,
        work: impl FnOnce(&mut Line, &mut Context<'_>) -> T,
    ) -> Option<T> {
        let line = self.lines.get_mut(&serial)?;
        let cx = &mut Context::for_peer(now, cause, serial, &line.peer, station);
        let (mark, had_called) = (cx.mark(), line.is_ours(&cx.station.config));
        let result = work(line, cx);
        line.watch_peer(cx);
        if !station.guards.is_empty() {
            let has_called = line.is_ours(&station.config).or(had_called) == Some(true);
            let role = if has_called { Role::Caller } else { Role::Callee };
            station.seal(mark, &station.guards.scope_of_peer(&line.peer), role, now);
        }
        let talker = line.voice.talker_ssrc();
        line.speaker.follow(talker, |heard| station.effects.push(Effect::Heard(heard)));
        if self.foremost.playing() == Some(Owner::Private(serial)) {
            self.foremost.follow(talker, |heard| station.effects.push(Effect::Foremost(heard)));
        }
        if matches!(line.state, State::P0) {
            self.drop_line(serial, station);
        }
        Some(result)
    }

    /// The peer's line, which is made in P0 if there is none.
    fn open(&mut self, peer: &Octets, station: &mut Station) -> u64 {
        if let Some(serial) = self.find(peer) {
            return serial;
        }
        let ended = self.lines.iter().filter(|(_, line)| line.state.call().is_none());
        for serial in ended.rev().skip(ENDED - 1).map(|(&serial, _)| serial).collect::<Vec<_>>() {
            self.drop_line(serial, station);
        }
        let serial = station.next_serial();
        self.lines.insert(serial, Line::new(peer.clone(), Speaker::after(self.bursts)));
        serial
    }

    fn drop_line(&mut self, serial: u64, station: &mut Station) {
        self.bursts = self.lines.remove(&serial).map_or(0, |line| line.speaker.bursts()).max(self.bursts);
        station.timers.stop_all(Owner::Private(serial));
    }
}

/// What others may see.
impl PrivateCalls {
    /// Those who are not in P0.
    pub(crate) fn peers(&self) -> impl Iterator<Item = &Octets> + Clone {
        self.lines.values().map(|line| &line.peer)
    }

    /// The next after this serial number in whose call PTT is held, with its own.
    pub(crate) fn next_held(&self, after: u64) -> Option<(u64, &Octets)> {
        let mut later = self.lines.range(after + 1..);
        later.find(|(_, line)| line.voice.is_held()).map(|(&serial, line)| (serial, &line.peer))
    }

    pub(crate) fn in_progress(&self) -> bool {
        self.lines.values().any(|line| line.state.call().is_some())
    }

    pub(crate) fn remembered(&self, config: &Config) -> BTreeMap<String, RememberedPrivateCall> {
        let calls =
            self.lines.values().filter_map(|line| Some((line.peer.to_text(), line.remembered(config)?)));
        self.leftovers.clone().into_iter().chain(calls).collect()
    }

    pub(crate) fn snapshots(&self, now: Now, station: &Station) -> Vec<PrivateSnapshot> {
        self.lines.iter().map(|(&serial, line)| line.snapshot(serial, now.monotonic, station)).collect()
    }

    pub(crate) fn snapshot(&self, peer: &Octets, now: Now, station: &Station) -> PrivateSnapshot {
        match self.lines.iter().find(|(_, line)| line.peer == *peer) {
            Some((&serial, line)) => line.snapshot(serial, now.monotonic, station),
            None => PrivateSnapshot { peer: peer.to_text(), ..PrivateSnapshot::default() },
        }
    }

    fn find(&self, peer: &Octets) -> Option<u64> {
        self.lines.iter().find(|(_, line)| line.peer == *peer).map(|(&serial, _)| serial)
    }

    fn calls_besides(&self, peer: &Octets) -> usize {
        self.lines.values().filter(|line| line.peer != *peer && line.state.call().is_some()).count()
    }
}
