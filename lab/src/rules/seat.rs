//! One radio in one group: what its user has asked for, and what they have been told.

use std::collections::{BTreeMap, BTreeSet};
use std::time::Duration;

use mcptt_protocol::api::CallType::{self, Basic, Emergency};
use mcptt_protocol::api::{Action, CallReason, EventKind};
use mcptt_protocol::config::Group;

/// Stamps are in whole seconds, and a raise is not made again in its last two.
const ROUNDING: Duration = Duration::from_secs(3);
/// An END is repeated for 4 s, and may be on its way for a moment more.
const END_LASTS: Duration = Duration::from_secs(5);
/// Whoever ends an emergency twice in this time is taken for an officer, unless they are heard to raise it between.
const INSISTING: Duration = Duration::from_secs(15);

pub(super) struct Seat<'a> {
    pub(super) member: usize,
    pub(super) group: &'a Group,
    pub(super) call: Machine,
    pub(super) call_type: Machine,
    pub(super) floor: Machine,
    pub(super) alert: Machine,
    /// The type that the last `call.*` event gave.
    pub(super) told_type: CallType,
    /// The last of `call.established` and `call.ended` was the first.
    pub(super) told_in_call: bool,
    /// The other users whose alerts have been reported, and not their end.
    pub(super) told_alerts: BTreeSet<String>,
    /// By user, when their emergency was last reported.
    pub(super) told_raisers: BTreeMap<String, Duration>,
    /// Who was last reported to have the floor.
    pub(super) told_talker: Option<String>,
    /// When the radio came into its present call.
    pub(super) joined: Duration,
    pub(super) timed_out: Option<Duration>,
    /// When the user last asked for an emergency, unless they have ended it.
    emergency: Option<Duration>,
    /// When they first asked for it. To ask again while it stands need not be news to anybody.
    pub(super) in_danger_since: Duration,
    /// The daemon has been restarted since.
    pub(super) has_crashed: bool,
    /// When a user with `cancel_any_emergency` last lowered the call.
    overruled: Option<Duration>,
    /// Who was last reported to have lowered it, and when, unless they have raised it since.
    lowered_by: Option<(String, Duration)>,
    pub(super) has_alert: bool,
    /// At any time in the run.
    pub(super) has_asked_for: CallType,
    pub(super) has_alerted: bool,
    /// The burst that is being played, and the places in it that have been.
    pub(super) played: (u64, BTreeSet<i32>),
}

/// A state machine, as its `state` events tell of it.
pub(super) struct Machine {
    pub(super) state: String,
    pub(super) since: Duration,
}

impl Machine {
    fn new(state: &str, since: Duration) -> Self {
        Self { state: state.to_owned(), since }
    }

    pub(super) fn is(&self, state: &str) -> bool {
        self.state == state
    }
}

impl<'a> Seat<'a> {
    pub(super) fn new(member: usize, group: &'a Group) -> Self {
        Self {
            member,
            group,
            call: Machine::new("S1", Duration::ZERO),
            call_type: Machine::new("T0", Duration::ZERO),
            floor: Machine::new("start-stop", Duration::ZERO),
            alert: Machine::new("E1", Duration::ZERO),
            told_type: Basic,
            told_in_call: false,
            told_alerts: BTreeSet::new(),
            told_raisers: BTreeMap::new(),
            told_talker: None,
            joined: Duration::ZERO,
            timed_out: None,
            emergency: None,
            in_danger_since: Duration::ZERO,
            has_crashed: false,
            overruled: None,
            lowered_by: None,
            has_alert: false,
            has_asked_for: Basic,
            has_alerted: false,
            played: (0, BTreeSet::new()),
        }
    }

    /// The radio forgets. Its user does not.
    pub(super) fn crash(&mut self, now: Duration) {
        let Self { emergency, overruled, has_alert, has_asked_for, has_alerted, timed_out, .. } = *self;
        let in_danger_since = self.in_danger_since;
        let fresh = Self::new(self.member, self.group);
        *self = Self { emergency, overruled, has_alert, has_asked_for, has_alerted, timed_out, ..fresh };
        (self.has_crashed, self.call.since, self.in_danger_since) = (true, now, in_danger_since);
    }

    pub(super) fn note_command(&mut self, action: Action, now: Duration) {
        match action {
            Action::Start(wanted) | Action::Upgrade(wanted) => {
                self.has_asked_for = self.has_asked_for.max(wanted);
                if wanted == Emergency && self.overruled.is_none_or(|at| now > at + END_LASTS) {
                    if !self.has_standing_emergency(now) {
                        self.in_danger_since = now;
                    }
                    (self.emergency, self.has_crashed) = (Some(now), false);
                }
            }
            Action::Downgrade | Action::Release | Action::Reject => self.emergency = None,
            Action::RaiseAlert => (self.has_alert, self.has_alerted) = (true, true),
            Action::CancelAlert => self.has_alert = false,
            _ => {}
        }
        // TS 24.379 §10.2.3.4.2
        if self.has_alert && matches!(action, Action::Start(_) | Action::RequestFloor(_)) {
            self.has_asked_for = Emergency;
        }
    }

    pub(super) fn overrule(&mut self, now: Duration) {
        (self.emergency, self.overruled) = (None, Some(now));
    }

    /// `own_id` is the user's. With `clocks_differ`, a daemon cannot tell how long it was down.
    pub(super) fn note_event(&mut self, kind: &EventKind, own_id: &str, clocks_differ: bool, now: Duration) {
        use EventKind::*;
        match kind {
            AlertRaised(alert) if alert.user != own_id => drop(self.told_alerts.insert(alert.user.clone())),
            FloorGranted(floor) | FloorTaken(floor) | FloorIdle(floor) => {
                self.told_talker.clone_from(&floor.user)
            }
            AlertCleared(alert) => drop(self.told_alerts.remove(&alert.user)),
            CallIncoming(call)
            | CallEstablished(call)
            | CallMerged(call)
            | CallEnded(call)
            | CallUpgraded(call)
            | CallDowngraded(call)
            | CallReinstated(call)
            | CallIgnored(call) => {
                self.told_type = call.call_type;
                if call.call_type == Emergency && !matches!(kind, CallMerged(_) | CallEnded(_)) {
                    self.told_raisers.extend(call.user.clone().map(|user| (user, now)));
                    self.lowered_by.take_if(|(user, _)| call.user.as_ref() == Some(user));
                }
                match (kind, call.reason) {
                    (CallEstablished(_) | CallMerged(_), _) => (self.told_in_call, self.joined) = (true, now),
                    // A radio that restarts begins no call, and says so if it finds none.
                    (CallEnded(_), Some(CallReason::NotFound)) if call.call_type == Emergency => {
                        self.emergency = None
                    }
                    (CallEnded(_), _) => self.told_in_call = false,
                    (CallDowngraded(_), Some(CallReason::Timeout)) => self.timed_out = Some(now),
                    (CallDowngraded(_), Some(CallReason::Cancelled)) => {
                        self.note_end(call.user.as_ref(), now)
                    }
                    (CallDowngraded(_), None) if self.has_crashed && clocks_differ => self.emergency = None,
                    _ => {}
                }
            }
            _ => {}
        }
    }

    /// No message tells an officer who insists from a user who has twice raised the call unheard, and ended that.
    fn note_end(&mut self, by: Option<&String>, now: Duration) {
        let last = std::mem::replace(&mut self.lowered_by, by.map(|user| (user.clone(), now)));
        if last.is_some_and(|(user, at)| by == Some(&user) && now < at + INSISTING) {
            self.emergency = None;
        }
    }

    pub(super) fn has_standing_emergency(&self, now: Duration) -> bool {
        self.emergency.is_some_and(|raised| now + ROUNDING < raised + self.group.emergency_timeout)
    }
}
