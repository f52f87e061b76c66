//! Every departure from the standard that a peer could notice. `docs/profiles.md` explains each.

use std::time::Duration;

use crate::config::Profile;

/// A hole in the standard that the robust profile closes.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Remedy {
    /// A wrong clock shortens no raise, and an absurd one no call.
    LocalTiming,
    /// A raised type is announced several times.
    RepeatRaise,
    /// A request for a raised type is honoured even if a call is already there.
    HonourRequest,
    /// A raise lasts until every user who asked for it has ended it.
    EveryRaiser,
    /// A new emergency reaches a user who has left the call, or has another one waiting.
    BreakIn,
    /// A raise stamped in the same second as the same user's last change is taken.
    SameSecondRaise,
    /// An END that belongs to an earlier raise is ignored.
    StaleEnd,
    /// The user's own raise is announced afresh when a peer times it out early.
    DefendRaise,
    /// A raise that has run its full time is not taken again, and its owner ends it.
    SpentRaise,
    /// TFG6 waits for an emergency to end.
    OutlastMaxDuration,
    /// A call that is over is not rejoined, and does not hide the next one.
    DeadCall,
    /// Calls alike in type, start time and identifier merge by originator.
    BreakTie,
    /// After a restart or a lost link, the radio probes for its call.
    Resume,
}

impl Profile {
    pub(crate) fn applies(self, _: Remedy) -> bool {
        self == Self::Robust
    }
}

/// A message sent six times within a second: at 20% loss, all six miss one radio in 15,000.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Burst {
    sent: usize,
}

impl Burst {
    /// The gaps widen, so that one fade cannot swallow them all.
    const GAPS_MS: [u64; 5] = [40, 80, 160, 240, 320];

    /// Counts a transmission. Returns the wait for the next, unless that was the last.
    pub(crate) fn advance(&mut self) -> Option<Duration> {
        self.sent += 1;
        Self::GAPS_MS.get(self.sent - 1).copied().map(Duration::from_millis)
    }

    pub(crate) fn is_over(self) -> bool {
        self.sent > Self::GAPS_MS.len()
    }
}
