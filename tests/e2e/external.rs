use crate::support::{Sandbox, assert_near, floats, is_alive};
use dnewton_agent::{Agent, Evaluation, Objective, ObjectiveError, Status};

const SCENARIO: &str = "[network]\nnodes = 3\n[problem]\nkind = \"external\"\nstart = [0]\n";

/// Node 1 runs `misdeed` before it answers; the others minimise x².
fn with_program(misdeed: &str) -> Sandbox {
    let script = format!(
        "while read -r request; do\n if [ \"$DNEWTON_NODE\" = 1 ]; then echo $$ >pid; echo 'my last words' >&2; {misdeed}; fi\n \
         echo '{{\"value\": 0, \"gradient\": [0], \"hessian\": [[2]]}}'\ndone\n"
    );
    Sandbox::with(&[("s.toml", SCENARIO), ("f.sh", &script)])
}

#[test]
fn a_crash_a_hang_or_a_malformed_reply_names_the_node_and_shows_its_stderr() {
    for (misdeed, complaint) in [
        ("exit 7", "ended without a reply"),
        ("exec sleep 600", "did not reply within 3s"),
        ("echo hello", "malformed reply"),
        (
            "echo '{\"value\": 1, \"gradient\": [1, 2], \"hessian\": [[1]]}'",
            "`gradient` must hold 1 numbers",
        ),
    ] {
        let sandbox = with_program(misdeed);
        let ended = sandbox.run("run s.toml --set problem.reply_timeout=3 -- sh f.sh");
        ended
            .expect(3, "node `1` failed")
            .expect(3, complaint)
            .expect(3, "my last words");
        assert!(!is_alive(sandbox.read("pid").trim().parse().unwrap()));
    }
    with_program(":")
        .run("run s.toml -- ./no-such-program")
        .expect(2, "cannot run `./no-such-program`");
    with_program(":")
        .run("run s.toml")
        .expect(2, "`-- COMMAND`");
}

#[test]
fn a_node_that_computes_for_longer_than_the_timeout_is_not_taken_for_dead() {
    let sandbox = with_program("[ -e slept ] || { touch slept; sleep 6; }");
    assert_near(
        &sandbox.solve("s.toml --set faults.timeout=3 -- sh f.sh")["x"],
        &[0.0],
        0.0,
    );
}

#[test]
fn a_crash_in_any_evaluation_fails_the_run() {
    let crash_at = |fatal: usize| {
        let misdeed = format!(
            "n=$((n + 1)); echo $n >count; [ $n != {fatal} ] || {{ echo boom >&2; exit 1; }}"
        );
        let sandbox = with_program(&misdeed);
        (sandbox.run("run s.toml -- sh f.sh"), sandbox)
    };
    let (sound, sandbox) = crash_at(0);
    sound.expect(0, "converged");
    let evaluations: usize = sandbox.read("count").trim().parse().unwrap();
    assert!(evaluations >= 3);
    for fatal in 1..=evaluations {
        crash_at(fatal)
            .0
            .expect(3, "node `1` failed")
            .expect(3, "boom");
    }
}

#[test]
fn check_points_at_a_wrong_derivative() {
    with_program(":").run("check s.toml -- sh f.sh").expect(
        1,
        "the Hessian in `x1`, `x1` is 2.000000, and finite differences give 0",
    );
}

#[test]
#[ignore = "needs python3"]
fn the_python_example_agrees_with_the_built_in_model() {
    let sandbox = Sandbox::new();
    sandbox.run("init external").expect(0, "model.py");
    sandbox
        .run("check external.toml -- python3 model.py")
        .expect(0, "agree");
    let built_in = sandbox
        .solve("external.toml --set problem.kind=logistic --set problem.response=cured --set problem.start=");
    let external = sandbox.solve("external.toml -- python3 model.py");
    for field in ["x", "std_err"] {
        assert_near(&external[field], &floats(&built_in[field]), 1e-7);
    }
}

struct DistanceTo(f64);

impl Objective for DistanceTo {
    fn dimension(&self) -> usize {
        1
    }

    fn evaluate(&mut self, x: &[f64], out: &mut Evaluation) -> Result<(), ObjectiveError> {
        (out.value, out.gradient[0], out.hessian[(0, 0)]) =
            ((x[0] - self.0).powi(2), 2.0 * (x[0] - self.0), 2.0);
        Ok(())
    }
}

#[test]
fn a_users_own_objective_runs_in_a_networked_agent() {
    let sandbox = Sandbox::with(&[("s.toml", SCENARIO)]);
    let mut coordinator = sandbox.start("coordinator s.toml --listen 127.0.0.1:0 --json");
    let agents = [("0", 1.0), ("1", 2.0), ("2", 6.0)].map(|(node, point)| {
        let agent = Agent::new(&coordinator.address(), node);
        std::thread::spawn(move || agent.run(DistanceTo(point)))
    });
    assert_near(&coordinator.end().json()["x"], &[3.0], 1e-7);
    assert!(
        agents
            .into_iter()
            .all(|agent| agent.join().unwrap().status == Status::Converged)
    );
}
