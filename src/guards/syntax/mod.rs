//! Guards that need the statement as it was written.
//!
//! DataFusion lets a session see operators and relations while it plans them, but not the whole
//! statement. So [`operators`] works under `SessionContext::sql` too, while [`depth`], [`using`]
//! and [`wildcard`] need the statement to come through [`plan`].
//!
//! May import: `guards::logical`, `functions`, `schema`.

mod depth;
mod operators;
mod using;
mod wildcard;

use datafusion::error::Result;
use datafusion::execution::SessionState;
use datafusion::logical_expr::LogicalPlan;
use datafusion::sql::parser::{CopyToSource, Statement};
use datafusion::sql::sqlparser::ast::{self, Ident, Set, Value, VisitMut, VisitorMut};

pub(crate) use self::operators::CheckOperators;
pub(crate) use self::using::MergeUsingColumns;

/// From the text of one statement to its logical plan.
pub async fn plan(state: &SessionState, sql: &str) -> Result<LogicalPlan> {
    let mut statement = depth::parse_within_limit(state, sql)?;
    read_null_as_a_word(&mut statement);
    let has_wildcard = wildcard::replace(&mut statement);
    let mut using = using::MarkUsingJoins::default();
    visit(&mut statement, &mut using);
    let mut plan = state.statement_to_plan(statement).await?;
    if has_wildcard {
        plan = wildcard::restore(plan)?;
    }
    if using.has_marked() { using::without_scaffolding(plan) } else { Ok(plan) }
}

/// Visits the SQL inside one of DataFusion's statements, and returns what stopped the visitor.
fn visit<V: VisitorMut>(statement: &mut Statement, visitor: &mut V) -> Option<V::Break> {
    match statement {
        Statement::Statement(statement) => statement.visit(visitor).break_value(),
        Statement::Explain(explain) => visit(&mut explain.statement, visitor),
        Statement::CopyTo(copy) => match &mut copy.source {
            CopyToSource::Query(query) => query.visit(visitor).break_value(),
            CopyToSource::Relation(_) => None,
        },
        Statement::CreateExternalTable(_) | Statement::Reset(_) => None,
    }
}

/// Lets `SET hsz.boundary = null` go without quotes, like any other word.
fn read_null_as_a_word(statement: &mut Statement) {
    if let Statement::Statement(statement) = statement
        && let ast::Statement::Set(Set::SingleAssignment { variable, values, .. }) =
            statement.as_mut()
        && !variable.to_string().to_lowercase().starts_with("datafusion.")
        && let [value] = values.as_mut_slice()
        && matches!(value, ast::Expr::Value(given) if given.value == Value::Null)
    {
        *value = ast::Expr::Identifier(Ident::new("null"));
    }
}
