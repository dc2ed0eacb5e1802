//! HSZ.
