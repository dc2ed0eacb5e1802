//! Auxiliary coordinates, rebuilt without loss from the rows that repeat them.

use datafusion::common::exec_err;
use datafusion::error::Result;
use hsz_core::{Attributes, Grid, Values, Variable};

use super::axes::axis::{CoordinateType, narrowed};
use super::axes::time;
use super::gather::Gathered;
use super::layout::AuxiliaryColumn;
use super::records::{Texts, bytes_at};
use super::sort::Sorter;

/// What a point of a coordinate costs: here, in the schema, and in the footer.
const BYTES_PER_POINT: usize = size_of::<Observed>() + 2 * size_of::<f64>();

/// A coordinate gains axes only up to this many points, since every reader loads all of it.
const MAX_WIDENED_POINTS: u64 = 1 << 26;

/// What the rows say of one point of a coordinate.
#[derive(Clone, Copy, PartialEq)]
enum Observed {
    NoRow,
    Null,
    /// The bits of a float, an integer, microseconds, or the number of a text.
    Value(u64),
}

/// The variable of the n-th auxiliary column.
///
/// It spans the axes that it had in its table if it can. Where rows at one place on those differ,
/// as the runs of a collection may, it gains the axis that tells them apart, or else all axes.
pub(super) fn rebuild(
    gathered: &mut Gathered,
    n: usize,
    grid: &Grid,
    sorter: &Sorter<'_>,
    go_on: &dyn Fn() -> Result<()>,
) -> Result<Variable> {
    let column = &sorter.layout.auxiliary[n];
    let own = &column.axes;
    let others: Vec<usize> = (0..grid.axes.len()).filter(|axis| !own.contains(axis)).collect();
    let mut additions: Vec<&[usize]> = vec![&[]];
    additions.extend(others.chunks(1));
    additions.extend((others.len() > 1).then_some(others.as_slice()));
    for added in additions {
        let axes = [added, own].concat();
        let points: u64 = axes.iter().map(|&axis| grid.axes[axis].len).product();
        if !added.is_empty() && points > MAX_WIDENED_POINTS {
            continue;
        }
        let memory = points as usize * BYTES_PER_POINT;
        gathered.records.reserve(&gathered.memory, memory)?;
        let mut places = Some(vec![Observed::NoRow; points as usize]);
        gathered.records.visit(|records| {
            places.take_if(|places| !add(places, &axes, column, grid, sorter, records));
            go_on()
        })?;
        let Some(places) = places else {
            gathered.memory.shrink(memory);
            continue;
        };
        let mut attributes = column.attributes.clone();
        let values = values(&places, column.kind, &gathered.texts[n], &mut attributes);
        if is_rounded(&places, column.kind, &values) {
            sorter.layout.warn(
                &column.name,
                "it has missing values, so its integers beyond 2^53 are rounded to f64",
            );
        }
        let dimensions =
            axes.iter().map(|&axis| (grid.axes[axis].name.clone(), grid.axes[axis].len));
        let mut variable = Variable::new(&column.name, dimensions.collect(), values);
        variable.attributes = attributes;
        return Ok(variable);
    }
    let (file, name) = (&sorter.layout.file, &column.name);
    exec_err!(
        "{file}: the coordinate {name} has several values at one place: add the axis that tells \
         them apart to 'hsz.axes', leave it out, or store it as a field with {name} + 0 AS {name}"
    )
}

/// Notes what some records say of a coordinate on these axes. False if two rows disagree.
fn add(
    places: &mut [Observed],
    axes: &[usize],
    column: &AuxiliaryColumn,
    grid: &Grid,
    sorter: &Sorter<'_>,
    records: &[u8],
) -> bool {
    records.chunks_exact(sorter.layout.record_bytes).all(|record| {
        let given = match record[column.offset] {
            0 => Observed::Null,
            _ => Observed::Value(u64::from_ne_bytes(bytes_at(record, column.offset + 1))),
        };
        let step = |at, &axis: &usize| at * grid.axes[axis].len + sorter.index(record, axis);
        let known = std::mem::replace(&mut places[axes.iter().fold(0, step) as usize], given);
        known == Observed::NoRow || known == given
    })
}

impl Observed {
    fn bits(&self) -> Option<u64> {
        if let Self::Value(bits) = self { Some(*bits) } else { None }
    }
}

/// Only floats can be missing. Integers with gaps become floats, and a missing text is empty.
fn values(
    places: &[Observed],
    kind: CoordinateType,
    texts: &Texts,
    attributes: &mut Attributes,
) -> Values {
    let cells = places.iter().map(Observed::bits);
    match kind {
        CoordinateType::Float { single } => {
            narrowed(cells.map(|bits| bits.map_or(f64::NAN, f64::from_bits)).collect(), single)
        }
        CoordinateType::Text => {
            let texts = texts.by_number();
            let text = |number: Option<u64>| number.map_or("", |at| texts[at as usize]).to_owned();
            Values::Text(cells.map(text).collect())
        }
        CoordinateType::Integer | CoordinateType::Time => {
            let mut present: Vec<i64> = cells.clone().flatten().map(u64::cast_signed).collect();
            if kind == CoordinateType::Time {
                present = time::encode(&present, attributes);
            }
            if present.len() == places.len() {
                return Values::I64(present);
            }
            let mut present = present.into_iter().map(|integer| integer as f64);
            Values::F64(
                cells.map(|bits| bits.and_then(|_| present.next()).unwrap_or(f64::NAN)).collect(),
            )
        }
    }
}

fn is_rounded(places: &[Observed], kind: CoordinateType, values: &Values) -> bool {
    let is_changed =
        |bits: u64| bits.cast_signed() as f64 as i128 != i128::from(bits.cast_signed());
    kind == CoordinateType::Integer
        && matches!(values, Values::F64(_))
        && places.iter().filter_map(Observed::bits).any(is_changed)
}
