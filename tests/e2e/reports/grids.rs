//! The banner and the figures of a grid.

use super::picture::{BLUE, Picture, RED, assert_close};
use super::{example, header, report};
use crate::support::{CsvRow, csv_rows};

#[test]
fn a_bad_meter_changes_the_banner_and_is_marked() {
    let sandbox = example("grid");
    sandbox.solve("grid.toml --in-process --out out");
    let page = report(&sandbox);
    for part in [
        "<h1>State of a grid of 20 buses</h1>",
        "banner warned",
        "<li>The fit fails the χ² test",
        "<li>Meter <code>m39</code> looks bad",
    ] {
        assert!(header(&page).contains(part), "{part}");
    }
    let meters = Picture::read(&sandbox, "meters");
    assert!(
        meters
            .lines()
            .contains(&["m39", "2", "8.92"].map(String::from).into())
    );
    assert!(meters.has_text("looks bad"));

    // The case puts the buses 11 to 15 in its second area.
    let buses = csv_rows(&sandbox.read("out/parameters.csv"));
    let drawn = Picture::read(&sandbox, "voltages").dots(RED);
    let drawn = Vec::from_iter(drawn.iter().map(|dot| [0.0, dot[1]]));
    let expected = Vec::from_iter(buses[5..10].iter().map(|bus| [0.0, bus.number("v")]));
    assert_close(&drawn, &expected, 1e-4);

    sandbox.solve("grid.toml --in-process --out out --set problem.bad_data=4");
    assert!(header(&report(&sandbox)).contains("removed as bad: <code>m39</code>"));
    let meters = Picture::read(&sandbox, "meters");
    assert!(meters.has_text("removed") && !meters.has_text("looks bad"));
}

#[test]
fn sound_meters_give_no_warning_and_too_few_name_the_unobservable_bus() {
    let sandbox = example("grid");
    let all = sandbox.read("meters.csv");
    for (last_bus, code, expected) in [
        (36, 0, "banner sound"),
        (33, 1, "Unobservable buses: <code>36</code>."),
    ] {
        let is_kept = |line: &&str| {
            let bus = line.split(',').nth(2).unwrap().parse().unwrap_or(0);
            bus <= last_bus && !line.starts_with("m39,")
        };
        sandbox.write(
            "meters.csv",
            Vec::from_iter(all.lines().filter(is_kept)).join("\n"),
        );
        sandbox
            .run("run grid.toml --in-process --out out")
            .expect(code, "");
        assert!(header(&report(&sandbox)).contains(expected), "{expected}");
    }
}

#[test]
fn a_series_is_drawn_over_time() {
    let sandbox = example("grid");
    let meters = sandbox.read("meters.csv");
    let (titles, lines) = meters.split_once('\n').unwrap();
    let mut recording = format!("{titles},time\n");
    for time in 0..4 {
        let is_kept = |line: &&str| time == 2 || !line.starts_with("m39,");
        recording.extend(
            lines
                .lines()
                .filter(is_kept)
                .map(|line| format!("{line},{time}\n")),
        );
    }
    sandbox.write("meters.csv", recording);
    sandbox.solve("grid.toml --out out --set track.period=1");
    let page = report(&sandbox);
    assert!(header(&page).contains("20 buses over time"));
    assert!(header(&page).contains("looks bad or was removed in 1 of the 4 snapshots"));

    let rows = csv_rows(&sandbox.read("out/estimates.csv"));
    let mean = |buses: &[CsvRow]| {
        [
            buses[0].number("time"),
            buses.iter().map(|bus| bus.number("v")).sum::<f64>() / 20.0,
        ]
    };
    let drawn = Picture::read(&sandbox, "voltages-over-time").corners("polyline", BLUE);
    for (drawn, expected) in drawn.iter().zip(rows.chunks(20).map(mean)) {
        assert!((drawn[0] - expected[0]).abs() < 0.01 && (drawn[1] - expected[1]).abs() < 1e-4);
    }
    let flagged = Picture::read(&sandbox, "chi-square-over-time")
        .logarithmic()
        .dots(RED);
    assert_close(
        &flagged[..1],
        &[[3.0, rows[40].number("chi_square_p").ln()]],
        0.05,
    );
}

#[test]
fn a_state_that_is_far_from_usual_gives_a_warning() {
    let sandbox = example("grid");
    let mut meters = "kind,bus,branch,reading,sigma\n".to_owned();
    for row in csv_rows(&sandbox.read("meters.csv")) {
        let [name, kind, bus, branch] = ["meter", "kind", "bus", "branch"].map(|key| &row.0[key]);
        // These readings are those of the same grid at 1.3 times the voltage.
        let scale = match &kind[..] {
            _ if name == "m39" => continue,
            "angle" => 1.0,
            "v" | "i" => 1.3,
            _ => 1.69,
        };
        let [reading, sigma] = ["reading", "sigma"].map(|key| scale * row.number(key));
        meters += &format!("{kind},{bus},{branch},{reading},{sigma}\n");
    }
    sandbox.write("meters.csv", meters);
    sandbox.solve("grid.toml --in-process --out out");
    assert!(header(&report(&sandbox)).contains("<li>Another state may fit"));
}
