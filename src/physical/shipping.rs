//! A scan on its way to another process.

use std::collections::HashMap;
use std::sync::Arc;

use datafusion::common::stats::Precision;
use datafusion::datasource::physical_plan::FileScanConfig;
use datafusion::error::Result;
use datafusion::execution::object_store::ObjectStoreUrl;
use datafusion::execution::runtime_env::RuntimeEnv;
use datafusion::physical_plan::ExecutionPlan;
use serde::{Deserialize, Serialize};

use super::callback::{DecodeExpr, EncodeExpr};
use super::finals::FinalGroups;
use super::source::{HszSource, PlannedScan};
use super::spec::{FilePart, FileSpec, ScanSpec};

/// A scan with only the files that its partitions name. Filters that merely prune are left behind.
#[derive(Serialize, Deserialize)]
pub(crate) struct ShippedScan {
    store: String,
    spec: ScanSpec,
    files: Vec<FileSpec>,
    partitions: Vec<Vec<FilePart>>,
    finals: Option<Arc<FinalGroups>>,
    limit: Option<usize>,
    rows: Option<usize>,
}

impl ShippedScan {
    pub(crate) fn new(
        config: &FileScanConfig,
        source: &HszSource,
        encode: EncodeExpr,
    ) -> Result<Self> {
        let mut spec = ScanSpec::clone(&source.spec);
        spec.callbacks.iter_mut().try_for_each(|callback| callback.encode(encode))?;
        let (mut files, mut positions) = (Vec::new(), HashMap::new());
        // A slab reads more files than its part names, and knows them by their positions.
        if source.finals.is_some() {
            (files, positions) =
                (source.files.to_vec(), (0..source.files.len()).map(|at| (at, at)).collect());
        }
        let mut partitions = Vec::new();
        for group in &config.file_groups {
            let parts = group.iter().map(|entry| {
                let FilePart { file, part } = source.locate(entry)?;
                let position = *positions.entry(file).or_insert_with(|| {
                    files.push(source.files[file].clone());
                    files.len() - 1
                });
                Ok(FilePart { file: position, part })
            });
            partitions.push(parts.collect::<Result<_>>()?);
        }
        Ok(Self {
            store: source.store.to_string(),
            spec,
            files,
            partitions,
            finals: source.finals.clone(),
            limit: config.limit,
            rows: config.statistics().num_rows.get_value().copied(),
        })
    }

    pub(crate) fn into_plan(
        self,
        runtime: &Arc<RuntimeEnv>,
        decode: DecodeExpr,
    ) -> Result<Arc<dyn ExecutionPlan>> {
        let Self { store, mut spec, files, partitions, finals, limit, rows } = self;
        spec.callbacks.iter_mut().try_for_each(|callback| callback.decode(decode))?;
        let source = HszSource::new(spec, files, ObjectStoreUrl::parse(store)?, runtime);
        let source = finals.into_iter().fold(source, HszSource::with_finals);
        // The count is that of the whole scan, of which this may be a slice.
        let rows = rows.map_or(Precision::Absent, Precision::Inexact);
        Ok(PlannedScan { source, partitions, limit, rows }.into_plan())
    }
}
