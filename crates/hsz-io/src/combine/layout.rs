//! The final layout of one file: its grid with everything kept beside it, and its fields' names.

use std::collections::{HashMap, HashSet};

use hsz_core::{Attributes, Coordinates, Grid};

use super::field::FieldInput;
use super::kept::{Kept, read_kept};
use super::source_grid::SourceGrid;
use crate::error::{list, usage};
use crate::names::free_name;
use crate::{Array, Monitor, Options, Result};

/// The most points of a 1-D variable on another grid that is still kept beside this one.
const MAX_SMALL_POINTS: u64 = 1 << 16;

/// What one file will hold.
#[derive(Debug)]
pub(crate) struct Plan {
    pub(crate) grid: Grid,
    pub(crate) fields: Vec<FieldInput>,
}

impl SourceGrid {
    /// Keeps the variables of a small 1-D grid, such as weights by latitude or coefficients by
    /// level, beside this one. Gives whether it did.
    pub(crate) fn keep_beside(&mut self, other: &SourceGrid) -> bool {
        let [axis] = &other.axes[..] else { return false };
        if !other.named || other.group != self.group || axis.len > MAX_SMALL_POINTS {
            return false;
        }
        let own_axis = self.axes.iter().find(|own| own.name == axis.name);
        if own_axis.is_some_and(|own| own.len != axis.len) {
            return false;
        }
        let kept_names = self.kept.iter().map(|kept| kept.name.clone());
        let mut taken: HashSet<_> =
            self.axes.iter().map(|own| own.name.clone()).chain(kept_names).collect();
        if let Coordinates::Values(values) = &axis.coordinates
            && taken.insert(axis.name.clone())
        {
            let array = Array::from_values(&axis.name, &[axis.len], values.clone());
            let array =
                array.with_dimensions([&axis.name]).with_attributes(axis.attributes.clone());
            self.kept.push(Kept::of(&axis.name, &array, false));
        }
        let whole = |field: &FieldInput| Kept {
            pieces: field.pieces.iter().map(|piece| piece.0.clone()).collect(),
            ..Kept::of(&field.name, field.first(), false)
        };
        let mut copies = HashMap::<&str, Vec<Kept>>::new();
        for repeat in &other.repeats {
            copies.entry(&repeat.name).or_default().push(whole(repeat));
        }
        for field in &other.fields {
            let copies = copies.remove(field.name.as_str()).unwrap_or_default();
            taken.insert(field.name.clone());
            self.kept.push(Kept { copies, ..whole(field) });
        }
        self.kept.extend(other.kept.iter().filter(|kept| taken.insert(kept.name.clone())).cloned());
        self.notes.extend(other.notes.iter().cloned());
        true
    }

    /// Reads the kept variables, and applies the options that concern axes.
    pub(crate) fn into_plan(self, options: &Options, monitor: &dyn Monitor) -> Result<Plan> {
        let description = format!("{}: {}", self.origin(), self.describe());
        let Self { axes, mut fields, kept, attributes, mut notes, group, .. } = self;
        let mut grid = Grid::new(axes);
        grid.attributes = attributes;
        if !group.is_empty() {
            grid.attributes.insert(crate::cf::attributes::GROUP, group.as_str());
        }
        read_kept(&mut grid, kept, &mut notes)?;
        apply_options(&mut grid, options, &description, &mut notes)?;

        let mut columns: HashSet<String> = grid.axes.iter().map(|axis| axis.name.clone()).collect();
        columns.extend(grid.auxiliary.iter().map(|variable| variable.name.clone()));
        let mut taken = columns.clone();
        for field in fields.iter().filter(|field| !columns.contains(&field.name)) {
            if !taken.insert(field.name.clone()) {
                return Err(usage!("two variables are given the name {}", field.name));
            }
        }
        for field in fields.iter_mut().filter(|field| columns.contains(&field.name)) {
            let name = free_name(&format!("{}_value", field.name), |name| taken.contains(name));
            notes.push(format!(
                "field {} is named like a coordinate, so it becomes {name}",
                field.name
            ));
            taken.insert(name.clone());
            field.name = name;
        }
        for variable in &mut grid.side {
            let name = free_name(&variable.name, |name| taken.contains(name));
            if name != variable.name {
                notes.push(format!(
                    "the name {} is taken, so that variable is kept as {name}",
                    variable.name
                ));
            }
            taken.insert(name.clone());
            variable.name = name;
        }

        let mut said = HashSet::new();
        notes.iter().filter(|note| said.insert(*note)).for_each(|note| monitor.warn(note));
        Ok(Plan { grid, fields })
    }
}

fn apply_options(
    grid: &mut Grid,
    options: &Options,
    description: &str,
    notes: &mut Vec<String>,
) -> Result<()> {
    let rank = grid.axes.len();
    let miscounted = |flag: &str, count: usize| {
        usage!("--{flag} lists {count}, but there are {rank} axes in {description}")
    };
    if let Some(names) = &options.write.axes {
        if names.len() != rank {
            return Err(miscounted("axes", names.len()));
        }
        let old: Vec<String> = grid.axes.iter().map(|axis| axis.name.clone()).collect();
        let variables = grid.auxiliary.iter_mut().chain(&mut grid.side);
        let dimensions = variables.flat_map(|variable| &mut variable.dimensions).map(|d| &mut d.0);
        for name in grid.axes.iter_mut().map(|axis| &mut axis.name).chain(dimensions) {
            if let Some(at) = old.iter().position(|old| old == name) {
                name.clone_from(&names[at]);
            }
        }
    }
    if let Some(steps) = &options.write.spacing {
        if steps.len() != rank && steps.len() != 1 {
            return Err(miscounted("spacing", steps.len()));
        }
        for (axis, &step) in grid.axes.iter_mut().zip(steps.iter().cycle()) {
            if axis.coordinates != Coordinates::None {
                notes.push(format!(
                    "--spacing replaces the coordinates of {} and their attributes",
                    axis.name
                ));
                axis.attributes = Attributes::default();
            }
            axis.coordinates = Coordinates::Even { start: 0.0, step };
        }
    }
    for name in &options.write.periodic {
        let Some(at) = grid.axis_index(name) else {
            let axes = list(grid.axes.iter().map(|axis| &axis.name));
            return Err(usage!("--periodic {name}: no such axis: choose from {axes}"));
        };
        grid.axes[at].periodic = true;
    }
    Ok(())
}
