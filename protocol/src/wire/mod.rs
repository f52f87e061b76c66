//! What travels between radios. Decoding never panics, whatever the input.

pub mod monp;
pub mod sdp;

mod error;

pub use error::DecodeError;
