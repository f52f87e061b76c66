//! The bridge's notes. A thread writes them, so that a stderr that blocks holds up nothing else.

use std::sync::mpsc::{self, Receiver, SyncSender};
use std::time::Duration;

use crate::cli::note;

/// Notes beyond these are dropped.
const BACKLOG: usize = 256;
const LAST_WORDS: Duration = Duration::from_millis(500);

#[derive(Clone)]
pub(super) struct Log(SyncSender<String>);

/// When dropped after every [`Log`], it waits a moment for the last notes.
pub(super) struct Writer(Receiver<()>);

impl Log {
    pub(super) fn start() -> (Writer, Self) {
        let ((sender, notes), (alive, finished)) = (mpsc::sync_channel::<String>(BACKLOG), mpsc::channel());
        std::thread::spawn(move || {
            notes.iter().for_each(|words| note(&words));
            drop(alive);
        });
        (Writer(finished), Self(sender))
    }

    pub(super) fn note(&self, words: impl Into<String>) {
        let _ = self.0.try_send(words.into());
    }

    /// A trouble that lasts is told once. `last` is the one that was told before.
    pub(super) fn complain(&self, last: &mut Option<String>, words: String) {
        if last.as_ref() != Some(&words) {
            self.note(last.insert(words).clone());
        }
    }
}

impl Drop for Writer {
    fn drop(&mut self) {
        let _ = self.0.recv_timeout(LAST_WORDS);
    }
}
