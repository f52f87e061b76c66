//! What comes in on the control socket.

use mcptt_daemon::for_lab::fuzz::requests;
use mcptt_protocol::api::{Action, Command, Request};
use serde_json::{Value, json};

use crate::assert_plain;

pub(crate) fn to_line(request: &Request) -> Vec<u8> {
    let (method, params) = request.to_call();
    json!({"jsonrpc": "2.0", "id": 1, "method": method, "params": params}).to_string().into_bytes()
}

/// A request survives being sent again, and anything else gets a proper error.
pub(crate) fn line(input: &[u8]) {
    for outcome in requests(input) {
        match outcome {
            Ok(request) => assert_eq!(requests(&to_line(&request)), [Ok(request)]),
            Err(reply) => {
                assert_plain(&reply);
                let error = &serde_json::from_str::<Value>(&reply).expect("it is JSON")["error"];
                assert!(matches!(error["code"].as_i64(), Some(-32700 | -32602..=-32600)), "{reply}");
                assert!(error["message"].as_str().is_some_and(|message| message.ends_with('.')), "{reply}");
            }
        }
    }
}

/// Any text is refused or kept, and any 1 to 255 octets have a text that stands for them.
pub(crate) fn location(input: &[u8]) {
    let mut alert = Command::for_group("g", Action::RaiseAlert);
    if let Some(command) = str::from_utf8(input).ok().and_then(|text| alert.clone().with_location(text).ok())
    {
        let request = Request::Command(command);
        assert_eq!(requests(&to_line(&request)), [Ok(request)]);
    }
    alert.location = mcptt_protocol::wire::monp::Octets::new(input.to_vec());
    let request = Request::Command(alert);
    let again = requests(&to_line(&request));
    assert_eq!(again == [Ok(request)], input.len() <= 255, "{again:?}");
}
