use super::{edges, path, read, reference};
use crate::support::{Sandbox, assert_each_near, assert_near, each_node, floats};
use dnewton_solver::algebra::norm;
use serde_json::Value;

const RING_OF_30: &str = "nodes = 30";

pub fn wdbc_model() -> String {
    format!(
        "response = \"c2\"\nl2 = 1\nfeatures = {:?}",
        (3..=32)
            .map(|column| format!("c{column}"))
            .collect::<Vec<_>>()
    )
}

fn scenario(fit: &str, network: &str, model: &str) -> Sandbox {
    let fit = &reference("pooled_fits.json")[fit];
    let data = path(&format!(
        "data/regression/{}",
        fit["file"].as_str().unwrap()
    ));
    Sandbox::with(&[(
        "s.toml",
        &format!(
            "[network]\n{network}\n[problem]\nkind = {}\ndata = {data:?}\n{model}\n",
            fit["kind"]
        ),
    )])
}

pub fn assert_matches(fit: &str, result: &Value) {
    let fit = &reference("pooled_fits.json")[fit];
    let expected = floats(&fit["x"]);
    each_node(result, "x")
        .iter()
        .for_each(|x| assert_near(x, &expected, 1e-6 * norm(&expected)));
    match fit["std_err"] {
        Value::Null => assert!(result["std_err"].is_null()),
        _ => assert_each_near(&result["std_err"], &floats(&fit["std_err"]), 1e-4),
    }
}

fn assert_default_run_matches(fit: &str, sandbox: &Sandbox, options: &str) {
    let plan = sandbox.run(&format!("plan s.toml --json {options}")).json();
    let step = plan["mixings"]["neighbors"]["step"].as_f64().unwrap();
    let result = sandbox.solve(&format!("s.toml {options}"));
    assert_matches(fit, &result);
    assert!(
        result["rounds"].as_f64().unwrap() <= 2.5 * 18.4 / step,
        "{fit}: {} rounds",
        result["rounds"]
    );
}

#[test]
#[ignore = "needs ../shared"]
fn every_pooled_fit_is_matched_with_default_settings() {
    let (abilene, heart) = (
        &edges("abilene.csv")[..],
        "node_column = \"site\"\nresponse = \"disease\"",
    );
    let categories = format!(
        "{heart}\nfeatures = [\"cp\", \"restecg\", \"age\", \"sex\", \"oldpeak\"]\ncategorical = [\"cp\", \"restecg\"]"
    );
    let fits = [
        ("heart", "", heart),
        ("heart_categorical", "", &categories),
        (
            "grunfeld",
            "",
            "node_column = \"firm\"\nresponse = \"invest\"\nfeatures = [\"value\", \"capital\"]",
        ),
        ("wine", abilene, "response = \"quality\""),
        ("randhie", abilene, "response = \"mdvis\""),
        ("spambase", abilene, "response = \"c58\""),
        ("wdbc", abilene, &wdbc_model()),
        ("heart_scale", abilene, "l2 = 1"),
        ("a1a", abilene, "l2 = 1"),
        ("a9a", abilene, "l2 = 1"),
        ("mushrooms", abilene, "l2 = 1"),
    ];
    assert_eq!(
        fits.len(),
        reference("pooled_fits.json").as_object().unwrap().len()
    );
    for (fit, network, model) in fits {
        assert_default_run_matches(fit, &scenario(fit, network, model), "");
    }
}

#[test]
#[ignore = "needs ../shared"]
fn sorted_labels_and_a_directed_graph_are_no_obstacle() {
    let (sandbox, rows) = (
        scenario("wdbc", &edges("geant2012.csv"), &wdbc_model()),
        read("data/regression/wdbc.data"),
    );
    let mut sorted: Vec<&str> = rows.lines().collect();
    sorted.sort_by_key(|row| row.split(',').nth(1));
    sandbox.write("sorted.csv", sorted.join("\n"));
    assert_default_run_matches("wdbc", &sandbox, "--set problem.data=sorted.csv");
    let grenoble = edges("grenoble_directed.csv") + "\ndirected = true";
    assert_default_run_matches(
        "randhie",
        &scenario("randhie", &grenoble, "response = \"mdvis\""),
        "",
    );
}

#[test]
#[ignore = "needs ../shared"]
fn faster_mixings_meet_their_round_targets_on_wdbc() {
    for (mixing, limit) in [("exact", 500), ("chebyshev", 650)] {
        let result = scenario("wdbc", RING_OF_30, &wdbc_model())
            .solve(&format!("s.toml --set method.mixing={mixing}"));
        assert_matches("wdbc", &result);
        assert!(result["rounds"].as_u64().unwrap() <= limit);
    }
}

#[test]
#[ignore = "needs ../shared"]
fn wdbc_without_a_penalty_is_separated() {
    for mixing in ["neighbors", "chebyshev", "exact"] {
        let sandbox = scenario("wdbc", &edges("abilene.csv"), &wdbc_model());
        sandbox
            .run(&format!(
                "run s.toml --set problem.l2=0 --set method.mixing={mixing}"
            ))
            .expect(1, "separation");
    }
}

#[test]
#[ignore = "needs ../shared"]
fn missing_cells_are_dropped_and_counted() {
    let features = "features = [\"age\", \"sex\", \"cp\", \"trestbps\", \"chol\", \"fbs\", \"restecg\", \"thalach\", \"exang\", \"oldpeak\"]";
    let sandbox = scenario(
        "heart",
        "",
        &format!("node_column = \"site\"\nresponse = \"num\"\n{features}"),
    );
    let rows = read("data/regression/heart4.csv");
    let recoded = ["2", "3", "4"].iter().fold(rows, |rows, grade| {
        rows.replace(&format!(",{grade}\n"), ",1\n")
    });
    sandbox.write("gaps.csv", recoded);
    let result = sandbox.solve("s.toml --set problem.data=gaps.csv");
    assert_matches("heart", &result);
    assert_eq!(
        each_node(&result, "rows_dropped")
            .iter()
            .filter_map(Value::as_u64)
            .sum::<u64>(),
        920 - 740
    );
}
