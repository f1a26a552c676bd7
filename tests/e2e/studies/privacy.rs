//! What tables and random effects show under the sites' policies.

use super::{MASKED, SITES, ask, cohort, column, study};
use serde_json::{Value, json};

const CURVES: &str = "kind = \"kaplan-meier\"\nmodel = \"Surv(days, died) ~ arm\"\ntime_step = 1\n";

fn is_small(count: f64) -> bool {
    (1.0..3.0).contains(&count.abs())
}

#[test]
fn a_curve_shows_no_small_count_and_is_still_the_whole_curve() {
    let whole = study(&cohort(), CURVES).solve("s.toml");
    let shown = ask(&study(&cohort(), &format!("{CURVES}{MASKED}")), "")
        .0
        .expect(0, "times are joined")
        .json();
    assert_eq!(shown["log_rank"], whole["log_rank"]);
    let (points, all) = (
        shown["table"].as_array().unwrap(),
        whole["table"].as_array().unwrap(),
    );
    assert!(points.len() > 20 && column(&whole["table"], "events").contains(&Some(1.0)));
    for (place, point) in points.iter().enumerate() {
        let number = |point: &Value, field: &str| point[field].as_f64().unwrap();
        let next = points
            .get(place + 1)
            .filter(|next| next["group"] == point["group"]);
        let (at_risk, events, later) = (
            number(point, "at_risk"),
            number(point, "events"),
            next.map_or(0.0, |next| number(next, "at_risk")),
        );
        assert!(
            ![
                at_risk,
                events,
                at_risk - events,
                at_risk - later,
                at_risk - events - later
            ]
            .into_iter()
            .any(is_small),
            "{point}"
        );
        let same = all.iter().rfind(|other| {
            other["group"] == point["group"] && number(other, "time") <= number(point, "time")
        });
        assert!((number(same.unwrap(), "survival") - number(point, "survival")).abs() <= 5e-4);
    }
    let events = |result: &Value| {
        column(&result["table"], "events")
            .into_iter()
            .flatten()
            .sum::<f64>()
    };
    assert_eq!(events(&shown), events(&whole));
}

#[test]
fn a_description_hides_small_counts_and_what_would_give_them_away() {
    let row = |k: usize| {
        let stage = match k {
            0 => "Zebulon",
            1..30 => "I",
            30..50 => "II",
            _ => "III",
        };
        let crp = if k == 7 {
            String::new()
        } else {
            (k * k).to_string()
        };
        format!(
            "{},{stage},{crp},{},{}\n",
            SITES[k % 4],
            u8::from(k == 9),
            k + 20
        )
    };
    let rows = format!(
        "site,stage,crp,hiv,age\n{}",
        (0..81).map(row).collect::<String>()
    );
    let problem = format!(
        "kind = \"describe\"\nmodel = \"~ stage + crp + hiv\"\nsubset = \"age < 100\"\n{MASKED}"
    );
    let sandbox = study(&rows, &problem);
    let told = ask(&sandbox, "")
        .0
        .expect(0, "policies hide each count below 3");
    let result = told.json();
    // I, II, III, crp and hiv. The patient with a rare stage counts as III, and the one without a crp as known.
    assert_eq!(
        column(&result["table"], "n"),
        [29.0, 20.0, 31.0, 80.0, 80.0].map(Some)
    );
    assert_eq!(column(&result["table"], "missing"), [None; 5]);
    assert_eq!(column(&result["table"], "mean")[4], None);
    assert_eq!(
        (&result["rows_dropped"], &result["exclusions"][0]["rows"]),
        (&json!(null), &json!(null))
    );
    assert!(!(told.stdout + &sandbox.read("a.jsonl")).contains("Zebulon"));
}

#[test]
fn a_policy_refuses_histograms_that_are_not_masked_or_count_a_patient_twice() {
    ask(&study(&cohort(), CURVES), "")
        .0
        .expect(2, "without masks");
    let sandbox = study(&cohort(), &format!("{CURVES}{MASKED}"));
    let check = "check s.toml --node a --data d.csv --policy policy.toml";
    let policy = sandbox.read("policy.toml");
    sandbox.write("policy.toml", format!("{policy}patient = \"ward\""));
    sandbox
        .run(check)
        .expect(2, "count one patient several times");
    sandbox.write("policy.toml", "columns = [\"days\", \"died\", \"arm\"]");
    sandbox
        .run(&format!(
            "{check} --set problem.kind=cox --set problem.baseline_hazard=common"
        ))
        .expect(2, "is of format 1");
}

#[test]
fn a_subset_or_a_spline_cannot_be_aimed_at_one_patient() {
    let sandbox = study(
        &cohort(),
        &format!("kind = \"linear\"\nmodel = \"score ~ dose\"\n{MASKED}"),
    );
    let check = "check s.toml --node a --data d.csv --policy policy.toml --set problem.subset=";
    sandbox
        .run(&format!("{check}age>=60&!(stage%in%c('I')|is.na(crp))"))
        .expect(0, "passes");
    sandbox
        .run(&format!("{check}age+dose>60"))
        .expect(2, "is not plain");
    sandbox
        .run(&format!("{check}id>3"))
        .expect(2, "does not allow the column `id`");
    sandbox.write(
        "policy.toml",
        sandbox.read("policy.toml") + "patient = \"ward\"",
    );
    sandbox
        .run(&format!("{check}ward!=3"))
        .expect(2, "may only group rows");

    let rows: String = (0..80)
        .map(|k| format!("{},{k},{}\n", SITES[k % 4], k * k % 17))
        .collect();
    let spline = |knots: &str| {
        let problem = format!("kind = \"linear\"\nmodel = \"y ~ rcs(x, c({knots}))\"\n{MASKED}");
        ask(&study(&format!("site,x,y\n{rows}"), &problem), "").0
    };
    spline("10, 30, 50, 70").expect(0, "converged");
    spline("39.6, 39.8, 40.1, 40.2, 40.4").expect(2, "too few patients");
}

#[test]
fn a_site_sees_its_own_predicted_effects_and_nobody_else_does() {
    let sandbox = study(
        &cohort(),
        &format!("kind = \"logistic\"\nmodel = \"relapse ~ dose + (1 | ward)\"\n{MASKED}"),
    );
    sandbox.write(
        "policy.toml",
        sandbox.read("policy.toml") + "patient = \"ward\"",
    );
    let (told, mut agents) = ask(&sandbox, "");
    let own = agents[0].end().json();
    let wards: Vec<&Value> = own["random_effects"]
        .as_array()
        .unwrap()
        .iter()
        .map(|effect| &effect["cluster"])
        .collect();
    assert_eq!(
        wards,
        ["4", "8", "12", "16", "20", "24", "28", "32", "36", "40"]
    );
    assert!(sandbox.read("a/summary.txt").contains("predicted effect"));
    let effect = own["random_effects"][0]["estimate"].to_string();
    let others = [
        told.expect(0, "converged").stdout,
        agents[1].end().stdout,
        sandbox.read("out/events.jsonl"),
        sandbox.read("a.jsonl"),
    ];
    assert!(others.iter().all(|seen| !seen.contains(&effect[..9])));
}
