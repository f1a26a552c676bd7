//! Live input as devices and scripts write it. Each folder of `tests/fixtures/cases/live` has 20 readings
//! from each of four anchors, of a tag that leaves (3, 4) at 0.5 along x.

use crate::cases::case;
use crate::support::tags::{HEADER, reading, scenario};
use crate::support::{Sandbox, binary, csv_rows, json_lines};
use serde_json::Value;
use std::io::Write;
use std::process::{Command, Stdio};

/// Returns the result, and the coordinator's log.
fn follow(sandbox: &Sandbox) -> (Value, String) {
    let (mut coordinator, _) = sandbox.by_hand("", &[], "");
    let _agents = ["a1", "a2", "a3", "a4"].map(|node| {
        let (agent, mut pipe) = sandbox.start_fed(&format!(
            "agent --coordinator {} --node {node} --data -",
            coordinator.address()
        ));
        let input = std::fs::read(sandbox.path(&format!("{node}.txt"))).unwrap();
        std::thread::spawn(move || pipe.write_all(&input));
        agent
    });
    let ended = coordinator.end().expect(0, "converged");
    (ended.json(), ended.stderr)
}

#[track_caller]
fn assert_all_is_read(sandbox: &Sandbox) {
    assert_eq!(follow(sandbox).0["notices"], serde_json::json!([]));
    let rows = csv_rows(&sandbox.read("out/estimates.csv"));
    assert_eq!(rows.len(), 20);
    for (window, row) in (1..).zip(&rows) {
        let time = f64::from(window) / 10.0;
        let miss = (row.number("x") - 3.0 - 0.5 * (time - 0.05)).hypot(row.number("y") - 4.0);
        assert!(
            (row.number("time") - time).abs() < 1e-9 && miss < 0.05 && row.0["anchors"] == "4",
            "{row:?}"
        );
    }
}

#[test]
fn banners_line_ends_noise_and_nan_cost_no_reading() {
    for name in [
        "banner-of-100",
        "carriage-returns",
        "json-nan",
        "noise-before-header",
    ] {
        assert_all_is_read(&case(&format!("live/{name}")));
    }
}

#[test]
fn a_long_line_is_read_and_one_beyond_the_limit_is_one_dropped_line() {
    let with_samples = |count: usize| {
        let sandbox = case("live/json-nan");
        let samples = format!("[{}0]", "1234, ".repeat(count));
        sandbox.write(
            "a1.txt",
            sandbox.read("a1.txt").replacen("NaN", &samples, 1),
        );
        sandbox
    };
    assert_all_is_read(&with_samples(12_000));
    let (result, log) = follow(&with_samples(3_000_000));
    assert!(
        result["notices"]
            .to_string()
            .contains("at `a1`: 1 lines could not be read"),
        "{result}"
    );
    assert!(log.contains("line 3: the line is over 16 MiB"), "{log}");
}

#[test]
fn rows_are_never_stamped_in_silence() {
    let sandbox = case("live/noise-before-header");
    for file in ["a1.txt", "a2.txt", "a3.txt", "a4.txt"] {
        sandbox.write(file, sandbox.read(file).replace('\0', "x"));
    }
    let notices = follow(&sandbox).0["notices"].to_string();
    assert!(
        notices.contains("has no column `time`, so each row is stamped"),
        "{notices}"
    );
}

#[test]
fn an_agent_whose_positions_nobody_reads_holds_up_no_track() {
    // Their lines fill a pipe several times over.
    const WINDOWS: usize = 1000;
    let sandbox = Sandbox::with(&[("s.toml", &scenario("grace = 1000"))]);
    for node in 0..5 {
        let rows: String = (0..WINDOWS)
            .map(|window| reading(node, window, "p"))
            .collect();
        sandbox.write(&format!("{node}.csv"), format!("{HEADER}{rows}"));
    }
    let (mut coordinator, _) = sandbox.by_hand("", &[], "");
    let agent = |node: usize| {
        let (address, name) = (coordinator.address(), node.to_string());
        Command::new(binary())
            .args([
                "agent",
                "--coordinator",
                &address,
                "--node",
                &name,
                "--data",
                "-",
            ])
            .stdin(std::fs::File::open(sandbox.path(&format!("{node}.csv"))).unwrap())
            .stdout(Stdio::piped())
            .stderr(Stdio::null())
            .spawn()
            .unwrap()
    };
    let agents = [0, 1, 2, 3, 4].map(agent);
    coordinator.end().expect(0, "all 1000 positions converged");
    for agent in agents {
        let printed = String::from_utf8(agent.wait_with_output().unwrap().stdout).unwrap();
        assert_eq!(json_lines(&printed).len(), WINDOWS + 1);
    }
}
