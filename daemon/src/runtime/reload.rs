//! SIGHUP: the whole of a new configuration, or none of it.

use std::io;
use std::path::PathBuf;

use mcptt_protocol::api::{Snapshot, Target};
use tracing::Level;

use super::Daemon;
use crate::config::{self, Settings};
use crate::local_rtp::Wiring;
use crate::log::Topic;

/// Of the reasons for a refusal. `mcpttd --check` gives them all.
const MOST_LINES: usize = 30;

/// The settings in force, and where they came from.
pub(super) struct Configuration {
    file: PathBuf,
    pub(super) settings: Settings,
    reloads: u64,
    refused: Option<String>,
}

impl Configuration {
    pub(super) fn new(file: PathBuf, settings: Settings) -> Self {
        Self { file, settings, reloads: 0, refused: None }
    }

    pub(super) fn report(&self, snapshot: &mut Snapshot) {
        (snapshot.reloads, snapshot.reload_error) = (self.reloads, self.refused.clone());
    }

    fn read(&self) -> Result<Settings, String> {
        // Opening a pipe could hold up the radio for ever.
        if self.file.metadata().is_ok_and(|found| !found.is_file()) {
            return Err(format!(
                "{} is not a regular file, so it cannot be read again.",
                self.file.display()
            ));
        }
        let new = config::load(&self.file)?;
        if new.socket != self.settings.socket {
            return Err("control.socket cannot change while the radio runs. Restart it.".to_owned());
        }
        Ok(new)
    }

    /// What a target is called under the new settings, if it is still there.
    fn rename(&self, target: &Target, new: &Settings) -> Option<Target> {
        let Target::Group(name) = target else { return Some(target.clone()) };
        let old = self.settings.radio.groups.iter().find(|group| group.name == *name)?;
        new.radio
            .groups
            .iter()
            .find(|group| group.id == old.id)
            .map(|group| Target::Group(group.name.clone()))
    }
}

impl Daemon {
    pub(super) fn reload(&mut self) {
        self.manager.reloading();
        match self.configuration.read().and_then(|new| Ok((self.prepare(&new)?, new))) {
            Ok((wiring, new)) => self.commit(new, wiring),
            Err(report) => self.refuse(&report),
        }
        self.report_ready();
    }

    pub(super) fn report_ready(&mut self) {
        self.manager.ready(&self.configuration.settings.radio, self.configuration.refused.is_some());
    }

    /// Everything that can fail. Only the last step changes anything.
    fn prepare(&mut self, new: &Settings) -> Result<Wiring, String> {
        self.radio.may_reconfigure(&new.radio).map_err(|refusal| refusal.message)?;
        let (now, old) = (self.now(), &self.configuration.settings);
        if (new.address, &new.radio.interface) != (old.address, &old.radio.interface)
            && self.radio.snapshot(now).private_calls.iter().any(|private| private.call.is_some())
        {
            return Err("A new address or interface would end a private call. Release it first.".to_owned());
        }
        let mut open = || {
            self.state_file.check_move(&new.state_file)?;
            let wiring = self.local_rtp.prepare(&new.local_rtp)?;
            self.control.set_access(new.access)?;
            Ok(wiring)
        };
        open().map_err(|error: io::Error| error.to_string())
    }

    fn commit(&mut self, new: Settings, wiring: Wiring) {
        let now = self.now();
        if let Err(refusal) = self.radio.reconfigure(now, new.radio.clone()) {
            return self.refuse(&refusal.message);
        }
        // The groups that go send their last packets, and end their bursts, while their sockets are still there.
        self.drive();
        self.control.retarget(|target| self.configuration.rename(target, &new));
        self.local_rtp.rewire(wiring);
        self.state_file.move_to(new.state_file.clone());
        let link = self.network.reconfigure(&new, &self.radio);
        self.follow(link);

        let file = self.configuration.file.display();
        let (level, line) = match new.warnings.join("; ") {
            warnings if warnings.is_empty() => (Level::INFO, format!("reloaded {file}")),
            warnings => (Level::WARN, format!("reloaded {file}, but {warnings}")),
        };
        self.log.line(Topic::Reload, level, || line);
        let Configuration { settings, reloads, refused, .. } = &mut self.configuration;
        (*settings, *reloads, *refused) = (new, *reloads + 1, None);
        self.configure_cell_broadcast();
        self.settle();
    }

    fn refuse(&mut self, report: &str) {
        let lines = report.lines().map(|line| line.trim_start_matches("mcpttd: ")).take(MOST_LINES);
        let reason = Vec::from_iter(lines.clone().map(str::trim)).join("; ");
        self.log.line(Topic::Reload, Level::WARN, move || {
            format!("the old configuration stays in force: {reason}")
        });
        self.configuration.refused = Some(Vec::from_iter(lines).join("\n"));
    }
}
