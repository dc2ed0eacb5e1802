//! All the values of a group, and their exact quantiles.

use crate::simd::dispatch::vectorized;
use fearless_simd::prelude::*;
use fearless_simd::u16x32;

/// A value that occurs some number of times.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct Repeated {
    pub value: f64,
    pub count: u64,
}

/// Some values, none of them NaN, in no order. A field has few distinct values, so most of a large
/// group is held as counts.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Distribution {
    pub(crate) repeated: Vec<Repeated>,
    pub(crate) singles: Vec<f64>,
}

/// Where a quantile lies among sorted values: `weight` of the way from one of them to the next.
#[derive(Clone, Copy)]
pub(crate) struct Rank {
    pub index: u64,
    weight: f64,
}

impl Rank {
    /// `None` where there are no values.
    pub(crate) fn of(count: u64, fraction: f64) -> Option<Self> {
        let position = count.checked_sub(1)? as f64 * fraction.clamp(0.0, 1.0);
        let index = position as u64;
        Some(Self { index, weight: position - index as f64 })
    }

    /// `next` is asked for only if the quantile lies beyond `value`.
    pub(crate) fn interpolate(self, value: f64, next: impl FnOnce() -> f64) -> f64 {
        let next = if self.weight == 0.0 { value } else { next() };
        match next - value {
            _ if next == value => value,
            gap if gap.is_finite() => value + gap * self.weight,
            _ => value * (1.0 - self.weight) + next * self.weight,
        }
    }
}

impl Distribution {
    /// The value that this fraction of the values lie below, interpolated linearly.
    pub fn quantile(&mut self, fraction: f64) -> Option<f64> {
        if self.repeated.is_empty() {
            return quantile_of_floats(&mut self.singles, fraction);
        }
        self.repeated.extend(self.singles.drain(..).map(|value| Repeated { value, count: 1 }));
        self.compact();
        let rank = Rank::of(self.repeated.iter().map(|own| own.count).sum(), fraction)?;
        let at = |index: u64| {
            let mut passed = 0;
            let found = self.repeated.iter().find(|own| {
                passed += own.count;
                passed > index
            });
            found.map_or(f64::NAN, |own| own.value)
        };
        Some(rank.interpolate(at(rank.index), || at(rank.index + 1)))
    }

    /// Sorts the repeated values, and leaves one entry for each.
    fn compact(&mut self) {
        self.repeated.sort_by(|a, b| a.value.total_cmp(&b.value));
        self.repeated.dedup_by(|next, kept| {
            let is_same = next.value == kept.value;
            kept.count += if is_same { next.count } else { 0 };
            is_same
        });
    }

    /// The bytes that it holds.
    pub fn memory(&self) -> usize {
        self.repeated.capacity() * size_of::<Repeated>()
            + self.singles.capacity() * size_of::<f64>()
    }

    /// Appends the state as bytes, to send a partial result elsewhere.
    pub fn write(&self, out: &mut Vec<u8>) {
        out.extend((self.repeated.len() as u64).to_le_bytes());
        for Repeated { value, count } in &self.repeated {
            out.extend([value.to_le_bytes(), count.to_le_bytes()].as_flattened());
        }
        out.extend_from_slice(bytemuck::cast_slice(&self.singles));
    }

    /// Adds the values of a state that [`write`](Self::write) gave. `None` for any other bytes.
    pub fn merge_bytes(&mut self, bytes: &[u8]) -> Option<()> {
        let ([count, words @ ..], []) = bytes.as_chunks::<8>() else { return None };
        let count = usize::try_from(u64::from_le_bytes(*count)).ok()?;
        let (pairs, singles) = words.split_at_checked(count.checked_mul(2)?)?;
        // Compacting only when the list would have to grow keeps the cost of each value constant.
        if self.repeated.len() + count > self.repeated.capacity() {
            self.compact();
            self.repeated.reserve(self.repeated.len() + count);
        }
        self.repeated.extend(pairs.as_chunks().0.iter().map(|&[value, count]| Repeated {
            value: f64::from_le_bytes(value),
            count: u64::from_le_bytes(count),
        }));
        self.singles.extend(singles.iter().map(|&value| f64::from_le_bytes(value)));
        Some(())
    }
}

/// A quantile of values that may be put in another order.
pub(crate) fn quantile_of_floats(values: &mut [f64], fraction: f64) -> Option<f64> {
    let rank = Rank::of(values.len() as u64, fraction)?;
    let (_, value, above) = values.select_nth_unstable_by(rank.index as usize, f64::total_cmp);
    Some(rank.interpolate(*value, || above.iter().copied().fold(f64::INFINITY, f64::min)))
}

/// Up to this many codes are put in order, which is quicker than setting up vectors.
const FEW_CODES: usize = 24;

/// A quantile of codes that may be put in another order. `value_of` keeps the order of codes.
///
/// It bisects the range of the codes, and counts those at or under the middle. A field has few
/// distinct codes, so that takes some ten passes, in vectors and without a branch.
pub(crate) fn quantile_of_codes(
    codes: &mut [u16],
    fraction: f64,
    value_of: impl Fn(u16) -> f64,
) -> Option<f64> {
    let rank = Rank::of(codes.len() as u64, fraction)?;
    let index = rank.index as usize;
    if codes.len() <= FEW_CODES {
        codes.sort_unstable();
        return Some(rank.interpolate(value_of(codes[index]), || value_of(codes[index + 1])));
    }
    let [code, next] = vectorized!(|simd| {
        // The last vector is filled up with the greatest code, which keeps every rank.
        let ((whole, tail), mut last) = (codes.as_chunks(), [codes[0]; LANES]);
        last[..tail.len()].copy_from_slice(tail);
        let vectors = Vectors { simd, whole, last: u16x32::load_array_ref(simd, &last) };
        let mut low = vectors.least(
            #[inline(always)]
            |codes| codes,
        );
        let mut high = !vectors.least(
            #[inline(always)]
            |codes| !codes,
        );
        last[tail.len()..].fill(high);
        let vectors = Vectors { simd, whole, last: u16x32::load_array_ref(simd, &last) };
        while low < high {
            let middle = low.midpoint(high);
            let is_reached = vectors.count_up_to(middle) > index;
            (low, high) = if is_reached { (low, middle) } else { (middle + 1, high) };
        }
        if vectors.count_up_to(low) > index + 1 {
            return [low, low];
        }
        // The subtraction wraps for the codes that are no greater, which takes them out of the way.
        let above = low.wrapping_add(1);
        [
            low,
            above.wrapping_add(vectors.least(
                #[inline(always)]
                |codes| codes - above,
            )),
        ]
    });
    Some(rank.interpolate(value_of(code), || value_of(next)))
}

const LANES: usize = 32;

/// Codes in whole vectors, so that no pass over them has a slow end.
#[derive(Clone, Copy)]
struct Vectors<'a, S: Simd> {
    simd: S,
    whole: &'a [[u16; LANES]],
    last: u16x32<S>,
}

impl<S: Simd> Vectors<'_, S> {
    /// The least of the codes, after `change` has been made to each.
    #[inline(always)]
    fn least(self, change: impl Fn(u16x32<S>) -> u16x32<S>) -> u16 {
        let mut least = change(self.last);
        for codes in self.whole {
            least = least.min(change(u16x32::load_array_ref(self.simd, codes)));
        }
        least.reduce_min()
    }

    #[inline(always)]
    fn count_up_to(self, limit: u16) -> usize {
        let limit = u16x32::splat(self.simd, limit);
        let (one, zero) = (u16x32::splat(self.simd, 1), u16x32::splat(self.simd, 0));
        let mut count = self.last.simd_le(limit).to_bitmask().count_ones() as usize;
        // The counts of all lanes together fit one of them.
        for run in self.whole.chunks(usize::from(u16::MAX) / LANES) {
            let mut counts = zero;
            for codes in run {
                counts += u16x32::load_array_ref(self.simd, codes).simd_le(limit).select(one, zero);
            }
            count += usize::from(counts.reduce_sum());
        }
        count
    }
}
