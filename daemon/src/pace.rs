//! A bound on how often something is done, for work that peers or a flapping link can cause.

use std::time::Duration;

use tokio::time::Instant;

/// Allows a burst at once, and then one for each interval.
pub(crate) struct Pace {
    interval: Duration,
    /// How much of a burst an idle spell can earn.
    credit: Duration,
    next: Instant,
}

impl Pace {
    pub(crate) fn new(burst: u32, interval: Duration) -> Self {
        let credit = interval * (burst - 1);
        Self { interval, credit, next: before(Instant::now(), credit) }
    }

    /// When the next is allowed. It may be in the past.
    pub(crate) fn next(&self) -> Instant {
        self.next
    }

    pub(crate) fn allows(&self, now: Instant) -> bool {
        self.next <= now
    }

    pub(crate) fn spend(&mut self, now: Instant, count: u32) {
        self.next = self.next.max(before(now, self.credit)) + self.interval * count;
    }
}

fn before(instant: Instant, span: Duration) -> Instant {
    instant.checked_sub(span).unwrap_or(instant)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_burst_passes_and_a_long_rest_earns_no_more_than_one() {
        let (mut pace, start) = (Pace::new(3, Duration::from_secs(10)), Instant::now());
        let allowed_at = |second| {
            let now = start + Duration::from_secs(second);
            (0..100).take_while(|_| pace.allows(now).then(|| pace.spend(now, 1)).is_some()).count()
        };
        assert_eq!([0, 9, 10, 30, 1000].map(allowed_at), [3, 0, 1, 2, 3]);
    }
}
