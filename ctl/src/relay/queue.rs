//! Which warnings are to be spoken, and in what order. None leaves without a report.

use std::collections::VecDeque;
use std::time::Duration;

use mcptt_cell_broadcast::Topics;
use mcptt_cell_broadcast::api::Warning;
use mcptt_protocol::wire::amr::Frame;

use super::report::{Fate, Report};

const MOST_WAITING: usize = 32;

/// A daemon that has been restarted receives again whatever is still on the air.
pub(super) const REMEMBERED: Duration = Duration::from_secs(24 * 3600);
const MOST_REMEMBERED: usize = 256;

/// For this long after an update, its earlier version is taken to come from a cell that lags. Later it may be a new
/// warning under a code that is used again.
const LAG: Duration = Duration::from_secs(300);

const UPDATED: &str = "an update has taken its place";

pub(super) struct Job {
    pub(super) ticket: u64,
    /// Among those of its category: its ticket, or that of the version that it has replaced.
    pub(super) place: u64,
    pub(super) warning: Warning,
    pub(super) came: Duration,
    /// Empty until the speech command is done.
    pub(super) frames: Vec<Frame>,
    /// Where the next burst begins.
    pub(super) position: usize,
    /// What it was last reported to wait for.
    pub(super) reason: Option<String>,
    pub(super) setbacks: u8,
}

impl Job {
    fn updates(&self, other: &Self) -> bool {
        self.ticket > other.ticket && self.warning.supersedes(&other.warning)
    }
}

pub(super) struct Queue {
    pub(super) topics: Topics,
    /// The most pressing first.
    pub(super) jobs: Vec<Job>,
    pub(super) reports: Vec<Report>,
    tickets: u64,
    seen: VecDeque<(Duration, Warning)>,
}

impl Queue {
    pub(super) fn new(topics: Topics) -> Self {
        Self { topics, jobs: Vec::new(), reports: Vec::new(), tickets: 0, seen: VecDeque::new() }
    }

    pub(super) fn has_seen(&self, now: Duration, warning: &Warning) -> bool {
        let is_it = |seen: &Warning| {
            (seen.id, seen.serial, &seen.text) == (warning.id, warning.serial, &warning.text)
        };
        self.seen_within(now, REMEMBERED).any(is_it)
    }

    fn seen_within(&self, now: Duration, span: Duration) -> impl Iterator<Item = &Warning> {
        self.seen.iter().filter(move |(at, _)| now.saturating_sub(*at) < span).map(|(_, seen)| seen)
    }

    pub(super) fn offer(&mut self, now: Duration, warning: Warning) {
        // Of versions that are 8 apart, each supersedes the other.
        let is_later = |seen: &Warning| seen.supersedes(&warning) && !warning.supersedes(seen);
        let latest = self.seen_within(now, LAG).find(|seen| is_later(seen) || warning.supersedes(seen));
        let reason = match self.topics.contains(warning.id) {
            false if warning.category.is_test() => Some("tests are relayed only with --tests"),
            false => Some("it is not among the categories"),
            true if self.has_seen(now, &warning) => Some("it has been dealt with already"),
            true => latest.is_some_and(is_later).then_some(UPDATED),
        };
        if reason.is_some() {
            return self.report(Fate::Skipped, reason, warning);
        }
        self.seen.truncate(MOST_REMEMBERED - 1);
        self.seen.push_front((now, warning.clone()));
        self.tickets += 1;
        let (ticket, frames) = (self.tickets, Vec::new());
        self.add(Job {
            ticket,
            place: ticket,
            warning,
            came: now,
            frames,
            position: 0,
            reason: None,
            setbacks: 0,
        });
    }

    pub(super) fn add(&mut self, job: Job) {
        self.jobs.push(job);
        while let Some(at) = self.jobs.iter().position(|job| self.has_update_of(job)) {
            let old = self.jobs.remove(at);
            self.jobs
                .iter_mut()
                .filter(|job| job.updates(&old))
                .for_each(|job| job.place = job.place.min(old.place));
            self.report(Fate::Skipped, Some(UPDATED), old.warning);
        }
        self.jobs.sort_by_key(|job| (job.warning.category, job.place));
        // Once another has come between, nobody remembers the first half.
        self.jobs.iter_mut().skip(1).for_each(|job| job.position = 0);
        let least = self.jobs.get(MOST_WAITING).map(|job| job.ticket);
        self.drop_where(Fate::NotRelayed, |job| {
            (Some(job.ticket) == least).then(|| format!("{MOST_WAITING} others are waiting"))
        });
    }

    pub(super) fn has_update_of(&self, job: &Job) -> bool {
        self.jobs.iter().any(|other| other.updates(job))
    }

    /// All of them wait for this, and will then be spoken from their beginnings.
    pub(super) fn hold(&mut self, reason: &str) {
        for job in &mut self.jobs {
            job.position = 0;
            if job.reason.replace(reason.to_owned()).as_deref() != Some(reason) {
                let (reason, warning) = (job.reason.clone(), job.warning.clone());
                self.reports.push(Report { fate: Fate::Waiting, reason, warning });
            }
        }
    }

    pub(super) fn drop_where(&mut self, fate: Fate, reason: impl Fn(&Job) -> Option<String>) {
        for job in self.jobs.extract_if(.., |job| reason(job).is_some()) {
            self.reports.push(Report { fate, reason: reason(&job), warning: job.warning });
        }
    }

    pub(super) fn report(&mut self, fate: Fate, reason: Option<&str>, warning: Warning) {
        self.reports.push(Report { fate, reason: reason.map(str::to_owned), warning });
    }
}
