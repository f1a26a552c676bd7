use dnewton_table::text::{MAX_LINE_BYTES, Text};
use dnewton_table::{Cell, Decimal, Hints, Table, names};

fn hints() -> Hints {
    Hints {
        expected: vec!["dose".into(), "site".into()],
        ..Hints::default()
    }
}

fn parse(bytes: &[u8], hints: &Hints) -> Result<Table, String> {
    Text::decode("t.csv", bytes)
        .and_then(|text| Table::parse(&text, hints))
        .map_err(|error| error.to_string())
}

fn column(table: &Table, name: &str) -> Result<Vec<Option<f64>>, String> {
    table
        .require(name)
        .and_then(|column| table.rows().map(|row| row.number(column)).collect())
        .map_err(|error| error.to_string())
}

fn only_row(table: Table, kept: usize) -> Table {
    let is_kept: Vec<bool> = (0..table.len()).map(|row| row == kept).collect();
    table.keep(&is_kept)
}

fn doses(text: &str) -> Result<Vec<Option<f64>>, String> {
    column(&parse(text.as_bytes(), &hints())?, "dose")
}

fn assert_clean(bytes: &[u8]) {
    let shown = String::from_utf8_lossy(bytes);
    let table = parse(bytes, &hints()).unwrap_or_else(|error| panic!("{shown:?}: {error}"));
    assert_eq!(
        column(&table, "dose"),
        Ok(vec![Some(1.5), Some(-1234.25), Some(3.0)]),
        "{shown:?}"
    );
    assert_eq!(
        table
            .rows()
            .nth(1)
            .unwrap()
            .text(table.require("site").unwrap()),
        "Zürich",
        "{shown:?}"
    );
    assert_eq!(table.data_columns().count(), 3, "{shown:?}");
}

const CLEAN: &str = "site,dose,n\nBern,1.5,1\nZürich,-1234.25,2\nBern,3,3\n";

#[test]
fn ordinary_layouts_give_the_clean_table() {
    let semicolons = CLEAN.replace(',', ";");
    for text in [
        CLEAN.to_owned(),
        CLEAN.replace(',', "\t"),
        CLEAN.replace(',', "   "),
        CLEAN.replace(',', " , "),
        CLEAN.replace(',', "|"),
        CLEAN.replace('\n', "\r\n"),
        CLEAN.replace('\n', "\r"),
        CLEAN.replace('\n', "\n\n,,\n"),
        CLEAN.replace('\n', ",\n"),
        CLEAN.replace("site,dose", " SITE ,Dose "),
        CLEAN.replace("-1234.25", "\"−1,234.25\""),
        CLEAN.replace("1.5", "\"1,5\"").replace("-1234.25", "\"-1234,25\""),
        CLEAN.trim_end().to_owned(),
        semicolons.replace('.', ","),
        semicolons.replace('.', ",").replace("1234", "1.234"),
        CLEAN.replace(',', "\t").replace('.', ","),
        CLEAN.replace(',', " ").replace('.', ","),
        format!("sep=;\n{semicolons}"),
        format!("Doses by site, 2020, final\n\n{CLEAN}"),
        format!("Doses,,\n{CLEAN}# the end\n"),
        format!("# {}", CLEAN.replace(',', " ")),
        ",site,dose,n\n0,Bern,1.5,1\n1,Zürich,-1234.25,2\n2,Bern,3,3\n".to_owned(),
        "\"site\" \"dose\" \"n\"\n\"1\" \"Bern BE\" 1.5 1\n\"2\" \"Zürich\" -1234.25 2\n\"3\" \"Bern BE\" 3 3\n".to_owned(),
    ] {
        assert_clean(text.as_bytes());
    }
}

#[test]
fn ordinary_encodings_give_the_clean_table() {
    let marked = format!("\u{FEFF}{CLEAN}");
    assert_clean(marked.as_bytes());
    assert_clean(&CLEAN.chars().map(|c| c as u8).collect::<Vec<_>>());
    for text in [CLEAN, &marked] {
        assert_clean(
            &text
                .encode_utf16()
                .flat_map(u16::to_le_bytes)
                .collect::<Vec<_>>(),
        );
        assert_clean(
            &text
                .encode_utf16()
                .flat_map(u16::to_be_bytes)
                .collect::<Vec<_>>(),
        );
    }
}

#[test]
fn a_table_without_a_header_has_numbered_columns() {
    let table = parse(b"A title\n7,M,1.5\n8,B,2.5\n", &Hints::default()).unwrap();
    assert_eq!(column(&table, "c3"), Ok(vec![Some(1.5), Some(2.5)]));
    assert_eq!(table.rows().next().unwrap().cell(1), Cell::Word("M"));
}

#[test]
fn missing_cells_are_told_from_words() {
    assert_eq!(
        doses("dose,n\n,1\nNA,1\nnan,1\n?,1\n2,1\n"),
        Ok(vec![None, None, None, None, Some(2.0)])
    );
}

fn marked_doses(cells: [&str; 2], mark: &str, is_all_verbatim: bool) -> Vec<Option<f64>> {
    let hints = Hints {
        missing: vec![mark.into()],
        is_all_verbatim,
        ..hints()
    };
    let text = format!("dose,n\n{},1\n{},2\n", cells[0], cells[1]);
    column(&parse(text.as_bytes(), &hints).unwrap(), "dose").unwrap()
}

#[test]
fn a_date_is_missing_by_its_spelling_and_not_by_its_count_of_days() {
    for (cells, mark, expected) in [
        (["1900-01-01", "1970-01-03"], "1900-01-01", None),
        (["19000101", "19700103"], "19000101", None),
        (["00:00:00", "48:00:00"], "00:00:00", None),
        (["1970-01-10", "1970-01-03"], "9", Some(9.0)),
        (["19700110", "19700103"], "9", Some(9.0)),
        (["9.0", "2"], "9", None),
    ] {
        let found = marked_doses(cells, mark, false);
        assert_eq!(found, [expected, Some(2.0)], "{cells:?}");
    }
}

#[test]
fn a_spreadsheets_error_can_be_listed_as_missing_among_codes_too() {
    for is_verbatim in [false, true] {
        let found = marked_doses(["#REF!", "2"], "#REF!", is_verbatim);
        assert_eq!(found, [None, Some(2.0)]);
    }
}

#[test]
fn faults_are_reported_with_their_line() {
    for (text, expected) in [
        (
            "dose,n\n1,1\n\ntwo,2\n",
            "line 4: `two` in column `dose` is not a number",
        ),
        ("dose,n\n1,1\ninf,2\n", "line 3: `inf`"),
        (
            "dose,n\n1,1\n2\n3,1\n",
            "line 3: 1 cells, where the header has 2",
        ),
        (
            "dose,n\n1,5,1\n2,5,1\n",
            "line 2: 3 cells, where the header has 2",
        ),
        ("dose,n\n1,a\n2,\"b\n3,c\n", "line 3: a quote opens"),
        (
            "dose;n\n1.5;1\n2,5;1\n3.5;1\n",
            "line 3: `2,5` in column `dose` has a decimal comma",
        ),
        (
            "dose\tn\n1,234\t1\n",
            "line 2: `1,234` in column `dose` may have a decimal comma",
        ),
        (
            "dose\tn\n5.095\t1\n7,589\t1\n8.604\t1\n",
            "line 3: `7,589` in column `dose` may have a decimal comma",
        ),
        ("dose\tn\n5.1\t1\n7,589\t1\n", "as 7.589 and as 7589"),
        (
            "dose;n\n5,095;1\n7.589;1\n8,604;1,5\n",
            "line 3: `7.589` in column `dose` may have a decimal point",
        ),
        ("dose,dose\n1,2\n", "columns 1 and 2 are both named `dose`"),
        ("does,n\n1,2\n", "Did you mean `does`?"),
        (
            "site,dose\na,1\nb,2\nTotal,3\n",
            "line 4: `Total` in column `site` marks a summary row",
        ),
        ("\n\n", "is empty"),
        ("PK\x03\x04", "a spreadsheet"),
    ] {
        let error = doses(text).unwrap_err();
        assert!(
            error.starts_with("t.csv") && error.contains(expected),
            "{text:?}: {error}"
        );
    }
}

#[test]
fn a_stated_decimal_mark_settles_an_ambiguous_column() {
    for (decimal, expected) in [(Decimal::Comma, 1.234), (Decimal::Point, 1234.0)] {
        let table = parse(
            b"dose\tn\n1,234\t1\n",
            &Hints {
                decimal: Some(decimal),
                ..hints()
            },
        )
        .unwrap();
        assert_eq!(column(&table, "dose"), Ok(vec![Some(expected)]));
    }
}

#[test]
fn libsvm_rows_are_sparse_and_survive_a_round_trip() {
    let table = parse(b"+1 3:0.5 1:2 # note\n-1\n", &Hints::default()).unwrap();
    assert_eq!(column(&table, "label"), Ok(vec![Some(1.0), Some(-1.0)]));
    assert_eq!(column(&table, "c3"), Ok(vec![Some(0.5), Some(0.0)]));
    let mut written = Vec::new();
    only_row(table, 1).write(&mut written, None).unwrap();
    assert_eq!(
        column(&parse(&written, &Hints::default()).unwrap(), "c3"),
        Ok(vec![Some(0.0)])
    );
    assert!(
        parse(b"1 1:2\n1 2:x\n", &Hints::default())
            .unwrap_err()
            .contains("line 2")
    );
}

#[test]
fn a_subset_keeps_its_line_numbers() {
    let table = only_row(parse(b"dose\n1\n2\nx\n", &hints()).unwrap(), 2);
    assert!(column(&table, "dose").unwrap_err().contains("line 4"));
}

#[test]
fn an_overlong_line_is_refused() {
    assert!(
        doses(&format!("dose\n{}", "1".repeat(MAX_LINE_BYTES + 1)))
            .unwrap_err()
            .contains("line 2")
    );
}

#[test]
fn names_sort_by_the_value_of_their_digits() {
    let mut sorted = ["n10", "10", "n2", "2", "a"];
    sorted.sort_by(|a, b| names::natural_order(a, b));
    assert_eq!(sorted, ["2", "10", "a", "n2", "n10"]);
}

#[test]
fn dealt_rows_reach_another_process_as_they_were() {
    let cells = |row: usize| {
        [
            format!("{row}.5"),
            format!("é{}", row / 3),
            format!("w{}", row % 5),
        ]
    };
    let rows = 150_000;
    let lines: String = (0..rows).map(|row| cells(row).join(",") + "\n").collect();
    let table = parse(format!("dose,site,ward\n{lines}").as_bytes(), &hints()).unwrap();
    let owner = |row: usize| [Some(0), Some(1), None, Some(1)][row % 4];
    let owners: Vec<_> = (0..rows).map(owner).collect();
    for (share, node) in table.deal(2, &owners).into_iter().zip(0..) {
        let received = handed_over(&share);
        let expected: Vec<usize> = (0..rows).filter(|&row| owner(row) == Some(node)).collect();
        assert_eq!(received.len(), expected.len());
        for (row, place) in received.rows().zip(expected) {
            assert_eq!(row.line(), place + 2);
            assert_eq!([0, 1, 2].map(|column| row.text(column)), cells(place));
        }
    }
}

#[test]
fn sparse_rows_are_handed_over_whole_or_not_at_all() {
    let table = parse(b"1 1:2 3:0.5\n0\n1 2:4\n", &Hints::default()).unwrap();
    let third = column(&handed_over(&table), "c3");
    assert_eq!(third, Ok(vec![Some(0.5), Some(0.0), Some(0.0)]));
    let bytes = table.row_bytes().collect::<Vec<_>>().concat();
    let mut cut = &bytes[..bytes.len() - 1];
    assert!(table.without_rows().read_rows(&mut cut).is_err());
}

fn handed_over(table: &Table) -> Table {
    let bytes = table.row_bytes().collect::<Vec<_>>().concat();
    let mut received = table.without_rows();
    received.read_rows(&mut &bytes[..]).unwrap();
    received
}
