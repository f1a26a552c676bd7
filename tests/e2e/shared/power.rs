//! The public grids, against their pooled estimates.

use super::path;
use crate::grid::assert_pooled;
use crate::support::{Sandbox, assert_near, csv_rows};
use serde_json::json;
use std::process::Command;

fn grid(name: &str, packing: &str) -> Sandbox {
    let file = |ending: &str| path(&format!("data/power/{name}.{ending}"));
    let areas = match name {
        "case_ACTIVSg2000" | "feeder" => String::new(),
        _ => format!("areas = {:?}\n", file("areas.csv")),
    };
    let [case, meters, pooled] =
        ["m", "meters.csv", "pooled.csv"].map(|ending| file(&format!("{ending}{packing}")));
    let sandbox = Sandbox::with(&[(
        "s.toml",
        &format!("[problem]\nkind = 'grid'\ncase = {case:?}\ndata = {meters:?}\n{areas}"),
    )]);
    sandbox.write(
        "pooled.csv",
        sandbox
            .spawn(Command::new("gzip").args(["-dcf", &pooled]))
            .end()
            .stdout,
    );
    sandbox
}

#[test]
#[ignore = "needs ../shared"]
fn five_grids_have_their_pooled_states_errors_and_tests() {
    for (name, packing, areas, test) in [
        ("feeder", "", 3, [3.9134, 10.0]),
        ("case118", "", 4, [293.7224, 334.0]),
        ("case_ACTIVSg2000", ".gz", 8, [5389.2175, 5514.0]),
        ("case6515rte", ".gz", 12, [15707.3566, 15860.0]),
        ("case9241pegase", ".gz", 16, [26936.2151, 27111.0]),
    ] {
        let sandbox = grid(name, packing);
        let result = sandbox.solve("s.toml --out out");
        assert_pooled(
            &sandbox.read("out/parameters.csv"),
            &sandbox.read("pooled.csv"),
        );
        assert_near(
            &json!(["statistic", "degrees_of_freedom"].map(|field| &result["chi_square"][field])),
            &test,
            1e-4,
        );
        assert_eq!(result["nodes"].as_array().unwrap().len(), areas);
        assert!(
            result["rounds"].as_u64().unwrap() <= 50,
            "{name}: {}",
            result["rounds"]
        );
    }
}

#[test]
#[ignore = "needs ../shared"]
fn exactly_the_three_bad_meters_go() {
    let bad = path("data/power/case118.bad.csv");
    let result = grid("case118", "").solve(&format!(
        "s.toml --set problem.data={bad} --set problem.bad_data=4"
    ));
    let removed = |field: &str| {
        json!(Vec::from_iter(
            result["removed_meters"]
                .as_array()
                .unwrap()
                .iter()
                .map(|meter| &meter[field])
        ))
    };
    assert_eq!(removed("meter"), json!(["m286", "m202", "m212"]));
    assert_near(&removed("standardised"), &[191.4, 7.72, 7.11], 0.01);
    assert_near(
        &json!([result["chi_square"]["statistic"]]),
        &[291.1385],
        1e-4,
    );
}

/// Baran and Wu's feeder has its lowest voltage, 0.9131, at bus 18, and loses 202.7 kW.
#[test]
#[ignore = "needs ../shared"]
fn a_case_in_ohms_is_converted_by_its_own_statements() {
    let case = path("data/power/case33bw.m");
    let text = std::fs::read_to_string(&case).unwrap();
    let rows = text
        .split("mpc.bus = [")
        .nth(1)
        .unwrap()
        .lines()
        .skip(2)
        .take(32);
    let loads = rows.map(|row| {
        let cells = Vec::from_iter(row.split_whitespace());
        format!(
            "p,{0},-{1}e-3,0.001\nq,{0},-{2}e-3,0.001\n",
            cells[0], cells[2], cells[3]
        )
    });
    let sandbox = Sandbox::with(&[
        (
            "s.toml",
            &format!("[problem]\nkind = 'grid'\ncase = {case:?}\ndata = 'm.csv'\n"),
        ),
        (
            "m.csv",
            &format!(
                "kind,bus,reading,sigma\nv,1,1,0.001\n{}",
                loads.collect::<String>()
            ),
        ),
    ]);
    sandbox.solve("s.toml --out out");
    let buses = csv_rows(&sandbox.read("out/parameters.csv"));
    let loss: f64 = buses.iter().map(|bus| bus.number("p")).sum();
    assert_near(
        &json!([buses[17].number("v"), loss]),
        &[0.9131, 0.2027],
        1e-4,
    );
}

#[test]
#[ignore = "needs ../shared"]
fn a_current_without_its_reactive_power_does_not_lead_to_the_mirror_image() {
    let sandbox = grid("case118", "");
    let table = std::fs::read_to_string(path("data/power/case118.meters.csv")).unwrap();
    let kept = table.lines().filter(|row| {
        !["m34,", "m37,", "m39,"]
            .iter()
            .any(|gone| row.starts_with(gone))
    });
    sandbox.write("few.csv", Vec::from_iter(kept).join("\n"));
    sandbox.solve("s.toml --set problem.data=few.csv --out out");
    let [found, pooled] =
        ["out/parameters.csv", "pooled.csv"].map(|file| csv_rows(&sandbox.read(file)));
    for (found, pooled) in found.iter().zip(&pooled) {
        assert!(
            (found.number("v") - pooled.number("v")).abs() < 4.0 * found.number("v_std_err"),
            "{found:?}"
        );
    }
}
