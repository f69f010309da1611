#![no_main]

libfuzzer_sys::fuzz_target!(|data: &[u8]| {
    xudanu_cxdb::fuzz::frame(data);
});
