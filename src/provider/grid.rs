//! An HSZ table as DataFusion scans it.

use std::sync::Arc;

use arrow::datatypes::SchemaRef;
use async_trait::async_trait;
use datafusion::catalog::{Session, TableProvider};
use datafusion::error::Result;
use datafusion::logical_expr::{Expr, TableProviderFilterPushDown, TableType};
use datafusion::physical_plan::ExecutionPlan;

use crate::expr::filters::ScanFilter;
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
        let columns = match projection {
            Some(projection) => {
                projection.iter().map(|&at| self.spec.columns[at].clone()).collect()
            }
            None => self.spec.columns.clone(),
        };
        Ok(crate::physical::planning::plan(self, state, columns, filters, limit).await?.into_plan())
    }
}
