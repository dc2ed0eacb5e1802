//! Testing the points of a tile against a condition.

use super::evaluate::{Evaluator, Inputs};
use super::program::Formula;
use super::quantity::Test;
use crate::codec::quantize::{MAX_CODE, Scale};
use crate::error::Result;
use crate::simd::elementwise::{union, update_each};
use crate::simd::lane::{Integer, Lane, with_lane};
use crate::tile::decoded::NumberType;
use std::ops::Range;

/// A [`Condition`](crate::Condition) with its names resolved.
#[derive(Debug)]
pub(crate) struct Filter {
    pub formula: Formula,
    pub test: Test,
}

impl Filter {
    /// Marks in `dropped` the points of a flat range that fail.
    pub(crate) fn drop_failures(
        &self,
        inputs: &Inputs<'_>,
        range: &Range<usize>,
        evaluator: &mut Evaluator,
        dropped: &mut [u8],
    ) -> Result<()> {
        // A range of values is a range of integers, so the limits are converted and not the points.
        if let (&Formula::Field(slot), Test::Within { low, high }) = (&self.formula, self.test)
            && let tile = inputs.tiles.get(slot)?
            && let NumberType::Integers(width) = tile.number_type()
        {
            let passing =
                first_at_least(low, tile.scale)..first_at_least(high.next_up(), tile.scale);
            with_lane!(width, |L| {
                drop_outside(&tile.integers::<L>()?[range.clone()], passing, dropped);
            });
            if let Some(missing) = tile.missing() {
                union(dropped, &missing[range.clone()]);
            }
            return Ok(());
        }
        if let Formula::Lookup(at) = self.formula {
            let mut failed = vec![0; range.len()];
            let fails = |value| u8::from(!self.test.accepts(value));
            inputs.program.lookups[at].write(inputs.tiles.region, range, &mut failed, fails);
            union(dropped, &failed);
            return Ok(());
        }
        let earlier = (!inputs.program.calls.is_empty()).then(|| dropped.to_vec());
        let inputs = &inputs.except(earlier.as_deref());
        if let (&Formula::Computed(at), Test::IS_TRUE) = (&self.formula, self.test)
            && evaluator
                .with_result_of(inputs, at, range, |own| own.mark_untrue(dropped))?
                .is_some()
        {
            return Ok(());
        }
        evaluator.with_values_of(inputs, &self.formula, range, |_, values| match self.test {
            Test::IsNull => {
                update_each(dropped, values, |flag, value| *flag |= u8::from(!value.is_nan()));
            }
            Test::Within { low, high } => update_each(dropped, values, move |flag, value| {
                *flag |= u8::from(!((low <= value) & (value <= high)));
            }),
        })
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
