//! Ctrl-C, for commands that have something to finish first.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::{Duration, Instant};

use signal_hook::consts::{SIGHUP, SIGINT, SIGTERM};
use signal_hook::flag;

use crate::cli::Failure;

pub(crate) struct Interrupt(Arc<AtomicBool>);

impl Interrupt {
    /// A wait goes on through a signal, so none may be longer than this.
    pub(crate) const LONGEST_WAIT: Duration = Duration::from_millis(100);

    /// A second signal ends the program at once.
    pub(crate) fn catch() -> Result<Self, Failure> {
        let came = Arc::new(AtomicBool::new(false));
        Self::register(Arc::clone(&came), came)
    }

    /// For a command that ends soon after the first. `timeout` sends two at once.
    pub(crate) fn catch_every() -> Result<Self, Failure> {
        Self::register(Arc::default(), Arc::default())
    }

    /// A signal ends the program if `fatal` is set already, and otherwise sets `came`.
    fn register(fatal: Arc<AtomicBool>, came: Arc<AtomicBool>) -> Result<Self, Failure> {
        for signal in [SIGINT, SIGTERM, SIGHUP] {
            flag::register_conditional_default(signal, Arc::clone(&fatal))
                .and_then(|_| flag::register(signal, Arc::clone(&came)))
                .map_err(|error| Failure::Failed(format!("cannot catch signals: {error}")))?;
        }
        Ok(Self(came))
    }

    pub(crate) fn came(&self) -> bool {
        self.0.load(Ordering::Relaxed)
    }

    pub(crate) fn check(&self) -> Result<(), Failure> {
        if self.came() { Err(Failure::Failed("interrupted".to_owned())) } else { Ok(()) }
    }

    /// The deadline of a wait that would otherwise last until `wanted`.
    pub(crate) fn deadline(wanted: Option<Instant>) -> Instant {
        let latest = Instant::now() + Self::LONGEST_WAIT;
        wanted.map_or(latest, |wanted| wanted.min(latest))
    }
}
