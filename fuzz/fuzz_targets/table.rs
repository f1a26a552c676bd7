#![no_main]

use dnewton_table::text::Text;
use dnewton_table::{Hints, Table};

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    let hints = Hints {
        expected: vec!["x".to_owned(), "dose".to_owned()],
        ..Hints::default()
    };
    if let Ok(table) = Text::decode("t", bytes).and_then(|text| Table::parse(&text, &hints)) {
        let _ = table.require("x").map(|column| {
            table
                .rows()
                .try_for_each(|row| row.number(column).map(drop))
        });
        let rows = table.len();
        let owners: Vec<_> = table
            .rows()
            .map(|row| Some(row.line() as u32 % 2))
            .collect();
        let shares = table.deal(2, &owners);
        assert_eq!(shares.iter().map(Table::len).sum::<usize>(), rows);
        assert!(shares[1].write(Vec::new(), None).is_ok());
    }
});
