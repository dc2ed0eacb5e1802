//! The size of the stack of a thread that plans or runs statements.

/// What the deepest statement that is allowed needs.
const FULL_BYTES: usize = 256 << 20;
/// What a main thread usually has.
const LEAST_BYTES: usize = 8 << 20;
/// All stacks together take at most one part in this many of a limit on the process.
const LIMIT_DIVISOR: usize = 8;

/// Only the part of a stack that a statement uses takes memory. But all of it counts against
/// `ulimit -v` and `ulimit -d`, which batch systems set, so under those it is smaller.
pub fn stack_bytes() -> usize {
    let limits = std::fs::read_to_string("/proc/self/limits").unwrap_or_default();
    let soft_limit = |line: &str| {
        let values =
            line.strip_prefix("Max data size").or(line.strip_prefix("Max address space"))?;
        values.split_whitespace().next()?.parse::<usize>().ok()
    };
    let Some(limit) = limits.lines().filter_map(soft_limit).min() else { return FULL_BYTES };
    let threads = 1 + std::thread::available_parallelism().map_or(1, usize::from);
    (limit / LIMIT_DIVISOR / threads).clamp(LEAST_BYTES, FULL_BYTES)
}
