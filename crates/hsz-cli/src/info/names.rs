//! Names as SQL needs them.

use std::ops::ControlFlow;

use datafusion::sql::sqlparser::ast::{Expr, Statement, visit_expressions_mut};
use datafusion::sql::sqlparser::dialect::GenericDialect;
use datafusion::sql::sqlparser::keywords::{
    ALL_KEYWORDS, ALL_KEYWORDS_INDEX, RESERVED_FOR_COLUMN_ALIAS,
};
use datafusion::sql::sqlparser::parser::Parser;

/// The places where a column can stand, as `#`. A keyword may be a name in some and not in others.
const USES: &str = "
    SELECT # FROM t WHERE # > 0 AND # IN (1) OR # IS NULL GROUP BY # ORDER BY #;
    SELECT #, #, # - 1, # * #, # AS a, (#) FROM t WHERE # BETWEEN # AND # GROUP BY #, # ORDER BY # DESC, #;
    SELECT # - 1, f(#), f(#, #), f(# - 1), f(DISTINCT #), f(#) OVER (PARTITION BY # ORDER BY #) FROM t;
    SELECT DISTINCT #, CAST(# AS INT), CASE WHEN # = 1 THEN # ELSE # END FROM t JOIN u ON # = #";

/// A name as a query must write it: in quotes, unless the parser reads it bare as a column.
pub(super) fn sql_name(name: &str) -> String {
    let quoted = format!("\"{}\"", name.replace('"', "\"\""));
    let is_word = name.starts_with(|c: char| c.is_alphabetic() || c == '_')
        && name.chars().all(|c| c.is_alphabetic() || c.is_ascii_digit() || c == '_');
    let is_free = || match ALL_KEYWORDS.binary_search(&name.to_uppercase().as_str()) {
        Ok(at) if RESERVED_FOR_COLUMN_ALIAS.contains(&ALL_KEYWORDS_INDEX[at]) => false,
        Ok(_) => uses(name).is_some_and(|bare| Some(bare) == uses(&quoted)),
        Err(_) => true,
    };
    if is_word && is_free() { name.to_owned() } else { quoted }
}

/// What the parser makes of [`USES`] with this spelling of a name, but for the quotes of columns.
fn uses(spelling: &str) -> Option<Vec<Statement>> {
    let mut statements = Parser::parse_sql(&GenericDialect, &USES.replace('#', spelling)).ok()?;
    let _ = visit_expressions_mut(&mut statements, |expr| {
        if let Expr::Identifier(column) = expr {
            column.quote_style = None;
        }
        ControlFlow::<()>::Continue(())
    });
    Some(statements)
}

#[cfg(test)]
mod tests {
    use std::sync::Arc;

    use arrow::datatypes::{DataType, Field, Schema};
    use datafusion::datasource::empty::EmptyTable;
    use datafusion_hsz::SessionBuilder;

    use super::*;

    #[test]
    fn names_are_quoted_only_where_sql_needs_it() {
        for name in ["TS", "time", "level", "u_10", "lat", "value", "year", "température"] {
            assert_eq!(sql_name(name), name);
        }
        for name in ["x-velocity", "10m", "order", "null", "a b", "@v", "all", "Not", "m²", ""] {
            assert_eq!(sql_name(name), format!("\"{name}\""));
        }
        assert_eq!(sql_name("a\"b"), "\"a\"\"b\"");
    }

    #[tokio::test]
    async fn every_keyword_works_as_it_is_printed() -> anyhow::Result<()> {
        let ctx = SessionBuilder::new().build()?;
        let state = ctx.state();
        let query = "SELECT #, hsz_mean(#) AS m1, max(abs(#) + #) AS m2 FROM sim \
                     WHERE # < 3 AND 1 < # GROUP BY # ORDER BY #";
        let plan = async |spelling: &str| {
            let plan = state.create_logical_plan(&query.replace('#', spelling)).await;
            plan.map(|plan| plan.to_string()).map_err(|e| anyhow::anyhow!("{spelling}: {e}"))
        };
        for name in ALL_KEYWORDS.iter().map(|keyword| keyword.to_lowercase()) {
            let schema = Schema::new(vec![Field::new(&name, DataType::Float64, true)]);
            ctx.deregister_table("sim")?;
            ctx.register_table("sim", Arc::new(EmptyTable::new(Arc::new(schema))))?;
            assert_eq!(plan(&sql_name(&name)).await?, plan(&format!("\"{name}\"")).await?);
        }
        Ok(())
    }
}
