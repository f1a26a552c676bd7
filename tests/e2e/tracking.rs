//! Tracks, from recordings and from live input.

use crate::support::cluster::Cluster;
use crate::support::tags::{ANCHORS, HEADER, Live, place, reading, recording, scenario};
use crate::support::{Sandbox, csv_rows, wait_for};
use std::io::Write;

#[test]
fn tags_that_come_and_go_are_followed_under_every_mixing() {
    let sandbox = recording();
    for mixing in crate::support::MIXINGS {
        sandbox.solve(&format!("s.toml --out out --set method.mixing={mixing}"));
        let rows = csv_rows(&sandbox.read("out/estimates.csv"));
        assert_eq!((rows.len(), &rows[2].0["time"][..]), (130, "0.3"));
        for row in rows
            .iter()
            .filter(|row| row.number("time") > if row.0["tag"] == "p" { 1.0 } else { 4.0 })
        {
            let [x, y] = place(&row.0["tag"], row.number("time"));
            assert!(
                (row.number("x") - x).hypot(row.number("y") - y) < 1e-3
                    && (row.number("vx") - 0.2).abs() < 0.01
                    && row.number("vy_std_err") > 0.0,
                "{row:?}"
            );
        }
    }
    sandbox.run("report out").expect(0, "");
    assert!(
        ["<polyline", "<polygon", "mean residual"]
            .iter()
            .all(|part| sandbox.read("out/report.html").contains(part))
    );
}

#[test]
fn a_recorded_track_has_the_same_bits_in_process_and_after_restarts() {
    let mut cluster = Cluster::start(recording(), "--data d.csv --state state/{node}", 60);
    cluster.wait_for_checkpoint(0);
    cluster.restart(&[0, 2]);
    cluster.restart_coordinator();
    cluster.proxy.release();
    let result = cluster.coordinator.end().expect(0, "converged").json();
    assert!(!result["notices"].to_string().contains("late"), "{result}");
    cluster.sandbox.solve("s.toml --in-process --out calm");
    assert_eq!(
        cluster.sandbox.read("out/estimates.csv"),
        cluster.sandbox.read("calm/estimates.csv")
    );
}

#[test]
fn a_later_row_closes_a_window_and_late_and_broken_rows_are_counted() {
    let mut live = Live::start("grace = 1000");
    live.feed(0..5, 0..11);
    live.await_position(4, 1.0);
    wait_for("the coordinator's file", || {
        (csv_rows(&live.sandbox.read("out/estimates.csv")).len() == 10).then_some(())
    });
    live.feed(1..2, 3..5);
    live.agents[2]
        .1
        .write_all(b"2,1.05,p,10,8,far\n2,1.06,p,10,8,-1\n")
        .unwrap();
    let (result, rows) = live.finish();
    let notices = result["notices"].to_string();
    assert!(
        rows.len() == 11
            && notices.contains("at `1`: 2 rows came late")
            && notices.contains("at `2`: 1 rows had a missing value or a negative")
            && notices.contains("1 lines could not be read"),
        "{notices}"
    );
}

#[test]
fn a_quiet_anchor_holds_nobody_up() {
    let mut live = Live::start("grace = 1");
    live.feed(0..4, 0..50);
    live.await_position(4, 5.0);
    assert_eq!(live.finish().0["status"], "converged");
}

#[test]
fn agents_that_wait_for_rows_longer_than_the_timeout_are_not_taken_for_lost() {
    let mut live = Live::start("grace = 7\n[faults]\ntimeout = 5");
    live.feed(0..5, 0..10);
    // Only the grace closes the last window.
    live.await_position(4, 1.0);
    live.feed(0..5, 10..20);
    let (result, rows) = live.finish();
    assert!(rows.len() == 20, "{result}");
}

#[test]
fn an_anchor_whose_rows_misspell_its_name_is_named() {
    let mut live = Live::start("grace = 1");
    live.feed(0..4, 0..10);
    live.agents[4]
        .1
        .write_all(format!("0{}", reading(4, 3, "p")).as_bytes())
        .unwrap();
    live.agents[4].0.logs("nearly this node's name");
    let notices = live.finish().0["notices"].to_string();
    assert!(
        notices.contains("no reading of `4`") && notices.contains("at `4`: 1 lines"),
        "{notices}"
    );
}

#[test]
fn one_time_far_ahead_does_not_carry_the_track_off_in_a_pause() {
    let mut live = Live::start("grace = 1");
    live.feed(0..5, 0..10);
    live.agents[3].1.write_all(b"3,1000000,p,0,8,6\n").unwrap();
    // This comes only once every other anchor has been quiet for its grace.
    live.await_position(4, 1.0);
    live.feed(0..1, 10..11);
    live.await_position(4, 1.1);
    live.feed(0..5, 11..20);
    let (result, rows) = live.finish();
    assert!(
        rows.len() == 20
            && result["notices"]
                .to_string()
                .contains("at `3`: 1 rows had a time far ahead"),
        "{result}"
    );
}

/// The rows of a recording of tag `p`, in which `change` alters or drops each reading.
fn tracked(
    more: &str,
    change: impl Fn(usize, usize, String) -> Option<String>,
) -> (serde_json::Value, Vec<crate::support::CsvRow>) {
    let heard = (0..40).flat_map(|window| (0..5).map(move |node| (window, node)));
    let rows: String = heard
        .filter_map(|(window, node)| change(window, node, reading(node, window, "p")))
        .collect();
    let sandbox = Sandbox::with(&[
        ("s.toml", &scenario("")),
        ("d.csv", &format!("{HEADER}{rows}")),
    ]);
    (
        sandbox.solve(&format!("s.toml --in-process --out out {more}")),
        csv_rows(&sandbox.read("out/estimates.csv")),
    )
}

fn error(row: &crate::support::CsvRow) -> f64 {
    let [x, y] = place("p", row.number("time"));
    (row.number("x") - x).hypot(row.number("y") - y)
}

#[test]
fn a_start_from_anchors_on_a_line_is_flagged_until_others_settle_it() {
    // The tag lies on one side of the first wall, and on the other side of the second.
    for wall in [0.0, 8.0] {
        let on_wall = |window: usize, node: usize, line: String| {
            let (time, x) = (window as f64 / 10.0 + 0.05, 4.0 * node as f64);
            let [across, up] = place("p", time);
            let early = format!(
                "{node},{time:.2},p,{x},{wall},{}\n",
                (across - x).hypot(up - wall)
            );
            if window >= 20 {
                Some(line)
            } else {
                (node < 3).then_some(early)
            }
        };
        let (_, rows) = tracked("--set problem.robust=huber", on_wall);
        assert!(
            rows[..20]
                .iter()
                .all(|row| row.0["message"].contains("mirror image"))
        );
        assert!(
            rows[23..]
                .iter()
                .all(|row| row.0["message"].is_empty() && error(row) < 0.05),
            "{:?}",
            rows[23]
        );
    }
}

#[test]
fn a_track_waits_for_enough_readings_that_agree_and_counts_the_others() {
    let spoil = |window: usize, node: usize, line: String| match (window, node) {
        (..5, 2..) => None,
        (5, 2) => Some(format!("{},30\n", line.rsplit_once(',').unwrap().0)),
        _ => Some(line),
    };
    let (result, rows) = tracked("--set problem.robust=huber", spoil);
    assert!(rows.len() == 34 && rows.iter().all(|row| error(row) < 0.05));
    assert!(
        result["notices"]
            .to_string()
            .contains("15 readings gave no position"),
        "{result}"
    );
}

#[test]
fn a_track_that_a_bound_holds_does_not_move_along_that_axis() {
    // The tag reaches x = 1.4 after two seconds.
    let (_, rows) = tracked("--set problem.lower.x=1.4", |_, _, line| Some(line));
    for row in &rows[..15] {
        assert!(
            row.number("x") == 1.4 && row.number("vx") == 0.0 && row.0["vx_std_err"].is_empty(),
            "{row:?}"
        );
    }
    assert!(
        rows[30..]
            .iter()
            .all(|row| error(row) < 0.01 && (row.number("vx") - 0.2).abs() < 0.02),
        "{rows:?}"
    );
}

/// Four readings in each window give x an error of 0.029 by themselves, and a track can only lessen that.
#[test]
fn a_fixed_height_adds_nothing_to_a_tracks_other_errors() {
    let row = |(time, (node, [x, y])): (f64, (usize, [f64; 2]))| {
        format!(
            "{node},{time},{x},{y},3,{}\n",
            (8.0 - x).hypot(1.5 - y).hypot(3.0)
        )
    };
    let anchors = [[0.0, 0.0], [4.0, 0.0], [4.0, 3.0], [0.0, 3.0]];
    let rows: String = (0..30)
        .flat_map(|window| {
            [0.1 * f64::from(window) + 0.099; 4]
                .into_iter()
                .zip(anchors.into_iter().enumerate())
        })
        .map(row)
        .collect();
    let scenario = "[problem]\nkind = 'range'\ndata = 'd.csv'\nnoise = 0.05\nlower = { z = 0 }\nupper = { z = 0 }\n[track]\nperiod = 0.1";
    let sandbox = Sandbox::with(&[
        ("s.toml", scenario),
        ("d.csv", &format!("node,time,x,y,z,range\n{rows}")),
    ]);
    sandbox.solve("s.toml --in-process --out out");
    let last = csv_rows(&sandbox.read("out/estimates.csv")).pop().unwrap();
    assert!(
        (last.number("x") - 8.0).abs() < 1e-3 && (0.015..0.029).contains(&last.number("x_std_err")),
        "{last:?}"
    );
}

#[test]
fn a_wrong_clock_and_times_in_milliseconds_get_a_notice() {
    let at = |time: f64, line: String| {
        format!("{},{time},p{}", &line[..1], line.split_once('p').unwrap().1)
    };
    let ahead = |window: usize, node: usize, line| {
        Some(if node == 4 {
            at(3600.0 + window as f64 / 10.0, line)
        } else {
            line
        })
    };
    assert!(
        tracked("", ahead).0["notices"]
            .to_string()
            .contains("no reading of `4` was used")
    );
    let (result, _) = tracked("", |window, _, line| Some(at(100.0 * window as f64, line)));
    assert!(
        result["notices"]
            .to_string()
            .contains("for 40 of the 40 positions"),
        "{result}"
    );
}

#[test]
fn the_track_goes_on_without_a_lost_anchor() {
    let mut live = Live::start("grace = 1000\n[faults]\non_node_loss = \"continue\"\ntimeout = 5");
    live.feed(0..5, 0..21);
    live.await_position(3, 2.0);
    // This one reports the estimates, and another must take that over.
    live.agents[0].0.kill();
    live.feed(1..5, 21..41);
    live.await_position(3, 4.0);
    let (result, rows) = live.finish();
    assert_eq!(result["left_out"], serde_json::json!(["0"]));
    assert_eq!(
        rows.iter()
            .map(|row| (10.0 * row.number("time")).round() as usize)
            .collect::<Vec<_>>(),
        (1..=41).collect::<Vec<_>>()
    );
    assert!((rows[40].number("x") - place("p", 4.1)[0]).abs() < 1e-3);
}

#[test]
fn live_input_cannot_be_checkpointed() {
    Sandbox::new()
        .run("agent --coordinator 127.0.0.1:1 --node a --data - --state s")
        .expect(2, "cannot replay live input");
}

#[test]
fn the_examples_for_tracking_and_survival_run() {
    let sandbox = Sandbox::new();
    for (example, text) in [
        ("tracking", "positions converged"),
        ("survival", "hazard ratio"),
    ] {
        sandbox.run(&format!("init {example}")).expect(0, "Wrote");
        sandbox.run(&format!("run {example}.toml")).expect(0, text);
    }
}

#[test]
fn readings_with_three_times_their_stated_noise_get_a_notice() {
    let sandbox = recording();
    let shaken = |(number, row): (u64, &str)| {
        let (rest, range) = row.rsplit_once(',').unwrap();
        let is_long = (number * number).wrapping_mul(0x9E37_79B9_7F4A_7C15) >> 63 == 0;
        let miss = if is_long { 0.033 } else { -0.033 };
        format!("{rest},{}\n", range.parse::<f64>().unwrap() + miss)
    };
    let table = sandbox.read("d.csv");
    let rows: String = (0..).zip(table.lines().skip(1)).map(shaken).collect();
    sandbox.write("d.csv", format!("{}\n{rows}", HEADER.trim_end()));
    let told = |noise: f64| {
        sandbox.solve(&format!("s.toml --in-process --set problem.noise={noise}"))["notices"]
            .to_string()
    };
    assert!(told(0.01).contains("times `noise`"), "{}", told(0.01));
    assert!(!told(0.033).contains("times `noise`"));
}

/// In floating point, 0.3 is less than 0.4 − 0.1.
#[test]
fn a_first_reading_at_the_very_start_of_its_window_counts_once() {
    let [at_zero, later] = ["0", "0.3"].map(|time| {
        let row = |(node, [x, y]): (usize, &[f64; 2])| {
            format!("{node},{time},p,{x},{y},{}\n", (x - 1.0).hypot(y - 2.0))
        };
        let rows: String = ANCHORS.iter().enumerate().map(row).collect();
        let sandbox = Sandbox::with(&[
            ("s.toml", &scenario("")),
            ("d.csv", &format!("{HEADER}{rows}")),
        ]);
        let result = sandbox.solve("s.toml --in-process --out out");
        result["anchors"][0]["readings"].as_u64()
    });
    assert_eq!([at_zero, later], [Some(1); 2]);
}
