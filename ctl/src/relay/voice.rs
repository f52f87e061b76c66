//! A warning's text into AMR-WB frames, by way of the speech command.
#![allow(missing_docs)]

use std::ffi::{OsStr, OsString};
use std::io::{self, Cursor, Read, Write};
use std::os::unix::process::CommandExt;
use std::path::Path;
use std::process::{Child, Command, Stdio};
use std::sync::mpsc::{self, Receiver};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::{Duration, Instant};

use mcptt_cell_broadcast::api::Warning;
use mcptt_protocol::wire::amr::Frame;
use nix::sys::signal::{Signal, killpg};
use nix::unistd::{AccessFlags, Pid, access};

use crate::audio::{Encoder, Piece, Source, chime};

/// `-b 1` is UTF-8, and `-s` the words in a minute. At its usual 175 it is hard to follow over a radio.
pub(super) const ESPEAK: [&str; 9] =
    ["espeak-ng", "--stdin", "--stdout", "-b", "1", "-s", "150", "-v", PLACEHOLDER];
pub(super) const LANGUAGE: &str = "en";
const PLACEHOLDER: &str = "{language}";

/// A neural voice on a small board may be slower than speech.
const PATIENCE: Duration = Duration::from_secs(120);
/// Five minutes. The longest message takes about two.
const MOST_FRAMES: usize = 15_000;
/// As many in WAV, at 48 kHz and 32 bits.
const MOST_OCTETS: u64 = 64 << 20;

#[derive(Clone)]
pub struct Voice {
    command: Vec<OsString>,
    language: String,
    patience: Duration,
    /// The process group of the command, while that runs.
    running: Arc<Mutex<Option<Pid>>>,
}

impl Voice {
    /// A command that is missing must be found out now, and not at the first warning.
    pub(super) fn new(command: Vec<OsString>, language: String) -> Result<Self, String> {
        let program = Path::new(command.first().ok_or("The speech command is empty.")?);
        if !can_run(program) {
            let fix = match program.to_string_lossy().contains(' ') {
                true => "Give its arguments as words of their own, without quotes",
                false => "Install it, or name another after --",
            };
            return Err(format!("The speech command {program:?} is not there, or cannot be run. {fix}."));
        }
        Ok(Self { command, language, patience: PATIENCE, running: Arc::default() })
    }

    pub fn espeak() -> Result<Self, String> {
        Self::new(ESPEAK.map(OsString::from).into(), LANGUAGE.to_owned())
    }

    /// It begins with a chime, which also gives a listener's radio the time to join.
    pub fn speak(&self, warning: &Warning) -> Result<Vec<Frame>, String> {
        let (text, language) = match plain(&warning.text) {
            text if text.contains(char::is_alphanumeric) => (text, warning.language.as_deref()),
            // An earthquake warning need have no text.
            _ => (format!("{} warning.", warning.category).replace('-', " "), Some(LANGUAGE)),
        };
        // It becomes part of an argument.
        let language = language.filter(|code| code.bytes().all(|letter| letter.is_ascii_lowercase()));
        let say = |language| self.run(&text, language).and_then(frames);
        let spoken = say(language.unwrap_or(&self.language)).or_else(|error| match error.kind() {
            io::ErrorKind::TimedOut => Err(error),
            _ => say(&self.language),
        });
        spoken.map_err(|error| self.failure(&error))
    }

    /// Returns how long a trial sentence lasts.
    pub(super) fn rehearse(&self) -> Result<Duration, String> {
        let frames = self.run("This is a test. 1, 2, 3.", &self.language).and_then(frames);
        frames
            .map(|frames| frames.iter().map(|_| Frame::DURATION).sum())
            .map_err(|error| self.failure(&error))
    }

    /// Ends the command if it runs, with whatever it has started.
    pub(super) fn silence(&self) {
        self.running().take().into_iter().for_each(|group| _ = killpg(group, Signal::SIGKILL));
    }

    fn running(&self) -> MutexGuard<'_, Option<Pid>> {
        self.running.lock().unwrap_or_else(PoisonError::into_inner)
    }

    fn failure(&self, error: &io::Error) -> String {
        format!("{} failed: {error}", self.command[0].display())
    }

    fn run(&self, text: &str, language: &str) -> io::Result<Vec<u8>> {
        let fill = |word: &OsString| {
            word.to_str().map_or(word.clone(), |it| it.replace(PLACEHOLDER, language).into())
        };
        let mut child = Command::new(&self.command[0])
            .args(self.command[1..].iter().map(fill))
            .stdin(Stdio::piped())
            .stdout(Stdio::piped())
            .stderr(Stdio::piped())
            .process_group(0)
            .spawn()?;
        *self.running() = Some(Pid::from_raw(child.id().cast_signed()));
        let output = self.converse(&mut child, text);
        // Once it has been waited for, its number may be another's.
        if matches!(child.try_wait(), Ok(Some(_))) {
            *self.running() = None;
        }
        self.silence();
        child.wait().and(output)
    }

    fn converse(&self, child: &mut Child, text: &str) -> io::Result<Vec<u8>> {
        let deadline = Instant::now() + self.patience;
        let left = || deadline.saturating_duration_since(Instant::now());
        let too_slow =
            || io::Error::new(io::ErrorKind::TimedOut, format!("it took over {} s", self.patience.as_secs()));
        let (sound, complaint) = (collect(child.stdout.take()), collect(child.stderr.take()));
        // The longest text fits a pipe. A command that does not read it is judged by what it writes.
        let _ = child.stdin.take().map(|mut input| writeln!(input, "{text}"));
        let sound = sound.recv_timeout(left()).map_err(|_| too_slow())??;
        let status = loop {
            match child.try_wait()? {
                Some(status) => break status,
                None if left().is_zero() => return Err(too_slow()),
                None => std::thread::sleep(Duration::from_millis(5)),
            }
        };
        if status.success() {
            return Ok(sound);
        }
        let complaint =
            complaint.recv_timeout(Duration::from_secs(1)).ok().and_then(Result::ok).unwrap_or_default();
        let last = String::from_utf8_lossy(&complaint)
            .lines()
            .rfind(|line| !line.trim().is_empty())
            .map(str::to_owned);
        let said = last.map(|line| format!(", saying {:?}", &line[..line.floor_char_boundary(200)]));
        Err(io::Error::other(format!("{status}{}", said.unwrap_or_default())))
    }

    #[cfg(test)]
    pub(super) fn within(self, patience: Duration) -> Self {
        Self { patience, ..self }
    }
}

/// As `execvp` would look for it.
fn can_run(program: &Path) -> bool {
    let is_runnable = |file: &Path| file.is_file() && access(file, AccessFlags::X_OK).is_ok();
    if program.as_os_str().as_encoded_bytes().contains(&b'/') {
        return is_runnable(program);
    }
    let path = std::env::var_os("PATH");
    std::env::split_paths(path.as_deref().unwrap_or(OsStr::new("/bin:/usr/bin")))
        .any(|directory| is_runnable(&directory.join(program)))
}

/// One line, with nothing that a synthesiser acts on. espeak-ng takes commands after Ctrl-A, and phonemes after `[[`.
fn plain(text: &str) -> String {
    let words = text.split(|character: char| character.is_control() || character.is_whitespace());
    Vec::from_iter(words.filter(|word| !word.is_empty())).join(" ").replace("[[", "[ [").replace("[[", "[ [")
}

fn collect(pipe: Option<impl Read + Send + 'static>) -> Receiver<io::Result<Vec<u8>>> {
    let (sender, all) = mpsc::channel();
    std::thread::spawn(move || {
        let mut octets = Vec::new();
        let read = pipe.map_or(Ok(0), |pipe| pipe.take(MOST_OCTETS + 1).read_to_end(&mut octets));
        sender.send(read.and_then(|count| match count as u64 > MOST_OCTETS {
            true => Err(io::Error::other("it wrote over 64 MiB")),
            false => Ok(octets),
        }))
    });
    all
}

fn frames(sound: Vec<u8>) -> io::Result<Vec<Frame>> {
    let unusable = |error| io::Error::other(format!("its output cannot be used: {error}"));
    let mut source = Source::new(Cursor::new(sound), true).map_err(unusable)?;
    let pieces = std::iter::from_fn(|| source.read().transpose()).take(MOST_FRAMES + 1);
    let mut pieces: Vec<_> = pieces.collect::<Result<_, _>>().map_err(unusable)?;
    // The daemon does not count these as sent.
    pieces.retain(|piece| !matches!(piece, Piece::Coded(frame) if frame.speech().is_empty()));
    if pieces.iter().all(Piece::is_quiet) {
        return Err(io::Error::other("it wrote no sound to its standard output"));
    } else if pieces.len() > MOST_FRAMES {
        return Err(io::Error::other("its speech lasts over 5 minutes"));
    }
    let mut encoder = Encoder::new(&[]);
    Ok(chime().chain(pieces).map(|piece| encoder.code(piece)).collect())
}
