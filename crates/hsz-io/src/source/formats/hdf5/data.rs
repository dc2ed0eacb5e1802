//! The values of an HDF5 dataset.

use hdf5_reader::error::Error;
use hdf5_reader::messages::datatype::{StringSize, VarLenKind};
use hdf5_reader::{Dataset, Datatype, H5Type, SliceInfo, SliceInfoElem};
use hsz_core::{Region, Values};

use super::Node;
use crate::element::{Number, by_element, widen_halves};
use crate::source::dataset::Dimension;
use crate::source::formats::fixed_text;
use crate::{Array, Element, Source, SourceError};

/// Filters that the library lacks, by their registered numbers.
const FILTER_NAMES: [(&str, &str); 11] = [
    ("305", "LZO"),
    ("307", "bzip2"),
    ("32000", "lzf"),
    ("32003", "Snappy"),
    ("32008", "bitshuffle"),
    ("32013", "ZFP"),
    ("32014", "fpzip"),
    ("32017", "SZ"),
    ("32024", "SZ3"),
    ("32026", "Blosc2"),
    ("32028", "SPERR"),
];

/// The dataset as an array without attributes, or why it cannot be one.
pub(super) fn array(
    node: &Node,
    mut dimensions: Vec<Dimension>,
    is_netcdf: bool,
) -> Result<Array, String> {
    let shape: Vec<u64> = dimensions.iter().map(|dimension| dimension.len).collect();
    let stored = node.stored.clone().with_padded_shape(&shape).map_err(|error| explain(&error))?;
    let element = element(stored.dtype())?;
    if shape.is_empty() && stored.num_elements().is_ok_and(|count| count == 0) {
        return Err("it holds nothing".into());
    }
    // NetCDF keeps strings as characters along a last dimension.
    let characters = matches!(stored.dtype(), Datatype::String { size: StringSize::Fixed(1), .. });
    let width =
        if characters && is_netcdf { dimensions.pop().map(|last| last.len as usize) } else { None };
    let mut array = Array::new(&node.path, element, &[], Data { stored, element, width });
    array.dimensions = dimensions;
    Ok(array)
}

fn element(datatype: &Datatype) -> Result<Element, String> {
    let code = match datatype {
        Datatype::FixedPoint { size, signed: true, .. } => format!("i{size}"),
        Datatype::FixedPoint { size, signed: false, .. } => format!("u{size}"),
        Datatype::FloatingPoint { size, .. } => format!("f{size}"),
        Datatype::Enum { base, .. } => return element(base),
        Datatype::String { .. } | Datatype::VarLen { kind: VarLenKind::String, .. } => {
            return Ok(Element::Text);
        }
        Datatype::Compound { .. } => {
            return Err("its type is compound: save each member as a variable of its own".into());
        }
        _ => return Err("its type is neither a number nor text".into()),
    };
    Element::from_numpy(&code).ok_or_else(|| format!("its number type, {code}, is not supported"))
}

/// The library's error, with a way out where there is one.
pub(super) fn explain(error: &Error) -> String {
    match error {
        Error::Context { source, .. } => explain(source),
        Error::UnsupportedFilter(filter) => {
            let number = filter.rsplit(' ').next().unwrap_or_default();
            let name = FILTER_NAMES.iter().find(|known| known.0 == number);
            let name = name.map(|known| format!(" ({})", known.1)).unwrap_or_default();
            format!(
                "it needs HDF5 filter {number}{name}, which is not built in: rewrite the file \
                 without it, as with `h5repack -f NONE` or `nccopy -F none`"
            )
        }
        Error::UnsupportedLayoutClass(3) => {
            "it is a virtual dataset: give the files behind it as inputs".to_owned()
        }
        other => other.to_string(),
    }
}

struct Data {
    stored: Dataset,
    element: Element,
    /// The length of each string of a character array.
    width: Option<usize>,
}

impl Data {
    fn slice<T: H5Type>(&self, region: &Region) -> Result<Vec<T>, Error> {
        let slice = |axis| {
            let range = region.range(axis);
            SliceInfoElem::Slice { start: range.start, end: range.end, step: 1 }
        };
        let values = match region.shape().len() {
            0 => self.stored.read_array()?,
            rank => {
                let selections = (0..rank).map(slice).collect();
                self.stored.read_slice_parallel(&SliceInfo { selections })?
            }
        };
        Ok(values.into_raw_vec_and_offset().0)
    }

    fn integers<T: H5Type + Number>(&self, region: &Region) -> Result<Values, Error> {
        Ok(T::wrap(self.slice::<Integer<T>>(region)?.into_iter().map(|bits| bits.0).collect()))
    }

    fn values(&self, region: &Region) -> Result<Values, Error> {
        if self.element == Element::F16 {
            return self.integers::<u16>(region).map(widen_halves);
        }
        by_element!(self.element, T => match self.stored.dtype() {
            Datatype::Enum { .. } => self.integers::<T>(region),
            _ => self.slice::<T>(region).map(T::wrap),
        }, Text => Ok(Values::Text(match self.width {
            Some(0) => vec![String::new(); region.points() as usize],
            Some(width) => self.stored.read_raw_bytes()?.chunks(width).map(fixed_text).collect(),
            None => self.stored.read_strings()?,
        })))
    }
}

impl Source for Data {
    fn read(&self, region: &Region, _: Values) -> Result<Values, SourceError> {
        self.values(region).map_err(|error| explain(&error).into())
    }

    fn chunk_shape(&self) -> Option<Vec<u64>> {
        Some(self.stored.chunks()?.into_iter().map(u64::from).collect())
    }
}

/// The number behind an enumeration or a boolean, or the bits of a half-precision float.
#[derive(Clone)]
struct Integer<T>(T);

impl<T: H5Type> H5Type for Integer<T> {
    fn hdf5_type() -> Datatype {
        T::hdf5_type()
    }

    fn from_bytes(bytes: &[u8], datatype: &Datatype) -> Result<Self, Error> {
        match *datatype {
            Datatype::Enum { ref base, .. } => T::from_bytes(bytes, base),
            Datatype::FloatingPoint { size, byte_order } => {
                T::from_bytes(bytes, &Datatype::FixedPoint { size, signed: false, byte_order })
            }
            _ => T::from_bytes(bytes, datatype),
        }
        .map(Self)
    }

    fn element_size(_: &Datatype) -> usize {
        size_of::<T>()
    }
}
