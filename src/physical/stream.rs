//! Running one part of one file, in a scan that is not dense.

use std::sync::Arc;

use arrow::array::RecordBatch;
use datafusion::error::Result;

use super::batches::Batches;
use super::pruning::Tiles;
use super::runner::{Batched, FileRun, Partition, Runner};
use super::spec::{FilePart, restrict, selection};

pub(crate) struct PartStream {
    runner: Runner,
    run: FileRun,
    batches: Batches,
}

impl PartStream {
    pub(crate) async fn open(
        partition: Arc<Partition>,
        FilePart { file, part }: FilePart,
    ) -> Result<Self> {
        let source = &partition.source;
        let (spec, file) = (&source.spec, &source.files[file]);
        let mut prepared = partition.prepared(file).await?;
        // Parts see a dynamic filter at different times, so they share the tiles out without it.
        let tiles =
            Tiles::new(source, file, &prepared.footer, prepared.scan.sweeps(part, file.parts));
        if let Some(ranges) = tiles.narrowed() {
            let spans = restrict(&file.spans, &ranges);
            if spans != file.spans {
                prepared.scan = spec.scan(file, &prepared.footer, vec![selection(&spans)])?;
            }
        }
        let batches = Batches::new(spec, source.schema.table_schema(), file, &prepared.footer);
        let runner = Runner::new(Arc::clone(&partition));
        Ok(Self { run: runner.begin(file, prepared, tiles), runner, batches })
    }
}

impl Batched for PartStream {
    async fn next(&mut self) -> Result<Option<RecordBatch>> {
        while let Some(output) = self.runner.next_output(&mut self.run).await? {
            if let Some(batch) = self.batches.push(output)? {
                return Ok(Some(batch));
            }
        }
        self.runner.end();
        self.batches.finish()
    }
}
