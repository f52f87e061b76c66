//! The one loop that owns the radio.

mod reload;

use std::io;
use std::path::PathBuf;
use std::time::Duration;

use mcptt_protocol::api::{Action, Command, Refusal, Request, Snapshot, Target};
use mcptt_protocol::{Heard, Link, Now, Output, Radio, Traffic};
use serde_json::json;
use tokio::signal::unix::{SignalKind, signal};
use tracing::info;

use crate::clock::{self, Alarm};
use crate::config::Settings;
use crate::control::{Answer, Control, FromClient, Lasting, Question};
use crate::local_rtp::LocalRtp;
use crate::log::{Log, Throttle};
use crate::network::{Datagram, Network, News};
use crate::pace::until;
use crate::state_file::StateFile;
use crate::systemd::Manager;
use crate::while_trying;
use reload::Configuration;

/// Longer than a pause with DTX, 160 ms.
const PULSE: Duration = Duration::from_millis(200);

/// Returns when told to stop. The settings were read from `file`.
pub(crate) fn run(file: PathBuf, settings: Settings) -> io::Result<()> {
    tokio::runtime::Builder::new_current_thread().enable_all().build()?.block_on(async {
        // The signals are caught before anyone can see that we run.
        let mut terminate = signal(SignalKind::terminate())?;
        let mut interrupt = signal(SignalKind::interrupt())?;
        let mut hangup = signal(SignalKind::hangup())?;
        let mut daemon = Daemon::start(file, settings)?;
        daemon.report_ready();

        loop {
            // Of the inputs that are ready one is drawn at random, so a flood of one kind starves no other.
            tokio::select! {
                _ = terminate.recv() => break,
                _ = interrupt.recv() => break,
                _ = hangup.recv() => daemon.reload()?,
                rung = daemon.alarm.ring() => rung?,
                Some(message) = daemon.control.next() => daemon.serve(message)?,
                Some(datagram) = daemon.local_rtp.next() => {
                    let now = daemon.now();
                    daemon.local_rtp.offer(now, &datagram, &mut daemon.radio);
                }
                news = daemon.network.next() => match news? {
                    News::Datagram(datagram) => daemon.receive(&datagram),
                    News::Link(link) => daemon.follow(link),
                },
                () = until(daemon.state_file.due()) => daemon.store(),
                () = until(daemon.log.due()) => daemon.log.release_due(),
                () = until(daemon.manager.due()) => daemon.manager.feed_watchdog(),
            }
            daemon.drive()?;
        }
        info!("stopping");
        daemon.manager.stopping();
        daemon.store();
        let now = daemon.now();
        daemon.radio.stop(now);
        daemon.settle()
    })
}

struct Daemon {
    radio: Radio,
    /// When the daemon is next to wake.
    deadline: Option<Duration>,
    /// While the user talks it wakes by then, to learn whether it was held up. A strict radio may set no timer.
    pulse: Option<Duration>,
    alarm: Alarm,
    configuration: Configuration,
    control: Control,
    network: Network,
    local_rtp: LocalRtp,
    state_file: StateFile,
    manager: Manager,
    log: Log,
    malformed: Throttle,
}

impl Daemon {
    fn start(file: PathBuf, settings: Settings) -> io::Result<Self> {
        // First of all: a second daemon on the same socket must touch nothing.
        let control = Control::open(&settings.socket, settings.access)?;
        info!(
            "mcpttd {} is {} on {}, with its control socket at {}",
            env!("CARGO_PKG_VERSION"),
            settings.radio.user,
            settings.radio.interface,
            settings.socket.display()
        );
        let local_rtp = LocalRtp::open(&settings.local_rtp)?;
        let (state_file, memory) = StateFile::open(settings.state_file.clone(), &settings.radio.groups);
        let seed = getrandom::u64().map_err(|error| io::Error::other(format!("no entropy: {error}")))?;
        let radio = Radio::resume(settings.radio.clone(), seed, &memory);
        let mut daemon = Self {
            network: Network::new(&settings, &radio)?,
            radio,
            deadline: None,
            pulse: None,
            alarm: Alarm::new().map_err(while_trying("create a timer"))?,
            configuration: Configuration::new(file, settings),
            control,
            local_rtp,
            state_file,
            manager: Manager::from_environment(),
            log: Log::default(),
            malformed: Throttle::default(),
        };
        let link = daemon.network.refresh();
        daemon.follow(link);
        daemon.drive()?;
        Ok(daemon)
    }

    /// The time for the radio's next input. If the process was stopped, frozen or suspended past a deadline, the
    /// radio first learns that it was off the air, so that it drops its stale speech and asks how things stand.
    fn now(&mut self) -> Now {
        let since_boot = clock::since_boot();
        let now = clock::at(since_boot);
        self.pulse.take_if(|pulse| *pulse <= since_boot);
        if let Some(missed) =
            self.deadline.take_if(|deadline| since_boot > deadline.saturating_add(clock::STALL))
        {
            let reason = format!("the daemon was held up for {:.1} s", (since_boot - missed).as_secs_f64());
            self.radio.handle_link(now, Link::down(reason, Vec::new()));
            self.network.rejoin();
            self.radio.handle_link(now, self.network.refresh());
        }
        now
    }

    /// Carries out what the radio has pending. Datagrams go first: logs and the disk can be slow.
    fn drive(&mut self) -> io::Result<()> {
        let (now, mut rest) = (self.now(), Vec::new());
        let mut play = |outlet: &Target, heard: &Heard| {
            self.local_rtp.play(outlet, heard);
            self.control.play(outlet, heard);
        };
        if let Some(heard) = self.radio.lend_heard() {
            play(&heard.target, heard);
        }
        let mut has_spoken = false;
        let deadline = self.radio.drive(now, |output| match output {
            Output::Transmit(transmit) => {
                has_spoken |= transmit.traffic == Traffic::Speech;
                self.network.send(&transmit);
            }
            Output::Heard(heard) => play(&heard.target, &heard),
            Output::Foremost(heard) => play(&Target::any_peer(), &heard),
            other => rest.push(other),
        });
        if has_spoken {
            self.pulse = Some(clock::since_boot() + PULSE);
        }
        self.deadline = deadline.into_iter().chain(self.pulse).min();
        let mut again = false;
        for output in rest {
            match output {
                Output::Event(event) => {
                    self.control.publish(&event);
                    self.manager.follow(&event);
                    self.log.event(event);
                }
                Output::Remember(memory) => {
                    let is_due = self.state_file.remember(memory);
                    if is_due {
                        self.store();
                        again = true;
                    }
                }
                Output::Listen(endpoints) => {
                    if let Some(link) = self.network.listen(&endpoints) {
                        self.follow(link);
                        again = true;
                    }
                }
                _ => {}
            }
        }
        if again { self.drive() } else { self.alarm.set(self.deadline) }
    }

    /// Drives, and saves at once whatever that changes.
    fn settle(&mut self) -> io::Result<()> {
        self.drive()?;
        self.store();
        self.drive()
    }

    fn store(&mut self) {
        if self.state_file.due().is_some() {
            let outcome = self.state_file.save();
            let now = self.now();
            self.radio.handle_stored(now, outcome);
        }
    }

    fn follow(&mut self, link: Link) {
        let now = self.now();
        self.radio.handle_link(now, link);
    }

    fn receive(&mut self, Datagram { from, to, payload, .. }: &Datagram) {
        let now = self.now();
        if let Err(error) = self.radio.handle_datagram(now, *from, *to, payload) {
            self.malformed.warn(format_args!("dropped a malformed datagram from {from}: {error}"));
        }
    }

    fn serve(&mut self, message: FromClient) -> io::Result<()> {
        let now = self.now();
        self.local_rtp.offer_waiting(now, &mut self.radio);
        // A snapshot must not be ahead of the events.
        self.drive()?;
        let now = self.now();
        match message {
            FromClient::Question(question) => self.answer(now, question)?,
            FromClient::LetGo(target, press) => self.radio.let_go(now, &target, press),
        }
        Ok(())
    }

    fn answer(&mut self, now: Now, Question { request, reply }: Question) -> io::Result<()> {
        let mut outcome = self.carry_out(now, &request);
        // The reply says whether the change could be saved.
        if let Request::Command(Command { target, action: Action::RaiseAlert | Action::CancelAlert, .. }) =
            &request
            && let Ok(answer) = &mut outcome
        {
            self.settle()?;
            let now = self.now();
            answer.result = json!(self.radio.look_up(now, target).ok());
        }
        reply.send(outcome);
        Ok(())
    }

    fn carry_out(&mut self, now: Now, request: &Request) -> Result<Answer, Refusal> {
        let (result, lasting) = match request {
            Request::Command(command) => {
                let outcome = self.radio.handle_command(now, command)?;
                let lasts = matches!(
                    command.action,
                    Action::RequestFloor(None) | Action::RequestBroadcastFloor(None)
                );
                let press = outcome.floor().press.filter(|_| lasts);
                (json!(outcome), press.map(|press| Lasting::Press(outcome.target(), press)))
            }
            Request::Speak(speech) => {
                (json!({"held": self.radio.handle_speech(now, speech)?.as_millis()}), None)
            }
            Request::Listen(target) => {
                let outcome = self.radio.look_up(now, target)?;
                (json!(outcome), Some(self.control.listen(outcome.target())))
            }
            // Every earlier event has been published, so the subscription starts exactly at the snapshot.
            Request::Subscribe => (json!(self.snapshot(now)), Some(self.control.subscribe())),
            _ => (json!(self.snapshot(now)), None),
        };
        Ok(Answer { result, lasting, published: self.control.published })
    }

    fn snapshot(&self, now: Now) -> Snapshot {
        let mut snapshot = self.radio.snapshot(now);
        self.network.report(&mut snapshot);
        self.configuration.report(&mut snapshot);
        snapshot
    }
}
