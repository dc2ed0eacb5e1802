//! Classic NetCDF: CDF-2, or CDF-5 where a type or a size needs it.
//!
//! The header is encoded here because the libraries that need no system HDF5 build the whole file
//! in memory. After the header, each variable is a flat big-endian array.

use std::io::Seek;
use std::io::{SeekFrom, Write};

use hsz_core::{Attributes, Values};

use super::cf::{self, Data, Variable};
use super::{Export, flat};
use crate::batches::product;
use crate::element::{Number, Scalar, by_element};
use crate::error::{InFile, data};
use crate::names::free_name;
use crate::{Element, Result};

const DIMENSION_LIST: u32 = 10;
const VARIABLE_LIST: u32 = 11;
const ATTRIBUTE_LIST: u32 = 12;

/// The types in the order of their codes, from 1. CDF-2 has the first six.
const TYPES: [Element; 11] = {
    use Element::{F32, F64, I8, I16, I32, I64, Text, U8, U16, U32, U64};
    [I8, Text, I16, I32, F32, F64, U8, U16, U32, I64, U64]
};
const CDF2_TYPES: usize = 6;

/// CDF-2 counts in signed 32-bit integers.
const CDF2_MAX_BYTES: u64 = i32::MAX as u64 - 3;

/// Everything is padded to a multiple of this.
const ALIGNMENT: u64 = 4;

pub(super) fn write(export: &mut Export) -> Result<()> {
    let path = export.output;
    let (attributes, mut variables) = cf::contents(export);
    let dimensions = prepare(&mut variables)
        .map_err(|why| data!("{}: {why}: write .zarr instead", path.display()))?;
    let output = export.create()?;
    let mut file = output.file();

    let is_new = |element: Element| !TYPES[..CDF2_TYPES].contains(&element);
    let has_new = |attributes: &Attributes| attributes.iter().any(|(_, v)| is_new(Element::of(v)));
    let wide = has_new(&attributes)
        || variables.iter().any(|v| {
            is_new(v.element()) || has_new(&v.attributes) || stored_bytes(v) > CDF2_MAX_BYTES
        });
    let encode = |start: u64| Header::encode(wide, &dimensions, &attributes, &variables, start);
    let mut offset = encode(0).len() as u64;
    file.write_all(&encode(offset)).in_file(path)?;

    for variable in variables.iter().filter(|variable| !is_record(variable)) {
        match &variable.data {
            Data::Field(index, float_type) => {
                flat::write_field(export, *index, file, offset, *float_type, true)?
            }
            Data::Values(values) => {
                let width = variable.dimensions.last().map_or(0, |dimension| dimension.1 as usize);
                file.seek(SeekFrom::Start(offset)).in_file(path)?;
                file.write_all(&big_endian(values, width)).in_file(path)?;
            }
        }
        offset += stored_bytes(variable);
    }
    file.set_len(offset).in_file(path)?;
    output.commit()
}

/// Fits the variables to the classic model, and gives their dimensions.
fn prepare(variables: &mut [Variable]) -> Result<Vec<(String, u64)>, String> {
    let mut dimensions: Vec<(String, u64)> = Vec::new();
    for (at, dimension) in variables.iter().flat_map(|v| v.dimensions.iter().enumerate()) {
        // A length of 0 marks the record dimension, which comes first.
        let is_second_empty = dimensions.iter().any(|known| known.1 == 0 && known != dimension);
        if dimension.1 == 0 && (at > 0 || is_second_empty) {
            return Err(format!(
                "{} has no points, which NetCDF allows only for one first axis",
                dimension.0
            ));
        }
        match dimensions.iter().find(|known| known.0 == dimension.0) {
            None => dimensions.push(dimension.clone()),
            Some(known) if known == dimension => {}
            Some(_) => return Err(format!("the dimension {} has two lengths", dimension.0)),
        }
    }
    for variable in variables.iter_mut() {
        let element = variable.element();
        // NetCDF wants a fill of the variable's own type.
        if let Some(fill) =
            variable.attributes.get("_FillValue").filter(|fill| Element::of(fill) != element)
        {
            let number = Scalar::all(fill).and_then(|numbers| numbers.first().copied());
            let fits = |number: &Scalar| element.is_float() || !number.float().is_nan();
            match by_element!(element, T => number.filter(fits).map(|n| T::wrap(vec![T::cast(n)])), Text => None)
            {
                Some(fill) => variable.attributes.insert("_FillValue", fill),
                None => drop(variable.attributes.remove("_FillValue")),
            }
        }
        if let Data::Values(Values::Text(text)) = &variable.data {
            let width = text.iter().map(String::len).max().unwrap_or(0).max(1) as u64;
            let clashes =
                |name: &str| dimensions.iter().any(|known| known.0 == name && known.1 != width);
            let characters = (free_name(&format!("string{width}"), clashes), width);
            if !dimensions.contains(&characters) {
                dimensions.push(characters.clone());
            }
            variable.dimensions.push(characters);
            variable.attributes.remove("_FillValue");
            variable.attributes.insert("_Encoding", "utf-8");
        }
    }
    variables.sort_by_key(is_record);
    Ok(dimensions)
}

/// Whether it lies along the record dimension, and so has no values here.
fn is_record(variable: &Variable) -> bool {
    variable.dimensions.first().is_some_and(|dimension| dimension.1 == 0)
}

/// The padded size of a variable, or of one record of it.
fn stored_bytes(variable: &Variable) -> u64 {
    let size = if variable.element() == Element::Text { 1 } else { variable.element().size() };
    (product(&variable.shape()[usize::from(is_record(variable))..]) * size)
        .next_multiple_of(ALIGNMENT)
}

/// Numbers in big-endian order, or strings padded to `width`.
fn big_endian(values: &Values, width: usize) -> Vec<u8> {
    if let Values::Text(text) = values {
        return text
            .iter()
            .flat_map(|string| string.bytes().chain(std::iter::repeat(0)).take(width))
            .collect();
    }
    by_element!(Element::of(values), T => {
        let ordered: Vec<_> = T::view(values).iter().flat_map(|value| value.to_be_bytes()).collect();
        ordered
    }, Text => Vec::new())
}

struct Header {
    bytes: Vec<u8>,
    /// Whether this is CDF-5, which counts in 64 bits.
    wide: bool,
}

impl Header {
    /// The header for data that starts at `offset`. Its length does not depend on that.
    fn encode(
        wide: bool,
        dimensions: &[(String, u64)],
        attributes: &Attributes,
        variables: &[Variable],
        mut offset: u64,
    ) -> Vec<u8> {
        let mut header = Self { bytes: vec![b'C', b'D', b'F', if wide { 5 } else { 2 }], wide };
        let records = 0;
        header.count(records);
        header.list(DIMENSION_LIST, dimensions.len());
        for (name, len) in dimensions {
            header.text(name);
            header.count(*len);
        }
        header.attributes(attributes);
        header.list(VARIABLE_LIST, variables.len());
        for variable in variables {
            header.text(&variable.name);
            header.count(variable.dimensions.len() as u64);
            for dimension in &variable.dimensions {
                header.count(
                    dimensions.iter().position(|known| known == dimension).unwrap_or(0) as u64
                );
            }
            header.attributes(&variable.attributes);
            header.element(variable.element());
            header.count(stored_bytes(variable));
            header.bytes.extend(offset.to_be_bytes());
            offset += stored_bytes(variable);
        }
        header.bytes
    }

    fn count(&mut self, count: u64) {
        self.bytes.extend(&count.to_be_bytes()[if self.wide { 0 } else { 4 }..]);
    }

    fn list(&mut self, tag: u32, len: usize) {
        self.bytes.extend(if len == 0 { 0 } else { tag }.to_be_bytes());
        self.count(len as u64);
    }

    fn element(&mut self, element: Element) {
        let code = TYPES.iter().position(|&known| known == element).map_or(0, |at| at as u32 + 1);
        self.bytes.extend(code.to_be_bytes());
    }

    fn padded(&mut self, count: usize, bytes: &[u8]) {
        self.count(count as u64);
        self.bytes.extend(bytes);
        self.bytes.resize(self.bytes.len().next_multiple_of(ALIGNMENT as usize), 0);
    }

    fn text(&mut self, text: &str) {
        self.padded(text.len(), text.as_bytes());
    }

    /// An attribute of several strings becomes one, joined by commas.
    fn attributes(&mut self, attributes: &Attributes) {
        self.list(ATTRIBUTE_LIST, attributes.iter().len());
        for (name, values) in attributes.iter() {
            self.text(name);
            self.element(Element::of(values));
            match values {
                Values::Text(_) => self.text(&values.to_string()),
                numbers => self.padded(numbers.len(), &big_endian(numbers, 0)),
            }
        }
    }
}
