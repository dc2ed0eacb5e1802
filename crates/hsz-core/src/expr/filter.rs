//! Testing the points of a tile against a condition.

use super::evaluate::{Evaluator, Inputs};
use super::program::Formula;
use super::quantity::Test;
use crate::codec::quantize::{MAX_CODE, Scale};
use crate::error::Result;
use crate::simd::elementwise::{union, update_each};
use crate::simd::lane::{Integer, Lane, with_lane};
use std::ops::Range;

/// Marks in `dropped` the points of a flat range that fail a condition.
pub(crate) fn drop_failures(
    inputs: Inputs<'_>,
    (formula, test): (&Formula, Test),
    range: &Range<usize>,
    evaluator: &mut Evaluator,
    dropped: &mut [u8],
) -> Result<()> {
    let tile = if let Formula::Field(slot) = formula { Some(inputs.tile(*slot)?) } else { None };
    match (tile.filter(|tile| !tile.is_float()), test) {
        (Some(tile), Test::Within { low, high }) => {
            let passing =
                first_at_least(low, tile.scale)..first_at_least(high.next_up(), tile.scale);
            with_lane!(tile.width, |L| drop_outside(
                &tile.integers::<L>()?[range.clone()],
                passing,
                dropped
            ));
            if let Some(missing) = tile.missing() {
                union(dropped, &missing[range.clone()]);
            }
            Ok(())
        }
        _ => evaluator.with_values_of(inputs, formula, range, |_, values| match test {
            Test::IsNull => {
                update_each(dropped, values, |flag, value| *flag |= u8::from(!value.is_nan()))
            }
            Test::Within { low, high } => update_each(dropped, values, move |flag, value| {
                *flag |= u8::from(!((low <= value) & (value <= high)));
            }),
        }),
    }
}

/// The least integer of a tile whose value is at least `value`.
fn first_at_least(value: f64, Scale { base, step }: Scale) -> i64 {
    let reach = (MAX_CODE + 1) as f64;
    // The quotient is rounded, but a code's value is exact, and settles it.
    let guess = (value / step).ceil().clamp(-reach, reach);
    let code =
        [guess - 1.0, guess].into_iter().find(|code| code * step >= value).unwrap_or(guess + 1.0);
    code as i64 - base
}

fn drop_outside<L: Lane>(integers: &[L], passing: Range<i64>, dropped: &mut [u8]) {
    let narrow = |end: i64| <L as Integer>::wrap(end.clamp(0, i64::MAX >> (64 - L::BITS)));
    let (start, end) = (narrow(passing.start), narrow(passing.end));
    update_each(dropped, integers, move |flag, integer| {
        *flag |= u8::from((integer < start) | (integer >= end));
    });
}
