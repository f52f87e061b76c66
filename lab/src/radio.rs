//! A real daemon in the lab.

use std::fs;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, bail};
use mcptt_ctl::Client;
use mcptt_protocol::api::Snapshot;

use crate::program::{CLIENT, DAEMON, Program};
use crate::testbed::Host;

/// The daemon is ended when this is dropped.
pub(crate) struct Radio {
    pub(crate) name: &'static str,
    pub(crate) host: Host,
    daemon: Program,
    directory: PathBuf,
    client: Option<Client>,
}

impl Radio {
    /// `config` needs no `[control]` section. The radio's files go into `directory`.
    pub(crate) fn start(name: &'static str, host: Host, config: &str, directory: &Path) -> Result<Self> {
        let [file, socket, log] = ["toml", "sock", "log"].map(|extension| format!("{name}.{extension}"));
        fs::write(directory.join(&file), format!("{config}\n[control]\nsocket = \"{socket}\"\n"))?;
        let daemon = Program::start(DAEMON, &["--config", &file], &host, &directory.join(log))?;
        Ok(Self { name, host, daemon, directory: directory.to_owned(), client: None })
    }

    /// `None` until the daemon has opened its socket.
    pub(crate) fn status(&mut self) -> Result<Option<Snapshot>> {
        if let Some(status) = self.daemon.status()? {
            bail!("the daemon of {} ended with {status}:\n{}", self.name, self.daemon.stderr()?);
        }
        if self.client.is_none() {
            self.client = Client::connect(self.directory.join(self.socket())).ok();
        }
        Ok(self.client.as_mut().map(Client::status).transpose()?)
    }

    pub(crate) fn client(&mut self) -> Result<&mut Client> {
        self.client.as_mut().context("the daemon has not started")
    }

    /// Starts `mcpttctl` with these words, in the radio's directory.
    pub(crate) fn ctl(&self, words: &str) -> Result<Program> {
        let socket = self.socket();
        let arguments: Vec<&str> = ["--socket", &socket].into_iter().chain(words.split(' ')).collect();
        Program::start(CLIENT, &arguments, &self.host, &self.directory.join(format!("{}.ctl.log", self.name)))
    }

    fn socket(&self) -> String {
        format!("{}.sock", self.name)
    }
}
