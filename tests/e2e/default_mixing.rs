//! Where a scenario that chooses no method gets `exact`, and what a run logs of its way.

use crate::support::{Random, Sandbox, assert_near, assert_same_bits, floats};

fn directed_cycle(nodes: usize) -> Sandbox {
    let links: String = (0..nodes)
        .map(|node| format!("{node},{}\n", (node + 1) % nodes))
        .collect();
    let scenario =
        "[network]\nedges = \"cycle.csv\"\ndirected = true\n[problem]\nkind = \"squared-range\"";
    Sandbox::with(&[("s.toml", scenario), ("cycle.csv", &links)])
}

/// Three nodes and 100 columns.
fn wide() -> Sandbox {
    let mut random = Random(1);
    let mut row = |_| Vec::from_iter((0..101).map(|_| format!("{:.3}", random.normal()))).join(",");
    let table = Vec::from_iter((0..150).map(&mut row)).join("\n");
    let scenario =
        "[network]\nnodes = 3\n[problem]\nkind = \"linear\"\ndata = \"d.csv\"\nresponse = \"c1\"";
    Sandbox::with(&[("s.toml", scenario), ("d.csv", &table)])
}

#[test]
fn a_long_directed_cycle_takes_the_rounds_of_exact() {
    let sandbox = directed_cycle(200);
    let chosen = sandbox.solve("s.toml --in-process");
    assert_same_bits(
        &chosen,
        &sandbox.solve("s.toml --in-process --set method.mixing=exact"),
    );
    assert_eq!(chosen["mixing"], "exact");
    assert!(chosen["notices"].to_string().contains("rounds here"));
}

#[test]
fn a_large_hessian_gets_exact_unless_the_scenario_says_otherwise() {
    let sandbox = wide();
    let result = sandbox.solve("s.toml --out out");
    assert!(
        result["mixing"] == "exact" && result["notices"].to_string().contains("101 parameters")
    );
    assert!(sandbox.read("out/run.json").contains("\"exact\""));
    for (change, mixing) in [
        ("seed=1", "exact"),
        ("method.mixing=momentum", "momentum"),
        ("method.beta=1", "neighbors"),
        ("network.packet_loss=0.1", "momentum"),
        ("network.spectrum=discover", "momentum"),
    ] {
        let plan = sandbox.run(&format!("plan s.toml --json --set {change}"));
        assert_eq!(plan.json()["mixing"], mixing, "{change}");
    }
}

#[test]
fn a_pinned_site_accepts_the_choice_and_logs_no_x() {
    let sandbox = directed_cycle(24);
    let mut coordinator = sandbox.start("coordinator s.toml --listen 127.0.0.1:0 --json --out out");
    let address = coordinator.address();
    let agent = |node| format!("agent --coordinator {address} --node {node} --scenario s.toml");
    let _agents = Vec::from_iter((0..24).map(|node| sandbox.start(&agent(node))));
    assert_eq!(coordinator.end().expect(0, "").json()["mixing"], "exact");
    for event in sandbox.events("round", 24) {
        assert!(event["x"].is_null() && event["objective"].is_null());
    }
}

#[test]
fn a_local_run_logs_each_nodes_x_and_its_function_there() {
    let scenario = "[network]\nnodes = 3\n[problem]\nkind = \"formula\"\ndata = \"d.csv\"\n\
                    node_column = \"site\"\nloss = \"(p - c)^2\"\nstart = { p = 9 }\n[log]\nevery = 1";
    for options in [
        "",
        "--in-process",
        "--set method.mixing=exact",
        "--set method.beta=1",
    ] {
        let sandbox = Sandbox::with(&[("s.toml", scenario), ("d.csv", "site,c\n0,0\n1,1\n2,2\n")]);
        sandbox.solve(&format!("s.toml --out out {options}"));
        let events = sandbox.events("round", 3);
        for event in &events {
            let centre: f64 = event["node"].as_str().unwrap().parse().unwrap();
            let expected = (floats(&event["x"])[0] - centre).powi(2);
            assert!(
                (event["objective"].as_f64().unwrap() - expected).abs() < 1e-9,
                "{event}"
            );
        }
        assert_near(&events[events.len() - 1]["x"], &[1.0], 1e-6);
    }
}
