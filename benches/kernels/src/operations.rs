//! The operations of the HSZ paper, at each stage.

use crate::case::{Case, SUM};
use crate::data::{Data, NAMES, noise};
use crate::measure::{aggregate, decoding, raw_sum, rows, store};
use crate::{Result, Settings, grids, layouts};
use bytes::Bytes;
use hsz_core::*;
use std::hint::black_box;

const SPREAD: Needs = Needs { sum: true, variance: true, extremes: false };

/// An operation: its name, the number of fields that it reads, and every component that it gives.
struct Operation(&'static str, usize, Vec<Quantity>, Needs);

fn operations(data: &Data) -> Vec<Operation> {
    let directions = Geometry::new(&data.grid, &Options::default()).directions();
    let (u, rank) = (|| NAMES[0].to_owned(), directions.len());
    let gradient = directions.iter().map(|&component| Quantity::Gradient { field: u(), component });
    let mut all = vec![
        Operation("mean", 1, vec![Quantity::Field(u())], SUM),
        Operation("stddev", 1, vec![Quantity::Field(u())], SPREAD),
        Operation("gradient", 1, gradient.collect(), SUM),
        Operation("laplacian", 1, vec![Quantity::Laplacian { field: u(), axes: vec![] }], SUM),
    ];
    if rank > 1 && data.fields.len() >= rank {
        let fields: Vec<String> = NAMES[..rank].iter().map(|&name| name.into()).collect();
        let components = if rank == 3 { Direction::ALL } else { &[Direction::Z] };
        let curl = components
            .iter()
            .map(|&component| Quantity::Curl { fields: fields.clone(), component });
        all.push(Operation("divergence", rank, vec![Quantity::Divergence(fields.clone())], SUM));
        all.push(Operation("curl", rank, curl.collect(), SUM));
    }
    all
}

pub(crate) fn run(data: &Data, settings: &Settings) -> Result<()> {
    for &rel in &settings.bounds {
        for (&codec, &encoding) in
            settings.codecs.iter().flat_map(|c| settings.encodings.iter().map(move |e| (c, e)))
        {
            let (case, file) =
                (Case { data, format: (codec, encoding, rel) }, data.file((codec, encoding, rel))?);
            for operation in operations(data).iter().filter(|operation| settings.wants(operation.0))
            {
                stages(&case, &file, operation, settings)?;
            }
            if !settings.errors {
                codec_speeds(&case, &file, settings)?;
                query_shapes(&case, &file, settings)?;
            }
        }
    }
    Ok(())
}

fn codec_speeds(case: &Case<'_>, file: &Reader<Bytes>, settings: &Settings) -> Result<()> {
    let Case { data, format } = *case;
    if settings.wants("mean") {
        case.time(("mean", "raw sum"), 1, || {
            black_box(raw_sum(black_box(&data.fields[0])));
            Ok(())
        })?;
    }
    if settings.wants("compress") {
        let (schema, mut bytes) = (data.schema(1, format)?, Vec::new());
        case.time(("compress", "-"), 1, || data.compress(&schema, &mut bytes))?;
        case.report("ratio", "-", 4.0 * data.grid.points() as f64 / bytes.len() as f64, "x");
    }
    if settings.wants("decompress") {
        let mut values = data.fields[0].clone();
        case.time(("decompress", "-"), 1, || Ok(file.read(0, &data.whole(), &mut values)?))?;
    }
    Ok(())
}

/// Every stage that the codec has, and `auto`. These sum a stencil, and `stored` keeps its values.
fn stages(
    case: &Case<'_>,
    file: &Reader<Bytes>,
    operation: &Operation,
    settings: &Settings,
) -> Result<()> {
    let (Operation(name, fields, quantities, needs), errors) = (operation, settings.errors);
    let measures: Vec<_> = quantities
        .iter()
        .map(|quantity| Measure { quantity: quantity.clone(), needs: *needs })
        .collect();
    let results = |stage| -> Result<Vec<f64>> {
        let mut values = Vec::new();
        if let [Quantity::Field(_)] = quantities[..] {
            let moments = aggregate(file, &decoding(stage), &[Selection::all()], &measures)?[0];
            values.extend(if needs.variance {
                moments.variance().map(f64::sqrt)
            } else {
                moments.mean()
            });
        } else {
            rows(file, &decoding(stage), quantities, |rows| {
                for column in rows.columns {
                    if let ColumnValues::F64(column) = column.values {
                        values.extend(column);
                    }
                }
            })?;
        }
        Ok(values)
    };
    let float = if errors { results(Some(Stage::Float))? } else { Vec::new() };
    for stage in Stage::ALL.iter().copied().map(Some).chain([None]) {
        let (label, options) = (stage.map_or("auto", Stage::name), decoding(stage));
        let plan = Scan::aggregate(file.metadata().clone(), &options, vec![], &[], &measures);
        if plan.is_err() || !settings.wants_stage(label) {
            continue;
        }
        if errors {
            let worst = results(stage)?
                .iter()
                .zip(&float)
                .fold(0.0, |worst, (a, b)| (a - b).abs().max(worst));
            case.report(name, label, worst / file.schema().fields()[0].bound(), "bounds");
        } else {
            case.time((name, label), *fields, || {
                Ok(aggregate(file, &options, &[Selection::all()], &measures).map(drop)?)
            })?;
        }
    }
    if !errors && settings.wants_stage("stored") && !matches!(quantities[..], [Quantity::Field(_)])
    {
        let mut arrays = vec![case.data.fields[0].clone(); quantities.len()];
        case.time((name, "stored"), *fields, || Ok(store(file, quantities, &mut arrays)?))?;
    }
    Ok(())
}

fn query_shapes(case: &Case<'_>, file: &Reader<Bytes>, settings: &Settings) -> Result<()> {
    if settings.wants("rows") {
        let laplacian = [Quantity::Laplacian { field: NAMES[0].into(), axes: vec![] }];
        case.time(("laplacian rows", "auto"), 1, || {
            Ok(rows(file, &decoding(None), &laplacian, drop).map(drop)?)
        })?;
    }
    if settings.wants("boxes") {
        let shape = case.data.grid.shape();
        let region = |seed: u64| {
            (0..shape.len()).fold(Selection::all(), |selection, axis| {
                let [a, b] = [0, 8]
                    .map(|end| (noise(seed * 16 + end + axis as u64) * shape[axis] as f32) as u64);
                selection.with_ranges(axis, std::iter::once(a.min(b)..a.max(b) + 1))
            })
        };
        let regions: Vec<_> = (0..1000).map(region).collect();
        let measures = [Measure { quantity: Quantity::Field(NAMES[0].into()), needs: SPREAD }];
        case.time(("1000 boxes", "auto"), 1, || {
            Ok(aggregate(file, &Options::default(), &regions, &measures).map(drop)?)
        })?;
    }
    if settings.wants("layouts") {
        layouts::run(case, file)?;
    }
    if settings.wants("grids") { grids::run(case) } else { Ok(()) }
}
