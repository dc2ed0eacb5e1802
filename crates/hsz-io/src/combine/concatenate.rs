//! The values of several arrays, end to end along one axis.

use hsz_core::{Attributes, Values, widen_coordinates};

use crate::cf::units::rebase;
use crate::element::{Number, by_element};
use crate::error::data;
use crate::{Element, Result};

/// Joins C-order arrays along a dimension that has `outer` points before it, in the time units of
/// the first. Gives `None` for no arrays.
pub(crate) fn join_values(
    pieces: Vec<(Values, &Attributes)>,
    outer: usize,
    name: &str,
) -> Result<Option<Values>> {
    fn interleave<T: Clone>(pieces: Vec<&[T]>, outer: usize) -> Vec<T> {
        let row = |at: usize| {
            pieces.iter().flat_map(move |p| &p[p.len() / outer * at..][..p.len() / outer])
        };
        (0..outer).flat_map(row).cloned().collect()
    }
    fn text(piece: &Values) -> &[String] {
        if let Values::Text(text) = piece { text } else { &[] }
    }
    let Some(&(_, reference)) = pieces.first() else { return Ok(None) };
    let rebased = pieces.into_iter().map(|(values, own)| rebase(values, own, reference, name));
    let mut pieces: Vec<Values> = rebased.collect::<Result<_>>()?;
    if pieces.iter().any(|piece| Element::of(piece) != Element::of(&pieces[0])) {
        let widened = pieces
            .iter()
            .map(|piece| widen_coordinates(piece, reference).map(Values::F64))
            .collect::<Option<_>>();
        pieces =
            widened.ok_or_else(|| data!("{name} is text in some inputs and numbers in others"))?;
    }
    Ok(Some(by_element!(Element::of(&pieces[0]),
        T => T::wrap(interleave(pieces.iter().map(T::view).collect(), outer)),
        Text => Values::Text(interleave(pieces.iter().map(text).collect(), outer))
    )))
}
