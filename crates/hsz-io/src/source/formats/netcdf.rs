//! Classic NetCDF: CDF-1, CDF-2 with its 64-bit offsets, and CDF-5. NetCDF-4 is HDF5.

use std::sync::Arc;

use hsz_core::{Attributes, Region, Values};
use netcdf_reader::{NcAttrValue, NcAttribute, NcFile, NcSliceInfo, NcSliceInfoElem, NcType};

use super::{Input, Storage};
use crate::element::{Number, by_element};
use crate::{Array, Dataset, Element, Result, Source, SourceError};

pub(super) fn open(input: &Input) -> Result<Option<Dataset>> {
    let [b'C', b'D', b'F', 1 | 2 | 5, ..] = input.head[..] else { return Ok(None) };
    let file = NcFile::from_storage(Arc::new(Storage::of(input)));
    let file = Arc::new(file.map_err(|error| input.error(error))?);
    let root = file.root_group().map_err(|error| input.error(error))?;

    let mut dataset = input.dataset("NetCDF");
    dataset.groups.push((String::new(), attributes(&root.attributes)));
    for variable in &root.variables {
        let element = match variable.dtype {
            NcType::Byte => Element::I8,
            NcType::UByte => Element::U8,
            NcType::Short => Element::I16,
            NcType::UShort => Element::U16,
            NcType::Int => Element::I32,
            NcType::UInt => Element::U32,
            NcType::Int64 => Element::I64,
            NcType::UInt64 => Element::U64,
            NcType::Float => Element::F32,
            NcType::Double => Element::F64,
            _ => Element::Text,
        };
        let mut shape = variable.shape();
        if element == Element::Text {
            // The last dimension counts the characters of each string.
            shape.pop();
        }
        let source = Variable { file: Arc::clone(&file), name: variable.name.clone(), element };
        let mut array = Array::new(&variable.name, element, &shape, source)
            .with_dimensions(variable.dimensions.iter().map(|dimension| &dimension.name))
            .with_attributes(attributes(&variable.attributes));
        if element != Element::Text && array.bytes() > input.len {
            let (name, bytes) = (&variable.name, array.bytes());
            return Err(input.error(format!(
                "the file is cut short or damaged: it has {} bytes, but variable {name} takes \
                 {bytes}",
                input.len
            )));
        }
        array.default_fill = true;
        dataset.push(array);
    }
    Ok(Some(dataset))
}

fn attributes(stored: &[NcAttribute]) -> Attributes {
    stored.iter().filter_map(|a| Some((&a.name, attribute_values(a.value.clone())?))).collect()
}

/// `None` for compound and other user-defined types.
pub(super) fn attribute_values(value: NcAttrValue) -> Option<Values> {
    Some(match value {
        NcAttrValue::Bytes(values) => Values::I8(values),
        NcAttrValue::UBytes(values) => Values::U8(values),
        NcAttrValue::Shorts(values) => Values::I16(values),
        NcAttrValue::UShorts(values) => Values::U16(values),
        NcAttrValue::Ints(values) => Values::I32(values),
        NcAttrValue::UInts(values) => Values::U32(values),
        NcAttrValue::Int64s(values) => Values::I64(values),
        NcAttrValue::UInt64s(values) => Values::U64(values),
        NcAttrValue::Floats(values) => Values::F32(values),
        NcAttrValue::Doubles(values) => Values::F64(values),
        NcAttrValue::Chars(text) => text.trim_end_matches('\0').into(),
        NcAttrValue::Strings(text) => Values::Text(text),
        NcAttrValue::UserDefined { .. } => return None,
    })
}

struct Variable {
    file: Arc<NcFile>,
    name: String,
    element: Element,
}

impl Source for Variable {
    fn read(&self, region: &Region, _: Values) -> Result<Values, SourceError> {
        let slice = |axis| {
            let range = region.range(axis);
            NcSliceInfoElem::Slice { start: range.start, end: range.end, step: 1 }
        };
        let selection = NcSliceInfo { selections: (0..region.shape().len()).map(slice).collect() };
        Ok(by_element!(self.element, T => {
            let values = self.file.read_variable_slice::<T>(&self.name, &selection)?;
            T::wrap(values.into_raw_vec_and_offset().0)
        }, Text => Values::Text(self.file.read_variable_as_strings(&self.name)?)))
    }
}
