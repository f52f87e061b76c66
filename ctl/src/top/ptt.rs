//! PTT on the space bar. A terminal reports no key's release, so one tap presses and the next lets go. A bar that is
//! held down shows by its repeats, and lets go when they stop.

use std::time::{Duration, Instant};

use mcptt_protocol::api::{FloorSnapshot, FloorState, Target};

/// A second space within this long of the last is a repeat.
pub(super) const REPEAT: Duration = Duration::from_millis(150);

/// The bar is up when no repeat has come for this long. It allows for a network's jitter.
const REPEATS_STOPPED: Duration = Duration::from_millis(400);

/// With the floor and no speech for this long, the user is told. It is under the time between two snapshots.
const SILENCE: Duration = Duration::from_millis(800);

/// A press of this console's.
pub(super) struct Press {
    pub(super) target: Target,
    /// The daemon's, once it has answered.
    pub(super) number: Option<u64>,
    /// When to let go, unless another space comes first.
    pub(super) ends: Option<Instant>,
    pub(super) is_held_down: bool,
    /// How much speech has been sent, and since when it has stood there while we had the floor.
    speech: Option<(u64, Instant)>,
    /// Nothing is being sent, though the floor is ours.
    pub(super) is_silent: bool,
}

impl Press {
    pub(super) fn new(target: Target) -> Self {
        Self { target, number: None, ends: None, is_held_down: false, speech: None, is_silent: false }
    }

    /// Another space has come. It is a tap, or the first of many repeats.
    pub(super) fn space(&mut self, now: Instant) {
        self.is_held_down = self.ends.is_some();
        self.ends = Some(now + if self.is_held_down { REPEATS_STOPPED } else { REPEAT });
    }

    /// Takes in a snapshot, and returns whether the press goes on.
    pub(super) fn follow(&mut self, floor: Option<&FloorSnapshot>, now: Instant) -> bool {
        // A snapshot that comes before the answer is older than the press.
        let Some(number) = self.number else { return true };
        let Some(floor) = floor.filter(|floor| floor.ptt && floor.press == Some(number)) else {
            return false;
        };
        let unchanged = self.speech.filter(|&(sent, _)| Some(sent) == floor.sent);
        self.speech = (floor.state == FloorState::HasPermission)
            .then(|| unchanged.or(floor.sent.map(|sent| (sent, now))))
            .flatten();
        self.is_silent = self.speech.is_some_and(|(_, since)| now >= since + SILENCE);
        true
    }
}
