//! What the terminal shows while a drill runs. Output that nobody reads is no reason to stop, so it cannot fail.

use std::io::Write;

use mcptt_ctl::for_lab::states;
use mcptt_protocol::api::{EventKind, Outcome};

use super::ladder::Ladder;
use super::watch::Watch;
use super::{Case, Record};
use crate::drill::{Check, Deed, Drill, Step};
use crate::journal::{Entry, Happening};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Detail {
    Nothing,
    /// A line for each verdict.
    Verdicts,
    /// The actions, with the packets between them.
    Ladder,
}

pub(crate) struct View<'a> {
    drill: &'a Drill,
    detail: Detail,
    cases: Vec<Case>,
    ladder: Ladder<Box<dyn Write + 'a>>,
}

impl<'a> View<'a> {
    pub(crate) fn new(drill: &'a Drill, detail: Detail, out: impl Write + 'a) -> Self {
        let names: Vec<String> = drill.cast.members.iter().map(|member| member.name.clone()).collect();
        let mut ladder = Ladder::new(Box::new(out) as Box<dyn Write>, names.clone());
        if detail == Detail::Ladder {
            ladder.row("time", names);
        }
        let has_headings = drill.steps.iter().any(|step| matches!(step.deed, Deed::Heading { .. }));
        let shows_verdicts = detail == Detail::Verdicts || (detail == Detail::Ladder && has_headings);
        let cases = if shows_verdicts { Case::all_of(drill) } else { Vec::new() };
        Self { drill, detail, cases, ladder }
    }

    pub(super) fn begin(&mut self, step: &Step) {
        match (&step.deed, self.detail) {
            (_, Detail::Nothing) => {}
            (Deed::Note(text), _) => self.ladder.text(text),
            (Deed::Heading { label, text }, Detail::Ladder) => {
                self.ladder.section(&format!("{label}. {text}"))
            }
            (deed, Detail::Ladder) if deed.is_action() => {
                self.ladder.text(&format!("> {}", self.drill.text(step.line)))
            }
            _ => {}
        }
    }

    /// A step has ended.
    pub(super) fn end(&mut self, record: &Record<'_>) {
        let last = record.times.len() - 1;
        let is_over = |case: &&Case| {
            case.steps.contains(&last) && (case.steps.end == last + 1 || record.failure.is_some())
        };
        if let Some(case) = self.cases.iter().find(is_over) {
            let width = self.cases.iter().map(|case| case.label.len()).max().unwrap_or(0);
            let (time, verdict) = (record.times[last].end.as_secs_f64(), record.verdict(&case.steps));
            self.ladder.text(&match self.detail {
                Detail::Ladder => format!("{time:5.2} {verdict}\n"),
                _ => format!("{time:7.2} s  {verdict}  {:>width$}  {}", case.label, case.title),
            });
        }
    }

    pub(super) fn entry(&mut self, entry: &Entry, record: &Record<'_>) {
        match &entry.what {
            _ if self.detail != Detail::Ladder => {}
            Happening::Packet(packet) => {
                for reading in &packet.readings {
                    self.ladder.packet(entry.at, packet, reading, record.gist(reading));
                }
            }
            // No packet shows that a user was let down, or what became of a warning.
            Happening::Event(radio, event)
                if matches!(
                    event.kind,
                    EventKind::FloorLost(_) | EventKind::FloorDenied(_) | EventKind::Unknown
                ) =>
            {
                let words = record.describe(*radio, event).unwrap_or_default();
                self.ladder.text(&format!("{}: {words}", self.drill.cast.name(*radio)));
            }
            _ => {}
        }
    }

    /// Shows the call states that an expectation has found, if it was about every radio.
    pub(super) fn states(&mut self, watches: &[Watch<'_>]) {
        let cast = &self.drill.cast;
        let is_of_all = |watch: &&Watch<'_>| {
            matches!(watch.claim.check, Check::Is(..)) && watch.claim.who.len() == cast.radios().count()
        };
        if let Some(watch) = watches.iter().find(is_of_all).filter(|_| self.detail == Detail::Ladder) {
            let cell = |outcome: &Outcome| states(outcome)[..2].join(" ");
            let mut cells = vec![String::new(); cast.members.len()];
            watch
                .claim
                .who
                .iter()
                .zip(&watch.seen)
                .for_each(|(&radio, seen)| cells[radio] = cell(&seen.outcome));
            self.ladder.row("", cells);
        }
    }

    pub(super) fn finish(&mut self) {
        self.ladder.flush();
    }
}
