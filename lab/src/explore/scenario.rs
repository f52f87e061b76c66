//! A scenario, in parts that can be taken away, and the drill that it stands for.

use std::collections::BTreeSet;

#[derive(Clone)]
pub(super) struct Scenario {
    /// For the simulator.
    pub(super) seed: u64,
    /// By their numbers. The nth is called `rn`.
    pub(super) radios: Vec<usize>,
    pub(super) settings: Vec<Line>,
    pub(super) moves: Vec<Line>,
    /// What must work once the group has settled.
    pub(super) proofs: Vec<Proof>,
    pub(super) as_if_robust: bool,
}

/// A line of a drill. Each `@` in its words stands for the next of its lists of radios.
#[derive(Clone)]
pub(super) struct Line {
    pub(super) words: String,
    lists: Vec<Vec<usize>>,
}

#[derive(Clone)]
pub(super) struct Proof {
    pub(super) title: &'static str,
    pub(super) lines: Vec<Line>,
}

/// Longer than TFE1 and TFG4, and than two announcements take.
const SETTLING: &str = "wait 45s";

impl Line {
    pub(super) fn new<const N: usize>(words: impl Into<String>, lists: [&[usize]; N]) -> Self {
        Self { words: words.into(), lists: lists.map(<[usize]>::to_vec).into() }
    }

    pub(super) fn plain(words: impl Into<String>) -> Self {
        Self::new(words, [])
    }

    /// `None` if it then names nobody.
    fn without(&self, radio: usize) -> Option<Self> {
        let mut line = self.clone();
        line.lists.iter_mut().for_each(|list| list.retain(|&other| other != radio));
        line.lists.iter().all(|list| !list.is_empty()).then_some(line)
    }

    fn text(&self) -> String {
        let names = self.lists.iter().map(names).chain([String::new()]);
        self.words
            .splitn(self.lists.len() + 1, '@')
            .zip(names)
            .map(|(words, names)| format!("{words}{names}"))
            .collect()
    }
}

fn names<'a>(radios: impl IntoIterator<Item = &'a usize>) -> String {
    radios.into_iter().map(|radio| format!("r{radio}")).collect::<Vec<_>>().join(", ")
}

impl Scenario {
    pub(super) fn without_radio(&self, radio: usize) -> Self {
        let keep = |lines: &[Line]| lines.iter().filter_map(|line| line.without(radio)).collect::<Vec<_>>();
        let proofs = self.proofs.iter().filter_map(|proof| {
            let lines = keep(&proof.lines);
            (lines.len() == proof.lines.len()).then_some(Proof { title: proof.title, lines })
        });
        Self {
            radios: self.radios.iter().copied().filter(|&other| other != radio).collect(),
            settings: keep(&self.settings),
            moves: keep(&self.moves),
            proofs: proofs.collect(),
            ..*self
        }
    }

    pub(super) fn text(&self) -> String {
        let as_if = if self.as_if_robust { " as if robust" } else { "" };
        let mut lines = vec![format!("radios {}", names(&self.radios).replace(',', ""))];
        lines.extend(self.settings.iter().map(Line::text));
        lines.extend(["\nstep Users and faults".to_owned(), format!("expect invariants{as_if}")]);
        lines.extend(self.moves.iter().map(Line::text));

        lines.extend(["\nstep The faults stop, and the group settles".to_owned(), "clear".to_owned()]);
        for (words, begun, ended) in [
            ("link up", &["@ link down"][..], &["@ link up"][..]),
            ("start", &["@ kill", "@ stop"], &["@ start"]),
            // A listener who released would hide a broadcast that had stuck.
            ("broadcast.release may be refused", &["@ broadcast.start"], &[]),
        ] {
            let radios = self.left_after(begun, ended);
            lines.extend((!radios.is_empty()).then(|| format!("{} {words}", names(&radios))));
        }
        lines.extend([SETTLING.to_owned(), format!("expect settled{as_if}")]);

        for Proof { title, lines: own } in &self.proofs {
            lines.push(format!("\nstep {title}"));
            lines.extend(own.iter().map(Line::text));
        }
        lines.join("\n") + "\n"
    }

    /// The radios that a move has begun something at, which no later one has ended.
    fn left_after(&self, begun: &[&str], ended: &[&str]) -> BTreeSet<usize> {
        let mut radios = BTreeSet::new();
        for line in &self.moves {
            let is_one_of =
                |beginnings: &[&str]| beginnings.iter().any(|words| line.words.starts_with(words));
            if is_one_of(begun) {
                radios.extend(&line.lists[0]);
            } else if is_one_of(ended) {
                radios.retain(|radio| !line.lists[0].contains(radio));
            }
        }
        radios
    }
}
