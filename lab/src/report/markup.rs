//! Text in HTML and XML. Whatever comes from a drill or from a peer goes through here.

use std::fmt::{self, Write};

use mcptt_protocol::api::printable;

/// Displays its text so that it is text in an element or in a quoted attribute. Line breaks are kept.
pub(super) struct Escaped<T>(pub(super) T);

impl<T: AsRef<str>> fmt::Display for Escaped<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let lines: Vec<_> = self.0.as_ref().split('\n').map(printable).collect();
        lines.join("\n").chars().try_for_each(|character| match character {
            '&' => f.write_str("&amp;"),
            '<' => f.write_str("&lt;"),
            '>' => f.write_str("&gt;"),
            '"' => f.write_str("&quot;"),
            '\'' => f.write_str("&#39;"),
            // XML allows neither.
            '\u{fffe}' | '\u{ffff}' => f.write_char(char::REPLACEMENT_CHARACTER),
            _ => f.write_char(character),
        })
    }
}
