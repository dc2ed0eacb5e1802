//! The count and the sum of a graph's result, taken from its last register.

use super::NodeType;
use super::machine::NodeValues;
use crate::simd::dispatch::vectorized;
use crate::simd::elementwise::marked;
use crate::simd::float::Float;
use std::ops::Range;

/// The sums that run side by side. Their number fixes the order of the additions, so that every
/// instruction set rounds alike.
const LANES: usize = 32;

/// Of the values that are neither NULL nor NaN.
pub(crate) struct Total {
    pub count: u64,
    pub sum: f64,
    /// Whether any value was left out for being NaN.
    pub has_nan: bool,
}

impl NodeValues<'_> {
    /// The total of a segment, without the points that `dropped` marks.
    pub(crate) fn total(self, segment: Range<usize>, dropped: Option<&[u8]>) -> Total {
        let masks = [self.nulls(), dropped.unwrap_or_default()].map(|own| own.get(segment.clone()));
        let joined: Vec<u8>;
        let skip = match masks {
            [Some(nulls), Some(dropped)] => {
                joined = nulls.iter().zip(dropped).map(|(a, b)| a | b).collect();
                Some(&joined[..])
            }
            [nulls, dropped] => nulls.or(dropped),
        };
        match self.node_type() {
            NodeType::Single => total_of(&self.get::<f32>()[segment], skip),
            NodeType::Double => total_of(&self.get::<f64>()[segment], skip),
            NodeType::Truth => {
                let mut numbers = vec![0.0; self.get::<u8>().len()];
                self.write(&mut numbers);
                Total { has_nan: false, ..total_of(&numbers[segment], skip) }
            }
        }
    }
}

fn total_of<T: Float>(values: &[T], skip: Option<&[u8]>) -> Total {
    let (count, sum) = vectorized!(|_| match skip {
        None => (values.len() as u64, sum_of(values, values, |value, _| value.widen())),
        Some(skip) => {
            // A mask of bits, since the compiler turns a choice of floats into branches.
            let kept = |value: T, flag: u8| {
                f64::from_bits(value.widen().to_bits() & u64::from(flag).wrapping_sub(1))
            };
            (values.len() as u64 - marked(skip), sum_of(values, skip, kept))
        }
    });
    if !sum.is_nan() {
        return Total { count, sum, has_nan: false };
    }
    let kept = values.iter().enumerate().filter(|(at, _)| skip.is_none_or(|skip| skip[*at] == 0));
    let numbers = kept.map(|(_, value)| value.widen()).filter(|value| !value.is_nan());
    let number_count = numbers.clone().count() as u64;
    Total { count: number_count, sum: numbers.sum(), has_nan: number_count < count }
}

#[inline(always)]
fn sum_of<T: Copy, U: Copy>(values: &[T], beside: &[U], term: impl Fn(T, U) -> f64) -> f64 {
    let ((rounds, tail), (beside, beside_tail)) =
        (values.as_chunks::<LANES>(), beside.as_chunks::<LANES>());
    let mut lanes = [0.0; LANES];
    for (round, beside) in rounds.iter().zip(beside) {
        for lane in 0..LANES {
            lanes[lane] += term(round[lane], beside[lane]);
        }
    }
    let mut width = LANES;
    while width > 1 {
        width /= 2;
        for lane in 0..width {
            lanes[lane] += lanes[lane + width];
        }
    }
    tail.iter().zip(beside_tail).fold(lanes[0], |sum, (&value, &other)| sum + term(value, other))
}
