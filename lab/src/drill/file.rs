//! A drill's file as text, whatever editor saved it.

use std::fs::File;
use std::io::Read;
use std::path::Path;

use mcptt_daemon::for_lab::text_of;

use super::words::uncommented;

const LARGEST: u64 = 1 << 20;

/// Word processors end lines with the last four.
const LINE_BREAKS: [char; 6] = ['\n', '\r', '\x0b', '\x0c', '\u{2028}', '\u{2029}'];

/// The error is a report for the user, about the file called `name`.
pub(crate) fn read(path: &Path, name: &str) -> Result<String, String> {
    let mut content = Vec::new();
    File::open(path)
        .and_then(|file| file.take(LARGEST + 1).read_to_end(&mut content))
        .map_err(|error| format!("cannot read {name}: {error}\n  fix: name a drill file"))?;
    if [&b"{\\rtf"[..], b"PK\x03\x04", b"\xd0\xcf\x11\xe0", b"%PDF"]
        .iter()
        .any(|mark| content.starts_with(mark))
    {
        return Err(format!("{name} is a word processor's document\n  fix: save it as plain text"));
    }
    if content.len() as u64 > LARGEST {
        return Err(format!("{name} is over 1 MiB\n  fix: name a drill file"));
    }
    text_of(&content).map_err(|line| {
        format!("{name}:{line}: the file is not UTF-8 text\n  fix: save it with the encoding UTF-8")
    })
}

/// A line that ends in a backslash takes in the next, which is left empty so that the numbers hold.
pub(crate) fn lines(text: &str) -> Vec<String> {
    let (mut lines, mut open) = (Vec::<String>::new(), None);
    for line in text.replace("\r\n", "\n").split(LINE_BREAKS) {
        let (at, continued) = (open.unwrap_or(lines.len()), uncommented(line).strip_suffix('\\'));
        lines.push(String::new());
        lines[at].extend([" ", continued.unwrap_or(line)]);
        open = continued.map(|_| at);
    }
    lines
}
