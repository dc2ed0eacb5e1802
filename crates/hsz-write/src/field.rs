//! From the options and the range of some values to the field that stores them.

use hsz_core::{ErrorBound, Field, FloatType, ValueRange};

use crate::{Syntax, WriteOptions};

/// Minima that are more often a fill value than a measurement.
const USUAL_FILLS: [f64; 3] = [-999.0, -9999.0, -32767.0];

/// Integers under this size are exact in an `f64`.
const EXACT_INTEGERS: f64 = (1u64 << f64::MANTISSA_DIGITS) as f64;

/// What numbers a source holds before they become floats.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum NumberKind {
    /// Whole numbers, such as counts, flags and dates.
    Integer,
    /// Any numbers.
    Real,
}

/// An array or a column that is to become a field.
#[derive(Clone, Debug)]
pub struct FieldSource<'a> {
    /// The name of the field.
    pub name: &'a str,
    /// Every name by which an option may refer to it.
    pub known_as: Vec<&'a str>,
    /// The type in which it is stored.
    pub float_type: FloatType,
    /// What it holds.
    pub numbers: NumberKind,
}

impl FieldSource<'_> {
    /// The field for values in this range, without attributes. An error does not name the source.
    pub fn field(&self, options: &WriteOptions, range: &ValueRange) -> Result<Field, String> {
        let with_bound = |bound, range| {
            Field::new(self.name, self.float_type, bound, range).map_err(|error| error.to_string())
        };
        let bound = options.bound.get(&self.known_as).ok_or("it has no error bound")?;
        let mut field = with_bound(bound, Some(range))?;
        // Without a range the step is a power of two. One of at most 1 keeps flags and dates exact.
        if self.numbers == NumberKind::Integer && field.bound() > 0.0 && field.bound() < 1.0 {
            field = with_bound(ErrorBound::Absolute(field.bound()), None)?;
        }
        field.codec = options.codec.get(&self.known_as).unwrap_or_default();
        field.encoding = options.encoding.get(&self.known_as).unwrap_or_default();
        field.block = options.block;
        Ok(field)
    }

    /// The warnings that the range gives cause for, or the reason to refuse it. Neither names the
    /// source.
    pub fn review(
        &self,
        options: &WriteOptions,
        range: &ValueRange,
        syntax: Syntax,
    ) -> Result<Vec<String>, String> {
        let mut warnings = Vec::new();
        let mut ends = range.min().into_iter().chain(range.max());
        if self.numbers == NumberKind::Integer && ends.any(|end| end.abs() >= EXACT_INTEGERS) {
            warnings.push(
                "its integers beyond 2^53 are rounded to f64 before the bound applies".into(),
            );
        }
        let is_all_real = options.missing.as_ref().is_some_and(Vec::is_empty);
        if is_all_real {
            return Ok(warnings);
        }
        let declare = |fill: &str| {
            format!("Pass {} if it marks missing values", syntax.setting("missing", fill))
        };
        if let Some(fill) = range.suspected_fill() {
            let fill = match self.float_type {
                FloatType::F32 => format!("{:e}", fill as f32),
                FloatType::F64 => format!("{fill:e}"),
            };
            let advice = format!(
                "{}, or {} if it is real",
                declare(&fill),
                syntax.setting("missing", "none")
            );
            let suspicion = format!("{fill} looks like an undeclared fill value");
            if matches!(options.bound.get(&self.known_as), Some(ErrorBound::Relative(_))) {
                let rel = syntax.option("rel");
                return Err(format!("{suspicion}, and would make {rel} meaningless. {advice}"));
            }
            warnings.push(format!("{suspicion}, and is stored as it is. {advice}"));
        } else if let Some(min) = range.min().filter(|min| USUAL_FILLS.contains(min)) {
            let advice = declare(&min.to_string());
            warnings.push(format!("its minimum is {min}, a usual fill value. {advice}"));
        }
        Ok(warnings)
    }
}
