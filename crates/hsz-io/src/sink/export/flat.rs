//! Raw and `.npy` files, and any field that lies in a file in C order.

use std::fs::File;
use std::io::Seek;
use std::io::{SeekFrom, Write};

use hsz_core::FloatType;
use npyz::WriterBuilder;
use npyz::{DType, WriteOptions};

use super::Export;
use crate::Result;
use crate::batches::{BOX_POINTS, runs};
use crate::element::Number;
use crate::error::{InFile, data};
use crate::samples::with_samples;

pub(super) fn raw(export: &mut Export, float_type: FloatType) -> Result<()> {
    let (field, own_type) = export.only_field()?;
    let output = export.create()?;
    if own_type.size() > float_type.size() {
        export.warn("the field is f64, so rounding to f32 adds to its error: .f64 keeps the bound");
    }
    write_field(export, field, output.file(), 0, float_type, false)?;
    output.commit()
}

pub(super) fn npy(export: &mut Export) -> Result<()> {
    let (field, float_type) = export.only_field()?;
    let output = export.create()?;
    let code = format!("<f{}", float_type.size()).parse().map_err(|error| data!("{error}"))?;
    let options =
        WriteOptions::new_header_only().dtype(DType::Plain(code)).shape(&export.grid.shape());
    let mut file = options.writer(output.file()).write_header_only().in_file(export.output)?;
    let offset = file.stream_position().in_file(export.output)?;
    write_field(export, field, file, offset, float_type, false)?;
    output.commit()
}

/// Writes a field in C order from `offset` on.
pub(super) fn write_field(
    export: &mut Export,
    field: usize,
    mut file: &File,
    offset: u64,
    float_type: FloatType,
    big_endian: bool,
) -> Result<()> {
    let (shape, path, size) = (export.grid.shape(), export.output, float_type.size() as u64);
    export.decode(
        field,
        &export.batches(BOX_POINTS),
        |_, samples| {
            let mut samples = samples.convert(float_type);
            if big_endian != cfg!(target_endian = "big") {
                with_samples!(&mut samples, values => values.iter_mut().for_each(|x| *x = x.swapped()));
            }
            Ok(samples)
        },
        |region, samples| {
            let mut bytes: &[u8] = with_samples!(samples, values => bytemuck::cast_slice(values));
            for run in runs(&shape, region) {
                let (now, later) = bytes.split_at(((run.end - run.start) * size) as usize);
                file.seek(SeekFrom::Start(offset + run.start * size)).in_file(path)?;
                file.write_all(now).in_file(path)?;
                bytes = later;
            }
            Ok(())
        },
    )
}
