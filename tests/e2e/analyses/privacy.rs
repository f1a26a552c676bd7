//! What these analyses show, and what they refuse, under the sites' policies.

use super::{assert_notice, fit, outcomes, outcomes_with};
use crate::studies::{MASKED, SITES, ask, column, study};
use crate::support::{Ended, Process, wait_for};
use serde_json::Value;
use std::cell::Cell;

const INCIDENCE: &str =
    "kind = 'cumulative-incidence'\nmodel = 'Surv(days, cause) ~ arm'\ntime_step = 1\n";
const VALIDATED: &str = "kind = 'logistic'\nmodel = 'relapse ~ arm + age'\nvalidate = true\n";
const TOO_FEW: &str = "too few patients";

/// Every site has approved the study.
fn told(rows: &str, keys: &str) -> Ended {
    ask(
        &study(rows, &format!("{keys}{MASKED}")),
        "--scenario s.toml",
    )
    .0
}

/// The first site to refuse ends the study, so the others may never log their own reason.
fn await_reason(agents: &[Process], reason: &str) {
    wait_for(reason, || {
        agents.iter().find(|agent| agent.log().contains(reason))
    });
}

/// The rows in which `is_chosen` holds get the cell `usual` in this column, but the first `few` get `rare`.
fn with_few(
    few: usize,
    column: &'static str,
    [rare, usual]: [&'static str; 2],
    is_chosen: impl Fn(&dyn Fn(&str) -> String) -> bool,
) -> String {
    let seen = Cell::new(0);
    outcomes_with(|cell| {
        let value = || {
            if seen.replace(seen.get() + 1) < few {
                rare
            } else {
                usual
            }
        };
        Vec::from_iter(is_chosen(cell).then(|| (column, value())))
    })
}

#[test]
fn an_incidence_shows_no_small_count_and_is_still_the_whole_curve() {
    let whole = fit(&study(&outcomes(), INCIDENCE));
    for (times, fewest_rows) in [("", 20), ("times = [1, 100, 101, 400]\n", 8)] {
        let shown = told(&outcomes(), &format!("{INCIDENCE}{times}"))
            .expect(0, "under the sites' policies")
            .json();
        let points = shown["table"].as_array().unwrap();
        assert!(points.len() >= fewest_rows);
        for point in points {
            let number = |point: &Value, field: &str| point[field].as_f64().unwrap();
            let events = number(point, "events");
            assert!(
                events >= 3.0 || (events == 0.0 && times.is_empty()),
                "{point}"
            );
            let same = whole["table"].as_array().unwrap().iter().rfind(|other| {
                (&other["group"], &other["cause"]) == (&point["group"], &point["cause"])
                    && number(other, "time") <= number(point, "time")
            });
            assert!(
                (number(same.unwrap(), "incidence") - number(point, "incidence")).abs() <= 5e-4
            );
        }
    }
}

#[test]
fn an_ordinal_category_is_a_cell_within_each_level() {
    let keys = "kind = 'ordinal'\nmodel = 'grade ~ arm'\nlevels = { grade = ['none', 'mild', 'moderate', 'severe'] }\n";
    let rows = |few| {
        with_few(few, "grade", ["mild", "none"], |cell| {
            cell("arm") == "drug" && cell("grade") == "mild"
        })
    };
    told(&rows(2), keys).expect(2, TOO_FEW);
    told(&rows(3), keys).expect(0, "converged");
}

#[test]
fn a_subgroup_with_no_events_is_refused_as_one_with_few_is() {
    let keys = "kind = 'logistic'\nmodel = 'relapse ~ arm'\nsubgroups = ['sex']\n";
    let rows = |few| {
        with_few(few, "relapse", ["1", "0"], |cell| {
            cell("sex") == "m" && cell("arm") == "drug"
        })
    };
    let message = |few| told(&rows(few), keys).expect(2, TOO_FEW).json()["message"].clone();
    assert_eq!(message(0), message(2));
    told(&rows(3), keys).expect(0, "converged");
    told(
        &with_few(1, "sex", ["", "f"], |cell| cell("sex") == "f"),
        keys,
    )
    .expect(2, TOO_FEW);
}

#[test]
fn one_site_with_few_events_withholds_the_figures_of_all() {
    let rows = with_few(2, "relapse", ["1", "0"], |cell| cell("site") == "c");
    let result = told(&rows, VALIDATED).expect(0, "converged").json();
    assert_notice(&result, "withhold the validation with each site left out");
    let validation = &result["validation"];
    assert!(
        validation["auc"].is_f64()
            && validation["left_out"].is_null()
            && column(&validation["sites"], "n").is_empty()
    );
    let [rows, events] = ["n", "events"].map(|field| column(&validation["calibration"], field));
    assert!(
        rows.len() > 5
            && rows
                .iter()
                .zip(events)
                .all(|(n, events)| events.unwrap().min(n.unwrap() - events.unwrap()) >= 3.0)
    );
}

#[test]
fn an_imputation_cannot_show_the_few_patients_who_lack_a_cell() {
    let keys = "kind = 'linear'\nmodel = 'score ~ age + sex'\nimpute = 2\n";
    let rows = |few| with_few(few, "sex", ["", "f"], |cell| cell("sex") == "f");
    told(&rows(2), keys).expect(2, TOO_FEW);
    told(&rows(3), keys).expect(0, "3 of `sex` by logistic regression");
}

#[test]
fn some_keys_need_a_stewards_approval_and_none_reads_another_column() {
    let sandbox = study(
        &outcomes(),
        &format!("kind = 'logistic'\nmodel = 'relapse ~ arm'\n{MASKED}"),
    );
    let check = |change: &str| {
        sandbox.run(&format!(
            "check s.toml --node a --data d.csv --policy policy.toml --set problem.{change}"
        ))
    };
    for change in ["validate=true", "impute=5", "derive={x='age'}"] {
        check(change).expect(2, "is not plain");
    }
    for change in ["derive={x='id'}", "subgroups=['id']"] {
        check(change).expect(2, "does not allow the column `id`");
    }
    sandbox.write(
        "policy.toml",
        sandbox.read("policy.toml") + "patient = 'ward'",
    );
    for change in ["derive={x='ward'}", "subgroups=['ward']"] {
        check(change).expect(2, "may only group rows");
    }
}

#[test]
fn a_term_that_is_not_finite_for_one_patient_is_refused_by_all_sites_together() {
    let rows = with_few(1, "crp", ["0", "0.5"], |cell| {
        cell("site") == "a" && cell("age") == "60"
    });
    for keys in [
        "model = 'score ~ arm + log(crp)'",
        "model = 'log(crp) ~ arm'",
        "model = 'score ~ arm + log(crp)'\nby = 'sex'",
        "model = 'score ~ log(crp) + smoker_seen'\nimpute = 2",
        "model = 'score ~ arm'\npropensity = 'arm ~ log(crp)'",
    ] {
        let sandbox = study(&rows, &format!("kind = 'linear'\n{keys}\n{MASKED}"));
        let (told, mut agents) = ask(&sandbox, "--scenario s.toml");
        let told = told.expect(2, "do not suit this study");
        assert!(
            !told.json()["names"].as_array().unwrap().is_empty(),
            "{keys}"
        );
        assert!(
            !(told.stdout + &told.stderr).contains("not finite"),
            "{keys}"
        );
        agents[0].end().expect(2, "is not finite");
        sandbox
            .run("check s.toml --node a --data d.csv --policy policy.toml --pinned")
            .expect(2, "is not finite");
    }
}

#[test]
fn the_steward_alone_learns_which_cell_or_limit_failed() {
    let rows = with_few(2, "relapse", ["1", "0"], |cell| {
        cell("site") == "a" && cell("stage") == "I"
    });
    let few = String::from_iter(
        outcomes()
            .lines()
            .take(1)
            .chain(
                outcomes()
                    .lines()
                    .filter(|line| line.starts_with("a,"))
                    .take(4),
            )
            .map(|line| format!("{line}\n")),
    );
    for (rows, keys, cause) in [
        (
            &rows,
            "kind = 'logistic'\nmodel = 'relapse ~ stage'",
            "fewer than 3 patients for whom `stage=I` holds and `relapse` is `1`",
        ),
        (
            &few,
            "kind = 'linear'\nmodel = 'score ~ crp'",
            "4 patients, and the policy",
        ),
    ] {
        let checked = study(rows, keys)
            .run("check s.toml --node a --data d.csv --policy policy.toml")
            .expect(2, cause);
        let told = checked.stdout.split_once("only: ").unwrap().1;
        assert_eq!(told.trim(), dnewton_model::UNSUITED);
    }
}

#[test]
fn without_masks_a_propensity_weight_may_not_single_out_a_patient() {
    // At each site three treated patients have a weight of 151, and 40 patients have a weight of 2.
    let flagging = |flagged: [usize; 6]| {
        let mut rows = "site,z,arm,flag,y\n".to_owned();
        for site in SITES {
            for k in 0..493 {
                let (z, is_treated) = (k >= 453, (450..473).contains(&k));
                let [z, arm, flag] = [z, is_treated, flagged.contains(&k)].map(u8::from);
                rows += &format!("{site},{z},{arm},{flag},{}\n", k * 37 % 101);
            }
        }
        let keys = "kind = 'linear'\nmodel = 'y ~ arm + flag'\npropensity = 'arm ~ z'\n";
        study(&rows, keys)
    };
    let (light, heavy) = (
        flagging([0, 1, 2, 460, 461, 462]),
        flagging([0, 1, 2, 450, 461, 462]),
    );
    ask(&light, "--scenario s.toml").0.expect(0, "converged");
    let (refused, agents) = ask(&heavy, "--scenario s.toml");
    refused.expect(2, "do not suit this study");
    await_reason(&agents, "singles out one row");
}

#[test]
fn a_validation_needs_one_row_for_each_patient() {
    let sandbox = study(&outcomes(), &format!("{VALIDATED}{MASKED}"));
    sandbox.write(
        "policy.toml",
        sandbox.read("policy.toml") + "patient = 'ward'",
    );
    let (told, agents) = ask(&sandbox, "--scenario s.toml");
    told.expect(2, "do not suit this study");
    await_reason(&agents, "one patient several times");
}
