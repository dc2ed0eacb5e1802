//! What a file may hold, and what a stencil may ask.
//!
//! Writers refuse more, and readers refuse files that claim more.

/// The most axes of a grid.
pub const MAX_AXES: usize = 8;

/// The most fields of a file.
pub const MAX_FIELDS: usize = 65_536;

/// The most points of a grid, and of any one axis: a pebibyte of `f32`.
pub const MAX_POINTS: u64 = 1 << 48;

/// The most points of a tile. The overflow bounds of the kernels rest on this.
pub const MAX_TILE_POINTS: u64 = 1 << 18;

/// The most tiles of a file, over all its fields: 32 TiB of `f32` in default 3-D tiles.
pub const MAX_TILES: u64 = 1 << 26;

/// The longest side of a block.
pub const MAX_BLOCK_SIDE: u32 = 4096;

/// The largest footer, which holds the index, coordinates, attributes and side variables.
pub const MAX_FOOTER_BYTES: u64 = 1 << 32;

/// The most attributes of one file, axis, field or variable.
pub const MAX_ATTRIBUTES: usize = 65_536;

/// The most stencils, shifts and rolling windows that may be nested in each other.
pub const MAX_STENCIL_DEPTH: usize = 8;

/// The most points of a rolling window along one axis.
pub const MAX_WINDOW: u64 = 16_383;

/// The most tiles, over all fields, that the stencils of one scan may read for one tile of results.
pub const MAX_STENCIL_TILES: u64 = 4096;
