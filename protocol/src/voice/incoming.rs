//! The floor holder's packets on their way to the user, as talk bursts with no duplicates.
//!
//! Nothing is delayed or put in order here: that is for whoever decodes them.

use super::Context;
use super::outgoing::{frames_between, ticks, timestamp};
use crate::api::Target;
use crate::io::Heard;
use crate::station::Effect;
use crate::wire::rtp::Packet;

#[derive(Debug, Default)]
pub(super) struct Incoming {
    /// The latest, which may have ended.
    burst: Option<Burst>,
}

#[derive(Debug)]
struct Burst {
    number: u64,
    ssrc: u32,
    open: bool,
    first_timestamp: u32,
    /// Added to the talker's own numbers, so that a player that ignores the SSRC sees no jump.
    sequence_shift: u16,
    timestamp_shift: u32,
    highest: u16,
    /// Bit n is set if the packet n before the highest has come.
    seen: u128,
}

impl Incoming {
    /// Ends the burst, unless this is still its talker.
    pub(super) fn follow(&mut self, talker: Option<u32>, cx: &mut Context<'_>) {
        if let Some(burst) = self.burst.as_mut().filter(|burst| burst.open && Some(burst.ssrc) != talker) {
            burst.open = false;
            burst.deliver(None, None, 0, cx);
        }
    }

    /// Returns whether the packet is new.
    pub(super) fn play(&mut self, packet: Packet, user: Option<String>, cx: &mut Context<'_>) -> bool {
        if !self.burst.as_ref().is_some_and(|burst| burst.open && burst.ssrc == packet.ssrc) {
            self.follow(None, cx);
            let (number, last_sequence) = self
                .burst
                .as_ref()
                .map_or((0, 0), |last| (last.number, last.highest.wrapping_add(last.sequence_shift)));
            self.burst = Some(Burst {
                number: number + 1,
                ssrc: packet.ssrc,
                open: true,
                first_timestamp: packet.timestamp,
                sequence_shift: last_sequence.wrapping_add(1).wrapping_sub(packet.sequence),
                timestamp_shift: timestamp(ticks(cx.now.monotonic)).wrapping_sub(packet.timestamp),
                highest: packet.sequence,
                seen: 0,
            });
        }
        self.play_tail(packet, user, cx)
    }

    /// Like `play`, but it begins no burst, and may add to one that has ended.
    pub(super) fn play_tail(
        &mut self,
        mut packet: Packet,
        user: Option<String>,
        cx: &mut Context<'_>,
    ) -> bool {
        let Some(burst) = self.burst.as_mut().filter(|burst| burst.ssrc == packet.ssrc) else { return false };
        if !burst.is_new(packet.sequence) {
            return false;
        }
        let position = frames_between(burst.first_timestamp, packet.timestamp);
        packet.sequence = packet.sequence.wrapping_add(burst.sequence_shift);
        packet.timestamp = packet.timestamp.wrapping_add(burst.timestamp_shift);
        burst.deliver(Some(packet), user, position, cx);
        true
    }
}

impl Burst {
    /// A number far behind the highest means that the talker has started counting again.
    fn is_new(&mut self, sequence: u16) -> bool {
        let behind = self.highest.wrapping_sub(sequence);
        if let Some(bit) = 1u128.checked_shl(behind.into()) {
            let new = self.seen & bit == 0;
            self.seen |= bit;
            return new;
        }
        self.seen = self.seen.checked_shl(sequence.wrapping_sub(self.highest).into()).unwrap_or(0) | 1;
        self.highest = sequence;
        true
    }

    fn deliver(&self, packet: Option<Packet>, user: Option<String>, position: i32, cx: &mut Context<'_>) {
        let target = Target::Group(cx.station.config.groups[cx.index].name.clone());
        cx.station.effects.push(Effect::Heard(Heard { target, burst: self.number, user, position, packet }));
    }
}
