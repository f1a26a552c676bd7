//! Survival studies with small groups, odd strata or a miscoded status. The figures are those of
//! R 4.2 with survival 3.5.

use super::SITES;
use crate::like_r::model;
use crate::support::sites::UNSUITED;
use crate::support::{Ended, assert_each_near};
use serde_json::json;

/// The policy names the node column, and lets a study use every other.
fn ask(terms: &str, event: &str, policy: &str) -> Ended {
    let sandbox = model("small-groups-and-strata");
    sandbox.write("policy.toml", sandbox.read("policy.toml") + policy);
    let changes = format!("--set problem.model={terms} --set problem.event={event}");
    sandbox
        .run(&format!("keys s.toml --out keys {changes}"))
        .expect(0, "");
    let (mut coordinator, _agents) = sandbox.by_hand(
        &format!("--key keys {changes}"),
        &SITES,
        "--data data.csv --policy policy.toml --key keys",
    );
    coordinator.end()
}

#[track_caller]
fn assert_refused(ended: &Ended, text: &str) {
    assert!(
        matches!(ended.code, Some(1..))
            && (ended.stdout.contains(text) || ended.stderr.contains(text)),
        "{ended:#?}"
    );
}

/// The same rows with no policy.
fn local(terms: &str, event: &str) -> Ended {
    let sandbox = model("small-groups-and-strata");
    sandbox.run(&format!(
        "run s.toml --in-process --json --set problem.data=data.csv --set problem.node_column=site \
         --set problem.model={terms} --set problem.event={event}"
    ))
}

#[test]
fn a_policy_withholds_the_median_of_three_patients() {
    let result = ask("Surv(t,died)~size", "1", "")
        .expect(0, "A median or a limit is withheld")
        .json();
    assert_eq!(
        result["medians"],
        json!([
            {"group": "common", "median": 16.0, "lower_95": 14.0, "upper_95": 20.0},
            {"group": "rare", "median": null, "lower_95": null, "upper_95": null},
        ])
    );
    assert_eq!(
        local("Surv(t,died)~size", "1").json()["medians"][1]["median"],
        43.0
    );
}

#[test]
fn a_policy_counts_the_patients_whom_strata_compare() {
    for terms in ["arm+strata(site,age)", "arm+strata(site,ward)"] {
        assert_refused(&ask(&format!("Surv(t,died)~{terms}"), "1", ""), UNSUITED);
    }
}

#[test]
fn the_patients_column_is_no_stratum_of_a_curve() {
    let ended = ask("Surv(t,died)~arm+strata(id)", "1", "patient = \"id\"\n");
    assert_refused(&ended, "in a Cox model's `strata`");
}

#[test]
fn event_does_not_excuse_a_miscoded_status() {
    local("Surv(t,shifted)~arm", "1").expect(2, "code it alike at every site");
    local("Surv(t,word)~arm", "dead").expect(2, "only in its capitals");
    // Under a policy, a fault in a row leaves as one fixed sentence.
    assert_refused(&ask("Surv(t,word)~arm", "dead", ""), "row");
    assert_refused(&ask("Surv(t,slip)~arm", "dead", ""), UNSUITED);
}

/// The sum of R's tests of A against B and of C against D.
#[test]
fn groups_that_never_meet_are_compared_within_their_sets() {
    let result = local("Surv(t,died)~drug+strata(site)", "1").json();
    let test = &result["log_rank"];
    assert_each_near(
        &json!([test["statistic"], test["degrees_of_freedom"]]),
        &[12.7228908, 2.0],
        1e-6,
    );
}

/// R's fit is that of the times in seconds since the start.
#[test]
fn one_distant_time_ties_no_others() {
    let result = model("cox-one-distant-time").solve("s.toml --in-process");
    assert_each_near(&result["x"], &[1.603057], 1e-5);
}
