//! A replay list (RFC 3711 §3.3.2), and a table of them that peers cannot grow.

use std::collections::BTreeMap;

/// Which of a sender's latest 128 numbers have been seen.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Window {
    highest: u64,
    /// Bit n stands for `highest - n`.
    seen: u128,
}

impl Window {
    pub(super) fn highest(self) -> Option<u64> {
        (self.seen != 0).then_some(self.highest)
    }

    /// Notes the number, unless it has been seen or is too old to tell. Call this only once the tag has been checked.
    #[must_use]
    pub(super) fn admit(&mut self, number: u64) -> bool {
        let shift = |bits: u128, by: u64| bits.unbounded_shl(by.try_into().unwrap_or(u32::MAX));
        if number > self.highest {
            (self.seen, self.highest) = (shift(self.seen, number - self.highest), number);
        }
        let bit = shift(1, self.highest - number);
        let is_new = bit & !self.seen != 0;
        self.seen |= bit;
        is_new
    }
}

/// When it is full, the entry that was used least lately makes way.
#[derive(Debug)]
pub(super) struct Recent<K, V> {
    entries: BTreeMap<K, (u64, V)>,
    uses: u64,
}

impl<K, V> Default for Recent<K, V> {
    fn default() -> Self {
        Self { entries: BTreeMap::new(), uses: 0 }
    }
}

impl<K: Copy + Ord, V> Recent<K, V> {
    pub(super) const CAPACITY: usize = 1024;

    pub(super) fn get(&self, key: K) -> Option<&V> {
        self.entries.get(&key).map(|(_, value)| value)
    }

    pub(super) fn touch(&mut self, key: K, new: impl FnOnce() -> V) -> &mut V {
        if self.entries.len() == Self::CAPACITY && !self.entries.contains_key(&key) {
            let stalest = self.entries.iter().min_by_key(|(_, (used, _))| used).map(|(&key, _)| key);
            stalest.and_then(|key| self.entries.remove(&key));
        }
        self.uses += 1;
        let (used, value) = self.entries.entry(key).or_insert_with(|| (0, new()));
        *used = self.uses;
        value
    }

    pub(super) fn retain(&mut self, keep: impl Fn(&mut V) -> bool) {
        self.entries.retain(|_, (_, value)| keep(value));
    }
}

#[cfg(test)]
mod tests {
    use std::collections::BTreeSet;

    use super::*;

    #[test]
    fn a_window_agrees_with_a_set() {
        let (mut window, mut seen) = (Window::default(), BTreeSet::new());
        let mut random = fastrand::Rng::with_seed(3711);
        for _ in 0..20_000 {
            let highest = seen.last().copied().unwrap_or(0);
            let number = (highest + [3, 20, 300][random.usize(..3)] as u64).saturating_sub(random.u64(..200));
            assert_eq!(window.admit(number), number + 128 > highest && seen.insert(number));
            assert_eq!(window.highest(), seen.last().copied());
        }
        assert!(window.admit(u64::MAX) && !window.admit(u64::MAX) && !window.admit(0));
    }

    #[test]
    fn a_full_table_forgets_what_was_used_least_lately() {
        let mut table = Recent::default();
        for key in 0..3000 {
            table.touch(key, || key);
            table.touch(0, || unreachable!());
        }
        assert_eq!(table.entries.len(), 1024);
        assert_eq!([0, 1976, 1977].map(|key| table.get(key)), [Some(&0), None, Some(&1977)]);
    }
}
