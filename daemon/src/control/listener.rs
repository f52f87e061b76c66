//! Takes the socket's path, without ever taking it from a running daemon.

use std::fs::{self, File, OpenOptions};
use std::io::{self, ErrorKind};
use std::os::unix::fs::{FileTypeExt, MetadataExt, OpenOptionsExt};
use std::path::{Path, PathBuf};

use nix::errno::Errno;
use nix::fcntl::{Flock, FlockArg};
use nix::sys::stat::{Mode, umask};
use socket2::{Domain, SockAddr, Socket, Type};
use tokio::net::UnixListener;

use super::permissions;
use crate::config::{Access, with_suffix};
use crate::while_trying;

/// Removes the socket when dropped. The lock file stays: removing it would let two daemons lock two files.
pub(super) struct Claim {
    path: PathBuf,
    _lock: Flock<File>,
}

impl Claim {
    /// The socket's own group: the daemon's, unless its directory or an administrator gave it another.
    pub(super) fn group(&self) -> io::Result<u32> {
        Ok(fs::symlink_metadata(&self.path).map_err(while_trying("find the control socket"))?.gid())
    }

    pub(super) fn grant(&self, access: Access) -> io::Result<()> {
        permissions::grant(&self.path, access).map_err(while_trying("set the control socket's permissions"))
    }
}

impl Drop for Claim {
    fn drop(&mut self) {
        let _ = fs::remove_file(&self.path);
    }
}

pub(super) fn bind(path: &Path, access: Access) -> io::Result<(UnixListener, Claim)> {
    try_bind(path, access).map_err(|error| {
        let fix = match error.kind() {
            ErrorKind::AddrInUse => "Stop it, or give this daemon another control.socket",
            _ => "Set control.socket to a free path that this user may write",
        };
        io::Error::other(format!("cannot open the control socket {}: {error}. {fix}.", path.display()))
    })
}

fn try_bind(path: &Path, access: Access) -> io::Result<(UnixListener, Claim)> {
    let has_groups = access != Access::default();
    if let Some(directory) = path.parent() {
        // The groups must be able to pass through it.
        with_umask(|old| if has_groups { old & !0o011 } else { old }, || fs::create_dir_all(directory))
            .map_err(while_trying("create its directory"))?;
    }
    let lock = lock(&with_suffix(path, ".lock"))?;
    remove_stale(path)?;

    // At no moment is it open to more than it should be. Nor to fewer, or a client that waits for the daemon
    // could be denied: it gets its name only once it has its permissions, unless the draft's would be too long.
    let draft = Some(with_suffix(path, ".new")).filter(|draft| has_groups && SockAddr::unix(draft).is_ok());
    draft.as_deref().map(remove_stale).transpose()?;
    let first_path = draft.unwrap_or_else(|| path.to_owned());
    let listener =
        with_umask(|_| if has_groups { 0o177 } else { 0o117 }, || UnixListener::bind(&first_path))?;
    let mut claim = Claim { path: first_path, _lock: lock };
    if has_groups {
        claim.grant(access)?;
        fs::rename(&claim.path, path)?;
        claim.path = path.to_owned();
    }
    Ok((listener, claim))
}

/// The process has one thread, so nothing else is created meanwhile.
fn with_umask<T>(mask: impl FnOnce(u32) -> u32, create: impl FnOnce() -> T) -> T {
    let old = umask(Mode::all());
    umask(Mode::from_bits_truncate(mask(old.bits())));
    let created = create();
    umask(old);
    created
}

fn lock(path: &Path) -> io::Result<Flock<File>> {
    let file = OpenOptions::new().create(true).append(true).mode(0o600).open(path)?;
    Flock::lock(file, FlockArg::LockExclusiveNonblock).map_err(|(_, errno)| match errno {
        Errno::EWOULDBLOCK => io::Error::new(ErrorKind::AddrInUse, "another mcpttd is using it"),
        other => other.into(),
    })
}

fn remove_stale(path: &Path) -> io::Result<()> {
    match fs::symlink_metadata(path) {
        Err(error) if error.kind() == ErrorKind::NotFound => return Ok(()),
        Ok(found) if !found.file_type().is_socket() => return Err(io::Error::other("a file is in the way")),
        other => other?,
    };
    let probe = Socket::new(Domain::UNIX, Type::STREAM.nonblocking(), None)?;
    match probe.connect(&SockAddr::unix(path)?) {
        Err(error) if error.kind() == ErrorKind::ConnectionRefused => fs::remove_file(path),
        Err(error) if error.kind() == ErrorKind::PermissionDenied => Err(error),
        _ => Err(io::Error::new(ErrorKind::AddrInUse, "another program is listening on it")),
    }
}
