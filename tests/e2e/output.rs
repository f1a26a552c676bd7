//! What a run leaves in `--out`, on stdout and in its log.

use crate::models::trial;
use crate::support::{Sandbox, binary, json_lines, signal};
use std::process::Command;

fn shell(sandbox: &Sandbox, script: &str) -> crate::support::Ended {
    sandbox
        .spawn(Command::new("sh").args(["-c", script, binary()]))
        .end()
}

#[test]
fn a_refused_run_leaves_no_old_converged_beside_it_and_loses_none() {
    for change in ["problem.kind=nonsense", "problem.model=y~nothing"] {
        let sandbox = trial("linear", "y ~ x", "");
        sandbox.solve("s.toml --out out");
        sandbox
            .run(&format!("run s.toml --out out --set {change}"))
            .expect(2, "");
        let [now, before] = ["out", "out/previous"]
            .map(|folder| json_lines(&sandbox.read(&format!("{folder}/result.json"))).remove(0));
        assert!(
            now["status"] == "failed"
                && before["status"] == "converged"
                && before["problem"]["model"] == "y ~ x"
                && before["date"].is_string()
        );
    }
}

#[test]
fn the_folder_is_locked_and_an_interrupted_run_keeps_its_rounds() {
    let sandbox = Sandbox::new();
    let mut endless = sandbox.start(
        "run --json --out out --set network.nodes=3 --set method.tolerance=0 --set method.max_rounds=1e12",
    );
    sandbox.events("round", 30);
    sandbox
        .run("run --out out")
        .expect(2, "another run is writing in out");
    signal(endless.pid(), rustix::process::Signal::INT);
    assert!(endless.end().expect(130, "").json()["rounds"].as_u64() >= Some(10));
}

#[test]
#[cfg(target_os = "linux")]
fn a_failed_write_to_stdout_is_an_error() {
    shell(&Sandbox::new(), "\"$0\" plan >/dev/full").expect(2, "cannot write to stdout");
}

#[test]
fn no_log_filter_hides_a_fatal_error() {
    for filter in ["warning", "off", "other=debug", "dnewton=off", "=,="] {
        let ended = shell(
            &Sandbox::new(),
            &format!("RUST_LOG='{filter}' \"$0\" agent --coordinator 127.0.0.1:1 --node a --data none.csv"),
        )
        .expect(2, "");
        assert!(ended.stderr.contains("cannot read none.csv"), "{filter}");
    }
}

#[test]
fn each_agent_shows_and_keeps_the_same_table() {
    let sandbox = trial(
        "logistic",
        "ill ~ x + g",
        "[network]\nnodes = [\"s1\", \"s2\", \"s3\"]",
    );
    let (mut coordinator, mut agents) = sandbox.by_hand(
        "",
        &["s1", "s2", "s3"],
        "--data d.csv --out {node} --log-format text",
    );
    let result = coordinator.end().json();
    for agent in &mut agents {
        let own = agent
            .end()
            .expect(0, "odds ratio")
            .expect(0, "ill ~ x + g")
            .json();
        assert!(
            ["x", "std_err", "fit", "ratios"]
                .iter()
                .all(|field| own[field] == result[field])
        );
    }
    assert!(sandbox.read("s2/summary.txt").contains("std. error"));
    assert_eq!(
        sandbox.run("predict s2 --data d.csv").expect(0, "").stdout,
        sandbox.run("predict out --data d.csv").stdout
    );
}

#[test]
fn a_key_folder_serves_ranks_that_stand_for_named_nodes() {
    let sandbox = Sandbox::with(&[(
        "s.toml",
        "[network]\nnodes = [\"west\", \"east\", \"a b\"]\n[problem]\nkind = \"squared-range\"\n",
    )]);
    sandbox.run("keys s.toml --out keys").expect(0, "Wrote");
    let (mut coordinator, _) = sandbox.by_hand("--key keys", &[], "");
    let agent = |rank: &str| {
        sandbox.spawn(
            Command::new(binary())
                .args([
                    "agent",
                    "--coordinator",
                    &coordinator.address(),
                    "--key",
                    "keys",
                ])
                .env("SLURM_PROCID", rank),
        )
    };
    let _agents = ["0", "1", "2"].map(agent);
    coordinator.end().expect(0, "converged");
}

#[test]
fn a_resumed_run_that_is_refused_loses_no_converged_either() {
    let sandbox = trial("linear", "y ~ x", "by = \"g\"");
    sandbox.solve("s.toml --state state --out out");
    let estimates = sandbox.read("out/estimates.csv");
    sandbox.solve("s.toml --state state --out out");
    assert!(
        sandbox.read("out/estimates.csv") == estimates && !sandbox.path("out/previous").exists()
    );
    sandbox.write(
        "d.csv",
        sandbox
            .read("d.csv")
            .replace("s3,", "s2,")
            .replacen("s2,", "s3,", 30),
    );
    sandbox
        .run("run s.toml --state state --out out")
        .expect(2, "made from other data");
    assert_eq!(sandbox.read("out/previous/estimates.csv"), estimates);
    assert!(
        !std::fs::read_to_string(sandbox.path("out/estimates.csv"))
            .unwrap_or_default()
            .contains("converged")
    );
}

#[test]
fn a_sites_own_folder_is_not_called_damaged() {
    let sandbox = trial("linear", "y ~ x", "");
    let (_coordinator, mut agents) =
        sandbox.by_hand("", &crate::masks::SITES, "--data d.csv --out {node}");
    agents[0].end().expect(0, "");
    sandbox.run("report s1").expect(2, "is a site's own folder");
}
