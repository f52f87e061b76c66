//! Sending EMERGENCY END and IMMINENT PERIL END (TS 24.379 §10.2.3.4.8).

use std::time::Duration;

use super::TypeControl;
use crate::api::CallType::{self, Emergency, ImminentPeril};
use crate::group::call::Session;
use crate::group::context::Context;
use crate::timer::Timer::{self, Tfg11, Tfg12};
use crate::wire::monp::{Message, Timestamp, TypeEnd};

/// Copies of the END that marks an officer's. A raiser who misses them all, and not what follows, raises the call again.
const SWEEPS: usize = 4;

impl TypeControl {
    /// Sends an END, counts it, and starts the timer for the next unless the counter is at its limit.
    pub(super) fn transmit_end(&mut self, ended: CallType, call: &Session, cx: &mut Context<'_>) {
        let (timer, period, count) = end_schedule(ended, cx);
        if self.sweeps && ended == Emergency {
            (0..SWEEPS).for_each(|_| self.send_end(ImminentPeril, call, cx));
        }
        self.send_end(ended, call, cx);
        self.ends_sent += 1;
        if self.ends_sent < count {
            cx.start(timer, period);
        }
    }

    pub(super) fn send_end(&self, ended: CallType, call: &Session, cx: &mut Context<'_>) {
        // With the stamp of our IMMINENT PERIL END, it would pass for an officer's.
        let earlier = u64::from(ended == Emergency && self.last_ended == ImminentPeril);
        let end = TypeEnd {
            call_id: call.id,
            change_time: Timestamp::from_secs(self.stored.time.as_secs().saturating_sub(earlier)),
            changed_by: self.stored.user.clone(),
            group: cx.group.id.clone(),
            originator: call.originator.clone(),
        };
        let message = match ended {
            Emergency => Message::GroupCallEmergencyEnd(end),
            _ => Message::GroupCallImminentPerilEnd(end),
        };
        cx.send(self.stored.call_type, &message);
    }
}

/// The timer between this type's ENDs, its value, and the counter's limit.
pub(super) fn end_schedule(ended: CallType, cx: &Context<'_>) -> (Timer, Duration, u8) {
    let (timers, counters) = (&cx.config.timers, &cx.config.counters);
    match ended {
        Emergency => (Tfg11, timers.tfg11, counters.cfg11),
        _ => (Tfg12, timers.tfg12, counters.cfg12),
    }
}
