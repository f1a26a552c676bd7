//! Ordinary studies that must run, or be explained. The expected figures are R's on the pooled rows.

use crate::support::sites::Sites;
use serde_json::Value;

/// R's `glm` stops early enough to leave its errors uncertain in the fifth digit.
fn assert_estimate(result: &Value, name: &str, expected: [f64; 2]) {
    let names = result["names"].as_array().unwrap();
    let place = names
        .iter()
        .position(|own| own == name)
        .unwrap_or_else(|| panic!("{names:?}"));
    for (field, expected) in ["x", "std_err"].into_iter().zip(expected) {
        let found = result[field][place].as_f64().unwrap();
        assert!(
            (found - expected).abs() < 1e-4,
            "{name}: {found}, and R has {expected}"
        );
    }
}

#[test]
fn a_few_missing_cells_make_few_studies_wait() {
    let sites = Sites::of("harmless-studies-wait");
    let others = (2..=12).map(|number| format!("study{number:02}.toml"));
    let studies = std::iter::once("scenario.toml".to_owned()).chain(others);
    let held: Vec<String> = studies
        .filter(|study| sites.ask(study).code != Some(0))
        .collect();
    println!("of 12, these did not run: {held:?}");
    assert!(held.len() <= 1, "{held:?}");
}

#[test]
fn the_difference_from_an_earlier_study_counts_over_all_sites() {
    let sites = Sites::of("wait-for-one-missing-cell");
    sites.fit("scenario.toml");
    let result = sites.fit("scenario.toml --set problem.model=y~arm+age");
    assert_estimate(&result, "arm", [-0.285766, 0.222499]);
    assert_eq!(result["rows_used"], 384);
}

#[test]
fn a_composite_outcome_and_a_horizon_are_plain() {
    let sites = Sites::of("everyday-outcomes-wait");
    assert_estimate(&sites.fit("scenario.toml"), "arm", [-0.296304, 0.241739]);
    let model = "Surv(pmin(months, 24), died == 1 & months <= 24) ~ arm";
    sites.write_study("s.toml", &format!("kind = 'cox'\nmodel = '{model}'"));
    assert_estimate(&sites.fit("s.toml"), "arm", [-0.168234, 0.137054]);
    sites.write_study(
        "s.toml",
        "kind = 'logistic'\nmodel = 'died ~ I(arm * months)'",
    );
    sites
        .ask("s.toml")
        .expect(2, "the term `I(arm * months)` is not plain");
}

#[test]
fn groups_are_judged_over_all_sites() {
    let sites = Sites::of("subgroups-by-refused");
    sites.fit("scenario.toml --out out");
    let rows = crate::support::csv_rows(&sites.sandbox.read("out/estimates.csv"));
    let found: Vec<f64> = rows.iter().map(|row| row.number("arm")).collect();
    crate::support::assert_near(&found.into(), &[-0.346445, -0.236935], 1e-5);

    // A group that no site may name must not go missing without a word.
    sites.await_rest();
    sites.sandbox.write(
        "data.csv",
        sites
            .sandbox
            .read("data.csv")
            .replacen(",no,", ",unsure,", 1),
    );
    sites.assert_unsuited("scenario.toml");
}

#[test]
fn a_rare_level_is_not_called_absent_and_can_be_tested_for() {
    let sites = Sites::of("rare-level-called-constant");
    sites.assert_unsuited("scenario.toml");
    sites.assert_unsuited("scenario.toml --set problem.model=Surv(months,died)~arm+origin");
    let result =
        sites.fit("scenario.toml --set problem.model=Surv(months,died)~arm+I(dialysis=='yes')");
    assert_estimate(&result, "arm", [-0.251958, 0.120739]);
    sites.write_study(
        "s.toml",
        "kind = 'logistic'\nmodel = \"I(dialysis == 'yes') ~ arm\"",
    );
    assert_estimate(&sites.fit("s.toml"), "arm", [-0.112363, 0.714262]);
}

#[test]
fn a_small_site_leads_to_a_random_effect() {
    let sites = Sites::of("refusal-blames-any-site");
    sites.assert_unsuited("scenario.toml");
    sites.ask("scenario.toml").expect(2, "`(1 | site)`");
    sites.fit("scenario.toml --set problem.model=y~arm+(1|site)");
}

#[test]
fn variances_do_not_count_as_parameters() {
    let result = Sites::of("repeated-visits-refused").fit("scenario.toml");
    assert_estimate(&result, "visit=3:arm", [2.028571, 0.470218]);
}

#[test]
fn a_mistake_in_the_model_is_told_in_full() {
    let sites = Sites::of("own-mistake-blamed-on-rows");
    assert_estimate(&sites.fit("scenario.toml"), "arm", [-0.686821, 0.179873]);
    let ratio = "kind = 'poisson'\nerrors = 'robust'\nmodel = ";
    sites.write_study("s.toml", &format!("{ratio}'outcome ~ arm'"));
    sites
        .ask("s.toml")
        .expect(2, "write a test, as in `I(outcome == 'yes')`");
    sites.write_study("s.toml", &format!("{ratio}\"I(outcome == 'yes') ~ arm\""));
    assert_estimate(&sites.fit("s.toml"), "arm", [-0.433370, 0.161789]);
}

#[test]
fn with_approval_a_study_leaves_out_a_site_that_lacks_a_column() {
    let mut sites = Sites::of("site-lacks-column");
    sites.restart(3, "--data data-d.csv");
    sites
        .ask("scenario.toml")
        .expect(2, "a `subset` of the sites in `site` is not plain");
    sites.approve_at_all("scenario.toml");
    sites.ask("scenario.toml").expect(
        2,
        "node `d` cannot start: its table has no column `albumin`",
    );
    let scenario = sites.sandbox.read("scenario.toml");
    sites.sandbox.write(
        "s.toml",
        scenario
            .replace(", \"d\"]", "]")
            .replace("subset", "# subset"),
    );
    sites.ask("s.toml").expect(2, "since it leaves out `d`");
    sites.listing_with("their stewards are not asked");
    sites.approve_at_all("s.toml");
    assert_estimate(&sites.fit("s.toml"), "albumin", [-0.0208347, 0.0220595]);
    sites.agents[3].kill();
    assert_eq!(sites.fit("s.toml")["rows_used"], 300);
}

#[test]
fn labels_that_recur_at_every_site_get_a_warning() {
    let sites = Sites::of("cluster-across-sites");
    sites
        .ask("scenario.toml")
        .expect(0, "labels of `year` recur at every site");
    let told = Sites::of("repeated-visits-refused").ask("scenario.toml");
    assert!(!told.expect(0, "converged").stdout.contains("recur"));
}

#[test]
fn the_check_of_leverage_takes_columns_in_any_units() {
    let sites = Sites::of("common");
    let slopes = ["1", "1e-9", "1e9"].map(|unit| {
        sites.write_study(
            "s.toml",
            &format!("kind = 'linear'\nmodel = 'log(crp) ~ I(age * {unit})'"),
        );
        sites.fit("s.toml")["x"][1].as_f64().unwrap() * unit.parse::<f64>().unwrap()
    });
    crate::support::assert_near(&slopes.to_vec().into(), &[slopes[0]; 3], 1e-9);
    // A constant column is the fit's to explain.
    sites.write_study(
        "s.toml",
        "kind = 'linear'\nmodel = 'log(crp) ~ I(died * 0.1)'\nsubset = 'died == 1'",
    );
    sites.ask("s.toml").expect(1, "is constant");
}
