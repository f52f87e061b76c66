//! The JSON-RPC 2.0 envelope.

use mcptt_protocol::api::{Refusal, RefusalReason, Request, RequestError};
use serde::Serialize;
use serde_json::{Map, Value, json};

use super::lines::{Draft, Text};

pub(super) const VERSION: &str = "2.0";

const PARSE_ERROR: i32 = -32700;
pub(super) const INVALID_REQUEST: i32 = -32600;
const METHOD_NOT_FOUND: i32 = -32601;
const INVALID_PARAMS: i32 = -32602;
/// From the range that JSON-RPC leaves to servers. `data.reason` says more.
const REFUSED: i32 = -32000;

pub(super) const MAX_LINE: usize = 64 * 1024;
const MAX_BATCH: usize = 256;
/// This is serde_json's own limit.
const MAX_NESTING: usize = 127;

/// What a client has sent between two line ends.
#[derive(Debug, PartialEq)]
pub(crate) enum Line {
    Blank,
    Single(Call),
    Batch(Vec<Call>),
}

impl Line {
    pub(crate) fn parse(line: &[u8]) -> Self {
        let bad = |code, message: String| {
            Self::Single(Call { id: Some(Value::Null), request: Err(error(code, &message)) })
        };
        if line.len() > MAX_LINE {
            return bad(INVALID_REQUEST, format!("A line may not be longer than {MAX_LINE} octets."));
        }
        if line.trim_ascii().is_empty() {
            return Self::Blank;
        }
        match serde_json::from_slice(line) {
            Err(problem) if problem.to_string().starts_with("recursion limit") => bad(
                PARSE_ERROR,
                format!("Arrays and objects may not be nested more than {MAX_NESTING} deep."),
            ),
            Err(problem) => bad(PARSE_ERROR, format!("The line is not one JSON value: {problem}.")),
            Ok(Value::Array(batch)) if !(1..=MAX_BATCH).contains(&batch.len()) => {
                bad(INVALID_REQUEST, format!("A batch must hold 1 to {MAX_BATCH} requests."))
            }
            Ok(Value::Array(batch)) => Self::Batch(batch.into_iter().map(Call::from).collect()),
            Ok(request) => Self::Single(Call::from(request)),
        }
    }
}

/// One request object.
#[derive(Debug, PartialEq)]
pub(crate) struct Call {
    /// `None` for a notification, which gets no reply.
    pub(crate) id: Option<Value>,
    /// Or the error object to reply with.
    pub(crate) request: Result<Request, Value>,
}

impl From<Value> for Call {
    fn from(value: Value) -> Self {
        let invalid = |id: Option<Value>, message| Self {
            id: id.or(Some(Value::Null)),
            request: Err(error(INVALID_REQUEST, message)),
        };
        let Value::Object(mut members) = value else {
            return invalid(None, "A request must be a JSON object.");
        };
        let id = members.remove("id");
        if !matches!(id, None | Some(Value::Null | Value::Number(_) | Value::String(_))) {
            return invalid(None, r#"The "id" must be a number or a string."#);
        }
        if members.remove("jsonrpc").is_none_or(|version| version != VERSION) {
            return invalid(id, r#"A request needs "jsonrpc": "2.0"."#);
        }
        let Some(Value::String(method)) = members.remove("method") else {
            return invalid(id, r#"A request needs a "method"."#);
        };
        let params = match members.remove("params") {
            Some(Value::Object(params)) => Ok(params),
            None | Some(Value::Null) => Ok(Map::new()),
            Some(Value::Array(params)) if params.is_empty() => Ok(Map::new()),
            Some(_) => Err(RequestError::InvalidParams(r#"Give "params" by name, as an object."#.to_owned())),
        };
        let request = params.and_then(|params| Request::parse(&method, params)).map_err(|problem| {
            let unknown = matches!(problem, RequestError::UnknownMethod(_));
            error(if unknown { METHOD_NOT_FOUND } else { INVALID_PARAMS }, &problem.to_string())
        });
        Self { id, request }
    }
}

pub(super) fn error(code: i32, message: &str) -> Value {
    json!({"code": code, "message": message})
}

pub(super) fn refused(reason: Value, message: &str) -> Value {
    json!({"code": REFUSED, "message": message, "data": {"reason": reason}})
}

pub(super) fn refusal(refusal: &Refusal) -> Value {
    refused(json!(refusal.reason), &refusal.message)
}

pub(super) fn not_authorised(message: &str) -> Value {
    refused(json!(RefusalReason::NotAuthorised), message)
}

/// The line that says why the daemon closes a connection.
pub(super) fn farewell(error: Value) -> Text {
    Draft::default().line(&reply(Value::Null, Err::<(), _>(error)))
}

pub(crate) fn reply(id: Value, outcome: Result<impl Serialize, Value>) -> impl Serialize {
    #[derive(Serialize)]
    struct Reply<T> {
        jsonrpc: &'static str,
        id: Value,
        #[serde(skip_serializing_if = "Option::is_none")]
        result: Option<T>,
        #[serde(skip_serializing_if = "Option::is_none")]
        error: Option<Value>,
    }
    let (result, error) = outcome.map_or_else(|error| (None, Some(error)), |result| (Some(result), None));
    Reply { jsonrpc: VERSION, id, result, error }
}

pub(super) fn notification(method: &'static str, params: impl Serialize) -> impl Serialize {
    #[derive(Serialize)]
    struct Notification<T> {
        jsonrpc: &'static str,
        method: &'static str,
        params: T,
    }
    Notification { jsonrpc: VERSION, method, params }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn malformed_requests_get_json_rpcs_own_codes() {
        for (request, id, code) in [
            (json!(7), json!(null), INVALID_REQUEST),
            (json!({"jsonrpc": "2.0", "id": [], "method": "status"}), json!(null), INVALID_REQUEST),
            (json!({"id": 1, "method": "status"}), json!(1), INVALID_REQUEST),
            (json!({"jsonrpc": "2.0", "method": 1}), json!(null), INVALID_REQUEST),
            (json!({"jsonrpc": "2.0", "id": "a", "method": "dance"}), json!("a"), METHOD_NOT_FOUND),
            (
                json!({"jsonrpc": "2.0", "id": 1, "method": "call.start", "params": ["g"]}),
                json!(1),
                INVALID_PARAMS,
            ),
        ] {
            let call = Call::from(request);
            assert_eq!((call.id, &call.request.unwrap_err()["code"]), (Some(id), &json!(code)));
        }
    }

    #[test]
    fn a_request_without_an_id_is_a_notification() {
        let call = Call::from(json!({"jsonrpc": "2.0", "method": "status", "params": []}));
        assert_eq!(call, Call { id: None, request: Ok(Request::Status) });
    }
}
