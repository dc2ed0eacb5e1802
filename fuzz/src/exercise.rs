//! Every way to read a file. Any of them may give an error, but not an internal one. None may
//! panic, hang or take much memory.

use bytes::Bytes;
use hsz_core::*;
use std::hint::black_box;

/// Larger grids are planned for but not decoded, so that inputs stay quick.
const MOST_POINTS: u64 = 1 << 12;
/// Up to this length, an even axis of times or angles is spelt out by design, which is slow.
const LONGEST_SPELT_OUT: u64 = 1 << 26;

/// Uses a file, with scan options that `choice` picks. Gives whether all its values could be read.
pub(crate) fn exercise(file: Bytes, choice: u8) -> bool {
    let Ok(reader) = Reader::open(file) else { return false };
    let (schema, mut is_whole) = (reader.schema(), true);
    let is_small = schema.grid().points() <= MOST_POINTS;
    for axis in &schema.grid().axes {
        let is_even = matches!(axis.coordinates, Coordinates::Even { .. });
        if is_even && (MOST_POINTS..=LONGEST_SPELT_OUT).contains(&axis.len) {
            return false;
        }
        black_box((axis.timestamps(), axis.seconds_per_unit()));
    }
    for (at, field) in schema.fields().iter().enumerate() {
        black_box((reader.metadata().field_summary(at), reader.metadata().field_bytes(at)));
        if is_small {
            is_whole &= match field.float_type() {
                FloatType::F32 => read::<f32>(&reader, at),
                FloatType::F64 => read::<f64>(&reader, at),
            };
            if let Some(tile) = schema.tiling().tile_count().checked_sub(1) {
                is_whole &= reader.verify_tile(at, tile).is_ok();
                black_box(reader.read_stage(at, tile, Stage::ALL[usize::from(choice % 4)]).ok());
            }
        }
    }
    for scan in scans(&reader, choice).into_iter().flatten() {
        black_box(scan.stage());
        if is_small {
            let outcome = reader.run(&scan, drop);
            assert!(!matches!(outcome, Err(Error::Internal(_))), "{outcome:?}");
        }
    }
    is_whole
}

fn read<T: Float + Default>(reader: &Reader<Bytes>, field: usize) -> bool {
    let whole = Region::whole(&reader.schema().grid().shape());
    reader.read(field, &whole, &mut vec![T::default(); whole.points() as usize]).is_ok()
}

fn scans(reader: &Reader<Bytes>, choice: u8) -> Vec<Result<std::sync::Arc<Scan>>> {
    let (schema, mut options) = (reader.schema(), Options::default());
    options.stage = Stage::ALL.get(usize::from(choice & 7)).copied();
    options.summaries = choice & 7 != 4;
    options.boundary = Boundary::ALL[usize::from(choice >> 3 & 1)];
    let (axes, fields) = (&schema.grid().axes, schema.fields());
    let (first, last) = (|| fields[0].name.clone(), || fields[fields.len() - 1].name.clone());
    let plain = || Quantity::Field(first());
    let laplacian = || Quantity::Laplacian { field: first(), axes: vec![] };
    let slope = |component| Quantity::Gradient { field: last(), component };
    let curl = Quantity::Curl { fields: vec![first(), last()], component: Direction::Z };
    let stencil = match choice >> 4 & 7 {
        0 => laplacian(),
        1 => Quantity::Derivative { field: first(), axis: axes[0].name.clone() },
        2 => Quantity::Abs(curl.into()),
        3 => Quantity::Square(Quantity::Divergence(vec![first(), last()]).into()),
        4 => Quantity::Magnitude(vec![slope(Direction::X), slope(Direction::Y)]),
        5 => Quantity::ErrorBound(laplacian().into()),
        6 => Quantity::AreaWeighted(plain().into()),
        _ => Quantity::Laplacian { field: last(), axes: vec![axes[0].name.clone()] },
    };
    let (axis, len) = (axes.len() - 1, axes[axes.len() - 1].len);
    let runs = [len / 4..len / 2, len / 2..len].into_iter().zip(0..);
    let runs = runs.filter(|run| !run.0.is_empty()).map(|(range, class)| Run { range, class });
    let grouped = Selection::all().with_runs(axis, runs.collect());
    let part = Selection::all().with_ranges(axis, std::iter::once(len / 3..len));
    let within = [Condition { quantity: plain(), test: Test::Within { low: 1.0, high: 1e9 } }];
    let (selection, conditions) = match choice >> 7 {
        0 => (Selection::all(), &[][..]),
        _ => (part.clone(), &within[..]),
    };
    let metadata = || reader.metadata().clone();
    let aggregate = |regions, conditions, quantity, needs| {
        Scan::aggregate(metadata(), &options, regions, conditions, &[Measure { quantity, needs }])
    };
    let sum = Needs { sum: true, ..Needs::default() };
    vec![
        aggregate(vec![Selection::all()], &[][..], plain(), sum),
        aggregate(vec![selection.clone()], conditions, plain(), Needs { variance: true, ..sum }),
        aggregate(vec![grouped], &[], plain(), Needs::ALL),
        aggregate(vec![part; 12], &[], plain(), Needs { variance: true, ..sum }),
        aggregate(vec![selection.clone()], conditions, stencil.clone(), Needs::ALL),
        Scan::rows(metadata(), &options, selection, conditions, &[plain(), stencil]),
    ]
}
