//! A program under test, with its output in files.

use std::process::{Child, Command, Stdio};
use std::time::Duration;

use nix::sys::signal::{Signal, kill};
use nix::unistd::Pid;
use tempfile::NamedTempFile;

use super::eventually;

/// Killed when dropped.
pub(crate) struct Process {
    child: Child,
    out: NamedTempFile,
    err: NamedTempFile,
}

impl Process {
    pub(crate) fn spawn(command: &mut Command) -> Self {
        Self::spawn_with(command, Stdio::null(), None)
    }

    pub(crate) fn spawn_with(command: &mut Command, stdin: Stdio, stderr: Option<Stdio>) -> Self {
        let (out, err) = (NamedTempFile::new().unwrap(), NamedTempFile::new().unwrap());
        let stderr = stderr.unwrap_or_else(|| err.reopen().unwrap().into());
        command.stdin(stdin).stdout(out.reopen().unwrap()).stderr(stderr);
        Self { child: command.spawn().unwrap(), out, err }
    }

    pub(crate) fn id(&self) -> u32 {
        self.child.id()
    }

    pub(crate) fn stdout(&self) -> String {
        String::from_utf8_lossy(&self.stdout_octets()).into_owned()
    }

    pub(crate) fn stdout_octets(&self) -> Vec<u8> {
        std::fs::read(&self.out).unwrap()
    }

    pub(crate) fn stderr(&self) -> String {
        std::fs::read_to_string(&self.err).unwrap()
    }

    pub(crate) fn descriptors(&self) -> usize {
        std::fs::read_dir(format!("/proc/{}/fd", self.id())).unwrap().count()
    }

    /// Until it has no more than these. One may be open for a moment, such as that of a client that has gone.
    #[track_caller]
    pub(crate) fn await_descriptors(&self, count: usize) {
        eventually(&format!("{count} descriptors"), || (self.descriptors() <= count).then_some(()));
    }

    /// The heap and stack that it has touched, in KiB. Pages of the program's file are left out.
    pub(crate) fn memory(&self) -> u64 {
        self.figure("RssAnon:")
    }

    /// With those pages, and its libraries'.
    #[allow(dead_code, reason = "the benchmarks share this module")]
    pub(crate) fn resident(&self) -> u64 {
        self.figure("VmRSS:")
    }

    /// How often it has gone to sleep.
    pub(crate) fn wake_ups(&self) -> u64 {
        self.figure("voluntary_ctxt_switches:")
    }

    fn figure(&self, name: &str) -> u64 {
        let status = std::fs::read_to_string(format!("/proc/{}/status", self.id())).unwrap();
        let line = status.lines().find_map(|line| line.strip_prefix(name)).unwrap();
        line.trim_end_matches("kB").trim().parse().unwrap()
    }

    pub(crate) fn processor_time(&self) -> Duration {
        let times = std::fs::read_to_string(format!("/proc/{}/schedstat", self.id())).unwrap_or_default();
        Duration::from_nanos(times.split(' ').next().and_then(|time| time.parse().ok()).unwrap_or(0))
    }

    pub(crate) fn is_running(&mut self) -> bool {
        self.child.try_wait().unwrap().is_none()
    }

    pub(crate) fn signal(&self, signal: Signal) {
        kill(Pid::from_raw(self.id().cast_signed()), signal).unwrap();
    }

    /// Waits for this exit status. Returns stdout if it is 0, and otherwise stderr.
    #[track_caller]
    pub(crate) fn exits(&mut self, status: i32) -> String {
        let seen = eventually("an exit", || self.child.try_wait().unwrap());
        assert_eq!(seen.code(), Some(status), "{}{}", self.stdout(), self.stderr());
        if status == 0 { self.stdout() } else { self.stderr() }
    }

    /// Waits until these words are on stdout or stderr.
    #[track_caller]
    pub(crate) fn says(&self, words: &str) {
        eventually(words, || (self.stdout() + &self.stderr()).contains(words).then_some(()));
    }
}

impl Drop for Process {
    fn drop(&mut self) {
        let _ = self.child.kill();
        let _ = self.child.wait();
        if std::thread::panicking() {
            eprintln!("process {}:\n{}{}", self.id(), self.stdout(), self.stderr());
        }
    }
}
