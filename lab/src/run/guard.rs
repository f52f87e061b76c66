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
