//! Snapshots and events in words, with the standard's state names beside them.

use std::time::Duration;

use mcptt_protocol::api::{
    CallEvent, CallReason, CallSnapshot, CallState, CallType, Event, EventKind, FloorEvent, FloorReason,
    FloorSnapshot, FloorState, GroupSnapshot, LinkSnapshot, Packets, Snapshot, printable,
};
use serde_json::{Value, json};

/// Everything that it returns is safe to print.
pub(crate) struct Describer<'a> {
    user: &'a str,
}

impl<'a> Describer<'a> {
    /// For the radio whose user has this ID.
    pub(crate) fn new(user: &'a str) -> Self {
        Self { user }
    }

    pub(crate) fn status(&self, snapshot: &Snapshot) -> String {
        let profile = json!(snapshot.profile);
        let mut lines = vec![
            format!("{}, {} profile", snapshot.user, profile.as_str().unwrap_or_default()),
            Self::link(&snapshot.link),
        ];
        for group in &snapshot.groups {
            lines.push(self.group(group));
            if group.state == CallState::S3 {
                lines.push(format!("  {} [{}]", self.floor(&group.floor), group.floor.state));
            }
            lines.extend(self.details(group).map(|details| format!("  {details}")));
        }
        lines.push(packets(&snapshot.packets));
        lines.iter().map(|line| printable(line)).collect::<Vec<_>>().join("\n")
    }

    pub(crate) fn link(link: &LinkSnapshot) -> String {
        let addresses: Vec<String> = link.addresses.iter().map(ToString::to_string).collect();
        let line = match (&link.reason, addresses.join(" and ")) {
            (None, addresses) => format!("link up: {}, {addresses}", link.interface),
            (Some(reason), addresses) if addresses.is_empty() => format!("link DOWN: {reason}"),
            (Some(reason), addresses) => {
                format!("link partly DOWN: {reason}; still sending from {addresses}")
            }
        };
        printable(&line).into_owned()
    }

    pub(crate) fn group(&self, group: &GroupSnapshot) -> String {
        let situation = match (group.state, &group.call) {
            (CallState::S2, _) => "calling".to_owned(),
            (CallState::S3, Some(call)) => self.call(call),
            (CallState::S4 | CallState::S5, Some(call)) => format!("ringing: {}", self.call(call)),
            (CallState::S6, Some(call)) => format!("out of the {}", self.call(call)),
            _ => "no call".to_owned(),
        };
        printable(&format!("{}: {situation} [{} {}]", group.name, group.state, group.type_state)).into_owned()
    }

    fn call(&self, call: &CallSnapshot) -> String {
        let (verb, user, age) = match call.call_type {
            CallType::Basic => ("started", &call.originator, call.age),
            _ => ("raised", &call.changed_by, call.change_age),
        };
        format!("{} call, {verb} by {} {} ago", call.call_type, self.name(user), span(age))
    }

    fn floor(&self, floor: &FloorSnapshot) -> String {
        let talker = self.who(floor.talker.as_deref());
        let situation = match floor.state {
            FloorState::StartStop | FloorState::Silence => "nobody is talking".to_owned(),
            FloorState::HasNoPermission => format!("{talker} is talking"),
            FloorState::PendingRequest => "asking for the floor".to_owned(),
            FloorState::HasPermission => "this radio has the floor".to_owned(),
            FloorState::PendingGranted => format!("handing the floor to {talker}"),
            FloorState::Queued => format!("{talker} is talking; {}", queued(floor.position)),
        };
        let waiting: Vec<&str> = floor.queue.iter().map(|user| self.name(user)).collect();
        if waiting.is_empty() { situation } else { format!("{situation}; waiting: {}", waiting.join(", ")) }
    }

    /// What will happen next, if nobody acts.
    fn details(&self, group: &GroupSnapshot) -> Option<String> {
        let call = group.call.as_ref()?;
        let mut parts = vec![format!("call {} from {}", call.id, self.name(&call.originator))];
        for (timer, what) in [
            ("TFG4", "rings for"),
            ("TFG5", "forgotten, unless it is heard again, in"),
            ("TFG13", "basic again in"),
            ("TFG14", "basic again in"),
            ("TFG6", "ends in"),
        ] {
            parts.extend(
                group.timers.get(timer).map(|left| format!("{what} {} [{timer}]", span(left.div_ceil(1000)))),
            );
        }
        Some(parts.join("; "))
    }

    /// `json` is shown if the kind is from a later release.
    pub(crate) fn event(&self, event: &Event, json: &Value) -> String {
        let what = self.what(&event.kind).unwrap_or_else(|| json.to_string());
        let time = event.time.split_once('T').map_or(event.time.as_str(), |(_, time)| time);
        let group = event.group.as_ref().map(|name| format!("{name}: ")).unwrap_or_default();
        printable(&format!("{time} {group}{what}")).into_owned()
    }

    pub(crate) fn what(&self, kind: &EventKind) -> Option<String> {
        let who = |call: &CallEvent| self.who(call.user.as_deref());
        let seconds = |floor: &FloorEvent| span(floor.remaining.unwrap_or(0).div_ceil(1000));
        let by = |call: &CallEvent| {
            let verb = if call.call_type == CallType::Basic { "started" } else { "raised" };
            format!("{} call, {verb} by {}{}", call.call_type, who(call), because(call))
        };
        let what = match kind {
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
            EventKind::CallDowngraded(call) if call.user.is_some() => {
                format!("{} call again, lowered by {}", call.call_type, who(call))
            }
            EventKind::CallDowngraded(call) => format!("{} call again{}", call.call_type, because(call)),
            EventKind::CallEnded(call) => format!("out of the {} call{}", call.call_type, because(call)),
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
            EventKind::ClockMismatch(clock) => {
                let direction = if clock.offset < 0 { "behind" } else { "ahead of" };
                let (name, offset) = (self.name(&clock.user), span(clock.offset.unsigned_abs()));
                format!("a time from {name} is {offset} {direction} this radio's clock; check both clocks")
            }
            EventKind::LinkUp(_) => "link up".to_owned(),
            EventKind::LinkDown(link) => format!("link DOWN: {}", link.reason.as_deref().unwrap_or_default()),
            EventKind::State(step) => format!("  [{} -> {}] {}", step.from, step.to, step.cause),
            _ => return None,
        };
        Some(printable(&what).into_owned())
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
            Some(FloorReason::PreEmpted) => format!(": pre-empted by {who}"),
            Some(FloorReason::TimeLimit) => ": the talk limit was reached (timers.t206 and t207)".to_owned(),
            Some(FloorReason::Collision) => format!(": {who} was talking too"),
            Some(FloorReason::Stalled) => ": the speech stopped coming".to_owned(),
            Some(FloorReason::Merged) => ": the call merged into another".to_owned(),
            Some(FloorReason::CallEnded) => ": the call ended".to_owned(),
            Some(FloorReason::LinkDown) => ": the link is down".to_owned(),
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

    pub(crate) fn who(&self, user: Option<&str>) -> String {
        printable(user.map_or("somebody", |id| self.name(id))).into_owned()
    }

    /// `sip:chief@fire.example` is "chief" to users of the same domain. A stranger's ID is shown whole.
    fn name<'b>(&self, id: &'b str) -> &'b str {
        fn parts(id: &str) -> Option<(&str, &str)> {
            id.strip_prefix("sip:")?.split_once('@').filter(|(name, _)| !name.is_empty())
        }
        match (parts(id), parts(self.user)) {
            (Some((name, domain)), Some((_, ours))) if domain == ours => name,
            _ => id,
        }
    }
}

fn queued(position: Option<u8>) -> String {
    position.map_or("waiting in the queue".to_owned(), |position| format!("number {position} in the queue"))
}

fn because(call: &CallEvent) -> &'static str {
    match call.reason {
        Some(CallReason::Resumed) => " (resumed after a restart)",
        Some(CallReason::LowerThanRequested) => " (a lower type than was asked for)",
        Some(CallReason::Timeout) => " (the raised type timed out)",
        Some(CallReason::Released) => " (released)",
        Some(CallReason::Rejected) => " (rejected)",
        Some(CallReason::Unanswered) => " (not answered)",
        Some(CallReason::MaxDuration) => " (it reached its maximum duration)",
        Some(CallReason::NotFound) => " (nobody answered for it after a restart)",
        _ => "",
    }
}

fn packets(packets: &Packets) -> String {
    let faults = [
        (packets.send_failed, "not sent"),
        (packets.malformed, "malformed"),
        (packets.foreign, "MCData or MCVideo"),
        (packets.other_group, "for other groups"),
        (packets.unsupported, "of other services"),
        (packets.ignored, "ignored"),
    ];
    let line = format!("packets: {} sent, {} received", packets.sent, packets.received);
    faults
        .iter()
        .filter(|(count, _)| *count > 0)
        .fold(line, |line, (count, what)| format!("{line}, {count} {what}"))
}

fn span(seconds: u64) -> String {
    match seconds {
        0..120 => format!("{seconds} s"),
        120..3600 => format!("{} min {} s", seconds / 60, seconds % 60),
        3600..172_800 => format!("{} h {} min", seconds / 3600, seconds / 60 % 60),
        _ => format!("{} days", seconds / 86_400),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const USER: &str = "sip:engine1@fire.example";

    fn status(changed_by: &str) -> String {
        let snapshot = json!({
            "user": USER, "profile": "robust",
            "link": {"interface": "wlan0", "up": true, "addresses": ["192.0.2.1"]},
            "groups": [{
                "name": "fireground", "id": "g", "address": "239.255.80.1", "state": "S3", "type_state": "T1",
                "call": {"id": 4660, "type": "emergency", "originator": USER, "age": 40,
                         "changed_by": changed_by, "change_age": 12, "media": null},
                "floor": {"state": "queued", "talker": changed_by, "ptt": true, "position": 2, "queue": []},
                "timers": {"TFG2": 8123, "TFG6": 65_495_000, "TFG13": 242_400},
            }, {"name": "command", "id": "h", "address": "ff05::1", "state": "S1", "type_state": "T0",
                "call": null, "floor": {"state": "start-stop", "ptt": false, "queue": []}, "timers": {}}],
            "packets": {"sent": 5, "send_failed": 0, "received": 9, "malformed": 2, "foreign": 0,
                        "other_group": 0, "unsupported": 0, "ignored": 0, "speech_sent": 0, "speech_heard": 0,
                        "speech_unsent": 0},
        });
        Describer::new(USER).status(&serde_json::from_value(snapshot).unwrap())
    }

    #[test]
    fn status_speaks_the_users_language_with_the_standards_beside_it() {
        let expected = "\
sip:engine1@fire.example, robust profile
link up: wlan0, 192.0.2.1
fireground: emergency call, raised by chief 12 s ago [S3 T1]
  chief is talking; number 2 in the queue [queued]
  call 4660 from engine1; basic again in 4 min 3 s [TFG13]; ends in 18 h 11 min [TFG6]
command: no call [S1 T0]
packets: 5 sent, 9 received, 2 malformed";
        assert_eq!(status("sip:chief@fire.example"), expected);
    }

    #[test]
    fn a_strangers_id_is_shown_whole_and_cannot_add_lines() {
        assert!(status("sip:chief@else.example").contains("raised by sip:chief@else.example 12 s"));
        assert!(status("x\n\x1b[2J").contains(r"raised by x\u000a\u001b[2J 12 s"));
    }

    #[test]
    fn events_are_sentences() {
        let chief = "sip:chief@fire.example";
        for (mut event, expected) in [
            (
                json!({"kind": "call.upgraded", "type": "imminent-peril", "user": chief}),
                "imminent peril call, raised by chief",
            ),
            (
                json!({"kind": "call.downgraded", "type": "basic", "reason": "timeout"}),
                "basic call again (the raised type timed out)",
            ),
            (
                json!({"kind": "clock.mismatch", "user": chief, "offset": -7200}),
                "a time from chief is 2 h 0 min behind",
            ),
            (
                json!({"kind": "floor.lost", "reason": "pre-empted", "user": chief, "sent": 3040, "unsent": 40}),
                "floor lost: pre-empted by chief; only 3.04 s of the speech was sent",
            ),
            (json!({"kind": "floor.taken"}), "somebody has the floor"),
            (json!({"kind": "from.the.future"}), r#"{"kind":"from.the.future""#),
        ] {
            (event["seq"], event["time"], event["group"]) =
                (json!(1), json!("2027-01-15T08:00:00.000Z"), json!("g"));
            let line = Describer::new(USER).event(&serde_json::from_value(event.clone()).unwrap(), &event);
            assert!(line.starts_with(&format!("08:00:00.000Z g: {expected}")), "{line}");
        }
    }
}
