//! Runs the examples in `sql/`.

use std::path::{Path, PathBuf};

use async_trait::async_trait;
use datafusion::error::DataFusionError;
use datafusion::prelude::SessionContext;
use datafusion_hsz::HszContextExt;
use sqllogictest::{AsyncDB, DBOutput, DefaultColumnType, Runner};

use crate::example_data;

struct Database {
    ctx: SessionContext,
    dir: PathBuf,
}

#[async_trait]
impl AsyncDB for Database {
    type Error = DataFusionError;
    type ColumnType = DefaultColumnType;

    async fn run(&mut self, sql: &str) -> Result<DBOutput<Self::ColumnType>, Self::Error> {
        let frame = self.ctx.sql(&example_data::locate(sql, &self.dir)).await?;
        let types = vec![DefaultColumnType::Any; frame.schema().fields().len()];
        Ok(DBOutput::Rows { types, rows: example_data::show(&frame.collect().await?, &self.dir) })
    }

    async fn shutdown(&mut self) {}
}

#[tokio::test]
async fn every_example_gives_the_result_that_it_shows() {
    let dir = tempfile::tempdir().unwrap();
    example_data::write(dir.path()).await;
    let pattern = Path::new(env!("CARGO_MANIFEST_DIR")).join("sql/*.slt");
    let scripts: Vec<_> = glob::glob(pattern.to_str().unwrap()).unwrap().collect();
    assert!(!scripts.is_empty());
    let mut failures = Vec::new();
    for script in scripts {
        let mut runner = Runner::new(|| async {
            let ctx = SessionContext::new();
            datafusion_hsz::register_all(&ctx)?;
            Ok(Database { ctx: ctx.enable_hsz_url_table(), dir: dir.path().to_owned() })
        });
        let outcome = runner.run_file_async(script.unwrap()).await;
        failures.extend(outcome.err().map(|error| error.display(false).to_string()));
    }
    assert!(failures.is_empty(), "{}", failures.join("\n"));
}
