//! A Cox model's absolute risks, against those of R's `survfit` in `tests/fixtures/r/risks.json`.

use super::against_r::keys;
use super::{fit, outcomes};
use crate::studies::{MASKED, ask, column, study};
use crate::support::{Sandbox, csv_rows, fixture, floats};
use serde_json::{Map, Value};

const COX: &str = "kind = 'cox'\nmodel = 'Surv(days, cause == 1) ~ arm + age'\ntime_step = 1\n";
const COMMON: &str = "baseline_hazard = 'common'\n";

fn cases() -> Map<String, Value> {
    serde_json::from_slice(&std::fs::read(fixture("r/risks.json")).unwrap()).unwrap()
}

/// `within` gives the error that a figure may have.
fn assert_risks(sandbox: &Sandbox, folder: &str, case: &Value, within: impl Fn(f64) -> f64) {
    for (time, expected) in case["risks"].as_object().unwrap() {
        let command = format!("predict {folder} --data d.csv --time {time}");
        let rows = csv_rows(&sandbox.run(&command).expect(0, "").stdout);
        for (field, figures) in expected.as_object().unwrap() {
            for (row, figure) in rows.iter().zip(floats(figures)) {
                let (found, model) = (row.number(field), &case["problem"]["model"]);
                assert!(
                    (found - figure).abs() <= within(figure),
                    "{model} at {time}: {field} is {found}, and R has {figure}"
                );
            }
        }
    }
}

#[test]
fn risks_and_their_errors_are_those_of_r() {
    for case in cases().values() {
        let sandbox = study(&outcomes(), &keys(case));
        let result = sandbox.solve("s.toml --in-process --out out");
        assert_eq!(result["events"], case["events"]);
        assert_risks(&sandbox, "out", case, |figure| 1e-5 * figure);
    }
}

#[test]
fn under_a_policy_the_risks_are_rounded_and_still_close() {
    let case = &cases()["plain"];
    let sandbox = study(&outcomes(), &(keys(case) + MASKED));
    let (told, agents) = ask(&sandbox, "");
    let result = told.expect(0, "under the sites' policies").json();
    for mut agent in agents {
        agent.end().expect(0, "");
    }
    assert_risks(&sandbox, "a", case, |_| 2e-3);
    for hazard in column(&result["baseline_hazard"], "cumulative_hazard") {
        let thousandths = 1e3 * (-hazard.unwrap()).exp();
        assert!((thousandths - thousandths.round()).abs() < 1e-9);
    }
}

#[test]
fn a_policy_shows_the_times_and_counts_of_a_kaplan_meier_curve() {
    let times = "times = [0, 1, 100, 101, 400, 890, 5000]\n";
    let told = |keys: String| {
        ask(&study(&outcomes(), &(keys + times + MASKED)), "")
            .0
            .expect(0, "")
            .json()
    };
    let curve = told(COX.replace("cox", "kaplan-meier").replace("arm + age", "1"));
    let cox = told(format!("{COX}{COMMON}"));
    assert!((2..5).contains(&column(&curve["table"], "time").len()));
    for field in ["time", "at_risk", "events"] {
        assert_eq!(
            column(&cox["baseline_hazard"], field),
            column(&curve["table"], field)
        );
    }
}

#[test]
fn an_offset_counts_as_a_coefficient_of_one() {
    let risks = |term: &str, keys: &str| {
        let model = COX.replace("age", term);
        let sandbox = study(
            &outcomes(),
            &format!("{model}{COMMON}times = [300]\n{keys}").replace("step = 1", "step = 30"),
        );
        sandbox.solve("s.toml --in-process --out out");
        let rows = csv_rows(&sandbox.run("predict out --data d.csv --time 300").stdout);
        [rows[0].number("prediction"), rows[0].number("std_err")]
    };
    let held = risks("smoker", "fixed = { smoker = 1 }");
    for (found, expected) in risks("offset(smoker)", "").into_iter().zip(held) {
        assert!((found / expected - 1.0).abs() < 1e-6, "{found}, {expected}");
    }
}

#[test]
fn only_the_times_that_were_asked_for_have_a_risk() {
    let keys = format!("{COX}{COMMON}").replace("step = 1", "step = 30");
    let sandbox = study(&outcomes(), &keys);
    let predict = |time: &str| sandbox.run(&format!("predict out --data d.csv --time {time}"));
    assert!(column(&fit(&sandbox)["baseline_hazard"], "time").is_empty());
    sandbox.solve("s.toml --in-process --out out");
    predict("90").expect(2, "gives no absolute risk");

    let with_times = "s.toml --in-process --out out --set problem.times=[0,90,5000]";
    sandbox.solve(with_times);
    predict("0").expect(0, "2,0.0,0.0,0.0,0.0,");
    predict("60").expect(2, "has these times: 0, 90");
    predict("5000").expect(2, "after the end of follow-up");
    sandbox.solve(&format!("{with_times} --set problem.errors=robust"));
    predict("90").expect(0, ",,,,");
    for change in [
        "baseline_hazard=node",
        "impute=2",
        "by=sex",
        "subgroups=['sex']",
    ] {
        sandbox
            .run(&format!("run {with_times} --set problem.{change}"))
            .expect(2, "has no use");
    }
}
