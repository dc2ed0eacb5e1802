//! A limit on how deep a statement may be.
//!
//! `a OR b OR c ...` is a tree as deep as it is long, and so is a chain of joins or of unions.
//! DataFusion copies, compares and drops such trees by recursion, and a stack that overflows ends
//! the whole process.

use std::ops::ControlFlow;

use datafusion::common::plan_datafusion_err;
use datafusion::error::{DataFusionError, Result};
use datafusion::execution::SessionState;
use datafusion::sql::parser::Statement;
use datafusion::sql::sqlparser::ast::{Expr, Query, Select, SetExpr, VisitorMut};

/// The most operators, set operations, joins or common table expressions in one chain.
pub(super) const MAX_DEPTH: usize = 4096;

/// The stack that dropping a syntax tree may take for each byte of its text.
const STACK_PER_BYTE: usize = 512;

/// Parses a statement, and refuses it if it is too deep.
pub(super) fn parse_within_limit(state: &SessionState, sql: &str) -> Result<Statement> {
    // The parser builds chains in a loop, but a tree that is refused must still be dropped.
    let stack = STACK_PER_BYTE * sql.len() + (64 << 10);
    stacker::maybe_grow(stack, stack + (8 << 20), || {
        let dialect = &state.config_options().sql_parser.dialect;
        let mut statement = state.sql_to_statement(sql, dialect)?;
        super::visit(&mut statement, &mut Depth::default()).map_or(Ok(statement), Err)
    })
}

pub(super) fn too_many_operators() -> DataFusionError {
    plan_datafusion_err!(
        "an expression may chain at most {MAX_DEPTH} operators: write x IN (...) for a list of \
         values, join to a table of them, or group the terms in parentheses"
    )
}

/// Stops at the first chain that is too long.
#[derive(Default)]
struct Depth {
    /// How many expressions lie around the one that is being visited.
    nesting: usize,
}

fn within_limit(len: usize, links: &str) -> ControlFlow<DataFusionError> {
    if len <= MAX_DEPTH {
        return ControlFlow::Continue(());
    }
    ControlFlow::Break(plan_datafusion_err!(
        "a query may chain at most {MAX_DEPTH} {links}: name many files with one folder or glob, \
         put constants in VALUES, or store a part with CREATE TABLE ... AS first"
    ))
}

impl VisitorMut for Depth {
    type Break = DataFusionError;

    fn pre_visit_expr(&mut self, _: &mut Expr) -> ControlFlow<Self::Break> {
        if self.nesting > MAX_DEPTH {
            return ControlFlow::Break(too_many_operators());
        }
        self.nesting += 1;
        ControlFlow::Continue(())
    }

    fn post_visit_expr(&mut self, _: &mut Expr) -> ControlFlow<Self::Break> {
        self.nesting -= 1;
        ControlFlow::Continue(())
    }

    fn pre_visit_query(&mut self, query: &mut Query) -> ControlFlow<Self::Break> {
        let (mut deepest, mut pending) = (0, vec![(0, query.body.as_ref())]);
        while let Some((depth, part)) = pending.pop() {
            deepest = deepest.max(depth);
            if let SetExpr::SetOperation { left, right, .. } = part {
                pending.extend([(depth + 1, left.as_ref()), (depth + 1, right.as_ref())]);
            }
        }
        within_limit(deepest, "set operations")?;
        let tables = query.with.as_ref().map_or(0, |with| with.cte_tables.len());
        within_limit(tables, "common table expressions")
    }

    fn pre_visit_select(&mut self, select: &mut Select) -> ControlFlow<Self::Break> {
        within_limit(select.from.iter().map(|from| 1 + from.joins.len()).sum(), "tables")
    }
}
