//! Both ends of the CBCH, through the crate's public items alone.
#![allow(clippy::unwrap_used)]

mod drx;
mod examples;
mod formats;
mod properties;
mod receiver;
mod scheduler;
mod text;

use std::net::SocketAddr;
use std::time::Duration;

use mcptt_cell_broadcast::api::Warning;
use mcptt_cell_broadcast::wire::{
    BLOCK_INTERVAL, Block, Description, Frame, Gsmtap, Page, Schedule, ScheduledSlot, Scope, Serial,
};
use mcptt_cell_broadcast::{Message, Mode, Receiver, Reception, Settings};
use proptest::test_runner::{Config, RngSeed};

const NULL: [Block; 4] = [Block::NULL; 4];

fn seeded(cases: u32) -> Config {
    let cases = std::env::var("PROPTEST_CASES").map_or(cases, |cases| cases.parse().unwrap());
    Config { cases, rng_seed: RngSeed::Fixed(4729), failure_persistence: None, ..Config::default() }
}

fn hex(text: &str) -> Vec<u8> {
    let digits = text.replace(' ', "");
    (0..digits.len()).step_by(2).map(|at| u8::from_str_radix(&digits[at..at + 2], 16).unwrap()).collect()
}

fn sender() -> SocketAddr {
    ([127, 0, 0, 1], 50000).into()
}

fn serial(code: u16) -> Serial {
    Serial::new(Scope::Plmn, code, 0)
}

fn pages(id: u16, serial: Serial, text: &str) -> Vec<Page> {
    Message::new(id, serial, text).pages().unwrap()
}

fn page(id: u16, code: u16, text: &str) -> [Block; 4] {
    pages(id, serial(code), text)[0].blocks()
}

fn octets(blocks: &[Block]) -> Vec<u8> {
    blocks.iter().flat_map(|block| block.piece).collect()
}

/// `4370` is a first transmission, `r1` a repetition, `-` optional and `?` advised. `*` before it marks it as new.
fn schedule(begin: u8, words: &str) -> Schedule {
    let slot = |word: &str| ScheduledSlot {
        new: word.starts_with(['*', '?']),
        description: match word.trim_start_matches('*') {
            "-" => Description::Optional,
            "?" => Description::Advised,
            word => match word.strip_prefix('r') {
                Some(first) => Description::Repetition(first.parse().unwrap()),
                None => Description::First(word.parse().unwrap()),
            },
        },
    };
    Schedule { begin, slots: words.split_whitespace().map(slot).collect() }
}

fn settings(mode: Mode, topics: &str) -> Settings {
    let mut settings = Settings::default();
    (settings.mode, settings.topics) = (mode, topics.split(',').map(|it| it.parse().unwrap()).collect());
    settings
}

/// A receiver, and a basic channel that the test fills slot by slot.
struct Air {
    receiver: Receiver,
    from: SocketAddr,
    arfcn: u16,
    /// The next slot's first multiframe.
    multiframe: u32,
    warnings: Vec<Warning>,
}

impl Air {
    fn new(mode: Mode, topics: &str) -> Self {
        let receiver = Receiver::new(settings(mode, topics));
        Self { receiver, from: sender(), arfcn: 1, multiframe: 0, warnings: Vec::new() }
    }

    fn now(&self) -> Duration {
        BLOCK_INTERVAL * self.multiframe
    }

    /// Sends a block this many multiframes into the next slot.
    fn block(&mut self, offset: u32, block: Block) {
        let time = self.now() + BLOCK_INTERVAL * offset;
        self.datagram(time, &Gsmtap::new(self.arfcn, Frame::at(time), block).encode());
    }

    fn datagram(&mut self, time: Duration, datagram: &[u8]) {
        if let Ok(Reception::Warning(warning)) = self.receiver.handle_datagram(time, self.from, datagram) {
            self.warnings.push(warning);
        }
    }

    /// Returns how many of its blocks were read.
    fn slot(&mut self, blocks: [Block; 4]) -> u64 {
        self.slot_losing(blocks, &[])
    }

    fn slot_losing(&mut self, blocks: [Block; 4], lost: &[u32]) -> u64 {
        let before = self.receiver.counts().blocks_read;
        (0..).zip(blocks).filter(|(at, _)| !lost.contains(at)).for_each(|(at, block)| self.block(at, block));
        self.multiframe += 8;
        self.receiver.counts().blocks_read - before
    }

    fn slots<const N: usize>(&mut self, slots: [[Block; 4]; N]) -> [u64; N] {
        slots.map(|blocks| self.slot(blocks))
    }

    fn texts(&self) -> Vec<&str> {
        self.warnings.iter().map(|warning| warning.text.as_str()).collect()
    }

    fn mode(&self) -> Mode {
        self.receiver.cells(self.now())[0].mode
    }
}
