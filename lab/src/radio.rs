//! A real daemon in the lab. `cargo run` builds one binary, so the daemon is this program under another name.

use std::fs::{self, File};
use std::os::unix::process::CommandExt;
use std::path::{Path, PathBuf};
use std::process::{Child, Command, ExitCode, Stdio};

use anyhow::{Context, Result, bail};
use mcptt_ctl::Client;
use mcptt_protocol::api::Snapshot;
use nix::sys::prctl::set_pdeathsig;
use nix::sys::signal::Signal;

use crate::testbed::Host;
use crate::testbed::isolation::THIS_PROGRAM;

const DAEMON: &str = "mcpttd";

pub(crate) fn is_this_process() -> bool {
    std::env::args_os().next().is_some_and(|name| name == DAEMON)
}

pub(crate) fn main() -> ExitCode {
    // If the lab is killed outright, its daemons still go.
    match set_pdeathsig(Signal::SIGTERM) {
        Ok(()) => mcptt_daemon::main(),
        Err(_) => ExitCode::FAILURE,
    }
}

/// The daemon is ended when this is dropped.
pub(crate) struct Radio {
    pub(crate) name: &'static str,
    pub(crate) host: Host,
    process: Child,
    socket: PathBuf,
    log: PathBuf,
    client: Option<Client>,
}

impl Radio {
    /// `config` needs no `[control]` section. The radio's files go into `directory`.
    pub(crate) fn start(name: &'static str, host: Host, config: &str, directory: &Path) -> Result<Self> {
        let [file, socket, log] = ["toml", "sock", "log"].map(|extension| format!("{name}.{extension}"));
        fs::write(directory.join(&file), format!("{config}\n[control]\nsocket = \"{socket}\"\n"))?;
        let (socket, log) = (directory.join(socket), directory.join(log));

        let mut command = Command::new(THIS_PROGRAM);
        command.arg0(DAEMON).args(["--config", &file]).current_dir(directory).env_remove("NOTIFY_SOCKET");
        // In a group of its own it does not get the terminal's Ctrl-C: the lab ends it.
        command.process_group(0).stdin(Stdio::null()).stderr(File::create(&log)?);
        let process = host.run(|| command.spawn().context("cannot start a daemon"))?;
        Ok(Self { name, host, process, socket, log, client: None })
    }

    /// `None` until the daemon has opened its socket.
    pub(crate) fn status(&mut self) -> Result<Option<Snapshot>> {
        if let Some(status) = self.process.try_wait()? {
            bail!("the daemon of {} ended with {status}:\n{}", self.name, fs::read_to_string(&self.log)?);
        }
        if self.client.is_none() {
            self.client = Client::connect(&self.socket).ok();
        }
        Ok(self.client.as_mut().map(Client::status).transpose()?)
    }

    pub(crate) fn client(&mut self) -> Result<&mut Client> {
        self.client.as_mut().context("the daemon has not started")
    }
}

impl Drop for Radio {
    fn drop(&mut self) {
        // Either call fails only if the process has gone already.
        let _ = self.process.kill();
        let _ = self.process.wait();
    }
}
