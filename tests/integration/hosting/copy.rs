//! `COPY ... TO 'x.hsz'`, read back with `hsz-core` where that can be done.

use std::fs::{self, File};
use std::sync::{Arc, Mutex};

use datafusion::execution::disk_manager::{DiskManagerBuilder, DiskManagerMode};
use datafusion::execution::runtime_env::RuntimeEnvBuilder;
use datafusion::prelude::{SessionConfig, SessionContext};
use datafusion_hsz::SessionBuilder;
use hsz_core::{
    Axis, Codec, Coordinates, Encoding, ErrorBound, Field, Float, FloatType, Grid, Reader, Region,
    Schema, Values, Variable, Writer,
};

use super::resources::eventually;
use super::try_rows;

/// A session, and a folder for which `@` stands in its SQL.
pub(super) struct Desk {
    ctx: SessionContext,
    pub folder: tempfile::TempDir,
    warnings: Arc<Mutex<Vec<String>>>,
}

impl Desk {
    pub(super) fn new() -> Self {
        let warnings = Arc::<Mutex<Vec<String>>>::default();
        let heard = Arc::clone(&warnings);
        let session = SessionBuilder::new()
            .with_threads(3)
            .with_warning_hook(move |warning| heard.lock().unwrap().push(warning.to_string()));
        Self { warnings, ..Self::with(session.build().unwrap()) }
    }

    fn with(ctx: SessionContext) -> Self {
        Self { ctx, folder: tempfile::tempdir().unwrap(), warnings: Arc::default() }
    }

    /// The warnings since the last call.
    pub(super) fn warnings(&self) -> Vec<String> {
        std::mem::take(&mut self.warnings.lock().unwrap())
    }

    pub(super) async fn run(&self, sql: &str) -> Result<String, String> {
        try_rows(&self.ctx, &sql.replace('@', self.folder.path().to_str().unwrap())).await
    }

    async fn try_copy(&self, query: &str, options: &str) -> Result<Reader<File>, String> {
        self.run(&format!("COPY ({query}) TO '@/out.hsz' OPTIONS ({options})")).await?;
        Ok(Reader::open(File::open(self.folder.path().join("out.hsz")).unwrap()).unwrap())
    }

    /// Writes `out.hsz`, in place of any earlier one.
    pub(super) async fn copy(&self, query: &str, options: &str) -> Reader<File> {
        self.try_copy(query, &format!("'hsz.force' 'true', {options}")).await.unwrap()
    }

    fn bytes(&self) -> Vec<u8> {
        fs::read(self.folder.path().join("out.hsz")).unwrap()
    }

    fn file_count(&self) -> usize {
        fs::read_dir(self.folder.path()).unwrap().count()
    }

    /// Writes `in.hsz`, with a field `t` in kelvin that counts the points.
    fn source(&self, grid: Grid) {
        let mut field = Field::new("t", FloatType::F32, ErrorBound::Absolute(0.5), None).unwrap();
        field.attributes.insert("units", "K");
        field.attributes.insert("level", Values::F64(vec![2.5]));
        let (whole, file) = (Region::whole(&grid.shape()), self.folder.path().join("in.hsz"));
        let schema = Schema::new(grid, vec![field]).unwrap();
        let mut writer = Writer::new(File::create(file).unwrap(), schema).unwrap();
        let values: Vec<f32> = (0..whole.points()).map(|at| at as f32).collect();
        writer.write(0, &whole, &values).unwrap();
        writer.finish().unwrap();
    }
}

fn values<T: Float + Default>(reader: &Reader<File>, field: usize) -> Vec<T> {
    let whole = Region::whole(&reader.schema().grid().shape());
    let mut values = vec![T::default(); whole.points() as usize];
    reader.read(field, &whole, &mut values).unwrap();
    values
}

fn axis(reader: &Reader<File>, at: usize) -> &Axis {
    &reader.schema().grid().axes[at]
}

/// The points of a 300x401 grid, in an order that the multiplier scatters.
fn scattered(multiplier: u64) -> String {
    format!(
        "SELECT n / 401 AS y, n % 401 AS x, sin(n * 0.001) AS f, CAST(n % 77 AS FLOAT) AS g \
         FROM (SELECT value * {multiplier} % 120300 AS n FROM range(120300)) WHERE n % 1000 <> 5"
    )
}

const SCATTERED_OPTIONS: &str = "'hsz.axes' 'y,x', 'hsz.rel' '1e-3', 'hsz.abs' 'g=0.25'";

#[tokio::test]
async fn rows_in_any_order_keep_their_bounds_and_absent_points_are_missing() {
    let reader = Desk::new().copy(&scattered(7919), SCATTERED_OPTIONS).await;
    assert_eq!(reader.schema().grid(), &Grid::from_shape(&[300, 401]));
    let bounds: Vec<f64> = reader.schema().fields().iter().map(Field::bound).collect();
    assert!((bounds[0] - 2e-3).abs() < 1e-8 && bounds[1] == 0.25, "{bounds:?}");
    for (n, (f, g)) in
        values::<f64>(&reader, 0).into_iter().zip(values::<f32>(&reader, 1)).enumerate()
    {
        if n % 1000 == 5 {
            assert!(f.is_nan() && g.is_nan(), "point {n}");
        } else {
            assert!((f - (n as f64 * 0.001).sin()).abs() <= bounds[0], "point {n}");
            assert!((g - (n % 77) as f32).abs() <= 0.25, "point {n}");
        }
    }
}

#[tokio::test]
async fn the_bytes_depend_neither_on_order_nor_on_threads_nor_on_spilling() {
    const POOL: usize = 4 << 20;
    let roomy = Desk::new();
    roomy.copy(&scattered(1), SCATTERED_OPTIONS).await;
    let tight =
        Desk::with(SessionBuilder::new().with_threads(1).with_memory_limit(POOL).build().unwrap());
    tight.copy(&scattered(7919), SCATTERED_OPTIONS).await;
    assert!(tight.bytes() == roomy.bytes());
    let runtime = tight.ctx.runtime_env();
    assert_eq!((runtime.memory_pool.reserved(), runtime.disk_manager.used_disk_space()), (0, 0));

    // The same pool without a disk is too small, so the rows above did spill.
    let no_disk = DiskManagerBuilder::default().with_mode(DiskManagerMode::Disabled);
    let runtime =
        RuntimeEnvBuilder::new().with_memory_limit(POOL, 1.0).with_disk_manager_builder(no_disk);
    let ctx =
        SessionContext::new_with_config_rt(SessionConfig::new(), runtime.build_arc().unwrap());
    datafusion_hsz::register_all(&ctx).unwrap();
    let diskless = Desk::with(ctx);
    let error = diskless.try_copy(&scattered(1), SCATTERED_OPTIONS).await.unwrap_err();
    assert!(error.starts_with("Resources exhausted"), "{error}");
    assert_eq!((diskless.file_count(), diskless.ctx.runtime_env().memory_pool.reserved()), (0, 0));
}

#[tokio::test]
async fn a_parquet_table_with_times_strings_and_floats_gets_ascending_axes() {
    let desk = Desk::new();
    let table = "(TIMESTAMP(6) '2024-03-01 06:00:00', 'b', 0.5, 1), (TIMESTAMP(6) '1600-01-01', 'a', -2.5, 2), \
                 (TIMESTAMP(6) '2024-03-01 06:00:00', 'a', -0.25, -999)";
    desk.run(&format!(
        "COPY (SELECT * FROM (VALUES {table}) v(time, site, z, n)) TO '@/in.parquet'"
    ))
    .await
    .unwrap();
    let options = "'hsz.axes' 'time,site,z', 'hsz.abs' '0.5', 'hsz.missing' '-999'";
    let reader = desk.copy("SELECT * FROM '@/in.parquet'", options).await;
    assert_eq!(
        axis(&reader, 1).coordinates,
        Coordinates::Values(Values::Text(vec!["a".into(), "b".into()]))
    );
    assert_eq!(
        axis(&reader, 2).coordinates,
        Coordinates::Values(Values::F64(vec![-2.5, -0.25, 0.5]))
    );
    let stored = desk.run("SELECT * FROM '@/out.hsz' WHERE n IS NOT NULL ORDER BY time").await;
    assert_eq!(stored.unwrap(), "1600-01-01T00:00:00,a,-2.5,2.0\n2024-03-01T06:00:00,b,0.5,1.0");
}

#[tokio::test]
async fn units_calendars_and_coordinates_carry_over() {
    let desk = Desk::new();
    let mut time = Axis::with_values("time", Values::I32(vec![58, 59]));
    time.attributes =
        [("units", "days since 2024-01-01"), ("calendar", "noleap")].into_iter().collect();
    let mut y = Axis::with_values("y", Values::F32(vec![40.2, 40.1]));
    y.attributes.insert("units", "km");
    let mut grid = Grid::new(vec![time, y, Axis::new("x", 2)]);
    let spans = vec![("y".to_owned(), 2), ("x".to_owned(), 2)];
    grid.auxiliary.push(Variable::new(
        "depth",
        spans.clone(),
        Values::F32(vec![0.1, 0.2, 0.3, 0.4]),
    ));
    desk.source(grid);

    let reader = desk.copy("SELECT * FROM '@/in.hsz'", "'hsz.abs' '0.5'").await;
    assert_eq!(values::<f32>(&reader, 0), [2., 3., 0., 1., 6., 7., 4., 5.]);
    assert_eq!(axis(&reader, 1).coordinates, Coordinates::Values(Values::F32(vec![40.1, 40.2])));
    assert_eq!(axis(&reader, 1).attributes, [("units", "km")].into_iter().collect());
    let attributes = [
        ("level", Values::F64(vec![2.5])),
        ("units", "K".into()),
        ("hsz.inherited_bound", Values::F64(vec![0.5])),
    ];
    assert_eq!(reader.schema().fields()[0].attributes, attributes.into_iter().collect());
    let depth = Variable::new("depth", spans, Values::F32(vec![0.3, 0.4, 0.1, 0.2]));
    assert_eq!(reader.schema().grid().auxiliary, [depth]);
    // 1 March follows 28 February by one day, though 2024 is a leap year.
    desk.run("SET hsz.boundary = 'one_sided'").await.unwrap();
    let rate = "SELECT max(time), round(max(hsz_derivative(t, time)) * 86400, 9) FROM '@/out.hsz'";
    assert_eq!(desk.run(rate).await.unwrap(), "2024-03-01T00:00:00,4.0");
}

#[tokio::test]
async fn times_that_are_cast_to_numbers_lose_their_units() {
    let desk = Desk::new();
    let mut time = Axis::with_values("time", Values::I32(vec![0, 1]));
    time.attributes =
        [("units", "days since 1970-01-01"), ("calendar", "noleap")].into_iter().collect();
    desk.source(Grid::new(vec![time]));
    let cast = "SELECT CAST(time AS BIGINT) AS time, t FROM '@/in.hsz'";
    let reader = desk.copy(cast, "'hsz.abs' '0.5', 'hsz.axes' 'time'").await;
    assert_eq!(axis(&reader, 0), &Axis::with_values("time", Values::I64(vec![0, 86_400_000_000])));
}

#[tokio::test]
async fn a_coordinate_is_missing_only_where_no_row_gives_it() {
    let desk = Desk::new();
    let mut grid = Grid::from_shape(&[2, 2]);
    let spans = vec![("y".to_owned(), 2), ("x".to_owned(), 2)];
    grid.auxiliary.push(Variable::new("lat", spans, Values::F64(vec![0.0, 10.0, 20.0, 30.0])));
    desk.source(grid);
    desk.copy("SELECT * FROM '@/in.hsz' WHERE t < 3", "'hsz.abs' '0.5', 'hsz.missing' '0'").await;
    for (query, expected) in [
        ("SELECT count(t), count(lat), min(lat), max(lat) FROM '@/out.hsz'", "2,3,0.0,20.0"),
        ("SELECT count(*), sum(t) FROM '@/out.hsz' WHERE lat > 15", "1,2.0"),
        ("SELECT y, x FROM '@/out.hsz' WHERE lat IS NULL", "1,1"),
        ("SELECT count(*) FROM '@/out.hsz' GROUP BY lat IS NULL ORDER BY 1", "1\n3"),
    ] {
        assert_eq!(desk.run(query).await.unwrap(), expected, "{query}");
    }
}

#[tokio::test]
async fn a_missing_coordinate_along_one_axis_is_null_in_filters_and_keys() {
    let desk = Desk::new();
    let (mut grid, depths) = (Grid::from_shape(&[2, 3]), Values::F32(vec![5.0, f32::NAN, 1.0]));
    grid.auxiliary.push(Variable::new("depth", vec![("x".to_owned(), 3)], depths));
    desk.source(grid);
    for (query, expected) in [
        ("SELECT sum(t) FROM '@/in.hsz' WHERE depth > 2", "3.0"),
        ("SELECT sum(t) FROM '@/in.hsz' WHERE depth IS NULL", "5.0"),
        ("SELECT sum(t) FROM '@/in.hsz' GROUP BY depth > 2 ORDER BY 1", "3.0\n5.0\n7.0"),
    ] {
        assert_eq!(desk.run(query).await.unwrap(), expected, "{query}");
    }
}

#[tokio::test]
async fn one_spacing_serves_every_axis() {
    let options = "'hsz.axes' 'y,x', 'hsz.abs' '1', 'hsz.spacing' '2'";
    let reader = Desk::new().copy("SELECT 1 AS y, 2 AS x, 0 AS f", options).await;
    for at in 0..2 {
        assert_eq!(axis(&reader, at).coordinates, Coordinates::Even { start: 0.0, step: 2.0 });
    }
}

#[cfg(unix)]
#[tokio::test]
async fn the_parent_of_a_link_is_that_of_its_target() {
    let desk = Desk::new();
    fs::create_dir_all(desk.folder.path().join("real/inner")).unwrap();
    std::os::unix::fs::symlink("real/inner", desk.folder.path().join("link")).unwrap();
    for (file, value) in [("real/a.hsz", 1), ("a.hsz", 2)] {
        let options = "OPTIONS ('hsz.axes' 'x', 'hsz.abs' '0.5')";
        let copy = format!("COPY (SELECT 0 AS x, {value} AS f) TO '@/{file}' {options}");
        desk.run(&copy).await.unwrap();
    }
    for location in ["link/../a.hsz", "link/../*.hsz", "link/.."] {
        assert_eq!(desk.run(&format!("SELECT f FROM '@/{location}'")).await.unwrap(), "1.0");
    }
}

#[tokio::test]
async fn an_axis_stays_periodic_only_while_it_is_whole() {
    let desk = Desk::new();
    let mut grid = Grid::from_shape(&[6]);
    grid.axes[0].periodic = true;
    desk.source(grid);
    let slope = "SELECT x, hsz_derivative(t, x) AS slope FROM '@/in.hsz'";
    let reader = desk.copy(slope, "'hsz.abs' '0.5'").await;
    assert!(axis(&reader, 0).periodic);
    assert_eq!(values::<f64>(&reader, 0), [-2., 1., 1., 1., 1., -2.]);
    assert!(
        !axis(&desk.copy(&format!("{slope} WHERE x < 4"), "'hsz.abs' '0.5'").await, 0).periodic
    );
    assert!(!axis(&desk.copy(slope, "'hsz.abs' '0.5', 'hsz.periodic' 'none'").await, 0).periodic);
}

#[tokio::test]
async fn the_flags_of_compress_are_options() {
    let options = "'hsz.axes' 'x', 'hsz.abs' '0.5', 'hsz.var' 'b,Renamed=a', 'hsz.shape' '4', \
                   'hsz.spacing' '0.5', 'hsz.periodic' 'x', 'hsz.codec' 'hszp,b=hszx', \
                   'hsz.encoding' 'compact', 'hsz.block' '16', 'hsz.threads' '2'";
    let reader = Desk::new().copy("SELECT 2 AS x, 7.0 AS a, 9.0 AS b, 'text' AS c", options).await;
    let mut x = Axis::new("x", 4);
    (x.coordinates, x.periodic) = (Coordinates::Even { start: 0.0, step: 0.5 }, true);
    assert_eq!(axis(&reader, 0), &x);
    let fields = reader.schema().fields().iter();
    let fields: Vec<_> =
        fields.map(|f| (f.name.as_str(), f.codec, f.encoding, f.block_side())).collect();
    assert_eq!(
        fields,
        [
            ("b", Codec::Hszx, Encoding::Compact, 16),
            ("Renamed", Codec::Hszp, Encoding::Compact, 16)
        ]
    );
    assert_eq!(format!("{:?}", values::<f64>(&reader, 1)), "[NaN, NaN, 7.0, NaN]");
}

#[tokio::test]
async fn no_rows_make_an_empty_grid() {
    let desk = Desk::new();
    desk.copy("SELECT 1 AS x, 2.0 AS f WHERE false", "'hsz.axes' 'x', 'hsz.rel' '0.1'").await;
    assert_eq!(desk.run("SELECT count(*) FROM '@/out.hsz'").await.unwrap(), "0");
}

#[tokio::test]
async fn a_file_is_replaced_only_by_force_and_only_by_a_whole_one() {
    let desk = Desk::new();
    let options = "'hsz.axes' 'x', 'hsz.abs' '0.5'";
    desk.copy("SELECT 0 AS x, 5.0 AS f", options).await;
    let old = desk.bytes();
    let error = desk.try_copy("SELECT 0 AS x, 6.0 AS f", options).await.unwrap_err();
    assert!(error.contains("out.hsz exists") && error.contains("hsz.force"), "{error}");
    let failing = "SELECT value AS x, 1 / (value - 20000) AS f FROM range(30000)";
    desk.try_copy(failing, &format!("{options}, 'hsz.force' 'true'")).await.unwrap_err();
    assert_eq!((desk.bytes(), desk.file_count()), (old, 1));

    let reader = desk.copy("SELECT x, f * 2 AS f FROM '@/out.hsz'", options).await;
    assert_eq!(values::<f64>(&reader, 0), [10.0]);
}

#[tokio::test]
async fn a_dropped_or_killed_copy_leaves_nothing() {
    let desk = Desk::new();
    let endless = "SELECT value / 1000 AS y, value % 1000 AS x, 1 AS f FROM range(1000000000000)";
    let pool = &desk.ctx.runtime_env().memory_pool;
    let mut copy = Box::pin(desk.try_copy(endless, "'hsz.axes' 'y,x', 'hsz.abs' '1'"));
    tokio::select! {
        _ = &mut copy => panic!("it ended"),
        () = eventually(|| pool.reserved() > 8 << 20) => {}
    }
    // On Linux the draft has no name, so there is nothing for a kill to leave.
    assert_eq!(desk.file_count(), if cfg!(target_os = "linux") { 0 } else { 1 });
    drop(copy);
    assert_eq!(desk.file_count(), 0);
    eventually(|| pool.reserved() == 0).await;
}

#[tokio::test]
async fn bad_requests_name_their_cause_and_leave_no_file() {
    const ONE: &str = "SELECT 0 AS x, 1.0 AS f";
    const GOOD: &str = "'hsz.axes' 'x', 'hsz.rel' '0.1'";
    let scatter = "SELECT value AS y, value AS x, 1 AS f FROM range(5000)";
    let cases = [
        (ONE, "'hsz.axes' 'x'", "f has no error bound"),
        (ONE, "'hsz.abs' '1'", "which columns are axes"),
        (ONE, "'hsz.axes' 'X', 'hsz.abs' '1'", "the columns are x, f"),
        (ONE, "'hsz.axes' 'x,f', 'hsz.abs' '1'", "only axes"),
        (ONE, "'hsz.axes' 'x', 'hsz.abs' '-1'", "bound"),
        (ONE, "'hsz.axes' 'x', 'hsz.abs' '1,g=2'", "the fields are f"),
        (ONE, "'hsz.axes' 'x', 'hsz.abs' '1', 'hsz.rel' '1'", "has a setting already"),
        (ONE, "'hsz.axes' 'x', 'hsz.abs' '1', 'hsz.codec' 'zip'", "choose from hszp"),
        (ONE, "'hsz.axes' 'x', 'hsz.abs' '1', 'hsz.shape' '2x2'", "each of the 1 axes"),
        (ONE, "'hsz.axis' 'x'", "no such option"),
        (
            "SELECT 5 AS x, 1 AS f",
            "'hsz.axes' 'x', 'hsz.abs' '1', 'hsz.shape' '5'",
            "x = 5 is not an index",
        ),
        ("SELECT 0 AS x, 'a' AS f", GOOD, "f is of type Utf8"),
        ("SELECT 0 AS x, named_struct('x', 1) AS f", GOOD, "select its components"),
        ("SELECT CAST(NULL AS INT) AS x, 1 AS f", GOOD, "x holds NULL"),
        ("SELECT CAST('NaN' AS DOUBLE) AS x, 1 AS f", GOOD, "x holds NaN"),
        (
            "SELECT * FROM (VALUES (1.5, 1), (2.5, 1), (2.5, NULL)) v(x, f)",
            GOOD,
            "more than one row has x = 2.5",
        ),
        ("SELECT * FROM (VALUES (1, 1.0), (2, 1e35)) v(x, f)", GOOD, "'hsz.missing' '1e35'"),
        (scatter, "'hsz.axes' 'y,x', 'hsz.abs' '1'", "do not lie on a grid"),
    ];
    let desk = Desk::new();
    for (query, options, cause) in cases {
        let error = desk.try_copy(query, options).await.unwrap_err();
        assert!(error.contains(cause), "{query} with {options}: {error}");
        assert_eq!(desk.file_count(), 0, "{query} with {options}");
    }
}

#[tokio::test]
async fn a_path_is_taken_letter_by_letter() {
    let desk = Desk::new();
    let formats =
        [("hsz", "OPTIONS ('hsz.axes' 'x', 'hsz.abs' '0.5')"), ("parquet", ""), ("csv", "")];
    for (extension, options) in formats {
        let stems = ["exp1/out", "exp[1]/out", "run#1", "a%41", "aA", "a?", "open[", "[b]"];
        for (value, stem) in stems.into_iter().enumerate() {
            let name = format!("{stem}.{extension}");
            desk.run(&format!("COPY (SELECT 0 AS x, {value} AS f) TO '@/{name}' {options}"))
                .await
                .unwrap();
            assert!(desk.folder.path().join(&name).is_file(), "{name}");
            let create = format!(
                "CREATE OR REPLACE EXTERNAL TABLE t STORED AS {extension} LOCATION '@/{name}'"
            );
            desk.run(&create).await.unwrap();
            for table in ["t", &format!("'@/{name}'")] {
                let found = desk.run(&format!("SELECT CAST(f AS INT) FROM {table}")).await;
                assert_eq!(found.unwrap(), value.to_string(), "{name}");
            }
        }
    }
    assert_eq!(desk.run("SELECT f FROM '@/exp[1]/*.hsz'").await.unwrap(), "1.0");
    assert_eq!(desk.run("SELECT f FROM '@/exp[0-9]/*.hsz'").await.unwrap(), "0.0");
}

#[tokio::test]
async fn auxiliary_coordinates_of_every_type_are_exact() {
    const LARGE: i64 = (1 << 53) + 1;
    let desk = Desk::new();
    let mut grid = Grid::new(vec![Axis::new("a,b%2C", 2)]);
    let along = |name, values| Variable::new(name, vec![("a,b%2C".to_owned(), 2)], values);
    grid.auxiliary = vec![
        along("id", Values::I64(vec![LARGE, -LARGE])),
        along("depth", Values::F64(vec![0.1, 0.123_456_789])),
        along("site", Values::Text(vec!["north".into(), "south".into()])),
        along("when", Values::I64(vec![3, 4])),
    ];
    grid.auxiliary[3].attributes =
        [("units", "days since 1970-01-01"), ("calendar", "proleptic_gregorian")]
            .into_iter()
            .collect();
    desk.source(grid.clone());
    let reader = desk.copy("SELECT * FROM '@/in.hsz'", "'hsz.abs' '0.5'").await;
    assert_eq!(reader.schema().grid().auxiliary[..3], grid.auxiliary[..3]);
    let times = desk.run("SELECT \"when\" FROM '@/out.hsz' ORDER BY 1").await.unwrap();
    assert_eq!(times, "1970-01-04T00:00:00\n1970-01-05T00:00:00");
    assert_eq!(desk.warnings(), [""; 0]);

    // Only floats can be missing.
    desk.copy("SELECT * FROM '@/in.hsz'", "'hsz.abs' '0.5', 'hsz.shape' '3'").await;
    assert!(desk.warnings().concat().contains("column id: it has missing values"));
}

#[tokio::test]
async fn a_coordinate_that_differs_between_runs_gains_their_axis() {
    for second in [f64::NAN, 7.0] {
        let desk = Desk::new();
        for (run, depths) in [(1, vec![1.0, 2.0]), (2, vec![1.0, second]), (3, vec![1.0, 2.0])] {
            let mut grid = Grid::from_shape(&[2, 2]);
            grid.auxiliary.push(Variable::new(
                "depth",
                vec![("x".to_owned(), 2)],
                Values::F64(depths),
            ));
            desk.source(grid);
            let folder = desk.folder.path().join(format!("runs/run={run}"));
            fs::create_dir_all(&folder).unwrap();
            fs::rename(desk.folder.path().join("in.hsz"), folder.join("out.hsz")).unwrap();
        }
        let reader =
            desk.copy("SELECT * FROM '@/runs/'", "'hsz.abs' '0.5', 'hsz.axes' 'y,run,x'").await;
        let depth = &reader.schema().grid().auxiliary[0];
        assert_eq!(depth.dimensions, [("run".to_owned(), 3), ("x".to_owned(), 2)]);
        assert_eq!(depth.values.to_string(), format!("1.0, 2.0, 1.0, {second:?}, 1.0, 2.0"));
    }
}

#[tokio::test]
async fn integers_stay_whole_under_a_bound_below_one() {
    let query = "SELECT value AS x, value AS n, value % 2 = 1 AS flag FROM range(5)";
    let reader = Desk::new().copy(query, "'hsz.axes' 'x', 'hsz.abs' '0.3'").await;
    assert_eq!(values::<f64>(&reader, 0), [0., 1., 2., 3., 4.]);
    assert_eq!(values::<f32>(&reader, 1), [0., 1., 0., 1., 0.]);
}

#[tokio::test]
async fn a_suspicious_range_is_warned_of() {
    let desk = Desk::new();
    for (value, more, expected) in [
        (
            "-9999.0",
            "",
            "column f: its minimum is -9999, a usual fill value. Pass 'hsz.missing' '-9999'",
        ),
        ("1e35", "", "1e35 looks like an undeclared fill value"),
        ("9007199254740993", "", "integers beyond 2^53"),
        ("-9999.0", ", 'hsz.missing' 'none'", ""),
        ("-9999.0", ", 'hsz.missing' '-9999'", ""),
    ] {
        let query = format!("SELECT * FROM (VALUES (0, 1), (1, {value})) v(x, f)");
        desk.copy(&query, &format!("'hsz.axes' 'x', 'hsz.abs' '0.5'{more}")).await;
        let warnings = desk.warnings();
        assert_eq!(warnings.len(), usize::from(!expected.is_empty()), "{warnings:?}");
        assert!(warnings.concat().contains(expected), "{warnings:?}");
    }
}

#[tokio::test]
async fn threads_share_the_tiles_and_change_no_byte() {
    // Tiles in the middle have no rows, so the boxes of tiles differ in length.
    let query = "SELECT value / 1500 AS y, value % 1500 AS x, sin(value) AS f, value AS g \
                 FROM range(0, 900000, 7) WHERE value % 1500 NOT BETWEEN 500 AND 800";
    let options = "'hsz.axes' 'y,x', 'hsz.shape' '600x1500', 'hsz.abs' '0.01'";
    let (one, many) = (Desk::new(), Desk::new());
    one.copy(query, &format!("{options}, 'hsz.threads' '1'")).await;
    many.copy(query, &format!("{options}, 'hsz.threads' '4'")).await;
    assert!(one.bytes() == many.bytes());
    let wrong = "SELECT max(abs(g - (y * 1500 + x))) FROM '@/out.hsz'";
    assert_eq!(many.run(wrong).await.unwrap(), "0.0");
    let error = one.try_copy(query, &format!("{options}, 'hsz.threads' '2000'")).await.unwrap_err();
    assert!(error.contains("give 1 to 1024"), "{error}");
}
