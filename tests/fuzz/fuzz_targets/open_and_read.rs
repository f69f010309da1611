#![no_main]

libfuzzer_sys::fuzz_target!(|data: &[u8]| {
    xudanu_tests::fuzz::open_and_read(data);
});
