//! The control socket as a script sees it: lines of JSON, and none of the project's types.

use std::io::{self, BufRead, BufReader, Write};
use std::net::Shutdown;
use std::os::unix::net::UnixStream;
use std::path::Path;

use serde_json::{Value, json};

use super::PATIENCE;

pub(crate) struct Rpc(BufReader<UnixStream>);

impl Rpc {
    pub(crate) fn connect(path: &Path) -> io::Result<Self> {
        let stream = UnixStream::connect(path)?;
        stream.set_read_timeout(Some(PATIENCE))?;
        Ok(Self(BufReader::new(stream)))
    }

    pub(crate) fn request(method: &str, params: Value) -> Value {
        json!({"jsonrpc": "2.0", "id": 1, "method": method, "params": params})
    }

    pub(crate) fn write(&mut self, octets: impl AsRef<[u8]>) {
        self.0.get_mut().write_all(octets.as_ref()).unwrap();
    }

    pub(crate) fn finish_writing(&self) {
        self.0.get_ref().shutdown(Shutdown::Write).unwrap();
    }

    /// `None` once the daemon has closed the connection.
    pub(crate) fn read(&mut self) -> Option<Value> {
        let mut line = String::new();
        (self.0.read_line(&mut line).unwrap() > 0).then(|| serde_json::from_str(&line).unwrap())
    }

    /// The whole reply.
    pub(crate) fn exchange(&mut self, request: &Value) -> Value {
        self.write(format!("{request}\n"));
        self.read().unwrap()
    }

    /// The result of a call that must succeed.
    #[track_caller]
    pub(crate) fn call(&mut self, method: &str, params: Value) -> Value {
        let mut reply = self.exchange(&Self::request(method, params));
        assert!(reply.get("result").is_some(), "{reply}");
        reply["result"].take()
    }

    /// Passes over events until one of this kind.
    pub(crate) fn event(&mut self, kind: &str) -> Value {
        std::iter::from_fn(|| Some(self.read()?["params"].take()))
            .find(|event| event["kind"] == kind)
            .unwrap()
    }
}
