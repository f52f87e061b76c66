//! All that is done with a datagram once it has been read. The simulator runs this too.

use std::net::SocketAddr;
use std::time::Duration;

use mcptt_cell_broadcast::api::{self, Received, Status};
use mcptt_cell_broadcast::wire::Malformed;
use mcptt_cell_broadcast::{Receiver, Reception};
use mcptt_protocol::api::{Event, Extension, Snapshot};

use super::Settings;

/// For the status.
const MOST_KEPT: usize = 32;

/// A receiver, and the last messages that it had.
pub struct Warnings {
    settings: Settings,
    receiver: Receiver,
    /// With when each came.
    kept: Vec<(Duration, Received)>,
    not_allowed: u64,
}

/// Why a datagram was not used.
#[derive(Debug, PartialEq)]
pub enum Dropped {
    NotAllowed,
    Malformed(Malformed),
}

impl std::fmt::Display for Dropped {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        match self {
            Self::NotAllowed => f.write_str("cell_broadcast.allow does not have that sender"),
            Self::Malformed(error) => error.fmt(f),
        }
    }
}

impl Warnings {
    pub(crate) fn new(settings: Settings) -> Self {
        Self {
            receiver: Receiver::new(settings.receiver.clone()),
            settings,
            kept: Vec::new(),
            not_allowed: 0,
        }
    }

    pub(super) fn settings(&self) -> &Settings {
        &self.settings
    }

    pub(super) fn reconfigure(&mut self, settings: Settings) {
        self.receiver.reconfigure(settings.receiver.clone());
        self.settings = settings;
    }

    /// `announce` makes an event of a new message. `time` is monotonic.
    pub fn receive(
        &mut self,
        time: Duration,
        from: SocketAddr,
        payload: &[u8],
        announce: impl FnOnce(Extension) -> Event,
    ) -> Result<Option<Event>, Dropped> {
        if !self.settings.allow.iter().any(|senders| senders.contains(from.ip())) {
            self.not_allowed += 1;
            return Err(Dropped::NotAllowed);
        }
        let reception = self.receiver.handle_datagram(time, from, payload).map_err(Dropped::Malformed)?;
        let Reception::Warning(warning) = reception else { return Ok(None) };
        let event = announce(Extension::new(&api::Event::WarningReceived(warning.clone())));
        self.kept.push((time, Received::new(event.seq, event.time.clone(), warning)));
        if self.kept.len() > MOST_KEPT {
            // The weather forecast must not push out a flood warning.
            let lesser = self.kept.iter().position(|(_, kept)| !kept.warning.category.is_warning());
            self.kept.remove(lesser.unwrap_or(0));
        }
        Ok(Some(event))
    }

    /// `from_socket` adds what only the socket knows.
    pub fn report(&self, time: Duration, snapshot: &mut Snapshot, from_socket: impl FnOnce(&mut Status)) {
        let mut status = Status::new(self.settings.listen);
        (status.cells, status.counts) = (self.receiver.cells(time), self.receiver.counts());
        (status.incomplete, status.counts.not_allowed) = (self.receiver.incomplete(time), self.not_allowed);
        from_socket(&mut status);
        for (came, kept) in &self.kept {
            let mut kept = kept.clone();
            kept.age = time.saturating_sub(*came).as_secs();
            status.warnings.push(kept);
        }
        let mut fields = api::Snapshot::default();
        fields.cell_broadcast = Some(status);
        snapshot.extension = Extension::new(&fields);
    }
}
