//! The table that stands for a region join in a logical plan.

use std::sync::{Arc, OnceLock};

use arrow::datatypes::{Field, Schema, SchemaRef};
use async_trait::async_trait;
use datafusion::catalog::{Session, TableProvider};
use datafusion::common::DFSchema;
use datafusion::datasource::source::DataSource;
use datafusion::error::Result;
use datafusion::execution::SessionState;
use datafusion::logical_expr::{Expr, LogicalPlan, TableType};
use datafusion::physical_expr::EquivalenceProperties;
use datafusion::physical_plan::execution_plan::{Boundedness, EmissionType};
use datafusion::physical_plan::{ExecutionPlan, PlanProperties};

use crate::physical::planning::plan;
use crate::physical::region_join::exec::RegionJoinExec;
pub(crate) use crate::physical::region_join::join::EmptyRegions;
use crate::physical::region_join::join::{OutputColumn, RegionJoin};
use crate::schema::columns::{Column, ColumnKind};
use crate::table::HszTable;

/// A table of groups, joined to the rows of a plan. Its columns are those of the table, then
/// those of the plan.
#[derive(Debug)]
pub(crate) struct RegionTable {
    table: HszTable,
    filters: Vec<Expr>,
    regions: LogicalPlan,
    /// The join's conditions, on this table's columns. Each involves one axis at most.
    predicates: Vec<Expr>,
    empty: EmptyRegions,
    schema: SchemaRef,
}

impl RegionTable {
    /// The name of the column that holds the n-th column of the regions.
    pub(crate) fn region_column(table: &HszTable, regions: &LogicalPlan, at: usize) -> String {
        table.spec().unused_name(format!("__hsz_region_{at}.{}", regions.schema().field(at).name()))
    }

    pub(crate) fn new(
        table: HszTable,
        filters: Vec<Expr>,
        regions: LogicalPlan,
        predicates: Vec<Expr>,
        empty: EmptyRegions,
    ) -> Self {
        let own = table.spec().columns.iter().map(|column| {
            let field = column.to_field();
            if empty == EmptyRegions::Kept { field.with_nullable(true) } else { field }
        });
        let renamed = (regions.schema().fields().iter().enumerate()).map(|(at, field)| {
            Field::clone(field).with_name(Self::region_column(&table, &regions, at))
        });
        let schema = Arc::new(Schema::new(own.chain(renamed).collect::<Vec<_>>()));
        Self { table, filters, regions, predicates, empty, schema }
    }
}

#[async_trait]
impl TableProvider for RegionTable {
    fn schema(&self) -> SchemaRef {
        Arc::clone(&self.schema)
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
        let own = &self.table.spec().columns;
        let all = || (0..self.schema.fields().len()).collect();
        let projection: Vec<usize> = projection.cloned().unwrap_or_else(all);
        let mut columns = vec![Column::derived(
            self.table.spec().unused_name("__hsz_region".into()),
            ColumnKind::Region,
        )];
        let output = |&at: &usize| match own.get(at) {
            Some(column) => {
                columns.push(column.clone());
                OutputColumn::Scan(columns.len() - 1)
            }
            None => OutputColumn::Regions(at - own.len()),
        };
        let outputs = projection.iter().map(output).collect();
        let planned = plan(&self.table, state, columns, &self.filters, None).await?;

        let schema = DFSchema::try_from(self.schema())?;
        let predicates =
            self.predicates.iter().map(|p| state.create_physical_expr(p.clone(), &schema));
        let region_columns: Vec<_> = (own.len()..self.schema.fields().len()).collect();
        let join = RegionJoin {
            source: planned.source.clone(),
            config: planned.into_config(),
            columns: own.clone(),
            predicates: predicates.collect::<Result<_>>()?,
            region_schema: Arc::new(self.schema.project(&region_columns)?),
            empty: self.empty,
            outputs,
            schema: Arc::new(self.schema.project(&projection)?),
        };
        let properties = PlanProperties::new(
            EquivalenceProperties::new(Arc::clone(&join.schema)),
            join.config.output_partitioning(),
            EmissionType::Incremental,
            Boundedness::Bounded,
        );
        Ok(Arc::new(RegionJoinExec {
            regions: plan_input(state, &self.regions).await?,
            join: Arc::new(join),
            properties: Arc::new(properties),
            prepared: OnceLock::new(),
        }))
    }
}

/// The physical plan of the regions. It is optimized again as a part of the whole plan, which cannot
/// swap the sides of a join that already filters one by the other.
async fn plan_input(
    session: &dyn Session,
    regions: &LogicalPlan,
) -> Result<Arc<dyn ExecutionPlan>> {
    let Some(mut state) = session.as_any().downcast_ref::<SessionState>().cloned() else {
        return session.create_physical_plan(regions).await;
    };
    state.config_mut().options_mut().optimizer.enable_join_dynamic_filter_pushdown = false;
    state.create_physical_plan(regions).await
}
