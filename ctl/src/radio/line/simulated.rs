//! A line as text: 1 is high and 0 is low.

use std::fs::{File, OpenOptions};
use std::io::{self, ErrorKind, Read, Write};
use std::os::unix::fs::{FileTypeExt, OpenOptionsExt};
use std::path::Path;

use nix::errno::Errno;
use nix::fcntl::OFlag;
use nix::sys::stat::Mode;

/// Unless something is there. Returns whether what is there now is a FIFO.
pub(crate) fn make_fifo(path: &Path) -> io::Result<bool> {
    match nix::unistd::mkfifo(path, Mode::from_bits_truncate(0o660)) {
        Ok(()) | Err(Errno::EEXIST) => Ok(path.metadata()?.file_type().is_fifo()),
        Err(error) => Err(error.into()),
    }
}

/// Opened both ways, a FIFO needs nobody at its other end, and they may come and go (fifo(7)).
pub(super) fn open(path: &Path, is_output: bool) -> io::Result<File> {
    if !is_output && !make_fifo(path)? {
        return Err(io::Error::other("it is not a FIFO. Remove it, and one is made."));
    }
    OpenOptions::new()
        .read(true)
        .append(true)
        .create(is_output)
        .custom_flags(OFlag::O_NONBLOCK.bits())
        .open(path)
}

pub(super) fn read(mut file: &File) -> io::Result<Vec<bool>> {
    let mut text = [0; 4096];
    match file.read(&mut text) {
        Ok(length) => {
            Ok(text[..length].iter().filter(|one| b"01".contains(one)).map(|&one| one == b'1').collect())
        }
        Err(error) if error.kind() == ErrorKind::WouldBlock => Ok(Vec::new()),
        Err(error) => Err(error),
    }
}

pub(super) fn write(mut file: &File, high: bool) -> io::Result<()> {
    let line = if high { b"1\n" } else { b"0\n" };
    match file.write_all(line) {
        // Nobody reads the FIFO, and the latest level matters more than the oldest.
        Err(error) if error.kind() == ErrorKind::WouldBlock => read(file).and_then(|_| file.write_all(line)),
        written => written,
    }
}
