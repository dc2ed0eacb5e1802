//! The values of one field, which may come from a series of arrays.

use std::sync::Arc;

use hsz_core::{Attributes, FloatType, Region, Values};
use hsz_write::{FieldSource, NumberKind};

use crate::batches::{BOX_POINTS, Batches};
use crate::cf::packing::{Decoded, Packing, without_storage};
use crate::element::same;
use crate::samples::Samples;
use crate::source::dataset::Dimension;
use crate::{Array, Result, Source, SourceError};

/// A field before it is compressed.
#[derive(Clone, Debug)]
pub(crate) struct FieldInput {
    pub(crate) name: String,
    /// Arrays that follow each other along `axis`. There is at least one.
    pub(super) pieces: Vec<(Array, Packing)>,
    pub(super) axis: usize,
}

impl FieldInput {
    pub(crate) fn first(&self) -> &Array {
        &self.pieces[0].0
    }

    /// What an option may call it.
    pub(crate) fn names(&self) -> [&str; 3] {
        [&self.name, self.first().path(), self.first().name()]
    }

    pub(crate) fn float_type(&self) -> FloatType {
        let wide = self.pieces.iter().any(|(_, packing)| packing.float_type == FloatType::F64);
        if wide { FloatType::F64 } else { FloatType::F32 }
    }

    pub(crate) fn attributes(&self) -> Attributes {
        without_storage(&self.first().attributes)
    }

    pub(crate) fn chunk_shape(&self) -> Option<Vec<u64>> {
        self.first().source.chunk_shape()
    }

    /// The values of a box, and how many of them lie outside the valid range.
    pub(crate) fn read(&self, region: &Region, spare: Samples) -> Result<Decoded> {
        if let [(array, packing)] = &self.pieces[..] {
            return Ok(packing.decode(array.read(region, spare.into())?));
        }
        let float_type = self.float_type();
        let mut all = spare.reused(float_type, region.points() as usize);
        let mut outside = 0;
        let mut origin = vec![0; region.shape().len()];
        for (array, packing) in &self.pieces {
            let shape = array.shape();
            if let Some(part) = region.intersect(&Region::new(&origin, &shape)) {
                let start: Vec<u64> =
                    part.start().iter().zip(&origin).map(|(at, o)| at - o).collect();
                let stored =
                    array.read(&Region::new(&start, part.shape()), Values::U8(Vec::new()))?;
                let Decoded { samples: values, outside: count } = packing.decode(stored);
                outside += count;
                all.paste(region, &values.convert(float_type), &part);
            }
            origin[self.axis] += shape[self.axis];
        }
        Ok(Decoded { samples: all, outside })
    }

    /// Whether `other` has the same values on a grid of this shape.
    pub(super) fn equals(&self, other: &Self, shape: &[u64]) -> Result<bool> {
        let (unit, chunk) = (vec![1; shape.len()], self.chunk_shape());
        for region in
            Batches::new(shape, &unit, chunk.as_deref(), BOX_POINTS, 2 * size_of::<f64>() as u64)
                .regions()
        {
            let [a, b] = [self, other].map(|field| field.read(&region, Samples::default()));
            if !same(&a?.samples.into(), &b?.samples.into()) {
                return Ok(false);
            }
        }
        Ok(true)
    }

    /// What the choice of its bound and step depends on.
    pub(crate) fn source(&self) -> FieldSource<'_> {
        let holds_integers = self.pieces.iter().all(|(_, packing)| packing.gives_integers());
        FieldSource {
            name: &self.name,
            known_as: self.names().to_vec(),
            float_type: self.float_type(),
            numbers: if holds_integers { NumberKind::Integer } else { NumberKind::Real },
        }
    }
}

/// Puts an axis of one point before the others.
pub(super) fn add_leading_axis(array: &mut Array, name: &str) {
    array.dimensions.insert(0, Dimension { name: Some(name.to_owned()), len: 1, scale: None });
    array.source = Arc::new(LeadingAxis(Arc::clone(&array.source)));
}

struct LeadingAxis(Arc<dyn Source>);

impl Source for LeadingAxis {
    fn read(&self, region: &Region, spare: Values) -> Result<Values, SourceError> {
        self.0.read(&Region::new(&region.start()[1..], &region.shape()[1..]), spare)
    }

    fn chunk_shape(&self) -> Option<Vec<u64>> {
        Some([vec![1], self.0.chunk_shape()?].concat())
    }
}
