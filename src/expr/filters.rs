//! What the scan can make of a logical expression on a table's columns.

use arrow::datatypes::DataType;
use datafusion::common::ScalarValue;
use datafusion::common::tree_node::{TreeNode, TreeNodeRecursion};
use datafusion::logical_expr::expr::ScalarFunction;
use datafusion::logical_expr::{BinaryExpr, Expr, Operator, Volatility};
use hsz_core::{Condition, Quantity, Test};
use serde::{Deserialize, Serialize};

use crate::functions::{Builtin, Magnitude, group_key_of};
use crate::schema::columns::{ColumnKind, Varies};
use crate::schema::value_type::ValueType;
use crate::table::{HszTable, LONG_AXIS, ScanMode};

/// A filter that the scan applies exactly.
pub(crate) enum ScanFilter<'a> {
    /// A predicate on the file, or on one axis.
    Coordinates(&'a Expr),
    /// A range of a field or a stencil.
    Values(ValueFilter),
    /// No filter, but an expression on one axis whose values the groups must keep apart.
    GroupKey(&'a Expr),
}

/// A test of a field or a stencil.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct ValueFilter {
    pub quantity: Quantity,
    /// As bits, since JSON has no infinities.
    limits: Option<[u64; 2]>,
}

impl ValueFilter {
    /// The least and the greatest value that pass; `None` where only NULL does.
    pub(crate) fn limits(&self) -> Option<[f64; 2]> {
        self.limits.map(|limits| limits.map(f64::from_bits))
    }

    pub(crate) fn condition(&self) -> Condition {
        let test = self.limits().map_or(Test::IsNull, |[low, high]| Test::Within { low, high });
        Condition { quantity: self.quantity.clone(), test }
    }
}

/// Whether a node's value may depend on more than its children, or cannot be had at planning.
pub(crate) fn is_opaque(expr: &Expr) -> bool {
    match expr {
        Expr::ScalarFunction(ScalarFunction { func, .. }) => {
            func.signature().volatility == Volatility::Volatile || func.as_async().is_some()
        }
        Expr::Exists(_)
        | Expr::InSubquery(_)
        | Expr::SetComparison(_)
        | Expr::ScalarSubquery(_)
        | Expr::OuterReferenceColumn(..)
        | Expr::HigherOrderFunction(_) => true,
        _ => false,
    }
}

impl HszTable {
    pub(crate) fn classify<'a>(&self, filter: &'a Expr) -> Option<ScanFilter<'a>> {
        if let Some(key) = group_key_of(filter) {
            return Some(ScanFilter::GroupKey(key));
        }
        if self.varies(filter) != Varies::Anywhere {
            return Some(ScanFilter::Coordinates(filter));
        }
        self.condition(filter).map(ScanFilter::Values)
    }

    /// Whether a row stands for several points.
    pub(crate) fn is_grouped(&self) -> bool {
        self.spec.mode != ScanMode::Points
    }

    /// What an expression varies with. A column of another table varies anywhere.
    pub(crate) fn varies(&self, expr: &Expr) -> Varies {
        let mut varies = Varies::Never;
        let walked = expr.apply(|node| {
            varies = varies.and(match node {
                Expr::Column(column) => {
                    self.column(&column.name).map_or(Varies::Anywhere, |c| c.kind.varies())
                }
                _ if is_opaque(node) => Varies::Anywhere,
                _ => Varies::Never,
            });
            Ok(TreeNodeRecursion::Continue)
        });
        walked.map_or(Varies::Anywhere, |_| varies)
    }

    /// Whether a predicate or a group key is worth evaluating at planning. Along a long axis only
    /// comparisons and wide bins are, since they cut it into few runs.
    pub(crate) fn is_affordable(&self, expr: &Expr) -> bool {
        use Operator::{And, Divide, Eq, Gt, GtEq, Lt, LtEq, NotEq, Or};
        let len = match self.varies(expr) {
            Varies::Along(axis) if self.spec.shape[axis] > LONG_AXIS => self.spec.shape[axis],
            _ => return true,
        };
        let is_operand = |operand: &Expr| match operand {
            Expr::Cast(cast) => cast.expr.try_as_col().is_some(),
            other => other.try_as_col().is_some() || self.varies(other) == Varies::Never,
        };
        match expr {
            Expr::BinaryExpr(BinaryExpr { left, op, right }) => match (op, right.as_literal()) {
                (And | Or, _) => self.is_affordable(left) && self.is_affordable(right),
                (Eq | NotEq | Lt | LtEq | Gt | GtEq, _) => is_operand(left) && is_operand(right),
                (Divide, Some(&ScalarValue::Int64(Some(width @ 1..)))) => {
                    left.try_as_col().is_some() && len / width as u64 <= LONG_AXIS
                }
                _ => false,
            },
            Expr::InList(list) => is_operand(&list.expr),
            Expr::IsNotNull(operand) => is_operand(operand),
            _ => false,
        }
    }

    fn condition(&self, filter: &Expr) -> Option<ValueFilter> {
        let within = |low, high| Some([low, high].map(f64::to_bits));
        let (operand, limits) = match filter {
            Expr::IsNull(operand) => (operand, None),
            Expr::IsNotNull(operand) => (operand, within(f64::NEG_INFINITY, f64::INFINITY)),
            Expr::BinaryExpr(BinaryExpr { left, op, right }) => {
                let (operand, op, limit) = match float_literal(right) {
                    Some(limit) => (left, *op, limit),
                    None => (right, op.swap()?, float_literal(left)?),
                };
                // Both sides widen to f64 exactly, so a comparison there is the same as in SQL.
                let limits = match op {
                    _ if !limit.is_finite() => return None,
                    Operator::Eq => within(limit, limit),
                    Operator::Gt => within(limit.next_up(), f64::INFINITY),
                    Operator::GtEq => within(limit, f64::INFINITY),
                    Operator::Lt => within(f64::NEG_INFINITY, limit.next_down()),
                    Operator::LtEq => within(f64::NEG_INFINITY, limit),
                    _ => return None,
                };
                (operand, limits)
            }
            _ => return None,
        };
        Some(ValueFilter { quantity: self.quantity(operand)?, limits })
    }

    /// The quantity whose values are exactly those of an expression.
    pub(crate) fn quantity(&self, expr: &Expr) -> Option<Quantity> {
        self.typed_quantity(expr).map(|(quantity, _)| quantity)
    }

    /// The quantities whose squares an expression adds up, from left to right.
    fn squares(&self, expr: &Expr) -> Option<Vec<Quantity>> {
        let (mut earlier, last) = match expr {
            Expr::BinaryExpr(BinaryExpr { left, op: Operator::Plus, right }) => {
                (self.squares(left)?, &**right)
            }
            only => (Vec::new(), only),
        };
        let Quantity::Square(root) = self.quantity(last)? else { return None };
        earlier.push(*root);
        Some(earlier)
    }

    /// The type matters because a product of two `Float32` is rounded, and a square is not.
    fn typed_quantity(&self, expr: &Expr) -> Option<(Quantity, ValueType)> {
        let wide = |quantity| Some((quantity, ValueType::Float64));
        match expr {
            Expr::Alias(alias) => self.typed_quantity(&alias.expr),
            Expr::Column(column) => {
                let column = self.column(&column.name)?;
                let ColumnKind::Quantity(quantity) = &column.kind else { return None };
                Some((quantity.clone(), column.value_type))
            }
            Expr::Cast(cast) if cast.field.data_type() == &DataType::Float64 => {
                wide(self.quantity(&cast.expr)?)
            }
            Expr::BinaryExpr(BinaryExpr { left, op: Operator::Multiply, right }) => {
                let (left, right) = (self.typed_quantity(left)?, self.typed_quantity(right)?);
                (left == right && left.1 == ValueType::Float64).then_some(())?;
                wide(Quantity::Square(Box::new(left.0)))
            }
            _ if Magnitude::argument_of(expr).is_some() => {
                let components = members(Magnitude::argument_of(expr)?)?
                    .into_iter()
                    .map(|value| self.quantity(value));
                wide(Quantity::Magnitude(components.collect::<Option<_>>()?))
            }
            _ => match Builtin::called_by(expr)? {
                (Builtin::Abs, [operand]) => {
                    let (quantity, value_type) = self.typed_quantity(operand)?;
                    Some((Quantity::Abs(Box::new(quantity)), value_type))
                }
                (Builtin::Power, [base, exponent]) if float_literal(exponent) == Some(2.0) => {
                    wide(Quantity::Square(Box::new(self.quantity(base)?)))
                }
                (Builtin::Sqrt, [sum]) => wide(Quantity::Magnitude(self.squares(sum)?)),
                (Builtin::GetField, [vector, Expr::Literal(name, _)]) => {
                    let name = name.try_as_str()??;
                    self.typed_quantity(components(vector)?.find(|(key, _)| *key == Some(name))?.1)
                }
                _ => None,
            },
        }
    }
}

/// The values of a `struct` or `named_struct` call.
pub(crate) fn members(expr: &Expr) -> Option<Vec<&Expr>> {
    match Builtin::called_by(expr)? {
        (Builtin::Struct, args) => Some(args.iter().collect()),
        _ => Some(components(expr)?.map(|(_, value)| value).collect()),
    }
}

/// The names and values of a `named_struct` call.
fn components(expr: &Expr) -> Option<impl Iterator<Item = (Option<&str>, &Expr)>> {
    let (Builtin::NamedStruct, args) = Builtin::called_by(expr)? else { return None };
    let pairs = args.chunks_exact(2);
    Some(pairs.map(|pair| (pair[0].as_literal().and_then(|name| name.try_as_str()?), &pair[1])))
}

pub(crate) fn float_literal(expr: &Expr) -> Option<f64> {
    match expr.as_literal()? {
        ScalarValue::Float32(value) => value.map(f64::from),
        ScalarValue::Float64(value) => *value,
        _ => None,
    }
}
