#![no_main]

use hsz_fuzz::TILE;

libfuzzer_sys::fuzz_target!(init: TILE.seed(), |input: &[u8]| {
    TILE.run(input);
});
