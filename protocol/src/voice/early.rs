//! Speech that has come ahead of the floor message that makes its talker the holder. RTP and floor control use
//! different ports, so either may overtake the other.

use std::time::Duration;

use crate::spares::Spares;
use crate::wire::rtp::Packet;

/// A listener who misses that message follows the new talker after 250 ms. All that is kept delays the burst.
const LONGEST: Duration = Duration::from_millis(300);
/// That much speech, with room for duplicates.
const CAPACITY: usize = 32;

/// With the times at which they came, oldest first.
#[derive(Debug, Default)]
pub(super) struct Early(Vec<(Duration, Packet)>);

impl Early {
    pub(super) fn keep(&mut self, packet: &Packet, now: Duration, spares: &mut Spares) {
        if self.0.len() == CAPACITY {
            spares.keep_packet(self.0.remove(0).1);
        }
        self.0.push((now, spares.copy_packet(packet)));
    }

    /// What is still worth playing of this talker's.
    pub(super) fn take(&mut self, talker: u32, now: Duration) -> Vec<Packet> {
        let is_fresh = |came| now.saturating_sub(came) <= LONGEST;
        let theirs = self.0.extract_if(.., |(_, packet)| packet.ssrc == talker);
        theirs.filter(|&(came, _)| is_fresh(came)).map(|(_, packet)| packet).collect()
    }
}
