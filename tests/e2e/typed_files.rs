//! Parquet files, workbooks and dates, from `tests/fixtures/cases/files`. The figures are statsmodels'.

use crate::cases::{case, rows_used};
use crate::support::{Sandbox, assert_each_near, assert_near, assert_same_bits, csv_rows};
use serde_json::json;

fn file(name: &str) -> Sandbox {
    case(&format!("files/{name}"))
}

#[test]
fn every_spelling_of_one_table_gives_one_fit() {
    let names = "parquet-column-c1 parquet-decimal-node parquet-decimal256 parquet-folder \
                 parquet-named-index parquet-text-decimal-comma xlsx-text-decimal-comma \
                 xlsx-zip-time";
    for name in names.split(' ') {
        let result = file(name).solve("s.toml");
        assert_near(&result["x"], &[1.0127, 1.9923], 1e-4);
        assert_eq!(rows_used(&result), 24, "{name}");
    }
    assert_near(
        &file("xlsx-decimal-key-ignored").solve("s.toml")["x"],
        &[1.01345273, 1.99224894],
        1e-7,
    );
    assert_eq!(
        file("parquet-decimal-node").solve("s.toml")["nodes"][0]["name"],
        "10"
    );
}

#[test]
fn a_typed_cell_keeps_its_meaning() {
    assert_eq!(rows_used(&file("float32-missing-mark").solve("s.toml")), 22);
    assert_eq!(rows_used(&file("xlsx-merged").solve("s.toml")), 24);
    file("parquet-uuid")
        .run("run s.toml")
        .expect(0, "k=550e8400-e29b-41d4-a716-446655440000");
    assert_near(
        &file("iso-fraction-of-minute").solve("s.toml")["x"],
        &[0.0, 1.0],
        1e-6,
    );
    for (name, x) in [
        ("parquet-time-units", [0.99594189, 1.99275300, 0.030325534]),
        ("parquet-interval", [1.06535921, 1.99298813, -4.7394518e-4]),
        ("month-name-dates", [1.07831676, 1.99230736, -3.3236124e-6]),
        (
            "parquet-list-removed",
            [0.98991577, 1.99035684, 0.064709638],
        ),
    ] {
        assert_each_near(&file(name).solve("s.toml")["x"], &x, 1e-6);
    }
}

#[test]
fn what_cannot_be_read_as_it_stands_is_named() {
    for (name, options, code, text) in [
        ("parquet-page-checksum", "", 2, "damaged"),
        (
            "parquet-list-removed",
            "--set problem.model=y~.",
            2,
            "column `l` holds lists",
        ),
        ("time-zone-date", "", 0, "count in UTC"),
        ("total-above-footnote-csv", "", 2, "line 26: `Total`"),
        (
            "xlsx-error-as-level",
            "",
            2,
            "`#REF!` in column `g` is a spreadsheet's error",
        ),
        (
            "xlsx-error-as-level",
            "--set problem.missing=[\"#REF!\"]",
            0,
            "converged",
        ),
        ("xlsx-merged", "", 0, "merged cells"),
        (
            "xlsx-uncomputed-formula-empty",
            "",
            2,
            "a formula with no stored value",
        ),
        (
            "xlsx-uncomputed-formula-zero",
            "",
            0,
            "formulas were never computed",
        ),
    ] {
        file(name)
            .run(&format!("run s.toml {options}"))
            .expect(code, text);
    }
}

#[test]
fn a_track_has_its_times_in_seconds_however_they_are_stored() {
    let positions = |name: &str| {
        let sandbox = file(name);
        sandbox.solve("s.toml --out out");
        csv_rows(&sandbox.read("out/estimates.csv"))
            .iter()
            .map(|row| row.number("x"))
            .collect::<Vec<_>>()
    };
    let by_duration = positions("track-parquet-duration");
    assert_eq!(by_duration.len(), 300);
    for name in ["track-iso-basic", "track-parquet-time"] {
        assert_near(&json!(positions(name)), &by_duration, 1e-3);
    }
}

fn dated(spell: impl Fn(u32, u32) -> String, last_day: u32) -> Sandbox {
    let row = |k: u32| {
        format!(
            "{},\"{}\",{}\n",
            k % 3,
            spell(1 + k * 5 % last_day, 1 + k % 12),
            k * k % 11
        )
    };
    let rows: String = (0..24).map(row).collect();
    let scenario = "[problem]\nkind = \"linear\"\ndata = \"d.csv\"\nnode_column = \"site\"\nmodel = \"y ~ day\"\n";
    Sandbox::with(&[
        ("d.csv", &format!("site,day,y\n{rows}")),
        ("s.toml", scenario),
    ])
}

#[test]
fn dates_as_people_spell_them_give_the_fit_of_iso_dates() {
    let iso = |last_day| {
        dated(|day, month| format!("2024-{month:02}-{day:02}"), last_day).solve("s.toml")
    };
    let name = |month: u32| &"JanFebMarAprMayJunJulAugSepOctNovDec"[3 * month as usize - 3..][..3];
    let spellings: [&dyn Fn(u32, u32) -> String; 6] = [
        &|day, month| format!("{day:02}-{}-2024", name(month)),
        &|day, month| format!("{} {day}, 2024", name(month)),
        &|day, month| format!("2024/{month:02}/{day:02}"),
        &|day, month| format!("2024{month:02}{day:02}"),
        &|day, month| format!("{day}.{month}.2024"),
        &|day, month| format!("{month}/{day}/2024"),
    ];
    let expected = iso(28);
    for spell in spellings {
        assert_same_bits(&dated(spell, 28).solve("s.toml"), &expected);
    }
    let open = dated(spellings[5], 12);
    open.run("run s.toml").expect(2, "`date_order = \"dmy\"`");
    assert_same_bits(&open.solve("s.toml --set problem.date_order=mdy"), &iso(12));
    dated(|day, month| format!("{day:02}-{}-24", name(month)), 28)
        .run("run s.toml")
        .expect(2, "is not a number");

    let fitted = dated(spellings[5], 28);
    fitted.solve("s.toml --out out");
    fitted.write("open.csv", "day\n2/1/2024\n");
    fitted.write("iso.csv", "day\n2024-02-01\n");
    fitted
        .run("predict out --data open.csv")
        .expect(2, "day or its month first");
    let predicted = |options: &str| {
        fitted
            .run(&format!("predict out --data {options}"))
            .expect(0, "prediction")
            .stdout
    };
    assert_eq!(predicted("open.csv --date-order mdy"), predicted("iso.csv"));
}

#[test]
fn a_column_of_the_estimates_makes_way_for_the_users_name() {
    let sandbox = dated(|day, _| (day % 2).to_string(), 28);
    sandbox.write("d.csv", sandbox.read("d.csv").replace("day", "status"));
    sandbox.solve("s.toml --set problem.model=y~1 --set problem.by=status --out out");
    assert!(
        sandbox
            .read("out/estimates.csv")
            .starts_with("status,status_,intercept,")
    );
}
