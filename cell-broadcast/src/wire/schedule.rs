//! The Schedule Message (TS 44.012 §3.5), which says what the next slots will carry.

use super::{Block, FILLER, MESSAGE, Malformed, Sequence};

/// The header and the New CBSMS Message Bitmap.
const FIXED: usize = 8;

const FIRST: u16 = 0x8000;
const OPTIONAL: u8 = 0x40;
const ADVISED: u8 = 0x41;

/// One schedule period.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Schedule {
    /// The number of the slot that follows this message: 1, unless it is an unscheduled copy.
    pub begin: u8,
    /// From slot 1 to the End Slot Number.
    pub slots: Vec<ScheduledSlot>,
}

/// What is planned for one slot.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct ScheduledSlot {
    /// Its bit of the bitmap (§3.5.2).
    pub new: bool,
    /// What it carries.
    pub description: Description,
}

/// §3.5.5.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Description {
    /// A page's first transmission in this period. It gives the low 15 bits of the identifier.
    First(u16),
    /// A repetition of the page in the slot with this number.
    Repetition(u8),
    /// A free slot, with optional reading.
    Optional,
    /// A free slot, with reading advised.
    Advised,
}

impl Description {
    /// What a schedule can say of this identifier.
    pub(crate) fn first(id: u16) -> Self {
        Self::First(id & !FIRST)
    }

    fn decode(octets: &mut impl Iterator<Item = u8>) -> Option<Self> {
        Some(match octets.next()? {
            high @ 0x80.. => Self::first(u16::from_be_bytes([high, octets.next()?])),
            slot @ ..=0x3f => Self::Repetition(slot),
            ADVISED => Self::Advised,
            // §3.5.5.5: so is each reserved code point.
            _ => Self::Optional,
        })
    }

    pub(crate) fn encode(self) -> Vec<u8> {
        match self {
            Self::First(id) => (id | FIRST).to_be_bytes().into(),
            Self::Repetition(slot) => vec![slot & 0x3f],
            Self::Optional => vec![OPTIONAL],
            Self::Advised => vec![ADVISED],
        }
    }
}

impl Schedule {
    /// The slots of the longest period.
    pub const MOST_SLOTS: u8 = 48;
    /// For descriptions.
    pub(crate) const ROOM: usize = MESSAGE - FIXED;

    /// What follows the last description is ignored, and need not be there.
    pub fn decode(octets: &[u8]) -> Result<Self, Malformed> {
        Self::decode_parts(octets, &[true, false])
    }

    /// Stops after the descriptions of what is new. The other slots are given as optional.
    pub(crate) fn decode_new(octets: &[u8]) -> Result<Self, Malformed> {
        Self::decode_parts(octets, &[true])
    }

    /// The Begin and End Slot Numbers (§3.5.1).
    pub(crate) fn range(octets: &[u8]) -> Result<(u8, u8), Malformed> {
        let &[first, second] = octets.first_chunk().ok_or(Malformed::Truncated)?;
        match first >> 6 {
            0 => Self::check(first, second & 0x3f),
            reserved => Err(Malformed::ScheduleType(reserved)),
        }
    }

    fn check(begin: u8, end: u8) -> Result<(u8, u8), Malformed> {
        let is_valid = 1 <= begin && begin <= end && end <= Self::MOST_SLOTS;
        if is_valid { Ok((begin, end)) } else { Err(Malformed::SlotRange(begin, end)) }
    }

    /// Each part is in the order of its slots. §3.5.3 also wants first transmissions at the beginning, but then nothing
    /// would say which slot a description is for.
    fn decode_parts(octets: &[u8], parts: &[bool]) -> Result<Self, Malformed> {
        let (begin, end) = Self::range(octets)?;
        let (fixed, rest) = octets.split_first_chunk::<FIXED>().ok_or(Malformed::Truncated)?;
        let mut rest = rest.iter().copied().take(Self::ROOM);
        let mut slots = Vec::from_iter((0..usize::from(Self::MOST_SLOTS)).map(|index| ScheduledSlot {
            new: fixed[2 + index / 8] & 0x80 >> (index % 8) != 0,
            description: Description::Optional,
        }));
        for &new in parts {
            // §3.5.3: each bit that is set has a description, even one past the end.
            let described = if new { Self::MOST_SLOTS } else { end };
            for slot in slots[..described.into()].iter_mut().filter(|slot| slot.new == new) {
                slot.description = Description::decode(&mut rest).ok_or(Malformed::Truncated)?;
            }
        }
        slots.truncate(end.into());
        Ok(Self { begin, slots })
    }

    /// One message slot's worth. It fails if a receiver would have to ignore it.
    pub fn blocks(&self) -> Result<[Block; 4], Malformed> {
        let (begin, end) = Self::check(self.begin, self.slots.len().try_into().unwrap_or(u8::MAX))?;
        let mut octets = vec![begin, end, 0, 0, 0, 0, 0, 0];
        for (index, slot) in self.slots.iter().enumerate().filter(|(_, slot)| slot.new) {
            octets[2 + index / 8] |= 0x80 >> (index % 8);
            octets.extend(slot.description.encode());
        }
        octets.extend(self.slots.iter().filter(|slot| !slot.new).flat_map(|slot| slot.description.encode()));
        if octets.len() > MESSAGE {
            return Err(Malformed::Truncated);
        }
        octets.resize(MESSAGE, FILLER);
        Ok(Block::cut(Sequence::FirstSchedule, &octets))
    }
}
