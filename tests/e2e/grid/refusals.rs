use super::example;

#[test]
fn a_bad_meter_row_is_named_by_its_file_and_line() {
    let sandbox = example();
    let table = sandbox.read("meters.csv");
    let line = format!("meters.csv, line {}", table.lines().count() + 1);
    for (row, complaint) in [
        ("x,p,99,,1,1", "`99` in column `bus` is not in case.m"),
        ("x,p,,,1,1", "`bus` is missing"),
        ("x,p,1,9,1,1", "does not touch the meter's bus"),
        ("x,p,1,0,1,1", "counting from 1"),
        ("x,p,1,1.5,1,1", "not a whole number"),
        ("x,p,1,,1,0", "not positive"),
        ("x,p,1,,1,-1", "not positive"),
        ("x,p,1,,1,1e-300", "too small"),
        ("x,p,1,,1e300,1", "too large"),
        ("x,volts,1,,1,1", "write v, angle, p, q or i"),
        ("x,p,1,,high,1", "not a number"),
    ] {
        sandbox.write("meters.csv", format!("{table}{row}\n"));
        for command in ["run", "plan"] {
            sandbox
                .run(&format!("{command} s.toml"))
                .expect(2, complaint)
                .expect(2, &line);
        }
    }
    sandbox.write("meters.csv", format!("{table}dead,p,1,,,1\n"));
    assert_eq!(sandbox.solve("s.toml")["rows_dropped"], 1);
}

#[test]
fn a_bad_case_is_named_by_its_line() {
    let sandbox = example();
    let case = sandbox.read("case.m");
    for (from, to, complaint) in [
        ("\t2\t1\t22", "\t1\t1\t22", "repeats bus 1"),
        ("\t2\t1\t22", "\t2\t7\t22", "has the type 7"),
        ("\t2\t1\t22", "\t2\t1\tNaN", "has NaN in column 3"),
        ("\t2\t1\t22", "\t2\t22", "this row has 12 numbers"),
        ("\t11\t70", "\t19\t70", "names bus 19"),
        ("\t2\t4\t0.02\t0.08", "\t2\t4\t0\t0", "has no impedance"),
        ("\t2\t4\t0.02", "\t2\t2\t0.02", "joins a bus to itself"),
        (
            "mpc.gen = [",
            "mpc = scale_load(2, mpc); mpc.gen = [",
            "`scale_load` is not known",
        ),
    ] {
        let line = case[..case.find(from).unwrap()].matches('\n').count() + 1;
        sandbox.write("case.m", case.replacen(from, to, 1));
        sandbox
            .run("run s.toml")
            .expect(2, complaint)
            .expect(2, &format!("case.m, line {line}:"));
    }
    sandbox.write("case.m", case + "mpc.bus(:, 10) = 0;");
    sandbox.run("run s.toml").expect(2, "has no `baseKV`");
}

#[test]
fn what_cannot_work_is_refused_before_any_round() {
    let sandbox = example();
    sandbox.write("few.csv", "bus,area\n1,a\n");
    sandbox.write("twice.csv", "bus,area\n1,a\n1,b\n");
    sandbox.write("links.csv", "from,to\n1,2\n2,3\n");
    for (change, complaint) in [
        ("problem.case=", "is missing"),
        ("problem.case=meters.csv", "meters.csv, line 1"),
        ("problem.areas=few.csv", "no area for bus 2"),
        ("problem.areas=twice.csv", "twice.csv, line 3"),
        ("network.edges=links.csv", "`4`"),
        ("privacy.masked=true", "cannot hide indexed parameters"),
        ("method.mixing=momentum", "leave `mixing` out"),
        ("problem.by=kind", "has no use with this `kind`"),
        (
            "problem.bad_data=4 --set problem.standard_errors=false",
            "without standard errors",
        ),
    ] {
        sandbox
            .run(&format!("run s.toml --set {change}"))
            .expect(2, complaint);
    }
    sandbox.run("compare s.toml").expect(2, "use `dnewton run`");
}

#[test]
fn meters_in_the_wrong_unit_never_pass_for_a_sound_state() {
    let sandbox = example();
    let table = sandbox.read("meters.csv");
    for (kinds, factor) in [
        ("v", 110.0),
        ("v", -1.0),
        ("pq", 1000.0),
        ("pq", -1.0),
        ("vpqi", 0.0),
    ] {
        let scaled = |row: &str| {
            let mut cells = Vec::from_iter(row.split(',').map(str::to_owned));
            if kinds.contains(&cells[1]) {
                cells[4] = (factor * cells[4].parse::<f64>().unwrap()).to_string();
            }
            cells.join(",") + "\n"
        };
        sandbox.write("meters.csv", table.lines().map(scaled).collect::<String>());
        let result = sandbox.run("run s.toml --json --in-process").json();
        let is_flagged = result["message"].to_string().contains("fails the χ² test");
        assert!(
            result["status"] != "converged" || is_flagged,
            "{kinds} {factor}: {}",
            result["message"]
        );
    }
}
