//! A folder of HSZ files, which is a table for SQL and no file for `hsz info`.

use std::collections::VecDeque;
use std::path::{Path, is_separator};

use anyhow::{Result, bail};

/// The search gives up after this many names, so that it ends soon in a large tree.
const MOST_ENTRIES: usize = 10_000;

/// The files by which a folder is a Zarr store.
const ZARR_MARKS: [&str; 3] = ["zarr.json", ".zgroup", ".zarray"];

/// Fails for a folder of HSZ files, with the query that describes them.
pub(super) fn refuse_collection(path: &Path) -> Result<()> {
    if ZARR_MARKS.iter().any(|mark| path.join(mark).exists()) || !holds_hsz(path) {
        return Ok(());
    }
    let name = path.to_string_lossy();
    bail!(
        "{name} is a folder of HSZ files: name one of them, or list them all with \
         hsz sql \"SELECT * FROM hsz_info('{}/')\"",
        name.trim_end_matches(is_separator).replace('\'', "''")
    )
}

fn holds_hsz(folder: &Path) -> bool {
    let (mut folders, mut left) = (VecDeque::from([folder.to_owned()]), MOST_ENTRIES);
    while let Some(folder) = folders.pop_front() {
        for entry in folder.read_dir().into_iter().flatten().flatten().take(left) {
            left -= 1;
            let path = entry.path();
            if entry.file_type().is_ok_and(|kind| kind.is_dir()) {
                folders.push_back(path);
            } else if path.extension().is_some_and(|end| end.eq_ignore_ascii_case("hsz")) {
                return true;
            }
        }
    }
    false
}
