//! The variables that a file keeps without loss beside its fields.

use std::collections::{HashMap, HashSet};

use hsz_core::{Attributes, Grid, Values, Variable};

use super::concatenate::join_values;
use crate::batches::product;
use crate::cf::packing::{Packing, store_alike, without_storage};
use crate::cf::units::rebase;
use crate::element::same;
use crate::error::list;
use crate::{Array, Element, Result};

/// The most memory for one axis's coordinates, and for all the variables kept beside a grid.
pub(super) const MAX_KEPT_BYTES: u64 = 512 << 20;

/// A variable that is kept without loss. It is read only once its grid is chosen.
#[derive(Clone, Debug)]
pub(super) struct Kept {
    pub(super) name: String,
    /// Whether a field names it as a coordinate.
    pub(super) is_coordinate: bool,
    /// Arrays that follow each other along the dimension `along`. There is at least one.
    pub(super) pieces: Vec<Array>,
    pub(super) along: usize,
    /// The same variable in other inputs, which should agree with it.
    pub(super) copies: Vec<Kept>,
}

impl Kept {
    pub(super) fn of(name: &str, array: &Array, is_coordinate: bool) -> Self {
        let (name, pieces) = (name.to_owned(), vec![array.clone()]);
        Self { name, is_coordinate, pieces, along: 0, copies: Vec::new() }
    }
}

/// Coordinates come first, as they have the better claim to the room.
pub(super) fn read_kept(
    grid: &mut Grid,
    mut all: Vec<Kept>,
    notes: &mut Vec<String>,
) -> Result<()> {
    all.sort_by_key(|kept| !kept.is_coordinate);
    let mut lengths: HashMap<String, u64> =
        grid.axes.iter().map(|a| (a.name.clone(), a.len)).collect();
    let mut columns = HashSet::new();
    let mut room = MAX_KEPT_BYTES;
    for kept in all {
        let first = &kept.pieces[0];
        let mut leave = |why: &str| notes.push(format!("{} is left out: {why}", first.subject()));
        let Some(dimensions) = dimensions(&kept).filter(|d| {
            d.iter().all(|(name, len)| lengths.get(name).is_none_or(|known| known == len))
        }) else {
            leave("its shape does not fit the grid");
            continue;
        };
        let bytes =
            kept.pieces.iter().fold(0, |bytes: u64, piece| bytes.saturating_add(piece.bytes()));
        let Some(left) = room.checked_sub(bytes) else {
            leave("it is too large to keep without loss: --var makes a field of it");
            continue;
        };
        room = left;
        lengths.extend(dimensions.iter().cloned());

        let names: HashSet<_> = dimensions.iter().map(|(name, _)| name).collect();
        let is_column =
            (kept.is_coordinate && !names.is_empty() && names.len() == dimensions.len())
                && names.iter().all(|name| grid.axis_index(name).is_some())
                && grid.axis_index(&kept.name).is_none()
                && columns.insert(kept.name.clone());
        let (values, attributes) = read(&kept, is_column, notes)?;
        let mut variable = Variable::new(&kept.name, dimensions, values);
        variable.attributes = attributes;
        if is_column { &mut grid.auxiliary } else { &mut grid.side }.push(variable);
    }
    Ok(())
}

/// `None` where the pieces do not line up.
fn dimensions(kept: &Kept) -> Option<Vec<(String, u64)>> {
    let first = &kept.pieces[0];
    let mut shape = first.shape();
    for piece in &kept.pieces[1..] {
        let mut other = piece.shape();
        let len = std::mem::replace(other.get_mut(kept.along)?, *shape.get(kept.along)?);
        (other == shape).then_some(())?;
        shape[kept.along] += len;
    }
    let name = |at: usize| {
        first.dimensions[at].name.clone().unwrap_or_else(|| format!("{}_dim_{at}", kept.name))
    };
    Some(shape.into_iter().enumerate().map(|(at, len)| (name(at), len)).collect())
}

/// A column is unpacked and masked, and so are pieces that each pack or fill in their own way. The
/// rest stay as they are stored.
fn read(kept: &Kept, is_column: bool, notes: &mut Vec<String>) -> Result<(Values, Attributes)> {
    let first = &kept.pieces[0];
    let is_mixed =
        kept.pieces.iter().any(|piece| !store_alike(&piece.attributes, &first.attributes));
    let read_piece = |array: &Array| {
        let (mut values, mut attributes) = (array.read_all()?, array.attributes.clone());
        if (is_column || is_mixed) && array.element != Element::Text {
            values = Packing::of(array, &[], notes)
                .unbounded()
                .decode_coordinates(values, &mut attributes);
        }
        if let Values::F64(doubles) = &values
            && array.element.may_round(doubles.iter().copied())
        {
            let subject = array.subject();
            notes.push(format!(
                "{subject}: it has missing values, so its integers beyond 2^53 are rounded to f64"
            ));
        }
        Ok((values, if is_mixed { without_storage(&attributes) } else { attributes }))
    };
    let (values, attributes): (Vec<_>, Vec<_>) =
        kept.pieces.iter().map(read_piece).collect::<Result<_>>()?;
    let outer = product(&first.shape()[..kept.along]) as usize;
    let joined = join_values(values.into_iter().zip(&attributes).collect(), outer, &kept.name)?;
    let joined = joined.unwrap_or(Values::U8(Vec::new()));
    let mut differing = Vec::new();
    for copy in &kept.copies {
        let agrees = |(values, own)| {
            rebase(values, &own, &attributes[0], &kept.name).is_ok_and(|own| same(&own, &joined))
        };
        if dimensions(copy).is_none() || !agrees(read(copy, is_column, notes)?) {
            differing.push(&copy.pieces[0].origin);
        }
    }
    if !differing.is_empty() {
        let (name, others) = (&kept.name, list(differing));
        notes.push(format!(
            "{name} is taken from {}: it has other values or units in {others}",
            first.origin
        ));
    }
    Ok((joined, attributes[0].clone()))
}
