//! The emergency alert of one group (TS 24.379 §12.2). Clause numbers that begin with a dot continue 12.2.3.

mod list;

use std::collections::VecDeque;
use std::time::Duration;

use list::Listed;

use crate::Now;
use crate::api::CallType::Emergency;
use crate::api::{
    Acknowledgement, Action, AlertEvent, AlertReason, AlertSnapshot, AlertState, Command, EventKind, Refusal,
    Unsaved, location,
};
use crate::io::RememberedAlert;
use crate::policy::{Burst, Remedy};
use crate::station::{Context, Station};
use crate::timer::Timer::{self, Realert, Tfe1, Tfe2};
use crate::wire::monp::{self, AlertReply, Message, Octets};

/// Users in emergency, and users who have acknowledged ours.
const CAPACITY: usize = 256;

/// The states of §12.2.2, each with the values that it stores.
#[derive(Debug)]
enum State {
    /// Not in emergency state.
    E1,
    /// Emergency state.
    E2(Raised),
}

use State::{E1, E2};

#[derive(Debug)]
struct Raised {
    /// UTC in seconds, for the state file.
    raised_at: u64,
    /// A moment on the monotonic clock, and the alert's age then.
    since: (Duration, Duration),
    location: Option<Octets>,
    acknowledged_by: Vec<Acknowledged>,
}

#[derive(Debug)]
struct Acknowledged {
    user: Octets,
    time: Duration,
    /// Our user has been told, since they last raised the alert or moved.
    told: bool,
}

/// The user's inputs have been admitted, and messages are for this group.
#[derive(Debug)]
pub(crate) enum Input {
    Raise(Option<Octets>),
    Cancel,
    /// It was raised before a restart.
    Resume(RememberedAlert),
    Alert(monp::Alert),
    Acknowledged(AlertReply),
    Cancelled(AlertReply),
    Expired(Timer),
    LinkUp,
}

#[derive(Debug)]
pub(crate) struct Alerts {
    index: usize,
    state: State,
    /// The one that was heard least lately comes first, so one TFE1 serves them all.
    listed: VecDeque<Listed>,
    /// Of our latest ALERT or ALERT CANCEL.
    repeats: Burst,
    /// Our last alert was cancelled while the link was down.
    owes_cancel: bool,
    /// The state file has an alert of ours.
    is_stored: bool,
    /// The user has been told that it is not up to date.
    warned: bool,
}

impl Alerts {
    pub(crate) fn new(index: usize) -> Self {
        Self {
            index,
            state: E1,
            listed: VecDeque::new(),
            repeats: Burst::default(),
            owes_cancel: false,
            is_stored: false,
            warned: false,
        }
    }

    /// Neither command needs a link: an alert is sent for as long as it stands, and so once the link is back.
    pub(crate) fn command(&mut self, command: &Command, cx: &mut Context<'_>) -> Result<(), Refusal> {
        let (config, group) = (&cx.station.config, &cx.station.config.groups[self.index]);
        let refuse = |what| {
            Err(Refusal::wrong_state(format!("This user {what} on {} ({}).", group.name, self.name())))
        };
        let input = match (&self.state, command.action) {
            (E1, Action::RaiseAlert) => {
                let permission = (config.permissions.alert, "permissions.alert");
                Refusal::unless(permission, || "This user may not raise an alert".to_owned())?;
                Refusal::unless((group.allow_alert, "allow_alert"), || {
                    format!("The group {} allows no alerts", group.name)
                })?;
                Input::Raise(command.location.clone())
            }
            (E2(_), Action::RaiseAlert)
                if command.location.is_some() || cx.applies(Remedy::HonourRequest) =>
            {
                Input::Raise(command.location.clone())
            }
            (E2(_), Action::RaiseAlert) => return refuse("has raised an alert already"),
            (E2(_), _) => Input::Cancel,
            (E1, _) => return refuse("has no alert to cancel"),
        };
        self.step(input, cx);
        Ok(())
    }

    /// The one place where this machine changes state.
    pub(crate) fn step(&mut self, input: Input, cx: &mut Context<'_>) {
        let (from, mark, remembered) = (self.name(), cx.mark(), self.remembered());
        let state = std::mem::replace(&mut self.state, E1);
        self.state = self.next(state, input, cx);
        cx.report(mark, "alert", from, self.name());
        cx.station.memory_changed |= self.remembered() != remembered;
        self.warned &= from == self.name();
    }

    /// What must survive a restart has been stored, or `Station::unsaved` says why not.
    pub(crate) fn note_storage(&mut self, cx: &mut Context<'_>) {
        if cx.station.unsaved.is_none() {
            (self.is_stored, self.warned) = (self.is_raised(), false);
        }
        if let Some(reason) = self.unsaved(cx.station).filter(|_| !self.warned) {
            self.warned = true;
            cx.emit(EventKind::AlertUnsaved(Unsaved { reason }));
        }
    }

    fn next(&mut self, state: State, input: Input, cx: &mut Context<'_>) -> State {
        let user = cx.station.config.user.clone();
        match (state, input) {
            // .1
            (E1, Input::Raise(location)) => self.raise(cx.now.timestamp().as_secs(), location, None, cx),
            (E1, Input::Resume(RememberedAlert { raised_at, location })) => {
                self.is_stored = true;
                let location = location.and_then(|text| location::from_text(&text).ok());
                self.raise(raised_at, location, Some(AlertReason::Resumed), cx)
            }
            // .2: an acknowledgement does not stop this.
            (E2(raised), Input::Expired(Tfe2)) => {
                cx.start_periodic(Tfe2, cx.station.config.timers.tfe2);
                self.send_alert(&raised, cx);
                E2(raised)
            }
            // The "current location" of .2. The user wants to know afresh who hears them.
            (E2(mut raised), Input::Raise(location)) => {
                if location.is_some() && location != raised.location {
                    raised.location = location;
                    tell(EventKind::AlertUpdated, &self.alert(&raised, cx), None, cx);
                }
                raised.acknowledged_by.iter_mut().for_each(|ack| ack.told = false);
                if cx.applies(Remedy::HonourRequest) {
                    self.begin_alerting(&raised, cx);
                }
                E2(raised)
            }
            (E2(raised), Input::LinkUp) if cx.applies(Remedy::RepeatStart) => {
                self.begin_alerting(&raised, cx);
                E2(raised)
            }
            (E2(raised), Input::Expired(Realert)) => {
                self.send_alert(&raised, cx);
                cx.continue_burst(Realert, &mut self.repeats);
                E2(raised)
            }
            (E2(mut raised), Input::Acknowledged(AlertReply { originator, sender, .. }))
                if originator == user =>
            {
                raised.note_ack(sender, cx);
                E2(raised)
            }
            // .5
            (E2(raised), Input::Cancel) => {
                self.begin_cancelling(cx);
                cx.stop(Tfe2);
                tell(EventKind::AlertCleared, &self.alert(&raised, cx), Some(AlertReason::Cancelled), cx);
                E1
            }
            (E1, Input::LinkUp) if self.owes_cancel && cx.applies(Remedy::RepeatEnd) => {
                self.begin_cancelling(cx);
                E1
            }
            (E1, Input::Expired(Realert)) => {
                self.reply(Message::GroupEmergencyAlertCancel, &user, cx);
                cx.continue_burst(Realert, &mut self.repeats);
                E1
            }

            // .3, .4. Our own ID from another address is our own alert, which some bridge has sent back.
            (state, Input::Alert(m)) if m.originator != user => {
                self.list(m, cx);
                state
            }
            // .6
            (state, Input::Cancelled(m)) => {
                if let Some(at) = self.position(&m.originator) {
                    self.unlist(at, AlertReason::Cancelled, cx);
                    self.reply(Message::GroupEmergencyAlertCancelAck, &m.originator, cx);
                }
                state
            }
            // .7
            (state, Input::Expired(Tfe1)) => {
                self.unlist(0, AlertReason::Timeout, cx);
                state
            }

            (state, _) => state,
        }
    }
}

/// Our own alert.
impl Alerts {
    fn raise(
        &mut self,
        raised_at: u64,
        location: Option<Octets>,
        reason: Option<AlertReason>,
        cx: &mut Context<'_>,
    ) -> State {
        let age = Duration::from_secs(cx.now.timestamp().as_secs().saturating_sub(raised_at));
        let raised =
            Raised { raised_at, since: (cx.now.monotonic, age), location, acknowledged_by: Vec::new() };
        self.begin_alerting(&raised, cx);
        tell(EventKind::AlertRaised, &self.alert(&raised, cx), reason, cx);
        E2(raised)
    }

    fn begin_alerting(&mut self, raised: &Raised, cx: &mut Context<'_>) {
        let tfe2 = cx.station.config.timers.tfe2;
        self.send_alert(raised, cx);
        cx.start_periodic(Tfe2, tfe2);
        self.begin_repeats(cx.applies(Remedy::RepeatStart) && tfe2 >= Burst::SPAN, cx);
    }

    fn begin_cancelling(&mut self, cx: &mut Context<'_>) {
        let config = &cx.station.config;
        self.owes_cancel = cx.station.link.source_for(config.groups[self.index].address).is_none();
        self.reply(Message::GroupEmergencyAlertCancel, &config.user.clone(), cx);
        self.begin_repeats(cx.applies(Remedy::RepeatEnd), cx);
    }

    /// Either way, the repeats of an earlier message stop.
    fn begin_repeats(&mut self, wanted: bool, cx: &mut Context<'_>) {
        self.repeats = Burst::default();
        if wanted { cx.continue_burst(Realert, &mut self.repeats) } else { cx.stop(Realert) }
    }

    fn alert(&self, raised: &Raised, cx: &Context<'_>) -> monp::Alert {
        let config = &cx.station.config;
        monp::Alert {
            group: config.groups[self.index].id.clone(),
            originator: config.user.clone(),
            organization: Some(config.organization.clone()),
            location: raised.location.clone(),
        }
    }

    fn send_alert(&self, raised: &Raised, cx: &mut Context<'_>) {
        self.send(&Message::GroupEmergencyAlert(self.alert(raised, cx)), cx);
    }

    fn reply(&self, message: fn(AlertReply) -> Message, originator: &Octets, cx: &mut Context<'_>) {
        let config = &cx.station.config;
        let (group, sender) = (config.groups[self.index].id.clone(), config.user.clone());
        self.send(&message(AlertReply { group, originator: originator.clone(), sender }), cx);
    }

    fn send(&self, message: &Message, cx: &mut Context<'_>) {
        cx.send(cx.station.config.groups[self.index].address, Emergency, message);
    }
}

impl Raised {
    fn note_ack(&mut self, user: Octets, cx: &mut Context<'_>) {
        let new = Acknowledged { user: user.clone(), time: cx.now.monotonic, told: true };
        let is_full = self.acknowledged_by.len() == CAPACITY;
        match self.acknowledged_by.iter_mut().find(|known| known.user == user) {
            Some(known) if known.told => return *known = new,
            Some(known) => *known = new,
            None if is_full => return,
            None => self.acknowledged_by.push(new),
        }
        cx.emit(EventKind::AlertAcknowledged(AlertEvent {
            user: user.to_text(),
            organization: None,
            location: None,
            reason: None,
        }));
    }
}

/// What others may see.
impl Alerts {
    /// The standard's "emergency state".
    pub(crate) fn is_raised(&self) -> bool {
        self.raised().is_some()
    }

    pub(crate) fn location(&self) -> Option<&Octets> {
        self.raised()?.location.as_ref()
    }

    pub(crate) fn lists(&self, user: &Octets) -> bool {
        self.position(user).is_some()
    }

    pub(crate) fn remembered(&self) -> Option<RememberedAlert> {
        Some(RememberedAlert {
            raised_at: self.raised()?.raised_at,
            location: self.location().map(location::to_text),
        })
    }

    pub(crate) fn snapshot(&self, now: Now, station: &Station) -> AlertSnapshot {
        let since = |time: Duration| now.monotonic.saturating_sub(time).as_secs();
        let raised = self.raised();
        AlertSnapshot {
            state: self.name(),
            users: self.users(now.monotonic),
            acknowledged_by: raised
                .iter()
                .flat_map(|raised| &raised.acknowledged_by)
                .map(|ack| Acknowledgement { id: ack.user.to_text(), silence: since(ack.time) })
                .collect(),
            age: raised.map(|&Raised { since: (then, age), .. }| since(then).saturating_add(age.as_secs())),
            location: self.location().map(location::to_text),
            unsaved: self.unsaved(station),
        }
    }

    fn unsaved(&self, station: &Station) -> Option<String> {
        station.unsaved.clone().filter(|_| self.is_raised() || self.is_stored)
    }

    fn name(&self) -> AlertState {
        if self.is_raised() { AlertState::E2 } else { AlertState::E1 }
    }

    fn raised(&self) -> Option<&Raised> {
        match &self.state {
            E1 => None,
            E2(raised) => Some(raised),
        }
    }
}

fn tell(
    kind: fn(AlertEvent) -> EventKind,
    alert: &monp::Alert,
    reason: Option<AlertReason>,
    cx: &mut Context<'_>,
) {
    cx.emit(kind(AlertEvent {
        user: alert.originator.to_text(),
        organization: alert.organization.as_ref().map(Octets::to_text),
        location: alert.location.as_ref().map(location::to_text),
        reason,
    }));
}
