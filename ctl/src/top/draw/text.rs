//! Text that fits, and is safe whoever wrote it. All that the console adds is ASCII, for the sake of serial lines.

use mcptt_protocol::api::printable;
use ratatui::style::Style;
use ratatui::text::{Line, Span};

/// Columns for a name, so that a long one cannot push the rest of its line away.
const LONGEST_NAME: usize = 32;

/// Characters of any text that are looked at. An ID may have thousands, and combining marks take no column.
const LONGEST_TEXT: usize = 2000;

pub(super) fn width(text: &str) -> usize {
    Span::raw(text).width()
}

/// The longest start that fits.
fn head(text: &str, columns: usize) -> &str {
    let (span, mut used, mut end) = (Span::raw(text), 0, 0);
    for grapheme in span.styled_graphemes(Style::new()) {
        used += width(grapheme.symbol);
        if used > columns {
            break;
        }
        end += grapheme.symbol.len();
    }
    &text[..end]
}

fn safe(text: &str) -> String {
    printable(&text.chars().take(LONGEST_TEXT).collect::<String>()).into_owned()
}

/// Cut to fit, with a mark if it was.
pub(super) fn clip(text: &str, columns: usize) -> String {
    match safe(text) {
        text if width(&text) <= columns => text,
        text if columns < 4 => head(&text, columns).to_owned(),
        text => format!("{}~", head(&text, columns - 1)),
    }
}

/// A name.
pub(in crate::top) fn brief(name: &str) -> String {
    // Combining marks take no column, and would use up the line's characters.
    clip(&name.chars().take(4 * LONGEST_NAME).collect::<String>(), LONGEST_NAME)
}

/// Cut or padded to just this width.
pub(super) fn cell(text: &str, columns: usize) -> String {
    let text = clip(text, columns);
    format!("{text}{}", " ".repeat(columns.saturating_sub(width(&text))))
}

/// On at most `most` lines, broken at spaces where there are any. Later lines are indented, so that no text can pass
/// for the start of another's line.
pub(super) fn wrap(text: &str, columns: usize, most: usize, style: Style) -> Vec<Line<'static>> {
    let (text, mut lines) = (safe(text), Vec::new());
    let mut rest = text.as_str();
    while !rest.is_empty() && lines.len() < most {
        let indent = if lines.is_empty() {
            0
        } else {
            columns.saturating_sub(1).min(if columns < 40 { 1 } else { 3 })
        };
        let fits = head(rest, columns - indent);
        let line = if lines.len() + 1 == most || fits.len() == rest.len() {
            clip(std::mem::take(&mut rest), columns - indent)
        } else {
            let is_at_space = rest[fits.len()..].starts_with(' ');
            let space = fits.rfind(' ').filter(|&at| !is_at_space && at > fits.len() / 3);
            let (line, more) = rest.split_at(space.unwrap_or(fits.len()));
            rest = more.trim_start();
            line.to_owned()
        };
        lines.push(Line::styled(" ".repeat(indent) + &line, style));
    }
    lines
}

/// As on a stopwatch.
pub(super) fn clock(seconds: u64) -> String {
    match seconds {
        0..3600 => format!("{}:{:02}", seconds / 60, seconds % 60),
        3600..360_000 => format!("{}:{:02}:{:02}", seconds / 3600, seconds / 60 % 60, seconds % 60),
        _ => format!("{} days", seconds / 86_400),
    }
}
