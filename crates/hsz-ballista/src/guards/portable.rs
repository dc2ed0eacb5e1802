//! Spelling a logical plan in a way that its serialised form can hold.

use datafusion::common::tree_node::{Transformed, TransformedResult, TreeNode};
use datafusion::common::{ScalarValue, TableReference};
use datafusion::error::Result;
use datafusion::logical_expr::{EmptyRelation, Expr, LogicalPlan, LogicalPlanBuilder, lit};

/// The same query, in a plan that is fit only for sending.
pub(crate) fn made_portable(plan: LogicalPlan) -> Result<LogicalPlan> {
    let spelt_out = plan.transform_up_with_subqueries(|node| match node {
        LogicalPlan::EmptyRelation(empty) if !empty.schema.fields().is_empty() => {
            with_columns_spelt_out(&empty).map(Transformed::yes)
        }
        other => Ok(Transformed::no(other)),
    })?;
    with_portable_names(spelt_out.data)
}

/// An empty relation travels without its columns, so a projection of NULLs must give them back.
fn with_columns_spelt_out(empty: &EmptyRelation) -> Result<LogicalPlan> {
    let columns = empty.schema.iter().map(|(table, field)| {
        let null = lit(ScalarValue::try_new_null(field.data_type())?);
        Ok(null.alias_qualified(table.cloned(), field.name()))
    });
    let columns: Vec<Expr> = columns.collect::<Result<_>>()?;
    LogicalPlanBuilder::empty(empty.produce_one_row).project(columns)?.build()
}

/// Renames tables to what their columns will call them on arrival.
///
/// A column's table travels as plain text, so `run.hsz` arrives as the table `hsz` of a schema
/// `run`. Both print alike, so the names of computed columns hold.
fn with_portable_names(plan: LogicalPlan) -> Result<LogicalPlan> {
    let rename = |name: &mut TableReference| {
        *name = TableReference::parse_str_normalized(&name.to_string(), true);
    };
    let in_alias = |mut expr: Expr| {
        if let Expr::Alias(alias) = &mut expr {
            alias.relation.iter_mut().for_each(rename);
        }
        Ok(Transformed::yes(expr))
    };
    let renamed = plan.transform_down_with_subqueries(|mut node| {
        match &mut node {
            LogicalPlan::TableScan(scan) => rename(&mut scan.table_name),
            LogicalPlan::SubqueryAlias(alias) => rename(&mut alias.alias),
            _ => {}
        }
        node.map_expressions(|expr| expr.transform_down(in_alias))
    });
    renamed.data()
}
