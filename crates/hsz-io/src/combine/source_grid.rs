//! The fields of one grid, with all that describes them.

use std::collections::{BTreeSet, HashMap, HashSet};

use hsz_core::{Attributes, Axis, Grid, PERIODIC_ATTRIBUTE, shape_text};

use super::field::FieldInput;
use super::kept::{Kept, MAX_KEPT_BYTES};
use crate::batches::product;
use crate::cf::packing::Packing;
use crate::cf::roles::Roles;
use crate::element::same;
use crate::error::{data, list};
use crate::names::free_name;
use crate::source::dataset::lineage;
use crate::{Array, Dataset, Element, Options, Result};

#[derive(Clone, Debug)]
pub(crate) struct SourceGrid {
    /// The positions of the inputs that it draws on.
    pub(crate) inputs: BTreeSet<usize>,
    /// The group that sets it apart from grids like it.
    pub(crate) group: String,
    /// Whether its source names any of its axes.
    pub(crate) named: bool,
    pub(crate) axes: Vec<Axis>,
    pub(crate) fields: Vec<FieldInput>,
    /// Variables of other inputs that have the name of a field.
    pub(super) repeats: Vec<FieldInput>,
    pub(super) kept: Vec<Kept>,
    pub(super) attributes: Attributes,
    /// Warnings, which matter only if this source grid is written.
    pub(super) notes: Vec<String>,
}

impl SourceGrid {
    pub(crate) fn shape(&self) -> Vec<u64> {
        self.axes.iter().map(|axis| axis.len).collect()
    }

    pub(crate) fn values(&self) -> u64 {
        product(&self.shape()).saturating_mul(self.fields.len() as u64)
    }

    pub(crate) fn axis_names(&self) -> Vec<&str> {
        self.axes.iter().map(|axis| axis.name.as_str()).collect()
    }

    /// The label of its first input.
    pub(crate) fn origin(&self) -> &str {
        &self.fields[0].first().origin
    }

    /// Its variables and their grid, for messages.
    pub(crate) fn describe(&self) -> String {
        let group = self.fields[0].first().group();
        let fields = if !group.is_empty() && self.fields.iter().all(|f| f.first().group() == group)
        {
            format!("{} in {group}", list(self.fields.iter().map(|field| field.first().name())))
        } else {
            list(self.fields.iter().map(|field| field.first().path()))
        };
        let axes =
            if self.named { format!("{}: ", self.axis_names().join(", ")) } else { String::new() };
        format!("{fields} ({axes}{})", shape_text(&self.shape()))
    }
}

/// What tells grids apart in one dataset: a group, and each axis's name, length and coordinates.
type Key<'a> = (&'a str, Vec<(Option<&'a str>, u64, Option<usize>)>);

/// The position of a field's array, and the name that the user gives it.
type Member<'a> = (usize, Option<&'a str>);

/// The grids of one dataset, which is input number `index`.
pub(super) fn split(dataset: &Dataset, index: usize, options: &Options) -> Result<Vec<SourceGrid>> {
    let (arrays, roles) = (&dataset.arrays, Roles::new(dataset));
    let picked = !options.write.variables.is_empty();
    let mut fields: Vec<Member> = Vec::new();
    if !picked {
        fields.extend(roles.fields().into_iter().map(|at| (at, None)));
    }
    for pick in &options.write.variables {
        fields.extend(roles.find_pick(&pick.path)?.map(|at| (at, pick.name.as_deref())));
    }
    match (&dataset.rename, &mut fields[..]) {
        (Some(rename), [(_, name)]) => *name = name.or(Some(rename)),
        (Some(rename), [_, _, ..]) => {
            let (label, paths) = (&dataset.label, list(fields.iter().map(|f| arrays[f.0].path())));
            return Err(data!(
                "{label}: {rename}= names one variable, but there are {paths}: use --var \
                 {rename}=VARIABLE"
            ));
        }
        _ => {}
    }

    // Groups that repeat their names hold like things at different times or places.
    let names: HashSet<&str> = fields.iter().map(|field| arrays[field.0].name()).collect();
    let by_group = !picked && names.len() < fields.len();
    let mut grids: Vec<(Key, Vec<Member>)> = Vec::new();
    let mut known = HashMap::new();
    for &(at, name) in &fields {
        let group = arrays[at].group();
        let axes = arrays[at]
            .dimensions
            .iter()
            .map(|d| (d.name.as_deref(), d.len, roles.coordinate(group, d)));
        let key: Key = (if by_group { group } else { "" }, axes.collect());
        let grid = *known.entry(key.clone()).or_insert(grids.len());
        if grid == grids.len() {
            grids.push((key, Vec::new()));
        }
        grids[grid].1.push((at, name));
    }

    let mut used: HashSet<usize> = fields.iter().map(|field| field.0).collect();
    let mut parts = Vec::new();
    for (key, members) in &grids {
        let mut part = start(dataset, key, members, options)?;
        part.inputs.insert(index);
        let taken: Vec<usize> =
            members.iter().map(|m| m.0).chain(key.1.iter().filter_map(|a| a.2)).collect();
        used.extend(keep_companions(&mut part, dataset, &roles, &taken));
        parts.push(part);
    }
    for array in (0..arrays.len()).filter(|at| !picked && !used.contains(at)).map(|at| &arrays[at])
    {
        keep_loose(&mut parts, array);
    }
    Ok(parts)
}

/// The axes, fields and global attributes of a source grid.
fn start(
    dataset: &Dataset,
    (group, key): &Key,
    members: &[Member],
    options: &Options,
) -> Result<SourceGrid> {
    let arrays = &dataset.arrays;
    let mut notes = Vec::new();
    let shape: Vec<u64> = key.iter().map(|axis| axis.1).collect();
    let mut axes: Vec<Axis> = Vec::new();
    for (&(name, _, coordinate), default) in key.iter().zip(Grid::from_shape(&shape).axes) {
        let mut axis = match coordinate {
            Some(at) => read_axis(&arrays[at], &mut notes)?,
            None => default,
        };
        let wanted = name.map_or(axis.name, str::to_owned);
        axis.name = free_name(&wanted, |name| axes.iter().any(|other| other.name == name));
        axes.push(axis);
    }

    let missing = options.write.missing.as_deref().unwrap_or_default();
    let mut uses = HashMap::new();
    members.iter().for_each(|member| *uses.entry(arrays[member.0].name()).or_insert(0) += 1);
    let field = |&(at, name): &Member| {
        let array = &arrays[at];
        let own = if uses[array.name()] == 1 {
            array.name().to_owned()
        } else {
            array.path.replace('/', "_")
        };
        let pieces = vec![(array.clone(), Packing::of(array, missing, &mut notes))];
        FieldInput { name: name.map_or(own, str::to_owned), pieces, axis: 0 }
    };
    let fields: Vec<FieldInput> = members.iter().map(field).collect();

    // An attribute of an inner group that clashes with an outer one goes under the group's name.
    let homes: HashSet<&str> = members.iter().flat_map(|m| lineage(arrays[m.0].group())).collect();
    let mut attributes = Attributes::default();
    for (home, own) in dataset.groups.iter().filter(|(home, _)| homes.contains(home.as_str())) {
        for (name, values) in own.iter() {
            let clashes = attributes.get(name).is_some_and(|outer| !same(outer, values));
            let name = if clashes {
                format!("{}_{name}", home.replace('/', "_"))
            } else {
                name.to_owned()
            };
            attributes.insert(name, values.clone());
        }
    }

    let named = key.iter().any(|axis| axis.0.is_some());
    let (inputs, group) = (BTreeSet::new(), (*group).to_owned());
    Ok(SourceGrid {
        inputs,
        group,
        named,
        axes,
        fields,
        repeats: Vec::new(),
        kept: Vec::new(),
        attributes,
        notes,
    })
}

pub(super) fn read_axis(array: &Array, notes: &mut Vec<String>) -> Result<Axis> {
    if array.bytes() > MAX_KEPT_BYTES {
        let (subject, limit) = (array.subject(), MAX_KEPT_BYTES >> 20);
        return Err(data!("{subject}: the coordinates of an axis may take at most {limit} MiB"));
    }
    let mut attributes = array.attributes.clone();
    let mut values = array.read_all()?;
    if array.element != Element::Text {
        values =
            Packing::of(array, &[], notes).unmasked().decode_coordinates(values, &mut attributes);
    }
    let mut axis = Axis::with_values(array.name(), values);
    if let Some(whole) = attributes.remove(PERIODIC_ATTRIBUTE) {
        axis.periodic = whole.to_string() == axis.len.to_string();
        if !axis.periodic {
            let Axis { name, len, .. } = &axis;
            notes.push(format!(
                "{name} has {len} points, and wrapped when it had {whole}: it now wraps only with \
                 --periodic {name}"
            ));
        }
    }
    axis.attributes = attributes;
    Ok(axis)
}

/// Keeps what describes the `taken` arrays, and what describes that. Gives all of them.
fn keep_companions(
    part: &mut SourceGrid,
    dataset: &Dataset,
    roles: &Roles,
    taken: &[usize],
) -> Vec<usize> {
    let arrays = &dataset.arrays;
    let shared = roles.shared_coordinates();
    let coordinates_of =
        |at: &usize| roles.named_by(arrays[*at].group(), &arrays[*at].attributes, "coordinates");
    let coordinates: HashSet<usize> =
        taken.iter().flat_map(coordinates_of).chain(shared.clone()).collect();

    let mut all = taken.to_vec();
    let mut seen: HashSet<usize> = all.iter().copied().collect();
    all.extend(shared.into_iter().filter(|&at| seen.insert(at)));
    let mut next = 0;
    while let Some(&at) = all.get(next) {
        all.extend(roles.companions(&arrays[at]).into_iter().filter(|&at| seen.insert(at)));
        next += 1;
    }
    for &at in &all[taken.len()..] {
        part.kept.push(Kept::of(arrays[at].name(), &arrays[at], coordinates.contains(&at)));
    }
    all
}

/// Keeps an array that nothing refers to: with the grids in and under its group, or else with all.
fn keep_loose(parts: &mut [SourceGrid], array: &Array) {
    let is_near =
        |part: &SourceGrid| lineage(part.fields[0].first().group()).any(|g| g == array.group());
    let any_near = parts.iter().any(is_near);
    let name = if any_near { array.name().to_owned() } else { array.path.replace('/', "_") };
    for part in parts.iter_mut().filter(|part| !any_near || is_near(part)) {
        part.kept.push(Kept::of(&name, array, false));
    }
}
