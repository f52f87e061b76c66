//! Attached radios may be in real use. A drill must not go on through an emergency that is not its own.

use std::collections::BTreeSet;

use mcptt_protocol::api::{Action, CallReason, CallType, Event, EventKind};

/// Whose emergencies are the drill's, by user ID.
#[derive(Default)]
pub(super) struct Guard {
    calls: BTreeSet<String>,
    alerts: BTreeSet<String>,
}

impl Guard {
    /// The drill has had this user do this.
    pub(super) fn note(&mut self, user: &str, action: Action) {
        match action {
            Action::Start(raised) | Action::StartManual(raised) | Action::Upgrade(raised)
                if raised > CallType::Basic =>
            {
                self.calls.insert(user.to_owned())
            }
            Action::Downgrade => self.calls.remove(user),
            Action::RaiseAlert => self.alerts.insert(user.to_owned()),
            Action::CancelAlert => self.alerts.remove(user),
            _ => false,
        };
    }

    /// Returns whether the drill may go on. With `is_awaited`, a person was meant to cause the event.
    pub(super) fn admits(&mut self, event: &Event, is_awaited: bool) -> bool {
        let any_is_ours = !self.calls.is_empty() || !self.alerts.is_empty();
        let (is_ours, users, user) = match &event.kind {
            EventKind::AlertRaised(alert) => {
                (self.alerts.contains(&alert.user), &mut self.alerts, Some(&alert.user))
            }
            EventKind::CallUpgraded(call)
                if call.user.is_some() && call.reason != Some(CallReason::Merged) =>
            {
                // A call that is started during an alert is an emergency.
                let is_ours =
                    call.user.iter().any(|user| self.calls.contains(user) || self.alerts.contains(user));
                (is_ours, &mut self.calls, call.user.as_ref())
            }
            // These need not name whoever raised the call.
            EventKind::CallUpgraded(call)
            | EventKind::CallEstablished(call)
            | EventKind::CallIncoming(call)
                if call.call_type > CallType::Basic =>
            {
                (any_is_ours, &mut self.calls, call.user.as_ref())
            }
            _ => return true,
        };
        users.extend(user.filter(|_| is_awaited && !is_ours).cloned());
        is_ours || is_awaited
    }
}

#[cfg(test)]
mod tests {
    use serde_json::json;

    use super::*;

    fn event(kind: &str, call_type: &str, user: &str) -> Event {
        serde_json::from_value(json!({"seq": 1, "time": "", "kind": kind, "type": call_type, "user": user}))
            .unwrap()
    }

    #[test]
    fn only_what_the_drill_raised_and_has_not_ended_is_admitted() {
        let events = [
            event("call.upgraded", "emergency", "a"),
            event("call.upgraded", "imminent-peril", "b"),
            event("call.established", "emergency", "b"),
            event("call.established", "basic", "b"),
            event("alert.raised", "", "a"),
        ];
        let mut guard = Guard::default();
        for (action, admitted) in [
            (Action::Start(CallType::Basic), [false, false, false, true, false]),
            (Action::Upgrade(CallType::Emergency), [true, false, true, true, false]),
            (Action::Downgrade, [false, false, false, true, false]),
            (Action::RaiseAlert, [true, false, true, true, true]),
            (Action::CancelAlert, [false, false, false, true, false]),
        ] {
            guard.note("a", action);
            assert_eq!(events.each_ref().map(|event| guard.admits(event, false)), admitted, "{action:?}");
        }
    }

    #[test]
    fn a_merge_into_the_drills_emergency_names_a_user_who_raised_nothing() {
        let mut merged = event("call.upgraded", "emergency", "b");
        if let EventKind::CallUpgraded(call) = &mut merged.kind {
            call.reason = Some(CallReason::Merged);
        }
        let mut guard = Guard::default();
        assert!(!guard.admits(&merged, false));
        guard.note("a", Action::Upgrade(CallType::Emergency));
        assert!(guard.admits(&merged, false));
    }

    #[test]
    fn an_awaited_alert_is_admitted_when_the_other_radios_report_it_too() {
        let (mut guard, [a, b]) = (Guard::default(), ["a", "b"].map(|user| event("alert.raised", "", user)));
        assert_eq!(
            [guard.admits(&a, true), guard.admits(&a, false), guard.admits(&b, false)],
            [true, true, false]
        );
    }
}
