//! Split over four nodes, each study gives what R gives on the pooled rows.

use super::{MASKED, ask, cohort, column, study};
use crate::support::{Sandbox, csv_rows, fixture, floats};
use serde_json::{Map, Value};
use std::process::Command;

fn cases() -> Map<String, Value> {
    serde_json::from_slice(&std::fs::read(fixture("r/studies.json")).unwrap()).unwrap()
}

fn keys(case: &Value) -> String {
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

/// What differs from R.
#[derive(Default)]
struct Faults {
    case: String,
    found: Vec<String>,
}

impl Faults {
    fn check(&mut self, what: &str, found: Option<f64>, expected: Option<f64>, within: f64) {
        let agrees = match (found, expected) {
            (Some(found), Some(expected)) => (found - expected).abs() <= within,
            _ => found == expected,
        };
        if !agrees {
            self.found.push(format!(
                "{}: {what} is {found:?}, and R has {expected:?}",
                self.case
            ));
        }
    }

    /// R's frames are stored by column.
    fn check_rows(&mut self, name: &str, found: &Value, expected: &Value) {
        for (field, values) in expected.as_object().into_iter().flatten() {
            let (found, values) = (column(found, field), values.as_array().unwrap());
            self.check(
                &format!("the length of {name}"),
                Some(found.len() as f64),
                Some(values.len() as f64),
                0.0,
            );
            let is_rounded = ["q25", "median", "q75"].contains(&field.as_str());
            for (found, value) in found.into_iter().zip(values) {
                let within = if is_rounded { 5e-3 } else { 1e-5 }
                    * value.as_f64().unwrap_or(0.0).abs()
                    + 1e-7;
                self.check(&format!("{name}.{field}"), found, value.as_f64(), within);
            }
        }
    }

    fn check_fit(&mut self, found: &Value, expected: &Value) {
        let x = floats(&found["x"]);
        let errors = expected.get("std_err").map_or(Vec::new(), floats);
        let spreads = expected.get("spreads").map_or(Vec::new(), floats);
        self.check(
            "the count of parameters",
            Some(x.len() as f64),
            Some((errors.len() + spreads.len()) as f64),
            0.0,
        );
        for (k, error) in errors.iter().enumerate() {
            self.check(
                "x",
                x.get(k).copied(),
                expected["x"][k].as_f64(),
                1e-3 * error,
            );
            // lme4 takes its Hessian from differences.
            let share = if spreads.is_empty() { 1e-5 } else { 1e-3 };
            self.check(
                "std_err",
                found["std_err"][k].as_f64(),
                Some(*error),
                share * error,
            );
        }
        for (k, spread) in (errors.len()..).zip(spreads) {
            self.check(
                "a spread",
                x.get(k).copied(),
                Some(spread),
                1e-3 * found["std_err"][k].as_f64().unwrap_or(0.0),
            );
        }
        for part in ["fit", "log_rank"] {
            for (field, value) in expected[part].as_object().into_iter().flatten() {
                self.check(field, found[part][field].as_f64(), value.as_f64(), 1e-5);
            }
        }
        if let Some(rows) = expected["rows_used"].as_f64() {
            self.check("rows_used", found["rows_used"].as_f64(), Some(rows), 0.0);
        }
        for part in ["term_tests", "proportional_hazards", "balance"] {
            self.check_rows(part, &found[part], &expected[part]);
        }
    }

    fn check_alone(&mut self, rows: &str, case: &Value, mixing: &str) {
        let sandbox = study(rows, &keys(case));
        let ended = sandbox.run(&format!(
            "run s.toml --json --out out --set method.mixing={mixing}"
        ));
        if ended.code != Some(0) {
            return self.found.push(format!("{}: {}", self.case, ended.stderr));
        }
        let result = ended.json();
        self.check_fit(&result, &case["expected"]);
        if let Some(table) = case["expected"].get("table") {
            self.check_rows("table", &result["table"], table);
            assert_eq!(
                csv_rows(&sandbox.read("out/table.csv")).len(),
                result["table"].as_array().unwrap().len()
            );
        }
    }

    fn check_under_policies(&mut self, rows: &str, case: &Value) {
        let sandbox = study(rows, &(keys(case) + MASKED));
        // Only these are not plain.
        let is_plain = !["ifelse", "size - incidence", "missing ="]
            .iter()
            .any(|term| keys(case).contains(term));
        let (ended, agents) = ask(&sandbox, if is_plain { "" } else { "--scenario s.toml" });
        if ended.code != Some(0) {
            return self.found.push(format!("{}: {}", self.case, ended.stderr));
        }
        self.check_fit(&ended.json(), &case["expected"]);
        let own: Vec<Value> = agents
            .into_iter()
            .map(|mut agent| agent.end().json())
            .collect();
        let effects: Vec<&Value> = own
            .iter()
            .flat_map(|result| result["random_effects"].as_array().into_iter().flatten())
            .collect();
        for (cluster, expected) in case["expected"]["first_effects"]
            .as_object()
            .into_iter()
            .flatten()
        {
            let effect = effects.iter().find(|effect| effect["cluster"] == *cluster);
            let error = effect
                .and_then(|effect| effect["std_err"].as_f64())
                .unwrap_or(0.0);
            self.check(
                "an effect",
                effect.and_then(|effect| effect["estimate"].as_f64()),
                expected.as_f64(),
                1e-3 * error,
            );
        }
    }
}

/// `rows` gives the table of a name, or `None` to skip its cases.
fn check_all(rows: impl Fn(&str) -> Option<String>, check: impl Fn(&mut Faults, &str, &Value)) {
    let (mut faults, mut checked) = (Faults::default(), 0);
    for (name, case) in cases() {
        if let Some(rows) = rows(case["data"].as_str().unwrap()) {
            faults.case = name;
            check(&mut faults, &rows, &case);
            checked += 1;
        }
    }
    assert!(
        checked > 10 && faults.found.is_empty(),
        "{}",
        faults.found.join("\n")
    );
}

fn simulated(name: &str) -> Option<String> {
    (name == "cohort").then(cohort)
}

#[test]
fn under_momentum() {
    check_all(simulated, |faults, rows, case| {
        faults.check_alone(rows, case, "momentum")
    });
}

#[test]
fn masked_under_default_policies() {
    check_all(simulated, Faults::check_under_policies);
}

#[test]
#[ignore = "needs R with survival and lme4"]
fn on_the_data_of_rs_packages() {
    let folder = Sandbox::new();
    folder
        .spawn(Command::new("Rscript").arg(fixture("r/studies.R")).arg("."))
        .end()
        .expect(0, "");
    let rows = |name: &str| (name != "cohort").then(|| folder.read(&format!("{name}.csv")));
    check_all(rows, |faults, rows, case| {
        faults.check_alone(rows, case, "momentum");
        faults.check_alone(rows, case, "exact");
        faults.check_under_policies(rows, case);
    });
}
