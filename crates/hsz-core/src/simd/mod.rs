//! Vectors: the choice of an instruction set, the number types, aligned buffers and running sums.
//!
//! Every hot loop of the crate is compiled once for each instruction set, by `vectorized!`, and the
//! best is picked at run time. Only code that is inlined into that macro gains, so the functions
//! that it calls are marked `#[inline(always)]`.
//!
//! Integer arithmetic wraps. A tile's lane is wide enough for every true result, so a wrap on the
//! way cancels, and a damaged stream gives wrong numbers for the checksum to catch, not a panic.
//!
//! May import: `error`, `named`.

pub(crate) mod buffer;
pub(crate) mod dispatch;
pub(crate) mod elementwise;
pub(crate) mod float;
pub(crate) mod lane;
pub(crate) mod prefetch;
pub(crate) mod prefix;
