//! The MCPTT Off-Network Protocol (TS 24.379 clause 15 and annex I).
//!
//! ```
//! use mcptt_protocol::wire::monp::{Message, Octets};
//!
//! let probe = Message::GroupCallProbe { group: Octets::new("sip:g@x.org").unwrap() };
//! assert_eq!(probe.encode(), b"\x01\x00\x0bsip:g@x.org"[..]);
//! assert_eq!(Message::decode(&probe.encode()), Ok(probe));
//! ```

mod code;
mod decode;
mod element;
mod encode;
mod message;

pub use element::{CallType, CommencementMode, Octets, RejectReason, Timestamp};
pub use message::{
    Accept, Alert, AlertReply, Announcement, Broadcast, BroadcastEnd, Message, PrivateCall, PrivateSetup,
    TypeEnd,
};

/// The UDP port of MONP (§10.2.1.1.1).
pub const PORT: u16 = 8809;
