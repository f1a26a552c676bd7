use crate::support::cluster::SCENARIO;
use crate::support::{Process, Sandbox, assert_same_bits, binary};
use std::process::Command;

#[test]
fn agents_may_start_first_and_take_their_node_from_a_rank() {
    let sandbox = Sandbox::with(&[("s.toml", SCENARIO)]);
    let address = std::net::TcpListener::bind("127.0.0.1:0")
        .unwrap()
        .local_addr()
        .unwrap();
    let variables = [
        "OMPI_COMM_WORLD_RANK",
        "SLURM_PROCID",
        "JOB_COMPLETION_INDEX",
        "PMI_RANK",
        "DNEWTON_NODE",
    ];
    let agent = |(rank, variable): (usize, &&str)| {
        sandbox.spawn(
            Command::new(binary())
                .arg("agent")
                .env("DNEWTON_COORDINATOR", address.to_string())
                .env(variable, rank.to_string()),
        )
    };
    let agents: Vec<Process> = variables.iter().enumerate().map(agent).collect();
    agents[0].logs("cannot reach the coordinator");
    let result = sandbox
        .run(&format!("coordinator s.toml --json --listen {address}"))
        .json();
    assert_same_bits(&result, &sandbox.solve("s.toml --in-process"));
}

#[test]
fn the_coordinator_says_whom_it_awaits_and_refuses_wrong_names() {
    let sandbox = Sandbox::with(&[(
        "s.toml",
        &SCENARIO.replace("nodes = 5", "nodes = [\"north\", \"south\"]"),
    )]);
    let mut coordinator = sandbox.start("coordinator s.toml --listen 127.0.0.1:0");
    let agent = |name: &str| {
        sandbox.start(&format!(
            "agent --coordinator {} --node {name}",
            coordinator.address()
        ))
    };
    let _north = agent("north");
    coordinator.logs("waiting for 1 of 2 nodes: `south`");
    agent("north").end().expect(2, "duplicate name");
    agent("suoth").end().expect(2, "Did you mean `south`?");
    let _south = agent("south");
    coordinator.end().expect(0, "converged");
}

#[test]
fn nobody_waits_for_ever() {
    let sandbox = Sandbox::with(&[("s.toml", SCENARIO)]);
    sandbox
        .run("coordinator s.toml --listen 127.0.0.1:0 --wait 0.2")
        .expect(3, "waiting for 5 of 5 nodes");
    sandbox
        .run("agent --coordinator 127.0.0.1:1 --node 0 --wait 0.2")
        .expect(3, "cannot reach the coordinator");
}

#[test]
fn an_agent_with_too_few_rows_does_not_join() {
    let sandbox = Sandbox::with(&[("s.toml", &SCENARIO.replace("nodes = 5", "nodes = 1"))]);
    let mut coordinator = sandbox.start("coordinator s.toml --listen 127.0.0.1:0");
    sandbox
        .run(&format!(
            "agent --coordinator {} --node 0 --min-rows 10",
            coordinator.address()
        ))
        .expect(2, "`--min-rows` asks for 10");
    coordinator.end().expect(2, "node `0` cannot start");
}

#[test]
fn the_optimal_step_is_refused_where_the_data_is_spread_out() {
    for command in ["coordinator --listen 127.0.0.1:0", "compose --out project"] {
        Sandbox::new()
            .run(&format!("{command} --set method.step=optimal"))
            .expect(2, "only for data on one machine");
    }
}
