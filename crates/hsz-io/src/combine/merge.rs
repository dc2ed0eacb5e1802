//! Inputs that lie on one grid, as one.

use std::collections::HashSet;

use hsz_core::limits::MAX_AXES;
use hsz_core::{Axis, Coordinates, Values, counts_time, same_unit};

use super::source_grid::SourceGrid;
use crate::Result;
use crate::cf::units::count_time_alike;
use crate::element::same;
use crate::error::data;
use crate::names::positions;

/// Pools the variables of source grids from different inputs that lie on the same grid.
pub(super) fn pool(parts: Vec<SourceGrid>) -> Vec<SourceGrid> {
    let mut pooled: Vec<SourceGrid> = Vec::new();
    for mut part in parts {
        let fits = |other: &&mut SourceGrid| {
            let same_axes = |(a, b): (&Axis, &Axis)| a.name == b.name && same_points(a, b);
            (other.inputs.is_disjoint(&part.inputs) && other.group == part.group)
                && other.shape() == part.shape()
                && (!other.named || !part.named || other.axes.iter().zip(&part.axes).all(same_axes))
        };
        let Some(other) = pooled.iter_mut().find(fits) else {
            pooled.push(part);
            continue;
        };
        if part.named && !other.named {
            (other.named, other.axes) = (true, std::mem::take(&mut part.axes));
        }
        let mut names: HashSet<String> = other.fields.iter().map(|f| f.name.clone()).collect();
        for field in std::mem::take(&mut part.fields) {
            let is_new = names.insert(field.name.clone());
            if is_new { &mut other.fields } else { &mut other.repeats }.push(field);
        }
        let mut kept_at = positions(other.kept.iter().map(|kept| &kept.name));
        for kept in std::mem::take(&mut part.kept) {
            let at = *kept_at.entry(kept.name.clone()).or_insert(other.kept.len());
            match other.kept.get_mut(at) {
                Some(known) => known.copies.push(kept),
                None => other.kept.push(kept),
            }
        }
        other.take_remains(part);
    }
    pooled
}

impl SourceGrid {
    /// Inputs often repeat what does not change, such as a land mask. One copy serves only where
    /// all are equal.
    pub(crate) fn check_repeats(&self) -> Result<()> {
        let (origin, rank) = (self.origin(), self.axes.len());
        if rank > MAX_AXES {
            return Err(data!("{origin}: a grid has 1 to {MAX_AXES} axes, not {rank}"));
        }
        let field_at = positions(self.fields.iter().map(|field| &field.name));
        for repeat in &self.repeats {
            let name = &repeat.name;
            if let Some(field) = field_at.get(name).map(|&at| &self.fields[at])
                && !field.equals(repeat, &self.shape())?
            {
                let (a, b) = (&field.first().origin, &repeat.first().origin);
                return Err(data!(
                    "{a} and {b} both hold {name} at the same points, with other values: \
                         give one of them another name, as in {name}2={b}"
                ));
            }
        }
        Ok(())
    }

    /// Takes over the inputs, warnings and global attributes of a source grid that has been merged in.
    pub(super) fn take_remains(&mut self, mut other: SourceGrid) {
        for (own, axis) in self.axes.iter().zip(&other.axes) {
            if let [Some(a), Some(b)] = [own, axis].map(|axis| axis.attributes.text("units"))
                && !(same_unit(a, b) || counts_time(a))
            {
                let name = &own.name;
                self.notes.push(format!(
                    "the inputs give {name} the same numbers in {a:?} and in {b:?}: the first units \
                     are kept"
                ));
            }
        }
        self.inputs.append(&mut other.inputs);
        self.notes.append(&mut other.notes);
        for (name, values) in other.attributes.iter() {
            match self.attributes.get(name) {
                None => self.attributes.insert(name, values.clone()),
                Some(own) if same(own, values) => {}
                Some(_) => self.notes.push(format!(
                    "the inputs differ in the global attribute {name}: the first value is kept"
                )),
            }
        }
    }
}

pub(super) fn stored(axis: &Axis) -> Option<&Values> {
    if let Coordinates::Values(values) = &axis.coordinates { Some(values) } else { None }
}

pub(super) fn same_points(a: &Axis, b: &Axis) -> bool {
    match (stored(a), stored(b)) {
        _ if !count_time_alike(&a.attributes, &b.attributes) => {
            a.timestamps().is_some_and(|times| Some(times) == b.timestamps())
        }
        (Some(a), Some(b)) => same(a, b),
        (x, y) => x.is_none() && y.is_none() && a.len == b.len,
    }
}
