//! The speech that the lab carries with it. `speech/README.md` says how it was made.

use std::time::Duration;

use mcptt_protocol::wire::amr::{FILE_MAGIC, Frame};

const ORDERS: &[u8] = include_bytes!("../speech/orders.awb");
const MAYDAY: &[u8] = include_bytes!("../speech/mayday.awb");

pub(crate) fn named(name: &str) -> Option<Vec<Frame>> {
    match name {
        "orders" => Some(frames(ORDERS)),
        "mayday" => Some(frames(MAYDAY)),
        _ => None,
    }
}

/// The orders, cut short or repeated.
pub(crate) fn lasting(length: Duration) -> impl Iterator<Item = Frame> {
    let count = usize::try_from(length.as_millis() / Frame::DURATION.as_millis()).unwrap_or(usize::MAX);
    frames(ORDERS).into_iter().cycle().take(count)
}

/// For where the sound does not matter: 60 octets, the largest frame.
pub(crate) fn steady_frame() -> Frame {
    Frame::new(8, &[0x58; 60]).expect("mode 8 takes 60 octets")
}

fn frames(file: &[u8]) -> Vec<Frame> {
    Frame::read_stored(&file[FILE_MAGIC.len()..]).expect("the files that are built in are whole")
}
