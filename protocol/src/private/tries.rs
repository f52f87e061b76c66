//! A retransmission timer with its counter: TFP1 and CFP1, and likewise 3, 4 and 6.

use std::time::Duration;

use crate::policy::Remedy;
use crate::station::Context;
use crate::timer::Timer::{self, Tfp1, Tfp3, Tfp4};

/// The defaults give up after 120 ms, which ARP or a Wi-Fi radio's sleep can use up. An emergency goes on for this
/// much longer, at a slower pace.
const INSISTENCE: Duration = Duration::from_secs(5);
const WHILE_INSISTING: Duration = Duration::from_millis(250);

#[derive(Clone, Copy, Debug)]
pub(super) struct Tries {
    timer: Timer,
    counter: u8,
    /// When the counter ran out.
    exhausted: Option<Duration>,
}

impl Tries {
    /// The message has been sent for the first time.
    pub(super) fn begin(timer: Timer, cx: &mut Context<'_>) -> Self {
        cx.start(timer, settings(timer, cx).0);
        Self { timer, counter: 1, exhausted: None }
    }

    /// The counter has reached its limit.
    pub(super) fn is_spent(self, cx: &Context<'_>) -> bool {
        self.counter >= settings(self.timer, cx).1
    }

    /// At the timer's expiry. Returns whether to send the message again, and if so starts the timer.
    pub(super) fn again(&mut self, for_emergency: bool, cx: &mut Context<'_>) -> bool {
        let (wait, limit) = settings(self.timer, cx);
        if self.counter < limit {
            self.counter += 1;
            cx.start(self.timer, wait);
            return true;
        }
        let overtime = cx.now.monotonic.saturating_sub(*self.exhausted.get_or_insert(cx.now.monotonic));
        let insists = for_emergency && cx.applies(Remedy::Insist) && overtime < INSISTENCE;
        if insists {
            cx.start(self.timer, wait.max(WHILE_INSISTING));
        }
        insists
    }
}

fn settings(timer: Timer, cx: &Context<'_>) -> (Duration, u8) {
    let (timers, counters) = (&cx.station.config.timers, &cx.station.config.counters);
    match timer {
        Tfp1 => (timers.tfp1, counters.cfp1),
        Tfp3 => (timers.tfp3, counters.cfp3),
        Tfp4 => (timers.tfp4, counters.cfp4),
        _ => (timers.tfp6, counters.cfp6),
    }
}
