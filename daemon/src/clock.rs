//! The radio's clocks. Tokio's stops during suspend, so timers use `CLOCK_BOOTTIME` and a timerfd.

use std::io;
use std::os::fd::OwnedFd;
use std::time::{Duration, SystemTime};

use mcptt_protocol::Now;
use nix::sys::timerfd::{ClockId, Expiration, TimerFd, TimerFlags, TimerSetTimeFlags};
use tokio::io::Interest;
use tokio::io::unix::AsyncFd;

use crate::{descriptor, for_lab};

/// A daemon that is held up for longer has been off the air: its speech is stale, and another may have the floor.
pub(crate) const STALL: Duration = Duration::from_millis(500);

pub(crate) fn since_boot() -> Duration {
    nix::time::ClockId::CLOCK_BOOTTIME.now().expect("Linux has had CLOCK_BOOTTIME since 2.6.39").into()
}

/// Adds UTC.
pub(crate) fn at(since_boot: Duration) -> Now {
    Now::new(since_boot, for_lab::UTC.get().map_or_else(SystemTime::now, |utc| utc()))
}

/// Rings at the radio's next deadline.
pub(crate) struct Alarm {
    timer: TimerFd,
    rung: AsyncFd<OwnedFd>,
    deadline: Option<Duration>,
}

impl Alarm {
    pub(crate) fn new() -> io::Result<Self> {
        let timer =
            TimerFd::new(ClockId::CLOCK_BOOTTIME, TimerFlags::TFD_NONBLOCK | TimerFlags::TFD_CLOEXEC)?;
        Ok(Self { rung: descriptor::watch(&timer, Interest::READABLE)?, timer, deadline: None })
    }

    pub(crate) fn set(&mut self, deadline: Option<Duration>) -> io::Result<()> {
        if std::mem::replace(&mut self.deadline, deadline) != deadline {
            match deadline {
                Some(at) => {
                    self.timer.set(Expiration::OneShot(at.into()), TimerSetTimeFlags::TFD_TIMER_ABSTIME)?
                }
                None => self.timer.unset()?,
            }
        }
        Ok(())
    }

    /// The expiry count need not be read: setting the timer again clears it.
    pub(crate) async fn ring(&mut self) -> io::Result<()> {
        self.rung.readable().await?.clear_ready();
        self.deadline = None;
        Ok(())
    }
}
