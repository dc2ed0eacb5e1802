//! Tables that SQL opens: `STORED AS HSZ`, and `FROM 'run.hsz'`.

use std::sync::Arc;

use arrow::datatypes::DataType;
use async_trait::async_trait;
use datafusion::catalog::{Session, TableProvider, TableProviderFactory, UrlTableFactory};
use datafusion::common::{plan_datafusion_err, plan_err};
use datafusion::datasource::dynamic_file::DynamicListTableFactory;
use datafusion::error::Result;
use datafusion::logical_expr::CreateExternalTable;
use datafusion::prelude::SessionContext;

use crate::schema::columns::ColumnKind;
use crate::schema::value_type::ValueType;
use crate::storage::location::Listing;
use crate::storage::location::{Location, has_extension};
use crate::storage::stores::{self, without_secrets};
use crate::table::HszTable;

/// `CREATE EXTERNAL TABLE ... STORED AS HSZ`.
#[derive(Debug)]
pub(crate) struct TableFactory;

#[async_trait]
impl TableProviderFactory for TableFactory {
    async fn create(
        &self,
        state: &dyn Session,
        command: &CreateExternalTable,
    ) -> Result<Arc<dyn TableProvider>> {
        let [location] = command.locations.as_slice() else {
            return plan_err!("an HSZ table has one LOCATION: use a directory or a glob");
        };
        if let Some(key) = command.options.keys().find(|key| key.starts_with("hsz.")) {
            return plan_err!("{key} is not an option of a table: use SET {key} = ...");
        }
        if !command.order_exprs.is_empty() {
            return plan_err!("the rows of an HSZ table come in no order: leave out WITH ORDER");
        }
        let table = HszTable::open(state.runtime_env(), location).await?;
        let (mut spec, location) = (table.spec().clone(), without_secrets(location));
        for field in command.schema.fields() {
            let (name, declared) = (field.name(), field.data_type());
            let found = table.column(name).map(|column| DataType::from(column.value_type));
            let fits = found
                .is_some_and(|t| t == *declared || t.is_string() && declared.is_string())
                || *declared == DataType::Float64 && spec.widen(name, ValueType::Float64);
            if !fits {
                return plan_err!(
                    "{location} has no column {name} of type {declared}: leave out the column \
                     list, since the files define it"
                );
            }
        }
        for name in &command.table_partition_cols {
            if !table
                .column(name)
                .is_some_and(|column| matches!(column.kind, ColumnKind::Partition(_)))
            {
                return plan_err!("{location} has no directories named {name}=...");
            }
        }
        Ok(Arc::new(HszTable::from(spec)))
    }
}

/// Whether an extension is that of arrays which `hsz compress` reads, and SQL does not.
pub fn is_array_format(extension: &str) -> bool {
    let known = ["nc", "nc4", "cdf", "h5", "hdf5", "zarr", "npy", "f32", "f64"];
    known.iter().any(|known| known.eq_ignore_ascii_case(extension))
}

/// Opens a table whose name is a location. Formats other than HSZ go to DataFusion.
#[derive(Debug)]
pub(crate) struct UrlTables(DynamicListTableFactory);

impl UrlTables {
    pub(crate) fn new(ctx: &SessionContext) -> Self {
        let stock = DynamicListTableFactory::default();
        stock.session_store().with_state(ctx.state_weak_ref());
        Self(stock)
    }
}

#[async_trait]
impl UrlTableFactory for UrlTables {
    async fn try_new(&self, text: &str) -> Result<Option<Arc<dyn TableProvider>>> {
        let name = &without_secrets(text);
        // A bare word is never a path, or a directory `runs` would block `CREATE VIEW runs`.
        if !name.contains(['.', '/', '\\', '*']) {
            return Ok(None);
        }
        let runtime = (self.0.session_store().get_session().upgrade())
            .map(|session| Arc::clone(session.read().runtime_env()))
            .ok_or_else(|| plan_datafusion_err!("cannot open {name}: its session has ended"))?;
        if has_extension(name) || hsz_core::is_hsz_file(name.as_ref()) {
            return Ok(Some(Arc::new(HszTable::open(&runtime, text).await?)));
        }
        if name.trim_end_matches('/').rsplit_once('.').is_some_and(|(_, end)| is_array_format(end))
        {
            return plan_err!(
                "SQL cannot read {name} as it is: run `hsz compress {name} --rel 1e-4 -o out.hsz` \
                 first, with the error bound that you need, and query 'out.hsz'"
            );
        }
        let file_name = name.rsplit('/').next().unwrap_or(name);
        let names_a_format = file_name.contains('.') && !std::path::Path::new(name).is_dir();
        let mut unlisted = None;
        if !names_a_format && let Ok(location) = Location::resolve(&runtime, text).await {
            match location.list(&runtime).await {
                Ok(Listing { store, entries })
                    if location.is_collection() && !entries.is_empty() =>
                {
                    return Ok(Some(Arc::new(
                        HszTable::of_files(location, &store, &entries).await?,
                    )));
                }
                Ok(_) => {}
                Err(error) if !text.contains("://") => return Err(error),
                Err(error) => unlisted = Some(error),
            }
        }
        let table = match stores::for_datafusion(&runtime, text).await? {
            Some(at) => self.0.try_new(at.url().as_str()).await.map_err(|e| at.hide_secrets(e))?,
            None => self.0.try_new(text).await?,
        };
        match (table, unlisted) {
            (None, Some(error)) => Err(error),
            // A link for a download need not end in `.hsz`, and DataFusion's error would quote it.
            (None, None) if name != text => {
                Ok(Some(Arc::new(HszTable::open(&runtime, text).await?)))
            }
            (table, _) => Ok(table),
        }
    }
}
