//! The fields that are measured: seeded ones, or raw files.

use crate::Result;
use bytes::Bytes;
use hsz_core::*;

pub(crate) const NAMES: [&str; 3] = ["u", "v", "w"];

/// Up to three `f32` fields on one grid.
pub(crate) struct Data {
    pub name: String,
    pub grid: Grid,
    pub fields: Vec<Vec<f32>>,
}

/// A seeded number in [0, 1).
pub(crate) fn noise(seed: u64) -> f32 {
    let x = seed.wrapping_add(1).wrapping_mul(0x9e37_79b9_7f4a_7c15);
    let x = (x ^ x >> 31).wrapping_mul(0xbf58_476d_1ce4_e5b9);
    ((x ^ x >> 29) >> 40) as f32 / (1 << 24) as f32
}

/// Products of waves along each axis, with amplitudes that fall with the wavenumber as in
/// turbulence.
fn turbulence(shape: &[u64], seed: u64) -> Vec<f32> {
    const MODES: u64 = 48;
    let mut field = vec![0.0; shape.iter().product::<u64>() as usize];
    for mode in 0..MODES {
        let wavenumber = 0.01 * 1.11f32.powi(mode as i32);
        let wave = |axis: usize| -> Vec<f32> {
            let [share, phase] =
                [0, 1].map(|part| noise(((seed * MODES + mode) * 8 + axis as u64) * 2 + part));
            (0..shape[axis])
                .map(|at| (wavenumber * share * at as f32 + 7.0 * phase).sin())
                .collect()
        };
        let mut factors = vec![wavenumber.powf(-1.0 / 3.0) * (-2.0 * wavenumber).exp()];
        for along in (0..shape.len() - 1).map(wave) {
            factors = factors
                .iter()
                .flat_map(|outer| along.iter().map(move |inner| outer * inner))
                .collect();
        }
        let last = wave(shape.len() - 1);
        for (row, factor) in field.chunks_mut(last.len()).zip(factors) {
            row.iter_mut().zip(&last).for_each(|(value, wave)| *value += factor * wave);
        }
    }
    field
}

impl Data {
    pub(crate) fn load(source: &str) -> Result<Self> {
        let seeded = |shape: &[u64]| {
            let fields = (0..shape.len() as u64).map(|seed| turbulence(shape, seed)).collect();
            Ok(Self { name: source.into(), grid: Grid::from_shape(shape), fields })
        };
        let (shape, paths) = match (source, source.split_once(':')) {
            ("ocean", _) => return seeded(&[2400, 3600]),
            ("hurricane", _) => return seeded(&[100, 500, 500]),
            (_, parts) => parts.ok_or(crate::USAGE)?,
        };
        let grid =
            Grid::from_shape(&shape.split('x').map(str::parse).collect::<Result<Vec<u64>, _>>()?);
        let read = |path: &str| -> Result<Vec<f32>> {
            let bytes = std::fs::read(path).map_err(|error| format!("{path}: {error}"))?;
            if bytes.len() as u64 != 4 * grid.points() {
                return Err(format!(
                    "{path} has {} bytes, not those of {shape} floats",
                    bytes.len()
                )
                .into());
            }
            Ok(bytes.as_chunks().0.iter().map(|bytes| f32::from_le_bytes(*bytes)).collect())
        };
        let fields = paths.split(',').take(NAMES.len()).map(read).collect::<Result<_>>()?;
        Ok(Self { name: shape.into(), grid, fields })
    }

    pub(crate) fn whole(&self) -> Region {
        Region::whole(&self.grid.shape())
    }

    /// The schema of the first `count` fields. Finding their ranges is not part of any timing.
    pub(crate) fn schema(
        &self,
        count: usize,
        (codec, encoding, rel): (Codec, Encoding, f64),
    ) -> Result<Schema> {
        let field = |(name, values): (&str, &Vec<f32>)| {
            let mut range = ValueRange::default();
            range.observe(values);
            let mut field =
                Field::new(name, FloatType::F32, ErrorBound::Relative(rel), Some(&range))?;
            (field.codec, field.encoding) = (codec, encoding);
            Ok(field)
        };
        let fields =
            NAMES.into_iter().zip(&self.fields).take(count).map(field).collect::<Result<_>>()?;
        Ok(Schema::new(self.grid.clone(), fields)?)
    }

    /// Compresses into `out`, whose memory is used again.
    pub(crate) fn compress(&self, schema: &Schema, out: &mut Vec<u8>) -> Result<()> {
        out.clear();
        let mut writer = Writer::new(out, schema.clone())?;
        for (at, values) in self.fields.iter().enumerate().take(schema.fields().len()) {
            writer.write(at, &self.whole(), values)?;
        }
        writer.finish()?;
        Ok(())
    }

    /// A file of all fields, in memory.
    pub(crate) fn file(&self, format: (Codec, Encoding, f64)) -> Result<Reader<Bytes>> {
        let mut bytes = Vec::new();
        self.compress(&self.schema(self.fields.len(), format)?, &mut bytes)?;
        Ok(Reader::open(bytes.into())?)
    }
}
