//! Stencils against answers that are known in closed form, for every codec.

use datafusion::functions::core::expr_ext::FieldAccessor;
use datafusion::prelude::{col, lit};
use datafusion_hsz::HszContextExt;
use datafusion_hsz::functions as f;
use hsz_core::{Axis, Codec};

use crate::cells::cells;
use crate::fixture::{Fixture, axis, with_units};
use crate::session::{Session, assert_close};

const NULL: f64 = f64::NAN;
const RADIUS: f64 = 6_371_229.0;

fn degrees(from: f64, step: f64, count: u32) -> impl Iterator<Item = f64> + Clone {
    (0..count).map(move |i| from + step * f64::from(i))
}

fn rotation(codec: Codec) -> Fixture {
    (Fixture::of_shape(&[4, 9, 11]).tiles(&[2, 4, 4]).codec(codec))
        .f32("u", 0.01, |p| -p[1])
        .f32("v", 0.01, |p| p[2])
        .f32("w", 0.01, |p| 3.0 * p[1])
        .f32("t", 0.01, |p| p[2] * p[2] * p[2] + 2.0 * p[1])
}

#[tokio::test]
async fn the_sign_of_a_laplacian_is_the_same_at_every_stage() {
    for &codec in Codec::ALL {
        let wave = |p: &[f64]| 300.0 + (p[0] / 9.0).sin() * (p[1] / 7.0).cos() / 8.0;
        let session = Session::with(
            &Fixture::of_shape(&[40, 50]).tiles(&[16, 16]).codec(codec).f32("t", 1e-3, wave),
        )
        .await;
        let t = session.numbers("SELECT t FROM sim ORDER BY y, x").await;
        let inner = (1..39).flat_map(|y| (1..49).map(move |x| y * 50 + x));
        let expected =
            inner.filter(|&i| t[i - 1] + t[i + 1] + t[i - 50] + t[i + 50] > 4.0 * t[i]).count();
        let query = "SELECT count(*) FROM sim WHERE hsz_laplacian(t) > 0";
        for stage in ["auto", "decorrelated", "quantized", "float"] {
            session.run(&format!("SET hsz.stage = '{stage}'")).await;
            if stage == "decorrelated" && matches!(codec, Codec::Hszp | Codec::Hszx) {
                session.fails(query, &["sim.hsz", "quantized, float"]).await;
            } else {
                assert_eq!(session.numbers(query).await, [expected as f64], "{codec} {stage}");
            }
        }
    }
}

#[tokio::test]
async fn counts_with_and_without_a_filter() {
    for &codec in Codec::ALL {
        let session = Session::with(&rotation(codec)).await;
        assert_eq!(session.rows("SELECT count(*) FROM sim").await, ["396"]);
        assert_eq!(session.rows("SELECT count(*) FROM sim WHERE x < 3 AND u > -2").await, ["24"]);
        for nothing in ["x > 99", "t < 0", "x < 2 AND v > 5"] {
            let all =
                "count(*), count(t), avg(t), sum(t), min(t), hsz_stddev(t), max(hsz_curl(u, v))";
            let rows = session.rows(&format!("SELECT {all} FROM sim WHERE {nothing}")).await;
            assert_eq!(rows, ["0 0 NULL NULL NULL NULL NULL"]);
        }
    }
}

#[tokio::test]
async fn curl_follows_the_names_of_axes_not_their_order() {
    for &codec in Codec::ALL {
        for (names, y, x) in [(["y", "x"], 0, 1), (["x", "y"], 1, 0)] {
            let fixture = Fixture::new(names.map(|name| Axis::new(name, 9)).into()).tiles(&[4, 4]);
            let fixture = fixture.codec(codec).f32("u", 0.01, |p| -p[y]).f32("v", 0.01, |p| p[x]);
            let query = "SELECT DISTINCT hsz_curl(u, v), hsz_divergence(u, v) FROM sim ORDER BY 1";
            assert_close(
                &Session::with(&fixture).await.numbers(query).await,
                &[2.0, 0.0, NULL, NULL],
                0.0,
            );
        }
    }
}

#[tokio::test]
async fn solid_rotation_on_the_sphere_with_latitude_either_way() {
    for &codec in Codec::ALL {
        for (from, step) in [(-80.0, 2.0), (80.0, -2.0)] {
            let axes =
                vec![axis("lat", degrees(from, step, 81)), axis("lon", degrees(0.0, 30.0, 12))];
            let fixture = (Fixture::new(axes).tiles(&[32, 8]).codec(codec))
                .f64("u", 1e-7, |p| 10.0 * (from + step * p[0]).to_radians().cos())
                .f64("v", 1e-7, |_| 0.0);
            let query =
                "SELECT avg(hsz_curl(u, v)) FROM sim WHERE abs(lat) < 80 GROUP BY lat ORDER BY lat";
            let expected =
                degrees(-78.0, 2.0, 79).map(|lat| 20.0 * lat.to_radians().sin() / RADIUS);
            let found = Session::with(&fixture).await.numbers(query).await;
            assert_close(&found, &expected.collect::<Vec<_>>(), 0.01 / RADIUS);
        }
    }
}

#[tokio::test]
async fn only_a_global_longitude_wraps() {
    for &codec in Codec::ALL {
        for (count, expected) in [(12, (1.0 - 11.0) / 60.0), (8, NULL)] {
            let axes =
                vec![axis("lat", [-10.0, 0.0, 10.0]), axis("lon", degrees(0.0, 30.0, count))];
            let fixture = Fixture::new(axes).tiles(&[2, 4]).codec(codec).f32("t", 0.01, |p| p[1]);
            let query = "SELECT hsz_derivative(t, lon) FROM sim WHERE lon = 0 AND lat = 0";
            assert_close(&Session::with(&fixture).await.numbers(query).await, &[expected], 1e-12);
        }
    }
}

#[tokio::test]
async fn uneven_spacing_with_one_sided_edges() {
    for &codec in Codec::ALL {
        let fixture = Fixture::new(vec![axis("x", [0.0, 1.0, 1.5, 3.5, 4.0, 6.0])]).tiles(&[4]);
        let values = [1.0, 2.0, 4.0, 7.0, 11.0, 16.0];
        let session =
            Session::with(&fixture.codec(codec).f64("f", 1e-3, |p| values[p[0] as usize])).await;
        session.run("SET hsz.boundary = 'one_sided'").await;
        let first = session.numbers("SELECT hsz_derivative(f, 'x') FROM sim ORDER BY x").await;
        assert_close(&first, &[1.0, 3.0, 3.5, 6.7, 6.9, 2.5], 1e-12);
        let second = session.numbers("SELECT hsz_laplacian(f) FROM sim ORDER BY x").await;
        assert_close(&second, &[4.0, 4.0, -2.0, 5.2, -4.4, -4.4], 1e-12);
    }
}

#[tokio::test]
async fn a_laplacian_leaves_out_time_and_pressure() {
    for &codec in Codec::ALL {
        let axes = vec![
            with_units(axis("time", [0.0, 1.0, 2.0]), "days since 2000-01-01"),
            with_units(axis("level", [850.0, 700.0, 550.0]), "hPa"),
            axis("lat", [-10.0, 0.0, 10.0]),
            axis("lon", degrees(0.0, 90.0, 4)),
        ];
        let fixture = Fixture::new(axes).codec(codec).f32("t", 0.01, |p| p[0] * p[0] + p[1] * p[1]);
        let session = Session::with(&fixture).await;
        let query = "SELECT count(hsz_laplacian(t)), max(abs(hsz_laplacian(t))), \
                     max(hsz_laplacian(t, level)) * 150 * 150, max(hsz_derivative(t, time)) * 86400 FROM sim";
        assert_close(&session.numbers(query).await, &[36.0, 0.0, 2.0, 2.0], 1e-9);
        let gradient = "SELECT hsz_gradient(t) FROM sim WHERE lat = 0 AND lon = 90 AND hsz_index(level) = 1 LIMIT 1";
        assert_eq!(session.rows(gradient).await, ["{x: 0.0, y: 0.0}"]);
        session.run("SET hsz.geometry = 'index'").await;
        assert_eq!(session.rows(gradient).await, ["{x: 0.0, y: 0.0, z: 2.0}"]);
    }
}

#[tokio::test]
async fn unordered_coordinates_filter_but_do_not_differentiate() {
    for &codec in Codec::ALL {
        let fixture = Fixture::new(vec![axis("depth", [5.0, 1.0, 5.0, 3.0, 9.0])]).tiles(&[2]);
        let session = Session::with(&fixture.codec(codec).f32("t", 0.01, |p| p[0])).await;
        assert_eq!(
            session.numbers("SELECT t FROM sim WHERE depth = 5 ORDER BY t").await,
            [0.0, 2.0]
        );
        assert_eq!(session.numbers("SELECT sum(t) FROM sim WHERE depth < 5").await, [4.0]);
        session.fails("SELECT hsz_derivative(t, depth) FROM sim", &["depth", "out of order"]).await;
    }
}

#[tokio::test]
async fn no_filter_join_or_limit_changes_a_stencil() {
    for &codec in Codec::ALL {
        let session = Session::with(&rotation(codec)).await;
        // The central difference of x³ is 3x² + 1.
        let at = "z = 1 AND y = 4 AND x = 4";
        for query in [
            format!("SELECT hsz_derivative(t, x) FROM sim WHERE {at}"),
            format!("SELECT hsz_derivative(s, 'x') FROM (SELECT t AS s FROM sim WHERE {at} LIMIT 1)"),
            "SELECT max(hsz_gradient(t)['x']) FROM (VALUES (4)) k(x) JOIN sim USING (x)".to_owned(),
            "SELECT hsz_derivative(t, x) FROM sim WHERE t = 64 ORDER BY hsz_index(z) LIMIT 1".to_owned(),
            "SELECT DISTINCT ON (x) hsz_derivative(t, x) FROM sim WHERE x = 4 ORDER BY x, hsz_index(y)".to_owned(),
            "SELECT avg(g['x']) FROM (SELECT x, hsz_gradient(t) AS g FROM sim) WHERE x = 4".to_owned(),
            "SELECT max(hsz_derivative(a.t, a.x)) FROM sim a JOIN sim b ON hsz_derivative(a.t, a.x) = b.t + 41 AND b.y = 0".to_owned(),
            "SELECT DISTINCT max(hsz_derivative(t, x)) OVER (ORDER BY hsz_index(x)) FROM sim WHERE x = 4".to_owned(),
            "SELECT hsz_derivative(t, x) FROM sim WHERE x = 4 GROUP BY hsz_derivative(t, x)".to_owned(),
        ] {
            assert_eq!(session.numbers(&query).await, [49.0], "{query}");
        }
    }
}

#[tokio::test]
async fn prepared_statements_bind_their_parameters() {
    let session = Session::with(&rotation(Codec::default())).await;
    session
        .run(
            "PREPARE slope(BIGINT, DOUBLE) AS SELECT avg(hsz_derivative(t, x)), count(*) FROM sim \
             WHERE hsz_index('x') = $1 AND u > $2",
        )
        .await;
    assert_eq!(session.numbers("EXECUTE slope(4, -2.5)").await, [49.0, 12.0]);
    session.run("PREPARE bins(BIGINT, BIGINT) AS SELECT sum(v) FROM sim WHERE x < $1 GROUP BY x / $2 ORDER BY 1").await;
    assert_eq!(session.numbers("EXECUTE bins(4, 2)").await, [36.0, 180.0]);
    assert_eq!(session.numbers("EXECUTE bins(3, 3)").await, [108.0]);
}

#[tokio::test]
async fn error_bounds_add_up_the_weights() {
    let session = Session::with(&rotation(Codec::default())).await;
    let query = "SELECT hsz_error_bound(t), hsz_error_bound(hsz_derivative(t, x)), hsz_error_bound(c), \
                 hsz_error_bound(hsz_laplacian(t)) FROM (SELECT *, hsz_curl(u, v) AS c FROM sim) \
                 WHERE x = 4 AND y = 4 AND z = 1";
    assert_close(&session.numbers(query).await, &[0.01, 0.01, 0.02, 0.12], 1e-12);
}

#[tokio::test]
async fn an_area_mean_is_the_same_pushed_down_or_not() {
    let axes = vec![axis("lat", [-60.0, 0.0, 60.0]), axis("lon", degrees(0.0, 90.0, 4))];
    let session = Session::with(&Fixture::new(axes).f32("t", 0.01, |p| p[0] * p[0])).await;
    // Cells end at ±30°, so the middle one holds half of the sphere.
    let expected = [0.25 * 0.0 + 0.5 * 1.0 + 0.25 * 4.0];
    assert!(session.run("SELECT hsz_area_mean(t) FROM sim").await.is_pushed_down());
    for query in [
        "SELECT hsz_area_mean(t) FROM sim",
        "SELECT hsz_area_mean(t) FROM sim WHERE lon = 90 GROUP BY lon",
        "SELECT hsz_area_mean(t) FROM sim WHERE t + lon >= 0",
        "SELECT hsz_area_mean(t) OVER (PARTITION BY lon) FROM sim LIMIT 1",
    ] {
        assert_close(&session.numbers(query).await, &expected, 1e-12);
    }
    assert_close(
        &session.numbers("SELECT hsz_area_mean(t) FROM sim WHERE lat > 70").await,
        &[NULL],
        0.0,
    );
}

#[tokio::test]
async fn an_area_mean_takes_any_expression() {
    let axes = vec![axis("lat", [-60.0, 0.0, 60.0]), axis("lon", degrees(0.0, 90.0, 4))];
    let u = |p: &[f64]| if p == [0.0, 1.0] { NULL } else { p[0] * p[1] - 2.0 };
    let v = |p: &[f64]| 5.0 * p[1] - 3.0 * p[0];
    let session = Session::with(&Fixture::new(axes).f32("u", 0.01, u).f64("v", 0.01, v)).await;
    // Cells end at ±30°, so those of the middle row are twice as large as the others.
    let mean = |values: Vec<f64>| {
        let cells = values.into_iter().enumerate().filter(|(_, value)| !value.is_nan());
        let cells = cells.map(|(at, value)| (value, [1.0, 2.0, 1.0][at / 4]));
        let (sum, area) = cells.fold((0.0, 0.0), |(s, a), (value, w)| (s + value * w, a + w));
        sum / area
    };
    let of = |f: fn(f64, f64) -> f64| {
        let points = (0..12).map(|at| [f64::from(at / 4), f64::from(at % 4)]);
        mean(points.map(|p| f(u(&p), v(&p))).collect())
    };
    session.run("SET hsz.earth_radius = 1").await;
    let curls = session.numbers("SELECT hsz_curl(u, v) FROM sim ORDER BY lat, lon").await;
    assert!(curls.iter().any(|curl| *curl < 0.0) && curls.iter().any(|curl| *curl > 0.0));
    for (argument, expected) in [
        ("u * v - 1", of(|u, v| u * v - 1.0)),
        ("CASE WHEN u > 0 THEN 1 ELSE 0 END", of(|u, _| f64::from(u > 0.0))),
        ("abs(u)", of(|u, _| u.abs())),
        ("hsz_magnitude(v)", of(|_, v| v.abs())),
        ("power(u, 2)", of(|u, _| u * u)),
        ("pow(abs(v), 2.0)", of(|_, v| v * v)),
        ("u * u + v * v", of(|u, v| u * u + v * v)),
        ("hsz_magnitude(struct(u, v))", of(f64::hypot)),
        ("sqrt(power(u, 2) + power(v, 2))", of(f64::hypot)),
        ("abs(hsz_curl(u, v))", mean(curls.iter().map(|curl| curl.abs()).collect())),
        ("power(hsz_curl(u, v), 2)", mean(curls.iter().map(|curl| curl * curl).collect())),
    ] {
        let query = format!("SELECT hsz_area_mean({argument}) FROM sim");
        assert!(session.run(&query).await.is_pushed_down(), "{query}");
        assert_close(&session.numbers(&query).await, &[expected], 1e-12);
        let by_rows = format!("SELECT hsz_area_mean({argument}) OVER () FROM sim LIMIT 1");
        assert_close(&session.numbers(&by_rows).await, &[expected], 1e-12);
    }
}

#[tokio::test]
async fn the_dataframe_forms() {
    let session = Session::with(&rotation(Codec::default())).await;
    let sim = session.ctx.read_hsz(session.path("sim.hsz").to_str().unwrap()).await.unwrap();
    let [u, v, w, t] = ["u", "v", "w", "t"].map(|name| move || col(name));
    let aggregates = vec![
        f::hsz_mean(f::hsz_curl(u(), v())),
        f::hsz_max(f::hsz_curl_3d(u(), v(), w()).field("x")),
        f::hsz_min(f::hsz_derivative(t(), lit("y"))),
        f::hsz_max(f::hsz_magnitude(f::hsz_gradient(w()))),
        f::hsz_max(f::hsz_laplacian(t())),
        f::hsz_max(f::hsz_laplacian_along(t(), [col("y")])),
        f::hsz_sum(f::hsz_divergence_3d(u(), v(), w()) + f::hsz_divergence(u(), v())),
        f::hsz_stddev(v()),
        f::hsz_variance(v()),
        f::hsz_max(f::hsz_index(col("z"))),
    ];
    let at_x = sim.filter(col("x").eq(lit(4)).and(f::hsz_file().eq(f::hsz_file_of(t())))).unwrap();
    let found = at_x.aggregate(vec![], aggregates).unwrap().collect().await;
    assert_eq!(
        cells(&found.unwrap()),
        [["2.0", "3.0", "2.0", "3.0", "24.0", "0.0", "0.0", "0.0", "0.0", "3"]]
    );
}

/// `PREPARE` optimizes before it analyzes. Every `t` of `flat` is one of `sim`, where it curves.
#[tokio::test]
async fn a_prepared_filter_on_a_stencil_stays_on_its_side_of_a_join() {
    let session = Session::with(&Fixture::of_shape(&[6]).f32("t", 0.5, |p| p[0] * p[0])).await;
    session.add("flat", &Fixture::of_shape(&[17]).f32("t", 0.5, |p| p[0])).await;
    session
        .run(
            "PREPARE curved(DOUBLE) AS SELECT b.x FROM sim a JOIN flat b ON a.t = b.t \
             WHERE hsz_laplacian(a.t) > $1 ORDER BY 1",
        )
        .await;
    assert_eq!(session.rows("EXECUTE curved(1)").await, ["1", "4", "9", "16"]);
}

#[tokio::test]
async fn prepared_statements_take_area_means_and_region_joins() {
    let axes = vec![axis("lat", [-10.0, 10.0]), axis("lon", [0.0, 10.0, 20.0, 30.0])];
    let session = Session::with(&Fixture::new(axes).f32("t", 0.5, |p| -p[1])).await;
    let means = "hsz_area_mean(abs(t)), avg(abs(t))";
    session.run(&format!("PREPARE means(DOUBLE) AS SELECT {means} FROM sim WHERE lon > $1")).await;
    assert_close(&session.numbers("EXECUTE means(5)").await, &[2.0, 2.0], 1e-12);

    session.run("CREATE TABLE r(west DOUBLE, east DOUBLE) AS VALUES (5, 35)").await;
    session
        .run(
            "PREPARE sides(DOUBLE) AS SELECT lon > $1, avg(t) FROM sim \
             JOIN r ON lon BETWEEN west AND east GROUP BY 1 ORDER BY 1",
        )
        .await;
    assert_eq!(session.rows("EXECUTE sides(15)").await, ["false -1.0", "true -2.5"]);

    let timed = "PREPARE timed AS SELECT west, avg(t) FROM sim JOIN r ON lon BETWEEN west AND east \
                 WHERE lon < date_part('year', now()) GROUP BY 1";
    session.run(timed).await;
    assert_eq!(session.rows("EXECUTE timed").await, ["5.0 -2.0"]);
}

#[tokio::test]
async fn the_length_of_a_struct_of_fields_is_pushed_down() {
    let fixture =
        Fixture::of_shape(&[3]).f32("u", 0.5, |p| 3.0 * p[0]).f32("v", 0.5, |p| 4.0 * p[0]);
    let (session, query) =
        (Session::with(&fixture).await, "SELECT max(hsz_magnitude(struct(u, v))) FROM sim");
    assert_eq!(session.numbers(query).await, [10.0]);
    assert!(session.run(query).await.is_pushed_down());
}
