//! Servers that are slow, picky or forgetful, as a bucket in memory on loopback.

use std::collections::BTreeMap;
use std::convert::Infallible;
use std::net::SocketAddr;
use std::sync::{Arc, Mutex, MutexGuard};
use std::time::Duration;

use axum::body::Body;
use axum::extract::State;
use axum::http::{HeaderMap, Method, StatusCode, Uri, header};
use axum::response::{IntoResponse, Response};
use bytes::Bytes;
use datafusion::prelude::SessionContext;
use datafusion_hsz::SessionBuilder;
use futures::{StreamExt, stream};

use super::stores::s3_options;
use super::{assert_near, numbers, rows, serve, try_rows, wave_mean, waves};

const SIGNATURE: &str = "X-Amz-Credential=id%2F2024&X-Amz-Signature=5ecre7";

#[derive(Default)]
struct Bucket {
    /// By path, as it is spelt in a request.
    files: BTreeMap<String, Bytes>,
    /// The answer to every HEAD, or to every PUT with a condition.
    head: Option<StatusCode>,
    conditional_put: Option<StatusCode>,
    /// Whether the next PUT is stored, and then answered with an error.
    loses_an_answer: bool,
    /// Whether each answer has another weak tag, as behind a load balancer.
    varies_tags: bool,
    /// Whether it serves only a GET with [`SIGNATURE`].
    is_presigned: bool,
    /// The pause before each twentieth of a body.
    pause: Duration,
    requests: u32,
}

async fn respond(
    State(bucket): State<Arc<Mutex<Bucket>>>,
    method: Method,
    uri: Uri,
    asked: HeaderMap,
    body: Bytes,
) -> Response {
    let mut bucket = bucket.lock().unwrap();
    bucket.requests += 1;
    if bucket.is_presigned && (method != Method::GET || uri.query() != Some(SIGNATURE)) {
        let refusal =
            format!("<Error><Code>SignatureDoesNotMatch</Code><Given>{uri}</Given></Error>");
        return (StatusCode::FORBIDDEN, refusal).into_response();
    }
    let tag = match (bucket.varies_tags, bucket.requests % 4) {
        (false, _) => "\"1\"".into(),
        // Weak tags, and the strong ones of backends that disagree.
        (true, 0) => format!("W/\"{}\"", bucket.requests),
        (true, _) => format!("\"{}\"", bucket.requests),
    };
    let mut headers = HeaderMap::from_iter([(header::ETAG, tag.parse().unwrap())]);
    if method == Method::PUT {
        if asked.contains_key(header::IF_NONE_MATCH) {
            let taken =
                bucket.files.contains_key(uri.path()).then_some(StatusCode::PRECONDITION_FAILED);
            if let Some(status) = bucket.conditional_put.or(taken) {
                return status.into_response();
            }
        }
        bucket.files.insert(uri.path().to_owned(), body);
        let is_lost = std::mem::take(&mut bucket.loses_an_answer);
        return (if is_lost { StatusCode::BAD_GATEWAY } else { StatusCode::OK }, headers)
            .into_response();
    }
    if let Some(status) = bucket.head.filter(|_| method == Method::HEAD) {
        return status.into_response();
    }
    let Some(mut file) = bucket.files.get(uri.path()).cloned() else {
        return StatusCode::NOT_FOUND.into_response();
    };
    let mut status = StatusCode::OK;
    if let Some(range) = asked.get(header::RANGE) {
        let (first, last) = range.to_str().unwrap()["bytes=".len()..].split_once('-').unwrap();
        let (first, last): (usize, usize) = (first.parse().unwrap(), last.parse().unwrap());
        let range = format!("bytes {first}-{last}/{}", file.len());
        headers.insert(header::CONTENT_RANGE, range.parse().unwrap());
        (status, file) = (StatusCode::PARTIAL_CONTENT, file.slice(first..=last));
    }
    headers.insert(header::CONTENT_LENGTH, file.len().into());
    let pause = bucket.pause;
    let pieces: Vec<_> =
        file.chunks(file.len().div_ceil(20).max(100)).map(<[u8]>::to_vec).collect();
    let pieces = stream::iter(pieces).then(move |piece| async move {
        tokio::time::sleep(pause).await;
        Ok::<_, Infallible>(piece)
    });
    (status, headers, Body::from_stream(pieces)).into_response()
}

struct Server {
    bucket: Arc<Mutex<Bucket>>,
    address: SocketAddr,
    ctx: SessionContext,
}

impl Server {
    /// Serves `/b/a.hsz`, which is also `s3://b/a.hsz` in the session.
    async fn new(mut bucket: Bucket) -> Self {
        bucket.files.insert("/b/a.hsz".into(), waves(&[300, 300], &["u"], 0.0));
        let bucket = Arc::new(Mutex::new(bucket));
        let address =
            serve(axum::Router::new().fallback(respond).with_state(Arc::clone(&bucket))).await;
        let server =
            Self { bucket, address, ctx: SessionBuilder::new().with_threads(2).build().unwrap() };
        server.configure("'aws.timeout' '30s'").await;
        server
    }

    /// Points the session's `s3://b` at this server. Planning a `COPY` makes no request.
    async fn configure(&self, more: &str) {
        let options = s3_options(self.address);
        rows(
            &self.ctx,
            &format!("EXPLAIN COPY (SELECT 1) TO 's3://b/x.csv' OPTIONS ({options}, {more})"),
        )
        .await;
    }

    fn bucket(&self) -> MutexGuard<'_, Bucket> {
        self.bucket.lock().unwrap()
    }

    fn web(&self, name: &str) -> String {
        format!("http://{}/b/{name}", self.address)
    }

    async fn copy(&self, value: u32, key: &str, more: &str) -> Result<String, String> {
        let options = if key.ends_with(".hsz") {
            format!("OPTIONS ('hsz.abs' '0.5', 'hsz.axes' 'x' {more})")
        } else {
            String::new()
        };
        try_rows(
            &self.ctx,
            &format!("COPY (SELECT 0 AS x, {value} AS u) TO 's3://b/{key}' {options}"),
        )
        .await
    }

    async fn value(&self, key: &str) -> f64 {
        numbers(&rows(&self.ctx, &format!("SELECT u FROM 's3://b/{key}'")).await)[0]
    }

    /// Checks a mean that needs the tiles of `a.hsz` as well as its footer.
    async fn assert_reads(&self, location: &str) {
        let mean = rows(&self.ctx, &format!("SELECT avg(u) FROM '{location}' WHERE x < 9")).await;
        assert_near(numbers(&mean)[0], wave_mean(0..9));
    }
}

#[tokio::test]
async fn a_store_without_conditional_writes_is_written_and_not_overwritten() {
    let conditional_put = Some(StatusCode::NOT_IMPLEMENTED);
    let server = Server::new(Bucket { conditional_put, ..Bucket::default() }).await;
    server.copy(1, "new.hsz", "").await.unwrap();
    assert!(server.copy(2, "new.hsz", "").await.unwrap_err().contains("exists already"));
    assert_eq!(server.value("new.hsz").await, 1.0);
}

#[tokio::test]
async fn a_forbidden_head_gets_a_hint() {
    let server =
        Server::new(Bucket { head: Some(StatusCode::FORBIDDEN), ..Bucket::default() }).await;
    let error = server.copy(1, "new.hsz", "").await.unwrap_err();
    assert!(
        ["s3://b/new.hsz", "list the bucket", "hsz.force"].iter().all(|s| error.contains(s)),
        "{error}"
    );
    let error = try_rows(&server.ctx, "SELECT * FROM 's3://b/new.hsz'").await.unwrap_err();
    assert!(error.contains("a missing key is forbidden too"), "{error}");
    server.copy(1, "new.hsz", ", 'hsz.force' 'true'").await.unwrap();
    assert!(server.bucket().files.contains_key("/b/new.hsz"));
}

#[tokio::test]
async fn a_refused_retry_succeeds_only_where_the_first_try_was_stored() {
    let server = Server::new(Bucket { loses_an_answer: true, ..Bucket::default() }).await;
    server.copy(1, "new.hsz", "").await.unwrap();
    // To this COPY the name looks free, as if another writer took it just after the check.
    server.bucket().head = Some(StatusCode::NOT_FOUND);
    assert!(server.copy(2, "new.hsz", "").await.unwrap_err().contains("exists already"));
    server.bucket().head = None;
    assert_eq!(server.value("new.hsz").await, 1.0);
}

#[tokio::test]
async fn tags_that_vary_neither_fail_a_read_nor_hide_damage() {
    let server = Server::new(Bucket { varies_tags: true, ..Bucket::default() }).await;
    for location in ["s3://b/a.hsz", &server.web("a.hsz"), &server.web("a.hsz")] {
        server.assert_reads(location).await;
    }
    let mut damaged = waves(&[300, 300], &["u"], 0.0).to_vec();
    damaged[100] ^= 1;
    server.bucket().files.insert("/b/a.hsz".into(), damaged.into());
    let error = try_rows(&server.ctx, "SELECT u FROM 's3://b/a.hsz'").await.unwrap_err();
    assert!(error.contains("checksum"), "{error}");
}

#[tokio::test]
async fn a_server_without_head_is_read() {
    let head = Some(StatusCode::METHOD_NOT_ALLOWED);
    let server = Server::new(Bucket { head, ..Bucket::default() }).await;
    server.assert_reads(&server.web("a.hsz")).await;
    server.assert_reads("s3://b/a.hsz").await;
    server.copy(7, "small.parquet", "").await.unwrap();
    assert_eq!(
        rows(&server.ctx, &format!("SELECT u FROM '{}'", server.web("small.parquet"))).await,
        "7"
    );
    let error = try_rows(&server.ctx, &format!("SELECT * FROM '{}'", server.web("none.hsz"))).await;
    assert!(error.unwrap_err().ends_with("none.hsz: no such file"));
}

#[tokio::test]
async fn a_presigned_url_is_read_and_never_shown() {
    let server = Server::new(Bucket::default()).await;
    server.copy(7, "small.parquet", "").await.unwrap();
    let file = server.bucket().files["/b/a.hsz"].clone();
    server.bucket().files.insert("/b/download".into(), file);
    server.bucket().is_presigned = true;
    let signed = |name| format!("{}?{SIGNATURE}", server.web(name));
    let (url, parquet, ctx) = (signed("a.hsz"), signed("small.parquet"), &server.ctx);

    server.assert_reads(&url).await;
    server.assert_reads(&signed("download")).await;
    assert_eq!(rows(ctx, &format!("SELECT u FROM '{parquet}'")).await, "7");
    rows(ctx, &format!("CREATE EXTERNAL TABLE t STORED AS HSZ LOCATION '{url}'")).await;
    for query in [
        format!("SELECT DISTINCT hsz_file() FROM '{url}'"),
        format!("SELECT file FROM hsz_info('{url}')"),
        "SELECT DISTINCT hsz_file() FROM t".to_owned(),
    ] {
        assert_eq!(rows(ctx, &query).await, server.web("a.hsz"));
    }

    let mut shown = Vec::new();
    for explain in ["EXPLAIN", "EXPLAIN VERBOSE", "EXPLAIN ANALYZE"] {
        for table in [format!("'{url}'"), format!("'{parquet}'"), "t".to_owned()] {
            shown.push(rows(ctx, &format!("{explain} SELECT avg(u) FROM {table}")).await);
        }
    }
    for query in [
        format!("SELECT nothing FROM '{url}'"),
        format!("SELECT * FROM '{}'", signed("none.hsz")),
        format!("SELECT * FROM '{}'", signed("none.parquet")),
        format!("SELECT * FROM '{}'", signed("none")),
        format!("SELECT * FROM '{}'", signed("a.nc")),
        format!("SELECT * FROM '{parquet}0'"),
        format!("CREATE EXTERNAL TABLE u STORED AS CSV LOCATION '{}'", signed("none.csv")),
        format!("CREATE EXTERNAL TABLE u(w INT) STORED AS HSZ LOCATION '{url}'"),
        format!("COPY (SELECT 1) TO '{parquet}' STORED AS PARQUET"),
    ] {
        shown.push(try_rows(ctx, &query).await.expect_err(&query));
    }
    // Neither the signature nor its absence holds for another URL of the same file.
    let refusal = try_rows(ctx, &format!("SELECT * FROM '{url}0'")).await.unwrap_err();
    assert!(refusal.contains("SignatureDoesNotMatch") && refusal.contains("expired"), "{refusal}");
    try_rows(ctx, &format!("SELECT * FROM '{}'", server.web("a.hsz"))).await.unwrap_err();
    for text in shown.iter().chain([&refusal]) {
        assert!(!text.contains("5ecre7"), "{text}");
    }
}

#[tokio::test]
async fn the_timeout_is_on_silence() {
    // The footer takes twice the time-out to arrive, in pieces that come ten times as fast.
    let server =
        Server::new(Bucket { pause: Duration::from_millis(200), ..Bucket::default() }).await;
    server.configure("'aws.timeout' '2s'").await;
    let count = "SELECT count(*) FROM 's3://b/a.hsz'";
    assert_eq!(rows(&server.ctx, count).await, "90000");

    server.bucket().pause = Duration::from_secs(3600);
    server.configure("'aws.timeout' '50ms'").await;
    let error = try_rows(&server.ctx, count).await.unwrap_err();
    assert!(error.contains("a.hsz") && error.contains("silent for 50ms"), "{error}");
}

#[tokio::test]
async fn a_key_is_taken_letter_by_letter() {
    let server = Server::new(Bucket::default()).await;
    let keys = [("run#1", "run%231"), ("a%41", "a%2541"), ("exp[1]/a?b c", "exp%5B1%5D/a%3Fb%20c")];
    for extension in ["hsz", "parquet", "csv"] {
        server.copy(9, &format!("aA.{extension}"), "").await.unwrap();
        for (value, (key, spelt)) in (1..).zip(keys) {
            let key = format!("{key}.{extension}");
            server.copy(value, &key, "").await.unwrap();
            assert!(
                server.bucket().files.contains_key(&format!("/b/{spelt}.{extension}")),
                "{key}"
            );
            assert_eq!(server.value(&key).await, f64::from(value), "{key}");
        }
        // An escape is read as one only where there is no such key.
        assert_eq!(server.value(&format!("%61A.{extension}")).await, 9.0);
    }
    assert_eq!(server.bucket().files.len(), 13);

    let copy = server.ctx.sql("COPY (SELECT 5 AS u) TO 's3://b/twice#.csv'").await.unwrap();
    let analyzed = copy.into_optimized_plan().unwrap();
    server.ctx.execute_logical_plan(analyzed).await.unwrap().collect().await.unwrap();
    assert_eq!(server.value("twice#.csv").await, 5.0);
}
