//! `[cell_broadcast]`: GSMTAP in, and `warning.received` out. The radio only numbers the events.

mod senders;
mod socket;
mod warnings;

use std::net::SocketAddr;
use std::rc::Rc;

use mcptt_protocol::api::{Event, Snapshot};
use mcptt_protocol::{Now, Radio};
use tokio::time::Instant;

use crate::clock;
use crate::log::Throttle;
use crate::network::{Datagram, Inbox};
pub(crate) use senders::Senders;
use socket::Socket;
pub use warnings::Warnings;

#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Settings {
    pub(crate) listen: SocketAddr,
    /// Where to join `listen`, if that is multicast.
    pub(crate) interface: Option<String>,
    pub(crate) allow: Vec<Senders>,
    pub(crate) receiver: mcptt_cell_broadcast::Settings,
}

/// It exists only while it is configured.
pub(crate) struct CellBroadcast {
    socket: Socket,
    warnings: Warnings,
    log: Throttle,
}

impl CellBroadcast {
    /// What these settings make of the one that there was. Nothing here can fail: calls must not depend on warnings.
    pub(crate) fn configure(
        old: Option<Box<Self>>,
        settings: Option<&Settings>,
        inbox: impl FnOnce() -> Rc<Inbox>,
    ) -> Option<Box<Self>> {
        let settings = settings?;
        let mut this = old.unwrap_or_else(|| {
            let (socket, warnings) = (Socket::new(inbox()), Warnings::new(settings.clone()));
            Box::new(Self { socket, warnings, log: Throttle::default() })
        });
        this.warnings.reconfigure(settings.clone());
        this.follow();
        Some(this)
    }

    /// Opens the socket, if it is not open or no longer suits the settings and the interface.
    pub(crate) fn follow(&mut self) {
        self.socket.follow(self.warnings.settings());
    }

    /// When to call [`Self::follow`] again.
    pub(crate) fn due(&self) -> Option<Instant> {
        self.socket.due()
    }

    pub(crate) fn receive(&mut self, now: Now, datagram: &Datagram<'_>, radio: &mut Radio) -> Option<Event> {
        let &Datagram { from, payload, .. } = datagram;
        let taken = self.warnings.receive(clock::since_boot(), from, payload, |it| radio.announce(now, it));
        taken.inspect_err(|why| self.log.warn(format_args!("dropped GSMTAP from {from}: {why}"))).ok()?
    }

    pub(crate) fn report(&self, snapshot: &mut Snapshot) {
        self.warnings.report(clock::since_boot(), snapshot, |status| self.socket.report(status));
    }
}
