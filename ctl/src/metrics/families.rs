//! The counters and gauges. Labels come from the configuration or from fixed lists, so no peer can add a series.

use mcptt_cell_broadcast::api::Status;
use mcptt_protocol::api::CallType::{Basic, Emergency, ImminentPeril};
use mcptt_protocol::api::{
    AlertState, CallKind, CallSnapshot, CallState, GroupSnapshot, Packets, PrivateState, RaiseTotals,
    Snapshot, Totals, printable,
};
use prometheus_client::metrics::MetricType;

use crate::describe::warning;

type Labels = Vec<(&'static str, String)>;

pub(super) struct Family {
    pub(super) name: &'static str,
    pub(super) help: &'static str,
    pub(super) kind: MetricType,
    pub(super) samples: Vec<(Labels, u64)>,
}

fn counter(name: &'static str, help: &'static str, samples: Vec<(Labels, u64)>) -> Family {
    Family { name, help, kind: MetricType::Counter, samples }
}

fn gauge(name: &'static str, help: &'static str, samples: Vec<(Labels, u64)>) -> Family {
    Family { name, help, kind: MetricType::Gauge, samples }
}

fn one(value: impl Into<u64>) -> Vec<(Labels, u64)> {
    vec![(Vec::new(), value.into())]
}

fn by<'a>(label: &'static str, values: impl IntoIterator<Item = (&'a str, u64)>) -> Vec<(Labels, u64)> {
    values.into_iter().map(|(name, value)| (vec![(label, printable(name).into_owned())], value)).collect()
}

/// What an older daemon does not count is left out, since a zero would be a lie.
pub(super) fn all(snapshot: &Snapshot) -> Vec<Family> {
    let totals = snapshot.totals.iter().flat_map(totals);
    packets(&snapshot.packets)
        .into_iter()
        .chain(totals)
        .chain(health(snapshot))
        .chain(calls(snapshot))
        .chain(warning::status_of(snapshot).iter().flat_map(cell_broadcast))
        .collect()
}

fn packets(packets: &Packets) -> [Family; 6] {
    let causes = [
        ("malformed", packets.malformed),
        ("foreign", packets.foreign),
        ("other_group", packets.other_group),
        ("other_user", packets.other_user),
        ("unsupported", packets.unsupported),
        ("ignored", packets.ignored),
        ("key_mismatch", packets.key_mismatch),
        ("replayed", packets.replayed),
        ("late", packets.late),
        ("send_failed", packets.send_failed),
    ];
    let causes = causes.into_iter().chain(packets.overflowed.map(|count| ("overflowed", count)));
    [
        counter("packets_sent", "Datagrams handed to the kernel.", one(packets.sent)),
        counter("packets_received", "Datagrams from others, whatever became of them.", one(packets.received)),
        counter(
            "packets_dropped",
            "Datagrams that were not used, or not sent at the first try.",
            by("cause", causes),
        ),
        counter("speech_packets_sent", "RTP among the datagrams sent.", one(packets.speech_sent)),
        counter("speech_packets_heard", "RTP that was passed on to the user.", one(packets.speech_heard)),
        counter(
            "speech_frames_unsent",
            "Frames offered while PTT was held, and never sent.",
            one(packets.speech_unsent),
        ),
    ]
}

fn totals(totals: &Totals) -> [Family; 4] {
    let whose = |raises: RaiseTotals| by("origin", [("own", raises.own), ("other", raises.others)]);
    let floor =
        [("granted", totals.floor.granted), ("denied", totals.floor.denied), ("lost", totals.floor.lost)];
    [
        counter("calls", "Calls that the radio has entered, by their type at the time.", call_totals(totals)),
        counter(
            "emergencies",
            "Emergency calls entered, and calls raised to one.",
            whose(totals.emergencies),
        ),
        counter("alerts", "Emergency alerts raised.", whose(totals.alerts)),
        counter(
            "floor_outcomes",
            "What became of this radio's requests for the floor.",
            by("outcome", floor),
        ),
    ]
}

/// Every series is there from the start, or `increase()` would miss the first emergency.
fn call_totals(totals: &Totals) -> Vec<(Labels, u64)> {
    let sorts = [
        (CallKind::Group, "group", Basic, "basic"),
        (CallKind::Group, "group", ImminentPeril, "imminent-peril"),
        (CallKind::Group, "group", Emergency, "emergency"),
        (CallKind::Broadcast, "broadcast", Basic, "basic"),
        (CallKind::Private, "private", Basic, "basic"),
        (CallKind::Private, "private", Emergency, "emergency"),
    ];
    let samples = sorts.into_iter().flat_map(|(kind, kind_name, call_type, type_name)| {
        [(true, "own"), (false, "other")].map(|(own, origin)| {
            let total =
                totals.calls.iter().find(|of| (of.kind, of.call_type, of.own) == (kind, call_type, own));
            let labels = [("kind", kind_name), ("type", type_name), ("origin", origin)];
            (
                labels.map(|(label, name)| (label, name.to_owned())).into(),
                total.map_or(0, |total| total.count),
            )
        })
    });
    samples.collect()
}

fn health(snapshot: &Snapshot) -> [Family; 5] {
    let link = &snapshot.link;
    let faults = [
        ("send_error", &link.send_error),
        ("no_media", &link.no_media),
        ("no_private_calls", &link.no_private_calls),
    ];
    let mismatches: usize = snapshot.protection.iter().map(|scope| scope.mismatches.len()).sum();
    [
        gauge("link_up", "1 if every group can be reached.", one(link.up)),
        gauge(
            "link_fault",
            "1 while the link has this lesser fault.",
            by("fault", faults.map(|(name, reason)| (name, reason.is_some().into()))),
        ),
        gauge(
            "key_mismatches",
            "Key mismatches of the last ten minutes, by host and reason.",
            one(mismatches as u64),
        ),
        counter("reloads", "Reloads of the configuration that were taken.", one(snapshot.reloads)),
        gauge("reload_failed", "1 if the last reload was refused.", one(snapshot.reload_error.is_some())),
    ]
}

fn calls(snapshot: &Snapshot) -> [Family; 6] {
    let each = |value: fn(&GroupSnapshot) -> u64| {
        by("group", snapshot.groups.iter().map(|group| (group.name.as_str(), value(group))))
    };
    let private = || snapshot.private_calls.iter();
    let up = private().filter(|call| call.state == PrivateState::P4).count();
    let emergencies = private().filter(|private| is_emergency(private.call.as_ref())).count();
    [
        gauge(
            "group_in_call",
            "1 while the radio is in the group's call.",
            each(|group| (group.state == CallState::S3).into()),
        ),
        gauge(
            "group_emergency",
            "1 while the group's call is an emergency, even if the radio has not answered it or has left it.",
            each(|group| is_emergency(group.call.as_ref()).into()),
        ),
        gauge(
            "group_active_alerts",
            "Users who have an alert, this one included.",
            each(|group| group.alert.users.len() as u64 + u64::from(group.alert.state == AlertState::E2)),
        ),
        gauge(
            "group_alert_unsaved",
            "1 if a restart would lose this user's alert, or bring it back.",
            each(|group| group.alert.unsaved.is_some().into()),
        ),
        gauge("private_calls_active", "Private calls that are up.", one(up as u64)),
        gauge("private_emergencies", "Emergency private calls, up or ringing.", one(emergencies as u64)),
    ]
}

fn cell_broadcast(Status { counts, problem, cells, .. }: &Status) -> [Family; 6] {
    let dropped = [
        ("malformed", counts.malformed),
        ("foreign", counts.foreign),
        ("not_allowed", counts.not_allowed),
        ("overflowed", counts.overflowed),
        ("incomplete", counts.incomplete),
    ];
    [
        gauge("cell_broadcast_listening", "1 while the GSMTAP socket is open.", one(problem.is_none())),
        gauge("cell_broadcast_channels", "Channels heard in the last five minutes.", one(cells.len() as u64)),
        counter("cell_broadcast_blocks", "Well-formed CBCH blocks.", one(counts.blocks)),
        counter(
            "cell_broadcast_blocks_read",
            "Of those, the ones that had to be read.",
            one(counts.blocks_read),
        ),
        counter("cell_broadcast_dropped", "GSMTAP, or pages, that could not be used.", by("cause", dropped)),
        counter("cell_broadcast_messages", "New cell broadcast messages.", one(counts.messages)),
    ]
}

fn is_emergency(call: Option<&CallSnapshot>) -> bool {
    call.is_some_and(|call| call.call_type == Emergency)
}
