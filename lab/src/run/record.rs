//! What a run leaves, and the verdicts that follow from it.

use std::fmt;
use std::ops::Range;
use std::time::{Duration, SystemTime, UNIX_EPOCH};

use mcptt_ctl::dissect::Reading;
use mcptt_protocol::api::{Event, Snapshot, printable};
use serde_json::{Value, json};

use crate::drill::{Deed, Drill, Venue};
use crate::journal::{Entry, Packet};

pub(crate) struct Record<'a> {
    pub(crate) drill: &'a Drill,
    pub(crate) venue: Venue,
    pub(crate) seed: u64,
    pub(crate) epoch: SystemTime,
    /// By member, as are the next two.
    pub(crate) ids: Vec<String>,
    /// From before the first step.
    pub(crate) snapshots: Vec<Option<Snapshot>>,
    pub(crate) logs: Vec<Option<String>>,
    pub(crate) journal: Vec<Entry>,
    /// Of each step that was begun.
    pub(crate) times: Vec<Range<Duration>>,
    /// The length that the journal had at each of them.
    pub(crate) marks: Vec<usize>,
    pub(crate) ended: Duration,
    /// It is the last step's.
    pub(crate) failure: Option<Failure>,
}

/// Its text is safe to print.
#[derive(Clone, Debug)]
pub(crate) struct Failure {
    pub(crate) line: usize,
    /// `None` if the lab could not go on.
    pub(crate) expected: Option<String>,
    pub(crate) seen: Vec<String>,
}

impl Failure {
    pub(super) fn new(line: usize, expected: String, seen: Vec<String>) -> Self {
        let safe = |text: &String| printable(text).into_owned();
        Self { line, expected: Some(safe(&expected)), seen: seen.iter().map(safe).collect() }
    }

    pub(super) fn broken(line: usize, error: &anyhow::Error) -> Self {
        let seen = format!("{error:#}").lines().map(|line| printable(line).into_owned()).collect();
        Self { line, expected: None, seen }
    }
}

/// The steps that get one verdict: those under a heading or, in a drill with none, a single one.
pub(crate) struct Case {
    pub(crate) label: String,
    pub(crate) title: String,
    pub(crate) steps: Range<usize>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Verdict {
    Pass,
    Fail,
    /// The lab could not go on.
    Stopped,
    /// It checks nothing.
    Done,
    NotRun,
}

impl fmt::Display for Verdict {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(match self {
            Self::Pass => "pass",
            Self::Fail => "FAIL",
            Self::Stopped => "stop",
            Self::Done => "done",
            Self::NotRun => "not run",
        })
    }
}

impl Case {
    pub(crate) fn all_of(drill: &Drill) -> Vec<Self> {
        let has_headings = drill.steps.iter().any(|step| matches!(step.deed, Deed::Heading { .. }));
        let mut cases: Vec<Self> = Vec::new();
        for (at, step) in drill.steps.iter().enumerate() {
            let (label, title) = match (&step.deed, cases.last_mut()) {
                (Deed::Heading { label, text }, _) => (label.clone(), text.clone()),
                (Deed::Note(_), _) if !has_headings => continue,
                _ if !has_headings => (format!("line {}", step.line), drill.text(step.line)),
                (_, Some(case)) => {
                    case.steps.end = at + 1;
                    continue;
                }
                (_, None) => ("0".to_owned(), "Preamble".to_owned()),
            };
            cases.push(Self { label, title, steps: at..at + 1 });
        }
        cases
    }
}

impl<'a> Record<'a> {
    pub(super) fn new(drill: &'a Drill, venue: Venue, seed: u64, epoch: SystemTime) -> Self {
        let members = drill.cast.members.len();
        Self {
            drill,
            venue,
            seed,
            epoch,
            ids: (0..members).map(|member| drill.cast.id(member)).collect(),
            snapshots: vec![None; members],
            logs: Vec::new(),
            journal: Vec::new(),
            times: Vec::new(),
            marks: Vec::new(),
            ended: Duration::ZERO,
            failure: None,
        }
    }

    /// An attached radio has an ID of its own.
    pub(super) fn meet(&mut self, radio: usize, snapshot: Snapshot) {
        self.ids[radio].clone_from(&snapshot.user);
        self.snapshots[radio] = Some(snapshot);
    }

    pub(crate) fn verdict(&self, steps: &Range<usize>) -> Verdict {
        if steps.start >= self.times.len() {
            Verdict::NotRun
        } else if let Some(failure) =
            self.failure.as_ref().filter(|_| steps.contains(&(self.times.len() - 1)))
        {
            if failure.expected.is_some() { Verdict::Fail } else { Verdict::Stopped }
        } else if self.drill.steps[steps.clone()].iter().any(|step| step.deed.is_check()) {
            Verdict::Pass
        } else {
            Verdict::Done
        }
    }

    /// From the start of the first of these steps to the end of the last that was begun.
    pub(crate) fn span(&self, steps: &Range<usize>) -> Option<Range<Duration>> {
        let times = self.times.get(steps.start..steps.end.min(self.times.len()))?;
        Some(times.first()?.start..times.last()?.end)
    }

    /// How many checks there are, a list counting as its lines.
    pub(crate) fn checks(&self) -> usize {
        let steps = self.drill.steps.iter().filter(|step| step.deed.is_check());
        steps.map(|step| step.deed.claims().len().max(1)).sum()
    }

    /// The failure's line, what was expected and what was seen.
    pub(crate) fn failure_report(&self) -> Option<String> {
        let Failure { line, expected, seen } = self.failure.as_ref()?;
        let (path, at) = (&self.drill.path, self.ended.as_secs_f64());
        let head = format!("{path}:{line}: failed at {at:.3} s\n  {line} | {}", self.drill.text(*line));
        let seen = seen.join("\n            ");
        Some(match expected {
            Some(expected) => format!("{head}\n  expected: {expected}\n  seen:     {seen}"),
            None => format!("{head}\n  stopped:  {seen}"),
        })
    }

    /// The true UTC, since 1970.
    pub(crate) fn utc(&self, at: Duration) -> Duration {
        self.epoch.duration_since(UNIX_EPOCH).unwrap_or_default() + at
    }

    /// A member's name for their ID. Any other is left as it is.
    pub(crate) fn name_of<'n>(&'n self, id: &'n str) -> &'n str {
        self.ids.iter().position(|known| known == id).map_or(id, |member| self.drill.cast.name(member))
    }

    /// As [`Reading::gist`], with names for IDs.
    pub(crate) fn gist(&self, reading: &Reading) -> String {
        let mut named = reading.clone();
        for key in ["user", "queued_user"] {
            if let Some(Value::String(id)) = named.fields.get_mut(key) {
                *id = self.name_of(id).to_owned();
            }
        }
        named.gist()
    }

    /// In the words of `mcpttctl events`. It is safe to print.
    pub(crate) fn describe(&self, radio: usize, event: &Event) -> Option<String> {
        let words = mcptt_ctl::for_lab::describe(event, self.snapshots[radio].as_ref()?)?;
        Some(printable(&words).into_owned())
    }

    /// A message's own fields, and those of its datagram.
    pub(crate) fn fields(&self, packet: &Packet, reading: &Reading) -> Value {
        let datagram = &packet.datagram;
        let groups = self.drill.setups.iter().flatten().flat_map(|setup| &setup.radio.groups);
        let group = groups.filter(|group| group.address == datagram.to.ip()).map(|group| &*group.name).next();
        let hex: String = datagram.payload.iter().map(|octet| format!("{octet:02x}")).collect();
        let mut fields = json!(reading.fields);
        fields["to"] = json!(packet.receiver.map(|member| self.drill.cast.name(member)).or(group));
        (fields["port"], fields["ttl"], fields["dscp"]) =
            (json!(datagram.to.port()), json!(datagram.ttl), json!(datagram.dscp));
        (fields["length"], fields["hex"]) = (json!(datagram.payload.len()), json!(hex));
        fields["protected"] = json!(reading.fields.contains_key("key"));
        fields
    }
}
