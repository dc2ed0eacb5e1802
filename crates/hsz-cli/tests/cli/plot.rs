//! `hsz plot`, judged by the pixels of its pictures.

use std::fs;
use std::io::Cursor;

use crate::shell::{DEMO, run_in};

type Rgb = [u8; 3];

const GREY: Rgb = [0xa6; 3];

struct Picture {
    width: usize,
    pixels: Vec<Rgb>,
}

impl Picture {
    /// How many pixels have a colour, and their mean place from the top left.
    fn find(&self, color: Rgb) -> (usize, f64, f64) {
        let places = || (0..self.pixels.len()).filter(|&at| self.pixels[at] == color);
        let mean = |sum: usize| sum as f64 / places().count() as f64;
        let x = mean(places().map(|at| at % self.width).sum());
        (places().count(), x, mean(places().map(|at| at / self.width).sum()))
    }
}

/// The picture of a query in the demo's folder, or the error, with no file left behind.
fn plot(sql: &str, options: &[&str]) -> Result<Picture, String> {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("out.png");
    let args = [&["plot", sql, "-o", path.to_str().unwrap(), "--width", "600"], options].concat();
    let (code, _, err) = run_in(&DEMO, &args, b"");
    if code != 0 {
        assert_eq!((code, fs::read_dir(folder.path()).unwrap().count()), (1, 0), "{err}");
        return Err(err);
    }
    let mut reader = png::Decoder::new(Cursor::new(fs::read(path).unwrap())).read_info().unwrap();
    let mut bytes = vec![0; reader.output_buffer_size().unwrap()];
    let width = reader.next_frame(&mut bytes).unwrap().width as usize;
    Ok(Picture { width, pixels: bytes.as_chunks().0.to_vec() })
}

fn viridis(fraction: f64) -> Rgb {
    colorous::VIRIDIS.eval_continuous(fraction).as_array()
}

#[test]
fn a_map_has_north_up_east_right_red_positive_and_grey_nulls() {
    let values =
        "(VALUES (10, 20, 1.0), (10, 0, NULL), (-10, 20, 0.0), (-10, 0, -1.0)) v(lat, lon, f)";
    for columns in ["lat, lon, f", "lon, lat, f"] {
        let picture = plot(&format!("SELECT {columns} FROM {values}"), &[]).unwrap();
        let end = |at| picture.find(colorous::RED_BLUE.eval_continuous(at).as_array());
        let (red, blue, grey) = (end(0.0), end(1.0), picture.find(GREY));
        assert!([red.0, blue.0, grey.0].iter().all(|&pixels| pixels > 10_000));
        assert!(red.1 > blue.1 + 100.0 && red.2 < blue.2 - 100.0, "{red:?} {blue:?}");
        assert!((grey.1 - blue.1).abs() < 10.0 && (grey.2 - red.2).abs() < 10.0, "{grey:?}");
    }
}

#[test]
fn a_result_wider_than_the_picture_is_averaged() {
    // Stripes of 0 and 1, one point wide: sampling would show the ends of the colour map.
    let sql = "SELECT value / 32768 AS y, value % 32768 AS x, value % 2 AS f FROM range(98304)";
    let picture = plot(
        &format!("SELECT y, x, max(f) FROM ({sql}) GROUP BY y, x ORDER BY y, x"),
        &["--range", "0,1"],
    );
    let picture = picture.unwrap();
    assert!(picture.find(viridis(0.5)).0 > 50_000);
    assert!(picture.find(viridis(1.0)).0 < 100);
}

#[test]
fn one_axis_makes_a_line_for_each_value() {
    let picture = plot("SELECT x, t, t - 30 FROM 'flow.hsz' WHERE y = 3 AND z = 5", &[]);
    let picture = picture.unwrap();
    let [first, second, third] =
        [0, 1, 2].map(|at| picture.find(colorous::CATEGORY10[at].as_array()));
    assert!(first.0 > 50 && second.0 > 50 && third.0 == 0, "{first:?} {second:?}");
    assert!(first.2 < second.2 - 100.0);
}

#[test]
fn another_shape_gets_an_error_with_a_query_that_works() {
    let cases = [
        ("SELECT * FROM 'globe.hsz' WHERE lon < 9", "3 axes and 3 values"),
        ("SELECT hsz_mean(u) FROM 'runs/run=1/out.hsz'", "0 axes and 1 value"),
        ("SELECT lat, lon, t FROM 'globe.hsz'", "several rows have lat = "),
        ("SELECT y, x, hsz_gradient(u) FROM 'runs/run=1/out.hsz'", "not a number"),
        ("SELECT 'a', 1", "not a number"),
    ];
    for (sql, cause) in cases {
        let error = plot(sql, &[]).err().unwrap();
        assert!(error.contains(cause), "{sql}: {error}");
        let (_, advice) = error.split_once("For example:").unwrap();
        assert_eq!(plot(advice, &[]).err(), None, "{advice}");
    }
}

#[test]
fn a_result_without_values_is_an_error() {
    let error = |sql| plot(sql, &[]).err().unwrap();
    assert!(error("SELECT y, x, t FROM 'flow.hsz' WHERE z = 999").contains("no rows"));
    assert!(error("SELECT 1 AS x, CAST(NULL AS FLOAT)").contains("NULL"));
}

#[test]
fn an_output_is_a_png_and_is_replaced_only_by_force() {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("a.png");
    fs::write(&path, "old").unwrap();
    let code =
        |more: &[&str]| run_in(folder.path(), &[&["plot", "SELECT 1, 2"], more].concat(), b"").0;
    assert_eq!((code(&["-o", "a.jpg"]), code(&["-o", "a.png"])), (2, 1));
    assert_eq!(fs::read(&path).unwrap(), b"old");
    assert_eq!(code(&["-o", "a.png", "--force"]), 0);
    assert!(fs::read(&path).unwrap().starts_with(b"\x89PNG"));
}
