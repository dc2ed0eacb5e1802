//! Group keys that depend on the values of points, as those of a histogram do.
//!
//! The scan groups by numbers alone. So a key is split into its innermost parts that take few
//! values, and an expression of those, which the aggregate above still evaluates:
//!
//! ```text
//! 'bin ' || CAST(floor(u / 2) * 2 AS VARCHAR)     the scan groups by floor(u / 2)
//! CASE WHEN t < 273 THEN 'ice' ELSE 'water' END   the scan groups by the number of the branch
//! ```

use arrow::datatypes::DataType;
use datafusion::common::tree_node::{Transformed, TreeNode, TreeNodeRecursion};
use datafusion::common::{Column, internal_datafusion_err};
use datafusion::error::Result;
use datafusion::logical_expr::{Case, Expr, cast, lit};
use hsz_core::Quantity;
use hsz_core::unstable::MAX_VALUE_KEYS;

use super::operands::Operands;
use crate::expr::float_literal;
use crate::schema::columns::Varies;
use crate::table::HszTable;

/// Functions whose results lie on a grid of their own, however fine their arguments are.
const ROUNDING_FUNCTIONS: [&str; 5] = ["ceil", "floor", "round", "signum", "trunc"];
/// A key that is nested deeper than this takes rows.
const MAX_DEPTH: usize = 32;
/// The number of values that a key is taken to have if nothing tells.
const USUAL_COUNT: f64 = 32.0;

/// The quantities that the scan groups by.
#[derive(Default)]
pub(super) struct ValueKeys {
    pub quantities: Vec<Quantity>,
    /// For each of them, about how many values it takes in a file.
    counts: Vec<f64>,
    /// Whether the part that is being split lies in a branch of a `CASE`.
    is_in_branch: bool,
}

/// A group key, as an expression of value keys. Each of those is a column named by its position.
pub(super) struct BinnedKey(Expr);

impl BinnedKey {
    /// The key, given the column of each value key.
    pub(super) fn on(&self, columns: &[Expr]) -> Result<Expr> {
        let replaced = self.0.clone().transform_up(|node| {
            let Expr::Column(Column { name, .. }) = &node else { return Ok(Transformed::no(node)) };
            let column = name.parse().ok().and_then(|at: usize| columns.get(at).cloned());
            column.map(Transformed::yes).ok_or_else(|| internal_datafusion_err!("no bin {name}"))
        });
        replaced.map(|own| own.data)
    }
}

impl ValueKeys {
    /// `None` for a key that would give nearly each point a group of its own, as `u * v` does.
    pub(super) fn split(&mut self, key: &Expr, operands: &mut Operands) -> Option<BinnedKey> {
        (operands.may_define(key) && !matches!(key, Expr::GroupingSet(_))).then_some(())?;
        let outer = self.part(key, operands, 0)?;
        let has_field = self.quantities.iter().any(|own| matches!(own, Quantity::Field(_)));
        let most = if has_field { 1 } else { MAX_VALUE_KEYS };
        (self.quantities.len() <= most).then_some(BinnedKey(outer))
    }

    /// About how many bins the points of one tile fill, if those hold half the range of each key.
    pub(super) fn likely_bins(&self) -> f64 {
        self.counts.iter().map(|count| (count / 2.0).max(1.0)).product()
    }

    fn part(&mut self, expr: &Expr, operands: &mut Operands, depth: usize) -> Option<Expr> {
        if !expr.any_column_refs() {
            return Some(expr.clone());
        }
        let table = operands.keys.table;
        let data_type = table.type_of(expr).filter(|_| depth < MAX_DEPTH)?;
        let is_coarse = match expr {
            Expr::Case(case) => return self.case(case, operands, depth),
            _ if data_type == DataType::Boolean => {
                return Some(self.column_of(expr, operands)?.eq(lit(1.0)));
            }
            Expr::Cast(own) if data_type.is_integer() => {
                table.type_of(&own.expr)?.is_floating() && !is_rounded(&own.expr)
            }
            _ if !data_type.is_floating() => false,
            Expr::Column(column) if table.column(&column.name)?.kind.field().is_some() => true,
            _ => is_rounded(expr) || table.varies(expr) != Varies::Anywhere,
        };
        if is_coarse {
            // A float that has been cast to an integer is still exact as a double.
            let number =
                if data_type.is_integer() { &cast(expr.clone(), DataType::Float64) } else { expr };
            return Some(cast(self.column_of(number, operands)?, data_type));
        }
        let mut is_split = !matches!(expr, Expr::Column(_));
        let outer = expr.clone().map_children(|child| {
            let part = self.part(&child, operands, depth + 1);
            is_split &= part.is_some();
            let next = if is_split { TreeNodeRecursion::Continue } else { TreeNodeRecursion::Stop };
            Ok(Transformed::new(part.unwrap_or(child), true, next))
        });
        outer.ok().filter(|_| is_split).map(|outer| outer.data)
    }

    /// All conditions become one key, which is the number of the branch that is taken.
    fn case(&mut self, case: &Case, operands: &mut Operands, depth: usize) -> Option<Expr> {
        let number = |at: usize| lit(at as f64);
        let branches = case.when_then_expr.iter().enumerate();
        let numbered = branches.clone().map(|(at, (when, _))| (when.clone(), Box::new(number(at))));
        let branch = Expr::Case(Case::new(case.expr.clone(), numbered.collect(), None));
        let branch = self.column_of(&branch, operands)?;
        let mut result = |result: &Expr| {
            let was_in_branch = std::mem::replace(&mut self.is_in_branch, true);
            let outer = self.part(result, operands, depth + 1);
            self.is_in_branch = was_in_branch;
            outer.map(Box::new)
        };
        let outer = branches
            .map(|(at, (_, then))| Some((Box::new(branch.clone().eq(number(at))), result(then)?)));
        let outer = outer.collect::<Option<_>>()?;
        let otherwise = match &case.else_expr {
            Some(otherwise) => Some(result(otherwise)?),
            None => None,
        };
        Some(Expr::Case(Case::new(None, outer, otherwise)))
    }

    /// The column of doubles that stands for a number or a truth value.
    fn column_of(&mut self, expr: &Expr, operands: &mut Operands) -> Option<Expr> {
        // The scan computes each key at every point, also where another branch is taken.
        (!(self.is_in_branch && operands.keys.table.may_fail(expr))).then_some(())?;
        let quantity = operands.of_key(expr)?;
        let at = self.quantities.iter().position(|own| *own == quantity).unwrap_or_else(|| {
            self.quantities.push(quantity);
            self.counts.push(likely_count(expr, operands.keys.table));
            self.quantities.len() - 1
        });
        Some(Expr::Column(Column::new_unqualified(at.to_string())))
    }
}

/// About how many values a key takes in the table's first file.
fn likely_count(key: &Expr, table: &HszTable) -> f64 {
    let of_form = match key {
        _ if table.type_of(key) == Some(DataType::Boolean) => Some(2.0),
        Expr::Case(case) => Some(case.when_then_expr.len() as f64 + 1.0),
        Expr::Cast(own) => match &*own.expr {
            Expr::Cast(to_integer) => table.likely_spread(&to_integer.expr),
            _ => None,
        },
        Expr::ScalarFunction(call) if call.name() == "signum" => Some(3.0),
        Expr::ScalarFunction(call) if is_rounded(key) => {
            let digits = call.args.get(1).and_then(|digits| {
                let digits = digits.as_literal()?.cast_to(&DataType::Float64).ok()?;
                float_literal(&Expr::Literal(digits, None))
            });
            let spread = call.args.first().and_then(|number| table.likely_spread(number));
            spread.map(|spread| spread * 10f64.powf(digits.unwrap_or(0.0)))
        }
        Expr::Column(_) => codes_of(key, table),
        _ => None,
    };
    of_form.unwrap_or(USUAL_COUNT).min(codes_of(key, table).unwrap_or(f64::INFINITY))
}

/// The number of combinations of codes, if an expression reads nothing but fields.
fn codes_of(expr: &Expr, table: &HszTable) -> Option<f64> {
    let codes = |column: &Column| {
        let field = table.column(&column.name)?.kind.field()?;
        Some(table.spec().outline.span(field)?.codes as f64)
    };
    expr.column_refs().into_iter().map(codes).product()
}

fn is_rounded(expr: &Expr) -> bool {
    matches!(expr, Expr::ScalarFunction(call) if ROUNDING_FUNCTIONS.contains(&call.name()))
}
