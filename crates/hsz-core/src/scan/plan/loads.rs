//! The first pass over a sweep: which tiles are decoded, how far, and what each lends.
//!
//! A tile is decoded once, at the first visit that needs it. By then every later need of it must be
//! known, so this pass sees the whole list before any job is ordered.

use super::Scan;
use super::sweep::{Load, Loan, Purpose, TileKey};
use super::tile_plan::TilePlan;
use crate::stage::Stage;
use crate::stencil::domain::Face;
use crate::tile::decode::Target;
use crate::tile::peek::suits_peeking;
use rustc_hash::FxHashMap;
use std::ops::Range;

/// A load that has no place in the order yet.
pub(super) struct PendingLoad {
    pub load: Load,
    /// Whether first slices are all that is needed of it before its own turn, and are cheap to
    /// take.
    pub may_peek: bool,
    /// The last visit that needs it whole, if any does.
    pub last_user: Option<u64>,
}

/// A tile that is not pruned.
struct Visit {
    tile: u64,
    /// Its range of [`Loads::needed`].
    needed_range: Range<usize>,
}

/// All that a list of tiles needs decoded.
#[derive(Default)]
pub(super) struct Loads {
    pending: FxHashMap<TileKey, PendingLoad>,
    visits: Vec<Visit>,
    /// The tiles that each visit reads: its own in each field, and those that lend to it.
    needed: Vec<TileKey>,
    pub pruned: u64,
}

impl Loads {
    pub(super) fn gather(scan: &Scan, tiles: &[u64]) -> Self {
        let (mut loads, mut plan) = (Self::default(), TilePlan::default());
        for &tile in tiles {
            if !scan.plan_tile(tile, &scan.tiling().region(tile), &mut plan) {
                loads.pruned += 1;
                continue;
            }
            let start = loads.needed.len();
            loads.add_own_fields(scan, &plan);
            plan.faces.iter().for_each(|&face| loads.add_loan(scan, face));
            plan.gathered.iter().for_each(|&key| loads.add_gatherer(scan, key, tile));
            loads.visits.push(Visit { tile, needed_range: start..loads.needed.len() });
        }
        loads
    }

    /// The least number of jobs that the sweep will have.
    pub(super) fn job_count(&self) -> usize {
        self.pending.len() + self.visits.len()
    }

    /// Calls `visit(tile, loads)` for each visit in order, with the loads that it is the first to
    /// need.
    pub(super) fn for_each_visit(
        mut self,
        mut visit: impl FnMut(u64, &mut dyn Iterator<Item = PendingLoad>),
    ) {
        for Visit { tile, needed_range } in self.visits {
            // A load that is no longer pending has been given to an earlier visit.
            visit(
                tile,
                &mut self.needed[needed_range].iter().filter_map(|key| self.pending.remove(key)),
            );
        }
    }

    fn add_own_fields(&mut self, scan: &Scan, plan: &TilePlan) {
        for (slot, (stage, demand)) in plan.stages.iter().zip(&plan.demands).enumerate() {
            if let Some(stage) = *stage {
                let PendingLoad { load, last_user, .. } =
                    self.need(scan, TileKey { slot, tile: plan.tile });
                *last_user = Some(plan.tile);
                load.purpose = Purpose::Visit;
                load.target = Target { stage, reach: scan.reach(slot, plan) };
                load.with_integers =
                    demand.values || demand.integers || scan.program.slots[slot].value_term;
            }
        }
    }

    fn add_loan(&mut self, scan: &Scan, face: Face) {
        let PendingLoad { load, may_peek, .. } =
            self.need(scan, TileKey { slot: face.slot, tile: face.tile });
        // A lender that has had its turn is fully decoded by now, so it can lend any face. One
        // whose turn has not come can lend only a first slice without being decoded.
        let has_had_turn = load.purpose == Purpose::Visit;
        *may_peek &= has_had_turn || face.index_in_tile(scan.tiling()) == 0;
        match load.loans.iter_mut().find(|loan| loan.face == face) {
            Some(loan) => loan.borrowers += 1,
            None => load.loans.push(Loan { face, borrowers: 1 }),
        }
    }

    fn add_gatherer(&mut self, scan: &Scan, key: TileKey, visited: u64) {
        let PendingLoad { load, may_peek, last_user } = self.need(scan, key);
        (*may_peek, *last_user, load.with_integers) = (false, Some(visited), true);
        load.gatherers += 1;
        if load.target.stage == Stage::Metadata {
            load.target.stage = Stage::Quantized;
        }
    }

    /// Notes that the visit under way needs a tile. A tile counts as a mere lender until its own
    /// visit is seen.
    fn need(&mut self, scan: &Scan, key: TileKey) -> &mut PendingLoad {
        self.needed.push(key);
        self.pending.entry(key).or_insert_with(|| PendingLoad {
            load: Load {
                key,
                purpose: Purpose::Lend,
                target: Target::at(scan.halo_stage(key.slot, key.tile)),
                with_integers: false,
                loans: Vec::new(),
                gatherers: 0,
                bytes: 0..0,
                reads: 0,
            },
            may_peek: suits_peeking(scan.field(key.slot), scan.entry(key.slot, key.tile)),
            last_user: None,
        })
    }
}
