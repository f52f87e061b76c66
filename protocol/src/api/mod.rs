//! The control API's requests, refusals, events and snapshot, in their Rust and JSON forms.

mod alert;
mod broadcast;
mod event;
mod extension;
mod floor;
pub(crate) mod location;
#[cfg(test)]
mod openrpc;
mod params;
mod private;
mod protection;
mod refusal;
mod request;
mod setup;
mod snapshot;
mod speech;
mod text;
mod totals;

pub use alert::{
    Acknowledgement, AlertEvent, AlertReason, AlertSnapshot, AlertState, Unsaved, UserInEmergency,
};
pub use broadcast::{BroadcastCall, BroadcastEvent, BroadcastSnapshot, BroadcastState};
pub use event::{CallEvent, CallReason, ClockMismatch, Event, EventKind, LinkEvent, Transition};
pub use extension::Extension;
pub use floor::{FloorEvent, FloorReason, FloorSnapshot, FloorState};
pub use params::RequestError;
pub use private::{PeerSnapshot, PrivateSnapshot, PrivateState, PrivateTypeState};
pub use protection::{KeyMismatch, KeyProblem, KeySnapshot, MismatchSnapshot, ProtectionSnapshot};
pub use refusal::{Refusal, RefusalReason};
pub use request::{Action, Command, Request, Target};
pub use setup::{Anomaly, AnomalyReason, MediaPorts, Setup};
pub use snapshot::{
    CallSnapshot, CallState, GroupSnapshot, LinkSnapshot, Media, Outcome, Packets, Snapshot, TypeState,
};
pub use speech::{Speech, Utterance};
pub use text::printable;
pub use totals::{CallKind, CallTotal, FloorTotals, Histogram, RaiseTotals, Totals};

pub use crate::wire::monp::{CallType, RejectReason};

/// The states are written as the standard names them.
macro_rules! display_as_named {
    ($($state:ty),+) => {$(
        impl std::fmt::Display for $state {
            fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
                std::fmt::Debug::fmt(self, f)
            }
        }
    )+};
}

display_as_named!(CallState, TypeState, BroadcastState, PrivateState, PrivateTypeState, AlertState);
