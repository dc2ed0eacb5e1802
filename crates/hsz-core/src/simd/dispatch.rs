//! Choosing an instruction set at run time.

use fearless_simd::Level;
use fearless_simd::prelude::*;
use std::cell::Cell;

thread_local! {
    static LEVEL: Cell<Level> = Cell::new(Level::new());
}

/// An instruction set that this machine has. For tests and benchmarks.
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

    /// Whether one instruction shuffles bytes, but only within 16. See [`has_wide_shuffle`].
    pub(crate) fn has_narrow_shuffle(self) -> bool {
        #[cfg(any(target_arch = "x86", target_arch = "x86_64"))]
        return self.0.as_sse4_2().is_some() && self.0.as_avx512().is_none();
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
        fearless_simd::dispatch!($crate::simd::dispatch::InstructionSet::current().0, $simd => $body)
    };
}
pub(crate) use vectorized;

/// Whether one instruction shuffles 64 bytes. Narrower sets reach only within 16.
#[inline(always)]
pub(crate) fn has_wide_shuffle<S: Simd>(_: S) -> bool {
    S::u8s::LEN == 64
}

/// The last bytes of a stream, with zeros after them to fill a vector.
#[cold]
pub(crate) fn zero_extended<const LEN: usize>(end: &[u8]) -> [u8; LEN] {
    let mut bytes = [0; LEN];
    bytes[..end.len()].copy_from_slice(end);
    bytes
}
