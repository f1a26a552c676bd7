//! Plans, named analysts, and what a steward reads.

use crate::support::sites::Sites;
use serde_json::Value;

const EACH: &str = "approval = 'each'";

fn with_two_studies(policy: &[&str]) -> Sites {
    let sites = Sites::with_policy("common", policy);
    sites.write_study("one.toml", "kind = 'linear'\nmodel = 'log(crp) ~ arm'");
    sites.write_study("two.toml", "kind = 'logistic'\nmodel = 'died ~ stage'");
    sites
}

#[test]
fn a_plan_is_approved_with_one_command_and_for_its_analyst_alone() {
    let sites = with_two_studies(&[EACH]);
    let told = sites
        .call("ann", "submit paper one.toml two.toml")
        .expect(0, "");
    assert_eq!(told.stdout.matches("it waits for the steward").count(), 4);
    assert!(
        sites
            .audit("east")
            .iter()
            .all(|line| line["event"] == "submitted")
    );
    let listed = sites.listing_with("Plan `paper` waits. `ann` submitted it on 2");
    for text in [
        "model = \"died ~ stage\"",
        "60 patients",
        "`I`, `II`, `III`",
        "2 waiting",
    ] {
        assert!(listed.contains(text), "{text}: {listed}");
    }
    sites
        .call("ann", "submit paper one.toml")
        .expect(2, "another plan called `paper`");
    sites
        .call("bob", "submit paper one.toml two.toml")
        .expect(2, "under a new name");

    sites.approve_at_all("paper");
    sites
        .call("ann", "submit paper two.toml one.toml")
        .expect(0, "has approved the plan");
    sites.fit("one.toml");
    sites.fit("two.toml");
    sites
        .call("bob", "coordinator one.toml")
        .expect(2, "yet to approve");
    sites.listing_with("Plan `paper` of `ann`, with 2 studies, is approved");
    sites
        .sandbox
        .run("approve east paper --revoke")
        .expect(0, "Revoked plan");
    sites
        .ask("two.toml")
        .expect(2, "node `east` has yet to approve");
}

#[test]
fn a_plan_that_could_never_run_is_refused_at_once() {
    let mut sites = with_two_studies(&[EACH]);
    sites.write_study("bad.toml", "kind = 'linear'\nmodel = 'crp ~ name'");
    let told = sites.call("ann", "submit paper one.toml bad.toml");
    told.expect(
        2,
        "refuses the plan: in study `bad`, its policy's `columns` does not allow the column `name`",
    );
    sites.listing_with("0 waiting");
    for name in ["../paper", "3fa9c1d2", "one.toml"] {
        let command = format!("submit {name} one.toml --network network.toml --key ann.pem");
        sites
            .sandbox
            .run(&command)
            .expect(2, "cannot be the name of a plan");
    }
    sites
        .sandbox
        .run("submit paper one.toml")
        .expect(2, "lists no analyst");
    sites.agents[2].kill();
    sites
        .call("ann", "submit paper one.toml --wait 3")
        .expect(3, "`south`");
}

#[test]
fn the_steward_is_told_of_a_difference_by_one_patient() {
    let sites = Sites::of("approve-hides-the-risk");
    sites.ask("scenario.toml").expect(2, "yet to approve");
    sites.approve_at_all("scenario.toml --by Steward");
    sites.fit("scenario.toml");
    sites.ask("less.toml").expect(2, "yet to approve");
    let listed = sites.listing_with("1 waiting, 1 approved");
    for text in [
        "`ann`, on 2",
        "59 patients",
        "by 1 patient",
        "was approved by `Steward`",
    ] {
        assert!(listed.contains(text), "{text}: {listed}");
    }
}

#[test]
fn the_audit_tells_who_asked_approved_and_revoked() {
    use std::os::unix::fs::PermissionsExt;
    let sites = Sites::of("audit-lacks-who");
    sites.ask("scenario.toml").expect(2, "yet to approve");
    sites.approve_at_all("scenario.toml --by Eve");
    sites
        .call("bob", "coordinator scenario.toml")
        .expect(0, "converged");
    sites.await_rest();
    sites
        .sandbox
        .run("approve east scenario.toml --revoke --by Fay")
        .expect(0, "Revoked");
    let audit = sites.audit("east");
    let of_study = |line: &&Value| line["study"] == audit[0]["study"];
    let who = |line: &Value| {
        format!(
            "{} {}",
            line["event"],
            line.get("by").unwrap_or(&line["analyst"])
        )
    };
    let lines: Vec<String> = audit.iter().filter(of_study).map(who).collect();
    assert_eq!(
        lines.join(", ").replace('"', ""),
        "asked ann, approved Eve, asked bob, revoked Fay"
    );
    assert!(
        sites
            .sandbox
            .read("network.toml")
            .contains(&format!("ann = {}", audit[0]["key"]))
    );
    sites
        .sandbox
        .run("check --audit east/audit.jsonl")
        .expect(0, "The chain holds");
    for (path, mode) in [
        ("east", 0o700),
        ("east/audit.jsonl", 0o600),
        ("east/budget.json", 0o600),
    ] {
        let found = sites
            .sandbox
            .path(path)
            .metadata()
            .unwrap()
            .permissions()
            .mode();
        assert_eq!(found & 0o777, mode, "{path}");
    }
}

#[test]
fn a_study_that_waits_spends_no_budget_and_each_analyst_has_one() {
    let sites = Sites::of("waiting-spends-budget");
    sites.ask("scenario.toml").expect(2, "yet to approve");
    sites
        .sandbox
        .run("approve a scenario.toml")
        .expect(0, "Approved");
    sites
        .ask("scenario.toml")
        .expect(2, "nodes `b`, `c` and `d` have yet to approve");
    sites.approve_at_all("scenario.toml");
    let arm = sites.fit("scenario.toml")["x"][1].as_f64().unwrap();
    assert!((arm + 0.580298).abs() < 1e-5);
    sites
        .ask("scenario.toml")
        .expect(2, "`studies_per_day` allows 1");
    sites
        .call("bob", "coordinator scenario.toml")
        .expect(0, "converged");
}

#[test]
fn a_plan_is_refused_for_a_step_that_no_coordinator_would_run() {
    with_two_studies(&[EACH])
        .sandbox
        .run(
            "submit paper one.toml --network network.toml --key ann.pem --listen 127.0.0.1:0 \
             --set privacy.masked=false --set method.mixing=neighbors --set method.step=optimal",
        )
        .expect(2, "only for data on one machine");
}
