use dnewton_table::graph::{Links, Matrix};
use dnewton_table::text::Text;
use dnewton_table::{Decimal, Hints, Table};
use proptest::prelude::*;
use proptest::test_runner::RngSeed;

const PIECES: [&str; 24] = [
    ",",
    ";",
    "\t",
    " ",
    "\n",
    "\n",
    "\r",
    "\"",
    "#",
    "1",
    "2.5",
    "3,5",
    "x",
    "é",
    "1:2",
    "NA",
    "graph [",
    "node [",
    "edge [",
    "]",
    "id",
    "<graphml>",
    "<node",
    "/>",
];

fn noise() -> impl Strategy<Value = String> {
    prop::collection::vec(prop::sample::select(&PIECES[..]), 0..40)
        .prop_map(|pieces| pieces.concat())
}

proptest! {
    #![proptest_config(ProptestConfig { cases: 2000, rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..Default::default() })]

    #[test]
    fn any_text_gives_a_result_or_an_error_that_names_the_file(content in noise()) {
        let text = Text::decode("noise.txt", content.as_bytes()).unwrap();
        let table = Table::parse(&text, &Hints { expected: vec!["x".into()], ..Hints::default() });
        let written = table.map(|table| table.write(Vec::new(), None).unwrap());
        for error in [written.err(), Links::parse(&text).err(), Matrix::parse(&text).err()].into_iter().flatten() {
            prop_assert!(error.to_string().starts_with("noise.txt"), "{error}");
        }
    }

    #[test]
    fn a_plain_number_of_any_length_is_the_one_that_the_standard_library_reads(
        cells in prop::collection::vec("-?[0-9]{1,9}(\\.[0-9]{0,12})?", 6),
    ) {
        let content = format!("a,b,c\n{}\n{}\n", cells[..3].join(","), cells[3..].join(","));
        let hints = Hints { header: Some(true), decimal: Some(Decimal::Point), ..Hints::default() };
        let table = Table::parse(&Text::decode("t", content.as_bytes()).unwrap(), &hints).unwrap();
        let read = table.rows().flat_map(|row| [0, 1, 2].map(|column| row.number(column).unwrap()));
        prop_assert!(read.eq(cells.iter().map(|cell| cell.parse().ok())));
    }

    /// A space at the end takes a line off the quick way.
#[test]
fn padding_changes_no_cell_notice_or_error(
    rows in prop::collection::vec(prop::collection::vec(prop::sample::select(
        &["1", "-2.5", "1.234", "20240201", "", "NA", "x", "é", "1e3", "\"4\"", "#", "2024-02-01", "Total", "007", "5,5"][..]), 2), 1..12),
    separator in prop::sample::select(&[",", ";"][..]),
) {
    let read = |padding: &str| {
        let lines: String = rows.iter().map(|row| format!("{}{separator}7{padding}\n", row.join(separator))).collect();
        let content = format!("a{separator}b{separator}c\n{lines}");
        let hints = Hints { header: Some(true), ..Hints::default() };
        let table = Table::parse(&Text::decode("t", content.as_bytes()).unwrap(), &hints)?;
        let cells: Vec<_> = table.rows().map(|row| format!("{} {:?}", row.line(), [0, 1, 2].map(|column| row.cell(column)))).collect();
        Ok::<_, dnewton_table::Error>((cells, table.notices))
    };
    prop_assert_eq!(read(""), read(" "));
}

    #[test]
    fn numbers_read_back_exactly_under_any_separator(
        rows in prop::collection::vec([-1e6..1e6f64, -1.0..1.0f64], 1..8),
        (separator, mark) in prop::sample::select(&[(",", "."), (";", ","), (";", "."), ("\t", ","), (" ", ".")][..]),
    ) {
        let lines = rows.iter().map(|row| format!("{}{separator}{}\n", row[0], row[1]).replace('.', mark));
        let content = format!("a{separator}b\n{}", lines.collect::<String>());
        let table = Table::parse(&Text::decode("t", content.as_bytes()).unwrap(), &Hints { expected: vec!["a".into()], ..Hints::default() }).unwrap();
        prop_assert_eq!(table.len(), rows.len());
        for (read, row) in table.rows().zip(&rows) {
            prop_assert_eq!([read.number(0), read.number(1)], row.map(|value| Ok(Some(value))));
        }
    }
}
