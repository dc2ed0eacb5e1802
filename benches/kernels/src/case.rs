//! One format of one data set, and the lines that report on it.

use crate::Result;
use crate::data::Data;
use crate::measure::best_time;
use hsz_core::{Codec, Encoding, Needs};

pub(crate) const SUM: Needs = Needs { sum: true, variance: false, extremes: false };

/// One format of one data set.
pub(crate) struct Case<'a> {
    pub data: &'a Data,
    pub format: (Codec, Encoding, f64),
}

impl Case<'_> {
    pub(crate) fn report(&self, operation: &str, stage: &str, value: f64, unit: &str) {
        let ((codec, encoding, rel), name) = (self.format, &self.data.name);
        println!("{name}\t{codec}\t{encoding}\t{rel:e}\t{operation}\t{stage}\t{value:.4e}\t{unit}");
    }

    /// Reports a speed, counting the original bytes of `fields` fields.
    pub(crate) fn report_speed(
        &self,
        (operation, stage): (&str, &str),
        fields: usize,
        seconds: f64,
    ) {
        let bytes = 4 * fields as u64 * self.data.grid.points();
        self.report(operation, stage, bytes as f64 / seconds / 1e9, "GB/s");
    }

    pub(crate) fn time(
        &self,
        name: (&str, &str),
        fields: usize,
        work: impl FnMut() -> Result<()>,
    ) -> Result<()> {
        best_time(work).map(|seconds| self.report_speed(name, fields, seconds))
    }
}
