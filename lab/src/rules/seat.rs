//! One radio in one group: what its user has asked for, and what they have been told.

use std::collections::{BTreeMap, BTreeSet};
use std::time::Duration;

use mcptt_protocol::api::CallType::{self, Basic, Emergency};
use mcptt_protocol::api::{Action, CallReason, EventKind};
use mcptt_protocol::config::Group;

/// Stamps are in whole seconds, and a raise is not made again in its last two.
const ROUNDING: Duration = Duration::from_secs(3);
/// Whoever ends an emergency twice in this time is taken for an officer, unless they are heard to raise it between.
const INSISTING: Duration = Duration::from_secs(60);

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
    /// In this instant, a user with `cancel_any_emergency` is reported to have lowered the call.
    pub(super) is_overruled: bool,
    /// Since its restart it has found no call, and has said so.
    pub(super) found_no_call: bool,
    /// Who was last reported to have lowered it, and when, unless they have raised it since.
    lowered_by: Option<(String, Duration)>,
    pub(super) has_alert: bool,
    /// When the user last asked for each raised type, whatever became of that.
    pub(super) asked: BTreeMap<CallType, Duration>,
    pub(super) alert_cancelled: Option<Duration>,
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
            is_overruled: false,
            found_no_call: false,
            lowered_by: None,
            has_alert: false,
            asked: BTreeMap::new(),
            alert_cancelled: None,
            played: (0, BTreeSet::new()),
        }
    }

    /// The radio forgets. Its user does not.
    pub(super) fn crash(&mut self, now: Duration) {
        let Self { emergency, in_danger_since, has_alert, alert_cancelled, timed_out, asked, .. } =
            std::mem::replace(self, Self::new(self.member, self.group));
        (self.emergency, self.in_danger_since, self.asked) = (emergency, in_danger_since, asked);
        (self.has_alert, self.alert_cancelled, self.timed_out) = (has_alert, alert_cancelled, timed_out);
        (self.has_crashed, self.call.since) = (true, now);
    }

    pub(super) fn note_command(&mut self, action: Action, now: Duration) {
        match action {
            Action::Start(wanted) | Action::Upgrade(wanted) => {
                self.asked.insert(wanted, now);
                if wanted == Emergency {
                    if !self.has_standing_emergency(now) {
                        self.in_danger_since = now;
                    }
                    (self.emergency, self.has_crashed) = (Some(now), false);
                }
            }
            Action::Downgrade | Action::Release | Action::Reject => self.emergency = None,
            Action::RaiseAlert => self.has_alert = true,
            Action::CancelAlert => (self.has_alert, self.alert_cancelled) = (false, Some(now)),
            _ => {}
        }
        // TS 24.379 §10.2.3.4.2
        if self.has_alert && matches!(action, Action::Start(_) | Action::RequestFloor(_)) {
            self.asked.insert(Emergency, now);
        }
    }

    /// All events of an instant have been noted. With `clocks_differ`, a daemon cannot tell how old a raise is.
    pub(super) fn close_instant(&mut self, clocks_differ: bool) {
        let has_given_way = std::mem::take(&mut self.is_overruled) && !self.call_type.is("T1");
        if has_given_way || (self.found_no_call && clocks_differ) {
            self.emergency = None;
        }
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
                // In the call that it was in, it must take a raise of unknown age for a young one.
                if call.reason == Some(CallReason::Resumed) && clocks_differ {
                    self.asked.values_mut().for_each(|asked| *asked = now);
                }
                match (kind, call.reason) {
                    (CallEstablished(_) | CallMerged(_), _) => {
                        (self.told_in_call, self.joined, self.found_no_call) = (true, now, false)
                    }
                    (CallEnded(_), Some(CallReason::NotFound)) if call.call_type == Emergency => {
                        self.found_no_call = true;
                        self.close_instant(clocks_differ);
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
