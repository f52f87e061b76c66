//! What survives a restart.

use std::fs;
use std::io::{self, ErrorKind};
use std::path::{Path, PathBuf};
use std::time::Duration;

use mcptt_protocol::Memory;
use mcptt_protocol::api::printable;
use mcptt_protocol::config::Group;
use serde::{Deserialize, Serialize};
use tokio::time::Instant;
use tracing::warn;

use crate::log::Throttle;
use crate::pace::Pace;
use crate::while_trying;

const FORMAT: u32 = 1;

/// A cancelled alert must not stay in the file for longer than the fault does.
const RETRY: Duration = Duration::from_secs(2);

#[derive(Serialize, Deserialize)]
struct Stored {
    format: u32,
    #[serde(flatten)]
    memory: Memory,
}

/// No fault here stops the radio: it only loses the means to resume its calls and alerts.
pub(crate) struct StateFile {
    path: PathBuf,
    /// Something that we cannot read lay there. It is not ours to overwrite.
    is_foreign: bool,
    memory: Memory,
    /// When to save it, if the file is behind.
    due: Option<Instant>,
    /// Any peer can change the calls with each datagram, and the disk is slow and wears out.
    pace: Pace,
    /// Why the last save failed.
    problem: Option<String>,
    log: Throttle,
}

impl StateFile {
    pub(crate) fn open(path: PathBuf, groups: &[Group]) -> (Self, Memory) {
        let (name, found) = (path.display(), read(&path));
        if let Err(error) = &found {
            warn!(
                "cannot use the state file {name}: {error}. It is left alone, and calls and alerts will not be resumed after a restart. Remove it, or set state_file."
            );
        } else if let Err(error) = try_writing(&path) {
            warn!(
                "cannot write beside the state file {name}: {error}. An alert would not survive a restart."
            );
        }
        let (is_foreign, memory) = (found.is_err(), found.unwrap_or_default());
        for id in memory.alerts().filter(|id| groups.iter().all(|group| group.id.as_bytes() != id.as_bytes()))
        {
            warn!("the alert in {} is not raised again, because no group has that ID now", printable(id));
        }
        let (pace, log) = (Pace::new(100, Duration::from_millis(500)), Throttle::default());
        (Self { path, is_foreign, memory: memory.clone(), due: None, pace, problem: None, log }, memory)
    }

    /// Takes what is to be saved. Returns whether to do that now; otherwise [`Self::due`] says when.
    pub(crate) fn remember(&mut self, memory: Memory) -> bool {
        (self.memory, self.due) = (memory, Some(self.pace.next()));
        self.pace.allows(Instant::now())
    }

    pub(crate) fn due(&self) -> Option<Instant> {
        self.due
    }

    /// The error is in words, and has been logged.
    pub(crate) fn save(&mut self) -> Result<(), String> {
        self.pace.spend(Instant::now(), self.pace.allows(Instant::now()).into());
        let last_problem = self.problem.take();
        self.due = None;
        let Err(error) = self.replace() else { return Ok(()) };
        let problem = format!("cannot write the state file {}: {error}", self.path.display());
        if last_problem.as_ref() != Some(&problem) {
            self.log.warn(format_args!("{problem}"));
        }
        (self.problem, self.due) = (Some(problem.clone()), Some(Instant::now() + RETRY));
        Err(problem)
    }

    /// Whether the state could move there.
    pub(crate) fn check_move(&self, path: &Path) -> io::Result<()> {
        if path == self.path {
            return Ok(());
        }
        read(path)
            .and_then(|_| try_writing(path))
            .map_err(while_trying(format_args!("use the state file {}", path.display())))
    }

    /// The old file goes, or a cancelled alert would come back with the old setting. Call `save` next.
    pub(crate) fn move_to(&mut self, path: PathBuf) {
        if path != self.path {
            if !self.is_foreign {
                let _ = fs::remove_file(&self.path);
            }
            (self.path, self.is_foreign, self.due) = (path, false, Some(Instant::now()));
        }
    }

    /// There is no fsync, which could hold up the radio's timers.
    fn replace(&mut self) -> io::Result<()> {
        if self.is_foreign {
            read(&self.path)?;
            self.is_foreign = false;
        }
        let stored = Stored { format: FORMAT, memory: self.memory.clone() };
        fs::write(draft(&self.path), serde_json::to_string(&stored)? + "\n")?;
        fs::rename(draft(&self.path), &self.path)
    }
}

fn draft(path: &Path) -> PathBuf {
    crate::config::with_suffix(path, ".new")
}

fn try_writing(path: &Path) -> io::Result<()> {
    fs::write(draft(path), "").and_then(|()| fs::remove_file(draft(path)))
}

fn read(path: &Path) -> io::Result<Memory> {
    match fs::metadata(path) {
        Err(error) if error.kind() == ErrorKind::NotFound => return Ok(Memory::default()),
        Err(error) => return Err(error),
        Ok(found) if !found.is_file() => return Err(io::Error::other("it is not a regular file")),
        // A power cut can leave the file empty.
        Ok(found) if found.len() == 0 => return Ok(Memory::default()),
        Ok(_) => {}
    }
    match serde_json::from_reader(io::BufReader::new(fs::File::open(path)?))? {
        Stored { format: FORMAT, memory } => Ok(memory),
        Stored { format, .. } => Err(io::Error::other(format!("format {format} is from another release"))),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const FORMAT_1: &str = "{\"format\":1,\"calls\":{\"sip:g@x.org\":{\"id\":4660,\"type\":\"emergency\",\"raised_at\":1800000000}}}\n";

    const FORMAT_1_WITH_EVERY_PART: &str = concat!(
        r#"{"format":1,"calls":{},"alerts":{"sip:g@x.org":{"raised_at":1800000000,"location":"floor 3"}},"#,
        r#""private_calls":{"sip:b@x.org":{"id":7,"type":"basic","address":"192.0.2.9","caller":true,"#,
        r#""raised":false,"changed_at":1800000000}}}"#,
        "\n"
    );

    /// What is read from a file with this content, and what the file holds once that is saved.
    fn open_and_save(content: &str) -> (Memory, String) {
        let directory = tempfile::tempdir().unwrap();
        let path = directory.path().join("state");
        fs::write(&path, content).unwrap();
        let (mut file, memory) = StateFile::open(path.clone(), &[]);
        assert_eq!(file.save().is_ok(), !file.is_foreign);
        (memory, fs::read_to_string(path).unwrap())
    }

    #[test]
    fn format_1_opens_whole() {
        for content in [FORMAT_1, FORMAT_1_WITH_EVERY_PART] {
            let (memory, saved) = open_and_save(content);
            assert_ne!(memory, Memory::default());
            assert_eq!(saved, content);
        }
    }

    #[test]
    fn an_empty_file_is_taken_over() {
        assert_eq!(open_and_save("").1, "{\"format\":1,\"calls\":{}}\n");
    }

    #[test]
    fn a_file_that_is_not_ours_is_left_alone() {
        for content in ["my notes", "{}", "{\"format\":2}"] {
            assert_eq!(open_and_save(content), (Memory::default(), content.to_owned()));
        }
    }
}
