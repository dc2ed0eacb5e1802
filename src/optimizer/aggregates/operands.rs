//! The arguments and the `FILTER` of a call, as the scan is to compute them.

use datafusion::common::tree_node::TreeNode;
use datafusion::logical_expr::Expr;
use datafusion::logical_expr::utils::split_conjunction;
use hsz_core::{Condition, Quantity, Test};

use super::keys::Keys;
use crate::expr::affine::Affine;
use crate::expr::axes::may_fail;
use crate::expr::graph::{Translation, Use, of_padded_row};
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
        let translation =
            self.keys.table.translate(expr, wanted, &mut |part| self.part(expr, part));
        translation.filter(|own| !own.is_truth())
    }

    /// The scan never sees a row that an outer join has padded, so no argument may have a value
    /// there, as `coalesce(t, 0)` has.
    fn unless_padded(&self, quantity: Quantity) -> Option<Quantity> {
        let has_value =
            matches!(&quantity, Quantity::Computed(own) if of_padded_row(own).has_values());
        (!(self.keys.is_padded && has_value)).then_some(quantity)
    }

    /// A `FILTER` as conditions that the scan tests at each point. None may hold for a padded row.
    pub(super) fn conditions(&mut self, filter: &Expr) -> Option<Vec<Condition>> {
        let Keys { table, is_padded, .. } = *self.keys;
        let condition = |part: &Expr| {
            let condition = (table.range(part))
                .or_else(|| Some(Condition { quantity: self.lookup(part)?, test: Test::IS_TRUE }))
                .or_else(|| table.condition(part, &mut |own| self.part(part, own)))?;
            let holds_for_nulls = match &condition.quantity {
                Quantity::Computed(own) => of_padded_row(own).contains(1.0),
                _ => condition.test == Test::IsNull,
            };
            (!(is_padded && holds_for_nulls)).then_some(condition)
        };
        split_conjunction(filter).into_iter().map(condition).collect()
    }

    /// The lookup of a part of an expression. A `CASE`, an `AND` or an `OR` may be there to keep it
    /// from the very indices at which it fails.
    fn part(&mut self, whole: &Expr, part: &Expr) -> Option<Quantity> {
        let is_guarded = || whole.exists(|node| Ok(node.short_circuits())).unwrap_or(true);
        (!(may_fail(part) && is_guarded())).then(|| self.lookup(part))?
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
        let may_skip_indices = self.keys.has_filter_or_join || self.keys.tests_values;
        (len <= LONG_AXIS && !self.keys.is_padded && !(may_skip_indices && may_fail(expr)))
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
