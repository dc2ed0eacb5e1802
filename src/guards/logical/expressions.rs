//! Replacing expressions in one node of a plan, whose output keeps its names.

use std::cell::OnceCell;
use std::sync::Arc;

use arrow::datatypes::DataType;
use datafusion::common::DFSchemaRef;
use datafusion::common::tree_node::{Transformed, TreeNode, TreeNodeRecursion};
use datafusion::error::Result;
use datafusion::logical_expr::expr_rewriter::NamePreserver;
use datafusion::logical_expr::utils::merge_schema;
use datafusion::logical_expr::{Expr, ExprSchemable, LogicalPlan};

use super::Rewritten;

/// The columns that the expressions of a node can name.
pub(super) struct Inputs<'a> {
    pub node: &'a LogicalPlan,
    schema: OnceCell<DFSchemaRef>,
}

impl<'a> Inputs<'a> {
    pub(super) fn of(node: &'a LogicalPlan) -> Self {
        Self { node, schema: OnceCell::new() }
    }

    pub(super) fn schema(&self) -> &DFSchemaRef {
        self.schema.get_or_init(|| match self.node.inputs().as_slice() {
            [] => Arc::clone(self.node.schema()),
            [input] => Arc::clone(input.schema()),
            inputs => Arc::new(merge_schema(inputs)),
        })
    }

    /// `None` for an expression that is wrong, which DataFusion reports in its turn.
    pub(super) fn data_type(&self, expr: &Expr) -> Option<DataType> {
        expr.get_type(self.schema()).ok()
    }
}

/// Whether any expression of a node, or any part of one, passes a test.
pub(super) fn any(node: &LogicalPlan, test: impl Fn(&Expr) -> bool) -> Result<bool> {
    let search = |expr: &Expr| {
        let found = expr.exists(|part| Ok(test(part)))?;
        Ok(if found { TreeNodeRecursion::Stop } else { TreeNodeRecursion::Continue })
    };
    Ok(node.apply_expressions(search)? == TreeNodeRecursion::Stop)
}

/// Replaces each part of a node's expressions for which `replacement` has one.
pub(super) fn replace(
    node: LogicalPlan,
    replacement: impl Fn(&Expr, &Inputs) -> Option<Expr>,
) -> Rewritten {
    // Most nodes have nothing to replace, and a search costs far less than a rewrite.
    let inputs = Inputs::of(&node);
    if !any(&node, |part| replacement(part, &inputs).is_some())? {
        return Ok(Transformed::no(node));
    }
    let names = NamePreserver::new(&node);
    let rewrite = |expr: Expr| {
        let name = names.save(&expr);
        let rewritten = expr.transform_up(|part| {
            Ok(replacement(&part, &inputs).map_or(Transformed::no(part), Transformed::yes))
        })?;
        Ok(rewritten.update_data(|expr| name.restore(expr)))
    };
    let rewritten = node.clone().map_expressions(|expr| match expr {
        // Each member of a grouping set is a column, with a name of its own.
        Expr::GroupingSet(_) => expr.map_children(rewrite),
        expr => rewrite(expr),
    })?;
    rewritten.map_data(LogicalPlan::recompute_schema)
}
