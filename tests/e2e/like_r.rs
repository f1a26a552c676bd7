//! Models from `tests/fixtures/cases/models`. The figures are those of R 4.2 with survival 3.5.

use crate::cases::{case, rows_used};
use crate::support::{Sandbox, assert_each_near};

fn model(name: &str) -> Sandbox {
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
