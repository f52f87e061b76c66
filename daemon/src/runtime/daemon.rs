//! The radio, and all that it takes input from and gives output to.

use std::io;
use std::path::PathBuf;
use std::rc::Rc;
use std::sync::LazyLock;
use std::time::Duration;

use mcptt_protocol::api::{Event, Target};
use mcptt_protocol::{Heard, Link, Now, Output, Radio, Traffic, Transmit};
use tokio::time::Instant;
use tracing::info;

use super::Handle;
use super::reload::Configuration;
use crate::cell_broadcast::CellBroadcast;
use crate::clock::{self, Alarm};
use crate::config::Settings;
use crate::control::Control;
use crate::local_rtp::LocalRtp;
use crate::log::{Log, Throttle};
use crate::network::{Datagram, Network};
use crate::state_file::StateFile;
use crate::systemd::Manager;

/// Longer than a pause with DTX, 160 ms.
const PULSE: Duration = Duration::from_millis(200);

static ANY_PEER: LazyLock<Target> = LazyLock::new(Target::any_peer);

pub(super) struct Daemon {
    pub(super) radio: Radio,
    /// When the radio is next to be driven.
    deadline: Option<Duration>,
    /// While the user talks it wakes by then, to learn whether it was held up. A strict radio may set no timer.
    pub(super) pulse: Option<Duration>,
    alarm: Alarm,
    /// The radio's output that waits for its datagrams and speech to leave. It is kept for its capacity.
    pending: Vec<Output>,
    pub(super) configuration: Configuration,
    pub(super) control: Control,
    pub(super) network: Network,
    pub(super) local_rtp: LocalRtp,
    pub(super) cell_broadcast: Option<Box<CellBroadcast>>,
    /// For sockets that a reload opens.
    handle: Handle,
    pub(super) state_file: StateFile,
    pub(super) log: Log,
    pub(super) manager: Manager,
    malformed: Throttle,
}

impl Daemon {
    /// `handle` must lead to the result before any task runs.
    pub(super) fn start(
        file: PathBuf,
        settings: Settings,
        alarm: Alarm,
        handle: &Handle,
    ) -> io::Result<Self> {
        // First of all: a second daemon on the same socket must touch nothing.
        let control = Control::open(&settings.socket, settings.access, Rc::new(handle.clone()))?;
        info!(
            "mcpttd {} is {} on {}, with its control socket at {}",
            env!("CARGO_PKG_VERSION"),
            settings.radio.user,
            settings.radio.interface,
            settings.socket.display()
        );
        let local_rtp = LocalRtp::open(&settings.local_rtp, handle.inbox(Self::receive_local))?;
        let (state_file, memory) = StateFile::open(settings.state_file.clone(), &settings.radio.groups);
        let seed = getrandom::u64().map_err(|error| io::Error::other(format!("no entropy: {error}")))?;
        let radio = Radio::resume(settings.radio.clone(), seed, &memory);
        let mut daemon = Self {
            network: Network::new(&settings, &radio, handle.inbox(Self::receive)),
            radio,
            deadline: None,
            pulse: None,
            alarm,
            pending: Vec::new(),
            configuration: Configuration::new(file, settings),
            control,
            local_rtp,
            cell_broadcast: None,
            handle: handle.clone(),
            state_file,
            log: Log::default(),
            manager: Manager::from_environment(),
            malformed: Throttle::default(),
        };
        daemon.configure_cell_broadcast();
        let link = daemon.network.refresh();
        daemon.follow(link);
        daemon.drive();
        daemon.report_ready();
        Ok(daemon)
    }

    pub(super) fn stop(mut self) {
        info!("stopping");
        self.manager.stopping();
        self.store();
        let now = self.now();
        self.radio.stop(now);
        self.settle();
    }

    /// The time for the radio's next input. If the process was stopped, frozen or suspended past a deadline, the
    /// radio first learns that it was off the air, so that it drops its stale speech and asks how things stand.
    pub(super) fn now(&mut self) -> Now {
        let since_boot = clock::since_boot();
        let now = clock::at(since_boot);
        self.pulse.take_if(|pulse| *pulse <= since_boot);
        if let Some(missed) =
            self.deadline.take_if(|deadline| since_boot > deadline.saturating_add(clock::STALL))
        {
            self.resume(now, since_boot - missed);
        }
        now
    }

    pub(super) fn configure_cell_broadcast(&mut self) {
        let (old, settings) =
            (self.cell_broadcast.take(), self.configuration.settings.cell_broadcast.as_ref());
        self.cell_broadcast =
            CellBroadcast::configure(old, settings, || self.handle.inbox(Self::receive_cell));
    }

    /// One of the radio's timers has run out, and the alarm has not had its turn yet.
    pub(super) fn is_due(&self) -> bool {
        self.deadline.is_some_and(|deadline| deadline <= clock::since_boot())
    }

    #[cold]
    fn resume(&mut self, now: Now, held_up: Duration) {
        let reason = format!("the daemon was held up for {:.1} s", held_up.as_secs_f64());
        self.radio.handle_link(now, Link::down(reason, Vec::new()));
        self.network.rejoin();
        self.radio.handle_link(now, self.network.refresh());
    }
}

/// Inputs, besides requests and reloads.
impl Daemon {
    /// The alarm has rung. The radio's own timers are for `drive`.
    pub(super) fn wake(&mut self) {
        self.alarm.forget();
        let now = Instant::now();
        let is_due = |time: Option<Instant>| time.is_some_and(|time| time <= now);
        if is_due(self.manager.due()) {
            self.manager.feed_watchdog();
        }
        if is_due(self.network.due()) {
            self.network.catch_up(now).into_iter().for_each(|link| self.follow(link));
        }
        if is_due(self.state_file.due()) {
            self.store();
        }
        if is_due(self.log.due()) {
            self.log.release_due();
        }
        self.cell_broadcast.iter_mut().filter(|cell| is_due(cell.due())).for_each(|cell| cell.follow());
    }

    pub(super) fn follow_interface(&mut self) {
        self.network.refresh_soon().into_iter().for_each(|link| self.follow(link));
        self.cell_broadcast.iter_mut().for_each(|cell| cell.follow());
    }

    pub(super) fn follow(&mut self, link: Link) {
        let now = self.now();
        self.radio.handle_link(now, link);
    }

    fn receive(&mut self, datagram: &Datagram<'_>) {
        let (now, &Datagram { from, to, payload, .. }) = (self.now(), datagram);
        if self.network.admits(datagram)
            && let Err(error) = self.radio.handle_datagram(now, from, to, payload)
        {
            self.malformed.warn(format_args!("dropped a malformed datagram from {from}: {error}"));
        }
    }

    fn receive_local(&mut self, datagram: &Datagram<'_>) {
        let now = self.now();
        self.local_rtp.offer(now, datagram, &mut self.radio);
        self.send_speech();
    }

    fn receive_cell(&mut self, datagram: &Datagram<'_>) {
        let now = self.now();
        let event =
            self.cell_broadcast.as_mut().and_then(|cell| cell.receive(now, datagram, &mut self.radio));
        event.into_iter().for_each(|event| self.publish(event));
    }
}

/// Output.
impl Daemon {
    /// Call this when the user has spoken. It need not wait for `drive`.
    pub(super) fn send_speech(&mut self) {
        self.radio.send_pending(|transmit| send(transmit, &mut self.network, &mut self.pulse));
    }

    /// Carries out what the radio has pending. Datagrams go first: logs and the disk can be slow.
    pub(super) fn drive(&mut self) {
        while self.drive_once() {}
        let is_busy = self.deadline.is_some() || self.manager.due().is_some();
        self.network.keep_joined(is_busy);
        let cell = self.cell_broadcast.as_ref().and_then(|cell| cell.due());
        let chores = [self.manager.due(), self.network.due(), self.state_file.due(), self.log.due(), cell];
        self.alarm.set(self.deadline, chores.into_iter().flatten().min());
    }

    /// Returns whether that gave the radio further input.
    fn drive_once(&mut self) -> bool {
        let (now, mut pending) = (self.now(), std::mem::take(&mut self.pending));
        let mut play = |outlet: &Target, heard: &Heard| {
            self.local_rtp.play(outlet, heard);
            self.control.play(outlet, heard);
        };
        if let Some(heard) = self.radio.lend_heard() {
            play(&heard.target, heard);
        }
        let deadline = self.radio.drive(now, |output| {
            match &output {
                Output::Transmit(transmit) => return send(transmit, &mut self.network, &mut self.pulse),
                Output::Heard(heard) => play(&heard.target, heard),
                Output::Foremost(heard) => play(&ANY_PEER, heard),
                _ => {}
            }
            pending.push(output);
        });
        self.deadline = deadline.into_iter().chain(self.pulse).min();
        let mut again = false;
        for output in pending.drain(..) {
            again |= self.pass_on(output);
        }
        self.pending = pending;
        again
    }

    /// Returns whether that gave the radio further input.
    fn pass_on(&mut self, output: Output) -> bool {
        match output {
            Output::Heard(heard) | Output::Foremost(heard) => self.radio.recycle(heard),
            Output::Event(event) => self.publish(event),
            Output::Remember(memory) => {
                return self.state_file.remember(memory).then(|| self.store()).is_some();
            }
            Output::Listen(endpoints) => {
                return self.network.listen(&endpoints).map(|link| self.follow(link)).is_some();
            }
            _ => {}
        }
        false
    }

    fn publish(&mut self, event: Event) {
        self.control.publish(&event);
        self.manager.follow(&event);
        self.log.event(event);
    }

    /// Drives, and saves at once whatever that changes.
    pub(super) fn settle(&mut self) {
        self.drive();
        self.store();
        self.drive();
    }

    fn store(&mut self) {
        if self.state_file.due().is_some() {
            let outcome = self.state_file.save();
            let now = self.now();
            self.radio.handle_stored(now, outcome);
        }
    }
}

pub(super) fn send(transmit: &Transmit, network: &mut Network, pulse: &mut Option<Duration>) {
    network.send(transmit);
    if transmit.traffic == Traffic::Speech {
        *pulse = Some(clock::since_boot() + PULSE);
    }
}
