//! The CF conventions: what each array is for, how its numbers are packed, and what its units mean.
//!
//! May import: `element`, `error`, `samples`, `source`.

pub(crate) mod attributes;
pub(crate) mod packing;
pub(crate) mod roles;
pub(crate) mod units;
