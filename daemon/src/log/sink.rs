//! Where lines go: to the journal or to stderr, less those that would have to wait. A pager or a stalled log
//! collector must not stop the radio.

use std::fmt::{self, Write as _};
use std::io::{self, Write};
use std::os::fd::AsFd;
use std::sync::LazyLock;
use std::sync::atomic::{AtomicUsize, Ordering};
use std::time::SystemTime;

use nix::poll::{PollFd, PollFlags, PollTimeout, poll};
use tracing::field::{Field, Visit};
use tracing::level_filters::LevelFilter;
use tracing::{Event, Level, Metadata, Subscriber, span};

use super::journal::{self, Journal};
use super::{Fields, tame};

static JOURNAL: LazyLock<Option<Journal>> = LazyLock::new(Journal::behind_stderr);

pub(super) fn takes_fields() -> bool {
    JOURNAL.is_some()
}

pub(super) fn write(level: Level, message: &str, fields: &Fields) {
    static DROPPED: AtomicUsize = AtomicUsize::new(0);
    let dropped = DROPPED.load(Ordering::Relaxed);
    let note = || format!("({dropped} lines were dropped, because the log was not being read)");
    let untold = if dropped == 0 || deliver(Level::WARN, &note(), &Fields::new()) { 0 } else { dropped };
    let is_delivered = untold == 0 && deliver(level, message, fields);
    DROPPED.store(untold + usize::from(!is_delivered), Ordering::Relaxed);
}

/// A failure is not reported: that would go the same way.
fn deliver(level: Level, message: &str, fields: &Fields) -> bool {
    let line = match &*JOURNAL {
        Some(journal) if journal.send(level, message, fields).is_ok() => return true,
        // The journal stamps each line itself, and reads its priority from this prefix.
        Some(_) => format!("<{}>{}\n", journal::priority(level), tame(message)),
        None => format!("{} {level:>5} {}\n", stamp(), tame(message)),
    };
    let mut stderr = io::stderr();
    poll(&mut [PollFd::new(stderr.as_fd(), PollFlags::POLLOUT)], PollTimeout::ZERO) == Ok(1)
        && stderr.write_all(line.as_bytes()).is_ok()
}

/// Empty if the clock is outside the years that can be written.
fn stamp() -> String {
    let mut stamp = String::new();
    let _ =
        write!(stamp, "{}", humantime::format_rfc3339_micros(SystemTime::now().max(SystemTime::UNIX_EPOCH)));
    stamp
}

/// Takes the lines of `tracing`'s macros, up to a level. The daemon has no spans.
pub(super) struct Sink(pub(super) LevelFilter);

impl Subscriber for Sink {
    fn enabled(&self, metadata: &Metadata<'_>) -> bool {
        metadata.is_event() && *metadata.level() <= self.0
    }

    fn max_level_hint(&self) -> Option<LevelFilter> {
        Some(self.0)
    }

    fn event(&self, event: &Event<'_>) {
        let mut line = Line::default();
        event.record(&mut line);
        write(*event.metadata().level(), &line.text, &line.fields);
    }

    fn new_span(&self, _: &span::Attributes<'_>) -> span::Id {
        span::Id::from_u64(1)
    }

    fn record(&self, _: &span::Id, _: &span::Record<'_>) {}

    fn record_follows_from(&self, _: &span::Id, _: &span::Id) {}

    fn enter(&self, _: &span::Id) {}

    fn exit(&self, _: &span::Id) {}
}

/// The message, which comes first, and then `name=value` for each field, with text in quotes.
#[derive(Default)]
struct Line {
    text: String,
    fields: Fields,
}

impl Line {
    fn add(&mut self, field: &Field, shown: &dyn fmt::Debug, plain: impl FnOnce() -> String) {
        let _ = write!(self.text, " {field}={shown:?}");
        self.fields.extend(takes_fields().then(|| (field.name(), plain())));
    }
}

impl Visit for Line {
    fn record_str(&mut self, field: &Field, value: &str) {
        self.add(field, &value, || value.to_owned());
    }

    fn record_debug(&mut self, field: &Field, value: &dyn fmt::Debug) {
        if field.name() == "message" {
            let _ = write!(self.text, "{value:?}");
        } else {
            self.add(field, value, || format!("{value:?}"));
        }
    }
}
