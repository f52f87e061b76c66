//! Off-network floor control (TS 24.380 §7.2). There is no server: whoever talks is the arbitrator.
//!
//! | Module | Job |
//! |---|---|
//! | `standard` | The standard's transitions, and the steps that they share |
//! | `robust` | The transitions that the robust profile tries first |
//! | `arbitrator` | Who holds the floor, as far as we know |
//! | `roster` | What has been heard of each SSRC |
//! | `queue` | The requests that wait |
//! | `context` | What a transition can see and do |

mod arbitrator;
mod context;
mod queue;
mod robust;
mod roster;
mod standard;

use std::time::Duration;

use arbitrator::Arbitrator;
use queue::Queue;
use robust::Rivalry;
use roster::Roster;

pub(crate) use context::{Call, CallKind, Context, Notice, Play};

use crate::api::FloorState;
use crate::timer::Timer::{
    self, GiveUp, Identify, Quiet, Rerelease, T201, T203, T204, T205, T206, T207, T230, T233,
};
use crate::wire::floor::{Kind, Message, QueueEntry};
use crate::wire::monp::Octets;

/// The states of §7.2.3, each with the values that it stores.
#[derive(Debug)]
enum State {
    StartStop,
    Silence,
    HasNoPermission,
    PendingRequest {
        c201: u8,
    },
    HasPermission {
        queue: Queue,
        rivalry: Rivalry,
    },
    PendingGranted(Handover),
    /// `offer` is the queue that came with a grant which the user has yet to accept.
    Queued {
        position: u8,
        c204: u8,
        offer: Option<Queue>,
    },
}

/// A grant that its grantee has not been heard to take.
#[derive(Debug)]
struct Handover {
    grantee: QueueEntry,
    /// They came from the queue, so their user may have to be prompted.
    waited: bool,
    queue: Queue,
    c205: u8,
}

impl State {
    fn name(&self) -> FloorState {
        match self {
            Self::StartStop => FloorState::StartStop,
            Self::Silence => FloorState::Silence,
            Self::HasNoPermission => FloorState::HasNoPermission,
            Self::PendingRequest { .. } => FloorState::PendingRequest,
            Self::HasPermission { .. } => FloorState::HasPermission,
            Self::PendingGranted(_) => FloorState::PendingGranted,
            Self::Queued { .. } => FloorState::Queued,
        }
    }

    /// The timers that may run here. Entering a state stops all others, so no transition has to list them.
    fn timers(&self) -> &'static [Timer] {
        match self {
            Self::StartStop => &[],
            Self::Silence => &[T230, Rerelease],
            Self::HasNoPermission => &[T203, Rerelease],
            Self::PendingRequest { .. } => &[T201, T203, GiveUp],
            Self::HasPermission { .. } => &[T206, T207, Identify],
            Self::PendingGranted(_) => &[T205, T233],
            Self::Queued { .. } => &[T203, T204, T233, Quiet],
        }
    }
}

const TIMERS: [Timer; 12] =
    [T201, T203, T204, T205, T206, T207, T230, T233, GiveUp, Quiet, Identify, Rerelease];

#[derive(Clone, Copy, Debug)]
pub(crate) enum Input<'a> {
    /// Call control has set the call up.
    Established {
        originated: bool,
    },
    /// Call control has released it.
    CallReleased,
    /// Our user has raised its type.
    Raised,
    Press,
    LetGo,
    /// The user leaves the queue.
    Withdraw,
    /// The user takes the grant that was offered.
    Accept,
    AskPosition,
    /// A frame of our own speech is sent.
    Speech,
    /// RTP came from this SSRC.
    Rtp(u32),
    /// Made by `Input::from`. The kind stands beside the message for the sake of patterns.
    Rx(Kind, &'a Message),
    Expired(Timer),
}

impl<'a> From<&'a Message> for Input<'a> {
    fn from(message: &'a Message) -> Self {
        Self::Rx(message.kind, message)
    }
}

/// The floor participant of one call.
#[derive(Debug)]
pub(crate) struct Floor {
    state: State,
    participant: Participant,
}

/// What outlasts a state.
#[derive(Debug)]
struct Participant {
    /// Ours, for floor control and RTP alike.
    ssrc: u32,
    arbitrator: Arbitrator,
    roster: Roster,
    /// Of the Floor Release that is being repeated.
    releases_sent: u8,
    /// When our user last raised the call.
    raised: Option<Duration>,
}

impl Floor {
    pub(crate) fn new(ssrc: u32) -> Self {
        let (arbitrator, roster) = Default::default();
        Self {
            state: State::StartStop,
            participant: Participant { ssrc, arbitrator, roster, releases_sent: 0, raised: None },
        }
    }

    /// The one place where this machine changes state.
    pub(crate) fn step(&mut self, input: Input<'_>, cx: &mut Context<'_>) {
        let roster = &mut self.participant.roster;
        match (input, &cx.call.other) {
            (Input::Rx(_, message), _) => roster.note(message, cx.now),
            (Input::Rtp(ssrc), Some(other)) if roster.user(ssrc).is_none() => roster.name(ssrc, other),
            _ => {}
        }
        let (from, state) = (self.state(), std::mem::replace(&mut self.state, State::StartStop));
        self.state = self.participant.robust(state, input, cx);
        if self.state() != from {
            let kept = self.state.timers();
            cx.stop_where(|timer| TIMERS.contains(&timer) && !kept.contains(&timer));
        }
    }

    pub(crate) fn state(&self) -> FloorState {
        self.state.name()
    }

    pub(crate) fn ssrc(&self) -> u32 {
        self.participant.ssrc
    }

    /// The other participant who has the floor or has been granted it, and their ID if that is known.
    pub(crate) fn talker(&self) -> Option<(u32, Option<&Octets>)> {
        let ssrc = self.participant.arbitrator.talker().filter(|&ssrc| ssrc != self.participant.ssrc)?;
        Some((ssrc, self.user_of(ssrc)))
    }

    /// The talker, if all that their RTP does from now on is N2, with no remedy in its way.
    pub(crate) fn steady_talker(&self, now: Duration) -> Option<(u32, Option<&Octets>)> {
        let Participant { arbitrator, roster, .. } = &self.participant;
        self.talker().filter(|&(ssrc, _)| {
            matches!(self.state, State::HasNoPermission)
                && arbitrator.is_current(ssrc)
                && !roster.has_just_finished(ssrc, now)
        })
    }

    /// What N2 stores, for the last of the steady talker's packets that did not come through `step`.
    pub(crate) fn catch_up(&mut self, ssrc: u32, heard: Duration) {
        self.participant.arbitrator.adopt(ssrc, heard);
    }

    pub(crate) fn user_of(&self, ssrc: u32) -> Option<&Octets> {
        self.participant.roster.user(ssrc)
    }

    /// A grant waits for [`Input::Accept`].
    pub(crate) fn is_offered(&self) -> bool {
        matches!(self.state, State::Queued { offer: Some(_), .. })
    }

    /// Our place in the queue, as last told.
    pub(crate) fn position(&self) -> Option<u8> {
        match self.state {
            State::Queued { position, .. } => Some(position),
            _ => None,
        }
    }

    /// The users who wait, if the queue is ours to keep.
    pub(crate) fn queue(&self) -> Vec<QueueEntry> {
        match &self.state {
            State::HasPermission { queue, .. } | State::PendingGranted(Handover { queue, .. }) => {
                queue.entries()
            }
            _ => Vec::new(),
        }
    }
}
