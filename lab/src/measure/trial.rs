//! One trial: a drill with random timing, and the times that can be read from what happened in it.

use std::ops::Range;
use std::path::Path;
use std::time::Duration;

use anyhow::{Context, Result, bail};
use mcptt_protocol::api::{Event, EventKind};

use crate::Usage;
use crate::drill::{Deed, Drill, default_id};
use crate::journal::{Entry, Happening};
use crate::run::command::skim;

/// They are called r0, r1 and so on, as they are numbered here.
pub(super) const RADIOS: usize = 10;

/// How long something took. `None` if it had not come when the trial ended.
pub(super) type Sample = Option<Duration>;

pub(super) struct Trial<'a> {
    seed: u64,
    settings: &'a [String],
    random: fastrand::Rng,
}

/// What happened. Times count from the drill's one `note`.
pub(super) struct Story {
    journal: Vec<Entry>,
    /// The note's time, and the length that the journal had.
    start: (Duration, usize),
}

impl<'a> Trial<'a> {
    pub(super) fn new(seed: u64, settings: &'a [String]) -> Self {
        Self { seed, settings, random: fastrand::Rng::with_seed(seed).fork() }
    }

    pub(super) fn pick<T: Copy>(&mut self, choices: &[T]) -> T {
        choices[crate::draw(&mut self.random, 0..choices.len())]
    }

    /// A line that waits for so many milliseconds.
    pub(super) fn wait(&mut self, range: Range<u32>) -> String {
        format!("wait {}ms", self.random.u32(range))
    }

    /// Semicolons separate the lines. If `listens`, the story has what the radios played.
    pub(super) fn play(&self, lines: &str, listens: bool) -> Result<Story> {
        // A radio is listened to if any claim is about what it hears.
        let claim = if listens { "never all hear 1h of anybody for 1ms" } else { "" };
        let text = format!("radios r0..{};{lines};{claim}", RADIOS - 1).replace(';', "\n");
        let drill = Drill::parse(Path::new("trial"), &text, self.settings).map_err(Usage)?;
        let record = skim(&drill, self.seed)?;
        if let Some(report) = record.failure_report() {
            bail!(report);
        }
        let note = drill.steps.iter().position(|step| matches!(step.deed, Deed::Note(_)));
        let note = note.context("the trial does not say where to count from")?;
        Ok(Story { start: (record.times[note].start, record.marks[note]), journal: record.journal })
    }
}

impl Story {
    /// Of the group's call and alerts, from the drill's beginning. What came before the note has no time.
    pub(super) fn events(&self) -> impl Iterator<Item = (Sample, usize, &EventKind)> {
        self.journal.iter().enumerate().filter_map(|(index, entry)| match &entry.what {
            Happening::Event(radio, Event { kind, broadcast: false, .. }) => {
                Some(((index >= self.start.1).then(|| entry.at - self.start.0), *radio, kind))
            }
            _ => None,
        })
    }

    /// Until the radio first reports such an event.
    pub(super) fn until(&self, radio: usize, is_it: impl Fn(&EventKind) -> bool) -> Sample {
        self.events().find_map(|(time, own, kind)| time.filter(|_| own == radio && is_it(kind)))
    }

    /// Until the listener first plays the talker. A burst may begin before its talker has been named.
    pub(super) fn until_heard(&self, listener: usize, talker: usize) -> Sample {
        let speech = self.journal[self.start.1..].iter().filter_map(|entry| match &entry.what {
            Happening::Speech(radio, speech) if !speech.frames.is_empty() => Some((entry.at, *radio, speech)),
            _ => None,
        });
        let id = Some(default_id(&format!("r{talker}")));
        let ssrc = speech.clone().find(|(_, _, speech)| speech.user == id)?.2.ssrc;
        let mut heard = speech.filter(|(_, radio, speech)| *radio == listener && speech.ssrc == ssrc);
        heard.next().map(|(at, ..)| at - self.start.0)
    }

    /// Until the radios are in agreement, and stay so. `follow` keeps each one's view up to date.
    pub(super) fn until_lasting<V: Default>(
        &self,
        follow: impl Fn(&mut V, &EventKind),
        agree: impl Fn(&[V; RADIOS]) -> bool,
    ) -> Sample {
        let (mut views, mut since) = (<[V; RADIOS]>::default(), None);
        for (time, radio, kind) in self.events() {
            follow(&mut views[radio], kind);
            since = agree(&views).then(|| since.or(time).unwrap_or_default());
        }
        since
    }
}
