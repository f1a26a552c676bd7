use super::{path, read};
use crate::support::{Sandbox, csv_rows};
use std::process::Command;

const METER: &str = "(c*v[bus] + d*v[bus]^2 + v[bus]*v[far]*(g*cos(a[bus]-a[far]) + b*sin(a[bus]-a[far])) - reading) / sigma";

#[test]
#[ignore = "needs ../shared"]
fn three_grids_have_their_pooled_states_and_errors() {
    for (grid, ending) in [
        ("118", "csv"),
        ("1354pegase", "csv.gz"),
        ("9241pegase", "csv.gz"),
    ] {
        let file = |ending: &str| path(&format!("data/grids/{grid}.{ending}"));
        let scenario = format!(
            "[network]\nedges = {:?}\n[problem]\nkind = 'formula'\ndata = {:?}\nnode_column = 'area'\n\
             residual = '{METER}'\nstart = {{ v = 1, a = 0 }}\nfixed = {{ 'a[0]' = 0 }}\n",
            file("areas.csv"),
            file(ending)
        );
        let sandbox = Sandbox::with(&[("s.toml", &scenario)]);
        let result = sandbox.solve("s.toml --out out");
        assert!(
            result["total_rounds"].as_u64().unwrap() <= 60
                && result["bytes_sent"].as_u64().unwrap() <= 6_000_000
        );
        let pooled = sandbox
            .spawn(
                Command::new("gzip")
                    .arg("-dcf")
                    .arg(file(&format!("pooled.{ending}"))),
            )
            .end();
        let (found, pooled) = (
            csv_rows(&sandbox.read("out/parameters.csv")),
            csv_rows(&pooled.stdout),
        );
        assert_eq!(found.len(), pooled.len());
        for (found, pooled) in found.iter().zip(&pooled) {
            for family in ["bus", "v", "a"] {
                assert!(
                    (found.number(family) - pooled.number(family)).abs() < 1e-7,
                    "{found:?} {pooled:?}"
                );
            }
            for error in ["v_std_err", "a_std_err"]
                .into_iter()
                .filter(|error| pooled.number(error) > 0.0)
            {
                assert!(
                    (found.number(error) / pooled.number(error) - 1.0).abs() < 1e-3,
                    "{found:?} {pooled:?}"
                );
            }
        }
        for (change, most) in [
            ("robust=huber --set problem.noise=1", 120),
            ("lower={v=1} --set problem.upper={v=1.06}", 100),
        ] {
            let rounds =
                sandbox.solve(&format!("s.toml --set problem.{change}"))["total_rounds"].clone();
            assert!(
                rounds.as_u64().unwrap() <= most,
                "{grid}, {change}: {rounds}"
            );
        }
        let count = pooled.len() - 12;
        sandbox
            .run("run s.toml --set problem.fixed=")
            .expect(1, &format!("and {count} more: they can move together"));
    }
}

#[test]
#[ignore = "needs ../shared"]
fn seven_radios_reach_scipys_sum_of_squares() {
    // Their places to the nearest metre.
    let rough = |row: &crate::support::CsvRow| {
        let [x, y] = ["x", "y"].map(|axis| row.number(axis).round());
        format!("{},{x},{y}\n", row.0["node"])
    };
    let starts: String = csv_rows(&read("data/survey/truth.csv"))
        .iter()
        .map(rough)
        .collect();
    let scenario = format!(
        "[problem]\nkind = 'formula'\ndata = {:?}\nnode_column = 'node'\nstart = {{ delay = 0 }}\nstarts = 'rough.csv'\n\
         residual = 'sqrt((x[node] - x[peer])^2 + (y[node] - y[peer])^2) + delay - range'\n\
         fixed = {{ 'x[n8]' = 0, 'y[n8]' = 0, 'y[n61]' = 0 }}\n",
        path("data/survey/pairs.csv")
    );
    let result = Sandbox::with(&[
        ("s.toml", &scenario),
        ("rough.csv", &format!("node,x,y\n{starts}")),
    ])
    .solve("s.toml");
    assert!(
        (result["objective"].as_f64().unwrap() - 778.0994).abs() < 1e-4,
        "{}",
        result["objective"]
    );
    assert!((result["x"][0].as_f64().unwrap() - 0.7063).abs() < 1e-4);
}
