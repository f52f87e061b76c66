//! What goes to stderr, and how often.

mod ration;

use std::io::{self, Write};
use std::os::fd::AsFd;
use std::sync::atomic::{AtomicUsize, Ordering};
use std::time::{Duration, Instant};

use mcptt_protocol::api::{Event, printable};
use nix::poll::{PollFd, PollFlags, PollTimeout, poll};
use serde_json::Value;
use tracing::level_filters::LevelFilter;
use tracing::warn;

pub(crate) use ration::{Log, Topic};

pub(crate) fn init() -> Result<(), String> {
    let level = match std::env::var("MCPTTD_LOG") {
        Ok(name) if !name.is_empty() => name.parse().map_err(|_| {
            format!("MCPTTD_LOG is {name:?}, which is no log level. Use error, warn, info or debug.")
        })?,
        _ => LevelFilter::INFO,
    };
    // A failure to log is not reported: that would go to stderr too, and panic if it is closed.
    let logger = tracing_subscriber::fmt()
        .with_max_level(level)
        .with_target(false)
        .with_ansi(false)
        .with_writer(|| Impatient)
        .log_internal_errors(false);
    // The journal stamps each line itself.
    if std::env::var_os("JOURNAL_STREAM").is_some() {
        logger.without_time().init();
    } else {
        logger.init();
    }
    Ok(())
}

/// Stderr, less the lines that would have to wait. A pager or a stalled log collector must not stop the radio.
struct Impatient;

impl Impatient {
    /// A pipe that is ready takes `PIPE_BUF` octets, 4,096, without blocking. The rest is for the note below.
    const LONGEST: usize = 4000;
}

impl Write for Impatient {
    /// Each call is one line. It stays one line, and text, whoever supplied its parts.
    fn write(&mut self, line: &[u8]) -> io::Result<usize> {
        static DROPPED: AtomicUsize = AtomicUsize::new(0);
        let mut stderr = io::stderr();
        if poll(&mut [PollFd::new(stderr.as_fd(), PollFlags::POLLOUT)], PollTimeout::ZERO)? == 0 {
            DROPPED.fetch_add(1, Ordering::Relaxed);
            return Ok(line.len());
        }
        let note = match DROPPED.swap(0, Ordering::Relaxed) {
            0 => String::new(),
            dropped => format!("({dropped} lines were dropped, because the log was not being read)\n"),
        };
        let text = String::from_utf8_lossy(line);
        let text = printable(text.trim_end());
        let kept = &text[..text.floor_char_boundary(Self::LONGEST)];
        stderr.write_all(format!("{note}{kept}\n").as_bytes())?;
        Ok(line.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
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
