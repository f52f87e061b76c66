//! A cell that takes orders, and gives GSMTAP.

use std::time::{Duration, SystemTime, UNIX_EPOCH};

use anyhow::{Result, ensure};
use mcptt_cell_broadcast::wire::{BLOCK_INTERVAL, Channel, Frame, Gsmtap, SLOT_INTERVAL, Serial};
use mcptt_cell_broadcast::{Broadcast, Cell, Message, Schedules};

use super::Order;

/// Those that leave an ETWS message's two flags clear.
const CODES: u16 = 256;

pub(crate) struct Transmitter {
    cell: Cell,
    schedules: Option<Schedules>,
    arfcn: u16,
    /// What it has been given, and has not been told to cancel.
    pub(super) orders: Vec<(Message, Broadcast)>,
    pub(super) blocks: u32,
}

impl Transmitter {
    /// Frame numbers follow the clock, as a real cell's run on. The first block begins a slot of the basic channel.
    pub(crate) fn new(utc: SystemTime, schedules: Option<Schedules>, arfcn: u16) -> Self {
        let time = utc.duration_since(UNIX_EPOCH).unwrap_or_default();
        let into_slot =
            Duration::from_nanos((time.as_nanos() % SLOT_INTERVAL.as_nanos()).try_into().unwrap_or(0));
        let cell = Cell::new(Frame::at(time - into_slot), schedules);
        Self { cell, schedules, arfcn, orders: Vec::new(), blocks: 0 }
    }

    pub(crate) fn obey(&mut self, order: &Order) -> Result<()> {
        match order.clone() {
            Order::Warn { mut message, has_code, mut broadcast } => {
                if !has_code {
                    message.serial = self.serial_for(&message)?;
                }
                broadcast.pages = message.pages()?;
                self.cell.add(broadcast.clone())?;
                self.orders.retain(|(old, sent)| {
                    (old.id, sent.channel) != (message.id, broadcast.channel)
                        || !old.serial.is_version_of(message.serial)
                });
                self.orders.push((message, broadcast));
            }
            Order::Cancel { ids, code } => {
                let is_meant =
                    |old: &Message| ids.contains(old.id) && code.is_none_or(|code| code == old.serial.code());
                let cancelled = Vec::from_iter(self.orders.extract_if(.., |(old, _)| is_meant(old)));
                ensure!(!cancelled.is_empty(), "the cell has no such message to cancel");
                cancelled.iter().for_each(|(old, _)| _ = self.cell.remove(old.id, old.serial));
            }
        }
        Ok(())
    }

    /// It comes from the text, so that in another run the same text is the same message, and another is another.
    fn serial_for(&self, message: &Message) -> Result<Serial> {
        let hash =
            message.text.bytes().fold(0u16, |hash, octet| hash.wrapping_mul(31).wrapping_add(octet.into()));
        let serials =
            (0..CODES).map(|step| Serial::new(message.serial.scope(), (hash % 251 + step) % CODES, 0));
        let is_taken = |serial: &Serial| {
            let is_other = |old: &Message| (&old.text, &old.language) != (&message.text, &message.language);
            self.orders
                .iter()
                .any(|(old, _)| old.id == message.id && old.serial.is_version_of(*serial) && is_other(old))
        };
        let free = serials.into_iter().find(|serial| !is_taken(serial));
        free.ok_or_else(|| {
            anyhow::anyhow!("the cell has {CODES} messages with the id {}; cancel some", message.id)
        })
    }

    /// How much of what the channel can carry is asked of it for ever.
    pub(super) fn load(&self, channel: Channel) -> f64 {
        let endless =
            self.orders.iter().map(|(_, it)| it).filter(|it| it.channel == channel && it.times.is_none());
        let room =
            self.schedules.map_or(1.0, |it| f64::from(it.period - it.reserved) / f64::from(it.period + 1));
        endless.map(|it| it.pages.len() as f64 / f64::from(it.period)).sum::<f64>() / room
    }

    pub(super) fn is_idle(&self) -> bool {
        self.cell.is_idle()
    }

    /// When the next block is due, counted from the first.
    pub(crate) fn elapsed(&self) -> Duration {
        BLOCK_INTERVAL * self.blocks
    }

    pub(crate) fn next_datagram(&mut self) -> Vec<u8> {
        let (frame, block) = self.cell.next_block();
        self.blocks += 1;
        Gsmtap::new(self.arfcn, frame, block).encode()
    }
}
