//! The values in a drill, and the tests that compare them with what a radio reports or sends.

use std::collections::BTreeMap;

use serde_json::{Map, Value, json};

use super::default_id;
use super::words::{Field, Flaw, Operator, Parsed, Text};

/// Some values are known only while the drill runs.
#[derive(Clone, Debug, PartialEq)]
pub(crate) enum Operand {
    Literal(Value),
    /// Unquoted text, whose letter case does not matter.
    Word(String),
    /// The ID of this member.
    User(usize),
    /// UTC in seconds, with this many added.
    Now(i64),
    /// A field of an event or a packet that an expectation gave a name.
    Kept {
        name: String,
        field: String,
    },
}

/// What gives operands their values.
#[derive(Debug, Default)]
pub(crate) struct Scope {
    /// By member.
    pub(crate) ids: Vec<String>,
    pub(crate) kept: BTreeMap<String, Map<String, Value>>,
}

impl Scope {
    /// `now` is UTC in seconds.
    pub(crate) fn value(&self, operand: &Operand, now: u64) -> Value {
        match operand {
            Operand::Literal(value) => value.clone(),
            Operand::Word(word) => json!(word),
            Operand::User(member) => json!(self.ids[*member]),
            Operand::Now(offset) => json!(now.saturating_add_signed(*offset)),
            Operand::Kept { name, field } => {
                self.kept.get(name).and_then(|fields| fields.get(field)).cloned().unwrap_or_default()
            }
        }
    }
}

/// Unless it is quoted, `none`, `true`, `false` or a whole number is not text.
pub(crate) fn literal(Text { text, quoted }: &Text) -> Value {
    let lower = text.to_lowercase();
    let number = lower.strip_prefix("0x").map_or_else(|| lower.parse(), |hex| i64::from_str_radix(hex, 16));
    match (lower.as_str(), number) {
        _ if *quoted => json!(text),
        ("none", _) => Value::Null,
        ("true" | "false", _) => json!(lower == "true"),
        (_, Ok(number)) => json!(number),
        _ => json!(text),
    }
}

pub(crate) fn truth(value: &Text) -> Parsed<bool> {
    literal(value).as_bool().ok_or_else(|| Flaw::unknown(&value.text, "a truth value", ["true", "false"]))
}

/// Such as `type=emergency`, or `call.age>=5`.
#[derive(Clone, Debug)]
pub(crate) struct Test {
    pub(crate) path: String,
    pub(crate) operator: Operator,
    pub(crate) operand: Operand,
}

impl Test {
    pub(crate) fn new(field: Field, operand: Operand) -> Self {
        Self { path: field.key, operator: field.operator, operand }
    }

    /// A list passes if one of its items does, and is unequal if none is equal.
    pub(crate) fn passes(&self, subject: &Value, scope: &Scope, now: u64) -> bool {
        let (found, wanted) = (look_up(subject, &self.path), scope.value(&self.operand, now));
        let items = match &found {
            Value::Array(items) if items.is_empty() => &[Value::Null][..],
            Value::Array(items) => items,
            one => std::slice::from_ref(one),
        };
        let fold = |text: &str| match self.operand {
            Operand::Word(_) => text.to_lowercase(),
            _ => text.to_owned(),
        };
        let written = |value: &Value| match value {
            // Events give a group's name, and messages its ID.
            Value::String(name) if self.path == "group" && !name.contains(':') => {
                Some(fold(&default_id(name)))
            }
            Value::String(text) => Some(fold(text)),
            Value::Null => None,
            other => Some(other.to_string()),
        };
        let order = |item: &Value| Some(item.as_i64()?.cmp(&wanted.as_i64()?));
        let any = items.iter().any(|item| match self.operator {
            Operator::Equal | Operator::Unequal => written(item) == written(&wanted),
            Operator::Contains => {
                written(item).zip(written(&wanted)).is_some_and(|(all, part)| all.contains(&part))
            }
            Operator::Less => order(item).is_some_and(|order| order.is_lt()),
            Operator::AtMost => order(item).is_some_and(|order| order.is_le()),
            Operator::More => order(item).is_some_and(|order| order.is_gt()),
            Operator::AtLeast => order(item).is_some_and(|order| order.is_ge()),
        });
        any != (self.operator == Operator::Unequal)
    }
}

/// Follows a dotted path. It goes into every item of a list, and `count` is a list's length. What is absent is null.
pub(crate) fn look_up(subject: &Value, path: &str) -> Value {
    path.split('.').fold(subject.clone(), |value, part| match value {
        Value::Array(items) if part == "count" => json!(items.len()),
        Value::Array(items) => items.iter().map(|item| look_up(item, part)).collect(),
        Value::Object(fields) => {
            let found = fields.into_iter().find(|(key, _)| key.eq_ignore_ascii_case(part));
            found.map(|(_, value)| value).unwrap_or_default()
        }
        _ => Value::Null,
    })
}

/// As a drill would write it.
pub(crate) fn shown(value: &Value) -> String {
    let is_plain = |text: &str| {
        !text.is_empty() && text.chars().all(|letter| letter.is_alphanumeric() || ":@.-_".contains(letter))
    };
    match value {
        Value::Null => "none".to_owned(),
        Value::String(text) if is_plain(text) => text.clone(),
        other => other.to_string(),
    }
}
