//! How each call of an aggregate is answered from groups, and what that asks of the scan.

use arrow::datatypes::DataType;
use datafusion::common::tree_node::TreeNode;
use datafusion::functions_aggregate::first_last::{first_value_udaf, last_value_udaf};
use datafusion::logical_expr::expr::{AggregateFunction, NullTreatment};
use datafusion::logical_expr::utils::split_conjunction;
use datafusion::logical_expr::{Expr, cast, lit, when};
use hsz_core::unstable::{Aggregate, Ranking, Reduction};
use hsz_core::{Condition, Measure, Needs, Quantity, Test};

use super::keys::Keys;
use super::operands::{FilterPlace, Operand, Operands};
use super::outputs::Outputs;
use crate::expr::affine::Affine;
use crate::expr::axes::is_opaque;
use crate::expr::graph::Use;
use crate::functions::{
    AreaMean, Binding, Finish, NamedExpr, PowerStatistic, QuantileCall, Statistic, members_of_pair,
};
use crate::schema::columns::{AtFirst, ColumnKind};
use crate::schema::value_type::ValueType;

/// The values of a group of this many points take no more than a megabyte.
const SMALL_GROUP: u64 = 1 << 16;

/// How one aggregate call is answered from groups. A `state` is a position in [`Answers::states`].
pub(super) enum Answer {
    /// By merging the moments of a quantity.
    Moments(FromMoments),
    /// By merging the sums of powers of one or two quantities.
    Powers { statistic: PowerStatistic, state: usize },
    /// By merging distributions.
    Quantile { fraction: f64, state: usize, affine: Affine },
    /// As an area mean: one sum over another.
    Ratio { weighted: FromMoments, area: FromMoments },
    /// By choosing among the first points of the groups.
    First(Box<FirstPoint>),
    /// By adding up the sizes of the groups.
    CountRows,
    /// By adding up the points of each group that pass a filter.
    CountPassing { state: usize },
    /// By adding up the sizes of the groups in which an expression of the keys is not NULL.
    CountPresent(Expr),
    /// By the call itself. It reads only keys, and a repeated row changes nothing for it, as for
    /// `max(lat)` or `count(DISTINCT run)`.
    Unchanged,
}

/// A statistic of an [`Operand`].
pub(super) struct FromMoments {
    pub statistic: Statistic,
    pub affine: Affine,
    pub state: usize,
    /// The state of the signs of its NaNs, if it can have any.
    pub nan_state: Option<usize>,
}

/// An expression at the point that comes first in an order. Its parts are positions in
/// [`Answers::firsts`].
pub(super) struct FirstPoint {
    /// On the columns of the scan.
    pub value: Expr,
    /// The name of each of those columns, with its value at the point.
    pub columns: Vec<(String, usize)>,
    pub ranking: Ranking,
    pub key: usize,
    pub place: usize,
}

/// A call of the aggregate, with the way to answer it.
pub(super) struct Call<'a> {
    pub original: &'a AggregateFunction,
    /// Its `FILTER`, unless the scan applies that. It keeps or drops each group whole.
    pub filter: Option<&'a Expr>,
    pub answer: Answer,
}

/// What the calls so far ask of the scan.
pub(super) struct Answers<'a> {
    pub keys: Keys<'a>,
    pub states: Vec<Aggregate>,
    pub firsts: Vec<AtFirst>,
    /// The scan's named expressions, and then those that it is to gain.
    named: Vec<NamedExpr>,
    /// Where the `FILTER` of the call that is being answered applies.
    filter_place: FilterPlace,
}

impl<'a> Answers<'a> {
    /// The filters that the scan takes over become conditions, each under a name. Those that can
    /// fail come last, and so are spared the points that the others drop.
    pub(super) fn new(mut keys: Keys<'a>) -> Self {
        let mut named = keys.named.clone();
        let mut parts: Vec<_> = keys.predicates.iter().flat_map(split_conjunction).collect();
        parts.sort_by_key(|part| keys.table.may_fail(part));
        for part in parts {
            let quantity = NamedExpr::add_to(&mut named, Binding::Definition, part);
            keys.conditions.push(Condition { quantity, test: Test::IS_TRUE });
        }
        let (states, firsts) = (Vec::new(), Vec::new());
        Self { keys, states, firsts, named, filter_place: FilterPlace::None }
    }

    /// The named expressions that the scan is to gain.
    pub(super) fn new_names(&self) -> &[NamedExpr] {
        &self.named[self.keys.named.len()..]
    }

    /// The columns that the scan is to add: the states, the firsts, and the size of the group.
    pub(super) fn columns(&self) -> Vec<ColumnKind> {
        let states = self.states.iter().map(|own| ColumnKind::State(Box::new(own.clone())));
        let firsts = self.firsts.iter().map(|own| ColumnKind::AtFirst(Box::new(own.clone())));
        states.chain(firsts).chain([ColumnKind::Rows]).collect()
    }

    /// `None` for a call that needs single points.
    pub(super) fn call(
        &mut self,
        original: &'a AggregateFunction,
        input: &Outputs,
    ) -> Option<Call<'a>> {
        self.filter_place = FilterPlace::None;
        let Some(filter) = original.params.filter.as_deref() else {
            return Some(Call {
                original,
                filter: None,
                answer: self.answer(original, &[], input)?,
            });
        };
        let inlined = input.inline(filter);
        let in_scan = |this: &mut Self| {
            this.filter_place = FilterPlace::InScan;
            let conditions = this.operands().conditions(&inlined)?;
            Some(Call {
                original,
                filter: None,
                answer: this.answer(original, &conditions, input)?,
            })
        };
        let by_keys = |this: &mut Self| {
            this.filter_place = FilterPlace::AboveScan;
            this.keys.require(&inlined)?;
            Some(Call {
                original,
                filter: Some(filter),
                answer: this.answer(original, &[], input)?,
            })
        };
        // Making the filter a key lets tile summaries answer it. But if keys cut the last axis no
        // tile is whole, and filtering in the scan keeps its groups those of the query.
        let last_axis = self.keys.table.spec().shape.len().saturating_sub(1);
        if self.keys.cuts(last_axis) && !self.keys.has_filter_or_join {
            self.attempt(in_scan).or_else(|| by_keys(self))
        } else {
            self.attempt(by_keys).or_else(|| in_scan(self))
        }
    }

    /// Takes back the keys and the names of an attempt that fails. It adds no state before it is
    /// sure to succeed.
    fn attempt<T>(&mut self, attempt: impl FnOnce(&mut Self) -> Option<T>) -> Option<T> {
        let (keys, named) = (self.keys.keys.len(), self.named.len());
        let result = attempt(self);
        if result.is_none() {
            self.keys.keys.truncate(keys);
            self.named.truncate(named);
        }
        result
    }

    pub(super) fn operands(&mut self) -> Operands<'_> {
        Operands { keys: &self.keys, named: &mut self.named, filter_place: self.filter_place }
    }

    /// A new aggregate function is recognised here, and given its last step in `rewrite.rs`.
    fn answer(
        &mut self,
        call: &AggregateFunction,
        filter: &[Condition],
        input: &Outputs,
    ) -> Option<Answer> {
        let (params, table) = (&call.params, self.keys.table);
        let args: Vec<_> = params.args.iter().map(|arg| input.inline(arg)).collect();
        if let Some(statistic) = Statistic::of(&call.func) {
            return self.statistic(statistic, call, &args, filter);
        }
        (!params.distinct).then_some(())?;
        // A guard makes some calls a merge of pairs, which a later pass may still move.
        let of_pairs = || Finish::powers_of(&call.func).zip(members_of_pair(args.first()?));
        let as_written = PowerStatistic::of(&call.func).map(|statistic| (statistic, &args[..]));
        if let Some((statistic, args)) = as_written.or_else(of_pairs) {
            let operand = |arg: &Expr| self.operands().of_powers(arg);
            let operands = args.iter().map(operand).collect::<Option<Vec<_>>>()?;
            return Some(Answer::Powers {
                statistic,
                state: self.state(statistic.reduction(&operands)?, filter),
            });
        }
        if let Some(QuantileCall { fraction, is_approximate }) = QuantileCall::of(call) {
            // An exact quantile may have to hold a whole group.
            let group_size = self.keys.extent(|axis| !self.keys.keeps(axis));
            let is_small = group_size <= SMALL_GROUP && !table.spec().location.is_collection();
            (is_small || !is_approximate).then_some(())?;
            let affine = self.operands().of_ranking(args.first()?)?;
            // Only a field has codes to count. One long list of floats is no better than rows.
            (matches!(affine.quantity, Quantity::Field(_)) || !self.keys.keys.is_empty())
                .then_some(())?;
            let fraction = if affine.is_falling() { 1.0 - fraction } else { fraction };
            let state = self.state(Reduction::Distribution(affine.quantity.clone()), filter);
            return Some(Answer::Quantile { fraction, state, affine });
        }
        if AreaMean::is(&call.func) {
            return self.area_mean(&args, filter);
        }
        self.first(call, &args, filter, input)
    }

    fn statistic(
        &mut self,
        statistic: Statistic,
        AggregateFunction { params, .. }: &AggregateFunction,
        args: &[Expr],
        filter: &[Condition],
    ) -> Option<Answer> {
        params.order_by.is_empty().then_some(())?;
        let by_keys = |this: &mut Self| match (args, params.distinct) {
            ([argument], false) if statistic == Statistic::Count => {
                this.count(&params.args[0], argument, filter)
            }
            _ => {
                let ignores_repeats = params.distinct || statistic.needs().extremes;
                (ignores_repeats && filter.is_empty()).then_some(())?;
                args.iter().try_for_each(|arg| this.keys.require(arg))?;
                Some(Answer::Unchanged)
            }
        };
        self.attempt(by_keys).or_else(|| {
            let ([argument], false) = (args, params.distinct) else { return None };
            let wanted = if statistic.needs().extremes { Use::Exactly } else { Use::InSums };
            let operand = (self.operands().of_statistic(argument, wanted)).or_else(|| {
                let number = as_number(argument, &self.keys.table.type_of(argument)?, statistic)?;
                self.operands().of_statistic(&number, wanted)
            })?;
            Some(Answer::Moments(self.moments(operand, statistic, filter)))
        })
    }

    /// Counts an expression that is not a quantity. `inlined` is `counted` in the terms of the scan.
    fn count(&mut self, counted: &Expr, inlined: &Expr, filter: &[Condition]) -> Option<Answer> {
        if counted.as_literal().is_some_and(|value| !value.is_null()) {
            return Some(match filter {
                [] => Answer::CountRows,
                _ => Answer::CountPassing { state: self.state(Reduction::Count, filter) },
            });
        }
        filter.is_empty().then_some(())?;
        self.keys.require(&inlined.clone().is_not_null())?;
        Some(Answer::CountPresent(counted.clone()))
    }

    /// The stencil rule has given `hsz_area_mean` the area of the cell as a second argument.
    fn area_mean(&mut self, args: &[Expr], filter: &[Condition]) -> Option<Answer> {
        let [value, area] = args else { return None };
        let table = self.keys.table;
        let [weighted, area] = match (table.quantity(value), table.quantity(area)?) {
            (Some(value), Quantity::Area(of)) if *of == value => {
                [Quantity::AreaWeighted(of.clone()), Quantity::Area(of)]
                    .map(|quantity| Operand { numbers: quantity.into(), nan_signs: None })
            }
            _ => {
                let weighted = cast(value.clone(), DataType::Float64) * area.clone();
                let area = when(value.clone().is_not_null(), area.clone()).end().ok()?;
                let mut operands = self.operands();
                [
                    operands.of_statistic(&weighted, Use::InSums)?,
                    operands.of_statistic(&area, Use::InSums)?,
                ]
            }
        }
        .map(|operand| self.moments(operand, Statistic::Sum, filter));
        Some(Answer::Ratio { weighted, area })
    }

    /// `first_value(x ORDER BY y)` or `last_value`, where `y` is a quantity, and `x` reads only the
    /// scan.
    fn first(
        &mut self,
        call: &AggregateFunction,
        args: &[Expr],
        filter: &[Condition],
        input: &Outputs,
    ) -> Option<Answer> {
        let (is_last, table) = (call.func == last_value_udaf(), self.keys.table);
        let ([value], [order]) = (args, &call.params.order_by[..]) else { return None };
        let is_plain = (is_last || call.func == first_value_udaf())
            && call.params.null_treatment != Some(NullTreatment::IgnoreNulls)
            && !self.keys.is_padded()
            && !value.exists(|node| Ok(is_opaque(node))).ok()?;
        let key = self.operands().of_ranking(&input.inline(&order.expr)).filter(|_| is_plain)?;
        let descending = !order.asc ^ is_last ^ key.is_falling();
        let ranking =
            Ranking { key: key.quantity, descending, nulls_first: order.nulls_first ^ is_last };
        let mut read = value
            .column_refs()
            .into_iter()
            .map(|own| table.column(&own.name))
            .collect::<Option<Vec<_>>>()?;
        read.sort_by_key(|column| &column.name);

        let mut at_first = |of: Option<ColumnKind>, value_type: ValueType| {
            let wanted =
                AtFirst { ranking: ranking.clone(), filter: filter.to_vec(), of, value_type };
            self.firsts.iter().position(|known| *known == wanted).unwrap_or_else(|| {
                self.firsts.push(wanted);
                self.firsts.len() - 1
            })
        };
        let columns = read
            .iter()
            .map(|own| (own.name.clone(), at_first(Some(own.kind.clone()), own.value_type)));
        let columns = columns.collect();
        let key = at_first(Some(ColumnKind::Quantity(ranking.key.clone())), ValueType::Float64);
        let place = at_first(None, ValueType::Int64);
        Some(Answer::First(Box::new(FirstPoint {
            value: value.clone(),
            columns,
            ranking,
            key,
            place,
        })))
    }

    fn moments(
        &mut self,
        operand: Operand,
        statistic: Statistic,
        filter: &[Condition],
    ) -> FromMoments {
        let Operand { numbers: affine, nan_signs } = operand;
        let mut state_of =
            |quantity, needs| self.state(Reduction::Moments(Measure { quantity, needs }), filter);
        // The numbers come first: while it computes those, the scan sees that there is no NaN.
        let state = state_of(affine.quantity.clone(), statistic.needs());
        let of_signs = Needs { extremes: statistic.needs().extremes, ..Needs::default() };
        let nan_state = nan_signs.map(|signs| state_of(signs, of_signs));
        FromMoments { statistic, affine, state, nan_state }
    }

    /// All statistics of the same quantities share one state, and so one pass.
    fn state(&mut self, reduction: Reduction, filter: &[Condition]) -> usize {
        Aggregate { reduction, filter: filter.to_vec() }.add_to(&mut self.states)
    }
}

/// A double that has the same statistic as an argument of another type. The sum of integers has
/// none, and neither have the extremes of long ones, since doubles would round them.
fn as_number(argument: &Expr, data_type: &DataType, statistic: Statistic) -> Option<Expr> {
    let is_short = data_type.primitive_width().is_some_and(|bytes| bytes <= size_of::<i32>());
    match statistic {
        _ if data_type.is_floating() => None,
        Statistic::Count => when(argument.clone().is_not_null(), lit(1.0)).end().ok(),
        Statistic::Sum => None,
        Statistic::Min | Statistic::Max if !is_short => None,
        _ => data_type.is_integer().then(|| cast(argument.clone(), DataType::Float64)),
    }
}
