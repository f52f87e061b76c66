//! The two clocks that a radio is handed.

use std::time::{Duration, SystemTime, UNIX_EPOCH};

use crate::wire::monp::Timestamp;

/// 9999-12-31, the last day that RFC 3339 can write.
const LATEST_UTC: Duration = Duration::from_secs(253_402_214_400);

/// The present, by both clocks. Timers run on the monotonic one alone, so UTC may step freely.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Now {
    pub(crate) monotonic: Duration,
    utc: Duration,
}

impl Now {
    /// `monotonic` counts from any fixed moment, never goes back, and should include time suspended.
    pub fn new(monotonic: Duration, utc: SystemTime) -> Self {
        Self { monotonic, utc: utc.duration_since(UNIX_EPOCH).unwrap_or_default().min(LATEST_UTC) }
    }

    pub(crate) fn timestamp(self) -> Timestamp {
        Timestamp::from_secs(self.utc.as_secs())
    }

    pub(crate) fn rfc3339(self) -> String {
        humantime::format_rfc3339_millis(UNIX_EPOCH + self.utc).to_string()
    }
}

/// As the API gives timers and lengths of speech.
pub(crate) fn milliseconds(duration: Duration) -> u64 {
    duration.as_millis().try_into().unwrap_or(u64::MAX)
}
