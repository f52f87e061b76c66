//! The fields of events, packets and the status. A misspelt name or value must be a mistake, since it would make a
//! `never` that cannot fail.

use mcptt_cell_broadcast::{Category, api};
use mcptt_ctl::for_lab::{self, Report};
use mcptt_protocol::api::{Event, EventKind};
use serde_json::{Map, Value, json};

use super::action::offset;
use super::reader::Reader;
use super::value::literal;
use super::words::{Field, Flaw, Operator, Parsed, Text, Words};
use super::{Operand, Test, compose, default_id};
use crate::cell::order;

/// Every packet has these besides its own.
const ENVELOPE: [&str; 7] = ["to", "port", "ttl", "dscp", "length", "hex", "protected"];

const USERS: &str = "user originator sender changed_by caller callee queued_user talker peer queue \
    alert.users.id alert.acknowledged_by.id peers.id";

/// Of a group's or a private call's part of the status, with the parts that are the whole radio's. A number has `#`
/// after it, and a truth value `?`.
const STATUS: &str = "state type_state call call.id# call.type call.originator call.age# call.changed_by \
    call.change_age# call.media.address call.media.speech_port# call.media.floor_port# floor.state floor.talker \
    floor.ptt? floor.position# floor.queue floor.queue.count# profile link.up? link.reason peers.id peers.count# \
    private_calls.peer private_calls.count# packets.sent# packets.send_failed# packets.received# packets.malformed# \
    packets.foreign# packets.other_group# packets.other_user# packets.ignored# packets.speech_sent# \
    packets.speech_heard# packets.speech_unsent# packets.key_mismatch# packets.replayed# \
    cell_broadcast.warnings.id# cell_broadcast.warnings.count# cell_broadcast.counts.blocks# \
    cell_broadcast.counts.blocks_read# cell_broadcast.counts.duplicates# cell_broadcast.counts.filtered#";
const GROUP_STATUS: &str = "broadcast.state broadcast.calls.originator broadcast.calls.count# alert.state \
    alert.location alert.age# alert.users.id alert.users.location alert.users.organization alert.users.count# \
    alert.acknowledged_by.id alert.acknowledged_by.count#";
const PEER_STATUS: &str = "ringing? location";
/// The standard's. The names of the others may change.
const TIMERS: &str = "tfg1 tfg2 tfg3 tfg4 tfg5 tfg6 tfg11 tfg12 tfg13 tfg14 tfb1 tfb2 tfb3 tfp1 tfp2 tfp3 tfp4 tfp5 \
    tfp6 tfp7 tfp8 tfp9 tfe1 tfe2 t201 t203 t204 t205 t206 t207 t230 t233";

const MACHINES: [(&str, &str); 7] = [
    ("call", "S1 S2 S3 S4 S5 S6 S7"),
    ("call-type", "T0 T1 T2 T3"),
    ("floor", "start-stop silence has-no-permission pending-request has-permission pending-granted queued"),
    ("broadcast", "B1 B2 B3 B4"),
    ("private-call", "P0 P1 P2 P3 P4 P5"),
    ("private-call-type", "Q0 Q1 Q2"),
    ("alert", "E1 E2"),
];
/// Of all kinds of event. The API's own types say which kind takes which.
const REASONS: &str = "resumed lower-than-requested merged cancelled timeout released rejected unanswered \
    max-duration not-found busy no-media security-failure failed lost replaced queue-full refused no-answer \
    pre-empted time-limit collision stalled broadcast call-ended link-down stopping crowded-out unknown-key \
    wrong-key unprotected unprotected-alarm no-key envelope-off unproven unproven-alarm";

/// `None` for `anything`.
pub(super) fn event_kind(words: &mut Words) -> Parsed<Option<String>> {
    kind(words, "an event", for_lab::event_kinds())
}

pub(super) fn packet_kind(words: &mut Words) -> Parsed<Option<String>> {
    kind(words, "a message", compose::kinds().chain(["malformed", "foreign", "proof"]))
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
    if kind.starts_with("warning.") {
        return sample_warning(kind, key, value);
    }
    let mut all = json!({
        "seq": 1, "time": "", "kind": kind, "group": "", "peer": "", "broadcast": true, "type": "basic", "user": "",
        "originator": "", "organization": "", "location": "", "reason": "unknown", "offset": 0, "press": 1,
        "position": 1, "retrying": true, "remaining": 1, "sent": 1, "unsent": 1, "machine": "", "from": "", "to": "",
        "address": "::", "key": "", "cause": if kind == "state" { json!("") } else { json!(1) },
    });
    all[key] = value;
    let event: Event = serde_json::from_value(all).ok()?;
    (event.kind != EventKind::Unknown).then(|| json!(event))
}

/// Likewise, for the daemon's event and a relay's reports.
fn sample_warning(kind: &str, key: &str, value: Value) -> Option<Value> {
    let mut all = json!({
        "kind": kind, "id": 0, "serial": 0, "category": "test", "language": "", "text": "", "unreadable": true,
        "scope": "plmn", "code": 0, "update": 0, "user_alert": true, "popup": true, "pages": 1, "arfcn": 1,
        "channel": "basic", "reason": "",
    });
    all[key] = value;
    let report = serde_json::from_value(all.clone()).map(|report: Report| json!(report));
    report.or_else(|_| serde_json::from_value(all).map(|event: api::Event| json!(event))).ok()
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

/// It is the same whatever group or peer is meant.
pub(super) fn is_of_radio(path: &str) -> bool {
    ["profile", "link", "peers", "private_calls", "packets", "cell_broadcast"]
        .contains(&path.split('.').next().unwrap_or(path))
}

/// A `state` event's states must be of its machine.
pub(super) fn check_machine(fields: &[Field]) -> Parsed<()> {
    let named = fields.iter().find(|field| field.key == "machine" && field.operator == Operator::Equal);
    let Some(machine) = named.map(|field| field.value.text.to_lowercase()) else { return Ok(()) };
    let states = fields.iter().filter(|field| ["from", "to"].contains(&field.key.as_str()));
    let mut states =
        states.filter(|field| !field.value.text.starts_with('$') && !states_of(&machine).is_empty());
    states.try_for_each(|field| {
        one_of(&field.value.text, &format!("a state of {machine}"), &states_of(&machine))
    })
}

fn call_types() -> Vec<&'static str> {
    compose::CALL_TYPES.map(|(name, _)| name).to_vec()
}

fn not_free_text(key: &str) -> Flaw {
    Flaw::new(format!("{key} is not free text"), "compare it with = or !=")
}

fn states_of(machine: &str) -> Vec<&'static str> {
    let states = MACHINES.iter().find(|(name, _)| *name == machine).map_or("", |(_, states)| states);
    states.split_whitespace().collect()
}

impl Reader<'_> {
    pub(super) fn event_test(&self, kind: Option<&str>, field: Field) -> Parsed<Test> {
        let (key, known) = (field.key.as_str(), event_fields(kind));
        if !known.iter().any(|name| name == key) {
            return Err(Flaw::unknown(key, &format!("a field of {}", kind.unwrap_or("every event")), known));
        }
        let sample = |value| sample_event(kind?, key, value).map(|mut event| event[key].take());
        let categories = Vec::from_iter(Category::ALL.iter().map(Category::to_string));
        let choices: Vec<&str> = match key {
            "category" => categories.iter().map(String::as_str).collect(),
            "scope" => order::SCOPES.into(),
            "channel" => order::CHANNELS.into(),
            "group" => self.cast.groups.iter().map(String::as_str).collect(),
            "type" => call_types(),
            "machine" => MACHINES.iter().map(|(name, _)| *name).collect(),
            "from" | "to" => MACHINES.iter().flat_map(|(name, _)| states_of(name)).collect(),
            // Where the reason is free text, the API keeps whatever it is given.
            "reason" if sample(json!("?")) != Some(json!("?")) => REASONS
                .split_whitespace()
                .filter(|reason| sample(json!(reason)) == Some(json!(reason)))
                .collect(),
            _ => Vec::new(),
        };
        let typical = kind
            .and_then(|kind| sample_event(kind, "seq", json!(1)))
            .map_or(json!(""), |event| event[key].clone());
        let mut test = self.test(field, &typical, &choices)?;
        // The API leaves out what is false.
        if test.operand == Operand::Literal(json!(false)) {
            test.operand = Operand::Literal(Value::Null);
        }
        Ok(test)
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
        let places = self.cast.groups.iter().chain(self.cast.members.iter().map(|member| &member.name));
        match key.as_str() {
            "to" => return self.test(field, &json!(""), &places.map(String::as_str).collect::<Vec<_>>()),
            "hex" => field.value.text = field.value.text.replace(' ', "").to_lowercase(),
            "protected" => return self.test(field, &json!(false), &[]),
            "port" | "ttl" | "dscp" | "length" => return self.test(field, &json!(0), &[]),
            _ => {}
        }
        if is_text(&key) || is_user(&key) {
            return self.test(field, &json!(""), &[]);
        }
        let operand = self.sent_operand(&key, &field.value)?;
        if key == "group" && matches!(operand, Operand::Literal(Value::String(ref id)) if !id.contains(':')) {
            self.cast.group(&field.value.text)?;
        }
        if field.operator == Operator::Contains {
            return Err(not_free_text(&field.key));
        }
        // A value that a tester could not send is one that no message can hold.
        let read_back = match &operand {
            Operand::Literal(Value::Null) => Map::new(),
            _ => compose::rehearse(kind.unwrap_or_default(), &[(key.clone(), operand.clone())])?,
        };
        check_type(&field, &operand, read_back.get(&key).unwrap_or(&Value::Null))?;
        Ok(Test::new(field, operand))
    }

    pub(super) fn status_test(&self, field: Field, is_peer: bool) -> Parsed<Test> {
        let typical = status_field(&field.key, is_peer)?;
        let choices = match (field.key.as_str(), is_peer) {
            ("call", _) => vec!["none"],
            ("call.type", _) => call_types(),
            ("profile", _) => vec!["robust", "strict"],
            ("state", false) => states_of("call"),
            ("state", true) => states_of("private-call"),
            ("type_state", false) => states_of("call-type"),
            ("type_state", true) => states_of("private-call-type"),
            (key, _) => states_of(key.strip_suffix(".state").unwrap_or_default()),
        };
        self.test(field, &typical, &choices)
    }

    /// `typical` is of the field's type. `choices` are its values, if they can be listed.
    fn test(&self, field: Field, typical: &Value, choices: &[&str]) -> Parsed<Test> {
        let Field { key, operator, value } = &field;
        let operand = match self.operand(key, value)? {
            operand @ (Operand::Kept { .. } | Operand::Literal(Value::Null)) => operand,
            _ if !choices.is_empty() && *operator == Operator::Contains => {
                return Err(not_free_text(&field.key));
            }
            _ if !choices.is_empty() => one_of(&value.text, &format!("a value of {key}"), choices)
                .map(|()| Operand::Word(value.text.clone()))?,
            _ if is_user(key) && *operator == Operator::Contains => Operand::Literal(json!(value.text)),
            Operand::Literal(_) | Operand::Word(_) if is_user(key) && !value.text.contains(':') => {
                Operand::User(self.cast.member(&value.text)?)
            }
            operand => operand,
        };
        check_type(&field, &operand, typical)?;
        Ok(Test::new(field, operand))
    }

    /// A name stands for its ID. A tester can send any other text as one, in quotes.
    pub(super) fn sent_operand(&self, key: &str, value: &Text) -> Parsed<Operand> {
        let operand = self.operand(key, value)?;
        let named = match &operand {
            Operand::Kept { .. } | Operand::Literal(Value::Null) => return Ok(operand),
            _ if is_user(key) => self.cast.member(&value.text).map(Operand::User),
            _ if key == "group" => self
                .cast
                .group(&value.text)
                .map(|group| Operand::Literal(json!(default_id(&self.cast.groups[group])))),
            _ => return Ok(operand),
        };
        let is_own_id = value.quoted || value.text.contains(':');
        named.or_else(|flaw| if is_own_id { Ok(Operand::Literal(json!(value.text))) } else { Err(flaw) })
    }

    fn operand(&self, key: &str, value: &Text) -> Parsed<Operand> {
        let lower = value.text.to_lowercase();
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
            Value::Null => Operand::Literal(Value::Null),
            other if !other.is_string() && !is_text(key) => Operand::Literal(other),
            _ => Operand::Word(value.text.clone()),
        })
    }
}

/// Its values are users' IDs, for which a drill writes names.
fn is_user(path: &str) -> bool {
    is_listed(USERS, path)
}

/// Its values are free text, even where they look like numbers.
fn is_text(path: &str) -> bool {
    is_listed("location organization phrase sdp error hex text", path)
}

fn is_listed(list: &str, path: &str) -> bool {
    list.split_whitespace().any(|listed| listed == path || Some(listed) == path.rsplit('.').next())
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

fn one_of(word: &str, what: &str, known: &[&str]) -> Parsed<()> {
    let is_known = known.iter().any(|name| name.eq_ignore_ascii_case(word));
    if is_known { Ok(()) } else { Err(Flaw::unknown(word, what, known)) }
}
