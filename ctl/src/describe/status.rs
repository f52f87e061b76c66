//! The snapshot and its parts.

use std::collections::BTreeMap;

use mcptt_protocol::api::{
    Acknowledgement, Action, AlertState, BroadcastState, CallSnapshot, CallState, CallType, FloorSnapshot,
    FloorState, GroupSnapshot, Outcome, Packets, PeerSnapshot, PrivateSnapshot, PrivateState, printable,
};
use serde_json::json;

use super::{Describer, at, queued, span, tallies, warning};

/// In a list of users. `--json` has them all.
const NAMES: usize = 20;

/// Seconds. A robust radio that still hears our alert acknowledges it at each TFE2.
const STALE: u64 = 5;

impl Describer<'_> {
    pub(crate) fn status(&self) -> String {
        let (snapshot, profile) = (self.snapshot, json!(self.snapshot.profile));
        let mut lines =
            vec![format!("{}, {} profile", snapshot.user, profile.as_str().unwrap_or_default()), self.link()];
        for (what, reason) in [
            ("sending FAILS", &snapshot.link.send_error),
            ("NO speech in a call", &snapshot.link.no_media),
            ("NO private calls", &snapshot.link.no_private_calls),
            ("configuration NOT reloaded", &snapshot.reload_error),
        ] {
            let mut reason = reason.iter().flat_map(|reason| reason.lines());
            lines.extend(reason.next().map(|first| format!("{what}: {first}")));
            lines.extend(reason.map(|line| format!("  {line}")));
        }
        for group in &snapshot.groups {
            lines.push(self.group(group));
            let floor = (group.state == CallState::S3).then(|| self.floor(&group.floor));
            let details = group.call.as_ref().map(|call| self.details(call, &group.timers));
            let parts =
                self.alerts(group).into_iter().chain(floor).chain(details).chain(self.broadcasts(group));
            lines.extend(parts.map(|line| format!("  {line}")));
        }
        for private in &snapshot.private_calls {
            lines.push(self.private(private));
            let floor = (private.state == PrivateState::P4).then(|| self.floor(&private.floor));
            let details = private.call.as_ref().map(|call| self.details(call, &private.timers));
            lines.extend(floor.into_iter().chain(details).map(|line| format!("  {line}")));
        }
        lines.extend(snapshot.protection.iter().flat_map(|scope| self.protection(scope)));
        if !snapshot.peers.is_empty() {
            lines.push(format!(
                "peers: {}",
                some_of(snapshot.peers.iter().map(|peer| self.peer(peer)).collect())
            ));
        }
        lines.extend(warning::status_of(snapshot).iter().flat_map(warning::lines));
        lines.push(packets(&snapshot.packets));
        safe(&lines)
    }

    /// The part of a target that `action` is about.
    pub(crate) fn outcome(&self, outcome: &Outcome, action: Action) -> String {
        let group = match outcome {
            Outcome::Group(group) => group,
            Outcome::Peer(private) => return safe(&[self.private(private)]),
            _ => return String::new(),
        };
        let (lines, none) = match action.method().split_once('.') {
            Some(("broadcast", _)) => (self.broadcasts(group), "no broadcast [B1]"),
            Some(("alert", _)) => (self.alerts(group), "no alert [E1]"),
            _ => return safe(&[self.group(group)]),
        };
        let lines = if lines.is_empty() { vec![none.to_owned()] } else { lines };
        safe(&lines.iter().map(|line| format!("{}: {line}", group.name)).collect::<Vec<_>>())
    }

    /// All that goes on in a target, on one line.
    pub(crate) fn situation(&self, outcome: &Outcome) -> String {
        let parts = match outcome {
            Outcome::Group(group) => {
                let floor = (group.state == CallState::S3).then(|| self.floor(&group.floor));
                [self.group(group)]
                    .into_iter()
                    .chain(floor)
                    .chain(self.broadcasts(group))
                    .chain(self.alerts(group))
                    .collect()
            }
            Outcome::Peer(private) => {
                let floor = (private.state == PrivateState::P4).then(|| self.floor(&private.floor));
                [self.private(private)].into_iter().chain(floor).collect()
            }
            _ => Vec::new(),
        };
        safe(&[parts.join("; ")])
    }

    pub(crate) fn link(&self) -> String {
        let link = &self.snapshot.link;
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

    fn group(&self, group: &GroupSnapshot) -> String {
        let situation = match (group.state, &group.call) {
            (CallState::S2, _) => "calling".to_owned(),
            (CallState::S3, Some(call)) => self.call(call),
            (CallState::S4 | CallState::S5, Some(call)) => format!("ringing: {}", self.call(call)),
            (CallState::S6, Some(call)) => format!("out of the {}", self.call(call)),
            _ => "no call".to_owned(),
        };
        format!("{}: {situation} [{} {}]", group.name, group.state, group.type_state)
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
        let waiting =
            if waiting.is_empty() { String::new() } else { format!("; waiting: {}", waiting.join(", ")) };
        format!("{situation}{waiting} [{}]", floor.state)
    }

    fn private(&self, private: &PrivateSnapshot) -> String {
        let situation = match (private.state, &private.call) {
            (PrivateState::P2, Some(call)) if private.ringing => {
                format!("their radio rings: {} call", call.call_type)
            }
            (PrivateState::P2, Some(call)) => format!("calling: {} call", call.call_type),
            (PrivateState::P5, Some(call)) if private.ringing => format!("ringing: {}", self.call(call)),
            (PrivateState::P5, Some(call)) => format!("answering: {}", self.call(call)),
            (_, Some(call)) => self.call(call),
            (PrivateState::P3, None) => "hanging up".to_owned(),
            (_, None) => "no call".to_owned(),
        };
        let (title, place) = (self.private_title(&private.peer), at(private.location.as_deref()));
        format!("{title}: {situation}{place} [{} {}]", private.state, private.type_state)
    }

    fn broadcasts(&self, group: &GroupSnapshot) -> Vec<String> {
        let lines = group.broadcast.calls.iter().map(|call| {
            let talker = self.name(&call.originator);
            let situation = match call.state {
                _ if call.originator == self.snapshot.user => "this radio is broadcasting".to_owned(),
                BroadcastState::B3 => format!("ringing: broadcast from {talker}"),
                BroadcastState::B4 => format!("ignoring the broadcast from {talker}"),
                _ if call.media.is_none() => {
                    format!("broadcast from {talker}, with no speech that this radio can use")
                }
                _ => format!("listening to the broadcast from {talker}"),
            };
            format!("{situation}, since {} ago [{}]", span(call.age), call.state)
        });
        lines.collect()
    }

    fn alerts(&self, group: &GroupSnapshot) -> Vec<String> {
        let (alert, mut lines) = (&group.alert, Vec::new());
        if alert.state == AlertState::E2 {
            let acknowledged = match &alert.acknowledged_by[..] {
                [] => "not acknowledged yet".to_owned(),
                users => format!(
                    "acknowledged by {}",
                    some_of(users.iter().map(|ack| self.acknowledgement(ack)).collect())
                ),
            };
            let (place, age) = (at(alert.location.as_deref()), span(alert.age.unwrap_or(0)));
            let unsaved = if alert.unsaved.is_some() { "; NOT SAVED" } else { "" };
            lines.push(format!(
                "ALERT from this radio{place}, raised {age} ago; {acknowledged}{unsaved} [E2]"
            ));
        }
        if alert.state == AlertState::E1 && alert.unsaved.is_some() {
            lines.push("our alert is cancelled, but that is NOT SAVED [E1]".to_owned());
        }
        lines.extend(alert.users.iter().map(|user| {
            let who = self.in_emergency(&user.id, user.organization.as_deref(), user.location.as_deref());
            format!(
                "ALERT from {who}, first heard {} ago and last {} ago",
                span(user.age),
                span(user.silence)
            )
        }));
        lines
    }

    fn acknowledgement(&self, Acknowledgement { id, silence, .. }: &Acknowledgement) -> String {
        let name = self.name(id);
        if *silence > STALE { format!("{name} ({} ago)", span(*silence)) } else { name.to_owned() }
    }

    fn peer(&self, peer: &PeerSnapshot) -> String {
        let address = peer.address.map_or("(not heard yet)".to_owned(), |address| address.to_string());
        let remark = match peer.heard_from {
            Some(from) => format!(" (but HEARD FROM {from})"),
            None if peer.learned => " (learned)".to_owned(),
            None => String::new(),
        };
        format!("{} {address}{remark}", self.name(&peer.id))
    }

    /// What will happen next, if nobody acts.
    fn details(&self, call: &CallSnapshot, timers: &BTreeMap<String, u64>) -> String {
        let mut parts = vec![format!("call {} from {}", call.id, self.name(&call.originator))];
        for (timer, what) in [
            ("TFG4", "rings for"),
            ("TFP2", "rings for"),
            ("TFP9", "given up in"),
            ("TFG5", "forgotten, unless it is heard again, in"),
            ("TFG13", "basic again in"),
            ("TFG14", "basic again in"),
            ("TFP8", "basic again in"),
            ("TFG6", "ends in"),
            ("TFP5", "ends in"),
        ] {
            parts.extend(
                timers.get(timer).map(|left| format!("{what} {} [{timer}]", span(left.div_ceil(1000)))),
            );
        }
        parts.join("; ")
    }
}

fn safe(lines: &[String]) -> String {
    lines.iter().map(|line| printable(line)).collect::<Vec<_>>().join("\n")
}

fn some_of(mut names: Vec<String>) -> String {
    let more = names.split_off(NAMES.min(names.len())).len();
    names.join(", ") + &if more > 0 { format!(" and {more} more") } else { String::new() }
}

fn packets(packets: &Packets) -> String {
    let faults = [
        (packets.send_failed, "not sent"),
        (packets.malformed, "malformed"),
        (packets.foreign, "MCData, MCVideo or doctor's tests"),
        (packets.other_group, "for other groups"),
        (packets.other_user, "for other users"),
        (packets.unsupported, "of other services"),
        (packets.ignored, "ignored"),
        (packets.key_mismatch, "without the right key"),
        (packets.replayed, "heard before"),
        (packets.late, "too late"),
    ];
    format!("packets: {} sent, {} received{}", packets.sent, packets.received, tallies(&faults, ", "))
}
