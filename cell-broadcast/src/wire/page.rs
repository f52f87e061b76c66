//! An SMSCB message page (TS 23.041 §9.4.1.2).

use serde::{Deserialize, Serialize};

use super::{Block, MESSAGE, Malformed, Sequence};

const HEADER: usize = 6;

/// It tells the messages of one identifier apart (§9.4.1.2.1).
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Serial(pub u16);

/// The area in which a serial number stands for one message.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[cfg_attr(feature = "schema", derive(schemars::JsonSchema), schemars(rename = "WarningScope"))]
#[serde(rename_all = "kebab-case")]
pub enum Scope {
    /// One cell, and it is to be shown at once.
    CellImmediate,
    /// The operator's whole network.
    Plmn,
    /// A location area.
    LocationArea,
    /// One cell.
    Cell,
}

impl Serial {
    /// `code` has ten bits and `update` four. Any more are dropped.
    pub fn new(scope: Scope, code: u16, update: u8) -> Self {
        Self((scope as u16) << 14 | (code & 0x3ff) << 4 | u16::from(update & 0xf))
    }

    /// The Geographical Scope.
    pub fn scope(self) -> Scope {
        [Scope::CellImmediate, Scope::Plmn, Scope::LocationArea, Scope::Cell][usize::from(self.0 >> 14)]
    }

    /// The Message Code. In an ETWS message its top two bits are flags.
    pub fn code(self) -> u16 {
        self.0 >> 4 & 0x3ff
    }

    /// The Update Number. It rises when the content changes.
    pub fn update(self) -> u8 {
        (self.0 & 0xf) as u8
    }

    /// The two are versions of one message, if the identifier is the same too.
    pub fn is_version_of(self, other: Self) -> bool {
        self.0 >> 4 == other.0 >> 4
    }

    /// It is a later version: 1 to 8 updates on, and numbers come round after 16.
    pub(crate) fn supersedes(self, other: Self) -> bool {
        self.is_version_of(other) && (1..=8).contains(&(self.update().wrapping_sub(other.update()) % 16))
    }
}

/// The first six octets. They come in the first block, so a receiver can decide whether to read on.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Header {
    /// The Serial Number.
    pub serial: Serial,
    /// The Message Identifier.
    pub id: u16,
    /// The Data Coding Scheme of TS 23.038 clause 5.
    pub coding: u8,
    /// This page, from 1.
    pub page: u8,
    /// How many the message has.
    pub pages: u8,
}

impl Header {
    pub(crate) fn decode(octets: &[u8]) -> Result<Self, Malformed> {
        let &[s0, s1, i0, i1, coding, parameter] = octets.first_chunk().ok_or(Malformed::Truncated)?;
        // §9.4.1.2.4 reads a zero as the only page. A page past the last is no more use than that.
        let (page, pages) = match (parameter >> 4, parameter & 0xf) {
            (page, pages) if (1..=pages).contains(&page) => (page, pages),
            _ => (1, 1),
        };
        let (serial, id) = (Serial(u16::from_be_bytes([s0, s1])), u16::from_be_bytes([i0, i1]));
        Ok(Self { serial, id, coding, page, pages })
    }
}

/// What one message slot carries of a message.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Page {
    pub(crate) header: Header,
    /// Shorter than [`Self::CONTENT`] if an early block was the last.
    pub(crate) content: Vec<u8>,
}

impl Page {
    pub(crate) const CONTENT: usize = MESSAGE - HEADER;
    /// The Page Parameter counts no further.
    pub(crate) const MOST: u8 = 15;

    /// Takes up to 88 octets.
    pub fn decode(octets: &[u8]) -> Result<Self, Malformed> {
        let header = Header::decode(octets)?;
        if octets.len() > MESSAGE {
            return Err(Malformed::Truncated);
        }
        Ok(Self { header, content: octets[HEADER..].to_vec() })
    }

    /// What it is a page of.
    pub fn header(&self) -> Header {
        self.header
    }

    /// One message slot's worth.
    pub fn blocks(&self) -> [Block; 4] {
        let Header { serial, id, coding, page, pages } = self.header;
        let octets =
            [&serial.0.to_be_bytes()[..], &id.to_be_bytes(), &[coding, page << 4 | pages], &self.content];
        Block::cut(Sequence::First, &octets.concat())
    }
}
