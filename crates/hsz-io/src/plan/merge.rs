//! Several inputs as one: successive times of the same variables, and other variables on one grid.

use std::collections::BTreeSet;

use hsz_core::{Attributes, Axis, Coordinates, Values};

use super::Part;
use super::field::add_leading_axis;
use super::part::{Kept, same};
use super::units::{count_time_alike, rebase, time_units};
use crate::element::{Number, by_element};
use crate::error::data;
use crate::{Element, Result};

/// Joins the parts that have the same variables on the same axes.
pub(super) fn join(parts: Vec<Part>) -> Result<Vec<Part>> {
    let names = |part: &Part| part.fields.iter().map(|f| f.name.clone()).collect::<BTreeSet<_>>();
    let mut series: Vec<Vec<Part>> = Vec::new();
    for part in parts {
        let continues = |run: &&mut Vec<Part>| {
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

/// Pools the variables of parts from different inputs that lie on the same grid.
pub(super) fn pool(parts: Vec<Part>) -> Vec<Part> {
    let mut pooled: Vec<Part> = Vec::new();
    for mut part in parts {
        let fits = |other: &&mut Part| {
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
        for field in std::mem::take(&mut part.fields) {
            let is_repeat = other.fields.iter().any(|known| known.name == field.name);
            if is_repeat { &mut other.repeats } else { &mut other.fields }.push(field);
        }
        for kept in std::mem::take(&mut part.kept) {
            match other.kept.iter_mut().find(|known| known.name == kept.name) {
                Some(known) => known.copies.push(kept),
                None => other.kept.push(kept),
            }
        }
        other.take_remains(part);
    }
    pooled
}

impl Part {
    /// Inputs often repeat what does not change, such as a land mask. One copy serves only where
    /// all are equal.
    pub(crate) fn check_repeats(&self) -> Result<()> {
        for repeat in &self.repeats {
            let name = &repeat.name;
            for field in self.fields.iter().filter(|field| field.name == *name) {
                if !field.equals(repeat, &self.shape())? {
                    let (a, b) = (&field.first().origin, &repeat.first().origin);
                    return Err(data!(
                        "{a} and {b} both hold {name} at the same points, with other values: \
                         give one of them another name, as in {name}2={b}"
                    ));
                }
            }
        }
        Ok(())
    }

    /// Takes over the inputs, warnings and global attributes of a part that has been merged in.
    fn take_remains(&mut self, mut other: Part) {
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

fn stored(axis: &Axis) -> Option<&Values> {
    if let Coordinates::Values(values) = &axis.coordinates { Some(values) } else { None }
}

fn same_points(a: &Axis, b: &Axis) -> bool {
    match (stored(a), stored(b)) {
        _ if !count_time_alike(&a.attributes, &b.attributes) => {
            a.timestamps().is_some_and(|times| Some(times) == b.timestamps())
        }
        (Some(a), Some(b)) => same(a, b),
        (x, y) => x.is_none() && y.is_none() && a.len == b.len,
    }
}

/// The axis along which the parts follow each other. A time that is one number becomes an axis.
fn joining_axis(run: &mut [Part]) -> Result<Option<usize>> {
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

    let Some(positions) = run.iter().map(Part::scalar_time).collect::<Option<Vec<_>>>() else {
        return Ok(None);
    };
    let mut times = Vec::new();
    for (part, &at) in run.iter().zip(&positions) {
        let kept = &part.kept[at];
        let mut time = Axis::with_values(&kept.name, kept.pieces[0].read_all()?);
        time.attributes = kept.pieces[0].attributes.clone();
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

fn concatenate(mut run: Vec<Part>, axis: usize) -> Result<Part> {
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
    for mut part in run {
        whole.axes[axis].len += part.axes[axis].len;
        for field in std::mem::take(&mut part.fields) {
            let Some(own) = whole.fields.iter_mut().find(|own| own.name == field.name) else {
                continue;
            };
            let units = [own.first(), field.first()].map(|array| array.attributes.text("units"));
            if let [Some(a), Some(b)] = units
                && a != b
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
            match (whole.kept.iter_mut().find(|own| own.name == kept.name), along) {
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

/// Puts the parts in the order of their coordinates, in as few chains as leave none overlapping.
fn chains(run: Vec<Part>, axis: usize) -> Result<Vec<Vec<Part>>> {
    let reference = run[0].axes[axis].attributes.clone();
    let mut ends = Vec::new();
    for part in &run {
        let own = &part.axes[axis];
        let Some(values) = stored(own).filter(|values| Element::of(values) != Element::Text) else {
            return Ok(vec![run]);
        };
        let values = rebase(values.clone(), &own.attributes, &reference, &own.name)?
            .to_f64()
            .unwrap_or_default();
        ends.push([values.first(), values.last()].map(|end| end.copied().unwrap_or(f64::NAN)));
    }
    let sign = if ends.iter().any(|[first, last]| last < first) { -1.0 } else { 1.0 };
    let mut sorted: Vec<_> =
        ends.into_iter().map(|ends| ends.map(|end| end * sign)).zip(run).collect();
    sorted.sort_by(|a, b| a.0[0].total_cmp(&b.0[0]));
    let mut chains: Vec<(f64, Vec<Part>)> = Vec::new();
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

/// Whether a variable holds the cell bounds of the axis with these attributes.
fn is_bounds(kept: &Kept, axis: &Attributes) -> bool {
    ["bounds", "climatology"].iter().any(|key| axis.text(key) == Some(&kept.name))
}

/// Cell bounds count in the units of their axis without saying so.
fn give_bounds_units(part: &mut Part, axis: usize) {
    let attributes = &part.axes[axis].attributes;
    for bounds in part.kept.iter_mut().filter(|kept| is_bounds(kept, attributes)) {
        for (key, values) in
            attributes.iter().filter(|(key, _)| ["units", "calendar"].contains(key))
        {
            bounds.pieces[0].attributes.insert(key, values.clone());
        }
    }
}

/// Joins C-order arrays along a dimension that has `outer` points before it, in the time units of
/// the first. Gives `None` for no arrays.
pub(super) fn join_values(
    pieces: Vec<(Values, &Attributes)>,
    outer: usize,
    name: &str,
) -> Result<Option<Values>> {
    fn interleave<T: Clone>(pieces: Vec<&[T]>, outer: usize) -> Vec<T> {
        let row = |at: usize| {
            pieces.iter().flat_map(move |p| &p[p.len() / outer * at..][..p.len() / outer])
        };
        (0..outer).flat_map(row).cloned().collect()
    }
    fn text(piece: &Values) -> &[String] {
        if let Values::Text(text) = piece { text } else { &[] }
    }
    let Some(&(_, reference)) = pieces.first() else { return Ok(None) };
    let rebased = pieces.into_iter().map(|(values, own)| rebase(values, own, reference, name));
    let mut pieces: Vec<Values> = rebased.collect::<Result<_>>()?;
    if pieces.iter().any(|piece| Element::of(piece) != Element::of(&pieces[0])) {
        let widened =
            pieces.iter().map(|piece| piece.to_f64().map(Values::F64)).collect::<Option<_>>();
        pieces =
            widened.ok_or_else(|| data!("{name} is text in some inputs and numbers in others"))?;
    }
    Ok(Some(by_element!(Element::of(&pieces[0]),
        T => T::wrap(interleave(pieces.iter().map(T::view).collect(), outer)),
        Text => Values::Text(interleave(pieces.iter().map(text).collect(), outer))
    )))
}
