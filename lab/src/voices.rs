//! The speech that the lab carries with it. `speech/README.md` says how it was made.

use std::num::TryFromIntError;
use std::sync::Arc;
use std::time::Duration;

use mcptt_protocol::wire::amr::{FILE_MAGIC, Frame};

const ORDERS: &[u8] = include_bytes!("../speech/orders.awb");
const MAYDAY: &[u8] = include_bytes!("../speech/mayday.awb");

/// Speech for a drill's `talk`. Steps that say the same share its frames.
#[derive(Clone)]
pub(crate) struct Recording {
    /// They are repeated, or cut short, to make up the length.
    frames: Arc<[Frame]>,
    pub(crate) length: usize,
}

impl Recording {
    pub(crate) fn new(frames: Vec<Frame>) -> Self {
        Self { length: frames.len(), frames: frames.into() }
    }

    pub(crate) fn named(name: &str) -> Option<Self> {
        [("orders", ORDERS), ("mayday", MAYDAY)]
            .into_iter()
            .find(|(own, _)| *own == name)
            .map(|(_, file)| Self::new(frames(file)))
    }

    pub(crate) fn lasting(self, time: Duration) -> Self {
        Self { length: frames_in(time), ..self }
    }

    /// Up to `count` frames.
    pub(crate) fn part(&self, from: usize, count: usize) -> Vec<Frame> {
        (from..self.length.min(from + count)).map(|at| self.frames[at % self.frames.len()]).collect()
    }
}

/// Whole ones.
pub(crate) fn frames_in(time: Duration) -> usize {
    (time.as_millis() / Frame::DURATION.as_millis()).try_into().unwrap_or(usize::MAX)
}

/// A tester's RTP clock at this time of a run.
pub(crate) fn timestamp(time: Duration) -> Result<u32, TryFromIntError> {
    Ok(u32::try_from(frames_in(time))?.wrapping_mul(Frame::SAMPLES))
}

/// For where the sound does not matter: 60 octets, the largest frame.
pub(crate) fn steady_frame() -> Frame {
    Frame::new(8, &[0x58; 60]).expect("mode 8 takes 60 octets")
}

fn frames(file: &[u8]) -> Vec<Frame> {
    Frame::read_stored(&file[FILE_MAGIC.len()..]).expect("the files that are built in are whole")
}
