//! HDF5, and NetCDF-4, which is HDF5 with a dimension scale on every axis.
//!
//! May import: `element`, `error`, `options`, `source::dataset`, `source::formats::netcdf`.

mod data;
mod file;
mod misread;

use std::collections::{BTreeSet, HashMap, HashSet};

use hdf5_reader::error::Error;
use hdf5_reader::group::Group;
use hdf5_reader::{Attribute, Datatype, Hdf5File};
use hsz_core::{Attributes, Values};
use netcdf_reader::NcMetadataMode;
use netcdf_reader::nc4::attributes::{convert_visible_attribute, is_internal_attribute};

use super::{Input, fixed_text, netcdf};
use crate::source::dataset::{Dimension, join_path, split_path};
use crate::{Dataset, Options, Result};

/// Deeper than any real file, and shallow enough for the stack.
const MAX_DEPTH: usize = 64;

/// How NetCDF-4 names a scale that only stands for a dimension.
const BARE_DIMENSION: &str = "This is a netCDF dimension but not a netCDF variable";

/// What NetCDF-4 puts before the name of a variable that is named as a dimension not its own.
const NAME_CLASH_PREFIX: &str = "_nc4_non_coord_";

pub(super) fn open(input: &Input) -> Result<Option<Dataset>> {
    if !file::has_signature(input) {
        return Ok(None);
    }
    let read = |file: &Hdf5File, root: Group| {
        let mut walk = Walk {
            options: input.options,
            dataset: input.dataset("HDF5"),
            nodes: Vec::new(),
            seen: HashSet::new(),
        };
        walk.group(&root, "", 0)?;
        Ok(walk.finish(file, root.attribute("_NCProperties").is_ok(), root.offset_size()))
    };
    file::with_root(input, read).map(Some).map_err(|error| input.error(data::explain(&error)))
}

/// An HDF5 dataset at its path.
struct Node {
    path: String,
    stored: hdf5_reader::Dataset,
}

impl Node {
    fn text(&self, attribute: &str) -> Option<String> {
        self.stored.attribute(attribute).ok()?.read_string().ok()
    }

    fn integers(&self, attribute: &str) -> Vec<i32> {
        self.stored.attribute(attribute).and_then(|a| a.read_1d()).unwrap_or_default()
    }

    fn is_scale(&self) -> bool {
        self.text("CLASS").is_some_and(|class| class == "DIMENSION_SCALE")
    }

    fn is_bare_dimension(&self) -> bool {
        self.text("NAME").is_some_and(|name| name.starts_with(BARE_DIMENSION))
    }

    fn is_unlimited(&self, axis: usize) -> bool {
        self.stored.max_dims().and_then(|limits| limits.get(axis)) == Some(&u64::MAX)
    }

    /// The address of the scale on each axis. A scale of several dimensions, such as the
    /// characters of a string coordinate, lists them by their NetCDF numbers.
    fn scales(&self, offset_size: u8, numbered: &HashMap<i32, u64>) -> Vec<Option<u64>> {
        let stored = &self.stored;
        let mut scales: Vec<_> = if !self.is_scale() {
            let list = stored.attribute("DIMENSION_LIST").map(|a| a.raw_data).unwrap_or_default();
            let first = |entry: &[u8]| {
                let bytes = stored.resolve_vlen_reference_bytes(entry, offset_size.into()).ok()?;
                let references =
                    hdf5_reader::reference::read_object_references(&bytes, offset_size);
                references.ok()?.first().copied()
            };
            list.chunks_exact(stored.vlen_reference_size()).map(first).collect()
        } else if stored.ndim() == 1 {
            vec![Some(stored.address())]
        } else {
            self.integers("_Netcdf4Coordinates")
                .iter()
                .map(|id| numbered.get(id).copied())
                .collect()
        };
        scales.resize(stored.ndim(), None);
        scales
    }
}

struct Walk<'a> {
    options: &'a Options,
    dataset: Dataset,
    nodes: Vec<Node>,
    /// Links can lead to a group twice, or in a circle. It is then read again only for a `--var`.
    seen: HashSet<u64>,
}

impl Walk<'_> {
    fn group(&mut self, group: &Group, path: &str, depth: usize) -> Result<(), Error> {
        if !self.seen.insert(group.address()) && !self.options.picks_through(path) {
            return Ok(());
        }
        if depth > MAX_DEPTH {
            self.dataset.unreadable.push((path.to_owned(), "it is nested too deeply".to_owned()));
            return Ok(());
        }
        let attributes = self.attributes(group.attributes()?, path);
        self.dataset.groups.push((path.to_owned(), attributes));
        let (groups, datasets) = match group.members() {
            Ok(members) => members,
            Err(error) => self.members_by_name(group, path, error)?,
        };
        for stored in datasets {
            let name = split_path(stored.name()).1;
            let path = join_path(path, name.strip_prefix(NAME_CLASH_PREFIX).unwrap_or(name));
            self.nodes.push(Node { path, stored });
        }
        for inner in groups {
            self.group(&inner, &join_path(path, split_path(inner.name()).1), depth + 1)?;
        }
        Ok(())
    }

    /// The library lists a group only where it can open every member. One that it cannot, such as
    /// a virtual dataset, is then fatal unless `--var` names what to open.
    fn members_by_name(
        &self,
        group: &Group,
        path: &str,
        error: Error,
    ) -> Result<(Vec<Group>, Vec<hdf5_reader::Dataset>), Error> {
        if self.options.write.variables.is_empty() {
            let cause = match &error {
                Error::Context { path, .. } => format!("{path}: "),
                _ => String::new(),
            } + &data::explain(&error);
            let message =
                format!("/{path} cannot be listed: {cause}. --var PATH may still read the others");
            return Err(Error::Other(message));
        }
        let inside = join_path(path, "");
        let below = self
            .options
            .write
            .variables
            .iter()
            .filter_map(|pick| pick.path.trim_start_matches('/').strip_prefix(&inside));
        let names: BTreeSet<&str> = below.filter_map(|rest| rest.split('/').next()).collect();
        let (mut groups, mut datasets) = (Vec::new(), Vec::new());
        for name in names {
            match group.dataset(name) {
                Ok(dataset) => datasets.push(dataset),
                Err(Error::DatasetNotFound(_)) => groups.extend(group.group(name)),
                Err(error) => return Err(error),
            }
        }
        if datasets.iter().any(|dataset| dataset.attribute("DIMENSION_LIST").is_ok()) {
            // Their coordinates cannot be found, and must not be lost in silence.
            return Err(error);
        }
        Ok((groups, datasets))
    }

    fn attributes(&mut self, stored: Vec<Attribute>, owner: &str) -> Attributes {
        let mut attributes = Attributes::default();
        for attribute in stored {
            let name = &attribute.name;
            if is_internal_attribute(name) || name == "DIMENSION_LABELS" {
                continue;
            }
            match attribute_values(&attribute) {
                Some(values) => attributes.insert(name, values),
                None => self.dataset.notes.push(format!(
                    "attribute {name} of /{owner} is left out: its type is not supported"
                )),
            }
        }
        attributes
    }

    fn finish(mut self, file: &Hdf5File, has_netcdf_mark: bool, offset_size: u8) -> Dataset {
        let nodes = std::mem::take(&mut self.nodes);
        let scales: HashMap<u64, &Node> =
            nodes.iter().filter(|node| node.is_scale()).map(|n| (n.stored.address(), n)).collect();
        let number = |(&address, node): (&u64, &&Node)| {
            Some((*node.integers("_Netcdf4Dimid").first()?, address))
        };
        let numbered: HashMap<i32, u64> = scales.iter().filter_map(number).collect();
        let is_netcdf = has_netcdf_mark || !numbered.is_empty();
        if is_netcdf {
            self.dataset.format = "NetCDF-4";
        }

        // An unlimited dimension is as long as its longest variable. The others end in fill.
        let links: Vec<_> = nodes.iter().map(|node| node.scales(offset_size, &numbered)).collect();
        let mut extents = HashMap::new();
        for (node, links) in nodes.iter().zip(&links) {
            for (link, &len) in links.iter().zip(node.stored.shape()) {
                let extent = extents.entry(*link).or_insert(0);
                *extent = len.max(*extent);
            }
        }

        for (node, links) in nodes.iter().zip(&links).filter(|(n, _)| !n.is_bare_dimension()) {
            let labels = node.stored.attribute("DIMENSION_LABELS").and_then(|a| a.read_strings());
            let labels = labels.unwrap_or_default();
            let dimension = |(axis, link): (usize, &Option<u64>)| {
                let scale = link.and_then(|address| scales.get(&address));
                let label = labels.get(axis).filter(|label| !label.is_empty()).cloned();
                let grows = is_netcdf && scale.is_some() && node.is_unlimited(axis);
                Dimension {
                    name: label.or_else(|| Some(split_path(&scale?.path).1.to_owned())),
                    len: if grows { extents[link] } else { node.stored.shape()[axis] },
                    scale: scale.filter(|s| !s.is_bare_dimension()).map(|s| s.path.clone()),
                }
            };
            let array = match misread::cause(file, &node.stored) {
                Some(cause) => Err(cause.to_owned()),
                None => {
                    data::array(node, links.iter().enumerate().map(dimension).collect(), is_netcdf)
                }
            };
            match array {
                Ok(mut array) => {
                    array.attributes = self.attributes(node.stored.attributes(), &node.path);
                    array.default_fill = is_netcdf;
                    self.dataset.push(array);
                }
                Err(why) => self.dataset.unreadable.push((node.path.clone(), why)),
            }
        }
        self.dataset
    }
}

fn attribute_values(attribute: &Attribute) -> Option<Values> {
    if matches!(attribute.datatype, Datatype::String { .. })
        && attribute.shape.iter().all(|&len| len <= 1)
    {
        return Some(Values::Text(vec![fixed_text(&attribute.raw_data)]));
    }
    let converted = convert_visible_attribute(attribute, NcMetadataMode::Strict).ok()??;
    netcdf::attribute_values(converted.value)
}
