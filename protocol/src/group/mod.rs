//! Group calls (TS 24.379 §10.2): two state machines for each group, and the voice path that follows them.
//!
//! | Module | Job |
//! |---|---|
//! | `admission` | Refuses a command, or turns it into an input |
//! | `basic` | Basic call control, S1 to S7 (§10.2.2) |
//! | `call_type` | Call type control, T0 to T3 (§10.2.3) |
//! | `call` | The stored call, and how an announcement relates to it |
//! | `overhear` | Following a call from outside it, in S4 to S7 |
//! | `resume` | Whether our user's raise outlasts a restart |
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
mod resume;
mod sighting;

use basic::State;
use context::Context;
use history::History;

pub(crate) use admission::may_upgrade;
pub(crate) use basic::Input;
pub(crate) use sighting::absurd_offset;

use crate::Now;
use crate::api::{Action, CallSnapshot, CallState, CallType, Refusal, TypeState};
use crate::io::RememberedCall;
use crate::policy::Remedy;
use crate::station;
use crate::timer::Timer;
use crate::voice::{Phase, Voice};
use crate::wire::monp::{Octets, Timestamp};

/// One group's call.
#[derive(Debug)]
pub(crate) struct GroupCall {
    index: usize,
    state: State,
    history: History,
    pub(crate) voice: Voice,
}

impl GroupCall {
    pub(crate) fn new(index: usize, call_to_resume: Option<RememberedCall>) -> Self {
        Self {
            index,
            state: State::S1 { call_to_resume },
            history: History::default(),
            voice: Voice::default(),
        }
    }

    /// `alerted`: the user has raised an alert in this group.
    pub(crate) fn command(
        &mut self,
        action: Action,
        alerted: bool,
        cx: &mut station::Context<'_>,
    ) -> Result<(), Refusal> {
        let config = &cx.station.config.groups[self.index];
        if !matches!(action, Action::RequestFloor(_) | Action::ReleaseFloor | Action::AskPosition) {
            let input = admission::admit(&self.state, action, alerted, config, cx.station)?;
            self.step(input, cx);
            return Ok(());
        }
        let call_input =
            admission::admit_floor(&self.state, &self.voice, action, alerted, config, cx.station)?;
        self.voice.command(action, cx);
        match call_input {
            Some(input) => self.step(input, cx),
            None => self.lead_voice(false, cx),
        }
        Ok(())
    }

    /// The one place where basic call control changes state and reports it.
    pub(crate) fn step(&mut self, input: Input, cx: &mut station::Context<'_>) {
        let (from, mark, remembered) = (self.state.name(), cx.mark(), self.call_to_resume());
        // §10.2.2.4.3.1 is the only way into a call as its originating floor participant.
        let originates = from == CallState::S2 && matches!(input, Input::Expired(Timer::Tfg1));
        let state = std::mem::replace(&mut self.state, State::IDLE);
        self.state = basic::step(
            state,
            input,
            &mut Context::new(cx.now, cx.cause, self.index, cx.station, &mut self.history),
        );
        cx.report(mark, "call", from, self.state.name());
        cx.station.memory_changed |= self.call_to_resume() != remembered && cx.applies(Remedy::Resume);
        self.lead_voice(originates, cx);
    }

    /// RTP has come to the call's speech port.
    pub(crate) fn note_voice(&mut self, ssrc: u32, cx: &mut station::Context<'_>) {
        if cx.applies(Remedy::QuickMerge) && self.history.meet_voice(ssrc) {
            self.step(Input::NewVoice, cx);
        }
    }

    /// The standard's steps that set up, move and release media and floor control.
    fn lead_voice(&mut self, originated: bool, cx: &mut station::Context<'_>) {
        let phase = match &self.state {
            State::S2 { .. } => Phase::Calling,
            State::S3 { call, .. } => {
                Phase::InCall(call.media(originated, &cx.station.config.groups[self.index]))
            }
            _ => Phase::NoCall,
        };
        self.voice.follow(phase, cx);
    }

    pub(crate) fn state(&self) -> CallState {
        self.state.name()
    }

    pub(crate) fn type_state(&self) -> TypeState {
        self.state.call().map_or(TypeState::T0, |call| call.control.state())
    }

    /// Of the call that the radio is in, or is setting up.
    pub(crate) fn call_type(&self) -> CallType {
        match &self.state {
            State::S2 { wanted } => wanted.call_type,
            State::S3 { call, .. } => call.call_type(),
            _ => CallType::Basic,
        }
    }

    /// Who last raised the stored call, while it is raised.
    pub(crate) fn raiser(&self) -> Option<&Octets> {
        let change = self.state.call()?.control.stored();
        (change.call_type > CallType::Basic).then_some(&change.user)
    }

    /// The call to look for, were the radio restarted now.
    pub(crate) fn call_to_resume(&self) -> Option<RememberedCall> {
        match &self.state {
            State::S1 { call_to_resume } => *call_to_resume,
            // It has no identifier yet, and needs none: a raise is taken into whatever call there is.
            State::S2 { wanted } if wanted.call_type > CallType::Basic => Some(RememberedCall {
                id: 0,
                call_type: wanted.call_type,
                raised_at: Some(wanted.time.as_secs()),
            }),
            State::S3 { call, .. } => Some(RememberedCall {
                id: call.session.id,
                call_type: call.call_type(),
                raised_at: call.control.asked_at().map(Timestamp::as_secs),
            }),
            _ => None,
        }
    }

    pub(crate) fn snapshot(&self, now: Now) -> Option<CallSnapshot> {
        self.state.call().map(|call| call.snapshot(now))
    }
}
