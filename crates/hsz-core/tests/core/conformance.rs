//! Codec × encoding × operation × stage × rank × instruction set, against the scalar reference.

use crate::fixture::*;
use crate::reference::*;
use hsz_core::*;

const SUM: Needs = Needs { sum: true, variance: false, extremes: false };
const SPREAD: Needs = Needs { sum: true, variance: true, extremes: false };

/// Grids of each rank, with tiles that leave ragged ones, some a single point thick.
const GRIDS: [(&[u64], &[u64]); 4] = [
    (&[1501], &[500]),
    (&[23, 101], &[11, 70]),
    (&[9, 11, 45], &[4, 5, 36]),
    (&[3, 4, 5, 13], &[2, 3, 5, 9]),
];

/// Only a tile this large gains by entropy coding, and so is not packed under `compact` too.
const LARGE: (&[u64], &[u64]) = (&[5, 24, 75], &[4, 23, 73]);

struct Case {
    bytes: Vec<u8>,
    file: File,
    plain: Plain,
    codec: Codec,
    /// Without masks or exact values, so that no tile may fall to a deeper stage.
    clean: bool,
    label: String,
}

/// Fields u, v and w, whose bounds need 16, 32 and 64 bits.
fn schema_and_values(
    grid: (&[u64], &[u64]),
    format: (Codec, Encoding),
    clean: bool,
) -> (Schema, [Vec<f64>; 3]) {
    let mut values = [1, 2, 3].map(|seed| waves(grid.0, seed));
    if !clean {
        let len = values[0].len();
        values[0][len / 3..len * 2 / 3].fill(f64::NAN);
        (0..len).filter(|&at| noise(7, at) < 0.03).for_each(|at| values[1][at] = f64::NAN);
        values[2][..len / 4].fill(3.0);
        values[2][len - 20] = 1e7;
    }
    let mut fields = vec![
        field("u", FloatType::F32, ErrorBound::Relative(1e-3), format, &values[0]),
        field("v", FloatType::F32, ErrorBound::Absolute(2e-5), format, &values[1]),
        field("w", FloatType::F64, ErrorBound::Absolute(1e-10), format, &values[2]),
    ];
    fields[1].block = Some(3);
    (
        Schema::new(Grid::from_shape(grid.0), fields).unwrap().with_tile_shape(grid.1).unwrap(),
        values,
    )
}

fn cases() -> Vec<Case> {
    let mut cases = Vec::new();
    let both =
        |grid| formats().flat_map(move |format| [(grid, format, true), (grid, format, false)]);
    let large = both(LARGE).filter(|(_, format, clean)| format.1 == Encoding::Compact && !clean);
    for (grid, format, clean) in GRIDS.into_iter().flat_map(both).chain(large) {
        let (schema, values) = schema_and_values(grid, format, clean);
        let bytes = write(schema, &[&values[0], &values[1], &values[2]], 1);
        let file = open(bytes.clone());
        (0..3).for_each(|at| assert_faithful(&file, at, &values[at]));
        let label = format!("{grid:?} {format:?} clean={clean}");
        if grid == LARGE {
            let (fast, _) = schema_and_values(grid, (format.0, Encoding::Fast), clean);
            assert!(
                bytes.len() < write(fast, &[&values[0], &values[1], &values[2]], 1).len(),
                "{label}"
            );
        }
        cases.push(Case { plain: Plain::of(&file), bytes, file, codec: format.0, clean, label });
    }
    cases
}

fn stencils(plain: &Plain) -> Vec<Quantity> {
    let (rank, names) = (plain.spatial().len(), ["u", "v", "w"].map(String::from));
    let curl =
        |count: usize, component| Quantity::Curl { fields: names[..count].to_vec(), component };
    let mut all = vec![Quantity::Divergence(names[..rank].to_vec())];
    for field in &names {
        all.push(Quantity::Laplacian { field: field.clone(), axes: vec![] });
        all.extend(
            plain
                .axes
                .iter()
                .map(|axis| Quantity::Derivative { field: field.clone(), axis: axis.clone() }),
        );
    }
    all.push(Quantity::Laplacian { field: "u".into(), axes: plain.axes.clone() });
    let gradient = Direction::ALL[..rank]
        .iter()
        .map(|&component| Quantity::Gradient { field: "v".into(), component });
    all.push(Quantity::Magnitude(gradient.collect()));
    all.extend((rank > 1).then(|| Quantity::Abs(curl(2, Direction::Z).into())));
    all.extend(Direction::ALL.iter().filter(|_| rank > 2).map(|&component| curl(3, component)));
    all
}

fn counted(counters: &Counters, stage: Stage) -> u64 {
    [
        counters.tiles_metadata,
        counters.tiles_decorrelated,
        counters.tiles_quantized,
        counters.tiles_float,
    ][stage as usize]
}

fn stages_from(first: Stage) -> impl Iterator<Item = Option<Stage>> {
    Stage::ALL.iter().filter(move |&&stage| stage >= first).map(|&stage| Some(stage)).chain([None])
}

#[test]
fn stencils_match_the_reference_and_are_the_same_bits_at_every_stage() {
    for Case { bytes, file, plain, codec, clean, label } in cases() {
        let mut quantities = stencils(&plain);
        quantities.push(named("u"));
        let first = if has_slopes(codec) { Stage::Decorrelated } else { Stage::Quantized };
        let mut earlier: Option<Vec<Vec<f64>>> = None;
        for (stage, (parts, (set_name, set))) in stages_from(first)
            .flat_map(|s| (1..).zip(InstructionSet::available()).map(move |i| (s, i)))
        {
            let scan = Scan::rows(
                file.metadata().clone(),
                &at_stage(stage),
                Selection::all(),
                &[],
                &quantities,
            )
            .unwrap();
            let mut table = Table::new(&file);
            let counters = set.run(|| run(&file, &bytes, &scan, parts, |output| table.add(output)));
            let found: Vec<Vec<f64>> =
                table.columns.into_iter().map(|column| column.into_values().collect()).collect();
            for (at, quantity) in quantities.iter().enumerate() {
                let what = (&label, stage, set_name, quantity);
                match &earlier {
                    None => assert_all_close(
                        &found[at],
                        &plain.evaluate(quantity),
                        if clean { 1e-13 } else { 1e-8 },
                        &what,
                    ),
                    Some(earlier) => assert_all_close(&found[at], &earlier[at], 0.0, &what),
                }
            }
            if clean {
                // The column `u` is given out as floats, whatever stage the stencils take.
                assert_eq!(
                    counted(&counters, Stage::Float),
                    file.schema().tiling().tile_count(),
                    "{label}"
                );
                assert_eq!(scan.stage(), stage.unwrap_or(Stage::Quantized));
            }
            earlier = Some(found);
        }
    }
}

/// The whole grid; a box; and groups along every axis, with gaps.
fn selections(shape: &[u64]) -> [Vec<Vec<Run>>; 3] {
    let one = |range| vec![Run { range, class: 0 }];
    let groups = |&len: &u64| {
        let side = len.div_ceil(7);
        (0..7)
            .filter(|&at| at != 3)
            .map(|at| Run { range: at * side..(at + 1) * side, class: at as u32 % 4 })
            .collect()
    };
    [
        shape.iter().map(|&len| one(0..len)).collect(),
        shape.iter().map(|&len| one(len / 5..len - 1)).collect(),
        shape.iter().map(groups).collect(),
    ]
}

fn is_in_one_run(runs: &[Vec<Run>], tile: &Region) -> bool {
    runs.iter().enumerate().all(|(axis, runs)| {
        let own = tile.range(axis);
        runs.iter().any(|run| run.range.start <= own.start && own.end <= run.range.end)
    })
}

#[test]
fn statistics_match_the_reference_at_every_exact_stage() {
    for Case { file, plain, codec, clean, label, .. } in cases() {
        for (needs, runs) in [SUM, SPREAD, Needs::ALL]
            .into_iter()
            .flat_map(|n| selections(&plain.shape).map(|runs| (n, runs)))
        {
            let measures = ["u", "v", "w"].map(|name| Measure { quantity: named(name), needs });
            for stage in stages_from(Stage::Decorrelated) {
                let scan = || {
                    aggregate(&file, &at_stage(stage), vec![selection(&runs)], &[], &measures)
                        .unwrap()
                };
                let (groups, counters) = scan();
                assert_groups(
                    &groups,
                    &plain,
                    std::slice::from_ref(&runs),
                    &[],
                    &measures,
                    &(&label, stage),
                );
                for (name, set) in InstructionSet::available() {
                    assert_eq!(
                        set.run(scan),
                        (groups.clone(), counters),
                        "{label} {stage:?} {name}"
                    );
                }
                if let Some(stage) = stage.filter(|_| clean && !needs.extremes) {
                    let tiling = file.schema().tiling();
                    let whole = (0..tiling.tile_count())
                        .filter(|&tile| is_in_one_run(&runs, &tiling.region(tile)));
                    // Residuals serve only a whole tile, and under Lorenzo only its sum.
                    let has_closed_form = !needs.variance || has_closed_variance(codec);
                    let on_residuals = if stage == Stage::Decorrelated && has_closed_form {
                        whole.count() as u64
                    } else {
                        0
                    };
                    assert_eq!(counters.tiles_decorrelated, on_residuals, "{label} {stage}");
                    assert_eq!(
                        on_residuals
                            + counted(&counters, stage.max(Stage::Quantized))
                            + counters.tiles_pruned,
                        tiling.tile_count()
                    );
                }
            }
        }
    }
}

#[test]
fn statistics_of_stencils_under_conditions_match_the_reference() {
    let within = |quantity, low, high| Condition { quantity, test: Test::Within { low, high } };
    for Case { file, plain, label, .. } in cases() {
        let slope = Quantity::Derivative { field: "u".into(), axis: "x".into() };
        let mut measures: Vec<_> = stencils(&plain)
            .into_iter()
            .rev()
            .take(2)
            .map(|quantity| Measure { quantity, needs: Needs::ALL })
            .collect();
        measures.push(Measure { quantity: Quantity::Square(named("u").into()), needs: SUM });
        measures.push(Measure { quantity: named("v"), needs: Needs::ALL });
        measures.push(Measure { quantity: named("u"), needs: Needs::default() });
        let decoded = plain.fields[0].1[5];
        let filters = [
            vec![],
            vec![
                within(named("u"), decoded, f64::INFINITY),
                within(named("w"), f64::NEG_INFINITY, 9.0),
            ],
            vec![within(named("u"), f64::NEG_INFINITY, decoded.next_down())],
            vec![within(slope, 0.0, 1.0)],
            vec![Condition { quantity: named("u"), test: Test::IsNull }],
        ];
        for (conditions, runs) in filters.iter().zip(selections(&plain.shape).iter().cycle()) {
            for stage in stages_from(Stage::Quantized) {
                let (groups, _) = aggregate(
                    &file,
                    &at_stage(stage),
                    vec![selection(runs)],
                    conditions,
                    &measures,
                )
                .unwrap();
                assert_groups(
                    &groups,
                    &plain,
                    std::slice::from_ref(runs),
                    conditions,
                    &measures,
                    &(&label, stage, conditions),
                );
            }
        }
    }
}

#[test]
fn overlapping_boxes_match_the_reference() {
    for Case { file, plain, label, .. } in cases() {
        let side = |seed: u64, (axis, &len): (usize, &u64)| {
            let [a, b] = [0, 8].map(|end| (noise(seed, axis + end) * (len + 1) as f64) as u64);
            vec![Run { range: if seed == 0 { 0..len } else { a.min(b)..a.max(b) }, class: 0 }]
        };
        let regions: Vec<Vec<_>> = (0..40)
            .map(|seed| plain.shape.iter().enumerate().map(|axis| side(seed, axis)).collect())
            .collect();
        for (names, needs) in [(["u", "v"], SPREAD), (["u", "w"], Needs::ALL)] {
            let measures = names.map(|name| Measure { quantity: named(name), needs });
            let selections = regions.iter().map(|runs| selection(runs)).collect();
            let (groups, _) =
                aggregate(&file, &Options::default(), selections, &[], &measures).unwrap();
            assert_groups(&groups, &plain, &regions, &[], &measures, &label);
        }
    }
}

#[test]
fn selected_rows_have_the_values_that_they_have_in_the_whole() {
    for Case { file, plain, label, .. } in cases() {
        let quantities =
            [Quantity::Laplacian { field: "u".into(), axes: vec![] }, named("v"), named("w")];
        for runs in selections(&plain.shape) {
            let scan = Scan::rows(
                file.metadata().clone(),
                &Options::default(),
                selection(&runs),
                &[],
                &quantities,
            )
            .unwrap();
            let mut table = Table::new(&file);
            file.run(&scan, |output| table.add(output)).unwrap();
            for (column, quantity) in table.columns.iter().zip(&quantities) {
                let all = plain.evaluate(quantity).into_iter().enumerate();
                let (offsets, expected): (Vec<_>, Vec<_>) = all
                    .filter(|(at, _)| classes(&runs, &point(&plain.shape, *at)).is_some())
                    .unzip();
                assert!(column.keys().eq(&offsets), "{label}");
                assert_all_close(
                    &column.values().copied().collect::<Vec<_>>(),
                    &expected,
                    1e-13,
                    &label,
                );
            }
            assert_eq!(table.columns[0].len() as u64, selection(&runs).points(&plain.shape));
        }
    }
}

#[test]
fn the_metadata_stage_reads_only_block_means_and_is_within_the_bound() {
    for Case { file, plain, codec, clean, label, .. } in cases() {
        for (at, (name, values)) in plain.fields.iter().enumerate() {
            let result = measure(&file, Some(Stage::Metadata), named(name), SUM);
            if !has_means(codec) {
                assert!(
                    result
                        .unwrap_err()
                        .to_string()
                        .contains("it has decorrelated, quantized, float")
                );
                continue;
            }
            let (moments, counters) = result.unwrap();
            let valid: Vec<f64> = values.iter().copied().filter(|v| !v.is_nan()).collect();
            let bound = file.schema().fields()[at].bound();
            assert_close(
                moments.mean().unwrap(),
                valid.iter().sum::<f64>() / valid.len() as f64,
                bound,
                &label,
            );
            if clean && at == 0 {
                assert_eq!(counters.tiles_metadata, file.schema().tiling().tile_count());
                assert!(counters.bytes_read * 3 < file.metadata().field_bytes(at), "{label}");
            }
        }
    }
}

#[test]
fn a_stage_that_a_codec_lacks_is_refused_with_those_it_has() {
    let values = waves(&[8, 8], 1);
    let file = |codec| {
        single(&[8, 8], FloatType::F32, ErrorBound::Absolute(0.1), (codec, Encoding::Fast), &values)
    };
    let laplacian = Quantity::Laplacian { field: "t".into(), axes: vec![] };
    for (codec, stage, quantity, needs, has) in [
        (Codec::Hszp, Stage::Decorrelated, laplacian.clone(), SUM, "it has quantized, float"),
        (Codec::Hszx, Stage::Decorrelated, laplacian.clone(), SUM, "it has quantized, float"),
        (Codec::HszxNd, Stage::Metadata, laplacian, SUM, "it has decorrelated, quantized, float"),
        (
            Codec::HszxNd,
            Stage::Metadata,
            named("t"),
            SPREAD,
            "it has decorrelated, quantized, float",
        ),
    ] {
        let error = measure(&file(codec), Some(stage), quantity, needs).unwrap_err().to_string();
        assert!(error.contains(has), "{error}");
    }
}

#[test]
fn the_bytes_do_not_depend_on_threads_or_instruction_set() {
    for (grid, format) in GRIDS
        .into_iter()
        .chain([(&[40, 70, 150][..], &[32, 32, 128][..])])
        .flat_map(|g| formats().map(move |f| (g, f)))
    {
        let (schema, values) = schema_and_values(grid, format, false);
        let bytes = |threads| write(schema.clone(), &[&values[0], &values[1], &values[2]], threads);
        let expected = bytes(1);
        for (threads, (name, set)) in (2..).zip(InstructionSet::available()) {
            assert!(set.run(|| bytes(threads)) == expected, "{grid:?} {format:?} {name}");
        }
    }
}

#[test]
fn whole_tiles_at_the_limit_of_each_lane_do_not_overflow() {
    let shape = [64, 64, 64];
    for (range, format) in [5461.0, 8191.0, 8192.0, 268_435_455.0, 9e15]
        .into_iter()
        .flat_map(|r| formats().map(move |f| (r, f)))
    {
        // A chequerboard makes every residual and difference as large as it can be.
        let low = (-range / 2.0f64).floor();
        let values = tabulate(&shape, |_, p| {
            low + if p[0] < 60 || p.iter().sum::<u64>() % 2 == 0 { range } else { 0.0 }
        });
        let mut field = Field::new("t", FloatType::F64, ErrorBound::Absolute(0.5), None).unwrap();
        (field.codec, field.encoding) = format;
        let schema = Schema::new(Grid::from_shape(&shape), vec![field])
            .unwrap()
            .with_tile_shape(&shape)
            .unwrap();
        let file = open(write(schema, &[&values], 1));
        assert_eq!(decode(&file, 0), values);
        for (stage, needs) in
            stages_from(Stage::Decorrelated).flat_map(|stage| [(stage, SUM), (stage, SPREAD)])
        {
            assert_moments(
                &measure(&file, stage, named("t"), needs).unwrap().0,
                &values,
                needs,
                &(range, format, stage),
            );
        }
        let laplacian = Quantity::Laplacian { field: "t".into(), axes: vec![] };
        let (moments, _) = measure(&file, None, laplacian, Needs::ALL).unwrap();
        assert_eq!((moments.min(), moments.max()), (Some(-6.0 * range), Some(6.0 * range)));
    }
}
