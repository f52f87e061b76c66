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

/// They outlast their calls, so that what has been heard once is not played again.
#[derive(Debug, Default)]
pub(super) struct Incoming(Recent<u32, Stream>);

#[derive(Debug)]
struct Stream {
    /// Those of its last packet.
    keys: Option<Box<SessionKeys>>,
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
        let stream = self.0.get(header.ssrc);
        let highest = stream.and_then(|stream| stream.rtp.highest());
        let mut open =
            |keys: &SessionKeys| counters(packet, highest).find(|&counter| packet.open(keys, counter, out));

        let last = stream.and_then(|stream| stream.keys.as_deref());
        let (counter, new) = match last
            .filter(|last| last.key == id && party.is_none_or(|party| party == last.party))
            .and_then(&mut open)
        {
            Some(counter) => (counter, None),
            None => parties(party)
                .map(|party| SessionKeys::derive(key, party))
                .find_map(|keys| Some((open(&keys)?, Some(Box::new(keys)))))
                .ok_or(Refused::Mismatch(WrongKey, Some(id)))?,
        };

        let stream = self.0.touch(header.ssrc, || Stream {
            keys: None,
            rtp: Window::default(),
            rtcp: Window::default(),
        });
        let window = if header.sequence.is_some() { &mut stream.rtp } else { &mut stream.rtcp };
        if !window.admit(header.index(counter)) {
            return Err(Refused::Replayed);
        }
        stream.keys = new.or(stream.keys.take());
        Ok(())
    }

    /// Forgets the streams whose keys are gone. Whoever had one could have run a talker's counters ahead.
    pub(super) fn keep_only(&mut self, is_kept: impl Fn(KeyId) -> bool) {
        self.0.retain(|stream| stream.keys.as_ref().is_some_and(|keys| is_kept(keys.key)));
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
