//! The envelope that MONP travels in. It is this project's own: 3GPP leaves MONP to the radio layer.
//!
//! ```text
//! clear      marker (1) | version (1) | label (4) | key ID (4) | session (8) | counter (8)
//! encrypted  time (8) | asks (1) | echo: session (8), time (8), delay (8) | one MONP message, or nothing
//! tag (16)
//! ```

use bytes::{Buf, BufMut};
use sha2::{Digest, Sha256};

use super::cipher::{Cipher, TAG, first, hmac};
use crate::keys::{Key, KeyId};
use crate::wire::DecodeError;
use crate::wire::monp::Octets;

/// No MONP message has this type.
const MARKER: u8 = 0xe5;
const VERSION: u8 = 1;
const CLEAR: usize = 26;
const STAMP: usize = 33;

/// Tells the groups at one address apart, or the senders of private calls, without naming them.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Label(u32);

impl Label {
    pub(crate) fn of(id: &Octets) -> Self {
        Self(u32::from_be_bytes(first(&Sha256::digest(id.as_bytes()))))
    }
}

/// What places an envelope in time. Times are milliseconds on the sender's monotonic clock.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct Stamp {
    /// Random, and new with each start of the sender.
    pub(super) session: u64,
    pub(super) counter: u64,
    pub(super) time: u64,
    pub(super) echo: Option<Echo>,
    /// The radio whose envelope is echoed is to answer.
    pub(super) asks: bool,
}

/// The session and time of an envelope that the sender heard, `delay` before it sent this one.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(super) struct Echo {
    /// Never 0, which on the wire means no echo.
    pub(super) session: u64,
    pub(super) time: u64,
    pub(super) delay: u64,
}

pub(super) fn seal(key: &Key, label: Label, stamp: Stamp, message: &[u8]) -> Vec<u8> {
    let mut clear = vec![MARKER, VERSION];
    clear.put_u32(label.0);
    clear.put_u32(key.id.0);
    clear.put_u64(stamp.session);
    clear.put_u64(stamp.counter);

    let (mut plain, echo) = (stamp.time.to_be_bytes().to_vec(), stamp.echo.unwrap_or_default());
    plain.put_u8(stamp.asks.into());
    [echo.session, echo.time, echo.delay].into_iter().for_each(|number| plain.put_u64(number));
    plain.put_slice(message);

    let mut out = clear.clone();
    cipher(key, stamp.session).seal(stamp.counter.into(), &clear, &plain, &mut out);
    out
}

/// A datagram that has the shape of an envelope. Nothing in it can be believed yet.
pub(crate) struct Envelope<'a> {
    pub(crate) label: Label,
    pub(crate) key: KeyId,
    session: u64,
    counter: u64,
    datagram: &'a [u8],
}

impl<'a> Envelope<'a> {
    /// `None` if it does not claim to be one.
    pub(crate) fn read(datagram: &'a [u8]) -> Option<Result<Self, DecodeError>> {
        let mut rest = datagram.strip_prefix(&[MARKER])?;
        if datagram.len() < CLEAR + STAMP + TAG {
            return Some(Err(DecodeError::Truncated("envelope")));
        }
        Some(match rest.get_u8() {
            VERSION => Ok(Self {
                label: Label(rest.get_u32()),
                key: KeyId(rest.get_u32()),
                session: rest.get_u64(),
                counter: rest.get_u64(),
                datagram,
            }),
            other => Err(DecodeError::BadValue("envelope version", other)),
        })
    }

    /// It carries no message.
    pub(crate) fn is_empty(&self) -> bool {
        self.datagram.len() == CLEAR + STAMP + TAG
    }

    /// Its stamp and its message, if the tag is right.
    pub(super) fn open(&self, key: &Key) -> Option<(Stamp, Vec<u8>)> {
        let ((clear, sealed), mut plain) = (self.datagram.split_at(CLEAR), Vec::new());
        cipher(key, self.session).open(self.counter.into(), clear, sealed, &mut plain).then_some(())?;
        let mut rest = &plain[..];
        let (time, asks) = (rest.get_u64(), rest.get_u8() & 1 != 0);
        let echo = Echo { session: rest.get_u64(), time: rest.get_u64(), delay: rest.get_u64() };
        let echo = Some(echo).filter(|echo| echo.session != 0);
        Some((Stamp { session: self.session, counter: self.counter, time, echo, asks }, rest.to_vec()))
    }
}

/// Each session has a key of its own, so counters can start at 1 with nothing stored.
fn cipher(key: &Key, session: u64) -> Cipher {
    let derived = hmac(&key.secret, &[b"mcpttd envelope 1", &key.rand, &session.to_be_bytes()]);
    Cipher::new(first(&derived), first(&derived[16..]))
}
