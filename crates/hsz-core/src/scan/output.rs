//! What a scan gives back.

use crate::stage::Stage;
use crate::stats::moments::Moments;

/// The result of one step of a [`Worker`](crate::Worker).
#[derive(Debug)]
pub enum Step {
    /// The next of the sweep's reads must be supplied.
    NeedsRead,
    /// Work was done, and there is more.
    Working,
    /// A result.
    Output(Output),
    /// The sweep is over.
    Done,
}

/// A piece of a scan's result.
#[derive(Debug)]
pub enum Output {
    /// From [`Scan::rows`](crate::Scan::rows).
    Rows(Rows),
    /// From [`Scan::aggregate`](crate::Scan::aggregate) and [`Scan::bins`](crate::Scan::bins).
    Partials(Partials),
}

/// The values at some points.
#[derive(Debug)]
#[non_exhaustive]
pub struct Rows {
    /// The number of points, never zero.
    pub len: usize,
    /// Indices along each axis. The points are their product, with the last axis fastest.
    pub indices: Vec<Vec<u64>>,
    /// One for each quantity that was asked for.
    pub columns: Vec<Column>,
}

/// One quantity at the points of [`Rows`].
#[derive(Debug)]
#[non_exhaustive]
pub struct Column {
    /// The values. In [`Rows`], the place of a NULL holds NaN.
    pub values: ColumnValues,
    /// A bit a value, the lowest first, clear for NULL; `None` where no value is NULL.
    pub validity: Option<Vec<u8>>,
}

/// The values of a [`Column`].
#[derive(Debug)]
pub enum ColumnValues {
    /// An `f32` field.
    F32(Vec<f32>),
    /// Anything else.
    F64(Vec<f64>),
}

/// Statistics of some groups. A group can come again, and its statistics must then be merged.
#[derive(Debug, Default)]
#[non_exhaustive]
pub struct Partials {
    /// For each group, the place of its selection in the list that the scan was given.
    pub regions: Vec<u32>,
    /// For each axis, the class of each group.
    pub classes: Vec<Vec<u32>>,
    /// In a scan for [bins](crate::Scan::bins), the value of each key in each group. NULL is
    /// [`Lookup::NULL`](crate::unstable::Lookup::NULL).
    pub keys: Vec<Vec<f64>>,
    /// The number of points in each group, never zero.
    pub rows: Vec<u64>,
    /// For each measure or aggregate, the statistics of each group.
    pub measures: Vec<Vec<Moments>>,
}

/// What a scan did with its tiles. Each counts once, at the deepest stage whose numbers were
/// built for any of its fields, whatever stage was planned.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Counters {
    /// Tiles that the selection or a condition ruled out.
    pub tiles_pruned: u64,
    /// Tiles that the index answered for.
    pub tiles_summary: u64,
    /// Tiles computed from block means.
    pub tiles_metadata: u64,
    /// Tiles computed from residuals.
    pub tiles_decorrelated: u64,
    /// Tiles whose integers were rebuilt, all at once or row by row.
    pub tiles_quantized: u64,
    /// Tiles whose values were rebuilt, to compute from or to give out.
    pub tiles_float: u64,
    /// Bytes of tiles that were read.
    pub bytes_read: u64,
}

impl Counters {
    pub(crate) fn count(&mut self, stage: Option<Stage>) {
        *match stage {
            None => &mut self.tiles_summary,
            Some(Stage::Metadata) => &mut self.tiles_metadata,
            Some(Stage::Decorrelated) => &mut self.tiles_decorrelated,
            Some(Stage::Quantized) => &mut self.tiles_quantized,
            Some(Stage::Float) => &mut self.tiles_float,
        } += 1;
    }
}

impl std::ops::AddAssign for Counters {
    fn add_assign(&mut self, other: Self) {
        self.tiles_pruned += other.tiles_pruned;
        self.tiles_summary += other.tiles_summary;
        self.tiles_metadata += other.tiles_metadata;
        self.tiles_decorrelated += other.tiles_decorrelated;
        self.tiles_quantized += other.tiles_quantized;
        self.tiles_float += other.tiles_float;
        self.bytes_read += other.bytes_read;
    }
}
