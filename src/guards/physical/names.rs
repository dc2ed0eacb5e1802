//! Filters that would move down to another column of the same name.
//!
//! A physical plan has no names of tables, so after a join two columns may both be `x`. DataFusion
//! finds the columns of a filter in each input by name, and takes the first. While filters move, a
//! guard above each node that has such a name lets no filter on it pass.

use std::collections::HashSet;

use super::Plan;

/// The positions of a node's columns whose names stand once in its output, and once at most in each
/// of its inputs.
pub(super) fn unambiguous_columns(node: &Plan) -> HashSet<usize> {
    let schemas: Vec<_> =
        node.children().into_iter().chain([node]).map(|own| own.schema()).collect();
    let mut repeated = HashSet::new();
    for schema in &schemas {
        let mut seen = HashSet::new();
        repeated.extend(
            schema.fields().iter().map(|own| own.name()).filter(|name| !seen.insert(*name)),
        );
    }
    let output = node.schema();
    (0..output.fields().len()).filter(|&at| !repeated.contains(output.field(at).name())).collect()
}
