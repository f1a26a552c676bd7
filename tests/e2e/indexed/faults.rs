use super::{assert_matches, formula, grid, scipy};
use crate::support::cluster::Cluster;
use crate::support::{Sandbox, assert_near};
use serde_json::json;

const AREAS: [&str; 4] = ["northeast", "northwest", "southeast", "southwest"];

#[test]
fn an_agent_prints_what_its_own_rows_touch_and_a_policy_keeps_its_rows_off_the_list() {
    let sandbox = grid();
    sandbox.write("s.toml", sandbox.read("grid.toml"));
    sandbox.write(
        "policy.toml",
        "format = 2\nkinds = ['formula']\nterms = 'any'\nnode_column = 'area'\ncolumns = ['meter', 'bus', 'far', 'g', 'b', 'sigma', 'reading']\n",
    );
    for policy in ["", "--policy policy.toml"] {
        let (mut coordinator, mut agents) =
            sandbox.by_hand("", &AREAS, &format!("--data meters.csv {policy}"));
        let result = coordinator.end().expect(0, "converged").json();
        assert_matches(&result, &scipy("grid"), 1e-9);
        assert_eq!(result["largest_residuals"] == json!([]), !policy.is_empty());
        let own = agents[3].end().json();
        assert_eq!(
            (&own["names"], &own["x"]),
            (&result["nodes"][3]["names"], &result["nodes"][3]["x"])
        );
        assert_eq!(
            (&own["names"][0], &own["std_err"][0]),
            (&json!("v[1]"), &result["std_err"][0])
        );
    }
}

#[test]
fn a_sensors_own_table_needs_no_column_of_its_name() {
    let sandbox = formula(
        "residual = 'h[peer] - h[node] - y'\nstart = { h = 0 }\nfixed = { 'h[a]' = 0 }",
        "node,peer,y\na,b,1\nb,a,-2\n",
    );
    sandbox.write("a.csv", "peer,y\nb,1\n");
    sandbox.write("b.csv", "peer,y\na,-2\n");
    let mut coordinator = sandbox.start("coordinator s.toml --listen 127.0.0.1:0 --json");
    let _agents = ["a", "b"].map(|node| {
        sandbox.start(&format!(
            "agent --coordinator {} --node {node} --data {node}.csv",
            coordinator.address()
        ))
    });
    assert_near(&coordinator.end().json()["x"], &[0.0, 1.5], 1e-12);
}

/// Five nodes on a ring, each with a stretch of a closed traverse and one mark. The rounds are many, so that a fault can fall among them.
fn traverse(more: &str) -> Sandbox {
    let rows: String = (0..50)
        .map(|k| {
            format!(
                "{},{k},{},{},{}\n",
                k / 10,
                (k + 1) % 50,
                k % 7,
                u8::from(k % 10 == 5)
            )
        })
        .collect();
    let scenario = format!(
        "[network]\nnodes = 5\n[problem]\nkind = 'formula'\ndata = 'd.csv'\nnode_column = 'node'\n\
         residual = 'sinh(h[to]) - (1 - mark) * h[from] - y'\nstart = {{ h = 30 }}\n{more}"
    );
    Sandbox::with(&[
        ("s.toml", &scenario),
        ("d.csv", &format!("node,from,to,y,mark\n{rows}")),
    ])
}

#[test]
fn a_restart_changes_no_bit() {
    let mut cluster = Cluster::start(traverse(""), "--data d.csv --state state/{node}", 10);
    cluster.restart(&[0, 2]);
    cluster.assert_unharmed();
}

#[test]
fn the_survivors_of_a_loss_solve_for_what_they_touch() {
    let more = "[faults]\non_node_loss = 'continue'\ntimeout = 3\n";
    let mut cluster = Cluster::start(traverse(more), "--data d.csv", 10);
    cluster.agents[4].kill();
    cluster.proxy.release();
    let result = cluster.coordinator.end().json();
    let without = cluster
        .sandbox
        .run("run s.toml --json --set problem.subset=node!=4")
        .json();
    assert_eq!(
        (&result["status"], &result["names"], &result["left_out"]),
        (&without["status"], &without["names"], &json!(["4"]))
    );
    assert_eq!(result["names"].as_array().unwrap().len(), 41);
}
