//! Group calls (TS 24.379 §10.2): two state machines for each group.
//!
//! | Module | Job |
//! |---|---|
//! | `admission` | Refuses a command, or turns it into an input |
//! | `basic` | Basic call control, S1 to S7 (§10.2.2) |
//! | `call_type` | Call type control, T0 to T3 (§10.2.3) |
//! | `call` | The stored call, and how an announcement relates to it |
//! | `overhear` | Following a call from outside it, in S4 to S7 |
//! | `history` | Raised types heard lately |
//! | `sighting` | Peers' times, set against our clocks |
//! | `context` | What a transition can see and do |

mod admission;
mod basic;
mod call;
mod call_type;
mod context;
mod history;
mod overhear;
mod sighting;

use basic::State;
use context::Context;
use history::History;

pub(crate) use basic::Input;
pub(crate) use context::{Cause, Effect, Station};

use crate::Now;
use crate::api::{Action, GroupSnapshot, Refusal, TypeState};
use crate::io::RememberedCall;

/// The call control of one group.
#[derive(Debug)]
pub(crate) struct Group {
    index: usize,
    state: State,
    history: History,
}

impl Group {
    pub(crate) fn new(index: usize, call_to_resume: Option<RememberedCall>) -> Self {
        Self { index, state: State::S1 { call_to_resume }, history: History::default() }
    }

    pub(crate) fn admit(&self, action: Action, station: &Station) -> Result<Input, Refusal> {
        admission::admit(&self.state, action, &station.config.groups[self.index], station)
    }

    /// The one place where basic call control changes state and reports it.
    pub(crate) fn step(&mut self, now: Now, cause: Cause, input: Input, station: &mut Station) {
        let (from, first_effect) = (self.state.name(), station.effects.len());
        let mut cx = Context::new(now, cause, self.index, station, &mut self.history);
        let state = std::mem::replace(&mut self.state, State::IDLE);
        self.state = basic::step(state, input, &mut cx);

        // The transition is reported ahead of what followed from it.
        if let Some(transition) = cx.transition("call", from, self.state.name()) {
            station.effects.insert(first_effect, Effect::Event(Some(self.index), transition));
        }
    }

    /// The call to look for, were the radio restarted now.
    pub(crate) fn call_to_resume(&self) -> Option<RememberedCall> {
        match &self.state {
            State::S1 { call_to_resume } => *call_to_resume,
            State::S3 { call, .. } => Some(RememberedCall {
                id: call.session.id,
                call_type: call.call_type(),
                raised_at: call.control.raised_here().then(|| call.control.stored().time.as_secs()),
            }),
            _ => None,
        }
    }

    pub(crate) fn snapshot(&self, now: Now, station: &Station) -> GroupSnapshot {
        let config = &station.config.groups[self.index];
        let timers = station.timers.running(self.index).map(|(timer, deadline)| {
            let left = deadline.saturating_sub(now.monotonic).as_millis();
            (timer.name().to_owned(), u64::try_from(left).unwrap_or(u64::MAX))
        });
        GroupSnapshot {
            name: config.name.clone(),
            id: config.id.to_text(),
            address: config.address,
            state: self.state.name(),
            type_state: self.state.call().map_or(TypeState::T0, |call| call.control.state()),
            call: self.state.call().map(|call| call.snapshot(now)),
            timers: timers.collect(),
        }
    }
}
