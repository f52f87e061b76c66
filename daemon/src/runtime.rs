//! The one loop that owns the radio.

use std::io;

use mcptt_protocol::api::{Action, Command, Refusal, Request, Snapshot, Target};
use mcptt_protocol::{Heard, Memory, Output, Radio};
use sd_notify::NotifyState;
use serde_json::json;
use tokio::signal::unix::{SignalKind, signal};
use tracing::{info, warn};

use crate::clock::{self, Alarm};
use crate::config::Settings;
use crate::control::{Answer, Control, FromClient, Lasting, Question};
use crate::local_rtp::LocalRtp;
use crate::log::{self, Throttle};
use crate::network::{Datagram, Network, News};
use crate::state_file::StateFile;
use crate::while_trying;

/// Returns when told to stop.
pub(crate) fn run(settings: Settings) -> io::Result<()> {
    tokio::runtime::Builder::new_current_thread().enable_all().build()?.block_on(async {
        // The signals are caught before anyone can see that we run.
        let mut terminate = signal(SignalKind::terminate())?;
        let mut interrupt = signal(SignalKind::interrupt())?;
        let mut hangup = signal(SignalKind::hangup())?;
        let mut daemon = Daemon::start(settings)?;
        notify(NotifyState::Ready);

        loop {
            // Datagrams come last, so that a flood of them delays neither a timer nor a command.
            tokio::select! {
                biased;
                _ = terminate.recv() => break,
                _ = interrupt.recv() => break,
                _ = hangup.recv() => warn!("SIGHUP is ignored; restart the daemon to change its configuration"),
                rung = daemon.alarm.ring() => rung?,
                Some(message) = daemon.control.next() => daemon.serve(message)?,
                Some(datagram) = daemon.local_rtp.next() => daemon.local_rtp.offer(&datagram, &mut daemon.radio),
                Some(memory) = daemon.state_file.due() => daemon.store(memory),
                news = daemon.network.next() => match news? {
                    News::Datagram(datagram) => daemon.receive(&datagram),
                    News::Link(link) => daemon.radio.handle_link(clock::now(), link),
                },
            }
            daemon.drive()?;
        }
        info!("stopping");
        notify(NotifyState::Stopping);
        daemon.state_file.pending().into_iter().for_each(|memory| daemon.store(memory));
        daemon.radio.stop(clock::now());
        daemon.drive()
    })
}

fn notify(state: NotifyState<'_>) {
    if let Err(error) = sd_notify::notify(&[state]) {
        warn!("cannot notify systemd: {error}");
    }
}

struct Daemon {
    radio: Radio,
    alarm: Alarm,
    control: Control,
    network: Network,
    local_rtp: LocalRtp,
    state_file: StateFile,
    malformed: Throttle,
}

impl Daemon {
    fn start(settings: Settings) -> io::Result<Self> {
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
        let mut radio = Radio::resume(settings.radio.clone(), seed, &memory);
        let mut network = Network::new(&settings, radio.unicast_ports())?;
        radio.handle_link(clock::now(), network.listen(&radio.endpoints()));

        let alarm = Alarm::new().map_err(while_trying("create a timer"))?;
        let mut daemon =
            Self { radio, alarm, control, network, local_rtp, state_file, malformed: Throttle::default() };
        daemon.drive()?;
        Ok(daemon)
    }

    /// Carries out what the radio has pending. Datagrams go first: logs and the disk can be slow.
    fn drive(&mut self) -> io::Result<()> {
        let mut rest = Vec::new();
        let mut play = |outlet: &Target, heard: &Heard| {
            self.local_rtp.play(outlet, heard);
            self.control.play(outlet, heard);
        };
        if let Some(heard) = self.radio.lend_heard() {
            play(&heard.target, heard);
        }
        let deadline = self.radio.drive(clock::now(), |output| match output {
            Output::Transmit(transmit) => self.network.send(&transmit),
            Output::Heard(heard) => play(&heard.target, &heard),
            Output::Foremost(heard) => play(&Target::any_peer(), &heard),
            other => rest.push(other),
        });
        let mut again = false;
        for output in rest {
            match output {
                Output::Event(event) => {
                    log::event(&event);
                    self.control.publish(&event);
                }
                Output::Remember(memory) => {
                    self.store(memory);
                    again = true;
                }
                Output::Listen(endpoints) => {
                    self.radio.handle_link(clock::now(), self.network.listen(&endpoints));
                    again = true;
                }
                _ => {}
            }
        }
        if again { self.drive() } else { self.alarm.set(deadline) }
    }

    fn store(&mut self, memory: Memory) {
        self.radio.handle_stored(clock::now(), self.state_file.save(memory));
    }

    fn receive(&mut self, Datagram { from, to, payload }: &Datagram) {
        if let Err(error) = self.radio.handle_datagram(clock::now(), *from, *to, payload) {
            self.malformed.warn(format_args!("dropped a malformed datagram from {from}: {error}"));
        }
    }

    fn serve(&mut self, message: FromClient) -> io::Result<()> {
        if self.local_rtp.offer_waiting(&mut self.radio) {
            // A snapshot must not be ahead of the events.
            self.drive()?;
        }
        match message {
            FromClient::Question(question) => self.answer(question)?,
            FromClient::LetGo(target, press) => self.radio.let_go(clock::now(), &target, press),
        }
        Ok(())
    }

    fn answer(&mut self, Question { request, reply }: Question) -> io::Result<()> {
        let mut outcome = self.carry_out(&request);
        if let Request::Command(Command { target, action, .. }) = &request {
            // The reply says whether the change could be saved.
            if let (Action::RaiseAlert | Action::CancelAlert, Ok(answer)) = (action, &mut outcome) {
                self.drive()?;
                answer.result = json!(self.radio.look_up(clock::now(), target).ok());
            }
        }
        reply.send(outcome);
        Ok(())
    }

    fn carry_out(&mut self, request: &Request) -> Result<Answer, Refusal> {
        let now = clock::now();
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
            Request::Subscribe => (json!(self.snapshot()), Some(self.control.subscribe())),
            _ => (json!(self.snapshot()), None),
        };
        Ok(Answer { result, lasting, published: self.control.published })
    }

    fn snapshot(&self) -> Snapshot {
        let mut snapshot = self.radio.snapshot(clock::now());
        snapshot.packets.send_failed = self.network.send_failures();
        snapshot
    }
}
