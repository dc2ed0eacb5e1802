//! Carrying `IGNORE NULLS` and the direction of a window function to the executors.
//!
//! A serialised window holds neither that clause, nor the mark that DataFusion sets when it turns a
//! call around to reuse the opposite sort order. It does hold whatever a codec writes for the
//! function. So the clause moves into the function, and the function refuses to be turned around.

use std::sync::Arc;

use datafusion::arrow::datatypes::{DataType, FieldRef};
use datafusion::common::tree_node::{Transformed, TreeNode};
use datafusion::error::Result;
use datafusion::functions_window::{lead_lag, nth_value};
use datafusion::logical_expr::expr::NullTreatment;
use datafusion::logical_expr::function::{
    ExpressionArgs, PartitionEvaluatorArgs, WindowUDFFieldArgs,
};
use datafusion::logical_expr::{
    Expr, LimitEffect, LogicalPlan, PartitionEvaluator, Signature, WindowFunctionDefinition,
    WindowUDF, WindowUDFImpl,
};
use datafusion::optimizer::{ApplyOrder, OptimizerConfig, OptimizerRule};
use datafusion::physical_plan::PhysicalExpr;

/// The bytes of a [`Pinned`] function, beside its name.
const RESPECT_NULLS: &[u8] = b"HSZRESPECTNULLS1";
const IGNORE_NULLS: &[u8] = b"HSZIGNORENULLS1";

/// The built-in functions that depend on the clause or on the direction.
fn affected() -> [Arc<WindowUDF>; 5] {
    [
        lead_lag::lag_udwf(),
        lead_lag::lead_udwf(),
        nth_value::first_value_udwf(),
        nth_value::last_value_udwf(),
        nth_value::nth_value_udwf(),
    ]
}

/// The scheduler's rule, which puts a [`Pinned`] function in the place of each affected one.
#[derive(Debug)]
pub(crate) struct PinWindowFunctions;

impl OptimizerRule for PinWindowFunctions {
    fn name(&self) -> &str {
        "hsz_pin_window_functions"
    }

    fn apply_order(&self) -> Option<ApplyOrder> {
        Some(ApplyOrder::BottomUp)
    }

    fn rewrite(
        &self,
        plan: LogicalPlan,
        _: &dyn OptimizerConfig,
    ) -> Result<Transformed<LogicalPlan>> {
        if !matches!(plan, LogicalPlan::Window(_)) {
            return Ok(Transformed::no(plan));
        }
        plan.map_expressions(|expr| {
            expr.transform_up(|mut expr| {
                if let Expr::WindowFunction(call) = &mut expr
                    && let WindowFunctionDefinition::WindowUDF(function) = &mut call.fun
                    && affected().contains(function)
                {
                    let nulls = call.params.null_treatment.unwrap_or(NullTreatment::RespectNulls);
                    *function = Pinned { function: Arc::clone(function), nulls }.into_udf();
                    return Ok(Transformed::yes(expr));
                }
                Ok(Transformed::no(expr))
            })
        })
    }
}

/// The bytes of a pinned function; `None` for any other.
pub(crate) fn encode_window_function(function: &WindowUDF) -> Option<&'static [u8]> {
    function.inner().downcast_ref::<Pinned>().map(|pinned| match pinned.nulls {
        NullTreatment::RespectNulls => RESPECT_NULLS,
        NullTreatment::IgnoreNulls => IGNORE_NULLS,
    })
}

/// The reverse of [`encode_window_function`].
pub(crate) fn decode_window_function(name: &str, bytes: &[u8]) -> Option<Arc<WindowUDF>> {
    let nulls = match bytes {
        RESPECT_NULLS => NullTreatment::RespectNulls,
        IGNORE_NULLS => NullTreatment::IgnoreNulls,
        _ => return None,
    };
    let function = affected().into_iter().find(|function| function.name() == name)?;
    Some(Pinned { function, nulls }.into_udf())
}

/// A window function that knows how it treats NULLs, and has no reverse.
#[derive(Debug, PartialEq, Eq, Hash)]
struct Pinned {
    function: Arc<WindowUDF>,
    nulls: NullTreatment,
}

impl Pinned {
    fn into_udf(self) -> Arc<WindowUDF> {
        Arc::new(WindowUDF::new_from_impl(self))
    }
}

impl WindowUDFImpl for Pinned {
    fn name(&self) -> &str {
        self.function.name()
    }

    fn signature(&self) -> &Signature {
        self.function.signature()
    }

    fn expressions(&self, args: ExpressionArgs) -> Vec<Arc<dyn PhysicalExpr>> {
        self.function.expressions(args)
    }

    fn partition_evaluator(
        &self,
        args: PartitionEvaluatorArgs,
    ) -> Result<Box<dyn PartitionEvaluator>> {
        self.function.partition_evaluator_factory(PartitionEvaluatorArgs::new(
            args.input_exprs(),
            args.input_fields(),
            args.is_reversed(),
            self.nulls == NullTreatment::IgnoreNulls,
        ))
    }

    fn field(&self, args: WindowUDFFieldArgs) -> Result<FieldRef> {
        self.function.field(args)
    }

    fn coerce_types(&self, types: &[DataType]) -> Result<Vec<DataType>> {
        self.function.coerce_types(types)
    }

    fn limit_effect(&self, args: &[Arc<dyn PhysicalExpr>]) -> LimitEffect {
        self.function.inner().limit_effect(args)
    }
}
