//! SQL text, as editors and shells save it.

use anyhow::{Result, bail};
use encoding_rs::{Encoding, UTF_8, UTF_16BE, UTF_16LE};

/// The end-of-file mark that DOS tools append.
const CONTROL_Z: char = '\u{1a}';
const BYTE_ORDER_MARK: char = '\u{feff}';

/// Decodes UTF-8 or UTF-16, and makes every line end in LF.
///
/// Bytes of a legacy code page become U+FFFD. In a comment they do no harm; the caller refuses
/// them elsewhere, since the code page cannot be known.
pub(super) fn decode(bytes: &[u8]) -> Result<String> {
    // A script starts with an ASCII character, so a zero byte there marks UTF-16.
    let encoding = match (Encoding::for_bom(bytes), bytes) {
        (Some((encoding, _)), _) => encoding,
        (None, [0, 1..=255, ..]) => UTF_16BE,
        (None, [1..=255, 0, ..]) => UTF_16LE,
        (None, _) => UTF_8,
    };
    let (text, _) = encoding.decode_without_bom_handling(bytes);
    let text = text.trim_end_matches(['\0', CONTROL_Z]).replace("\r\n", "\n").replace('\r', "\n");
    if text.contains('\0') {
        bail!("this is not SQL text in UTF-8 or UTF-16; to query a data file, name it after FROM");
    }
    // Files that were joined end to end each keep their mark.
    Ok(text.split_inclusive('\n').map(|line| line.trim_start_matches(BYTE_ORDER_MARK)).collect())
}
