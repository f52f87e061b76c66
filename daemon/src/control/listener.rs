//! Takes the socket's path, without ever taking it from a running daemon, or takes the socket that systemd made.

use std::fs::{self, File, OpenOptions};
use std::io::{self, ErrorKind};
use std::os::unix::fs::{FileTypeExt, MetadataExt, OpenOptionsExt};
use std::path::{Path, PathBuf};
use std::time::Duration;

use nix::errno::Errno;
use nix::fcntl::{Flock, FlockArg};
use nix::sys::stat::{Mode, umask};
use nix::unistd::geteuid;
use socket2::{Domain, SockAddr, Socket, Type};
use tokio::net::UnixListener;
use tokio::time::Instant;
use tracing::warn;

use super::access::Policy;
use super::lines::Output;
use super::{permissions, rpc};
use crate::clock::Sleeper;
use crate::config::{Access, with_suffix};
use crate::systemd::{self, Inherited};
use crate::while_trying;

/// Removes the socket when dropped, unless it is inherited: clients queue on that one until the next start.
/// The lock file stays: removing it would let two daemons lock two files.
pub(super) struct Claim {
    path: PathBuf,
    is_inherited: bool,
    /// An earlier run had opened it to other groups.
    was_widened: bool,
    _lock: Option<Flock<File>>,
}

impl Claim {
    /// Clients that queued under an earlier run's permissions are judged by their credentials, as after a reload.
    pub(super) fn first_policy(&self, access: Access) -> io::Result<Policy> {
        let group = self.group()?;
        let earlier =
            self.was_widened.then(|| Policy::new(Access { group: Some(group), ..access }, group, None));
        Ok(Policy::new(access, group, earlier.as_ref()))
    }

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
        if !self.is_inherited {
            let _ = fs::remove_file(&self.path);
        }
    }
}

pub(super) fn bind(path: &Path, access: Access) -> io::Result<(UnixListener, Claim)> {
    let inherited = systemd::inherited().as_ref().map_err(|problem| {
        io::Error::other(format!(
            "cannot use the socket that was passed in: {problem}. Give the socket unit one ListenStream= with a \
             path, and no Accept=."
        ))
    })?;
    let adopted = inherited.as_ref().filter(|inherited| is_same_file(&inherited.path, path));
    let opened = match adopted {
        Some(inherited) => adopt(inherited, access),
        None => try_bind(path, access),
    };
    if let (Some(stray), None, Ok(_)) = (inherited, adopted, &opened) {
        warn!(
            "control.socket is {}, so the clients of {}, which was passed in, are turned away. Remove \
             control.socket, or give the socket unit the same path.",
            path.display(),
            stray.path.display()
        );
        tokio::spawn(redirect(
            register(stray)?,
            format!("This radio's control socket is {}.", path.display()),
            Sleeper::new()?,
        ));
    }
    opened.map_err(|error| {
        let fix = match error.kind() {
            ErrorKind::AddrInUse => "Stop it, or give this daemon another control.socket",
            _ if adopted.is_some() => "Make this user its owner, with SocketUser= in the socket unit",
            _ => "Set control.socket to a free path that this user may write",
        };
        io::Error::other(format!("cannot open the control socket {}: {error}. {fix}.", path.display()))
    })
}

/// `/var/run` and `/run` are one directory.
fn is_same_file(one: &Path, other: &Path) -> bool {
    one == other || one.canonicalize().is_ok_and(|one| other.canonicalize().is_ok_and(|other| one == other))
}

fn register(inherited: &Inherited) -> io::Result<UnixListener> {
    let listener = inherited.listener.try_clone()?;
    listener.set_nonblocking(true)?;
    UnixListener::from_std(listener)
}

fn adopt(inherited: &Inherited, access: Access) -> io::Result<(UnixListener, Claim)> {
    let path = inherited.path.clone();
    // The socket may be where we cannot write. Then no other daemon of this user's has its state there either.
    let lock = match lock(&with_suffix(&path, ".lock")) {
        Err(error) if error.kind() == ErrorKind::AddrInUse => return Err(error),
        lock => lock.ok(),
    };
    // Its permissions outlive a run. Those of another owner's socket are that owner's choice.
    let is_ours = fs::symlink_metadata(&path)?.uid() == geteuid().as_raw();
    let was_widened = is_ours && permissions::is_widened(&path);
    let claim = Claim { path, is_inherited: true, was_widened, _lock: lock };
    if was_widened || access != Access::default() {
        claim.grant(access)?;
    }
    Ok((register(inherited)?, claim))
}

/// The manager keeps its socket open, so clients that nobody accepts would wait for ever.
async fn redirect(listener: UnixListener, message: String, mut sleeper: Sleeper) {
    loop {
        match listener.accept().await {
            Ok((stream, _)) => {
                Output::default().finish_with(&stream, rpc::farewell(rpc::not_authorised(&message)));
            }
            Err(_) => sleeper.until(Instant::now() + Duration::from_millis(100)).await,
        }
    }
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
    let mut claim = Claim { path: first_path, is_inherited: false, was_widened: false, _lock: Some(lock) };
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
