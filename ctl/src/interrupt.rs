//! Ctrl-C, for commands that have something to finish first.

use std::io::{self, Read, Write};
use std::os::fd::AsFd;
use std::os::unix::net::UnixStream;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::{Duration, Instant};

use nix::errno::Errno;
use nix::poll::{PollFd, PollFlags, ppoll};
use signal_hook::consts::{SIGHUP, SIGINT, SIGTERM};
use signal_hook::flag;
use signal_hook::low_level::pipe;

use crate::cli::Failure;

const SIGNALS: [i32; 3] = [SIGINT, SIGTERM, SIGHUP];

pub(crate) struct Interrupt {
    came: Arc<AtomicBool>,
    /// Readable after a signal, or a ring of the bell.
    woken: UnixStream,
    bell: Bell,
}

/// Lets another thread end an [`Interrupt::wait`].
#[derive(Clone)]
pub(crate) struct Bell(Arc<UnixStream>);

impl Bell {
    pub(crate) fn ring(&self) {
        // If the socket is full, the bell has been rung already.
        let _ = (&*self.0).write(&[0]);
    }
}

impl Interrupt {
    /// Any wait but [`Self::wait`] goes on through a signal, so it may be no longer than this.
    pub(crate) const LONGEST_WAIT: Duration = Duration::from_millis(100);

    /// A second signal ends the program at once.
    pub(crate) fn catch() -> Result<Self, Failure> {
        let came = Arc::new(AtomicBool::new(false));
        Self::register(&SIGNALS, Arc::clone(&came), came)
    }

    /// For a command that ends soon after the first. `timeout` sends two at once.
    pub(crate) fn catch_every() -> Result<Self, Failure> {
        Self::catch_also(&[])
    }

    /// The same, with more signals.
    pub(crate) fn catch_also(others: &[i32]) -> Result<Self, Failure> {
        Self::register(&[&SIGNALS, others].concat(), Arc::default(), Arc::default())
    }

    /// A signal ends the program if `fatal` is set already, and otherwise sets `came`.
    fn register(signals: &[i32], fatal: Arc<AtomicBool>, came: Arc<AtomicBool>) -> Result<Self, Failure> {
        let register = || {
            let (woken, bell) = UnixStream::pair()?;
            woken.set_nonblocking(true)?;
            bell.set_nonblocking(true)?;
            for &signal in signals.iter().filter(|&&signal| signal != SIGHUP || !is_under_nohup()) {
                flag::register_conditional_default(signal, Arc::clone(&fatal))?;
                flag::register(signal, Arc::clone(&came))?;
                pipe::register(signal, bell.try_clone()?)?;
            }
            Ok(Self { came, woken, bell: Bell(Arc::new(bell)) })
        };
        register().map_err(|error: io::Error| Failure::Failed(format!("cannot catch signals: {error}")))
    }

    pub(crate) fn came(&self) -> bool {
        self.came.load(Ordering::Relaxed)
    }

    pub(crate) fn bell(&self) -> Bell {
        self.bell.clone()
    }

    /// Sleeps until a signal, the bell, the deadline, or an event on one of these. Returns which of them had one.
    pub(crate) fn wait(&self, on: &[PollFd<'_>], deadline: Option<Instant>) -> io::Result<Vec<bool>> {
        let mut all = [&[PollFd::new(self.woken.as_fd(), PollFlags::POLLIN)], on].concat();
        // A `time_t` may have 32 bits.
        let longest = Duration::from_secs(i32::MAX as u64);
        let timeout = deadline.map(|at| at.saturating_duration_since(Instant::now()).min(longest).into());
        match ppoll(&mut all, timeout, None) {
            Ok(_) | Err(Errno::EINTR) => {}
            Err(error) => return Err(error.into()),
        }
        let mut events = all.iter().map(|polled| polled.any() != Some(false));
        if events.next() == Some(true) {
            let _ = (&self.woken).read(&mut [0; 256]);
        }
        Ok(events.collect())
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

/// Whoever started this program has had it ignore SIGHUP, which is the lowest bit of the mask (proc(5)).
fn is_under_nohup() -> bool {
    let status = std::fs::read_to_string("/proc/self/status").unwrap_or_default();
    let mask = status.lines().find_map(|line| line.strip_prefix("SigIgn:"));
    mask.and_then(|mask| u128::from_str_radix(mask.trim(), 16).ok()).is_some_and(|mask| mask & 1 == 1)
}
