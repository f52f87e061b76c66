//! Datagrams as named fields: for `mcpttctl decode`, and for the lab's drills and reports.
#![allow(missing_docs)]

mod media;
mod signalling;

use std::collections::{BTreeMap, BTreeSet};

use mcptt_protocol::Traffic;
use mcptt_protocol::api::printable;
use mcptt_protocol::for_tools::{Revealed, reveal};
use mcptt_protocol::keys::{KeyId, Keys};
use mcptt_protocol::wire::amr::Format;
use mcptt_protocol::wire::monp::{self, Message, Octets};
use mcptt_protocol::wire::sdp::Sdp;
use mcptt_protocol::wire::{DecodeError, floor};
use serde_json::{Map, Value, json};

pub use signalling::REJECT_REASONS;

/// The name of a datagram that no key fits.
pub const PROTECTED: &str = "protected";
/// How many keys' IDs are remembered, to tell SRTP by.
const KEYS_SEEN: usize = 256;

/// One message of a datagram.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Reading {
    pub traffic: Traffic,
    /// The standard's name, or `speech`, `keep-alive`, `foreign`, `malformed`, `protected`, or `proof` for an
    /// empty envelope.
    pub name: &'static str,
    /// Every field that a message of its kind can have, with null for those that it lacks. A protected one has `key` too.
    /// Text is not escaped.
    pub fields: Map<String, Value>,
}

impl Reading {
    fn new(traffic: Traffic, name: &'static str, parts: impl IntoIterator<Item = Value>) -> Self {
        let objects = parts.into_iter().filter_map(|part| match part {
            Value::Object(fields) => Some(fields),
            _ => None,
        });
        Self { traffic, name, fields: objects.flatten().collect() }
    }

    fn failure(traffic: Traffic, error: DecodeError) -> Self {
        match error {
            DecodeError::Foreign => Self::new(traffic, "foreign", []),
            _ => Self::new(traffic, "malformed", [json!({"error": error.to_string()})]),
        }
    }

    /// The name as one word, such as `emergency-end`, `alert-ack`, `private-accept` or `floor-request`.
    pub fn kind(&self) -> String {
        kind_of(&self.short_name())
    }

    pub fn short_name(&self) -> String {
        self.name
            .replace("GROUP CALL ", "")
            .replace("GROUP EMERGENCY ", "")
            .replace("PRIVATE CALL", "PRIVATE")
    }

    /// The fields that tell one message from the next of its kind, to follow its name. It is safe to print.
    pub fn gist(&self) -> String {
        let shown = |key: &str| match self.fields.get(key)? {
            Value::String(text) => Some(text.clone()),
            Value::Null => None,
            other => Some(other.to_string()),
        };
        let flag = |key: &str| (shown(key)? == "true").then(|| key.replace('_', " "));
        let kind = self.kind();
        let parts = match kind.as_str() {
            "floor-granted" | "floor-deny" => vec![shown("user").map(|user| format!("to {user}"))],
            "floor-queue-position-info" => vec![
                shown("queued_user").map(|user| format!("to {user}")),
                shown("position").map(|position| format!("number {position}")),
            ],
            "floor-request" => vec![shown("type").filter(|call_type| call_type != "basic")],
            "announcement" | "private-setup-request" => vec![
                shown("call_id").map(|id| format!("call {id}")),
                shown("type"),
                shown("mode"),
                flag("confirm"),
                flag("probe_response"),
            ],
            PROTECTED => {
                vec![shown("content").zip(shown("key")).map(|(content, key)| format!("{content}, key {key}"))]
            }
            _ => vec![
                shown("reason"),
                shown("error"),
                shown("location").map(|place| format!("at \"{place}\"")),
            ],
        };
        printable(&parts.into_iter().flatten().collect::<Vec<_>>().join(", ")).into_owned()
    }
}

/// Nothing in an RTP packet says what it carries, so this remembers what each SDP said of its ports.
#[derive(Clone, Debug)]
pub struct Dissector {
    ports: BTreeMap<u16, (Traffic, Format)>,
    keys: Vec<Keys>,
    seen: BTreeSet<KeyId>,
}

impl Default for Dissector {
    fn default() -> Self {
        Self {
            ports: [(monp::PORT, (Traffic::Signalling, Format::default()))].into(),
            keys: Vec::new(),
            seen: BTreeSet::new(),
        }
    }
}

impl Dissector {
    /// Says what is sent to a port.
    pub fn expect(&mut self, port: u16, traffic: Traffic) {
        self.ports.insert(port, (traffic, Format::default()));
    }

    pub fn add_keys(&mut self, keys: &Keys) {
        if !self.keys.contains(keys) {
            self.keys.push(keys.clone());
        }
    }

    /// The messages in a datagram to this port. There are none if it is not MCPTT's.
    pub fn read(&mut self, port: u16, payload: &[u8]) -> Vec<Reading> {
        let (traffic, format) = match self.ports.get(&port) {
            Some(&known) => known,
            // Floor control names itself.
            None if payload.get(8..12) == Some(b"MCPT") => (Traffic::Floor, Format::default()),
            None => return Vec::new(),
        };
        let Some(Revealed { key, plain }) = reveal(traffic, payload, &self.keys, &self.seen) else {
            return self.read_plain(traffic, format, payload);
        };
        if self.seen.len() < KEYS_SEEN {
            self.seen.insert(key);
        }
        let mut readings = match plain.as_deref() {
            Some([]) => vec![Reading::new(traffic, "proof", [])],
            Some(plain) => self.read_plain(traffic, format, plain),
            None => vec![Reading::new(traffic, PROTECTED, [media::in_the_clear(traffic, payload)])],
        };
        readings
            .iter_mut()
            .for_each(|reading| _ = reading.fields.insert("key".to_owned(), json!(key.to_string())));
        readings
    }

    fn read_plain(&mut self, traffic: Traffic, format: Format, payload: &[u8]) -> Vec<Reading> {
        let readings = match traffic {
            Traffic::Floor => floor::Message::decode_all(payload)
                .map(|messages| messages.iter().map(media::floor).collect()),
            Traffic::Speech => media::speech(payload, format).map(|reading| vec![reading]),
            _ => Message::decode(payload).map(|message| {
                signalling::sdp_of(&message).into_iter().for_each(|sdp| self.learn(&sdp));
                vec![signalling::read(&message)]
            }),
        };
        readings.unwrap_or_else(|error| vec![Reading::failure(traffic, error)])
    }

    fn learn(&mut self, sdp: &Sdp) {
        let format = if sdp.octet_aligned { Format::OctetAligned } else { Format::BandwidthEfficient };
        for (port, traffic) in [(Some(sdp.speech_port), Traffic::Speech), (sdp.floor_port, Traffic::Floor)] {
            let Some(port) = port else { continue };
            // A radio refuses such an SDP too.
            if self.ports.get(&port).is_none_or(|&(known, _)| known != Traffic::Signalling) {
                self.ports.insert(port, (traffic, format));
            }
        }
    }
}

pub(crate) fn kind_of(short_name: &str) -> String {
    short_name.to_lowercase().replace(' ', "-")
}

fn text(octets: &Octets) -> String {
    String::from_utf8_lossy(octets.as_bytes()).into_owned()
}
