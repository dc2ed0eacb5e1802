//! Text from files and queries, made safe for a terminal.

use std::borrow::Cow;

/// Spells out the characters that could steer a terminal, line breaks among them.
pub fn safe(text: &str) -> Cow<'_, str> {
    let steers = |c: char| {
        // Line separators, and the marks that reorder text.
        c.is_control() || matches!(c, '\u{2028}'..='\u{202e}' | '\u{2066}'..='\u{2069}')
    };
    if !text.contains(steers) {
        return Cow::Borrowed(text);
    }
    let spell = |c: char| if steers(c) { c.escape_default().to_string() } else { c.to_string() };
    Cow::Owned(text.chars().map(spell).collect())
}

/// As [`safe`], but keeps the line breaks.
pub fn safe_lines(text: &str) -> String {
    text.split('\n').map(safe).collect::<Vec<_>>().join("\n")
}
