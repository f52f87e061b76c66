//! The fields of events, packets and the status. A misspelt name or value must be a mistake, since it would make a
//! `never` that cannot fail.

use mcptt_ctl::for_lab::{self, State};
use mcptt_protocol::api::{Event, EventKind};
use serde_json::{Value, json};

use super::action::offset;
use super::reader::Reader;
use super::value::literal;
use super::words::{Field, Flaw, Operator, Parsed, Text, Words};
use super::{Operand, Test, compose, default_id};

/// Every packet has these besides its own.
const ENVELOPE: [&str; 6] = ["to", "port", "ttl", "dscp", "length", "hex"];

/// Their values are users' IDs, for which a drill writes names.
const USERS: &str = "user originator sender changed_by caller callee queued_user talker peer queue \
    alert.users.id alert.acknowledged_by.id peers.id";

/// Of a group's or a private call's part of the status, with the parts that are the whole radio's. A number has `#`
/// after it, and a truth value `?`.
const STATUS: &str = "state type_state call call.id# call.type call.originator call.age# call.changed_by \
    call.change_age# call.media.address call.media.speech_port# call.media.floor_port# floor.state floor.talker \
    floor.ptt? floor.position# floor.queue floor.queue.count# profile link.up? link.reason peers.id peers.count# \
    private_calls.peer private_calls.count# packets.sent# packets.send_failed# packets.received# packets.malformed# \
    packets.foreign# packets.other_group# packets.other_user# packets.ignored# packets.speech_sent# \
    packets.speech_heard# packets.speech_unsent#";
const GROUP_STATUS: &str = "broadcast.state broadcast.calls.originator broadcast.calls.count# alert.state \
    alert.location alert.age# alert.users.id alert.users.location alert.users.organization alert.users.count# \
    alert.acknowledged_by.id alert.acknowledged_by.count#";
const PEER_STATUS: &str = "ringing? location";
/// The standard's. The names of the others may change.
const TIMERS: &str = "tfg1 tfg2 tfg3 tfg4 tfg5 tfg6 tfg11 tfg12 tfg13 tfg14 tfb1 tfb2 tfb3 tfp1 tfp2 tfp3 tfp4 tfp5 \
    tfp6 tfp7 tfp8 tfp9 tfe1 tfe2 t201 t203 t204 t205 t206 t207 t230 t233";

const CALL_TYPES: [&str; 3] = ["basic", "emergency", "imminent-peril"];
const MACHINES: [&str; 7] =
    ["call", "call-type", "floor", "broadcast", "private-call", "private-call-type", "alert"];

/// `None` for `anything`.
pub(super) fn event_kind(words: &mut Words) -> Parsed<Option<String>> {
    kind(words, "an event", for_lab::event_kinds())
}

pub(super) fn packet_kind(words: &mut Words) -> Parsed<Option<String>> {
    kind(words, "a message", compose::kinds().chain(["malformed", "foreign"]))
}

fn kind(words: &mut Words, what: &str, known: impl Iterator<Item = &'static str>) -> Parsed<Option<String>> {
    let (word, known): (_, Vec<_>) = (words.word(what)?, known.collect());
    match word.as_str() {
        "anything" => Ok(None),
        name if known.contains(&name) => Ok(Some(word)),
        _ => Err(Flaw::unknown(&word, what, known.into_iter().chain(["anything"]))),
    }
}

/// An event of this kind with every field that it can have, if the API takes `value` for `key`.
fn sample_event(kind: &str, key: &str, value: Value) -> Option<Value> {
    let mut all = json!({
        "seq": 1, "time": "", "kind": kind, "group": "", "peer": "", "broadcast": true, "type": "basic", "user": "",
        "originator": "", "organization": "", "location": "", "reason": "unknown", "offset": 0, "press": 1,
        "position": 1, "retrying": true, "remaining": 1, "sent": 1, "unsent": 1, "machine": "", "from": "", "to": "",
        "cause": if kind == "state" { json!("") } else { json!(1) },
    });
    all[key] = value;
    let event: Event = serde_json::from_value(all).ok()?;
    (event.kind != EventKind::Unknown).then(|| json!(event))
}

pub(super) fn event_fields(kind: Option<&str>) -> Vec<String> {
    let Some(kind) = kind else { return ["group", "peer"].map(String::from).to_vec() };
    let sample = sample_event(kind, "seq", json!(1)).unwrap_or_default();
    let keys = sample.as_object().into_iter().flat_map(|fields| fields.keys().cloned());
    keys.filter(|key| !["seq", "time", "kind"].contains(&key.as_str())).collect()
}

pub(super) fn packet_fields(kind: Option<&str>) -> Vec<String> {
    let own = match kind {
        Some("malformed") => vec!["error".to_owned()],
        _ => kind.map(compose::fields).unwrap_or_default(),
    };
    own.into_iter().chain(ENVELOPE.map(String::from)).collect()
}

pub(crate) fn status_fields(is_peer: bool) -> impl Iterator<Item = &'static str> {
    [STATUS, if is_peer { PEER_STATUS } else { GROUP_STATUS }].into_iter().flat_map(str::split_whitespace)
}

/// Returns a value of the field's type.
pub(super) fn status_field(path: &str, is_peer: bool) -> Parsed<Value> {
    if let Some(timer) = path.strip_prefix("timers.") {
        let mut timers = TIMERS.split_whitespace();
        let unknown = || Flaw::unknown(timer, "a timer", TIMERS.split_whitespace());
        return timers.any(|known| known == timer).then(|| json!(0)).ok_or_else(unknown);
    }
    let name = |field: &'static str| field.trim_end_matches(['#', '?']);
    match status_fields(is_peer).find(|field| name(field) == path) {
        Some(field) if field.ends_with('#') => Ok(json!(0)),
        Some(field) if field.ends_with('?') => Ok(json!(false)),
        Some(_) => Ok(json!("")),
        None => Err(Flaw::unknown(path, "a field of the status", status_fields(is_peer).map(name))),
    }
}

impl Reader<'_> {
    pub(super) fn event_test(&self, kind: Option<&str>, field: Field) -> Parsed<Test> {
        let (key, known) = (field.key.as_str(), event_fields(kind));
        if !known.iter().any(|name| name == key) {
            return Err(Flaw::unknown(key, &format!("a field of {}", kind.unwrap_or("every event")), known));
        }
        let mut operand = self.operand(key, &field.value)?;
        let sample = kind
            .and_then(|kind| sample_event(kind, "seq", json!(1)))
            .map_or(json!(""), |event| event[key].clone());
        check_type(&field, &operand, &sample)?;
        match (key, &operand) {
            // The API leaves out what is false.
            (_, Operand::Literal(Value::Bool(false))) => operand = Operand::Literal(Value::Null),
            _ if field.operator == Operator::Contains => {}
            ("group", Operand::Word(name)) => drop(self.cast.group(name)?),
            ("type", Operand::Word(word)) => one_of(word, "a type of call", CALL_TYPES)?,
            ("machine", Operand::Word(word)) => one_of(word, "a state machine", MACHINES)?,
            ("from" | "to", Operand::Word(word)) => state_name(word)?,
            ("reason", Operand::Word(word)) => {
                let (kind, word) = (kind.unwrap_or_default(), json!(word.to_lowercase()));
                if sample_event(kind, key, word.clone()).is_none_or(|event| event[key] != word) {
                    return Err(Flaw::new(
                        format!("{word} is not a reason of {kind}"),
                        "docs/api.md lists the reasons",
                    ));
                }
            }
            _ => {}
        }
        Ok(Test::new(field, operand))
    }

    pub(super) fn packet_test(&self, kind: Option<&str>, mut field: Field) -> Parsed<Test> {
        let (key, known) = (field.key.clone(), packet_fields(kind));
        if !known.contains(&key) {
            return Err(Flaw::unknown(
                &key,
                &format!("a field of {}", kind.unwrap_or("every message")),
                known,
            ));
        }
        if key == "hex" {
            field.value = Text { text: field.value.text.replace(' ', "").to_lowercase(), quoted: true };
        }
        let operand = self.packet_operand(&key, &field.value)?;
        match (key.as_str(), &operand) {
            ("to", Operand::Word(name)) => {
                self.cast.group(name).or_else(|_| self.cast.member(name)).map(drop)?
            }
            ("to" | "hex" | "error", _) => check_type(&field, &operand, &json!(""))?,
            (key, _) if ENVELOPE.contains(&key) => check_type(&field, &operand, &json!(0))?,
            (_, Operand::Literal(Value::Null)) => check_type(&field, &operand, &Value::Null)?,
            _ => {
                // A value that a tester could not send is one that no message can hold.
                let read_back =
                    compose::rehearse(kind.unwrap_or_default(), &[(key.clone(), operand.clone())])?;
                if !matches!(field.operator, Operator::Equal | Operator::Unequal) {
                    check_type(&field, &operand, read_back.get(&key).unwrap_or(&Value::Null))?;
                }
            }
        }
        Ok(Test::new(field, operand))
    }

    pub(super) fn status_test(&self, field: Field, is_peer: bool) -> Parsed<Test> {
        let (sample, operand) = (status_field(&field.key, is_peer)?, self.operand(&field.key, &field.value)?);
        check_type(&field, &operand, &sample)?;
        match (field.key.as_str(), &operand) {
            ("call", Operand::Literal(Value::Null)) => {}
            ("call", _) => {
                return Err(Flaw::new("call can only be none", "test one of its fields, such as call.id"));
            }
            _ if field.operator == Operator::Contains => {}
            ("call.type", Operand::Word(word)) => one_of(word, "a type of call", CALL_TYPES)?,
            ("profile", Operand::Word(word)) => one_of(word, "a profile", ["robust", "strict"])?,
            (key, Operand::Word(word)) if key.ends_with("state") => state_name(word)?,
            _ => {}
        }
        Ok(Test::new(field, operand))
    }

    /// On the wire a group goes by its ID.
    pub(super) fn packet_operand(&self, key: &str, value: &Text) -> Parsed<Operand> {
        match self.operand(key, value)? {
            Operand::Word(name) if key == "group" && !name.contains(':') => {
                Ok(Operand::Literal(json!(default_id(&self.cast.groups[self.cast.group(&name)?]))))
            }
            Operand::Literal(_) if key == "hex" => Ok(Operand::Literal(json!(value.text))),
            operand => Ok(operand),
        }
    }

    fn operand(&self, key: &str, value: &Text) -> Parsed<Operand> {
        let (lower, last) = (value.text.to_lowercase(), key.rsplit('.').next().unwrap_or(key));
        if value.quoted {
            return Ok(Operand::Literal(json!(value.text)));
        }
        if let Some(reference) = lower.strip_prefix('$') {
            let (name, field) = reference.split_once('.').unwrap_or((reference, key));
            let fields = self.kept.get(name).ok_or_else(|| {
                Flaw::new(
                    format!("nothing above is named {name}"),
                    format!("end an earlier expectation with: as {name}"),
                )
            })?;
            return match fields.iter().any(|known| known == field) {
                true => Ok(Operand::Kept { name: name.to_owned(), field: field.to_owned() }),
                false => Err(Flaw::unknown(field, &format!("a field of {name}"), fields)),
            };
        }
        if let Some(rest) = lower.strip_prefix("now").filter(|_| key.ends_with("_time")) {
            let seconds = if rest.is_empty() { Some(0) } else { offset(rest).map(|offset| offset / 1000) };
            let flaw = || Flaw::new(format!("\"{lower}\" is not a time"), "write now, now-10s or now+1h");
            return seconds.map(Operand::Now).ok_or_else(flaw);
        }
        Ok(match literal(value) {
            Value::String(name) if USERS.split_whitespace().any(|user| [key, last].contains(&user)) => {
                if name.contains(':') {
                    Operand::Literal(json!(name))
                } else {
                    Operand::User(self.cast.member(&name)?)
                }
            }
            Value::String(word) => Operand::Word(word),
            other => Operand::Literal(other),
        })
    }
}

/// `sample` is of the field's type.
fn check_type(Field { key, operator, value }: &Field, operand: &Operand, sample: &Value) -> Parsed<()> {
    let is_order = !matches!(operator, Operator::Equal | Operator::Unequal | Operator::Contains);
    let wanted = match (sample, operand) {
        (_, Operand::Literal(Value::Null)) if is_order || *operator == Operator::Contains => {
            "compared with none by = or !="
        }
        (Value::String(_) | Value::Bool(_) | Value::Array(_), _) if is_order => "compared with = or !=",
        (_, Operand::Literal(Value::Null) | Operand::Kept { .. }) => return Ok(()),
        (Value::Number(_), Operand::Literal(Value::Number(_)) | Operand::Now(_)) => return Ok(()),
        (Value::Number(_), _) => "a whole number",
        (Value::Bool(_), Operand::Literal(Value::Bool(_))) => return Ok(()),
        (Value::Bool(_), _) => "true or false",
        _ => return Ok(()),
    };
    Err(Flaw::new(
        format!("{key} cannot be tested like this against \"{}\"", value.text),
        format!("it is {wanted}"),
    ))
}

fn one_of<const N: usize>(word: &str, what: &str, known: [&str; N]) -> Parsed<()> {
    let is_known = known.iter().any(|name| name.eq_ignore_ascii_case(word));
    if is_known { Ok(()) } else { Err(Flaw::unknown(word, what, known)) }
}

/// The standard's names alone: the API has no `in-call`.
fn state_name(word: &str) -> Parsed<()> {
    let words = ["idle", "in-call", "ringing"].into_iter().chain(CALL_TYPES).collect::<Vec<_>>();
    let names = || State::names().filter(|name| !words.contains(name));
    let is_known = names().any(|name| name.eq_ignore_ascii_case(word));
    if is_known { Ok(()) } else { Err(Flaw::unknown(word, "the standard's name for a state", names())) }
}
