//! Takes from a scenario all that its failure can do without.

use super::scenario::{Line, Scenario};
use crate::interrupt;

/// A change shifts what is random after it, so a failure that needs luck gets it with another seed.
const SEEDS: u64 = 3;

/// Waits are rounded to these, if they can be.
const WAITS_MS: [u64; 5] = [10, 100, 300, 1000, 5000];

struct Shrinker<F> {
    best: Scenario,
    fails: F,
}

/// `fails` says whether a scenario fails in the same way. An interrupt ends the search with the best so far.
pub(super) fn shrink(scenario: Scenario, fails: impl Fn(&Scenario) -> bool) -> Scenario {
    let mut shrinker = Shrinker { best: scenario, fails };
    loop {
        let before = shrinker.best.text().len();
        shrinker.remove(|scenario| &mut scenario.proofs);
        shrinker.remove(|scenario| &mut scenario.moves);
        shrinker.remove_radios();
        shrinker.remove(|scenario| &mut scenario.settings);
        if shrinker.best.text().len() == before {
            break;
        }
    }
    shrinker.round_waits();
    shrinker.best
}

impl<F: Fn(&Scenario) -> bool> Shrinker<F> {
    /// Returns whether the candidate fails too, and so is now the best.
    fn consider(&mut self, mut candidate: Scenario) -> bool {
        for _ in (0..SEEDS).take_while(|_| interrupt::check().is_ok()) {
            if (self.fails)(&candidate) {
                self.best = candidate;
                return true;
            }
            candidate.seed = candidate.seed.wrapping_add(1);
        }
        false
    }

    /// In runs that get shorter by halves, from the end.
    fn remove<T>(&mut self, part: fn(&mut Scenario) -> &mut Vec<T>) {
        let mut run = part(&mut self.best).len().next_power_of_two();
        while run > 0 {
            for start in (0..part(&mut self.best).len()).step_by(run).rev() {
                let mut candidate = self.best.clone();
                let items = part(&mut candidate);
                items.drain(start..items.len().min(start + run));
                self.consider(candidate);
            }
            run /= 2;
        }
    }

    fn remove_radios(&mut self) {
        for radio in self.best.radios.clone().into_iter().rev() {
            self.consider(self.best.without_radio(radio));
        }
    }

    /// Waits that follow each other become one.
    fn round_waits(&mut self) {
        let length = |line: &Line| line.words.strip_prefix("wait ")?.strip_suffix("ms")?.parse::<u64>().ok();
        let wait = |length: u64| Line::plain(format!("wait {length}ms"));
        let mut joined = self.best.clone();
        joined.moves.dedup_by(|later, earlier| {
            length(earlier)
                .zip(length(later))
                .map(|(first, second)| *earlier = wait(first + second))
                .is_some()
        });
        self.consider(joined);
        for at in 0..self.best.moves.len() {
            let Some(own) = length(&self.best.moves[at]) else { continue };
            for rounded in WAITS_MS.into_iter().filter(|&rounded| rounded < 4 * own) {
                let mut candidate = self.best.clone();
                candidate.moves[at] = wait(rounded);
                if self.consider(candidate) {
                    break;
                }
            }
        }
    }
}
