//! Numbering the distinct values that some keys take along an axis.

use std::collections::HashMap;

use arrow::array::ArrayRef;
use arrow::compute::partition;
use arrow::row::{RowConverter, SortField};
use datafusion::common::utils::normalize_float_zero;
use datafusion::error::Result;

use crate::physical::spec::Span;

/// The classes so far, numbered in the order in which they first appeared.
#[derive(Default)]
pub(crate) struct Classes {
    /// Only one converter is sure to give equal values equal bytes.
    converter: Option<RowConverter>,
    numbers: HashMap<Box<[u8]>, u32>,
}

impl Classes {
    /// Appends the spans of some ascending indices, at which the keys have these values. It gives
    /// the first row of each class that is new.
    pub(crate) fn assign(
        &mut self,
        keys: &[ArrayRef],
        indices: &[u64],
        spans: &mut Vec<Span>,
    ) -> Result<Vec<u32>> {
        // DataFusion puts −0 and 0 in one group.
        let keys: Vec<_> = keys.iter().map(normalize_float_zero).collect();
        let converter = match &mut self.converter {
            Some(converter) => converter,
            none => none.insert(RowConverter::new(
                keys.iter().map(|key| SortField::new(key.data_type().clone())).collect(),
            )?),
        };
        let (rows, mut new) = (converter.convert_columns(&keys)?, Vec::new());
        for run in partition(&keys)?.ranges() {
            let next = self.numbers.len() as u32;
            let class = *self.numbers.entry(rows.row(run.start).data().into()).or_insert(next);
            if class == next {
                new.push(run.start as u32);
            }
            for &index in &indices[run] {
                match spans.last_mut() {
                    Some(last) if last.range.end == index && last.class == class => {
                        last.range.end += 1
                    }
                    _ => spans.push(Span { range: index..index + 1, class }),
                }
            }
        }
        Ok(new)
    }
}
