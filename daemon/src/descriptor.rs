//! Waiting on descriptors that tokio has no type for.

use std::io;
use std::os::fd::{AsFd, OwnedFd};

use tokio::io::Interest;
use tokio::io::unix::AsyncFd;

/// Registers a duplicate, whose readiness can be cleared without disturbing other users of the original.
#[allow(unsafe_code)]
pub(crate) fn watch(descriptor: impl AsFd, interest: Interest) -> io::Result<AsyncFd<OwnedFd>> {
    let duplicate = descriptor.as_fd().try_clone_to_owned()?;
    // SAFETY: the `AsyncFd` owns the `OwnedFd`, so the descriptor stays open and the same while registered.
    Ok(unsafe { AsyncFd::register_with_interest(duplicate, interest) }?)
}
