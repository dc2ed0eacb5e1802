#![no_main]

use hsz_fuzz::SCHEMA;

libfuzzer_sys::fuzz_target!(init: SCHEMA.seed(), |input: &[u8]| {
    SCHEMA.run(input);
});
