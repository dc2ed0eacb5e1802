//! Translating the expressions that a scan's quantities know by name.
//!
//! Each becomes a graph as far as the scan has kernels. Its parts of one axis become lookups, and
//! whatever is left becomes a callback.

use std::collections::{BTreeMap, HashSet};

use datafusion::catalog::Session;
use datafusion::common::{DFSchema, internal_datafusion_err};
use datafusion::error::Result;
use datafusion::logical_expr::Expr;
use hsz_core::Quantity;
use hsz_core::unstable::Definition;

use crate::expr::graph::{Translation, Use};
use crate::functions::{Binding, NamedExpr};
use crate::physical::callback::CallbackSpec;
use crate::physical::indices::axis_expr::AxisExpr;
use crate::physical::spec::ScanSpec;
use crate::schema::columns::schema_of;
use crate::table::HszTable;

/// Sets apart the names of these lookups from those that an aggregate has asked for.
const LOOKUP_PREFIX: &str = "whole axis: ";

/// Adds to a spec the meaning of each name that it uses, directly or not. It gives the lookups that
/// those need, which are wanted at every index, since a stencil reads beyond the selection.
pub(super) fn define(
    spec: &mut ScanSpec,
    table: &HszTable,
    state: &dyn Session,
    mut written: BTreeMap<String, Expr>,
) -> Result<BTreeMap<String, AxisExpr>> {
    let (mut lookups, hidden) = (BTreeMap::new(), &table.spec().hidden);
    written.extend(hidden.named.iter().map(|own| (own.name.clone(), own.expr.clone())));
    if written.is_empty() {
        return Ok(lookups);
    }
    let table = &table.with_hidden_columns();
    let (mut pending, mut seen, mut parts) = (spec.quantities(), HashSet::new(), Vec::new());
    while let Some(quantity) = pending.pop() {
        if !seen.insert(quantity.clone()) {
            continue;
        }
        pending.extend(quantity.parts());
        let part = |name: &str| parts.iter().find(|own: &&NamedExpr| own.name == name);
        let unknown = || internal_datafusion_err!("an HSZ scan has lost the meaning of {quantity}");
        match &quantity {
            Quantity::Defined(name) => {
                let meaning = translate(table, written.get(name).ok_or_else(unknown)?, &mut parts);
                pending.push(meaning.clone());
                spec.definitions.push(Definition { name: name.clone(), quantity: meaning });
            }
            Quantity::Called(name) => {
                let callback = callback(table, state, part(name).ok_or_else(unknown)?)?;
                pending.extend(callback.inputs());
                spec.callbacks.push(callback);
            }
            Quantity::Lookup(name) => {
                if let Some(own) = name.strip_prefix(LOOKUP_PREFIX).and_then(part) {
                    let CallbackSpec { expr, columns, .. } = callback(table, state, own)?;
                    let along = expr.and_then(|expr| AxisExpr::new(&expr, &columns));
                    lookups.insert(name.clone(), along.ok_or_else(unknown)?);
                }
            }
            _ => {}
        }
    }
    Ok(lookups)
}

/// The quantity of an expression. The parts that DataFusion is to evaluate are added to a list.
fn translate(table: &HszTable, expr: &Expr, parts: &mut Vec<NamedExpr>) -> Quantity {
    let mut leave = |binding: Binding, part: &Expr| {
        let name = NamedExpr::add_to(parts, binding, part).to_string();
        match binding {
            Binding::Lookup => Quantity::Lookup(format!("{LOOKUP_PREFIX}{name}")),
            Binding::Definition => Quantity::Called(name),
        }
    };
    let mut delegate = |part: &Expr| {
        let is_lookup = table.suits_lookup(part) && !table.may_fail(part);
        Some(leave(if is_lookup { Binding::Lookup } else { Binding::Definition }, part))
    };
    let translated = (table.quantity(expr)).or_else(|| {
        table.translate(expr, Use::Exactly, &mut delegate).map(Translation::into_quantity)
    });
    translated.unwrap_or_else(|| leave(Binding::Definition, expr))
}

fn callback(table: &HszTable, state: &dyn Session, part: &NamedExpr) -> Result<CallbackSpec> {
    let read: HashSet<_> = part.expr.column_refs().into_iter().map(|own| &own.name).collect();
    let columns = table.spec().columns.iter().filter(|column| read.contains(&column.name));
    let columns: Vec<_> = columns.cloned().collect();
    let schema = DFSchema::try_from(schema_of(&columns))?;
    let expr = Some(state.create_physical_expr(part.expr.clone(), &schema)?);
    Ok(CallbackSpec { name: part.name.clone(), columns, expr, encoded: Vec::new() })
}
