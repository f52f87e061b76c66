//! Makes `docs/openrpc.json` from the API's types. Only tests are built with it, so no program pays for it.

mod methods;
mod schemas;
mod tests;

use serde_json::{Value, json};

use methods::{Method, Scope};
use schemas::reference;

const DESCRIPTION: &str = "\
JSON-RPC 2.0 on a Unix stream socket, with one JSON value on each line. A parameter that is null counts as absent.

Later releases add methods, fields, event kinds and reasons, and rename none. So objects here allow more properties, \
and each enumeration that may grow ends with an alternative titled `Later`, which admits any other string. A client \
must pass over what it does not know. Requests are strict: an unknown parameter is an error.

OpenRPC has no place for what a server sends unasked. Those notifications are under `x-notifications`, in the form of \
methods. A method's `x-reasons` are the values of `data.reason` that it can be refused with, and every error object \
fits the schema `Error`.";

fn document() -> Value {
    let error = |code: i32, message: &str| json!({"code": code, "message": message});
    let schemas = schemas::all();
    let notification = |name, summary, schema: &str| {
        json!({
            "name": name,
            "summary": summary,
            "paramStructure": "by-name",
            "params": schemas::members(&schemas[schema]),
            "x-params": reference(schema),
        })
    };
    json!({
        "openrpc": "1.3.2",
        "info": {"title": "mcpttd control API", "version": env!("CARGO_PKG_VERSION"), "description": DESCRIPTION},
        "methods": methods::all().iter().map(method).collect::<Vec<_>>(),
        "x-notifications": [
            notification("event", "Something happened. It comes after `subscribe`, and its `kind` brings more fields.", "Event"),
            notification("speech", "A packet of speech, or the end of a burst. It comes after `speech.subscribe`.", "Speech"),
            notification("overrun", "The client has read too slowly, and is disconnected.", "Overrun"),
        ],
        "components": {
            "errors": {
                "ParseError": error(-32700, "The line is not JSON, or is nested too deeply."),
                "InvalidRequest": error(-32600, "It is not a request, or it is over a limit."),
                "MethodNotFound": error(-32601, "There is no such method."),
                "InvalidParams": error(-32602, "A parameter is missing, unknown or bad."),
                "Refused": error(-32000, "The request is refused for `data.reason`, and has changed nothing."),
            },
            "schemas": schemas,
        },
    })
}

fn method(method: &Method) -> Value {
    let params = method.params().into_iter().map(|param| {
        json!({"name": param.name, "description": param.description, "required": param.required, "schema": param.schema})
    });
    let (result, schema) = match method.scope {
        Scope::Radio => ("snapshot", "Snapshot"),
        Scope::Group => ("group", "GroupSnapshot"),
        Scope::GroupOrPeer if method.name == "speech.send" => ("held", "Held"),
        Scope::GroupOrPeer => ("target", "Outcome"),
    };
    let errors = std::iter::once("InvalidParams").chain((method.scope != Scope::Radio).then_some("Refused"));
    json!({
        "name": method.name,
        "summary": method.summary,
        "paramStructure": "by-name",
        "params": params.collect::<Vec<_>>(),
        "result": {"name": result, "schema": reference(schema)},
        "errors": errors.map(|name| json!({"$ref": format!("#/components/errors/{name}")})).collect::<Vec<_>>(),
        "x-reasons": method.refusals(),
    })
}
