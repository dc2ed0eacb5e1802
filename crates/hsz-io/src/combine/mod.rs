//! From datasets to the files that they become: which arrays are fields, on which grids.
//!
//! Each dataset falls into [`SourceGrid`]s, one for each grid. Grids with the same variables join along the
//! axis on which they differ, and then equal grids pool their variables.
//!
//! May import: `batches`, `cf`, `element`, `error`, `monitor`, `names`, `options`, `samples`,
//! `source`.

pub(crate) mod concatenate;
pub(crate) mod field;
pub(crate) mod kept;
pub(crate) mod layout;
pub(crate) mod merge;
pub(crate) mod series;
pub(crate) mod source_grid;

use hsz_core::{FloatType, Grid};

use self::field::FieldInput;
use self::source_grid::SourceGrid;
use crate::cf::roles;
use crate::error::{data, list};
use crate::source::dataset::split_path;
use crate::{Array, Dataset, Monitor, Options, Result};

/// What becomes of a `--var` that matches no variable.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum UnmatchedPick {
    Refused,
    Ignored,
}

/// The grids of all the inputs, the one with the most values first.
pub(crate) fn grids(
    inputs: &[Dataset],
    options: &Options,
    unmatched: UnmatchedPick,
) -> Result<Vec<SourceGrid>> {
    let roles: Vec<_> = inputs.iter().map(roles::Roles::new).collect();
    for pick in options.write.variables.iter().filter(|_| unmatched == UnmatchedPick::Refused) {
        let mut found = false;
        for input in &roles {
            found |= input.find_pick(&pick.path)?.is_some();
        }
        if !found {
            let labels = list(inputs.iter().map(|input| &input.label));
            let known = list(inputs.iter().flat_map(|input| &input.arrays).map(Array::path));
            return Err(data!("{labels}: no variable {}: choose from {known}", pick.path));
        }
    }
    let mut parts = Vec::new();
    for (index, input) in inputs.iter().enumerate() {
        parts.extend(source_grid::split(input, index, options)?);
    }
    let mut parts = merge::pool(series::join(parts)?);
    parts.sort_by_key(|part| std::cmp::Reverse(part.values()));
    Ok(parts)
}

/// Says what of the inputs cannot be read or kept.
pub(crate) fn report_inputs(inputs: &[Dataset], options: &Options, monitor: &dyn Monitor) {
    for input in inputs {
        for note in &input.notes {
            monitor.warn(&format!("{}: {note}", input.label));
        }
        // What `--var` passes over is no loss, unless it is the coordinates of an axis.
        let dimensions = || input.arrays.iter().flat_map(|array| &array.dimensions);
        let matters = |(path, _): &&(String, String)| {
            options.write.variables.is_empty()
                || dimensions().any(|d| d.name.as_deref() == Some(split_path(path).1))
        };
        for (path, why) in input.unreadable.iter().filter(matters) {
            monitor.warn(&format!("{}: {path} is left out: {why}", input.label));
        }
    }
}

/// One grid of a source, as [`compress`](crate::compress) would store it.
///
/// Not covered by the compatibility promise.
#[doc(hidden)]
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct GridSurvey {
    /// The axes, with the variables and attributes that are kept beside the fields.
    pub grid: Grid,
    /// The name and type of each field, and the array that it comes from.
    pub fields: Vec<(String, FloatType, Array)>,
}

/// The grids of `inputs`, the one with the most values first. No field is read.
///
/// Not covered by the compatibility promise.
#[doc(hidden)]
pub fn survey(
    inputs: &[Dataset],
    options: &Options,
    monitor: &dyn Monitor,
) -> Result<Vec<GridSurvey>> {
    report_inputs(inputs, options, monitor);
    let describe = |part: SourceGrid| {
        let plan = part.into_plan(options, &|_: &str| ())?;
        let field =
            |field: &FieldInput| (field.name.clone(), field.float_type(), field.first().clone());
        Ok(GridSurvey { fields: plan.fields.iter().map(field).collect(), grid: plan.grid })
    };
    grids(inputs, options, UnmatchedPick::Refused)?.into_iter().map(describe).collect()
}
