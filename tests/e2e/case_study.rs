use crate::support::{
    Process, Sandbox, assert_near, assert_same_bits, each_node, is_alive, json_lines, signal,
    wait_for,
};
use dnewton_model::locating::CaseStudyRow;
use rustix::process::Signal;

/// Newton's method on the pooled rows, written out for two parameters.
fn central_solution() -> [f64; 2] {
    let rows: Vec<CaseStudyRow> = (0..30)
        .map(|node| CaseStudyRow::draw(1, node, &[0.0; 2]))
        .collect();
    (0..20).fold([0.0; 2], |[x, y], _| {
        let [mut gx, mut gy, mut hxx, mut hxy, mut hyy] = [0.0; 5];
        for row in &rows {
            let (dx, dy) = (x - row.anchor[0], y - row.anchor[1]);
            let error = dx * dx + dy * dy - row.squared_range;
            (gx, gy) = (gx + error * dx, gy + error * dy);
            (hxx, hxy, hyy) = (
                hxx + error + 2.0 * dx * dx,
                hxy + 2.0 * dx * dy,
                hyy + error + 2.0 * dy * dy,
            );
        }
        let determinant = hxx * hyy - hxy * hxy;
        [
            x - (hyy * gx - hxy * gy) / determinant,
            y - (hxx * gy - hxy * gx) / determinant,
        ]
    })
}

#[test]
fn thirty_processes_solve_the_case_study() {
    let sandbox = Sandbox::new();
    let result = sandbox.solve("--out out");
    assert!(result["rounds"].as_u64().unwrap() <= 3000);
    assert_eq!(
        each_node(&result, "rounds"),
        vec![result["rounds"].clone(); 30]
    );
    each_node(&result, "x")
        .iter()
        .for_each(|x| assert_near(x, &central_solution(), 1e-7));
    assert_near(&each_node(&result, "step").into(), &[6.25e-3; 30], 1e-5);
    assert_near(
        &[&result["lambda2"]["re"], &result["lambda2"]["im"]]
            .map(Clone::clone)
            .into(),
        &[0.983754, 0.029824],
        1e-6,
    );
    assert_eq!(
        each_node(&result, "pid")
            .iter()
            .collect::<std::collections::HashSet<_>>()
            .len(),
        30
    );
    assert_same_bits(&sandbox.solve("--in-process"), &result);
    assert_eq!(json_lines(&sandbox.read("out/result.json")), [result]);
    let last = sandbox.events("round", 30).pop().unwrap();
    assert!(
        ["run", "node", "round", "residual", "step", "bytes"]
            .iter()
            .all(|&field| !last[field].is_null()),
        "{last}"
    );
}

#[test]
fn every_algorithm_and_mixing_gives_the_same_bits_over_tcp_as_in_process() {
    let sandbox = Sandbox::new();
    let algorithms = ["a", "b", "vzcps", "gradient-tracking", "network-giant"]
        .map(|name| format!("method.algorithm={name}"));
    let others = [
        "method.mixing=chebyshev",
        "method.mixing=exact",
        "network.spectrum=discover",
        "network.nodes=1",
        "network.nodes=2",
    ];
    for change in algorithms.iter().map(String::as_str).chain(others) {
        let arguments = format!(
            "run --json --set network.topology=path --set network.nodes=5 --set method.max_rounds=400 --set {change}"
        );
        let over_tcp = sandbox.run(&arguments);
        assert!(matches!(over_tcp.code, Some(0 | 1)), "{over_tcp:?}");
        assert_same_bits(
            &over_tcp.json(),
            &sandbox.run(&format!("{arguments} --in-process")).json(),
        );
    }
}

#[test]
fn faster_mixings_need_far_fewer_rounds() {
    for (changes, limit) in [
        ("method.mixing=exact", 160),
        ("method.mixing=chebyshev --set network.topology=ring", 420),
    ] {
        let result = Sandbox::new().solve(&format!("--set {changes}"));
        assert!(
            result["rounds"].as_u64().unwrap() <= limit,
            "{changes}: {}",
            result["rounds"]
        );
        each_node(&result, "x")
            .iter()
            .for_each(|x| assert_near(x, &central_solution(), 1e-8));
    }
}

#[test]
fn a_step_that_is_too_large_diverges_at_every_node() {
    let result = Sandbox::new()
        .run("run --json --set method.step=0.5")
        .expect(1, "smaller `step`")
        .json();
    assert_eq!(each_node(&result, "status"), ["diverged"; 30]);
}

#[test]
fn every_round_can_be_logged() {
    let sandbox = Sandbox::new();
    sandbox.run("run --out out --set network.nodes=4 --set log.every=1 --set method.tolerance=0 --set method.max_rounds=50").expect(1, "max-rounds");
    assert_eq!(sandbox.events("round", 0).len(), 200);
}

/// A run that would go on for hours, and its agents' process ids by node.
fn endless(sandbox: &Sandbox, options: &str) -> (Process, Vec<u32>) {
    let run = sandbox.start(&format!("run --json --out out --set network.nodes=6 --set method.tolerance=0 --set method.max_rounds=1e9 {options}"));
    sandbox.events("round", 6);
    let mut registered = sandbox.events("registered", 6);
    registered.sort_by_key(|event| event["node"].to_string());
    (
        run,
        registered
            .iter()
            .map(|event| event["pid"].as_u64().unwrap() as u32)
            .collect(),
    )
}

#[test]
fn a_killed_agent_ends_the_run_and_is_named() {
    let sandbox = Sandbox::new();
    let (mut run, agents) = endless(&sandbox, "");
    signal(agents[3], Signal::KILL);
    assert_eq!(run.end().expect(3, "node `3`").json()["failed_node"], "3");
    assert!(!agents.into_iter().any(is_alive));
}

#[test]
fn run_restarts_a_crashed_agent_a_bounded_number_of_times() {
    let sandbox = Sandbox::new();
    let (mut run, agents) = endless(&sandbox, "--state state");
    signal(agents[3], Signal::KILL);
    for restarts in 1..=3 {
        signal(
            sandbox.events("registered", 6 + restarts).pop().unwrap()["pid"]
                .as_u64()
                .unwrap() as u32,
            Signal::KILL,
        );
    }
    run.end().expect(3, "after 3 restarts");
}

#[test]
fn stopping_run_leaves_no_process_behind() {
    for (stop, code) in [
        (Signal::INT, Some(130)),
        (Signal::TERM, Some(130)),
        (Signal::KILL, None),
    ] {
        let sandbox = Sandbox::new();
        let (mut run, agents) = endless(&sandbox, "");
        signal(run.pid(), stop);
        assert_eq!(run.end().code, code);
        wait_for("the agents to end", || {
            (!agents.iter().copied().any(is_alive)).then_some(())
        });
    }
}
