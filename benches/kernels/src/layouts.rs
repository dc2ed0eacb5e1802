//! Other ways to pack the same residuals, beside the format's own.
//!
//! Each unpacks and sums the residuals of every tile. The format's own figure is that of a whole
//! scan at the decorrelated stage, which also checks checksums and weighs the residuals.

use crate::Result;
use crate::case::{Case, SUM};
use crate::measure::{aggregate, decoding};
use bytes::Bytes;
use fearless_simd::prelude::*;
use fearless_simd::{Level, dispatch, i16x32, mask16x32};
use hsz_core::*;

const GROUP: usize = 32;

/// Groups of residuals in one layout: a width each, and words.
#[derive(Default)]
struct Packed {
    widths: Vec<u8>,
    words: Vec<u32>,
}

impl Packed {
    /// Zigzagged, with one word for each bit of the group's values.
    fn push_planes(&mut self, group: &[i16; GROUP]) {
        let numbers = group.map(|value| ((value << 1) ^ (value >> 15)) as u16);
        let width = u16::BITS - numbers.iter().fold(0, |any, number| any | number).leading_zeros();
        self.widths.push(width as u8);
        let plane =
            |bit| numbers.iter().rfold(0, |word, number| word << 1 | u32::from(number >> bit & 1));
        self.words.extend((0..width).rev().map(plane));
    }

    /// A word of signs, then the magnitudes side by side, as in the HSZ paper.
    fn push_signed(&mut self, group: &[i16; GROUP]) {
        let width = u16::BITS
            - group.iter().fold(0, |any, value| any | value.unsigned_abs()).leading_zeros();
        self.widths.push(width as u8);
        if width > 0 {
            self.words.push(group.iter().rfold(0, |word, &value| word << 1 | u32::from(value < 0)));
        }
        let (mut pending, mut held) = (0, 0);
        for value in group {
            pending |= u64::from(value.unsigned_abs()) << held;
            held += width;
            if held >= 32 {
                self.words.push(pending as u32);
                (pending, held) = (pending >> 32, held - 32);
            }
        }
    }

    fn sum_of_planes(&self) -> i16 {
        dispatch!(Level::new(), simd => {
            let (zero, mut words) = (i16x32::splat(simd, 0), self.words.iter());
            let mut sums = zero;
            for &width in &self.widths {
                let mut numbers = zero;
                for &word in words.by_ref().take(width.into()) {
                    numbers = numbers + numbers + mask16x32::from_bitmask(simd, word.into()).select(zero + 1, zero);
                }
                sums += (numbers.cast_unsigned() >> 1).cast_signed() ^ -(numbers & 1);
            }
            sums.reduce_sum()
        })
    }

    fn sum_of_signed(&self) -> i16 {
        dispatch!(Level::new(), _ => {
            let (mut sum, mut words) = (0i16, &self.words[..]);
            for width in self.widths.iter().map(|&width| usize::from(width)).filter(|&width| width > 0) {
                for at in 0..GROUP {
                    let first = 1 + at * width / 32;
                    let pair = u64::from(words[first]) | u64::from(*words.get(first + 1).unwrap_or(&0)) << 32;
                    let magnitude = (pair >> (at * width % 32) & ((1 << width) - 1)) as i16;
                    sum = sum.wrapping_add(if words[0] >> at & 1 == 1 { -magnitude } else { magnitude });
                }
                words = &words[1 + width..];
            }
            sum
        })
    }
}

pub(crate) fn run(case: &Case<'_>, file: &Reader<Bytes>) -> Result<()> {
    let (mut planes, mut signed, mut expected) = (Packed::default(), Packed::default(), 0i16);
    for tile in 0..file.schema().tiling().tile_count() {
        let StageData::Decorrelated(residuals) = file.read_stage(0, tile, Stage::Decorrelated)?
        else {
            continue;
        };
        let Ok(mut residuals) =
            residuals.into_iter().map(i16::try_from).collect::<Result<Vec<_>, _>>()
        else {
            // The other layouts are written for 16 bits only.
            return Ok(());
        };
        residuals.resize(residuals.len().next_multiple_of(GROUP), 0);
        for group in residuals.as_chunks().0 {
            planes.push_planes(group);
            signed.push_signed(group);
            expected = group.iter().fold(expected, |sum, value| sum.wrapping_add(*value));
        }
    }
    let ratio = |bytes: usize| 4.0 * case.data.grid.points() as f64 / bytes as f64;
    type Sum = fn(&Packed) -> i16;
    let others: [(_, _, Sum); 2] = [
        ("bit planes", planes, Packed::sum_of_planes),
        ("sign and magnitude", signed, Packed::sum_of_signed),
    ];
    for (name, packed, sum) in others {
        let right = || {
            if sum(std::hint::black_box(&packed)) == expected {
                Ok(())
            } else {
                Err(format!("{name} unpack wrongly").into())
            }
        };
        case.time(("layout", name), 1, right)?;
        case.report(
            "layout ratio",
            name,
            ratio(packed.widths.len() / 2 + 4 * packed.words.len()),
            "x",
        );
    }
    let measures =
        [Measure { quantity: Quantity::Field(file.schema().fields()[0].name.clone()), needs: SUM }];
    let options = decoding(Some(Stage::Decorrelated));
    case.time(("layout", "the format's"), 1, || {
        Ok(aggregate(file, &options, &[Selection::all()], &measures).map(drop)?)
    })?;
    case.report(
        "layout ratio",
        "the format's",
        ratio(file.metadata().field_bytes(0) as usize),
        "x",
    );
    Ok(())
}
