//! The steps that begin with a name: commands, speech, a tester's messages, and what befalls a radio.

use std::time::{Duration, SystemTime};

use mcptt_protocol::api::{Command, RefusalReason, Request, Target};
use serde_json::{Map, Value, json};

use super::reader::Reader;
use super::value::{literal, truth};
use super::words::{self, Flaw, Parsed, Text, Words};
use super::{Deed, Refused, compose};
use crate::voices::Recording;

pub(super) const METHODS: &str = "call.start call.accept call.reject call.upgrade call.downgrade call.release broadcast.start \
    broadcast.accept broadcast.reject broadcast.release alert.raise alert.cancel floor.request floor.release \
    floor.position";
pub(super) const VERBS: [&str; 9] =
    ["talk", "send", "link", "kill", "stop", "start", "restart", "clock", "relay-warnings"];
const REFUSALS: &str = "unknown-group unknown-peer wrong-state not-authorised link-down no-media too-much-speech \
    receive-only too-many-calls";

/// Ten minutes.
const MOST_FRAMES: usize = 30_000;

/// A group, or a member in a private call.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Aim {
    Group(usize),
    Peer(usize),
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Operation {
    /// Up, or down.
    Link(bool),
    /// SIGKILL.
    Kill,
    /// SIGTERM.
    Stop,
    Start,
    /// `Kill` and `Start`.
    Restart,
    Clock(Clock),
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Clock {
    /// In milliseconds.
    Step(i64),
    Set(SystemTime),
    Right,
}

impl Reader<'_> {
    pub(super) fn action(&mut self, words: &mut Words) -> Parsed<Deed> {
        let mut ahead = words.clone();
        ahead.list("a name")?;
        let verb = ahead.word("what to do, such as call.start or talk")?;
        let who = match verb.as_str() {
            "start" => {
                let stopped: Vec<usize> = self.cast.radios().filter(|&radio| !self.running[radio]).collect();
                self.cast.who(words, &stopped)?
            }
            "link" | "clock" => self.cast.radios_in(words)?,
            _ => self.running_members(words)?,
        };
        *words = ahead;
        if !["talk", "send"].contains(&verb.as_str()) {
            self.cast.refuse_testers(&who)?;
        }
        let operation = match verb.as_str() {
            "talk" => return self.talk(&who, words),
            "send" => return self.send(&who, words),
            "relay-warnings" => return self.relay(&who, words),
            "link" => match words.word("up or down")?.as_str() {
                state @ ("up" | "down") => Operation::Link(state == "up"),
                other => return Err(Flaw::unknown(other, "a state of a link", ["up", "down"])),
            },
            "clock" => Operation::Clock(clock(&words.word("a step such as +1h, a date, or right")?)?),
            "kill" => Operation::Kill,
            "stop" => Operation::Stop,
            "restart" => Operation::Restart,
            "start" if who.is_empty() || who.iter().any(|&radio| self.running[radio]) => {
                return Err(Flaw::new("it is running already", "kill or stop it first, or use restart"));
            }
            "start" => Operation::Start,
            method if METHODS.split_whitespace().any(|known| known == method) => {
                return self.command(&who, method, words);
            }
            "is" | "are" | "shows" | "reports" | "sends" | "hears" => {
                return Err(Flaw::new(
                    format!("\"{verb}\" is for expectations"),
                    "begin the line with expect",
                ));
            }
            _ => return Err(Flaw::unknown(&verb, "an action", METHODS.split_whitespace().chain(VERBS))),
        };
        if matches!(operation, Operation::Kill | Operation::Stop | Operation::Start) {
            who.iter().for_each(|&radio| self.running[radio] = operation == Operation::Start);
        }
        Ok(Deed::Operate(who, operation))
    }

    /// `WHO METHOD KEY=VALUE... [is refused [REASON] | may be refused]`
    fn command(&self, who: &[usize], method: &str, words: &mut Words) -> Parsed<Deed> {
        let mut given = words.assignments()?;
        let named = self.take_aim(&mut given)?;
        let param = |key: &str, value: &Text| match key {
            "broadcast" => literal(value),
            "location" => json!(value.text),
            _ => json!(value.text.to_lowercase()),
        };
        let mut params: Map<String, Value> =
            given.iter().map(|(key, value)| (key.clone(), param(key, value))).collect();
        // The runner puts in the real target.
        params.insert(
            if matches!(named, Some(Aim::Peer(_))) { "peer" } else { "group" }.to_owned(),
            json!("?"),
        );
        let command = match Request::parse(method, params) {
            Ok(Request::Command(command)) => command,
            other => {
                let what = other.err().map(|error| error.to_string()).unwrap_or_default();
                return Err(Flaw::new(what, Flaw::SURPLUS));
            }
        };
        let refusal = match words.eat("is refused") || words.eat("are refused") {
            true => Refused::Yes(words.peek().map(|_| refusal(words)).transpose()?),
            false => leniency(words),
        };
        let aimed = |&radio: &usize| -> Parsed<(usize, Aim, Command)> {
            Ok((radio, self.aim_of(radio, named)?, command.clone()))
        };
        Ok(Deed::Command { commands: who.iter().map(aimed).collect::<Parsed<_>>()?, refusal })
    }

    /// `WHO talk DURATION|VOICE|FILE KEY=VALUE... [may be refused]`
    fn talk(&mut self, who: &[usize], words: &mut Words) -> Parsed<Deed> {
        words.eat("for");
        let speech = self.speech(&words.text("a duration, orders, mayday or a sound file's name")?)?;
        let mut given = words.assignments()?;
        let named = self.take_aim(&mut given)?;
        let mut broadcast = false;
        for (key, value) in given {
            broadcast = match (key.as_str(), named) {
                ("broadcast", Some(Aim::Peer(_))) => {
                    return Err(Flaw::new("a broadcast goes to a group", "leave out peer"));
                }
                ("broadcast", _) => truth(&value)?,
                ("type", _) => {
                    return Err(Flaw::new(
                        "talk has no type",
                        "put call.start or call.upgrade with a type before it",
                    ));
                }
                _ => return Err(Flaw::unknown(&key, "a field of talk", ["group", "peer", "broadcast"])),
            };
        }
        let talkers = who.iter().map(|&member| Ok((member, self.aim_of(member, named)?)));
        Ok(Deed::Talk {
            talkers: talkers.collect::<Parsed<_>>()?,
            speech,
            broadcast,
            refusal: leniency(words),
        })
    }

    fn speech(&mut self, Text { text, quoted }: &Text) -> Parsed<Recording> {
        let (lower, path) = (text.to_lowercase(), self.directory.join(".").join(text));
        let is_length = !quoted && text.starts_with(|first: char| first.is_ascii_digit()) && !path.is_file();
        let source = if is_length { "orders" } else { text };
        if !self.recordings.contains_key(source) {
            let from_file = || mcptt_ctl::for_lab::read_speech(&path, MOST_FRAMES + 1).map(Recording::new);
            let recording =
                Recording::named(&source.to_lowercase()).map_or_else(from_file, Ok).map_err(|error| {
                    let fix =
                        "give a duration, orders, mayday, or the name of a WAV or .awb file beside the drill";
                    Flaw::new(format!("cannot use {text}: {error}"), fix)
                })?;
            self.recordings.insert(source.to_owned(), recording);
        }
        let whole = self.recordings[source].clone();
        let recording = if is_length { whole.lasting(words::duration(&lower)?) } else { whole };
        if !(1..=MOST_FRAMES).contains(&recording.length) {
            return Err(Flaw::new("there is no speech in it, or too much", "use from 20 ms to 10 minutes"));
        }
        Ok(recording)
    }

    /// `TESTER send KIND FIELD=VALUE... [as NAME]`
    fn send(&mut self, who: &[usize], words: &mut Words) -> Parsed<Deed> {
        let tester = match *who {
            [member] if self.cast.members[member].tester.is_some() => member,
            _ => return Err(Flaw::new("only one tester can send", "add a line such as: tester ss")),
        };
        let kind = words.word("a message, such as announcement")?;
        let mut given = words.assignments()?;
        let to = match given.iter().position(|(key, _)| key == "to").map(|at| given.remove(at).1.text) {
            Some(name) => {
                self.cast.group(&name).map(Aim::Group).or_else(|_| self.cast.member(&name).map(Aim::Peer))?
            }
            None if kind.starts_with("private-") => {
                return Err(Flaw::new("a private call's message goes to one radio", "add to=NAME"));
            }
            None => {
                let group = given.iter().find(|(key, _)| key == "group");
                Aim::Group(group.and_then(|(_, name)| self.cast.group(&name.text).ok()).unwrap_or(0))
            }
        };
        if let Aim::Peer(radio) = to {
            self.cast.refuse_testers(&[radio])?;
        }
        let fields = given.iter().map(|(key, value)| Ok((key.clone(), self.sent_operand(key, value)?)));
        let fields: Vec<_> = fields.collect::<Parsed<_>>()?;
        compose::rehearse(&kind, &fields)?;
        let keep = words.eat("as").then(|| words.word("a name")).transpose()?;
        self.kept.extend(keep.clone().map(|name| (name, compose::fields(&kind))));
        Ok(Deed::Send { tester, to, kind, fields, keep })
    }

    /// Takes out `group` or `peer`.
    pub(super) fn take_aim(&self, given: &mut Vec<(String, Text)>) -> Parsed<Option<Aim>> {
        let aims: Vec<_> = given.extract_if(.., |(key, _)| key == "group" || key == "peer").collect();
        match &aims[..] {
            [] => Ok(None),
            [(key, name)] if key == "group" => {
                self.cast.group(&name.text).map(|group| Some(Aim::Group(group)))
            }
            [(_, name)] => self.cast.member(&name.text).map(|peer| Some(Aim::Peer(peer))),
            _ => Err(Flaw::new("it names both a group and a peer", "give one of them")),
        }
    }

    pub(super) fn aim_of(&self, member: usize, named: Option<Aim>) -> Parsed<Aim> {
        let (name, own) = (self.cast.name(member), &self.cast.members[member]);
        match named {
            None => Ok(Aim::Group(own.groups.first().copied().unwrap_or(0))),
            Some(Aim::Group(group)) if own.tester.is_none() && !own.groups.contains(&group) => {
                Err(Flaw::new(
                    format!("{name} is not in the group {}", self.cast.groups[group]),
                    "name only the group's radios",
                ))
            }
            Some(Aim::Peer(peer)) if peer == member => {
                Err(Flaw::new(format!("{name} cannot be its own peer"), "name the other party"))
            }
            Some(Aim::Peer(peer)) if own.tester.is_some() => {
                self.cast.refuse_testers(&[peer]).map(|()| Aim::Peer(peer))
            }
            Some(aim) => Ok(aim),
        }
    }
}

impl Clock {
    /// How far a clock is then ahead, in milliseconds, if it was this far ahead at the true time `now`.
    pub(crate) fn offset_after(self, offset: i64, now: SystemTime) -> i64 {
        let milliseconds = |span: Duration| i64::try_from(span.as_millis()).unwrap_or(i64::MAX);
        match self {
            Self::Step(step) => offset.saturating_add(step),
            Self::Set(time) => {
                time.duration_since(now).map_or_else(|past| -milliseconds(past.duration()), milliseconds)
            }
            Self::Right => 0,
        }
    }

    /// What a clock with this offset shows.
    pub(crate) fn reading(offset: i64, now: SystemTime) -> SystemTime {
        let size = Duration::from_millis(offset.unsigned_abs());
        if offset < 0 { now.checked_sub(size) } else { now.checked_add(size) }.unwrap_or(now)
    }
}

impl Aim {
    /// `ids` are the members'.
    pub(crate) fn target(self, cast: &super::Cast, ids: &[String]) -> Target {
        match self {
            Self::Group(group) => Target::Group(cast.groups[group].clone()),
            Self::Peer(peer) => Target::Peer(ids[peer].clone()),
        }
    }
}

fn leniency(words: &mut Words) -> Refused {
    if words.eat("may be refused") { Refused::Maybe } else { Refused::No }
}

fn refusal(words: &mut Words) -> Parsed<RefusalReason> {
    let word = words.word("a reason")?;
    let reason = serde_json::from_value(json!(word)).ok().filter(|&reason| reason != RefusalReason::Unknown);
    reason.ok_or_else(|| Flaw::unknown(&word, "a reason for a refusal", REFUSALS.split_whitespace()))
}

/// On 32 bits humantime stops at January 2038. Until 2100 the calendar repeats every 28 years.
fn date(text: String) -> Option<SystemTime> {
    const CYCLE: Duration = Duration::from_secs((28 * 365 + 7) * 24 * 3600);
    humantime::parse_rfc3339_weak(&text).ok().or_else(|| {
        let year: u32 = text.get(..4)?.parse().ok().filter(|year| (2038..2100).contains(year))?;
        let cycles = (year - 2010) / 28;
        let earlier = humantime::parse_rfc3339_weak(&format!("{}{}", year - 28 * cycles, &text[4..])).ok()?;
        Some(earlier + CYCLE * cycles)
    })
}

fn clock(word: &str) -> Parsed<Clock> {
    let read = match word {
        "right" => Some(Clock::Right),
        _ if word.starts_with(['+', '-']) => offset(word).map(Clock::Step),
        _ => date(word.to_uppercase()).or_else(|| date(format!("{word}T00:00:00"))).map(Clock::Set),
    };
    read.ok_or_else(|| {
        let fix = "write +1h, -30s, 1970-01-01, 2038-01-19T03:14:00Z or right";
        Flaw::new(format!("\"{word}\" is neither a step of a clock nor a date"), fix)
    })
}

/// A duration with a sign, in milliseconds. It is at most 1,000 years.
pub(super) fn offset(word: &str) -> Option<i64> {
    let (sign, size) = word.split_at_checked(1)?;
    let size = i64::try_from(humantime::parse_duration(size).ok()?.as_millis()).ok()?;
    let signed = [("+", size), ("-", -size)].into_iter().find(|(known, _)| *known == sign)?.1;
    (size <= 1000 * 366 * 86_400_000).then_some(signed)
}
