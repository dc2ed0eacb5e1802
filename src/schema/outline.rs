//! What a file is roughly like. It guides the choice between plans, and never decides a value.

use hsz_core::Metadata;
use serde::{Deserialize, Serialize};

/// The least and the greatest value of a field, and about how many distinct ones lie between.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct FieldSpan {
    name: String,
    pub low: f64,
    pub high: f64,
    pub codes: u64,
}

/// The tiles and the values of a file.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct Outline {
    pub tile_shape: Vec<u64>,
    /// Only the fields whose extremes are finite.
    spans: Vec<FieldSpan>,
}

impl Outline {
    pub(crate) fn of(metadata: &Metadata) -> Self {
        let schema = metadata.schema();
        let spans = schema.fields().iter().enumerate().filter_map(|(at, field)| {
            let moments = metadata.field_summary(at).moments;
            let (low, high) = (moments.min()?, moments.max()?);
            let codes = (((high - low) / (2.0 * field.bound())) as u64).saturating_add(1);
            let span = FieldSpan { name: field.name.clone(), low, high, codes };
            (high - low).is_finite().then_some(span)
        });
        Self { tile_shape: schema.tiling().tile_shape().to_vec(), spans: spans.collect() }
    }

    pub(crate) fn span(&self, field: &str) -> Option<&FieldSpan> {
        self.spans.iter().find(|span| span.name == field)
    }
}
