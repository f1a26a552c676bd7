#![no_main]

use dnewton_agent::checkpoint::{seal, unseal};

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    let _ = unseal(bytes);
    // With a sound checksum around them, the bytes reach the decoder. A whole file's body does too.
    let _ = unseal(&seal(1, bytes.get(16..bytes.len().saturating_sub(4)).unwrap_or(bytes)));
});
