//! Arrays as their source describes them, before any convention is applied.

use std::path::PathBuf;
use std::sync::Arc;

use hsz_core::{Attributes, Region, Values};

use crate::error::{contain, data};
use crate::{Element, Result};

/// Why a [`Source`] could not read. The file and the array are named for it.
pub type SourceError = Box<dyn std::error::Error + Send + Sync>;

/// Reads boxes of one array, from several threads at once.
///
/// An array is read twice when it is compressed: for its range, then for its values.
///
/// ```
/// use hsz_core::{Attributes, Region, Values};
/// use hsz_io::{Archive, Array, Dataset, Element, Options, Source, SourceError};
///
/// struct Ramp;
///
/// impl Source for Ramp {
///     fn read(&self, region: &Region, _: Values) -> Result<Values, SourceError> {
///         Ok(Values::F32(region.range(0).map(|x| x as f32).collect()))
///     }
/// }
///
/// let folder = tempfile::tempdir()?;
/// let (packed, raw) = (folder.path().join("ramp.hsz"), folder.path().join("ramp.f32"));
/// let ramp = Array::new("t", Element::F32, &[1000], Ramp);
/// let inputs = [Dataset::new("the ramp", [ramp], Attributes::default())];
/// let warn = |message: &str| eprintln!("{message}");
/// hsz_io::compress(&inputs, &packed, Options::default().set("abs", "0.1")?, &warn)?;
///
/// Archive::open(&packed)?.export(&raw, &Options::default(), &warn)?;
/// let last = f32::from_le_bytes(std::fs::read(&raw)?[4 * 999..].try_into()?);
/// assert!((last - 999.0).abs() <= 0.1);
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
pub trait Source: Send + Sync {
    /// The stored elements of `region` in C order, neither unpacked nor masked.
    ///
    /// `spare` is a buffer from an earlier read, of any type and length, which may be reused.
    fn read(&self, region: &Region, spare: Values) -> Result<Values, SourceError>;

    /// The box that costs as much to read in part as in whole, if there is one.
    fn chunk_shape(&self) -> Option<Vec<u64>> {
        None
    }
}

#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Dimension {
    pub(crate) name: Option<String>,
    pub(crate) len: u64,
    /// The path of its coordinates, where the format links them. Others are found by name.
    pub(crate) scale: Option<String>,
}

/// One variable: a field, a coordinate, or something beside them, as its attributes decide.
#[derive(Clone)]
pub struct Array {
    /// Its groups and its name, joined by `/`.
    pub(crate) path: String,
    /// Whether the path is all name, though it may hold a `/`.
    is_ungrouped: bool,
    pub(crate) element: Element,
    pub(crate) dimensions: Vec<Dimension>,
    pub(crate) attributes: Attributes,
    pub(crate) source: Arc<dyn Source>,
    /// Whether the default fill value of NetCDF marks what was never written.
    pub(crate) default_fill: bool,
    /// The label of its dataset.
    pub(crate) origin: Arc<str>,
}

impl Array {
    /// An array with unnamed dimensions and no attributes.
    pub fn new(
        name: impl Into<String>,
        element: Element,
        shape: &[u64],
        source: impl Source + 'static,
    ) -> Self {
        Self {
            path: name.into(),
            is_ungrouped: false,
            element,
            dimensions: shape
                .iter()
                .map(|&len| Dimension { name: None, len, scale: None })
                .collect(),
            attributes: Attributes::default(),
            source: Arc::new(source),
            default_fill: false,
            origin: "".into(),
        }
    }

    /// An array held in memory, in C order.
    pub fn from_values(name: impl Into<String>, shape: &[u64], values: Values) -> Self {
        let element = Element::of(&values);
        Self::new(name, element, shape, Memory { whole: Region::whole(shape), values })
    }

    /// Names the dimensions, slowest first. A 1-D array named as its dimension gives that
    /// dimension's coordinates.
    #[must_use]
    pub fn with_dimensions(mut self, names: impl IntoIterator<Item = impl Into<String>>) -> Self {
        for (dimension, name) in self.dimensions.iter_mut().zip(names) {
            dimension.name = Some(name.into()).filter(|name| !name.is_empty());
        }
        self
    }

    /// Sets the attributes. Those of the CF conventions, such as `_FillValue`, take effect.
    #[must_use]
    pub fn with_attributes(mut self, attributes: Attributes) -> Self {
        self.attributes = attributes;
        self
    }

    /// Takes a `/` in its name, as in `du/dx`, for a part of the name and not the end of a group.
    ///
    /// Not covered by the compatibility promise.
    #[doc(hidden)]
    #[must_use]
    pub fn ungrouped(mut self) -> Self {
        self.is_ungrouped = true;
        self
    }

    /// Its name, after those of its groups.
    ///
    /// Not covered by the compatibility promise.
    #[doc(hidden)]
    pub fn path(&self) -> &str {
        &self.path
    }

    /// The type of its stored elements.
    ///
    /// Not covered by the compatibility promise.
    #[doc(hidden)]
    pub fn element(&self) -> Element {
        self.element
    }

    /// Its attributes.
    ///
    /// Not covered by the compatibility promise.
    #[doc(hidden)]
    pub fn attributes(&self) -> &Attributes {
        &self.attributes
    }

    pub(crate) fn name(&self) -> &str {
        if self.is_ungrouped { &self.path } else { split_path(&self.path).1 }
    }

    pub(crate) fn group(&self) -> &str {
        if self.is_ungrouped { "" } else { split_path(&self.path).0 }
    }

    pub(crate) fn shape(&self) -> Vec<u64> {
        self.dimensions.iter().map(|dimension| dimension.len).collect()
    }

    /// The memory that all of it takes.
    pub(crate) fn bytes(&self) -> u64 {
        self.dimensions.iter().fold(self.element.size(), |bytes, d| bytes.saturating_mul(d.len))
    }

    /// How messages name it.
    pub(crate) fn subject(&self) -> String {
        format!("{}: variable {}", self.origin, self.path)
    }

    pub(crate) fn read(&self, region: &Region, spare: Values) -> Result<Values> {
        if region.points() == 0 {
            let nothing = |_: &mut [u8]| Ok(());
            return self.element.read_bytes(0, false, spare, nothing);
        }
        let subject = self.subject();
        let values = contain(&subject, || {
            self.source.read(region, spare).map_err(|error| data!("{subject}: {error}"))
        })?;
        let (found, expected) = (Element::of(&values), self.element.in_memory());
        if found != expected || values.len() as u64 != region.points() {
            return Err(data!(
                "{subject}: a read gave {} values of type {}, not {} of type {}",
                values.len(),
                found.name(),
                region.points(),
                expected.name()
            ));
        }
        Ok(values)
    }

    pub(crate) fn read_all(&self) -> Result<Values> {
        self.read(&Region::whole(&self.shape()), Values::U8(Vec::new()))
    }
}

impl std::fmt::Debug for Array {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        write!(f, "Array({}: {} {:?})", self.path, self.element.name(), self.shape())
    }
}

/// The group of a path, and the name in it.
pub(crate) fn split_path(path: &str) -> (&str, &str) {
    path.rsplit_once('/').unwrap_or(("", path))
}

pub(crate) fn join_path(group: &str, name: &str) -> String {
    if group.is_empty() { name.to_owned() } else { format!("{group}/{name}") }
}

/// A group and those around it, innermost first.
pub(crate) fn lineage(group: &str) -> impl Iterator<Item = &str> {
    std::iter::successors(Some(group), |group| (!group.is_empty()).then(|| split_path(group).0))
}

struct Memory {
    whole: Region,
    values: Values,
}

impl Source for Memory {
    fn read(&self, region: &Region, _: Values) -> Result<Values, SourceError> {
        use crate::element::{Number, by_element};
        fn cut<T: Clone>(values: &[T], whole: &Region, part: &Region) -> Vec<T> {
            let runs = crate::batches::runs(whole.shape(), part);
            let pieces = runs.filter_map(|run| values.get(run.start as usize..run.end as usize));
            pieces.collect::<Vec<_>>().concat()
        }
        Ok(by_element!(Element::of(&self.values),
            T => T::wrap(cut(T::view(&self.values), &self.whole, region)),
            Text => match &self.values {
                Values::Text(text) => Values::Text(cut(text, &self.whole, region)),
                other => other.clone(),
            }
        ))
    }
}

/// The arrays of one input.
#[derive(Clone, Debug)]
pub struct Dataset {
    /// How messages name it.
    pub(crate) label: Arc<str>,
    pub(crate) format: &'static str,
    pub(crate) path: Option<PathBuf>,
    /// The name for its one field, from `NAME=PATH`.
    pub(crate) rename: Option<String>,
    pub(crate) arrays: Vec<Array>,
    /// The attributes of each group, by path. The root's is empty.
    pub(crate) groups: Vec<(String, Attributes)>,
    /// The path of each array or link that cannot be read, and why.
    pub(crate) unreadable: Vec<(String, String)>,
    /// What else the user should hear.
    pub(crate) notes: Vec<String>,
}

impl Dataset {
    /// A dataset of these arrays and global attributes. Messages call it `label`.
    ///
    /// ```
    /// use hsz_core::{Attributes, Values};
    /// use hsz_io::{Array, Dataset, Options};
    ///
    /// let depth = Array::from_values("depth", &[3], Values::F32(vec![0.0, 10.0, 50.0]));
    /// let t = Array::from_values("t", &[3], Values::F64(vec![18.2, 17.9, 11.4]));
    /// let arrays = [depth, t].map(|array| array.with_dimensions(["depth"]));
    /// let profile = Dataset::new("profile", arrays, Attributes::default());
    ///
    /// let folder = tempfile::tempdir()?;
    /// let output = folder.path().join("profile.hsz");
    /// let warn = |message: &str| eprintln!("{message}");
    /// hsz_io::compress(&[profile], &output, Options::default().set("abs", "0.05")?, &warn)?;
    ///
    /// let archive = hsz_io::Archive::open(&output)?;
    /// assert_eq!(archive.metadata().schema().grid().axes[0].name, "depth");
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    pub fn new(
        label: &str,
        arrays: impl IntoIterator<Item = Array>,
        attributes: Attributes,
    ) -> Self {
        let mut dataset = Self::empty(label, "memory");
        arrays.into_iter().for_each(|array| dataset.push(array));
        dataset.groups.push((String::new(), attributes));
        dataset
    }

    /// The name of its file format.
    ///
    /// Not covered by the compatibility promise.
    #[doc(hidden)]
    pub fn format(&self) -> &'static str {
        self.format
    }

    pub(crate) fn empty(label: &str, format: &'static str) -> Self {
        Self {
            label: label.into(),
            format,
            path: None,
            rename: None,
            arrays: Vec::new(),
            groups: Vec::new(),
            unreadable: Vec::new(),
            notes: Vec::new(),
        }
    }

    pub(crate) fn push(&mut self, mut array: Array) {
        array.origin = Arc::clone(&self.label);
        self.arrays.push(array);
    }
}
