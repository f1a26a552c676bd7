//! `kind = "grid"`. SciPy's figures for the example, and their script, are in `tests/fixtures/power`.

mod hard_meters;
mod refusals;
mod series;
mod snapshot;

use crate::support::{CsvRow, Sandbox, csv_rows, fixture, floats};
use serde_json::Value;

const AREAS: [&str; 4] = ["1", "2", "3", "4"];

fn scipy() -> Value {
    serde_json::from_str(&std::fs::read_to_string(fixture("power/example.json")).unwrap()).unwrap()
}

/// The example as `s.toml`.
fn example() -> Sandbox {
    let sandbox = Sandbox::new();
    sandbox.run("init grid").expect(0, "Wrote");
    sandbox.write("s.toml", sandbox.read("grid.toml"));
    sandbox
}

/// Keeps the header, and the meters whose cells pass.
fn keep_meters(sandbox: &Sandbox, is_kept: impl Fn(&[&str]) -> bool) {
    let table = sandbox.read("meters.csv");
    let (header, rows) = table.split_once('\n').unwrap();
    let kept = rows
        .lines()
        .filter(|row| is_kept(&Vec::from_iter(row.split(','))));
    sandbox.write(
        "meters.csv",
        format!("{header}\n{}\n", Vec::from_iter(kept).join("\n")),
    );
}

/// The same without its bad meter.
fn sound_example() -> Sandbox {
    let (sandbox, bad) = (example(), scipy()["bad_meter"].clone());
    keep_meters(&sandbox, |cells| bad != cells[0]);
    sandbox
}

/// The example numbers the buses of each area from a multiple of ten.
fn area_of(row: &str) -> usize {
    1 + row.split(',').nth(2).unwrap().parse::<usize>().unwrap() / 10
}

#[track_caller]
fn assert_columns(rows: &[CsvRow], expected: &Value, columns: &[&str], within: f64) {
    for &column in columns {
        let expected = floats(&expected[column]);
        assert_eq!(rows.len(), expected.len());
        for (row, expected) in rows.iter().zip(expected) {
            let miss = (row.number(column) - expected).abs();
            let miss = if column == "angle" {
                miss.min((miss - 360.0).abs())
            } else {
                miss
            };
            assert!(miss <= within, "{column} is not {expected}: {row:?}");
        }
    }
}

#[track_caller]
fn assert_state(rows: &[CsvRow], expected: &Value) {
    assert_columns(rows, expected, &["v", "angle", "v_std_err"], 1e-6);
    assert_columns(
        rows,
        expected,
        &["p", "q", "angle_std_err", "p_std_err", "q_std_err"],
        1e-4,
    );
}

/// Against a file with the columns `bus`, `v`, `angle` and their standard errors.
#[track_caller]
pub fn assert_pooled(found: &str, pooled: &str) {
    let (found, mut pooled) = (csv_rows(found), csv_rows(pooled));
    pooled.sort_by(|a, b| a.number("bus").total_cmp(&b.number("bus")));
    assert_eq!(found.len(), pooled.len());
    for (found, pooled) in found.iter().zip(&pooled) {
        let miss = |column: &str| (found.number(column) - pooled.number(column)).abs();
        let is_near = ["bus", "v", "angle"]
            .iter()
            .all(|column| miss(column) < 1e-7)
            && ["v_std_err", "angle_std_err"]
                .iter()
                .all(|column| miss(column) <= 1e-3 * pooled.number(column));
        assert!(is_near, "{found:?} is not {pooled:?}");
    }
}
