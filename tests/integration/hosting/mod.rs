//! HSZ in a host: writing from SQL, object stores, shared resources, and the examples.

mod copy;
mod examples;
mod inherited;
mod quirks;
mod resources;
mod stores;

use std::io::{Read, Write};
use std::net::{SocketAddr, TcpStream};

use bytes::Bytes;
use datafusion::prelude::SessionContext;
use hsz_core::{ErrorBound, Field, FloatType, Grid, Schema, Writer};
use hsz_shell::{Format, Printer, describe};

/// The rows of a statement as CSV without a header, or its error.
async fn try_rows(ctx: &SessionContext, sql: &str) -> Result<String, String> {
    let (printer, mut out) = (Printer { format: Format::Csv, ..Printer::default() }, Vec::new());
    printer.run(ctx, sql, &mut out).await.map_err(|error| describe(&error))?;
    Ok(String::from_utf8(out).unwrap().lines().skip(1).collect::<Vec<_>>().join("\n"))
}

async fn rows(ctx: &SessionContext, sql: &str) -> String {
    try_rows(ctx, sql).await.unwrap_or_else(|error| panic!("{sql}: {error}"))
}

/// Every number in a result, row by row.
fn numbers(rows: &str) -> Vec<f64> {
    rows.split([',', '\n']).map(|cell| cell.parse().unwrap()).collect()
}

/// Whole numbers from 0 to 250, rough enough that tiles have real payloads.
fn wave(x: u64) -> f32 {
    (x * x % 251) as f32
}

/// A file whose fields all hold `wave(x) + offset`, exactly, one field after another.
fn waves(shape: &[u64], names: &[&str], offset: f32) -> Bytes {
    let field = |name: &&str| Field::new(*name, FloatType::F32, ErrorBound::Absolute(0.5), None);
    let fields = names.iter().map(field).collect::<Result<_, _>>().unwrap();
    let schema = Schema::new(Grid::from_shape(shape), fields).unwrap();
    let tiling = schema.tiling().clone();
    let mut writer = Writer::new(Vec::new(), schema).unwrap();
    let regions = || (0..tiling.tile_count()).map(|tile| tiling.region(tile));
    for (field, region) in (0..names.len()).flat_map(|field| regions().map(move |r| (field, r))) {
        let row: Vec<f32> = region.range(shape.len() - 1).map(|x| wave(x) + offset).collect();
        let values = row.repeat(region.points() as usize / row.len());
        writer.write(field, &region, &values).unwrap();
    }
    writer.finish().unwrap().into()
}

/// The mean of [`wave`] over some columns.
fn wave_mean(columns: std::ops::Range<u64>) -> f64 {
    columns.clone().map(|x| f64::from(wave(x))).sum::<f64>() / columns.count() as f64
}

#[track_caller]
fn assert_near(found: f64, expected: f64) {
    assert!((found - expected).abs() <= 1e-9 * expected.abs(), "{found} is not {expected}");
}

/// Sends a request without a body to a server of the test's own. Returns the status and the body.
fn request(server: SocketAddr, method: &str, path: &str) -> std::io::Result<(u16, String)> {
    let mut stream = TcpStream::connect(server)?;
    write!(stream, "{method} {path} HTTP/1.0\r\nHost: {server}\r\nContent-Length: 0\r\n\r\n")?;
    let mut response = String::new();
    stream.read_to_string(&mut response)?;
    let (head, body) = response.split_once("\r\n\r\n").unwrap();
    Ok((head.split(' ').nth(1).unwrap().parse().unwrap(), body.to_owned()))
}

/// Serves `routes` on a free loopback port, until the test's runtime ends.
async fn serve(routes: axum::Router) -> SocketAddr {
    let listener = tokio::net::TcpListener::bind("127.0.0.1:0").await.unwrap();
    let address = listener.local_addr().unwrap();
    tokio::spawn(axum::serve(listener, routes).into_future());
    address
}
