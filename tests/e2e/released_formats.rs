//! What an earlier release stored must still open. Never regenerate these fixtures: add a folder
//! for each new format.

use crate::support::{Sandbox, assert_near, csv_rows, fixture, json_lines};

fn stored(format: u32) -> Sandbox {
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
        page.contains("<h1>converged")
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
