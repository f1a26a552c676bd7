use super::{
    AREAS, area_of, assert_columns, assert_pooled, assert_state, example, keep_meters, scipy,
    sound_example,
};
use crate::support::cluster::Cluster;
use crate::support::{CsvRow, Sandbox, assert_near, assert_same_bits, csv_rows, fixture, floats};
use serde_json::{Value, json};

fn buses(sandbox: &Sandbox) -> Vec<CsvRow> {
    csv_rows(&sandbox.read("out/parameters.csv"))
}

#[track_caller]
fn assert_estimate(sandbox: &Sandbox, result: &Value, expected: &Value) {
    assert_state(&buses(sandbox), expected);
    let branches = csv_rows(&sandbox.read("out/branches.csv"));
    assert_columns(
        &branches,
        expected,
        &["p_from", "q_from", "p_to", "q_to"],
        1e-4,
    );
    let test = json!(["statistic", "degrees_of_freedom"].map(|field| &result["chi_square"][field]));
    assert_near(&test, &floats(&expected["chi_square"]), 1e-4);
    let worst = result["largest_residuals"][0]["standardised"]
        .as_f64()
        .unwrap()
        .abs();
    assert_near(
        &json!([worst]),
        &[expected["worst"].as_f64().unwrap()],
        1e-3,
    );
}

#[test]
fn the_example_has_scipys_state_and_names_its_bad_meter() {
    let (sandbox, expected) = (example(), scipy());
    let result = sandbox.solve("s.toml --out out");
    assert_estimate(&sandbox, &result, &expected["all"]);
    assert_eq!(
        result["largest_residuals"][0]["meter"],
        expected["bad_meter"]
    );
    let named = format!(
        "meter `{}` of area `2` looks bad",
        expected["bad_meter"].as_str().unwrap()
    );
    let told = sandbox
        .run("run s.toml")
        .expect(0, "most loaded branches")
        .stdout;
    let first = told.lines().next().unwrap();
    assert!(
        first.contains("fails the χ² test") && first.contains(&named),
        "{told}"
    );
    assert_same_bits(&sandbox.solve("s.toml --in-process"), &result);
    let transformer = &csv_rows(&sandbox.read("out/branches.csv"))[18];
    let apparent = transformer
        .number("p_from")
        .hypot(transformer.number("q_from"));
    assert!((transformer.number("loading") - 100.0 * apparent / 40.0).abs() < 1e-9);

    let result = sandbox.solve("s.toml --set problem.bad_data=4 --out out");
    assert_estimate(&sandbox, &result, &expected["sound"]);
    let removed = result["removed_meters"].as_array().unwrap();
    assert_eq!(
        (removed.len(), &removed[0]["meter"], &removed[0]["area"]),
        (1, &expected["bad_meter"], &json!("2"))
    );
    assert!(sandbox.path("out/previous/branches.csv").exists());
    sandbox.run("report out").expect(0, "report.html");
    assert!(sandbox.read("out/report.html").contains("meters removed"));
    sandbox.run("plan s.toml").expect(0, "exact (chosen)");
}

#[test]
fn a_feeder_with_a_very_short_line_needs_no_start() {
    let sandbox = Sandbox::with(&[(
        "s.toml",
        "[problem]\nkind = 'grid'\ncase = 'feeder.m'\ndata = 'feeder.meters.csv'\n",
    )]);
    sandbox.copy_in(&fixture("power/."), ".");
    sandbox.solve("s.toml --out out");
    assert_pooled(
        &sandbox.read("out/parameters.csv"),
        &sandbox.read("feeder.pooled.csv"),
    );

    // A bus that nothing measures must not be confused with what the heavy rows round away.
    let case = sandbox.read("feeder.m").replace(
        "mpc.bus = [",
        "mpc.bus = [40 1 1 1 0 0 3 1 0 20 1 1 1; 41 1 1 1 0 0 3 1 0 20 1 1 1",
    );
    sandbox.write(
        "feeder.m",
        case.replace(
            "360;\n];",
            "360;\n31 40 0.1 0.1 0 0 0 0 0 0 1 0 0; 40 41 1 1 0 0 0 0 0 0 1 0 0];",
        ),
    );
    let result = sandbox
        .run("run s.toml --json")
        .expect(1, "unobservable")
        .json();
    assert_eq!(result["undetermined"], json!(["v[41]", "angle[41]"]));
}

#[test]
fn angle_meters_take_the_place_of_the_reference_also_across_half_a_turn() {
    let sandbox = sound_example();
    sandbox.write(
        "meters.csv",
        sandbox.read("meters.csv") + "a,angle,2,,-29.6,0.2\nb,angle,34,,174.1,0.2\n",
    );
    let result = sandbox.solve("s.toml --out out");
    assert_estimate(&sandbox, &result, &scipy()["angles"]);
}

#[test]
fn the_state_does_not_depend_on_the_areas_or_the_network() {
    let sandbox = sound_example();
    let numbers = Vec::from_iter(
        (0..40).filter(|bus| sandbox.read("case.m").contains(&format!("\n\t{bus}\t"))),
    );
    let areas = |name: &str, area: fn(usize) -> String| {
        let rows: String = numbers
            .iter()
            .map(|&bus| format!("{bus},{}\n", area(bus)))
            .collect();
        sandbox.write(name, format!("bus,area\n{rows}"));
    };
    areas("one.csv", |_| "all".to_owned());
    areas("each.csv", |bus| format!("at {bus}"));
    areas("mixed.csv", |bus| (bus % 3).to_string());
    for change in [
        "problem.areas=one.csv",
        "problem.areas=each.csv",
        "problem.areas=mixed.csv",
        "network.topology=path --set network.nodes=['4','relay','1','3','2']",
    ] {
        let result = sandbox.solve(&format!("s.toml --in-process --out out --set {change}"));
        assert_estimate(&sandbox, &result, &scipy()["sound"]);
    }
    let result = sandbox.solve("s.toml --set problem.standard_errors=false --out out");
    assert_columns(&buses(&sandbox), &scipy()["sound"], &["v", "angle"], 1e-6);
    assert_eq!(
        (&result["std_err"], &result["notices"]),
        (&Value::Null, &json!([]))
    );
    // Four zero injections are eight equations.
    let free = sandbox.solve("s.toml --set problem.zero_injections=false");
    assert_eq!(
        free["chi_square"]["degrees_of_freedom"].as_f64().unwrap() + 8.0,
        scipy()["sound"]["chi_square"][1]
    );
}

#[test]
fn islands_isolated_buses_and_units_that_statements_convert() {
    let sandbox = sound_example();
    let more_buses = "mpc.bus = [\n900 1 5 1 0 0 9 1 7 20 1 1 1\n901 1 0 0 0 0 9 1 12 20 1 1 1\n902 4 5 1 0 0 1 1 0 20 1 1 1\n903 1 0 0 0 0 2 1 0 20 1 1 1";
    let case = sandbox
        .read("case.m")
        .replace("mpc.bus = [", more_buses)
        .replace("mpc.gen = [", "mpc.gen = [901 0 0 0 0 1 100 1 0 0");
    let case = case.replace(
        "360;\n];",
        "360;\n900 901 0 0.4 0 0 0 0 0 0 1 0 0\n1 902 0 1 0 0 0 0 0 0 1 0 0];",
    );
    sandbox.write("case.m", case + "define_constants;\nmpc.branch(26, BR_X) = mpc.branch(26, BR_X) / (20^2 / mpc.baseMVA);\n");
    let meters = "a,v,900,,1,0.01\nb,v,901,,1,0.01\nc,p,901,26,50,1\nd,v,902,,0,0.01\n";
    sandbox.write("meters.csv", sandbox.read("meters.csv") + meters);
    let result = sandbox
        .run("run s.toml --json --out out")
        .expect(0, "isolated")
        .expect(0, "`902`, `903`")
        .json();
    let rows = buses(&sandbox);
    assert_state(&rows[..20], &scipy()["sound"]);
    // The generator's bus keeps its angle, and P = sin δ / x.
    assert_near(
        &json!([rows[20].number("angle"), rows[21].number("angle")]),
        &[12.0 - 0.05_f64.asin().to_degrees(), 12.0],
        1e-8,
    );
    assert_eq!(
        result["critical_meters"],
        json!(["a", "b", "c"].map(|meter| json!({"meter": meter, "area": "9"})))
    );
}

#[test]
fn unobservable_buses_are_named_and_the_others_keep_their_estimates() {
    let sandbox = sound_example();
    // All that remains about buses 35 and 36 is the flow between them.
    keep_meters(&sandbox, |cells| match cells[2] {
        "35" | "36" => cells[3] == "24",
        "31" => !cells[3].is_empty() && cells[3] != "23",
        _ => true,
    });
    let result = sandbox
        .run("run s.toml --json --out out")
        .expect(1, "unobservable")
        .expect(1, "`35`, `36`.")
        .json();
    assert_eq!(
        (
            &result["status"],
            result["undetermined"].as_array().unwrap().len()
        ),
        (&json!("stalled"), 4)
    );
    let (rows, branches) = (buses(&sandbox), csv_rows(&sandbox.read("out/branches.csv")));
    assert_eq!(
        (
            &rows[18].0["v"][..],
            &rows[14].0["p"][..],
            &branches[22].0["p_to"][..]
        ),
        ("", "", "")
    );
    assert!(branches[19].number("p_from") > 3.0);

    // The same grid without those two buses.
    let case = sandbox.read("case.m") + "mpc.bus(19:20, 2) = 4;\n";
    sandbox.write("case.m", case);
    let without = sandbox.solve("s.toml --out out");
    for (found, expected) in rows.iter().zip(buses(&sandbox)) {
        for column in ["v", "angle", "v_std_err", "angle_std_err"] {
            assert!(
                (found.number(column) - expected.number(column)).abs() < 1e-6,
                "{found:?} {expected:?}"
            );
        }
    }
    assert_eq!(
        result["chi_square"]["degrees_of_freedom"],
        without["chi_square"]["degrees_of_freedom"]
    );
    assert!(sandbox.path("out/previous/parameters.csv").exists());
}

#[test]
fn an_agent_gets_only_its_own_part_and_a_policy_keeps_its_meters_unnamed() {
    let sandbox = example();
    let table = sandbox.read("meters.csv");
    let (header, rows) = table.split_once('\n').unwrap();
    for area in 1..=4 {
        let own = Vec::from_iter(rows.lines().filter(|row| area_of(row) == area));
        sandbox.write(
            &format!("{area}.csv"),
            format!("{header}\n{}\n", own.join("\n")),
        );
    }
    sandbox.write("policy.toml", "format = 2\nkinds = ['grid']\nterms = 'any'\ncolumns = ['meter', 'kind', 'bus', 'branch', 'reading', 'sigma']\n");
    for policy in ["", "--policy policy.toml"] {
        let (mut coordinator, mut agents) = sandbox.by_hand(
            "--set problem.bad_data=4",
            &AREAS,
            &format!("--data {{node}}.csv {policy}"),
        );
        let ended = coordinator.end().expect(0, "converged");
        assert_state(&buses(&sandbox), &scipy()["sound"]);
        assert_eq!(
            ended.stdout.contains(&scipy()["bad_meter"].to_string()),
            policy.is_empty()
        );
        let own = agents[3].end().json();
        // Its six buses, and the one behind its transformer.
        assert_eq!(
            (own["names"].as_array().unwrap().len(), &own["names"][12]),
            (14, &json!("v[23]"))
        );
    }
    let (mut coordinator, _agents) = sandbox.by_hand("", &AREAS, "--data meters.csv");
    coordinator
        .end()
        .expect(2, "is no bus of this area")
        .expect(2, "meters.csv, line");
}

#[test]
fn a_restart_changes_no_bit() {
    for hold_at in [3, 7, 11] {
        let sandbox = example();
        let area = |bus: usize| (bus / 10 + 1) * usize::from(bus < 33);
        let numbers =
            (0..40).filter(|bus| sandbox.read("case.m").contains(&format!("\n\t{bus}\t")));
        sandbox.write(
            "areas.csv",
            "bus,area\n".to_owned()
                + &numbers
                    .map(|bus| format!("{bus},{}\n", area(bus)))
                    .collect::<String>(),
        );
        let with_area = |row: &str| {
            format!(
                "{row},{}\n",
                row.split(',')
                    .nth(2)
                    .unwrap()
                    .parse()
                    .map_or("area".to_owned(), |bus| area(bus).to_string())
            )
        };
        sandbox.write(
            "meters.csv",
            sandbox
                .read("meters.csv")
                .lines()
                .map(with_area)
                .collect::<String>(),
        );
        sandbox.write(
            "s.toml",
            sandbox.read("s.toml") + "areas = 'areas.csv'\nbad_data = 4\n",
        );
        let mut cluster =
            Cluster::start(sandbox, "--data meters.csv --state state/{node}", hold_at);
        cluster.restart(&[0, 3, 4]);
        cluster.assert_unharmed();
        let resumed = cluster.agents[0].logs("resumed")["round"].as_u64();
        assert!(resumed < cluster.calm_result()["rounds"].as_u64());
    }
}
