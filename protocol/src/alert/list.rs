//! The list of other users in emergency (TS 24.379 §12.2.3.3, .4, .6 and .7).

use std::time::Duration;

use super::{Alerts, CAPACITY, tell};
use crate::api::{AlertReason, EventKind, UserInEmergency, location};
use crate::policy::Remedy;
use crate::station::Context;
use crate::timer::Timer::Tfe1;
use crate::wire::monp::{self, Message, Octets};

/// Long enough for one burst to get one acknowledgement, and short enough for each default TFE2 to get its own.
const BETWEEN_ACKS: Duration = Duration::from_secs(4);

/// Another user in emergency.
#[derive(Debug)]
pub(super) struct Listed {
    alert: monp::Alert,
    first_heard: Duration,
    last_heard: Duration,
    acknowledged: Duration,
}

impl Alerts {
    pub(super) fn list(&mut self, mut alert: monp::Alert, cx: &mut Context<'_>) {
        let now = cx.now.monotonic;
        let known = self.position(&alert.originator).and_then(|at| self.listed.remove(at));
        let (first_heard, mut acknowledged) =
            known.as_ref().map_or((now, now), |known| (known.first_heard, known.acknowledged));
        let moved = alert.location.is_some()
            && known.as_ref().is_some_and(|known| known.alert.location != alert.location);
        let is_due = moved || now.saturating_sub(acknowledged) >= BETWEEN_ACKS;
        if known.is_none() || (is_due && cx.applies(Remedy::AckAgain)) {
            self.reply(Message::GroupEmergencyAlertAck, &alert.originator, cx);
            acknowledged = now;
        }
        match known {
            Some(_) if moved => tell(EventKind::AlertUpdated, &alert, None, cx),
            // Rescuers are better off with the last known location than with none.
            Some(known) => alert.location = known.alert.location,
            None => {
                // The new alert may be the real one among forgeries, so it is never the one turned away.
                if self.listed.len() == CAPACITY {
                    self.unlist(0, AlertReason::CrowdedOut, cx);
                }
                tell(EventKind::AlertRaised, &alert, None, cx);
            }
        }
        self.listed.push_back(Listed { alert, first_heard, last_heard: now, acknowledged });
        self.start_tfe1(cx);
    }

    pub(super) fn unlist(&mut self, at: usize, reason: AlertReason, cx: &mut Context<'_>) {
        if let Some(listed) = self.listed.remove(at) {
            tell(EventKind::AlertCleared, &listed.alert, Some(reason), cx);
        }
        self.start_tfe1(cx);
    }

    fn start_tfe1(&self, cx: &mut Context<'_>) {
        match self.listed.front() {
            Some(first) => {
                let silence = cx.now.monotonic.saturating_sub(first.last_heard);
                cx.start(Tfe1, cx.station.config.timers.tfe1.saturating_sub(silence));
            }
            None => cx.stop(Tfe1),
        }
    }

    pub(super) fn position(&self, user: &Octets) -> Option<usize> {
        self.listed.iter().position(|listed| listed.alert.originator == *user)
    }

    /// Earliest first.
    pub(super) fn users(&self, now: Duration) -> Vec<UserInEmergency> {
        let mut listed: Vec<&Listed> = self.listed.iter().collect();
        listed.sort_by_key(|listed| listed.first_heard);
        let user = |Listed { alert, first_heard, last_heard, .. }: &Listed| UserInEmergency {
            id: alert.originator.to_text(),
            organization: alert.organization.as_ref().map(Octets::to_text),
            location: alert.location.as_ref().map(location::to_text),
            age: now.saturating_sub(*first_heard).as_secs(),
            silence: now.saturating_sub(*last_heard).as_secs(),
        };
        listed.into_iter().map(user).collect()
    }
}
