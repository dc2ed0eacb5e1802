//! Inputs that follow each other along an axis, such as successive times, as one.

use std::collections::{BTreeSet, HashSet};

use hsz_core::{Attributes, Axis, Coordinates, Values, same_unit};

use super::concatenate::join_values;
use super::field::add_leading_axis;
use super::kept::Kept;
use super::merge::{same_points, stored};
use super::source_grid::{SourceGrid, read_axis};
use crate::cf::units::{count_time_alike, rebase, time_units};
use crate::names::positions;
use crate::{Element, Result};

/// Joins the source grids that have the same variables on the same axes.
pub(super) fn join(parts: Vec<SourceGrid>) -> Result<Vec<SourceGrid>> {
    let names =
        |part: &SourceGrid| part.fields.iter().map(|f| f.name.clone()).collect::<BTreeSet<_>>();
    let mut series: Vec<Vec<SourceGrid>> = Vec::new();
    for part in parts {
        let continues = |run: &&mut Vec<SourceGrid>| {
            let (first, last) = (&run[0], &run[run.len() - 1]);
            (part.named && first.named && last.inputs != part.inputs && first.group == part.group)
                && (first.axis_names() == part.axis_names() && names(first) == names(&part))
        };
        match series.iter_mut().find(continues) {
            Some(run) => run.push(part),
            None => series.push(vec![part]),
        }
    }

    let mut joined = Vec::new();
    for mut run in series {
        let Some(axis) = joining_axis(&mut run)? else {
            joined.append(&mut run);
            continue;
        };
        for chain in chains(run, axis)? {
            joined.push(concatenate(chain, axis)?);
        }
    }
    Ok(joined)
}

impl SourceGrid {
    /// The position among the kept variables of a time that is one number.
    fn scalar_time(&self) -> Option<usize> {
        let is_time = |kept: &&Kept| {
            kept.pieces[0].dimensions.is_empty() && time_units(&kept.pieces[0].attributes).is_some()
        };
        // A forecast also has its reference time, which does not order its steps.
        let times = || self.kept.iter().enumerate().filter(|(_, kept)| is_time(kept));
        let by_name = |name: &str| times().find(|(_, kept)| kept.name == name);
        by_name("valid_time")
            .or_else(|| by_name("time"))
            .or_else(|| times().next())
            .map(|(at, _)| at)
    }
}

/// The axis along which the source grids follow each other. A time that is one number becomes an axis.
fn joining_axis(run: &mut [SourceGrid]) -> Result<Option<usize>> {
    let [first, _, ..] = &*run else { return Ok(None) };
    let differs =
        |&axis: &usize| run.iter().any(|part| !same_points(&first.axes[axis], &part.axes[axis]));
    let differing: Vec<usize> = (0..first.axes.len()).filter(differs).collect();
    let is_bare_time =
        |axis: &Axis| stored(axis).is_none() && axis.name.to_lowercase().contains("time");
    match differing[..] {
        [axis] if run.iter().all(|p| stored(&p.axes[axis]).is_some()) => return Ok(Some(axis)),
        [axis] if run.iter().all(|p| is_bare_time(&p.axes[axis])) => return Ok(Some(axis)),
        [] => {}
        _ => return Ok(None),
    }
    if let Some(axis) = first.axes.iter().position(is_bare_time) {
        return Ok(Some(axis));
    }

    let Some(positions) = run.iter().map(SourceGrid::scalar_time).collect::<Option<Vec<_>>>()
    else {
        return Ok(None);
    };
    let mut times = Vec::new();
    for (part, &at) in run.iter_mut().zip(&positions) {
        let kept = &part.kept[at];
        let mut time = read_axis(&kept.pieces[0], &mut part.notes)?;
        time.name.clone_from(&kept.name);
        times.push(time);
    }
    if times.iter().all(|time| same_points(time, &times[0])) {
        return Ok(None);
    }
    for ((part, at), time) in run.iter_mut().zip(positions).zip(times) {
        part.kept.remove(at);
        let fields =
            part.fields.iter_mut().flat_map(|field| &mut field.pieces).map(|piece| &mut piece.0);
        let bounds = part.kept.iter_mut().filter(|kept| is_bounds(kept, &time.attributes));
        for array in fields.chain(bounds.flat_map(|kept| &mut kept.pieces)) {
            add_leading_axis(array, &time.name);
        }
        part.axes.insert(0, time);
    }
    Ok(Some(0))
}

fn concatenate(mut run: Vec<SourceGrid>, axis: usize) -> Result<SourceGrid> {
    let name = run[0].axes[axis].name.clone();
    let pieces = run
        .iter()
        .filter_map(|part| Some((stored(&part.axes[axis])?.clone(), &part.axes[axis].attributes)));
    let coordinates = join_values(pieces.collect(), 1, &name)?;
    let mixed_units = run
        .iter()
        .any(|p| !count_time_alike(&p.axes[axis].attributes, &run[0].axes[axis].attributes));
    if mixed_units {
        run.iter_mut().for_each(|part| give_bounds_units(part, axis));
    }

    let mut whole = run.remove(0);
    let field_at = positions(whole.fields.iter().map(|field| &field.name));
    let mut kept_at = positions(whole.kept.iter().map(|kept| &kept.name));
    for mut part in run {
        whole.axes[axis].len += part.axes[axis].len;
        for field in std::mem::take(&mut part.fields) {
            let Some(own) = field_at.get(&field.name).map(|&at| &mut whole.fields[at]) else {
                continue;
            };
            let units = [own.first(), field.first()].map(|array| array.attributes.text("units"));
            if let [Some(a), Some(b)] = units
                && !same_unit(a, b)
            {
                let (subject, origin) = (field.first().subject(), &own.first().origin);
                whole.notes.push(format!(
                    "{subject} is in {b}, but in {a} in {origin}: it is not converted"
                ));
            }
            own.axis = axis;
            own.pieces.extend(field.pieces);
        }
        for kept in std::mem::take(&mut part.kept) {
            let along =
                kept.pieces[0].dimensions.iter().position(|d| d.name.as_ref() == Some(&name));
            let at = *kept_at.entry(kept.name.clone()).or_insert(whole.kept.len());
            match (whole.kept.get_mut(at), along) {
                (Some(own), Some(along)) => {
                    own.along = along;
                    own.pieces.extend(kept.pieces);
                }
                (Some(own), None) => own.copies.push(kept),
                (None, _) => whole.kept.push(kept),
            }
        }
        whole.take_remains(part);
    }
    if let Some(values) = coordinates {
        whole.axes[axis].coordinates = Coordinates::Values(values);
    }
    Ok(whole)
}

/// Puts the source grids in the order of their coordinates, in as few chains as leave none overlapping.
fn chains(run: Vec<SourceGrid>, axis: usize) -> Result<Vec<Vec<SourceGrid>>> {
    let reference = run[0].axes[axis].attributes.clone();
    let (mut spans, mut descends) = (Vec::new(), false);
    for part in &run {
        let own = &part.axes[axis];
        let Some(values) = stored(own).filter(|values| Element::of(values) != Element::Text) else {
            return Ok(chains_of_labels(run, axis));
        };
        let values = rebase(values.clone(), &own.attributes, &reference, &own.name)?
            .to_f64()
            .unwrap_or_default();
        descends |= values.last() < values.first();
        spans.push([f64::min, f64::max].map(|end| values.iter().copied().fold(f64::NAN, end)));
    }
    let ends = |[low, high]: [f64; 2]| if descends { [-high, -low] } else { [low, high] };
    let mut sorted: Vec<_> = spans.into_iter().map(ends).zip(run).collect();
    sorted.sort_by(|a, b| a.0[0].total_cmp(&b.0[0]));
    let mut chains: Vec<(f64, Vec<SourceGrid>)> = Vec::new();
    for ([first, last], part) in sorted {
        match chains.iter_mut().find(|(end, _)| *end < first || end.is_nan() || first.is_nan()) {
            Some(chain) => {
                chain.0 = chain.0.max(last);
                chain.1.push(part);
            }
            None => chains.push((last, vec![part])),
        }
    }
    Ok(chains.into_iter().map(|chain| chain.1).collect())
}

/// The same for an axis of text, or without coordinates, whose source grids stay in the order given.
fn chains_of_labels(run: Vec<SourceGrid>, axis: usize) -> Vec<Vec<SourceGrid>> {
    let mut chains: Vec<(HashSet<String>, Vec<SourceGrid>)> = Vec::new();
    for part in run {
        let labels = match stored(&part.axes[axis]) {
            Some(Values::Text(labels)) => labels.iter().cloned().collect(),
            _ => HashSet::new(),
        };
        match chains.iter_mut().find(|(taken, _)| taken.is_disjoint(&labels)) {
            Some((taken, parts)) => {
                taken.extend(labels);
                parts.push(part);
            }
            None => chains.push((labels, vec![part])),
        }
    }
    chains.into_iter().map(|chain| chain.1).collect()
}

/// Whether a variable holds the cell bounds of the axis with these attributes.
fn is_bounds(kept: &Kept, axis: &Attributes) -> bool {
    ["bounds", "climatology"].iter().any(|key| axis.text(key) == Some(&kept.name))
}

/// Cell bounds count in the units of their axis without saying so.
fn give_bounds_units(part: &mut SourceGrid, axis: usize) {
    let attributes = &part.axes[axis].attributes;
    for bounds in part.kept.iter_mut().filter(|kept| is_bounds(kept, attributes)) {
        for (key, values) in
            attributes.iter().filter(|(key, _)| ["units", "calendar"].contains(key))
        {
            bounds.pieces[0].attributes.insert(key, values.clone());
        }
    }
}
