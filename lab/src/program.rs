//! `mcpttd` and `mcpttctl` in the lab. `cargo run` builds one binary, so each is this program under its name.

use std::fs::{self, File};
use std::os::unix::process::CommandExt;
use std::path::{Path, PathBuf};
use std::process::{Child, Command, ExitCode, ExitStatus, Stdio};

use anyhow::{Context, Result};
use nix::sys::prctl::set_pdeathsig;
use nix::sys::signal::Signal;

use crate::testbed::Host;
use crate::testbed::isolation::THIS_PROGRAM;

pub(crate) const DAEMON: &str = "mcpttd";
pub(crate) const CLIENT: &str = "mcpttctl";

/// If this process was started under one of those names, runs that program.
pub(crate) fn impersonate() -> Option<ExitCode> {
    let main = match std::env::args_os().next()?.to_str()? {
        DAEMON => mcptt_daemon::main,
        CLIENT => mcptt_ctl::main,
        _ => return None,
    };
    // If the lab is killed outright, its programs still go.
    Some(set_pdeathsig(Signal::SIGKILL).map_or(ExitCode::FAILURE, |()| main()))
}

/// It is ended when this is dropped.
pub(crate) struct Program {
    process: Child,
    log: PathBuf,
}

impl Program {
    /// It runs in the directory of `log`, which takes its stderr.
    pub(crate) fn start(name: &str, arguments: &[&str], host: &Host, log: &Path) -> Result<Self> {
        let mut command = Command::new(THIS_PROGRAM);
        command.arg0(name).args(arguments).current_dir(log.with_file_name("")).env_remove("NOTIFY_SOCKET");
        // In a group of its own it does not get the terminal's Ctrl-C: the lab ends it.
        command.process_group(0).stdin(Stdio::null()).stdout(Stdio::null()).stderr(File::create(log)?);
        let process = host.run(|| command.spawn().with_context(|| format!("cannot start {name}")))?;
        Ok(Self { process, log: log.to_owned() })
    }

    /// `None` while it runs.
    pub(crate) fn status(&mut self) -> Result<Option<ExitStatus>> {
        Ok(self.process.try_wait()?)
    }

    pub(crate) fn stderr(&self) -> Result<String> {
        Ok(fs::read_to_string(&self.log)?)
    }
}

impl Drop for Program {
    fn drop(&mut self) {
        // Either call fails only if the process has gone already.
        let _ = self.process.kill();
        let _ = self.process.wait();
    }
}
