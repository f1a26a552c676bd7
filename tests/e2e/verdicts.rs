//! `converged` needs a minimum, and a minimum is not called singular. See `tests/fixtures/cases/solver`.

use crate::cases::case;
use crate::support::{MIXINGS, Sandbox, assert_each_near, assert_near, floats};
use serde_json::Value;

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

fn value_of(result: &Value, field: &str, name: &str) -> f64 {
    let names = result["names"].as_array().unwrap();
    result[field][names.iter().position(|known| known == name).unwrap()]
        .as_f64()
        .unwrap()
}

/// The figures are those of Gauss–Newton or Levenberg–Marquardt on the pooled rows, in NumPy and SciPy.
#[test]
fn stiff_rows_and_ammeters_give_the_pooled_estimate() {
    type Estimates = &'static [(&'static str, f64)];
    let cases: [(&str, f64, Estimates); 5] = [
        (
            "current-meter-flat-start",
            1.380095,
            &[("v[0]", 1.020782), ("v[5]", 0.968627), ("a[4]", -0.069854)],
        ),
        (
            "grid-ammeter-idle-line",
            0.12903,
            &[("v[4]", 1.012520), ("v[2]", 1.012520), ("a[4]", -0.005778)],
        ),
        (
            "stiff-link-called-island",
            5.2721,
            &[("v[1]", 1.016435), ("v[3]", 1.016435)],
        ),
        (
            "stiff-pose-graph-crawls",
            7.369193,
            &[
                ("x[10]", 4.536742),
                ("y[15]", 9.867898),
                ("a[29]", -0.358171),
            ],
        ),
        (
            "zero-injection-called-island",
            11.665063,
            &[("v[0]", 1.020538), ("v[2]", 0.979057), ("a[3]", -0.051813)],
        ),
    ];
    for (name, objective, estimates) in cases {
        let result = case(&format!("solver/{name}")).solve("s.toml");
        assert!(
            (result["objective"].as_f64().unwrap() / objective - 1.0).abs() < 1e-5,
            "{result}"
        );
        assert!(result["rounds"].as_u64().unwrap() <= 50, "{result}");
        for (parameter, expected) in estimates {
            assert!(
                (value_of(&result, "x", parameter) - expected).abs() < 1e-6,
                "{parameter}: {result}"
            );
        }
    }
}

#[test]
fn heavy_rows_spoil_no_standard_error_or_are_named() {
    let sandbox = case("solver/zero-injection-called-island");
    let result = sandbox.solve("s.toml");
    // These come from a QR factorisation, and take the sigmas as known.
    for (bus, known) in [0.002290, 0.002323, 0.002338, 0.002338, 0.002375, 0.002386]
        .into_iter()
        .enumerate()
    {
        let found =
            value_of(&result, "std_err", &format!("v[{bus}]")) / (11.665063_f64 / 14.0).sqrt();
        assert!((found - known).abs() < 1e-6, "{found} at bus {bus}");
    }
    let ended = sandbox
        .run("run s.toml --json --set method.mixing=chebyshev")
        .expect(1, "weigh so much more");
    let message = ended.json()["message"].to_string();
    let meters = sandbox.read("meters.csv");
    for (line, row) in (1..).zip(meters.lines()).skip(1) {
        assert_eq!(
            message.contains(&format!("line {line} at")),
            row.contains("1e-06"),
            "{row}: {message}"
        );
    }
}

#[test]
fn a_loss_that_starts_at_the_root_of_zero_is_told_so() {
    of_loss("sqrt(x^2) + (x - 3)^2", 0.0)
        .run("run s.toml")
        .expect(2, "outside the function's domain");
    let sandbox = case("solver/flat-tails-far-start");
    let sloped = "--set problem.loss=sqrt((m-100)^2)+(m-c)^2";
    sandbox
        .run(&format!("run s.toml {sloped}"))
        .expect(2, "the square root of 0");
}

#[test]
fn flat_tails_hold_no_mixing_back() {
    let sandbox = case("solver/flat-tails-far-start");
    for mixing in MIXINGS {
        for start in [15, 100] {
            let result = sandbox.solve(&format!(
                "s.toml --in-process --set method.mixing={mixing} --set problem.start={{m={start}}}"
            ));
            assert_near(&result["x"], &[3.0], 1e-7);
            assert!((result["objective"].as_f64().unwrap() - 45.450766).abs() < 1e-6);
        }
    }
    assert_near(
        &case("solver/dense-and-indexed-disagree").solve("s.toml")["x"],
        &[2.0],
        1e-6,
    );
}

#[test]
fn a_bound_that_nothing_presses_on_determines_nothing() {
    let sandbox = case("solver/island-on-a-bound-converges");
    sandbox
        .run("run s.toml")
        .expect(1, "`p[3]`, `p[4]` and `p[5]`: they can move together");
    for mixing in MIXINGS.into_iter().chain([""]) {
        sandbox
            .run(&format!(
                "run twins.toml --in-process --set method.mixing={mixing}"
            ))
            .expect(1, "do not determine `a` and `b`");
    }
}

#[test]
fn readings_that_leave_huber_a_flat_spot_are_listed() {
    let sandbox = case("solver/huber-flat-spot-blamed-on-island");
    for options in ["", "--set method.mixing=chebyshev"] {
        sandbox.run(&format!("run s.toml {options}")).expect(
            1,
            "`p[2]`. The readings there (line 5 at node `b`, line 6 at node `b`) disagree by more than `robust_scale`",
        );
    }
}

#[test]
fn a_chosen_mixing_and_a_limit_on_rounds_hold_to_the_end() {
    let sandbox = case("solver/closing-step-ignores-the-method");
    let result = sandbox.solve("s.toml");
    assert_near(&result["x"], &[2.0], 1e-6);
    assert_eq!(result["mixing"], "neighbors");
    for loss in ["(x-2)^4", "4*(x+1)^3+3*(x+1)^4"] {
        let limits = "--set method.max_rounds=60 --set method.tolerance=1e-2";
        let result = sandbox
            .run(&format!(
                "run s.toml --json {limits} --set problem.loss={loss}"
            ))
            .json();
        assert!(
            result["rounds"].as_u64().unwrap() <= 60 && result["mixing"] == "neighbors",
            "{result}"
        );
    }
}

#[test]
fn a_limit_on_rounds_that_selects_the_mixing_says_so() {
    let sandbox = case("solver/max-rounds-changes-the-method");
    let remedy = "also set mixing = \"momentum\"";
    let ended = sandbox.run("run s.toml --json --in-process");
    assert!(
        ended.json()["message"].as_str().unwrap().ends_with(remedy),
        "{ended:?}"
    );
    let result = sandbox.solve("s.toml --in-process --set method.mixing=momentum");
    assert_near(
        &result["x"],
        &[-0.3971489, 0.9648785, -0.8308412, 0.2974791],
        1e-6,
    );
    // The notice comes before the run, also where the limit suffices.
    sandbox
        .run("run s.toml --in-process --set method.max_rounds=9000")
        .expect(0, "`max_rounds` by itself selects");
}

#[test]
fn a_penalty_that_holds_a_parameter_at_zero_makes_its_curvature_irrelevant() {
    // |x| − x² has a strict local minimum at 0.
    for mixing in ["", "exact"] {
        let options =
            format!("s.toml --in-process --set problem.l1=1 --set method.mixing={mixing}");
        assert_near(&of_loss("-x^2 / 3", 0.0).solve(&options)["x"], &[0.0], 0.0);
    }
}
