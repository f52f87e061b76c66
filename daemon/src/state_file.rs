//! What survives a restart.

use std::fs;
use std::io::{self, ErrorKind};
use std::path::{Path, PathBuf};

use mcptt_protocol::Memory;
use serde::{Deserialize, Serialize};
use tracing::warn;

use crate::log::Throttle;

const FORMAT: u32 = 1;

#[derive(Serialize, Deserialize)]
struct Stored {
    format: u32,
    #[serde(flatten)]
    memory: Memory,
}

/// No fault here stops the radio: it only loses the means to resume its calls.
pub(crate) struct StateFile {
    /// `None` if something that we cannot read lies there. It is not ours to overwrite.
    path: Option<PathBuf>,
    failures: Throttle,
}

impl StateFile {
    pub(crate) fn open(path: PathBuf) -> (Self, Memory) {
        let (path, memory) = match read(&path) {
            Ok(memory) => (Some(path), memory),
            Err(error) => {
                let path = path.display();
                warn!(
                    "cannot use the state file {path}: {error}. It is left alone, and calls will not be resumed after a restart. Remove it, or set state_file."
                );
                (None, Memory::default())
            }
        };
        (Self { path, failures: Throttle::default() }, memory)
    }

    pub(crate) fn save(&mut self, memory: Memory) {
        if let Some(path) = &self.path
            && let Err(error) = write(path, memory)
        {
            self.failures.warn(format_args!("cannot write the state file {}: {error}", path.display()));
        }
    }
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

/// Replaces the file whole. There is no fsync, which could hold up the radio's timers.
fn write(path: &Path, memory: Memory) -> io::Result<()> {
    let draft = crate::config::with_suffix(path, ".new");
    fs::write(&draft, serde_json::to_string(&Stored { format: FORMAT, memory })? + "\n")?;
    fs::rename(draft, path)
}

#[cfg(test)]
mod tests {
    use super::*;

    const FORMAT_1: &str = "{\"format\":1,\"calls\":{\"sip:g@x.org\":{\"id\":4660,\"type\":\"emergency\",\"raised_at\":1800000000}}}\n";

    /// What is read from a file with this content, and what the file holds once that is saved.
    fn open_and_save(content: &str) -> (Memory, String) {
        let directory = tempfile::tempdir().unwrap();
        let path = directory.path().join("state");
        fs::write(&path, content).unwrap();
        let (mut file, memory) = StateFile::open(path.clone());
        file.save(memory.clone());
        (memory, fs::read_to_string(path).unwrap())
    }

    #[test]
    fn format_1_opens_whole() {
        let (memory, saved) = open_and_save(FORMAT_1);
        assert_ne!(memory, Memory::default());
        assert_eq!(saved, FORMAT_1);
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
