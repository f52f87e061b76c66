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

    /// With milliseconds. Every event has one, and a general formatter would be most of its cost.
    pub(crate) fn rfc3339(self) -> String {
        let (seconds, milliseconds) = (self.utc.as_secs(), u64::from(self.utc.subsec_millis()));
        let (year, month, day) = date(seconds / 86_400);
        let mut text = *b"0000-00-00T00:00:00.000Z";
        let mut put = |at: usize, number: u64| {
            let pair = number.to_le_bytes()[0];
            text[at..at + 2].copy_from_slice(&[b'0' + pair / 10, b'0' + pair % 10]);
        };
        put(0, year / 100);
        put(2, year % 100);
        put(5, month);
        put(8, day);
        put(11, seconds / 3600 % 24);
        put(14, seconds / 60 % 60);
        put(17, seconds % 60);
        put(20, milliseconds / 10);
        put(21, milliseconds % 100);
        String::from_utf8(text.into()).expect("it is ASCII")
    }
}

/// The year, month and day, this many days after 1970 began.
fn date(days: u64) -> (u64, u64, u64) {
    // Counted from 1 March of the year 0, each leap day ends its year, and 400 years have 146,097 days.
    let quarter_days = 4 * (days + 719_468) + 3;
    let (century, in_century) = (quarter_days / 146_097, (quarter_days % 146_097) | 3);
    let (year, in_year) = (100 * century + in_century / 1461, in_century % 1461 / 4);
    // From March on, five months have 153 days.
    let (month, day) = ((5 * in_year + 2) / 153, (5 * in_year + 2) % 153 / 5 + 1);
    if month < 10 { (year, month + 3, day) } else { (year + 1, month - 9, day) }
}

/// As the API gives timers and lengths of speech.
pub(crate) fn milliseconds(duration: Duration) -> u64 {
    duration.as_millis().try_into().unwrap_or(u64::MAX)
}

#[cfg(test)]
mod tests {
    use std::time::{Duration, UNIX_EPOCH};

    use super::{LATEST_UTC, Now};

    #[test]
    fn times_are_written_as_humantime_writes_them() {
        let mut random = fastrand::Rng::with_seed(3339);
        // The calendar repeats after 400 years.
        let every_day = (0..146_097)
            .map(|day| Duration::new(day * 86_400 + random.u64(..86_400), random.u32(..1_000_000_000)));
        for utc in every_day.chain([Duration::ZERO, LATEST_UTC]).map(|since| UNIX_EPOCH + since) {
            assert_eq!(
                Now::new(Duration::ZERO, utc).rfc3339(),
                humantime::format_rfc3339_millis(utc).to_string()
            );
        }
    }
}
