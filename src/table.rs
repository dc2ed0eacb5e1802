//! What defines a table: where its files are, and which columns they have.
//!
//! A table holds nothing of its files' contents. `provider` makes it one of DataFusion's.

use std::sync::Arc;

use arrow::datatypes::SchemaRef;
use datafusion::common::plan_err;
use datafusion::error::Result;
use datafusion::execution::runtime_env::RuntimeEnv;
use futures::future::join_all;
use hsz_core::{Condition, GeometryMode};
use serde::{Deserialize, Serialize};

use crate::functions::NamedExpr;
use crate::schema::columns::{Column, ColumnKind, schema_of};
use crate::schema::mismatch;
use crate::schema::outline::Outline;
use crate::schema::value_type::ValueType;
use crate::storage::footer::{Footer, Store};
use crate::storage::location::{Entry, FileLabel, Listing, Location};

/// Along an axis with more points than this, expressions are not evaluated index by index: that
/// would take as long as the scan, and their runs of indices as much memory as a field.
pub(crate) const LONG_AXIS: u64 = 1 << 20;

/// How many files of a collection on disk are asked for their column types. In an object store,
/// where each costs a request that a partition filter might spare, only the first is.
const SURVEYED_FILES: usize = 256;

/// What a row of a table stands for.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub(crate) enum ScanMode {
    /// One grid point.
    Points,
    /// Some points of one group. Coordinates are those of one member, and fields are NULL.
    Groups,
    /// All that one part of a file contributes to an ungrouped aggregate, even if that is nothing.
    Totals,
}

/// All that defines a table. It holds nothing of the files' contents, which each query looks up
/// afresh.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct TableSpec {
    pub location: Location,
    /// The stored columns, then the partition columns, then the derived ones.
    pub columns: Vec<Column>,
    pub mode: ScanMode,
    /// Unless it has points, what their values must meet. The scan's filters say the same, but
    /// DataFusion may yet rewrite those into a form that only rows could be tested for.
    pub conditions: Vec<Condition>,
    stored: usize,
    /// The file that the stored columns were taken from.
    model: String,
    /// The shape and the outline of that file, which only guide the choice between plans.
    pub shape: Vec<u64>,
    pub outline: Box<Outline>,
    /// Whether the query counts days in the calendar of the model, which all files must then have.
    needs_one_calendar: bool,
    #[serde(skip)]
    pub hidden: Hidden,
}

/// What the columns that a host has declared read, and that host is not to see. Under plan rules
/// the same travels in the plan instead.
#[derive(Clone, Debug, Default)]
pub(crate) struct Hidden {
    /// The results of inner calls.
    pub columns: Vec<Column>,
    pub named: Vec<NamedExpr>,
}

/// A file, or a collection of files, as a table with one row per grid point.
///
/// The columns are fixed when it is opened. Each query sees the files as they are then.
///
/// [`register_hsz`](crate::HszContextExt::register_hsz) opens and registers one in a single step.
/// Open it yourself to put it in a catalog of your own, or in several sessions.
#[derive(Clone, Debug)]
pub struct HszTable {
    pub(crate) spec: Arc<TableSpec>,
    pub(crate) schema: SchemaRef,
}

impl From<TableSpec> for HszTable {
    fn from(spec: TableSpec) -> Self {
        Self { schema: schema_of(&spec.columns), spec: Arc::new(spec) }
    }
}

impl HszTable {
    /// Opens a file, a directory or a glob, local or in one of the runtime's object stores.
    pub async fn open(runtime: &RuntimeEnv, location: &str) -> Result<Self> {
        let location = Location::resolve(runtime, location).await?;
        let Listing { store, entries } = location.files(runtime).await?;
        Self::of_files(location, &store, &entries).await
    }

    pub(crate) async fn of_files(
        location: Location,
        store: &Store,
        entries: &[Entry],
    ) -> Result<Self> {
        let first = &entries[0];
        let footer = first.footer(store).await?;
        let mut columns = footer.columns.clone();
        for (at, (key, _)) in first.label.partitions.iter().enumerate() {
            if columns.iter().any(|column| column.name == *key) {
                return plan_err!(
                    "{}: the directory {key}=... would be a second column named {key}: rename it",
                    first.label.name
                );
            }
            let mut values = entries.iter().filter_map(|e| e.label.partitions.get(at)?.1.as_ref());
            let integers = values.all(|value| value.parse::<i64>().is_ok());
            let value_type = if integers { ValueType::Int64 } else { ValueType::Utf8 };
            columns.push(Column::new(key, ColumnKind::Partition(at), value_type));
        }
        let mut spec = TableSpec {
            location,
            columns,
            mode: ScanMode::Points,
            conditions: Vec::new(),
            stored: footer.columns.len(),
            model: first.label.name.clone(),
            shape: footer.shape.clone(),
            outline: Box::new(footer.outline.clone()),
            needs_one_calendar: false,
            hidden: Hidden::default(),
        };
        entries.iter().try_for_each(|entry| spec.check_partitions(&entry.label))?;
        if store.is_local() {
            // A file that cannot be read is left for the query that needs it to report.
            let surveyed = entries.iter().step_by(entries.len().div_ceil(SURVEYED_FILES)).skip(1);
            let others = join_all(surveyed.map(|entry| entry.footer(store))).await;
            for other in others.iter().flatten() {
                let types = footer.columns.iter().map(|column| (&column.name, column.value_type));
                let is_alike = types.eq(other.columns.iter().map(|c| (&c.name, c.value_type)));
                for column in other.columns.iter().filter(|_| !is_alike) {
                    spec.widen(&column.name, column.value_type);
                }
            }
        }
        Ok(spec.into())
    }

    pub(crate) fn spec(&self) -> &TableSpec {
        &self.spec
    }

    /// Whether a row stands for several points.
    pub(crate) fn is_grouped(&self) -> bool {
        self.spec.mode != ScanMode::Points
    }

    pub(crate) fn column(&self, name: &str) -> Option<&Column> {
        self.spec.columns.iter().find(|column| column.name == name)
    }

    /// This table, for a query that counts days in the calendar of its times.
    pub(crate) fn with_one_calendar(&self) -> Self {
        let spec = Arc::new(TableSpec { needs_one_calendar: true, ..self.spec().clone() });
        Self { spec, ..self.clone() }
    }

    /// This table with its hidden columns after the others.
    pub(crate) fn with_hidden_columns(&self) -> Self {
        let mut spec = self.spec().clone();
        spec.columns.append(&mut spec.hidden.columns);
        spec.into()
    }

    /// This table with a column of each kind, and the positions of those columns.
    pub(crate) fn with_kinds(&self, kinds: &[ColumnKind], mode: ScanMode) -> (Self, Vec<usize>) {
        let mut spec = TableSpec { mode, ..self.spec().clone() };
        let positions = kinds.iter().map(|kind| spec.position_of(kind)).collect();
        (spec.into(), positions)
    }

    /// As [`with_kinds`](Self::with_kinds), for groups of the points that meet some conditions.
    pub(crate) fn of_groups(
        &self,
        kinds: &[ColumnKind],
        mode: ScanMode,
        conditions: &[Condition],
    ) -> (Self, Vec<usize>) {
        let (mut table, positions) = self.with_kinds(kinds, mode);
        Arc::make_mut(&mut table.spec).conditions = conditions.to_vec();
        (table, positions)
    }
}

impl TableSpec {
    /// The position of the column of this kind, which is added if need be.
    fn position_of(&mut self, kind: &ColumnKind) -> usize {
        if let Some(at) = self.columns.iter().position(|column| column.kind == *kind) {
            return at;
        }
        let name = match kind {
            ColumnKind::Index(axis) => format!("__hsz_index({})", self.columns[*axis].name),
            ColumnKind::Quantity(quantity) => format!("__hsz_{quantity}"),
            ColumnKind::ValueKey(quantity) => format!("__hsz_bin({quantity})"),
            ColumnKind::State(aggregate) => match kind.measure() {
                Some(measure) => format!("__hsz_moments({})", measure.quantity),
                None => format!("__hsz_{aggregate}"),
            },
            ColumnKind::AtFirst(_) => format!("__hsz_first_{}", self.columns.len()),
            other => format!("__hsz_{other:?}").to_lowercase(),
        };
        self.columns.push(Column::derived(self.unused_name(name), kind.clone()));
        self.columns.len() - 1
    }

    /// A name like this one that no column has, since a file may give its fields any name.
    pub(crate) fn unused_name(&self, mut name: String) -> String {
        while self.columns.iter().any(|column| column.name == name) {
            name.push('_');
        }
        name
    }

    /// Gives a stored column a type that holds its present one. Returns whether it now has it.
    pub(crate) fn widen(&mut self, name: &str, value_type: ValueType) -> bool {
        let column = self.columns[..self.stored].iter_mut().find(|column| column.name == name);
        let column = column.filter(|column| value_type.holds(column.value_type));
        column.map(|column| column.value_type = value_type).is_some()
    }

    /// Refuses a file whose directories do not fit the partition columns.
    pub(crate) fn check_partitions(&self, label: &FileLabel) -> Result<()> {
        let expected = self.columns.iter().filter(|c| matches!(c.kind, ColumnKind::Partition(_)));
        let keys: Vec<_> = label.partitions.iter().map(|(key, _)| key.as_str()).collect();
        let names: Vec<_> = expected.clone().map(|column| column.name.as_str()).collect();
        if keys != names {
            let (keys, names) = (keys.join(", "), names.join(", "));
            return self.mismatch(label, &format!("its partitions are ({keys}), not ({names})"));
        }
        for (column, (key, value)) in expected.zip(&label.partitions) {
            let is_text = value.as_ref().is_some_and(|value| value.parse::<i64>().is_err());
            if is_text && column.value_type == ValueType::Int64 {
                return self.mismatch(label, &format!("its partition {key} is not an integer"));
            }
        }
        Ok(())
    }

    /// Refuses a file whose axes or fields are not the table's, or whose gradients would not be.
    pub(crate) fn check_columns(
        &self,
        label: &FileLabel,
        footer: &Footer,
        geometry: GeometryMode,
    ) -> Result<()> {
        let difference = mismatch::difference(&self.columns[..self.stored], &footer.columns)
            .or_else(|| mismatch::difference_in_gradient(&self.columns, &footer.columns, geometry))
            .or_else(|| {
                let stored = self.needs_one_calendar.then_some(&self.columns[..self.stored])?;
                mismatch::difference_in_calendar(stored, &footer.columns)
            });
        difference.map_or(Ok(()), |difference| self.mismatch(label, &difference))
    }

    fn mismatch(&self, label: &FileLabel, difference: &str) -> Result<()> {
        let Self { model, .. } = self;
        if label.name == *model {
            plan_err!("{model} changed since its table was created: {difference}. Create it again")
        } else {
            plan_err!(
                "{} does not match {model}: {difference}. \
                 The files of one table must share their axes, fields, units and partitions",
                label.name
            )
        }
    }
}
