//! The bridge's loop: it gathers what has happened, lets the machine decide, and does that.

use std::path::Path;
use std::time::Instant;

use mcptt_protocol::api::printable;
use nix::poll::{PollFd, PollFlags};
use sd_notify::NotifyState;
use signal_hook::consts::{SIGALRM, SIGQUIT, SIGTSTP, SIGTTIN, SIGTTOU, SIGUSR1, SIGUSR2, SIGXCPU, SIGXFSZ};

use super::daemon::Daemon;
use super::ear::Ear;
use super::line::{Key, Line};
use super::machine::{Input, Machine, Output};
use super::settings::Settings;
use super::sound::Player;
use crate::cli::Failure;
use crate::interrupt::Interrupt;
use crate::log::Log;

/// Each of these would end or suspend the program with the key as it is. They stop it, as SIGTERM does.
const SIGNALS: [i32; 9] = [SIGQUIT, SIGTSTP, SIGTTIN, SIGTTOU, SIGALRM, SIGUSR1, SIGUSR2, SIGXCPU, SIGXFSZ];

struct Bridge {
    /// First, so that it is dropped first.
    key: Option<Key>,
    ear: Ear,
    player: Player,
    daemon: Daemon,
    machine: Machine,
    log: Log,
    /// What systemd was last told of the daemon, and whether the input was dry.
    reported: (String, bool),
}

pub(super) fn run(socket: &Path, settings: Settings) -> Result<(), Failure> {
    let interrupt = Interrupt::catch_also(&SIGNALS)?;
    let (_writer, log) = Log::start();
    let mut bridge = Bridge {
        key: settings.key.as_ref().map(|wire| Line::open("key", wire)).transpose()?.map(Key::new),
        ear: Ear::open(&settings, log.clone())?,
        player: Player::new(&settings, log.clone())?,
        daemon: Daemon::new(socket, settings.group.clone(), log.clone()),
        machine: Machine::new(settings, Instant::now()),
        log,
        reported: Default::default(),
    };
    let _ = sd_notify::notify(&[NotifyState::Ready]);
    let outcome = bridge.run(&interrupt);
    if bridge.machine.owes_alert() {
        bridge.log.note("the emergency button was pressed, and NO alert was raised");
    }
    outcome
}

impl Bridge {
    fn run(&mut self, interrupt: &Interrupt) -> Result<(), Failure> {
        let watchdog = sd_notify::watchdog_enabled().map(|limit| limit / 3);
        let mut feed = watchdog.map(|_| Instant::now());
        let mut is_player_gone = false;
        while !interrupt.came() {
            let now = self.turn(is_player_gone)?;
            if self.player.has_ended() || (self.ear.has_ended() && !self.machine.is_sending()) {
                return Err(Failure::Failed("The bridge cannot go on without its sound.".to_owned()));
            }
            self.report();
            if feed.is_some_and(|at| at <= now) {
                let _ = sd_notify::notify(&[NotifyState::Watchdog]);
                feed = watchdog.map(|period| now + period);
            }
            let player = self.player.descriptor().map(|one| PollFd::new(one, PollFlags::empty()));
            let daemon = self.daemon.descriptor().map(|one| PollFd::new(one, PollFlags::POLLIN));
            let deadlines =
                [self.machine.deadline(now), self.daemon.deadline(), self.player.deadline(), feed];
            let others: Vec<PollFd<'_>> = player.iter().cloned().chain(daemon).collect();
            let ready = self.ear.wait(interrupt, &others, deadlines.into_iter().flatten().min())?;
            is_player_gone = player.is_some() && ready[0];
        }
        Ok(())
    }

    /// For `systemctl status`.
    fn report(&mut self) {
        let (status, is_dry) = (self.daemon.status(), self.ear.is_dry());
        if (status, is_dry) != (&self.reported.0, self.reported.1) {
            let words = format!("{}{status}", if is_dry { "NO SOUND comes from the input; " } else { "" });
            let _ = sd_notify::notify(&[NotifyState::Status(&printable(&words))]);
            self.reported = (status.to_owned(), is_dry);
        }
    }

    /// Returns the time that the machine was given.
    fn turn(&mut self, is_player_gone: bool) -> Result<Instant, Failure> {
        // Before the sound is read: what seems later than it is could slip past the guard time.
        let now = Instant::now();
        let mut inputs = self.ear.inputs()?;
        inputs.extend(self.daemon.inputs());
        inputs.push(Input::Player(self.player.unread(is_player_gone)));
        let outputs = self.machine.step(now, inputs);
        if let Some(key) = &self.key {
            key.set(self.machine.is_keyed())?;
        }
        for output in outputs {
            match output {
                Output::Ask(ask) => self.daemon.ask(ask),
                Output::Play(sound) => self.player.play(sound),
                Output::Note(words) => self.log.note(words),
            }
        }
        Ok(now)
    }
}
