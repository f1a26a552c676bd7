#![no_main]

use dnewton_agent::checkpoint::{LAYOUT, seal, unseal};

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    let _ = unseal(bytes);
    // With a sound checksum, the bytes reach the decoder of the format that they name.
    let sum = crc32fast::hash(bytes).to_le_bytes();
    let _ = unseal(&[bytes, &sum].concat());
    // Behind a header of this build, they reach the decoder of the body.
    let identity = r#""identity":{"instance":1,"port":1}"#;
    let run = r#""run":{"id":1,"scenario":1,"left_out":[],"names":[],"x":[],"round":0}"#;
    let header = format!(r#"{{"layout":"{LAYOUT}",{identity},{run}}}"#);
    let mut sealed = Vec::new();
    assert!(seal(1, &[header.into(), bytes.to_vec().into()], &mut sealed).is_ok());
    let _ = unseal(&sealed);
});
