//! Files in memory, and scans of them with their results put in order.

use bytes::Bytes;
use hsz_core::unstable::Operation;
use hsz_core::*;
use std::collections::BTreeMap;

pub type File = Reader<Bytes>;
/// By region and classes: the number of rows, and each measure.
pub type Groups = BTreeMap<(u32, Vec<u32>), (u64, Vec<Moments>)>;

pub fn formats() -> impl Iterator<Item = (Codec, Encoding)> {
    Codec::ALL.iter().flat_map(|&codec| Encoding::ALL.iter().map(move |&e| (codec, e)))
}

/// Whether a codec has block means, and so a metadata stage.
pub fn has_means(codec: Codec) -> bool {
    Operation::Sum.first_stage(codec) == Stage::Metadata
}

/// Whether a codec takes a variance from its residuals alone.
pub fn has_closed_variance(codec: Codec) -> bool {
    Operation::Variance.first_stage(codec) == Stage::Decorrelated
}

/// Whether a codec takes stencils from its residuals.
pub fn has_slopes(codec: Codec) -> bool {
    Operation::Stencil.first_stage(codec) == Stage::Decorrelated
}

/// A seeded number in [0, 1).
pub fn noise(seed: u64, at: usize) -> f64 {
    let mut x = (seed << 40 ^ at as u64).wrapping_add(1).wrapping_mul(0x9e37_79b9_7f4a_7c15);
    x = (x ^ x >> 30).wrapping_mul(0xbf58_476d_1ce4_e5b9);
    x = (x ^ x >> 27).wrapping_mul(0x94d0_49bb_1331_11eb);
    ((x ^ x >> 31) >> 11) as f64 / (1u64 << 53) as f64
}

pub fn point(shape: &[u64], mut at: usize) -> Vec<u64> {
    let mut point = vec![0; shape.len()];
    for axis in (0..shape.len()).rev() {
        point[axis] = at as u64 % shape[axis];
        at /= shape[axis] as usize;
    }
    point
}

pub fn tabulate(shape: &[u64], value: impl Fn(usize, &[u64]) -> f64) -> Vec<f64> {
    (0..shape.iter().product::<u64>() as usize).map(|at| value(at, &point(shape, at))).collect()
}

/// Waves of amplitude 10, with a little noise.
pub fn waves(shape: &[u64], seed: u64) -> Vec<f64> {
    tabulate(shape, |at, point| {
        let phase = |(axis, &i): (usize, &u64)| i as f64 * (0.05 + 0.2 * noise(seed + 99, axis));
        10.0 * point.iter().enumerate().map(phase).sum::<f64>().sin() + 0.1 * noise(seed, at)
    })
}

/// The values as a field of that type holds them.
pub fn stored(float_type: FloatType, values: &[f64]) -> Vec<f64> {
    values.iter().map(|&v| if float_type == FloatType::F32 { v as f32 as f64 } else { v }).collect()
}

pub fn field(
    name: &str,
    float_type: FloatType,
    bound: ErrorBound,
    format: (Codec, Encoding),
    values: &[f64],
) -> Field {
    let mut range = ValueRange::default();
    range.observe(&stored(float_type, values));
    let mut field = Field::new(name, float_type, bound, Some(&range)).unwrap();
    (field.codec, field.encoding) = format;
    field
}

pub fn write(schema: Schema, fields: &[&[f64]], threads: usize) -> Vec<u8> {
    let whole = Region::whole(&schema.grid().shape());
    let mut writer = Writer::new(Vec::new(), schema).unwrap().with_threads(threads);
    for (at, values) in fields.iter().enumerate() {
        match writer.schema().fields()[at].float_type() {
            FloatType::F32 => {
                writer.write(at, &whole, &values.iter().map(|&v| v as f32).collect::<Vec<_>>())
            }
            FloatType::F64 => writer.write(at, &whole, values),
        }
        .unwrap();
    }
    writer.finish().unwrap()
}

pub fn open(bytes: Vec<u8>) -> File {
    Reader::open(Bytes::from(bytes)).unwrap()
}

/// A file of one field, `t`, in default tiles.
pub fn single(
    shape: &[u64],
    float_type: FloatType,
    bound: ErrorBound,
    format: (Codec, Encoding),
    values: &[f64],
) -> File {
    let fields = vec![field("t", float_type, bound, format, values)];
    let mut grid = Grid::from_shape(shape);
    grid.axes.iter_mut().filter(|axis| axis.name == "t").for_each(|axis| axis.name = "time".into());
    open(write(Schema::new(grid, fields).unwrap(), &[values], 1))
}

pub fn try_decode(file: &File, field: usize) -> Result<Vec<f64>> {
    let whole = Region::whole(&file.schema().grid().shape());
    if file.schema().fields()[field].float_type() == FloatType::F32 {
        let mut values = vec![0f32; whole.points() as usize];
        file.read(field, &whole, &mut values)?;
        return Ok(values.into_iter().map(f64::from).collect());
    }
    let mut values = vec![0.0; whole.points() as usize];
    file.read(field, &whole, &mut values).map(|()| values)
}

pub fn decode(file: &File, field: usize) -> Vec<f64> {
    try_decode(file, field).unwrap()
}

/// Checks the guarantees on values: the bound, signs, zeros, infinities and missing values.
pub fn assert_faithful(file: &File, field: usize, original: &[f64]) {
    let spec = &file.schema().fields()[field];
    let decoded = decode(file, field);
    assert_eq!(decoded.len(), original.len());
    for (at, (was, is)) in stored(spec.float_type(), original).into_iter().zip(decoded).enumerate()
    {
        let kept = match was {
            _ if was.is_nan() => is.is_nan(),
            _ if was.is_infinite() || was == 0.0 => is == was,
            _ => (is - was).abs() <= spec.bound() && (is == 0.0 || is.signum() == was.signum()),
        };
        assert!(kept, "point {at}: {was:e} came back as {is:e} in {spec:?}");
    }
    for tile in 0..file.schema().tiling().tile_count() {
        file.verify_tile(field, tile).unwrap();
    }
}

pub fn at_stage(stage: Option<Stage>) -> Options {
    let mut options = Options::default();
    options.stage = stage;
    options
}

pub fn named(name: &str) -> Quantity {
    Quantity::Field(name.into())
}

/// Runs a scan in several partitions, as a host would.
pub fn run(
    file: &File,
    bytes: &[u8],
    scan: &std::sync::Arc<Scan>,
    parts: usize,
    mut sink: impl FnMut(Output),
) -> Counters {
    let (mut counters, mut seen) = (Counters::default(), Vec::new());
    for part in 0..parts {
        let mut worker = Worker::default();
        for tiles in scan.sweeps(part, parts) {
            let sweep = scan.sweep(&tiles);
            let mut reads = sweep.reads().to_vec().into_iter();
            seen.extend(tiles);
            worker.start(sweep);
            loop {
                match worker.step().unwrap() {
                    Step::NeedsRead => {
                        let ranges = reads.next().unwrap().into_iter();
                        worker.supply(
                            ranges
                                .map(|r| {
                                    Bytes::copy_from_slice(&bytes[r.start as usize..r.end as usize])
                                })
                                .collect(),
                        );
                    }
                    Step::Working => {}
                    Step::Output(output) => sink(output),
                    Step::Done => break,
                }
            }
            assert!(reads.next().is_none());
        }
        counters += worker.take_counters();
    }
    seen.sort_unstable();
    assert!(seen.into_iter().eq(0..file.schema().tiling().tile_count()));
    counters
}

/// Collects rows: for each column, the value at each flat offset that was given.
pub struct Table {
    shape: Vec<u64>,
    pub columns: Vec<BTreeMap<usize, f64>>,
}

impl Table {
    pub fn new(file: &File) -> Self {
        Self { shape: file.schema().grid().shape(), columns: Vec::new() }
    }

    pub fn add(&mut self, output: Output) {
        let Output::Rows(rows) = output else { panic!("not rows") };
        let mut offsets = vec![0];
        for (indices, len) in rows.indices.iter().zip(&self.shape) {
            offsets = offsets
                .iter()
                .flat_map(|outer| indices.iter().map(move |i| outer * len + i))
                .collect();
        }
        assert_eq!(offsets.len(), rows.len);
        self.columns.resize(rows.columns.len(), BTreeMap::new());
        for (all, column) in self.columns.iter_mut().zip(rows.columns) {
            let values = match column.values {
                ColumnValues::F32(values) => values.into_iter().map(f64::from).collect(),
                ColumnValues::F64(values) => values,
            };
            assert_eq!(values.len(), rows.len);
            for (row, (&offset, value)) in offsets.iter().zip(values).enumerate() {
                let valid =
                    column.validity.as_ref().is_none_or(|bits| bits[row / 8] >> (row % 8) & 1 == 1);
                assert_eq!(valid, !value.is_nan());
                assert!(value != 0.0 || value.is_sign_positive());
                assert!(all.insert(offset as usize, value).is_none(), "a row came twice");
            }
        }
    }
}

/// A quantity at every point.
pub fn column(file: &File, options: &Options, quantity: &Quantity) -> Result<Vec<f64>> {
    let scan = Scan::rows(
        file.metadata().clone(),
        options,
        Selection::all(),
        &[],
        std::slice::from_ref(quantity),
    )?;
    let mut table = Table::new(file);
    file.run(&scan, |output| table.add(output))?;
    Ok(table.columns.pop().unwrap_or_default().into_values().collect())
}

pub fn add_partials(groups: &mut Groups, output: Output) {
    let Output::Partials(partials) = output else { panic!("not partials") };
    for (at, &rows) in partials.rows.iter().enumerate() {
        let key =
            (partials.regions[at], partials.classes.iter().map(|classes| classes[at]).collect());
        let group =
            groups.entry(key).or_insert((0, vec![Moments::default(); partials.measures.len()]));
        group.0 += rows;
        group.1.iter_mut().zip(&partials.measures).for_each(|(all, part)| all.merge(&part[at]));
    }
}

pub fn aggregate(
    file: &File,
    options: &Options,
    regions: Vec<Selection>,
    conditions: &[Condition],
    measures: &[Measure],
) -> Result<(Groups, Counters)> {
    let scan = Scan::aggregate(file.metadata().clone(), options, regions, conditions, measures)?;
    let mut groups = Groups::new();
    let counters = file.run(&scan, |output| add_partials(&mut groups, output))?;
    Ok((groups, counters))
}

/// One measure of the whole grid.
pub fn measure(
    file: &File,
    stage: Option<Stage>,
    quantity: Quantity,
    needs: Needs,
) -> Result<(Moments, Counters)> {
    let (mut groups, counters) = aggregate(
        file,
        &at_stage(stage),
        vec![Selection::all()],
        &[],
        &[Measure { quantity, needs }],
    )?;
    Ok((groups.pop_first().map(|(_, group)| group.1[0]).unwrap_or_default(), counters))
}

#[track_caller]
pub fn assert_close(found: f64, expected: f64, tolerance: f64, what: &dyn std::fmt::Debug) {
    let same = found == expected || (found.is_nan() && expected.is_nan());
    assert!(same || (found - expected).abs() <= tolerance, "{found:e}, not {expected:e}: {what:?}");
}

#[track_caller]
pub fn assert_all_close(
    found: &[f64],
    expected: &[f64],
    tolerance: f64,
    what: &dyn std::fmt::Debug,
) {
    assert_eq!(found.len(), expected.len(), "{what:?}");
    for (at, (&found, &expected)) in found.iter().zip(expected).enumerate() {
        assert_close(found, expected, tolerance, &(at, what));
    }
}
