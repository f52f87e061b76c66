//! Blocks into CB messages. A message whose blocks are not consecutive is dropped (TS 23.041 §8.1).

use std::time::Duration;

use crate::wire::{Gsmtap, MESSAGE, Sequence, Start};

/// Without frame numbers, only time tells that a whole slot's worth of blocks was lost.
const LONGEST_GAP: Duration = Duration::from_secs(1);

/// A page or a schedule that is being read.
#[derive(Debug)]
pub(super) struct Reading {
    pub(super) is_schedule: bool,
    pub(super) octets: Vec<u8>,
    pub(super) is_whole: bool,
    start: Start,
    last_block: Duration,
}

/// How a block stands to a reading.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Fit {
    Next,
    /// The network has delivered its datagram twice.
    Again,
    /// The next block was lost.
    Other,
}

impl Reading {
    /// `None` unless the block begins a message.
    pub(super) fn begin(now: Duration, datagram: &Gsmtap) -> Option<Self> {
        let is_schedule = datagram.block.sequence == Sequence::FirstSchedule;
        (datagram.block.sequence.index() == Some(0)).then(|| {
            let start = datagram.frame.start(0);
            let mut reading =
                Self { is_schedule, octets: Vec::new(), is_whole: false, start, last_block: now };
            reading.add(now, datagram);
            reading
        })
    }

    /// Sequence numbers alone would join the halves of two messages, after four lost blocks.
    pub(super) fn fit(&self, now: Duration, Gsmtap { frame, block, .. }: &Gsmtap) -> Fit {
        let is_in_time = frame.is_counted() || now.saturating_sub(self.last_block) <= LONGEST_GAP;
        let index = block.sequence.index().filter(|&index| is_in_time && frame.start(index) == self.start);
        match index.and_then(|index| self.octets.get(usize::from(index) * block.piece.len()..)) {
            Some([]) => Fit::Next,
            Some(held) if held.starts_with(&block.piece) => Fit::Again,
            _ => Fit::Other,
        }
    }

    /// It ends at the Last Block bit, or at the fourth block, where some senders leave that clear.
    pub(super) fn add(&mut self, now: Duration, Gsmtap { block, .. }: &Gsmtap) {
        self.octets.extend(block.piece);
        (self.is_whole, self.last_block) = (block.last || self.octets.len() == MESSAGE, now);
    }
}
