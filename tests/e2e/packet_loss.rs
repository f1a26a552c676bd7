//! Links that drop messages, alone and beside the other features.

use crate::support::cluster::Cluster;
use crate::support::{CsvRow, Sandbox, assert_near, assert_same_bits, csv_rows, fixture, floats};
use serde_json::Value;

const LOSSY: &str =
    "[network]\nnodes = 5\npacket_loss = 0.3\n[problem]\nkind = \"squared-range\"\n";

/// Each with the rounds that a NumPy model needs, with no stop rule, for the case study and for wdbc.
pub fn networks() -> [(String, u64, u64); 6] {
    [
        ("ring", 0.1, 279, 602),
        ("ring", 0.3, 486, 1161),
        ("grid", 0.1, 96, 200),
        ("grid", 0.3, 145, 312),
        ("paper-ring", 0.1, 402, 820),
        ("paper-ring", 0.3, 474, 1000),
    ]
    .map(|(topology, loss, case_study, wdbc)| {
        let columns = if topology == "grid" {
            "columns = 6"
        } else {
            ""
        };
        let keys = format!("topology = {topology:?}\nnodes = 30\npacket_loss = {loss}\n{columns}");
        (keys, case_study, wdbc)
    })
}

/// Solves `s.toml` under three seeds. Their median may take 1.4 times the `modelled` rounds.
#[track_caller]
pub fn solve_within(sandbox: &Sandbox, modelled: u64) -> [Value; 3] {
    let results =
        [1, 2, 3].map(|seed| sandbox.solve(&format!("s.toml --in-process --set seed={seed}")));
    let mut rounds = results
        .each_ref()
        .map(|result| result["rounds"].as_u64().unwrap());
    rounds.sort_unstable();
    println!("{rounds:?} rounds, and {modelled} in the model");
    assert!(results.iter().all(|result| result["mixing"] == "momentum"));
    assert!(10 * rounds[1] <= 14 * modelled, "{rounds:?} of {modelled}");
    results
}

fn case_study(network: &str) -> Sandbox {
    let scenario = format!("[network]\n{network}\n[problem]\nkind = \"squared-range\"");
    Sandbox::with(&[("s.toml", &scenario)])
}

#[test]
fn the_case_study_takes_few_rounds_wherever_its_target_lies() {
    for (network, modelled, _) in networks() {
        let sandbox = case_study(&network);
        let [first, ..] = solve_within(&sandbox, modelled);
        let exact = "s.toml --in-process --set network.packet_loss= --set method.mixing=exact";
        assert_near(&first["x"], &floats(&sandbox.solve(exact)["x"]), 1e-8);
        let far = sandbox.solve("s.toml --in-process --set problem.target=[1e6,1e6]");
        assert_eq!(far["mixing"], "momentum");
    }
}

#[test]
#[ignore = "tunes a step on six networks"]
fn momentum_is_ahead_of_ra_nrc_with_its_best_step() {
    for (network, ..) in networks() {
        let options = "--algorithms newton,ra-nrc --mixings momentum,neighbors";
        let comparison = case_study(&network).run(&format!("compare s.toml --json {options}"));
        let variants = &comparison.expect(0, "").json()["variants"];
        let [momentum, rival] =
            [0, 2].map(|k| variants[k]["rounds_to_tolerance"].as_u64().unwrap());
        println!("momentum {momentum}, ra-nrc {rival}");
        assert_eq!(variants[2]["step"], "swept");
        assert!(momentum < rival, "{network}: {momentum}, {rival}");
    }
}

#[test]
fn compare_shows_the_papers_recursion_ending_at_a_wrong_answer() {
    let ended =
        Sandbox::with(&[("s.toml", LOSSY)]).run("compare s.toml --json --mixings neighbors,exact");
    let comparison = ended.expect(0, "").json();
    let variant = &comparison["variants"][0];
    assert!(variant["status"] != "converged" && variant["error"].as_f64() > Some(1e-5));
    assert!(
        comparison["skipped"][0]
            .as_str()
            .unwrap()
            .contains("`exact`")
    );
}

#[test]
fn a_loss_of_0_changes_no_bit() {
    let sandbox = case_study("nodes = 5");
    let [plain, zero] = ["", "--set network.packet_loss=0"]
        .map(|change| sandbox.solve(&format!("s.toml --in-process {change}")));
    assert_same_bits(&zero, &plain);
    assert_eq!(zero["run"], plain["run"]);
}

#[test]
fn processes_that_restart_drop_the_same_messages() {
    for method in ["", "[method]\nalgorithm = \"ra-nrc\""] {
        let sandbox = Sandbox::with(&[("s.toml", &format!("{LOSSY}{method}"))]);
        let mut cluster = Cluster::start(sandbox, "--state state/{node}", 20);
        cluster.restart(&[0, 1]);
        cluster.assert_unharmed();
    }
}

#[test]
fn the_survivors_of_a_lost_node_find_their_own_minimum() {
    let [lossy, sound] = [LOSSY, &LOSSY.replace("0.3", "0")].map(|scenario| {
        let scenario = format!("{scenario}[faults]\non_node_loss = \"continue\"");
        let mut cluster = Cluster::start(Sandbox::with(&[("s.toml", &scenario)]), "", 10);
        cluster.agents[2].kill();
        cluster.proxy.release();
        cluster.coordinator.end().expect(0, "left out").json()
    });
    assert_near(&lossy["x"], &floats(&sound["x"]), 1e-7);
    assert!(
        lossy["mixing"] == "momentum"
            && lossy["bytes_sent"].as_u64() > sound["bytes_sent"].as_u64()
    );
}

#[test]
fn groups_and_tracks_run_under_loss_once_they_use_momentum() {
    let sandbox = Sandbox::new();
    sandbox.copy_in(&fixture("advice/."), ".");
    sandbox.run("init tracking --out track").expect(0, "");
    for (scenario, column) in [
        ("s.toml --set problem.by=site --set problem.l2=1", "x"),
        ("track/tracking.toml", "x"),
    ] {
        let run = |changes: &str| {
            sandbox.run(&format!("run {scenario} --in-process --out out {changes}"))
        };
        run("--set network.packet_loss=0.2").expect(2, "set mixing = \"momentum\"");
        let [sound, lossy] = [0.0, 0.2].map(|loss| {
            run(&format!(
                "--set method.mixing=momentum --set network.packet_loss={loss}"
            ));
            csv_rows(&sandbox.read("out/estimates.csv"))
        });
        // Even on sound links, `momentum` leaves a fifth of these windows unsolved, which moves the next.
        let is_solved = |row: &CsvRow| row.0["status"] == "converged";
        let solved = sound
            .iter()
            .zip(&lossy)
            .filter(|(one, other)| is_solved(one) && is_solved(other));
        let gaps = Vec::from_iter(
            solved.map(|(one, other)| (one.number(column) - other.number(column)).abs()),
        );
        assert!(
            4 * gaps.len() > 3 * sound.len() && gaps.iter().all(|&gap| gap < 0.05),
            "{gaps:?}"
        );
    }
}

#[test]
fn what_cannot_work_under_loss_is_refused() {
    let sandbox = Sandbox::new();
    sandbox.copy_in(&fixture("advice/."), ".");
    for (change, reason) in [
        ("method.beta=0.1", "wrong answer"),
        ("method.max_rounds=100", "wrong answer"),
        ("method.mixing=chebyshev", "wrong answer"),
        ("method.algorithm=vzcps", "wrong answer"),
        ("method.mixing=exact", "every sum"),
        ("network.spectrum=discover", "leave `spectrum` out"),
        ("privacy.masked=true", "under masks"),
        ("network.packet_loss=1", "from 0 to 0.9"),
    ] {
        let command = format!("run s.toml --set network.packet_loss=0.1 --set {change}");
        sandbox.run(&command).expect(2, reason);
    }
}
