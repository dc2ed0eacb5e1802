//! A folder to compress into, and ways to make inputs.

use std::cell::RefCell;
use std::fs::File;
use std::path::{Path, PathBuf};

use hsz_core::{Attributes, Codec, Encoding, FloatType, Reader, Region, Values};
use hsz_io::{Array, Dataset, Monitor, Options, Result};

pub struct Scratch {
    folder: tempfile::TempDir,
    warnings: RefCell<Vec<String>>,
}

impl Monitor for Scratch {
    fn warn(&self, message: &str) {
        self.warnings.borrow_mut().push(message.to_owned());
    }
}

impl Scratch {
    pub fn new() -> Self {
        Self { folder: tempfile::tempdir().unwrap(), warnings: RefCell::default() }
    }

    pub fn path(&self, name: &str) -> PathBuf {
        self.folder.path().join(name)
    }

    pub fn write(&self, name: &str, bytes: impl AsRef<[u8]>) -> PathBuf {
        std::fs::write(self.path(name), bytes).unwrap();
        self.path(name)
    }

    /// The names in a folder of the scratch, sorted.
    pub fn names(&self, folder: &str) -> Vec<String> {
        let entries = std::fs::read_dir(self.path(folder)).unwrap();
        let mut names: Vec<_> =
            entries.map(|e| e.unwrap().file_name().into_string().unwrap()).collect();
        names.sort();
        names
    }

    /// The warnings since the last call.
    pub fn warnings(&self) -> String {
        self.warnings.take().join("\n")
    }

    /// Compresses to `out.hsz`, and opens that.
    pub fn compress(&self, inputs: &[Dataset], flags: &str) -> Result<Reader<File>> {
        let output = self.path("out.hsz");
        hsz_io::compress(inputs, &output, &options(&format!("{flags} force=true")), self)?;
        Ok(open(&output))
    }

    pub fn compress_file(&self, path: &Path, flags: &str) -> Result<Reader<File>> {
        self.compress(&Dataset::open_all(&[path], &options(flags))?, flags)
    }
}

/// Options from `name=value` words.
pub fn options(flags: &str) -> Options {
    let mut options = Options::default();
    for (name, value) in flags.split_whitespace().map(|flag| flag.split_once('=').unwrap()) {
        options.set(name, value).unwrap();
    }
    options
}

/// The flags for each codec in each encoding.
pub fn codecs() -> impl Iterator<Item = String> {
    let flags = |codec| {
        Encoding::ALL.iter().map(move |encoding| format!("codec={codec} encoding={encoding}"))
    };
    Codec::ALL.iter().flat_map(flags)
}

pub fn open(path: &Path) -> Reader<File> {
    Reader::open(File::open(path).unwrap()).unwrap()
}

pub fn field(reader: &Reader<File>, name: &str) -> Vec<f64> {
    let schema = reader.schema();
    let (index, whole) = (schema.field_index(name).unwrap(), Region::whole(&schema.grid().shape()));
    if schema.fields()[index].float_type() == FloatType::F64 {
        let mut values = vec![0f64; whole.points() as usize];
        reader.read(index, &whole, &mut values).unwrap();
        return values;
    }
    let mut values = vec![0f32; whole.points() as usize];
    reader.read(index, &whole, &mut values).unwrap();
    values.into_iter().map(f64::from).collect()
}

#[track_caller]
pub fn assert_within(found: &[f64], expected: &[f64], bound: f64) {
    assert_eq!(found.len(), expected.len());
    for (at, (a, b)) in found.iter().zip(expected).enumerate() {
        assert!(
            (a - b).abs() <= bound || a == b || (a.is_nan() && b.is_nan()),
            "{at}: {a} for {b}"
        );
    }
}

#[track_caller]
pub fn assert_says(message: impl ToString, parts: &[&str]) {
    let message = message.to_string();
    assert!(parts.iter().all(|part| message.contains(part)), "{parts:?} not all in: {message}");
}

pub fn wave(len: u64) -> Vec<f32> {
    (0..len).map(|i| 20.0 * (i as f32 * 0.013).sin() + (i % 7) as f32).collect()
}

pub fn widened(values: &[f32]) -> Vec<f64> {
    values.iter().map(|&value| value.into()).collect()
}

pub fn little_endian(values: &[f32]) -> Vec<u8> {
    values.iter().flat_map(|value| value.to_le_bytes()).collect()
}

pub fn array(
    name: &str,
    dimensions: &[(&str, u64)],
    values: Values,
    attributes: &[(&str, Values)],
) -> Array {
    let shape: Vec<u64> = dimensions.iter().map(|dimension| dimension.1).collect();
    Array::from_values(name, &shape, values)
        .with_dimensions(dimensions.iter().map(|dimension| dimension.0))
        .with_attributes(attributes.iter().cloned().collect())
}

pub fn dataset(label: &str, arrays: impl IntoIterator<Item = Array>) -> Dataset {
    Dataset::new(label, arrays, Attributes::default())
}
