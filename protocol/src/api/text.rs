//! Makes other people's text safe to show.

use std::borrow::Cow;

/// Replaces each character that a terminal would act on, or that reorders or hides text, by its JSON
/// escape (`\u001b`). Compact JSON therefore keeps its meaning when it is passed through.
pub fn printable(text: &str) -> Cow<'_, str> {
    if !text.contains(is_unsafe) {
        return Cow::Borrowed(text);
    }
    let mut safe = String::with_capacity(text.len());
    for character in text.chars() {
        if is_unsafe(character) {
            safe += &format!("\\u{:04x}", u32::from(character));
        } else {
            safe.push(character);
        }
    }
    Cow::Owned(safe)
}

/// The two zero-width joiners pass: Persian, Indic scripts and emoji need them.
fn is_unsafe(character: char) -> bool {
    character.is_control()
        || matches!(
            character,
            '\u{061c}' | '\u{200b}' | '\u{200e}' | '\u{200f}' | '\u{2028}'..='\u{202e}' | '\u{2060}'..='\u{2069}' | '\u{feff}'
        )
}

#[cfg(test)]
mod tests {
    use super::printable;

    #[test]
    fn controls_and_direction_marks_are_escaped_and_letters_are_not() {
        assert_eq!(printable("Zoë\x1b[2J\n\u{9b}\u{202e}"), r"Zoë\u001b[2J\u000a\u009b\u202e");
    }

    #[test]
    fn json_keeps_its_meaning() {
        let text = "a\\\u{9b}\x7f\"\u{2066}\n";
        let line = printable(&serde_json::to_string(text).unwrap()).into_owned();
        assert!(line.is_ascii());
        assert_eq!(serde_json::from_str::<String>(&line).unwrap(), text);
    }
}
