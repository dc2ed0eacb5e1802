//! libFuzzer's `-malloc_limit_mb` rests on a sanitizer's hooks, which stable Rust lacks.

use std::alloc::{GlobalAlloc, Layout, System};

/// Inputs are a few kilobytes, and the largest legal tile takes 2 MiB as doubles.
const LIMIT: usize = 64 << 20;

/// Fails any one allocation over the limit, which aborts the process.
struct Capped;

#[global_allocator]
static ALLOCATOR: Capped = Capped;

// SAFETY: each call goes to the system's allocator unchanged, or reports failure.
unsafe impl GlobalAlloc for Capped {
    unsafe fn alloc(&self, layout: Layout) -> *mut u8 {
        // SAFETY: the caller keeps the same contract.
        if layout.size() > LIMIT { std::ptr::null_mut() } else { unsafe { System.alloc(layout) } }
    }

    unsafe fn dealloc(&self, pointer: *mut u8, layout: Layout) {
        // SAFETY: the pointer came from `System`.
        unsafe { System.dealloc(pointer, layout) }
    }
}
