//! `mcpttd` and `mcpttctl` in the lab. `cargo run` builds one binary, so each is this program under its name.

use std::fs::{self, File};
use std::os::unix::fs::FileExt;
use std::os::unix::process::CommandExt;
use std::path::{Path, PathBuf};
use std::process::{Child, Command, ExitCode, Stdio};
use std::time::SystemTime;

use anyhow::{Context, Result};
use nix::sys::prctl::set_pdeathsig;
use nix::sys::signal::{Signal, kill};
use nix::unistd::Pid;

use crate::drill::Clock;
use crate::testbed::Host;
use crate::testbed::isolation::THIS_PROGRAM;

const DAEMON: &str = "mcpttd";
pub(crate) const CLIENT: &str = "mcpttctl";

/// Names the file that says how far the daemon's clock is ahead. A time namespace cannot shift UTC.
const CLOCK_FILE: &str = "MCPTT_LAB_CLOCK";

/// If this process was started under one of those names, runs that program.
pub(crate) fn impersonate() -> Option<ExitCode> {
    match Path::new(&std::env::args_os().next()?).file_name()?.to_str()? {
        DAEMON => {
            let clock = File::open(std::env::var_os(CLOCK_FILE)?).ok()?;
            // If the lab is killed outright, its daemons still go.
            set_pdeathsig(Signal::SIGKILL).ok()?;
            Some(mcptt_daemon::for_lab::main(move || Clock::reading(read_offset(&clock), SystemTime::now())))
        }
        CLIENT => Some(mcptt_ctl::main()),
        _ => None,
    }
}

fn read_offset(clock: &File) -> i64 {
    let mut offset = [0; 8];
    clock.read_exact_at(&mut offset, 0).map_or(0, |()| i64::from_le_bytes(offset))
}

/// One radio's daemon and its files. It is ended when this is dropped.
pub(crate) struct Daemon {
    /// Its files are this, with an extension.
    stem: PathBuf,
    clock: File,
    process: Option<Child>,
}

impl Daemon {
    /// It does not run yet.
    pub(crate) fn prepare(directory: &Path, name: &str, config: &str) -> Result<Self> {
        let stem = directory.join(name);
        fs::write(stem.with_extension("toml"), config)?;
        let clock =
            File::options().read(true).write(true).create_new(true).open(stem.with_extension("clock"))?;
        Ok(Self { stem, clock, process: None })
    }

    pub(crate) fn start(&mut self, host: &Host) -> Result<()> {
        let log = File::options().create(true).append(true).open(self.stem.with_extension("log"))?;
        let mut command = Command::new(THIS_PROGRAM);
        command.arg0(DAEMON).arg("--config").arg(self.stem.with_extension("toml"));
        command.current_dir(self.stem.with_file_name("")).env(CLOCK_FILE, self.stem.with_extension("clock"));
        command.env_remove("NOTIFY_SOCKET").env_remove("JOURNAL_STREAM").env("MCPTTD_LOG", "debug");
        // In a group of its own it does not get the terminal's Ctrl-C: the lab ends it.
        command.process_group(0).stdin(Stdio::null()).stdout(Stdio::null()).stderr(log);
        self.process = Some(host.run(|| command.spawn().context("cannot start a daemon"))?);
        Ok(())
    }

    /// Returns once it has gone.
    pub(crate) fn end(&mut self, signal: Signal) -> Result<()> {
        if self.is_running()
            && let Some(process) = &mut self.process
        {
            kill(Pid::from_raw(process.id().cast_signed()), signal)?;
            process.wait()?;
        }
        self.process = None;
        Ok(())
    }

    pub(crate) fn is_running(&mut self) -> bool {
        self.process.as_mut().is_some_and(|process| matches!(process.try_wait(), Ok(None)))
    }

    pub(crate) fn change_clock(&self, change: Clock) -> Result<()> {
        let offset = change.offset_after(read_offset(&self.clock), SystemTime::now());
        Ok(self.clock.write_all_at(&offset.to_le_bytes(), 0)?)
    }

    pub(crate) fn socket(&self) -> PathBuf {
        self.stem.with_extension("sock")
    }

    pub(crate) fn log(&self) -> String {
        String::from_utf8_lossy(&fs::read(self.stem.with_extension("log")).unwrap_or_default()).into_owned()
    }
}

impl Drop for Daemon {
    fn drop(&mut self) {
        // It fails only if the process has gone already.
        let _ = self.end(Signal::SIGKILL);
    }
}
