//! A lab's directory, and the processes that belong to it.

use std::fs::{self, DirBuilder, File, TryLockError};
use std::io::ErrorKind;
use std::os::unix::ffi::OsStrExt;
use std::os::unix::fs::{DirBuilderExt, MetadataExt};
use std::path::{Path, PathBuf};
use std::time::{Duration, Instant};

use anyhow::{Context, Result, bail, ensure};
use nix::sys::signal::{Signal, kill};
use nix::unistd::{Pid, geteuid};

use crate::Usage;
use crate::options::Lab;

/// Holds the lab's directory. It is how `down` finds what was started in the lab, with or without a keeper.
pub(super) const MEMBER_OF: &str = "MCPTT_LAB_MEMBER_OF";

/// How long processes get to end after each signal.
const GRACE: [(Signal, Duration); 2] =
    [(Signal::SIGTERM, Duration::from_secs(2)), (Signal::SIGKILL, Duration::from_secs(30))];

pub(super) struct Home {
    name: String,
    path: PathBuf,
}

impl Home {
    pub(super) fn of(Lab { name }: &Lab) -> Result<Self> {
        let is_plain = |letter: char| letter.is_ascii_alphanumeric() || "-_".contains(letter);
        if !(1..=24).contains(&name.len()) || !name.chars().all(is_plain) {
            bail!(Usage(format!(
                "{name:?} cannot be a lab's name; use up to 24 letters, digits and hyphens"
            )));
        }
        // In a lab's user namespace we seem to be root, so the place is taken from the lab that we are in.
        let inside = std::env::var_os(MEMBER_OF).and_then(|own| Some(Path::new(&own).parent()?.to_owned()));
        let runtime = std::env::var_os("XDG_RUNTIME_DIR").and_then(|path| fs::canonicalize(path).ok());
        let runtime = runtime.filter(|path| is_private(path)).map(|path| path.join("mcptt-lab"));
        let all = inside.or(runtime).unwrap_or_else(|| format!("/tmp/mcptt-lab-of-{}", geteuid()).into());
        // Anybody can make a directory in /tmp.
        ensure!(
            fs::symlink_metadata(&all).is_err() || is_private(&all),
            "{} is not yours alone. Remove it, or set XDG_RUNTIME_DIR to a directory that is",
            all.display()
        );
        Ok(Self { name: name.clone(), path: all.join(name) })
    }

    pub(super) fn path(&self) -> &Path {
        &self.path
    }

    /// No radio's name has a dot, so this is no radio's socket.
    pub(super) fn socket(&self) -> PathBuf {
        self.path.join("lab.keeper")
    }

    pub(super) fn programs(&self) -> PathBuf {
        self.path.join("bin")
    }

    /// What a command needs to name this lab.
    pub(super) fn flag(&self) -> String {
        if self.name == "default" { String::new() } else { format!(" --lab {}", self.name) }
    }

    /// Makes the directory, and clears away whatever a crashed lab has left. It is ours while the file is open.
    pub(super) fn claim(&self) -> Result<File> {
        let make = DirBuilder::new().recursive(true).mode(0o700).create(&self.path);
        make.with_context(|| format!("cannot make {}", self.path.display()))?;
        ensure!(self.path.parent().is_some_and(is_private), "{} is not yours alone", self.path.display());
        let lock = File::open(&self.path)?;
        match lock.try_lock() {
            Err(TryLockError::WouldBlock) => {
                bail!("the lab is up already. End it with: mcptt-lab down{}", self.flag())
            }
            locked => locked?,
        }
        self.end_members(&[])?;
        for entry in fs::read_dir(&self.path)? {
            let path = entry?.path();
            fs::remove_file(&path).or_else(|_| fs::remove_dir_all(&path))?;
        }
        Ok(lock)
    }

    /// Returns how many processes there were. Those in the radios' `networks` count, whatever their environment.
    pub(super) fn end_members(&self, networks: &[File]) -> Result<usize> {
        let networks: Vec<_> =
            networks.iter().filter_map(|network| network.metadata().ok()).map(identity).collect();
        let found = self.members(&networks)?.len();
        for (signal, grace) in GRACE {
            let (deadline, mut told) = (Instant::now() + grace, Vec::new());
            while Instant::now() < deadline {
                let members = self.members(&networks)?;
                if members.is_empty() {
                    return Ok(found);
                }
                // One may have started another meanwhile. It fails only for one that has just gone.
                members
                    .iter()
                    .filter(|member| !told.contains(*member))
                    .for_each(|&member| _ = kill(member, signal));
                told = members;
                std::thread::sleep(Duration::from_millis(10));
            }
        }
        bail!(
            "these processes of the lab do not end: {:?}",
            self.members(&networks)?.iter().map(|id| id.as_raw()).collect::<Vec<_>>()
        )
    }

    /// Others than this process. A process that has ended has no environment.
    fn members(&self, networks: &[(u64, u64)]) -> Result<Vec<Pid>> {
        let mark = [MEMBER_OF.as_bytes(), b"=", self.path.as_os_str().as_bytes()].concat();
        let processes = fs::read_dir("/proc").context("cannot list the processes")?.filter_map(|entry| {
            let entry = entry.ok()?;
            let id = Pid::from_raw(entry.file_name().to_str()?.parse().ok()?);
            let environment = fs::read(entry.path().join("environ")).ok()?;
            let is_inside =
                fs::metadata(entry.path().join("ns/net")).is_ok_and(|own| networks.contains(&identity(own)));
            (id != Pid::this()
                && (is_inside || environment.split(|&octet| octet == 0).any(|pair| pair == mark)))
            .then_some(id)
        });
        Ok(processes.collect())
    }

    /// Returns whether it was there.
    pub(super) fn remove(&self) -> Result<bool> {
        let removed = match fs::remove_dir_all(&self.path) {
            Err(error) if error.kind() == ErrorKind::NotFound => false,
            removed => {
                removed.with_context(|| format!("cannot remove {}", self.path.display())).map(|()| true)?
            }
        };
        // It stays if another lab is up.
        self.path.parent().map(fs::remove_dir);
        Ok(removed)
    }
}

/// namespaces(7): these two tell one namespace from another, for as long as it exists.
fn identity(namespace: fs::Metadata) -> (u64, u64) {
    (namespace.dev(), namespace.ino())
}

fn is_private(directory: &Path) -> bool {
    fs::symlink_metadata(directory)
        .is_ok_and(|found| found.is_dir() && found.uid() == geteuid().as_raw() && found.mode() & 0o022 == 0)
}
