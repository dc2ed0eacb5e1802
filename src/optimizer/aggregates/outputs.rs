//! The columns of a plan, written out as expressions on the columns of one scan below it.

use arrow::datatypes::DataType;
use datafusion::common::tree_node::{Transformed, TreeNode, TreeNodeRecursion};
use datafusion::common::{Column, DFSchema};
use datafusion::logical_expr::{Expr, out_ref_col};

/// The name of the column that stands for any value from another table. No file has a column
/// without a name.
pub(crate) const FOREIGN: &str = "";

/// The most nodes that a column's expression may have. Each projection that uses a column twice
/// doubles them, and no such expression is worth moving into the scan.
pub(crate) const MAX_INLINED_NODES: usize = 256;

/// The output columns of a plan, as expressions on the columns of one scan below it.
pub(crate) struct Outputs<'a> {
    pub schema: &'a DFSchema,
    pub exprs: Vec<Expr>,
}

impl Outputs<'_> {
    /// An expression on this output, in terms of the scan. `other` stands in for columns that are
    /// not in the output.
    pub(crate) fn inline_with(&self, expr: &Expr, other: impl Fn(&Column) -> Expr) -> Expr {
        let inlined = expr.clone().transform_up(|node| {
            Ok(Transformed::yes(match node {
                Expr::Column(column) => match self.schema.maybe_index_of_column(&column) {
                    Some(at) => self.exprs[at].clone(),
                    None => other(&column),
                },
                Expr::Alias(alias) => *alias.expr,
                node => node,
            }))
        });
        inlined.map_or_else(|_| foreign(), |inlined| inlined.data)
    }

    pub(crate) fn inline(&self, expr: &Expr) -> Expr {
        self.inline_with(expr, |_| foreign())
    }

    /// As [`inline`](Self::inline), for a column that later expressions may use many times.
    pub(crate) fn inline_column(&self, expr: &Expr) -> Expr {
        let inlined = self.inline(expr);
        if node_count(&inlined) > node_count(expr) + MAX_INLINED_NODES { opaque() } else { inlined }
    }
}

pub(crate) fn foreign() -> Expr {
    Expr::Column(Column::new_unqualified(FOREIGN))
}

/// A value that the scan knows nothing of, and that may differ from point to point.
pub(crate) fn opaque() -> Expr {
    out_ref_col(DataType::Null, Column::new_unqualified(FOREIGN))
}

pub(crate) fn node_count(expr: &Expr) -> usize {
    let mut count = 0;
    let counted = expr.apply(|_| {
        count += 1;
        Ok(TreeNodeRecursion::Continue)
    });
    counted.map_or(usize::MAX, |_| count)
}
