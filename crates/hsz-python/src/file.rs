//! One HSZ file as arrays, for the xarray backend.

use std::io;
use std::ops::Range;

use bytes::Bytes;
use datafusion_hsz::{RemoteFile, SessionBuilder, without_secrets};
use hsz_core::{Axis, FloatType, ReadAt, Reader, Region, Variable};
use pyo3::exceptions::{PyMemoryError, PyValueError};
use pyo3::prelude::*;
use pyo3::types::{PyByteArray, PyDict};

use crate::error::from_file;
use crate::runtime::{runtime, wait};
use crate::values::{as_numpy, attributes_to, to_python};

enum Storage {
    Local(std::fs::File),
    Remote(RemoteFile),
}

impl ReadAt for Storage {
    fn size(&self) -> io::Result<u64> {
        match self {
            Self::Local(file) => file.size(),
            Self::Remote(file) => Ok(file.size()),
        }
    }

    fn read_at(&self, range: Range<u64>) -> io::Result<Bytes> {
        match self {
            Self::Local(file) => file.read_at(range),
            Self::Remote(file) => Ok(runtime()?.block_on(file.read(range))?),
        }
    }
}

/// A name, its dimensions with their lengths, attributes, and flat values or else a field's type.
type Described<'py> = (String, Vec<(String, u64)>, Bound<'py, PyDict>, Bound<'py, PyAny>);

/// An open file.
#[pyclass(frozen, module = "datafusion_hsz._native")]
pub(crate) struct File {
    /// Without the secrets of a presigned URL.
    #[pyo3(get)]
    location: String,
    reader: Reader<Storage>,
}

#[pymethods]
impl File {
    #[new]
    fn new(py: Python<'_>, location: String) -> PyResult<Self> {
        let storage = if location.contains("://") {
            wait(py, async {
                let stores = SessionBuilder::new().runtime_env()?;
                RemoteFile::open(&stores, &location).await.map(Storage::Remote)
            })?
        } else {
            let file = std::fs::File::open(&location);
            Storage::Local(file.map_err(|error| from_file(&location, error.into()))?)
        };
        let location = without_secrets(&location);
        let reader = py.detach(|| Reader::open(storage)).map_err(|e| from_file(&location, e))?;
        Ok(Self { location, reader })
    }

    #[getter]
    fn checksum(&self) -> u32 {
        self.reader.metadata().checksum()
    }

    #[getter]
    fn tile_shape(&self) -> Vec<u64> {
        self.reader.schema().tiling().tile_shape().to_vec()
    }

    #[getter]
    fn attrs<'py>(&self, py: Python<'py>) -> PyResult<Bound<'py, PyDict>> {
        attributes_to(py, &self.reader.schema().grid().attributes)
    }

    /// The coordinates of axes, and the auxiliary coordinates.
    fn coordinates<'py>(&self, py: Python<'py>) -> PyResult<Vec<Described<'py>>> {
        let grid = self.reader.schema().grid();
        let axes = grid.axes.iter().filter_map(Axis::to_variable);
        axes.chain(grid.auxiliary.iter().cloned()).map(|kept| describe(py, kept)).collect()
    }

    /// Scalar coordinates, cell bounds and the like.
    fn side_variables<'py>(&self, py: Python<'py>) -> PyResult<Vec<Described<'py>>> {
        self.reader.schema().grid().side.iter().map(|kept| describe(py, kept.clone())).collect()
    }

    /// Each field, with its error bound.
    fn fields<'py>(&self, py: Python<'py>) -> PyResult<Vec<(Described<'py>, f64)>> {
        let schema = self.reader.schema();
        let axes: Vec<_> = schema.grid().axes.iter().map(|a| (a.name.clone(), a.len)).collect();
        let fields = schema.fields().iter().map(|field| {
            let code = numpy_code(field.float_type()).into_pyobject(py)?.into_any();
            let attributes = attributes_to(py, &field.attributes)?;
            Ok(((field.name.clone(), axes.clone(), attributes, code), field.total_bound()))
        });
        fields.collect()
    }

    /// Decodes a box of a field into a flat array.
    fn read<'py>(
        &self,
        py: Python<'py>,
        field: &str,
        start: Vec<u64>,
        shape: Vec<u64>,
    ) -> PyResult<Bound<'py, PyAny>> {
        let (schema, failed) = (self.reader.schema(), |error| from_file(&self.location, error));
        let index = schema.field_index(field).map_err(failed)?;
        if [start.len(), shape.len()] != [schema.grid().axes.len(); 2] {
            return Err(PyValueError::new_err("a box has a start and a length for each axis"));
        }
        let (region, float_type) =
            (Region::new(&start, &shape), schema.fields()[index].float_type());
        let len = isize::try_from(region.points().saturating_mul(float_type.size() as u64))
            .map_err(|_| PyMemoryError::new_err("the box is too large"))?;
        let bytes = PyByteArray::new_with(py, len as usize, |bytes| {
            // An empty buffer may not be aligned.
            if bytes.is_empty() {
                return Ok(());
            }
            let read = py.detach(|| match float_type {
                FloatType::F32 => {
                    self.reader.read::<f32>(index, &region, bytemuck::cast_slice_mut(bytes))
                }
                FloatType::F64 => {
                    self.reader.read::<f64>(index, &region, bytemuck::cast_slice_mut(bytes))
                }
            });
            read.map_err(failed)
        })?;
        as_numpy(bytes, numpy_code(float_type))
    }
}

fn numpy_code(float_type: FloatType) -> &'static str {
    match float_type {
        FloatType::F32 => "f4",
        FloatType::F64 => "f8",
    }
}

fn describe(py: Python<'_>, variable: Variable) -> PyResult<Described<'_>> {
    let (attributes, values) = (attributes_to(py, &variable.attributes)?, &variable.values);
    Ok((variable.name, variable.dimensions, attributes, to_python(py, values)?))
}
