//! A sound card and a radio's lines, made of FIFOs.

use std::collections::VecDeque;
use std::fs::{self, File};
use std::io::{Read, Write};
use std::path::{Path, PathBuf};
use std::sync::{Arc, Mutex, MutexGuard};
use std::time::{Duration, Instant};

use nix::sys::stat::Mode;

use crate::support::sound::{from_raw, raw};
use crate::support::{Lab, eventually};

pub(super) const FRAME: Duration = Duration::from_millis(20);

/// It is open both ways, so the other end may come and go.
pub(super) fn fifo(path: &Path) -> File {
    let _ = nix::unistd::mkfifo(path, Mode::S_IRWXU);
    File::options().read(true).write(true).open(path).unwrap()
}

#[derive(Default)]
pub(super) struct State {
    /// What the receiver is yet to hear.
    pub(super) to_say: VecDeque<i16>,
    /// When the sound that it last began to hear was at the microphone.
    pub(super) onset: Option<Instant>,
    /// All that was played, and when something loud first was.
    pub(super) played: Vec<i16>,
    pub(super) loud: Option<Instant>,
    /// What is played is also heard.
    pub(super) loops: bool,
    /// Frames that have been recorded.
    pub(super) frames: u32,
}

/// It records in real time, with a DC offset, and plays at once.
#[derive(Default)]
pub(super) struct Card(Arc<Mutex<State>>);

impl Card {
    /// On `rx` and `tx` in the lab's directory.
    pub(super) fn new(lab: &Lab, rate: u32) -> Self {
        let card = Self::default();
        card.record_to(fifo(&lab.path("rx")), rate, 2000);
        card.play_from(fifo(&lab.path("tx")));
        card
    }

    pub(super) fn record_to(&self, mut pipe: impl Write + Send + 'static, rate: u32, offset: i16) {
        let (state, mut due) = (Arc::downgrade(&self.0), Instant::now());
        std::thread::spawn(move || {
            while let Some(state) = state.upgrade() {
                due += FRAME;
                std::thread::sleep(due.saturating_duration_since(Instant::now()));
                let mut state = state.lock().unwrap();
                if !state.to_say.is_empty() {
                    state.onset.get_or_insert(due - FRAME);
                }
                state.frames += 1;
                let frame: Vec<i16> = (0..rate / 50)
                    .map(|_| state.to_say.pop_front().unwrap_or(0).saturating_add(offset))
                    .collect();
                drop(state);
                if pipe.write_all(&raw(&frame)).is_err() {
                    return;
                }
            }
        });
    }

    pub(super) fn play_from(&self, mut pipe: impl Read + Send + 'static) {
        let (state, mut octets) = (Arc::downgrade(&self.0), [0; 640]);
        std::thread::spawn(move || {
            while pipe.read_exact(&mut octets).is_ok()
                && let Some(state) = state.upgrade()
            {
                let (samples, mut state) = (from_raw(&octets), state.lock().unwrap());
                if samples.iter().any(|sample| sample.unsigned_abs() > 2000) {
                    state.loud.get_or_insert_with(Instant::now);
                }
                if state.loops {
                    state.to_say.extend(&samples);
                }
                state.played.extend(samples);
            }
        });
    }

    pub(super) fn state(&self) -> MutexGuard<'_, State> {
        self.0.lock().unwrap()
    }

    pub(super) fn say(&self, samples: &[i16]) {
        self.state().to_say.extend(samples);
    }

    /// Until all has been said, and then this many frames have been recorded.
    pub(super) fn await_silence(&self, frames: u32) {
        eventually("the end of the sound", || self.state().to_say.is_empty().then_some(()));
        let until = self.state().frames + frames;
        eventually("silence", || (self.state().frames >= until).then_some(()));
    }
}

/// The key line, `file:key`.
pub(super) struct Key(pub(super) PathBuf);

impl Key {
    /// Every level that it has had, such as `010`.
    pub(super) fn levels(&self) -> String {
        fs::read_to_string(&self.0).unwrap_or_default().replace('\n', "")
    }

    #[track_caller]
    pub(super) fn await_levels(&self, levels: &str) {
        eventually(&format!("the key's {levels}"), || self.levels().starts_with(levels).then_some(()));
    }
}
