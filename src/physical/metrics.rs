//! The counters of `EXPLAIN ANALYZE`.

use datafusion::physical_plan::metrics::{
    Count, ExecutionPlanMetricsSet, MetricBuilder, MetricType,
};
use hsz_core::Counters;

/// The counters of `EXPLAIN ANALYZE`, for one partition.
pub(crate) struct Metrics([Count; 7]);

impl Metrics {
    fn named(counters: Counters) -> [(&'static str, u64); 7] {
        [
            ("tiles_pruned", counters.tiles_pruned),
            ("tiles_summary", counters.tiles_summary),
            ("tiles_metadata", counters.tiles_metadata),
            ("tiles_decorrelated", counters.tiles_decorrelated),
            ("tiles_quantized", counters.tiles_quantized),
            ("tiles_float", counters.tiles_float),
            ("bytes_read", counters.bytes_read),
        ]
    }

    pub(crate) fn new(set: &ExecutionPlanMetricsSet, partition: usize) -> Self {
        Self(Self::named(Counters::default()).map(|(name, _)| {
            MetricBuilder::new(set).with_type(MetricType::Summary).counter(name, partition)
        }))
    }

    pub(crate) fn add(&self, counters: Counters) {
        for (count, (_, more)) in self.0.iter().zip(Self::named(counters)) {
            if more > 0 {
                count.add(more as usize);
            }
        }
    }
}
