//! Which bytes a scan reads.

use crate::fixture::*;
use hsz_core::*;

/// A ramp along y, in 4 × 4 tiles of 16 × 32.
fn ramp() -> File {
    let values = tabulate(&[64, 128], |at, point| point[0] as f64 + 0.5 * noise(1, at));
    let fields = vec![field(
        "t",
        FloatType::F32,
        ErrorBound::Absolute(0.01),
        (Codec::HszpNd, Encoding::Fast),
        &values,
    )];
    let schema = Schema::new(Grid::from_shape(&[64, 128]), fields).unwrap();
    open(write(schema.with_tile_shape(&[16, 32]).unwrap(), &[&values], 1))
}

fn size(file: &File, tiles: impl IntoIterator<Item = u64>) -> u64 {
    tiles.into_iter().map(|tile| file.metadata().tile_bytes(0, tile).count() as u64).sum()
}

fn boxed(y: std::ops::Range<u64>, x: std::ops::Range<u64>) -> Selection {
    Selection::all().with_ranges(0, [y]).with_ranges(1, [x])
}

fn counters(
    file: &File,
    selection: Selection,
    conditions: &[Condition],
    quantities: &[Quantity],
) -> Counters {
    let measures: Vec<_> =
        quantities.iter().map(|q| Measure { quantity: q.clone(), needs: Needs::ALL }).collect();
    aggregate(file, &Options::default(), vec![selection], conditions, &measures).unwrap().1
}

#[test]
fn only_tiles_that_a_box_cuts_are_read() {
    let file = ramp();
    let whole = counters(&file, Selection::all(), &[], &[named("t")]);
    assert_eq!((whole.tiles_summary, whole.bytes_read), (16, 0));
    let cut = counters(&file, boxed(16..32, 30..70), &[], &[named("t")]);
    assert_eq!((cut.tiles_pruned, cut.tiles_summary, cut.tiles_quantized), (13, 1, 2));
    assert_eq!(cut.bytes_read, size(&file, [4, 6]));
}

#[test]
fn a_count_decodes_only_tiles_that_straddle_its_filter() {
    let file = ramp();
    let above =
        Condition { quantity: named("t"), test: Test::Within { low: 40.0, high: f64::INFINITY } };
    let found = counters(&file, Selection::all(), &[above], &[]);
    assert_eq!((found.tiles_pruned, found.tiles_summary, found.tiles_quantized), (8, 4, 4));
    assert_eq!(found.bytes_read, size(&file, 8..12));
}

#[test]
fn a_stencil_reads_a_neighbour_only_where_it_touches_it() {
    let (file, laplacian) = (ramp(), [Quantity::Laplacian { field: "t".into(), axes: vec![] }]);
    assert_eq!(
        counters(&file, boxed(17..31, 33..63), &[], &laplacian).bytes_read,
        size(&file, [5])
    );
    assert_eq!(
        counters(&file, boxed(16..31, 33..64), &[], &laplacian).bytes_read,
        size(&file, [1, 5, 6])
    );
}

#[test]
fn several_operations_read_each_tile_once() {
    let file = ramp();
    let slope = Quantity::Derivative { field: "t".into(), axis: "y".into() };
    let all = [
        Quantity::Laplacian { field: "t".into(), axes: vec![] },
        slope,
        Quantity::Abs(named("t").into()),
    ];
    let found = counters(&file, Selection::all(), &[], &all);
    // `abs(t)` builds the values themselves, so the tiles count at the float stage.
    assert_eq!((found.tiles_float, found.bytes_read), (16, size(&file, 0..16)));
}

#[test]
fn a_grid_that_is_cut_into_columns_gives_the_same_stencil() {
    let (shape, laplacian) =
        ([25, 24, 26], Quantity::Laplacian { field: "t".into(), axes: vec![] });
    let values = waves(&shape, 1);
    let fields = vec![field(
        "t",
        FloatType::F32,
        ErrorBound::Absolute(0.01),
        (Codec::HszpNd, Encoding::Fast),
        &values,
    )];
    let file = open(write(
        Schema::new(Grid::from_shape(&shape), fields).unwrap().with_tile_shape(&[2, 2, 2]).unwrap(),
        &[&values],
        1,
    ));
    let scan = Scan::rows(
        file.metadata().clone(),
        &Options::default(),
        Selection::all(),
        &[],
        std::slice::from_ref(&laplacian),
    );
    assert!(scan.unwrap().sweeps(0, 1).len() > 1);
    let expected = crate::reference::Plain::of(&file).evaluate(&laplacian);
    assert_all_close(
        &column(&file, &Options::default(), &laplacian).unwrap(),
        &expected,
        1e-13,
        &shape,
    );
}

#[test]
fn tiles_that_wait_for_their_turn_in_a_stencil_stay_compressed() {
    let shape = [96, 96, 512];
    let values = tabulate(&shape, |_, point| point.iter().sum::<u64>() as f64);
    let memory = |codec| {
        let u =
            field("u", FloatType::F32, ErrorBound::Absolute(0.5), (codec, Encoding::Fast), &values);
        let file =
            open(write(Schema::new(Grid::from_shape(&shape), vec![u]).unwrap(), &[&values], 1));
        let laplacian = [Quantity::Laplacian { field: "u".into(), axes: vec![] }];
        let (metadata, options) = (file.metadata().clone(), Options::default());
        let scan = Scan::rows(metadata, &options, Selection::all(), &[], &laplacian).unwrap();
        scan.sweep(&scan.sweeps(0, 1)[0]).memory()
    };
    // A layer of nine tiles takes 2¼ MiB as 16-bit integers.
    assert!(memory(Codec::HszpNd) < 2 << 20 && memory(Codec::Hszp) > 3 << 20);
}

#[test]
fn partitions_get_equal_points_where_the_last_tiles_are_slivers() {
    let shape = [13, 41, 50];
    let values = waves(&shape, 1);
    let u = field(
        "u",
        FloatType::F32,
        ErrorBound::Absolute(0.5),
        (Codec::HszpNd, Encoding::Fast),
        &values,
    );
    let schema = Schema::new(Grid::from_shape(&shape), vec![u]).unwrap();
    let file = open(write(schema.with_tile_shape(&[4, 4, 4]).unwrap(), &[&values], 1));
    let tiling = file.schema().tiling();
    for quantity in [named("u"), Quantity::Laplacian { field: "u".into(), axes: vec![] }] {
        let (metadata, options) = (file.metadata().clone(), Options::default());
        let scan = Scan::rows(metadata, &options, Selection::all(), &[], &[quantity]).unwrap();
        for parts in [1, 2, 3, 7, 1000] {
            let shares: Vec<Vec<u64>> =
                (0..parts).map(|part| scan.sweeps(part, parts).concat()).collect();
            for share in &shares {
                let points: u64 = share.iter().map(|&tile| tiling.region(tile).points()).sum();
                assert!(
                    points.abs_diff((values.len() / parts) as u64) <= 65,
                    "{points} of {parts}"
                );
            }
            let mut all = shares.concat();
            all.sort_unstable();
            assert_eq!(all, (0..tiling.tile_count()).collect::<Vec<_>>());
        }
    }
}
