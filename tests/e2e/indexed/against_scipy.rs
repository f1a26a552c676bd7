use super::{assert_matches, example, formula, grid, scipy};
use crate::support::{Sandbox, assert_near, assert_same_bits, csv_rows, fixture, floats};
use serde_json::{Value, json};

/// No tree's links go both ways here, so `exact` takes the problem densely.
const ONE_WAY: &str =
    "from,to\nsouthwest,southeast\nsoutheast,northeast\nnortheast,northwest\nnorthwest,southwest\n";

#[track_caller]
fn assert_same_worst_rows(result: &Value, expected: &Value) {
    let (found, expected) = (
        result["largest_residuals"].as_array().unwrap(),
        expected["worst"].as_array().unwrap(),
    );
    assert_eq!(found.len(), 10);
    // Two rows that check only each other tie, so the sizes are compared and the worst line.
    assert_eq!(found[0]["line"], expected[0][0]);
    for (row, expected) in found.iter().zip(expected) {
        assert!(
            (row["standardised"].as_f64().unwrap().abs() - expected[1].as_f64().unwrap().abs())
                .abs()
                < 1e-5,
            "{row}"
        );
    }
}

#[test]
fn a_grid_has_the_pooled_state_and_errors_and_its_bad_meter_heads_the_list() {
    let (sandbox, expected) = (grid(), scipy("grid"));
    let result = sandbox.solve("grid.toml --out out");
    assert_matches(&result, &expected, 1e-9);
    assert_same_worst_rows(&result, &expected);
    assert_eq!(
        result["largest_residuals"][0]["parameters"],
        json!(["v[20]", "v[21]", "a[20]", "a[21]"])
    );
    assert_eq!(
        (&result["mixing"], &result["covariance"], &result["notices"]),
        (&json!("exact"), &Value::Null, &json!([]))
    );
    assert_same_bits(&sandbox.solve("grid.toml --in-process"), &result);
    for node in result["nodes"].as_array().unwrap() {
        assert!((24..50).contains(&floats(&node["x"]).len()));
        assert_eq!(
            node["names"].as_array().unwrap().len(),
            floats(&node["x"]).len()
        );
    }
    let rows = csv_rows(&sandbox.read("out/parameters.csv"));
    assert_eq!(
        (rows.len(), rows[19].number("bus"), rows[19].number("a")),
        (48, 20.0, floats(&result["x"])[67])
    );
    assert!(sandbox.run("run grid.toml").stdout.lines().count() < 30);
    sandbox.run("report out").expect(0, "report.html");
    assert!(
        sandbox
            .read("out/report.html")
            .contains("rows that fit worst")
    );

    // An answer serves as the next start, and is set aside whole.
    let again = sandbox.solve("grid.toml --set problem.starts=out/parameters.csv --out out");
    assert!(again["rounds"].as_u64() < result["rounds"].as_u64());
    assert_eq!(
        csv_rows(&sandbox.read("out/previous/parameters.csv")).len(),
        48
    );
    sandbox.run("report out").expect(0, "report.html");
    assert!(
        sandbox
            .read("out/report.html")
            .contains("; start v = 1, a = 0; fixed a[1] = 0</p>")
    );
}

#[test]
fn every_network_and_mixing_gives_that_answer() {
    let (sandbox, expected) = (grid(), scipy("grid"));
    for change in [
        "network.topology=star",
        "network.topology=path",
        "network.topology=complete",
        "network.topology=path --set network.nodes=['idle','northeast','northwest','relay','southeast','southwest']",
        "network.edges=one-way.csv --set network.directed=true",
        "method.mixing=momentum",
        "method.mixing=chebyshev",
    ] {
        sandbox.write("one-way.csv", ONE_WAY);
        let result = sandbox.solve(&format!("grid.toml --set {change}"));
        assert_matches(&result, &expected, 1e-8);
        assert_same_worst_rows(&result, &expected);
        assert!(result["covariance"].is_null());
    }
}

#[test]
fn robust_losses_bounds_and_a_ridge_work_as_elsewhere() {
    let sandbox = grid();
    sandbox.write("one-way.csv", ONE_WAY);
    for (case, changes) in [
        (
            "grid, huber",
            "problem.robust=huber --set problem.robust_scale=1.5",
        ),
        (
            "grid, cauchy",
            "problem.robust=cauchy --set problem.robust_scale=3",
        ),
        (
            "grid, bounded",
            "problem.lower={v=0.99} --set problem.upper={v=1.02}",
        ),
        ("grid, ridge", "problem.l2=200"),
    ] {
        let eliminated = sandbox.solve(&format!("grid.toml --set {changes}"));
        assert_matches(&eliminated, &scipy(case), 1e-7);

        let dense = sandbox.solve(&format!("grid.toml --in-process --set network.edges=one-way.csv --set network.directed=true --set {changes}"));
        assert_matches(&eliminated, &dense, 1e-7);
    }
}

#[test]
fn a_survey_writes_the_anchors_of_a_track() {
    let sandbox = example("survey");
    assert_matches(
        &sandbox.solve("survey.toml --out survey"),
        &scipy("survey"),
        1e-8,
    );
    sandbox.run("init tracking").expect(0, "Wrote");
    sandbox.solve("tracking.toml --out given");
    sandbox.solve("tracking.toml --set problem.anchors=survey/parameters.csv --out surveyed");
    let [given, surveyed] =
        ["given", "surveyed"].map(|out| csv_rows(&sandbox.read(&format!("{out}/estimates.csv"))));
    assert!(given.len() > 200 && given.len() == surveyed.len());
    assert!(
        given
            .iter()
            .zip(&surveyed)
            .all(
                |(a, b)| (a.number("x") - b.number("x")).hypot(a.number("y") - b.number("y")) < 0.1
            )
    );
}

fn sensors() -> Sandbox {
    let sandbox = Sandbox::new();
    sandbox.copy_in(&fixture("scipy/."), ".");
    let links: Vec<String> = sandbox
        .read("pairs.csv")
        .lines()
        .skip(1)
        .map(|line| line.rsplit_once(',').unwrap().0.to_owned())
        .collect();
    sandbox.write("links.csv", format!("from,to\n{}\n", links.join("\n")));
    sandbox.write(
        "s.toml",
        "[network]\nedges = 'links.csv'\n[problem]\nkind = 'formula'\ndata = 'pairs.csv'\nnode_column = 'node'\nstarts = 'rough.csv'\n\
         residual = 'sqrt((x[node] - x[peer])^2 + (y[node] - y[peer])^2) - range'\n\
         fixed = { 'x[0]' = 10, 'y[0]' = 10, 'x[1]' = 90, 'y[1]' = 10, 'x[2]' = 50, 'y[2]' = 90 }\n",
    );
    sandbox
}

#[test]
fn two_hundred_sensors_find_their_places() {
    let result = sensors().solve("s.toml --in-process");
    assert_matches(&result, &scipy("sensors"), 1e-6);
    assert!(result["bytes_sent"].as_u64().unwrap() < 50_000_000);
}

#[test]
#[ignore = "launches 200 processes"]
fn two_hundred_sensors_do_so_as_processes() {
    let sandbox = sensors();
    assert_same_bits(
        &sandbox.solve("s.toml"),
        &sandbox.solve("s.toml --in-process"),
    );
}

#[test]
fn each_kind_of_row_touches_only_what_its_branch_reads() {
    let sandbox = formula(
        "residual = \"ifelse(kind == 'gap', h[to] - h[from] + offset, ifelse(kind == 'mark', h[to], w['only'] + w[7])) - y\"\n\
         start = { h = 0, offset = 0, w = 0 }\nfixed = { 'w[7]' = 1 }\nweight = 'n'",
        "node,kind,from,to,y,n\na,mark,unused,p,1,1\na,mark,,p,2,3\na,gap,p,q,3,1\nb,gap,q,p,-1,1\nb,gap,,q,9,1\nb,gap,p,q,,1\nb,other,,,5,1\n",
    );
    let result = sandbox.solve("s.toml");
    assert_eq!(
        result["names"],
        json!(["h[p]", "h[q]", "offset", "w[7]", "w[only]"])
    );
    assert_near(&result["x"], &[1.75, 3.75, 1.0, 1.0, 4.0], 1e-12);
    assert_eq!(
        (&result["rows_used"], &result["rows_dropped"]),
        (&json!(5), &json!(2))
    );
}

#[test]
fn a_loss_is_minimised_from_where_it_curves_downwards() {
    // Each double well pulls its neighbour along, and all are least at 1.
    let rows: String = (0..30)
        .map(|k| format!("{},{k},{}\n", k / 10, k + 1))
        .collect();
    let sandbox = formula(
        "loss = '(u[i]^2 - 1)^2 + (u[i] - u[j])^2'\nstart = { u = 0.05 }",
        &format!("node,i,j\n{rows}"),
    );
    assert_near(&sandbox.solve("s.toml")["x"], &[1.0; 31], 1e-9);
    sandbox
        .run("run s.toml --set problem.start={u=0}")
        .expect(1, "saddle");
}

#[test]
fn a_subset_and_groups_choose_rows_as_elsewhere() {
    let sandbox = formula(
        "residual = 'h[to] - h[from] - y'\nstart = { h = 0 }\nfixed = { 'h[1]' = 0 }",
        "node,day,from,to,y\na,1,1,2,1\nb,1,2,3,2\nb,1,1,3,6\na,2,1,2,5\nb,2,2,3,5\nb,2,1,3,13\n",
    );
    let result = sandbox.solve("s.toml --set problem.subset=day==1");
    assert_near(&result["x"], &[0.0, 2.0, 5.0], 1e-12);
    assert_eq!(result["exclusions"][0]["rows"], 3);
    sandbox.solve("s.toml --set problem.by=day --out out");
    let days = csv_rows(&sandbox.read("out/estimates.csv"));
    assert_near(
        &json!([days[0].number("h[3]"), days[1].number("h[3]")]),
        &[5.0, 12.0],
        1e-9,
    );
}

#[test]
fn fixed_is_short_for_equal_bounds_in_any_kind() {
    let sandbox = example("regression");
    let fixed = sandbox.solve("regression.toml --set problem.fixed={intercept=-40}");
    let bounded = sandbox.solve(
        "regression.toml --set problem.lower={intercept=-40} --set problem.upper={intercept=-40}",
    );
    assert_eq!(
        (&fixed["x"], &fixed["std_err"], &fixed["x"][0]),
        (&bounded["x"], &bounded["std_err"], &json!(-40.0))
    );
}

#[test]
fn a_survey_on_a_map_is_the_same_survey() {
    let sandbox = example("survey");
    let wild = "a1,a3,14.9\na2,a4,13.7\na5,a6,10.4\na1,a5,6.6\na3,a6,5.5\n";
    sandbox.write("pairs.csv", sandbox.read("pairs.csv") + wild);
    sandbox.write(
        "one-way.csv",
        "from,to\na1,a2\na2,a3\na3,a4\na4,a5\na5,a6\na6,a1\n",
    );
    let moved = |row: &crate::support::CsvRow| {
        format!(
            "{},{},{}\n",
            row.0["node"],
            row.number("x") + 5e8,
            row.number("y") + 5e8
        )
    };
    let starts: String = csv_rows(&sandbox.read("rough.csv"))
        .iter()
        .map(moved)
        .collect();
    sandbox.write("map.csv", format!("node,x,y\n{starts}"));
    for loss in ["huber", "cauchy"] {
        for network in [
            "",
            "--set network.edges=one-way.csv --set network.directed=true",
        ] {
            let robust = format!(
                "survey.toml --in-process --set problem.robust={loss} --set problem.robust_scale=0.05 {network}"
            );
            let far = sandbox.solve(&format!("{robust} --set problem.starts=map.csv --set problem.fixed={{'x[a1]'=5e8,'y[a1]'=5e8,'y[a2]'=5e8}}"));
            let shifted: Vec<f64> = floats(&sandbox.solve(&robust)["x"])
                .iter()
                .map(|x| x + 5e8)
                .collect();
            assert_near(&far["x"], &shifted, 1e-4);
        }
    }
}

#[test]
fn any_index_comes_back_from_the_file_of_parameters() {
    let sandbox = formula(
        "residual = 'h[at] - y'\nstart = { h = 0 }",
        "node,at,y\na,=1+1,1\na,-x,2\nb,\"c,]\",3\nb,007,4\nb,é,5\n",
    );
    let first = sandbox.solve("s.toml --out out");
    assert!(sandbox.read("out/parameters.csv").contains("\n'=1+1,"));
    let second =
        sandbox.solve("s.toml --set problem.start= --set problem.starts=out/parameters.csv");
    assert_eq!(
        (&second["names"], &second["x"]),
        (&first["names"], &first["x"])
    );
}
