//! What an earlier release stored must still open. Never regenerate these fixtures: add a folder
//! for each new format.

use crate::support::{Ended, Sandbox, assert_near, csv_rows, fixture, json_lines};
use dnewton_coordinator::estimates::EstimatesFile;
use dnewton_model::EstimateColumns;
use dnewton_solver::Status;
use dnewton_solver::commit::{Estimate, Gap, Position, TableId};
use std::time::SystemTime;

fn stored(format: impl std::fmt::Display) -> Sandbox {
    let sandbox = Sandbox::new();
    sandbox.copy_in(&fixture(&format!("format-{format}/.")), ".");
    sandbox
}

#[test]
fn checkpoints_of_format_1_resume() {
    for (scenario, state) in [
        ("s.toml", "state"),
        ("s.toml --set method.mixing=exact", "state-exact"),
    ] {
        let sandbox = stored(1);
        // The least-squares line through d.csv.
        assert_near(
            &sandbox.solve(&format!("{scenario} --state {state} --out out"))["x"],
            &[0.6, 1.1],
            1e-7,
        );
        assert!(
            sandbox
                .events("resumed", 3)
                .iter()
                .all(|event| event["round"].as_u64() > Some(0))
        );
    }
}

/// That run was cut off at 20 rounds, so one more would move its x.
#[test]
fn a_finished_run_of_format_1_gives_its_result_again() {
    let sandbox = stored(1);
    sandbox.copy_in(&fixture("format-1-finished/."), ".");
    let before = json_lines(&sandbox.read("result.json")).remove(0);
    let again = sandbox
        .run("run short.toml --state done --json")
        .expect(1, "max-rounds")
        .json();
    assert_eq!(
        (&again["x"], &again["rounds"]),
        (&before["x"], &before["rounds"])
    );
}

#[test]
fn a_run_folder_of_format_1_opens() {
    let sandbox = stored(1);
    sandbox.run("report finished").expect(0, "report.html");
    let page = sandbox.read("finished/report.html");
    assert!(
        page.contains("banner sound")
            && page.contains("1.100000")
            && !page.contains("could not be read")
    );
}

#[test]
fn a_checkpoint_of_format_2_from_another_build_resumes_from_its_header() {
    let sandbox = stored(2);
    sandbox
        .run("run s.toml --state state --set problem.errors=model")
        .expect(2, "another scenario");
    assert_near(
        &sandbox.solve("s.toml --state state --out out")["x"],
        &[0.6, 1.1],
        1e-7,
    );
    assert!(
        sandbox
            .events("resumed", 3)
            .iter()
            .all(|event| event["round"].as_u64() > Some(200))
    );
}

#[test]
fn the_folders_and_the_policy_beside_format_2_open() {
    let sandbox = stored(2);
    sandbox.run("report groups").expect(0, "report.html");
    assert!(
        sandbox
            .read("groups/report.html")
            .contains("estimates.csv has all 3")
    );
    let predicted = csv_rows(
        &sandbox
            .run("predict finished --data d.csv")
            .expect(0, "std_err")
            .stdout,
    );
    assert!((predicted[4].number("prediction") - 5.0).abs() < 1e-7);
    sandbox
        .run("check s.toml --policy policy.toml")
        .expect(2, "Node `a` passes");
}

#[test]
fn a_policy_of_format_2_keeps_its_meaning() {
    let sandbox = stored("2-sites");
    let study = sandbox.read("network.toml") + &sandbox.read("waiting.toml");
    sandbox.write("s.toml", study);
    let check = |change: &str| {
        sandbox.run(&format!(
            "check s.toml --node a --data d.csv --policy policy.toml {change}"
        ))
    };
    check("")
        .expect(0, "passes")
        .expect(0, "\"min_rows\": 12")
        .expect(0, "\"max_parameter_share\": 0.3,");
    for (change, reason) in [
        ("privacy.masked=false", "refuses a run without masks"),
        ("problem.kind=poisson", "`kinds` does not allow"),
        ("problem.model=y~record", "may only group rows"),
        ("problem.model=y~I(x*z)", "is not plain"),
    ] {
        check(&format!("--set {change}")).expect(2, reason);
    }
}

/// The three sites stand on their stored folders, with new keys, and are asked one study.
fn ask_stored_sites(sandbox: &Sandbox, study: &str) -> Ended {
    let key = |name: &str| {
        let _ = std::fs::remove_file(sandbox.path(&format!("{name}.pem")));
        sandbox
            .run(&format!("keys --node {name} --out {name}.pem"))
            .stdout
    };
    let keys = ["a", "b", "c", "coordinator"].map(key).concat();
    let network = sandbox.read("network.toml") + "[keys]\n" + &keys;
    sandbox.write("s.toml", network.clone() + &sandbox.read(study));
    sandbox.write("keyed.toml", network);
    let (mut coordinator, _sites) = sandbox.by_hand(
        "--key coordinator.pem",
        &["a", "b", "c"],
        "--serve keyed.toml --studies {node} --policy policy.toml --key {node}.pem --data d.csv",
    );
    coordinator.end()
}

/// The budget holds the times of the last day's studies, so the test chooses how long ago those were.
fn date_budgets(sandbox: &Sandbox, hours_ago: u64) {
    let then = SystemTime::UNIX_EPOCH.elapsed().unwrap().as_secs() - 3600 * hours_ago;
    for file in ["a", "b", "c"].map(|site| format!("{site}/budget.json")) {
        let stored = std::fs::read_to_string(fixture("format-2-sites").join(&file)).unwrap();
        let time = json_lines(&stored)[0]["asked"][0].to_string();
        sandbox.write(&file, stored.replace(&time, &then.to_string()));
    }
}

#[test]
fn a_folder_of_studies_keeps_its_queue_approvals_budget_patients_and_audit() {
    let sandbox = stored("2-sites");
    let audit = sandbox.read("a/audit.jsonl");
    sandbox.run("check --audit a/audit.jsonl").expect(
        0,
        "over 15 lines. The last has the hash 81a2bdd4062d223fa68209940d0247a330996054fe77e77d5704c6d29c071544",
    );
    date_budgets(&sandbox, 1);
    ask_stored_sites(&sandbox, "approved.toml").expect(2, "`studies_per_day` allows 4");
    sandbox
        .run("approve a")
        .expect(0, "57fa34c9a2202ff282df023955a3dbba waits")
        .expect(0, "y ~ x + z")
        .expect(0, "1 waiting, 1 approved");

    date_budgets(&sandbox, 25);
    let result = ask_stored_sites(&sandbox, "approved.toml").expect(0, "converged");
    // At each x, the three sites have 2x, 2x + 1 and 2x + 2.
    assert_near(&result.json()["x"], &[1.0, 2.0], 1e-7);

    // With `z`, site a has one patient fewer than in the stored study.
    let unasked = sandbox.read("policy.toml").replace("each", "policy");
    sandbox.write("policy.toml", unasked);
    ask_stored_sites(&sandbox, "waiting.toml").expect(2, "waits for the stewards");
    sandbox
        .run("approve a")
        .expect(0, "differ from an earlier study's");
    assert!(sandbox.read("a/audit.jsonl").starts_with(&audit));
    sandbox
        .run("check --audit a/audit.jsonl")
        .expect(0, "The chain holds");
}

/// Only the build that wrote a log of commits reads it. Another makes the same rows again.
#[test]
fn a_state_folder_with_a_log_of_commits_gives_every_row_again() {
    let sandbox = stored("2-track");
    let before = sandbox.read("recorded/estimates.csv");
    sandbox.solve("s.toml --set problem.data=d.csv --state state --out recorded");
    let rows = csv_rows(&sandbox.read("recorded/estimates.csv"));
    assert!(
        rows.iter()
            .map(|row| row.number("time"))
            .eq((1..=10).map(f64::from))
    );
    // Each corner of the 6 by 8 room is 5 from its middle.
    assert!(
        rows.iter()
            .all(|row| (row.number("x") - 3.0).hypot(row.number("y") - 4.0) < 1e-3)
    );
    assert_eq!(sandbox.read("recorded/estimates.previous.csv"), before);
}

/// The folder is that of an anchor which joined a live track after its third window.
#[test]
fn an_origin_of_format_1_keeps_its_rows_and_its_gap() {
    let sandbox = stored("2-track");
    let before = sandbox.read("late/estimates.csv");
    let header = before.lines().next().unwrap();
    let columns = EstimateColumns {
        names: header.split(',').map(str::to_owned).collect(),
        parameters: 4,
        derived: 1,
        time: Some(0),
    };
    let table = TableId {
        run: 7_535_869_494_696_906_205,
        epoch: 1,
    };
    let mut position = Position {
        table,
        rows: 10,
        time: Some(10.0),
    };
    let mut file = EstimatesFile::new(&sandbox.path("late"));
    let next = Estimate {
        labels: Vec::new(),
        time: Some(11.0),
        status: Status::Stalled,
        x: Vec::new(),
        std_err: Vec::new(),
        derived: Vec::new(),
        message: String::new(),
    };
    file.add(&columns, &position.commit(vec![next]));
    let gap = Gap {
        rows: 3,
        first_row: 1,
        after_time: None,
        until_time: Some(3.0),
    };
    assert_eq!(file.close(Some(position)).0, [gap]);
    assert_eq!(
        sandbox.read("late/estimates.csv"),
        before + "11.0,stalled,,,,,,,,,,\n"
    );
}
