//! The mobile station's end: blocks in, new messages out.

mod drx;
mod messages;
mod reassembly;
mod stream;
mod table;

use std::fmt;
use std::net::SocketAddr;
use std::time::Duration;

use serde::{Deserialize, Serialize};

use crate::api::{CellStatus, Counts, Incomplete, Warning};
use crate::wire::{Channel, Gsmtap, Header, Malformed, Page, Schedule, Slot};
use crate::{Category, Message, Topics};
use messages::{Added, Messages};
use reassembly::{Fit, Reading};
use stream::Stream;
use table::Table;

const MOST_STREAMS: usize = 32;
/// Longer than any schedule period, and far shorter than it takes frame numbers to come round.
const SILENCE: Duration = Duration::from_secs(300);

/// How much of the channel is read. All but the first are from annex A of TS 44.012.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[cfg_attr(feature = "schema", derive(schemars::JsonSchema), schemars(rename = "ReceptionMode"))]
#[serde(rename_all = "kebab-case")]
#[non_exhaustive]
pub enum Mode {
    /// Every block. It alone notices a new text under an old serial number.
    #[default]
    Continuous,
    /// The first block of each slot, and the rest of a page that is of interest and has not been received.
    NoDrx,
    /// The schedule, the slots that it gives to topics of interest, and those where it advises reading.
    FirstDrx,
    /// Of those, only what the schedule marks as new.
    SecondDrx,
    /// A mode from a later release. A receiver takes it for the first.
    #[serde(other)]
    Unknown,
}

impl Mode {
    /// From the one that reads most.
    pub const ALL: &[Self] = &[Self::Continuous, Self::NoDrx, Self::FirstDrx, Self::SecondDrx];

    fn reads_all(self) -> bool {
        !self.uses_schedules() && self != Self::NoDrx
    }

    fn uses_schedules(self) -> bool {
        matches!(self, Self::FirstDrx | Self::SecondDrx)
    }
}

/// As in JSON.
impl fmt::Display for Mode {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.serialize(f)
    }
}

/// What to receive, and how.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Settings {
    /// The most sparing mode to use. The receiver falls back as annex A says.
    pub mode: Mode,
    /// A presidential alert is received whatever this says.
    pub topics: Topics,
    /// The extended channel is received too, as it is by default.
    pub extended: bool,
}

impl Default for Settings {
    fn default() -> Self {
        Self { mode: Mode::default(), topics: Topics::default(), extended: true }
    }
}

impl Settings {
    fn wants(&self, id: u16) -> bool {
        self.topics.contains(id) || Category::of(id) == Category::Presidential
    }
}

/// What came of a datagram.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Reception {
    /// It is GSMTAP of a channel that is not received.
    Foreign,
    /// Its block was slept through, is null, or completes nothing.
    Nothing,
    /// A schedule. Only a continuous receiver tells of them.
    Schedule(Channel, Schedule),
    /// A page of a message that lacks others.
    Page(Channel, Header),
    /// A page that had been received before.
    Duplicate(Channel, Header),
    /// The last that was lacking of a new message.
    Warning(Warning),
}

/// It follows any number of cells at once, up to a bound. It has no timers.
#[derive(Debug)]
pub struct Receiver {
    settings: Settings,
    streams: Table<Stream>,
    messages: Messages,
    counts: Counts,
}

impl Receiver {
    /// One that has heard nothing.
    pub fn new(settings: Settings) -> Self {
        let (streams, messages) = (Table::new(MOST_STREAMS, SILENCE), Messages::new());
        Self { settings, streams, messages, counts: Counts::default() }
    }

    /// What has been received stays known.
    pub fn reconfigure(&mut self, settings: Settings) {
        if settings != self.settings {
            // What was slept through may be of interest now.
            self.streams.clear();
            self.settings = settings;
        }
    }

    /// Since it was made. What never reached it is for the caller to count.
    pub fn counts(&self) -> Counts {
        self.counts
    }

    /// The channels that have been heard lately.
    pub fn cells(&self, now: Duration) -> Vec<CellStatus> {
        let mut cells = Vec::from_iter(self.streams.iter(now).map(|(silence, stream)| CellStatus {
            from: (stream.origin.host, stream.port).into(),
            arfcn: stream.origin.arfcn,
            channel: stream.channel,
            mode: if self.settings.mode.reads_all() { Mode::Continuous } else { stream.drx.mode() },
            silence: silence.as_secs(),
        }));
        cells.sort_by_key(|cell| (cell.from, cell.arfcn, cell.channel));
        cells
    }

    /// The messages that still lack pages. They are forgotten about an hour after they were last heard.
    pub fn incomplete(&self, now: Duration) -> Vec<Incomplete> {
        self.messages.incomplete(now)
    }

    /// Takes a GSMTAP datagram. `now` counts from any fixed moment, and never goes back.
    pub fn handle_datagram(
        &mut self,
        now: Duration,
        from: SocketAddr,
        payload: &[u8],
    ) -> Result<Reception, Malformed> {
        let reception = Gsmtap::decode(payload)
            .and_then(|datagram| datagram.map_or(Ok(Reception::Foreign), |it| self.take(now, from, &it)));
        match &reception {
            Ok(Reception::Foreign) => self.counts.foreign += 1,
            Ok(Reception::Duplicate(..)) => self.counts.duplicates += 1,
            Ok(Reception::Warning(_)) => self.counts.messages += 1,
            Ok(_) => {}
            Err(_) => self.counts.malformed += 1,
        }
        reception
    }

    fn take(&mut self, now: Duration, from: SocketAddr, datagram: &Gsmtap) -> Result<Reception, Malformed> {
        let index = datagram.block.sequence.index().unwrap_or(datagram.frame.index());
        let start = datagram.frame.start(index);
        if start.channel() == Channel::Extended && !self.settings.extended {
            return Ok(Reception::Foreign);
        }
        let mut stream = Stream::of(&mut self.streams, now, from, datagram, start.channel());
        let reading = self.read(now, &mut stream, datagram, (index == 0).then(|| start.slot()));
        let reception = match reading {
            Some(reading) if reading.is_schedule => self.take_schedule(&mut stream, start.slot(), reading),
            Some(reading) => self.take_page(now, &mut stream, start.slot(), reading),
            None => Ok(Reception::Nothing),
        };
        self.streams.put(now, stream);
        reception
    }

    /// Reads the block if the mode calls for that, and returns the message that it has added to. `begun` is the slot
    /// that it is the first block of.
    fn read(
        &mut self,
        now: Duration,
        stream: &mut Stream,
        datagram: &Gsmtap,
        begun: Option<Slot>,
    ) -> Option<Reading> {
        if !datagram.frame.is_counted() {
            // No slot can be told from another.
            stream.drx = drx::Drx::default();
        }
        let fit = stream.reading.as_ref().map(|reading| reading.fit(now, datagram));
        let is_read = match fit {
            Some(Fit::Next | Fit::Again) => true,
            _ => self.settings.mode.reads_all() || begun.is_some_and(|slot| stream.drx.wakes_for(slot)),
        };
        self.counts.blocks += 1;
        self.counts.blocks_read += u64::from(is_read);
        match fit {
            Some(Fit::Again) => None,
            Some(Fit::Next) => stream.reading.take().map(|mut reading| {
                reading.add(now, datagram);
                reading
            }),
            _ => {
                self.counts.incomplete += u64::from(stream.reading.take().is_some());
                Reading::begin(now, datagram).filter(|_| is_read)
            }
        }
    }

    /// The stream keeps the reading only while more of it is needed.
    fn take_schedule(
        &mut self,
        stream: &mut Stream,
        slot: Slot,
        reading: Reading,
    ) -> Result<Reception, Malformed> {
        let taken = match self.settings.mode {
            Mode::NoDrx => return Ok(Reception::Nothing),
            mode if mode.uses_schedules() => {
                stream.drx.take_schedule(slot, &reading.octets, &self.settings).map(|()| Reception::Nothing)
            }
            _ => Schedule::decode(&reading.octets)
                .map(|schedule| Reception::Schedule(stream.channel, schedule)),
        };
        if taken == Err(Malformed::Truncated) && !reading.is_whole {
            stream.reading = Some(reading);
            return Ok(Reception::Nothing);
        }
        taken.inspect(|_| self.counts.schedules += 1)
    }

    /// §2: "A MS can read the first part of a CB message and then decide whether or not to read the rest."
    fn take_page(
        &mut self,
        now: Duration,
        stream: &mut Stream,
        slot: Slot,
        reading: Reading,
    ) -> Result<Reception, Malformed> {
        let (header, channel) = (Header::decode(&reading.octets)?, stream.channel);
        let reception = if !self.settings.wants(header.id) {
            self.counts.filtered += 1;
            Reception::Nothing
        } else if !self.settings.mode.reads_all() && self.messages.has(now, stream.origin, header) {
            Reception::Duplicate(channel, header)
        } else if !reading.is_whole {
            stream.reading = Some(reading);
            return Ok(Reception::Nothing);
        } else {
            match self.messages.add(now, stream.origin, Page::decode(&reading.octets)?) {
                Added::Kept => Reception::Page(channel, header),
                Added::Duplicate => Reception::Duplicate(channel, header),
                Added::New(pages) => {
                    let message = Message::from_pages(&pages);
                    Reception::Warning(Warning::new(header, message, stream.origin.arfcn, channel))
                }
            }
        };
        stream.drx.note_page(slot, header.id);
        Ok(reception)
    }
}
