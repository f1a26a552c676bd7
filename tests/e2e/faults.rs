use crate::support::cluster::{Cluster, SCENARIO};
use crate::support::{Sandbox, assert_near, assert_same_bits, signal};
use rustix::process::Signal;
use std::sync::atomic::Ordering::SeqCst;

fn stateless(more: &str) -> Cluster {
    Cluster::start(
        Sandbox::with(&[("s.toml", &format!("{SCENARIO}{more}"))]),
        "",
        500,
    )
}

#[test]
fn connections_cut_every_few_hundred_rounds_change_nothing() {
    let mut cluster = stateless("");
    cluster.proxy.controls.cut_every.store(520, SeqCst);
    cluster.assert_unharmed();
    assert!(cluster.sandbox.events("link-down", 0).len() >= 6);
}

#[test]
fn killed_agents_rejoin_from_their_checkpoints() {
    for victims in [&[2][..], &[0, 1], &[0, 1, 2, 3, 4]] {
        let mut cluster = Cluster::durable(500);
        cluster.wait_for_checkpoint(victims[0]);
        cluster.restart(victims);
        cluster.assert_unharmed();
        assert_eq!(cluster.sandbox.events("resumed", 0).len(), victims.len());
    }
}

#[test]
fn a_kill_in_the_last_rounds_changes_nothing() {
    let rounds = Sandbox::with(&[("s.toml", SCENARIO)]).solve("s.toml --in-process")["rounds"]
        .as_u64()
        .unwrap();
    let mut cluster = Cluster::durable(rounds - 1);
    cluster.agents[1].logs("finished");
    cluster.restart(&[0, 1]);
    cluster.assert_unharmed();
}

#[test]
fn an_agent_that_is_released_while_it_reads_its_rows_again_leaves() {
    let rows = "node,x,y,range\n0,0,0,5\n1,6,0,5\n2,0,8,5\n3,6,8,5\n4,3,0,4.1\n";
    // As printed, the method ends with no sum, so node 1 can finish before node 0.
    let scenario = format!("{SCENARIO}beta = 0.1\n[faults]\ntimeout = 600\n");
    let sandbox = Sandbox::with(&[("s.toml", &scenario), ("d.csv", rows)]);
    let calm = sandbox.solve("s.toml --in-process --set problem.data=d.csv");
    let last = calm["rounds"].as_u64().unwrap() - 1;
    let mut cluster = Cluster::start(sandbox, "--data d.csv --state state/{node}", last);
    cluster.sandbox.events("finished", 4);

    std::fs::remove_file(cluster.sandbox.path("d.csv")).unwrap();
    let mut mkfifo = std::process::Command::new("mkfifo");
    cluster
        .sandbox
        .spawn(mkfifo.arg("d.csv"))
        .end()
        .expect(0, "");
    cluster.restart(&[1]);
    cluster.agents[1].logs("asked");
    cluster.proxy.release();
    cluster.coordinator.end().expect(0, "converged");
    cluster.sandbox.write("d.csv", rows);
    cluster.agents[1].end().expect(0, "converged");
}

#[test]
fn every_mixing_survives_a_kill() {
    for mixing in ["chebyshev", "exact"] {
        let scenario = SCENARIO.replace("step = 0.01", &format!("mixing = \"{mixing}\""));
        let mut cluster = Cluster::start(
            Sandbox::with(&[("s.toml", &scenario)]),
            "--state state/{node}",
            2,
        );
        cluster.restart(&[0, 1]);
        cluster.assert_unharmed();
    }
}

#[test]
fn a_freeze_of_five_seconds_changes_nothing() {
    let mut cluster = stateless("");
    signal(cluster.agents[2].pid(), Signal::STOP);
    cluster.proxy.release();
    std::thread::sleep(std::time::Duration::from_secs(5));
    signal(cluster.agents[2].pid(), Signal::CONT);
    cluster.assert_unharmed();
}

#[test]
fn a_half_written_checkpoint_is_passed_over() {
    for file in ["checkpoint-a", "checkpoint-b"] {
        let mut cluster = Cluster::durable(500);
        cluster.wait_for_checkpoint(2);
        cluster.agents[2].kill();
        let whole = std::fs::read(cluster.sandbox.path(&format!("state/2/{file}"))).unwrap();
        [file, "checkpoint.tmp"].iter().for_each(|file| {
            cluster
                .sandbox
                .write(&format!("state/2/{file}"), &whole[..whole.len() / 2])
        });
        cluster.restart(&[2]);
        cluster.agents[2].logs("is damaged");
        cluster.assert_unharmed();
    }
}

#[test]
fn sigterm_takes_a_checkpoint_and_the_others_wait() {
    let mut cluster = Cluster::durable(500);
    signal(cluster.agents[0].pid(), Signal::TERM);
    let stopped = cluster.agents[0].end().expect(130, "interrupted").json();
    cluster.restart(&[0]);
    assert_eq!(
        cluster.agents[0].logs("resumed")["round"],
        stopped["rounds"]
    );
    cluster.assert_unharmed();
}

#[test]
#[cfg(target_os = "linux")]
fn a_full_disk_is_reported_and_the_run_resumes_afterwards() {
    let mut cluster = Cluster::durable(500);
    let draft = cluster.sandbox.path("state/2/checkpoint.tmp");
    crate::support::wait_for("a pause between checkpoints", || {
        std::os::unix::fs::symlink("/dev/full", &draft).ok()
    });
    cluster.proxy.release();
    cluster.coordinator.end().expect(
        3,
        "node `2` cannot write a checkpoint in state/2: No space left",
    );
    cluster
        .agents
        .iter_mut()
        .for_each(|agent| drop(agent.end()));
    assert_same_bits(
        &cluster.sandbox.solve("s.toml --state state"),
        &cluster.calm_result(),
    );
}

#[test]
fn agents_finish_without_the_coordinator() {
    let mut cluster = stateless("");
    cluster.coordinator.kill();
    cluster.proxy.release();
    cluster.assert_agents_agree();
}

#[test]
fn a_restarted_coordinator_collects_logs_and_result() {
    let mut cluster = stateless("");
    cluster.sandbox.events("started", 1);
    cluster.restart_coordinator();
    cluster.assert_unharmed();
    assert_eq!(
        (
            cluster.sandbox.events("started", 0).len(),
            cluster.sandbox.events("finished", 0).len()
        ),
        (2, 6)
    );
}

#[test]
fn an_agent_that_cannot_return_is_named_without_waiting_for_the_timeout() {
    for has_coordinator in [true, false] {
        let mut cluster = stateless("[faults]\ntimeout = 1000");
        if !has_coordinator {
            cluster.coordinator.kill();
        }
        cluster.agents.remove(2).kill();
        cluster.proxy.release();
        cluster
            .agents
            .iter_mut()
            .chain(has_coordinator.then_some(&mut cluster.coordinator))
            .for_each(|process| drop(process.end().expect(3, "node `2` is gone")));
    }
}

#[test]
fn a_frozen_agent_is_named_after_the_timeout() {
    let mut cluster = stateless("[faults]\ntimeout = 4");
    let frozen = cluster.agents.remove(2);
    signal(frozen.pid(), Signal::STOP);
    cluster.proxy.release();
    cluster
        .agents
        .iter_mut()
        .chain([&mut cluster.coordinator])
        .for_each(|process| drop(process.end().expect(3, "node `2` has been silent")));
}

#[test]
fn survivors_reach_the_pooled_fit_of_their_own_rows() {
    let scenario = "[network]\nnodes = 5\n[problem]\nkind = \"linear\"\nresponse = \"y\"\nnode_column = \"site\"\n\
                    [method]\nstep = 0.01\n[faults]\non_node_loss = \"continue\"\n";
    // Without site 2, the groups' means are 2 and 7, and nobody has group `b`.
    let rows = "site,group,y\n0,a,1\n1,a,3\n2,a,100\n2,b,50\n3,c,6\n4,c,8\n";
    let mut cluster = Cluster::start(
        Sandbox::with(&[("s.toml", scenario), ("d.csv", rows)]),
        "--data d.csv",
        500,
    );
    cluster.agents.remove(2).kill();
    cluster.proxy.release();
    let result = cluster
        .coordinator
        .end()
        .expect(0, "The data of `2` is left out")
        .json();
    assert_eq!(
        (&result["left_out"], &result["names"]),
        (&["2"].into(), &["intercept", "group=c"].into())
    );
    for agent in &mut cluster.agents {
        let own = agent.end().json();
        assert_near(&own["x"], &[2.0, 5.0], 1e-6);
        assert!(
            own["left_out"] == result["left_out"]
                && own["message"].to_string().contains("is left out")
        );
    }
    cluster.sandbox.run("report out").expect(0, "report.html");
    assert!(cluster.sandbox.read("out/report.html").contains("2 (lost)"));
}

#[test]
fn survivors_that_are_no_longer_connected_stop() {
    let scenario = SCENARIO.replace("nodes = 5", "nodes = 5\ntopology = \"path\"")
        + "[faults]\non_node_loss = \"continue\"";
    let mut cluster = Cluster::start(Sandbox::with(&[("s.toml", &scenario)]), "", 500);
    cluster.agents[2].kill();
    cluster
        .coordinator
        .end()
        .expect(3, "the survivors is not connected");
}

#[test]
fn a_checkpoint_of_other_data_or_another_scenario_is_refused() {
    let sandbox = Sandbox::new();
    sandbox.run("init regression").expect(0, "Wrote");
    let first = sandbox.solve("regression.toml --state state");
    assert_same_bits(&sandbox.solve("regression.toml --state state"), &first);
    sandbox
        .run("run regression.toml --state state --set problem.l2=1")
        .expect(2, "from another run");
    sandbox.solve("regression.toml --state other");
    std::fs::remove_dir_all(sandbox.path("other/IBM")).unwrap();
    sandbox.copy_in(&sandbox.path("state/IBM"), "other/IBM");
    sandbox
        .run("run regression.toml --state other")
        .expect(2, "node `IBM` has no checkpoint of the run");
    sandbox.write(
        "grunfeld.csv",
        sandbox.read("grunfeld.csv").replace("317.6", "317.7"),
    );
    sandbox
        .run("run regression.toml --state state")
        .expect(2, "made from other data");
}
