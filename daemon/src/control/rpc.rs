//! The JSON-RPC 2.0 envelope.

use mcptt_protocol::api::{Refusal, Request, RequestError, printable};
use serde_json::{Map, Value, json};

pub(super) const PARSE_ERROR: i32 = -32700;
pub(super) const INVALID_REQUEST: i32 = -32600;
const METHOD_NOT_FOUND: i32 = -32601;
const INVALID_PARAMS: i32 = -32602;
/// From the range that JSON-RPC leaves to servers. `data.reason` says more.
const REFUSED: i32 = -32000;

/// One request object.
#[derive(Debug, PartialEq)]
pub(super) struct Call {
    /// `None` for a notification, which gets no reply.
    pub(super) id: Option<Value>,
    /// Or the error object to reply with.
    pub(super) request: Result<Request, Value>,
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
        if members.remove("jsonrpc") != Some(json!("2.0")) {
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

pub(super) fn reply(id: Value, outcome: Result<Value, Value>) -> Value {
    match outcome {
        Ok(result) => json!({"jsonrpc": "2.0", "id": id, "result": result}),
        Err(error) => json!({"jsonrpc": "2.0", "id": id, "error": error}),
    }
}

pub(super) fn notification(method: &str, params: Value) -> Value {
    json!({"jsonrpc": "2.0", "method": method, "params": params})
}

/// The line is safe to read in a terminal, through socat.
pub(super) fn line(value: &Value) -> String {
    format!("{}\n", printable(&value.to_string()))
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
