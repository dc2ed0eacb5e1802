//! JSON: an array with an object for each row, a row to a line.

use std::sync::Arc;

use arrow::array::{Array, AsArray, RecordBatch};
use arrow::datatypes::{FieldRef, Float32Type, Float64Type};
use arrow::error::ArrowError;
use arrow::json::writer::{
    Encoder, EncoderFactory, EncoderOptions, LineDelimited, NullableEncoder, WriterBuilder,
};
use datafusion::error::Result;

use super::Render;

#[derive(Default)]
pub(super) struct Json {
    started: bool,
}

impl Render for Json {
    fn batch(&mut self, batch: &RecordBatch, out: &mut Vec<u8>) -> Result<()> {
        let mut writer = WriterBuilder::new()
            .with_explicit_nulls(true)
            .with_encoder_factory(Arc::new(Floats))
            .build::<_, LineDelimited>(Vec::new());
        writer.write(batch)?;
        for row in writer.into_inner().split(|&byte| byte == b'\n').filter(|row| !row.is_empty()) {
            let started = std::mem::replace(&mut self.started, true);
            out.extend_from_slice(if started { b",\n " } else { b"[" });
            out.extend_from_slice(row);
        }
        Ok(())
    }

    fn finish(&mut self, out: &mut Vec<u8>) -> Result<()> {
        out.extend_from_slice(if self.started { b"]\n" } else { b"[]\n" });
        Ok(())
    }
}

/// Writes infinities and NaN as strings. Arrow writes `null`, which here means a missing value.
#[derive(Debug)]
struct Floats;

impl EncoderFactory for Floats {
    fn make_default_encoder<'a>(
        &self,
        _: &'a FieldRef,
        array: &'a dyn Array,
        _: &'a EncoderOptions,
    ) -> Result<Option<NullableEncoder<'a>>, ArrowError> {
        let encoder: Box<dyn Encoder + 'a> =
            if let Some(floats) = array.as_primitive_opt::<Float32Type>() {
                Box::new(FloatEncoder(floats.values()))
            } else if let Some(floats) = array.as_primitive_opt::<Float64Type>() {
                Box::new(FloatEncoder(floats.values()))
            } else {
                return Ok(None);
            };
        Ok(Some(NullableEncoder::new(encoder, array.nulls().cloned())))
    }
}

struct FloatEncoder<'a, T>(&'a [T]);

impl<T: Copy + Into<f64> + std::fmt::Debug> Encoder for FloatEncoder<'_, T> {
    fn encode(&mut self, row: usize, out: &mut Vec<u8>) {
        let value = self.0[row];
        let text = match value.into() {
            f64::INFINITY => "\"Infinity\"",
            f64::NEG_INFINITY => "\"-Infinity\"",
            wide if wide.is_nan() => "\"NaN\"",
            _ => &format!("{value:?}"),
        };
        out.extend_from_slice(text.as_bytes());
    }
}
