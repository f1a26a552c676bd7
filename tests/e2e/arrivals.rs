//! Fixes and tracks from times of arrival.

use crate::like_r::model;
use crate::support::{MIXINGS, Random, Sandbox, assert_near, csv_rows, floats};
use dnewton_solver::algebra::distance;

const LIGHT: f64 = 0.299792458;
const ANCHORS: [[f64; 2]; 5] = [
    [0.0, 0.0],
    [100.0, 0.0],
    [100.0, 80.0],
    [0.0, 80.0],
    [50.0, 120.0],
];
/// In nanoseconds since 1970.
const NOW: u64 = 1_800_000_000_123_456_789;

fn sandbox(rows: &str, keys: &str) -> Sandbox {
    Sandbox::with(&[
        (
            "s.toml",
            &format!("[problem]\nkind = 'arrival'\ndata = 'd.csv'\n{keys}"),
        ),
        ("d.csv", rows),
    ])
}

/// With three decimals, which no `f64` holds at this size.
fn arrival(left: u64, anchor: &[f64], tag: &[f64]) -> String {
    let flight = (1e3 * distance(anchor, tag) / LIGHT).round() as u64;
    format!("{}.{:03}", left + flight / 1000, flight % 1000)
}

fn ping(anchors: &[[f64; 2]], name: usize, time: f64, tag: [f64; 2]) -> String {
    let row = |(node, anchor): (usize, &[f64; 2])| {
        format!(
            "{node},{name},{time},{},{},{}\n",
            anchor[0],
            anchor[1],
            arrival(NOW + (1e9 * time) as u64, anchor, &tag)
        )
    };
    anchors.iter().enumerate().map(row).collect()
}

const HEADER: &str = "node,ping,time,x,y,arrival\n";

#[test]
fn nanoseconds_since_1970_lose_no_precision_under_any_mixing_or_masks() {
    let sandbox = sandbox(
        &(HEADER.to_owned() + &ping(&ANCHORS, 1, 0.0, [130.0, 20.0])),
        &format!("speed = {LIGHT}\nnoise = 0.1"),
    );
    for options in MIXINGS
        .map(|mixing| format!("method.mixing={mixing}"))
        .into_iter()
        .chain(["privacy.masked=true".to_owned()])
    {
        let result = sandbox.solve(&format!("s.toml --set {options}"));
        assert_near(&result["x"], &[130.0, 20.0], 2e-3);
        // From the inverse of JᵀJ in position and emission, by NumPy.
        assert_near(&result["std_err"], &[0.330007, 0.117886], 1e-4);
    }
}

#[test]
fn dates_with_nine_decimals_are_arrivals_in_seconds() {
    let row = |(node, anchor): (usize, &[f64; 2])| {
        let flight = 1e3 * distance(anchor, &[30.0, 20.0]) / LIGHT;
        format!(
            "{node},{},{},2027-01-15T08:00:01.{:012.0}Z\n",
            anchor[0],
            anchor[1],
            5e11 + flight
        )
    };
    let rows: String = ANCHORS.iter().enumerate().map(row).collect();
    assert_near(
        &sandbox(&format!("node,x,y,arrival\n{rows}"), "speed = 299792458").solve("s.toml")["x"],
        &[30.0, 20.0],
        2e-3,
    );
}

#[test]
fn what_the_arrivals_leave_open_is_said() {
    let keys = format!("speed = {LIGHT}\nnoise = 0.1");
    let on_a_line = [0.0, 30.0, 70.0, 100.0].map(|x| [x, 0.0]);
    let mirrored = sandbox(
        &(HEADER.to_owned() + &ping(&on_a_line, 1, 0.0, [40.0, 25.0])),
        &keys,
    );
    let result = mirrored
        .run("run s.toml --json")
        .expect(0, "fit about equally well")
        .json();
    assert_near(&result["x"], &[40.0, 25.0], 0.01);
    assert_near(&result["alternatives"][0]["x"], &[40.0, -25.0], 0.01);
    assert_near(
        &mirrored.solve("s.toml --set problem.upper.y=0")["x"],
        &[40.0, -25.0],
        0.01,
    );

    let two = ping(&ANCHORS, 1, 0.0, [10.0, 10.0]) + &ping(&ANCHORS[..2], 2, 1.0, [20.0, 10.0]);
    let sandbox = sandbox(&(HEADER.to_owned() + &two), &keys);
    sandbox
        .run("run s.toml")
        .expect(2, "is a second ping in one fix");
    sandbox
        .run("run s.toml --set problem.by=ping")
        .expect(1, "2 anchors heard the ping, and a fix needs 3");
    sandbox
        .run("run s.toml --set problem.speed=")
        .expect(2, "`problem.speed` is missing");
}

/// The figures are those of SciPy's `least_squares`.
#[test]
fn a_bad_anchor_is_named_and_defeats_no_robust_fix() {
    let early = model("arrival-bad-anchor-not-named");
    early
        .run("run s.toml")
        .expect(0, "anchor `r2` disagree")
        .expect(0, "agree on (3.022, 1.985)");
    let late = model("arrival-late-reading-defeats-huber");
    let result = late
        .run("run s.toml --json")
        .expect(0, "anchor `r2` disagree")
        .json();
    assert_near(&result["x"], &[2.9923, 1.9627], 1e-4);
    assert!((result["objective"].as_f64().unwrap() - 17999.02).abs() < 0.01);
    assert_near(
        &late.solve("s.toml --set privacy.masked=true")["x"],
        &[2.9923, 1.9627],
        1e-4,
    );
    let plain = late.run("run s.toml --in-process --set problem.robust=");
    assert!(plain.stdout.contains("anchor `r2` disagree"), "{plain:?}");
}

#[test]
fn one_wild_arrival_of_any_size_spoils_no_fix_of_a_batch() {
    let (mut random, mut rows, mut truths) =
        (Random(1), "node,ping,x,y,arrival\n".to_owned(), Vec::new());
    let anchors = [&ANCHORS[..], &[[50.0, -30.0], [-30.0, 40.0]]].concat();
    for ping in 0..56 {
        let (tag, bad) = (
            [
                20.0 + 60.0 * random.uniform(),
                20.0 + 40.0 * random.uniform(),
            ],
            ping % 7,
        );
        let error = 10f64
            .powf(1.0 + 6.0 * random.uniform())
            .copysign(random.normal());
        for (node, anchor) in anchors.iter().enumerate() {
            let length = distance(anchor, &tag)
                + 0.1 * random.normal()
                + if node == bad { error } else { 0.0 };
            rows += &format!(
                "{node},{ping},{},{},{}\n",
                anchor[0],
                anchor[1],
                1e8 + length
            );
        }
        truths.push((tag, bad, error));
    }
    let sandbox = sandbox(
        &rows,
        "speed = 1\nnoise = 0.1\nby = 'ping'\nrobust = 'huber'",
    );
    for loss in ["huber", "cauchy"] {
        sandbox.solve(&format!(
            "s.toml --in-process --out out --set problem.robust={loss}"
        ));
        for (row, (tag, bad, error)) in csv_rows(&sandbox.read("out/estimates.csv"))
            .iter()
            .zip(&truths)
        {
            assert!(
                distance(&[row.number("x"), row.number("y")], tag) < 1.0,
                "{error} {row:?}"
            );
            let message = &row.0["message"];
            let names_it = message.contains(&format!("anchor `{bad}` disagree"))
                && !message.contains("equally well");
            assert!(names_it || loss == "cauchy", "{error} {row:?}");
        }
    }
}

#[test]
fn a_ping_may_straddle_midnight() {
    assert_near(
        &model("arrival-clock-times-at-midnight").solve("s.toml")["x"],
        &[40.005, 74.963],
        1e-3,
    );
}

#[test]
fn a_tag_is_tracked_by_its_pings() {
    let place = |time: f64| [20.0 + 4.0 * time, 30.0 - time];
    // Two pings in each window. Later only three anchors hear them, and once one is 20 m off.
    let heard = |k: usize| if k > 40 { &ANCHORS[..3] } else { &ANCHORS[..] };
    let rows: String = (0..60)
        .map(|k| ping(heard(k), k, 0.25 * k as f64, place(0.25 * k as f64)))
        .collect();
    let rows = rows.replace("\n4,20,5,50,120,", "\n4,20,5,50,140,");
    let sandbox = sandbox(
        &(HEADER.to_owned() + &rows),
        &format!("speed = {LIGHT}\nnoise = 0.1\nrobust = 'huber'\n[track]\nperiod = 0.5"),
    );
    for mixing in ["exact", "momentum"] {
        sandbox.solve(&format!("s.toml --out out --set method.mixing={mixing}"));
        let rows = csv_rows(&sandbox.read("out/estimates.csv"));
        assert_eq!(rows.len(), 30);
        for row in &rows[1..] {
            let within = if (5.0..7.0).contains(&row.number("time")) {
                0.5
            } else {
                0.05
            };
            assert!(
                distance(
                    &[row.number("x"), row.number("y")],
                    &place(row.number("time"))
                ) < within,
                "{row:?}"
            );
        }
    }
}

/// The best of many starts, each followed by a compass search, which shares no code with the product.
fn search(anchors: &[Vec<f64>], arrivals: &[f64], random: &mut Random) -> (f64, Vec<f64>) {
    let misfit = |x: &[f64]| {
        let misses: Vec<f64> = anchors
            .iter()
            .zip(arrivals)
            .map(|(anchor, arrival)| distance(x, anchor) - arrival)
            .collect();
        let mean = misses.iter().sum::<f64>() / misses.len() as f64;
        misses.iter().map(|miss| (miss - mean).powi(2)).sum::<f64>()
    };
    let mut descend = |_| {
        let mut x: Vec<f64> = anchors[0]
            .iter()
            .map(|_| 30.0 * random.uniform() - 10.0)
            .collect();
        let (mut value, mut step) = (misfit(&x), 1.0);
        for _ in 0..1500 {
            let next: Vec<f64> = x.iter().map(|x| x + step * random.normal()).collect();
            if misfit(&next) < value && distance(&next, &anchors[0]) < 100.0 {
                (value, x, step) = (misfit(&next), next, step * 1.5);
            } else {
                step *= 0.93;
            }
        }
        (value, x)
    };
    (0..20)
        .map(&mut descend)
        .min_by(|a, b| a.0.total_cmp(&b.0))
        .unwrap()
}

/// In turn: the plane, space, and anchors on a ceiling.
fn count_found(layouts: u64) -> u64 {
    let is_found = |&seed: &u64| {
        let (mut random, sort) = (Random(seed), seed % 3);
        let dimension = if sort == 0 { 2 } else { 3 };
        let count = dimension + 2 + (4.0 * random.uniform()) as usize;
        let mut point = |low: f64, size: f64, height: [f64; 2]| -> Vec<f64> {
            let coordinate = |k| {
                if k == 2 && sort == 2 {
                    height[0] + height[1] * random.uniform()
                } else {
                    low + size * random.uniform()
                }
            };
            (0..dimension).map(coordinate).collect()
        };
        let anchors: Vec<Vec<f64>> = (0..count).map(|_| point(0.0, 10.0, [2.6, 0.3])).collect();
        let tag = point(-1.0, 12.0, [0.0, 2.0]);
        let arrivals: Vec<f64> = anchors
            .iter()
            .map(|anchor| 77.0 + distance(anchor, &tag) + 0.05 * random.normal())
            .collect();
        let line = |node: usize| {
            format!(
                "a{node},{},{}\n",
                anchors[node]
                    .iter()
                    .map(f64::to_string)
                    .collect::<Vec<_>>()
                    .join(","),
                arrivals[node]
            )
        };
        let rows = format!(
            "node,{},arrival\n{}",
            ["x", "y", "z"][..dimension].join(","),
            (0..count).map(line).collect::<String>()
        );
        let result = sandbox(&rows, "speed = 1")
            .run("run s.toml --json --in-process")
            .json();
        let (value, best) = search(&anchors, &arrivals, &mut random);
        let others = result["alternatives"]
            .as_array()
            .unwrap()
            .iter()
            .map(|other| &other["x"]);
        let is_best = others
            .chain([&result["x"]])
            .any(|x| distance(&floats(x), &best) < 0.01)
            || result["objective"].as_f64() <= Some(value * (1.0 + 1e-6));
        let is_found = result["status"] == "converged" && is_best;
        if !is_found {
            println!(
                "{seed}: {value} at {best:?}; {} at {}: {}",
                result["objective"], result["x"], result["message"]
            );
        }
        is_found
    };
    (0..layouts).filter(is_found).count() as u64
}

#[test]
fn the_global_minimum_is_found_on_random_layouts() {
    assert_eq!(count_found(24), 24);
}

#[test]
#[ignore = "takes a minute"]
fn the_global_minimum_is_found_on_990_of_1000_layouts() {
    let found = count_found(1000);
    println!("found: {found}");
    assert!(found >= 990);
}

#[test]
#[ignore = "needs ../shared"]
fn aircraft_are_located_as_well_as_scipy_does_from_five_starts() {
    let read = |name: &str| {
        std::fs::read_to_string(crate::shared::path(&format!("data/arrivals/{name}.csv"))).unwrap()
    };
    let sandbox = sandbox(
        &read("aircraft"),
        &format!("speed = {LIGHT}\nby = ['ping']\nlower = {{ z = 0 }}\nupper = {{ z = 14000 }}"),
    );
    println!("{}", sandbox.run("run s.toml --out out").stdout);
    let (rows, truths) = (
        csv_rows(&sandbox.read("out/estimates.csv")),
        csv_rows(&read("aircraft.truth")),
    );
    let error = |truth: &crate::support::CsvRow| {
        let row = rows
            .iter()
            .find(|row| row.0["ping"] == truth.0["ping"])
            .unwrap();
        (row.number("x") - truth.number("x"))
            .hypot(row.number("y") - truth.number("y"))
            .min(f64::INFINITY)
    };
    let mut errors: Vec<f64> = truths.iter().map(error).collect();
    errors.sort_by(f64::total_cmp);
    let [median, high] = [0.5, 0.9].map(|share| errors[(share * errors.len() as f64) as usize]);
    println!("median {median:.0} m, 90% within {high:.0} m");
    assert!(median <= 85.0 && high <= 1100.0);
}
