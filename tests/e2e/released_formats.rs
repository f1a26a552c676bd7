//! What an earlier release stored must still open. Never regenerate these fixtures: add a folder
//! for each new format.

use crate::support::{Sandbox, assert_near};
use std::path::Path;

fn fixture() -> Sandbox {
    let sandbox = Sandbox::new();
    sandbox.copy_in(&Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/fixtures/format-1/."), ".");
    sandbox
}

#[test]
fn checkpoints_of_format_1_resume() {
    for (scenario, state) in [("s.toml", "state"), ("s.toml --set method.mixing=exact", "state-exact")] {
        let sandbox = fixture();
        // The least-squares line through d.csv.
        assert_near(&sandbox.solve(&format!("{scenario} --state {state} --out out"))["x"], &[0.6, 1.1], 1e-7);
        assert!(sandbox.events("resumed", 3).iter().all(|event| event["round"].as_u64() > Some(0)));
    }
}

#[test]
fn a_run_folder_of_format_1_opens() {
    let sandbox = fixture();
    sandbox.run("report finished").expect(0, "report.html");
    let page = sandbox.read("finished/report.html");
    assert!(
        page.contains("<h1>converged") && page.contains("1.100000") && !page.contains("could not be read")
    );
}
