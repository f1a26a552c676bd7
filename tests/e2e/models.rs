//! Models in R's notation, against R's own fits (`tests/fixtures/r`), and where they have none.

use crate::support::cluster::Cluster;
use crate::support::{
    CsvRow, MIXINGS, Random, Sandbox, assert_each_near, assert_same_bits, csv_rows, fixture, floats,
};
use serde_json::{Value, json};

pub fn trial(kind: &str, model: &str, more: &str) -> Sandbox {
    let toml = format!(
        "[problem]\nkind = {kind:?}\ndata = \"d.csv\"\nnode_column = \"site\"\nmodel = {model:?}\n{more}\n"
    );
    let sandbox = Sandbox::with(&[("s.toml", &toml)]);
    sandbox.copy_in(&fixture("r/trial.csv"), "d.csv");
    sandbox
}

fn on_rows(kind: &str, model: &str, rows: &str) -> Sandbox {
    let sandbox = trial(kind, model, "");
    sandbox.write("d.csv", rows);
    sandbox
}

fn r_fits() -> Vec<CsvRow> {
    csv_rows(&std::fs::read_to_string(fixture("r/fits.csv")).unwrap())
}

#[test]
fn forty_formulas_give_rs_parameters_errors_and_fit() {
    let fits = r_fits();
    let fits: Vec<&[CsvRow]> = fits.split_inclusive(|row| row.0["name"] == "aic").collect();
    assert_eq!(fits.len(), 40);
    for (rows, mixing) in fits.into_iter().zip(MIXINGS.into_iter().cycle()) {
        let ((parameters, figures), model) = (rows.split_at(rows.len() - 4), &rows[0].0["model"]);
        let keys = match rows[0].0["option"].as_str() {
            "weight" => "weight = \"w\"".to_owned(),
            "cluster" => "cluster = \"ward\"".to_owned(),
            "" => String::new(),
            errors => format!("errors = {errors:?}"),
        };
        let result = trial(&rows[0].0["kind"], model, &keys)
            .solve(&format!("s.toml --in-process --set method.mixing={mixing}"));
        let bare = |name: &str| name.replace(' ', "").replace('\'', "\"");
        let names: Vec<String> = result["names"]
            .as_array()
            .unwrap()
            .iter()
            .map(|name| bare(name.as_str().unwrap()))
            .collect();
        assert_eq!(
            names,
            parameters
                .iter()
                .map(|row| bare(&row.0["name"]))
                .collect::<Vec<_>>(),
            "{model}"
        );
        let is_near = |found: &Value, expected: f64| {
            expected.is_nan()
                || (found.as_f64().unwrap() - expected).abs() < 1e-6 * expected.abs().max(1e-2)
        };
        for (k, row) in parameters.iter().enumerate() {
            assert!(
                is_near(&result["x"][k], row.number("value"))
                    && is_near(&result["std_err"][k], row.number("std_err")),
                "{row:?}: {result}"
            );
        }
        for row in figures {
            assert!(
                is_near(&result["fit"][&row.0["name"]], row.number("value")),
                "{row:?}: {}",
                result["fit"]
            );
        }
    }
}

#[test]
fn a_model_that_cannot_be_fitted_gets_a_message_that_names_the_cause() {
    for (kind, model, more, complaint) in [
        ("linear", "y ~ scale(x)", "", "statistic of the pooled rows"),
        (
            "linear",
            "y ~ I(x - mean(x))",
            "",
            "statistic of the pooled rows",
        ),
        (
            "linear",
            "y ~ x + (1 | ward/site)",
            "",
            "columns must name the groups",
        ),
        ("linear", "y ~ x^2", "", "write `I(x^2)`"),
        ("linear", "y ~ log(count)", "", "`log(count)` is not finite"),
        ("linear", "y ~ . - wrad", "", "Did you mean `ward`?"),
        (
            "linear",
            "y ~ g",
            "baseline = { g = \"d\" }",
            "which no site names",
        ),
        ("linear", "y ~ x", "cluster = \"g\"", "stands at two nodes"),
        ("linear", "y ~ x", "lower = { xx = 0 }", "Did you mean `x`?"),
        (
            "linear",
            "Surv(time, status) ~ x",
            "",
            "needs kind = \"cox\"",
        ),
        (
            "cox",
            "Surv(time, status) ~ x",
            "errors = \"dispersion\"",
            "has no use",
        ),
        (
            "cox",
            "Surv(time, entry, status) ~ x",
            "",
            "is not after the row's entry",
        ),
        ("cox", "Surv(time, h) ~ x", "", "`event` must name"),
        ("poisson", "count ~ x", "robust = \"huber\"", "has no use"),
    ] {
        trial(kind, model, more)
            .run("run s.toml --in-process")
            .expect(2, complaint);
    }
    let crossed = format!(
        "y ~ ({})^20",
        (0..40)
            .map(|k| format!("v{k}"))
            .collect::<Vec<_>>()
            .join(" + ")
    );
    trial("linear", &crossed, "")
        .run("run s.toml")
        .expect(2, "too many terms");
    for mixing in MIXINGS {
        let run = |sandbox: Sandbox| {
            sandbox.run(&format!(
                "run s.toml --in-process --set method.mixing={mixing}"
            ))
        };
        run(trial(
            "cox",
            "Surv(time, status) ~ x + I(status * (time < 4))",
            "",
        ))
        .expect(1, "monotone likelihood");
        run(trial("cox", "Surv(time, status) ~ x + I(ward > 10)", ""))
            .expect(1, "constant within each node");
        run(trial("poisson", "count ~ x + I(count == 0 & w == 1)", "")).expect(1, "separation");
        run(trial("linear", "y ~ I(k == 1) * I(k == 2)", ""))
            .expect(1, "no usable row has that level");
        let even = on_rows(
            "negative-binomial",
            "y ~ 1",
            "site,y\na,2\na,3\nb,3\nb,2\nc,3\nc,2\n",
        );
        run(even)
            .expect(0, "no overdispersion")
            .expect(0, "0.9162907");
    }
}

#[test]
fn a_site_with_no_events_adds_nothing_to_a_cox_fit() {
    let sandbox = trial("cox", "Surv(time, status) ~ x", "");
    let alone = sandbox.solve("s.toml");
    sandbox.write(
        "d.csv",
        sandbox.read("d.csv")
            + "s4,1,1,a,no,1,1,1,31,0,0,0,0,0,0,5,0\ns4,2,1,a,no,1,1,1,31,0,0,0,0,0,0,7,0\n",
    );
    let joined = sandbox.solve("s.toml");
    assert_each_near(&joined["x"], &floats(&alone["x"]), 1e-9);
    let notices = joined["notices"].to_string();
    assert!(
        notices.contains("stratified by node") && notices.contains("no event and so add nothing"),
        "{notices}"
    );
}

#[test]
fn a_step_that_is_too_long_is_not_called_separation() {
    let ended = trial("logistic", "ill ~ x + z + g", "")
        .run("run s.toml --in-process --set network.topology=path --set method.step=1.9")
        .expect(1, "`step`");
    assert!(!ended.stdout.contains("no finite fit"), "{ended:?}");
}

#[test]
fn a_function_with_no_lower_bound_is_called_that() {
    for loss in ["b^2 - a", "b^2 - a^2", "(b - 1)^2 - log(a)"] {
        let toml = format!(
            "[network]\nnodes = 3\n[problem]\nkind = \"formula\"\nloss = {loss:?}\nstart = {{ a = 1, b = 2 }}\n"
        );
        Sandbox::with(&[("s.toml", &toml)])
            .run("run s.toml --in-process")
            .expect(1, "no lower bound");
    }
}

#[test]
fn shifting_and_scaling_columns_changes_no_fit_and_hides_no_fault() {
    let rows = csv_rows(&std::fs::read_to_string(fixture("r/trial.csv")).unwrap());
    let mut random = Random(3);
    for (kind, response) in [("linear", "y"), ("logistic", "ill"), ("poisson", "count")]
        .into_iter()
        .cycle()
        .take(9)
    {
        let usual =
            trial(kind, &format!("{response} ~ x + `dose mg`"), "").solve("s.toml --in-process");
        let [first, second] = [9.0, 9.0 * random.uniform()].map(|digits: f64| {
            (
                10f64.powf(digits),
                10f64.powf(12.0 * random.uniform() - 6.0),
            )
        });
        let line = |row: &CsvRow| {
            let (u, v) = (
                (row.number("x") + first.0) * first.1,
                (row.number("dose mg") - second.0) * second.1,
            );
            format!(
                "{},{u:?},{v:?},{:?},{},{}\n",
                row.0["site"],
                2.0 * u,
                u8::from(row.number("x") > 0.0),
                row.0[response]
            )
        };
        let table = format!(
            "site,u,v,twice,sign,y\n{}",
            rows.iter().map(line).collect::<String>()
        );
        for mixing in MIXINGS {
            let options = format!("s.toml --in-process --set method.mixing={mixing}");
            let moved = on_rows(kind, "y ~ u + v", &table).solve(&options);
            for (k, scale) in [(1, first.1), (2, second.1)] {
                let (error, number) = (usual["std_err"][k].as_f64().unwrap(), |field: &str| {
                    moved[field][k].as_f64().unwrap() * scale
                });
                assert!(
                    (number("x") - usual["x"][k].as_f64().unwrap()).abs() < 1e-3 * error
                        && (number("std_err") / error - 1.0).abs() < 1e-3,
                    "{moved}"
                );
            }
            on_rows(kind, "y ~ u + v + twice", &table)
                .run(&format!("run {options}"))
                .expect(1, "`u` and `twice` are collinear");
            if kind == "logistic" {
                on_rows(kind, "sign ~ u + v", &table)
                    .run(&format!("run {options}"))
                    .expect(1, "separation");
            }
        }
    }
}

/// With orthogonal columns, each slope is its own least-squares one, shrunk and clipped.
#[test]
fn zeros_and_bounds_are_exact_under_every_mixing() {
    let rows = "site,a,b,c,y\ns,1,1,1,9.1\ns,1,-1,-1,4.9\nt,-1,1,-1,2.9\nu,-1,-1,1,-0.9\n";
    for mixing in MIXINGS {
        let solve = |keys: &str| {
            on_rows("linear", "y ~ .", rows)
                .solve(&format!("s.toml --set method.mixing={mixing} {keys}"))
        };
        let lasso = solve("--set problem.l1=2");
        assert!(
            lasso["x"][3] == 0.0 && lasso["std_err"].is_null(),
            "{lasso}"
        );
        assert_each_near(&lasso["x"], &[4.0, 2.5, 1.5, 0.0], 1e-9);
        let bounded =
            solve("--set problem.upper.a=1.1 --set problem.lower.c=0.7 --set problem.upper.c=0.7");
        assert_eq!(
            [&bounded["x"][1], &bounded["x"][3], &bounded["std_err"][1]],
            [&json!(1.1), &json!(0.7), &Value::Null]
        );
        assert!(
            bounded["std_err"][2].is_f64()
                && bounded["notices"]
                    .to_string()
                    .contains("do not apply on a bound")
        );
    }
}

/// With Huber's loss at 1, the far row pulls with a force of 1 against four rows around 0.
#[test]
fn a_robust_loss_bounds_the_pull_of_a_wild_row() {
    let sandbox = on_rows(
        "linear",
        "y ~ 1",
        "site,y\na,-0.1\na,0.1\nb,-0.2\nb,0.2\nc,1000\n",
    );
    let formula = "--set problem.model= --set problem.kind=formula --set problem.residual=y-m --set problem.start.m=3";
    for keys in ["", formula] {
        assert_each_near(
            &sandbox.solve(&format!(
                "s.toml --set problem.robust=huber --set problem.robust_scale=1 {keys}"
            ))["x"],
            &[0.25],
            1e-7,
        );
    }
}

#[test]
fn by_fits_each_group_as_if_it_were_alone() {
    let sandbox = trial("logistic", "ill ~ x", "by = [\"g\"]");
    sandbox.write(
        "d.csv",
        sandbox.read("d.csv")
            + "s1,1,1,=d,no,1,1,1,1,0,1,0,0,0,0,5,0\ns2,-1,1,=d,no,1,1,1,1,0,0,0,0,0,0,5,0\n",
    );
    let crossed = trial("logistic", "ill ~ 0 + g + g:x", "").solve("s.toml");
    for mixing in MIXINGS {
        sandbox
            .run(&format!(
                "run s.toml --out out --set method.mixing={mixing}"
            ))
            .expect(1, "1 of 4 groups have no solution");
        let rows = csv_rows(&sandbox.read("out/estimates.csv"));
        assert!(
            rows[0].0["g"] == "'=d"
                && rows[0].0["status"] == "diverged"
                && rows[0].0["x"].is_empty(),
            "{rows:?}"
        );
        for (field, columns) in [
            ("x", ["intercept", "x"]),
            ("std_err", ["intercept_std_err", "x_std_err"]),
        ] {
            assert_each_near(
                &crossed[field],
                &columns
                    .map(|column| {
                        rows[1..]
                            .iter()
                            .map(|row| row.number(column))
                            .collect::<Vec<_>>()
                    })
                    .concat(),
                1e-6,
            );
        }
    }
}

/// A saturated model predicts each group's share, with the binomial standard error.
#[test]
fn a_prediction_has_its_standard_error_and_an_unseen_level_names_its_line() {
    let sandbox = on_rows(
        "logistic",
        "cbind(k, m) ~ g",
        "site,g,k,m\na,p,2,8\nb,p,3,7\nc,q,6,4\n",
    );
    sandbox
        .run("run s.toml --out out")
        .expect(0, "odds ratio")
        .expect(0, "4.500")
        .expect(0, "likelihood ratio");
    sandbox.write("new.csv", "id,g\n1,q\n2,NA\n3,p\n");
    let rows = csv_rows(
        &sandbox
            .run("predict out --data new.csv")
            .expect(0, "")
            .stdout,
    );
    let found = json!([
        rows[0].number("prediction"),
        rows[0].number("std_err"),
        rows[2].number("prediction"),
        rows[2].number("std_err")
    ]);
    assert_each_near(
        &found,
        &[
            0.6,
            (0.24f64 / 10.0).sqrt(),
            0.25,
            (0.1875f64 / 20.0).sqrt(),
        ],
        1e-7,
    );
    assert_eq!(rows[1].0["prediction"], "");
    sandbox.write("new.csv", "id,g\n1,q\n2,r\n");
    sandbox.run("predict out --data new.csv").expect(
        2,
        "line 3: `r` in column `g` is a level that the fit has not seen",
    );
    sandbox.run("report out").expect(0, "");
    let page = sandbox.read("out/report.html");
    assert!(page.contains("Forest plot") && !page.contains('`'));
}

#[test]
fn a_restart_in_any_step_of_a_fit_with_robust_errors_changes_no_bit() {
    // Node 0 hears the first Hessian, two Gram matrices, two Newton steps, the mean, the fit figures and the sandwich.
    for message in 0..8 {
        let sandbox = trial(
            "linear",
            "y ~ I(x + 1e6) + g",
            "errors = \"robust\"\n[network]\nnodes = 5\n[method]\nmixing = \"exact\"",
        );
        let rows: Vec<String> = sandbox
            .read("d.csv")
            .lines()
            .enumerate()
            .map(|(line, row)| {
                if line == 0 {
                    row.to_owned()
                } else {
                    format!("{}{}", line % 5, &row[2..])
                }
            })
            .collect();
        sandbox.write("d.csv", rows.join("\n"));
        let mut cluster = Cluster::start(sandbox, "--data d.csv --state state/{node}", message);
        cluster.restart(&[0, 1 + message as usize % 4]);
        cluster.proxy.release();
        let (found, calm) = (cluster.coordinator.end().json(), cluster.calm_result());
        assert_same_bits(&found, &calm);
        assert!(
            found["covariance"] == calm["covariance"]
                && found["fit"] == calm["fit"]
                && found["covariance"].is_array()
        );
    }
}

#[test]
fn times_that_differ_only_by_rounding_are_tied_and_fractional_weights_get_a_notice() {
    let tied = trial("cox", "Surv(time, status) ~ x + g", "").solve("s.toml --in-process");
    let computed = trial("cox", "Surv(I((time + x) - x), status) ~ x + g", "");
    crate::support::assert_each_near(
        &computed.solve("s.toml --in-process")["x"],
        &crate::support::floats(&tied["x"]),
        1e-9,
    );
    let rows = "site,t,e,x,w\na,1,1,1,0.5\na,2,1,0,1\na,3,0,1,1\nb,1,1,0,1\nb,2,1,1,1\nb,3,0,0,1\n";
    on_rows("cox", "Surv(t, e) ~ x", rows)
        .run("run s.toml --set problem.weight=w")
        .expect(0, "for sampling weights");
}

#[test]
fn a_date_can_be_compared_with_one_in_quotes() {
    let rows = "site,day,y\na,2020-12-31,1\na,2021-01-01,3\nb,2021-01-02,8\nb,2021-03-01,10\n";
    for (test, means) in [(">", [2.0, 7.0]), ("==", [19.0 / 3.0, -10.0 / 3.0])] {
        let result = on_rows("linear", &format!("y ~ I(day {test} '2021-01-01')"), rows)
            .solve("s.toml --in-process");
        crate::support::assert_each_near(&result["x"], &means, 1e-9);
    }
}

#[test]
fn dates_are_never_pooled_with_numbers() {
    let dated = "day,y\n2020-01-01,1\n2020-01-03,2\n";
    for problem in [
        "kind = 'linear'\nmodel = 'y ~ day'",
        "kind = 'formula'\nresidual = 'y - b * day'\nstart = { b = 1 }",
    ] {
        let scenario = format!("[network]\nnodes = ['a', 'b']\n[problem]\n{problem}");
        let sandbox = Sandbox::with(&[
            ("s.toml", &scenario),
            ("a.csv", "day,y\n43835,3\n43837,4\n"),
            ("b.csv", dated),
        ]);
        let (mut coordinator, _agents) = sandbox.by_hand("", &["a", "b"], "--data {node}.csv");
        coordinator
            .end()
            .expect(2, "holds dates at node `b`, and numbers at node `a`");
    }
    let sandbox = on_rows(
        "linear",
        "y ~ day",
        "site,day,y\na,2020-01-01,1\na,2020-01-03,2\nb,2020-01-05,3\n",
    );
    sandbox.solve("s.toml --out out");
    sandbox.write("new.csv", "day\n2020-01-09\n");
    let rows = csv_rows(
        &sandbox
            .run("predict out --data new.csv")
            .expect(0, "holds dates")
            .stdout,
    );
    assert!((rows[0].number("prediction") - 5.0).abs() < 1e-6);
    sandbox.write("new.csv", "day\nNA\n20200109\n");
    let rows = csv_rows(
        &sandbox
            .run("predict out --data new.csv")
            .expect(0, "holds dates")
            .stdout,
    );
    assert!((rows[1].number("prediction") - 5.0).abs() < 1e-6);
    sandbox.write("new.csv", "day\nNA\n43839\n");
    sandbox
        .run("predict out --data new.csv")
        .expect(2, "line 3: `43839` in column `day` is a number");
    sandbox
        .run("predict out --data new.csv --out ./new.csv")
        .expect(2, "is an input");
}

/// The means are 5 and 10, Pearson's χ² is 6.4 + 3.2 on 2 degrees of freedom, and SciPy gives the p.
#[test]
fn the_likelihood_ratio_test_allows_for_dispersion_and_says_that_it_is_not_robust() {
    let sandbox = on_rows(
        "poisson",
        "k ~ g",
        "site,g,k\na,p,1\nb,p,9\na,q,6\nb,q,14\n",
    );
    let fit = &sandbox.solve("s.toml --set problem.errors=dispersion")["fit"];
    let drop = 20.0 * (5.0f64 / 7.5).ln() + 40.0 * (10.0f64 / 7.5).ln();
    assert_each_near(
        &json!([fit["lr_statistic"], fit["lr_p"]]),
        &[drop, 0.400137633],
        1e-6,
    );
    sandbox
        .run("run s.toml --set problem.errors=robust")
        .expect(0, "only the standard errors are robust");
}

#[test]
fn surv_takes_its_arguments_names_and_true_is_one() {
    let solve = |model| trial("cox", model, "").solve("s.toml --in-process");
    assert_same_bits(
        &solve("Surv(time = time, event = status == 1) ~ x"),
        &solve("Surv(time, status) ~ x"),
    );
    trial("cox", "Surv(event = status, time = time) ~ x", "")
        .run("run s.toml")
        .expect(2, "in that order");
    let solve = |model| trial("linear", model, "").solve("s.toml --in-process");
    assert_same_bits(&solve("y ~ I(ill == TRUE)"), &solve("y ~ I(ill == 1)"));
}

#[test]
fn another_spelling_gets_a_notice_in_a_comparison_and_across_sites() {
    let rows = "site,b,y\na,yes,1\na,no,2\nb,yes,3\nb,no,2\nc,Yes,9\nc,n,1\n";
    on_rows("linear", "y ~ I(b == 'yes')", rows)
        .run("run s.toml")
        .expect(0, "at `c`: column `b` has cells that differ");
    on_rows("linear", "y ~ b", rows)
        .run("run s.toml")
        .expect(0, "code it alike: `c`");
}

#[test]
fn true_and_false_are_a_response_of_1_and_0() {
    let rows = "site,g,y\na,p,TRUE\na,p,FALSE\nb,q,True\nb,q,False\nb,q,False\nb,q,False\n";
    for (kind, expected) in [("linear", [0.5, -0.25]), ("poisson", [0.5f64.ln(); 2])] {
        assert_each_near(
            &on_rows(kind, "y ~ g", rows).solve("s.toml --in-process")["x"],
            &expected,
            1e-7,
        );
    }
}

#[test]
fn predict_does_not_force_the_fits_decimal_mark_on_another_file() {
    let sandbox = on_rows("linear", "y ~ x", "site,x,y\na,1,2\na,2,4\nb,3,6\n");
    sandbox.solve("s.toml --in-process --out out --set problem.decimal=.");
    sandbox.write("new.csv", "id;x\n1;1,250\n");
    sandbox
        .run("predict out --data new.csv")
        .expect(2, "give `--decimal");
    for (mark, expected) in [(",", 2.5), (".", 2500.0)] {
        let rows = csv_rows(
            &sandbox
                .run(&format!("predict out --data new.csv --decimal {mark}"))
                .expect(0, "")
                .stdout,
        );
        assert!((rows[0].number("prediction") / expected - 1.0).abs() < 1e-6);
    }
}
