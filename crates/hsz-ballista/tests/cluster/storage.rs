//! Every node reads S3 for itself.

use std::sync::Arc;

use axum::extract::{RawQuery, State};
use axum::http::{HeaderMap, StatusCode, header};
use axum::response::{IntoResponse, Response};
use axum::routing::get;

use crate::cluster::{Cluster, write_large};

/// Serves one object to requests that are signed with the tests' key, in a header or in the query.
async fn object(
    State(file): State<Arc<Vec<u8>>>,
    RawQuery(query): RawQuery,
    asked: HeaderMap,
) -> Response {
    let text = |name| asked.get(name).map(|value| value.to_str().unwrap());
    if !text(header::AUTHORIZATION)
        .or(query.as_deref())
        .is_some_and(|signature| signature.contains("dummy-key"))
    {
        return StatusCode::FORBIDDEN.into_response();
    }
    let version =
        [(header::ETAG, "\"1\""), (header::LAST_MODIFIED, "Mon, 01 Jan 2024 00:00:00 GMT")];
    let Some(range) = text(header::RANGE) else { return (version, file.to_vec()).into_response() };
    let (len, (first, last)) = (file.len(), range["bytes=".len()..].split_once('-').unwrap());
    let (first, last) = match first.parse() {
        Ok(first) => (first, last.parse().unwrap_or(len).min(len - 1)),
        Err(_) => (len.saturating_sub(last.parse().unwrap()), len - 1),
    };
    let range = [(header::CONTENT_RANGE, format!("bytes {first}-{last}/{len}"))];
    (StatusCode::PARTIAL_CONTENT, version, range, file[first..=last].to_vec()).into_response()
}

#[tokio::test(flavor = "multi_thread")]
async fn executors_read_tiles_and_halos_from_s3() {
    let folder = tempfile::tempdir().unwrap();
    write_large(&folder.path().join("big.hsz"));
    let file = Arc::new(std::fs::read(folder.path().join("big.hsz")).unwrap());
    let listener = tokio::net::TcpListener::bind("127.0.0.1:0").await.unwrap();
    let endpoint = format!("http://{}", listener.local_addr().unwrap());
    let bucket = axum::Router::new().route("/bucket/big.hsz", get(object)).with_state(file);
    tokio::spawn(axum::serve(listener, bucket).into_future());

    let environment = vec![
        ("AWS_ENDPOINT", endpoint.clone()),
        ("AWS_ENDPOINT_URL", endpoint.clone()),
        ("AWS_ENDPOINT_URL_S3", endpoint.clone()),
        ("AWS_ACCESS_KEY_ID", "dummy-key".to_owned()),
        ("AWS_SECRET_ACCESS_KEY", "dummy-secret".to_owned()),
    ];
    let cluster = Cluster::with_environment(2, environment);
    let sql =
        "SELECT count(hsz_curl(u, v)) AS n, min(hsz_curl(u, v)) AS c FROM 's3://bucket/big.hsz'";
    assert_eq!(cluster.csv(sql), format!("n,c\n{},2.0\n", 64 * 94 * 126));
    for executor in &cluster.executors {
        executor.wait_for("file_type=hsz", 1);
    }

    // A presigned URL reaches the executors, and COPY follows the error of what they compute.
    let table = format!("'{endpoint}/bucket/big.hsz?key=dummy-key'");
    let out = format!("'{}'", folder.path().join("curl.hsz").display());
    cluster.csv(&format!(
        "COPY (SELECT z, avg(hsz_curl(u, v)) AS c FROM {table} GROUP BY z) TO {out} \
         OPTIONS ('hsz.abs' '0.25')"
    ));
    let inherited = format!("SELECT max(hsz_error_bound(hsz_curl(u, v))) + 0.25 AS e FROM {table}");
    let stored = format!("SELECT max(hsz_error_bound(c)) AS e FROM {out}");
    assert_eq!(cluster.csv(&stored), cluster.csv(&inherited));
    for process in cluster.executors.iter().chain([&cluster.scheduler]) {
        assert!(!process.log().contains("dummy"), "{}", process.log());
    }
}
