//! Calling back to the caller, at just those points whose values are wanted.

use super::{Evaluator, Inputs, Site};
use crate::error::Result;
use crate::expr::bindings::Arguments;
use crate::expr::lookup::Lookup;
use crate::expr::program::Call;
use crate::grid::shape::Shape;
use std::ops::Range;

impl Evaluator {
    /// Writes the values of a call over a flat range, with NULL marked.
    pub(super) fn call_back(
        &mut self,
        inputs: &Inputs<'_>,
        Call { callback, inputs: formulas }: &Call,
        range: &Range<usize>,
        out: &mut [f64],
    ) -> Result<()> {
        let (region, wanted) = (inputs.tiles.region, wanted_points(inputs, range));
        if wanted.as_ref().is_some_and(Vec::is_empty) {
            out.fill(Lookup::NULL);
            return Ok(());
        }
        let indices = vec![Vec::new(); inputs.domain.tiling.tile_shape().len()];
        let mut arguments = Arguments { inputs: Vec::new(), indices };
        for formula in formulas {
            let mut values = vec![0.0; range.len()];
            self.evaluate(inputs, formula, range, &mut values)?;
            arguments.inputs.push(keep(values, wanted.as_deref()));
        }
        for &axis in callback.axes() {
            let (along, mut indices) = (Vec::from_iter(region.range(axis)), vec![0; range.len()]);
            Shape::of(region).along(axis).spread(&along, range.start, &mut indices);
            arguments.indices[axis] = keep(indices, wanted.as_deref());
        }
        let Some(wanted) = wanted else { return callback.call(arguments, out) };
        let mut results = vec![0.0; wanted.len()];
        callback.call(arguments, &mut results)?;
        out.fill(Lookup::NULL);
        wanted.into_iter().zip(results).for_each(|(at, result)| out[at] = result);
        Ok(())
    }
}

/// The points of a range that are selected and not dropped, counted from its start. `None` where
/// that is all of them.
fn wanted_points(inputs: &Inputs<'_>, range: &Range<usize>) -> Option<Vec<usize>> {
    let Site::Tile { dropped } = inputs.site else { return None };
    let mut unwanted = dropped.map_or_else(|| vec![0; range.len()], <[u8]>::to_vec);
    if let [only] = &inputs.domain.selections.list[..] {
        only.mark_outside(inputs.tiles.region, range.start, &mut unwanted);
    }
    unwanted.iter().fold(false, |any, &flag| any | (flag != 0)).then(|| {
        // Without a branch, since a filter on values is hard to predict.
        let (mut wanted, mut count) = (vec![0; range.len()], 0);
        for (at, &flag) in unwanted.iter().enumerate() {
            wanted[count] = at;
            count += usize::from(flag == 0);
        }
        wanted.truncate(count);
        wanted
    })
}

fn keep<T: Copy>(values: Vec<T>, wanted: Option<&[usize]>) -> Vec<T> {
    match wanted {
        Some(wanted) => wanted.iter().map(|&at| values[at]).collect(),
        None => values,
    }
}
