//! What is logged, and how often.

mod journal;
mod ration;
mod sink;

use std::time::{Duration, Instant};

use mcptt_protocol::api::{Event, printable};
use serde_json::Value;
use tracing::level_filters::LevelFilter;
use tracing::warn;

pub(crate) use ration::{Log, Topic};

/// A pipe that is ready takes `PIPE_BUF` octets, 4,096, without blocking. The rest is for the time and the level.
const LONGEST: usize = 3960;

/// What the journal files a line under.
type Fields = Vec<(&'static str, String)>;

pub(crate) fn init() -> Result<(), String> {
    let level = match std::env::var("MCPTTD_LOG") {
        Ok(name) if !name.is_empty() => name.parse().map_err(|_| {
            format!("MCPTTD_LOG is {name:?}, which is no log level. Use error, warn, info or debug.")
        })?,
        _ => LevelFilter::INFO,
    };
    tracing::subscriber::set_global_default(sink::Sink(level)).map_err(|error| error.to_string())
}

/// It stays one line, and text, whoever supplied its parts.
fn tame(text: &str) -> String {
    let text = printable(text.trim_end());
    text[..text.floor_char_boundary(LONGEST)].to_owned()
}

/// An event as its kind and then `field=value`, with values in JSON so that peers' text stays text.
pub fn event_line(event: &Event) -> String {
    let Ok(Value::Object(fields)) = serde_json::to_value(event) else { return String::new() };
    let words = fields.iter().filter_map(|(name, value)| match name.as_str() {
        "seq" | "time" => None,
        "kind" => value.as_str().map(str::to_owned),
        _ => Some(format!("{name}={value}")),
    });
    printable(&words.collect::<Vec<_>>().join(" ")).into_owned()
}

/// Lets one line through every ten seconds, for faults that can recur with every packet.
#[derive(Default)]
pub(crate) struct Throttle {
    last: Option<Instant>,
    held_back: u64,
}

impl Throttle {
    const PERIOD: Duration = Duration::from_secs(10);

    pub(crate) fn warn(&mut self, message: std::fmt::Arguments<'_>) {
        match self.admit(Instant::now()) {
            Some(0) => warn!("{message}"),
            Some(held_back) => warn!("{message} (and {held_back} more since the last such line)"),
            None => {}
        }
    }

    /// If a line may be logged now, the number held back since the last.
    fn admit(&mut self, now: Instant) -> Option<u64> {
        if self.last.is_some_and(|last| now - last < Self::PERIOD) {
            self.held_back += 1;
            return None;
        }
        self.last = Some(now);
        Some(std::mem::take(&mut self.held_back))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_throttle_counts_what_it_holds_back() {
        let (mut throttle, start) = (Throttle::default(), Instant::now());
        let admitted = [0, 1, 9, 10, 11].map(|second| throttle.admit(start + Duration::from_secs(second)));
        assert_eq!(admitted, [Some(0), None, None, Some(2), None]);
    }
}
