//! The floor holders' packets on their way to the user, as talk bursts with no duplicates. Where several calls
//! share a loudspeaker, one is played at a time.
//!
//! Nothing is delayed or put in order here: that is for whoever decodes them.

use std::time::Duration;

use super::outgoing::{frames_between, ticks, timestamp};
use crate::api::Target;
use crate::io::Heard;
use crate::spares::Spares;
use crate::timer::Owner;
use crate::wire::monp::Octets;
use crate::wire::rtp::Packet;

/// A talker who has said nothing for this long mutes nobody. A pause with DTX leaves gaps of 160 ms.
const QUIET: Duration = Duration::from_millis(250);

/// Muted calls that are remembered, so that each is reported once.
const MUTED: usize = 16;

/// A packet that floor control has passed.
#[derive(Debug)]
pub(crate) struct Sound {
    pub(crate) packet: Packet,
    pub(crate) user: Option<Octets>,
    /// Its talker has just finished. It begins no burst, and may add to one that has ended.
    pub(super) is_tail: bool,
}

/// The call that a sound is from.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Source {
    pub(crate) owner: Owner,
    pub(crate) rank: Rank,
}

/// A higher one mutes a lower. Of two alike, the one that is being played goes on.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Rank {
    Basic,
    Broadcast,
    ImminentPeril,
    /// The talker has raised an alert.
    Alert,
    Emergency,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Played {
    Yes,
    No,
    /// No, and it is the first speech of that call which this burst has muted.
    NewlyMuted,
}

#[derive(Debug, Default)]
pub(crate) struct Speaker {
    /// The latest, which may have ended.
    burst: Option<Burst>,
    bursts: u64,
    muted: Vec<Owner>,
}

#[derive(Debug)]
struct Burst {
    number: u64,
    source: Source,
    target: Target,
    ssrc: u32,
    open: bool,
    stream: Stream,
}

/// What each packet of a burst is checked against, and changes.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Stream {
    spoke: Option<Duration>,
    first_timestamp: u32,
    /// Added to the talker's own numbers, so that a player that ignores the SSRC sees no jump.
    sequence_shift: u16,
    timestamp_shift: u32,
    highest: u16,
    /// Bit n is set if the packet n before the highest has come.
    seen: u128,
}

impl Speaker {
    /// One whose bursts are numbered on from this.
    pub(crate) fn after(bursts: u64) -> Self {
        Self { bursts, ..Self::default() }
    }

    /// What is left of the open burst is for this target.
    pub(crate) fn retarget(&mut self, target: Target) {
        if let Some(burst) = &mut self.burst {
            burst.target = target;
        }
    }

    pub(crate) fn bursts(&self) -> u64 {
        self.bursts
    }

    /// The call whose burst is being played.
    pub(crate) fn playing(&self) -> Option<Owner> {
        self.burst.as_ref().filter(|burst| burst.open).map(|burst| burst.source.owner)
    }

    /// If that burst is this talker's: its stream, and what each of its packets is heard with.
    pub(crate) fn stream_of(
        &self,
        ssrc: u32,
        user: Option<&Octets>,
        spares: &mut Spares,
    ) -> Option<(Stream, Heard)> {
        let burst = self.burst.as_ref().filter(|burst| burst.open && burst.ssrc == ssrc)?;
        Some((burst.stream, burst.heard(Some(spares.packet()), user, 0, spares)))
    }

    /// Takes back that stream, once it has admitted more packets.
    pub(crate) fn catch_up(&mut self, stream: Stream) {
        self.burst.iter_mut().for_each(|burst| burst.stream = stream);
    }

    /// Ends that burst, unless this is still its call's talker.
    pub(crate) fn follow(&mut self, talker: Option<u32>, mut deliver: impl FnMut(Heard)) {
        if let Some(burst) = self.burst.as_mut().filter(|burst| burst.open && Some(burst.ssrc) != talker) {
            burst.open = false;
            deliver(burst.heard(None, None, 0, &mut Spares::default()));
        }
    }

    /// `target` names the call, if the sound begins a burst.
    pub(crate) fn play(
        &mut self,
        source: Source,
        target: impl FnOnce() -> Target,
        sound: &Sound,
        now: Duration,
        spares: &mut Spares,
        mut deliver: impl FnMut(Heard),
    ) -> Played {
        let &Sound { ref packet, ref user, is_tail } = sound;
        let has_speech = packet.has_speech();
        match &self.burst {
            Some(burst)
                if (burst.source.owner, burst.ssrc) == (source.owner, packet.ssrc)
                    && (burst.open || is_tail) => {}
            _ if is_tail => return Played::No,
            Some(burst) if burst.open && burst.source.owner != source.owner && !has_speech => {
                return Played::No;
            }
            Some(burst) if burst.mutes(&source, now) => return self.mute(source.owner),
            _ => {
                self.follow(None, &mut deliver);
                self.begin(source, target(), packet, now);
            }
        }
        let Some(burst) = &mut self.burst else { return Played::No };
        let mut packet = spares.copy_packet(packet);
        let Some(position) = burst.stream.admit(&mut packet, now) else {
            spares.keep_packet(packet);
            return Played::No;
        };
        burst.source.rank = source.rank;
        deliver(burst.heard(Some(packet), user.as_ref(), position, spares));
        Played::Yes
    }

    fn begin(&mut self, source: Source, target: Target, packet: &Packet, now: Duration) {
        let last_sequence = self
            .burst
            .as_ref()
            .map_or(0, |last| last.stream.highest.wrapping_add(last.stream.sequence_shift));
        self.bursts += 1;
        self.muted.clear();
        self.burst = Some(Burst {
            number: self.bursts,
            source,
            target,
            ssrc: packet.ssrc,
            open: true,
            stream: Stream {
                spoke: None,
                first_timestamp: packet.timestamp,
                sequence_shift: last_sequence.wrapping_add(1).wrapping_sub(packet.sequence),
                timestamp_shift: timestamp(ticks(now)).wrapping_sub(packet.timestamp),
                highest: packet.sequence,
                seen: 0,
            },
        });
    }

    fn mute(&mut self, owner: Owner) -> Played {
        if self.muted.contains(&owner) {
            return Played::No;
        }
        self.muted.truncate(MUTED - 1);
        self.muted.insert(0, owner);
        Played::NewlyMuted
    }
}

impl Burst {
    fn mutes(&self, other: &Source, now: Duration) -> bool {
        let is_talking =
            self.open && self.stream.spoke.is_some_and(|spoke| now.saturating_sub(spoke) < QUIET);
        is_talking && self.source.owner != other.owner && self.source.rank >= other.rank
    }

    fn heard(
        &self,
        packet: Option<Packet>,
        user: Option<&Octets>,
        position: i32,
        spares: &mut Spares,
    ) -> Heard {
        Heard {
            target: spares.copy_target(&self.target),
            broadcast: matches!(self.source.owner, Owner::Broadcast(..)),
            burst: self.number,
            user: user.map(|id| spares.copy_id(id)),
            position,
            packet,
        }
    }
}

impl Stream {
    /// Renumbers the packet and returns its place in the burst, unless it is a duplicate.
    #[inline(always)]
    pub(crate) fn admit(&mut self, packet: &mut Packet, now: Duration) -> Option<i32> {
        if !self.is_new(packet.sequence) {
            return None;
        }
        if packet.has_speech() {
            self.spoke = Some(now);
        }
        let position = frames_between(self.first_timestamp, packet.timestamp);
        packet.sequence = packet.sequence.wrapping_add(self.sequence_shift);
        packet.timestamp = packet.timestamp.wrapping_add(self.timestamp_shift);
        Some(position)
    }

    /// A number far behind the highest means that the talker has started counting again.
    #[inline(always)]
    fn is_new(&mut self, sequence: u16) -> bool {
        if sequence == self.highest.wrapping_add(1) {
            (self.highest, self.seen) = (sequence, self.seen << 1 | 1);
            return true;
        }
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
}
