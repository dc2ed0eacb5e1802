//! Loops over flat arrays, compiled for each instruction set and picked at run time.
//!
//! Integer arithmetic wraps. A tile's lane is wide enough for every true result, so a wrap on the
//! way cancels, and a damaged stream gives wrong numbers for the checksum to catch, not a panic.

pub(crate) mod block_mean;
pub(crate) mod buffer;
pub(crate) mod entropy;
pub(crate) mod flat_stencil;
pub(crate) mod float_tally;
pub(crate) mod lane;
pub(crate) mod lorenzo;
pub(crate) mod pack;
pub(crate) mod prefetch;
pub(crate) mod prefix;
pub(crate) mod quantize;
pub(crate) mod shape;
pub(crate) mod stencil;
mod symbols;
pub(crate) mod tally;
pub(crate) mod unpack;

use fearless_simd::Level;
use fearless_simd::prelude::*;
use std::cell::Cell;

thread_local! {
    static LEVEL: Cell<Level> = Cell::new(Level::new());
}

/// An instruction set that this machine has. For tests and benchmarks.
#[doc(hidden)]
#[derive(Clone, Copy, Debug)]
pub struct InstructionSet(pub(crate) Level);

impl InstructionSet {
    /// The one that this thread's kernels use.
    pub(crate) fn current() -> Self {
        Self(LEVEL.get())
    }

    /// Whether a multiplication and an addition with one rounding are one instruction.
    pub(crate) fn has_fma(self) -> bool {
        #[cfg(any(target_arch = "x86", target_arch = "x86_64"))]
        return self.0.as_avx2().is_some();
        #[cfg(not(any(target_arch = "x86", target_arch = "x86_64")))]
        cfg!(target_arch = "aarch64")
    }

    /// Each by name, the widest first.
    pub fn available() -> Vec<(&'static str, Self)> {
        let best = Level::new();
        #[cfg(any(target_arch = "x86", target_arch = "x86_64"))]
        let levels = [
            ("avx512", best.as_avx512().map(Level::Avx512)),
            ("avx2", best.as_avx2().map(Level::Avx2)),
            ("sse4.2", best.as_sse4_2().map(Level::Sse4_2)),
            ("sse2", best.as_sse2().map(Level::Sse2)),
        ];
        #[cfg(not(any(target_arch = "x86", target_arch = "x86_64")))]
        let levels = [("native", Some(best))];
        levels.into_iter().filter_map(|(name, level)| Some((name, Self(level?)))).collect()
    }

    /// Runs `work` with this thread's kernels held to this set.
    pub fn run<R>(self, work: impl FnOnce() -> R) -> R {
        let before = LEVEL.replace(self.0);
        let result = work();
        LEVEL.set(before);
        result
    }
}

/// Compiles an expression for each instruction set, and runs the best. Only code that is inlined
/// into it gains, hence `#[inline(always)]` on what it calls.
macro_rules! vectorized {
    (|$simd:pat_param| $body:expr) => {
        fearless_simd::dispatch!($crate::kernel::InstructionSet::current().0, $simd => $body)
    };
}
pub(crate) use vectorized;

/// Whether one instruction shuffles 64 bytes. Narrower sets reach only within 16.
#[inline(always)]
fn has_wide_shuffle<S: Simd>(_: S) -> bool {
    S::u8s::LEN == 64
}

/// The last bytes of a stream, with zeros after them to fill a vector.
#[cold]
fn zero_extended<const LEN: usize>(end: &[u8]) -> [u8; LEN] {
    let mut bytes = [0; LEN];
    bytes[..end.len()].copy_from_slice(end);
    bytes
}

/// Calls `update(slot, input)` along two arrays, in vectors.
pub(crate) fn update_each<T, U: Copy>(
    slots: &mut [T],
    inputs: &[U],
    update: impl Fn(&mut T, U) + Copy,
) {
    vectorized!(|_| {
        // The loop cannot change a copy of its own, so what that holds stays in registers.
        let own = update;
        for (slot, &input) in slots.iter_mut().zip(inputs) {
            own(slot, input);
        }
    });
}

/// Replaces each element by `map` of it, in vectors.
pub(crate) fn map_each<T: Copy>(values: &mut [T], map: impl Fn(T) -> T + Copy) {
    vectorized!(|_| {
        let own = map;
        for value in values {
            *value = own(*value);
        }
    });
}
