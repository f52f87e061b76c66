//! What a transition can see and do.

use std::net::IpAddr;
use std::time::Duration;

use super::history::History;
use crate::api::{CallEvent, CallReason, CallType, EventKind};
use crate::config::{self, Config};
use crate::policy::Remedy;
use crate::station::{Cause, Effect, Station, Subject};
use crate::timer::{Owner, Timer, TimerTable};
use crate::wire::monp::{Message, Octets};
use crate::{Now, Traffic, Transmit};

/// One group's view of the station, for the length of one input.
pub(super) struct Context<'a> {
    pub(super) now: Now,
    pub(super) config: &'a Config,
    pub(super) group: &'a config::Group,
    pub(super) history: &'a mut History,
    pub(super) random: &'a mut fastrand::Rng,
    /// `None` while the group cannot be reached.
    pub(super) own_address: Option<IpAddr>,
    pub(super) cause: Cause,
    index: usize,
    timers: &'a mut TimerTable,
    effects: &'a mut Vec<Effect>,
}

impl<'a> Context<'a> {
    pub(super) fn new(
        now: Now,
        cause: Cause,
        index: usize,
        station: &'a mut Station,
        history: &'a mut History,
    ) -> Self {
        let Station { config, link, timers, effects, random, .. } = station;
        let group = &config.groups[index];
        let own_address = link.source_for(group.address);
        Self { now, config, group, history, random, own_address, cause, index, timers, effects }
    }

    pub(super) fn applies(&self, remedy: Remedy) -> bool {
        self.config.profile.applies(remedy)
    }

    /// Starts the timer, or restarts it.
    pub(super) fn start(&mut self, timer: Timer, after: Duration) {
        self.timers.set(Owner::Group(self.index), timer, self.now.monotonic.saturating_add(after));
    }

    pub(super) fn stop(&mut self, timers: &[Timer]) {
        for &timer in timers {
            self.timers.stop(Owner::Group(self.index), timer);
        }
    }

    /// Zero for a timer that does not run.
    pub(super) fn time_left(&self, timer: Timer) -> Duration {
        self.timers
            .deadline(Owner::Group(self.index), timer)
            .unwrap_or_default()
            .saturating_sub(self.now.monotonic)
    }

    /// §10.2.1.1.1. While the link is down the message is lost, as it would be on the air.
    pub(super) fn send(&mut self, call_type: CallType, message: &Message) {
        if self.own_address.is_some() {
            let destination = (self.group.address, self.config.port).into();
            self.effects.push(Effect::Transmit(Transmit {
                destination,
                payload: message.encode(),
                call_type,
                traffic: Traffic::Signalling,
            }));
        }
    }

    /// Emits one of the `call.*` events.
    pub(super) fn tell(
        &mut self,
        kind: fn(CallEvent) -> EventKind,
        call_type: CallType,
        user: Option<&Octets>,
        reason: Option<CallReason>,
    ) {
        self.emit(kind(CallEvent { call_type, user: user.map(Octets::to_text), reason, location: None }));
    }

    pub(super) fn emit(&mut self, kind: EventKind) {
        self.effects.push(Effect::Event(Subject::Group(self.index), kind));
    }
}
