//! What a transition of floor control can see and do.

use std::time::Duration;

use crate::api::{CallType, FloorReason};
use crate::config::Config;
use crate::policy::Remedy;
use crate::timer::{Owner, Timer, TimerTable};
use crate::wire::floor::{Indicator, Message};
use crate::wire::monp::Octets;

/// In a raised call, the robust profile keeps the two priorities above this for those who raised it.
pub(super) const HIGHEST_ORDINARY: u8 = 253;

/// What floor control needs to know of its call.
#[derive(Clone, Debug)]
pub(crate) struct Call {
    pub(crate) kind: CallKind,
    pub(crate) call_type: CallType,
    /// The last user to raise the call, while it is raised.
    pub(crate) raiser: Option<Octets>,
    /// Our user is among those who raised it.
    pub(crate) raised_here: bool,
    /// Our user's configured floor priority.
    pub(crate) priority: u8,
    /// The queue's length; 0 if there is no queueing.
    pub(crate) queue: u8,
    /// In a private call or a broadcast, the only other user who can talk.
    pub(crate) other: Option<Octets>,
}

impl Call {
    pub(crate) fn is_own_emergency(&self) -> bool {
        self.raised_here && self.call_type == CallType::Emergency
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum CallKind {
    Group,
    Broadcast,
    Private,
}

/// What the user has to know.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Notice {
    Granted,
    /// With the Reject Cause, if there was one.
    Denied(Option<u16>),
    /// The request has come to nothing, and no arbitrator said so.
    Unanswered,
    Queued(u8),
    /// Our turn in the queue has come.
    Offered,
    Warning,
    Lost(FloorReason),
}

/// Why an RTP packet is to be played.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Play {
    /// It is the talker's.
    Talker,
    /// It is from a talker who has just finished.
    Tail,
}

pub(crate) struct Context<'a> {
    pub(super) now: Duration,
    pub(super) config: &'a Config,
    pub(super) call: &'a Call,
    pub(crate) messages: Vec<Message>,
    pub(crate) notices: Vec<Notice>,
    pub(crate) play: Option<Play>,
    owner: Owner,
    timers: &'a mut TimerTable,
}

impl<'a> Context<'a> {
    pub(crate) fn new(
        now: Duration,
        config: &'a Config,
        call: &'a Call,
        owner: Owner,
        timers: &'a mut TimerTable,
    ) -> Self {
        Self { now, config, call, messages: Vec::new(), notices: Vec::new(), play: None, owner, timers }
    }

    pub(super) fn applies(&self, remedy: Remedy) -> bool {
        self.config.profile.applies(remedy)
    }

    /// Starts one of the standard's timers with its configured value, or restarts it.
    pub(super) fn start(&mut self, timer: Timer) {
        let values = &self.config.timers;
        let value = match timer {
            Timer::T201 => values.t201,
            Timer::T203 => values.t203,
            Timer::T204 => values.t204,
            Timer::T205 => values.t205,
            Timer::T206 => values.t206,
            Timer::T207 => values.t207,
            Timer::T230 => values.t230,
            Timer::T233 => values.t233,
            _ => unreachable!("{timer:?} has no configured value in floor control"),
        };
        self.start_for(timer, value);
    }

    pub(super) fn start_for(&mut self, timer: Timer, value: Duration) {
        self.timers.set(self.owner, timer, self.now.saturating_add(value));
    }

    pub(super) fn stop(&mut self, timer: Timer) {
        self.timers.stop(self.owner, timer);
    }

    pub(super) fn stop_where(&mut self, is_unwanted: impl Fn(Timer) -> bool) {
        self.timers.stop_where(self.owner, is_unwanted);
    }

    pub(super) fn is_running(&self, timer: Timer) -> bool {
        self.timers.deadline(self.owner, timer).is_some()
    }

    pub(super) fn send(&mut self, message: Message) {
        self.messages.push(message);
    }

    pub(super) fn tell(&mut self, notice: Notice) {
        self.notices.push(notice);
    }

    pub(super) fn indicator(&self) -> Indicator {
        match self.call.kind {
            CallKind::Broadcast => Indicator::broadcast(),
            CallKind::Group | CallKind::Private => Indicator::new(self.call.call_type, self.call.queue > 0),
        }
    }

    pub(super) fn own_priority(&self) -> u8 {
        let below_raisers = self.call.call_type > CallType::Basic && self.applies(Remedy::RaiserFirst);
        let configured = self.call.priority.min(if below_raisers { HIGHEST_ORDINARY } else { u8::MAX });
        self.priority(configured, self.call.raised_here)
    }

    pub(super) fn priority_of(&self, request: &Message) -> u8 {
        self.priority(request.priority.unwrap_or(0), self.is_raiser(&request.user))
    }

    pub(super) fn is_raiser(&self, user: &Octets) -> bool {
        self.call.raiser.as_ref() == Some(user)
    }

    /// Once a call is raised, every member's requests carry its type. Only priority can put the raiser first.
    pub(super) fn priority(&self, stated: u8, raiser: bool) -> u8 {
        match self.call.call_type {
            _ if !raiser || !self.applies(Remedy::RaiserFirst) => stated,
            CallType::Emergency => u8::MAX,
            CallType::ImminentPeril => stated.max(HIGHEST_ORDINARY + 1),
            CallType::Basic => stated,
        }
    }
}

/// The call type that a message states. With no Floor Indicator the call is a normal one.
pub(super) fn type_of(message: &Message) -> CallType {
    message.indicator.map_or(CallType::Basic, Indicator::call_type)
}
