//! The table functions `hsz_info` and `hsz_tiles`, which show what footers hold.

use std::hash::{DefaultHasher, Hash, Hasher};
use std::sync::Arc;

use arrow::array::{ArrayRef, Float64Array, Int64Array, RecordBatch, StringArray};
use arrow::datatypes::SchemaRef;
use async_trait::async_trait;
use datafusion::catalog::{Session, TableFunctionArgs, TableFunctionImpl, TableProvider};
use datafusion::common::plan_err;
use datafusion::datasource::memory::MemorySourceConfig;
use datafusion::datasource::source_as_provider;
use datafusion::error::Result;
use datafusion::logical_expr::{Expr, LogicalPlan, LogicalPlanBuilder, TableScan, TableType};
use datafusion::physical_plan::ExecutionPlan;
use hsz_core::{Field, Metadata, Region, Summary};
use serde::{Deserialize, Serialize};

use crate::schema::columns::schema_of;
use crate::storage::footer::Footer;
use crate::storage::location::{Entry, Listing, Location, footers};

/// One of the table functions.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub(crate) enum Inspection {
    /// A row per field.
    Info,
    /// A row per field and tile.
    Tiles,
}

/// A field of a file, or one tile of it.
struct Row<'a> {
    file: &'a str,
    metadata: &'a Metadata,
    field: &'a Field,
    tile: u64,
    region: Region,
    summary: Summary,
    offset: u64,
    bytes: u64,
}

impl Inspection {
    pub(crate) const ALL: [Self; 2] = [Self::Info, Self::Tiles];

    pub(crate) fn name(self) -> &'static str {
        match self {
            Self::Info => "hsz_info",
            Self::Tiles => "hsz_tiles",
        }
    }

    fn usage<T>(self) -> Result<T> {
        plan_err!("{0} takes one path in single quotes: {0}('run.hsz')", self.name())
    }

    fn rows<'a>(self, file: &'a str, metadata: &'a Metadata) -> Vec<Row<'a>> {
        let schema = metadata.schema();
        let mut rows = Vec::new();
        for (at, field) in schema.fields().iter().enumerate() {
            let row = |tile, region, summary, offset, bytes| Row {
                file,
                metadata,
                field,
                tile,
                region,
                summary,
                offset,
                bytes,
            };
            match self {
                Self::Info => {
                    let whole = Region::whole(&schema.grid().shape());
                    rows.push(row(
                        0,
                        whole,
                        metadata.field_summary(at),
                        0,
                        metadata.field_bytes(at),
                    ));
                }
                Self::Tiles => rows.extend((0..schema.tiling().tile_count()).map(|tile| {
                    let (region, bytes) =
                        (schema.tiling().region(tile), metadata.tile_bytes(at, tile));
                    let summary = metadata.tile_summary(at, tile);
                    row(tile, region, summary, bytes.start, bytes.end - bytes.start)
                })),
            }
        }
        rows
    }

    fn batch(self, rows: &[Row]) -> Result<RecordBatch> {
        let text = |of: fn(&Row) -> Option<String>| -> ArrayRef {
            Arc::new(rows.iter().map(of).collect::<StringArray>())
        };
        let int = |of: fn(&Row) -> u64| -> ArrayRef {
            Arc::new(Int64Array::from_iter_values(rows.iter().map(|row| of(row) as i64)))
        };
        let float = |of: fn(&Row) -> Option<f64>| -> ArrayRef {
            Arc::new(rows.iter().map(of).collect::<Float64Array>())
        };
        let mut columns = vec![
            ("file", text(|row| Some(row.file.to_owned()))),
            ("field", text(|row| Some(row.field.name.clone()))),
        ];
        columns.extend(match self {
            Self::Info => vec![
                ("type", text(|row| Some(row.field.float_type().to_string()))),
                ("units", text(|row| row.field.attributes.text("units").map(str::to_owned))),
                ("codec", text(|row| Some(row.field.codec.to_string()))),
                ("encoding", text(|row| Some(row.field.encoding.to_string()))),
                ("error_bound", float(|row| Some(row.field.bound()))),
                ("step", float(|row| Some(row.field.step()))),
                ("tiles", int(|row| row.metadata.schema().tiling().tile_count())),
                (
                    "axes",
                    text(|row| {
                        Some(join(row.metadata.schema().grid().axes.iter().map(|a| &a.name), ","))
                    }),
                ),
            ],
            Self::Tiles => vec![
                ("tile", int(|row| row.tile)),
                ("byte_offset", int(|row| row.offset)),
                ("start", text(|row| Some(join(row.region.start(), ",")))),
            ],
        });
        columns.extend([
            ("shape", text(|row| Some(join(row.region.shape(), "x")))),
            ("points", int(|row| row.region.points())),
            ("count", int(|row| row.summary.moments.count())),
            ("missing", int(|row| row.summary.missing)),
            ("exact", int(|row| row.summary.exact)),
            ("min", float(|row| row.summary.moments.min())),
            ("max", float(|row| row.summary.moments.max())),
            ("sum", float(|row| row.summary.moments.sum())),
            ("mean", float(|row| row.summary.moments.mean())),
            ("stddev", float(|row| row.summary.moments.variance().map(f64::sqrt))),
            ("bytes", int(|row| row.bytes)),
            (
                "ratio",
                float(|row| {
                    let plain = row.region.points() as f64 * row.field.float_type().size() as f64;
                    (row.bytes > 0).then(|| plain / row.bytes as f64)
                }),
            ),
        ]);
        let columns = columns.into_iter().map(|(name, values)| (name, values, true));
        Ok(RecordBatch::try_from_iter_with_nullable(columns)?)
    }
}

fn join(items: impl IntoIterator<Item: ToString>, separator: &str) -> String {
    items.into_iter().map(|item| item.to_string()).collect::<Vec<_>>().join(separator)
}

impl TableFunctionImpl for Inspection {
    fn call_with_args(&self, args: TableFunctionArgs) -> Result<Arc<dyn TableProvider>> {
        let [Expr::Literal(location, _)] = args.exprs() else { return self.usage() };
        let Some(Some(location)) = location.try_as_str() else { return self.usage() };
        Ok(Arc::new(InspectionTable { inspection: *self, location: location.to_owned() }))
    }
}

/// The result of a table function. The files are read when it is scanned.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct InspectionTable {
    inspection: Inspection,
    location: String,
}

impl InspectionTable {
    /// A scan of one of these, under a name that holds its location, unless it has that already.
    /// DataFusion names it after the function alone, and compares scans without their providers.
    pub(crate) fn named_apart(scan: &TableScan) -> Result<Option<LogicalPlan>> {
        let Ok(provider) = source_as_provider(&scan.source) else { return Ok(None) };
        let Some(Self { inspection, location }) = provider.downcast_ref() else { return Ok(None) };
        let mut hasher = DefaultHasher::new();
        location.hash(&mut hasher);
        let name = format!("{}_{:016x}", inspection.name(), hasher.finish());
        if scan.table_name.table() == name {
            return Ok(None);
        }
        let renamed =
            LogicalPlanBuilder::scan(name, Arc::clone(&scan.source), scan.projection.clone())?;
        renamed.alias(scan.table_name.clone())?.build().map(Some)
    }
}

#[async_trait]
impl TableProvider for InspectionTable {
    fn schema(&self) -> SchemaRef {
        let empty = self.inspection.batch(&[]);
        empty.map_or_else(|_| schema_of(&[]), |batch| batch.schema())
    }

    fn table_type(&self) -> TableType {
        TableType::Temporary
    }

    async fn scan(
        &self,
        state: &dyn Session,
        projection: Option<&Vec<usize>>,
        _filters: &[Expr],
        _limit: Option<usize>,
    ) -> Result<Arc<dyn ExecutionPlan>> {
        let location = Location::resolve(state.runtime_env(), &self.location).await?;
        let Listing { store, entries } = location.files(state.runtime_env()).await?;
        let batch = |(entry, footer): (&Entry, Arc<Footer>)| {
            self.inspection.batch(&self.inspection.rows(&entry.label.name, &footer.metadata))
        };
        let files = entries.iter().zip(footers(&store, &entries).await?);
        let batches = files.map(batch).collect::<Result<_>>()?;
        Ok(MemorySourceConfig::try_new_exec(&[batches], self.schema(), projection.cloned())?)
    }
}
