//! The counters of SRTP and SRTCP streams, which are known by their SSRC: ours, and others'.

use super::Refused;
use super::derive::{Party, SessionKeys};
use super::srtp::{Header, Sealed};
use super::window::{Recent, Window};
use crate::api::KeyProblem::{UnknownKey, WrongKey};
use crate::keys::{KeyId, Keys};

/// GCM is broken by two packets with one key, SSRC and counter. A pre-shared key outlasts calls and restarts, and
/// a random SSRC comes round again, so each stream's counters start at random too wherever packets carry them. To a
/// receiver that is a stream which it has joined late.
#[derive(Debug, Default)]
pub(super) struct Outgoing(Recent<u32, Counters>);

#[derive(Debug)]
struct Counters {
    rollover: u32,
    sequence: Option<u16>,
    srtcp_index: u32,
}

impl Outgoing {
    /// The packet's rollover counter or SRTCP index. `None` once they have run out, after 2³⁰ floor messages.
    pub(super) fn count(
        &mut self,
        header: Header,
        in_group: bool,
        random: &mut fastrand::Rng,
    ) -> Option<u32> {
        let counters = self.0.touch(header.ssrc, || Counters {
            rollover: if in_group { random.u32(..1 << 30) } else { 0 },
            sequence: None,
            srtcp_index: random.u32(..1 << 30),
        });
        let Some(sequence) = header.sequence else {
            counters.srtcp_index = Some(counters.srtcp_index + 1).filter(|&index| index < 1 << 31)?;
            return Some(counters.srtcp_index);
        };
        if counters.sequence.is_some_and(|last| sequence <= last) {
            counters.rollover = counters.rollover.checked_add(1)?;
        }
        counters.sequence = Some(sequence);
        Some(counters.rollover)
    }
}

/// Session keys take over a kilobyte each, so only the latest talkers' are kept. Any other's are derived again.
const DERIVED: usize = 16;

#[derive(Debug, Default)]
pub(super) struct Incoming {
    /// They outlast their calls, so that what has been heard once is not played again.
    streams: Recent<u32, Stream>,
    /// The latest first.
    #[expect(clippy::vec_box, reason = "they are large, and change places")]
    derived: Vec<Box<SessionKeys>>,
}

#[derive(Debug)]
struct Stream {
    /// That of its last packet.
    key: KeyId,
    rtp: Window,
    rtcp: Window,
}

impl Incoming {
    /// Puts the plain packet in `out`. Nothing is stored unless its tag is right.
    pub(super) fn open(
        &mut self,
        packet: &Sealed<'_>,
        keys: &Keys,
        out: &mut Vec<u8>,
    ) -> Result<(), Refused> {
        let Sealed { header, key: id, party, .. } = *packet;
        let key = keys.get(id).ok_or(Refused::Mismatch(UnknownKey, Some(id)))?;
        let highest = self.streams.get(header.ssrc).and_then(|stream| stream.rtp.highest());
        let mut open =
            |keys: &SessionKeys| counters(packet, highest).find(|&counter| packet.open(keys, counter, out));

        let could_fit =
            |known: &SessionKeys| known.key == id && party.is_none_or(|party| party == known.party);
        let mut known = self.derived.iter().enumerate().filter(|(_, known)| could_fit(known));
        let counter = if let Some((at, counter)) = known.find_map(|(at, known)| Some((at, open(known)?))) {
            self.derived[..=at].rotate_right(1);
            counter
        } else {
            let (counter, new) = parties(party)
                .filter(|&party| !self.derived.iter().any(|known| (known.key, known.party) == (id, party)))
                .map(|party| SessionKeys::derive(key, party))
                .find_map(|keys| Some((open(&keys)?, Box::new(keys))))
                .ok_or(Refused::Mismatch(WrongKey, Some(id)))?;
            self.derived.truncate(DERIVED - 1);
            self.derived.insert(0, new);
            counter
        };

        let stream = self.streams.touch(header.ssrc, || Stream {
            key: id,
            rtp: Window::default(),
            rtcp: Window::default(),
        });
        let window = if header.sequence.is_some() { &mut stream.rtp } else { &mut stream.rtcp };
        if !window.admit(header.index(counter)) {
            return Err(Refused::Replayed);
        }
        stream.key = id;
        Ok(())
    }

    /// Forgets the streams whose keys are gone. Whoever had one could have run a talker's counters ahead.
    pub(super) fn keep_only(&mut self, is_kept: impl Fn(KeyId) -> bool) {
        self.streams.retain(|stream| is_kept(stream.key));
        self.derived.retain(|keys| is_kept(keys.key));
    }
}

/// After a restart, the two ends of a private call can disagree on who called.
pub(super) fn parties(named: Option<Party>) -> impl Iterator<Item = Party> {
    named.into_iter().chain([Party::Caller, Party::Callee].into_iter().filter(move |_| named.is_none()))
}

/// What to try as the packet's counter, given the highest index of its stream's speech (RFC 3711 §3.3.1).
pub(super) fn counters(packet: &Sealed<'_>, highest: Option<u64>) -> std::ops::RangeInclusive<u32> {
    match (packet.counter, packet.header.sequence.zip(highest)) {
        (Some(counter), _) => counter..=counter,
        (None, Some((sequence, highest))) => {
            let nearest = (highest + (1 << 15)).saturating_sub(sequence.into()) >> 16;
            let nearest = u32::try_from(nearest).unwrap_or(u32::MAX);
            nearest..=nearest
        }
        // The sequence number starts anywhere, and may have wrapped before its first packet got through.
        (None, None) => 0..=1,
    }
}
