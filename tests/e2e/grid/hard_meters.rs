//! Few meters, gross errors, and very precise meters.

use super::{assert_state, keep_meters, scipy, sound_example};
use crate::support::{Sandbox, csv_rows, floats};
use serde_json::{Value, json};

fn removed(result: &Value) -> Vec<&str> {
    let meters = result["removed_meters"].as_array().unwrap();
    Vec::from_iter(meters.iter().map(|row| row["meter"].as_str().unwrap()))
}

fn with_meter(row: &str) -> Sandbox {
    let sandbox = sound_example();
    sandbox.write(
        "meters.csv",
        format!("{}{row}\n", sandbox.read("meters.csv")),
    );
    sandbox
}

#[test]
fn whatever_meters_are_missing_each_voltage_is_right_or_empty() {
    let (sandbox, expected) = (sound_example(), floats(&scipy()["sound"]["v"]));
    let (table, mut estimated) = (sandbox.read("meters.csv"), 0);
    for seed in 0..30u64 {
        sandbox.write("meters.csv", &table);
        keep_meters(&sandbox, |cells| {
            let number: u64 = cells[0][1..].parse().unwrap();
            let drawn = (number + 100 * seed)
                .pow(2)
                .wrapping_mul(0x9E37_79B9_7F4A_7C15)
                >> 32;
            drawn % 10 > 2 + seed % 3
        });
        let result = sandbox
            .run(&format!("run s.toml --in-process --json --out {seed}"))
            .json();
        let buses = csv_rows(&sandbox.read(&format!("{seed}/parameters.csv")));
        for (bus, expected) in buses
            .iter()
            .zip(&expected)
            .filter(|(bus, _)| !bus.0["v"].is_empty())
        {
            let miss = (bus.number("v") - expected).abs() / bus.number("v_std_err");
            assert!(
                miss < 5.0,
                "{seed}: {bus:?} is not {expected}: {}",
                result["message"]
            );
            estimated += 1;
        }
        let is_whole = buses
            .iter()
            .all(|bus| !bus.0["v"].is_empty() && !bus.0["angle"].is_empty());
        assert_eq!(
            result["status"] == "converged",
            is_whole,
            "{seed}: {}",
            result["message"]
        );
    }
    assert!(estimated > 25 * expected.len(), "{estimated}");
}

#[test]
fn a_gross_error_is_named_or_removed_however_large() {
    for reading in ["23647", "32767", "85751400", "-1e12"] {
        let sandbox = with_meter(&format!("stuck,p,1,,{reading},1"));
        let told = sandbox.run("run s.toml --in-process --json").json();
        assert!(
            told["message"]
                .as_str()
                .unwrap()
                .contains("meter `stuck` of area `1`"),
            "{told}"
        );
        let result = sandbox.solve("s.toml --in-process --set problem.bad_data=4 --out out");
        assert_eq!(removed(&result), ["stuck"]);
        assert_state(
            &csv_rows(&sandbox.read("out/parameters.csv")),
            &scipy()["sound"],
        );
    }
}

#[test]
fn a_very_precise_meter_that_is_wrong_is_not_taken_for_critical() {
    let wrong = floats(&scipy()["sound"]["v"])[1] + 0.04;
    let result =
        with_meter(&format!("pmu,v,2,,{wrong},1e-5")).solve("s.toml --set problem.bad_data=4");
    assert_eq!(
        (removed(&result), &result["critical_meters"]),
        (vec!["pmu"], &json!([]))
    );
}
