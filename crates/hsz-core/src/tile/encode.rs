//! Values to bytes: quantise, decorrelate, encode.

use crate::codec::predictor::{Predictor, Unpredicted};
use crate::codec::quantize::Quantizer;
use crate::codec::with_predictor;
use crate::encoding::pack::{GROUP, pack};
use crate::encoding::rans::{self, Coder};
use crate::encoding::{Encoding, mask};
use crate::format::index::{Checksummed, Entry};
use crate::grid::region::Region;
use crate::grid::shape::Shape;
use crate::grid::strided::Strided;
use crate::schema::field::Field;
use crate::simd::buffer::{Buffer, padded};
use crate::simd::dispatch::vectorized;
use crate::simd::elementwise::{map_each, marked};
use crate::simd::float::{Float, FloatSlice, with_floats};
use crate::simd::lane::{Integer, Lane, Width, with_lane};
use crate::stats::extremes::{Extremes, extremes};
use crate::stats::integer::IntegerAccumulator;
use crate::stats::moments::Moments;
use crate::stats::needs::Needs;

/// Encodes tiles, and keeps its scratch from one to the next.
#[derive(Debug, Default)]
pub(crate) struct Encoder {
    /// Whether the last tile had masks, exact values or wide codes. The next is likely to have them
    /// too, so the short cut for plain tiles is not tried on it.
    expects_irregular: bool,
    runs: Strided,
    gathered: Buffer,
    integers: Buffer,
    means: Buffer,
    spare: Buffer,
    missing: Vec<u8>,
    exact: Vec<u8>,
    /// Marks the points that have no code, because they are missing or exact.
    absent: Vec<u8>,
    widths: Vec<u8>,
    coder: Coder,
    coded: Vec<u8>,
}

impl Encoder {
    /// Writes to `out` the payload of a tile that lies in the `array` of a `region`. The entry's
    /// offset is the caller's to set.
    #[inline(never)]
    pub(crate) fn encode(
        &mut self,
        field: &Field,
        tile: &Region,
        region: &Region,
        array: FloatSlice<'_>,
        out: &mut Vec<u8>,
    ) -> Entry {
        with_floats!(array, |array| self.encode_typed(field, tile, region, array, out))
    }

    fn encode_typed<T: Float>(
        &mut self,
        field: &Field,
        tile: &Region,
        region: &Region,
        array: &[T],
        out: &mut Vec<u8>,
    ) -> Entry {
        let shape = Shape::of(tile);
        out.clear();
        self.runs.fill(tile, tile, region);
        let mut entry = self.encode_plain(field, &shape, array, out).unwrap_or_else(|| {
            let mut gathered = std::mem::take(&mut self.gathered);
            let values = gathered.get_mut::<T>(shape.len());
            vectorized!(|simd| self.runs.for_each(
                simd,
                array.as_ptr(),
                #[inline(always)]
                |to, from, len| {
                    values[to..][..len].copy_from_slice(&array[from..][..len]);
                }
            ));
            let entry = self.encode_any(field, &shape, values, out);
            (self.gathered, self.expects_irregular) = (gathered, !is_plain(&entry, shape.len()));
            entry
        });
        entry.payload = Checksummed::of(out);
        entry
    }

    /// A short cut for [plain](is_plain) tiles, which quantises straight from the caller's array.
    /// It writes the same bytes as `encode_any`, or gives `None` if the tile is not plain.
    fn encode_plain<T: Float>(
        &mut self,
        field: &Field,
        shape: &Shape,
        array: &[T],
        out: &mut Vec<u8>,
    ) -> Option<Entry> {
        if self.expects_irregular {
            return None;
        }
        let (len, integers) = (shape.len(), self.integers.get_mut::<i16>(padded(shape.len())));
        let (base, max) =
            Quantizer::new(T::TYPE, field.step).quantize_runs(&self.runs, array, integers)?;
        let mut entry =
            Entry { coded: len as u32, base, range: max.abs_diff(base), ..Entry::default() };
        if !is_plain(&entry, len) {
            return None;
        }
        map_each(integers, move |code| code.wrapping_sub(base as i16));
        self.decorrelate::<i16>(field, shape, &mut entry, out);
        self.write_residuals::<i16>(field.encoding, shape, out);
        Some(entry)
    }

    fn encode_any<T: Float>(
        &mut self,
        field: &Field,
        shape: &Shape,
        values: &[T],
        out: &mut Vec<u8>,
    ) -> Entry {
        let mut entry = Entry::default();
        let found = extremes(values);
        if found.any_nan {
            self.missing.resize(values.len(), 0);
            let missing = &mut self.missing[..];
            entry.missing = vectorized!(|_| {
                for (flag, value) in missing.iter_mut().zip(values) {
                    *flag = value.is_missing().into();
                }
                marked(missing) as u32
            });
        }
        let quantizer = Quantizer::new(T::TYPE, field.step);
        let on_step =
            |value: f64| quantizer.code(value).is_some_and(|q| q as f64 * field.step == value);
        let keep_constant = field.may_be_constant && found.min == found.max && !on_step(found.min);
        if found.min <= found.max && !keep_constant {
            self.quantize(&quantizer, values, &found, &mut entry);
            self.write(field, shape, values, &mut entry, out);
        }
        // Codes that take more room than the values themselves are given up, unless they are
        // narrow: then only the padding of a tiny tile is to blame, and the stages are worth more.
        let is_wide = entry.exact.is_some() || entry.range >> (6 * size_of::<T>()) > 0;
        let valid = values.len() - entry.missing as usize;
        if entry.coded == 0 || (is_wide && out.len() > valid * size_of::<T>() + values.len() / 64) {
            out.clear();
            entry = Entry { missing: entry.missing, ..Entry::default() };
            self.write_missing(&entry, values.len(), out);
            write_exact(values.iter().filter(|value| !value.is_missing()), &mut entry, out);
        }
        entry
    }

    /// Leaves each code, less the least, in `integers`, and marks the points that have none.
    fn quantize<T: Float>(
        &mut self,
        quantizer: &Quantizer,
        values: &[T],
        found: &Extremes,
        entry: &mut Entry,
    ) {
        let len = values.len();
        self.exact.clear();
        self.absent.clear();
        if let Some((min, max)) = quantizer.vector_codes(found) {
            (entry.base, entry.range, entry.coded) =
                (min, max.abs_diff(min), len as u32 - entry.missing);
            if entry.missing > 0 {
                self.absent.extend_from_slice(&self.missing);
            }
            return with_lane!(Width::holding(entry.range, 0), |L| {
                quantizer.quantize(values, min, self.integers.get_mut::<L>(padded(len)));
            });
        }
        let codes = self.spare.get_mut::<i64>(len);
        let (mut min, mut max) = (i64::MAX, i64::MIN);
        for (slot, value) in codes.iter_mut().zip(values) {
            let code = quantizer.code(value.widen());
            self.absent.push(code.is_none().into());
            self.exact.push((code.is_none() && !value.is_missing()).into());
            if let Some(code) = code {
                (*slot, min, max) = (code, min.min(code), max.max(code));
                entry.coded += 1;
            }
        }
        if entry.coded > 0 {
            (entry.base, entry.range) = (min, max.abs_diff(min));
            with_lane!(Width::holding(entry.range, 0), |L| {
                for (slot, code) in self.integers.get_mut::<L>(padded(len)).iter_mut().zip(codes) {
                    *slot = L::wrap(code.wrapping_sub(min));
                }
            });
        }
    }

    fn write<T: Float>(
        &mut self,
        field: &Field,
        shape: &Shape,
        values: &[T],
        entry: &mut Entry,
        out: &mut Vec<u8>,
    ) {
        let width = Width::holding(entry.range, 0);
        if entry.coded == 0 {
            return;
        }
        if entry.range > 0 {
            with_lane!(width, |L| self.decorrelate::<L>(field, shape, entry, out));
        }
        self.write_missing(entry, values.len(), out);
        if (entry.coded + entry.missing) < values.len() as u32 {
            mask::write(&self.exact, out);
            let flagged = values.iter().zip(&self.exact).filter(|(_, flag)| **flag != 0);
            write_exact(flagged.map(|(value, _)| value), entry, out);
        }
        if entry.range > 0 {
            with_lane!(width, |L| self.write_residuals::<L>(field.encoding, shape, out));
        }
    }

    fn write_missing(&self, entry: &Entry, len: usize, out: &mut Vec<u8>) {
        if (1..len).contains(&(entry.missing as usize)) {
            mask::write(&self.missing, out);
        }
    }

    /// Takes the summary, turns the integers into residuals, and writes any block means.
    fn decorrelate<L: Lane>(
        &mut self,
        field: &Field,
        shape: &Shape,
        entry: &mut Entry,
        out: &mut Vec<u8>,
    ) {
        let len = shape.len();
        let absent = (entry.coded < len as u32).then_some(&self.absent[..]);
        let integers = self.integers.get_mut::<L>(len);
        let (mut accumulator, needs) =
            (IntegerAccumulator::default(), Needs { extremes: false, ..Needs::ALL });
        vectorized!(|simd| match absent {
            Some(absent) => accumulator.add_except(simd, integers, absent, needs),
            None => accumulator.add(simd, integers, needs),
        });
        (entry.sum, entry.squares) = (accumulator.sum as u128, accumulator.squares as u128);
        if let Some(absent) = absent {
            repeat_neighbours(integers, absent);
        }
        let mut predictor = field.predictor(*shape, 0);
        let tile = Unpredicted { integers: &mut self.integers, absent, range: entry.range as i64 };
        let mean_count = with_predictor!(&mut predictor, |own| {
            own.decorrelate::<L>(tile, &mut self.means, &mut self.spare);
            entry.axes = own.axes();
            own.mean_count()
        });
        self.integers.get_mut::<L>(padded(len))[len..].fill(L::default());
        if field.codec.capabilities().block_means {
            self.write_means::<L>(mean_count, entry, out);
        }
    }

    /// Packs the block means about the middle of the tile's range, where they take fewest bits.
    fn write_means<L: Lane>(&mut self, count: usize, entry: &mut Entry, out: &mut Vec<u8>) {
        let means = self.means.get_mut::<L>(count.next_multiple_of(GROUP));
        let middle = L::wrap((entry.range / 2) as i64);
        means.iter_mut().for_each(|mean| *mean = mean.minus(middle));
        means[count..].fill(L::default());
        pack(means, &mut self.widths, out);
        entry.means = Checksummed::of(out);
    }

    fn write_residuals<L: Lane>(&mut self, encoding: Encoding, shape: &Shape, out: &mut Vec<u8>) {
        let (residuals, start) =
            (self.integers.get::<L>(shape.len().next_multiple_of(GROUP)), out.len());
        pack(residuals, &mut self.widths, out);
        if encoding == Encoding::Compact {
            self.coded.clear();
            self.coder.encode(residuals, rans::lag(shape.dims().x, shape.len()), &mut self.coded);
            if self.coded.len() < out.len() - start {
                out.truncate(start);
                out.extend_from_slice(&self.coded);
            }
        }
    }
}

/// Whether every point of a tile has a 16-bit code, and not the same one.
fn is_plain(entry: &Entry, len: usize) -> bool {
    entry.coded as usize == len && entry.range > 0 && Width::holding(entry.range, 0) == Width::I16
}

/// Gives each absent point the last integer before it, or the first of the tile.
fn repeat_neighbours<L: Lane>(integers: &mut [L], absent: &[u8]) {
    let mut last =
        absent.iter().position(|&flag| flag == 0).map_or(L::default(), |at| integers[at]);
    for (integer, &flag) in integers.iter_mut().zip(absent) {
        last = if flag == 0 { *integer } else { last };
        *integer = last;
    }
}

/// Summarises exact values, and appends them unless they are all alike.
fn write_exact<'a, T: Float>(
    values: impl Iterator<Item = &'a T> + Clone,
    entry: &mut Entry,
    out: &mut Vec<u8>,
) {
    // Adding zero turns −0 into 0, which is what a code gives.
    let values = values.map(|&value| value + T::narrow(0.0));
    let (mut moments, mut run) = (Moments::default(), Vec::with_capacity(RUN));
    const RUN: usize = 1024;
    let mut rest = values.clone().map(|value| value.widen()).peekable();
    while rest.peek().is_some() {
        run.clear();
        run.extend(rest.by_ref().take(RUN));
        moments.merge(&Moments::of(&run));
    }
    if moments.min() != moments.max() {
        values.for_each(|value| value.put_le(out));
    }
    // The sign of a NaN depends on the processor that made it.
    let parts = moments.to_parts().map(|part| if part.is_nan() { f64::NAN } else { part });
    entry.exact = (moments.count() > 0).then(|| Box::new(Moments::from_parts(parts)));
}
