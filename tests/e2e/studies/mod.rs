//! Whole studies. R's figures for them are in `tests/fixtures/r/studies.json`.

mod against_r;
mod cases;
mod edges;
mod privacy;
mod survival;

use crate::support::{Ended, Process, Sandbox, fixture};
use serde_json::Value;

pub const SITES: [&str; 4] = ["a", "b", "c", "d"];
pub const MASKED: &str = "[privacy]\nmasked = true\n[keys]\n";

fn cohort() -> String {
    std::fs::read_to_string(fixture("r/cohort.csv")).unwrap()
}

/// `problem` holds lines for `[problem]`, and may go on with other tables.
pub fn study(rows: &str, problem: &str) -> Sandbox {
    let scenario = format!(
        "[network]\nnodes = {SITES:?}\n[problem]\ndata = \"d.csv\"\nnode_column = \"site\"\n{problem}"
    );
    let columns = rows
        .lines()
        .next()
        .unwrap()
        .split(',')
        .map(|name| name.trim_matches('"'));
    let policy = format!(
        "format = 2\nnode_column = \"site\"\ncolumns = {:?}\n",
        columns.collect::<Vec<_>>()
    );
    Sandbox::with(&[
        ("s.toml", &scenario),
        ("d.csv", rows),
        ("policy.toml", &policy),
    ])
}

/// Each site is an agent under `policy.toml`, and keeps its own result in a folder of its name.
pub fn ask(sandbox: &Sandbox, options: &str) -> (Ended, Vec<Process>) {
    let is_masked = sandbox.read("s.toml").contains("masked = true");
    let key = if is_masked { "--key keys" } else { "" };
    if is_masked && !sandbox.path("keys").exists() {
        sandbox.run("keys s.toml --out keys").expect(0, "");
    }
    let options = format!(
        "--data d.csv --policy policy.toml --audit {{node}}.jsonl --out {{node}} {key} {options}"
    );
    let (mut coordinator, agents) = sandbox.by_hand(key, &SITES, &options);
    (coordinator.end(), agents)
}

pub fn column(rows: &Value, field: &str) -> Vec<Option<f64>> {
    rows.as_array()
        .unwrap()
        .iter()
        .map(|row| row[field].as_f64())
        .collect()
}
