//! The figures of a study, against `predict` and against counts from the rows.

use super::picture::{BLUE, Picture, assert_close};
use super::{header, report};
use crate::studies::study;
use crate::support::{CsvRow, Sandbox, csv_rows, fixture, floats};
use serde_json::Value;

fn outcomes() -> String {
    std::fs::read_to_string(fixture("r/outcomes.csv")).unwrap()
}

fn reported(rows: &str, problem: &str) -> (Sandbox, Value, String) {
    let sandbox = study(rows, problem);
    let result = sandbox.solve("s.toml --in-process --out out --set method.mixing=exact");
    let page = report(&sandbox);
    (sandbox, result, page)
}

fn predictions(sandbox: &Sandbox, file: &str) -> Vec<CsvRow> {
    let printed = sandbox.run(&format!("predict out --data {file}"));
    csv_rows(&printed.expect(0, "prediction").stdout)
}

#[test]
fn a_spline_is_drawn_as_predict_has_it() {
    let model = "kind = 'cox'\nmodel = 'Surv(days, cause == 1) ~ arm + rcs(age, c(45, 60, 75))'";
    let (sandbox, result, page) = reported(&outcomes(), model);
    assert!(header(&page).contains("Cox regression of Surv(days, cause == 1) on arm + rcs("));
    let picture = Picture::read(&sandbox, "spline-age").logarithmic();
    let curve = picture.corners("polyline", BLUE);
    let ages = curve.iter().map(|point| format!("drug,{}\n", point[0]));
    sandbox.write(
        "ages.csv",
        format!("arm,age\ndrug,60\n{}", String::from_iter(ages)),
    );
    let predicted = predictions(&sandbox, "ages.csv");
    let predictor = |row: &CsvRow| row.number("linear_predictor");
    let expected = curve.iter().zip(&predicted[1..]);
    let expected =
        expected.map(|(point, row)| [point[0], predictor(row) - predictor(&predicted[0])]);
    assert!(curve.len() > 50);
    assert_close(&curve, &Vec::from_iter(expected), 0.005);

    // From 60 to 75, Harrell's cubic rises by (30³ − 2 × 15³ − 15³) / 30².
    let contrast = [0.0, 15.0, 18.75];
    let dot = |row: &Value| -> f64 { floats(row).iter().zip(contrast).map(|(a, b)| a * b).sum() };
    let variance = (0..3)
        .map(|k| contrast[k] * dot(&result["covariance"][k]))
        .sum::<f64>();
    let ends = [-1.96, 1.96].map(|reach| [75.0, dot(&result["x"]) + reach * variance.sqrt()]);
    let band = picture.corners("polygon", BLUE);
    assert_close(&band[band.len() / 2 - 1..][..2], &ends, 0.01);

    let forest = Picture::read(&sandbox, "forest");
    assert!(forest.has_text("arm=drug") && !forest.has_text("age'"));
}

#[test]
fn the_numbers_at_risk_are_those_of_the_rows() {
    let rows = csv_rows(&outcomes());
    for (kind, event, figure) in [
        ("kaplan-meier", "cause > 0", "survival"),
        ("cumulative-incidence", "cause", "incidence-2"),
    ] {
        let problem =
            format!("kind = '{kind}'\nmodel = 'Surv(days, {event}) ~ arm'\ntime_step = 1");
        let (sandbox, result, _) = reported(&outcomes(), &problem);
        let picture = Picture::read(&sandbox, figure);
        let lines = picture.lines();
        let (times, counts) = (&lines[0], &lines[lines.len() - 2..]);
        assert!(times.len() > 3 && picture.has_text("days"));
        for (arm, line) in ["control", "drug"].into_iter().zip(counts) {
            let at_risk = |time: &String| {
                let stays = |row: &&CsvRow| {
                    row.0["arm"] == arm && row.number("days") >= time.parse().unwrap()
                };
                rows.iter().filter(stays).count().to_string()
            };
            assert_eq!(
                (&line[0][..], &line[1..]),
                (arm, &Vec::from_iter(times.iter().map(at_risk))[..])
            );
        }
        let mut table = result["table"].as_array().unwrap().iter();
        let last = table.rfind(|row| row["group"] == "control").unwrap();
        let end = last.get("survival").or(last.get("incidence")).unwrap();
        let drawn = picture.corners("polyline", BLUE).pop().unwrap();
        assert!(
            (drawn[1] - end.as_f64().unwrap()).abs() < 0.002,
            "{drawn:?} {last}"
        );
    }
}

#[test]
fn the_roc_curve_and_the_calibration_agree_with_the_predicted_risks() {
    let problem = "kind = 'logistic'\nmodel = 'relapse ~ arm + age + score'\nvalidate = true";
    let (sandbox, result, _) = reported(&outcomes(), problem);
    let rows = predictions(&sandbox, "d.csv")
        .into_iter()
        .zip(csv_rows(&outcomes()));
    let mut rows =
        Vec::from_iter(rows.map(|(risk, row)| [risk.number("prediction"), row.number("relapse")]));
    rows.sort_by(|a, b| a[0].total_cmp(&b[0]));
    let total = |rows: &[[f64; 2]], part: usize| rows.iter().map(|row| row[part]).sum::<f64>();
    let classes = |rows: &[[f64; 2]]| [rows.len() as f64 - total(rows, 1), total(rows, 1)];
    let (mut roc, mut calibration, mut rest) = (Vec::new(), Vec::new(), &rows[..]);
    for group in result["validation"]["calibration"].as_array().unwrap() {
        roc.insert(
            0,
            [0, 1].map(|class| classes(rest)[class] / classes(&rows)[class]),
        );
        let group = rest
            .split_off(..group["n"].as_u64().unwrap() as usize)
            .unwrap();
        calibration.push([0, 1].map(|part| total(group, part) / group.len() as f64));
    }
    assert_close(
        &Picture::read(&sandbox, "roc").corners("polyline", BLUE)[1..],
        &roc,
        0.001,
    );
    assert_close(
        &Picture::read(&sandbox, "calibration").dots(BLUE)[..10],
        &calibration,
        0.001,
    );
}

#[test]
fn a_subgroup_has_its_counts_and_its_crude_odds_ratio() {
    let problem = "kind = 'logistic'\nmodel = 'relapse ~ arm'\nsubgroups = ['sex']";
    let (sandbox, ..) = reported(&outcomes(), problem);
    let mut women = csv_rows(&outcomes());
    women.retain(|row| row.0["sex"] == "f");
    let count = |arm: &str, relapse: &str| {
        let is_in_cell = |row: &&CsvRow| row.0["arm"] == arm && row.0["relapse"] == relapse;
        women.iter().filter(is_in_cell).count() as f64
    };
    let odds = |arm: &str| count(arm, "1") / count(arm, "0");
    let lines = Picture::read(&sandbox, "subgroups").lines();
    let line = lines.iter().find(|line| line[0] == "f").unwrap();
    let events = count("drug", "1") + count("control", "1");
    assert_eq!(line[1], format!("{events} / {}", women.len()));
    let shown: f64 = line[2].split(' ').next().unwrap().parse().unwrap();
    assert!(
        (shown - odds("drug") / odds("control")).abs() < 0.005,
        "{line:?}"
    );
}

#[test]
fn a_users_text_stays_text_in_the_page_the_figures_and_their_names() {
    let rows = outcomes()
        .replacen("age", "../<i>&", 1)
        .replace("drug", "<i>]]>\u{1}\u{FFFF}");
    let problem = "kind = 'linear'\nmodel = 'score ~ arm + rcs(`../<i>&`, c(45, 60, 75))'";
    let (sandbox, _, page) = reported(&rows, problem);
    assert!(!page.contains("<i>") && header(&page).contains("rcs(../&lt;i&gt;&amp;, c("));
    let files = std::fs::read_dir(sandbox.path("out/figures")).unwrap();
    let mut names =
        Vec::from_iter(files.map(|file| file.unwrap().file_name().into_string().unwrap()));
    names.retain(|name| Picture::read(&sandbox, name.trim_end_matches(".svg")).has_text("../<i>&"));
    assert!(
        matches!(&names[..], [name] if name.starts_with("spline-..__i__")),
        "{names:?}"
    );
}

#[test]
fn a_wide_table_is_divided_and_loses_no_column() {
    let (sandbox, _, page) = reported(
        &outcomes(),
        "kind = 'logistic'\nmodel = 'relapse ~ arm + stage'\nby = 'sex'",
    );
    let estimates = sandbox.read("out/estimates.csv");
    let columns = estimates.lines().next().unwrap().split(',');
    for column in columns.filter(|&column| column != "message") {
        assert!(page.contains(&format!(">{column}</th>")), "{column}");
    }
    assert!(page.matches(">sex</th>").count() > 3);
}
