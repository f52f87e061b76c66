//! Gets the right to make network namespaces, and leaves the machine's own network behind.

use std::ffi::{OsStr, OsString};
use std::fs;
use std::os::unix::process::CommandExt;
use std::process::Command;

use anyhow::{Context, Error, Result};
use nix::sched::{CloneFlags, unshare};
use nix::unistd::{getegid, geteuid};

use super::Network;

/// Set by `mcptt-lab internal-isolate`: empty if the program can build networks, or else the reason why not.
pub const VERDICT: &str = "MCPTT_LAB_NO_NAMESPACES";

/// This program, even if its file has been replaced since.
pub(crate) const THIS_PROGRAM: &str = "/proc/self/exe";

/// Moves the process, which must have one thread, into new namespaces. The inner error is the reason why
/// that is not possible here; the process is then as it was.
pub(crate) fn enter() -> Result<Result<(), String>> {
    // A child tries first. Ubuntu lets a user namespace be made and then denies everything in it, and
    // there is no way back out.
    let probe =
        Command::new(THIS_PROGRAM).arg("internal-probe").output().context("cannot run this program again")?;
    if !probe.status.success() {
        let reason = String::from_utf8_lossy(&probe.stderr);
        let reason = reason.trim().trim_start_matches("mcptt-lab: ");
        return Ok(Err(if reason.is_empty() {
            format!("the attempt ended with {}", probe.status)
        } else {
            reason.to_owned()
        }));
    }
    unshare_all().map(Ok)
}

pub(crate) fn probe() -> Result<()> {
    unshare_all()?;
    Network::bridged()?.add_host().map(drop)
}

/// Returns only if it fails.
pub(crate) fn exec(program: &OsStr, arguments: &[OsString]) -> Error {
    match enter() {
        Ok(verdict) => Command::new(program)
            .args(arguments)
            .env(VERDICT, verdict.err().unwrap_or_default())
            .exec()
            .into(),
        Err(error) => error,
    }
}

fn unshare_all() -> Result<()> {
    let (uid, gid) = (geteuid(), getegid());
    if let Err(refusal) = unshare(CloneFlags::CLONE_NEWUSER | CloneFlags::CLONE_NEWNET) {
        // Root needs no user namespace.
        return unshare(CloneFlags::CLONE_NEWNET).map_err(|_| refusal).context("cannot create namespaces");
    }
    for (file, content) in [
        ("setgroups", "deny".to_owned()),
        ("uid_map", format!("0 {uid} 1")),
        ("gid_map", format!("0 {gid} 1")),
    ] {
        fs::write(format!("/proc/self/{file}"), content).with_context(|| format!("cannot write {file}"))?;
    }
    Ok(())
}
