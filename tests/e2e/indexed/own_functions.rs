use crate::support::{Sandbox, assert_near};
use dnewton_agent::{Agent, ObjectiveError, SparseEvaluation, SparseObjective, Status};
use serde_json::json;

const SCENARIO: &str =
    "[network]\nnodes = 3\n[problem]\nkind = 'external'\nindexed = true\nfixed = { 'h[0]' = 0 }\n";

/// (h[k + 1] − h[k] − 2)² / 2
struct Rise(usize);

impl SparseObjective for Rise {
    fn parameters(&self) -> Vec<String> {
        vec![format!("h[{}]", self.0 + 1), format!("h[{}]", self.0)]
    }

    fn evaluate(&mut self, x: &[f64], out: &mut SparseEvaluation) -> Result<(), ObjectiveError> {
        let miss = x[0] - x[1] - 2.0;
        out.value = 0.5 * miss * miss;
        out.gradient.copy_from_slice(&[miss, -miss]);
        for (place, entry) in [((0, 0), 1.0), ((1, 1), 1.0), ((0, 1), -1.0)] {
            out.add_to_hessian(place, entry);
        }
        Ok(())
    }
}

#[test]
fn a_sparse_objective_runs_in_a_networked_agent() {
    let sandbox = Sandbox::with(&[("s.toml", SCENARIO)]);
    let mut coordinator = sandbox.start("coordinator s.toml --listen 127.0.0.1:0 --json");
    let agents = [0, 1, 2].map(|node| {
        let agent = Agent::new(&coordinator.address(), &node.to_string());
        std::thread::spawn(move || agent.run_sparse(Rise(node)))
    });
    let result = coordinator.end().json();
    assert_near(&result["x"], &[0.0, 2.0, 4.0, 6.0], 1e-12);
    // The variances of a random walk.
    assert_near(
        &json!(result["std_err"].as_array().unwrap()[1..]),
        &[1.0, 2f64.sqrt(), 3f64.sqrt()],
        1e-12,
    );
    let [_, _, last] = agents.map(|agent| agent.join().unwrap());
    assert_eq!(
        (last.status, last.names),
        (Status::Converged, Rise(2).parameters())
    );
}

/// Every node is at its minimum at the start, and gives `hessian` in some form.
fn with_program(names: &str, hessian: &str) -> Sandbox {
    let script = format!(
        "read -r request\ncase $request in *'\"protocol\":2'*) ;; *) exit 1;; esac\n\
         echo \"{{\\\"parameters\\\": {names}}}\" | tr \"'\" '\"'\n\
         while read -r request; do echo '{{\"value\": 0, \"gradient\": [0, 0], {hessian}}}'; done\n"
    );
    Sandbox::with(&[("s.toml", SCENARIO), ("f.sh", &script)])
}

#[test]
fn a_program_names_its_parameters_and_gives_rows_or_entries() {
    const NAMES: &str = "['h[0]', 'own[$DNEWTON_NODE]']";
    for hessian in [
        "\"hessian\": [[1, 0], [0, 4]]",
        "\"entries\": [[1, 1, 3], [1, 1, 1]]",
    ] {
        let result = with_program(NAMES, hessian)
            .solve("s.toml --set problem.start={own=7,'own[1]'=8} -- sh f.sh");
        assert_eq!(
            result["names"],
            json!(["own[0]", "own[1]", "own[2]", "h[0]"])
        );
        assert_eq!(
            (&result["x"], &result["std_err"]),
            (&json!([7.0, 8.0, 7.0, 0.0]), &json!([0.5, 0.5, 0.5, null]))
        );
    }
    for (names, hessian, code, complaint) in [
        (
            NAMES,
            "\"entries\": [[0, 1, 1]]",
            3,
            "none above the diagonal",
        ),
        (NAMES, "\"entries\": [[2, 0, 1]]", 3, "below 2"),
        ("['h[0]', 'h[0]']", "\"entries\": []", 2, "`h[0]` twice"),
        ("7", "\"entries\": []", 2, "did not name its parameters"),
    ] {
        with_program(names, hessian)
            .run("run s.toml -- sh f.sh")
            .expect(code, complaint);
    }
}

#[test]
fn a_crash_in_any_evaluation_fails_an_indexed_run() {
    for mixing in ["exact", "momentum"] {
        let crash_at = |fatal: usize| {
            let script = format!(
                "read -r request\necho '{{\"parameters\": [\"h[0]\", \"h[1]\"]}}'\n\
                 while read -r request; do\n\
                 if [ $DNEWTON_NODE = 1 ]; then n=$((n + 1)); echo $n >count; fi\n\
                 [ \"$n\" != {fatal} ] || {{ echo boom >&2; exit 1; }}\n\
                 echo '{{\"value\": 0, \"gradient\": [0, 0], \"hessian\": [[1, 0], [0, 1]]}}'\ndone\n"
            );
            let sandbox = Sandbox::with(&[("s.toml", SCENARIO), ("f.sh", &script)]);
            let command = format!("run s.toml --set method.mixing={mixing} -- sh f.sh");
            (sandbox.run(&command), sandbox)
        };
        let (sound, sandbox) = crash_at(0);
        sound.expect(0, "converged");
        let evaluations: usize = sandbox.read("count").trim().parse().unwrap();
        for fatal in 1..=evaluations {
            crash_at(fatal)
                .0
                .expect(3, "node `1` failed")
                .expect(3, "boom");
        }
    }
}
