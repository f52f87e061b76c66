//! What travels between radios. Decoding never panics, whatever the input.

pub mod amr;
pub mod floor;
pub mod monp;
pub mod rtp;
pub mod sdp;

mod bits;
mod error;

use std::borrow::Cow;

pub use error::DecodeError;

/// As UTF-8, with invalid sequences replaced. Checking first is much quicker than the search for them.
fn text_of(octets: &[u8]) -> Cow<'_, str> {
    str::from_utf8(octets).map_or_else(|_| String::from_utf8_lossy(octets), Cow::Borrowed)
}
