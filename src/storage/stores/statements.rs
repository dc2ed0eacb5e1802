//! Locations and `aws.*` options in statements of every format.
//!
//! DataFusion reads a location as a URL or a glob, and so takes `exp[1]/out.parquet` for `exp1`
//! and `s3://b/run#1.csv` for `run`. Here it is handed the URL of the file that was meant.

use std::any::Any;
use std::collections::HashMap;
use std::hash::{DefaultHasher, Hash, Hasher};
use std::sync::Arc;

use async_trait::async_trait;
use datafusion::catalog::{Session, TableProvider, TableProviderFactory};
use datafusion::common::tree_node::{Transformed, TransformedResult, TreeNode};
use datafusion::common::{GetExt, TableReference, plan_err};
use datafusion::config::ConfigOptions;
use datafusion::datasource::file_format::{
    FileFormat, FileFormatFactory, file_type_to_format, format_as_file_type,
};
use datafusion::datasource::listing::ListingTableUrl;
use datafusion::error::Result;
use datafusion::execution::object_store::ObjectStoreRegistry;
use datafusion::execution::runtime_env::RuntimeEnv;
use datafusion::logical_expr::dml::CopyTo;
use datafusion::logical_expr::planner::{
    PlannedRelation, RelationPlanner, RelationPlannerContext, RelationPlanning,
};
use datafusion::logical_expr::{CreateExternalTable, LogicalPlan, LogicalPlanBuilder};
use datafusion::optimizer::AnalyzerRule;
use datafusion::prelude::SessionContext;
use datafusion::sql::sqlparser::ast::TableFactor;

use super::{Address, locate, s3, without_secrets};

/// Our own format, whose tables and writer take a location as the user wrote it.
const OWN_FORMAT: &str = "hsz";

/// Lets `CREATE EXTERNAL TABLE` and `COPY` take `aws.*` options and exact locations, and keeps the
/// secrets of URLs out of plans.
pub(crate) fn extend_session(ctx: &SessionContext) -> Result<()> {
    let registry = Arc::clone(&ctx.runtime_env().object_store_registry);
    ctx.add_analyzer_rule(Arc::new(CopyWithStore(registry)));
    for factory in ctx.state_ref().write().table_factories_mut().values_mut() {
        *factory = Arc::new(TableWithStore(Arc::clone(factory)));
    }
    ctx.register_relation_planner(Arc::new(TablesWithoutSecrets))
}

/// The address to read a location from, where DataFusion would take its text for something else.
pub(crate) async fn for_datafusion(runtime: &RuntimeEnv, text: &str) -> Result<Option<Address>> {
    if !text.contains("://") && !std::path::Path::new(text).exists() {
        // It may be a glob.
        return Ok(None);
    }
    let address = locate(runtime, text).await?;
    Ok(is_misread(text, &address).then_some(address))
}

fn is_misread(text: &str, meant: &Address) -> bool {
    !ListingTableUrl::parse(text)
        .is_ok_and(|read| read.get_glob().is_none() && read.get_url() == meant.url())
}

/// Takes the `aws.*` keys out of `options`, and registers the store that they describe.
fn configure(
    registry: &dyn ObjectStoreRegistry,
    locations: &[String],
    options: &mut HashMap<String, String>,
) -> Result<()> {
    let aws: Vec<_> = options.extract_if(|key, _| key.starts_with(s3::OPTION_PREFIX)).collect();
    if aws.is_empty() {
        return Ok(());
    }
    for location in locations {
        let address = Address::parse(location)?;
        if !matches!(address.url().scheme(), "s3" | "s3a") {
            let location = without_secrets(location);
            return plan_err!("the aws.* options need an s3:// location, not '{location}'");
        }
        registry.register_store(address.url(), s3::store(address.url(), &aws)?);
    }
    Ok(())
}

#[derive(Debug)]
struct TableWithStore(Arc<dyn TableProviderFactory>);

#[async_trait]
impl TableProviderFactory for TableWithStore {
    async fn create(
        &self,
        state: &dyn Session,
        command: &CreateExternalTable,
    ) -> Result<Arc<dyn TableProvider>> {
        let (mut command, runtime) = (command.clone(), state.runtime_env());
        let registry = runtime.object_store_registry.as_ref();
        configure(registry, &command.locations, &mut command.options)?;
        let mut addresses = Vec::new();
        if !command.file_type.eq_ignore_ascii_case(OWN_FORMAT) {
            for location in &mut command.locations {
                if let Some(address) = for_datafusion(runtime, location).await? {
                    *location = address.url().to_string();
                    addresses.push(address);
                }
            }
        }
        let table = self.0.create(state, &command).await;
        table.map_err(|error| addresses.iter().fold(error, |error, at| at.hide_secrets(error)))
    }
}

/// A plan rule, since a file format sees the options of a `COPY` but not its target.
#[derive(Debug)]
struct CopyWithStore(Arc<dyn ObjectStoreRegistry>);

impl AnalyzerRule for CopyWithStore {
    fn name(&self) -> &str {
        "hsz_store_options"
    }

    fn analyze(&self, plan: LogicalPlan, _: &ConfigOptions) -> Result<LogicalPlan> {
        let prepare = |plan| match plan {
            LogicalPlan::Copy(mut copy) => {
                let target = std::slice::from_ref(&copy.output_url);
                configure(self.0.as_ref(), target, &mut copy.options)?;
                escape_target(&mut copy)?;
                Ok(Transformed::yes(LogicalPlan::Copy(copy)))
            }
            other => Ok(Transformed::no(other)),
        };
        plan.transform_down(prepare).data()
    }
}

/// Gives a `COPY` the URL of its target, where DataFusion would write elsewhere or fail.
pub(crate) fn escape_target(copy: &mut CopyTo) -> Result<()> {
    let format = file_type_to_format(&copy.file_type)?;
    if (format.as_ref() as &dyn Any).is::<Escaped>() {
        return Ok(());
    }
    let text = &copy.output_url;
    let address = Address::parse(text)?;
    if address.is_signed() {
        let name = without_secrets(text);
        return plan_err!("COPY cannot write to {name} with a query: use s3:// and credentials");
    }
    if format.get_ext() == OWN_FORMAT {
        // Our writer reads the text itself, but DataFusion first refuses a path that is a bad glob.
        if !text.contains("://") && ListingTableUrl::parse(text).is_err() {
            copy.output_url = address.url().to_string();
        }
    } else if is_misread(text, &address) {
        copy.output_url = address.url().to_string();
        copy.file_type = format_as_file_type(Arc::new(Escaped(format)));
    }
    Ok(())
}

/// Marks the format of a `COPY` whose target is escaped already. A plan may be analyzed twice.
#[derive(Debug)]
struct Escaped(Arc<dyn FileFormatFactory>);

impl GetExt for Escaped {
    fn get_ext(&self) -> String {
        self.0.get_ext()
    }
}

impl FileFormatFactory for Escaped {
    fn create(
        &self,
        state: &dyn Session,
        options: &HashMap<String, String>,
    ) -> Result<Arc<dyn FileFormat>> {
        self.0.create(state, options)
    }

    fn default(&self) -> Arc<dyn FileFormat> {
        self.0.default()
    }
}

/// Names the table of a presigned URL without its query. A table's name shows in `EXPLAIN`, in
/// errors and in the names of computed columns.
#[derive(Debug)]
struct TablesWithoutSecrets;

impl RelationPlanner for TablesWithoutSecrets {
    fn plan_relation(
        &self,
        relation: TableFactor,
        context: &mut dyn RelationPlannerContext,
    ) -> Result<RelationPlanning> {
        if let TableFactor::Table { name, alias, args: None, .. } = &relation
            && let Ok(table) = context.object_name_to_table_reference(name.clone())
            && let shown = without_secrets(table.table())
            && shown != table.table()
        {
            // DataFusion takes scans of one name for equal, and queries may tell files apart.
            let mut hasher = DefaultHasher::new();
            table.hash(&mut hasher);
            let name = TableReference::bare(format!("{shown}#{:08x}", hasher.finish() as u32));
            let source = context.context_provider().get_table_source(table)?;
            let scan = LogicalPlanBuilder::scan(name, source, None)?.build()?;
            return Ok(RelationPlanning::Planned(Box::new(PlannedRelation::new(
                scan,
                alias.clone(),
            ))));
        }
        Ok(RelationPlanning::Original(Box::new(relation)))
    }
}
