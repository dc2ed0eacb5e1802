//! Zarr versions 2 and 3, in a folder.
//!
//! May import: `batches`, `element`, `error`, `source::dataset`.

pub(crate) mod json;

use std::fs;
use std::path::Path;
use std::sync::Arc;

use base64::Engine;
use base64::prelude::BASE64_STANDARD;
use hsz_core::{Attributes, Region, Values};
use serde_json::Value;
use zarrs::array::{ArrayBytes, ArrayShardedExt, ArraySubset};
use zarrs::filesystem::FilesystemStore;

use super::{Input, fixed_text};
use crate::batches::product;
use crate::error::InFile;
use crate::source::dataset::{join_path, split_path};
use crate::{Array, Dataset, Element, Result, Source, SourceError};

/// The files that make a folder a node: of version 3, and an array or a group of version 2.
const NODE_FILES: [&str; 3] = ["zarr.json", ".zarray", ".zgroup"];

/// The largest chunk to decode.
const MAX_CHUNK_BYTES: u64 = 1 << 32;

/// No measurement is this large, so a `fill_value` that is can only mean missing.
const EVIDENT_FILL: f64 = 1e19;

/// The settings of Blosc in version 3. Some writers add others, which decoding has no use for.
const BLOSC_KEYS: [&str; 5] = ["cname", "clevel", "shuffle", "typesize", "blocksize"];

pub(crate) fn is_node(folder: &Path) -> bool {
    NODE_FILES.iter().any(|name| folder.join(name).is_file())
}

pub(super) fn open(input: &Input) -> Result<Option<Dataset>> {
    if !input.is_folder || !is_node(input.path) {
        return Ok(None);
    }
    let mut dataset = input.dataset("Zarr");
    let mut pending = vec![(input.path.to_owned(), String::new())];
    let mut seen = std::collections::HashSet::new();
    while let Some((folder, path)) = pending.pop() {
        // Links can lead to a folder twice, or in a circle.
        let is_new = seen.insert(fs::canonicalize(&folder).in_file(&folder)?);
        if !is_new && !input.options.picks_through(&path) {
            continue;
        }
        let metadata = node_metadata(&folder)?;
        if metadata.get("shape").is_some() {
            let path = if path.is_empty() { input.stem() } else { path };
            match array(&folder, &path, metadata, &mut dataset.notes) {
                Ok(array) => dataset.push(array),
                Err(why) => dataset.unreadable.push((path, why.to_string())),
            }
            continue;
        }
        let entries = fs::read_dir(&folder).and_then(Iterator::collect::<Result<Vec<_>, _>>);
        let mut names: Vec<_> = entries.in_file(&folder)?.iter().map(|e| e.file_name()).collect();
        names.sort();
        let child = |name: &std::ffi::OsString| {
            (folder.join(name), join_path(&path, &name.to_string_lossy()))
        };
        pending.extend(names.iter().rev().map(child).filter(|(folder, _)| is_node(folder)));
        dataset.groups.push((path, json::attributes(&metadata["attributes"])));
    }
    Ok(Some(dataset))
}

/// The metadata of a node, with its attributes under `attributes` in either version.
fn node_metadata(folder: &Path) -> Result<Value> {
    let file = NODE_FILES.iter().map(|name| folder.join(name)).find(|file| file.is_file());
    let mut metadata = json::read(&file.unwrap_or_default())?;
    let attributes = folder.join(".zattrs");
    if !metadata.contains_key("node_type") && attributes.is_file() {
        metadata.insert("attributes".into(), json::read(&attributes)?.into());
    }
    Ok(metadata.into())
}

fn array(
    folder: &Path,
    path: &str,
    mut metadata: Value,
    notes: &mut Vec<String>,
) -> Result<Array, SourceError> {
    let is_v2 = metadata["zarr_format"] == 2;
    let mut attributes = json::attributes(&metadata["attributes"]);
    let names: Vec<String> = match attributes.remove("_ARRAY_DIMENSIONS") {
        Some(Values::Text(names)) => names,
        _ => {
            let names = metadata["dimension_names"].as_array().into_iter().flatten();
            names.map(|name| name.as_str().unwrap_or_default().to_owned()).collect()
        }
    };
    let datatype = metadata[if is_v2 { "dtype" } else { "data_type" }].clone();
    let kind = ElementCodec::of(&datatype, &mut attributes)
        .ok_or_else(|| format!("its type, {datatype}, is neither a real number nor text"))?;

    // xarray keeps `_FillValue` in the `fill_value` of version 2. To others, that is only what an
    // unwritten chunk holds, and is often a valid 0.
    let fill =
        json::values(&metadata["fill_value"]).filter(|fill| Element::of(fill) != Element::Text);
    if let Some(fill) = fill.filter(|_| attributes.get("_FillValue").is_none()) {
        let number = fill.to_f64().and_then(|numbers| numbers.first().copied()).unwrap_or(0.0);
        let is_of_xarray = is_v2 && !names.is_empty() && !metadata["fill_value"].is_boolean();
        if is_of_xarray && number == 0.0 && attributes.get("scale_factor").is_none() {
            if names != [split_path(path).1] {
                notes.push(format!(
                    "the zeros of {path} are kept, though 0 is its fill_value: pass --missing 0 if \
                     they are missing values"
                ));
            }
        } else if is_of_xarray {
            attributes.insert("_FillValue", fill);
        } else if number.abs() >= EVIDENT_FILL && number.is_finite() {
            notes.push(format!("the fill_value of {path}, {number:e}, is taken for missing"));
            attributes.insert("_FillValue", fill);
        }
    }

    // The library scales the fill of an unwritten chunk as if it had been stored.
    if ["codecs", "filters"]
        .iter()
        .any(|key| metadata[key].to_string().contains("fixedscaleoffset"))
    {
        return Err(
            "its codec fixedscaleoffset is not supported: have zarr-python write it with its \
                    default codecs"
                .into(),
        );
    }
    tidy(&mut metadata, kind);
    let store = Arc::new(FilesystemStore::new(folder)?);
    let stored =
        zarrs::array::Array::new_with_metadata(store, "/", serde_json::from_value(metadata)?)
            .map_err(|error| {
                format!("{error}: have zarr-python write it with its default codecs")
            })?;
    let shape = stored.shape().to_vec();
    let chunk = stored
        .effective_subchunk_shape()
        .or_else(|| stored.chunk_shape(&vec![0; shape.len()]).ok());
    let chunk: Option<Vec<u64>> = chunk.map(|chunk| chunk.iter().map(|len| len.get()).collect());
    let size = stored.data_type().fixed_size().unwrap_or(1) as u64;
    if product(chunk.as_deref().unwrap_or_default()).saturating_mul(size) > MAX_CHUNK_BYTES {
        return Err("its chunks are over 4 GiB: write it with smaller ones".into());
    }
    let element = if let ElementCodec::Numbers(element) = kind { element } else { Element::Text };
    let array = Array::new(path, element, &shape, Data { stored, kind, chunk });
    Ok(array.with_dimensions(names).with_attributes(attributes))
}

/// Respells metadata that the library refuses, without changing what the chunks decode to.
fn tidy(metadata: &mut Value, kind: ElementCodec) {
    match kind {
        ElementCodec::Bytes(width) => {
            metadata["fill_value"] = BASE64_STANDARD.encode(vec![0; width.into()]).into();
            match metadata.get_mut("dtype") {
                Some(dtype) => *dtype = format!("|V{width}").into(),
                None => metadata["data_type"] = format!("r{}", 8 * u32::from(width)).into(),
            }
        }
        ElementCodec::Strings | ElementCodec::Unicode if metadata["fill_value"].is_null() => {
            metadata["fill_value"] = "".into();
        }
        ElementCodec::Numbers(_) => {
            if let Some(dtype) = metadata["dtype"].as_str().filter(|dtype| dtype.contains("M8[")) {
                metadata["dtype"] = dtype.replace("M8[", "i8[").split('[').next().into();
                if metadata["fill_value"] == "NaT" {
                    metadata["fill_value"] = i64::MIN.into();
                }
            }
        }
        _ => {}
    }
    for key in ["codecs", "filters"] {
        metadata.get_mut(key).into_iter().for_each(tidy_codecs);
    }
}

fn tidy_codecs(codecs: &mut Value) {
    let Some(codecs) = codecs.as_array_mut() else { return };
    // Bit rounding acts only on the way in.
    let name = |codec: &Value| codec.get("id").unwrap_or(&codec["name"]).to_string();
    codecs.retain(|codec| !name(codec).contains("bitround"));
    for codec in codecs {
        let is_blosc = codec["name"] == "blosc";
        if let Some(settings) = codec.get_mut("configuration").and_then(Value::as_object_mut) {
            settings.retain(|key, _| !is_blosc || BLOSC_KEYS.contains(&key.as_str()));
            settings.get_mut("codecs").into_iter().for_each(tidy_codecs);
        }
    }
}

/// How the elements of an array are decoded.
#[derive(Clone, Copy)]
enum ElementCodec {
    Numbers(Element),
    Strings,
    /// Bytes, of this width.
    Bytes(u16),
    /// Fixed-width UTF-32.
    Unicode,
}

impl ElementCodec {
    /// NumPy's dates become CF times, through `attributes`.
    fn of(datatype: &Value, attributes: &mut Attributes) -> Option<Self> {
        let name = datatype.as_str().or(datatype["name"].as_str())?;
        let code = name.trim_start_matches(['<', '>', '|']);
        let settings = &datatype["configuration"];
        let date_unit = match name {
            "numpy.datetime64" if settings["scale_factor"] == 1 => settings["unit"].as_str(),
            _ => code.strip_prefix("M8[").and_then(|unit| unit.strip_suffix(']')),
        };
        if let Some(unit) = date_unit {
            let unit = match unit {
                "D" => "days",
                "h" => "hours",
                "m" => "minutes",
                "s" => "seconds",
                "ms" => "milliseconds",
                "us" => "microseconds",
                "ns" => "nanoseconds",
                _ => return None,
            };
            attributes.insert("units", format!("{unit} since 1970-01-01").as_str());
            attributes.insert("calendar", "proleptic_gregorian");
            return Some(Self::Numbers(Element::I64));
        }
        Some(match code {
            "bool" => Self::Numbers(Element::U8),
            "string" | "O" => Self::Strings,
            "fixed_length_utf32" => Self::Unicode,
            _ if code.starts_with('U') => Self::Unicode,
            "null_terminated_bytes" => {
                Self::Bytes(settings["length_bytes"].as_u64()?.try_into().ok()?)
            }
            _ if code.starts_with('S') => Self::Bytes(code[1..].parse().ok()?),
            _ if code == name => Self::Numbers(Element::named(name)?),
            _ => Self::Numbers(Element::from_numpy(name)?),
        })
    }
}

struct Data {
    stored: zarrs::array::Array<FilesystemStore>,
    kind: ElementCodec,
    chunk: Option<Vec<u64>>,
}

impl Source for Data {
    fn read(&self, region: &Region, spare: Values) -> Result<Values, SourceError> {
        let subset =
            ArraySubset::new_with_start_shape(region.start().to_vec(), region.shape().to_vec())?;
        if let ElementCodec::Strings = self.kind {
            return Ok(Values::Text(self.stored.retrieve_array_subset(&subset)?));
        }
        let bytes = self.stored.retrieve_array_subset::<ArrayBytes>(&subset)?.into_fixed()?;
        let count = region.points() as usize;
        let strings = bytes.chunks((bytes.len() / count).max(1));
        let unicode = |string: &[u8]| {
            let codes = string.as_chunks().0.iter().map(|&code| u32::from_ne_bytes(code));
            codes.take_while(|&code| code != 0).filter_map(char::from_u32).collect()
        };
        match self.kind {
            ElementCodec::Numbers(element) => {
                element.read_bytes(count, cfg!(target_endian = "big"), spare, |values| {
                    values.copy_from_slice(&bytes);
                    Ok(())
                })
            }
            ElementCodec::Unicode => Ok(Values::Text(strings.map(unicode).collect())),
            _ => Ok(Values::Text(strings.map(fixed_text).collect())),
        }
    }

    fn chunk_shape(&self) -> Option<Vec<u64>> {
        self.chunk.clone()
    }
}
