//! From DataFusion's expressions to the graphs of `hsz-core`.
//!
//! A graph gives the very values that rows would: with the same types, roundings, NULLs and NaNs. It
//! is also run at points that no row has, such as those that a filter drops. So a call that could
//! give an error is translated only if its bounds rule that out.
//!
//! A part that has no kernel is left to DataFusion, and becomes an input of the graph.

use arrow::datatypes::DataType;
use datafusion::logical_expr::expr::InList;
use datafusion::logical_expr::{BinaryExpr, Case, Expr, Operator};
use hsz_core::Quantity;
use hsz_core::unstable::{
    Arithmetic, Bounds, Comparison, Computed, Function, GraphBuilder, Node, NodeId, NodeType,
};

use super::quantity::{component, members};
use super::{float_literal, without_alias};
use crate::functions::{Builtin, Magnitude, short_text};
use crate::schema::columns::{ColumnKind, Varies};
use crate::table::HszTable;

/// Whatever is nested deeper than this is left to DataFusion.
const MAX_DEPTH: usize = 128;
/// An integer is held as a double. Up to this size, its sum over 2⁴³ points is still exact.
const MAX_INTEGER: f64 = 1024.0;
/// The greatest whole exponent that is multiplied out.
const MAX_EXPONENT: f64 = 16.0;

/// What an expression's values are wanted for.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Use {
    /// They are compared or given out, so every bit matters.
    Exactly,
    /// They are added up, which rounds anyway. A whole power may then be a product.
    InSums,
}

/// A translated expression.
pub(crate) struct Translation {
    builder: GraphBuilder,
    inputs: Vec<Quantity>,
    result: NodeId,
    text: String,
}

impl Translation {
    pub(crate) fn is_truth(&self) -> bool {
        self.builder.node_type(self.result) == NodeType::Truth
    }

    pub(crate) fn may_be_nan(&self) -> bool {
        self.builder.bounds(self.result).may_be_nan
    }

    /// The same, with an infinity in place of each NaN. Either makes a sum of powers NaN.
    pub(crate) fn with_nan_as_infinity(mut self) -> Option<Self> {
        if self.may_be_nan() {
            let builder = &mut self.builder;
            let infinity = builder.constant(Some(f64::INFINITY), builder.node_type(self.result))?;
            let magnitude = builder.add(Node::Function(Function::Abs, self.result))?;
            let is_nan = builder.add(Node::Compare(Comparison::Less, [infinity, magnitude]))?;
            self.result = builder.add(Node::Select([is_nan, infinity, self.result]))?;
        }
        Some(self)
    }

    pub(crate) fn finish(self) -> Box<Computed> {
        Computed::pruned(self.builder.finish(self.result, self.text), self.inputs)
    }

    /// Its quantity, without a graph around it if all of it is left to DataFusion.
    pub(crate) fn into_quantity(self) -> Quantity {
        let computed = self.finish();
        match &computed.inputs[..] {
            [only @ Quantity::Called(_)] if computed.graph.is_identity() => only.clone(),
            _ => Quantity::Computed(computed),
        }
    }
}

/// Gives the quantity that stands for a part which DataFusion is to evaluate, if there can be one.
pub(crate) type Delegate<'a> = &'a mut dyn FnMut(&Expr) -> Option<Quantity>;

impl HszTable {
    /// `None` if the scan lacks any part of an expression on this table's columns.
    pub(crate) fn translate(
        &self,
        expr: &Expr,
        wanted: Use,
        delegate: Delegate,
    ) -> Option<Translation> {
        let mut translator = GraphTranslator {
            table: self,
            delegate,
            builder: GraphBuilder::default(),
            inputs: Vec::new(),
            depth: 0,
            is_guarded: false,
        };
        let result = translator.term(expr, wanted)?.node;
        let GraphTranslator { builder, inputs, .. } = translator;
        Some(Translation { builder, inputs, result, text: short_text(expr) })
    }

    /// How far apart the values of an expression can lie in the table's first file, if that is known.
    pub(crate) fn likely_spread(&self, expr: &Expr) -> Option<f64> {
        let computed = self.translate(expr, Use::Exactly, &mut |_| None)?.finish();
        let bounds_of = |input: &Quantity| {
            let Quantity::Field(name) = input else { return None };
            let span = self.spec().outline.span(name)?;
            Some(Bounds { low: span.low, high: span.high, ..Bounds::NULL })
        };
        let inputs = computed.inputs.iter().map(bounds_of).collect::<Option<Vec<_>>>()?;
        let Bounds { low, high, .. } = computed.graph.bounds(&inputs);
        Some(high - low).filter(|spread| spread.is_finite())
    }
}

/// A node, and whether SQL takes its values for integers.
#[derive(Clone, Copy)]
struct Term {
    node: NodeId,
    is_integer: bool,
}

impl From<NodeId> for Term {
    fn from(node: NodeId) -> Self {
        Self { node, is_integer: false }
    }
}

fn node_type(data_type: &DataType) -> Option<NodeType> {
    match data_type {
        DataType::Float32 => Some(NodeType::Single),
        DataType::Float64 | DataType::Int32 | DataType::Int64 => Some(NodeType::Double),
        DataType::Boolean => Some(NodeType::Truth),
        _ => None,
    }
}

struct GraphTranslator<'a> {
    table: &'a HszTable,
    delegate: Delegate<'a>,
    builder: GraphBuilder,
    inputs: Vec<Quantity>,
    depth: usize,
    /// Whether a condition around the current part may spare it some rows.
    is_guarded: bool,
}

impl GraphTranslator<'_> {
    fn add(&mut self, node: Node) -> Option<NodeId> {
        self.builder.add(node)
    }

    fn term(&mut self, expr: &Expr, wanted: Use) -> Option<Term> {
        self.depth += 1;
        let term = match expr {
            _ if self.depth > MAX_DEPTH => None,
            Expr::Alias(alias) => self.term(&alias.expr, wanted),
            Expr::Literal(..) => self.constant(expr),
            // DataFusion evaluates such a part once for each index.
            _ if self.table.varies(expr) != Varies::Anywhere => None,
            Expr::Cast(cast) => self.cast(&cast.expr, cast.field.data_type(), wanted),
            Expr::Case(case) => self.guarded(|this| this.case(case, wanted)),
            _ => self.operation(expr, wanted).map(Term::from),
        };
        self.depth -= 1;
        term.or_else(|| self.delegated(expr).map(Term::from))
    }

    /// Translates a part that is evaluated only where some condition holds.
    fn guarded<T>(&mut self, translate: impl FnOnce(&mut Self) -> T) -> T {
        let was_guarded = std::mem::replace(&mut self.is_guarded, true);
        let translated = translate(self);
        self.is_guarded = was_guarded;
        translated
    }

    /// The node of an operand of arithmetic. Integers are refused, since theirs wraps and truncates.
    fn float(&mut self, expr: &Expr, wanted: Use) -> Option<NodeId> {
        self.term(expr, wanted).filter(|term| !term.is_integer).map(|term| term.node)
    }

    /// As [`float`](Self::float), for a function that takes only doubles. `PREPARE` optimizes a plan
    /// before its casts are in, and such a call has to wait for `EXECUTE`.
    fn double(&mut self, expr: &Expr, wanted: Use) -> Option<NodeId> {
        self.float(expr, wanted).filter(|&node| self.builder.node_type(node) == NodeType::Double)
    }

    fn exact(&mut self, expr: &Expr) -> Option<NodeId> {
        self.term(expr, Use::Exactly).map(|term| term.node)
    }

    fn constant(&mut self, literal: &Expr) -> Option<Term> {
        let value = literal.as_literal()?;
        let (own_type, is_integer) =
            (node_type(&value.data_type())?, value.data_type().is_integer());
        let number = float_literal(&Expr::Literal(value.cast_to(&DataType::Float64).ok()?, None));
        let fits = |number: f64| !number.is_nan() && (!is_integer || number.abs() <= MAX_INTEGER);
        number.is_none_or(fits).then_some(())?;
        Some(Term { node: self.builder.constant(number, own_type)?, is_integer })
    }

    fn input(&mut self, quantity: Quantity, own_type: NodeType) -> Option<NodeId> {
        let at = self.inputs.iter().position(|known| *known == quantity).unwrap_or_else(|| {
            let may_be_nan = matches!(
                quantity,
                Quantity::Lookup(_) | Quantity::Defined(_) | Quantity::Called(_)
            );
            self.inputs.push(quantity);
            self.builder.declare_input(if may_be_nan {
                Bounds::ANYTHING
            } else {
                Bounds::ANY_NUMBER_OR_NULL
            })
        });
        self.add(Node::Input(at, own_type))
    }

    /// A part that DataFusion evaluates. One that can fail must take its condition with it.
    fn delegated(&mut self, expr: &Expr) -> Option<NodeId> {
        let data_type = self.table.type_of(expr)?;
        let own_type = node_type(&data_type).filter(|_| !data_type.is_integer())?;
        (!(self.is_guarded && self.table.may_fail(expr))).then_some(())?;
        let quantity = (self.delegate)(expr)?;
        match own_type {
            NodeType::Double | NodeType::Single => self.input(quantity, own_type),
            NodeType::Truth => {
                let values = self.input(quantity, NodeType::Double)?;
                let one = self.builder.constant(Some(1.0), NodeType::Double)?;
                self.add(Node::Compare(Comparison::Equal, [values, one]))
            }
        }
    }

    fn cast(&mut self, operand: &Expr, to: &DataType, wanted: Use) -> Option<Term> {
        let (term, own_type) = (self.term(operand, wanted)?, node_type(to)?);
        let from = self.builder.node_type(term.node);
        (!to.is_integer() || term.is_integer || from == NodeType::Truth).then_some(())?;
        let node = if from == own_type {
            term.node
        } else {
            self.add(Node::Convert(term.node, own_type))?
        };
        Some(Term { node, is_integer: to.is_integer() })
    }

    fn case(&mut self, case: &Case, wanted: Use) -> Option<Term> {
        let subject = match &case.expr {
            Some(subject) => Some(self.exact(subject)?),
            None => None,
        };
        let mut result = match &case.else_expr {
            Some(otherwise) => Some(self.term(otherwise, wanted)?),
            None => None,
        };
        for (when, then) in case.when_then_expr.iter().rev() {
            let (when, then) = (self.exact(when)?, self.term(then, wanted)?);
            let condition = match subject {
                Some(subject) => self.add(Node::Compare(Comparison::Equal, [subject, when]))?,
                None => when,
            };
            let otherwise = match result {
                Some(rest) => (rest.is_integer == then.is_integer).then_some(rest.node)?,
                None => self.builder.constant(None, self.builder.node_type(then.node))?,
            };
            result = Some(Term {
                node: self.add(Node::Select([condition, then.node, otherwise]))?,
                ..then
            });
        }
        result
    }

    fn operation(&mut self, expr: &Expr, wanted: Use) -> Option<NodeId> {
        match expr {
            Expr::Column(column) => {
                let column = self.table.column(&column.name)?;
                let ColumnKind::Quantity(quantity) = &column.kind else { return None };
                self.input(quantity.clone(), node_type(&column.value_type.into())?)
            }
            Expr::BinaryExpr(BinaryExpr { left, op, right }) => {
                self.binary(left, *op, right, wanted)
            }
            Expr::Negative(operand) => self.function(Function::Negate, operand, wanted),
            Expr::Not(operand) => self.exact(operand).and_then(|own| self.add(Node::Not(own))),
            Expr::IsNull(operand) => {
                self.exact(operand).and_then(|own| self.add(Node::IsNull(own)))
            }
            Expr::IsNotNull(operand) => {
                let is_null = self.exact(operand).and_then(|own| self.add(Node::IsNull(own)))?;
                self.add(Node::Not(is_null))
            }
            Expr::InList(InList { expr, list, negated }) => {
                let (subject, mut any) = (self.exact(expr)?, None);
                for item in list {
                    let item = self.exact(item)?;
                    let equal = self.add(Node::Compare(Comparison::Equal, [subject, item]))?;
                    any = any.map_or(Some(equal), |any| self.add(Node::Or([any, equal])));
                    any?;
                }
                if *negated { self.add(Node::Not(any?)) } else { any }
            }
            _ if Magnitude::argument_of(expr).is_some() => match self.table.quantity(expr) {
                Some(quantity) => self.input(quantity, NodeType::Double),
                None => self.length(Magnitude::argument_of(expr)?, wanted),
            },
            _ => Builtin::called_by(expr)
                .and_then(|(builtin, args)| self.call(builtin, args, wanted)),
        }
    }

    /// `hsz_magnitude` of a struct of any numbers, which it squares and adds up in doubles.
    fn length(&mut self, vector: &Expr, wanted: Use) -> Option<NodeId> {
        let mut sum = None;
        for member in members(without_alias(vector))? {
            let member = self.cast(member, &DataType::Float64, wanted)?.node;
            let square = self.add(Node::Arithmetic(Arithmetic::Multiply, [member; 2]))?;
            sum = Some(match sum {
                Some(sum) => self.add(Node::Arithmetic(Arithmetic::Add, [sum, square]))?,
                None => square,
            });
        }
        self.add(Node::Function(Function::Sqrt, sum?))
    }

    fn binary(&mut self, left: &Expr, op: Operator, right: &Expr, wanted: Use) -> Option<NodeId> {
        let operation = match op {
            Operator::Plus => Arithmetic::Add,
            Operator::Minus => Arithmetic::Subtract,
            Operator::Multiply => Arithmetic::Multiply,
            Operator::Divide => Arithmetic::Divide,
            Operator::And | Operator::Or => {
                return self.guarded(|this| this.predicate(left, op, right));
            }
            _ => return self.predicate(left, op, right),
        };
        let operands = [self.float(left, wanted)?, self.float(right, wanted)?];
        self.add(Node::Arithmetic(operation, operands))
    }

    fn predicate(&mut self, left: &Expr, op: Operator, right: &Expr) -> Option<NodeId> {
        let (a, b) = (self.exact(left)?, self.exact(right)?);
        let node = match op {
            Operator::And => Node::And([a, b]),
            Operator::Or => Node::Or([a, b]),
            Operator::Lt => Node::Compare(Comparison::Less, [a, b]),
            Operator::Gt => Node::Compare(Comparison::Less, [b, a]),
            Operator::LtEq => Node::Compare(Comparison::AtMost, [a, b]),
            Operator::GtEq => Node::Compare(Comparison::AtMost, [b, a]),
            Operator::Eq => Node::Compare(Comparison::Equal, [a, b]),
            Operator::NotEq => Node::Not(self.add(Node::Compare(Comparison::Equal, [a, b]))?),
            Operator::IsNotDistinctFrom => return self.is_not_distinct(a, b),
            Operator::IsDistinctFrom => Node::Not(self.is_not_distinct(a, b)?),
            _ => return None,
        };
        self.add(node)
    }

    /// Whether two values are equal, or both NULL. DataFusion turns a comparison of a `CASE` with a
    /// constant into such tests of its conditions.
    fn is_not_distinct(&mut self, a: NodeId, b: NodeId) -> Option<NodeId> {
        let mut as_number = |node| match self.builder.node_type(node) {
            NodeType::Truth => self.add(Node::Convert(node, NodeType::Single)),
            _ => Some(node),
        };
        let operands = [as_number(a)?, as_number(b)?];
        let is_equal = self.add(Node::Compare(Comparison::Equal, operands))?;
        let nulls = [self.add(Node::IsNull(a))?, self.add(Node::IsNull(b))?];
        let (has_null, are_null) = (self.add(Node::Or(nulls))?, self.add(Node::And(nulls))?);
        self.add(Node::Select([has_null, are_null, is_equal]))
    }

    fn function(&mut self, function: Function, operand: &Expr, wanted: Use) -> Option<NodeId> {
        let jumps = matches!(function, Function::Floor | Function::Ceil);
        let operand = self.float(operand, if jumps { Use::Exactly } else { wanted })?;
        // DataFusion refuses the root of a negative number.
        (function != Function::Sqrt || self.builder.bounds(operand).low >= 0.0).then_some(())?;
        self.add(Node::Function(function, operand))
    }

    fn call(&mut self, builtin: Builtin, args: &[Expr], wanted: Use) -> Option<NodeId> {
        match (builtin, args) {
            (Builtin::Abs, [operand]) => self.function(Function::Abs, operand, wanted),
            (Builtin::Sqrt, [operand]) => self.function(Function::Sqrt, operand, wanted),
            (Builtin::Math(function), [operand]) => self.function(function, operand, wanted),
            (Builtin::GetField, [vector, Expr::Literal(name, _)]) => {
                self.float(component(vector, name.try_as_str()??)?, wanted)
            }
            (Builtin::Power, [base, exponent]) => self.power(base, exponent, wanted),
            (Builtin::Atan2, [y, x]) => {
                let operands = [self.double(y, Use::Exactly)?, self.double(x, Use::Exactly)?];
                self.add(Node::Arithmetic(Arithmetic::Atan2, operands))
            }
            (Builtin::Greatest | Builtin::Least, [first, rest @ ..]) => {
                let first = self.float(first, wanted)?;
                rest.iter().try_fold(first, |best, next| {
                    // These two ignore arguments that are NULL.
                    let next = self.float(next, wanted)?;
                    let order = if builtin == Builtin::Least { [best, next] } else { [next, best] };
                    let is_better = self.add(Node::Compare(Comparison::AtMostBySign, order))?;
                    let is_alone = self.add(Node::IsNull(next))?;
                    let stays = self.add(Node::Or([is_better, is_alone]))?;
                    self.add(Node::Select([stays, best, next]))
                })
            }
            _ => None,
        }
    }

    fn power(&mut self, base: &Expr, exponent: &Expr, wanted: Use) -> Option<NodeId> {
        let base = self.double(base, wanted)?;
        let is_product = |whole: &f64| {
            let most = if wanted == Use::InSums { MAX_EXPONENT } else { 2.0 };
            whole.fract() == 0.0 && (2.0..=most).contains(whole)
        };
        if let Some(whole) = float_literal(exponent).filter(is_product) {
            return self.product(base, whole as u32);
        }
        // DataFusion refuses a negative power of zero.
        let exponent = self.double(exponent, Use::Exactly)?;
        let may_fail =
            self.builder.bounds(base).contains(0.0) && self.builder.bounds(exponent).low < 0.0;
        (!may_fail).then(|| self.add(Node::Arithmetic(Arithmetic::Power, [base, exponent])))?
    }

    /// A whole power, by repeated squaring.
    fn product(&mut self, base: NodeId, exponent: u32) -> Option<NodeId> {
        let factors = match exponent {
            1 => return Some(base),
            _ if exponent.is_multiple_of(2) => [self.product(base, exponent / 2)?; 2],
            _ => [self.product(base, exponent - 1)?, base],
        };
        self.add(Node::Arithmetic(Arithmetic::Multiply, factors))
    }
}
