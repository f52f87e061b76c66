//! SRTP and SRTCP packets with AEAD_AES_128_GCM (RFC 7714), as TS 33.180 §7.5 lays them out.
//!
//! ```text
//! SRTP    RTP header | ciphertext | tag | MKI | rollover counter (in a group: RFC 4771)
//! SRTCP   8 octets   | ciphertext | tag | E and index | MKI
//! ```

use super::cipher::{TAG, first};
use super::derive::{Party, SessionKeys, read_mki};
use crate::keys::KeyId;
use crate::wire::amr::Format;
use crate::wire::{floor, rtp};

const RTP_HEADER: usize = 12;
const RTCP_HEADER: usize = 8;
/// The flag E.
const ENCRYPTED: u32 = 1 << 31;

/// What a packet says in the clear.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct Header {
    pub(super) ssrc: u32,
    /// `None` in RTCP.
    pub(super) sequence: Option<u16>,
    length: usize,
}

impl Header {
    pub(super) fn read(packet: &[u8]) -> Option<Self> {
        let number = |at: usize| Some(u16::from_be_bytes(*packet.get(at..)?.first_chunk()?));
        let word = |at: usize| Some(u32::from_be_bytes(*packet.get(at..)?.first_chunk()?));
        let &[flags @ 0x80..=0xbf, second] = packet.first_chunk()? else { return None };
        // RFC 5761 §4
        if (192..=223).contains(&second) {
            return Some(Self { ssrc: word(4)?, sequence: None, length: RTCP_HEADER });
        }
        let mut length = RTP_HEADER + 4 * usize::from(flags & 0x0f);
        if flags & 0x10 != 0 {
            length += 4 + 4 * usize::from(number(length + 2)?);
        }
        (length <= packet.len()).then_some(Self { ssrc: word(8)?, sequence: Some(number(2)?), length })
    }

    /// The packet's place in its stream. `counter` is the rollover counter, or the SRTCP index.
    pub(super) fn index(self, counter: u32) -> u64 {
        self.sequence.map_or(counter.into(), |sequence| u64::from(counter) << 16 | u64::from(sequence))
    }

    /// RFC 7714 §8.1, §9.1
    fn unique(self, counter: u32) -> u128 {
        u128::from(self.ssrc) << 48 | u128::from(self.index(counter))
    }
}

/// Appends the protected packet. `counter` is the rollover counter, or an SRTCP index below 2³¹.
pub(super) fn seal(keys: &SessionKeys, header: Header, counter: u32, packet: &[u8], out: &mut Vec<u8>) {
    let (clear, plain) = packet.split_at(header.length);
    out.extend_from_slice(clear);
    if header.sequence.is_some() {
        keys.rtp.seal(header.unique(counter), clear, plain, out);
        keys.write_mki(out);
        if let Party::Member(_) = keys.party {
            out.extend(counter.to_be_bytes());
        }
    } else {
        keys.rtcp.seal(header.unique(counter), &rtcp_associated(clear, counter), plain, out);
        out.extend((ENCRYPTED | counter).to_be_bytes());
        keys.write_mki(out);
    }
}

/// A packet that has the shape of a protected one. Nothing in it can be believed yet.
#[derive(Clone, Copy)]
pub(super) struct Sealed<'a> {
    pub(super) header: Header,
    pub(super) key: KeyId,
    /// `None` in a private call, where the packet does not say.
    pub(super) party: Option<Party>,
    /// `None` for a private call's speech, likewise.
    pub(super) counter: Option<u32>,
    clear: &'a [u8],
    text: &'a [u8],
}

impl<'a> Sealed<'a> {
    pub(super) fn read(packet: &'a [u8], in_group: bool) -> Option<Self> {
        let header = Header::read(packet)?;
        let (clear, mut text) = packet.split_at(header.length);
        let mut last = |length: usize| text.split_off(text.len().checked_sub(length)?..);
        let word = |octets: &[u8]| u32::from_be_bytes(first(octets));
        let mut counter = if in_group && header.sequence.is_some() { Some(word(last(4)?)) } else { None };
        let (key, party) = read_mki(last(if in_group { 8 } else { 4 })?)?;
        if header.sequence.is_none() {
            // TS 33.180 has no floor control that is authenticated and not encrypted.
            counter = Some(word(last(4)?).checked_sub(ENCRYPTED)?);
        }
        (text.len() >= TAG).then_some(Self { header, key, party, counter, clear, text })
    }

    /// Puts the plain packet in `out`, if the tag is right.
    #[must_use]
    pub(super) fn open(&self, keys: &SessionKeys, counter: u32, out: &mut Vec<u8>) -> bool {
        out.clear();
        out.extend_from_slice(self.clear);
        let unique = self.header.unique(counter);
        match self.header.sequence {
            Some(_) => keys.rtp.open(unique, self.clear, self.text, out),
            None => keys.rtcp.open(unique, &rtcp_associated(self.clear, counter), self.text, out),
        }
    }

    /// Whether it is protected, for one who cannot open it. Plain speech can end in what looks like an MKI, and
    /// one SRTP packet in thirty passes for AMR-WB of a higher mode. So speech goes by whether its key `is_known`
    /// from floor control, whose length word gives it away.
    pub(super) fn is_protected(&self, is_known: impl FnOnce(KeyId) -> bool) -> bool {
        let words = usize::from(u16::from_be_bytes(first(&self.clear[2..]))) + 1;
        self.header.sequence.is_none() && 4 * words + TAG == RTCP_HEADER + self.text.len()
            || is_known(self.key)
    }
}

/// It is floor control or speech as it stands.
pub(super) fn is_plain(payload: &[u8]) -> bool {
    floor::Message::decode_all(payload).is_ok()
        || [Format::BandwidthEfficient, Format::OctetAligned]
            .into_iter()
            .any(|format| rtp::Packet::decode(payload, format).is_ok())
}

/// RFC 7714 §9.2
fn rtcp_associated(clear: &[u8], index: u32) -> [u8; RTCP_HEADER + 4] {
    let mut associated = [0; RTCP_HEADER + 4];
    associated[..RTCP_HEADER].copy_from_slice(clear);
    associated[RTCP_HEADER..].copy_from_slice(&(ENCRYPTED | index).to_be_bytes());
    associated
}
