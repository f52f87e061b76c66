//! The log of who asked for what. A flood fills neither the log, nor the place of anybody else's lines.

use std::cell::RefCell;
use std::collections::BTreeMap;
use std::time::Duration;

use mcptt_protocol::api::{Action, CallType, Request, printable};
use tokio::sync::Notify;
use tokio::time::Instant;
use tracing::{info, warn};

use crate::clock::Sleeper;

const PERIOD: Duration = Duration::from_secs(10);
/// Of one kind, in one period.
const MOST_LINES: u64 = 50;
const MOST_KINDS: usize = 256;
/// In octets. A line that the log had to cut would lose its uid.
const LONGEST_PART: usize = 1000;

/// Lines of one kind share an allowance.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
struct Kind {
    uid: u32,
    what: &'static str,
    is_refused: bool,
    is_emergency: bool,
}

#[derive(Default)]
struct Period {
    end: Option<Instant>,
    /// `None` counts the kinds for which there was no room.
    counts: BTreeMap<Option<Kind>, u64>,
}

impl Period {
    /// Returns how many of the kind there have now been.
    fn count(&mut self, kind: Kind, now: Instant) -> u64 {
        self.close_if_over(now);
        self.end.get_or_insert(now + PERIOD);
        let has_room = self.counts.len() < MOST_KINDS || self.counts.contains_key(&Some(kind));
        let count = self.counts.entry(has_room.then_some(kind)).or_default();
        *count += 1;
        *count
    }

    fn close_if_over(&mut self, now: Instant) {
        if self.end.is_some_and(|end| end <= now) {
            self.close();
        }
    }

    fn close(&mut self) {
        for (kind, count) in std::mem::take(self).counts.into_iter().filter(|&(_, count)| count > MOST_LINES)
        {
            let what = kind.map_or("requests", |kind| kind.what);
            let (uid, refused) = (kind.map(|kind| kind.uid), kind.map(|kind| kind.is_refused));
            warn!(uid, refused, "{what}: {} more came too fast to be logged", count - MOST_LINES);
        }
    }
}

#[derive(Default)]
pub(super) struct Audit {
    period: RefCell<Period>,
    held_back: Notify,
}

impl Audit {
    pub(super) fn request(&self, uid: u32, request: &Request, refusal: Option<&str>) {
        use Action::{Start, StartManual, Upgrade};
        let is_emergency = matches!(request, Request::Command(command)
            if matches!(command.action, Start(raised) | StartManual(raised) | Upgrade(raised) if raised == CallType::Emergency));
        let (what, params) = request.to_call();
        if self.admits(Kind { uid, what, is_refused: refusal.is_some(), is_emergency }) {
            info!(uid, refused = refusal.map(excerpt), "{what} {}", excerpt(&params.to_string()));
        }
    }

    /// For what never became a request.
    pub(super) fn refusal(&self, uid: u32, what: &'static str, why: &str) {
        if self.admits(Kind { uid, what, is_refused: true, is_emergency: false }) {
            info!(uid, refused = excerpt(why), "{what}");
        }
    }

    fn admits(&self, kind: Kind) -> bool {
        let count = self.period.borrow_mut().count(kind, Instant::now());
        if count == MOST_LINES + 1 {
            self.held_back.notify_one();
        }
        count <= MOST_LINES
    }

    /// Owns up to the lines that were held back, even if nothing follows them.
    pub(super) async fn sum_up(&self, mut sleeper: Sleeper) -> ! {
        loop {
            self.held_back.notified().await;
            let end = self.period.borrow_mut().end;
            if let Some(end) = end {
                sleeper.until(end).await;
                self.period.borrow_mut().close_if_over(end);
            }
        }
    }

    /// The same at once, since the daemon is stopping.
    pub(super) fn finish(&self) {
        self.period.borrow_mut().close();
    }
}

fn excerpt(text: &str) -> String {
    let safe = printable(text);
    let end = safe.floor_char_boundary(LONGEST_PART);
    format!("{}{}", &safe[..end], if end < safe.len() { "..." } else { "" })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn each_kind_is_counted_apart_for_one_period_in_a_table_that_is_bounded() {
        let (mut period, start) = (Period::default(), Instant::now());
        let kind = |uid| Kind { uid, what: "call.start", is_refused: false, is_emergency: false };
        assert_eq!([1, 1, 2, 1].map(|uid| period.count(kind(uid), start)), [1, 2, 1, 3]);
        (3..1000).for_each(|uid| _ = period.count(kind(uid), start));
        assert_eq!((period.counts.len(), period.count(kind(2), start)), (MOST_KINDS + 1, 2));
        assert_eq!((period.count(kind(1), start + PERIOD), period.counts.len()), (1, 1));
    }
}
