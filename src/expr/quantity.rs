//! The quantities that `hsz-core` has kernels of their own for: a field or a stencil, or an absolute
//! value, a square or a length of such quantities.

use arrow::datatypes::DataType;
use datafusion::common::ScalarValue;
use datafusion::logical_expr::{BinaryExpr, Expr, Operator};
use hsz_core::Quantity;

use super::{is_call, without_alias};
use crate::functions::{Builtin, Magnitude};
use crate::schema::columns::ColumnKind;
use crate::schema::value_type::ValueType;
use crate::table::HszTable;

/// How closely a quantity must follow the arithmetic of its expression.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Rounding {
    /// The quantity stands in for rows, so it must have the very same values. A product of two
    /// `Float32` is rounded and a square is not, so that product is no quantity.
    AsWritten,
    /// All is computed in doubles, as `hsz_area_mean` takes its squares and lengths.
    InDoubles,
}

/// A quantity, with the type of the expression that it stands for.
#[derive(PartialEq)]
pub(crate) struct TypedQuantity {
    pub quantity: Quantity,
    pub value_type: ValueType,
}

impl TypedQuantity {
    pub(crate) fn double(quantity: Quantity) -> Self {
        Self { quantity, value_type: ValueType::Float64 }
    }
}

/// Translates arithmetic, and asks its caller about columns and stencil calls.
pub(crate) struct Translator<'a> {
    pub rounding: Rounding,
    pub leaf: &'a mut dyn FnMut(&Expr) -> Option<TypedQuantity>,
}

impl Translator<'_> {
    /// `None` where a leaf is no quantity, or the scan lacks the arithmetic.
    pub(crate) fn quantity(&mut self, expr: &Expr) -> Option<Quantity> {
        self.typed(expr).map(|typed| typed.quantity)
    }

    fn typed(&mut self, expr: &Expr) -> Option<TypedQuantity> {
        let square = |root| Quantity::Square(Box::new(root));
        let in_doubles = self.rounding == Rounding::InDoubles;
        let quantity = match expr {
            Expr::Alias(alias) => return self.typed(&alias.expr),
            Expr::Column(_) | Expr::OuterReferenceColumn(..) => return (self.leaf)(expr),
            call if is_call(call) => return (self.leaf)(call),
            Expr::Cast(cast) if cast.field.data_type() == &DataType::Float64 => {
                self.quantity(&cast.expr)?
            }
            Expr::BinaryExpr(BinaryExpr { left, op: Operator::Multiply, right }) => {
                square(self.common_factor(left, right)?)
            }
            Expr::BinaryExpr(BinaryExpr { op: Operator::Plus, .. }) if in_doubles => {
                square(Quantity::Magnitude(self.roots(expr)?))
            }
            _ => match (Builtin::called_by(expr), Magnitude::argument_of(expr)) {
                (Some((Builtin::Abs, [operand])), _) => {
                    let typed = self.typed(operand)?;
                    let quantity = Quantity::Abs(Box::new(typed.quantity));
                    return Some(TypedQuantity { quantity, ..typed });
                }
                (Some((Builtin::GetField, [vector, Expr::Literal(name, _)])), _) => {
                    return self.typed(component(vector, name.try_as_str()??)?);
                }
                (Some((Builtin::Power, [base, exponent])), _) if is_two(exponent) => {
                    square(self.quantity(base)?)
                }
                (Some((Builtin::Sqrt, [sum])), _) => Quantity::Magnitude(self.roots(sum)?),
                (_, Some(vector)) => self.length(vector)?,
                _ => return None,
            },
        };
        Some(TypedQuantity::double(quantity))
    }

    /// The quantity that both sides of a product are.
    fn common_factor(&mut self, left: &Expr, right: &Expr) -> Option<Quantity> {
        if self.rounding == Rounding::InDoubles {
            return (left == right).then(|| self.quantity(left))?;
        }
        let (left, right) = (self.typed(left)?, self.typed(right)?);
        (left == right && left.value_type == ValueType::Float64).then_some(left.quantity)
    }

    /// The quantities whose squares an expression adds up. The scan adds from left to right, so a
    /// sum in parentheses on the right is rounded otherwise.
    fn roots(&mut self, sum: &Expr) -> Option<Vec<Quantity>> {
        let Expr::BinaryExpr(BinaryExpr { left, op: Operator::Plus, right }) = unwidened(sum)
        else {
            return self.root(sum);
        };
        let earlier = self.roots(left)?;
        let later = match self.rounding {
            Rounding::AsWritten => self.root(right)?,
            Rounding::InDoubles => self.roots(right)?,
        };
        Some([earlier, later].concat())
    }

    fn root(&mut self, square: &Expr) -> Option<Vec<Quantity>> {
        let Quantity::Square(root) = self.quantity(square)? else { return None };
        Some(vec![*root])
    }

    fn length(&mut self, vector: &Expr) -> Option<Quantity> {
        let Some(members) = members(unwidened(vector)) else {
            return Some(Quantity::Abs(Box::new(self.quantity(vector)?)));
        };
        let members = members.into_iter().map(|member| self.quantity(member));
        members.collect::<Option<_>>().map(Quantity::Magnitude)
    }
}

impl HszTable {
    /// The quantity whose values are exactly those of an expression on this table's columns.
    pub(crate) fn quantity(&self, expr: &Expr) -> Option<Quantity> {
        let leaf = &mut |leaf: &Expr| {
            let column = self.column(&leaf.try_as_col()?.name)?;
            let ColumnKind::Quantity(quantity) = &column.kind else { return None };
            Some(TypedQuantity { quantity: quantity.clone(), value_type: column.value_type })
        };
        Translator { rounding: Rounding::AsWritten, leaf }.quantity(expr)
    }
}

/// The values of a `struct` or `named_struct` call.
pub(super) fn members(expr: &Expr) -> Option<Vec<&Expr>> {
    match Builtin::called_by(expr)? {
        (Builtin::Struct, values) => Some(values.iter().collect()),
        (Builtin::NamedStruct, pairs) => Some(pairs.iter().skip(1).step_by(2).collect()),
        _ => None,
    }
}

/// The value of this name in a `named_struct` call.
pub(super) fn component<'a>(vector: &'a Expr, name: &str) -> Option<&'a Expr> {
    let (Builtin::NamedStruct, pairs) = Builtin::called_by(vector)? else { return None };
    let has_name =
        |pair: &&[Expr]| pair[0].as_literal().and_then(|n| n.try_as_str()?) == Some(name);
    pairs.chunks_exact(2).find(has_name).map(|pair| &pair[1])
}

fn is_two(expr: &Expr) -> bool {
    let value = unwidened(expr).as_literal().map(|value| value.cast_to(&DataType::Float64));
    matches!(value, Some(Ok(two)) if two == ScalarValue::from(2f64))
}

/// An expression without its aliases, and without the casts that only widen it.
fn unwidened(expr: &Expr) -> &Expr {
    match without_alias(expr) {
        Expr::Cast(cast) if cast.field.data_type() == &DataType::Float64 => unwidened(&cast.expr),
        other => other,
    }
}
