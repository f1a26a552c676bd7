//! Each estimate is written once, at the coordinator and at every agent, or the result says which are not.

use crate::support::cluster::Cluster;
use crate::support::tags::{Live, reading, recording};
use crate::support::{Sandbox, binary, csv_rows, wait_for};
use std::io::Write;
use std::process::Command;

const GROUPS: usize = 4000;

#[track_caller]
fn assert_windows(sandbox: &Sandbox, folder: &str, count: usize) {
    let rows = csv_rows(&sandbox.read(&format!("{folder}/estimates.csv")));
    let windows: Vec<usize> = rows
        .iter()
        .map(|row| (10.0 * row.number("time")).round() as usize)
        .collect();
    assert!(
        windows.iter().copied().eq(1..=count),
        "{folder} has {} rows: {windows:?}",
        windows.len()
    );
}

#[test]
fn no_window_is_lost_with_an_anchor_that_dies_in_full_flow() {
    for victim in [0, 1, 2, 0] {
        let mut live =
            Live::start("grace = 1000\n[faults]\non_node_loss = \"continue\"\ntimeout = 1");
        live.feed(0..5, 0..1000);
        live.await_position(3, 2.0);
        live.agents[victim].0.kill();
        let mut agents: Vec<_> = live.agents.into_iter().map(|agent| agent.0).collect();
        live.coordinator.end().expect(0, "converged");
        assert_windows(&live.sandbox, "out", 1000);
        for survivor in (0..5).filter(|&node| node != victim) {
            agents[survivor].end().expect(0, "converged");
            assert_windows(&live.sandbox, &survivor.to_string(), 1000);
        }
    }
}

#[test]
fn a_resumed_run_mends_the_file_that_a_full_disk_has_torn() {
    let sandbox = recording();
    sandbox.solve("s.toml --in-process --out calm");
    for blocks in [15, 16, 17] {
        let limited = format!("trap '' XFSZ; ulimit -f {blocks}; exec \"$0\" \"$@\"");
        let arguments = [
            "coordinator",
            "s.toml",
            "--listen",
            "127.0.0.1:0",
            "--out",
            "out",
        ];
        let mut coordinator = sandbox.spawn(
            Command::new("bash")
                .args(["-c", &limited, binary()])
                .args(arguments),
        );
        let options = format!("--data d.csv --state state{blocks}/{{node}}");
        let agent = |node| {
            sandbox.start(&format!(
                "agent --coordinator {} --node {node} {options}",
                coordinator.address()
            ))
        };
        let agents = [0, 1, 2, 3, 4].map(agent);
        coordinator.end().expect(2, "incomplete: ");
        assert_eq!(sandbox.read("out/estimates.csv").len(), 1024 * blocks);
        drop(agents);

        let (mut coordinator, _agents) = sandbox.by_hand("", &["0", "1", "2", "3", "4"], &options);
        coordinator.end().expect(0, "converged");
        assert_eq!(
            sandbox.read("out/estimates.csv"),
            sandbox.read("calm/estimates.csv")
        );
    }
}

const TAGS: [&str; 8] = ["p", "q", "r", "s", "t", "u", "v", "w"];

/// 12,000 rows with a coordinator, and 12,000 without. Then one comes back to `folder`.
fn track_while_the_coordinator_is_away(folder: &str) -> (Sandbox, crate::support::Ended) {
    let mut live = Live::start("grace = 1000");
    let feed = |live: &mut Live, windows: std::ops::Range<usize>, file: &str| {
        for window in windows.clone() {
            for (node, (_, stdin)) in live.agents.iter_mut().enumerate() {
                stdin
                    .write_all(
                        TAGS.map(|tag| reading(node, window, tag))
                            .concat()
                            .as_bytes(),
                    )
                    .unwrap();
            }
        }
        let last_closed = format!("w,{:.1},", (windows.end - 1) as f64 / 10.0);
        wait_for(file, || {
            live.sandbox
                .read(file)
                .lines()
                .next_back()?
                .starts_with(&last_closed)
                .then_some(())
        });
    };
    feed(&mut live, 0..1500, "out/estimates.csv");
    let address = live.coordinator.address();
    live.coordinator.kill();
    feed(&mut live, 1500..3000, "0/estimates.csv");

    let mut coordinator = live.sandbox.start(&format!(
        "coordinator s.toml --listen {address} --json --out {folder}"
    ));
    coordinator.logs("started");
    let _agents: Vec<_> = live.agents.into_iter().map(|agent| agent.0).collect();
    (live.sandbox, coordinator.end())
}

#[test]
fn live_rows_wait_for_a_coordinator_that_is_away() {
    let (sandbox, ended) = track_while_the_coordinator_is_away("out");
    ended.expect(0, "all 24000 positions converged");
    let rows = csv_rows(&sandbox.read("out/estimates.csv"));
    let found = rows.iter().map(|row| {
        (
            (10.0 * row.number("time")).round() as usize,
            &row.0["tag"][..],
        )
    });
    assert!(found.eq((1..=3000).flat_map(|window| TAGS.map(|tag| (window, tag)))));
}

#[test]
fn live_rows_that_no_agent_has_any_more_are_named() {
    let (sandbox, ended) = track_while_the_coordinator_is_away("elsewhere");
    let result = ended.expect(1, "estimates.csv lacks").json();
    let rows = csv_rows(&sandbox.read("elsewhere/estimates.csv"));
    let gap = &result["missing_estimates"][0];
    assert_eq!(
        (&result["status"], &gap["rows"]),
        (&"incomplete".into(), &(24_000 - rows.len()).into())
    );
    assert!(
        (rows[0].number("time") - gap["until_time"].as_f64().unwrap() - 0.1).abs() < 1e-9,
        "{gap}"
    );
}

fn groups(faults: &str) -> Sandbox {
    let row = |row: usize| format!("{},{},{}\n", row % 5, row / 5, row % 7);
    let scenario = format!(
        "[network]\nnodes = 5\n[problem]\nkind = \"formula\"\nresidual = \"m - y\"\nstart = {{ m = 0 }}\n\
         node_column = \"node\"\nby = \"g\"\n[faults]\n{faults}"
    );
    Sandbox::with(&[
        ("s.toml", &scenario),
        (
            "d.csv",
            &format!("node,g,y\n{}", (0..5 * GROUPS).map(row).collect::<String>()),
        ),
    ])
}

#[track_caller]
fn assert_groups(sandbox: &Sandbox, folder: &str) {
    let rows = csv_rows(&sandbox.read(&format!("{folder}/estimates.csv")));
    assert!(
        rows.iter()
            .map(|row| row.number("g") as usize)
            .eq(0..GROUPS),
        "{folder} has {} rows",
        rows.len()
    );
}

#[test]
fn an_agents_own_file_is_whole_after_a_restart() {
    let mut cluster = Cluster::start(
        groups(""),
        "--data d.csv --state state/{node} --out {node}",
        12,
    );
    cluster.wait_for_checkpoint(1);
    cluster.agents[1].kill();
    cluster.agents[2].kill();
    std::fs::remove_dir_all(cluster.sandbox.path("2")).unwrap();
    cluster.restart(&[1, 2]);
    cluster.proxy.release();
    cluster.coordinator.end().expect(0, "converged");
    for (node, agent) in cluster.agents.iter_mut().enumerate() {
        agent.end().expect(0, "converged");
        assert_eq!(
            cluster.sandbox.read(&format!("{node}/estimates.csv")),
            cluster.sandbox.read("out/estimates.csv")
        );
    }
    assert_groups(&cluster.sandbox, "out");
}

#[test]
fn an_agents_own_file_has_no_row_from_before_a_loss() {
    let sandbox = groups("on_node_loss = \"continue\"\ntimeout = 3");
    let mut cluster = Cluster::start(sandbox, "--data d.csv --out {node}", 12);
    wait_for("some groups", || {
        (cluster.sandbox.read("1/estimates.csv").lines().count() > 500).then_some(())
    });
    cluster.agents[0].kill();
    cluster.coordinator.end().expect(0, "converged");
    cluster.agents[1].end().expect(0, "converged");
    assert_groups(&cluster.sandbox, "1");
    assert_eq!(
        cluster.sandbox.read("1/estimates.csv"),
        cluster.sandbox.read("out/estimates.csv")
    );
}

#[test]
fn an_earlier_runs_rows_never_stand_beside_a_new_result() {
    let sandbox = groups("");
    sandbox.write("0/estimates.csv", "g,status\n1,converged\n");
    sandbox.write("0/result.json", "{\"status\": \"failed\"}");
    sandbox
        .run("agent --coordinator 127.0.0.1:1 --node 0 --data d.csv --out 0 --wait 0.1")
        .expect(3, "cannot reach");
    assert!(
        !sandbox.path("0/estimates.csv").exists()
            && sandbox.read("0/result.json").contains("cannot reach")
    );
    assert_eq!(
        sandbox.read("0/estimates.previous.csv"),
        "g,status\n1,converged\n"
    );
}

#[test]
fn a_checkpoint_does_not_grow_with_the_estimates() {
    let sandbox = groups("");
    sandbox.solve("s.toml --set problem.data=d.csv --state state");
    let size = |name: &str| std::fs::read(sandbox.path(&format!("state/0/{name}"))).unwrap();
    let holds_a_row = |bytes: Vec<u8>| bytes.windows(7).any(|cells| cells == b"\x01\x043999\x00");
    assert!(holds_a_row(size("commits")) && !holds_a_row(size("checkpoint-a")));
}

#[test]
fn a_batch_of_ordinary_fixes_counts_its_newton_steps_as_rounds() {
    let rows = "node,tag,x,y,range\na,1,0,0,5.01\nb,1,6,0,5\nc,1,0,8,4.99\nd,1,6,8,5.02\n";
    let scenario = "[problem]\nkind = 'range'\ndata = 'd.csv'\nby = 'tag'\nnoise = 0.1";
    let result = Sandbox::with(&[("s.toml", scenario), ("d.csv", rows)]).solve("s.toml");
    let [rounds, total] = ["rounds", "total_rounds"].map(|field| result[field].as_u64().unwrap());
    assert!(0 < rounds && rounds < total, "{result}");
}
