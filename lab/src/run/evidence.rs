//! Says what was seen in place of what was expected.

use std::time::Duration;

use humantime::format_duration;
use mcptt_ctl::for_lab::situation;
use mcptt_protocol::api::{EventKind, Outcome, PrivateState, Snapshot};
use serde_json::{Value, json};

use super::status::Sighting;
use super::watch::{Want, Watch};
use super::{Failure, Runner};
use crate::drill::{Check, Claim, Operand, Sought, Test, look_up, shown};
use crate::journal::{Entry, Happening};

/// Of radios, and of what each did.
const MOST_LINES: usize = 8;

impl Runner<'_, '_> {
    /// It is reported at the first claim that was not met.
    pub(super) fn unmet(&self, watches: &[Watch<'_>], within: Duration) -> Failure {
        let unmet: Vec<&Watch<'_>> = watches.iter().filter(|watch| !watch.is_met).collect();
        let Some((first, others)) = unmet.split_first() else {
            return Failure::new(0, String::new(), Vec::new());
        };
        let mut seen = match &first.claim.check {
            Check::Reports(sought) | Check::Sends(sought) => {
                let wants = first.wants.iter().filter(|want| want.chosen.is_none());
                limited(wants.map(|want| self.instead(first.claim, sought, want))).concat()
            }
            Check::Hears(hearing) => [self.conditions(first, false), self.setbacks(hearing.talker)].concat(),
            _ => self.conditions(first, false),
        };
        seen.extend(others.iter().map(|other| format!("line {} was not met either", other.claim.line)));
        Failure::new(
            first.claim.line,
            format!("within {}, {}", format_duration(within), self.wording(first.claim)),
            seen,
        )
    }

    pub(super) fn too_soon(&self, claim: &Claim, index: usize, after: Duration) -> Failure {
        let entry = &self.record.journal[index];
        let early = entry.at.saturating_sub(self.acted).as_secs_f64();
        let expected =
            format!("no sooner than {} after the action, {}", format_duration(after), self.wording(claim));
        Failure::new(claim.line, expected, vec![format!("{}, after {early:.3} s", self.told(entry))])
    }

    pub(super) fn broken_promise(&self, watches: &[Watch<'_>], period: Duration) -> Failure {
        let Some(watch) = watches.iter().find(|watch| watch.is_met) else {
            return self.unmet(watches, period);
        };
        let seen = match watch.wants.iter().find_map(|want| want.chosen) {
            Some(index) => vec![self.told(&self.record.journal[index])],
            None => self.conditions(watch, true),
        };
        let expected =
            format!("for {}, it is never so that {}", format_duration(period), self.wording(watch.claim));
        Failure::new(watch.claim.line, expected, seen)
    }

    /// The claim as its line has it, less the words around it, and with the values that were not known before.
    fn wording(&self, claim: &Claim) -> String {
        let text = self.drill.text(claim.line);
        let mut words: Vec<&str> = text.split(' ').collect();
        let is = |word: &str, known: &[&str]| known.iter().any(|known| known.eq_ignore_ascii_case(word));
        if is(words[0], &["expect", "never"]) {
            words.remove(0);
        }
        while words.len() > 2 && is(words[words.len() - 2], &["within", "after", "for", "as"]) {
            words.truncate(words.len() - 2);
        }
        let tests = match &claim.check {
            Check::Reports(Sought { tests, .. })
            | Check::Sends(Sought { tests, .. })
            | Check::Shows(_, tests) => &tests[..],
            _ => &[],
        };
        let values = tests.iter().filter_map(|test| match &test.operand {
            Operand::Kept { name, field } => {
                Some(format!(" (${name}.{field} is {})", self.value(&self.scope.value(&test.operand, 0))))
            }
            Operand::Now(_) => Some(format!(" (now is {})", self.utc(self.stage.now()))),
            _ => None,
        });
        words.join(" ") + &values.collect::<String>()
    }

    /// Of the radios for which a claim of the status or of speech holds, or does not.
    fn conditions(&self, watch: &Watch<'_>, holds: bool) -> Vec<String> {
        let lines = watch.claim.who.iter().enumerate().filter_map(|(at, &radio)| {
            let words = match (&watch.claim.check, watch.seen.get(at)) {
                (Check::Hears(..), _) if watch.has_heard_enough(radio, &self.scope.ids) == holds => {
                    let heard = watch.heard_by(radio).into_iter().filter(|(_, time)| !time.is_zero()).map(
                        |(user, time)| {
                            let talker = user
                                .map_or("a talker with no name".to_owned(), |user| self.value(&json!(user)));
                            format!("{:.2} s of {talker}", time.as_secs_f64())
                        },
                    );
                    format!(
                        "heard {}",
                        heard.reduce(|all, next| format!("{all} and {next}")).unwrap_or("nothing".into())
                    )
                }
                (Check::Agree(_, path), Some(seen)) => {
                    format!("shows {path}={}", self.value(&look_up(&seen.fields, path)))
                }
                (Check::Is(..), Some(Sighting { snapshot, outcome, passes, .. })) if *passes == holds => {
                    let line =
                        format!("at {}, {}", self.drill.cast.name(radio), situation(outcome, snapshot));
                    let hints =
                        matches!(outcome, Outcome::Group(_)).then(|| self.private_calls(radio, snapshot));
                    return Some([vec![line], hints.unwrap_or_default()].concat());
                }
                (Check::Shows(_, tests), Some(Sighting { fields, passes, .. })) if *passes == holds => {
                    format!("shows {}", self.values(tests.iter(), fields))
                }
                _ => return None,
            };
            Some(vec![format!("{} {words}", self.drill.cast.name(radio))])
        });
        limited(lines).concat()
    }

    /// For a line that may have forgotten its `peer`.
    pub(super) fn private_calls(&self, radio: usize, snapshot: &Snapshot) -> Vec<String> {
        let calls = snapshot.private_calls.iter().filter(|call| call.state != PrivateState::P1).map(|call| {
            let (name, peer) = (self.drill.cast.name(radio), self.record.name_of(&call.peer));
            format!("{name} also has a private call with {peer}; if that is meant, add peer={peer}")
        });
        calls.collect()
    }

    /// Why this talker, or anybody, may not have been heard enough.
    fn setbacks(&self, talker: Option<usize>) -> Vec<String> {
        let is_meant = |member: usize| talker.is_none_or(|talker| talker == member);
        let events = self.record.journal[self.window..].iter().filter_map(|entry| match &entry.what {
            Happening::Event(radio, event) if is_meant(*radio) => {
                let is_setback = matches!(
                    event.kind,
                    EventKind::FloorLost(_) | EventKind::FloorDenied(_) | EventKind::FloorQueued(_)
                );
                let words = self.record.describe(*radio, event).filter(|_| is_setback)?;
                Some(format!(
                    "at {:.3} s {} was told: {words}",
                    entry.at.as_secs_f64(),
                    self.drill.cast.name(*radio)
                ))
            }
            _ => None,
        });
        let talking = self.talks.iter().filter(|talk| is_meant(talk.member));
        let talking = talking.map(|talk| {
            format!("{} has more to say; a longer within may do", self.drill.cast.name(talk.member))
        });
        limited(events.chain(talking).map(|line| vec![line])).concat()
    }

    /// What the radios of a want did in its place: near misses if there are any, and otherwise everything.
    fn instead(&self, claim: &Claim, sought: &Sought, want: &Want) -> Vec<String> {
        let is_event = matches!(claim.check, Check::Reports(_));
        let own = self.record.journal.iter().enumerate().filter_map(|(index, entry)| match &entry.what {
            Happening::Event(radio, _) if is_event && want.members.contains(radio) => {
                Some((index >= self.members[*radio].events_from, entry))
            }
            Happening::Packet(packet) if !is_event && want.members.contains(&packet.sender) => {
                Some((index >= self.packets_from, entry))
            }
            _ => None,
        });
        let (current, earlier): (Vec<_>, Vec<_>) = own.partition(|&(is_current, _)| is_current);
        let near_miss = |&(_, entry): &(bool, &Entry)| {
            let fields = self.of_kind(sought, entry).into_iter().next()?;
            let failed: Vec<&Test> = sought
                .tests
                .iter()
                .filter(|test| !test.passes(&fields, &self.scope, self.utc(entry.at)))
                .collect();
            Some(match failed.is_empty() {
                true if want.candidates.is_empty() => (entry.at, self.deed(entry) + ", too late"),
                true => (entry.at, self.deed(entry) + ", which met another line"),
                false => (
                    entry.at,
                    format!("{}, with {}", self.brief(entry), self.values(failed.into_iter(), &fields)),
                ),
            })
        };
        let mut seen: Vec<(Duration, String)> = current.iter().filter_map(near_miss).collect();
        if seen.is_empty() {
            seen.extend(current.iter().map(|&(_, entry)| (entry.at, self.deed(entry))));
        }
        let runs = seen.chunk_by(|one, next| one.1 == next.1).map(|run| {
            let more = if run.len() > 1 { format!(" ({} times)", run.len()) } else { String::new() };
            vec![format!("at {:.3} s {}{more}", run[0].0.as_secs_f64(), run[0].1)]
        });
        let mut lines = limited(runs).concat();
        if lines.is_empty() {
            let who = if let [one] = want.members[..] { self.drill.cast.name(one) } else { "they" };
            lines.push(format!("{who} {} nothing", if is_event { "reported" } else { "sent" }));
        }
        let too_early = earlier.iter().rfind(|(_, entry)| self.matching(sought, entry).is_some());
        lines.extend(too_early.map(|(_, entry)| {
            format!(
                "it last happened at {:.3} s, before what an earlier line did or expected",
                entry.at.as_secs_f64()
            )
        }));
        lines
    }

    fn told(&self, entry: &Entry) -> String {
        format!("at {:.3} s {}", entry.at.as_secs_f64(), self.deed(entry))
    }

    /// Such as "chief sent probe".
    fn brief(&self, entry: &Entry) -> String {
        match &entry.what {
            Happening::Event(radio, event) => {
                format!("{} reported {}", self.drill.cast.name(*radio), shown(&json!(event)["kind"]))
            }
            Happening::Packet(packet) => {
                let kinds: Vec<String> = packet.readings.iter().map(|reading| reading.kind()).collect();
                format!("{} sent {}", self.drill.cast.name(packet.sender), kinds.join(" and "))
            }
            _ => String::new(),
        }
    }

    /// The same, with the fields that matter most.
    fn deed(&self, entry: &Entry) -> String {
        let details = match &entry.what {
            Happening::Event(_, event) => {
                let fields = json!(event).as_object().cloned().unwrap_or_default();
                let own = fields
                    .iter()
                    .filter(|(key, _)| !["seq", "time", "kind", "group"].contains(&key.as_str()));
                own.map(|(key, value)| format!(" {key}={}", self.value(value))).collect()
            }
            Happening::Packet(packet) => {
                let gists = packet
                    .readings
                    .iter()
                    .map(|reading| self.record.gist(reading))
                    .filter(|gist| !gist.is_empty());
                gists.map(|gist| format!(" ({gist})")).collect()
            }
            _ => String::new(),
        };
        self.brief(entry) + &details
    }

    fn values<'t>(&self, tests: impl Iterator<Item = &'t Test>, fields: &Value) -> String {
        let mut values: Vec<String> =
            tests.map(|test| format!("{}={}", test.path, self.value(&look_up(fields, &test.path)))).collect();
        values.dedup();
        values.join(" ")
    }

    fn value(&self, value: &Value) -> String {
        match value {
            Value::Array(items) if items.is_empty() => "none".to_owned(),
            Value::Array(items) => items.iter().map(|item| self.value(item)).collect::<Vec<_>>().join(","),
            Value::String(id) => shown(&json!(self.record.name_of(id))),
            other => shown(other),
        }
    }
}

fn limited(parts: impl Iterator<Item = Vec<String>>) -> Vec<Vec<String>> {
    let mut parts: Vec<Vec<String>> = parts.collect();
    if parts.len() > MOST_LINES {
        let left_out = parts.drain(MOST_LINES..).count();
        parts.push(vec![format!("and {left_out} more")]);
    }
    parts
}
