//! Small valid files, made by the real writer.

use crate::frame::{Parts, varint};
use hsz_core::*;
use std::sync::LazyLock;

/// The shapes of tiles. A grid is two of them along its first axis.
const TILES: [&[u64]; 4] = [&[333], &[9, 37], &[5, 6, 11], &[2, 3, 1, 4, 9]];

/// The value at a flat index, for each way in which a tile can be stored.
const KINDS: [fn(f64) -> f64; 8] = [
    |at| (at / 7.0).sin() * 40.0,
    // Rare spikes cost bit packing so much that even these small tiles are entropy-coded.
    |at| if at % 23.0 == 0.0 { 3000.0 + at } else { 0.0 },
    |at| if at % 23.0 == 0.0 { 3e12 + at } else { 1.0 },
    |at| if at % 90.0 < 30.0 { f64::NAN } else { at * at },
    |at| [f64::NAN, at, f64::INFINITY, -at, at * 1e30][at as usize % 5],
    |at| if at % 50.0 == 0.0 { f64::NEG_INFINITY } else { 5.0 },
    |at| if at % 4.0 == 0.0 { f64::NAN } else { at * 1e30 },
    |at| (at / 3.0).cos() * 4e15,
];

/// A file of one field in two tiles.
pub(crate) struct Specimen {
    pub parts: Parts,
    /// Where the second tile starts in the data, and its entry in the index.
    pub second: (usize, usize),
}

pub(crate) static SPECIMENS: LazyLock<Vec<Specimen>> = LazyLock::new(|| {
    let formats = TILES.iter().flat_map(|tile| Codec::ALL.iter().map(move |codec| (tile, codec)));
    let of_format = |(at, (tile, codec)): (usize, (&&[u64], &Codec))| {
        let float_type = |kind| FloatType::ALL[(at + at / 4 + kind) % 2];
        // Only under `fast` does a stencil read a neighbour's first slice alone.
        let encoding =
            |kind| if matches!(kind, 1 | 2) { Encoding::Compact } else { Encoding::Fast };
        let kinds = KINDS.iter().enumerate();
        kinds
            .map(|(n, kind)| specimen(tile, (*codec, encoding(n)), float_type(n), *kind))
            .collect::<Vec<_>>()
    };
    formats.enumerate().flat_map(of_format).collect()
});

fn specimen(
    tile: &[u64],
    (codec, encoding): (Codec, Encoding),
    float_type: FloatType,
    kind: fn(f64) -> f64,
) -> Specimen {
    let shape = [&[2 * tile[0]], &tile[1..]].concat();
    let mut field = Field::new("u", float_type, ErrorBound::Absolute(0.5), None).unwrap();
    (field.codec, field.encoding, field.block) = (codec, encoding, Some(4));
    let schema = Schema::new(Grid::from_shape(&shape), vec![field]).unwrap();
    let schema = schema.with_tile_shape(tile).unwrap();
    let write = |region: Region| {
        let values: Vec<f64> = (0..region.points()).map(|at| kind(at as f64)).collect();
        let narrow: Vec<f32> = values.iter().map(|&value| value as f32).collect();
        let mut writer = Writer::new(Vec::new(), schema.clone()).unwrap();
        match float_type {
            FloatType::F32 => writer.write(0, &region, &narrow).unwrap(),
            FloatType::F64 => writer.write(0, &region, &values).unwrap(),
        }
        Parts::of(&writer.finish().unwrap())
    };
    // The entry of a tile that is never written is 0, its number of points, and 0.
    let half = write(Region::whole(tile));
    let unwritten = 2 + varint(Region::whole(tile).points() as usize).len();
    let second = (half.data.len(), half.indexes[0].len() - unwritten);
    Specimen { parts: write(Region::whole(&shape)), second }
}

/// Schemas with each kind of coordinate, variable and attribute.
pub(crate) fn schemas() -> Vec<Schema> {
    let with = |mut axis: Axis, attributes: &[(&str, &str)]| {
        axis.attributes = attributes.iter().copied().collect();
        axis
    };
    let even = |name, len, start, step| {
        let mut axis = Axis::new(name, len);
        (axis.coordinates, axis.periodic) = (Coordinates::Even { start, step }, name == "x");
        axis
    };
    let time = |units, calendar| {
        let axis = Axis::with_values("time", Values::I32(vec![0, 31, 59]));
        with(axis, &[("units", units), ("calendar", calendar)])
    };
    let lat = Axis::with_values("lat", Values::F32(vec![90.0, 40.1, 0.0, -60.0]));
    let lat = with(lat, &[("units", "degrees_north")]);
    let lon = Axis::with_values("lon", Values::F64(vec![0.0, 120.0, 240.0, 360.0]));
    let station = Axis::with_values("station", Values::Text(vec!["a".into(), "é".into()]));
    let hours = with(even("t", 3, 0.0, 6.0), &[("units", "hours since 1-1-1 00:00:0.0 +01:00")]);
    let mut curvilinear = Grid::from_shape(&[2, 3]);
    let dimensions = vec![("y".to_owned(), 2), ("x".to_owned(), 3)];
    curvilinear.auxiliary = vec![Variable::new("lat", dimensions, Values::I16(vec![1; 6]))];
    curvilinear.side = vec![Variable::new("crs", vec![], Values::U8(vec![0]))];
    curvilinear.attributes.insert("range", Values::U64(vec![0, u64::MAX]));
    let grids = [
        Grid::from_shape(&[40]),
        Grid::from_shape(&[0, 5]),
        Grid::from_shape(&[2, 1, 2, 1, 2, 3, 1, 4]),
        Grid::new(vec![even("y", 0, 0.0, 1.0), even("x", 9, 0.0, 1.0), hours.clone()]),
        Grid::new(vec![even("z", 3, 5.0, -1.0), even("y", 4, 0.0, 0.5), even("x", 5, 1.0, 2.0)]),
        Grid::new(vec![time("days since 2000-01-01", "noleap"), lat.clone(), lon]),
        Grid::new(vec![hours, lat, even("lon", 4, 0.0, 90.0)]),
        Grid::new(vec![time("seconds since 1582-10-04T12:00:00Z", "standard"), station]),
        Grid::new(vec![Axis::new("z", 0), even("lat", 99, 0.0, 1e-15), even("lon", 9, 0.0, 1e-15)]),
        curvilinear,
    ];
    let schema = |(at, grid): (usize, Grid)| {
        let field = |n: usize| {
            let (name, bound) = (["u", "v"][n], ErrorBound::Absolute(0.1));
            let mut field = Field::new(name, FloatType::ALL[n], bound, None).unwrap();
            field.codec = Codec::ALL[(at + n) % 4];
            field.attributes.insert("units", "m s-1");
            field
        };
        let tile: Vec<u64> = grid.shape().iter().map(|len| (*len).clamp(1, 3)).collect();
        Schema::new(grid, (0..=at % 2).map(field).collect())
            .unwrap()
            .with_tile_shape(&tile)
            .unwrap()
    };
    grids.into_iter().enumerate().map(schema).collect()
}
