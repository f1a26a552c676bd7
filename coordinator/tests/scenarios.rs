use dnewton_coordinator::plan::Plan;
use dnewton_coordinator::scenario::Scenario;
use dnewton_solver::method::{Mixing, Step};
use dnewton_table::text::Text;

const RANGE: &str = "[problem]\nkind = \"squared-range\"\n";

fn plan(toml: &str, file: &str, changes: &[&str]) -> dnewton_table::Result<Plan> {
    let folder = tempfile::tempdir().unwrap();
    std::fs::write(folder.path().join("g.csv"), file).unwrap();
    let changes: Vec<String> = changes.iter().map(|&change| change.into()).collect();
    Plan::new(
        Scenario::parse(
            &Text::decode("s.toml", toml.as_bytes())?,
            folder.path(),
            &changes,
        )?,
        None,
    )
}

fn assert_says(result: dnewton_table::Result<Plan>, expected: &str) {
    let error = result
        .err()
        .unwrap_or_else(|| panic!("no error, where {expected:?} is due"));
    assert!(error.to_string().contains(expected), "{error}");
}

#[test]
fn mistakes_name_their_line_and_a_remedy() {
    for (rest, expected) in [
        (
            "[method]\ntolerence = 1e-6",
            "s.toml, line 4: unknown key `method.tolerence`. Did you mean `tolerance`?",
        ),
        (
            "beta = 0.1",
            "line 3: unknown key `problem.beta`. It belongs under [method]",
        ),
        (
            "[method]\nmixing = \"exakt\"",
            "line 4: `method.mixing` cannot be `exakt`. Did you mean `exact`?",
        ),
        (
            "[method]\nstep = -1",
            "line 4: `method.step` must be a number above 0",
        ),
        (
            "[method]\ntolerance = nan",
            "line 4: `method.tolerance` must be",
        ),
        (
            "[method]\nstep = \"guaranteed\"",
            "needs `beta`, `gamma`, `delta` and `start_bound`",
        ),
        ("response = \"y\"", "line 3: `problem.response` has no use"),
        ("l2 = ", "line 3: `l2 =` is not valid TOML"),
        ("[network]\nnodes = 1000000000", "the limit"),
        ("[network]\nrelay = \"http://hub:7800\"", "HOST:PORT"),
        (
            "[network]\nnodes = [\"a\", \"a\"]",
            "two nodes are named `a`",
        ),
        (
            "[network]\ntopology = \"paper-ring\"\n[method]\nmixing = \"chebyshev\"",
            "needs an undirected graph",
        ),
    ] {
        assert_says(plan(&format!("{RANGE}{rest}"), "", &[]), expected);
    }
    assert_says(
        plan(&format!("format = 2\nnovelty = 1\n{RANGE}"), "", &[]),
        "upgrade dnewton",
    );
    assert_says(
        plan(
            "[problem]\nkind = \"formula\"\nstart = { a = 1 }\nloss = \"a + * 2\"",
            "",
            &[],
        ),
        "    a + * 2\n        ^",
    );
}

#[test]
fn changes_set_replace_and_remove_keys() {
    let toml = format!("{RANGE}[method]\nbeta = 0.1\nstep = 0.5\n[network]\nedges = \"none.csv\"");
    let changed = plan(
        &toml,
        "",
        &[
            "method.mixing=exact",
            "method.step=",
            "network.topology=star",
            "network.nodes=[\"a\", 2]",
            "seed=9",
        ],
    )
    .unwrap();
    let Scenario { method, seed, .. } = changed.scenario;
    assert_eq!(
        (method.mixing, method.step, method.beta, seed),
        (Mixing::Exact, Step::Adaptive, Some(0.1), 9)
    );
    assert_eq!(changed.names, ["a", "2"]);
    assert_says(
        plan(RANGE, "", &["method.stp=1"]),
        "--set `method.stp=1`: unknown key",
    );
}

#[test]
fn unusable_graphs_name_the_part_row_or_column() {
    for (key, file, expected) in [
        (
            "edges",
            "a,b\nc,d\nd,e\n",
            "Its 2 parts are\n  `c`, `d`, `e`\n  `a`, `b`",
        ),
        (
            "weights",
            "0.5,0.5\n0.4,0.5\n",
            "row 2 (node `1`) sums to 0.9",
        ),
        (
            "weights",
            "0.5,0.5\n0.25,0.75\n",
            "column 1 (node `0`) sums to 0.75",
        ),
        (
            "weights",
            "1.5,-0.5\n-0.5,1.5\n",
            "row 1 (node `0`), column 2 (node `1`) is negative",
        ),
        ("weights", "0,1\n1,0\n", "periodic (period 2)"),
    ] {
        assert_says(
            plan(RANGE, file, &[&format!("network.{key}=g.csv")]),
            expected,
        );
    }
}

#[test]
fn typed_rounding_in_weights_is_repaired_with_a_notice() {
    let plan = plan(
        RANGE,
        &"0.333,0.333,0.333\n".repeat(3),
        &["network.weights=g.csv"],
    )
    .unwrap();
    assert!(
        plan.notices[0].contains("repaired") && plan.network.spectrum.lambda2.modulus() < 0.002
    );
}

#[test]
fn listed_nodes_choose_a_graph_files_labels_over_its_ids() {
    let gml = "graph [ node [ id 0 label \"Bern\" ] node [ id 1 label \"Chur\" ] edge [ source 0 target 1 ] ]";
    assert_eq!(
        plan(RANGE, gml, &["network.edges=g.csv"]).unwrap().names,
        ["0", "1"]
    );
    assert_eq!(
        plan(
            RANGE,
            gml,
            &["network.edges=g.csv", "network.nodes=[\"Chur\", \"Bern\"]"]
        )
        .unwrap()
        .names,
        ["Bern", "Chur"]
    );
}
