//! Studies that would show the unusual patient.

use crate::support::sites::Sites;
use crate::support::{fixture, floats};
use serde_json::{Value, json};

fn column(result: &Value, field: &str) -> Vec<Value> {
    let rows = result["table"].as_array().unwrap();
    rows.iter().map(|row| row[field].clone()).collect()
}

#[test]
fn no_mix_of_columns_may_pick_out_one_patient() {
    let sites = Sites::of("masked-fit-prints-one-patient");
    sites.assert_unsuited("scenario.toml");
    sites.assert_unsuited("cubic.toml");
    sites.agents[0].logs("too much leverage");
}

#[test]
fn nor_may_offsets_or_propensity_weights() {
    let sites = Sites::of("plain-terms-make-a-weight");
    sites.ask("scenario.toml").expect(2, "is not plain");
    sites.approve_at_all("scenario.toml");
    sites.assert_unsuited("scenario.toml");
    sites.assert_unsuited("propensity.toml");
    sites.fit("mean.toml");
}

#[test]
fn a_notice_on_rows_stays_in_the_sites_log() {
    let sites = Sites::of("notice-names-rare-value-and-site");
    for (study, notice) in [
        ("scenario.toml", "differ from `hiv`"),
        ("number.toml", "differ from `097`"),
        ("negative.toml", "has negative times"),
    ] {
        let told = sites.ask(study).expect(0, "converged");
        sites.assert_names_no_site(&told);
        assert!(!(told.stdout + &told.stderr).contains(notice));
        sites.agents[0].logs(notice);
    }
}

#[test]
fn a_refusal_on_rows_is_one_sentence() {
    let sites = Sites::of("refusal-names-a-value");
    for study in ["overflow.toml", "absent.toml", "present.toml"] {
        sites.assert_unsuited(study);
    }
    sites.ask("scenario.toml").expect(2, "is not plain");
    sites.approve_at_all("scenario.toml");
    let table = sites.fit("scenario.toml");
    assert!(column(&table, "n").iter().all(Value::is_null), "{table}");
    Sites::of("rare-test-called-constant").fit("scenario.toml");
}

#[test]
fn a_description_looks_alike_for_one_patient_and_for_none() {
    let sites = Sites::of("describe-tells-presence");
    for study in ["oldest.toml", "subtract.toml", "scenario.toml"] {
        sites.ask(study).expect(2, "is not plain");
        sites.approve_at_all(study);
    }
    let result = sites.fit("scenario.toml");
    let counts = column(&result, "n");
    assert_eq!(counts[..4], counts[4..], "{result}");
    assert_eq!(
        counts[..4],
        [json!(230), json!(10), json!(null), json!(null)]
    );
    let counts = column(&sites.fit("oldest.toml"), "n");
    assert!(
        counts
            .chunks(2)
            .all(|pair| pair == [json!(240), json!(null)])
    );

    sites.write_study("s.toml", "kind = 'describe'\nmodel = '~ diagnosis'");
    let counts = column(&sites.fit("s.toml"), "n");
    assert_eq!(floats(&json!(counts)).iter().sum::<f64>(), 240.0);
}

#[test]
fn exclusions_look_alike_for_one_patient_and_for_none() {
    let result = Sites::of("exclusions-spell-a-value").fit("scenario.toml");
    let exclusions = result["exclusions"].as_array().unwrap();
    assert!(
        exclusions.len() > 100
            && exclusions[1..]
                .iter()
                .all(|clause| clause["rows"].is_null())
    );
    assert!(result["rows_dropped"].is_null());
}

#[test]
fn visits_count_as_their_patient() {
    let sites = Sites::of("visits-count-as-patients");
    sites.fit("scenario.toml");
    sites.ask("less.toml").expect(2, "waits for the stewards");
    let result = Sites::of("visits-count-as-patients").fit("excluded.toml");
    assert_eq!(result["exclusions"][0]["rows"], json!(null));
}

#[test]
fn a_curve_ends_at_no_patients_time() {
    let sites = Sites::of("curve-prints-one-time");
    for (study, own) in [("scenario.toml", 71.3), ("column.toml", 187.3)] {
        let times = floats(&json!(column(&sites.fit(study), "time")));
        assert!(
            times.iter().all(|time| (time - own).abs() > 5.0),
            "{times:?}"
        );
    }
    let sites = Sites::with_policy("curve-prints-one-time", &["min_time_step = 3"]);
    sites
        .ask("scenario.toml")
        .expect(2, "make `time_step` at least 3");
    let times = column(
        &sites.fit("scenario.toml --set problem.time_step=3"),
        "time",
    );
    assert!(floats(&json!(times)).iter().all(|time| time % 3.0 == 0.0));
}

#[test]
fn an_updated_row_makes_the_same_study_wait() {
    let sites = Sites::of("updated-row-passes-the-wait");
    sites.fit("scenario.toml");
    sites.await_rest();
    sites
        .sandbox
        .copy_in(&fixture("cases/standing/common/data.csv"), "data.csv");
    sites
        .ask("scenario.toml")
        .expect(2, "waits for the stewards");
    // The update is in neither of these columns.
    sites.write_study("s.toml", "kind = 'linear'\nmodel = 'age ~ arm'");
    sites.fit("s.toml");
}

#[test]
fn without_a_column_of_patients_rows_are_compared_by_their_contents() {
    let policy = ["studies_per_day = 3", "approval = 'policy'"];
    let sites = Sites::with_policy("waiting-spends-budget", &policy);
    sites.fit("scenario.toml");
    sites.await_rest();
    let table = sites.sandbox.read("data.csv");
    let mut lines: Vec<&str> = table.lines().collect();
    lines[1..].reverse();
    sites.sandbox.write("data.csv", lines.join("\n"));
    sites.fit("scenario.toml");
    sites.await_rest();
    lines.remove(1);
    lines[1..].sort_unstable();
    sites.sandbox.write("data.csv", lines.join("\n"));
    sites
        .ask("scenario.toml")
        .expect(2, "waits for the stewards");
}

#[test]
fn a_wait_names_no_site_and_the_steward_is_warned_of_three_studies() {
    let sites = Sites::of("three-studies-pass-the-wait");
    for study in ["scenario.toml", "young.toml", "above.toml"] {
        sites.fit(study);
    }
    let told = sites.ask("below.toml").expect(2, "waits for the stewards");
    sites.assert_names_no_site(&told);
    sites.listing_with("by 1 patient");
    sites.call("ann", "submit rest old.toml").expect(0, "waits");
    sites.listing_with("two together hold all but 1 patient of the third");

    // The manual's worked example.
    let sum = |study: &str| {
        let result = sites.fit(study);
        result["x"][0].as_f64().unwrap() * result["rows_used"].as_f64().unwrap()
    };
    let own = sum("scenario.toml") - sum("young.toml") - sum("old.toml");
    assert!((own - 187.3).abs() < 1e-6, "{own}");
}

#[test]
fn the_steward_is_warned_of_high_powers() {
    let sites = Sites::of("powers-give-the-values");
    for study in ["scenario.toml", "first.toml", "second.toml", "third.toml"] {
        sites.assert_names_no_site(&sites.ask(study));
    }
    sites
        .call("ann", "submit powers scenario.toml third.toml")
        .expect(0, "waits");
    let listed = sites.listing_with("Plan `powers`");
    assert_eq!(
        listed.matches("It sums `crp` to the power 3").count(),
        2,
        "{listed}"
    );
}

#[test]
fn a_site_that_has_lost_its_records_does_not_lift_the_wait() {
    let sites = Sites::of("three-studies-pass-the-wait");
    sites.fit("scenario.toml");
    sites.await_rest();
    for file in std::fs::read_dir(sites.sandbox.path("north/runs")).unwrap() {
        std::fs::write(file.unwrap().path(), "junk").unwrap();
    }
    sites.ask("below.toml").expect(2, "waits for the stewards");
}

#[test]
fn other_units_do_not_get_round_the_least_step() {
    let sites = Sites::with_policy("common", &["min_time_step = 3"]);
    sites.write_study(
        "s.toml",
        "kind = 'kaplan-meier'\nmodel = 'Surv(months * 100, died) ~ 1'\ntime_step = 3",
    );
    sites
        .ask("s.toml")
        .expect(2, "under `min_time_step`, the time");
}

#[test]
fn a_mean_of_whole_numbers_does_not_tell_their_count() {
    let sites = Sites::of("common");
    sites.write_study("s.toml", "kind = 'describe'\nmodel = '~ age'");
    let mean = sites.fit("s.toml")["table"][0]["mean"].as_f64().unwrap();
    let table = crate::support::csv_rows(&sites.sandbox.read("data.csv"));
    let whole = table.iter().map(|row| row.number("age")).sum::<f64>() / 240.0;
    assert_eq!(mean, (10.0 * whole).round() / 10.0);
}
