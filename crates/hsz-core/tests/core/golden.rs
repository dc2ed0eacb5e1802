//! Files of format version 1, which every release must read to the same values.
//!
//! The files in `tests/golden` and the formulas here are frozen together. See the README there.

use hsz_core::*;
use std::path::PathBuf;

/// Each field holds one of these, and its name begins with that of the pattern.
const PATTERNS: [&str; 12] = [
    "smooth", "striped", "coast", "speckled", "exact", "infinite", "wide", "wider", "uncoded",
    "constant", "missing", "noisy",
];

/// The step that a pattern is written with. One is not a power of two.
fn step(pattern: &str) -> f64 {
    if pattern == "smooth" { 0.75 } else { 0.25 }
}

fn hash(at: u64) -> u64 {
    let h = (at as u32 + 1).wrapping_mul(2_654_435_761);
    let h = (h ^ h >> 15).wrapping_mul(2_246_822_519);
    (h ^ h >> 13).into()
}

/// What a point decodes to, and whether it has a code. All of it is exact in `f32`.
fn expected(pattern: &str, at: u64, row_len: u64) -> (f64, bool) {
    let (x, row, h) = (at % row_len, at / row_len, hash(at));
    let noise = u64::from((h | 1 << 12).trailing_zeros());
    let smooth = ((x * x + x * row) / 64 + noise) as f64 - 20.0;
    let (spike, power) = ((h >> 20) as f64 - 2000.0, |bits: u32| (1u128 << bits) as f64);
    let code = match (pattern, h % 61) {
        ("coast", _) if (x + row) % 40 < 13 => return (f64::NAN, false),
        ("speckled", 0..20) | ("exact", 0) | ("uncoded", 3..) | ("missing", _) => {
            return (f64::NAN, false);
        }
        ("exact" | "infinite", 1) => return (f64::INFINITY, false),
        ("exact", 2) => return (f64::NEG_INFINITY, false),
        ("exact", 3) | ("uncoded", _) => return ((spike + 0.5) * power(90), false),
        ("wide", 0) => spike * power(10),
        ("wider", 0) => spike * power(40),
        ("noisy", _) => noise as f64,
        ("striped", _) => (hash(row) % 100) as f64,
        ("constant" | "infinite", _) => -7.0,
        _ => smooth,
    };
    (code * step(pattern), true)
}

fn pattern_of(field: &Field) -> &str {
    field.name.split(' ').next().unwrap()
}

fn field(name: &str, (codec, encoding, float_type): (Codec, Encoding, FloatType)) -> Field {
    let pattern = name.split(' ').next().unwrap();
    let (bound, range) = (ErrorBound::Absolute(step(pattern) / 2.0), ValueRange::new(-1e5, 1e5));
    let mut field = Field::new(name, float_type, bound, Some(&range)).unwrap();
    (field.codec, field.encoding) = (codec, encoding);
    field
}

fn tiled(grid: Grid, tile: &[u64], fields: Vec<Field>) -> Schema {
    Schema::new(grid, fields).unwrap().with_tile_shape(tile).unwrap()
}

/// Every kind of coordinate, variable and attribute.
fn described() -> Schema {
    let mut time = Axis::with_values("time", Values::I32(vec![0, 31]));
    time.attributes.insert("units", "days since 2000-01-01");
    let member = Axis::with_values("member", Values::Text(vec!["α".into(), String::new()]));
    let mut x = Axis::new("x", 3);
    (x.coordinates, x.periodic) = (Coordinates::Even { start: 10.0, step: -0.5 }, true);
    let mut grid = Grid::new(vec![time, member, Axis::new("y", 2), x]);
    let latitudes = Values::F32(vec![40.1, 40.2, 40.3, 41.1, 41.2, 41.3]);
    let mut lat = Variable::new("lat", vec![("y".into(), 2), ("x".into(), 3)], latitudes);
    lat.attributes.insert("units", "degrees_north");
    grid.auxiliary = vec![lat];
    grid.side = vec![Variable::new("height", vec![], Values::F64(vec![2.0]))];
    grid.attributes = Attributes::from_iter([
        ("int8", Values::I8(vec![i8::MIN, i8::MAX])),
        ("uint8", Values::U8(vec![0, u8::MAX])),
        ("int16", Values::I16(vec![i16::MIN, i16::MAX])),
        ("uint16", Values::U16(vec![0, u16::MAX])),
        ("int32", Values::I32(vec![i32::MIN, i32::MAX])),
        ("uint32", Values::U32(vec![0, u32::MAX])),
        ("int64", Values::I64(vec![i64::MIN, i64::MAX])),
        ("uint64", Values::U64(vec![0, u64::MAX])),
        ("float32", Values::F32(vec![f32::MIN, f32::MAX])),
        ("float64", Values::F64(vec![f64::MIN, f64::MAX])),
    ]);
    let mut smooth = field("smooth", (Codec::HszpNd, Encoding::Fast, FloatType::F32));
    smooth.attributes.insert("units", "°C");
    tiled(grid, &[1, 2, 2, 3], vec![smooth])
}

/// The name and the schema of each file.
fn catalogue() -> Vec<(String, Schema)> {
    let mut files = vec![("described".to_owned(), described())];
    for &codec in Codec::ALL {
        for &encoding in Encoding::ALL {
            for &float_type in FloatType::ALL {
                let fields = PATTERNS.map(|name| field(name, (codec, encoding, float_type)));
                let schema = tiled(Grid::from_shape(&[5, 9, 71]), &[4, 9, 69], fields.into());
                files.push((format!("{codec}-{encoding}-{float_type}"), schema));
            }
        }
    }
    let shapes: [(&str, &[u64], &[u64]); 4] = [
        ("rank-1", &[2100], &[2000]),
        ("rank-2", &[201, 11], &[200, 11]),
        ("rank-6", &[2, 3, 6, 1, 7, 9], &[2, 3, 5, 1, 7, 9]),
        ("empty", &[3, 0], &[2, 1]),
    ];
    for (name, shape, tile) in shapes {
        let fields = Codec::ALL.iter().flat_map(|&codec| {
            ["coast", "wide"].map(|pattern| {
                let format = (codec, Encoding::Compact, FloatType::F32);
                let mut field = field(&format!("{pattern} {codec}"), format);
                field.block = Some(3);
                field
            })
        });
        files.push((name.to_owned(), tiled(Grid::from_shape(shape), tile, fields.collect())));
    }
    files
}

/// Writes the last tile first, so that some gaps in the index are negative.
fn write(schema: &Schema) -> Vec<u8> {
    let (shape, tiling) = (schema.grid().shape(), schema.tiling());
    let mut writer = Writer::new(Vec::new(), schema.clone()).unwrap();
    for (at, field) in schema.fields().iter().enumerate() {
        let original = |point| {
            let (value, is_coded) = expected(pattern_of(field), point, shape[shape.len() - 1]);
            // From half a step under the code to a quarter over, where the type has room. The
            // writer may give up the widest codes, and keep those values as they are.
            let has_room = is_coded && value.abs() < 1e5 && pattern_of(field) != "wider";
            let quarters = if has_room { (hash(point) >> 8 & 3) as f64 - 2.0 } else { 0.0 };
            value + quarters * field.step() / 4.0
        };
        let values: Vec<f64> = (0..schema.grid().points()).map(original).collect();
        for region in (0..tiling.tile_count()).rev().map(|tile| tiling.region(tile)) {
            let mut own = vec![0.0; region.points() as usize];
            region.copy_box(&values, &Region::whole(&shape), &mut own, &region);
            let narrow: Vec<f32> = own.iter().map(|&value| value as f32).collect();
            match field.float_type() {
                FloatType::F32 => writer.write(at, &region, &narrow).unwrap(),
                _ => writer.write(at, &region, &own).unwrap(),
            }
        }
    }
    writer.finish().unwrap()
}

fn path(name: &str) -> PathBuf {
    [env!("CARGO_MANIFEST_DIR"), "tests", "golden", &format!("{name}.hsz")].iter().collect()
}

fn open(name: &str) -> Reader<std::fs::File> {
    let file = std::fs::File::open(path(name)).unwrap_or_else(|error| panic!("{name}: {error}"));
    Reader::open(file).unwrap()
}

fn read(reader: &Reader<std::fs::File>, field: usize) -> Vec<f64> {
    let whole = Region::whole(&reader.schema().grid().shape());
    let len = whole.points() as usize;
    if reader.schema().fields()[field].float_type() == FloatType::F32 {
        let mut values = vec![0f32; len];
        reader.read(field, &whole, &mut values).unwrap();
        return values.into_iter().map(f64::from).collect();
    }
    let mut values = vec![0f64; len];
    reader.read(field, &whole, &mut values).unwrap();
    values
}

fn check(name: &str, schema: &Schema) {
    let (reader, shape) = (open(name), schema.grid().shape());
    assert_eq!(reader.schema().grid(), schema.grid(), "{name}");
    assert_eq!(reader.schema().tiling(), schema.tiling(), "{name}");
    assert_eq!(reader.schema().fields().len(), schema.fields().len(), "{name}");
    for (at, (found, field)) in reader.schema().fields().iter().zip(schema.fields()).enumerate() {
        let (pattern, place) = (pattern_of(field), format!("{name}, {}", field.name));
        let facts = |f: &Field| (f.name.clone(), f.float_type(), f.codec, f.encoding, f.block);
        assert_eq!((facts(found), &found.attributes), (facts(field), &field.attributes));
        assert_eq!((found.step(), found.bound()), (step(pattern), step(pattern) / 2.0), "{place}");

        let mut valid = Vec::new();
        for (point, value) in (0..).zip(read(&reader, at)) {
            let (wanted, _) = expected(pattern, point, shape[shape.len() - 1]);
            let is_same = value == wanted || value.is_nan() && wanted.is_nan();
            assert!(is_same, "{place}, point {point}: {value}, not {wanted}");
            valid.extend(Some(wanted).filter(|value| !value.is_nan()));
        }
        let moments = reader.metadata().field_summary(at).moments;
        assert_eq!(moments.count(), valid.len() as u64, "{place}");
        assert_eq!(moments.min(), valid.iter().copied().reduce(f64::min), "{place}");
        assert_eq!(moments.max(), valid.iter().copied().reduce(f64::max), "{place}");
        let (sum, size) = valid.iter().fold((0.0, 0.0), |(a, b), v| (a + v, b + v.abs()));
        if sum.is_finite() && valid.len() > 1 {
            assert!((moments.sum().unwrap() - sum).abs() <= 1e-12 * size, "{place}");
            let spread: f64 = valid.iter().map(|v| (v - sum / valid.len() as f64).powi(2)).sum();
            let found = moments.population_variance().unwrap() * valid.len() as f64;
            assert!((found - spread).abs() <= 1e-10 * spread, "{place}");
        }
        (0..schema.tiling().tile_count()).for_each(|tile| reader.verify_tile(at, tile).unwrap());
    }
}

#[test]
fn golden_files_read_to_their_values_on_every_instruction_set() {
    let files = catalogue();
    if std::env::var_os("HSZ_ADD_GOLDEN").is_some() {
        for (name, schema) in files.iter().filter(|(name, _)| !path(name).exists()) {
            std::fs::write(path(name), write(schema)).unwrap();
        }
    }
    for (_, set) in InstructionSet::available() {
        set.run(|| files.iter().for_each(|(name, schema)| check(name, schema)));
    }
    // A compact tile is shorter than a fast one only where it is entropy-coded.
    for codec in Codec::ALL {
        for float_type in FloatType::ALL {
            let [fast, compact] = ["fast", "compact"].map(|encoding| {
                let file = open(&format!("{codec}-{encoding}-{float_type}"));
                (0..PATTERNS.len()).map(|field| file.metadata().field_bytes(field)).sum::<u64>()
            });
            assert!(compact < fast, "{codec}, {float_type}");
        }
    }
}
