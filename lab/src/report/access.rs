//! Access times: from a press of PTT to its grant.

use std::fmt;
use std::time::Duration;

use mcptt_protocol::api::{Event, EventKind};
use serde::Serialize;

use super::markup::Escaped;
use crate::drill::Operation;
use crate::journal::{Entry, Happening};
use crate::run::Record;

/// To the microsecond.
pub(crate) fn milliseconds(time: Duration) -> f64 {
    time.as_micros() as f64 / 1000.0
}

/// In milliseconds. A percentile is the nearest rank.
#[derive(Clone, Copy, Debug, PartialEq, Serialize)]
pub(crate) struct Spread {
    min: f64,
    median: f64,
    p95: f64,
    max: f64,
}

impl Spread {
    pub(crate) fn of(mut times: Vec<Duration>) -> Option<Self> {
        times.sort();
        let rank = |percent: usize| {
            times.get((times.len() * percent).div_ceil(100).saturating_sub(1)).copied().map(milliseconds)
        };
        Some(Self { min: rank(0)?, median: rank(50)?, p95: rank(95)?, max: rank(100)? })
    }
}

impl fmt::Display for Spread {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Self { min, median, p95, max } = self;
        write!(f, "least {min:.1} ms, median {median:.1} ms, 95% within {p95:.1} ms, most {max:.1} ms")
    }
}

/// What became of one press.
#[derive(Default)]
struct Press<'a> {
    granted: Option<Duration>,
    was_queued: bool,
    end: Option<&'a Event>,
}

/// `later` is the journal from the press on.
fn follow(radio: usize, number: u64, later: &[Entry]) -> Press<'_> {
    let mut press = Press::default();
    for entry in later {
        let event = match &entry.what {
            Happening::Event(member, event) if *member == radio => event,
            // The next daemon numbers its presses afresh.
            Happening::Operation(member, Operation::Kill | Operation::Stop) if *member == radio => break,
            _ => continue,
        };
        match &event.kind {
            EventKind::FloorGranted(floor) if floor.press == Some(number) => {
                _ = press.granted.get_or_insert(entry.at)
            }
            EventKind::FloorQueued(floor) if floor.press == Some(number) => press.was_queued = true,
            EventKind::FloorDenied(floor) | EventKind::FloorLost(floor) | EventKind::FloorReleased(floor)
                if floor.press == Some(number) && !floor.retrying =>
            {
                press.end = Some(event);
                break;
            }
            _ => {}
        }
    }
    press
}

pub(super) fn html(record: &Record<'_>) -> String {
    let (mut rows, mut unqueued) = (String::new(), Vec::new());
    for (index, entry) in record.journal.iter().enumerate() {
        let Happening::Command(radio, _, Some(number)) = entry.what else { continue };
        let press = follow(radio, number, &record.journal[index..]);
        let access = press.granted.map(|granted| granted.saturating_sub(entry.at));
        unqueued.extend(access.filter(|_| !press.was_queued));
        rows += &format!(
            "<tr><td class=\"time\">{:.2} s</td><td>{}</td><td class=\"time\">{}</td><td>{}</td><td>{}</td></tr>\n",
            entry.at.as_secs_f64(),
            Escaped(record.drill.cast.name(radio)),
            access.map_or("not granted".to_owned(), |access| format!("{:.1} ms", milliseconds(access))),
            if press.was_queued { "queued" } else { "" },
            Escaped(press.end.and_then(|event| record.describe(radio, event)).unwrap_or_default()),
        );
    }
    if rows.is_empty() {
        return "<p>Nobody pressed PTT.</p>".to_owned();
    }
    let spread = Spread::of(unqueued)
        .map(|spread| format!(" Of those that were not queued: {spread}."))
        .unwrap_or_default();
    format!(
        "<p class=\"quiet\">From each press of PTT to its grant.{spread}</p>\n<table><tr><th class=\"time\">Pressed</th><th>Radio</th>\
         <th class=\"time\">Access time</th><th></th><th>How it ended</th></tr>\n{rows}</table>"
    )
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_percentile_is_the_nearest_rank() {
        let spread = Spread::of((1..=40).rev().map(Duration::from_millis).collect());
        assert_eq!(spread, Some(Spread { min: 1.0, median: 20.0, p95: 38.0, max: 40.0 }));
        assert_eq!(Spread::of(Vec::new()), None);
    }
}
