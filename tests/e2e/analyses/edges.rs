//! Rows and keys that leave an analysis no plain answer.

use super::{assert_notice, fit, outcomes, outcomes_with};
use crate::studies::{column, study};
use crate::support::{assert_each_near, csv_rows, floats};
use serde_json::{Value, json};

const GRADE: &str = "kind = 'ordinal'\nmodel = 'grade ~ arm + age'\n";
const ORDER: &str = "levels = { grade = ['none', 'mild', 'moderate', 'severe'] }\n";
const VALIDATED: &str = "kind = 'logistic'\nmodel = 'relapse ~ arm + age'\nvalidate = true\n";

#[test]
fn an_empty_category_has_no_cutpoint() {
    let rows = outcomes_with(|cell| {
        Vec::from_iter((cell("grade") == "moderate").then_some(("grade", "mild")))
    });
    let listed = fit(&study(&rows, &format!("{GRADE}{ORDER}")));
    assert_notice(&listed, "so they have no cutpoint: `moderate`");
    assert_eq!(
        listed["names"],
        json!(["arm=drug", "age", "none|mild", "mild|severe"])
    );
    let unlisted = fit(&study(
        &rows,
        &format!("{GRADE}{}", ORDER.replace("'moderate', ", "")),
    ));
    assert_eq!(listed["x"], unlisted["x"]);
}

#[test]
fn a_category_that_one_group_lacks_fails_that_group_alone() {
    let rows = outcomes_with(|cell| {
        Vec::from_iter((cell("grade") == "mild" && cell("sex") == "m").then_some(("grade", "none")))
    });
    let sandbox = study(&rows, &format!("{GRADE}{ORDER}by = 'sex'\n"));
    sandbox.run("run s.toml --in-process --out out");
    let groups = csv_rows(&sandbox.read("out/estimates.csv"));
    assert!(
        groups[1].0["message"].contains("no row has the category `mild`"),
        "{groups:?}"
    );
    let women = fit(&study(
        &rows,
        &format!("{GRADE}{ORDER}subset = \"sex == 'f'\"\n"),
    ));
    let names = [
        "arm=drug",
        "age",
        "none|mild",
        "mild|moderate",
        "moderate|severe",
    ];
    assert_each_near(&women["x"], &names.map(|name| groups[0].number(name)), 1e-6);
}

#[test]
fn an_ordinal_fit_names_separation_and_bears_a_column_far_from_zero() {
    let rows = outcomes_with(|cell| {
        Vec::from_iter((cell("arm") == "drug").then_some(("grade", "severe")))
    });
    study(&rows, &format!("{GRADE}{ORDER}"))
        .run("run s.toml --in-process")
        .expect(1, "put in order perfectly by `arm=drug`");
    let plain = fit(&study(&outcomes(), &format!("{GRADE}{ORDER}")));
    let shifted = GRADE.replace("age", "I(age + 1e7)");
    let shifted = fit(&study(&outcomes(), &format!("{shifted}{ORDER}")));
    for field in ["x", "std_err"] {
        assert_each_near(
            &json!(floats(&shifted[field])[..2]),
            &floats(&plain[field])[..2],
            1e-6,
        );
    }
}

#[test]
fn a_subgroup_with_no_events_is_named_and_the_others_keep_their_effects() {
    let keys = "kind = 'logistic'\nmodel = 'relapse ~ arm + age'\nsubgroups = ['stage']\n";
    let rows =
        outcomes_with(|cell| Vec::from_iter((cell("stage") == "I").then_some(("relapse", "0"))));
    let result = fit(&study(&rows, keys));
    assert_notice(
        &result,
        "the subgroup `stage=I` has no estimate and no part in the test of interaction, since it has no events",
    );
    let others = fit(&study(&rows, &format!("{keys}subset = \"stage != 'I'\"\n")));
    assert_eq!(
        (
            &result["subgroups"][0]["events"],
            &result["subgroups"][0]["estimate"]
        ),
        (&json!(0), &Value::Null)
    );
    for field in ["estimate", "std_err", "p_interaction"] {
        let expected = Vec::from_iter(column(&others["subgroups"], field).into_iter().flatten());
        assert_each_near(
            &json!(column(&result["subgroups"], field)[1..]),
            &expected,
            1e-6,
        );
    }
    let declared = fit(&study(&rows, &format!("{keys}categorical = ['stage']\n")));
    assert_eq!(declared["subgroups"], result["subgroups"]);
    let rows = outcomes_with(|cell| {
        Vec::from_iter((cell("sex") == "m" && cell("arm") == "drug").then_some(("cause", "0")))
    });
    let keys = "kind = 'cox'\nmodel = 'Surv(days, cause > 0) ~ arm'\n";
    let result = fit(&study(&rows, &format!("{keys}subgroups = ['sex']\n")));
    assert_notice(&result, "one of its arms has no events");
    let women = fit(&study(&rows, &format!("{keys}subset = \"sex == 'f'\"\n")));
    assert_each_near(
        &json!([result["subgroups"][0]["estimate"]]),
        &floats(&women["x"]),
        1e-6,
    );
    assert_eq!(column(&result["subgroups"], "p_interaction"), [None; 2]);
}

#[test]
fn a_site_with_a_single_class_has_a_brier_score_and_no_auc() {
    let rows =
        outcomes_with(|cell| Vec::from_iter((cell("site") == "c").then_some(("relapse", "0"))));
    let result = fit(&study(&rows, VALIDATED));
    assert_notice(
        &result,
        "these sites have a single class, so they have no AUC and no calibration: `c`",
    );
    let has = |field| {
        Vec::from_iter(
            column(&result["validation"]["sites"], field)
                .iter()
                .map(Option::is_some),
        )
    };
    assert_eq!(
        (has("auc"), has("brier")),
        (vec![true, true, false, true], vec![true; 4])
    );
}

#[test]
fn a_site_that_alone_has_a_level_cannot_be_left_out() {
    let rows = outcomes_with(|cell| {
        Vec::from_iter((cell("site") != "c" && cell("stage") == "III").then_some(("stage", "II")))
    });
    let result = fit(&study(&rows, &VALIDATED.replace("age", "stage")));
    assert_notice(&result, "as when a level or a class is one site's own: `c`");
    assert_eq!(result["validation"]["left_out"]["n"], 600);
}

#[test]
fn firth_adds_a_half_to_each_cell_of_a_table_with_an_empty_one() {
    let rows = "site,x,events,others\na,0,0,7\nb,0,0,5\nc,1,4,2\nd,1,1,3\n";
    let result = fit(&study(
        rows,
        "kind = 'logistic'\nmodel = 'cbind(events, others) ~ x'\nfirth = true\n",
    ));
    let unexposed = (0.5_f64 / 12.5).ln();
    assert_each_near(&result["x"], &[unexposed, -unexposed], 1e-6);
    assert_eq!(result["fit"]["aic"], Value::Null);
}

#[test]
fn firth_and_reml_serve_each_group() {
    for (keys, name) in [
        (
            "kind = 'logistic'\nmodel = 'relapse ~ age'\nfirth = true\n",
            "age",
        ),
        (
            "kind = 'linear'\nmodel = 'score ~ (1 | ward)'\nreml = true\n",
            "sd(ward)",
        ),
    ] {
        let sandbox = study(&outcomes(), &format!("{keys}by = 'sex'\n"));
        sandbox
            .run("run s.toml --in-process --out out")
            .expect(0, "converged");
        let men = fit(&study(
            &outcomes(),
            &format!("{keys}subset = \"sex == 'm'\"\n"),
        ));
        let found = csv_rows(&sandbox.read("out/estimates.csv"))[1].number(name);
        assert_each_near(&json!([found]), &floats(&men["x"])[1..2], 1e-6);
    }
}

#[test]
fn derived_columns_serve_a_subset_and_a_prediction() {
    let derived = "kind = 'linear'\nmodel = 'score ~ load'\nsubset = 'old'\n\
                   derive = { load = 'decades * crp_seen', decades = 'age / 10', old = 'decades >= 6' }\n";
    let sandbox = study(&outcomes(), derived);
    let result = sandbox.solve("s.toml --in-process --out out");
    let spelled =
        "kind = 'linear'\nmodel = 'score ~ I(age / 10 * crp_seen)'\nsubset = 'age >= 60'\n";
    let spelled = fit(&study(&outcomes(), spelled));
    assert_eq!(
        (&result["x"], &result["rows_used"]),
        (&spelled["x"], &spelled["rows_used"])
    );
    sandbox.write("new.csv", "age,crp_seen\n70,2\n70,\n");
    let predicted = csv_rows(
        &sandbox
            .run("predict out --data new.csv")
            .expect(0, "")
            .stdout,
    );
    let x = floats(&result["x"]);
    assert!((predicted[0].number("prediction") - x[0] - 14.0 * x[1]).abs() < 1e-9);
    assert!(predicted[1].number("prediction").is_nan());
}

#[test]
fn what_cannot_be_answered_is_refused_with_its_cause() {
    const CURVES: &str = "time_step = 30\nkind = 'cumulative-incidence'\nmodel = ";
    const LINEAR: &str = "kind = 'linear'\nmodel = ";
    for (keys, text) in [
        (GRADE.to_owned(), "their order is not known"),
        (
            format!("{GRADE}{ORDER}subset = \"grade == 'mild'\""),
            "fewer than two categories",
        ),
        (
            format!("{GRADE}{ORDER}lower = {{ 'none|mild' = 0 }}"),
            "only the coefficients can have bounds",
        ),
        (
            format!("{CURVES}'Surv(days, grade) ~ 1'"),
            "does not tell who is censored",
        ),
        (
            format!("{CURVES}'Surv(days, cause) ~ 1'\nsubset = 'cause == 0'"),
            "every row is censored",
        ),
        (
            format!("{CURVES}'Surv(days, cause) ~ strata(sex)'"),
            "serve only a test",
        ),
        (
            format!("{CURVES}'Surv(days, cause) ~ 1'\ntimes = []"),
            "from 1 to 100 times",
        ),
        (
            format!("{LINEAR}'score ~ stage'\nsubgroups = ['sex']"),
            "needs one coefficient",
        ),
        (
            format!("{LINEAR}'score ~ arm * age'\nsubgroups = ['sex']"),
            "can be in no interaction",
        ),
        (
            format!("{LINEAR}'score ~ arm'\nsubgroups = ['arm']"),
            "whose effect it reports",
        ),
        (
            format!("{LINEAR}'score ~ arm'\nsubgroups = ['sex']\nby = 'stage'"),
            "no use with `subgroups`",
        ),
        (
            format!("{LINEAR}'score ~ arm'\nreml = true"),
            "without a random effect",
        ),
        (
            format!("{LINEAR}'score ~ site + (1 | site)'\nreml = true"),
            "no single estimate of the variance",
        ),
        (
            format!("{LINEAR}'score ~ arm'\nimpute = 5\nby = 'sex'"),
            "no use with `impute`",
        ),
        (
            format!("{LINEAR}'score ~ a'\nderive = {{ a = 'b', b = 'a' }}"),
            "in a circle",
        ),
        (
            format!("{LINEAR}'score ~ age'\nderive = {{ age = 'days' }}"),
            "the table has one already",
        ),
        (
            format!("{VALIDATED}firth = true"),
            "serves a model of single rows",
        ),
    ] {
        study(&outcomes(), &keys)
            .run("run s.toml --in-process")
            .expect(2, text);
    }
}

#[test]
fn an_ordinal_model_with_no_terms_has_the_log_odds_of_the_shares() {
    let keys = format!("kind = 'ordinal'\nmodel = 'grade ~ 1'\n{ORDER}");
    let rows = crate::support::csv_rows(&outcomes());
    let mut below = 0.0;
    let expected = ["none", "mild", "moderate"].map(|grade| {
        below += outcomes()
            .lines()
            .filter(|line| line.split(',').any(|cell| cell == grade))
            .count() as f64;
        (below / (rows.len() as f64 - below)).ln()
    });
    for more in ["", "errors = 'robust'", "[method]\nmixing = 'momentum'"] {
        let sandbox = study(&outcomes(), &format!("{keys}{more}"));
        assert_each_near(&fit(&sandbox)["x"], &expected, 1e-7);
        sandbox
            .run("run s.toml --in-process --out out")
            .expect(0, "none|mild");
        sandbox.run("report out").expect(0, "report.html");
        sandbox.run("predict out --data d.csv").expect(0, "2,1.0,");
    }
    let masked = study(&outcomes(), &(keys + crate::studies::MASKED));
    let told = crate::studies::ask(&masked, "").0.expect(0, "");
    assert_each_near(&told.json()["x"], &expected, 1e-7);
}
