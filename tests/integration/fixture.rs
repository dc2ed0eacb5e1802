//! Writing small `.hsz` files. This file depends on no other, so other crates' tests can use it.
#![allow(dead_code, reason = "each user needs a part")]

use std::fs::File;
use std::path::Path;

use hsz_core::{
    Axis, Codec, ErrorBound, Field, FloatType, Grid, Region, Schema, ValueRange, Values, Writer,
};

/// A file in the making.
#[derive(Clone)]
pub struct Fixture {
    pub grid: Grid,
    pub fields: Vec<(Field, Vec<f64>)>,
    tile: Option<Vec<u64>>,
    codec: Codec,
}

/// An axis with `f64` coordinates.
pub fn axis(name: &str, values: impl IntoIterator<Item = f64>) -> Axis {
    Axis::with_values(name, Values::F64(values.into_iter().collect()))
}

pub fn with_units(mut axis: Axis, units: &str) -> Axis {
    axis.attributes.insert("units", units);
    axis
}

impl Fixture {
    pub fn new(axes: Vec<Axis>) -> Self {
        Self { grid: Grid::new(axes), fields: Vec::new(), tile: None, codec: Codec::default() }
    }

    /// A grid without coordinates, its axes named `z, y, x` from the end.
    pub fn of_shape(shape: &[u64]) -> Self {
        Self::new(Grid::from_shape(shape).axes)
    }

    pub fn tiles(self, shape: &[u64]) -> Self {
        Self { tile: Some(shape.to_vec()), ..self }
    }

    /// Sets the codec of the fields that follow.
    pub fn codec(self, codec: Codec) -> Self {
        Self { codec, ..self }
    }

    pub fn f32(self, name: &str, bound: f64, value: impl Fn(&[f64]) -> f64) -> Self {
        self.field(name, FloatType::F32, bound, value)
    }

    pub fn f64(self, name: &str, bound: f64, value: impl Fn(&[f64]) -> f64) -> Self {
        self.field(name, FloatType::F64, bound, value)
    }

    /// Adds a field, given as a function of a point's indices. With no declared range the step is
    /// a power of two, so that small integers come back exactly.
    fn field(
        mut self,
        name: &str,
        of: FloatType,
        bound: f64,
        value: impl Fn(&[f64]) -> f64,
    ) -> Self {
        let range: Option<&ValueRange> = None;
        let mut field = Field::new(name, of, ErrorBound::Absolute(bound), range).unwrap();
        field.codec = self.codec;
        let values = points(&self.grid.shape())
            .map(|point| value(&point.iter().map(|&index| index as f64).collect::<Vec<_>>()));
        self.fields.push((field, values.collect()));
        self
    }

    /// Writes the file, and the directories on the way. An old file is overwritten in place.
    pub fn write(&self, path: impl AsRef<Path>) {
        std::fs::create_dir_all(path.as_ref().parent().unwrap()).unwrap();
        let fields = self.fields.iter().map(|(field, _)| field.clone()).collect();
        let mut schema = Schema::new(self.grid.clone(), fields).unwrap();
        if let Some(tile) = &self.tile {
            schema = schema.with_tile_shape(tile).unwrap();
        }
        let whole = Region::whole(&self.grid.shape());
        let mut writer = Writer::new(File::create(path).unwrap(), schema).unwrap();
        for (at, (field, values)) in self.fields.iter().enumerate() {
            let singles: Vec<f32> = values.iter().map(|&value| value as f32).collect();
            match field.float_type() {
                FloatType::F32 => writer.write(at, &whole, &singles).unwrap(),
                FloatType::F64 => writer.write(at, &whole, values).unwrap(),
            }
        }
        writer.finish().unwrap();
    }
}

/// The indices of every point, in C order.
pub fn points(shape: &[u64]) -> impl Iterator<Item = Vec<u64>> + use<> {
    let shape = shape.to_vec();
    (0..shape.iter().product()).map(move |mut at: u64| {
        let mut point = vec![0; shape.len()];
        for (index, len) in point.iter_mut().zip(&shape).rev() {
            (*index, at) = (at % len, at / len);
        }
        point
    })
}
