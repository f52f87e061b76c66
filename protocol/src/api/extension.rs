//! Room in events and in the snapshot for the systems that run beside the radio.

use serde::de::DeserializeOwned;
use serde::{Deserialize, Deserializer, Serialize, Serializer};
use serde_json::{Map, Value, json};

use super::EventKind;

/// Fields that another system of the daemon defines, or a later release. The radio carries them, and never reads them.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
// Nearly every event has none, so that case is kept small.
pub struct Extension(Option<Box<Map<String, Value>>>);

impl Extension {
    /// The fields that this is written as. There are none unless it is a JSON object.
    pub fn new(fields: &impl Serialize) -> Self {
        match serde_json::to_value(fields) {
            Ok(Value::Object(fields)) => fields.into(),
            _ => Self::default(),
        }
    }

    /// `None` if there are no fields, or not those of that type.
    pub fn read<T: DeserializeOwned>(&self) -> Option<T> {
        T::deserialize(self.0.as_deref()?).ok()
    }

    /// An event's `kind` and own fields, unless [`EventKind`] has them.
    pub(super) fn of_event<'de, D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        let fields = Map::deserialize(deserializer)?;
        let kind = EventKind::deserialize(json!({"kind": fields.get("kind")}));
        Ok(if kind.is_ok_and(|kind| kind.is_unknown()) { fields.into() } else { Self::default() })
    }
}

impl From<Map<String, Value>> for Extension {
    fn from(fields: Map<String, Value>) -> Self {
        Self((!fields.is_empty()).then(|| fields.into()))
    }
}

impl Serialize for Extension {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.collect_map(self.0.as_deref().into_iter().flatten())
    }
}

impl<'de> Deserialize<'de> for Extension {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        Map::deserialize(deserializer).map(Self::from)
    }
}

#[cfg(test)]
mod tests {
    use super::super::Event;
    use super::*;

    #[test]
    fn only_an_event_of_another_kind_has_one_and_both_are_written_as_they_were_read() {
        for (fields, is_other) in [
            (r#""kind":"tide.turned","height":3"#, true),
            (r#""kind":"link.down","reason":"no carrier""#, false),
            (r#""kind":"call.ended","type":"basic""#, false),
        ] {
            let line = format!(r#"{{"seq":1,"time":"t",{fields},"group":"g"}}"#);
            let event: Event = serde_json::from_str(&line).unwrap();
            let expected = is_other.then(|| json!({"kind": "tide.turned", "height": 3}));
            assert_eq!((event.kind == EventKind::Unknown, event.extension.read()), (is_other, expected));
            assert_eq!(serde_json::to_string(&event).unwrap(), line);
        }
    }
}
