//! Ordinal regression, competing risks, weighted tables, subgroups, validation, Firth, REML and imputation.
//! R's figures for them are in `tests/fixtures/r/analyses.json`.

mod absolute_risk;
mod against_r;
mod edges;
mod imputation;
mod outputs;
mod privacy;

use crate::support::{Sandbox, fixture};
use serde_json::Value;

fn table(name: &str) -> String {
    std::fs::read_to_string(fixture(&format!("r/{name}.csv"))).unwrap()
}

/// Simulated patients at four sites.
fn outcomes() -> String {
    table("outcomes")
}

/// The same, with each row's cells changed. `change` gets a way to read a cell, and gives columns with their new cells.
fn outcomes_with(
    change: impl Fn(&dyn Fn(&str) -> String) -> Vec<(&'static str, &'static str)>,
) -> String {
    let text = outcomes();
    let header = Vec::from_iter(text.lines().next().unwrap().split(','));
    let place = |name: &str| header.iter().position(|own| *own == name).unwrap();
    let line = |line: &str| {
        let mut cells = Vec::from_iter(line.split(','));
        for (name, cell) in change(&|name| cells[place(name)].to_owned()) {
            cells[place(name)] = cell;
        }
        cells.join(",") + "\n"
    };
    header.join(",") + "\n" + &String::from_iter(text.lines().skip(1).map(line))
}

fn fit(sandbox: &Sandbox) -> Value {
    sandbox.solve("s.toml --in-process")
}

#[track_caller]
fn assert_notice(result: &Value, text: &str) {
    let notices = result["notices"].to_string();
    assert!(notices.contains(text), "{notices}");
}
