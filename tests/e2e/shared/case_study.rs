use super::{edges, path, read, reference};
use crate::support::{Sandbox, assert_near, assert_same_bits, binary, each_node, floats};

fn reference_draw() -> Sandbox {
    let data = path("reference/case_study.csv");
    Sandbox::with(&[(
        "s.toml",
        &format!(
            "[network]\ntopology = \"paper-ring\"\n[problem]\nkind = \"squared-range\"\ndata = {data:?}\n[method]\nbeta = 0.1\n"
        ),
    )])
}

fn drawn_on(network: &str) -> Sandbox {
    Sandbox::with(&[(
        "s.toml",
        &format!("[network]\n{network}\n[problem]\nkind = \"squared-range\"\n"),
    )])
}

#[test]
#[ignore = "needs ../shared"]
fn the_method_and_its_rivals_match_the_reference_at_six_rounds_over_tcp() {
    let (sandbox, reference) = (reference_draw(), reference("case_study.json"));
    for algorithm in ["newton", "a", "b", "vzcps"] {
        for rounds in ["1", "2", "3", "10", "100", "1000"] {
            let arguments = format!(
                "run s.toml --json --set method.algorithm={algorithm} --set method.step=0.006197 --set method.tolerance=0 --set method.max_rounds={rounds}"
            );
            let result = sandbox.run(&arguments).expect(1, "max-rounds").json();
            for (node, x) in each_node(&result, "x").iter().enumerate() {
                assert_near(
                    x,
                    &floats(&reference["x_after_rounds"][algorithm][rounds][node]),
                    1e-9,
                );
            }
            assert_same_bits(
                &result,
                &sandbox.run(&format!("{arguments} --in-process")).json(),
            );
        }
    }
    sandbox
        .run("run s.toml --set method.algorithm=a")
        .expect(1, "Algorithm A never");
}

#[test]
#[ignore = "needs ../shared"]
fn the_optimal_step_matches_the_reference_and_the_adaptive_one_keeps_up() {
    let sandbox = reference_draw();
    let plan = sandbox
        .run("plan s.toml --json --set method.step=optimal")
        .json();
    assert!((plan["step"].as_f64().unwrap() / 6.203e-3 - 1.0).abs() < 1e-3);
    assert!((plan["rate"].as_f64().unwrap() - 0.993831).abs() < 1e-6);
    let variants = &sandbox
        .run("compare s.toml --json --steps adaptive,optimal")
        .json()["variants"];
    let gain = |variant: usize| 1.0 - variants[variant]["rate"].as_f64().unwrap();
    assert!(
        (gain(0) / gain(1) - 1.0).abs() < 0.05 && (gain(0) / (1.0 - 0.993831) - 1.0).abs() < 0.05
    );
}

#[test]
#[ignore = "needs ../shared"]
fn every_uwb_tag_is_located() {
    let truth = read("data/ranging/truth.csv");
    assert_eq!(truth.lines().count(), 15);
    for row in truth
        .lines()
        .skip(1)
        .map(|line| line.split(',').collect::<Vec<_>>())
    {
        let data = path(&format!("data/ranging/{}", row[0]));
        let toml = format!(
            "[network]\ntopology = \"ring\"\n[problem]\nkind = \"range\"\ndata = {data:?}\nstart = [0, 0, 0]\n"
        );
        let expected: Vec<f64> = row[6..9].iter().map(|cell| cell.parse().unwrap()).collect();
        each_node(&Sandbox::with(&[("s.toml", &toml)]).solve("s.toml"), "x")
            .iter()
            .for_each(|x| assert_near(x, &expected, 1e-6));
    }
}

#[test]
#[ignore = "needs ../shared"]
fn lambda2_is_discovered_on_real_backbones() {
    for network in [edges("abilene.csv"), edges("geant2012.csv")] {
        let sandbox = drawn_on(&network);
        let truth = sandbox.run("plan s.toml --json").json()["lambda2"]["re"]
            .as_f64()
            .unwrap();
        let found = sandbox.solve("s.toml --set network.spectrum=discover")["lambda2"]["re"]
            .as_f64()
            .unwrap();
        assert!(
            found != truth && (found - truth).abs() < 0.01 * (1.0 - truth),
            "{found} for {truth}"
        );
    }
}

#[test]
#[ignore = "needs ../shared"]
fn gml_and_graphml_give_the_edge_lists_network() {
    for name in ["Abilene", "Geant2012", "Cogentco"] {
        let plans = [
            format!("{}.csv", name.to_lowercase()),
            format!("{name}.gml"),
            format!("{name}.graphml"),
        ]
        .map(|file| {
            drawn_on(&edges(&file))
                .run("plan s.toml --json")
                .expect(0, "lambda2")
                .json()
        });
        assert!(plans[1] == plans[0] && plans[2] == plans[0], "{name}");
    }
}

#[test]
#[ignore = "needs ../shared"]
fn kdl_runs_as_754_processes() {
    let sandbox = drawn_on(&edges("kdl.csv"));
    let result = sandbox.solve("s.toml --set method.mixing=exact");
    assert_eq!(each_node(&result, "pid").len(), 754);
    assert_same_bits(
        &result,
        &sandbox.solve("s.toml --set method.mixing=exact --in-process"),
    );
}

#[test]
#[ignore = "needs ../shared and Open MPI"]
fn the_case_study_runs_under_mpirun() {
    let sandbox = reference_draw();
    let mut coordinator =
        sandbox.start("coordinator s.toml --set network.nodes=30 --listen 127.0.0.1:0 --json");
    let mut mpirun = std::process::Command::new("mpirun");
    mpirun.args("--allow-run-as-root --oversubscribe --mca oob_tcp_if_include lo -n 30".split(' '));
    mpirun.args([
        binary(),
        "agent",
        "--coordinator",
        &coordinator.address(),
        "--data",
        &path("reference/case_study.csv"),
    ]);
    sandbox.spawn(&mut mpirun).end().expect(0, "converged");
    assert_same_bits(
        &coordinator.end().json(),
        &sandbox.solve("s.toml --in-process"),
    );
}
