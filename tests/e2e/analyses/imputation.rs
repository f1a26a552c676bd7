//! Multiple imputation against R's mice, and against a known truth.

use super::against_r::{cases, keys, tables_of_r};
use super::{assert_notice, fit, outcomes, outcomes_with};
use crate::studies::{MASKED, SITES, ask, column, study};
use crate::support::{Random, floats};
use serde_json::Value;

const INCOMPLETE: &str = "kind = 'logistic'\nmodel = 'relapse ~ arm + log(crp_seen) + stage_seen + smoker_seen'\nimpute = 5\n";

/// mice has made 100 imputations, and so does each case here.
fn assert_like_mice(name: &str, rows: &str, case: &Value) {
    let (found, expected) = (fit(&study(rows, &keys(case))), &case["expected"]);
    assert_eq!(found["rows_used"], expected["rows_used"], "{name}");
    let fmi = column(&found["imputation"], "fmi");
    for (k, error) in floats(&expected["std_err"]).into_iter().enumerate() {
        let number = |result: &Value, field: &str| result[field][k].as_f64().unwrap();
        let share = number(expected, "fmi");
        let monte_carlo = error * (2.0 * share / 100.0).sqrt();
        let apart = [
            (number(&found, "x") - number(expected, "x")) / (4.0 * monte_carlo + 0.02 * error),
            (number(&found, "std_err") / error - 1.0) / (0.3 * share + 0.01),
            (fmi[k].unwrap() - share) / (0.6 * share + 0.02),
        ];
        assert!(
            apart.iter().all(|apart| apart.abs() < 1.0),
            "{name}, {k}: {apart:?}"
        );
    }
}

#[test]
fn it_agrees_with_mice_within_monte_carlo_error() {
    let simulated = cases("imputed")
        .into_iter()
        .filter(|case| case.1["data"] == "outcomes");
    let checked = simulated.map(|(name, case)| assert_like_mice(&name, &outcomes(), &case));
    assert!(checked.count() >= 4);
}

#[test]
#[ignore = "needs R with survival and lme4"]
fn so_it_does_on_the_data_of_rs_packages() {
    let rows = tables_of_r().read("pbc.csv");
    assert_like_mice("pbc", &rows, &cases("imputed")["pbc"]);
}

/// y = x + z / 2 + noise. Both x and z are missing more often where y is high, so complete cases are biased.
fn rows_with_biased_gaps(seed: u64) -> String {
    let mut random = Random(seed);
    let row = |k: usize| {
        let z = f64::from(random.uniform() < 0.5);
        let x = random.normal() + 0.5 * z;
        let y = x + 0.5 * z + random.normal();
        let mut seen =
            |value: f64, most: f64| match random.uniform() < most / (1.0 + (2.0 - 2.0 * y).exp()) {
                true => String::new(),
                false => value.to_string(),
            };
        format!("{},{y},{},{}\n", SITES[k % 4], seen(x, 1.0), seen(z, 0.4))
    };
    format!("site,y,x,z\n{}", String::from_iter((0..300).map(row)))
}

#[test]
fn its_intervals_cover_the_truth_where_complete_cases_do_not() {
    const MODEL: &str = "kind = 'linear'\nmodel = 'y ~ x + z'\n";
    let mut covered = [[0; 3]; 2];
    for seed in 0..200 {
        let sandbox = study(&rows_with_biased_gaps(seed), MODEL);
        for (counts, options) in covered.iter_mut().zip(["", "--set problem.impute=10"]) {
            let result = sandbox.solve(&format!(
                "s.toml --in-process --set method.mixing=exact {options}"
            ));
            let [lower, upper] =
                ["lower_95", "upper_95"].map(|end| floats(&result["inference"][end]));
            for (k, truth) in [0.0, 1.0, 0.5].iter().enumerate() {
                counts[k] += usize::from((lower[k]..upper[k]).contains(truth));
            }
        }
    }
    println!("of 200, complete cases and imputation cover {covered:?}");
    assert!(
        covered[0][1] < 120 && covered[1].iter().all(|&count| count >= 180),
        "{covered:?}"
    );
}

#[test]
fn a_seed_gives_the_same_bits_in_every_driver() {
    let sandbox = study(&outcomes(), INCOMPLETE);
    let first = fit(&sandbox);
    assert_eq!(first["x"], sandbox.solve("s.toml")["x"]);
    assert_ne!(
        first["x"],
        sandbox.solve("s.toml --in-process --set seed=7")["x"]
    );
    let masked = ask(
        &study(&outcomes(), &format!("{INCOMPLETE}{MASKED}")),
        "--scenario s.toml",
    )
    .0;
    let masked = masked.expect(0, "Rubin's rules").json();
    crate::support::assert_near(&masked["x"], &floats(&first["x"]), 1e-6);
}

#[test]
fn a_column_that_one_site_lacks_is_imputed_from_the_others() {
    let rows = outcomes_with(|cell| {
        Vec::from_iter(
            [("age", ""), ("stage", "")]
                .into_iter()
                .filter(|_| cell("site") == "b"),
        )
    });
    let model = "kind = 'linear'\nmodel = 'score ~ arm + age + stage + site'\n";
    let whole = fit(&study(&outcomes(), model));
    let imputed = fit(&study(&rows, &format!("{model}impute = 20\n")));
    assert_notice(
        &imputed,
        "these nodes have no value of `age`, so it is imputed there as if they were like the others: `b`",
    );
    assert_eq!(
        (&imputed["rows_used"], &imputed["names"]),
        (&whole["rows_used"], &whole["names"])
    );
    for (k, error) in floats(&imputed["std_err"]).into_iter().enumerate() {
        assert!((floats(&imputed["x"])[k] - floats(&whole["x"])[k]).abs() < 2.0 * error);
    }
    study(
        &outcomes_with(|_| vec![("age", "")]),
        &format!("{model}impute = 5\n"),
    )
    .run("run s.toml --in-process")
    .expect(2, "`age` is missing in every row");
}

#[test]
fn terms_of_one_column_are_computed_from_its_imputed_values() {
    let model = |terms: &str| format!("kind = 'linear'\nmodel = 'score ~ {terms}'\nimpute = 3\n");
    for terms in ["crp_seen + log(crp_seen)", "rcs(crp_seen, c(1, 3, 9))"] {
        let result = fit(&study(&outcomes(), &model(terms)));
        assert_notice(&result, "of `crp_seen` by linear regression\"");
        assert_eq!(result["rows_used"], 800);
    }
    // A known value that no band holds is no missing value.
    let banded = fit(&study(
        &outcomes(),
        &model("cut(age, c(50, 60, 70)) + smoker_seen"),
    ));
    assert!(
        banded["rows_used"].as_f64() < Some(700.0)
            && !banded["notices"]
                .to_string()
                .contains("`cut(age, c(50, 60, 70))` by")
    );
}

#[test]
fn with_no_missing_cell_it_is_the_plain_fit() {
    let model = "kind = 'poisson'\nmodel = 'visits ~ arm + age'\n";
    let imputed = fit(&study(&outcomes(), &format!("{model}impute = 5\n")));
    assert_notice(&imputed, "nothing was imputed");
    assert_eq!(imputed["x"], fit(&study(&outcomes(), model))["x"]);
}

#[test]
fn it_serves_the_other_families() {
    for (keys, terms) in [
        ("kind = 'negative-binomial'", "visits ~ arm + smoker"),
        (
            "kind = 'poisson'",
            "visits ~ arm + smoker + offset(log(days))",
        ),
        ("kind = 'logistic'\nfirth = true", "relapse ~ arm + smoker"),
        (
            "kind = 'linear'\nreml = true",
            "score ~ arm + smoker + (1 | ward)",
        ),
        (
            "kind = 'cox'\nbaseline_hazard = 'common'\ntime_step = 60",
            "Surv(days, cause > 0) ~ arm + smoker",
        ),
    ] {
        let whole = fit(&study(&outcomes(), &format!("{keys}\nmodel = '{terms}'\n")));
        let terms = terms.replace("smoker", "smoker_seen");
        let imputed = fit(&study(
            &outcomes(),
            &format!("{keys}\nmodel = '{terms}'\nimpute = 10\n"),
        ));
        assert_eq!(imputed["rows_used"], 800);
        for (k, error) in floats(&imputed["std_err"]).into_iter().enumerate() {
            let apart = (floats(&imputed["x"])[k] - floats(&whole["x"])[k]) / error;
            assert!(
                apart.abs() < 1.5 && error > 0.95 * floats(&whole["std_err"])[k],
                "{keys}, {k}: {apart}"
            );
        }
    }
}
