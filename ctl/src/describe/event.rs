//! Events.

use std::time::Duration;

use mcptt_protocol::api::{
    AlertEvent, AlertReason, CallEvent, CallReason, CallType, Event, EventKind, FloorEvent, FloorReason,
    printable,
};
use serde_json::Value;

use super::{Describer, at, protection, queued, span, warning};

impl Describer<'_> {
    /// `json` is shown if the kind is from a later release.
    pub(crate) fn event(&self, event: &Event, json: &Value) -> String {
        let what = self.happening(event).unwrap_or_else(|| format!("{}{json}", self.place(event)));
        let time = event.time.split_once('T').map_or(event.time.as_str(), |(_, time)| time);
        printable(&format!("{time} {what}")).into_owned()
    }

    /// Where and what.
    pub(crate) fn happening(&self, event: &Event) -> Option<String> {
        Some(format!("{}{}", printable(&self.place(event)), self.what(event)?))
    }

    fn place(&self, event: &Event) -> String {
        let is_detail = matches!(
            event.kind,
            EventKind::State(_)
                | EventKind::FloorIdle(_)
                | EventKind::FloorTaken(_)
                | EventKind::FloorGranted(_)
        );
        match (&event.group, &event.peer) {
            (Some(group), _) if event.broadcast && is_detail => format!("{group}, broadcast: "),
            (Some(group), _) => format!("{group}: "),
            (_, Some(peer)) => format!("{}: ", self.private_title(peer)),
            _ => String::new(),
        }
    }

    pub(crate) fn what(&self, event: &Event) -> Option<String> {
        let who = |call: &CallEvent| self.who(call.user.as_deref());
        let seconds = |floor: &FloorEvent| span(floor.remaining.unwrap_or(0).div_ceil(1000));
        let by = |call: &CallEvent| {
            let verb = if call.call_type == CallType::Basic { "started" } else { "raised" };
            format!(
                "{} call, {verb} by {}{}{}",
                call.call_type,
                who(call),
                at(call.location.as_deref()),
                because(call.reason)
            )
        };
        let alerter = |alert: &AlertEvent| {
            self.in_emergency(&alert.user, alert.organization.as_deref(), alert.location.as_deref())
        };
        let what = match &event.kind {
            EventKind::CallRinging(call) => format!("{}'s radio is ringing", who(call)),
            EventKind::CallAccepted(call) if event.peer.is_some() => {
                format!("{}'s radio has the emergency", who(call))
            }
            EventKind::CallEnded(call) if event.peer.is_some() => self.private_end(call),
            EventKind::CallIncoming(call) => format!("incoming {}", by(call)),
            EventKind::CallEstablished(call) => format!("in the {}", by(call)),
            EventKind::CallUpgraded(call) => by(call),
            EventKind::CallReinstated(call) => format!("back to the {}: some radio missed its end", by(call)),
            EventKind::CallMerged(call) => {
                format!("merged into the {} call from {}", call.call_type, who(call))
            }
            EventKind::CallAccepted(call) => format!("{} joined", who(call)),
            EventKind::CallIgnored(call) => {
                format!("ignoring what is now {}'s {} call", who(call), call.call_type)
            }
            EventKind::CallDowngraded(call)
                if call.user.is_some() && matches!(call.reason, None | Some(CallReason::Cancelled)) =>
            {
                format!("{} call again, lowered by {}", call.call_type, who(call))
            }
            EventKind::CallDowngraded(call) => {
                format!("{} call again{}", call.call_type, because(call.reason))
            }
            EventKind::CallEnded(call) => {
                format!("out of the {} call{}", call.call_type, because(call.reason))
            }
            EventKind::FloorGranted(floor) if floor.reason.is_some() => {
                "go ahead, but the other radio did not answer and may not hear".to_owned()
            }
            EventKind::FloorGranted(_) => "go ahead: this radio has the floor".to_owned(),
            EventKind::FloorTaken(floor) => format!("{} has the floor", self.who(floor.user.as_deref())),
            EventKind::FloorDenied(floor) if floor.retrying => {
                format!("still asking for the floor{}", self.why(floor))
            }
            EventKind::FloorDenied(floor) => format!("floor denied{}", self.why(floor)),
            EventKind::FloorQueued(floor) => queued(floor.position),
            EventKind::FloorOffered(floor) => format!("our turn: press PTT within {}", seconds(floor)),
            EventKind::FloorWarning(floor) => format!("{} left to talk", seconds(floor)),
            EventKind::FloorLost(floor) if floor.retrying => {
                format!("floor lost{}; asking again", self.why(floor))
            }
            EventKind::FloorLost(floor) => format!("floor lost{}", self.why(floor)),
            EventKind::FloorReleased(floor) => format!("PTT let go{}", self.why(floor)),
            EventKind::FloorIdle(_) => "the floor is free".to_owned(),
            EventKind::SpeechMuted(floor) if event.peer.is_some() => {
                format!(
                    "{} is talking, but another private call has the shared loudspeaker",
                    self.who(floor.user.as_deref())
                )
            }
            EventKind::SpeechMuted(floor) => {
                let what = if event.broadcast { "broadcast" } else { "speech" };
                format!(
                    "{}'s {what} is not played, because another talker comes first",
                    self.who(floor.user.as_deref())
                )
            }
            EventKind::BroadcastIncoming(call) => {
                format!("incoming broadcast from {}", self.name(&call.originator))
            }
            EventKind::BroadcastEstablished(call) => {
                format!("in the broadcast from {}", self.name(&call.originator))
            }
            EventKind::BroadcastEnded(call) => {
                format!("out of the broadcast from {}{}", self.name(&call.originator), because(call.reason))
            }
            EventKind::AlertRaised(alert) => {
                let resumed = because(alert.reason.map(|_| CallReason::Resumed));
                format!("ALERT from {}{resumed}", alerter(alert))
            }
            EventKind::AlertUpdated(alert) => format!("ALERT from {}: a new location", alerter(alert)),
            EventKind::AlertAcknowledged(alert) => {
                format!("{}'s radio has our alert", self.name(&alert.user))
            }
            EventKind::AlertCleared(alert) => match alert.reason {
                Some(AlertReason::Timeout) => {
                    format!("the alert from {} is no longer heard, and was NOT cancelled", alerter(alert))
                }
                Some(AlertReason::CrowdedOut) => {
                    format!("the alert from {} was dropped from a full list", alerter(alert))
                }
                _ => format!("the alert from {} is cancelled", self.name(&alert.user)),
            },
            EventKind::AlertUnsaved(unsaved) => {
                format!("the state of our alert is NOT SAVED: {}", unsaved.reason)
            }
            EventKind::ClockMismatch(clock) => {
                let direction = if clock.offset < 0 { "behind" } else { "ahead of" };
                let (name, offset) = (self.name(&clock.user), span(clock.offset.unsigned_abs()));
                format!("a time from {name} is {offset} {direction} this radio's clock; check both clocks")
            }
            EventKind::KeyMismatch(mismatch) => protection::mismatch(mismatch),
            EventKind::LinkUp(_) => "link up".to_owned(),
            EventKind::LinkDown(link) => format!("link DOWN: {}", link.reason.as_deref().unwrap_or_default()),
            EventKind::State(step) => format!("  [{} -> {}] {}", step.from, step.to, step.cause),
            _ => warning::in_words(&warning::of_event(event)?),
        };
        Some(printable(&what).into_owned())
    }

    fn private_end(&self, call: &CallEvent) -> String {
        let who = self.who(call.user.as_deref());
        let (call_type, place) = (call.call_type, at(call.location.as_deref()));
        let why = match call.reason {
            Some(CallReason::Busy) if call.user.is_none() => {
                return format!("missed the {call_type} call{place}: this radio is busy");
            }
            Some(CallReason::Busy) => format!(" ({who} is busy)"),
            Some(CallReason::Released) => format!(" ({who} hung up)"),
            Some(CallReason::Rejected) => format!(" (rejected by {who})"),
            reason => because(reason).to_owned(),
        };
        format!("the {call_type} call is over{place}{why}")
    }

    /// The reason and the outcome of a press's end, to follow other words.
    fn why(&self, floor: &FloorEvent) -> String {
        let who = self.who(floor.user.as_deref());
        let reason = match floor.reason {
            Some(FloorReason::Busy) => format!(": {who} is talking"),
            Some(FloorReason::QueueFull) => format!(": {who} is talking and the queue is full"),
            Some(FloorReason::Refused) => format!(" by {who}, with cause {}", floor.cause.unwrap_or(0)),
            Some(FloorReason::NoAnswer) => ": no answer came in time".to_owned(),
            Some(FloorReason::NoMedia) => ": the call offers no speech that this radio can use".to_owned(),
            Some(FloorReason::PreEmpted) if floor.user.is_none() => {
                ": pre-empted by a more urgent talker".to_owned()
            }
            Some(FloorReason::PreEmpted) => format!(": pre-empted by {who}"),
            Some(FloorReason::TimeLimit) => ": the talk limit was reached (timers.t206 and t207)".to_owned(),
            Some(FloorReason::Collision) => format!(": {who} was talking too"),
            Some(FloorReason::Stalled) => ": the speech stopped coming".to_owned(),
            Some(FloorReason::Merged) => ": the call merged into another".to_owned(),
            Some(FloorReason::Broadcast) => ": a broadcast has begun".to_owned(),
            Some(FloorReason::CallEnded) => ": the call ended".to_owned(),
            Some(FloorReason::LinkDown) => ": the link went down, or the daemon was held up".to_owned(),
            Some(FloorReason::Stopping) => ": the daemon is stopping".to_owned(),
            _ => String::new(),
        };
        let seconds = |milliseconds| Duration::from_millis(milliseconds).as_secs_f64();
        match (floor.sent.unwrap_or(0), floor.unsent, floor.reason) {
            (0, None, _) => reason,
            (0, Some(_), _) => format!("{reason}; none of the speech was sent"),
            (sent, None, None) => format!("; {:.2} s of speech was sent", seconds(sent)),
            (sent, ..) => format!("{reason}; only {:.2} s of the speech was sent", seconds(sent)),
        }
    }
}

fn because(reason: Option<CallReason>) -> &'static str {
    match reason {
        Some(CallReason::Resumed) => " (resumed after a restart)",
        Some(CallReason::LowerThanRequested) => " (a lower type than was asked for)",
        Some(CallReason::Timeout) => " (the raised type timed out)",
        Some(CallReason::Released) => " (released)",
        Some(CallReason::Rejected) => " (rejected)",
        Some(CallReason::Unanswered) => " (not answered)",
        Some(CallReason::MaxDuration) => " (it reached its maximum duration)",
        Some(CallReason::NotFound) => " (nobody answered for it after a restart)",
        Some(CallReason::Busy) => " (the other radio is busy)",
        Some(CallReason::NoMedia) => " (the two radios have no media in common)",
        Some(CallReason::SecurityFailure) => " (end-to-end security could not be set up)",
        Some(CallReason::Failed) => " (not answered, or refused with no reason)",
        Some(CallReason::Lost) => " (contact was lost)",
        Some(CallReason::Replaced) => " (another has taken its place)",
        _ => "",
    }
}
