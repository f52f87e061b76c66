//! What travels between radios. Decoding never panics, whatever the input.

pub mod amr;
pub mod floor;
pub mod monp;
pub mod rtp;
pub mod sdp;

mod bits;
mod error;

pub use error::DecodeError;
