//! Opening and sealing outside a radio: for `mcpttctl decode`, and the lab's testers. Nothing here checks for replay.
#![allow(missing_docs)]

use std::collections::BTreeSet;

use super::Role;
use super::derive::SessionKeys;
use super::envelope::{self, Echo, Envelope, Label, Stamp};
use super::srtp::{self, Header, Sealed};
use super::streams::{counters, parties};
use crate::Traffic;
use crate::keys::{KeyId, Keys};
use crate::wire::monp::Octets;

/// What a protected datagram gives away.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Revealed {
    pub key: KeyId,
    /// `None` if no key fits. An envelope's may be empty.
    pub plain: Option<Vec<u8>>,
}

/// `None` if the datagram is not protected, as far as can be told. Speech is told by its key: one of `keys`, or one
/// that has been `seen` in earlier datagrams.
pub fn reveal(traffic: Traffic, payload: &[u8], keys: &[Keys], seen: &BTreeSet<KeyId>) -> Option<Revealed> {
    let with_id = |id| keys.iter().filter_map(move |keys| keys.get(id));
    if traffic == Traffic::Signalling {
        let envelope = Envelope::read(payload)?.ok()?;
        let plain = with_id(envelope.key).find_map(|key| envelope.open(key));
        return Some(Revealed { key: envelope.key, plain: plain.map(|(_, message)| message) });
    }
    let shapes = || [true, false].into_iter().filter_map(|in_group| Sealed::read(payload, in_group));
    let opened = shapes().find_map(|sealed| {
        let mut plain = Vec::new();
        let mut tried = with_id(sealed.key)
            .flat_map(|key| parties(sealed.party).map(|party| SessionKeys::derive(key, party)));
        let fits =
            tried.any(|keys| counters(&sealed, None).any(|counter| sealed.open(&keys, counter, &mut plain)));
        fits.then_some(Revealed { key: sealed.key, plain: Some(plain) })
    });
    opened.or_else(|| {
        let sealed = shapes().find(|sealed| sealed.is_protected(|key| seen.contains(&key)))?;
        Some(Revealed { key: sealed.key, plain: None })
    })
}

/// Floor control or RTP from this user: to a group, or else as the caller of a private call. `counter` is the
/// rollover counter or the SRTCP index. `None` if it is neither RTP nor RTCP.
pub fn seal_media(keys: &Keys, user: &[u8], to_group: bool, counter: u16, packet: &[u8]) -> Option<Vec<u8>> {
    let (key, role) = (keys.sending_key(), if to_group { Role::Member } else { Role::Caller });
    let keys = SessionKeys::derive(key, role.party(key, user));
    let mut sealed = Vec::new();
    srtp::seal(&keys, Header::read(packet)?, counter.into(), packet, &mut sealed);
    Some(sealed)
}

impl Keys {
    /// An envelope from a key holder who may put any numbers in it, for the fuzz targets. They are the session, the
    /// counter and the time, and then the echo's session, time and delay.
    #[doc(hidden)]
    pub fn seal_envelope(&self, labelled: &Octets, numbers: [u64; 6], asks: bool, message: &[u8]) -> Vec<u8> {
        let [session, counter, time, echoed, then, delay] = numbers;
        let stamp =
            Stamp { session, counter, time, echo: Some(Echo { session: echoed, time: then, delay }), asks };
        envelope::seal(self.sending_key(), Label::of(labelled), stamp, message)
    }
}
