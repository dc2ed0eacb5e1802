//! Matching and choosing the names of variables and axes.

use std::collections::HashMap;

/// The position at which each name first comes.
pub(crate) fn positions<'a>(names: impl Iterator<Item = &'a String>) -> HashMap<String, usize> {
    let mut positions = HashMap::new();
    for (at, name) in names.enumerate() {
        positions.entry(name.clone()).or_insert(at);
    }
    positions
}

/// `wanted`, or the first of `wanted_2`, `wanted_3` and so on that is not taken.
pub(crate) fn free_name(wanted: &str, is_taken: impl Fn(&str) -> bool) -> String {
    let numbered = (2u64..).map(|number| format!("{wanted}_{number}"));
    [wanted.to_owned()].into_iter().chain(numbered).find(|name| !is_taken(name)).unwrap_or_default()
}
