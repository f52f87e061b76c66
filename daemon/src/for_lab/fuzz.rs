//! The daemon's private parsers, as the fuzz targets reach them.

use std::path::Path;

use mcptt_protocol::Memory;
use mcptt_protocol::api::Request;
use mcptt_protocol::config::Config;
use mcptt_protocol::keys::{Key, Keys};
use serde_json::Value;

use crate::config;
use crate::control::rpc::{self, Call, Line};
use crate::control::{Usual, append_json};
use crate::state_file::StateFile;

/// The error is the report.
pub fn configuration(content: &[u8]) -> Result<Config, String> {
    let any_file = |_: &Path| Ok(Keys::new(Key::new([1; 4], [2; 16], [3; 16])));
    config::parse("fuzz.toml", content, &any_file).map(|settings| settings.radio)
}

/// Each request of a line on the control socket, or else the reply that refuses it. It panics if the two
/// readers disagree.
pub fn requests(line: &[u8]) -> Vec<Result<Request, String>> {
    let calls = match Line::parse(line) {
        Line::Blank => Vec::new(),
        Line::Single(call) => vec![call],
        Line::Batch(calls) => calls,
    };
    if let Some((id, request)) = Usual::new().read(line) {
        assert_eq!(calls, [Call { id: id.map(Value::from), request: Ok(request.clone()) }]);
    }
    let refuse = |id: Option<Value>, error| {
        let mut text = Vec::new();
        append_json(&rpc::reply(id.unwrap_or_default(), Err::<(), _>(error)), &mut text);
        String::from_utf8(text).expect("JSON is UTF-8")
    };
    calls.into_iter().map(|call| call.request.map_err(|error| refuse(call.id, error))).collect()
}

/// What the state file holds, and the outcome of saving that again.
pub fn reopen_state(path: &Path) -> (Memory, Result<(), String>) {
    let (mut file, memory) = StateFile::open(path.to_owned(), &[]);
    (memory, file.save())
}
