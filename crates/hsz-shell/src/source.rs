//! SQL text, as editors and shells save it.

use std::io;

use super::{Statement, split};

/// The end-of-file mark that DOS tools append.
const CONTROL_Z: char = '\u{1a}';
const BYTE_ORDER_MARK: char = '\u{feff}';

/// Decodes UTF-8 or UTF-16, and makes every line end in LF.
///
/// Bytes of a legacy code page become U+FFFD. In a comment they do no harm; [`statements`]
/// refuses them elsewhere, since the code page cannot be known.
pub fn decode(bytes: &[u8]) -> io::Result<String> {
    let wide = |unit: fn([u8; 2]) -> u16| {
        let (pairs, odd) = bytes.as_chunks();
        let mut units: Vec<u16> = pairs.iter().copied().map(unit).collect();
        units.extend(odd.iter().map(|_| char::REPLACEMENT_CHARACTER as u16));
        String::from_utf16_lossy(&units)
    };
    // A script starts with a mark or an ASCII character, so a zero byte there means UTF-16.
    let text = match bytes {
        [0xfe, 0xff, ..] | [0, 1..=255, ..] => wide(u16::from_be_bytes),
        [0xff, 0xfe, ..] | [1..=255, 0, ..] => wide(u16::from_le_bytes),
        _ => String::from_utf8_lossy(bytes).into_owned(),
    };
    let text = text.trim_end_matches(['\0', CONTROL_Z]).replace("\r\n", "\n").replace('\r', "\n");
    if text.contains('\0') {
        return Err(io::Error::other(
            "this is not SQL text in UTF-8 or UTF-16; to query a data file, name it after FROM",
        ));
    }
    // Files that were joined end to end each keep their mark.
    Ok(text.split_inclusive('\n').map(|line| line.trim_start_matches(BYTE_ORDER_MARK)).collect())
}

/// The statements of a script, unless one holds text that could not be decoded.
pub fn statements(script: &str) -> io::Result<Vec<Statement<'_>>> {
    let statements = split(script);
    match statements.iter().find_map(|statement| statement.garbled_line) {
        Some(line) => Err(io::Error::other(format!(
            "line {line}: the text is not valid UTF-8; save it as UTF-8"
        ))),
        None => Ok(statements),
    }
}
