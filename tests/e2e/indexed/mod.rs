//! Indexed parameters, and elimination along the tree. SciPy's figures are in `tests/fixtures/scipy`.

mod against_scipy;
mod faults;
mod noise;
mod own_functions;
mod partial;
mod refusals;
mod sparse_messages;

use crate::support::{Sandbox, fixture, floats};
use serde_json::Value;

fn example(name: &str) -> Sandbox {
    let sandbox = Sandbox::new();
    sandbox.run(&format!("init {name}")).expect(0, "Wrote");
    sandbox
}

fn scipy(case: &str) -> Value {
    let text = std::fs::read_to_string(fixture("scipy/indexed.json")).unwrap();
    serde_json::from_str::<Value>(&text).unwrap()[case].clone()
}

/// A formula on a path of nodes, which the column `node` names.
fn formula(keys: &str, rows: &str) -> Sandbox {
    let scenario = format!(
        "[network]\ntopology = 'path'\n[problem]\nkind = 'formula'\ndata = 'd.csv'\nnode_column = 'node'\n{keys}\n"
    );
    Sandbox::with(&[("s.toml", &scenario), ("d.csv", rows)])
}

#[track_caller]
fn assert_matches(result: &Value, expected: &Value, within: f64) {
    assert_eq!(result["names"], expected["names"]);
    for (k, (found, x)) in floats(&result["x"])
        .iter()
        .zip(floats(&expected["x"]))
        .enumerate()
    {
        assert!(
            (found - x).abs() <= within,
            "{}: {found} is not {x}",
            result["names"][k]
        );
    }
    for (k, error) in expected["std_err"]
        .as_array()
        .into_iter()
        .flatten()
        .enumerate()
    {
        match (result["std_err"][k].as_f64(), error.as_f64()) {
            (Some(found), Some(error)) => assert!(
                (found / error - 1.0).abs() < 1e-5,
                "{k}: {found} is not {error}"
            ),
            (found, error) => assert_eq!(found, error, "{k}"),
        }
    }
    let objective = result["objective"].as_f64().unwrap() / expected["objective"].as_f64().unwrap();
    assert!((objective - 1.0).abs() < 1e-8, "{objective}");
}

#[test]
fn an_index_keeps_its_own_apostrophe_as_the_next_runs_start() {
    let sandbox = crate::cases::case("sparse/starts-lose-an-apostrophe");
    sandbox.solve("s.toml --out out");
    let again =
        sandbox.solve("s.toml --set problem.start= --set problem.starts=out/parameters.csv");
    crate::support::assert_near(&again["x"], &[1.5, 4.0], 1e-7);
}

/// SciPy's figures are for a noise that is estimated.
fn grid() -> Sandbox {
    let sandbox = example("grid-formula");
    sandbox.write(
        "grid.toml",
        sandbox.read("grid.toml").replace("\nnoise = 1", "\n"),
    );
    sandbox
}
