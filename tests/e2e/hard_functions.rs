//! One table of hard functions, through every path: dense, indexed, batched, and each mixing.
//!
//! Each expected answer follows from the function's algebra. There are three nodes with one row each,
//! in which `c` is −1, 0 and 1.

use crate::support::{Sandbox, csv_rows, floats};

#[derive(Clone, Copy)]
enum Expected {
    Minimum(&'static [f64]),
    /// The status, and words from the message.
    Failure(&'static str, &'static str),
}
use Expected::{Failure, Minimum};

const UNBOUNDED: Expected = Failure("diverged", "no lower bound");
const SADDLE: Expected = Failure("stalled", "saddle point");
const UNDETERMINED: Expected = Failure("stalled", "do not determine");
const NOT_UNIQUE: Expected = Failure("stalled", "not unique");

/// The keys of `[problem]`, in which `A` and `B` stand for the parameters where a formula uses them.
#[rustfmt::skip]
const TABLE: &[(&str, Expected)] = &[
    // Degenerate minima
    ("loss = '(A - 2)^4'; start = { a = 0 }", Minimum(&[2.0])),
    ("loss = '7 + (A - 2)^6'; start = { a = 5 }", Minimum(&[2.0])),
    ("loss = '(A - 2)^4 + (B - c - 1)^2'; start = { a = 0, b = 0 }", Minimum(&[2.0, 1.0])),
    ("residual = '(A - 2)^2'; start = { a = 3 }", Minimum(&[2.0])),
    ("residual = 'A^2 + 1'; start = { a = 1 }", Minimum(&[0.0])),
    ("loss = '(A - B)^2 + (A + B - 2)^6'; start = { a = 0, b = 3 }", Failure("stalled", "degenerate")),
    // Inflections
    ("loss = 'A^3'; start = { a = 1 }", UNBOUNDED),
    ("loss = '5 + (A - 2)^3'; start = { a = 3 }", UNBOUNDED),
    ("loss = 'A^5 + (B - c - 1)^2'; start = { a = 1, b = 0 }", UNBOUNDED),
    ("loss = '4 * A^3 + 3 * A^4'; start = { a = 1 }", Minimum(&[-1.0])),
    ("loss = 'A^3'; start = { a = 0 }", Failure("stalled", "level point")),
    ("loss = 'A^3'; start = { a = 1 }; lower = { a = -1 }", Minimum(&[-1.0])),
    // Saddles and maxima
    ("loss = 'A * B'; start = { a = 0, b = 0 }", SADDLE),
    ("loss = 'A^2 - B^2 + B^4'; start = { a = 1, b = 0 }", SADDLE),
    ("loss = 'A^2 - 2 * B^2 + B^4'; start = { a = 1, b = 0.001 }", Minimum(&[0.0, 1.0])),
    ("residual = 'A^2 - 1'; start = { a = 0 }", SADDLE),
    ("loss = '-A^2'; start = { a = 0 }; lower = { a = 0 }; upper = { a = 1 }", SADDLE),
    // No lower bound, or no minimum
    ("loss = '(2 + c) * A'; start = { a = 0 }", UNBOUNDED),
    ("loss = '-A^2'; start = { a = 1 }", UNBOUNDED),
    ("loss = '-log(A)'; start = { a = 1 }", UNBOUNDED),
    ("loss = 'A + (B - c)^2'; start = { a = 0, b = 1 }", UNBOUNDED),
    ("loss = 'exp(-A)'; start = { a = 0 }", Failure("stalled", "")),
    // Flat tails
    ("loss = 'softplus(A - c - 3) + softplus(c + 3 - A)'; start = { a = 100 }", Minimum(&[3.0])),
    ("loss = 'softplus(A - c - 3) + softplus(c + 3 - A)'; start = { a = -5000 }", Minimum(&[3.0])),
    ("loss = 'sqrt(1 + (A - c - 3)^2) + sqrt(1 + (B - A)^2)'; start = { a = 1000, b = -40 }", Minimum(&[3.0, 3.0])),
    ("residual = 'A - c - 3'; start = { a = 1000 }; robust = 'huber'; robust_scale = 0.5", Minimum(&[3.0])),
    ("loss = 'exp(A - c) - A'; start = { a = -200 }", Minimum(&[-0.308_993_675_776_270_6])),
    // Flat directions, and bounds
    ("residual = 'A * B - 2 - c'; start = { a = 1, b = 1 }", UNDETERMINED),
    ("residual = 'A - B - 3 - c'; start = { a = 0, b = 0 }; lower = { a = 0, b = 0 }", UNDETERMINED),
    ("residual = '(2 + c) * (A + B) - 7.3'; start = { a = 1, b = 1 }; upper = { a = 1 }", UNDETERMINED),
    ("residual = 'A + B + 3 + c'; start = { a = 1, b = 1 }; lower = { a = 0, b = 0 }", Minimum(&[0.0, 0.0])),
    ("loss = '(2 + c) * A - B'; start = { a = 1, b = 1 }; lower = { a = -2 }; upper = { b = 5 }", Minimum(&[-2.0, 5.0])),
    ("loss = '(A - c)^2'; start = { a = 1 }; lower = { a = 0 }", Minimum(&[0.0])),
    ("residual = '(A - 5 * c) * (c != 0)'; start = { a = 1 }; robust = 'huber'; robust_scale = 0.1", NOT_UNIQUE),
    ("residual = '(A + 2.5 - 1.8 * c) * (c != 0)'; start = { a = 10 }; robust = 'huber'; robust_scale = 0.1", NOT_UNIQUE),
    ("residual = '(A + 2.5 - 1.8 * c) * (c != 0)'; start = { a = -4.25 }; robust = 'huber'; robust_scale = 0.1", NOT_UNIQUE),
    // Curved valleys and stiff rows
    ("loss = '100 * (B - A^2)^2 + (1 - A)^2'; start = { a = -1.2, b = 1 }", Minimum(&[1.0, 1.0])),
    ("residual = 'ifelse(c == 0, 1e5 * (B - A^2), 1 - A)'; start = { a = -1.2, b = 1 }", Minimum(&[1.0, 1.0])),
    ("residual = 'ifelse(c == 0, 1e9 * (A - B), ifelse(c < 0, A - 1, B - 3))'; start = { a = 0, b = 0 }", Minimum(&[2.0, 2.0])),
    // The root of 0
    ("residual = 'ifelse(c == 0, sqrt((A - B)^2) - 2, ifelse(c < 0, A - 1, B - 3))'; start = { a = 0, b = 0 }", Minimum(&[1.0, 3.0])),
    ("residual = 'ifelse(c == 0, sqrt(A^2) - 2, A)'; start = { a = 0 }", Failure("stalled", "square root of 0")),
];

#[derive(Clone, Copy, Debug, PartialEq)]
enum Path {
    Dense(&'static str),
    Indexed,
    Batched,
}

/// The status, the message and x.
fn run(keys: &str, path: Path) -> (String, String, Vec<f64>) {
    let index = if path == Path::Indexed { "[k]" } else { "" };
    let keys = keys
        .replace("; ", "\n")
        .replace('A', &format!("a{index}"))
        .replace('B', &format!("b{index}"));
    let (mixing, by, groups) = match path {
        Path::Dense(mixing) => (mixing, "", 1),
        Path::Indexed => ("", "", 1),
        Path::Batched => ("", "by = 'k'", 2),
    };
    let rows: String = (1..=groups)
        .map(|k| format!("p,{k},-1\nq,{k},0\nr,{k},1\n"))
        .collect();
    let sandbox = Sandbox::with(&[
        ("d.csv", &format!("node,k,c\n{rows}")),
        (
            "s.toml",
            &format!(
                "[problem]\nkind = 'formula'\ndata = 'd.csv'\nnode_column = 'node'\n{keys}\n{by}"
            ),
        ),
    ]);
    let ended = sandbox.run(&format!(
        "run s.toml --json --in-process --out out --set method.mixing={mixing}"
    ));
    assert!(matches!(ended.code, Some(0 | 1)), "{keys}: {ended:?}");
    if path == Path::Batched {
        let row = &csv_rows(&sandbox.read("out/estimates.csv"))[1];
        let x = ["a", "b"]
            .into_iter()
            .filter(|name| row.0.contains_key(*name))
            .map(|name| row.number(name));
        return (
            row.0["status"].clone(),
            row.0["message"].clone(),
            x.collect(),
        );
    }
    let result = ended.json();
    let text = |field: &str| result[field].as_str().unwrap().to_owned();
    let x = if text("status") == "converged" {
        floats(&result["x"])
    } else {
        Vec::new()
    };
    (text("status"), text("message"), x)
}

/// A path that `may_give_up` need not reach the verdict, but must never claim a wrong minimum.
fn assert_verdicts(path: Path, may_give_up: bool) {
    let mut wrong = Vec::new();
    for (keys, expected) in TABLE {
        let (status, message, x) = run(keys, path);
        let is_right = match expected {
            Minimum(at) => {
                status == "converged" && dnewton_solver::algebra::distance(&x, at) < 1e-6
            }
            Failure(due, words) => status == *due && message.contains(words),
        };
        if !is_right && (status == "converged" || !may_give_up) {
            wrong.push(format!("{keys}\n    {status} {x:?}: {message}"));
        }
    }
    assert!(wrong.is_empty(), "{path:?}:\n{}", wrong.join("\n"));
}

#[test]
fn dense() {
    assert_verdicts(Path::Dense("exact"), false);
}

#[test]
fn indexed() {
    assert_verdicts(Path::Indexed, false);
}

#[test]
fn batched() {
    assert_verdicts(Path::Batched, false);
}

#[test]
fn by_default() {
    assert_verdicts(Path::Dense(""), false);
}

#[test]
fn a_recursion_that_may_not_fall_back_claims_no_wrong_minimum() {
    for mixing in ["momentum", "neighbors", "chebyshev"] {
        assert_verdicts(Path::Dense(mixing), true);
    }
}

/// Whitening turns the axes once, while double-double arithmetic follows the row as it curves.
#[test]
fn a_very_heavy_curved_row_is_solved_with_an_index_and_named_without() {
    let keys = "residual = 'ifelse(c == 0, 1e8 * (A * B - 4), ifelse(c < 0, A - 1.9, B - 1.9))'; start = { a = 1.5, b = 2.5 }";
    let (status, _, x) = run(keys, Path::Indexed);
    assert!(status == "converged" && dnewton_solver::algebra::distance(&x, &[2.0, 2.0]) < 1e-6);
    let (status, message, _) = run(keys, Path::Dense("exact"));
    assert!(
        status == "stalled" && message.contains("(line 3 at node `q`) weigh so much more"),
        "{message}"
    );
}
