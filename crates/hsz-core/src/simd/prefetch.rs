//! Asking for memory before it is needed.

use fearless_simd::Simd;

pub(crate) const CACHE_LINE: usize = 64;

#[cfg(target_arch = "x86_64")]
fearless_simd::kernel!(
    #[inline(always)]
    fn prefetch_line(_sse2: Sse2, address: *const i8) {
        core::arch::x86_64::_mm_prefetch::<{ core::arch::x86_64::_MM_HINT_T0 }>(address);
    }
);

/// Asks for the cache line at an address, which need not be valid.
#[inline(always)]
pub(crate) fn prefetch<S: Simd, T>(simd: S, address: *const T) {
    #[cfg(target_arch = "x86_64")]
    if let Some(sse2) = simd.level().as_sse2() {
        prefetch_line(sse2, address.cast());
    }
    #[cfg(not(target_arch = "x86_64"))]
    let _ = (simd, address);
}

/// Asks for what follows some values. A load that straddles two cache lines is slow unless both
/// are in the first-level cache.
#[inline(always)]
pub(crate) fn prefetch_ahead<S: Simd, T>(simd: S, values: &[T]) {
    prefetch(simd, values.as_ptr().wrapping_byte_add(8 * CACHE_LINE));
}
