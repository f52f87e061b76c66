//! The primitives, all RustCrypto's: AEAD_AES_128_GCM, HMAC-SHA-256 and one block of AES.

use std::fmt;

use aes::Aes128;
use aes::cipher::BlockCipherEncrypt;
use aes_gcm::{AeadInOut, Aes128Gcm, KeyInit};
use hmac::{Hmac, Mac};
use sha2::Sha256;

pub(super) const TAG: usize = 16;

/// A session key with its salt (RFC 7714 §8.1, §9.1).
pub(super) struct Cipher {
    aead: Aes128Gcm,
    salt: [u8; 12],
}

impl Cipher {
    pub(super) fn new(key: [u8; 16], salt: [u8; 12]) -> Self {
        Self { aead: Aes128Gcm::new(&key.into()), salt }
    }

    /// Appends the ciphertext and its tag. No `unique` value may be used twice.
    pub(super) fn seal(&self, unique: u128, associated: &[u8], plain: &[u8], out: &mut Vec<u8>) {
        let start = out.len();
        out.extend_from_slice(plain);
        let tag = self.aead.encrypt_inout_detached(
            &self.nonce(unique).into(),
            associated,
            (&mut out[start..]).into(),
        );
        out.extend_from_slice(&tag.expect("a datagram is far shorter than GCM's limit"));
    }

    /// Appends the plaintext, if the tag at the end of `sealed` is right.
    #[must_use]
    pub(super) fn open(&self, unique: u128, associated: &[u8], sealed: &[u8], out: &mut Vec<u8>) -> bool {
        let Some((text, tag)) = sealed.split_last_chunk::<TAG>() else { return false };
        let (start, nonce) = (out.len(), self.nonce(unique).into());
        out.extend_from_slice(text);
        let opened =
            self.aead.decrypt_inout_detached(&nonce, associated, (&mut out[start..]).into(), tag.into());
        opened.inspect_err(|_| out.truncate(start)).is_ok()
    }

    fn nonce(&self, unique: u128) -> [u8; 12] {
        let unique = unique.to_be_bytes();
        std::array::from_fn(|at| self.salt[at] ^ unique[4 + at])
    }
}

impl fmt::Debug for Cipher {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("Cipher")
    }
}

/// Of the parts, one after another.
pub(super) fn hmac(key: &[u8], parts: &[&[u8]]) -> [u8; 32] {
    let mut mac = Hmac::<Sha256>::new_from_slice(key).expect("HMAC takes a key of any length");
    parts.iter().for_each(|part| mac.update(part));
    mac.finalize().into_bytes().into()
}

pub(super) fn aes(key: [u8; 16], block: [u8; 16]) -> [u8; 16] {
    let mut block = block.into();
    Aes128::new(&key.into()).encrypt_block(&mut block);
    block.into()
}

pub(super) fn first<const N: usize>(octets: &[u8]) -> [u8; N] {
    std::array::from_fn(|at| octets[at])
}
