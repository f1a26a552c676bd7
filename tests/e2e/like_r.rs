//! Models from `tests/fixtures/cases/models`. The figures are those of R 4.2 with survival 3.5.

use crate::cases::{case, rows_used};
use crate::support::{Sandbox, assert_each_near, csv_rows};
use serde_json::json;

pub fn model(name: &str) -> Sandbox {
    case(&format!("models/{name}"))
}

#[test]
fn terms_mean_what_they_mean_in_r() {
    let cases: [(&str, &[f64]); 5] = [
        (
            "formula-bare-comparison",
            &[1.05365553, 1.99134053, -0.06210551],
        ),
        ("formula-log10", &[0.98991577, 1.99035684, 0.06470964]),
        ("formula-offset-twice", &[-0.1643841, 2.0025406]),
        ("or-with-missing", &[-2.48157543, 0.05804227]),
        ("times-one-stays-logical", &[141.808905, 1.422843]),
    ];
    for (name, x) in cases {
        assert_each_near(&model(name).solve("s.toml")["x"], x, 1e-6);
    }
    assert_eq!(rows_used(&model("or-with-missing").solve("s.toml")), 163);
}

#[test]
fn an_effect_may_differ_between_strata() {
    for terms in ["arm*site", "arm*strata(site)", "arm+arm:site"] {
        let result = model("cox-arm-by-site").solve(&format!(
            "s.toml --set problem.model=Surv(time,died)~{terms}"
        ));
        assert_each_near(&result["x"], &[-0.2849604, -0.3762598, 0.2523821], 1e-6);
        assert_each_near(&result["std_err"], &[0.3143604, 0.4865602, 0.4707768], 1e-6);
    }
}

/// The figures are from each risk set summed directly.
#[test]
fn a_late_entrant_far_from_the_others_does_not_round_them_away() {
    for mixing in ["momentum", "exact"] {
        let result =
            model("cox-late-outlier").solve(&format!("s.toml --set method.mixing={mixing}"));
        assert_each_near(&result["x"], &[0.9490388], 1e-6);
        assert_each_near(&result["std_err"], &[0.053233], 1e-4);
    }
}

#[test]
fn a_doubtful_model_gets_a_notice_or_a_refusal() {
    for (name, code, text) in [
        ("cox-cluster-factor", 0, "times those of R's `coxph`"),
        ("cox-null-message", 2, "this `kind` has no intercept"),
        ("cox-time-on-right", 0, "column `time` stands on both sides"),
        (
            "levels-omits-a-code",
            0,
            "holds `9`, which `levels` does not list",
        ),
        (
            "logistic-iptw-no-notice",
            0,
            "the weights are not whole numbers",
        ),
        ("site-terms-site-clusters", 2, "zero by construction"),
        ("weight-expression-message", 2, "takes a column's name"),
    ] {
        model(name).run("run s.toml").expect(code, text);
    }
    let factor = 1.5f64.sqrt();
    let clustered = model("cox-cluster-factor").solve("s.toml");
    assert_each_near(
        &clustered["std_err"],
        &[0.108957030 * factor, 0.005813266 * factor],
        1e-6,
    );

    let negative = model("cox-time-on-right");
    negative
        .run("run s.toml --set problem.model=Surv(time-5,died)~age")
        .expect(0, "has negative times");
}

#[test]
fn alpha_counts_against_the_limit_on_parameters() {
    let header: Vec<String> = (0..999).map(|column| format!("x{column}")).collect();
    let row = ",1".repeat(999);
    let scenario = "[problem]\nkind = \"negative-binomial\"\ndata = \"d.csv\"\nnode_column = \"site\"\nmodel = \"y ~ .\"";
    let rows = format!("site,y,{}\na,1{row}\nb,2{row}\n", header.join(","));
    Sandbox::with(&[("s.toml", scenario), ("d.csv", &rows)])
        .run("run s.toml")
        .expect(2, "1001 parameters with `alpha`");
}

#[test]
fn a_spline_is_one_variable() {
    let sandbox = model("rcs-crossed-with-itself");
    for (terms, parameters, deviance) in [
        ("(arm+rcs(z,c(40,50,60)))^2", 6, 810.7446),
        ("rcs(z,c(40,50,60))/arm", 5, 810.8759),
        ("(rcs(x,c(-1,0,1))+rcs(z,c(40,50,60)))^2", 9, 566.748703),
    ] {
        let result = sandbox.solve(&format!(
            "s.toml --in-process --set problem.model=y~{terms}"
        ));
        assert_eq!(
            result["names"].as_array().unwrap().len(),
            parameters,
            "{terms}"
        );
        assert_each_near(&json!([result["fit"]["deviance"]]), &[deviance], 1e-7);
    }
}

#[test]
fn a_missing_cell_to_the_power_zero_is_one() {
    let sandbox = model("power-of-a-missing-cell");
    let result = sandbox.solve("s.toml --in-process");
    assert_eq!(rows_used(&result), 240);
    assert_each_near(&result["x"], &[-0.094165549, 1.034931419], 1e-7);
    let varying = sandbox.solve("s.toml --in-process --set problem.model=y~I(k^(x>0))");
    assert_eq!(rows_used(&varying), 224);
}

#[test]
fn a_bar_behind_a_comparison_is_refused_with_both_readings() {
    let sandbox = model("random-slope-of-a-test");
    sandbox
        .run("run s.toml")
        .expect(2, "`(I(x > 0) | site)`")
        .expect(2, "`I(x > 0 | site)`");
    let solve = |terms: &str| {
        sandbox.solve(&format!(
            "s.toml --in-process --set problem.model=y~{terms}"
        ))
    };
    assert_each_near(
        &solve("x+I(x>0|site)")["x"],
        &[0.535894766, 0.966070818, 0.480687065],
        1e-7,
    );
    let slope = solve("I(x>0)+(I(x>0)|site)");
    assert_each_near(
        &json!([slope["fit"]["log_likelihood"]]),
        &[-458.456752],
        1e-6,
    );
}

#[test]
fn sites_may_each_number_their_own_clusters() {
    let sandbox = model("mixed-ids-restart-at-each-site");
    for group in ["site:id", "id:site"] {
        let result = sandbox.solve(&format!("s.toml --set problem.model=y~x+(1|{group})"));
        assert_each_near(
            &result["x"],
            &[0.3866334, 0.8345656, 1.462318, 1.069319],
            1e-5,
        );
        assert_eq!(result["names"][2], format!("sd({group})"));
    }
    sandbox
        .run("run s.toml --set problem.model=y~x+(1|id)")
        .expect(2, "`(1 | site:id)`");
}

#[test]
fn a_mixed_model_without_a_fit_gets_advice_that_it_can_follow() {
    let constant = model("mixed-response-constant-in-cluster");
    constant
        .run("run s.toml")
        .expect(2, "does not vary within any cluster of `id`");
    let exact = constant.run("run s.toml --in-process --set problem.model=I(y+2*x)~x+(1|id)");
    let exact = exact.expect(1, "fit the rows exactly within each cluster");
    let separated = model("mixed-separation-advises-l2").run("run s.toml --in-process");
    let separated = separated.expect(
        1,
        "diverged: separation: some rows are predicted perfectly by `rare`",
    );
    for told in [exact.stdout, separated.stdout] {
        assert!(!told.contains("l2") && !told.contains("`start`"), "{told}");
    }
}

#[test]
fn a_group_with_a_single_cluster_stops_no_other() {
    let sandbox = model("one-group-stops-a-mixed-model");
    sandbox
        .run("run s.toml --out out")
        .expect(1, "1 of 2 groups have no solution");
    let rows = csv_rows(&sandbox.read("out/estimates.csv"));
    let estimates = ["intercept", "x"].map(|name| rows[0].number(name));
    assert_each_near(&json!(estimates), &[1.25596102, 1.06185041], 1e-6);
    assert!(
        rows[1].0["message"].contains("`ward` makes a single cluster"),
        "{rows:?}"
    );
}

#[test]
fn controls_that_resemble_no_treated_row_have_no_weight_in_the_att() {
    let sandbox = model("att-level-only-in-controls");
    let check = |options: &str| {
        let result = sandbox.solve(&format!("s.toml {options}"));
        assert_each_near(
            &json!([result["x"][1], result["std_err"][1]]),
            &[0.6355047, 0.4793207],
            1e-6,
        );
        assert_eq!(result["rows_used"], 56);
        assert_each_near(
            &json!([result["fit"]["log_likelihood"]]),
            &[-113.120696],
            1e-6,
        );
    };
    for options in [
        "",
        "--set problem.baseline.group=s",
        "--set privacy.masked=true",
    ] {
        check(options);
    }
    for options in ["problem.estimand=ate", "problem.baseline.treated=1"] {
        sandbox
            .run(&format!("run s.toml --in-process --set {options}"))
            .expect(1, "no weights can balance");
    }
    sandbox.write(
        "data.csv",
        sandbox.read("data.csv").replace("31,s,", "31,t,"),
    );
    check("--in-process");
}

#[test]
fn an_analysis_that_is_not_offered_is_not_taken_for_another() {
    let sandbox = model("misleading-hints");
    for (options, text) in [
        (
            "--set problem.kind=cumulative-incidence",
            "does not offer it. It serves only `linear`",
        ),
        ("--set problem.kind=multinomial", "That is not offered"),
        (
            "--set problem.kind=cox --set problem.estimand=atc",
            "That is not offered",
        ),
    ] {
        let told = sandbox
            .run(&format!("run s.toml {options}"))
            .expect(2, text)
            .stderr;
        assert!(
            !told.contains("Did you mean") && !told.contains("remove it"),
            "{told}"
        );
    }
    sandbox
        .run("run s.toml --set problem.kind=kaplan_meier")
        .expect(2, "Did you mean `kaplan-meier`?");
}

#[test]
fn a_doubtful_cell_is_named() {
    let told = model("one-comma-among-points").run("run s.toml");
    told.expect(2, "line 5: `7,589`")
        .expect(2, "as 7.589 and as 7589");
    let times = model("impossible-times");
    let told = times
        .run("run s.toml --in-process")
        .expect(2, "line 2")
        .stderr;
    for column in ["minute", "half", "zone"] {
        assert!(
            told.contains(&format!("`{column}` has a time of day that does not exist")),
            "{told}"
        );
    }
    let gmt = times.solve("s.toml --in-process --set problem.model=~gmt");
    assert_each_near(
        &json!([gmt["table"][0]["mean"]]),
        &[19_754.0 + 8.5 / 24.0],
        1e-12,
    );
}

#[test]
fn a_label_that_begins_with_a_date_and_a_time_is_text() {
    for tail in ["8:00 to 12:00", "8:00 am shift", "08:30 CET"] {
        let rows: String = (0..16)
            .map(|k| format!("{},2024-02-0{} {tail},{k}\n", ["a", "b"][k / 8], 1 + k % 2))
            .collect();
        let sandbox = Sandbox::with(&[
            ("data.csv", &format!("site,slot,y\n{rows}")),
            (
                "s.toml",
                "[problem]\ndata = 'data.csv'\nnode_column = 'site'\nkind = 'linear'\nmodel = 'y ~ slot'",
            ),
        ]);
        // The means of the even and of the odd numbers below 16 are 7 and 8.
        assert_each_near(
            &sandbox.solve("s.toml --in-process")["x"],
            &[7.0, 1.0],
            1e-6,
        );
    }
}

#[test]
fn a_level_cannot_steer_the_terminal_from_a_verdict() {
    let sandbox = model("control-characters-in-message");
    for scenario in ["s.toml", "indexed.toml"] {
        let told = sandbox
            .run(&format!("run {scenario}"))
            .expect(1, "\\u{1b}[2J");
        assert!(!(told.stdout + &told.stderr).contains('\u{1b}'));
    }
}
