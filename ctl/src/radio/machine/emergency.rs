//! The emergency button. A press is kept until the daemon has raised both the alert and the call.

use std::time::{Duration, Instant};

use mcptt_protocol::api::{Action, CallState, CallType, RefusalReason};

use super::debounce::Debounced;
use super::{Answer, Ask, Context};
use crate::radio::settings::Settings;

const RETRY: Duration = Duration::from_millis(500);

pub(super) struct Emergency {
    button: Debounced,
    /// When the press began that was last acted on.
    taken: Option<Instant>,
    alert: Errand,
    call: Errand,
    /// The alert of this press has been seen to stand.
    stood: bool,
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum Errand {
    None,
    Due(Instant),
    Asked,
    /// Of the call: the daemon has answered. It is asked again at this time, unless the call is an emergency one.
    Check(Instant),
}

impl Emergency {
    pub(super) fn new(settings: &Settings, now: Instant) -> Self {
        let button = Debounced::new(settings.emergency.as_ref(), now);
        Self { button, taken: None, alert: Errand::None, call: Errand::None, stood: false }
    }

    pub(super) fn button(&mut self, at: Instant, active: bool, cx: &mut Context<'_>) {
        // A whole press may be read at once.
        self.look(at, cx);
        self.button.change(at, active);
    }

    fn look(&mut self, at: Instant, cx: &mut Context<'_>) {
        self.button.settle(at);
        let is_held = self.button.held(at).is_some_and(|held| held >= cx.settings.emergency_hold);
        if is_held && self.taken.replace(self.button.since) != Some(self.button.since) {
            (self.alert, self.call, self.stood) = (Errand::Due(cx.now), Errand::Due(cx.now), false);
            cx.note(match cx.group {
                Some(group) if group.reachable => "EMERGENCY button pressed",
                Some(_) => "EMERGENCY button pressed; the group is told as soon as the link is up",
                None => "EMERGENCY button pressed; the group is told as soon as the daemon is there",
            });
        }
    }

    pub(super) fn advance(&mut self, cx: &mut Context<'_>) {
        self.look(cx.now, cx);
        let Some(group) = cx.group else { return };
        if matches!(self.alert, Errand::Due(at) if at <= cx.now) {
            self.alert = Errand::Asked;
            cx.ask(Ask::Alert);
        }
        let was_cancelled = self.stood && !group.has_alert;
        self.stood = self.alert == Errand::None && group.has_alert;
        match self.call {
            // Somebody has called it off while the link was down.
            _ if was_cancelled => self.call = Errand::None,
            Errand::Check(_) if group.state == CallState::S3 && group.call_type == CallType::Emergency => {
                self.call = Errand::None;
                cx.note("the call is an emergency call");
            }
            Errand::Due(at) | Errand::Check(at) if at <= cx.now && group.reachable => {
                self.call = Errand::Asked;
                cx.ask(Ask::Call(match group.state {
                    CallState::S3 => Action::Upgrade(CallType::Emergency),
                    CallState::S4 | CallState::S5 => Action::Accept,
                    _ => Action::Start(CallType::Emergency),
                }));
            }
            _ => {}
        }
    }

    pub(super) fn alerted(&mut self, answer: Answer<()>, cx: &mut Context<'_>) {
        self.alert = match answer {
            Ok(()) | Err((RefusalReason::WrongState, _)) => {
                cx.note(match cx.is_reachable() {
                    true => "the alert is raised",
                    false => "NOBODY has the alert yet: it stands, and is sent as soon as the link is up",
                });
                Errand::None
            }
            Err((RefusalReason::NotAuthorised, words)) => {
                cx.note(format!("NO alert was raised. {words}"));
                Errand::None
            }
            Err(_) => Errand::Due(cx.now + RETRY),
        };
    }

    pub(super) fn called(&mut self, answer: Answer<()>, cx: &mut Context<'_>) {
        if self.call != Errand::Asked {
            return;
        }
        self.call = match answer {
            Err((RefusalReason::NotAuthorised, words)) => {
                cx.note(format!("NO emergency call was made. {words}"));
                Errand::None
            }
            _ => Errand::Check(cx.now + RETRY),
        };
    }

    /// What was asked may never have been done.
    pub(super) fn disconnected(&mut self) {
        for errand in [&mut self.alert, &mut self.call] {
            if let (Errand::Asked, Some(pressed)) = (*errand, self.taken) {
                *errand = Errand::Due(pressed);
            }
        }
        self.stood = false;
    }

    pub(super) fn is_pressed(&self) -> bool {
        self.button.is_active
    }

    /// The button was pressed, and the call is not an emergency one yet.
    pub(super) fn is_raising(&self) -> bool {
        self.call != Errand::None
    }

    pub(super) fn owes_alert(&self) -> bool {
        self.alert != Errand::None
    }

    pub(super) fn times(&self, settings: &Settings) -> impl Iterator<Item = Instant> {
        let errands = [self.alert, self.call].map(|errand| match errand {
            Errand::Due(at) | Errand::Check(at) => Some(at),
            Errand::None | Errand::Asked => None,
        });
        let held = self.button.is_active.then(|| self.button.since + settings.emergency_hold);
        errands.into_iter().chain([held, self.button.deadline()]).flatten()
    }
}
