//! The statistics of groups, merged over the tiles that have come so far.

use crate::error::Result;
use crate::limits::MAX_AXES;
use crate::scan::output::Partials;
use crate::scan::plan::{CompiledMeasure, Scan};
use crate::stats::moments::Moments;
use rustc_hash::FxHashMap;

/// The number of groups that are held before they are given out. It bounds a worker's memory.
const MOST_GROUPS: usize = 8192;

/// What tells one group from another.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(super) struct GroupKey {
    pub selection: usize,
    /// The class along each axis.
    pub classes: [u32; MAX_AXES],
}

#[derive(Debug, Default)]
pub(super) struct Groups {
    partials: Partials,
    /// The place of each group in `partials`.
    places: FxHashMap<GroupKey, usize>,
}

impl Groups {
    pub(super) fn is_full(&self) -> bool {
        self.places.len() >= MOST_GROUPS
    }

    /// Gives out the groups that are held, if any.
    pub(super) fn take(&mut self) -> Option<Partials> {
        self.places.clear();
        Some(std::mem::take(&mut self.partials)).filter(|partials| !partials.rows.is_empty())
    }

    /// Adds `rows` points to a group. `moments` gives their statistics for each measure, by its
    /// place.
    pub(super) fn merge(
        &mut self,
        scan: &Scan,
        key: GroupKey,
        rows: u64,
        moments: impl Fn(usize, &CompiledMeasure) -> Result<Moments>,
    ) -> Result<()> {
        let group = self.find_or_add(scan, key);
        self.partials.rows[group] += rows;
        for (at, measure) in scan.measures().iter().enumerate() {
            self.partials.measures[at][group].merge(&moments(at, measure)?);
        }
        Ok(())
    }

    fn find_or_add(&mut self, scan: &Scan, key: GroupKey) -> usize {
        let Partials { regions: selections, classes, rows, measures, .. } = &mut self.partials;
        *self.places.entry(key).or_insert_with(|| {
            classes.resize(scan.selections.bounds.shape().len(), Vec::new());
            measures.resize(scan.measures().len(), Vec::new());
            selections.push(key.selection as u32);
            classes.iter_mut().zip(key.classes).for_each(|(classes, class)| classes.push(class));
            measures.iter_mut().for_each(|moments| moments.push(Moments::default()));
            rows.push(0);
            rows.len() - 1
        })
    }
}
