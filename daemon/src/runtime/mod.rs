//! One thread, and one owner of the radio. Each task waits for its own socket, and hands what comes straight to the
//! [`Daemon`], which never waits. The loop here does the same for signals, the alarm and the interface.

mod daemon;
mod reload;
mod requests;

use std::cell::RefCell;
use std::io;
use std::path::PathBuf;
use std::rc::Rc;

use tokio::runtime::{Builder, LocalOptions};
use tokio::signal::unix::{SignalKind, signal};

use crate::clock::Alarm;
use crate::config::Settings;
use crate::network::{Datagram, Inbox, Watcher};
use crate::while_trying;
use daemon::Daemon;

/// Returns when told to stop. The settings were read from `file`.
pub(crate) fn run(file: PathBuf, settings: Settings) -> io::Result<()> {
    Builder::new_current_thread().enable_io().build_local(LocalOptions::default())?.block_on(async {
        // The signals are caught before anyone can see that we run.
        let mut terminate = signal(SignalKind::terminate())?;
        let mut interrupt = signal(SignalKind::interrupt())?;
        let mut hangup = signal(SignalKind::hangup())?;
        let watcher = Watcher::new().map_err(while_trying("watch the network interfaces"))?;
        let (alarm, bell) = Alarm::new().map_err(while_trying("create a timer"))?;
        let daemon = Handle::default();
        daemon.0.replace(Some(Daemon::start(file, settings, alarm, &daemon)?));

        let outcome = loop {
            let woken = tokio::select! {
                _ = terminate.recv() => break Ok(()),
                _ = interrupt.recv() => break Ok(()),
                _ = hangup.recv() => Ok(daemon.with(Daemon::reload)),
                rung = bell.ring() => rung.map(|()| daemon.with(Daemon::wake)),
                changed = watcher.changed() => changed.map(|()| daemon.with(Daemon::follow_interface)),
            };
            if let Err(error) = woken {
                break Err(error);
            }
        };
        daemon.0.take().into_iter().for_each(Daemon::stop);
        outcome
    })
}

/// The way to the daemon.
#[derive(Clone, Default)]
struct Handle(Rc<RefCell<Option<Daemon>>>);

impl Handle {
    /// Gives it one input, and carries out all that follows. Inputs cannot overlap, since none can wait. `None` once
    /// it has stopped.
    fn with<T>(&self, input: impl FnOnce(&mut Daemon) -> T) -> Option<T> {
        self.0.borrow_mut().as_mut().map(|daemon| {
            let result = input(daemon);
            daemon.drive();
            result
        })
    }

    fn inbox(&self, take: fn(&mut Daemon, &Datagram<'_>)) -> Rc<Inbox> {
        let handle = self.clone();
        Inbox::new(move |datagram| _ = handle.with(|daemon| take(daemon, datagram)))
    }
}
