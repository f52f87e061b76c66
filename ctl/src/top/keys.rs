//! What each key does. Whatever raises or ends an emergency takes two: its own, and then `y`.

use std::time::{Duration, Instant};

use mcptt_protocol::api::{Action, BroadcastState, CallState, CallType, Command, PrivateState, Target};

use super::alarms::{self, Kind};
use super::input::Key;
use super::model::{Mode, Model, Row};
use super::ptt::{self, Press};

/// A key that follows another this closely was not typed: it is text, arriving slowly over a serial line.
const TOO_CLOSE: Duration = Duration::from_millis(30);

/// The pause before a `y` or an Enter that counts. A key that is held down repeats faster.
const DELIBERATE: Duration = Duration::from_millis(150);

const PAGE: isize = 10;

pub(super) const HELP: &[(&str, &str)] = &[
    ("Enter", "acknowledge the alarms on the screen"),
    ("Space", "PTT: tap to press and to let go, or hold it down"),
    ("c", "call, or join the call"),
    ("r", "release: leave the call or the broadcast"),
    ("a x", "accept or reject what rings"),
    ("E y", "EMERGENCY call"),
    ("I y", "imminent peril call"),
    ("D y", "downgrade to a basic call"),
    ("A y", "raise your ALERT"),
    ("C y", "cancel your alert"),
    ("B y", "start a broadcast"),
    ("L", "set the location that alerts carry"),
    ("Up Down", "select a group or a peer; also k j, PgUp, PgDn, Home and End"),
    ("Tab", "select the next alarm, or else what rings, or else any call"),
    ("Ctrl-L", "paint the screen again"),
    ("? q", "this help; quit"),
];

pub(super) fn press(model: &mut Model, key: Key, now: Instant) {
    // The repeats of a space bar that is held down must not make another key seem pasted.
    let (last, is_space) = (model.last_key, key == Key::Char(' '));
    let last = if is_space { last.max(model.last_space.replace(now)) } else { model.last_key.replace(now) };
    let pause = last.map_or(Duration::MAX, |last| now - last);
    match (std::mem::replace(&mut model.mode, Mode::Watching), key) {
        (_, Key::Interrupt) => model.quit = true,
        (mode, Key::Redraw) => model.mode = mode,
        (Mode::Locating(text), key) => locate(model, text, key, now),
        (_, Key::Paste(_)) => {
            model.say("NOT DONE: that was pasted, or typed too fast. Press one key at a time.", now)
        }
        // An emergency is confirmed without letting go of PTT, and PTT is let go whatever is on the screen.
        (mode, Key::Char(' ')) if model.press.is_some() => {
            model.press.iter_mut().for_each(|press| press.space(now));
            model.mode = mode;
        }
        (mode @ Mode::Asking { .. }, Key::Char('y' | 'Y')) if pause < DELIBERATE => {
            model.mode = mode;
            model.say("That was too quick to count. Press y again.", now);
        }
        (Mode::Asking { command, .. }, Key::Char('y' | 'Y')) => match command {
            Some(command) => send(model, command, now),
            None => model.quit = true,
        },
        // In a hurry, a key is pressed twice.
        (Mode::Asking { .. }, key @ Key::Char('E' | 'I' | 'A')) => watch(model, key, pause, now),
        (Mode::Asking { .. }, _) => model.say("NOT DONE: only y confirms.", now),
        (Mode::Help(scrolled), Key::Down | Key::Char('j')) => {
            model.mode = Mode::Help((scrolled + 1).min(HELP.len() - 1))
        }
        (Mode::Help(scrolled), Key::Up | Key::Char('k')) => {
            model.mode = Mode::Help(scrolled.saturating_sub(1))
        }
        (Mode::Help(_), Key::Escape | Key::Char('?' | 'h' | 'q')) => {}
        (_, key) => watch(model, key, pause, now),
    }
}

fn watch(model: &mut Model, key: Key, pause: Duration, now: Instant) {
    match key {
        Key::Up | Key::Char('k') => step(model, -1),
        Key::Down | Key::Char('j') => step(model, 1),
        Key::PageUp => step(model, -PAGE),
        Key::PageDown => step(model, PAGE),
        Key::Home => step(model, isize::MIN),
        Key::End => step(model, isize::MAX),
        Key::Tab => seek(model),
        Key::Escape => model.notice = None,
        _ if pause < TOO_CLOSE => {}
        Key::Enter if pause >= DELIBERATE => drop(model.alarms.acknowledge(now)),
        Key::Char('?' | 'h') => model.mode = Mode::Help(0),
        Key::Char('L') => model.mode = Mode::Locating(model.location.clone()),
        Key::Char('q') if model.alarms.unacknowledged() > 0 => {
            ask(model, "Quit, with an alarm that is not acknowledged?".to_owned(), None, now);
        }
        Key::Char('q') => model.quit = true,
        // The bar is still down after the press was denied or lost.
        Key::Char(' ') if pause < ptt::REPEAT => {}
        Key::Char(letter) => command(model, letter, now),
        _ => {}
    }
}

fn step(model: &mut Model, by: isize) {
    let rows = model.rows();
    let place = model.place(&rows).unwrap_or(0).saturating_add_signed(by);
    if let Some(row) = rows.get(place).or(rows.last()) {
        model.selected = Some(row.target());
    }
}

/// Goes round the rows that matter most.
fn seek(model: &mut Model) {
    let rows = model.rows();
    let next = model.place(&rows).map_or(0, |place| place + 1);
    let others = || rows[next..].iter().chain(&rows[..next.saturating_sub(1)]);
    let is_urgent =
        |row: &&Row<'_>| row.call_type() > Some(CallType::Basic) || row.has_alert() || row.waits();
    if let Some(row) = others().find(is_urgent).or_else(|| others().find(|row| row.is_active())) {
        model.selected = Some(row.target());
    }
}

fn command(model: &mut Model, letter: char, now: Instant) {
    let row = model.selected.as_ref().and_then(|target| model.row(target));
    let Some(row) = row else { return model.say("NOT DONE: there is no daemon.", now) };
    let Some(action) = action(letter, row, model.snapshot.as_ref().map_or("", |snapshot| &snapshot.user))
    else {
        let hint = match letter {
            'e' => "For an emergency press capital E, and then y.".to_owned(),
            _ => format!("{letter} does nothing. Press ? for the keys."),
        };
        return model.say(hint, now);
    };
    let title = model.title(&row.target());
    let raised = row.call_type().filter(|&call_type| call_type > CallType::Basic);
    let question = match (action, raised) {
        (Action::Start(CallType::Emergency) | Action::Upgrade(CallType::Emergency), _) => {
            Some(format!("EMERGENCY call: {title}?"))
        }
        (Action::Start(CallType::ImminentPeril) | Action::Upgrade(_), _) => {
            Some(format!("IMMINENT PERIL call: {title}?"))
        }
        (Action::RaiseAlert, _) if model.location.is_empty() => Some(format!("Raise your ALERT: {title}?")),
        (Action::RaiseAlert, _) => Some(format!("Raise your ALERT: {title}, at \"{}\"?", model.location)),
        (Action::CancelAlert, _) => Some(format!("Cancel your alert: {title}?")),
        (Action::Downgrade, _) => Some(format!("Downgrade to a basic call: {title}?")),
        (Action::StartBroadcast, _) => Some(format!("Start a broadcast: {title}?")),
        (Action::Release, Some(raised)) => Some(format!("Leave the {raised} call: {title}?")),
        (Action::Reject, Some(raised)) => Some(format!("Reject the {raised} call: {title}?")),
        _ => None,
    };
    let command = Command::new(row.target(), action);
    model.notice = None;
    match question {
        Some(question) => ask(model, question, Some(command), now),
        None => send(model, command, now),
    }
}

fn action(letter: char, row: Row<'_>, user: &str) -> Option<Action> {
    let (is_in_call, broadcasts) = match row {
        Row::Group(group) => (group.state == CallState::S3, &group.broadcast.calls[..]),
        Row::Private(private) => (private.state == PrivateState::P4, &[][..]),
        Row::Peer(_) => (false, &[][..]),
    };
    let raise = |call_type| if is_in_call { Action::Upgrade(call_type) } else { Action::Start(call_type) };
    let is_for_broadcast = row.waits() && !row.rings();
    Some(match letter {
        ' ' => Action::RequestFloor(None),
        'c' => Action::Start(CallType::Basic),
        'a' if is_for_broadcast => Action::AcceptBroadcast,
        'a' => Action::Accept,
        'x' if is_for_broadcast => Action::RejectBroadcast,
        'x' => Action::Reject,
        'r' if broadcasts
            .iter()
            .any(|call| call.originator == user || (!is_in_call && call.state == BroadcastState::B2)) =>
        {
            Action::ReleaseBroadcast
        }
        'r' => Action::Release,
        'E' => raise(CallType::Emergency),
        'I' => raise(CallType::ImminentPeril),
        'D' => Action::Downgrade,
        'A' => Action::RaiseAlert,
        'C' => Action::CancelAlert,
        'B' => Action::StartBroadcast,
        _ => return None,
    })
}

fn ask(model: &mut Model, question: String, command: Option<Command>, since: Instant) {
    model.mode = Mode::Asking { question, command, since };
}

fn send(model: &mut Model, mut command: Command, now: Instant) {
    let user = model.snapshot.as_ref().map(|snapshot| snapshot.user.clone()).unwrap_or_default();
    let raised = match command.action {
        Action::Start(call_type) | Action::Upgrade(call_type) => alarms::kind(call_type),
        Action::RaiseAlert => Some(Kind::Alert(user.clone())),
        _ => None,
    };
    // The call may have begun or ended while the question stood.
    if let Action::Start(call_type) | Action::Upgrade(call_type) = command.action
        && call_type > CallType::Basic
    {
        let letter = if call_type == CallType::Emergency { 'E' } else { 'I' };
        command.action =
            model.row(&command.target).and_then(|row| action(letter, row, &user)).unwrap_or(command.action);
    }
    model.notice = None;
    match (model.live(now), &model.lost, &raised) {
        (Some(_), ..) => {}
        (_, Some(_), _) => return model.say("NOT DONE: there is no daemon.", now),
        (_, _, None) => return model.say("NOT DONE: the daemon does not answer.", now),
        // It may only be slow, and an alarm is better late than never.
        (_, _, Some(_)) => model.say("NOT DONE YET: it waits for the daemon, which does not answer.", now),
    }
    let is_private = matches!(command.target, Target::Peer(_));
    if !model.location.is_empty() && raised.is_some() && (is_private || command.action == Action::RaiseAlert)
    {
        command = command.clone().with_location(&model.location).unwrap_or(command);
    }
    if let Some(kind) = raised {
        model.alarms.own = Some(((command.target.clone(), kind), user));
    }
    if matches!(command.action, Action::RequestFloor(_)) {
        model.press = Some(Press::new(command.target.clone()));
    }
    if is_private && matches!(command.action, Action::Start(_)) {
        model.called = Some(command.target.clone());
    }
    model.outbox.push(command);
}

fn locate(model: &mut Model, mut text: String, key: Key, now: Instant) {
    match key {
        Key::Escape => return,
        Key::Enter => match check_location(text.trim()) {
            Ok(()) => {
                model.location = text.trim().to_owned();
                return model.say("The location is set. It is sent when you next raise an alert.", now);
            }
            Err(mistake) => model.say(mistake, now),
        },
        Key::Backspace => drop(text.pop()),
        Key::Erase => text.clear(),
        Key::Char(letter) => text.push(letter),
        Key::Paste(pasted) => text += &pasted,
        _ => {}
    }
    // Enough that one which is too long is refused, and not cut short unseen.
    text.truncate(text.floor_char_boundary(300));
    model.mode = Mode::Locating(text);
}

/// It is checked when it is given, so that it cannot hold up an emergency.
pub(super) fn check_location(text: &str) -> Result<(), String> {
    if text.is_empty() {
        return Ok(());
    }
    Command::for_group("", Action::RaiseAlert)
        .with_location(text)
        .map(drop)
        .map_err(|error| error.to_string())
}
