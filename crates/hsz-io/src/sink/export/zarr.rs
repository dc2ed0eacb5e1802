//! Zarr version 3, as xarray writes it.

use std::fmt::Display;
use std::path::Path;
use std::sync::Arc;

use hsz_core::{Attributes, Region, Values};
use hsz_write::OutputFolder;
use serde_json::{Map, Value, json};
use zarrs::array::{Array, ArraySubset, IntoArrayBytes};
use zarrs::filesystem::FilesystemStore;

use super::Export;
use super::cf::{self, Data, Variable};
use crate::element::{Number, by_element};
use crate::error::{InFile, data};
use crate::samples::with_samples;
use crate::source::formats::zarr::is_node;
use crate::source::formats::zarr::json::object;
use crate::{Element, Result};

/// A chunk of a field is whole tiles, and a few megabytes.
const CHUNK_POINTS: u64 = 1 << 20;

pub(super) fn write(export: &mut Export) -> Result<()> {
    let path = export.output;
    let (attributes, variables) = cf::contents(export);
    let output = OutputFolder::create(
        path,
        export.options.write.existing,
        &[&export.archive.path],
        is_node,
    )?;
    let batches = export.batches(CHUNK_POINTS);
    let mut consolidated = Map::new();
    for variable in &variables {
        let shape = variable.shape();
        let whole: Vec<u64> = shape.iter().map(|&len| len.max(1)).collect();
        let chunk = if let Data::Field(..) = variable.data { batches.shape() } else { &whole };
        let metadata = array_metadata(variable, chunk);
        let folder = output.draft().join(&variable.name);
        write_node(&folder, &metadata).in_file(path)?;
        let array = Chunks::open(&folder, &metadata, path)?;
        consolidated.insert(variable.name.clone(), metadata);
        match &variable.data {
            Data::Field(index, _) => export.decode(
                *index,
                &batches,
                |region, samples| {
                    with_samples!(&samples, values => array.store(region, values)).map(|()| samples)
                },
                |_, _| Ok(()),
            )?,
            Data::Values(values) if values.is_empty() => {}
            Data::Values(Values::Text(text)) => array.store(&Region::whole(&shape), text)?,
            Data::Values(values) => {
                by_element!(variable.element(), T => array.store(&Region::whole(&shape), T::view(values))?, Text => ());
            }
        }
    }
    write_node(&output.draft(), &group_metadata(&attributes, consolidated)).in_file(path)?;
    Ok(output.commit()?)
}

fn write_node(folder: &Path, metadata: &Value) -> std::io::Result<()> {
    std::fs::create_dir_all(folder)?;
    // A file system that ignores case must not let one variable replace another.
    serde_json::to_writer_pretty(std::fs::File::create_new(folder.join("zarr.json"))?, metadata)?;
    Ok(())
}

fn group_metadata(attributes: &Attributes, arrays: Map<String, Value>) -> Value {
    json!({
        "zarr_format": 3,
        "node_type": "group",
        "attributes": object(attributes, None),
        "consolidated_metadata": {"kind": "inline", "must_understand": false, "metadata": arrays},
    })
}

fn array_metadata(variable: &Variable, chunk: &[u64]) -> Value {
    let element = variable.element();
    let bytes = json!({"name": "bytes", "configuration": {"endian": "little"}});
    let (fill, serializer) = match element {
        Element::Text => (json!(""), json!({"name": "vlen-utf8", "configuration": {}})),
        _ if element.is_float() => (json!("NaN"), bytes),
        _ => (json!(0), bytes),
    };
    let mut attributes = object(&variable.attributes, Some(element));
    attributes.shift_remove("_Encoding");
    json!({
        "zarr_format": 3,
        "node_type": "array",
        "shape": variable.shape(),
        "data_type": element.zarr_name(),
        "chunk_grid": {"name": "regular", "configuration": {"chunk_shape": chunk}},
        "chunk_key_encoding": {"name": "default", "configuration": {"separator": "/"}},
        "fill_value": fill,
        "codecs": [serializer, {"name": "zstd", "configuration": {"level": 1, "checksum": true}}],
        "attributes": attributes,
        "dimension_names": variable.dimensions.iter().map(|d| &d.0).collect::<Vec<_>>(),
    })
}

/// The chunks of one array of the store at `path`.
struct Chunks<'a> {
    array: Array<FilesystemStore>,
    path: &'a Path,
}

impl<'a> Chunks<'a> {
    fn open(folder: &Path, metadata: &Value, path: &'a Path) -> Result<Self> {
        let failed = |error: &dyn Display| data!("{}: {error}", path.display());
        let store = Arc::new(FilesystemStore::new(folder).map_err(|error| failed(&error))?);
        let metadata = serde_json::from_value(metadata.clone()).map_err(|error| failed(&error))?;
        let array =
            Array::new_with_metadata(store, "/", metadata).map_err(|error| failed(&error))?;
        Ok(Self { array, path })
    }

    fn store<'v>(&self, region: &Region, values: impl IntoArrayBytes<'v>) -> Result<()> {
        let ranges: Vec<_> = (0..region.shape().len()).map(|axis| region.range(axis)).collect();
        let stored = self.array.store_array_subset(&ArraySubset::new_with_ranges(&ranges), values);
        stored.map_err(|error| data!("{}: {error}", self.path.display()))
    }
}
