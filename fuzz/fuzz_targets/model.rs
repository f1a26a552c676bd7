#![no_main]

use dnewton_model::statistics::design::notation;

libfuzzer_sys::fuzz_target!(|text: &str| {
    if let Err(error) = notation::parse(text, &["a", "b", "c d"].map(str::to_owned)) {
        assert!(error.show(text).contains('^'));
    }
});
