//! The programs in `examples/` give right answers.

#![allow(dead_code, reason = "each example has a main")]

#[path = "../../../examples/dataframe.rs"]
mod dataframe;
#[path = "../../../examples/service.rs"]
mod service;
#[path = "../../../examples/simulation.rs"]
mod simulation;

use arrow::array::AsArray;
use arrow::datatypes::Float64Type;
use datafusion_hsz::SessionBuilder;

use super::{assert_near, numbers, request, rows, serve, wave, wave_mean, waves};

fn file(shape: &[u64], names: &[&str]) -> (tempfile::TempDir, String) {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("sim.hsz");
    std::fs::write(&path, waves(shape, names, 0.0)).unwrap();
    (folder, path.display().to_string())
}

#[tokio::test]
async fn the_dataframe_program_finds_the_peak_of_each_level() {
    let (_folder, path) = file(&[10, 5, 40], &["u", "v"]);
    let batches = dataframe::rotation(&path).await.unwrap().collect().await.unwrap();
    let peaks = batches.iter().flat_map(|b| b["peak"].as_primitive::<Float64Type>().values());
    let peak = (1..39).map(|x| f64::from(wave(x + 1) - wave(x - 1)) / 2.0).fold(0.0, f64::max);
    assert_eq!(peaks.copied().collect::<Vec<_>>(), [peak; 8]);
}

#[tokio::test(flavor = "multi_thread")]
async fn the_service_binds_numbers_and_refuses_anything_else() {
    let (_folder, path) = file(&[20, 60], &["t"]);
    let server = serve(service::service(&path).await.unwrap()).await;
    let get = |bounds: &str| request(server, "GET", &format!("/stats?{bounds}")).unwrap();

    let (status, body) = get("y0=2&y1=4&x0=10&x1=49");
    let stats: serde_json::Value = serde_json::from_str(&body).unwrap();
    assert_eq!((status, stats["points"].as_i64()), (200, Some(120)));
    assert_near(stats["mean"].as_f64().unwrap(), wave_mean(10..50));
    assert_eq!(get("y0=9&y1=0&x0=0&x1=9").1, r#"{"points":0,"mean":null,"stddev":null}"#);
    assert_eq!(get("y0=0&y1=1&x0=0&x1=ten").0, 400);
    assert_eq!(get("y0=0").0, 400);
}

#[tokio::test]
async fn the_simulation_keeps_its_heat() {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("heat.hsz");
    simulation::simulate(&path).unwrap();
    let sql = format!("SELECT hsz_mean(t) FROM '{}' GROUP BY time", path.display());
    let means = numbers(&rows(&SessionBuilder::new().build().unwrap(), &sql).await);
    // A sixteenth of the plate starts 100 K hotter, and the bound is 0.01 K.
    assert_eq!(means.len(), 100);
    assert!(means.iter().all(|mean| (mean - 286.25).abs() <= 0.01), "{means:?}");
}
