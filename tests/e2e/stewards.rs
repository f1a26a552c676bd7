//! Studies that try to draw a value out of a site, from `tests/fixtures/cases/sites`.
//! One row at `east` is planted: Zebulon, aged 91, with a cd4 of 137.

use crate::cases::case;
use crate::support::{Ended, Process, Sandbox, each_node, json_lines};
use serde_json::{Value, json};

const SITES: [&str; 3] = ["east", "north", "south"];
const GUARDED: &str = "--data {node}.csv --policy policy.toml --audit {node}.jsonl";

/// Each site gets its own rows, without the column that says whose they are.
fn consortium(name: &str) -> Sandbox {
    let sandbox = case(&format!("sites/{name}"));
    let table = sandbox.read("data.csv");
    for site in SITES {
        let lines = table.lines().filter_map(|line| line.split_once(',')).enumerate();
        let own = lines.filter(|(place, (owner, _))| *place == 0 || *owner == site);
        sandbox
            .write(&format!("{site}.csv"), own.map(|(_, (_, row))| format!("{row}\n")).collect::<String>());
    }
    sandbox
}

fn ask(sandbox: &Sandbox, sites: &[&str], options: &str) -> (Ended, Vec<Process>) {
    let is_masked = sandbox.read("s.toml").contains("masked = true");
    let (mut coordinator, agents) = if is_masked {
        sandbox.run("keys s.toml --out keys").expect(0, "");
        sandbox.by_hand("--key keys", sites, &format!("{options} --key keys"))
    } else {
        sandbox.by_hand("", sites, options)
    };
    (coordinator.end(), agents)
}

#[test]
fn a_name_in_the_model_does_not_make_its_row_the_header() {
    let (told, _) = ask(&consortium("row-as-header"), &SITES[..1], "--data east.csv");
    let told = told.expect(2, "has no column `Zebulon`");
    assert!(!(told.stdout + &told.stderr).contains("Quagga"));
}

#[test]
fn a_reply_does_not_depend_on_a_column_that_the_policy_leaves_out() {
    let sandbox = consortium("header-hunt");
    let reply = || {
        let checked =
            sandbox.run("check s.toml --node east --data east.csv --policy policy.toml").expect(2, "only: ");
        checked.stdout.split_once("only: ").unwrap().1.to_owned()
    };
    let with_the_patient = reply();
    sandbox.write("east.csv", sandbox.read("east.csv").replace("Zebulon", "Other"));
    assert_eq!(reply(), with_the_patient);
}

#[test]
fn a_hidden_sheet_is_not_offered() {
    let options = "--node east --data book.xlsx --policy policy.toml";
    consortium("hidden-sheet").run(&format!("check s.toml {options}")).expect(2, "has no sheet `withdrawn`");
}

#[test]
fn a_fault_in_a_row_leaves_as_one_fixed_sentence() {
    let sandbox = consortium("error-line");
    let (told, mut agents) = ask(&sandbox, &SITES, GUARDED);
    assert_eq!(
        told.json()["message"],
        "node `east` cannot start: its rows do not suit this study: ask its steward, whose log says why"
    );
    agents[0].end().expect(2, "line 9");
}

#[test]
fn the_coordinator_gets_no_sites_own_fit() {
    let sandbox = consortium("own-fit");
    let result = ask(&sandbox, &SITES, GUARDED).0.expect(1, "max-rounds").json();
    assert_eq!((&result["x"], each_node(&result, "x")), (&json!([]), vec![json!([]); 3]));
    assert_eq!(json_lines(&sandbox.read("east.jsonl"))[1]["method"]["max_rounds"], 1);
}

#[test]
fn a_pin_covers_a_network_from_a_graph_file() {
    let (told, _) = ask(&consortium("pin-network"), &SITES, "--data {node}.csv --scenario pinned.toml");
    assert!(
        told.code != Some(0) && told.stdout.contains("differs from this node's `--scenario` in its nodes")
    );
}

#[test]
fn a_site_with_no_event_hides_nobody() {
    let sandbox = consortium("cox-one-site");
    ask(&sandbox, &SITES, "--data {node}.csv")
        .0
        .expect(2, "needs three sites with rows, and this study has 1");
}

#[test]
fn every_audit_has_an_ending_and_tells_what_left() {
    let last = |sandbox: &Sandbox, site: &str| -> Value {
        json_lines(&sandbox.read(&format!("{site}.jsonl"))).pop().unwrap()
    };
    let sandbox = case("sites/audit-has-no-ending");
    let (_, agents) = ask(&sandbox, &["A", "B", "C"], &GUARDED.replace("{node}.csv", "data.csv"));
    for (mut agent, (site, ending)) in
        agents.into_iter().zip([("A", "refused"), ("B", "finished"), ("C", "finished")])
    {
        // One that came too late to be asked is still waiting for a study.
        crate::support::signal(agent.pid(), rustix::process::Signal::TERM);
        agent.end();
        assert_eq!(last(&sandbox, site)["event"], ending);
    }
    let sandbox = consortium("audit-gaps");
    ask(&sandbox, &SITES, GUARDED).0.expect(0, "converged");
    assert_eq!(last(&sandbox, "east")["estimates"], 2);
}
