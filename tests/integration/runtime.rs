//! A scan as a guest of its host: requests, memory, cancellation.

use std::ops::Range;
use std::sync::{Arc, Mutex};

use async_trait::async_trait;
use datafusion::error::DataFusionError;
use datafusion::execution::runtime_env::RuntimeEnvBuilder;
use datafusion::physical_plan::collect;
use datafusion::prelude::{SessionConfig, SessionContext};
use futures::StreamExt;
use futures::stream::BoxStream;
use hsz_core::Codec;
use object_store::memory::InMemory;
use object_store::path::Path;
use object_store::{
    CopyOptions, GetOptions, GetResult, ListResult, MultipartUpload, ObjectMeta, ObjectStore,
    ObjectStoreExt, PutMultipartOptions, PutOptions, PutPayload, PutResult, Result,
};

use crate::fixture::Fixture;
use crate::pruning::terraces;
use crate::session::Session;

/// A store in memory that keeps the range of each request.
#[derive(Debug, Default)]
struct Logged {
    inner: InMemory,
    requests: Mutex<Vec<Range<u64>>>,
}

impl std::fmt::Display for Logged {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.write_str("logged")
    }
}

#[async_trait]
impl ObjectStore for Logged {
    async fn put_opts(
        &self,
        at: &Path,
        data: PutPayload,
        options: PutOptions,
    ) -> Result<PutResult> {
        self.inner.put_opts(at, data, options).await
    }

    async fn put_multipart_opts(
        &self,
        at: &Path,
        options: PutMultipartOptions,
    ) -> Result<Box<dyn MultipartUpload>> {
        self.inner.put_multipart_opts(at, options).await
    }

    async fn get_opts(&self, at: &Path, options: GetOptions) -> Result<GetResult> {
        let result = self.inner.get_opts(at, options).await?;
        self.requests.lock().unwrap().push(result.range.clone());
        Ok(result)
    }

    fn delete_stream(
        &self,
        all: BoxStream<'static, Result<Path>>,
    ) -> BoxStream<'static, Result<Path>> {
        self.inner.delete_stream(all)
    }

    fn list(&self, prefix: Option<&Path>) -> BoxStream<'static, Result<ObjectMeta>> {
        self.inner.list(prefix)
    }

    async fn list_with_delimiter(&self, prefix: Option<&Path>) -> Result<ListResult> {
        self.inner.list_with_delimiter(prefix).await
    }

    async fn copy_opts(&self, from: &Path, to: &Path, options: CopyOptions) -> Result<()> {
        self.inner.copy_opts(from, to, options).await
    }
}

impl Logged {
    async fn upload(&self, session: &Session, name: &str, fixture: &Fixture) {
        fixture.write(session.path("upload.hsz"));
        let bytes = std::fs::read(session.path("upload.hsz")).unwrap();
        self.put(&name.into(), bytes.into()).await.unwrap();
    }

    async fn requests_of(&self, session: &Session, query: &str) -> usize {
        self.requests.lock().unwrap().clear();
        session.run(query).await;
        self.requests.lock().unwrap().len()
    }
}

async fn remote() -> (Session, Arc<Logged>) {
    let (session, store) = (Session::new(), Arc::new(Logged::default()));
    session.ctx.register_object_store(&"mem://bucket".parse().unwrap(), store.clone());
    store.upload(&session, "runs/run=1/a.hsz", &terraces(Codec::default())).await;
    (session, store)
}

#[tokio::test]
async fn footers_are_cached_and_tiles_are_read_together() {
    let (session, store) = remote().await;
    session.run("SET datafusion.execution.target_partitions = 1").await;
    let mean = "SELECT avg(t) FROM 'mem://bucket/runs/run=1/a.hsz'";
    assert_eq!(store.requests_of(&session, mean).await, 3);
    assert_eq!(store.requests_of(&session, mean).await, 2);
    session.run("CREATE EXTERNAL TABLE runs STORED AS HSZ LOCATION 'mem://bucket/runs'").await;
    assert_eq!(store.requests_of(&session, "SELECT avg(t) FROM runs WHERE run = 1").await, 0);
    assert_eq!(store.requests_of(&session, "SELECT t, u FROM runs").await, 1);
    assert_eq!(session.numbers("SELECT count(*) FROM 'mem://bucket/runs/*.hsz'").await, [4096.0]);
}

#[tokio::test]
async fn a_file_replaced_under_a_query_is_an_error() {
    let (session, store) = remote().await;
    let frame = session.ctx.sql("SELECT t FROM 'mem://bucket/runs/'").await.unwrap();
    let plan = frame.create_physical_plan().await.unwrap();
    store.upload(&session, "runs/run=1/a.hsz", &terraces(Codec::Hszx)).await;
    let error = collect(plan, session.ctx.task_ctx()).await.unwrap_err().to_string();
    assert!(error.contains("a.hsz changed while it was being read"), "{error}");
    assert_eq!(session.rows("SELECT t FROM 'mem://bucket/runs/'").await.len(), 4096);
}

async fn with_pool(bytes: usize) -> Session {
    let runtime = RuntimeEnvBuilder::new().with_memory_limit(bytes, 1.0).build_arc().unwrap();
    let config = SessionConfig::new().with_target_partitions(1);
    let session = Session::of(SessionContext::new_with_config_rt(config, runtime));
    session.add("sim", &terraces(Codec::default())).await;
    session
}

#[tokio::test]
async fn a_scan_keeps_within_the_memory_pool() {
    let session = with_pool(10_000).await;
    let Err(error) = session.try_run("SELECT max(hsz_laplacian(t)) FROM sim").await else {
        panic!("the scan reserved nothing");
    };
    assert!(matches!(error.find_root(), DataFusionError::ResourcesExhausted(_)), "{error}");
    assert_eq!(session.ctx.runtime_env().memory_pool.reserved(), 0);
    assert_eq!(session.numbers("SELECT count(t) FROM sim").await, [4095.0]);
}

#[tokio::test]
async fn dropping_a_query_frees_its_memory() {
    let session = with_pool(64 << 20).await;
    let pool = session.ctx.runtime_env().memory_pool.clone();
    let frame = session.ctx.sql("SELECT hsz_laplacian(t) FROM sim").await.unwrap();
    let mut batches = frame.execute_stream().await.unwrap();
    batches.next().await.unwrap().unwrap();
    assert!(pool.reserved() > 0);
    drop(batches);
    assert_eq!(pool.reserved(), 0);
}
