//! The 23 octets that one multiframe carries (TS 44.012 §3.3).

use super::{FILLER, Malformed};

const PIECE: usize = 22;

const DISCRIMINATOR: u8 = 0b0110_0000;
const CELL_BROADCAST: u8 = 0b0010_0000;
const LAST_BLOCK: u8 = 0b0001_0000;
const SEQUENCE: u8 = 0b0000_1111;

/// A quarter of a CB message.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Block {
    /// Which quarter.
    pub sequence: Sequence,
    /// No later block of the message has information.
    pub last: bool,
    /// The message's octets.
    pub piece: [u8; PIECE],
}

/// Table 1 of §3.3.1.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Sequence {
    /// The first block of a page.
    First = 0,
    /// The second block of a page or a schedule.
    Second = 1,
    /// The third.
    Third = 2,
    /// The fourth.
    Fourth = 3,
    /// The first block of a schedule.
    FirstSchedule = 8,
    /// There is nothing to send.
    Null = 15,
}

impl Sequence {
    /// The place in its message, from 0. A null block may stand anywhere.
    pub(crate) fn index(self) -> Option<u8> {
        match self {
            Self::FirstSchedule => Some(0),
            Self::Null => None,
            _ => Some(self as u8),
        }
    }
}

impl Block {
    /// §3.4.
    pub const NULL: Self = Self { sequence: Sequence::Null, last: false, piece: [FILLER; PIECE] };

    /// The spare bit is ignored, as §3.3.1 demands.
    pub fn decode(octets: &[u8]) -> Result<Self, Malformed> {
        let [block_type, piece @ ..] =
            <[u8; 1 + PIECE]>::try_from(octets).map_err(|_| Malformed::BlockLength(octets.len()))?;
        if !Self::is_cell_broadcast(block_type) {
            return Err(Malformed::OtherProtocol((block_type & DISCRIMINATOR) >> 5));
        }
        let sequence = match block_type & SEQUENCE {
            0 => Sequence::First,
            1 => Sequence::Second,
            2 => Sequence::Third,
            3 => Sequence::Fourth,
            8 => Sequence::FirstSchedule,
            15 => Sequence::Null,
            reserved => return Err(Malformed::ReservedSequence(reserved)),
        };
        Ok(Self { sequence, last: block_type & LAST_BLOCK != 0, piece })
    }

    /// The Block Type, and then the piece.
    pub fn encode(&self) -> [u8; 1 + PIECE] {
        let mut octets = [CELL_BROADCAST | self.sequence as u8 | if self.last { LAST_BLOCK } else { 0 }; _];
        octets[1..].copy_from_slice(&self.piece);
        octets
    }

    pub(super) fn is_cell_broadcast(block_type: u8) -> bool {
        block_type & DISCRIMINATOR == CELL_BROADCAST
    }

    /// Cuts up a message of at most 88 octets. Null blocks follow a short one.
    pub(super) fn cut(first: Sequence, message: &[u8]) -> [Self; 4] {
        let mut blocks = [Self::NULL; 4];
        let sequences = [first, Sequence::Second, Sequence::Third, Sequence::Fourth];
        for (index, (piece, sequence)) in message.chunks(PIECE).zip(sequences).enumerate() {
            let block = &mut blocks[index];
            (block.sequence, block.last) = (sequence, (index + 1) * PIECE >= message.len());
            // In either alphabet the filler would be text, and zeros are taken for padding.
            block.piece = [0; PIECE];
            block.piece[..piece.len()].copy_from_slice(piece);
        }
        blocks
    }
}
