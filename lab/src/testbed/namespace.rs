//! A network namespace with no name and no process. It vanishes with its last user, so even a crash leaves
//! nothing to clean up.

use std::fs::File;
use std::os::fd::{AsRawFd, RawFd};

use anyhow::{Context, Result};
use nix::sched::{CloneFlags, setns, unshare};
use rtnetlink::Handle;

pub(super) struct Namespace(File);

impl Namespace {
    pub(super) fn new() -> Result<Self> {
        Self::current()?.restored_after(|| {
            unshare(CloneFlags::CLONE_NEWNET).context("cannot create a network namespace")?;
            Self::current()
        })
    }

    /// Sockets opened and programs started by `work` stay inside.
    pub(super) fn run<T>(&self, work: impl FnOnce() -> Result<T>) -> Result<T> {
        Self::current()?.restored_after(|| {
            self.enter()?;
            work()
        })
    }

    /// Makes netlink requests inside.
    pub(super) fn configure(&self, requests: impl AsyncFnOnce(Handle) -> Result<()>) -> Result<()> {
        self.run(|| {
            tokio::runtime::Builder::new_current_thread().enable_io().build()?.block_on(async {
                let (connection, handle, _) = rtnetlink::new_connection()?;
                tokio::spawn(connection);
                requests(handle).await
            })
        })
    }

    pub(super) fn descriptor(&self) -> RawFd {
        self.0.as_raw_fd()
    }

    fn current() -> Result<Self> {
        Ok(Self(File::open("/proc/thread-self/ns/net").context("cannot open the network namespace")?))
    }

    fn enter(&self) -> Result<()> {
        setns(&self.0, CloneFlags::CLONE_NEWNET).context("cannot enter a network namespace")
    }

    fn restored_after<T>(self, work: impl FnOnce() -> Result<T>) -> Result<T> {
        let outcome = work();
        let restored = self.enter();
        outcome.and_then(|value| restored.map(|()| value))
    }
}
