//! What passes between the daemon and a service manager: see sd_notify(3) and sd_listen_fds(3).

use std::io;
use std::os::linux::net::SocketAddrExt;
use std::os::unix::ffi::OsStrExt;
use std::os::unix::net::{SocketAddr, UnixDatagram, UnixListener};
use std::path::PathBuf;
use std::sync::LazyLock;
use std::time::Duration;

use listenfd::ListenFd;
use mcptt_protocol::api::{Event, EventKind, printable};
use mcptt_protocol::config::Config;
use nix::libc::{MSG_DONTWAIT, MSG_NOSIGNAL};
use nix::time::ClockId;
use sd_notify::NotifyState;
use socket2::SockRef;
use tokio::time::Instant;

use crate::log::Throttle;

const DEFAULT_SOCKET: &str = "/run/mcpttd/control.sock";

/// How long a change of state may wait for a busy manager. It is less than [`crate::clock::STALL`].
const PATIENCE: Duration = Duration::from_millis(200);

/// The listening socket that the manager made for us.
pub(crate) struct Inherited {
    pub(crate) listener: UnixListener,
    pub(crate) path: PathBuf,
}

/// The error says what is wrong with the descriptors.
pub(crate) fn inherited() -> &'static Result<Option<Inherited>, String> {
    static INHERITED: LazyLock<Result<Option<Inherited>, String>> = LazyLock::new(|| {
        let mut descriptors = ListenFd::from_env();
        if descriptors.len() > 1 {
            return Err(format!("there are {} of them", descriptors.len()));
        }
        let Some(listener) = descriptors.take_unix_listener(0).map_err(|error| error.to_string())? else {
            return Ok(None);
        };
        if !SockRef::from(&listener).is_listener().map_err(|error| error.to_string())? {
            return Err("it is not listening".to_owned());
        }
        let address = listener.local_addr().map_err(|error| error.to_string())?;
        let path = address.as_pathname().ok_or("it has no path, and so no permissions")?.to_owned();
        Ok(Some(Inherited { listener, path }))
    });
    &INHERITED
}

/// For a configuration that names none. The template unit gives each radio its own through the environment.
pub(crate) fn default_socket() -> PathBuf {
    match (inherited(), std::env::var_os("MCPTTD_DEFAULT_SOCKET")) {
        (Ok(Some(inherited)), _) => inherited.path.clone(),
        (_, Some(path)) if !path.is_empty() => path.into(),
        _ => DEFAULT_SOCKET.into(),
    }
}

/// Tells the manager how the radio is. With no manager it does nothing, and is never due.
pub(crate) struct Manager {
    /// The manager's address, and our socket.
    line: Option<(SocketAddr, UnixDatagram)>,
    /// The time between signs of life, and when the next is due.
    watchdog: Option<(Duration, Instant)>,
    /// Who the radio is, once it is ready.
    identity: Option<String>,
    link_trouble: Option<String>,
    is_reload_refused: bool,
    log: Throttle,
}

impl Manager {
    pub(crate) fn from_environment() -> Self {
        let mut log = Throttle::default();
        let line = open_line().unwrap_or_else(|error| {
            log.warn(format_args!("cannot notify systemd: {error}"));
            None
        });
        // A third of the time allowed, so that one sign may be lost.
        let watchdog = sd_notify::watchdog_enabled()
            .filter(|allowed| line.is_some() && !allowed.is_zero())
            .and_then(|allowed| Some((allowed / 3, Instant::now().checked_add(allowed / 3)?)));
        Self { line, watchdog, identity: None, link_trouble: None, is_reload_refused: false, log }
    }

    /// After the start, and after each reload, with the configuration that is in force.
    pub(crate) fn ready(&mut self, radio: &Config, is_reload_refused: bool) {
        self.identity = Some(format!("{} on {}", radio.user, radio.interface));
        self.is_reload_refused = is_reload_refused;
        self.send(&[NotifyState::Ready, NotifyState::Status(&self.status())], 0);
    }

    pub(crate) fn reloading(&mut self) {
        // `NotifyState::monotonic_usec_now` overflows a `time_t` of 32 bits, 36 minutes after boot.
        let now = Duration::from(ClockId::CLOCK_MONOTONIC.now().expect("Linux has CLOCK_MONOTONIC"));
        self.send(&[NotifyState::Reloading, NotifyState::MonotonicUsec(now.as_micros().cast_signed())], 0);
    }

    pub(crate) fn stopping(&mut self) {
        self.send(&[NotifyState::Stopping], 0);
    }

    /// Keeps the line in `systemctl status` true.
    pub(crate) fn follow(&mut self, event: &Event) {
        self.link_trouble = match &event.kind {
            EventKind::LinkUp(_) => None,
            EventKind::LinkDown(link) => Some(link.reason.clone().unwrap_or_default()),
            _ => return,
        };
        if self.identity.is_some() {
            self.send(&[NotifyState::Status(&self.status())], MSG_DONTWAIT);
        }
    }

    /// When to call [`Self::feed_watchdog`]. It is `None`, always, if there is no watchdog.
    pub(crate) fn due(&self) -> Option<Instant> {
        self.watchdog.map(|(_, due)| due)
    }

    /// Only the loop that drives the radio may call this, or a radio that is stuck would seem alive.
    pub(crate) fn feed_watchdog(&mut self) {
        if let Some((interval, due)) = &mut self.watchdog {
            *due = Instant::now() + *interval;
            self.send(&[NotifyState::Watchdog], MSG_DONTWAIT);
        }
    }

    fn status(&self) -> String {
        let link = self.link_trouble.as_ref().map_or("up".to_owned(), |reason| format!("DOWN: {reason}"));
        let reload = if self.is_reload_refused { "; configuration NOT reloaded" } else { "" };
        let identity = self.identity.as_deref().unwrap_or_default();
        printable(&format!("{identity}, link {link}{reload}")).into_owned()
    }

    /// `sd_notify::notify` could wait for ever, and knows no abstract address.
    fn send(&mut self, states: &[NotifyState<'_>], flags: i32) {
        let Some((address, socket)) = &self.line else { return };
        let message: String = states.iter().map(|state| format!("{state}\n")).collect();
        // A manager that has executed itself again may have a new socket.
        let sent = socket
            .connect_addr(address)
            .and_then(|()| SockRef::from(socket).send_with_flags(message.as_bytes(), flags | MSG_NOSIGNAL));
        if let Err(error) = sent {
            self.log.warn(format_args!("cannot notify systemd: {error}"));
        }
    }
}

fn open_line() -> io::Result<Option<(SocketAddr, UnixDatagram)>> {
    let name = std::env::var_os("NOTIFY_SOCKET").unwrap_or_default();
    let address = match name.as_bytes() {
        [] => return Ok(None),
        [b'@', name @ ..] => SocketAddr::from_abstract_name(name)?,
        _ => SocketAddr::from_pathname(name)?,
    };
    let socket = UnixDatagram::unbound()?;
    socket.set_write_timeout(Some(PATIENCE))?;
    Ok(Some((address, socket)))
}
