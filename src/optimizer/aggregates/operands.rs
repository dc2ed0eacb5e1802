//! The arguments and the `FILTER` of a call, as the scan is to compute them.

use datafusion::logical_expr::Expr;
use datafusion::logical_expr::utils::split_conjunction;
use hsz_core::unstable::{Bounds, Computed};
use hsz_core::{Condition, Quantity, Test};

use super::keys::{Keys, Padding};
use crate::expr::affine::Affine;
use crate::expr::graph::{Translation, Use};
use crate::functions::{Binding, NamedExpr};

/// The argument of a statistic.
pub(super) struct Operand {
    /// Its values that are numbers.
    pub numbers: Affine,
    /// The signs of those that are NaN, if it can have any.
    pub nan_signs: Option<Quantity>,
}

/// Translates expressions on the columns of a scan, and names the parts that DataFusion is to evaluate.
pub(super) struct Operands<'a> {
    pub keys: &'a Keys<'a>,
    pub named: &'a mut Vec<NamedExpr>,
    pub filter_place: FilterPlace,
}

/// Where the `FILTER` of a call applies. It may spare the arguments some rows.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum FilterPlace {
    None,
    InScan,
    AboveScan,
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

    /// A number or a truth value that points are grouped by.
    pub(super) fn of_key(&mut self, expr: &Expr) -> Option<Quantity> {
        let table = self.keys.table;
        table.quantity(expr).or_else(|| {
            let translation = table.translate(expr, Use::Exactly, &mut |part| self.part(part))?;
            Some(Quantity::Computed(translation.finish()))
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
        // A part that can fail comes last, and so is spared the points that the others drop.
        let mut parts = split_conjunction(filter);
        parts.sort_by_key(|part| table.may_fail(part));
        parts.into_iter().map(condition).collect()
    }

    /// The quantity of a part that DataFusion evaluates. Only one that cannot fail becomes a lookup,
    /// since a filter may be there to spare it the very indices at which it does.
    fn part(&mut self, part: &Expr) -> Option<Quantity> {
        let lookup = (!self.keys.table.may_fail(part)).then(|| self.lookup(part)).flatten();
        lookup.or_else(|| {
            self.may_define(part).then(|| NamedExpr::add_to(self.named, Binding::Definition, part))
        })
    }

    /// Whether the scan can evaluate an expression in place of the rows. It knows nothing of the
    /// rows that an outer join adds, nor of those that are dropped above it.
    pub(super) fn may_define(&self, expr: &Expr) -> bool {
        let Keys { table, policy, has_filter_or_join, .. } = self.keys;
        let drops_rows_above = *has_filter_or_join || self.filter_place == FilterPlace::AboveScan;
        policy.are_types_settled
            && table.is_of_points(expr)
            && !self.keys.is_padded()
            && !(drops_rows_above && table.may_fail(expr))
    }

    /// The quantity that stands for an expression of one axis at most.
    fn lookup(&mut self, expr: &Expr) -> Option<Quantity> {
        let Keys { table, has_filter_or_join, conditions, .. } = self.keys;
        // It is evaluated at every selected index, also at those that no row would have had.
        let may_skip_indices =
            self.filter_place != FilterPlace::None || *has_filter_or_join || !conditions.is_empty();
        let suits = table.suits_lookup(expr)
            && !self.keys.is_padded()
            && !(may_skip_indices && table.may_fail(expr));
        suits.then(|| NamedExpr::add_to(self.named, Binding::Lookup, expr))
    }
}
