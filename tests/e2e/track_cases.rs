//! Recorded tracks from `tests/fixtures/cases/tracks`. The ranges are exact distances, so each path is its own answer.

use crate::cases::case;
use crate::support::{CsvRow, Sandbox, csv_rows};

fn follow(sandbox: &Sandbox, options: &str) -> (String, Vec<CsvRow>) {
    let result = sandbox
        .run(&format!("run scenario.toml --json --out out {options}"))
        .json();
    (
        result["notices"].to_string(),
        csv_rows(&sandbox.read("out/estimates.csv")),
    )
}

fn track(name: &str) -> (String, Vec<CsvRow>) {
    follow(&case(&format!("tracks/{name}")), "")
}

#[track_caller]
fn assert_on_line(rows: &[CsvRow], [x, vx, y]: [f64; 3], within: f64) {
    for row in rows {
        let miss = (row.number("x") - x - vx * row.number("time")).hypot(row.number("y") - y);
        assert!(
            miss < within && (row.number("vx") - vx).abs() <= 0.02 * vx + 0.01,
            "{row:?}"
        );
    }
}

#[test]
fn a_fast_tag_and_a_rarely_heard_one_are_acquired_at_their_second_window() {
    let (notices, rows) = track("fast-tag-restarts");
    assert_on_line(&rows[1..], [10.0, 15.0, 25.0], 0.05);
    assert_eq!((&notices[..], rows.len()), ("[]", 60));
    for period in ["30", "1", "0.1"] {
        let (_, rows) = follow(
            &case("tracks/slow-pings-go-backwards"),
            &format!("--set track.period={period}"),
        );
        assert_on_line(&rows[1..], [50.0, 0.5, 200.0], 0.1);
        assert_eq!(rows.len(), 10);
    }
}

#[test]
fn bad_anchors_are_all_named_and_pull_the_track_nowhere() {
    let (notices, rows) = track("broken-anchor-false-comfort");
    assert_on_line(&rows, [9.0, 0.0, 4.0], 0.15);
    assert!(notices.contains("anchor `a2` disagree"), "{notices}");
    let (notices, _) = track("swapped-anchors-names-one");
    assert!(notices.contains("anchors `a2`, `a3` disagree"), "{notices}");
}

#[test]
fn a_clock_that_restarts_and_a_wrong_unit_get_a_notice() {
    assert!(
        track("clock-restart-in-recording")
            .0
            .contains("the time leaps back in line 162")
    );
    assert!(track("track-in-millimetres").0.contains("times too long"));
}

#[test]
fn a_row_says_how_many_anchors_heard_it_and_what_they_leave_open() {
    for row in track("one-anchor-overconfident").1 {
        let is_alone = row.number("time") > 4.01;
        assert_eq!(row.0["anchors"], if is_alone { "1" } else { "4" });
        assert_eq!(
            row.0["message"].contains("rests on earlier windows"),
            is_alone
        );
    }
    let (_, rows) = track("mirror-note-never-clears");
    assert!(
        rows[20..]
            .iter()
            .all(|row| row.0["message"].is_empty() && (row.number("z") - 1.0).abs() < 0.02)
    );
}

#[test]
fn the_same_track_in_millimetres_is_the_same_track() {
    for name in [
        "fast-tag-restarts",
        "broken-anchor-false-comfort",
        "one-anchor-overconfident",
    ] {
        let sandbox = case(&format!("tracks/{name}"));
        let keys = |unit: f64| {
            format!(
                "--set problem.noise={} --set track.motion={} --set track.bias={}",
                0.1 * unit,
                unit * unit,
                0.2 * unit
            )
        };
        let (_, metres) = follow(&sandbox, &keys(1.0));
        let scaled = |row: &CsvRow| {
            format!(
                "{},{},{},{},{}\n",
                row.0["node"],
                row.0["time"],
                1e3 * row.number("x"),
                1e3 * row.number("y"),
                1e3 * row.number("range")
            )
        };
        let rows: String = csv_rows(&sandbox.read("ranges.csv"))
            .iter()
            .map(scaled)
            .collect();
        sandbox.write("ranges.csv", format!("node,time,x,y,range\n{rows}"));
        let (_, millimetres) = follow(&sandbox, &keys(1e3));
        assert_eq!(metres.len(), millimetres.len());
        for (one, other) in metres.iter().zip(&millimetres) {
            let agrees =
                |column: &str| (one.number(column) - 1e-3 * other.number(column)).abs() < 1e-5;
            assert!(
                ["x", "y", "vx", "x_std_err"].into_iter().all(agrees),
                "{name}: {one:?} {other:?}"
            );
        }
    }
}

#[test]
fn a_steady_window_takes_at_most_two_sweeps() {
    let sandbox = case("tracks/fast-tag-restarts");
    let result = sandbox.solve("scenario.toml --set network.topology=star");
    // A sweep of a star is two hops.
    assert!(
        result["total_rounds"].as_u64().unwrap() <= 2 * 2 * 60,
        "{result}"
    );
}

#[test]
fn an_anchors_delay_is_taken_off_its_readings() {
    let sandbox = case("tracks/fast-tag-restarts");
    let rows = csv_rows(&sandbox.read("ranges.csv"));
    let delay = |row: &CsvRow| if row.0["node"] == "a2" { 2.5 } else { 0.0 };
    let places: String = rows[..4]
        .iter()
        .map(|row| {
            format!(
                "{},{},{},{}\n",
                row.0["node"],
                row.0["x"],
                row.0["y"],
                delay(row)
            )
        })
        .collect();
    let readings: String = rows
        .iter()
        .map(|row| {
            format!(
                "{},{},{}\n",
                row.0["node"],
                row.0["time"],
                row.number("range") + delay(row)
            )
        })
        .collect();
    sandbox.write("anchors.csv", format!("node,x,y,delay\n{places}"));
    sandbox.write("ranges.csv", format!("node,time,range\n{readings}"));
    assert_on_line(
        &follow(&sandbox, "--set problem.anchors=anchors.csv").1[1..],
        [10.0, 15.0, 25.0],
        0.05,
    );
}
