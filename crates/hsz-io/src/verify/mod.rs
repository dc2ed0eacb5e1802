//! Checking an HSZ file: for [`damage`], and by a [`compare`] with its source.

pub(crate) mod compare;
pub(crate) mod damage;
