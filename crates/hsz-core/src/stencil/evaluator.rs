//! Running stencils on one tile: first once for the tile, and then for each range of it.

use super::domain::{Domain, Method};
use super::halo::{Faces, Halo, HaloBuilder, Surroundings};
use super::sum::Sum;
use super::sum::operand::Operand;
use super::term_group::GroupPass;
use super::terms::Stencil;
use crate::error::{Result, internal};
use crate::simd::buffer::{Buffer, padded};
use crate::tile::decoded::FieldTiles;
use std::ops::Range;

/// One group of terms, made ready for a tile.
#[derive(Debug, Default)]
struct PreparedGroup {
    method: Method,
    halos: Vec<Halo>,
}

/// One stencil, made ready for a tile.
#[derive(Debug, Default)]
struct PreparedStencil {
    groups: Vec<PreparedGroup>,
    /// One for each weight of each group, in order.
    operands: Vec<Operand>,
}

/// Evaluates a list of stencils, and keeps its buffers from one tile to the next.
#[derive(Debug, Default)]
pub(crate) struct StencilEvaluator {
    prepared: Vec<PreparedStencil>,
    halo_builder: HaloBuilder,
    spare: Buffer,
    nulls: Vec<u8>,
    dilated: Vec<u8>,
}

impl StencilEvaluator {
    /// Lays out the weights over a tile, and fills its halos. The faces are not needed afterwards.
    pub(crate) fn prepare(
        &mut self,
        stencils: &[Stencil],
        domain: Domain<'_>,
        tiles: FieldTiles<'_>,
        faces: &dyn Faces,
    ) -> Result<()> {
        let region = tiles.region;
        self.prepared.resize_with(stencils.len(), PreparedStencil::default);
        for (PreparedStencil { groups, operands }, stencil) in
            self.prepared.iter_mut().zip(stencils)
        {
            let weights = || stencil.groups.iter().flat_map(|g| g.weights().map(move |w| (g, w)));
            operands.resize_with(weights().count(), Operand::default);
            for (operand, (group, weight)) in operands.iter_mut().zip(weights()) {
                operand.prepare(group, weight, tiles.get(group.slot)?, region);
            }
            groups.resize_with(stencil.groups.len(), PreparedGroup::default);
            for (PreparedGroup { method, halos }, group) in groups.iter_mut().zip(&stencil.groups) {
                let (slot, tile) = (group.slot, tiles.get(group.slot)?);
                *method = domain.method(group, tile, region);
                // Both differences along one axis have the same neighbours and the same NULLs.
                let is_shared = *method == Method::OnePass && group.second_weight.is_some();
                halos.resize_with(
                    if is_shared { 1 } else { group.differences.len() },
                    Halo::default,
                );
                for (halo, &taken) in halos.iter_mut().zip(&group.differences) {
                    let around = Surroundings { domain, faces, region, slot, tile, taken };
                    self.halo_builder.fill(halo, &around, *method)?;
                }
            }
        }
        Ok(())
    }

    /// Takes the differences of `stencils[at]` over a flat range, and gives them ready to be
    /// summed. The points that `dropped` marks become NULL.
    pub(crate) fn differences(
        &mut self,
        stencils: &[Stencil],
        at: usize,
        tiles: FieldTiles<'_>,
        range: &Range<usize>,
        dropped: Option<&[u8]>,
    ) -> Result<Sum<'_>> {
        let unprepared = || internal!("a stencil is evaluated before it is prepared");
        let PreparedStencil { groups, operands } =
            self.prepared.get_mut(at).ok_or_else(unprepared)?;
        if groups.len() != stencils[at].groups.len() {
            return Err(unprepared());
        }
        self.nulls.clear();
        self.nulls.extend_from_slice(dropped.unwrap_or_default());
        let mut rest = &mut operands[..];
        for (group, PreparedGroup { method, halos }) in stencils[at].groups.iter().zip(&*groups) {
            let own = rest.split_off_mut(..group.weights().count()).ok_or_else(unprepared)?;
            let (pass, tile) = (GroupPass { group, halos, range }, tiles.get(group.slot)?);
            pass.fill(own, tile, *method, &mut self.spare)?;
            pass.mark_nulls(tile.missing(), &mut self.nulls, &mut self.dilated);
        }
        if !self.nulls.is_empty() {
            self.nulls.resize(padded(range.len()), 0);
        }
        Ok(Sum::new(operands, range, &self.nulls))
    }
}
