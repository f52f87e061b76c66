//! The key line. It stays active only while the bridge keeps saying so.

use std::sync::{Arc, Condvar, Mutex, MutexGuard, PoisonError};
use std::time::{Duration, Instant};

use super::Line;
use crate::cli::Failure;

/// While keyed, the bridge renews every 20 ms.
const LEASE: Duration = Duration::from_secs(1);

/// It unkeys when it is dropped, when any thread panics, and when the bridge hangs.
pub(crate) struct Key(Arc<Shared>);

struct Shared {
    line: Line,
    /// Until when it is keyed.
    lease: Mutex<Option<Instant>>,
    keyed: Condvar,
}

impl Key {
    pub(crate) fn new(line: Line) -> Self {
        let shared = Arc::new(Shared { line, lease: Mutex::new(None), keyed: Condvar::new() });
        let (watched, hooked, report) = (Arc::clone(&shared), Arc::clone(&shared), std::panic::take_hook());
        std::thread::spawn(move || watched.watch());
        // A release build aborts, and drops nothing. The thread that panics may hold the lock.
        std::panic::set_hook(Box::new(move |panic| {
            let _ = hooked.line.set(false);
            report(panic);
        }));
        Self(shared)
    }

    pub(crate) fn set(&self, keyed: bool) -> Result<(), Failure> {
        let mut lease = self.0.lease();
        if lease.is_some() != keyed {
            self.0.line.set(keyed)?;
            self.0.keyed.notify_one();
        }
        *lease = keyed.then(|| Instant::now() + LEASE);
        Ok(())
    }
}

impl Drop for Key {
    fn drop(&mut self) {
        let _ = self.set(false);
    }
}

impl Shared {
    fn lease(&self) -> MutexGuard<'_, Option<Instant>> {
        self.lease.lock().unwrap_or_else(PoisonError::into_inner)
    }

    fn watch(&self) {
        let mut lease = self.lease();
        loop {
            lease = match lease.map(|until| until.saturating_duration_since(Instant::now())) {
                None => self.keyed.wait(lease).unwrap_or_else(PoisonError::into_inner),
                Some(Duration::ZERO) => {
                    *lease = self.line.set(false).err().map(|_| Instant::now() + LEASE);
                    lease
                }
                Some(left) => self.keyed.wait_timeout(lease, left).unwrap_or_else(PoisonError::into_inner).0,
            };
        }
    }
}

#[cfg(test)]
mod tests {
    use super::super::Wire;
    use super::*;

    /// One test, since the panic hook is the whole process's.
    #[test]
    fn a_hang_a_panic_and_a_drop_each_unkey() {
        let file = tempfile::NamedTempFile::new().unwrap();
        let levels = || std::fs::read_to_string(&file).unwrap().replace('\n', "");
        let wire = Wire::output(&format!("file:{}, active-low", file.path().display())).unwrap();
        let key = Key::new(Line::open("key", &wire).ok().unwrap());
        let keyed = Instant::now();
        assert!(key.set(true).is_ok() && levels().starts_with("10"));
        while levels() == "10" {
            assert!(keyed.elapsed() < 60 * LEASE);
            std::thread::sleep(LEASE / 20);
        }
        assert!(levels() == "101" && keyed.elapsed() >= LEASE);

        assert!(key.set(true).is_ok());
        assert!(std::thread::spawn(|| panic!("as the test intends")).join().is_err());
        assert!(levels().starts_with("10101"));

        assert!(key.set(false).is_ok() && key.set(true).is_ok());
        drop(key);
        assert!(levels().ends_with("01"));
    }
}
