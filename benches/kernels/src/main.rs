//! HSZ.
fn main() {}
