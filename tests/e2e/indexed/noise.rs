//! Residuals whose standard deviation is known. The cases' figures come from Gauss–Newton in NumPy.

use crate::cases::case;
use crate::support::{Sandbox, assert_near, floats};
use serde_json::{Value, json};

fn chi_square(result: &Value) -> Value {
    json!(["statistic", "degrees_of_freedom", "p"].map(|field| &result["chi_square"][field]))
}

#[test]
fn a_bad_meter_does_not_hide_in_the_noise_that_it_causes() {
    let sandbox = case("sparse/known-sigma-hides-bad-meter");
    let divided = sandbox.read("s.toml");
    sandbox.write(
        "column.toml",
        divided.replace(" / sigma", "") + "noise = \"sigma\"\n",
    );
    for run in [
        "s.toml --set problem.noise=1",
        "column.toml",
        "column.toml --set method.mixing=momentum",
        "column.toml --set problem.robust=huber --set problem.robust_scale=1e9",
    ] {
        let result = sandbox.solve(run);
        assert_near(&chi_square(&result), &[173.754, 4.0, 0.0], 1e-3);
        let worst = &result["largest_residuals"][0];
        assert_eq!(worst["line"], 7, "{run}");
        assert!(
            (worst["standardised"].as_f64().unwrap().abs() - 13.18).abs() < 0.005,
            "{worst}"
        );
        let place = result["names"]
            .as_array()
            .unwrap()
            .iter()
            .position(|name| name == "v[0]");
        assert_near(
            &json!([result["std_err"][place.unwrap()]]),
            &[0.002321],
            1e-6,
        );
    }
}

#[test]
fn a_local_minimum_fails_the_test_in_the_first_line() {
    let sandbox = case("sparse/converged-with-absurd-misfit");
    let told = sandbox
        .run("run s.toml --set problem.noise=1")
        .expect(0, "")
        .stdout;
    assert!(
        told.lines().next().unwrap().contains("fails the χ² test"),
        "{told}"
    );
    let result = sandbox.solve("s.toml --set problem.noise=1 --set problem.start={v=1,a=-2.618}");
    assert_near(
        &json!(floats(&chi_square(&result))[..2]),
        &[6.823141, 12.0],
        1e-5,
    );
    assert!(!result["message"].to_string().contains("χ²"));
}

/// The mean of 1, 2 and 6 is 3, and their squares about it add up to 14. With two degrees of freedom,
/// p is e to the minus half of the statistic.
#[test]
fn a_dense_formula_uses_its_noise_too() {
    let scenario = "[network]\nnodes = 3\n[problem]\nkind = \"formula\"\ndata = \"d.csv\"\n\
                    residual = \"m - y\"\nstart = { m = 0 }\nnoise = 2\n";
    let rows = "y,sigma,g\n1,2,a\n2,2,a\n6,2,a\n";
    let sandbox = Sandbox::with(&[("s.toml", scenario), ("d.csv", rows)]);
    for change in ["seed=1", "problem.noise=sigma", "privacy.masked=true"] {
        let result = sandbox.solve(&format!("s.toml --set {change}"));
        assert_near(&result["std_err"], &[2.0 / 3_f64.sqrt()], 1e-7);
        assert_near(&chi_square(&result), &[3.5, 2.0, (-1.75_f64).exp()], 1e-7);
    }
    sandbox
        .run("run s.toml --set problem.noise=0.1 --set problem.by=g --out out")
        .expect(0, "");
    assert!(
        sandbox
            .read("out/estimates.csv")
            .contains("fails the χ² test")
    );
    sandbox.write("d.csv", rows.replace("6,2", "6,-2"));
    sandbox
        .run("run s.toml --set problem.noise=sigma")
        .expect(2, "line 4")
        .expect(2, "is not positive");
    sandbox
        .run("run s.toml --set problem.noise=nothing")
        .expect(2, "no column `nothing`");
    sandbox
        .run("run s.toml --set problem.noise=0")
        .expect(2, "a number above 0");
}
