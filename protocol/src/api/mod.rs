//! The control API's requests, refusals, events and snapshot, in their Rust and JSON forms.

mod event;
mod floor;
mod refusal;
mod request;
mod snapshot;
mod speech;
mod text;

pub use event::{CallEvent, CallReason, ClockMismatch, Event, EventKind, LinkEvent, Transition};
pub use floor::{FloorEvent, FloorReason, FloorSnapshot, FloorState};
pub use refusal::{Refusal, RefusalReason};
pub use request::{Action, Command, Request, RequestError, Target};
pub use snapshot::{
    CallSnapshot, CallState, GroupSnapshot, LinkSnapshot, Media, Outcome, Packets, Snapshot, TypeState,
};
pub use speech::{Speech, Utterance};
pub use text::printable;

pub use crate::wire::monp::CallType;
