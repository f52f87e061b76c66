//! Each topic has its own ration of lines, so a flood of one kind crowds out no other.

use std::collections::BTreeMap;
use std::time::Duration;

use mcptt_cell_broadcast::api::Event::WarningReceived;
use mcptt_protocol::api::{CallType, Event, EventKind};
use tokio::time::Instant;
use tracing::Level;
use tracing::level_filters::LevelFilter;

use super::{Fields, LONGEST, event_line, journal, sink};
use crate::pace::Pace;

/// A longer line counts as several.
const LINE: usize = 250;

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Topic {
    /// Nothing that a peer sends can use this one up.
    OwnAlert,
    Alert,
    RaisedCall,
    Warning,
    Key,
    Link,
    Reload,
    Routine,
    Detail,
}

impl Topic {
    fn pace(self) -> Pace {
        let (burst, milliseconds) = match self {
            Self::Routine => (200, 200),
            Self::OwnAlert | Self::Alert | Self::RaisedCall | Self::Warning => (200, 500),
            Self::Key | Self::Link | Self::Reload => (20, 2000),
            Self::Detail => (1000, 10),
        };
        Pace::new(burst, Duration::from_millis(milliseconds))
    }
}

/// Most lines of a flood are never put into words.
type Words = Box<dyn FnOnce() -> (String, Fields)>;

struct Ration {
    pace: Pace,
    /// The latest line that was held back. It is logged once there is room, so the log ends with the truth.
    held: Option<(Level, Words)>,
    left_out: u64,
}

impl Ration {
    fn hold(&mut self, level: Level, words: Words) {
        self.left_out += u64::from(self.held.replace((level, words)).is_some());
    }

    fn release(&mut self, now: Instant) -> Option<(Level, String, Fields)> {
        let (level, words) = self.held.take()?;
        let (words, fields) = words();
        let line = match std::mem::take(&mut self.left_out) {
            0 => words,
            count => format!("({count} such lines left out) {words}"),
        };
        let lines = line.len().min(LONGEST).div_ceil(LINE);
        self.pace.spend(now, lines.try_into().unwrap_or(1));
        Some((level, line, fields))
    }
}

#[derive(Default)]
pub(crate) struct Log(BTreeMap<Topic, Ration>);

impl Log {
    pub(crate) fn line(&mut self, topic: Topic, level: Level, words: impl FnOnce() -> String + 'static) {
        self.entry(topic, level, || (words(), Fields::new()));
    }

    fn entry(&mut self, topic: Topic, level: Level, words: impl FnOnce() -> (String, Fields) + 'static) {
        if level > LevelFilter::current() {
            return;
        }
        let ration =
            self.0.entry(topic).or_insert_with(|| Ration { pace: topic.pace(), held: None, left_out: 0 });
        ration.hold(level, Box::new(words));
        let now = Instant::now();
        if ration.pace.allows(now) {
            ration.release(now).into_iter().for_each(write);
        }
    }

    pub(crate) fn event(&mut self, event: Event) {
        let (topic, level) = sort(&event);
        self.entry(topic, level, move || {
            (event_line(&event), if sink::takes_fields() { journal::fields(&event) } else { Fields::new() })
        });
    }

    /// When a line that was held back may be logged.
    pub(crate) fn due(&self) -> Option<Instant> {
        self.0.values().filter(|ration| ration.held.is_some()).map(|ration| ration.pace.next()).min()
    }

    pub(crate) fn release_due(&mut self) {
        let now = Instant::now();
        let due = self.0.values_mut().filter(|ration| ration.pace.allows(now));
        due.filter_map(|ration| ration.release(now)).for_each(write);
    }
}

impl Drop for Log {
    fn drop(&mut self) {
        self.0.values_mut().filter_map(|ration| ration.release(Instant::now())).for_each(write);
    }
}

fn write((level, line, fields): (Level, String, Fields)) {
    sink::write(level, &line, &fields);
}

fn sort(event: &Event) -> (Topic, Level) {
    use EventKind::*;
    let is_warning =
        || matches!(event.extension.read(), Some(WarningReceived(it)) if it.category.is_warning());
    match &event.kind {
        State(_) | CallAccepted(_) | FloorIdle(_) => (Topic::Detail, Level::DEBUG),
        LinkDown(_) => (Topic::Link, Level::WARN),
        LinkUp(_) => (Topic::Link, Level::INFO),
        AlertUnsaved(_) => (Topic::OwnAlert, Level::WARN),
        AlertRaised(_) | AlertCleared(_) => (Topic::Alert, Level::WARN),
        AlertUpdated(_) => (Topic::Alert, Level::INFO),
        // The radio limits these itself, and one may be all that is left of an alarm.
        KeyMismatch(_) => (Topic::Key, Level::WARN),
        CallIncoming(call) | CallEstablished(call) | CallUpgraded(call) | CallEnded(call)
            if call.call_type > CallType::Basic =>
        {
            (Topic::RaisedCall, Level::WARN)
        }
        CallMerged(call) | CallReinstated(call) | CallIgnored(call) if call.call_type > CallType::Basic => {
            (Topic::RaisedCall, Level::INFO)
        }
        CallDowngraded(_) => (Topic::RaisedCall, Level::INFO),
        ClockMismatch(_) | FloorLost(_) => (Topic::Routine, Level::WARN),
        Unknown if is_warning() => (Topic::Warning, Level::WARN),
        _ => (Topic::Routine, Level::INFO),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_latest_line_is_kept_and_a_long_one_costs_more() {
        let mut ration = Ration { pace: Pace::new(4, Duration::from_secs(60)), held: None, left_out: 0 };
        let now = Instant::now();
        for word in ["down", "up", "down"] {
            ration.hold(Level::WARN, Box::new(|| (word.to_owned(), Fields::new())));
        }
        assert_eq!(
            ration.release(now),
            Some((Level::WARN, "(2 such lines left out) down".to_owned(), Fields::new()))
        );
        assert!(ration.release(now).is_none() && ration.pace.allows(now));

        ration.hold(Level::INFO, Box::new(|| ("x".repeat(3 * LINE), Fields::new())));
        assert_eq!(ration.release(now).unwrap().1.len(), 3 * LINE);
        assert!(!ration.pace.allows(now));
    }
}
