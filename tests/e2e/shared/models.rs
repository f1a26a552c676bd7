use super::{path, reference};
use crate::support::{MIXINGS, Sandbox};
use serde_json::Value;

/// `errors` names the entry's field of standard errors.
pub fn assert_matches(entry: &Value, errors: &str, result: &Value) {
    let names = result["names"].as_array().unwrap();
    assert_eq!(
        names.len(),
        entry["x"].as_object().unwrap().len(),
        "{result}"
    );
    for (k, name) in names.iter().map(|name| name.as_str().unwrap()).enumerate() {
        let (x, error) = (
            entry["x"][name].as_f64().unwrap(),
            entry[errors][name].as_f64(),
        );
        assert!(
            (result["x"][k].as_f64().unwrap() - x).abs()
                <= error.map_or(1e-6 * x.abs(), |error| 1e-4 * error),
            "{name}: {result}"
        );
        assert!(
            error.is_none_or(
                |error| (result["std_err"][k].as_f64().unwrap() / error - 1.0).abs() < 1e-5
            ),
            "{name}, {errors}: {result}"
        );
    }
    for figure in ["log_likelihood", "deviance", "null_deviance", "aic"] {
        assert!(
            entry[figure]
                .as_f64()
                .is_none_or(
                    |value| (result["fit"][figure].as_f64().unwrap() / value - 1.0).abs() < 1e-5
                ),
            "{figure}: {result}"
        );
    }
    assert!(entry["rows"].is_null() || entry["rows"] == result["rows_used"]);
}

#[test]
#[ignore = "needs ../shared"]
fn every_reference_model_is_matched_under_each_mixing() {
    for entry in reference("models.json").as_array().unwrap() {
        let mut problem: toml::Table = serde_json::from_value(entry["problem"].clone()).unwrap();
        problem.insert(
            "data".into(),
            path(&format!(
                "data/regression/{}",
                entry["file"].as_str().unwrap()
            ))
            .into(),
        );
        problem.extend(
            entry["node_column"]
                .as_str()
                .map(|column| ("node_column".to_owned(), column.into())),
        );
        let network = if entry["node_column"].is_null() {
            "[network]\nnodes = 5\n"
        } else {
            ""
        };
        let sandbox = Sandbox::with(&[(
            "s.toml",
            &format!(
                "{network}{}",
                toml::Table::from_iter([("problem".to_owned(), problem.into())])
            ),
        )]);
        let variants = [
            ("std_err", ""),
            ("std_err_robust", "errors=robust"),
            ("std_err_dispersion", "errors=dispersion"),
            ("std_err_cluster_firm", "cluster=firm"),
        ];
        for (errors, key) in variants
            .into_iter()
            .filter(|(errors, key)| key.is_empty() || entry[errors].is_object())
        {
            let key = if key.is_empty() {
                String::new()
            } else {
                format!("--set problem.{key}")
            };
            MIXINGS.iter().for_each(|mixing| {
                assert_matches(
                    entry,
                    errors,
                    &sandbox.solve(&format!("s.toml --set method.mixing={mixing} {key}")),
                )
            });
        }
    }
}
