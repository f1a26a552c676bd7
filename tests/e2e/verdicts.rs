//! `converged` needs a minimum, and a minimum is not called singular. See `tests/fixtures/cases/solver`.

use crate::cases::case;
use crate::support::{MIXINGS, Sandbox, assert_each_near, assert_near, floats};

fn of_loss(loss: &str, start: f64) -> Sandbox {
    let scenario = format!(
        "[network]\nnodes = 3\n[problem]\nkind = \"formula\"\nloss = \"{loss}\"\nstart = {{ x = {start:e} }}"
    );
    Sandbox::with(&[("s.toml", &scenario)])
}

#[test]
fn each_minimum_is_reached() {
    let cases: [(&str, &[f64]); 3] = [
        ("convex-huber-runs-away", &[2.5]),
        ("inflection-called-converged", &[1.0]),
        ("strict-minimum-called-singular", &[0.2578252, 0.2578252]),
    ];
    for (name, x) in cases {
        for options in ["", "--set method.mixing=exact"] {
            assert_near(
                &case(&format!("solver/{name}")).solve(&format!("s.toml {options}"))["x"],
                x,
                1e-6,
            );
        }
    }
}

#[test]
fn no_mixing_calls_an_inflection_a_minimum() {
    for (loss, start) in [
        ("x^3", 1.0),
        ("x^3", 1e-12),
        ("5 + (x - 2)^3", 3.0),
        ("x^5", 1.0),
    ] {
        for mixing in MIXINGS {
            let result = of_loss(loss, start).run(&format!(
                "run s.toml --json --in-process --set method.mixing={mixing}"
            ));
            assert_eq!(
                result.code,
                Some(1),
                "{loss} from {start} under {mixing}: {result:?}"
            );
        }
    }
    assert_near(
        &of_loss("(x - 2)^4", 0.0).solve("s.toml")["x"],
        &[2.0],
        1e-6,
    );
}

#[test]
fn a_few_rows_of_huge_weight_make_nothing_singular() {
    let sandbox = case("solver/zero-injection-formula");
    sandbox.write(
        "linear.toml",
        "[problem]\nkind = \"linear\"\ndata = \"data.csv\"\nnode_column = \"area\"\nweight = \"w\"\n\
         model = \"z ~ 0 + t1 + t2 + t3 + t4\"",
    );
    let (formula, linear) = (sandbox.solve("s.toml"), sandbox.solve("linear.toml"));
    assert_each_near(&formula["x"], &floats(&linear["x"]), 1e-7);
    assert_each_near(&formula["std_err"], &floats(&linear["std_err"]), 1e-5);

    let twice = "--set problem.residual=t1*(a1+a2)+t3*a3+t4*a4-z";
    sandbox
        .run(&format!("run s.toml {twice}"))
        .expect(1, "do not determine `a1` and `a2`");
}

#[test]
fn a_fallback_shows_in_the_result_the_notices_and_the_log() {
    let sandbox = case("solver/inflection-called-converged");
    let result = sandbox.solve("s.toml --out out");
    assert_eq!(result["mixing"], "exact");
    assert!(
        result["notices"].to_string().contains("`exact`"),
        "{result}"
    );
    assert!(result["total_rounds"].as_u64() > result["rounds"].as_u64());
    assert_eq!(sandbox.events("fell-back", 4).len(), 4);
}
