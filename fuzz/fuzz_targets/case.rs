#![no_main]

use dnewton_model::grid::Case;
use dnewton_table::text::Text;

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    if let Ok(text) = Text::decode("c.m", bytes)
        && let Err(error) = Case::parse(&text)
    {
        assert!(error.to_string().starts_with("c.m"), "{error}");
    }
});
