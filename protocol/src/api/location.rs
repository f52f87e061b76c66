//! A location as the API writes it. The standard leaves its octets to the application, so they are not read.

use base64::prelude::{BASE64_STANDARD, Engine};

use crate::wire::monp::Octets;

/// Leads octets that are not UTF-8, as in RFC 2397.
const BINARY: &str = "data:;base64,";

/// With the longest IDs, a SETUP REQUEST then still fits the smallest IPv6 packet.
const LONGEST: usize = 255;

pub(crate) fn to_text(location: &Octets) -> String {
    match std::str::from_utf8(location.as_bytes()) {
        Ok(text) if !text.starts_with(BINARY) => text.to_owned(),
        _ => format!("{BINARY}{}", BASE64_STANDARD.encode(location.as_bytes())),
    }
}

/// The error is a sentence.
pub(crate) fn from_text(text: &str) -> Result<Octets, String> {
    let octets = match text.strip_prefix(BINARY) {
        Some(coded) => BASE64_STANDARD
            .decode(coded)
            .map_err(|_| format!("What follows {BINARY} in the location is not base64."))?,
        None => text.as_bytes().to_vec(),
    };
    let length = octets.len();
    Octets::new(octets)
        .filter(|_| length <= LONGEST)
        .ok_or_else(|| format!("A location takes 1 to {LONGEST} octets, and this one has {length}."))
}
