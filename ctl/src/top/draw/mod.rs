//! The screen. Its parts get their lines in the order of their importance, so a small one loses the least.

mod banner;
mod table;
mod text;

use std::time::{Instant, SystemTime};

use mcptt_protocol::api::{FloorState, Snapshot};
use ratatui::buffer::Buffer;
use ratatui::layout::Rect;
use ratatui::style::{Color, Modifier, Style};
use ratatui::text::Line;
use ratatui::widgets::Widget;

use super::keys::HELP;
use super::model::{Mode, Model, Row};
use crate::describe::{Describer, warning};
pub(super) use text::brief;
use text::{cell, clip, clock, width as width_of, wrap};

/// Reversed, so that it is still a bar without its colours.
const fn bar(ground: Color, letters: Color) -> Style {
    Style::new().fg(ground).bg(letters).add_modifier(Modifier::REVERSED.union(Modifier::BOLD))
}

const ALARM: Style = bar(Color::Red, Color::White);
const CAUTION: Style = bar(Color::Yellow, Color::Black);
const RINGING: Style = bar(Color::Cyan, Color::Black);
const TALKING: Style = bar(Color::Green, Color::Black);
const PROMPT: Style = Style::new().add_modifier(Modifier::REVERSED.union(Modifier::BOLD));
/// An alarm that has been acknowledged.
const STANDING: Style = ALARM.remove_modifier(Modifier::BOLD);
const HEADING: Style = Style::new().add_modifier(Modifier::UNDERLINED);
const STRONG: Style = Style::new().add_modifier(Modifier::BOLD);

type Lines = Vec<Line<'static>>;

/// The lines that are still to be given out.
struct Room(usize);

impl Room {
    fn fit(&mut self, mut lines: Lines) -> Lines {
        lines.truncate(self.0);
        self.0 -= lines.len();
        lines
    }
}

/// Returns how many alarms are on it.
pub(super) fn all(model: &Model, screen: &mut Buffer, now: Instant, utc: SystemTime) -> usize {
    let area = screen.area;
    let (width, height) = (usize::from(area.width), usize::from(area.height));
    if area.is_empty() {
        return 0;
    }
    let (live, mut room) = (model.live(now), Room(height));

    // The alarms leave a line for each of the other things that must be seen, and keep at least one.
    let (prompt, ptt) = (prompt(model, width, (height / 3).clamp(1, 4)), ptt(model, width, now));
    let is_stale = !banner::not_live(model, width, 1, now).is_empty();
    let mut troubles = live.map(|snapshot| banner::troubles(model, snapshot, width)).unwrap_or_default();
    troubles.truncate((height / 4).max(2));
    let others = usize::from(is_stale) + prompt.len() + ptt.len().min(1) + troubles.len().min(1);
    let most = (height / 3).max(4).min(height.saturating_sub(others)).max(1);
    let (alarms, shown) = banner::alarms(model, width, most, now);
    let alarms = room.fit(alarms);
    let spare = room.0.saturating_sub(prompt.len()).clamp(1, 6);
    let stale = room.fit(banner::not_live(model, width, spare, now));
    let (prompt, ptt) = (room.fit(prompt), room.fit(ptt));
    let troubles = room.fit(troubles);

    // One line is kept for the selected row, which the keys act on.
    let header = if room.0 > 1 { room.fit(vec![header(model, live, width, utc)]) } else { Vec::new() };
    let hints = if room.0 > 1 { room.fit(vec![hints(model, width)]) } else { Vec::new() };
    let body = match (&model.mode, live) {
        (&Mode::Help(scrolled), _) => help(width, room.0, scrolled),
        (_, Some(snapshot)) => overview(model, snapshot, width, room.0, now),
        // Old rows would look like new ones.
        (_, None) => events(model, width, room.0),
    };
    let (body, gap) = (room.fit(body), vec![Line::default(); room.0]);

    let lines = [alarms, stale, header, troubles, body, gap, ptt, prompt, hints].into_iter().flatten();
    for (line, y) in lines.zip(area.top()..area.bottom()) {
        line.render(Rect { y, height: 1, ..area }, screen);
    }
    shown
}

/// Its clock stops if the way to the terminal does.
fn header(model: &Model, live: Option<&Snapshot>, width: usize, utc: SystemTime) -> Line<'static> {
    let seconds = utc.duration_since(SystemTime::UNIX_EPOCH).unwrap_or_default().as_secs();
    let time = format!(" {:02}:{:02}:{:02}", seconds / 3600 % 24, seconds / 60 % 60, seconds % 60);
    let time = if width < 40 { time } else { format!("{time} UTC") };
    let mut parts = Vec::new();
    match &model.snapshot {
        Some(snapshot) if width < 80 => parts.push(model.who(&snapshot.user)),
        Some(snapshot) => parts.push(clip(&snapshot.user, width / 3)),
        None => parts.push("mcpttctl top".to_owned()),
    }
    if let Some(snapshot) = live {
        let link = if snapshot.link.up { Describer::new(snapshot).link() } else { "link DOWN".to_owned() };
        parts.push(if width < 60 { link.split(':').next().unwrap_or_default().to_owned() } else { link });
        parts.push(format!("packets: {} out, {} in", snapshot.packets.sent, snapshot.packets.received));
    }
    let columns = width.saturating_sub(time.len());
    while parts.len() > 1 && width_of(&parts.join("  ")) > columns {
        parts.pop();
    }
    Line::styled(cell(&parts.join("  "), columns) + &time, STRONG)
}

fn overview(model: &Model, snapshot: &Snapshot, width: usize, height: usize, now: Instant) -> Lines {
    let (age, mut room) = (now.saturating_duration_since(model.heard), Room(height));
    let mut lines = room.fit(table::rows(model, width, (height / 2).max(height.min(3)), age));
    let has_gaps = height >= 14;
    let gap = || Vec::from_iter(has_gaps.then(Line::default));
    lines.extend(room.fit(gap()));
    let mut details = table::details(model, snapshot, width, age);
    details.truncate(room.0 / 2);
    lines.extend(room.fit(details));
    let mut warnings = cell_broadcast(snapshot, width);
    warnings.truncate(room.0 / 2);
    lines.extend(room.fit(warnings));
    lines.extend(room.fit(gap()));
    lines.extend(events(model, width, room.0));
    lines
}

/// Whether a warning would be heard, and the latest that was.
fn cell_broadcast(snapshot: &Snapshot, width: usize) -> Lines {
    let Some(status) = warning::status_of(snapshot) else { return Vec::new() };
    let latest = status.warnings.iter().max_by_key(|received| received.warning.category.is_warning());
    let latest = latest.into_iter().flat_map(|it| wrap(&warning::received(it), width, 4, Style::new()));
    let lines = [warning::health(&status)].into_iter().chain(warning::incomplete(&status));
    lines.map(|line| Line::raw(clip(&line, width))).chain(latest).collect()
}

/// The newest first.
fn events(model: &Model, width: usize, height: usize) -> Lines {
    let heading = (height > 3).then(|| Line::styled(cell("EVENTS", width), HEADING));
    let entries = model.log.iter().flat_map(|entry| {
        let words = if width < 40 { entry.words.clone() } else { format!("{} {}", entry.time, entry.words) };
        wrap(&words, width, 2, if entry.is_grave { STRONG } else { Style::new() })
    });
    heading.into_iter().chain(entries).take(height).collect()
}

fn help(width: usize, height: usize, scrolled: usize) -> Lines {
    let lines = |skipped| -> Lines {
        let entries = HELP.iter().skip(skipped).flat_map(|(keys, effect)| {
            let words = if width < 40 { format!("{keys}: {effect}") } else { format!("{keys:<8} {effect}") };
            wrap(&words, width, 4, Style::new())
        });
        entries.collect()
    };
    if lines(0).len() <= height { lines(0) } else { lines(scrolled) }
}

/// A question, the location being typed, or a notice.
fn prompt(model: &Model, width: usize, most: usize) -> Lines {
    let notice = |most| model.notice.iter().flat_map(move |(words, _)| wrap(words, width, most, CAUTION));
    let asked = match &model.mode {
        // The way to answer comes first, since the end may be cut off.
        Mode::Asking { question, .. } if width < 60 => wrap(&format!("y/n {question}"), width, most, PROMPT),
        Mode::Asking { question, .. } => {
            wrap(&format!("{question} Press y to confirm."), width, most, PROMPT)
        }
        Mode::Locating(text) => {
            let mut lines = wrap(&format!("Location: {text}_"), width, 300, PROMPT);
            lines.split_off(lines.len().saturating_sub(most))
        }
        Mode::Watching | Mode::Help(_) => Vec::new(),
    };
    notice(most - asked.len()).chain(asked).collect()
}

fn ptt(model: &Model, width: usize, now: Instant) -> Lines {
    let Some(press) = &model.press else { return Vec::new() };
    let row = model.row(&press.target).filter(|_| press.number.is_some());
    let floor = row.and_then(Row::floor);
    let (style, what) = match (floor.map(|floor| floor.state), floor.and_then(|floor| floor.position)) {
        (Some(FloorState::HasPermission), _) if press.is_silent => {
            (CAUTION, "NO SPEECH is being sent: none comes from rtp_in".to_owned())
        }
        (Some(FloorState::HasPermission), _) => {
            // T207 follows T206, and ends the burst.
            let limit = row.into_iter().flat_map(Row::timers).find(|(name, _)| *name == "T207");
            let age = now.saturating_duration_since(model.heard).as_secs();
            let limit =
                limit.map(|(_, left)| format!(", {} left", clock(left.div_ceil(1000).saturating_sub(age))));
            (TALKING, format!("TALK{}", limit.unwrap_or_default()))
        }
        (Some(FloorState::Queued), Some(position)) => {
            (RINGING, format!("WAIT, number {position} in the queue"))
        }
        _ => (RINGING, "WAIT for the floor".to_owned()),
    };
    let how = if press.is_held_down { "Let go of Space to end" } else { "Space lets go" };
    wrap(&format!("PTT ON, {what}. {}. {how}", model.title(&press.target)), width, 2, style)
}

fn hints(model: &Model, width: usize) -> Line<'static> {
    let all: &[&str] = match model.mode {
        Mode::Watching => &[
            "? help",
            "q quit",
            "E emergency",
            "Space PTT",
            "c call",
            "r release",
            "A alert",
            "Tab next",
            "D downgrade",
            "a accept",
            "x reject",
        ],
        Mode::Help(_) => &["Esc back", "Up Down scroll"],
        Mode::Asking { .. } => &["y yes", "any other key: no"],
        Mode::Locating(_) => &["Enter set", "Esc leave", "Ctrl-U erase"],
    };
    let fitting =
        (2..=all.len()).rev().map(|count| all[..count].join("  ")).find(|hints| hints.len() <= width);
    Line::raw(fitting.unwrap_or_else(|| clip(all[0], width)))
}

/// For stderr once the screen is gone: the alarms that stand or were never acknowledged.
pub(super) fn parting_words(model: &Model) -> Vec<String> {
    const MOST: usize = 10;
    let (all, now) = (model.alarms.in_order(), Instant::now());
    let words = all.iter().take(MOST).map(|(name, alarm)| banner::describe(model, name, alarm, now));
    words.chain((all.len() > MOST).then(|| format!("and {} more", all.len() - MOST))).collect()
}
