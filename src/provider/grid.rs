//! An HSZ table as DataFusion scans it.

use std::collections::HashSet;
use std::sync::Arc;

use arrow::datatypes::SchemaRef;
use async_trait::async_trait;
use datafusion::catalog::{Session, TableProvider};
use datafusion::error::Result;
use datafusion::logical_expr::utils::{conjunction, split_conjunction};
use datafusion::logical_expr::{Expr, TableProviderFilterPushDown, TableType};
use datafusion::physical_plan::ExecutionPlan;
use datafusion::physical_plan::filter::FilterExecBuilder;

use crate::expr::filters::ScanFilter;
use crate::physical::planning::plan;
use crate::table::HszTable;

#[async_trait]
impl TableProvider for HszTable {
    fn schema(&self) -> SchemaRef {
        Arc::clone(&self.schema)
    }

    fn table_type(&self) -> TableType {
        TableType::Base
    }

    fn supports_filters_pushdown(
        &self,
        filters: &[&Expr],
    ) -> Result<Vec<TableProviderFilterPushDown>> {
        let support = |filter: &&Expr| match self.classify(filter) {
            Some(ScanFilter::Coordinates(predicate)) if !self.is_affordable(predicate) => {
                TableProviderFilterPushDown::Unsupported
            }
            Some(_) => TableProviderFilterPushDown::Exact,
            None => TableProviderFilterPushDown::Unsupported,
        };
        Ok(filters.iter().map(support).collect())
    }

    async fn scan(
        &self,
        state: &dyn Session,
        projection: Option<&Vec<usize>>,
        filters: &[Expr],
        limit: Option<usize>,
    ) -> Result<Arc<dyn ExecutionPlan>> {
        let mut columns: Vec<_> = match projection {
            Some(projection) => {
                projection.iter().map(|&at| self.spec.columns[at].clone()).collect()
            }
            None => self.spec.columns.clone(),
        };
        // DataFusion may have rewritten a filter since it was accepted, into a form that the scan
        // lacks. The rows are then tested for it here.
        let parts = filters.iter().flat_map(split_conjunction);
        let lacking = parts.filter(|part| !self.is_grouped() && self.classify(part).is_none());
        let Some(predicate) = conjunction(lacking.cloned()) else {
            return Ok(plan(self, state, columns, filters, limit).await?.into_plan());
        };
        let wanted: Vec<_> = (0..columns.len()).collect();
        let read: HashSet<_> = predicate.column_refs().into_iter().map(|own| &own.name).collect();
        for column in self.spec.columns.iter().filter(|column| read.contains(&column.name)) {
            if !columns.iter().any(|known| known.name == column.name) {
                columns.push(column.clone());
            }
        }
        let rows = plan(self, state, columns, filters, None).await?.into_plan();
        let predicate = state.create_physical_expr(predicate, &rows.schema().try_into()?)?;
        let filter = FilterExecBuilder::new(predicate, rows).apply_projection(Some(wanted))?;
        Ok(Arc::new(filter.build()?))
    }
}
