//! What must be seen: alarms, a view that is not live, and whatever else is wrong. Each says so in words.

use std::time::Instant;

use mcptt_protocol::api::{CallState, Snapshot, Target};
use ratatui::text::Line;

use super::text::{clip, clock, wrap};
use super::{ALARM, CAUTION, RINGING, STANDING};
use crate::describe::{Describer, warning};
use crate::top::alarms::{Alarm, End, Kind, Name};
use crate::top::model::{Model, Row};

/// Fills at most `height` lines. Also returns how many alarms they show.
pub(super) fn alarms(
    model: &Model,
    width: usize,
    height: usize,
    now: Instant,
) -> (Vec<Line<'static>>, usize) {
    let all = model.alarms.in_order();
    let new = model.alarms.unacknowledged();
    let has_footer = height > 1 && (new > 0 || all.len() > 1);
    let (room, mut lines, mut shown) = (height - usize::from(has_footer), Vec::new(), 0);
    for (name, alarm) in &all {
        let style = match name.1 {
            _ if alarm.is_acknowledged => STANDING,
            Kind::Emergency | Kind::Alert(_) => ALARM,
            Kind::Peril | Kind::Unverified(_) | Kind::Warning(..) => CAUTION,
        };
        let mark = if alarm.is_acknowledged { "!" } else { "!!" };
        let words = wrap(&format!("{mark} {}", describe(model, name, alarm, now)), width, room.min(4), style);
        if lines.len() + words.len() > room || room == 0 {
            break;
        }
        lines.extend(words);
        shown += 1;
    }
    let more = match all.len() - shown {
        0 => None,
        more => Some(format!("{more} MORE")),
    };
    let how =
        (new > 0).then(|| if width < 40 { "Enter: seen" } else { "Press Enter to acknowledge" }.to_owned());
    let footer = more.into_iter().chain(how).collect::<Vec<_>>().join(". ");
    if has_footer && !footer.is_empty() {
        let style = lines.first().map_or(ALARM, |line| line.style);
        lines.push(Line::styled(
            clip(&format!("   {footer}")[if width < 40 { 3 } else { 0 }..], width),
            style,
        ));
    }
    (lines, shown)
}

/// What and how it stands come first, and a peer's own words last.
pub(super) fn describe(model: &Model, (place, kind): &Name, alarm: &Alarm, now: Instant) -> String {
    let age = clock(alarm.age.0.saturating_add(now.saturating_duration_since(alarm.age.1).as_secs()));
    let what = match kind {
        Kind::Warning(..) => {
            return format!("{}, {age} ago: {}", alarm.who, alarm.location.as_deref().unwrap_or_default());
        }
        Kind::Emergency => "EMERGENCY",
        Kind::Peril => "IMMINENT PERIL",
        Kind::Alert(_) => "ALERT",
        Kind::Unverified(_) => "UNVERIFIED ALARM",
    };
    let is_out = || matches!(model.row(place), Some(Row::Group(group)) if group.state == CallState::S6);
    let state = match (alarm.end, kind) {
        (_, Kind::Unverified(_)) => "",
        (Some(End::Cancelled), _) => " (cancelled)",
        (Some(End::TimedOut), _) => " (timed out)",
        (Some(End::Raised), _) => " (now an emergency)",
        (Some(End::CallOver), _) => " (call over)",
        (Some(End::CallLost), _) => " (CALL LOST, not cancelled)",
        (Some(End::Missed), _) => " (NOT ANSWERED)",
        (Some(End::Unheard), _) => " (NO LONGER HEARD, not cancelled)",
        (Some(End::Unexplained), _) => " (no longer reported)",
        _ if model.live(now).is_none() => " (last known)",
        (None, Kind::Emergency | Kind::Peril) if is_out() => " (you are NOT IN the call)",
        (None, _) => "",
    };
    let is_own = model.snapshot.as_ref().is_some_and(|snapshot| snapshot.user == alarm.who);
    let who = if is_own { "THIS RADIO".to_owned() } else { model.who(&alarm.who) };
    let place_words = match place {
        Target::Peer(peer) if *peer == alarm.who => "a private call".to_owned(),
        Target::Peer(peer) if *place != Target::any_peer() => format!("the call with {}", model.who(peer)),
        _ => model.title(place),
    };
    let receipts = match (model.row(place), kind) {
        (Some(Row::Group(group)), Kind::Alert(_)) if is_own && alarm.end.is_none() => {
            match group.alert.acknowledged_by.len() {
                0 => ", NO RADIO HAS IT YET".to_owned(),
                1 => ", 1 radio has it".to_owned(),
                count => format!(", {count} radios have it"),
            }
        }
        _ => String::new(),
    };
    let location = alarm.location.as_ref().map(|place| format!(", at \"{place}\"")).unwrap_or_default();
    format!("{what}{state} from {who} in {place_words}, {age} ago{receipts}{location}")
}

pub(super) fn not_live(model: &Model, width: usize, height: usize, now: Instant) -> Vec<Line<'static>> {
    if model.live(now).is_some() || model.is_starting(now) {
        return Vec::new();
    }
    let why = model.lost.as_deref().unwrap_or("the daemon does not answer");
    let age = clock(now.saturating_duration_since(model.heard).as_secs());
    let words = format!("?? NOT LIVE for {age}: an emergency would not be shown. Still trying; {why}");
    wrap(&words, width, height, CAUTION)
}

/// What is wrong with the radio, and what waits for its user.
pub(super) fn troubles(model: &Model, snapshot: &Snapshot, width: usize) -> Vec<Line<'static>> {
    let link = &snapshot.link;
    let mismatch =
        snapshot.protection.iter().flat_map(|scope| &scope.mismatches).min_by_key(|heard| heard.silence);
    let mismatch = mismatch.map(|heard| {
        format!("{}, heard {} ago; see `mcpttctl doctor`", heard.mismatch.address, clock(heard.silence))
    });
    let unsaved = snapshot.groups.iter().find_map(|group| group.alert.unsaved.clone());
    let reasons = [
        ("sending FAILS", &link.send_error),
        ("NO speech in a call", &link.no_media),
        ("NO private calls", &link.no_private_calls),
        ("KEYS DIFFER", &mismatch),
        ("alert NOT SAVED", &unsaved),
        ("NO public warnings", &warning::status_of(snapshot).and_then(|status| status.problem)),
        ("configuration NOT reloaded", &snapshot.reload_error),
    ];
    let reasons = reasons
        .into_iter()
        .filter_map(|(what, why)| Some(format!("{what}: {}", why.as_ref()?.lines().next()?)));
    let mut faults = (!link.up).then(|| Describer::new(snapshot).link()).into_iter().chain(reasons);
    let line = |words: String, style| Line::styled(clip(&words, width), style);

    let mut lines = Vec::from_iter(faults.next().map(|words| line(words, CAUTION)));
    let waiting: Vec<_> = model.rows().into_iter().filter(|row| row.waits()).map(Row::target).collect();
    if let Some(first) =
        waiting.iter().find(|&target| model.selected.as_ref() == Some(target)).or(waiting.first())
    {
        let more = if waiting.len() > 1 { format!(" and {} more", waiting.len() - 1) } else { String::new() };
        let keys =
            if model.selected.as_ref() == Some(first) { "a accepts, x rejects" } else { "Tab selects it" };
        lines.push(line(format!("RINGING: {}{more}. {keys}", model.title(first)), RINGING));
    }
    lines.extend(faults.map(|words| line(words, CAUTION)));
    lines
}
