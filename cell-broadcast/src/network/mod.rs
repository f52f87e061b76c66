//! The network's end: messages in, blocks out.

mod queue;
mod scheduler;

use crate::Unsendable;
use crate::wire::{Block, Channel, Frame, Page, Schedule, Serial};
use scheduler::Scheduler;

/// A message, and how to send it.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Broadcast {
    /// Those of one message, in order.
    pub pages: Vec<Page>,
    /// From one broadcast to the next, in [message slots](crate::wire::SLOT_INTERVAL). On a channel that is asked for
    /// more than it can carry, each message comes late in its turn.
    pub period: u16,
    /// How many broadcasts are scheduled; `None` until it is removed. Pre-emption adds some.
    pub times: Option<u32>,
    /// It has high priority, and does not wait for the next schedule period (TS 44.012 §2.1).
    pub urgent: bool,
    /// Where it is sent.
    pub channel: Channel,
}

impl Broadcast {
    /// Every 16 slots, which is 30 s, on the basic channel and without end.
    pub fn new(pages: Vec<Page>) -> Self {
        Self { pages, period: 16, times: None, urgent: false, channel: Channel::Basic }
    }
}

/// How a cell announces what it will send, so that receivers can sleep.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Schedules {
    /// The slots of a schedule period, from 1 to 48. A period ends early if its message has no room for more.
    pub period: u8,
    /// How many of them are kept free for urgent messages, with reading advised. One is always left for the others.
    pub reserved: u8,
    /// A free slot gets an unscheduled copy of the schedule, once this many have passed without one.
    pub copy_after: Option<u8>,
}

impl Default for Schedules {
    fn default() -> Self {
        Self { period: 16, reserved: 1, copy_after: Some(8) }
    }
}

impl Schedules {
    fn within_limits(self) -> Self {
        let period = self.period.clamp(1, Schedule::MOST_SLOTS);
        Self { period, reserved: self.reserved.min(period - 1), ..self }
    }
}

/// The CBCH of one cell. It has no clock: ask for a block at each [`BLOCK_INTERVAL`](crate::wire::BLOCK_INTERVAL).
#[derive(Debug)]
pub struct Cell {
    /// That of the next block.
    frame: Frame,
    schedules: Option<Schedules>,
    basic: Scheduler,
    /// From its first message on.
    extended: Option<Scheduler>,
    /// Those of the present slot.
    blocks: [Block; 4],
}

impl Cell {
    /// Its first block is in this frame. Without `schedules` it does not support DRX.
    pub fn new(frame: Frame, schedules: Option<Schedules>) -> Self {
        let schedules = schedules.map(Schedules::within_limits);
        Self { frame, schedules, basic: Scheduler::new(schedules), extended: None, blocks: [Block::NULL; 4] }
    }

    /// It takes the place of any other [version](Serial::is_version_of) of the message on its channel.
    pub fn add(&mut self, broadcast: Broadcast) -> Result<(), Unsendable> {
        match broadcast.channel {
            Channel::Basic => &mut self.basic,
            Channel::Extended => self.extended.get_or_insert_with(|| Scheduler::new(self.schedules)),
        }
        .add(broadcast)
    }

    /// Stops every version of the message. Returns whether there was one.
    pub fn remove(&mut self, id: u16, serial: Serial) -> bool {
        self.basic.remove(id, serial) | self.extended.as_mut().is_some_and(|it| it.remove(id, serial))
    }

    /// Every message has been sent as often as was asked.
    pub fn is_idle(&self) -> bool {
        self.basic.is_idle()
            && self.extended.as_ref().is_none_or(Scheduler::is_idle)
            && self.frame.index() == 0
    }

    /// The channels take turns, with four blocks each.
    pub fn next_block(&mut self) -> (Frame, Block) {
        let frame = self.frame;
        self.frame = frame.next();
        if frame.index() == 0 {
            self.blocks = match frame.start(0).channel() {
                Channel::Basic => self.basic.next_slot(),
                Channel::Extended => self.extended.as_mut().map_or([Block::NULL; 4], Scheduler::next_slot),
            };
        }
        (frame, self.blocks[usize::from(frame.index())])
    }
}
