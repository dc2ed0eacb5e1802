//! From the text of one statement to its plan.

use datafusion::error::Result;
use datafusion::prelude::{DataFrame, SessionContext};
use datafusion::sql::parser::Statement;
use datafusion::sql::sqlparser::ast::{self, Expr, Ident, Set, Value};

/// As [`SessionContext::sql`], but `SET hsz.boundary = null` needs no quotes, like any other word.
pub async fn plan(ctx: &SessionContext, sql: &str) -> Result<DataFrame> {
    let state = ctx.state();
    let mut statement = state.sql_to_statement(sql, &state.config_options().sql_parser.dialect)?;
    read_null_as_a_word(&mut statement);
    let plan = state.statement_to_plan(statement).await?;
    ctx.execute_logical_plan(plan).await
}

fn read_null_as_a_word(statement: &mut Statement) {
    if let Statement::Statement(statement) = statement
        && let ast::Statement::Set(Set::SingleAssignment { variable, values, .. }) =
            statement.as_mut()
        && !variable.to_string().to_lowercase().starts_with("datafusion.")
        && let [value] = values.as_mut_slice()
        && matches!(value, Expr::Value(given) if given.value == Value::Null)
    {
        *value = Expr::Identifier(Ident::new("null"));
    }
}
