//! Group calls (TS 24.379 §10.2): two state machines for each group, and the voice path that follows them.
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

use crate::Now;
use crate::api::{Action, CallState, GroupSnapshot, Refusal, TypeState};
use crate::io::RememberedCall;
use crate::station::{Cause, Effect, Station};
use crate::time::milliseconds;
use crate::timer::Timer;
use crate::voice::{self, Phase, Voice};

/// One group.
#[derive(Debug)]
pub(crate) struct Group {
    index: usize,
    state: State,
    history: History,
    pub(crate) voice: Voice,
}

impl Group {
    pub(crate) fn new(index: usize, call_to_resume: Option<RememberedCall>) -> Self {
        Self {
            index,
            state: State::S1 { call_to_resume },
            history: History::default(),
            voice: Voice::default(),
        }
    }

    pub(crate) fn command(&mut self, now: Now, action: Action, station: &mut Station) -> Result<(), Refusal> {
        let (cause, config) = (Cause::User(action), &station.config.groups[self.index]);
        if !matches!(action, Action::RequestFloor(_) | Action::ReleaseFloor | Action::AskPosition) {
            let input = admission::admit(&self.state, action, config, station)?;
            self.step(now, cause, input, station);
            return Ok(());
        }
        let call_input = admission::admit_floor(&self.state, &self.voice, action, config, station)?;
        let cx = &mut voice::Context { now, cause, index: self.index, station };
        match action {
            Action::RequestFloor(hold) => self.voice.press(hold, cx),
            Action::ReleaseFloor => self.voice.release(cx),
            _ => self.voice.ask_position(cx),
        }
        match call_input {
            Some(input) => self.step(now, cause, input, station),
            None => self.lead_voice(false, cx),
        }
        Ok(())
    }

    /// The one place where basic call control changes state and reports it.
    pub(crate) fn step(&mut self, now: Now, cause: Cause, input: Input, station: &mut Station) {
        let (from, first_effect) = (self.state.name(), station.effects.len());
        // §10.2.2.4.3.1 is the only way into a call as its originating floor participant.
        let originates = from == CallState::S2 && matches!(input, Input::Expired(Timer::Tfg1));
        let mut cx = Context::new(now, cause, self.index, station, &mut self.history);
        let state = std::mem::replace(&mut self.state, State::IDLE);
        self.state = basic::step(state, input, &mut cx);

        // The transition is reported ahead of what followed from it.
        if let Some(transition) = cause.transition("call", from, self.state.name()) {
            station.effects.insert(first_effect, Effect::Event(Some(self.index), transition));
        }
        self.lead_voice(originates, &mut voice::Context { now, cause, index: self.index, station });
    }

    /// The standard's steps that set up, move and release media and floor control.
    fn lead_voice(&mut self, originated: bool, cx: &mut voice::Context<'_>) {
        let phase = match &self.state {
            State::S2 { .. } => Phase::Calling,
            State::S3 { call, .. } => {
                Phase::InCall(call.media(originated, &cx.station.config.groups[self.index]))
            }
            _ => Phase::NoCall,
        };
        self.voice.follow(phase, cx);
    }

    /// In S1.
    pub(crate) fn is_idle(&self) -> bool {
        self.state.name() == CallState::S1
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
            (timer.name().to_owned(), milliseconds(deadline.saturating_sub(now.monotonic)))
        });
        GroupSnapshot {
            name: config.name.clone(),
            id: config.id.to_text(),
            address: config.address,
            state: self.state.name(),
            type_state: self.state.call().map_or(TypeState::T0, |call| call.control.state()),
            call: self.state.call().map(|call| call.snapshot(now)),
            floor: self.voice.snapshot(&station.config.user),
            timers: timers.collect(),
        }
    }
}
