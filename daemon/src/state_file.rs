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

/// No fault here stops the radio: it only loses the means to resume its calls and alerts.
pub(crate) struct StateFile {
    /// The error, if something that we cannot read lies there. It is not ours to overwrite.
    path: Result<PathBuf, String>,
    failures: Throttle,
}

impl StateFile {
    pub(crate) fn open(path: PathBuf) -> (Self, Memory) {
        let (path, memory) = match read(&path) {
            Ok(memory) => (Ok(path), memory),
            Err(error) => {
                let problem = format!("cannot use the state file {}: {error}", path.display());
                warn!(
                    "{problem}. It is left alone, and calls and alerts will not be resumed after a restart. Remove it, or set state_file."
                );
                (Err(problem), Memory::default())
            }
        };
        (Self { path, failures: Throttle::default() }, memory)
    }

    /// The error is in words, and has been logged.
    pub(crate) fn save(&mut self, memory: Memory) -> Result<(), String> {
        let path = self.path.as_ref()?;
        write(path, memory)
            .map_err(|error| format!("cannot write the state file {}: {error}", path.display()))
            .inspect_err(|problem| self.failures.warn(format_args!("{problem}")))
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
        let (mut file, memory) = StateFile::open(path.clone());
        assert_eq!(file.save(memory.clone()).is_ok(), file.path.is_ok());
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
