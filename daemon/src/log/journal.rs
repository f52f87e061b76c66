//! The journal's native protocol: one datagram for each entry, with a `NAME=value` on each line.
//!
//! `tracing-journald` waits while the journal's queue is full, which would stop the radio.

use std::io;
use std::os::unix::net::UnixDatagram;

use mcptt_protocol::api::Event;
use nix::sys::stat::fstat;
use tracing::Level;

use super::{Fields, tame};

const SOCKET: &str = "/run/systemd/journal/socket";

pub(super) struct Journal(UnixDatagram);

impl Journal {
    /// Only if stderr leads there. The variable alone proves nothing: a shell inherits it, and may redirect.
    pub(super) fn behind_stderr() -> Option<Self> {
        let (named, stderr) = (std::env::var("JOURNAL_STREAM").ok()?, fstat(io::stderr()).ok()?);
        if named != format!("{}:{}", stderr.st_dev, stderr.st_ino) {
            return None;
        }
        let socket = UnixDatagram::unbound().ok()?;
        socket.set_nonblocking(true).ok()?;
        Some(Self(socket))
    }

    pub(super) fn send(&self, level: Level, message: &str, fields: &Fields) -> io::Result<()> {
        let mut entry =
            format!("PRIORITY={}\nSYSLOG_IDENTIFIER=mcpttd\nMESSAGE={}\n", priority(level), tame(message));
        for (name, value) in fields {
            entry += &format!("MCPTT_{}={}\n", name.to_ascii_uppercase(), tame(value));
        }
        self.0.send_to(entry.as_bytes(), SOCKET).map(drop)
    }
}

/// As in syslog(3).
pub(super) fn priority(level: Level) -> u8 {
    match level {
        Level::ERROR => 3,
        Level::WARN => 4,
        Level::INFO => 6,
        _ => 7,
    }
}

/// The parts of an event that are worth searching by.
pub(super) fn fields(event: &Event) -> Fields {
    let event = serde_json::to_value(event).unwrap_or_default();
    [("event", "kind"), ("group", "group"), ("peer", "peer"), ("user", "user"), ("call_type", "type")]
        .into_iter()
        .filter_map(|(name, key)| Some((name, event.get(key)?.as_str()?.to_owned())))
        .collect()
}
