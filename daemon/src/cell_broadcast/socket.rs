//! The socket that GSMTAP comes to.

use std::io::{self, ErrorKind};
use std::net::SocketAddr;
use std::rc::Rc;
use std::time::Duration;

use mcptt_cell_broadcast::api::Status;
use nix::net::if_::if_nametoindex;
use tokio::time::Instant;
use tracing::{info, warn};

use super::Settings;
use crate::local_rtp::{open_input, udp_socket};
use crate::network::{Inbox, Receiver, join};
use crate::while_trying;

const RETRY: Duration = Duration::from_secs(2);

/// An address and, if it is multicast, the index of the interface that it is joined on.
type Place = (SocketAddr, Option<u32>);

pub(super) struct Socket {
    inbox: Rc<Inbox>,
    open: Option<(Place, Receiver)>,
    /// Why it is not open, and when to try again.
    trouble: Option<(String, Instant)>,
}

impl Socket {
    pub(super) fn new(inbox: Rc<Inbox>) -> Self {
        Self { inbox, open: None, trouble: None }
    }

    pub(super) fn report(&self, status: &mut Status) {
        status.problem = self.trouble.as_ref().map(|(problem, _)| problem.clone());
        status.counts.overflowed = self.inbox.overflowed();
    }

    pub(super) fn due(&self) -> Option<Instant> {
        self.trouble.as_ref().map(|&(_, due)| due)
    }

    pub(super) fn follow(&mut self, settings: &Settings) {
        let (last, listen) = (self.trouble.take(), settings.listen);
        let Err(error) = self.open(settings) else { return };
        // Osmocom's and gr-gsm's programs bind the port that they send to, so that no ICMP comes back.
        let fix = match error.kind() {
            ErrorKind::AddrInUse => {
                ". Its sender may hold the port: restart that, and see the manual's page on public warnings"
            }
            _ => "",
        };
        let problem = format!("cannot listen on {listen}: {error}{fix}");
        if last.is_none_or(|(last, _)| last != problem) {
            warn!("no cell broadcast warnings are received: {problem}");
        }
        self.trouble = Some((problem, Instant::now() + RETRY));
    }

    fn open(&mut self, Settings { listen, interface, .. }: &Settings) -> io::Result<()> {
        let old = self.open.take();
        let find = |name: &str| if_nametoindex(name).map_err(while_trying(format_args!("find {name}")));
        let place = (*listen, interface.as_deref().map(find).transpose()?);
        // An old one that does not suit is closed here, since it may hold the port.
        self.open = old.filter(|(old, _)| *old == place);
        if self.open.is_none() {
            let socket = match place.1 {
                Some(index) => open_multicast(*listen, index),
                // It is not shared: the kernel would give each datagram to whoever had bound last.
                None => open_input(*listen),
            };
            self.open = Some((place, Receiver::spawn(socket?, *listen, self.inbox.clone())?));
            info!("listening for cell broadcast on {listen}");
        }
        Ok(())
    }
}

fn open_multicast(group: SocketAddr, interface: u32) -> io::Result<socket2::Socket> {
    let socket = udp_socket(group)?;
    socket.set_reuse_address(true)?;
    socket.bind_device_by_index_v4(interface.try_into().ok())?;
    socket.bind(&group.into())?;
    join(&socket, group.ip(), interface)?;
    Ok(socket)
}
