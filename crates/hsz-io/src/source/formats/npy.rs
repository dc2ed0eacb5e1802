//! NumPy's `.npy`, in either order and byte order.

use std::fs::File;
use std::io::BufReader;
use std::io::Seek;

use hsz_core::shape_text;
use npyz::{DType, NpyHeader, Order};

use super::Input;
use super::flat::Flat;
use crate::batches::product;
use crate::error::InFile;
use crate::{Dataset, Element, Result};

pub(super) fn open(input: &Input) -> Result<Option<Dataset>> {
    let Some(rest) = input.head.strip_prefix(b"\x93NUMPY") else { return Ok(None) };
    // The library allocates what the header claims before it reads it.
    if let [2 | 3, _, a, b, c, d, ..] = *rest
        && u64::from(u32::from_le_bytes([a, b, c, d])) > input.len
    {
        return Err(input.error("the .npy header is longer than the file"));
    }
    let mut file = BufReader::new(File::open(input.path).in_file(input.path)?);
    let header = NpyHeader::from_reader(&mut file)
        .map_err(|error| input.error(format!("the .npy header is damaged: {error}")))?;
    let offset = file.stream_position().in_file(input.path)?;

    let code = match header.dtype() {
        DType::Plain(code) => code.to_string(),
        other => other.descr(),
    };
    let element = Element::from_numpy(&code).ok_or_else(|| {
        input.error(format!(
            "its type is {code}, but a field holds floats or integers: save each real component \
             as an array of its own"
        ))
    })?;
    let shape = header.shape().to_vec();
    let expected = product(&shape).saturating_mul(element.size());
    let mut dataset = input.dataset("npy");
    let sizes = format!(
        "{} values of {} take {expected} bytes, and it has {}",
        shape_text(&shape),
        element.name(),
        input.len - offset
    );
    if input.len - offset < expected {
        return Err(input.error(format!("the file is cut short: {sizes}")));
    } else if input.len - offset > expected {
        dataset.notes.push(format!("what follows its first array is left out: {sizes}"));
    }

    let (big_endian, fortran) = (code.starts_with('>'), header.order() == Order::Fortran);
    let flat = Flat { path: input.path.to_owned(), offset, shape, element, big_endian, fortran };
    dataset.push(flat.into_array(input.stem()));
    Ok(Some(dataset))
}
