use super::{AREAS, area_of, assert_state, example, scipy};
use crate::support::{CsvRow, Process, Sandbox, csv_rows, wait_for};
use std::io::Write;
use std::process::ChildStdin;

const HEADER: &str = "meter,kind,bus,branch,reading,sigma,time\n";

/// The example's meters at one time.
fn snapshot(table: &str, time: f64, is_kept: impl Fn(&str) -> bool) -> String {
    table
        .lines()
        .skip(1)
        .filter(|row| is_kept(row))
        .map(|row| format!("{row},{time}\n"))
        .collect()
}

fn tracked(more: &str) -> (Sandbox, String) {
    let sandbox = example();
    sandbox.write(
        "s.toml",
        format!(
            "{}bad_data = 4\n[track]\nperiod = 1\n{more}",
            sandbox.read("s.toml")
        ),
    );
    let table = sandbox.read("meters.csv");
    (sandbox, table)
}

fn at(sandbox: &Sandbox, time: f64) -> Vec<CsvRow> {
    let text = sandbox.read("out/estimates.csv");
    let whole = &text[..text.rfind('\n').map_or(0, |end| end + 1)];
    csv_rows(whole)
        .into_iter()
        .filter(|row| row.number("time") == time)
        .collect()
}

#[test]
fn each_snapshot_has_its_own_state_and_a_held_reading_stands_for_a_while() {
    let (sandbox, table) = tracked("");
    let is_beyond =
        |row: &str| !["34", "35", "36", "31", "32", "33"].contains(&row.split(',').nth(2).unwrap());
    let stale = snapshot(&table.replace(",v,1,,1.", ",v,1,,2."), 0.1, |_| true);
    let rows = [
        stale,
        snapshot(&table, 0.5, |_| true),
        snapshot(&table, 1.5, is_beyond),
        snapshot(&table, 2.5, is_beyond),
        snapshot(&table, 3.5, |_| true),
    ];
    sandbox.write("meters.csv", HEADER.to_owned() + &rows.concat());
    let result = sandbox
        .run("run s.toml --json --out out")
        .expect(1, "unobservable")
        .json();
    for time in [1.0, 4.0] {
        assert_state(&at(&sandbox, time), &scipy()["sound"]);
    }
    let silence = "area `4` had no readings in 2 of the 4 snapshots";
    assert!(result["notices"].to_string().contains(silence), "{result}");
    assert!(
        result["message"]
            .as_str()
            .unwrap()
            .contains("` at time 2: "),
        "{result}"
    );
    let second = at(&sandbox, 2.0);
    let statuses = Vec::from_iter(second.iter().map(|row| row.0["status"] == "converged"));
    assert!(
        statuses[..14] == [true; 14] && statuses[15..] == [false; 5],
        "{second:?}"
    );
    assert!(second[8].0["message"].contains("was removed") && second[19].0["v"].is_empty());
    assert!(
        result["notices"]
            .to_string()
            .contains("fitted badly in 4 of the 4 snapshots")
    );

    let first = sandbox.read("out/estimates.csv");
    sandbox
        .run("run s.toml --in-process --out again")
        .expect(1, "");
    assert_eq!(sandbox.read("again/estimates.csv"), first);

    sandbox
        .run("run s.toml --set track.hold=2 --out out")
        .expect(1, "unobservable");
    assert_state(&at(&sandbox, 2.0), &scipy()["sound"]);
    assert_eq!(at(&sandbox, 3.0)[19].0["status"], "stalled");
    sandbox.solve("s.toml --set track.hold=3 --out out");
    sandbox.run("report out").expect(0, "report.html");
    sandbox
        .run("run s.toml --set track=")
        .expect(0, "add `[track]`");
}

#[test]
fn a_recorded_series_has_the_same_bits_after_a_crash() {
    let (sandbox, table) = tracked("hold = 2\n");
    let drifting = |time: u32| {
        snapshot(
            &table.replace(",v,1,,1.0", &format!(",v,1,,1.0{}", 3 + time % 2)),
            f64::from(time),
            |_| true,
        )
    };
    sandbox.write(
        "meters.csv",
        HEADER.to_owned() + &(0..300).map(drifting).collect::<String>(),
    );
    let mut run = sandbox.start("run s.toml --state state --out out");
    wait_for("the first snapshots", || at(&sandbox, 5.0).pop());
    let victim = sandbox.events("registered", 4)[0]["pid"].as_u64().unwrap() as u32;
    if crate::support::is_alive(victim) {
        crate::support::signal(victim, rustix::process::Signal::KILL);
    }
    run.end().expect(0, "all 6000 bus states converged");
    sandbox.solve("s.toml --in-process --out calm");
    assert!(sandbox.read("out/estimates.csv") == sandbox.read("calm/estimates.csv"));
}

#[test]
fn a_live_area_leaves_and_rejoins_and_each_row_comes_once() {
    let (sandbox, table) = tracked("grace = 100\n[faults]\non_node_loss = 'continue'\n");
    let mut coordinator = sandbox.start("coordinator s.toml --listen 127.0.0.1:0 --json --out out");
    let start = |area: &str| {
        let (agent, mut pipe) = sandbox.start_fed(&format!(
            "agent --coordinator {} --node {area} --data -",
            coordinator.address()
        ));
        pipe.write_all(HEADER.as_bytes()).unwrap();
        Some((agent, pipe))
    };
    let mut agents: [Option<(Process, ChildStdin)>; 4] = AREAS.map(start);
    let feed = |agents: &mut [Option<(Process, ChildStdin)>], times: std::ops::Range<u32>| {
        for (time, area) in times.flat_map(|time| (1..=4).map(move |area| (time, area))) {
            if let Some((_, pipe)) = &mut agents[area - 1] {
                let rows = snapshot(&table, f64::from(time), |row| area_of(row) == area);
                pipe.write_all(format!("{rows}lost,p,77,,1,1,{time}\n").as_bytes())
                    .unwrap();
            }
        }
    };
    feed(&mut agents, 0..3);
    wait_for("two snapshots", || at(&sandbox, 2.0).get(19).map(drop));
    // Area 3 is all that joins area 4 to the others.
    agents[2].take().unwrap().0.kill();
    sandbox.events("node-lost", 1);
    feed(&mut agents, 3..6);
    wait_for("snapshots without it", || {
        at(&sandbox, 5.0).get(15).map(drop)
    });
    agents[2] = start("3");
    sandbox.events("node-joined", 1);
    feed(&mut agents, 6..10);
    let _agents = agents.map(|agent| agent.unwrap().0);
    let result = coordinator.end().json();

    let rows = csv_rows(&sandbox.read("out/estimates.csv"));
    assert!(rows.is_sorted_by(
        |a, b| (a.number("time"), a.number("bus")) < (b.number("time"), b.number("bus"))
    ));
    let apart = at(&sandbox, 4.0);
    assert!(
        apart.len() == 16 && apart.iter().all(|row| row.0["status"] == "converged"),
        "{apart:?}"
    );
    for time in [1.0, 10.0] {
        assert_state(&at(&sandbox, time), &scipy()["sound"]);
    }
    let notices = result["notices"].to_string();
    assert!(
        notices.contains("area `3` was away") && notices.contains("did not match the case"),
        "{notices}"
    );
}

#[test]
fn a_meter_that_is_repaired_is_taken_back_and_a_lost_angle_meter_is_told() {
    let (sandbox, table) = tracked("");
    let with = |more: &str, time: f64| snapshot(&format!("{table}{more}"), time, |_| true);
    let sound = format!("stuck,v,1,,{},0.004\n", scipy()["sound"]["v"][0]);
    let rows = [
        with("stuck,v,1,,32767,0.004\n", 0.5),
        with("stuck,v,1,,32767,0.004\n", 1.5),
        with(&sound, 2.5),
        with("a,angle,2,,40,0.2\n", 3.5),
        with("", 4.5),
    ];
    sandbox.write("meters.csv", HEADER.to_owned() + &rows.concat());
    sandbox.solve("s.toml --out out");
    for time in [1.0, 2.0, 5.0] {
        assert_state(&at(&sandbox, time), &scipy()["sound"]);
    }
    let told = [1.0, 2.0, 3.0, 4.0, 5.0].map(|time| at(&sandbox, time)[0].0["message"].clone());
    assert!(
        told[..2]
            .iter()
            .all(|message| message.contains("`stuck` of area `1` was removed")),
        "{told:?}"
    );
    assert_eq!(
        told[2..],
        [
            "",
            "",
            "no angle is metered, so the angle is relative to bus 1"
        ]
    );
}
