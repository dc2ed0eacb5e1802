//! A file's contents as the variables and attributes of the CF conventions.

use std::collections::{HashMap, HashSet};

use hsz_core::{Attributes, Axis, FloatType, Values};

use super::Export;
use crate::Element;
use crate::cf::attributes::READ_OPTIONS;
use crate::cf::packing::without_storage;
use crate::names::free_name;

/// A common limit on a file name, with room for a number after it.
const MAX_NAME_BYTES: usize = 240;

pub(super) enum Data {
    Values(Values),
    /// The field at this position in the HSZ file.
    Field(usize, FloatType),
}

pub(super) struct Variable {
    pub(super) name: String,
    pub(super) dimensions: Vec<(String, u64)>,
    pub(super) attributes: Attributes,
    pub(super) data: Data,
}

impl Variable {
    pub(super) fn element(&self) -> Element {
        match &self.data {
            Data::Values(values) => Element::of(values),
            Data::Field(_, float_type) => (*float_type).into(),
        }
    }

    pub(super) fn shape(&self) -> Vec<u64> {
        self.dimensions.iter().map(|dimension| dimension.1).collect()
    }
}

/// The global attributes and every variable, the fields last.
pub(super) fn contents(export: &Export) -> (Attributes, Vec<Variable>) {
    let grid = export.grid;
    let mut variables = Vec::new();
    let axes = grid.axes.iter().filter_map(Axis::to_variable);
    for kept in axes.chain(grid.auxiliary.iter().chain(&grid.side).cloned()) {
        let (name, dimensions, attributes) = (kept.name, kept.dimensions, kept.attributes);
        variables.push(Variable { name, dimensions, attributes, data: Data::Values(kept.values) });
    }

    let mut attributes = grid.attributes.clone();
    attributes.remove(READ_OPTIONS);
    let owners = export.fields.iter().map(|field| &field.1.attributes).chain([&attributes]);
    let listed: HashSet<&str> =
        owners.filter_map(|own| own.text("coordinates")).flat_map(str::split_whitespace).collect();
    let unlisted: Vec<&str> = grid
        .auxiliary
        .iter()
        .map(|v| v.name.as_str())
        .filter(|name| !listed.contains(name))
        .collect();
    for (index, field) in &export.fields {
        let mut attributes = without_storage(&field.attributes);
        if !unlisted.is_empty() {
            let names: Vec<&str> =
                attributes.text("coordinates").into_iter().chain(unlisted.clone()).collect();
            let names = names.join(" ");
            attributes.insert("coordinates", names.as_str());
        }
        // NaN as the fill also turns off NetCDF's default one, which a valid value could equal.
        let single = field.float_type() == FloatType::F32;
        attributes.insert(
            "_FillValue",
            if single { Values::F32(vec![f32::NAN]) } else { Values::F64(vec![f64::NAN]) },
        );
        let dimensions = grid.axes.iter().map(|axis| (axis.name.clone(), axis.len)).collect();
        let data = Data::Field(*index, field.float_type());
        variables.push(Variable { name: field.name.clone(), dimensions, attributes, data });
    }
    make_names_safe(&mut variables, export);
    (attributes, variables)
}

/// In Zarr a name is a folder, so it must not lead elsewhere. NetCDF has much the same rules.
fn make_names_safe(variables: &mut [Variable], export: &Export) {
    let safe = |name: &str| {
        let name = &name[..name.floor_char_boundary(MAX_NAME_BYTES)];
        let name = name.replace(|c: char| c.is_control() || matches!(c, '/' | '\\' | ':'), "_");
        let reserved =
            name.is_empty() || name.starts_with('.') || name.eq_ignore_ascii_case("zarr.json");
        if reserved { format!("_{name}") } else { name }
    };
    let all = variables.iter().flat_map(|v| v.dimensions.iter().map(|d| &d.0).chain([&v.name]));
    let mut taken: HashSet<String> = all.cloned().collect();
    let mut renamed = HashMap::new();
    let mut written = HashSet::new();
    for variable in variables {
        for name in variable.dimensions.iter_mut().map(|d| &mut d.0).chain([&mut variable.name]) {
            if safe(name) != *name {
                let new = renamed.entry(name.clone()).or_insert_with(|| {
                    let new = free_name(&safe(name), |name| taken.contains(name));
                    export.warn(&format!("the name {name} is written as {new}"));
                    taken.insert(new.clone());
                    new
                });
                name.clone_from(new);
            }
        }
        if !written.insert(variable.name.clone()) {
            let new = free_name(&variable.name, |name| taken.contains(name));
            export.warn(&format!("a second variable {} is written as {new}", variable.name));
            taken.insert(new.clone());
            variable.name = new;
        }
    }
}
