//! Studies that have no answer, or an unusual one, and features together.

use super::{cohort, study};
use crate::support::{assert_each_near, csv_rows, floats};
use serde_json::json;

fn keys(kind: &str, model: &str, more: &str) -> String {
    format!(
        "kind = \"{kind}\"\nmodel = \"{model}\"\n{}\n",
        more.replace(';', "\n")
    )
}

#[test]
fn what_has_no_answer_names_its_cause() {
    const SURVIVAL: &str = "Surv(days, died) ~ arm";
    const COMMON: &str = "baseline_hazard = 'common';time_step = 90";
    let cases = [
        (
            "linear",
            "score ~ dose + (1 | stage)",
            "",
            2,
            "a cluster must lie within one node",
        ),
        (
            "linear",
            "score ~ dose + (1 | ward)",
            "subset = 'ward == 3'",
            2,
            "makes a single cluster",
        ),
        (
            "linear",
            "score ~ (1 + dose | ward)",
            "",
            2,
            "a random slope and no mean slope",
        ),
        (
            "linear",
            "score ~ dose + (1 | ward) + (1 | site)",
            "",
            2,
            "one bracket of random effects",
        ),
        (
            "linear",
            "score ~ dose + (1 | ward)",
            "errors = 'robust'",
            2,
            "no use with a random effect",
        ),
        (
            "logistic",
            "I(ward > 20) ~ dose + (1 | ward)",
            "",
            2,
            "no cluster of `ward` has both outcomes",
        ),
        (
            "cox",
            "Surv(days, died) ~ arm + (1 | ward)",
            "",
            2,
            "has a random effect",
        ),
        (
            "linear",
            "score ~ dose",
            "subset = 'age > 200'",
            2,
            "no node has a usable row within `subset`",
        ),
        (
            "describe",
            "~ age",
            "subset = 'age > 200'",
            2,
            "no node has a usable row within `subset`",
        ),
        (
            "linear",
            "score ~ dose",
            "subset = 'age = 60'",
            2,
            "write `==`",
        ),
        (
            "linear",
            "score ~ dose",
            "subset = 'age'",
            2,
            "neither true nor false",
        ),
        (
            "linear",
            "score ~ dose",
            "missing = { cpr = [9] }",
            2,
            "has no column `cpr`",
        ),
        (
            "linear",
            "score ~ cut(age, 3)",
            "",
            2,
            "`cut` needs its breaks",
        ),
        ("linear", "score ~ rcs(age, 4)", "", 2, "ascending knots"),
        ("linear", "~ age", "", 2, "has no response"),
        (
            "linear",
            "score ~ arm",
            "propensity = \"arm ~ age + I(arm == 'drug' & age > 70)\"",
            1,
            "a propensity of 0 or 1",
        ),
        (
            "linear",
            "score ~ arm",
            "propensity = 'stage ~ age'",
            2,
            "compares two arms",
        ),
        (
            "linear",
            "score ~ arm",
            "estimand = 'att'",
            2,
            "without `propensity`",
        ),
        (
            "kaplan-meier",
            SURVIVAL,
            "",
            2,
            "`problem.time_step` is missing",
        ),
        (
            "kaplan-meier",
            SURVIVAL,
            "time_step = 0.001",
            2,
            "gives too many times",
        ),
        (
            "kaplan-meier",
            "Surv(days - 50, died) ~ arm",
            "time_step = 1",
            2,
            "is negative",
        ),
        (
            "kaplan-meier",
            "Surv(days, died) ~ score",
            "time_step = 1",
            2,
            "makes over 50 groups",
        ),
        (
            "cox",
            SURVIVAL,
            "baseline_hazard = 'common';time_step = 0.001",
            2,
            "gives too many times",
        ),
        (
            "cox",
            SURVIVAL,
            "baseline_hazard = 'common'",
            2,
            "needs `time_step`",
        ),
        (
            "cox",
            "Surv(days, died) ~ I(died == 0 & age > 70)",
            COMMON,
            1,
            "monotone likelihood",
        ),
        (
            "cox",
            "Surv(days, died) ~ age + I(2 * age)",
            COMMON,
            1,
            "are collinear",
        ),
        ("describe", "~ age * arm", "", 2, "can only list variables"),
    ];
    for (kind, model, more, code, text) in cases {
        study(&cohort(), &keys(kind, model, more))
            .run("run s.toml")
            .expect(code, text);
    }
}

#[test]
fn a_variance_of_zero_is_an_answer_with_a_notice() {
    let sandbox = study(&cohort(), &keys("linear", "level ~ dose + (1 | ward)", ""));
    let result = sandbox
        .run("run s.toml --json")
        .expect(0, "their variance is 0")
        .json();
    assert_eq!(
        result["names"],
        json!(["intercept", "dose", "sd(ward)", "sd(residual)"])
    );
    assert_eq!(
        (&result["x"][2], &result["std_err"][2]),
        (&json!(0.0), &json!(null))
    );
}

#[test]
fn each_exclusion_counts_what_the_earlier_ones_left() {
    let rows = "site,y,age,stage\na,1,50,I\na,2,NA,I\na,3,61,III\nb,4,62,I\nb,9,63,II\nc,6,64,II\nd,7,65,\nd,8,66,I\n";
    let more = "subset = \"age >= 60 & stage %in% c('I', 'II')\";missing = { y = [9], '*' = [66] }";
    let result = study(rows, &keys("linear", "y ~ 1", more)).solve("s.toml");
    let counts: Vec<_> = result["exclusions"]
        .as_array()
        .unwrap()
        .iter()
        .map(|exclusion| &exclusion["rows"])
        .collect();
    assert_eq!(counts, [3, 2, 1]);
    assert_eq!(
        (&result["rows_used"], &result["rows_dropped"]),
        (&json!(2), &json!(6))
    );
    assert_each_near(&result["x"], &[5.0], 1e-9);
}

#[test]
fn each_group_of_by_is_the_fit_of_that_subset() {
    let models = [
        ("logistic", "relapse ~ dose + stage + (1 | ward)", ""),
        (
            "cox",
            "Surv(days, died) ~ dose + stage",
            "baseline_hazard = 'common';time_step = 90",
        ),
        (
            "poisson",
            "visits ~ dose + stage",
            "propensity = 'died ~ age'",
        ),
    ];
    for (kind, model, more) in models {
        let sandbox = study(&cohort(), &keys(kind, model, more));
        sandbox.solve("s.toml --out out --set problem.by=arm --set problem.subset=age>45");
        let drug = csv_rows(&sandbox.read("out/estimates.csv")).pop().unwrap();
        let alone = sandbox.solve("s.toml --set problem.subset=age>45&arm=='drug'");
        let k = alone["names"]
            .as_array()
            .unwrap()
            .iter()
            .position(|name| name == "dose")
            .unwrap();
        let found = ["dose", "dose_lower_95", "dose_ratio_upper_95", "stage_p"]
            .map(|name| drug.number(name));
        let expected = json!([
            alone["x"][k],
            alone["inference"]["lower_95"][k],
            alone["ratios"]["upper_95"][k],
            alone["term_tests"][0]["p"]
        ]);
        assert_each_near(&json!(found), &floats(&expected), 1e-5);
    }
}

#[test]
fn units_and_origins_change_no_test() {
    let hazards = |model: &str| {
        let result = study(
            &cohort(),
            &keys("cox", model, "baseline_hazard = 'common';time_step = 90"),
        )
        .solve("s.toml");
        json!([
            result["fit"]["log_likelihood"],
            result["proportional_hazards"][2]["statistic"]
        ])
    };
    let usual = hazards("Surv(days, died) ~ age + I(age^2)");
    assert_each_near(
        &hazards("Surv(days, died) ~ I(1e6 * age) + I((age + 1e6)^2)"),
        &floats(&usual),
        1e-5,
    );

    let spreads = |model: &str| {
        let result = study(&cohort(), &keys("linear", model, "")).solve("s.toml");
        json!([result["x"][3], result["x"][5], result["std_err"][1]])
    };
    let usual = floats(&spreads("score ~ dose + (dose | ward)"));
    let moved = spreads("I(1e6 + score / 1000) ~ I(dose + 2000) + (I(dose + 2000) | ward)");
    assert_each_near(
        &moved,
        &usual.iter().map(|value| value / 1000.0).collect::<Vec<_>>(),
        1e-4,
    );
}

#[test]
fn the_baseline_arm_is_the_control() {
    let effect = |more: &str| {
        study(&cohort(), &keys("linear", "score ~ arm", more)).solve("s.toml")["x"][1]
            .as_f64()
            .unwrap()
    };
    let on_controls = effect("propensity = \"I(arm == 'control') ~ age\";estimand = 'att'");
    let reversed = effect("propensity = 'arm ~ age';estimand = 'att';baseline = { arm = 'drug' }");
    assert!(
        (on_controls + reversed).abs() < 1e-7,
        "{on_controls} {reversed}"
    );
}

#[test]
fn extreme_weights_get_a_notice() {
    let more =
        "propensity = 'I(age + 30 * level > 80) ~ age + I(level + 0.3 * dose^2 + 0.04 * score)'";
    study(&cohort(), &keys("linear", "score ~ arm", more))
        .run("run s.toml")
        .expect(0, "some weights are extreme");
}

#[test]
fn a_description_warns_of_other_codes_and_bears_a_column_that_a_site_lacks() {
    let row = |site: &str, first: usize, k: usize| {
        format!(
            "{site},{},{}\n",
            first + k % 2,
            if site == "d" {
                ""
            } else {
                ["=no", "<b>yes"][k % 2]
            }
        )
    };
    let rows: String = [("a", 0), ("b", 0), ("c", 1), ("d", 0)]
        .iter()
        .flat_map(|&(site, first)| (0..6).map(move |k| row(site, first, k)))
        .collect();
    let sandbox = study(
        &format!("site,sex,smokes\n{rows}"),
        &keys("describe", "~ sex + smokes", ""),
    );
    sandbox.run("run s.toml --out out").expect(
        0,
        "`sex` holds `0`, `1` at node `a`, and `1`, `2` at node `c`",
    );
    let table = sandbox.read("out/table.csv");
    assert!(table.starts_with("variable,level,group,n,missing,mean,sd,q25,median,q75,share,smd\n"));
    assert!(
        table.ends_with("smokes,'=no,all,9,6,,,,,,0.5,\n"),
        "{table}"
    );
    sandbox.run("report out").expect(0, "");
    assert!(
        sandbox
            .read("out/report.html")
            .contains("smokes = &lt;b&gt;yes")
    );

    // A later run's folder holds no table of this one's.
    sandbox.solve("s.toml --out out --set problem.kind=linear --set problem.model=sex~1");
    assert_eq!(
        (
            sandbox.read("out/table.csv"),
            sandbox.read("out/previous/table.csv")
        ),
        (String::new(), table)
    );
}

#[test]
fn the_report_draws_the_curves_and_the_balance() {
    let curves = keys("kaplan-meier", "Surv(days, died) ~ arm", "time_step = 30");
    let weighted = keys("linear", "score ~ arm", "propensity = 'arm ~ age'");
    for (problem, text, drawn) in [
        (curves, "log-rank", "Number at risk"),
        (weighted, "smd before", "Balance of the covariates"),
    ] {
        let sandbox = study(&cohort(), &problem);
        sandbox.run("run s.toml --out out").expect(0, text);
        sandbox.run("report out").expect(0, "");
        assert!(sandbox.read("out/report.html").contains(drawn));
    }
}
