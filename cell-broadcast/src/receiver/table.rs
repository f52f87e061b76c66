//! What the receiver remembers is bounded in number and in time.

use std::time::Duration;

/// The entry that was used longest ago comes first, and is the first to go.
#[derive(Debug)]
pub(super) struct Table<T> {
    entries: Vec<(Duration, T)>,
    most: usize,
    lifetime: Duration,
}

impl<T> Table<T> {
    pub(super) fn new(most: usize, lifetime: Duration) -> Self {
        Self { entries: Vec::new(), most, lifetime }
    }

    /// With how long each has been unused.
    pub(super) fn iter(&self, now: Duration) -> impl Iterator<Item = (Duration, &T)> {
        let entries = self.entries.iter().map(move |(used, entry)| (now.saturating_sub(*used), entry));
        entries.filter(|(unused, _)| *unused < self.lifetime)
    }

    pub(super) fn iter_mut(&mut self) -> impl Iterator<Item = &mut T> {
        self.entries.iter_mut().map(|(_, entry)| entry)
    }

    /// `test` is told how long each has been unused.
    pub(super) fn retain(&mut self, now: Duration, test: impl Fn(Duration, &T) -> bool) {
        self.entries.retain(|(used, entry)| test(now.saturating_sub(*used), entry));
    }

    pub(super) fn take(&mut self, now: Duration, test: impl Fn(&T) -> bool) -> Option<T> {
        let expired = self.entries.partition_point(|(used, _)| now.saturating_sub(*used) >= self.lifetime);
        self.entries.drain(..expired);
        let at = self.entries.iter().rposition(|(_, entry)| test(entry))?;
        Some(self.entries.remove(at).1)
    }

    pub(super) fn put(&mut self, now: Duration, entry: T) {
        if self.entries.len() == self.most {
            self.entries.remove(0);
        }
        self.entries.push((now, entry));
    }

    /// Whether there is such an entry. It counts as used.
    pub(super) fn renew(&mut self, now: Duration, test: impl Fn(&T) -> bool) -> bool {
        self.take(now, test).map(|entry| self.put(now, entry)).is_some()
    }

    pub(super) fn clear(&mut self) {
        self.entries.clear();
    }
}
