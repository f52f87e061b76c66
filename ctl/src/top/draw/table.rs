//! A line for each group and peer, and more about the one that is selected.

use std::time::Duration;

use mcptt_protocol::api::{
    Action, AlertState, BroadcastState, CallState, CallType, FloorState, Outcome, PrivateState, Snapshot,
};
use ratatui::style::{Color, Modifier, Style};
use ratatui::text::Line;

use super::HEADING;
use super::text::{cell, clock, width as width_of, wrap};
use crate::describe::Describer;
use crate::top::model::{Model, Row};

/// Each column's title, and the width of screen from which it is shown.
const COLUMNS: [(&str, usize); 8] = [
    ("GROUP", 0),
    ("CALL", 0),
    ("FOR", 56),
    ("TALKER", 32),
    ("QUEUE", 64),
    ("ALSO", 48),
    ("STATE", 100),
    ("TIMERS", 130),
];

/// A heading if there is room, and the rows around the selected one. `age` is the snapshot's.
pub(super) fn rows(model: &Model, width: usize, height: usize, age: Duration) -> Vec<Line<'static>> {
    let rows = model.rows();
    let (has_heading, selected) = (height > 2 || height > rows.len(), model.place(&rows).unwrap_or(0));
    let room = height - usize::from(has_heading);
    let first = selected.saturating_sub(room / 2).min(rows.len().saturating_sub(room));
    let shown = &rows[first..rows.len().min(first + room)];

    let mut heading = COLUMNS.map(|(title, _)| title.to_owned());
    if shown.len() < rows.len() {
        heading[0] = format!("{} of {}", selected + 1, rows.len());
    }
    let cells: Vec<_> = shown.iter().map(|&row| cells(model, row, age)).collect();
    let longest =
        |column: usize| cells.iter().chain([&heading]).map(|row| width_of(&row[column])).max().unwrap_or(0);
    // Those that change often have a least width, so that the table stays still.
    let widths = [
        longest(0).min((width / 4).max(8)),
        longest(1).max(9),
        longest(2).max(5),
        longest(3).clamp(10, (width / 6).max(10)),
        longest(4).clamp(8, (width / 8).max(8)),
        if width < COLUMNS[6].1 { width } else { longest(5).clamp(12, width / 6) },
        longest(6).max(23),
        width,
    ];
    let line = |mark: &str, cells: &[String; 8], style| {
        let columns = (0..COLUMNS.len()).filter(|&column| width >= COLUMNS[column].1);
        let cells: Vec<_> = columns.map(|column| cell(&cells[column], widths[column])).collect();
        let text = format!("{mark}{}", cells.join(if width < 80 { " " } else { "  " }));
        Line::styled(cell(text.trim_end(), width), style)
    };
    let body = shown.iter().zip(&cells).zip(first..).map(|((&row, cells), place)| {
        let style = match row.call_type() {
            Some(CallType::Emergency) => Style::new().fg(Color::LightRed),
            _ if row.has_alert() => Style::new().fg(Color::LightRed),
            Some(CallType::ImminentPeril) => Style::new().fg(Color::Yellow),
            _ => Style::new(),
        };
        if place == selected {
            line(">", cells, style.add_modifier(Modifier::BOLD))
        } else {
            line(" ", cells, style)
        }
    });
    has_heading.then(|| line(" ", &heading, HEADING)).into_iter().chain(body).collect()
}

fn cells(model: &Model, row: Row<'_>, age: Duration) -> [String; 8] {
    let (name, phase, states) = match row {
        Row::Group(group) => {
            let phase = match group.state {
                CallState::S2 => "calling",
                CallState::S4 | CallState::S5 => "RINGING",
                CallState::S6 => "left",
                _ => "",
            };
            (group.name.clone(), phase, format!("{} {} {}", group.state, group.type_state, group.floor.state))
        }
        Row::Private(private) => {
            let phase = match private.state {
                _ if row.rings() => "RINGING",
                PrivateState::P2 => "calling",
                PrivateState::P3 => "ending",
                _ => "",
            };
            let states = format!("{} {} {}", private.state, private.type_state, private.floor.state);
            (format!("@{}", model.who(&private.peer)), phase, states)
        }
        Row::Peer(id) => (format!("@{}", model.who(id)), "", String::new()),
    };
    let call_type = match row.call_type() {
        Some(CallType::Emergency) => "EMERGENCY",
        Some(CallType::ImminentPeril) => "PERIL",
        Some(CallType::Basic) if phase.is_empty() => "basic",
        None if phase.is_empty() => "-",
        _ => "",
    };
    let lasted = row.call().map(|call| clock(call.age.saturating_add(age.as_secs()))).unwrap_or_default();
    let (talker, queue) = row.floor().map_or_else(Default::default, |floor| {
        let talker = match floor.state {
            FloorState::HasPermission => "THIS RADIO".to_owned(),
            FloorState::StartStop | FloorState::Silence => String::new(),
            FloorState::PendingRequest if floor.talker.is_none() => String::new(),
            _ => model.who(floor.talker.as_deref().unwrap_or_default()),
        };
        let queue = match (floor.state, floor.position) {
            (FloorState::Queued, Some(position)) => format!("we: {position}"),
            (FloorState::Queued, None) => "we wait".to_owned(),
            _ => floor.queue.iter().map(|user| model.who(user)).collect::<Vec<_>>().join(", "),
        };
        (talker, queue)
    });
    let call = format!("{call_type} {phase}").trim().to_owned();
    [name, call, lasted, talker, queue, also(model, row), states, timers(row, age)]
}

/// Alerts and broadcasts.
fn also(model: &Model, row: Row<'_>) -> String {
    let Row::Group(group) = row else { return String::new() };
    let own = (group.alert.state == AlertState::E2).then(|| "OUR ALERT".to_owned());
    let others = match &group.alert.users[..] {
        [] => None,
        [user] => Some(format!("ALERT {}", model.who(&user.id))),
        users => Some(format!("{} ALERTS", users.len())),
    };
    let broadcasts = group.broadcast.calls.iter().filter(|call| call.state != BroadcastState::B4);
    let broadcasts = broadcasts.map(|call| format!("broadcast {}", model.who(&call.originator)));
    own.into_iter().chain(others).chain(broadcasts).collect::<Vec<_>>().join(", ")
}

fn timers(row: Row<'_>, age: Duration) -> String {
    // Those whose names are words are the daemon's own, and mostly too brief to watch.
    let is_standard = |(name, _): &(&String, _)| name.ends_with(|c: char| c.is_ascii_digit());
    let left =
        |milliseconds| Duration::from_millis(milliseconds).saturating_sub(age).as_millis().div_ceil(1000);
    let timers = row
        .timers()
        .filter(is_standard)
        .map(|(name, &ms)| format!("{name}={}", clock(left(ms).try_into().unwrap_or(u64::MAX))));
    timers.collect::<Vec<_>>().join("  ")
}

/// The selected row in the words of `mcpttctl status`, and its timers.
pub(super) fn details(model: &Model, snapshot: &Snapshot, width: usize, age: Duration) -> Vec<Line<'static>> {
    let Some(row) = model.selected.as_ref().and_then(|target| model.row(target)) else { return Vec::new() };
    let describer = Describer::new(snapshot);
    let mut parts = Vec::new();
    let outcome = match row {
        Row::Group(group) => Some(Outcome::Group(group.clone())),
        Row::Private(private) => Some(Outcome::Peer(private.clone())),
        Row::Peer(id) => {
            let peer = snapshot.peers.iter().find(|peer| peer.id == id);
            let address = peer.and_then(|peer| peer.address).map(|address| format!(" at {address}"));
            let heard = match peer.and_then(|peer| peer.silence) {
                Some(silence) => format!("heard {} ago", clock(silence)),
                None => "not heard yet".to_owned(),
            };
            parts.push(format!("{id}{}, {heard}", address.unwrap_or_default()));
            None
        }
    };
    parts.extend(outcome.as_ref().map(|outcome| describer.outcome(outcome, Action::Release)));
    parts.extend(
        Some(timers(row, age)).filter(|timers| !timers.is_empty()).map(|timers| format!("timers: {timers}")),
    );
    if let (Row::Group(group), Some(outcome)) = (row, &outcome) {
        let queue: Vec<_> = group.floor.queue.iter().map(|user| model.who(user)).collect();
        parts.extend((!queue.is_empty()).then(|| format!("waiting for the floor: {}", queue.join(", "))));
        for (has, topic) in [
            (row.has_alert(), Action::RaiseAlert),
            (!group.broadcast.calls.is_empty(), Action::StartBroadcast),
        ] {
            let words = if has { describer.outcome(outcome, topic) } else { String::new() };
            let own_name = format!("{}: ", group.name);
            parts.extend(words.lines().map(|line| line.strip_prefix(&own_name).unwrap_or(line).to_owned()));
        }
    }
    parts.iter().flat_map(|part| wrap(part, width, 3, Style::new())).collect()
}
