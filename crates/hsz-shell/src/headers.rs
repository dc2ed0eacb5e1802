//! The names that the columns of a result are shown under.

use std::cmp::Reverse;
use std::collections::{HashMap, HashSet};
use std::sync::Arc;

use arrow::datatypes::{Schema, SchemaRef};
use datafusion::common::DFSchema;
use datafusion::common::tree_node::TreeNodeRecursion;
use datafusion::logical_expr::LogicalPlan;

/// Each column's name, with its table's where two are alike: in JSON one would hide the other.
pub fn column_names(schema: &DFSchema) -> Vec<String> {
    let mut uses: HashMap<&String, usize> = HashMap::new();
    schema.fields().iter().for_each(|field| *uses.entry(field.name()).or_default() += 1);
    let names = schema.iter().map(|(table, field)| match table {
        Some(table) if uses[field.name()] > 1 => format!("{table}.{}", field.name()),
        _ => field.name().clone(),
    });
    names.collect()
}

/// The schema under these names, with every column nullable.
pub fn renamed(schema: &Schema, names: Vec<String>) -> SchemaRef {
    let fields = schema.fields().iter().zip(names);
    let fields = fields.map(|(f, name)| f.as_ref().clone().with_name(name).with_nullable(true));
    Arc::new(Schema::new(fields.collect::<Vec<_>>()))
}

/// The names without the paths that DataFusion puts before columns: `avg(t)` for
/// `avg(runs/c.hsz.t)`. They stay as they are where two would then be alike.
pub(super) fn without_paths(names: Vec<String>, plan: &LogicalPlan) -> Vec<String> {
    let mut prefixes = Vec::new();
    let walked = plan.apply_with_subqueries(|node| {
        if let LogicalPlan::TableScan(scan) = node
            && scan.table_name.table().contains(['.', '/'])
        {
            prefixes.push(format!("{}.", scan.table_name.table()));
        }
        Ok(TreeNodeRecursion::Continue)
    });
    // One path may end with another.
    prefixes.sort_by_key(|prefix| Reverse(prefix.len()));
    let shorten = |name: &String| prefixes.iter().fold(name.clone(), |name, p| name.replace(p, ""));
    let short: Vec<_> = names.iter().map(shorten).collect();
    let are_distinct = short.iter().collect::<HashSet<_>>().len() == short.len();
    if walked.is_ok() && are_distinct { short } else { names }
}
