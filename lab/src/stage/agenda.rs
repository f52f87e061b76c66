//! Things that fall due, in the order of their times and then of their adding.

use std::collections::BTreeMap;
use std::time::Duration;

pub(super) struct Agenda<T> {
    items: BTreeMap<(Duration, u64), T>,
    added: u64,
}

impl<T> Agenda<T> {
    pub(super) fn new() -> Self {
        Self { items: BTreeMap::new(), added: 0 }
    }

    pub(super) fn add(&mut self, time: Duration, item: T) {
        self.added += 1;
        self.items.insert((time, self.added), item);
    }

    pub(super) fn next(&self) -> Option<Duration> {
        self.items.first_key_value().map(|(&(time, _), _)| time)
    }

    pub(super) fn take_due(&mut self, now: Duration) -> Option<T> {
        self.items.first_entry().filter(|first| first.key().0 <= now).map(|first| first.remove())
    }
}
