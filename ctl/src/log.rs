//! The notes of the bridge and of the relay. A thread writes them, so that an output that blocks holds up nothing else.

use std::sync::mpsc::{self, Receiver, SyncSender};
use std::time::Duration;

use crate::cli::note;

/// Notes beyond these are dropped.
const BACKLOG: usize = 256;
const LAST_WORDS: Duration = Duration::from_millis(500);

#[derive(Clone)]
pub(crate) struct Log(SyncSender<String>);

/// When dropped after every [`Log`], it waits a moment for the last notes.
pub(crate) struct Writer(Receiver<()>);

impl Log {
    /// To stderr.
    pub(crate) fn start() -> (Writer, Self) {
        Self::start_with(note)
    }

    pub(crate) fn start_with(write: fn(&str)) -> (Writer, Self) {
        let ((sender, notes), (alive, finished)) = (mpsc::sync_channel::<String>(BACKLOG), mpsc::channel());
        std::thread::spawn(move || {
            notes.iter().for_each(|words| write(&words));
            drop(alive);
        });
        (Writer(finished), Self(sender))
    }

    pub(crate) fn note(&self, words: impl Into<String>) {
        let _ = self.0.try_send(words.into());
    }

    /// A trouble that lasts is told once. `last` is the one that was told before.
    pub(crate) fn complain(&self, last: &mut Option<String>, words: String) {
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
