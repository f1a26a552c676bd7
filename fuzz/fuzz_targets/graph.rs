#![no_main]

use dnewton_table::graph::{Links, Matrix};
use dnewton_table::text::Text;

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    let Ok(text) = Text::decode("g", bytes) else {
        return;
    };
    if let Ok(links) = Links::parse(&text) {
        assert!(
            links
                .pairs
                .iter()
                .all(|&(from, to)| from.max(to) < links.names.len())
        );
    }
    if let Ok(matrix) = Matrix::parse(&text) {
        assert!(matrix.rows.iter().all(|row| row.len() == matrix.rows.len()));
        assert!(
            matrix
                .names
                .is_none_or(|names| names.len() == matrix.rows.len())
        );
    }
});
