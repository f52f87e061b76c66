//! Advice for lines that read well as English, and are not the drill's language.

use super::action::{METHODS, VERBS};
use super::words::Flaw;

/// By a word of the line, how such a line is written.
const FORMS: [(&str, &str); 24] = [
    ("hears hear", "expect medic hears 2s of chief within 5s"),
    ("reports report", "expect medic reports call.upgraded user=chief within 5s"),
    ("sends", "expect chief sends announcement type=emergency within 5s"),
    ("shows show", "expect medic shows call.originator=chief within 5s"),
    ("agree", "expect all agree on call.id within 5s"),
    ("expect", "expect medic is emergency within 5s"),
    ("never", "never medic is emergency for 5s"),
    ("group", "group command for chief, engine1"),
    ("crew", "crew north is chief, engine1"),
    ("set", "set all profile=strict timers.tfg5=1s"),
    ("cut", "cut from chief to medic, cut between chief and medic, or partition medic"),
    ("partition", "partition chief, engine1 from medic"),
    ("loss", "loss 20% in bursts of 5 from chief to medic"),
    ("drop", "drop 2 floor-release from chief to medic"),
    ("delay jitter", "delay 50ms from chief to medic"),
    ("duplicate reorder", "duplicate 10% from chief to medic"),
    ("heal clear", "heal, or heal between chief and medic"),
    ("wait deadline", "wait 2s"),
    ("talk", "chief talk 2s, and add peer=medic or group=command to say where"),
    ("send", "ss send announcement type=emergency to=fireground"),
    ("clock", "chief clock +1h, or chief clock 2038-01-19T03:14:00Z"),
    ("call.start call.upgrade", "chief call.start type=emergency, and add peer=medic for a private call"),
    ("alert.raise", "chief alert.raise location=\"floor 2, east room\""),
    ("floor.request", "chief floor.request hold=2s"),
];

/// Improves on the general advice for a flaw in this line.
pub(super) fn improve(line: &str, flaw: Flaw) -> Flaw {
    let words: Vec<String> = line.split_whitespace().map(str::to_lowercase).collect();
    let has = |listed: &str| words.iter().any(|word| listed.split(' ').any(|one| one == word));
    let is_action =
        |word: &str| VERBS.contains(&word) || METHODS.split_whitespace().any(|method| method == word);
    let fix = match &words[..] {
        [first, rest @ ..] if is_action(first) => {
            format!(
                "put the radio's name first: {} {first}",
                rest.last().filter(|_| rest.len() == 1).map_or("chief", String::as_str)
            )
        }
        [first, ..] if first == "expect" && has("not doesn't don't never no nobody") => {
            "for what must not happen, write it like: never medic hears chief for 2s".to_owned()
        }
        _ if flaw.fix == Flaw::SURPLUS => match FORMS.iter().find(|(listed, _)| has(listed)) {
            Some((_, form)) => format!("write it like: {form}"),
            None => return flaw,
        },
        _ => return flaw,
    };
    Flaw { fix, ..flaw }
}
