//! A query that can be drawn, as near as may be to one that cannot.

use arrow::datatypes::{DataType, FieldRef};
use datafusion::common::tree_node::{TreeNode, TreeNodeRecursion};
use datafusion::common::utils::quote_identifier;
use datafusion::logical_expr::LogicalPlan;
use datafusion_hsz::frontend::marks;

use super::column::{Column, Role};
use super::ticks::AxisType;

/// It runs in the folder that `hsz demo` fills.
const FALLBACK: &str = "SELECT y, x, avg(t) FROM 'flow.hsz' GROUP BY y, x";

pub(super) struct Advice<'a> {
    pub(super) sql: &'a str,
    pub(super) plan: &'a LogicalPlan,
    pub(super) columns: &'a [Column],
}

impl Advice<'_> {
    pub(super) fn query(&self) -> String {
        self.over_result().or_else(|| self.over_table()).unwrap_or_else(|| FALLBACK.to_owned())
    }

    /// Averages the first value of the result over all but its last two axes.
    fn over_result(&self) -> Option<String> {
        let (mut axes, mut values) = (Vec::new(), Vec::new());
        for (field, column) in self.plan.schema().fields().iter().zip(self.columns) {
            let name = quote_identifier(&column.name).into_owned();
            let is_number = field.data_type().is_numeric();
            match field.data_type() {
                DataType::Struct(members) => {
                    values.extend(members.last().map(|last| format!("{name}['{}']", last.name())));
                }
                _ if column.role == Role::Axis && (is_number || column.kind == AxisType::Time) => {
                    axes.push(name);
                }
                _ if is_number => values.push(name),
                _ => {}
            }
        }
        average(&axes, values.first()?, &format!("({})", self.sql))
    }

    /// The same for the first HSZ table that the query reads.
    fn over_table(&self) -> Option<String> {
        let mut query = None;
        let search = self.plan.apply(|node| {
            if let (LogicalPlan::TableScan(scan), None) = (node, &query) {
                let schema = scan.source.schema();
                let marked = |mark: &str| -> Vec<String> {
                    let is_marked = |field: &&FieldRef| {
                        field.metadata().contains_key(mark) && !field.data_type().is_string()
                    };
                    let fields = schema.fields().iter().filter(is_marked);
                    fields.map(|field| quote_identifier(field.name()).into()).collect()
                };
                let name = scan.table_name.table();
                let is_path = name.contains(['.', '/']);
                let table = if is_path {
                    format!("'{}'", name.replace('\'', "''"))
                } else {
                    quote_identifier(name).into()
                };
                let fields = marked(marks::FIELD);
                query =
                    fields.first().and_then(|field| average(&marked(marks::AXIS), field, &table));
            }
            Ok(TreeNodeRecursion::Continue)
        });
        search.ok().and(query)
    }
}

fn average(axes: &[String], value: &str, source: &str) -> Option<String> {
    let keys = axes[axes.len().saturating_sub(2)..].join(", ");
    (!axes.is_empty()).then(|| format!("SELECT {keys}, avg({value}) FROM {source} GROUP BY {keys}"))
}
