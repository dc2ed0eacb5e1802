//! Files behind HTTP and S3 servers that the tests start on loopback.

use std::net::{SocketAddr, TcpListener};
use std::process::{Child, Command};
use std::sync::{Arc, LazyLock, Mutex};

use axum::extract::State;
use axum::http::{HeaderMap, Method, StatusCode, header};
use axum::response::{IntoResponse, Response};
use bytes::Bytes;
use datafusion::prelude::SessionContext;
use datafusion_hsz::SessionBuilder;
use object_store::ObjectStoreExt;

use super::resources::eventually;
use super::{assert_near, numbers, request, rows, serve, try_rows, wave_mean, waves};

/// Of the size of the usual hurricane data set: three fields of 25 million points.
static LARGE: LazyLock<Bytes> = LazyLock::new(|| waves(&[100, 500, 500], &["u", "v", "w"], 0.0));

fn small(offset: f32) -> Bytes {
    waves(&[300, 300], &["u"], offset)
}

fn session() -> SessionContext {
    SessionBuilder::new().with_threads(2).build().unwrap()
}

/// One file, and what was asked about it.
#[derive(Default)]
struct Site {
    file: Option<Bytes>,
    /// Without this the site sends neither `ETag` nor `Last-Modified`.
    version: Option<u32>,
    ignores_ranges: bool,
    /// This many requests fail before one succeeds.
    failures: usize,
    requests: usize,
    bytes_sent: usize,
    was_signed: bool,
}

async fn respond(
    State(site): State<Arc<Mutex<Site>>>,
    method: Method,
    asked: HeaderMap,
) -> Response {
    let mut site = site.lock().unwrap();
    site.requests += 1;
    site.was_signed |= asked.contains_key(header::AUTHORIZATION);
    if site.failures > 0 {
        site.failures -= 1;
        return StatusCode::SERVICE_UNAVAILABLE.into_response();
    }
    let Some(mut body) = site.file.clone() else { return StatusCode::NOT_FOUND.into_response() };
    let (mut status, mut headers) = (StatusCode::OK, HeaderMap::new());
    if let Some(version) = site.version {
        headers.insert(header::ETAG, format!("\"{version}\"").parse().unwrap());
        headers.insert(header::LAST_MODIFIED, "Mon, 01 Jan 2024 00:00:00 GMT".parse().unwrap());
    }
    if let Some(range) = asked.get(header::RANGE).filter(|_| !site.ignores_ranges) {
        let range = range.to_str().unwrap().trim_start_matches("bytes=");
        let (len, (first, last)) = (body.len(), range.split_once('-').unwrap());
        let (first, last) = match (first.parse::<usize>(), last.parse::<usize>()) {
            (Ok(first), last) => (first, last.unwrap_or(len).min(len - 1)),
            (Err(_), suffix) => (len.saturating_sub(suffix.unwrap()), len - 1),
        };
        if first > last {
            return StatusCode::RANGE_NOT_SATISFIABLE.into_response();
        }
        headers
            .insert(header::CONTENT_RANGE, format!("bytes {first}-{last}/{len}").parse().unwrap());
        (status, body) = (StatusCode::PARTIAL_CONTENT, body.slice(first..=last));
    }
    site.bytes_sent += if method == Method::GET { body.len() } else { 0 };
    (status, headers, body).into_response()
}

/// A [`Site`] on the air, and a session to read it with.
struct Served {
    site: Arc<Mutex<Site>>,
    address: SocketAddr,
    ctx: SessionContext,
}

impl Served {
    async fn new(file: Bytes) -> Self {
        let site =
            Arc::new(Mutex::new(Site { file: Some(file), version: Some(1), ..Site::default() }));
        let address =
            serve(axum::Router::new().fallback(respond).with_state(Arc::clone(&site))).await;
        Self { site, address, ctx: session() }
    }

    fn site(&self) -> std::sync::MutexGuard<'_, Site> {
        self.site.lock().unwrap()
    }

    /// The mean of `u` under a condition, and the requests and bytes that it took.
    async fn mean(&self, condition: &str) -> (Result<f64, String>, usize, usize) {
        let sql =
            format!("SELECT hsz_mean(u) FROM 'http://{}/a.hsz' WHERE {condition}", self.address);
        let mean = try_rows(&self.ctx, &sql).await.map(|rows| numbers(&rows)[0]);
        let mut site = self.site();
        (mean, std::mem::take(&mut site.requests), std::mem::take(&mut site.bytes_sent))
    }
}

#[tokio::test]
async fn http_reads_are_few_and_small() {
    let served = Served::new(LARGE.clone()).await;
    let (mean, requests, bytes) = served.mean("true").await;
    assert_near(mean.unwrap(), wave_mean(0..500));
    assert!(requests <= 3 && bytes < LARGE.len() / 50, "{requests} requests, {bytes} bytes");

    // The footer is cached, so a second query only checks that it is current.
    let (_, requests, bytes) = served.mean("true").await;
    assert!(requests <= 2 && bytes < 1000, "{requests} requests, {bytes} bytes");

    let (mean, requests, bytes) = served.mean("z = 50 AND y = 7 AND x < 9").await;
    assert_near(mean.unwrap(), wave_mean(0..9));
    assert!(requests <= 3 && bytes < LARGE.len() / 300, "{requests} requests, {bytes} bytes");

    // Each of the field's 256 tiles is decoded, but neighbours arrive together.
    rows(&served.ctx, "SET hsz.stage = 'quantized'").await;
    let (mean, requests, bytes) = served.mean("true").await;
    assert_near(mean.unwrap(), wave_mean(0..500));
    assert!(requests <= 40 && bytes < LARGE.len() / 2, "{requests} requests, {bytes} bytes");
}

#[tokio::test]
async fn a_replaced_file_is_never_read_through_its_old_footer() {
    assert_eq!(small(0.0).len(), small(1.0).len());
    for versions in [[Some(1), Some(2)], [None, None]] {
        let served = Served::new(small(0.0)).await;
        served.site().version = versions[0];
        let create = format!(
            "CREATE EXTERNAL TABLE t STORED AS HSZ LOCATION 'http://{}/a.hsz'",
            served.address
        );
        rows(&served.ctx, &create).await;
        for (offset, version) in [0.0, 1.0].into_iter().zip(versions) {
            *served.site() = Site { file: Some(small(offset)), version, ..Site::default() };
            let mean = numbers(&rows(&served.ctx, "SELECT hsz_mean(u) FROM t").await)[0];
            assert_near(mean, wave_mean(0..300) + f64::from(offset));
        }
    }
}

#[tokio::test]
async fn retries_are_bounded() {
    let served = Served::new(small(0.0)).await;
    served.site().failures = usize::MAX;
    let (mean, requests, _) = served.mean("true").await;
    assert!(
        mean.as_ref().is_err_and(|error| error.contains("a.hsz") && error.contains("503")),
        "{mean:?}"
    );
    assert_eq!(requests, 5);

    served.site().failures = 2;
    assert_near(served.mean("true").await.0.unwrap(), wave_mean(0..300));
}

#[tokio::test]
async fn a_missing_file_or_a_server_without_ranges_is_an_error() {
    let served = Served::new(small(0.0)).await;
    served.site().ignores_ranges = true;
    let error = served.mean("true").await.0.unwrap_err();
    assert!(error.contains("a.hsz") && error.to_lowercase().contains("range"), "{error}");

    served.site().file = None;
    let (mean, requests, _) = served.mean("true").await;
    assert!(mean.unwrap_err().ends_with("a.hsz: no such file"));
    assert_eq!(requests, 1);
}

/// Dummy keys and a loopback endpoint, so that the client looks for neither elsewhere.
pub(super) fn s3_options(server: SocketAddr) -> String {
    format!(
        "'aws.endpoint' 'http://{server}', 'aws.region' 'us-east-1', \
         'aws.access_key_id' 'test', 'aws.secret_access_key' 'test'"
    )
}

fn create(name: &str, location: &str, options: &str) -> String {
    format!("CREATE EXTERNAL TABLE {name} STORED AS HSZ LOCATION '{location}' OPTIONS ({options})")
}

#[tokio::test]
async fn options_configure_s3() {
    let served = Served::new(small(0.0)).await;
    let (ctx, options) = (&served.ctx, s3_options(served.address));
    rows(ctx, &create("t", "s3://bucket/a.hsz", &options)).await;
    assert_near(numbers(&rows(ctx, "SELECT hsz_mean(u) FROM t").await)[0], wave_mean(0..300));
    assert!(served.site().was_signed);

    let error = async |location, options: &str| {
        try_rows(ctx, &create("bad", location, options)).await.unwrap_err()
    };
    assert!(
        error("s3://bucket/a.hsz", &format!("{options}, 'aws.secret' 'x'"))
            .await
            .contains("unknown option 'aws.secret'")
    );
    assert!(error("a.hsz", &options).await.contains("need an s3:// location"));
    let unknown = try_rows(ctx, "SELECT * FROM 'ftp://127.0.0.1/a.hsz'").await.unwrap_err();
    assert!(unknown.contains("ftp:// is not a known kind of location"), "{unknown}");
}

/// An S3 server with the bucket `data`.
struct Moto {
    process: Child,
    address: SocketAddr,
    log: tempfile::NamedTempFile,
}

impl Moto {
    async fn start() -> Self {
        let address = TcpListener::bind("127.0.0.1:0").unwrap().local_addr().unwrap();
        let log = tempfile::NamedTempFile::new().unwrap();
        let process = Command::new("moto_server")
            .args(["-H", "127.0.0.1", "-p", &address.port().to_string()])
            .stdout(std::process::Stdio::null())
            .stderr(log.reopen().unwrap())
            .spawn()
            .expect("moto_server is not on PATH: pip install 'moto[server]'");
        let moto = Self { process, address, log };
        eventually(|| request(address, "PUT", "/data").is_ok_and(|reply| reply.0 == 200)).await;
        moto
    }

    /// The server logs each request before it sends the reply.
    fn requests(&self) -> usize {
        std::fs::read_to_string(self.log.path()).unwrap().matches(" HTTP/1.").count()
    }
}

impl Drop for Moto {
    fn drop(&mut self) {
        let _ = self.process.kill().and_then(|()| self.process.wait());
    }
}

#[tokio::test]
#[ignore = "needs moto_server, from PyPI's moto[server]"]
async fn s3_is_written_listed_and_read_in_few_requests() {
    let moto = Moto::start().await;
    let (ctx, options) = (session(), s3_options(moto.address));
    let copy = async |query: &str, key: &str, more: &str| {
        let options = format!("{options}, 'hsz.axes' 'y,x', {more}");
        try_rows(&ctx, &format!("COPY ({query}) TO 's3://data/{key}' OPTIONS ({options})")).await
    };
    let constant = |value: u32| format!("SELECT 0 AS y, value AS x, {value} AS u FROM range(9)");

    // A collection follows its files as they are added and replaced.
    copy(&constant(1), "runs/run=1/out.hsz", "'hsz.abs' '0.5'").await.unwrap();
    rows(&ctx, &create("runs", "s3://data/runs/", &options)).await;
    let by_run = "SELECT run, hsz_mean(u) FROM runs GROUP BY run ORDER BY run";
    assert_eq!(rows(&ctx, by_run).await, "1,1.0");
    copy(&constant(2), "runs/run=2/out.hsz", "'hsz.abs' '0.5'").await.unwrap();
    let refusal = copy(&constant(3), "runs/run=1/out.hsz", "'hsz.abs' '0.5'").await.unwrap_err();
    assert!(refusal.contains("exists already"), "{refusal}");
    copy(&constant(3), "runs/run=1/out.hsz", "'hsz.abs' '0.5', 'hsz.force' 'true'").await.unwrap();
    assert_eq!(rows(&ctx, by_run).await, "1,3.0\n2,2.0");

    // Parquet takes the same options.
    rows(&ctx, &format!("COPY (SELECT 2 AS run) TO 's3://data/meta.parquet' OPTIONS ({options})"))
        .await;
    assert_eq!(
        rows(&ctx, "SELECT max(u) FROM runs JOIN 's3://data/meta.parquet' USING (run)").await,
        "2.0"
    );

    // A million doubles, stored exactly, go up in parts.
    let noise = "SELECT value / 1000 AS y, value % 1000 AS x, sin(value) AS u FROM range(1000000)";
    copy(noise, "noise.hsz", "'hsz.abs' '1e-30'").await.unwrap();
    let wrong = "SELECT count(u), max(abs(u - sin(y * 1000 + x))) FROM 's3://data/noise.hsz'";
    assert_eq!(rows(&ctx, wrong).await, "1000000,0.0");
    assert!(std::fs::read_to_string(moto.log.path()).unwrap().contains("partNumber=2"));

    let bucket = datafusion::execution::object_store::ObjectStoreUrl::parse("s3://data").unwrap();
    let store = ctx.runtime_env().object_store(bucket).unwrap();
    store.put(&"large.hsz".into(), LARGE.clone().into()).await.unwrap();
    let before = moto.requests();
    let mean = rows(&ctx, "SELECT hsz_mean(u) FROM 's3://data/large.hsz'").await;
    assert_near(numbers(&mean)[0], wave_mean(0..500));
    assert!((1..=3).contains(&(moto.requests() - before)), "{}", moto.requests() - before);
}
