//! A tile as the file holds it.

use crate::error::{Error, corrupt};
use crate::format::index::Entry;
use crate::format::metadata::Metadata;
use crate::grid::shape::Shape;
use crate::schema::field::Field;

/// All that the footer says of one tile of one field.
#[derive(Clone, Copy)]
pub(crate) struct StoredTile<'a> {
    pub field: &'a Field,
    pub entry: &'a Entry,
    number: u64,
    pub shape: Shape,
    /// Whether its bytes passed their checksum in a peek, so that none is summed twice.
    pub is_checked: bool,
}

impl<'a> StoredTile<'a> {
    pub(crate) fn new(metadata: &'a Metadata, field: usize, number: u64) -> Self {
        let schema = metadata.schema();
        let shape = Shape::of(&schema.tiling().region(number));
        let (field, entry) = (&schema.fields()[field], metadata.entry(field, number));
        Self { field, entry, number, shape, is_checked: false }
    }

    /// Says which tile an error is about.
    pub(crate) fn blame(&self, error: Error) -> Error {
        if matches!(error, Error::Internal(_)) {
            return error;
        }
        corrupt!("field {:?}, tile {} is damaged: {error}", self.field.name, self.number)
    }
}
