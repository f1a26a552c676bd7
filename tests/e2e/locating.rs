//! One fix from ranges: the cases in `tests/fixtures/cases/ranges`, and random layouts.

use crate::support::{MIXINGS, Random, Sandbox, assert_near, csv_rows, fixture, floats};
use dnewton_solver::algebra::distance;
use serde_json::Value;

fn case(name: &str) -> Sandbox {
    let sandbox = Sandbox::new();
    sandbox.copy_in(&fixture(&format!("cases/ranges/{name}/.")), ".");
    sandbox
}

fn minima(result: &Value) -> Vec<Vec<f64>> {
    [&result["x"]]
        .into_iter()
        .chain(
            result["alternatives"]
                .as_array()
                .unwrap()
                .iter()
                .map(|other| &other["x"]),
        )
        .map(floats)
        .collect()
}

#[test]
fn two_minima_that_fit_alike_are_both_named_and_a_bound_settles_it() {
    let cases: [(&str, [&[f64]; 2]); 5] = [
        (
            "ceiling-global-is-wrong",
            [&[3.05, 0.28, 0.85], &[3.05, 0.34, 4.76]],
        ),
        ("collinear-axis", [&[6.007, -3.053], &[6.007, 3.053]]),
        (
            "coplanar-floor",
            [&[2.25, 4.8, -2.998], &[2.25, 4.8, 2.998]],
        ),
        (
            "coplanar-low",
            [&[3.016, 2.020, -0.819], &[3.016, 2.020, 1.419]],
        ),
        ("coplanar-three", [&[0.0, 0.0, 0.0], &[0.0, 0.0, 2.0]]),
    ];
    for ((name, both), mixing) in cases
        .into_iter()
        .flat_map(|case| MIXINGS.map(|mixing| (case, mixing)))
    {
        let (sandbox, options, last) = (
            case(name),
            format!("scenario.toml --in-process --set method.mixing={mixing}"),
            both[0].len() - 1,
        );
        let result = sandbox.solve(&options);
        assert!(
            both.iter().all(|point| minima(&result)
                .iter()
                .any(|found| distance(found, point) < 0.01)),
            "{result}"
        );
        assert!(
            result["message"]
                .as_str()
                .unwrap()
                .contains("`lower` or `upper`")
        );
        let bounded = sandbox.solve(&format!(
            "{options} --set problem.upper.{}={}",
            ["x", "y", "z"][last],
            0.7 * both[0][last] + 0.3 * both[1][last]
        ));
        assert_near(&bounded["x"], both[0], 0.01);
        assert_eq!(minima(&bounded).len(), 1, "{bounded}");
    }
}

#[test]
fn a_probable_mistake_is_named_with_the_key_that_mends_it() {
    let cases: [(&str, i32, &str, &str, &[f64]); 15] = [
        ("collinear-3d", 1, "the anchors lie on a line", "", &[]),
        ("column-anchor", 0, "", "", &[2.989, 1.978]),
        (
            "column-distance",
            2,
            "`columns = {",
            "columns.range=distance",
            &[2.989, 1.978],
        ),
        (
            "column-z-misnamed",
            0,
            "`height` is not used",
            "columns.z=height",
            &[1.013, 0.972, 0.205],
        ),
        (
            "failed-0",
            0,
            "anchor `a3` disagree",
            "robust=huber",
            &[3.0, 2.0],
        ),
        ("failed-minus1", 0, "is negative", "", &[3.0, 2.0]),
        (
            "failed-spike",
            0,
            "anchor `a3` disagree",
            "robust=huber",
            &[3.0, 2.0],
        ),
        (
            "failed-spike",
            0,
            "`robust",
            "robust=cauchy --set problem.noise=0.02",
            &[3.0, 2.0],
        ),
        ("false-minimum-2d", 0, "", "", &[11.119, 14.659]),
        ("latlon-as-xy", 0, "look like degrees", "", &[]),
        ("latlon-named", 2, "projected to metres", "", &[]),
        ("mixed-mm-m", 0, "about 1000 times too short", "", &[]),
        (
            "tag-on-anchor-negative",
            0,
            "`-0.08` in column `range` is negative",
            "",
            &[8.0, 6.0],
        ),
        (
            "two-files",
            2,
            "`anchors`",
            "anchors=anchors.csv",
            &[3.0, 2.0],
        ),
        ("two-tags", 0, "`tag` is not used", "", &[]),
    ];
    for (name, code, note, key, x) in cases {
        let sandbox = case(name);
        sandbox.run("run scenario.toml").expect(code, note);
        if !x.is_empty() {
            let result = sandbox.solve(&format!(
                "scenario.toml {}",
                if key.is_empty() {
                    String::new()
                } else {
                    format!("--set problem.{key}")
                }
            ));
            assert_near(
                &result["x"],
                x,
                if x[0].fract() == 0.0 { 0.05 } else { 0.002 },
            );
            assert_eq!(
                result["notices"].to_string().contains("`a3` disagree"),
                key.starts_with("robust"),
                "{result}"
            );
        }
    }
}

#[test]
fn by_tells_tags_and_times_apart() {
    for (name, column) in [("two-tags", "tag"), ("moving-tag", "time")] {
        let sandbox = case(name);
        sandbox
            .run("run scenario.toml")
            .expect(0, &format!("`{column}` is not used"));
        sandbox.solve(&format!(
            "scenario.toml --out out --set problem.by={column}"
        ));
        let points: Vec<f64> = csv_rows(&sandbox.read("out/estimates.csv"))
            .iter()
            .flat_map(|row| [row.number("x"), row.number("y")])
            .collect();
        assert_near(&points.into(), &[3.0, 2.0, 7.0, 5.0], 0.02);
    }
}

#[test]
fn readings_that_no_position_explains_get_a_notice() {
    let rows = "node,x,y,range\na,0,0,2\nb,10,0,2\nc,5,9,2\n";
    let scenario = "[problem]\nkind = \"range\"\ndata = \"d.csv\"\nnoise = 0.05";
    Sandbox::with(&[("s.toml", scenario), ("d.csv", rows)])
        .run("run s.toml")
        .expect(0, "times `noise`");
}

/// A run on readings from a room's corners of a tag at (5, 3), each multiplied by `unit`, and on `more` rows.
fn in_a_room(unit: f64, more: &str, keys: &str) -> Value {
    let row = |(node, [x, y]): (usize, [f64; 2])| {
        format!("{node},{x},{y},{}\n", unit * (x - 5.0).hypot(y - 3.0))
    };
    let rows: String = [[0.0, 0.0], [10.0, 0.0], [10.0, 8.0], [0.0, 8.0]]
        .into_iter()
        .enumerate()
        .map(row)
        .collect();
    let scenario = format!("[problem]\nkind = 'range'\ndata = 'd.csv'\n{keys}");
    Sandbox::with(&[
        ("s.toml", &scenario),
        (
            "d.csv",
            &format!("node,x,y,range\n{}{more}", rows.repeat(3)),
        ),
    ])
    .solve("s.toml --in-process")
}

#[test]
fn ranges_in_feet_are_doubted_and_one_huge_reading_is_not_taken_for_a_unit() {
    assert!(
        in_a_room(3.28, "", "")["notices"]
            .to_string()
            .contains("that the ranges have their unit")
    );
    let result = in_a_room(1.0, "0,0,0,65535\n", "noise = 0.05\nrobust = 'huber'");
    let notices = result["notices"].to_string();
    assert!(
        notices.contains("anchor `0` disagree")
            && notices.contains("others by 0.0")
            && !notices.contains("unit"),
        "{notices}"
    );
    assert_near(&result["x"], &[5.0, 3.0], 0.05);
}

#[test]
fn coordinates_that_anchors_overrides_get_a_notice() {
    let result = in_a_room(
        1.0,
        "",
        "anchors = { 0 = [1, 0], 1 = [11, 0], 2 = [11, 8], 3 = [1, 8] }",
    );
    assert_near(&result["x"], &[6.0, 3.0], 1e-6);
    assert!(
        result["notices"]
            .to_string()
            .contains("are not used, because `anchors`"),
        "{result}"
    );
}

/// The best of 60 starts, each followed by majorisation, which shares no code with the product.
fn search(anchors: &[Vec<f64>], ranges: &[f64], random: &mut Random) -> (f64, Vec<f64>) {
    let descend = |mut x: Vec<f64>, steps: usize| {
        for _ in 0..steps {
            let pulls: Vec<f64> = anchors
                .iter()
                .zip(ranges)
                .map(|(anchor, range)| range / distance(&x, anchor))
                .collect();
            x = (0..x.len())
                .map(|k| {
                    anchors
                        .iter()
                        .zip(&pulls)
                        .map(|(anchor, pull)| anchor[k] + pull * (x[k] - anchor[k]))
                        .sum::<f64>()
                        / ranges.len() as f64
                })
                .collect();
        }
        (
            anchors
                .iter()
                .zip(ranges)
                .map(|(anchor, range)| (distance(&x, anchor) - range).powi(2))
                .sum::<f64>(),
            x,
        )
    };
    let found = (0..60).map(|_| {
        descend(
            anchors[0]
                .iter()
                .map(|_| 40.0 * random.uniform() - 15.0)
                .collect(),
            300,
        )
    });
    descend(found.min_by(|a, b| a.0.total_cmp(&b.0)).unwrap().1, 5000)
}

/// In turn: the plane, space, anchors on a ceiling, and the plane in map coordinates.
fn count_found(layouts: u64) -> [u64; 3] {
    let (sandbox, mut found) = (
        Sandbox::with(&[("s.toml", "[problem]\nkind = \"range\"\ndata = \"d.csv\"\n")]),
        [0; 3],
    );
    for seed in 0..layouts {
        let (mut random, sort) = (Random(seed), seed % 4);
        let (dimension, origin) = (
            if matches!(sort, 1 | 2) { 3 } else { 2 },
            if sort == 3 {
                [476_000.0, 5_524_000.0, 0.0]
            } else {
                [0.0; 3]
            },
        );
        let count = dimension + 1 + (4.0 * random.uniform()) as usize;
        let mut point = |low: f64, size: f64, height: [f64; 2]| -> Vec<f64> {
            (0..dimension)
                .map(|k| {
                    if k == 2 && sort == 2 {
                        height[0] + height[1] * random.uniform()
                    } else {
                        low + size * random.uniform()
                    }
                })
                .collect()
        };
        let (anchors, tag): (Vec<Vec<f64>>, _) = (
            (0..count).map(|_| point(0.0, 10.0, [2.6, 0.3])).collect(),
            point(-3.0, 16.0, [0.0, 2.0]),
        );
        let ranges: Vec<f64> = anchors
            .iter()
            .map(|anchor| (distance(anchor, &tag) + 0.05 * random.normal()).abs())
            .collect();
        let moved = |point: &[f64]| {
            point
                .iter()
                .zip(origin)
                .map(|(entry, origin)| entry + origin)
                .collect::<Vec<f64>>()
        };
        let line = |node: usize| {
            format!(
                "a{node},{},{}\n",
                moved(&anchors[node])
                    .iter()
                    .map(f64::to_string)
                    .collect::<Vec<_>>()
                    .join(","),
                ranges[node]
            )
        };
        sandbox.write(
            "d.csv",
            format!(
                "node,{},range\n{}",
                ["x", "y", "z"][..dimension].join(","),
                (0..count).map(line).collect::<String>()
            ),
        );
        let (value, best) = search(&anchors, &ranges, &mut random);
        for (mixing, found) in MIXINGS.iter().zip(&mut found) {
            let result = sandbox
                .run(&format!(
                    "run s.toml --json --in-process --set method.mixing={mixing}"
                ))
                .json();
            let is_best = minima(&result)
                .iter()
                .any(|x| distance(x, &moved(&best)) < 0.01)
                || result["objective"].as_f64() <= Some(value * (1.0 + 1e-6));
            *found += u64::from(result["status"] == "converged" && is_best);
        }
    }
    found
}

#[test]
fn the_global_minimum_is_found_on_random_layouts() {
    assert_eq!(count_found(24), [24; 3]);
}

#[test]
#[ignore = "takes a minute"]
fn the_global_minimum_is_found_on_995_of_1000_layouts() {
    let found = count_found(1000);
    println!("found under each mixing: {found:?}");
    assert!(found.iter().all(|&found| found >= 995));
}
