#![no_main]

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| mfmfe_par::fuzzing::eclipse_grid(bytes));
