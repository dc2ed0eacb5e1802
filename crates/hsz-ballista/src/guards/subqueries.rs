//! Refusing a scalar subquery that gives several rows.

use std::sync::Arc;

use datafusion::arrow::array::AsArray;
use datafusion::arrow::datatypes::{DataType, Int64Type};
use datafusion::common::tree_node::{Transformed, TreeNode};
use datafusion::common::utils::take_function_args;
use datafusion::common::{Column, exec_err};
use datafusion::error::Result;
use datafusion::functions_aggregate::expr_fn::{count, first_value};
use datafusion::logical_expr::{
    ColumnarValue, Expr, LogicalPlan, LogicalPlanBuilder, ScalarFunctionArgs, ScalarUDF,
    ScalarUDFImpl, Signature, Subquery, Volatility, col, lit,
};
use datafusion::optimizer::{ApplyOrder, OptimizerConfig, OptimizerRule};

/// Makes each uncorrelated scalar subquery count its rows, and fail where there are several.
///
/// On a cluster such a subquery becomes a join, which would repeat the outer rows instead. This
/// rule must so run before the others. DataFusion itself refuses a correlated subquery that could
/// have several rows.
#[derive(Debug)]
pub(crate) struct CountSubqueryRows;

impl OptimizerRule for CountSubqueryRows {
    fn name(&self) -> &str {
        "hsz_count_subquery_rows"
    }

    fn apply_order(&self) -> Option<ApplyOrder> {
        Some(ApplyOrder::BottomUp)
    }

    fn rewrite(
        &self,
        plan: LogicalPlan,
        _: &dyn OptimizerConfig,
    ) -> Result<Transformed<LogicalPlan>> {
        plan.map_expressions(|expr| {
            expr.transform_up(|expr| match expr {
                Expr::ScalarSubquery(query) if may_repeat_rows(&query) => {
                    let subquery = Arc::new(counted(query.subquery)?);
                    Ok(Transformed::yes(Expr::ScalarSubquery(Subquery { subquery, ..query })))
                }
                other => Ok(Transformed::no(other)),
            })
        })
    }
}

fn may_repeat_rows(query: &Subquery) -> bool {
    query.outer_ref_columns.is_empty() && query.subquery.max_rows().is_none_or(|rows| rows > 1)
}

/// A plan of exactly one row, whose column has the name that it had.
fn counted(subquery: Arc<LogicalPlan>) -> Result<LogicalPlan> {
    let column = Column::from(subquery.schema().qualified_field(0));
    let first = first_value(Expr::Column(column.clone()), Vec::new());
    let checked = single_value().call(vec![col("first"), col("rows")]);
    LogicalPlanBuilder::new_from_arc(subquery)
        .limit(0, Some(2))?
        .aggregate(Vec::<Expr>::new(), [first.alias("first"), count(lit(1)).alias("rows")])?
        .project([checked.alias(column.name)])?
        .build()
}

/// `hsz_single_value(value, rows)` is `value`, or an error where `rows` is more than one.
pub(crate) fn single_value() -> ScalarUDF {
    SingleValue(Signature::any(2, Volatility::Immutable)).into()
}

#[derive(Debug, PartialEq, Eq, Hash)]
struct SingleValue(Signature);

impl ScalarUDFImpl for SingleValue {
    fn name(&self) -> &str {
        "hsz_single_value"
    }

    fn signature(&self) -> &Signature {
        &self.0
    }

    fn return_type(&self, types: &[DataType]) -> Result<DataType> {
        let [value, _] = take_function_args(self.name(), types)?;
        Ok(value.clone())
    }

    fn invoke_with_args(&self, call: ScalarFunctionArgs) -> Result<ColumnarValue> {
        let [value, rows] = take_function_args(self.name(), call.args)?;
        let rows = rows.cast_to(&DataType::Int64, None)?.into_array(call.number_rows)?;
        if rows.as_primitive::<Int64Type>().iter().flatten().any(|rows| rows > 1) {
            return exec_err!("Scalar subquery returned more than one row");
        }
        Ok(value)
    }
}
