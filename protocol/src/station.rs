//! What all of a radio's state machines share.

use std::fmt;

use crate::api::{Action, EventKind, Packets, Transition};
use crate::config::Config;
use crate::timer::{Timer, TimerTable};
use crate::{Heard, Link, Transmit};

#[derive(Debug)]
pub(crate) struct Station {
    pub(crate) config: Config,
    pub(crate) link: Link,
    pub(crate) timers: TimerTable,
    pub(crate) effects: Vec<Effect>,
    pub(crate) packets: Packets,
    pub(crate) random: fastrand::Rng,
}

impl Station {
    pub(crate) fn new(config: Config, seed: u64) -> Self {
        Self {
            config,
            link: Link::down("the network has not been opened yet", Vec::new()),
            timers: TimerTable::default(),
            effects: Vec::new(),
            packets: Packets::default(),
            random: fastrand::Rng::with_seed(seed),
        }
    }
}

/// An output that waits for the next `drive`.
#[derive(Debug)]
pub(crate) enum Effect {
    Transmit(Transmit),
    /// With the index of its group.
    Event(Option<usize>, EventKind),
    Heard(Heard),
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
                cause: self.to_string(),
            })
        })
    }
}

impl fmt::Display for Cause {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::User(action) => f.write_str(action.method()),
            Self::Received(message) => write!(f, "{message} received"),
            Self::Expired(timer) => write!(f, "{} expired", timer.name()),
            Self::Other(words) => f.write_str(words),
        }
    }
}
