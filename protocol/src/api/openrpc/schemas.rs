//! The JSON Schemas of what the daemon sends.

use schemars::generate::SchemaSettings;
use schemars::transform::RecursiveTransform;
use schemars::{JsonSchema, Schema};
use serde_json::{Map, Value, json};

use crate::api::{Event, Outcome, RefusalReason, Snapshot, Speech};

const PATH: &str = "/components/schemas";

// The daemon writes the next four without types of their own. The programs' tests hold its replies against them.

/// The result of `speech.send`.
#[derive(JsonSchema)]
#[expect(dead_code)]
struct Held {
    /// Milliseconds of speech that wait to be sent.
    held: u64,
}

/// The parameters of the `overrun` notification.
#[derive(JsonSchema)]
#[expect(dead_code)]
struct Overrun {
    /// How many notifications were never passed on.
    missed: u64,
}

/// A JSON-RPC error. With a null `id` and the code -32000, it says why the daemon closes the connection.
#[derive(JsonSchema)]
#[expect(dead_code)]
struct Error {
    /// One of those under `components.errors`.
    code: i32,
    /// A sentence for a person.
    message: String,
    /// With the code -32000.
    #[schemars(skip_serializing_if = "Option::is_none")]
    data: Option<ErrorData>,
}

/// Why a request or a connection is refused.
#[derive(JsonSchema)]
#[expect(dead_code)]
struct ErrorData {
    /// For programs.
    reason: RefusalReason,
}

pub(super) fn reference(name: &str) -> Value {
    json!({"$ref": format!("#{PATH}/{name}")})
}

/// By name.
pub(super) fn all() -> Map<String, Value> {
    let mut generator = SchemaSettings::draft07()
        .for_serialize()
        .with(|settings| settings.definitions_path = PATH.into())
        .with_transform(RecursiveTransform(tidy))
        .into_generator();
    generator.subschema_for::<Snapshot>();
    generator.subschema_for::<Outcome>();
    generator.subschema_for::<Held>();
    generator.subschema_for::<Event>();
    generator.subschema_for::<Speech>();
    generator.subschema_for::<Overrun>();
    generator.subschema_for::<Error>();
    generator.subschema_for::<mcptt_cell_broadcast::api::Event>();
    generator.subschema_for::<mcptt_cell_broadcast::api::Snapshot>();
    let mut schemas = generator.take_definitions(true);
    extend(&mut schemas, "CellBroadcastEvent", "CellBroadcastFields");

    // The radio knows nothing of connections, and a profile has no variant for what is unknown.
    let crowded = json!({"description": "There is no place for the connection.", "type": "string", "const": "too-many-clients"});
    alternatives(&mut schemas["RefusalReason"]).insert(0, crowded);
    alternatives(&mut schemas["Profile"]).push(json!({"const": "unknown"}));
    schemas.values_mut().filter(|schema| schema.get("oneOf").is_some()).for_each(leave_room);
    schemas.sort_keys();
    schemas
}

/// An object's properties, as the parameters of a method.
pub(super) fn members(object: &Value) -> Vec<Value> {
    let is_required =
        |name: &str| object["required"].as_array().is_some_and(|names| names.contains(&json!(name)));
    let properties = object["properties"].as_object().into_iter().flatten();
    let kind =
        object.get("oneOf").map(|_| json!({"name": "kind", "required": true, "schema": {"type": "string"}}));
    let mut members: Vec<Value> = properties
        .map(|(name, schema)| json!({"name": name, "required": is_required(name), "schema": schema}))
        .chain(kind)
        .collect();
    members.sort_by_key(|member| member["required"] == false);
    members
}

/// Puts another system's kinds of event, and its fields of the snapshot, where an `Extension` has them.
fn extend(schemas: &mut Map<String, Value>, events: &str, fields: &str) {
    let [mut events, mut fields] =
        [events, fields].map(|name| schemas.remove(name).expect("it was generated"));
    let kinds = alternatives(&mut schemas["Event"]);
    let unknown = kinds.len() - 1;
    kinds.splice(unknown..unknown, alternatives(&mut events).drain(..));
    for (name, field) in fields["properties"].as_object_mut().expect("it is a structure") {
        schemas["Snapshot"]["properties"][name] = field.take();
    }
}

fn alternatives(schema: &mut Value) -> &mut Vec<Value> {
    schema["oneOf"].as_array_mut().expect("it is an enumeration")
}

/// Turns the variant that takes what is unknown into an alternative that admits it.
fn leave_room(schema: &mut Value) {
    let tag = |variant: &Value| variant.pointer("/properties/kind").unwrap_or(variant)["const"].clone();
    let variants = alternatives(schema);
    let Some(unknown) = variants.pop_if(|last| tag(last) == "unknown") else { return };
    let other = json!({"type": "string", "not": {"enum": variants.iter().map(tag).collect::<Vec<_>>()}});
    let mut later = match unknown.get("properties") {
        Some(_) => json!({"type": "object", "properties": {"kind": other}, "required": ["kind"]}),
        None => other,
    };
    (later["title"], later["description"]) = (json!("Later"), json!("From a later release."));
    variants.push(later);
}

/// Takes out what only Rust's readers would understand.
fn tidy(schema: &mut Schema) {
    // Such as `uint64` and `ip`, which JSON Schema does not define. A default says how Rust reads an older daemon.
    schema.remove("format");
    schema.remove("default");
    if let Some(Value::String(text)) = schema.get_mut("description") {
        let plain = text.replace('\n', " ").replace("`None`", "null");
        *text = plain.replace(": see [`printable`](super::printable)", ", and may hold control characters");
    }
}
