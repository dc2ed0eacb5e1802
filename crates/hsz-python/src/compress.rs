//! Compression of files, and of arrays that Python reads a box at a time.

use std::cell::{Cell, RefCell};
use std::ops::ControlFlow;
use std::path::PathBuf;
use std::sync::{Arc, OnceLock};
use std::time::Instant;

use hsz_core::{Region, Values};
use hsz_io::{Array, Dataset, Element, Monitor, Options, Source, SourceError};
use pyo3::exceptions::PyTypeError;
use pyo3::prelude::*;
use pyo3::types::PyDict;

use crate::error::{from_job, in_python_terms};
use crate::runtime::SIGNAL_PERIOD;
use crate::values;

/// The first exception of a job, which is raised in place of the error that it causes.
type Raised = Arc<OnceLock<PyErr>>;

/// An `_arrays.Array`.
#[derive(FromPyObject)]
pub(crate) struct Described<'py> {
    name: String,
    /// NumPy's code; `None` for text.
    dtype: Option<String>,
    shape: Vec<u64>,
    dims: Vec<String>,
    attrs: Bound<'py, PyDict>,
    chunks: Option<Vec<u64>>,
    read: Py<PyAny>,
}

struct Callback {
    read: Py<PyAny>,
    chunks: Option<Vec<u64>>,
    raised: Raised,
}

impl Source for Callback {
    fn read(&self, region: &Region, _: Values) -> Result<Values, SourceError> {
        let values = Python::attach(|py| {
            values::from_python(&self.read.bind(py).call1((region.start(), region.shape()))?)
        });
        values.map_err(|error| {
            let _ = self.raised.set(error);
            "reading it raised an exception".into()
        })
    }

    fn chunk_shape(&self) -> Option<Vec<u64>> {
        self.chunks.clone()
    }
}

impl Described<'_> {
    fn into_array(self, raised: &Raised) -> PyResult<Array> {
        let Self { name, dtype, shape, dims, attrs, chunks, read } = self;
        let element = dtype.as_deref().map_or(Some(Element::Text), Element::from_numpy);
        let element = element.ok_or_else(|| PyTypeError::new_err(format!("{name}: bad type")))?;
        let source = Callback { read, chunks, raised: Arc::clone(raised) };
        let array = Array::new(name, element, &shape, source).ungrouped().with_dimensions(dims);
        Ok(array.with_attributes(values::attributes_from(&attrs)?))
    }
}

/// Keeps a job's warnings, and stops it on a signal.
struct Watch {
    warnings: RefCell<Vec<String>>,
    looked: Cell<Instant>,
    raised: Raised,
}

impl Monitor for Watch {
    fn warn(&self, message: &str) {
        self.warnings.borrow_mut().push(in_python_terms(message));
    }

    fn progress(&self, _: u64, _: u64) -> ControlFlow<()> {
        if self.looked.get().elapsed() >= SIGNAL_PERIOD {
            self.looked.set(Instant::now());
            if let Err(error) = Python::attach(|py| py.check_signals()) {
                let _ = self.raised.set(error);
                return ControlFlow::Break(());
            }
        }
        ControlFlow::Continue(())
    }
}

/// Compresses `files`, or else `arrays`. Gives the paths written, and the warnings.
#[pyfunction]
pub(crate) fn compress(
    files: Vec<PathBuf>,
    arrays: Vec<Described<'_>>,
    attrs: &Bound<'_, PyDict>,
    output: PathBuf,
    flags: Vec<(String, String)>,
) -> PyResult<(Vec<PathBuf>, Vec<String>)> {
    let py = attrs.py();
    let mut options = Options::default();
    for (name, value) in &flags {
        options.set(name, value).map_err(from_job)?;
    }
    options.require_bound().map_err(from_job)?;
    let raised = Raised::default();
    let arrays = arrays.into_iter().map(|array| array.into_array(&raised));
    let arrays = arrays.collect::<PyResult<Vec<_>>>()?;
    let memory = Dataset::new("the data", arrays, values::attributes_from(attrs)?);

    let outcome = py.detach(|| {
        let inputs =
            if files.is_empty() { vec![memory] } else { Dataset::open_all(&files, &options)? };
        let (warnings, looked) = (RefCell::default(), Cell::new(Instant::now()));
        let watch = Watch { warnings, looked, raised: Arc::clone(&raised) };
        let paths = hsz_io::compress(&inputs, &output, &options, &watch)?;
        Ok((paths, watch.warnings.into_inner()))
    });
    outcome.map_err(|error| raised.get().map_or_else(|| from_job(error), |e| e.clone_ref(py)))
}
