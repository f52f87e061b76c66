//! Tells keys from pasted text.
//!
//! crossterm's reader is not used: it blocks on half an escape sequence, which would freeze the view, and does not
//! say which keys came together.

use std::time::{Duration, Instant};

const PASTE_START: &str = "\x1b[200~";
const PASTE_END: &str = "\x1b[201~";

/// After this much silence a paste is over, though its end has not come.
const PASTE_PATIENCE: Duration = Duration::from_secs(1);

#[derive(Clone, Debug, PartialEq, Eq)]
pub(super) enum Key {
    Char(char),
    Enter,
    Escape,
    Tab,
    Backspace,
    Up,
    Down,
    PageUp,
    PageDown,
    Home,
    End,
    /// Ctrl-C.
    Interrupt,
    /// Ctrl-L.
    Redraw,
    /// Ctrl-U.
    Erase,
    Paste(String),
    Other,
}

#[derive(Default)]
pub(super) struct Decoder {
    /// In a paste that the terminal has marked: when the last of it came.
    pasting: Option<Instant>,
}

impl Decoder {
    /// `octets` came in one read. Nobody types different keys that fast, so those are a paste, marked or not.
    pub(super) fn keys(&mut self, octets: &[u8], now: Instant) -> Vec<Key> {
        let text = String::from_utf8_lossy(octets);
        let is_marked =
            text.contains(PASTE_START) || self.pasting.is_some_and(|last| now < last + PASTE_PATIENCE);
        self.pasting = (is_marked && !text.ends_with(PASTE_END)).then_some(now);

        let (mut keys, mut rest) = (Vec::new(), &*text);
        while let Some((key, length)) = first_key(rest) {
            keys.push(key);
            rest = &rest[length..];
        }
        let is_move = |key: &Key| matches!(key, Key::Up | Key::Down | Key::PageUp | Key::PageDown);
        // A key that is held down may come in bunches over a network.
        if !is_marked && keys.iter().all(|key| *key == keys[0] || (is_move(key) && is_move(&keys[0]))) {
            return keys;
        }
        let letters = keys.into_iter().filter_map(|key| match key {
            Key::Char(letter) => Some(letter),
            Key::Enter | Key::Tab => Some(' '),
            _ => None,
        });
        vec![Key::Paste(letters.collect())]
    }
}

/// With its length in octets.
fn first_key(text: &str) -> Option<(Key, usize)> {
    if let Some(sequence) = text.strip_prefix("\x1b[").or_else(|| text.strip_prefix("\x1bO")) {
        // The Linux console's F1 to F5 are ESC [ [ and a letter.
        let is_final = |c: char| ('@'..='~').contains(&c) && c != '[';
        let length = sequence.find(is_final).map_or(sequence.len(), |end| end + 1);
        let key = match &sequence[..length] {
            "A" => Key::Up,
            "B" => Key::Down,
            "5~" => Key::PageUp,
            "6~" => Key::PageDown,
            "H" | "1~" | "7~" => Key::Home,
            "F" | "4~" | "8~" => Key::End,
            _ => Key::Other,
        };
        return Some((key, 2 + length));
    }
    let mut characters = text.chars();
    let first = characters.next()?;
    let key = match (first, characters.next()) {
        // With Alt.
        ('\x1b', Some(second)) if second != '\x1b' => return Some((Key::Other, 1 + second.len_utf8())),
        ('\x1b', _) => Key::Escape,
        ('\r' | '\n', _) => Key::Enter,
        ('\t', _) => Key::Tab,
        ('\x7f' | '\x08', _) => Key::Backspace,
        ('\x03', _) => Key::Interrupt,
        ('\x0c', _) => Key::Redraw,
        ('\x15', _) => Key::Erase,
        (control, _) if control.is_control() => Key::Other,
        (letter, _) => Key::Char(letter),
    };
    Some((key, first.len_utf8()))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn keys_come_singly_and_all_else_is_a_paste() {
        let (mut decoder, start) = (Decoder::default(), Instant::now());
        let paste = |text: &str| vec![Key::Paste(text.to_owned())];
        for (ms, octets, keys) in [
            (0, "E", vec![Key::Char('E')]),
            (0, "é", vec![Key::Char('é')]),
            (0, "\x1b", vec![Key::Escape]),
            (0, "\x1bE", vec![Key::Other]),
            (0, "\x1b[", vec![Key::Other]),
            (0, "\x1b[[A", vec![Key::Other]),
            (0, "\x1b[A\x1bOB", vec![Key::Up, Key::Down]),
            (0, "  ", vec![Key::Char(' '); 2]),
            (0, "Ey\r", paste("Ey ")),
            (0, "\x1b[200~E\x1b[201~", paste("E")),
            (0, "E", vec![Key::Char('E')]),
            (0, "\x1b[200~", paste("")),
            (500, "E", paste("E")),
            (1000, "y", paste("y")),
            (2000, "q", vec![Key::Char('q')]),
        ] {
            assert_eq!(
                decoder.keys(octets.as_bytes(), start + Duration::from_millis(ms)),
                keys,
                "{octets:?}"
            );
        }
    }
}
