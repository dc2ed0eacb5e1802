//! Reusable memory for kernels.

use bytemuck::Pod;

/// A cache line, and the widest vector.
const ALIGNMENT: usize = 64;
const WORD: usize = size_of::<u64>();
/// The most lanes of a vector.
pub(crate) const MAX_LANES: usize = 32;

/// `len` and enough more for a whole vector to start at any element.
pub(crate) fn padded(len: usize) -> usize {
    len.next_multiple_of(MAX_LANES) + MAX_LANES
}

fn words<T>(len: usize) -> usize {
    (len * size_of::<T>()).div_ceil(WORD)
}

/// Aligned memory that can be seen as any type.
#[derive(Default)]
pub(crate) struct Buffer(Vec<u64>);

impl Buffer {
    /// Its first `len` elements. It grows if it must, and then loses its contents.
    pub(crate) fn get_mut<T: Pod>(&mut self, len: usize) -> &mut [T] {
        let room = words::<T>(len) + ALIGNMENT / WORD;
        if self.0.len() < room {
            self.0 = vec![0; room];
        }
        let start = self.start();
        &mut bytemuck::cast_slice_mut(&mut self.0[start..][..words::<T>(len)])[..len]
    }

    /// Its first `len` elements, which an earlier `get_mut` has made room for.
    pub(crate) fn get<T: Pod>(&self, len: usize) -> &[T] {
        &bytemuck::cast_slice(&self.0[self.start()..][..words::<T>(len)])[..len]
    }

    fn start(&self) -> usize {
        (self.0.as_ptr().addr().wrapping_neg() % ALIGNMENT / WORD).min(self.0.len())
    }
}

impl std::fmt::Debug for Buffer {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        write!(f, "Buffer({} bytes)", self.0.len() * WORD)
    }
}
