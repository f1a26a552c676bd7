#![no_main]

use dnewton_table::text::Text;
use dnewton_table::{Hints, Table};

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    let hints = Hints { expected: vec!["x".to_owned(), "dose".to_owned()], ..Hints::default() };
    if let Ok(table) = Text::decode("t", bytes).and_then(|text| Table::parse(&text, &hints)) {
        let _ = table
            .require("x")
            .map(|column| (0..table.rows()).try_for_each(|row| table.number(row, column).map(drop)));
        let odd: Vec<usize> = (1..table.rows()).step_by(2).collect();
        assert!(table.subset(&odd).write(Vec::new(), None).is_ok());
    }
});
