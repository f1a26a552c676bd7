//! Nodes that leave part of their elimination to their parents, and factors that fill in.

use super::{assert_matches, formula};
use crate::support::cluster::Cluster;
use crate::support::{Random, Sandbox, binary};
use serde_json::Value;
use std::process::Command;

/// Five nodes on a path. Each has a chain of its own, and ties every third link of it to the next node's.
fn ladders(more: &str) -> Sandbox {
    let (mut random, mut rows) = (Random(1), "node,from,to,y\n".to_owned());
    for (node, k) in (0..5).flat_map(|node| (0..600).map(move |k| (node, k))) {
        let rung = (k % 3 == 0 && node < 4).then_some(1000 * (node + 1) + k);
        for to in [1000 * node + k + 1].into_iter().chain(rung) {
            rows += &format!(
                "{node},{},{to},{:.3}\n",
                1000 * node + k,
                0.1 * random.normal()
            );
        }
    }
    formula(
        &format!("residual = 'sinh(h[to] - h[from]) - y'\nstart = {{ h = 0 }}\n{more}"),
        &rows,
    )
}

fn on_one_node(sandbox: &Sandbox) -> Value {
    sandbox.run("run s.toml --json --set problem.node_column= --set network.nodes=1 --set problem.data=pooled.csv").json()
}

#[test]
fn a_sparse_message_gives_the_answer_of_one_node_in_fewer_bytes() {
    for more in [
        "fixed = { 'h[0]' = 0 }",
        "fixed = { 'h[1]' = 0 }\nlower = { h = -0.3 }\nupper = { h = 0.3 }",
        "fixed = { 'h[4001]' = 0 }\nrobust = 'cauchy'\nnoise = 0.1",
    ] {
        let sandbox = ladders(more);
        sandbox.write(
            "pooled.csv",
            sandbox.read("d.csv").replacen("node", "robot", 1),
        );
        let result = sandbox.solve("s.toml --in-process");
        assert_matches(&result, &on_one_node(&sandbox), 1e-7);
        let plan = sandbox.run("plan s.toml --json").json();
        let sweeps = result["rounds"].as_f64().unwrap() / 4.0;
        // Four dense messages on 200 parameters each.
        assert!(result["bytes_sent"].as_f64().unwrap() < 0.5 * sweeps * 4.0 * 20_100.0 * 8.0);
        assert!(plan["bytes"].as_f64().unwrap() < 0.5 * 9.0 * 4.0 * 20_100.0 * 8.0);
    }
    ladders("")
        .run("run s.toml --in-process")
        .expect(1, "and 2993 more: they can move together");
}

#[test]
fn a_site_with_a_policy_eliminates_all_that_it_can() {
    let sandbox = ladders("fixed = { 'h[0]' = 0 }");
    sandbox.write("policy.toml", "format = 2\nkinds = ['formula']\nterms = 'any'\nnode_column = 'node'\ncolumns = ['from', 'to', 'y']\n");
    let (mut coordinator, _agents) = sandbox.by_hand(
        "",
        &["0", "1", "2", "3", "4"],
        "--data d.csv --policy policy.toml",
    );
    let (guarded, open) = (
        coordinator.end().expect(0, "converged").json(),
        sandbox.solve("s.toml"),
    );
    assert_matches(&guarded, &open, 1e-7);
    assert!(guarded["bytes_sent"].as_u64().unwrap() > 2 * open["bytes_sent"].as_u64().unwrap());
}

#[test]
fn a_restart_changes_no_bit() {
    let mut cluster = Cluster::start(
        ladders("fixed = { 'h[0]' = 0 }"),
        "--data d.csv --state state/{node}",
        2,
    );
    cluster.restart(&[0, 1, 2]);
    cluster.assert_unharmed();
}

/// A chain of heights, and twice as many pairs at random.
fn random_pairs(count: usize) -> Sandbox {
    let mut random = Random(1);
    let chain = (1..count).map(|k| format!("a,{},{k},1\n", k - 1));
    let mut pair = |_| {
        format!(
            "a,{},{},1\n",
            (random.uniform() * count as f64) as usize,
            (random.uniform() * count as f64) as usize
        )
    };
    let rows: String = chain.chain((0..2 * count).map(&mut pair)).collect();
    formula(
        "residual = 'h[to] - h[from] - y'\nstart = { h = 0 }\nfixed = { 'h[0]' = 0 }",
        &format!("node,from,to,y\n{rows}"),
    )
}

/// Such a factor ends in a dense triangle over about a third of the parameters.
#[test]
fn plan_counts_fill_and_a_run_that_cannot_fit_is_refused() {
    let sandbox = random_pairs(40_000);
    let planned = sandbox.run("plan s.toml --json").json()["memory"]
        .as_f64()
        .unwrap();
    assert!(planned > 8.0 * 12_000_f64.powi(2) / 2.0, "{planned}");
    for (command, code) in [("run", 2), ("plan", 0)] {
        let limited = format!("ulimit -v 1048576; exec \"$0\" {command} s.toml");
        sandbox
            .spawn(Command::new("sh").args(["-c", &limited, binary()]))
            .end()
            .expect(code, "GiB of memory, and it has 1.0 GiB");
    }
}
