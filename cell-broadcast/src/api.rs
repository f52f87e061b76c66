//! What cell broadcast adds to mcpttd's control API, in its Rust and JSON forms.

use std::net::SocketAddr;

use serde::{Deserialize, Serialize};

use crate::category::ETWS;
use crate::wire::{Channel, Header, Scope, Serial};
use crate::{Category, Message, Mode};

/// The kinds of event, with their fields.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[cfg_attr(feature = "schema", derive(schemars::JsonSchema), schemars(rename = "CellBroadcastEvent"))]
#[serde(tag = "kind")]
#[non_exhaustive]
pub enum Event {
    /// A cell broadcast message was received that had not been before.
    #[serde(rename = "warning.received")]
    WarningReceived(Warning),
}

/// A cell broadcast message. Its text comes from the air, and may hold control characters.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[cfg_attr(feature = "schema", derive(schemars::JsonSchema))]
#[non_exhaustive]
pub struct Warning {
    /// The Message Identifier.
    pub id: u16,
    /// The whole Serial Number.
    pub serial: u16,
    /// What the identifier stands for.
    pub category: Category,
    /// Two letters of ISO 639-1; `None` if the message does not say.
    pub language: Option<String>,
    /// That of all its pages.
    pub text: String,
    /// The content is data or compressed, and the text is empty.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub unreadable: bool,
    /// From the serial number: where that stands for this message.
    pub scope: Scope,
    /// From the serial number: it tells the messages of one identifier apart.
    pub code: u16,
    /// From the serial number: it tells the versions of one message apart.
    pub update: u8,
    /// An ETWS message asks for the emergency user alert.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub user_alert: bool,
    /// An ETWS message asks to be shown at once.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub popup: bool,
    /// How many pages it had.
    pub pages: u8,
    /// The carrier of the cell that it was first heard from.
    pub arfcn: u16,
    /// Where it was first heard.
    pub channel: Channel,
}

impl Warning {
    /// `message` is `None` if the pages hold no text.
    pub(crate) fn new(header: Header, message: Option<Message>, arfcn: u16, channel: Channel) -> Self {
        let Header { id, serial, pages, .. } = header;
        let flags = if ETWS.contains(&id) { serial.code() & 0x300 } else { 0 };
        let unreadable = message.is_none();
        let (language, text) = message.map(|message| (message.language, message.text)).unwrap_or_default();
        Self {
            id,
            serial: serial.0,
            category: Category::of(id),
            language,
            text,
            unreadable,
            scope: serial.scope(),
            code: serial.code() & !flags,
            update: serial.update(),
            user_alert: flags & 0x200 != 0,
            popup: flags & 0x100 != 0,
            pages,
            arfcn,
            channel,
        }
    }

    /// It is a later version of that message: 1 to 8 updates on (TS 23.041 §9.4.1.2.1).
    pub fn supersedes(&self, other: &Self) -> bool {
        let is_one_cells = matches!(self.scope, Scope::Cell | Scope::CellImmediate);
        (self.id, &self.language) == (other.id, &other.language)
            && (self.arfcn == other.arfcn || !is_one_cells)
            && self.plain_serial().supersedes(other.plain_serial())
    }

    /// Without ETWS's flags, which an update may change.
    fn plain_serial(&self) -> Serial {
        Serial::new(self.scope, self.code, self.update)
    }
}

/// The fields that the snapshot gains.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[cfg_attr(feature = "schema", derive(schemars::JsonSchema), schemars(rename = "CellBroadcastFields"))]
#[non_exhaustive]
pub struct Snapshot {
    /// Public warnings. Absent unless the configuration has `[cell_broadcast]`.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub cell_broadcast: Option<Status>,
}

/// The daemon's cell broadcast receiver.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[cfg_attr(feature = "schema", derive(schemars::JsonSchema), schemars(rename = "CellBroadcastStatus"))]
#[non_exhaustive]
pub struct Status {
    /// Where it takes GSMTAP.
    pub listen: SocketAddr,
    /// Why it cannot listen there. It keeps trying.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub problem: Option<String>,
    /// The channels that it has heard in the last five minutes.
    pub cells: Vec<CellStatus>,
    /// Since the start.
    pub counts: Counts,
    /// The last messages, latest last.
    pub warnings: Vec<Received>,
    /// Messages of which some pages have come, and others have not.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub incomplete: Vec<Incomplete>,
}

impl Status {
    /// With nothing heard.
    pub fn new(listen: SocketAddr) -> Self {
        Self {
            listen,
            problem: None,
            cells: Vec::new(),
            counts: Counts::default(),
            warnings: Vec::new(),
            incomplete: Vec::new(),
        }
    }
}

/// A message that lacks pages.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[cfg_attr(feature = "schema", derive(schemars::JsonSchema), schemars(rename = "IncompleteWarning"))]
#[non_exhaustive]
pub struct Incomplete {
    /// The Message Identifier.
    pub id: u16,
    /// The whole Serial Number.
    pub serial: u16,
    /// What the identifier stands for.
    pub category: Category,
    /// How many it has in all.
    pub pages: u8,
    /// The numbers of those that have not come, from 1.
    pub missing: Vec<u8>,
    /// Seconds since one of the others was heard.
    pub silence: u64,
}

/// One channel of one cell.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[cfg_attr(feature = "schema", derive(schemars::JsonSchema))]
#[non_exhaustive]
pub struct CellStatus {
    /// Who sends its GSMTAP.
    pub from: SocketAddr,
    /// Its carrier. 32768 is added in the PCS band.
    pub arfcn: u16,
    /// Which of the two.
    pub channel: Channel,
    /// How it is being read. DRX needs a schedule, so this may be less than is configured.
    pub mode: Mode,
    /// Seconds since its last block.
    pub silence: u64,
}

/// What became of the datagrams. None ever goes down.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[cfg_attr(feature = "schema", derive(schemars::JsonSchema), schemars(rename = "CellBroadcastCounts"))]
#[serde(default)]
#[non_exhaustive]
pub struct Counts {
    /// Well-formed blocks of the channels that are received.
    pub blocks: u64,
    /// Of those: the receiver had to read them.
    pub blocks_read: u64,
    /// Datagrams, blocks and schedules that break the format.
    pub malformed: u64,
    /// GSMTAP of other channels.
    pub foreign: u64,
    /// Datagrams from a sender that is not allowed.
    pub not_allowed: u64,
    /// Datagrams that the kernel dropped, because the socket's buffer was full.
    pub overflowed: u64,
    /// Pages and schedules that were begun, and then lost a block.
    pub incomplete: u64,
    /// Schedule messages that were read.
    pub schedules: u64,
    /// Pages that were passed over for their topic.
    pub filtered: u64,
    /// Pages that had been received before.
    pub duplicates: u64,
    /// New messages.
    pub messages: u64,
}

impl Counts {
    /// The share of blocks that had to be read, from 0 to 1. `None` before the first.
    pub fn share_read(&self) -> Option<f64> {
        (self.blocks > 0).then(|| self.blocks_read as f64 / self.blocks as f64)
    }
}

/// A message, and when it came.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[cfg_attr(feature = "schema", derive(schemars::JsonSchema), schemars(rename = "ReceivedWarning"))]
#[non_exhaustive]
pub struct Received {
    /// That of its event.
    pub seq: u64,
    /// That of its event.
    pub time: String,
    /// Seconds since then.
    pub age: u64,
    /// The event's fields.
    #[serde(flatten)]
    pub warning: Warning,
}

impl Received {
    /// Just now, as the event with this number and time.
    pub fn new(seq: u64, time: String, warning: Warning) -> Self {
        Self { seq, time, age: 0, warning }
    }
}
