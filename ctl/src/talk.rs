//! `mcpttctl talk`: one burst of speech from a file or a pipe.

use std::collections::VecDeque;
use std::io;
use std::path::Path;
use std::sync::mpsc::{self, Receiver, TryRecvError};
use std::time::{Duration, Instant};

use mcptt_protocol::wire::amr::Frame;

use crate::audio::{Encoder, PIPE, Piece, Source};
use crate::cli::{Failure, note};
use crate::interrupt::{Bell, Interrupt};
use crate::options::{Manner, Target};
use crate::press::{Press, released_elsewhere};
use crate::session::Session;

/// Pieces that are read ahead: 30 s. A microphone cannot wait while the floor is being won.
const READ_AHEAD: usize = 1500;
/// The daemon sets the pace. It is kept this far ahead, so that a busy moment here is not heard.
const CUSHION: Duration = Duration::from_millis(200);
/// Ctrl-C ends `arecord` too. What that had recorded is still sent: for as long as it had to wait, and this.
const LAST_WORDS: Duration = Duration::from_millis(500);
/// A sound card may deliver this much at once. A source that gets further ahead of the clock is not live.
const LARGEST_PERIOD: Duration = Duration::from_millis(250);
/// Enough for the wait on a free floor. A wrong guess at silence must not cost a whole message.
const LONGEST_SKIP: Duration = Duration::from_millis(200);

pub(crate) fn run(session: Session, target: &Target, manner: Manner, file: &Path) -> Result<(), Failure> {
    let name = if file == PIPE { "the standard input".to_owned() } else { file.display().to_string() };
    let unusable = |problem: io::Error| format!("cannot send {name}: {problem}");
    // Nothing goes on the air until there is something to say.
    session.target(target)?;
    let mut source = Source::open(file).map_err(unusable).map_err(Failure::Usage)?;
    let is_raw = source.is_raw();
    let first =
        source.read().and_then(|first| first.ok_or_else(|| io::Error::other("there is no sound in it")));
    let first = first.map_err(unusable).map_err(Failure::Usage)?;

    let (interrupt, pressed) = (Interrupt::catch()?, Instant::now());
    let pieces = read_ahead(first, source, name.clone(), interrupt.bell());
    let mut press = Press::begin(session, target, manner)?;
    // Even no speech claims the press, and keeps `rtp_in` out of it.
    press.speak(Vec::new())?;
    press.await_floor(&interrupt)?;

    let mut early: VecDeque<_> = pieces.try_iter().take(READ_AHEAD).collect();
    if is_raw {
        skip_waiting(&mut early, pressed.elapsed());
    }
    // Unless it is told otherwise, `arecord` writes a WAV header.
    let last_words = if file == PIPE { pressed.elapsed() + LAST_WORDS } else { Duration::ZERO };

    press.session.refresh()?;
    let media = press.session.call(&press.target)?.and_then(|call| call.media).filter(|_| !manner.broadcast);
    let mut encoder = Encoder::new(media.as_ref().map_or(&[], |media| &media.modes));
    let mut stops: Option<Instant> = None;
    while !press.released {
        if interrupt.came() && *stops.get_or_insert_with(|| Instant::now() + last_words) <= Instant::now() {
            interrupt.check()?;
        }
        let frame = match early.pop_front().map_or_else(|| pieces.try_recv(), Ok) {
            Ok(Ok(piece)) => encoder.code(piece),
            Ok(Err(problem)) => return press.end().and(Err(Failure::Failed(unusable(problem)))),
            Err(TryRecvError::Disconnected) => return press.end(),
            Err(TryRecvError::Empty) => {
                press.watch(&interrupt, stops)?;
                continue;
            }
        };
        std::thread::sleep(press.speak(vec![frame])?.saturating_sub(CUSHION));
        while press.session.client.has_event() {
            press.follow(None)?;
        }
        press.await_floor(&interrupt)?;
    }
    Err(released_elsewhere())
}

/// Whatever a microphone recorded while the floor was being won delays the whole burst by that much. If the
/// user waited for the go-ahead, it is silence, and is dropped. The last quiet piece may hold a word's onset.
fn skip_waiting(early: &mut VecDeque<io::Result<Piece>>, waited: Duration) {
    let pieces_in = |time: Duration| {
        usize::try_from(time.as_millis() / Frame::DURATION.as_millis()).unwrap_or(usize::MAX)
    };
    if early.len() <= pieces_in(waited + LARGEST_PERIOD) {
        let quiet = early.iter().take_while(|piece| piece.as_ref().is_ok_and(Piece::is_quiet)).count();
        early.drain(..quiet.saturating_sub(1).min(pieces_in(waited.min(LONGEST_SKIP))));
    }
}

fn read_ahead(first: Piece, mut source: Source, name: String, bell: Bell) -> Receiver<io::Result<Piece>> {
    let (sender, pieces) = mpsc::sync_channel(READ_AHEAD);
    std::thread::spawn(move || {
        let mut next = Some(Ok(first));
        while let Some(piece) = next {
            if sender.send(piece).is_err() {
                return;
            }
            bell.ring();
            next = source.read().transpose();
        }
        if source.was_cut_short() {
            note(&format!("{name} is shorter than its header says; sending what there is"));
        }
        drop(sender);
        bell.ring();
    });
    pieces
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_a_live_sources_opening_silence_is_skipped() {
        let left = |levels: &[i16], waited| {
            let mut early = levels.iter().map(|&level| Ok(Piece::Sound(Box::new([level; 320])))).collect();
            skip_waiting(&mut early, Duration::from_millis(waited));
            early.len()
        };
        assert_eq!(left(&[99; 7], 120), 1);
        assert_eq!(left(&[0; 100], 2000), 90);
        assert_eq!(left(&[0, 0, 0, -100, 0, 0, 0], 120), 5);
        assert_eq!(left(&[0; 7], 1), 7);
        assert_eq!(left(&[0; 100], 120), 100);
    }
}
