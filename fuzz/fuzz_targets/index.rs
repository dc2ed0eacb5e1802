#![no_main]

use hsz_fuzz::INDEX;

libfuzzer_sys::fuzz_target!(init: INDEX.seed(), |input: &[u8]| {
    INDEX.run(input);
});
