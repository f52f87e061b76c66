//! GSMTAP. Blocks say little one by one, so what is shown is each schedule, page and message that they make up.

use std::time::Duration;

use mcptt_cell_broadcast::wire::{Description, Gsmtap, Header, Schedule};
use mcptt_cell_broadcast::{Category, Receiver, Reception, Settings, Topics};
use serde_json::{Map, Value, json};

use super::capture::Datagram;
use crate::describe::warning;

pub(super) struct CellBroadcast {
    ports: Vec<u16>,
    pub(super) receiver: Receiver,
    /// A capture's clock may step back.
    now: Duration,
}

/// One line of the output.
pub(super) struct Finding {
    pub(super) name: &'static str,
    pub(super) gist: String,
    pub(super) fields: Map<String, Value>,
}

impl CellBroadcast {
    /// On the usual port, and on these.
    pub(super) fn new(ports: impl IntoIterator<Item = u16>) -> Self {
        let mut settings = Settings::default();
        settings.topics = Topics::of(|_| true);
        let ports = ports.into_iter().chain([Gsmtap::PORT]).collect();
        Self { ports, receiver: Receiver::new(settings), now: Duration::ZERO }
    }

    pub(super) fn takes(&self, datagram: &Datagram) -> bool {
        self.ports.contains(&datagram.destination.port())
    }

    pub(super) fn read(&mut self, datagram: &Datagram) -> Option<Finding> {
        self.now = self.now.max(datagram.time.unwrap_or_default());
        let (name, gist, mut fields) =
            match self.receiver.handle_datagram(self.now, datagram.source, &datagram.payload) {
                Ok(Reception::Warning(found)) => ("CB MESSAGE", warning::in_words(&found), json!(found)),
                Ok(Reception::Schedule(channel, found)) => with(channel, schedule(&found)),
                Ok(Reception::Page(channel, header)) => with(channel, page(header, false)),
                Ok(Reception::Duplicate(channel, header)) => with(channel, page(header, true)),
                Ok(_) => return None,
                Err(error) => ("CB MALFORMED", error.to_string(), json!({"error": error.to_string()})),
            };
        if let Ok(Some(Gsmtap { arfcn, frame, .. })) = Gsmtap::decode(&datagram.payload) {
            (fields["arfcn"], fields["frame"]) = (json!(arfcn), json!(frame.number()));
        }
        let channel = if fields["channel"] == "extended" { "(extended channel) " } else { "" };
        let Value::Object(fields) = fields else { return None };
        Some(Finding { name, gist: format!("{channel}{gist}"), fields })
    }
}

type Parts = (&'static str, String, Value);

fn with(channel: impl serde::Serialize, (name, gist, mut fields): Parts) -> Parts {
    fields["channel"] = json!(channel);
    (name, gist, fields)
}

fn page(Header { id, serial, coding, page, pages, .. }: Header, repeated: bool) -> Parts {
    let (category, again) = (Category::of(id), if repeated { ", repeated" } else { "" });
    let fields = json!({"id": id, "serial": serial.0, "category": category, "coding": coding, "page": page,
                        "pages": pages, "repeated": repeated});
    ("CB PAGE", format!("{page} of {pages}, {category} [{id} {:#06x}]{again}", serial.0), fields)
}

fn schedule(Schedule { begin, slots }: &Schedule) -> Parts {
    let (mut words, mut described) = (Vec::new(), Vec::new());
    for (number, slot) in (1..).zip(slots) {
        let (word, mut fields) = match slot.description {
            Description::First(id) => (Some(id.to_string()), json!({"type": "first", "id": id})),
            Description::Repetition(of) => {
                (Some(format!("as {of}")), json!({"type": "repetition", "of": of}))
            }
            Description::Advised => (Some("advised".to_owned()), json!({"type": "advised"})),
            _ => (None, json!({"type": "optional"})),
        };
        let new = if slot.new && slot.description != Description::Advised { " new" } else { "" };
        words.extend(word.map(|word| format!("; {number}: {word}{new}")));
        (fields["slot"], fields["new"]) = (json!(number), json!(slot.new));
        described.push(fields);
    }
    let gist = format!("slots {begin} to {}{}", slots.len(), words.concat());
    ("CB SCHEDULE", gist, json!({"begin": begin, "end": slots.len(), "slots": described}))
}
