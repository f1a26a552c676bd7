use crate::support::{Process, Random, Sandbox, assert_each_near, assert_near, each_node, floats};

// From statsmodels' OLS on the pooled rows.
const GRUNFELD_X: [f64; 3] = [-38.41005399, 0.114534363, 0.2275141255];
const GRUNFELD_STD_ERR: [f64; 3] = [8.413370921, 0.005518832415, 0.02422825074];
const GRUNFELD_LOWER: [f64; 3] = [-54.99244041, 0.1036569855, 0.1797613021];
const GRUNFELD_P: f64 = 8.35043583e-06;

fn scenario(kind: &str, more: &str) -> String {
    format!("[problem]\nkind = \"{kind}\"\ndata = \"d.csv\"\nnode_column = \"site\"\n{more}\n")
}

#[test]
fn the_grunfeld_example_matches_statsmodels() {
    let sandbox = Sandbox::new();
    sandbox.run("init regression").expect(0, "Wrote");
    let result = sandbox.solve("regression.toml");
    assert_each_near(&result["x"], &GRUNFELD_X, 1e-6);
    assert_each_near(&result["std_err"], &GRUNFELD_STD_ERR, 1e-6);
    assert_each_near(&result["inference"]["lower_95"], &GRUNFELD_LOWER, 1e-6);
    assert!((result["inference"]["p"][0].as_f64().unwrap() / GRUNFELD_P - 1.0).abs() < 1e-5);
    sandbox.run("run regression.toml").expect(0, "std. error");
    sandbox
        .run("run regression.toml --set problem.l2=1")
        .expect(0, "standard errors do not apply");
}

/// A saturated model's estimates are the groups' log odds, whichever site holds which rows.
#[test]
fn sites_that_lack_a_level_or_a_class_and_order_columns_differently_give_the_pooled_fit() {
    let sandbox = Sandbox::with(&[
        (
            "s.toml",
            "[network]\nnodes = [\"a\", \"b\", \"c\"]\n[problem]\nkind = \"logistic\"\nresponse = \"ill\"\nweight = \"n\"\n",
        ),
        (
            "a.csv",
            "arm,ill,n\nplacebo,yes,30\ndrug,yes,10\ndrug,?,5\n",
        ),
        ("b.csv", "N;Ill; ARM \r\n20,0;no;placebo\r\n"),
        ("c.csv", "ill\tarm\tn\nno\tdrug\t40\n"),
    ]);
    let mut coordinator = sandbox.start("coordinator s.toml --listen 127.0.0.1:0 --json");
    let agent = |name| {
        sandbox.start(&format!(
            "agent --coordinator {} --node {name} --data {name}.csv",
            coordinator.address()
        ))
    };
    let _agents: [Process; 3] = ["a", "b", "c"].map(agent);
    let result = coordinator.end().expect(0, "converged").json();
    assert_eq!(
        result["names"],
        serde_json::json!(["intercept", "arm=placebo"])
    );
    assert_near(&result["x"], &[0.25f64.ln(), 6f64.ln()], 1e-7);
    assert_near(
        &result["std_err"],
        &[
            (0.1f64 + 0.025).sqrt(),
            (0.1f64 + 0.025 + 0.05 + 1.0 / 30.0).sqrt(),
        ],
        1e-6,
    );
    assert_eq!(each_node(&result, "rows_dropped"), [1, 0, 0]);
}

#[test]
fn a_poisson_rate_is_events_over_exposure_and_an_empty_node_relays() {
    let rows = format!(
        "site,events,log_years\n0,30000,{}\n2,90000,{}\n",
        2f64.ln(),
        4f64.ln()
    );
    let toml = scenario(
        "poisson",
        "response = \"events\"\noffset = \"log_years\"\n[network]\nnodes = 3\ntopology = \"path\"",
    );
    let sandbox = Sandbox::with(&[("s.toml", &toml), ("d.csv", &rows)]);
    for mixing in ["neighbors", "chebyshev", "exact"] {
        let result = sandbox
            .run(&format!("run s.toml --json --set method.mixing={mixing}"))
            .expect(0, "only relay: `1`")
            .json();
        assert_near(&result["x"], &[20_000f64.ln()], 1e-6);
        assert_each_near(&result["std_err"], &[120_000f64.sqrt().recip()], 1e-5);
    }
}

/// No site's own rows warn it of the step that another site's counts call for.
#[test]
fn poisson_counts_that_differ_by_site_a_thousandfold_need_no_tuning() {
    let rows = "site,ward,y\na,a,30\na,a,50\nb,b,40000\nc,c,800\nd,d,4\n";
    let sandbox = Sandbox::with(&[
        ("s.toml", &scenario("poisson", "response = \"y\"")),
        ("d.csv", rows),
    ]);
    for topology in ["ring", "path", "complete"] {
        let result = sandbox.solve(&format!("s.toml --set network.topology={topology}"));
        assert_near(&result["x"], &[40.0, 1000.0, 20.0, 0.1].map(f64::ln), 1e-6);
    }
}

#[test]
fn a_formula_gives_what_the_built_in_kind_gives() {
    let sandbox = Sandbox::new();
    sandbox.run("init regression").expect(0, "Wrote");
    let formula =
        "residual = \"invest - (a + b*value + c*capital)\"\nstart = { a = 0, b = 0, c = 0 }";
    sandbox.write(
        "s.toml",
        scenario("formula", formula)
            .replace("d.csv", "grunfeld.csv")
            .replace("site", "firm"),
    );
    let result = sandbox.solve("s.toml");
    assert_each_near(&result["x"], &GRUNFELD_X, 1e-6);
    assert_each_near(&result["std_err"], &GRUNFELD_STD_ERR, 1e-6);
}

/// The Hessian at this start is indefinite, and a step by it leaps across a pole.
#[test]
fn a_saturation_curve_is_fitted_from_a_rough_start_under_every_mixing() {
    let doses = [0.5, 1.0, 2.0, 3.0, 5.0, 9.0, 12.0, 17.0]
        .into_iter()
        .enumerate();
    let rows: String = doses
        .map(|(k, t)| format!("{},{t},{}\n", k / 2, 50.0 * t / (3.0 + t)))
        .collect();
    let toml = scenario(
        "formula",
        "residual = \"y - v*t/(k + t)\"\nstart = { v = 50, k = 8 }",
    );
    let sandbox = Sandbox::with(&[("s.toml", &toml), ("d.csv", &format!("site,t,y\n{rows}"))]);
    for mixing in ["neighbors", "chebyshev", "exact"] {
        assert_near(
            &sandbox.solve(&format!("s.toml --set method.mixing={mixing}"))["x"],
            &[50.0, 3.0],
            1e-6,
        );
    }
}

#[test]
fn with_no_intercept_a_category_gives_each_groups_mean() {
    let rows = "site,sex,y\na,F,1\na,M,10\nb,F,3\nb,M,14\n";
    let toml = scenario("linear", "response = \"y\"\nintercept = false");
    let result = Sandbox::with(&[("s.toml", &toml), ("d.csv", rows)]).solve("s.toml");
    assert_eq!(result["names"], serde_json::json!(["sex=F", "sex=M"]));
    assert_near(&result["x"], &[2.0, 12.0], 1e-6);
}

/// By symmetry the fit is the centre. Each range is 2 mm off, so s² = 4 · 0.002² / 2, and JᵀJ = 2.
#[test]
fn in_map_coordinates_the_run_goes_on_until_its_error_is_small_beside_the_noise() {
    let rows = "site,x,y,range\na,500050,5400000,50.002\nb,499950,5400000,50.002\n\
                c,500000,5400050,50.002\nd,500000,5399950,50.002\n";
    let toml = scenario(
        "range",
        "start = [500020, 5400010]\n[network]\ntopology = \"path\"",
    );
    let sandbox = Sandbox::with(&[("s.toml", &toml), ("d.csv", rows)]);
    for mixing in ["neighbors", "chebyshev", "exact"] {
        let result = sandbox.solve(&format!("s.toml --set method.mixing={mixing}"));
        assert_near(&result["x"], &[500_000.0, 5_400_000.0], 2e-5);
        assert_each_near(&result["std_err"], &[0.002, 0.002], 1e-2);
    }
    sandbox.run("run s.toml").expect(0, "5400000.0000");
}

#[test]
fn a_perfect_fit_converges_and_warns_of_its_standard_errors() {
    let rows = "site,u,v,y\na,1,4,3\na,2,1,5\nb,3,7,7\nb,4,2,9\nc,5,3,11\nc,7,1,15\n";
    let toml = scenario("linear", "response = \"y\"\n[network]\ntopology = \"path\"");
    let sandbox = Sandbox::with(&[("s.toml", &toml), ("d.csv", rows)]);
    for mixing in ["neighbors", "exact"] {
        let ended = sandbox.run(&format!("run s.toml --json --set method.mixing={mixing}"));
        assert_near(
            &ended.expect(0, "the fit is perfect").json()["x"],
            &[1.0, 2.0, 0.0],
            1e-8,
        );
    }
}

#[test]
fn problems_without_a_unique_fit_are_diagnosed() {
    for (kind, rows, diagnosis) in [
        (
            "logistic",
            "site,u,y\na,1,0\na,2,0\nb,3,1\nc,4,1\n",
            "separation",
        ),
        (
            "logistic",
            "site,u,y\na,0,0\na,0,1\nb,0,0\nb,1,1\nc,1,1\n",
            "`l2 = 1`",
        ),
        (
            "poisson",
            "site,u,y\na,0,3\na,0,1\nb,1,0\nc,1,0\n",
            "separation",
        ),
        (
            "linear",
            "site,u,v,w,y\na,1,1,5,0\na,2,2,1,1\nb,3,3,7,1\nc,4,4,2,5\nc,5,5,2,4\n",
            "`u` and `v` are collinear",
        ),
        (
            "linear",
            "site,u,v,y\na,1,7,0\na,2,7,1\nb,3,7,1\nc,4,7,5\n",
            "`v` is constant",
        ),
    ] {
        let sandbox = Sandbox::with(&[
            ("s.toml", &scenario(kind, "response = \"y\"")),
            ("d.csv", rows),
        ]);
        for options in [
            "",
            "--set network.topology=path",
            "--set method.mixing=exact",
        ] {
            sandbox
                .run(&format!("run s.toml {options}"))
                .expect(1, diagnosis);
        }
    }
}

#[test]
fn bad_tables_exit_with_2_before_any_round() {
    let response = "response = \"y\"";
    for (kind, more, rows, complaint) in [
        (
            "linear",
            response,
            "site,u,y\na,1,0\na,two,1\nb,3,1\n",
            "d.csv, line 3: `two` in column `u` is not a number",
        ),
        (
            "linear",
            response,
            "site,u,y\na,1,0\na,2,1\nb,three,1\n",
            "d.csv, line 4: `three` in column `u` is not a number",
        ),
        (
            "linear",
            response,
            "site,u,y\na,5%,0\nb,7%,1\n",
            "%` in column `u` is not a number",
        ),
        (
            "linear",
            "response = \"yy\"",
            "site,u,y\na,1,0\n",
            "no column `yy`. Did you mean `y`?",
        ),
        (
            "linear",
            response,
            "site,u,y\na,NA,0\n",
            "no node has a usable row",
        ),
        (
            "poisson",
            response,
            "site,u,y\na,1,-2\n",
            "line 2: `-2` in column `y` is negative",
        ),
        (
            "logistic",
            response,
            "site,u,y\na,1,0\na,1,0\na,2,1\na,2,1\na,3,2\n",
            "line 6: `2` in column `y` is one of 3 values",
        ),
        (
            "logistic",
            response,
            "site,u,y\na,1,0\na,2,1\nb,3,2\n",
            "`2` at node `b`",
        ),
        (
            "linear",
            "response = \"y\"\n[network]\nnodes = [\"a\"]",
            "site,u,y\na,1,0\nb,2,1\n",
            "names the node `b`, which is not in the network",
        ),
        (
            "formula",
            "loss = \"(u - log(p))^2\"\nstart = { p = -1 }",
            "site,u\na,1\n",
            "d.csv, line 2: with this row, the start is outside the function's domain",
        ),
        (
            "poisson",
            "response = \"y\"\noffset = \"t\"",
            "site,t,y\na,5000,2\n",
            "give the logarithm",
        ),
        (
            "formula",
            "loss = \"(uu - p)^2\"\nstart = { p = 1 }",
            "site,u\na,1\n",
            "`uu` is neither a column",
        ),
        (
            "range",
            "",
            "site,x,y,range\na,0,0,-1\n",
            "line 2: `-1` in column `range` is negative",
        ),
    ] {
        let sandbox = Sandbox::with(&[("s.toml", &scenario(kind, more)), ("d.csv", rows)]);
        sandbox.run("run s.toml --in-process").expect(2, complaint);
        assert_eq!(
            sandbox.run("run s.toml --json").expect(2, complaint).json()["rounds"],
            0
        );
    }
}

#[test]
fn names_that_differ_only_in_case_or_spaces_get_a_notice() {
    let rows = "site,arm,y\nNew York,drug,1\nnew  york,Drug,2\nBern,none,3\n";
    let sandbox = Sandbox::with(&[
        ("s.toml", &scenario("linear", "response = \"y\"")),
        ("d.csv", rows),
    ]);
    sandbox
        .run("plan s.toml")
        .expect(0, "count as two nodes")
        .expect(0, "count as two categories");
}

#[test]
fn a_precision_that_cannot_be_reached_stalls_with_what_was_reached() {
    Sandbox::new()
        .run("run --in-process --set method.tolerance=1e-18")
        .expect(1, "stalled: the residual reached");
}

/// A logistic table of 220 correlated columns in unlike units. `signal` scales the first one's effect.
fn wide_table(signal: f64) -> Sandbox {
    let mut random = Random(3);
    let mut table: String = (0..220).map(|k| format!("x{k},")).collect::<String>() + "y\n";
    for _ in 0..1500 {
        let common = random.normal();
        let cells: Vec<f64> = (0..220).map(|_| common + random.normal()).collect();
        table.extend(
            cells
                .iter()
                .enumerate()
                .map(|(k, cell)| format!("{:.4},", cell * (1 + k % 7 * 30) as f64)),
        );
        table += if random.uniform() * (1.0 + (-signal * cells[0]).exp()) < 1.0 {
            "1\n"
        } else {
            "0\n"
        };
    }
    let scenario = "[network]\nnodes = 3\n[problem]\nkind = 'logistic'\ndata = 'd.csv'\nresponse = 'y'\n[method]\nmixing = 'exact'\n";
    Sandbox::with(&[("s.toml", scenario), ("d.csv", &table)])
}

#[test]
fn steps_between_dear_hessians_save_bytes_and_change_neither_the_fit_nor_its_errors() {
    for signal in [0.3, 1.5] {
        let sandbox = wide_table(signal);
        // A limit on the rounds asks for a Hessian in every sweep.
        let newton = sandbox.solve("s.toml --in-process --set method.max_rounds=1000");
        let fewer = sandbox.solve("s.toml");
        assert!(
            fewer["bytes_sent"].as_u64() < newton["bytes_sent"].as_u64(),
            "{signal}"
        );
        for result in [
            fewer,
            sandbox.solve("s.toml --in-process --set privacy.masked=true"),
        ] {
            assert_near(&result["x"], &floats(&newton["x"]), 1e-9);
            assert_each_near(&result["std_err"], &floats(&newton["std_err"]), 1e-7);
        }
    }
    wide_table(1e6)
        .run("run s.toml --in-process")
        .expect(1, "separation");
}
