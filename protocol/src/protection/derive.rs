//! From a pre-shared key to one sender's SRTP and SRTCP keys (TS 33.180 §7.4).

use super::cipher::{Cipher, aes, first, hmac};
use crate::keys::{Key, KeyId};

/// The purpose tag of a PCK-ID. A GMK-ID's is 0.
const PRIVATE_CALL_KEY: u32 = 1 << 28;

// RFC 3830 §4.1.3
const MASTER_KEY: u32 = 0x2ad0_1c64;
const MASTER_SALT: u32 = 0x39a2_c14b;

/// Whose crypto session it is.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Party {
    /// A member of a group, by their GUK-ID.
    Member(u32),
    Caller,
    Callee,
}

impl Party {
    /// The GUK-ID is the GMK-ID with the user salt (TS 33.180 §5.2.3, annex F.1.3).
    pub(super) fn member(key: &Key, user: &[u8]) -> Self {
        let length = u16::try_from(user.len()).unwrap_or(u16::MAX).to_be_bytes();
        let salt = u32::from_be_bytes(first(&hmac(&key.secret, &[&[0x50], user, &length])[28..]));
        Self::Member(key.id.0 ^ (salt & KeyId::MASK))
    }

    /// The CS-ID and the CSB-ID.
    fn session(self, key: KeyId) -> (u8, u32) {
        match self {
            Self::Member(guk_id) => (4, guk_id),
            Self::Caller => (0, key.0 | PRIVATE_CALL_KEY),
            Self::Callee => (1, key.0 | PRIVATE_CALL_KEY),
        }
    }
}

/// One sender's keys under one pre-shared key.
#[derive(Debug)]
pub(super) struct SessionKeys {
    pub(super) key: KeyId,
    pub(super) party: Party,
    pub(super) rtp: Cipher,
    pub(super) rtcp: Cipher,
}

impl SessionKeys {
    pub(super) fn derive(key: &Key, party: Party) -> Self {
        let (master_key, master_salt) = master(key, party);
        // RFC 3711 §4.3.1 with a derivation rate of 0, and the short salt of RFC 7714 §11.
        let session = |label: u8| {
            let mut block = [0; 16];
            block[..12].copy_from_slice(&master_salt);
            block[7] ^= label;
            aes(master_key, block)
        };
        let cipher = |key, salt| Cipher::new(session(key), first(&session(salt)));
        Self { key: key.id, party, rtp: cipher(0, 2), rtcp: cipher(3, 5) }
    }

    /// Appends the master key identifier: the GMK-ID and the GUK-ID, or the PCK-ID.
    pub(super) fn write_mki(&self, out: &mut Vec<u8>) {
        if let Party::Member(_) = self.party {
            out.extend(self.key.0.to_be_bytes());
        }
        out.extend(self.party.session(self.key).1.to_be_bytes());
    }
}

/// The key that an MKI names, and in a group its sender. `None` if the purpose tags do not fit.
pub(super) fn read_mki(mki: &[u8]) -> Option<(KeyId, Option<Party>)> {
    let word = |octets: &[u8; 4]| u32::from_be_bytes(*octets);
    match mki.as_chunks().0 {
        [gmk_id, guk_id] if word(gmk_id) | word(guk_id) <= KeyId::MASK => {
            Some((KeyId(word(gmk_id)), Some(Party::Member(word(guk_id)))))
        }
        [pck_id] if word(pck_id) & !KeyId::MASK == PRIVATE_CALL_KEY => {
            Some((KeyId(word(pck_id) & KeyId::MASK), None))
        }
        _ => None,
    }
}

/// RFC 3830 §4.1.3, with the PRF of RFC 6043 §6.1. One round of it is long enough.
pub(super) fn master(key: &Key, party: Party) -> ([u8; 16], [u8; 12]) {
    let (cs_id, csb_id) = party.session(key.id);
    let prf = |constant: u32| {
        let label = [&constant.to_be_bytes()[..], &[cs_id], &csb_id.to_be_bytes(), &key.rand].concat();
        hmac(&key.secret, &[&hmac(&key.secret, &[&label]), &label])
    };
    (first(&prf(MASTER_KEY)), first(&prf(MASTER_SALT)))
}
