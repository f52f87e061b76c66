//! What is sent on the CBCH, when, and how it travels over UDP.
//!
//! A page or a schedule is one CB message of 88 octets, and is cut into four [`Block`]s.

mod block;
pub(crate) mod coding;
mod frame;
pub(crate) mod gsm7;
mod gsmtap;
mod page;
mod schedule;

pub use block::{Block, Sequence};
pub use frame::{BLOCK_INTERVAL, Channel, Frame, SLOT_INTERVAL};
pub(crate) use frame::{Slot, Start};
pub use gsmtap::Gsmtap;
pub use page::{Header, Page, Scope, Serial};
pub use schedule::{Description, Schedule, ScheduledSlot};

/// The octets of a CB message (TS 44.012 §3.1).
pub(crate) const MESSAGE: usize = 88;

/// It fills null messages (§3.4) and the end of a schedule (§3.5).
const FILLER: u8 = 0x2b;

/// Why something must be ignored.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum Malformed {
    /// The datagram is too short for its header, or of another version.
    #[error("it has no GSMTAP header of version 2")]
    NotGsmtap,
    /// It is past the end of the hyperframe.
    #[error("there is no frame number {0}")]
    FrameNumber(u32),
    /// §3.1.
    #[error("a block has 23 octets, and not {0}")]
    BlockLength(usize),
    /// §3.3.1.
    #[error("the link protocol discriminator is {0:02b}, and not cell broadcast's 01")]
    OtherProtocol(u8),
    /// §3.3.1.
    #[error("the sequence number {0} is reserved")]
    ReservedSequence(u8),
    /// §3.5.1.
    #[error("the schedule type {0} is reserved")]
    ScheduleType(u8),
    /// §3.5.1: Begin Slot Number and End Slot Number.
    #[error("a schedule cannot begin at slot {0} and end at slot {1}")]
    SlotRange(u8, u8),
    /// A header or a schedule's descriptions go on past the last octet.
    #[error("its content does not fit the message")]
    Truncated,
}
