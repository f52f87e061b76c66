//! When blocks are sent (TS 45.002 §6.5.4).
//!
//! Each multiframe of 51 frames has one block. Eight of them are a message slot of the basic channel, and then one of
//! the extended channel.

use std::cmp::Ordering;
use std::time::Duration;

use serde::{Deserialize, Serialize};

use super::Malformed;

/// From one block to the next: 51 frames of 60/13 ms.
pub const BLOCK_INTERVAL: Duration = Duration::from_nanos(51 * 60_000_000 / 13);

/// From one message slot of a channel to its next.
pub const SLOT_INTERVAL: Duration = BLOCK_INTERVAL.saturating_mul(8);

const MULTIFRAME: u32 = 51;
/// Until the frame number wraps, after three and a half hours.
const MULTIFRAMES: u32 = 26 * 2048;
const SLOTS: u32 = MULTIFRAMES / 8;

/// On a combined channel the CBCH begins at this frame of the multiframe.
const OFFSET: u32 = 32;

/// The two channels that share the CBCH. Each has its own messages and its own schedule (TS 44.012 §2.1).
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[cfg_attr(feature = "schema", derive(schemars::JsonSchema), schemars(rename = "CellChannel"))]
#[serde(rename_all = "kebab-case")]
pub enum Channel {
    /// Every receiver reads it.
    #[default]
    Basic,
    /// A receiver need not read it.
    Extended,
}

/// A TDMA frame number. The default is the first that begins a block.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Frame(u32);

impl Default for Frame {
    fn default() -> Self {
        Self(OFFSET)
    }
}

impl Frame {
    /// The frame with this number.
    pub fn new(number: u32) -> Result<Self, Malformed> {
        if number < MULTIFRAMES * MULTIFRAME { Ok(Self(number)) } else { Err(Malformed::FrameNumber(number)) }
    }

    /// The frame of the block that is on the air this long after a hyperframe began.
    pub fn at(time: Duration) -> Self {
        let multiframe = time.as_nanos() / BLOCK_INTERVAL.as_nanos() % u128::from(MULTIFRAMES);
        Self(u32::try_from(multiframe).expect("it is a remainder") * MULTIFRAME + OFFSET)
    }

    /// Its number.
    pub fn number(self) -> u32 {
        self.0
    }

    /// That of the next block.
    pub(crate) fn next(self) -> Self {
        Self((self.0 + MULTIFRAME) % (MULTIFRAMES * MULTIFRAME))
    }

    /// Of their blocks, the shorter way round the hyperframe.
    pub(crate) fn order(self, other: Self) -> Ordering {
        let ahead = (self.0 / MULTIFRAME + MULTIFRAMES - other.0 / MULTIFRAME) % MULTIFRAMES;
        if ahead > MULTIFRAMES / 2 { Ordering::Less } else { ahead.cmp(&0) }
    }

    /// Which of a message's four blocks is due, from 0.
    pub(crate) fn index(self) -> u8 {
        (self.0 / MULTIFRAME % 4) as u8
    }

    /// No CBCH block begins in frame 0, so a sender that says so does not count frames.
    pub(crate) fn is_counted(self) -> bool {
        self.0 != 0
    }

    /// Where the message began, if this frame has its block of that index.
    pub(crate) fn start(self, index: u8) -> Start {
        let earlier = if self.is_counted() { u32::from(index) } else { 0 };
        Start((self.0 / MULTIFRAME + MULTIFRAMES - earlier) % MULTIFRAMES)
    }
}

/// The multiframe of a message's first block.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Start(u32);

impl Start {
    pub(crate) fn channel(self) -> Channel {
        if self.0 % 8 < 4 { Channel::Basic } else { Channel::Extended }
    }

    pub(crate) fn slot(self) -> Slot {
        Slot(self.0 / 8)
    }
}

/// A message slot, counted from the start of the hyperframe.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Slot(u32);

impl Slot {
    /// `None` if that is too many for any schedule period, as it is when `earlier` is in fact later.
    pub(crate) fn since(self, earlier: Self) -> Option<u8> {
        u8::try_from((self.0 + SLOTS - earlier.0) % SLOTS).ok()
    }

    pub(crate) fn plus(self, slots: u8) -> Self {
        Self((self.0 + u32::from(slots)) % SLOTS)
    }

    pub(crate) fn minus(self, slots: u8) -> Self {
        Self((self.0 + SLOTS - u32::from(slots)) % SLOTS)
    }
}
