//! Odd shapes, huge grids, piecewise writing, and each stage as the public API gives it.

use crate::fixture::*;
use hsz_core::*;

const BOUND: ErrorBound = ErrorBound::Absolute(0.01);

#[test]
fn odd_shapes_round_trip() {
    let shapes: [&[u64]; 14] = [
        &[1],
        &[2],
        &[16, 17],
        &[17, 17],
        &[500, 500, 1],
        &[1, 1, 7],
        &[65_535],
        &[65_537],
        &[255, 257],
        &[33, 31, 129],
        &[0],
        &[4, 0, 5],
        &[3000, 2],
        &[2, 3, 2, 3, 2, 3, 2, 3],
    ];
    for shape in shapes {
        let values = waves(shape, 1);
        for format in formats() {
            let file = single(shape, FloatType::F32, BOUND, format, &values);
            assert_faithful(&file, 0, &values);
            assert_all_close(
                &column(&file, &Options::default(), &named("t")).unwrap(),
                &decode(&file, 0),
                0.0,
                &shape,
            );
        }
    }
}

#[test]
fn an_axis_of_one_point_costs_nothing() {
    let values = waves(&[500, 500], 1);
    for format in formats() {
        let size = |shape: &[u64]| {
            single(shape, FloatType::F32, BOUND, format, &values).metadata().field_bytes(0)
        };
        assert_eq!(size(&[500, 500, 1]), size(&[500, 500]));
        assert_eq!(size(&[1, 500, 1, 500]), size(&[500, 500]));
    }
}

#[test]
fn more_than_two_to_the_32_points_count_and_address_rightly() {
    let (len, last) = ((1 << 32) + 70_000, (1 << 32) + 69_000);
    let (tail, constant) = (stored(FloatType::F32, &waves(&[1000], 1)), vec![2.0f32; 1 << 18]);
    for (at, format) in formats().enumerate() {
        let field = field("t", FloatType::F32, BOUND, format, &[-11.0, 11.0]);
        let step = field.step();
        let schema = Schema::new(Grid::from_shape(&[len]), vec![field]).unwrap();
        let mut writer =
            Writer::new(Vec::new(), schema.with_tile_shape(&[1 << 18]).unwrap()).unwrap();
        // A constant tile is the same in every format, so only the first has all of them.
        let filled = if at == 0 { 1 << 32 } else { 1 << 20 };
        for start in (0..filled).step_by(1 << 18) {
            writer.write(0, &Region::new(&[start], &[1 << 18]), &constant).unwrap();
        }
        let (region, mut values) =
            (Region::new(&[last], &[1000]), tail.iter().map(|&v| v as f32).collect::<Vec<_>>());
        writer.write(0, &region, &values).unwrap();
        let file = open(writer.finish().unwrap());
        file.read(0, &region, &mut values).unwrap();
        let decoded: Vec<f64> = values.into_iter().map(f64::from).collect();
        assert_all_close(&decoded, &tail, 0.01, &format);

        let measures = [Measure { quantity: named("t"), needs: Needs::ALL }];
        let (groups, _) =
            aggregate(&file, &Options::default(), vec![Selection::all()], &[], &measures).unwrap();
        let (rows, moments) = groups.values().next().unwrap();
        assert_eq!((*rows, moments[0].count()), (len, filled + 1000));
        let sum = (2.0 / step).round() * step * filled as f64 + decoded.iter().sum::<f64>();
        assert_close(moments[0].sum().unwrap(), sum, 1e-3, &format);

        let slope = [Quantity::Derivative { field: "t".into(), axis: "x".into() }];
        let one = Selection::all().with_ranges(0, std::iter::once(last + 5..last + 6));
        let mut table = Table::new(&file);
        file.run(
            &Scan::rows(file.metadata().clone(), &Options::default(), one, &[], &slope).unwrap(),
            |rows| table.add(rows),
        )
        .unwrap();
        assert_eq!(table.columns[0], [(last as usize + 5, (decoded[6] - decoded[4]) / 2.0)].into());
    }
}

fn writer(shape: &[u64], values: &[f64]) -> Writer<Vec<u8>> {
    let fields = vec![field("t", FloatType::F64, BOUND, (Codec::HszpNd, Encoding::Fast), values)];
    Writer::new(
        Vec::new(),
        Schema::new(Grid::from_shape(shape), fields).unwrap().with_tile_shape(&[4, 8]).unwrap(),
    )
    .unwrap()
}

#[test]
fn boxes_may_come_in_any_order_and_those_left_out_are_missing() {
    let mut values = waves(&[14, 19], 1);
    let mut writer = writer(&[14, 19], &values);
    for y in (0..9).rev() {
        writer.write(0, &Region::new(&[y, 0], &[1, 19]), &values[y as usize * 19..][..19]).unwrap();
    }
    values[9 * 19..].fill(f64::NAN);
    assert_faithful(&open(writer.finish().unwrap()), 0, &values);
}

#[test]
fn batches_cover_the_grid_and_give_the_bytes_of_one_write() {
    let (values, whole) = (waves(&[14, 19], 1), Region::whole(&[14, 19]));
    let mut at_once = writer(&[14, 19], &values);
    at_once.write(0, &whole, &values).unwrap();
    let expected = at_once.finish().unwrap();
    for most in [1, 64, 200, u64::MAX] {
        let mut writer = writer(&[14, 19], &values);
        for batch in writer.schema().tiling().batches(most) {
            assert!(batch.points() <= most.max(32));
            let mut part = vec![0.0; batch.points() as usize];
            batch.copy_box(&values, &whole, &mut part, &batch);
            writer.write(0, &batch, &part).unwrap();
        }
        assert_eq!(writer.finish().unwrap(), expected);
    }
}

#[test]
fn a_bad_box_is_refused_and_changes_nothing() {
    let mut writer = writer(&[14, 19], &[0.0, 1.0]);
    writer.write(0, &Region::new(&[0, 0], &[5, 8]), &[0.0; 40]).unwrap();
    let mut refused = |start: [u64; 2], shape: [u64; 2], len| {
        writer.write(0, &Region::new(&start, &shape), &vec![1.0; len]).unwrap_err().to_string()
    };
    assert!(refused([3, 7], [1, 5], 5).contains("twice"));
    assert!(refused([4, 7], [1, 5], 5).contains("twice"));
    assert!(refused([13, 0], [2, 1], 2).contains("not in the grid"));
    assert!(refused([9, 0], [2, 1], 3).contains("2 points"));
    assert!(
        writer
            .write(0, &Region::new(&[9, 0], &[1, 1]), &[1f32])
            .unwrap_err()
            .to_string()
            .contains("f64")
    );
    assert_eq!(open(writer.finish().unwrap()).metadata().field_summary(0).moments.count(), 40);
}

#[test]
fn each_stage_can_be_read() {
    let codes = [6, 8, -11, -12, 13, -5, 10, 9];
    let values = codes.map(|code| code as f64 / 4.0);
    let file = |codec| {
        let mut field = Field::new("t", FloatType::F64, ErrorBound::Absolute(0.125), None).unwrap();
        (field.codec, field.block) = (codec, Some(2));
        open(write(Schema::new(Grid::from_shape(&[2, 4]), vec![field]).unwrap(), &[&values], 1))
    };
    let read = |codec, stage| file(codec).read_stage(0, 0, stage);
    assert_eq!(read(Codec::HszxNd, Stage::Metadata).unwrap(), StageData::Metadata(vec![6, -1]));
    assert_eq!(
        read(Codec::Hszx, Stage::Metadata).unwrap(),
        StageData::Metadata(vec![7, -11, 4, 10])
    );
    assert!(read(Codec::Hszp, Stage::Metadata).is_err());
    for (codec, residuals) in [
        (Codec::HszxNd, [0, 2, -10, -11, 7, -11, 11, 10]),
        (Codec::Hszx, [-1, 1, 0, -1, 9, -9, 0, -1]),
        (Codec::Hszp, [18, 2, -19, -1, 25, -18, 15, -1]),
        (Codec::HszpNd, [18, 2, -19, -1, 7, -20, 34, 0]),
    ] {
        assert_eq!(
            read(codec, Stage::Decorrelated).unwrap(),
            StageData::Decorrelated(residuals.to_vec())
        );
        assert_eq!(
            read(codec, Stage::Quantized).unwrap(),
            StageData::Quantized(codes.map(Some).to_vec())
        );
        assert_eq!(read(codec, Stage::Float).unwrap(), StageData::Float(values.to_vec()));
    }
}

#[test]
fn coordinates_attributes_and_side_variables_come_back() {
    let all = [
        Values::I8(vec![-1]),
        Values::U8(vec![255]),
        Values::I16(vec![-2]),
        Values::U16(vec![3]),
        Values::I32(vec![]),
        Values::U32(vec![5]),
        Values::I64(vec![i64::MIN]),
        Values::U64(vec![u64::MAX]),
        Values::F32(vec![40.1]),
        Values::F64(vec![f64::INFINITY, 0.1]),
        Values::Text(vec!["°C".into(), String::new()]),
    ];
    let mut grid =
        Grid::new(vec![Axis::with_values("station", all[10].clone()), Axis::new("x", 1)]);
    (grid.axes[1].coordinates, grid.axes[1].periodic) =
        (Coordinates::Even { start: 1.0, step: -0.5 }, true);
    grid.attributes =
        all.iter().enumerate().map(|(at, values)| (format!("a{at}"), values.clone())).collect();
    grid.auxiliary.push(Variable::new("height", vec![("station".into(), 2)], all[9].clone()));
    grid.side.push(Variable::new("crs", vec![], all[0].clone()));
    let mut field = Field::new("t", FloatType::F32, BOUND, None).unwrap();
    field.attributes.insert("units", "K");
    let file = open(write(Schema::new(grid.clone(), vec![field]).unwrap(), &[&[1.0, 2.0]], 1));
    assert_eq!(file.schema().grid(), &grid);
    assert_eq!(file.schema().fields()[0].attributes.text("units"), Some("K"));
}

#[test]
fn schemas_over_the_limits_are_refused() {
    let field = |name: &str| Field::new(name, FloatType::F32, BOUND, None).unwrap();
    let refused = |shape: &[u64], fields| {
        Schema::new(Grid::from_shape(shape), fields).unwrap_err().to_string()
    };
    assert!(refused(&[1; 9], vec![field("f")]).contains("1 to 8 axes"));
    assert!(refused(&[1 << 30, 0, 1 << 30], vec![field("f")]).contains("limit"));
    assert!(refused(&[1 << 47], vec![field("f")]).contains("tiles"));
    assert!(refused(&[4], vec![]).contains("fields"));
    assert!(refused(&[4], vec![field("x")]).contains("\"x\""));
    let mut crowded = Grid::from_shape(&[4]);
    let scalar = |at| Variable::new(format!("v{at}"), vec![], Values::U8(vec![0]));
    crowded.side = (0..=limits::MAX_FIELDS).map(scalar).collect();
    assert!(Schema::new(crowded, vec![field("f")]).unwrap_err().to_string().contains("limit"));
}

/// Rows this long are recorrelated as they are unpacked, in chunks that begin anywhere in a group.
#[test]
fn long_rows_round_trip_whichever_axes_are_predicted() {
    let shapes: [&[u64]; 5] = [&[2, 3, 5, 67], &[3, 70, 104], &[40, 257], &[3, 4100], &[33]];
    for (shape, smooth) in shapes.into_iter().flat_map(|own| (0..8).map(move |axes| (own, axes))) {
        // The noise is the same all along the smooth axes, so predicting along those pays.
        let values = tabulate(shape, |_, point| {
            let rough = point.iter().rev().enumerate().filter(|(axis, _)| smooth >> axis & 1 == 0);
            let place = rough.fold(0, |place, (_, &index)| place * 5000 + index as usize);
            10.0 * noise(smooth, place) + 0.01 * point.iter().product::<u64>().isqrt() as f64
        });
        for (bound, codec) in [(0.2, Codec::HszpNd), (0.002, Codec::HszpNd), (0.002, Codec::Hszp)] {
            let (bound, format) = (ErrorBound::Absolute(bound), (codec, Encoding::Fast));
            let file = single(shape, FloatType::F32, bound, format, &values);
            for (_, set) in InstructionSet::available() {
                set.run(|| assert_faithful(&file, 0, &values));
            }
        }
    }
}
