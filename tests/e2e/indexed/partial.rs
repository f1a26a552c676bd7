//! Fits whose data determine only some of the parameters. The figures come from Gauss–Newton in NumPy.

use crate::cases::case;
use crate::support::{assert_near, csv_rows};
use serde_json::json;

#[test]
fn one_unobservable_bus_leaves_the_others_their_estimates() {
    let sandbox = case("sparse/one-unobservable-bus");
    let result = sandbox
        .run("run s.toml --json --out out --set problem.noise=1")
        .expect(1, "stalled")
        .json();
    assert_eq!(result["undetermined"], json!(["v[5]", "a[5]"]));
    assert_near(&json!([result["objective"]]), &[0.154191], 1e-6);
    assert!(!result["largest_residuals"].as_array().unwrap().is_empty());
    let rows = csv_rows(&sandbox.read("out/parameters.csv"));
    for (column, expected) in [
        ("v", [1.020865, 0.986365, 0.963991, 0.943397, 0.923882]),
        ("a", [0.0, -0.039904, -0.065102, -0.092276, -0.119088]),
        (
            "v_std_err",
            [0.002292, 0.002337, 0.002355, 0.002428, 0.002497],
        ),
    ] {
        assert_near(
            &json!(Vec::from_iter(
                rows[..5].iter().map(|row| row.number(column))
            )),
            &expected,
            2e-6,
        );
        assert_eq!(rows[5].0[column], "");
    }
    let told = sandbox
        .run("run s.toml --set problem.starts=out/parameters.csv")
        .expect(1, "undetermined")
        .stdout;
    assert!(
        told.contains("std. error") && !told.contains("no solution"),
        "{told}"
    );
}
