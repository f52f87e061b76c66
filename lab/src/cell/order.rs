//! What a cell is told: `warn` and `cancel`, in a drill's words.

use std::time::Duration;

use mcptt_cell_broadcast::wire::{Channel, SLOT_INTERVAL, Scope, Serial};
use mcptt_cell_broadcast::{Broadcast, Category, Message, Topics};
use serde::de::DeserializeOwned;
use serde_json::json;

use crate::drill::{Flaw, Parsed, Text, Words, duration, literal, truth};

pub(crate) const VERBS: [&str; 2] = ["warn", "cancel"];
pub(crate) const SCOPES: [&str; 4] = ["plmn", "location-area", "cell", "cell-immediate"];
pub(crate) const CHANNELS: [&str; 2] = ["basic", "extended"];
const FIELDS: [&str; 10] =
    ["category", "id", "language", "scope", "code", "update", "every", "times", "urgent", "channel"];

/// Unless it is told otherwise, a lab sends nothing that anybody would act on.
const MONTHLY_TEST: u16 = 4380;

#[derive(Clone, Debug)]
pub(crate) enum Order {
    Warn {
        message: Message,
        /// Without one, the cell chooses the message code.
        has_code: bool,
        /// Its pages are made once the code is known.
        broadcast: Broadcast,
    },
    /// The messages that have these, or all.
    Cancel { ids: Topics, code: Option<u16> },
}

impl Order {
    /// `warn "TEXT" KEY=VALUE...` or `cancel KEY=VALUE...`
    pub(crate) fn read(words: &mut Words) -> Parsed<Self> {
        match words.word("warn or cancel")?.as_str() {
            "warn" => {
                let text = words.text("the text, in \"quotes\"")?.text;
                Self::warn(text, words.assignments()?)
            }
            "cancel" => {
                let mut given = words.assignments()?;
                let is_category = given.iter().any(|(key, _)| key == "category");
                let ids = match identifier(&mut given)? {
                    Some(id) if is_category => Topics::of(|category| category == Category::of(id)),
                    Some(id) => id.to_string().parse().expect("an identifier is a topic"),
                    None => Topics::of(|_| true),
                };
                let code = take(&mut given, "code");
                match given.first() {
                    Some((key, _)) => {
                        Err(Flaw::unknown(key, "a field of cancel", ["category", "id", "code"]))
                    }
                    None => Ok(Self::Cancel {
                        ids,
                        code: code.map(|it| number("code", &it, 0, 1023)).transpose()?,
                    }),
                }
            }
            other => Err(Flaw::unknown(other, "something that a cell does", VERBS)),
        }
    }

    pub(crate) fn warn(text: String, mut given: Vec<(String, Text)>) -> Parsed<Self> {
        if text.split_once('=').is_some_and(|(key, _)| FIELDS.contains(&key)) {
            return Err(Flaw::new(
                format!("\"{text}\" is a field, and there is no text"),
                "put the text first",
            ));
        }
        let id = identifier(&mut given)?.unwrap_or(MONTHLY_TEST);
        let (mut message, mut broadcast) = (Message::new(id, Serial(0), text), Broadcast::new(Vec::new()));
        broadcast.urgent = Category::of(id).is_warning() || Category::of(id).is_test();
        let (mut scope, mut code, mut update) = (Scope::Plmn, None, None);
        for (key, value) in &given {
            match key.as_str() {
                "language" => message.language = Some(value.text.to_lowercase()),
                "scope" => scope = choice(value, "a scope", &SCOPES)?,
                "code" => code = Some(number(key, value, 0, 1023)?),
                "update" => update = Some(number(key, value, 0, 15)?),
                "every" => broadcast.period = slots(duration(&value.text.to_lowercase())?)?,
                "times" => broadcast.times = Some(number(key, value, 1, 65_535)?),
                "urgent" => broadcast.urgent = truth(value)?,
                "channel" => broadcast.channel = choice::<Channel>(value, "a channel", &CHANNELS)?,
                _ => return Err(Flaw::unknown(key, "a field of a warning", FIELDS)),
            }
        }
        if update.is_some() && code.is_none() {
            return Err(Flaw::new(
                "nothing says what this is an update of",
                "give both versions the same code=N",
            ));
        }
        message.serial = Serial::new(scope, code.unwrap_or(0), update.unwrap_or(0));
        message.pages().map_err(|error| Flaw::new(error.to_string(), "change the text or its language"))?;
        Ok(Self::Warn { message, has_code: code.is_some(), broadcast })
    }
}

fn take(given: &mut Vec<(String, Text)>, wanted: &str) -> Option<Text> {
    given.iter().position(|(key, _)| key == wanted).map(|at| given.remove(at).1)
}

/// Takes out `id` or `category`, which stands for its lowest or for the monthly test.
fn identifier(given: &mut Vec<(String, Text)>) -> Parsed<Option<u16>> {
    match (take(given, "id"), take(given, "category")) {
        (Some(_), Some(_)) => Err(Flaw::new("the id gives the category", "give one of them")),
        (Some(id), None) => number("id", &id, 0, u16::MAX.into()).map(Some),
        (None, Some(name)) if name.text.eq_ignore_ascii_case("test") => Ok(Some(MONTHLY_TEST)),
        (None, Some(name)) => name.text.parse().map(Category::first_id).map_err(|_| {
            Flaw::unknown(&name.text, "a category", Category::ALL.iter().map(Category::to_string))
        }),
        (None, None) => Ok(None),
    }
}

fn number<T: TryFrom<i64>>(key: &str, value: &Text, least: i64, most: i64) -> Parsed<T> {
    let number = literal(value).as_i64().filter(|number| (least..=most).contains(number));
    number.and_then(|number| number.try_into().ok()).ok_or_else(|| {
        Flaw::new(format!("{key} cannot be {}", value.text), format!("use a number from {least} to {most}"))
    })
}

fn choice<T: DeserializeOwned>(value: &Text, what: &str, known: &[&str]) -> Parsed<T> {
    T::deserialize(json!(value.text.to_lowercase())).map_err(|_| Flaw::unknown(&value.text, what, known))
}

/// The nearest whole number of them. TS 23.041 §9.3.8 allows 1 to 1,024.
fn slots(period: Duration) -> Parsed<u16> {
    let slots = (period + SLOT_INTERVAL / 2).as_nanos() / SLOT_INTERVAL.as_nanos();
    let slots = u16::try_from(slots).ok().filter(|slots| (1..=1024).contains(slots));
    slots.ok_or_else(|| Flaw::new("a message cannot be repeated at that period", "use from 2s to 32m"))
}
