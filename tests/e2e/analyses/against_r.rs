//! Split over four nodes, each analysis gives what R gives on the pooled rows.

use super::table;
use crate::studies::{MASKED, ask, study};
use crate::support::{Ended, Sandbox, fixture};
use serde_json::{Map, Value};
use std::process::Command;

/// Counts, and figures that a policy rounds or hides.
const UNLIKE_UNDER_POLICY: [&str; 3] = ["table", "totals", "medians"];

/// How far a figure may be from R's. `row` is the object that holds it, and `place` its place in a list there.
fn tolerance(field: &str, expected: f64, row: &Value, place: Option<usize>) -> f64 {
    let std_err = || {
        place
            .map_or(&row["std_err"], |k| &row["std_err"][k])
            .as_f64()
            .unwrap()
    };
    match field {
        "x" | "estimate" => 1e-3 * std_err(),
        // R takes some of its Hessians from differences.
        "std_err" | "p_interaction" => 1e-3 * expected,
        "auc" | "auc_std_err" => 1e-3,
        "median" | "q25" | "q75" => 5e-3 * expected.abs(),
        _ => 1e-5 * expected.abs() + 1e-7,
    }
}

/// Each part of `expected` that `found` lacks. R's `null` stands for a figure that it does not have.
fn differences(
    path: &str,
    found: &Value,
    expected: &Value,
    row: &Value,
    place: Option<usize>,
) -> Vec<String> {
    let agrees = match (expected, found) {
        (Value::Object(fields), _) => {
            let of_field = |(name, value): (&String, &Value)| {
                differences(&format!("{path}.{name}"), &found[name], value, found, None)
            };
            return fields.iter().flat_map(of_field).collect();
        }
        (Value::Array(items), Value::Array(own)) if items.len() == own.len() => {
            let of_item = |k: usize| differences(path, &own[k], &items[k], row, Some(k));
            return (0..items.len()).flat_map(of_item).collect();
        }
        (Value::Number(number), Value::Number(own)) => {
            let (number, field) = (number.as_f64().unwrap(), path.rsplit('.').next().unwrap());
            (own.as_f64().unwrap() - number).abs() <= tolerance(field, number, row, place)
        }
        _ => expected.is_null() || found == expected,
    };
    Vec::from_iter((!agrees).then(|| format!("{path} is {found}, and R has {expected}")))
}

pub(super) fn cases(part: &str) -> Map<String, Value> {
    let all: Value =
        serde_json::from_slice(&std::fs::read(fixture("r/analyses.json")).unwrap()).unwrap();
    all[part].as_object().unwrap().clone()
}

pub(super) fn keys(case: &Value) -> String {
    let line = |(key, value): (&String, &Value)| {
        format!("{key} = {}\n", toml::Value::try_from(value).unwrap())
    };
    case["problem"]
        .as_object()
        .unwrap()
        .iter()
        .map(line)
        .collect()
}

/// `rows` gives the table of a name, or `None` to skip its cases. `run` may change what is expected.
fn check_all(rows: impl Fn(&str) -> Option<String>, run: impl Fn(&str, &str, &mut Value) -> Ended) {
    let (mut faults, mut checked) = (Vec::new(), 0);
    for (name, mut case) in cases("exact") {
        let Some(rows) = rows(case["data"].as_str().unwrap()) else {
            continue;
        };
        let ended = run(&rows, &keys(&case), &mut case["expected"]);
        match ended.code {
            Some(0) => faults.extend(differences(
                &name,
                &ended.json(),
                &case["expected"],
                &Value::Null,
                None,
            )),
            _ => faults.push(format!("{name}: {}{}", ended.stdout, ended.stderr)),
        }
        checked += 1;
    }
    assert!(checked > 5 && faults.is_empty(), "{}", faults.join("\n"));
}

fn alone(rows: &str, keys: &str, _: &mut Value) -> Ended {
    study(rows, keys).run("run s.toml --json --in-process")
}

fn stored(name: &str) -> Option<String> {
    ["outcomes", "endometrial"]
        .contains(&name)
        .then(|| table(name))
}

#[test]
fn under_the_default_mixing() {
    check_all(stored, alone);
}

#[test]
fn masked_under_default_policies() {
    check_all(
        |name| (name == "outcomes").then(|| table(name)),
        |rows, keys, expected| {
            let fields = expected.as_object_mut().unwrap();
            fields.retain(|name, _| !UNLIKE_UNDER_POLICY.contains(&name.as_str()));
            // A site that is given the scenario has approved it, as these keys need.
            let is_plain = !["derive", "validate", "offset", "weight"]
                .iter()
                .any(|key| keys.contains(key));
            let options = if is_plain { "" } else { "--scenario s.toml" };
            ask(&study(rows, &format!("{keys}{MASKED}")), options).0
        },
    );
}

/// A folder with the tables of R's packages.
pub(super) fn tables_of_r() -> Sandbox {
    let folder = Sandbox::new();
    let script = fixture("r/analyses.R");
    folder
        .spawn(Command::new("Rscript").arg(script).arg("."))
        .end()
        .expect(0, "");
    folder
}

#[test]
#[ignore = "needs R with survival and lme4"]
fn on_the_data_of_rs_packages() {
    let folder = tables_of_r();
    check_all(
        |name| {
            stored(name)
                .is_none()
                .then(|| folder.read(&format!("{name}.csv")))
        },
        alone,
    );
}
