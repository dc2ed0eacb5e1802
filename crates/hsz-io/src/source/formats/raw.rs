//! Bare numbers in C order, whose layout the user gives.

use hsz_core::shape_text;

use super::Input;
use super::flat::Flat;
use crate::batches::product;
use crate::error::usage;
use crate::{Dataset, Element, Result};

/// Files that users may take for inputs, with what to do about each.
const FOREIGN: [(&[u8], &str); 9] = [
    (b"GRIB", "a GRIB file: convert it first, as with `cdo -f nc4 copy` or `grib_to_netcdf`"),
    (b"\x0e\x03\x13\x01", "an HDF4 file: convert it first, as with `h4toh5`"),
    (b"PK\x03\x04", "a zip archive, such as a .npz file or a zipped Zarr store: unzip it first"),
    (b"\x1f\x8b\x08", "compressed with gzip: unpack it first"),
    (b"\xfd7zXZ", "compressed with xz: unpack it first"),
    (b"II*\0", "a TIFF image: convert it first, as with `gdal_translate -of netCDF`"),
    (b"MM\0*", "a TIFF image: convert it first, as with `gdal_translate -of netCDF`"),
    (b"PAR1", "a Parquet table: write it with `hsz sql`, by COPY (SELECT ...) TO 'out.hsz'"),
    (b"version https://", "a Git LFS pointer: fetch the data with `git lfs pull`"),
];

pub(super) fn open(input: &Input) -> Result<Option<Dataset>> {
    if input.is_folder {
        return Ok(None);
    }
    let options = input.options;
    let extension = input.path.extension().unwrap_or_default().to_string_lossy().to_lowercase();
    let by_extension =
        if extension == "d64" { Some(Element::F64) } else { Element::named(&extension) };
    let element = options.dtype.or(by_extension).unwrap_or(Element::F32);
    let bytes = |shape: &[u64], element: Element| product(shape).saturating_mul(element.size());

    let Some(shape) =
        options.write.shape.clone().filter(|shape| bytes(shape, element) == input.len)
    else {
        if hsz_core::is_hsz_file(input.path) {
            return Err(input.error("this is an HSZ file already: `hsz decompress` exports it"));
        }
        if let Some((_, advice)) = FOREIGN.iter().find(|(magic, _)| input.head.starts_with(magic)) {
            return Err(input.error(format!("this is {advice}")));
        }
        let Some(shape) = &options.write.shape else {
            return Err(no_shape(input, element, &extension));
        };
        let mut others = [Element::F32, Element::F64, Element::I16, Element::U8].into_iter();
        let hint = match others.find(|&other| bytes(shape, other) == input.len) {
            Some(other) => format!("it would fit with --dtype {}", other.name()),
            None => "check --shape and --dtype".to_owned(),
        };
        return Err(input.error(format!(
            "the file has {} bytes, but --shape {} of {} takes {}: {hint}",
            input.len,
            shape_text(shape),
            element.name(),
            bytes(shape, element)
        )));
    };

    let big_endian = options.big_endian.unwrap_or(false);
    let path = input.path.to_owned();
    let flat = Flat { path, offset: 0, shape, element, big_endian, fortran: false };
    let mut dataset = input.dataset("raw");
    dataset.push(flat.into_array(input.stem()));
    Ok(Some(dataset))
}

fn no_shape(input: &Input, element: Element, extension: &str) -> crate::Error {
    let unknown = "not a NetCDF, HDF5, .npy or HSZ file";
    if input.len == 0 {
        return input.error("the file is empty");
    }
    if ["nc", "nc4", "cdf", "h5", "hdf5", "npy", "hsz"].contains(&extension) {
        return input.error(format!("{unknown}, whatever its name says: it may be damaged"));
    }
    usage!(
        "{}: {unknown}. If it is raw, give --shape, slowest axis first, as in --shape 100x500x500: \
         its {} bytes are {} values of {}",
        input.path.display(),
        input.len,
        input.len / element.size(),
        element.name()
    )
}
