//! Running one part of a dense scan: its slabs, one after another.

use std::collections::hash_map::Entry;
use std::collections::{HashMap, VecDeque};
use std::sync::Arc;

use arrow::array::RecordBatch;
use datafusion::common::internal_err;
use datafusion::error::Result;
use datafusion::execution::memory_pool::MemoryReservation;
use hsz_core::unstable::{Coverage, SlabLimits, SlabPlan, plan_slabs};

use super::batches::{SlabBatches, SlabFiles};
use crate::error::InFile;
use crate::physical::finals::FamilySlab;
use crate::physical::pruning::Tiles;
use crate::physical::runner::{Batched, Partition, Runner};
use crate::physical::spec::{FilePart, PreparedFile};

pub(crate) struct SlabStream {
    runner: Runner,
    waiting: VecDeque<FamilySlab>,
    /// The files of its slabs so far, by their positions in the scan.
    prepared: HashMap<usize, PreparedFile>,
    /// Those of the slab that has been filled, while its groups are given out.
    filled: Option<SlabFiles>,
    slab_memory: MemoryReservation,
    batches: SlabBatches,
}

impl SlabStream {
    pub(crate) async fn open(
        partition: Arc<Partition>,
        FilePart { file, part }: FilePart,
    ) -> Result<Self> {
        let (source, mut prepared) = (&partition.source, HashMap::new());
        let waiting = match &source.finals {
            Some(finals) => finals.parts[part].clone(),
            None => {
                let spec = &source.files[file];
                let own = partition.prepared(spec).await?;
                let limits =
                    SlabLimits { threads: 1.0, memory: source.spec.slab_memory.unwrap_or(0) };
                let slabs =
                    plan_slabs(&[Arc::clone(&own.scan)], limits).in_file(&spec.label.name)?;
                prepared.insert(file, own);
                let of_file = |mut plan: SlabPlan| {
                    plan.files.iter_mut().for_each(|own| own.scan = file);
                    FamilySlab { family: 0, plan }
                };
                SlabPlan::share(slabs, part, spec.parts).into_iter().map(of_file).collect()
            }
        };
        let (batches, runner) =
            (SlabBatches::new(source, file), Runner::new(Arc::clone(&partition)));
        let slab_memory = runner.memory.new_empty();
        Ok(Self { runner, waiting: waiting.into(), prepared, filled: None, slab_memory, batches })
    }

    /// Adds all tiles of a slab to its groups.
    async fn fill(&mut self, FamilySlab { family, plan }: FamilySlab) -> Result<SlabFiles> {
        let partition = Arc::clone(&self.runner.partition);
        let (source, mut files) = (&partition.source, Vec::new());
        for file in &plan.files {
            let prepared = match self.prepared.entry(file.scan) {
                Entry::Occupied(known) => known.into_mut(),
                Entry::Vacant(room) => {
                    room.insert(partition.prepared(&source.files[file.scan]).await?)
                }
            };
            files.push((file.scan, prepared.clone()));
        }
        // The slab keeps its tables, so the reservation never shrinks.
        self.slab_memory.try_resize(self.slab_memory.size().max(plan.memory as usize))?;
        let coverage = if source.gives_results() { Coverage::Whole } else { Coverage::Partial };
        let scans = files.iter().map(|(_, own)| Arc::clone(&own.scan)).collect();
        let name = &source.files[plan.files[0].scan].label.name;
        self.runner.worker.slab().open(&plan.classes, scans, coverage).in_file(name)?;

        for (tiles, (at, prepared)) in plan.files.iter().zip(&files) {
            let file = &source.files[*at];
            let tiles =
                Tiles::new(source, file, &prepared.footer, plan.sweeps(tiles, &prepared.scan));
            let mut run = self.runner.begin(file, prepared.clone(), tiles);
            if self.runner.next_output(&mut run).await?.is_some() {
                return internal_err!("a dense scan gives an output beside its slab");
            }
        }
        Ok(SlabFiles { family, files })
    }
}

impl Batched for SlabStream {
    async fn next(&mut self) -> Result<Option<RecordBatch>> {
        loop {
            self.runner.take_turns().await;
            if let Some(files) = &self.filled
                && let Some(groups) = self.runner.worker.slab().next_batch()
            {
                match self.batches.build(groups, files)? {
                    Some(batch) => return Ok(Some(batch)),
                    None => continue,
                }
            }
            self.filled = None;
            let Some(slab) = self.waiting.pop_front() else {
                self.runner.end();
                return Ok(None);
            };
            self.filled = Some(self.fill(slab).await?);
        }
    }
}
