//! The private call with one peer: its two state machines, and the voice path that follows them.

use std::time::Duration;

use super::control::State::{P0, P1, P2, P3, P4, P5};
use super::control::{Input, State};
use super::robust;
use crate::api::{PrivateSnapshot, PrivateTypeState};
use crate::config::Config;
use crate::io::RememberedPrivateCall;
use crate::policy::Remedy;
use crate::station::{Context, Station};
use crate::timer::{Owner, Timer};
use crate::voice::{Phase, Speaker, Voice};
use crate::wire::monp::Octets;

/// A SETUP REQUEST that comes this soon after a call was set up has been overtaken, and is not a new call.
const SETTLING: Duration = Duration::from_millis(500);

const BETWEEN_CHECKS: Duration = Duration::from_secs(1);

#[derive(Debug)]
pub(super) struct Line {
    pub(super) peer: Octets,
    pub(super) state: State,
    pub(super) voice: Voice,
    pub(super) speaker: Speaker,
    /// The identifier before the stored one. A late copy of its SETUP REQUEST is not a new call either.
    retired: Option<u16>,
}

impl Line {
    pub(super) fn new(peer: Octets, speaker: Speaker) -> Self {
        Self { peer, state: P0, voice: Voice::default(), speaker, retired: None }
    }

    pub(super) fn step(&mut self, input: Input, cx: &mut Context<'_>) {
        if let Input::Setup { m, .. } = &input
            && Some(m.call.call_id) != self.state.id()
            && cx.applies(Remedy::NewCall)
        {
            match &self.state {
                _ if Some(m.call.call_id) == self.retired => return,
                P4 { call } if cx.now.monotonic < call.since + SETTLING => return,
                P3 { .. } | P4 { .. } | P5 { .. } => {
                    // The peer's restart does not end our user's emergency.
                    let standing = self.state.call().and_then(|call| call.control.standing_wish());
                    let inputs = [Input::Forgotten, input]
                        .into_iter()
                        .chain(standing.map(|wish| Input::Accept(Some(wish))));
                    return inputs.for_each(|input| self.change_state(input, cx));
                }
                P0 | P1 { .. } | P2 { .. } => {}
            }
        }
        self.change_state(input, cx);
    }

    /// The one place where private call control changes state and reports it.
    fn change_state(&mut self, input: Input, cx: &mut Context<'_>) {
        let (from, id, mark) = (self.state.name(), self.state.id(), cx.mark());
        let remembered = self.remembered(&cx.station.config);
        self.state = robust::step(std::mem::replace(&mut self.state, P0), input, cx);
        cx.report(mark, "private-call", from, self.state.name());
        if self.state.id() != id {
            self.retired = id;
        }
        cx.station.memory_changed |= self.remembered(&cx.station.config) != remembered;
        self.lead_voice(cx);
    }

    /// The standard's steps that set up, move and release media and floor control.
    pub(super) fn lead_voice(&mut self, cx: &mut Context<'_>) {
        let config = &cx.station.config;
        let phase = match &self.state {
            P2 { .. } | P5 { .. } => Phase::Calling,
            P4 { call } => Phase::InCall(call.media(call.originator == config.user, config)),
            P0 | P1 { .. } | P3 { .. } => Phase::NoCall,
        };
        self.voice.follow(phase, cx);
    }

    /// Whether our user made the call, if there is one.
    pub(super) fn is_ours(&self, config: &Config) -> Option<bool> {
        self.state.call().map(|call| call.originator == config.user)
    }

    /// Call this after any input.
    pub(super) fn watch_peer(&self, cx: &mut Context<'_>) {
        let own_emergency = match &self.state {
            P4 { call } => Some(&call.control).filter(|control| control.ours),
            _ => None,
        };
        let is_due =
            own_emergency.is_some_and(|own| self.voice.press_number().is_some() || own.cancelled.is_some());
        if !is_due || !cx.applies(Remedy::CheckPeer) {
            cx.stop(Timer::Reprobe);
        } else if cx.time_left(Timer::Reprobe).is_none() {
            cx.start(Timer::Reprobe, BETWEEN_CHECKS);
        }
    }

    /// The call to release or to take up again, were the radio restarted now.
    pub(super) fn remembered(&self, config: &Config) -> Option<RememberedPrivateCall> {
        match &self.state {
            P4 { call } if config.profile.applies(Remedy::TellPeer) => Some(call.remembered(config)),
            _ => None,
        }
    }

    pub(super) fn snapshot(&self, serial: u64, now: Duration, station: &Station) -> PrivateSnapshot {
        let call = self.state.call();
        PrivateSnapshot {
            peer: self.peer.to_text(),
            state: self.state.name(),
            type_state: call.map_or(PrivateTypeState::Q0, |call| call.control.state()),
            call: call.map(|call| call.snapshot(now)),
            ringing: matches!(self.state, P2 { ringing: true, .. } | P5 { accept: None, .. }),
            location: call.and_then(|call| call.location()),
            floor: self.voice.snapshot(&station.config.user),
            timers: station.timers.left(Owner::Private(serial), now).collect(),
        }
    }
}
