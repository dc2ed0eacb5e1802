//! What each array of a dataset is for, by the CF conventions.

use std::collections::{HashMap, HashSet};

use hsz_core::Attributes;

use crate::error::{data, list};
use crate::source::dataset::{Dimension, join_path, lineage, split_path};
use crate::{Array, Dataset, Element, Result};

/// Attributes that name variables which are not fields. `edges` is Ferret's form of `bounds`.
const REFERENCES: [&str; 5] = ["coordinates", "bounds", "climatology", "edges", "grid_mapping"];

/// The arrays of a dataset, by their positions in it.
pub(crate) struct Roles<'a> {
    dataset: &'a Dataset,
    by_path: HashMap<&'a str, usize>,
}

impl<'a> Roles<'a> {
    pub(crate) fn new(dataset: &'a Dataset) -> Self {
        let by_path = dataset.arrays.iter().enumerate().map(|(at, a)| (a.path(), at)).collect();
        Self { dataset, by_path }
    }

    /// The array that `name` means in `group`: by a path, or else in the nearest group that has it.
    fn resolve(&self, group: &str, name: &str) -> Option<usize> {
        if let Some(absolute) = name.strip_prefix('/') {
            return self.by_path.get(absolute).copied();
        }
        if let Some(above) = name.strip_prefix("../") {
            return self.resolve(split_path(group).0, above);
        }
        lineage(group).find_map(|group| self.by_path.get(join_path(group, name).as_str())).copied()
    }

    /// The coordinates of a dimension of an array in `group`.
    pub(crate) fn coordinate(&self, group: &str, dimension: &Dimension) -> Option<usize> {
        let at = match &dimension.scale {
            Some(path) => *self.by_path.get(path.as_str())?,
            None => self.resolve(group, dimension.name.as_deref()?)?,
        };
        let [only] = &self.dataset.arrays[at].dimensions[..] else { return None };
        let linked = dimension.scale.is_some() || only.name == dimension.name;
        (linked && only.len == dimension.len).then_some(at)
    }

    /// The arrays that one attribute names.
    pub(crate) fn named_by(&self, group: &str, attributes: &Attributes, name: &str) -> Vec<usize> {
        let text = attributes.get(name).map(ToString::to_string).unwrap_or_default();
        let words = text.split([' ', ',', ':']).filter(|word| !word.is_empty());
        words.filter_map(|word| self.resolve(group, word)).collect()
    }

    /// The arrays that describe this one: its coordinates, bounds and grid mapping.
    pub(crate) fn companions(&self, array: &Array) -> Vec<usize> {
        let group = array.group();
        let axes = array.dimensions.iter().filter_map(|d| self.coordinate(group, d));
        let named =
            REFERENCES.iter().flat_map(|name| self.named_by(group, &array.attributes, name));
        axes.chain(named).collect()
    }

    /// The coordinates that belong to no one variable, which xarray lists on the group.
    pub(crate) fn shared_coordinates(&self) -> Vec<usize> {
        let groups = self.dataset.groups.iter();
        groups
            .flat_map(|(group, attributes)| self.named_by(group, attributes, "coordinates"))
            .collect()
    }

    /// The arrays of numbers that describe no other.
    pub(crate) fn fields(&self) -> Vec<usize> {
        let arrays = &self.dataset.arrays;
        let companions = arrays.iter().flat_map(|array| self.companions(array));
        let companions: HashSet<usize> = companions.chain(self.shared_coordinates()).collect();
        (0..arrays.len())
            .filter(|at| can_be_field(&arrays[*at]) && !companions.contains(at))
            .collect()
    }

    /// The array that a `--var` means: by its whole path, or else by the end of it.
    pub(crate) fn find_pick(&self, pick: &str) -> Result<Option<usize>> {
        let dataset = self.dataset;
        let label = &dataset.label;
        let whole = pick.trim_start_matches('/');
        let ends_so =
            |path: &str| path.strip_suffix(pick).is_some_and(|group| group.ends_with('/'));
        let arrays = &dataset.arrays;
        let is_renamed = arrays.len() == 1 && dataset.rename.as_deref() == Some(pick);
        let found: Vec<usize> = match self.by_path.get(whole).copied().or(is_renamed.then_some(0)) {
            Some(at) => vec![at],
            None => (0..arrays.len()).filter(|&at| ends_so(&arrays[at].path)).collect(),
        };
        match found[..] {
            [] => {
                match dataset.unreadable.iter().find(|(path, _)| path == whole || ends_so(path)) {
                    Some((path, why)) => {
                        Err(data!("{label}: variable {path} cannot be read: {why}"))
                    }
                    None => Ok(None),
                }
            }
            [at] if can_be_field(&arrays[at]) => Ok(Some(at)),
            [at] => Err(data!(
                "{}: text and single numbers cannot be fields: they are kept beside those of any grid",
                arrays[at].subject()
            )),
            _ => {
                let paths = list(found.iter().map(|&at| arrays[at].path()));
                Err(data!("{label}: several variables are named {pick}: choose from {paths}"))
            }
        }
    }
}

fn can_be_field(array: &Array) -> bool {
    array.element != Element::Text && !array.dimensions.is_empty()
}
