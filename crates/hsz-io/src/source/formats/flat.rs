//! An array that lies in a file as it would in memory.

use std::fs::File;
use std::io;
use std::path::PathBuf;

use hsz_core::{Region, Values};

use crate::batches::runs;
use crate::element::{Number, by_element};
use crate::{Array, Element, Source, SourceError};

pub(super) struct Flat {
    pub(super) path: PathBuf,
    pub(super) offset: u64,
    pub(super) shape: Vec<u64>,
    pub(super) element: Element,
    pub(super) big_endian: bool,
    /// Whether the first axis is the fastest.
    pub(super) fortran: bool,
}

impl Flat {
    pub(super) fn into_array(self, name: String) -> Array {
        let shape = self.shape.clone();
        Array::new(name, self.element, &shape, self)
    }

    fn read_c_order(&self, shape: &[u64], region: &Region, spare: Values) -> io::Result<Values> {
        let file = File::open(&self.path)?;
        let size = self.element.size();
        self.element.read_bytes(region.points() as usize, self.big_endian, spare, |mut bytes| {
            for run in runs(shape, region) {
                let (filled, rest) = bytes.split_at_mut(((run.end - run.start) * size) as usize);
                read_at(&file, self.offset + run.start * size, filled)?;
                bytes = rest;
            }
            Ok(())
        })
    }
}

impl Source for Flat {
    fn read(&self, region: &Region, spare: Values) -> Result<Values, SourceError> {
        if !self.fortran {
            return Ok(self.read_c_order(&self.shape, region, spare)?);
        }
        let reversed = |list: &[u64]| list.iter().rev().copied().collect::<Vec<_>>();
        let mirror = Region::new(&reversed(region.start()), &reversed(region.shape()));
        let values = self.read_c_order(&reversed(&self.shape), &mirror, spare)?;
        let shape: Vec<usize> = mirror.shape().iter().map(|&len| len as usize).collect();
        by_element!(self.element, T => {
            let stored = ndarray::ArrayViewD::from_shape(shape, T::view(&values))?;
            let transposed = stored.t().as_standard_layout().into_owned();
            Ok(T::wrap(transposed.into_raw_vec_and_offset().0))
        }, Text => Ok(values))
    }

    /// In Fortran order, a box that is long on the first axis takes few reads.
    fn chunk_shape(&self) -> Option<Vec<u64>> {
        const RUN: u64 = 4096;
        self.fortran
            .then(|| (0..self.shape.len()).map(|axis| if axis == 0 { RUN } else { 1 }).collect())
    }
}

#[cfg(unix)]
pub(super) fn read_at(file: &File, offset: u64, bytes: &mut [u8]) -> io::Result<()> {
    std::os::unix::fs::FileExt::read_exact_at(file, bytes, offset)
}

#[cfg(not(unix))]
pub(super) fn read_at(mut file: &File, offset: u64, bytes: &mut [u8]) -> io::Result<()> {
    io::Seek::seek(&mut file, io::SeekFrom::Start(offset))?;
    io::Read::read_exact(&mut file, bytes)
}
