use super::{path, read};
use crate::support::{Sandbox, assert_each_near, floats};
use serde_json::Value;

const LINEAR: [&str; 4] = ["Filip", "Longley", "Norris", "Pontius"];

struct Dataset {
    header: Vec<String>,
    sandbox: Sandbox,
}

impl Dataset {
    fn open(name: &str) -> Self {
        let text = read(&format!("data/nist/{name}.dat"));
        let lines: Vec<&str> = text.lines().collect();
        let table = lines[59..].join("\n").replace("Data:", "");
        Self {
            header: lines[..59]
                .iter()
                .map(|line| line.trim().to_owned())
                .collect(),
            sandbox: Sandbox::with(&[("d.txt", &table)]),
        }
    }

    /// One column of the header's table of parameters, counted from its right edge.
    fn column(&self, from_right: usize) -> Vec<f64> {
        let is_parameter = |line: &&String| {
            line.starts_with(['b', 'B'])
                && line[1..].starts_with(|c: char| c.is_ascii_digit())
                && !line.contains(['*', '('])
        };
        self.header
            .iter()
            .filter(is_parameter)
            .map(|line| {
                line.split_whitespace()
                    .rev()
                    .nth(from_right)
                    .unwrap()
                    .parse()
                    .unwrap()
            })
            .collect()
    }

    fn residual(&self) -> String {
        let is_start = |line: &String| {
            line.split_once('=')
                .is_some_and(|(left, _)| ["y", "log[y]"].contains(&left.trim()))
        };
        let model: Vec<&str> = self
            .header
            .iter()
            .skip_while(|line| !is_start(line))
            .take_while(|line| !line.is_empty())
            .map(String::as_str)
            .collect();
        let model = model.join(" ").replace('[', "(").replace(']', ")");
        let (left, right) = model.split_once('=').unwrap();
        format!("{left} - ({})", right.rsplit_once('+').unwrap().0)
    }

    fn fit(&self, problem: &str, mixing: &str) -> Value {
        self.sandbox.write(
            "s.toml",
            format!("[network]\nnodes = 4\n[problem]\ndata = \"d.txt\"\n{problem}\n"),
        );
        self.sandbox
            .run(&format!("run s.toml --json --set method.mixing={mixing}"))
            .json()
    }

    fn fit_formula(&self, residual: &str, start: &[f64], mixing: &str) -> Value {
        let start: Vec<String> = start
            .iter()
            .enumerate()
            .map(|(k, value)| format!("b{} = {value:?}", k + 1))
            .collect();
        self.fit(
            &format!(
                "kind = \"formula\"\nresidual = {residual:?}\nstart = {{ {} }}",
                start.join(", ")
            ),
            mixing,
        )
    }

    fn fit_polynomial(&self) -> Value {
        let terms: Vec<String> = (0..self.column(1).len())
            .map(|power| format!("b{} * x^{power}", power + 1))
            .collect();
        self.fit_formula(
            &format!("y - ({})", terms.join(" + ")),
            &vec![0.0; terms.len()],
            "exact",
        )
    }
}

#[test]
#[ignore = "needs ../shared"]
fn five_formulas_match_their_certified_values_with_default_settings() {
    for name in ["Misra1a", "Chwirut2", "DanWood", "Gauss1", "Rat42"] {
        let data = Dataset::open(name);
        let result = data.fit_formula(&data.residual(), &data.column(2), "neighbors");
        assert_each_near(&result["x"], &data.column(1), 1e-6);
        assert_each_near(&result["std_err"], &data.column(0), 1e-3);
    }
}

#[test]
#[ignore = "needs ../shared"]
fn exact_mixing_solves_at_least_52_of_the_54_starts_and_claims_no_other() {
    assert!(solved_starts("exact") >= 52);
}

#[test]
#[ignore = "needs ../shared"]
fn default_settings_solve_at_least_53_of_the_54_starts_and_claim_no_other() {
    assert!(solved_starts("") >= 53);
}

fn solved_starts(mixing: &str) -> usize {
    let files = std::fs::read_dir(path("data/nist"))
        .unwrap()
        .map(|file| file.unwrap().path());
    let names = files
        .map(|file| file.file_stem().unwrap().display().to_string())
        .filter(|name| !LINEAR.contains(&name.as_str()));
    let mut solved = Vec::new();
    for (name, data) in names.map(|name| (name.clone(), Dataset::open(&name))) {
        for start in [3, 2] {
            let result = data.fit_formula(&data.residual(), &data.column(start), mixing);
            let is_certified = floats(&result["x"])
                .iter()
                .zip(data.column(1))
                .all(|(x, certified)| (x / certified - 1.0).abs() < 1e-6);
            assert_eq!(
                result["status"] == "converged",
                is_certified,
                "{name}: {result}"
            );
            solved.push(is_certified);
        }
    }
    assert_eq!(solved.len(), 54);
    let count = solved.iter().filter(|&&solved| solved).count();
    println!("{count} starts are solved");
    count
}

#[test]
#[ignore = "needs ../shared"]
fn linear_sets_reach_eight_digits_and_filip_is_called_ill_conditioned() {
    for name in ["Longley", "Norris", "Pontius"] {
        let data = Dataset::open(name);
        let result = if name == "Pontius" {
            data.fit_polynomial()
        } else {
            data.fit("kind = \"linear\"\nresponse = \"y\"", "exact")
        };
        assert_each_near(&result["x"], &data.column(1), 1e-8);
    }
    let filip = Dataset::open("Filip").fit_polynomial();
    assert!(
        filip["status"] == "stalled"
            && filip["message"]
                .as_str()
                .unwrap()
                .contains("ill-conditioned"),
        "{filip}"
    );
}

#[test]
#[ignore = "needs ../shared"]
fn filip_and_wampler_keep_their_digits_with_default_settings() {
    let filip = Dataset::open("Filip");
    let powers: Vec<String> = (1..=10).map(|power| format!("I(x^{power})")).collect();
    filip.sandbox.write(
        "s.toml",
        format!(
            "[problem]\nkind = \"linear\"\ndata = \"d.txt\"\nmodel = \"y ~ {}\"\n",
            powers.join(" + ")
        ),
    );
    for nodes in [4, 12] {
        let result = filip
            .sandbox
            .solve(&format!("s.toml --set network.nodes={nodes}"));
        assert_each_near(&result["x"], &filip.column(1), 1e-7);
        assert_each_near(&result["std_err"], &filip.column(0), 1e-6);
        for (name, within) in [("wampler4", 1e-7), ("wampler5", 1e-5)] {
            let scenario = path(&format!("cases/tables/nist-{name}/scenario.toml"));
            for deal in [
                String::new(),
                format!("--set problem.node_column= --set network.nodes={nodes}"),
            ] {
                assert_each_near(
                    &filip.sandbox.solve(&format!("{scenario} {deal}"))["x"],
                    &[1.0; 6],
                    within,
                );
            }
        }
    }
}
