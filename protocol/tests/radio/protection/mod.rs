//! Radios with keys.
