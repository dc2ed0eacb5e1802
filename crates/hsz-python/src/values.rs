//! Arrays and attributes between NumPy and Rust.

use hsz_core::{Attributes, Values};
use hsz_io::Element;
use pyo3::buffer::PyBuffer;
use pyo3::exceptions::PyTypeError;
use pyo3::prelude::*;
use pyo3::types::{PyByteArray, PyDict, PyList};

/// Copies a list of strings, or an aligned NumPy array in this machine's byte order.
pub(crate) fn from_python(object: &Bound<'_, PyAny>) -> PyResult<Values> {
    if object.is_instance_of::<PyList>() {
        return Ok(Values::Text(object.extract()?));
    }
    let code: String = object.getattr("dtype")?.getattr("str")?.extract()?;
    macro_rules! copy {
        ($($variant:ident),+) => {
            match Element::from_numpy(&code) {
                $(Some(Element::$variant) => {
                    Ok(Values::$variant(PyBuffer::get(object)?.to_vec(object.py())?))
                })+
                _ => Err(PyTypeError::new_err(format!("the type {code} cannot be stored"))),
            }
        };
    }
    copy!(I8, U8, I16, U16, I32, U32, I64, U64, F32, F64)
}

/// A flat NumPy array, or a list of strings.
pub(crate) fn to_python<'py>(py: Python<'py>, values: &Values) -> PyResult<Bound<'py, PyAny>> {
    macro_rules! view {
        ($($variant:ident $code:literal),+) => {
            match values {
                $(Values::$variant(numbers) => (bytemuck::cast_slice(numbers), $code),)+
                Values::Text(text) => return text.into_pyobject(py),
                _ => return Err(PyTypeError::new_err("these values have no type in NumPy")),
            }
        };
    }
    let (bytes, code) = view!(I8 "i1", U8 "u1", I16 "i2", U16 "u2", I32 "i4", U32 "u4",
        I64 "i8", U64 "u8", F32 "f4", F64 "f8");
    as_numpy(PyByteArray::new(py, bytes), code)
}

/// A flat NumPy array on these bytes, without a copy.
pub(crate) fn as_numpy<'py>(
    bytes: Bound<'py, PyByteArray>,
    code: &str,
) -> PyResult<Bound<'py, PyAny>> {
    bytes.py().import("numpy")?.call_method1("frombuffer", (bytes, code))
}

pub(crate) fn attributes_from(dict: &Bound<'_, PyDict>) -> PyResult<Attributes> {
    dict.iter().map(|(key, value)| Ok((key.extract::<String>()?, from_python(&value)?))).collect()
}

/// An attribute of one element is a scalar, as the readers of NetCDF give it.
pub(crate) fn attributes_to<'py>(
    py: Python<'py>,
    attributes: &Attributes,
) -> PyResult<Bound<'py, PyDict>> {
    let dict = PyDict::new(py);
    for (name, values) in attributes.iter() {
        let all = to_python(py, values)?;
        dict.set_item(name, if values.len() == 1 { all.get_item(0)? } else { all })?;
    }
    Ok(dict)
}
