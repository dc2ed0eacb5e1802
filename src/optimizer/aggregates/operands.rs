//! The arguments and the `FILTER` of a call, as the scan is to compute them.

use datafusion::logical_expr::Expr;
use datafusion::logical_expr::utils::split_conjunction;
use hsz_core::unstable::{Bounds, Computed};
use hsz_core::{Condition, Quantity, Test};

use super::keys::{Keys, Padding};
use crate::expr::affine::Affine;
use crate::expr::graph::{Translation, Use};
use crate::functions::NamedLookup;
use crate::schema::columns::Varies;
use crate::table::LONG_AXIS;

/// The argument of a statistic.
pub(super) struct Operand {
    /// Its values that are numbers.
    pub numbers: Affine,
    /// The signs of those that are NaN, if it can have any.
    pub nan_signs: Option<Quantity>,
}

/// Translates expressions on the columns of a scan, and notes the lookups that they need.
pub(super) struct Operands<'a> {
    pub keys: &'a Keys<'a>,
    pub lookups: &'a mut Vec<NamedLookup>,
    /// Whether the call has a `FILTER`, which may spare its arguments some rows.
    pub has_filter: bool,
}

impl Operands<'_> {
    pub(super) fn of_statistic(&mut self, expr: &Expr, wanted: Use) -> Option<Operand> {
        if let Some(numbers) = Affine::of(expr, self.keys.table) {
            return Some(Operand { numbers, nan_signs: None });
        }
        let translation = self.numbers(expr, wanted)?;
        let (may_be_nan, computed) = (translation.may_be_nan(), translation.finish());
        let nan_signs = may_be_nan.then(|| Quantity::NanSigns(computed.clone()));
        Some(Operand {
            numbers: self.unless_padded(Quantity::Computed(computed))?.into(),
            nan_signs,
        })
    }

    /// An argument whose values are put in order. None of them may be NaN.
    pub(super) fn of_ranking(&mut self, expr: &Expr) -> Option<Affine> {
        let Operand { numbers, nan_signs } = self.of_statistic(expr, Use::Exactly)?;
        nan_signs.is_none().then_some(numbers)
    }

    /// An argument of a covariance or a skewness.
    pub(super) fn of_powers(&mut self, expr: &Expr) -> Option<Quantity> {
        self.keys.table.quantity(expr).or_else(|| self.lookup(expr)).or_else(|| {
            let computed = self.numbers(expr, Use::InSums)?.with_nan_as_infinity()?.finish();
            self.unless_padded(Quantity::Computed(computed))
        })
    }

    fn numbers(&mut self, expr: &Expr, wanted: Use) -> Option<Translation> {
        let translation = self.keys.table.translate(expr, wanted, &mut |part| self.part(part));
        translation.filter(|own| !own.is_truth())
    }

    /// The scan never sees a row that an outer join has padded, so no argument may have a value
    /// there, as `coalesce(t, 0)` has.
    fn unless_padded(&self, quantity: Quantity) -> Option<Quantity> {
        let counts =
            matches!(&quantity, Quantity::Computed(own) if self.on_padded_rows(own).has_values());
        (!counts).then_some(quantity)
    }

    /// What a graph can give for the rows that outer joins have padded, if there are any.
    fn on_padded_rows(&self, computed: &Computed) -> Bounds {
        match self.keys.padding {
            Padding::None => Bounds::NULL,
            Padding::OfColumns => computed.graph.bounds(&vec![Bounds::NULL; computed.inputs.len()]),
            Padding::OfExpressions => Bounds::ANYTHING,
        }
    }

    /// A `FILTER` as conditions that the scan tests at each point. None may hold for a padded row.
    pub(super) fn conditions(&mut self, filter: &Expr) -> Option<Vec<Condition>> {
        let table = self.keys.table;
        let condition = |part: &Expr| {
            let condition = (table.range(part))
                .or_else(|| Some(Condition { quantity: self.lookup(part)?, test: Test::IS_TRUE }))
                .or_else(|| table.condition(part, &mut |own| self.part(own)))?;
            let holds_when_padded = match &condition.quantity {
                Quantity::Computed(own) => self.on_padded_rows(own).contains(1.0),
                _ => self.keys.is_padded() && condition.test == Test::IsNull,
            };
            (!holds_when_padded).then_some(condition)
        };
        split_conjunction(filter).into_iter().map(condition).collect()
    }

    /// The lookup of a part of an expression, unless it can fail. A `CASE` or a `FILTER` may be there
    /// to spare it the very indices at which it does.
    fn part(&mut self, part: &Expr) -> Option<Quantity> {
        (!self.keys.table.may_fail(part)).then(|| self.lookup(part))?
    }

    /// The quantity that stands for an expression of one axis at most.
    fn lookup(&mut self, expr: &Expr) -> Option<Quantity> {
        let shape = &self.keys.table.spec().shape;
        let len = match self.keys.table.varies(expr) {
            Varies::Along(axis) => shape[axis],
            Varies::Never => *shape.iter().min()?,
            Varies::Anywhere => return None,
        };
        // It is evaluated at every selected index, also at those that no row would have had.
        let may_skip_indices =
            self.has_filter || self.keys.has_filter_or_join || !self.keys.conditions.is_empty();
        (len <= LONG_AXIS
            && !self.keys.is_padded()
            && !(may_skip_indices && self.keys.table.may_fail(expr)))
        .then_some(())?;
        if let Some(known) = self.lookups.iter().find(|known| known.expr == *expr) {
            return Some(Quantity::Lookup(known.name.clone()));
        }
        let mut name = expr.human_display().to_string();
        while self.lookups.iter().any(|known| known.name == name) {
            name.push('_');
        }
        self.lookups.push(NamedLookup { name: name.clone(), expr: expr.clone() });
        Some(Quantity::Lookup(name))
    }
}
