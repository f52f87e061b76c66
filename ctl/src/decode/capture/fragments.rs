//! Puts IP fragments together, in at most 64 buffers of 64 KiB.

use std::collections::VecDeque;
use std::time::Duration;

use etherparse::IpNumber;
use etherparse::defrag::IpDefragBuf;

use super::link::{Identity, Piece};

pub(super) const MOST_DATAGRAMS: usize = 64;
/// As in Linux. IDs are used again, so an old fragment must not wait for a later datagram.
const LIFETIME: Duration = Duration::from_secs(30);

#[derive(Default)]
pub(super) struct Fragments(VecDeque<Partial>);

struct Partial {
    identity: Identity,
    began: Duration,
    count: u64,
    buffer: IpDefragBuf,
}

impl Fragments {
    /// The whole datagram if this completes it, and the number of fragments that it came in.
    pub(super) fn add(&mut self, piece: &Piece<'_>, time: Duration) -> Option<(Vec<u8>, u64)> {
        self.0.retain(|partial| partial.began.abs_diff(time) <= LIFETIME);
        let known = self.0.iter().position(|partial| partial.identity == piece.identity);
        let mut partial = known.and_then(|index| self.0.remove(index)).unwrap_or_else(|| Partial {
            identity: piece.identity,
            began: time,
            count: 0,
            buffer: IpDefragBuf::new(IpNumber::UDP, Vec::new(), Vec::new()),
        });
        partial.buffer.add(piece.offset, piece.has_more, piece.payload).ok()?;
        partial.count += 1;
        if partial.buffer.is_complete() {
            return Some((partial.buffer.take_bufs().0, partial.count));
        }
        if self.0.len() == MOST_DATAGRAMS {
            self.0.pop_front();
        }
        self.0.push_back(partial);
        None
    }
}
