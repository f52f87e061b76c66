//! Reads a key file, if nobody else can.

use std::fs::File;
use std::io::{self, ErrorKind, Read};
use std::os::unix::fs::{MetadataExt, OpenOptionsExt};
use std::path::Path;

use mcptt_protocol::keys::Keys;
use nix::libc::O_NONBLOCK;

use super::values::Flaw;

const MAX_SIZE: u64 = 64 << 10;

pub(super) fn read(path: &Path) -> Result<Keys, Flaw> {
    let name = path.display();
    let unreadable = |error: io::Error| {
        let fix = match error.kind() {
            ErrorKind::NotFound => {
                format!("copy it from another radio, or make one: mcpttctl key new {name}")
            }
            _ => format!(
                "the daemon's user must own it, as after `sudo chown mcpttd: {name}`. Then check it as that user"
            ),
        };
        Flaw::new(format!("cannot read {name}: {error}"), fix)
    };
    // A pipe in its place must not hang a reload.
    let file = File::options().read(true).custom_flags(O_NONBLOCK).open(path).map_err(unreadable)?;
    let metadata = file.metadata().map_err(unreadable)?;
    if !metadata.is_file() || metadata.len() > MAX_SIZE {
        return Err(Flaw::new(
            format!("{name} is not a key file"),
            "name one that `mcpttctl key new` has made",
        ));
    }
    // The daemon's group is often the operators' too.
    if metadata.mode() & 0o077 != 0 {
        return Err(Flaw::new(
            format!("others than its owner have access to {name} (mode {:03o})", metadata.mode() & 0o777),
            format!("run chmod 600 {name}, and change the keys if anybody may have read them"),
        ));
    }
    let mut content = Vec::new();
    file.take(MAX_SIZE).read_to_end(&mut content).map_err(unreadable)?;
    Keys::parse(&String::from_utf8_lossy(&content))
        .map_err(|error| Flaw::new(format!("{name}: {error}"), "copy it again from a radio that works"))
}
