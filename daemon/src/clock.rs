//! The radio's clocks. Tokio's stops during suspend, so timers use `CLOCK_BOOTTIME` and a timerfd.

use std::io;
use std::os::fd::OwnedFd;
use std::time::{Duration, SystemTime};

use mcptt_protocol::Now;
use nix::sys::timerfd::{ClockId, Expiration, TimerFd, TimerFlags, TimerSetTimeFlags};
use tokio::io::Interest;
use tokio::io::unix::AsyncFd;
use tokio::time::Instant;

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

/// An alarm that is set too early, and further off than this, is left to ring for nothing. A listener's deadline moves
/// with each packet, and setting a timer costs more than one wake-up a second does.
const NEAR: Duration = Duration::from_secs(1);

/// What a `time_t` of 32 bits can hold.
const NEVER: Duration = Duration::from_secs(i32::MAX as u64);

/// For the radio's next deadline, and the daemon's own chores.
pub(crate) struct Alarm {
    timer: TimerFd,
    set_for: Option<Duration>,
    /// The last chore's time, on both clocks.
    chore: Option<(Instant, Duration)>,
}

pub(crate) struct Bell(AsyncFd<OwnedFd>);

impl Alarm {
    pub(crate) fn new() -> io::Result<(Self, Bell)> {
        let timer =
            TimerFd::new(ClockId::CLOCK_BOOTTIME, TimerFlags::TFD_NONBLOCK | TimerFlags::TFD_CLOEXEC)?;
        let bell = Bell(descriptor::watch(&timer, Interest::READABLE)?);
        Ok((Self { timer, set_for: None, chore: None }, bell))
    }

    /// It rings no later than the earlier of the two. With neither it does not ring.
    pub(crate) fn set(&mut self, deadline: Option<Duration>, chore: Option<Instant>) {
        if chore != self.chore.map(|(time, _)| time) {
            self.chore =
                chore.map(|time| (time, time.saturating_duration_since(Instant::now()) + since_boot()));
        }
        let wanted = deadline.into_iter().chain(self.chore.map(|(_, time)| time)).min();
        let outcome = match (wanted, self.set_for) {
            _ if wanted == self.set_for => return,
            (Some(wanted), Some(set)) if set < wanted && since_boot() + NEAR < set => return,
            (Some(at), _) => self
                .timer
                .set(Expiration::OneShot(at.min(NEVER).into()), TimerSetTimeFlags::TFD_TIMER_ABSTIME),
            (None, _) => self.timer.unset(),
        };
        outcome.expect("the timer is ours, and the time is in range");
        self.set_for = wanted;
    }

    /// Call this when the bell has rung. After a suspend, the two clocks differ by more than they did.
    pub(crate) fn forget(&mut self) {
        self.chore = None;
        // The timer may have been set again since it rang.
        self.set_for.take_if(|set| *set <= since_boot());
    }
}

impl Bell {
    /// The expiry count need not be read: setting the timer again clears it.
    pub(crate) async fn ring(&self) -> io::Result<()> {
        self.0.readable().await.map(|mut readiness| readiness.clear_ready())
    }
}

/// For a task that must wait a while. Tokio's own timers are off, since they would be looked at on every wake-up.
pub(crate) struct Sleeper(Alarm, Bell);

impl Sleeper {
    pub(crate) fn new() -> io::Result<Self> {
        Alarm::new().map(|(alarm, bell)| Self(alarm, bell))
    }

    pub(crate) async fn until(&mut self, time: Instant) {
        let Self(alarm, bell) = self;
        while Instant::now() < time {
            alarm.set(None, Some(time));
            // It fails only if the daemon is stopping.
            let Ok(()) = bell.ring().await else { return };
            alarm.forget();
        }
    }
}
