//! Studies from `tests/fixtures/cases/models`. The figures are those of R 4.2 with survival 3.5.

use super::{SITES, column};
use crate::like_r::model;
use crate::support::{Sandbox, assert_each_near};
use serde_json::{Value, json};

/// The case's sites answer under its policy. `changes` are the coordinator's.
fn under_policy(name: &str, changes: &str) -> (Value, Sandbox) {
    let sandbox = model(name);
    sandbox
        .run(&format!("keys s.toml --out keys {changes}"))
        .expect(0, "");
    let (mut coordinator, _agents) = sandbox.by_hand(
        &format!("--key keys {changes}"),
        &SITES,
        "--data data.csv --policy policy.toml --key keys",
    );
    (coordinator.end().expect(0, "converged").json(), sandbox)
}

fn assert_log_rank(result: &Value, statistic: f64) {
    assert_each_near(
        &json!([result["log_rank"]["statistic"]]),
        &[statistic],
        1e-6,
    );
}

#[test]
fn medians_are_those_of_the_whole_curve() {
    let (result, sandbox) = under_policy("median-under-policy", "");
    assert_eq!(
        result["medians"],
        json!([
            {"group": "0", "median": 22.0, "lower_95": 16.0, "upper_95": 28.0},
            {"group": "1", "median": 25.0, "lower_95": 18.0, "upper_95": 31.0},
        ])
    );
    sandbox.run("report out").expect(0, "");
    assert!(sandbox.read("out/report.html").contains(">22</td>"));
}

#[test]
fn a_joined_curve_is_drawn_only_where_it_is_known() {
    let (mut result, sandbox) = under_policy("joined-curve-drawn-flat", "");
    assert_eq!(column(&result["table"], "time")[0], Some(21.0));
    let check = |result: &Value| {
        sandbox.write("out/result.json", result.to_string());
        sandbox.run("report out").expect(0, "");
        let page = sandbox.read("out/report.html");
        let chart = page
            .split("<svg")
            .find(|svg| svg.contains("survival probability"))
            .unwrap();
        let rows = result["table"].as_array().unwrap().len();
        // The legend has one more.
        assert_eq!(chart.matches("<circle").count(), rows + 1);
        assert!(chart.contains(">≤"));
        // An interval is one upright stroke. A step would have more corners.
        let lines = chart.lines().filter(|line| line.contains("#0072b2"));
        let mut corners = lines
            .filter_map(|line| line.split_once("points="))
            .map(|(_, points)| points);
        assert!(
            corners.all(|points| points.matches(',').count() <= 2),
            "{chart}"
        );
    };
    check(&result);
    // An earlier release stored neither field.
    for field in ["medians", "joined_times"] {
        result.as_object_mut().unwrap().remove(field).unwrap();
    }
    check(&result);
}

#[test]
fn the_log_rank_test_may_be_stratified() {
    let sandbox = model("km-stratified-log-rank");
    let solve = |terms: &str| {
        sandbox.solve(&format!(
            "s.toml --set problem.model=Surv(time,died)~{terms}"
        ))
    };
    let plain = solve("arm");
    assert_eq!(column(&plain["medians"], "upper_95"), [None, Some(46.0)]);
    for (strata, statistic) in [
        ("site", 1.503896),
        ("sex", 1.82528039),
        ("site,sex", 0.589189069),
    ] {
        let result = solve(&format!("arm+strata({strata})"));
        assert_log_rank(&result, statistic);
        assert_eq!(result["table"], plain["table"]);
    }
    assert_log_rank(&solve("arm+sex+strata(site)"), 4.30217601);
    let changes = "--set problem.model=Surv(months,died)~arm+strata(site)";
    assert_log_rank(&under_policy("median-under-policy", changes).0, 1.04321284);
}

#[test]
fn a_node_column_that_only_the_policies_name_is_a_stratum() {
    let (result, _) = under_policy("node-column-only-in-policy", "");
    assert_each_near(
        &result["x"],
        &[-0.101446, -0.241649, -0.440445, -0.152606],
        1e-5,
    );
    assert_each_near(
        &result["std_err"],
        &[0.236247, 0.334031, 0.352451, 0.334866],
        1e-5,
    );
    assert_each_near(
        &json!([result["term_tests"][0]["statistic"]]),
        &[1.6324],
        1e-4,
    );
}

#[test]
fn two_columns_before_the_tilde_make_four_groups() {
    let (result, sandbox) = under_policy("describe-adds-groups", "");
    assert_eq!(
        column(&result["table"], "n"),
        [93.0, 109.0, 107.0, 91.0].map(Some)
    );
    // The policy rounds them to one decimal.
    assert_each_near(
        &json!(column(&result["table"], "mean")),
        &[61.56, 73.96, 61.99, 74.47],
        8e-4,
    );
    sandbox
        .run("run s.toml --set problem.model=aspirin-heparin~age")
        .expect(2, "put arithmetic inside");
    sandbox
        .run("run s.toml --set problem.model=aspirin+heparin==1~age")
        .expect(2, "may list groups or be arithmetic");
}

#[test]
fn event_chooses_one_of_several_causes() {
    let cause = "--set problem.propensity= --set problem.event=2 --set problem.time_step=1";
    let curves = format!("{cause} --set problem.model=Surv(months,grade)~arm");
    let (result, _) = under_policy("misleading-hints", &curves);
    assert_log_rank(&result, 2.51368264);
    assert!(
        result["notices"]
            .to_string()
            .contains("`1`, `3`, `4` count as censored")
    );
    let cox = format!("{curves}+age --set problem.kind=cox");
    let (result, sandbox) = under_policy("misleading-hints", &cox);
    assert_each_near(&result["x"], &[-0.289555981116, -0.000589454656], 1e-6);
    let local = format!(
        "run s.toml {cox} --set problem.data=data.csv --set problem.node_column=site --in-process"
    );
    sandbox
        .run(&format!("{local} --set problem.event="))
        .expect(2, "name the event's value as `event`");
    sandbox
        .run(&format!("{local} --set problem.event=7"))
        .expect(2, "has only `1`, `2`, `3`, `4`");
}

#[test]
fn a_cox_fit_does_not_depend_on_where_time_begins() {
    let result = model("cox-timestamps-tied").solve("s.toml");
    assert_each_near(
        &json!([result["x"][0], result["std_err"][0]]),
        &[1.66673, 0.4299422],
        1e-5,
    );
    assert_each_near(
        &json!([result["proportional_hazards"][0]["statistic"]]),
        &[0.0311471184],
        1e-5,
    );
}

#[test]
fn external_controls_are_pointed_to_a_common_baseline() {
    let sandbox = model("cox-external-control-advice");
    sandbox
        .run("run s.toml --in-process")
        .expect(1, "`baseline_hazard = \"common\"`");
    let result = sandbox.solve(
        "s.toml --in-process --set problem.baseline_hazard=common --set problem.time_step=1",
    );
    assert_each_near(
        &json!([result["x"][0], result["std_err"][0]]),
        &[-0.6273208, 0.4405491],
        1e-6,
    );
}
