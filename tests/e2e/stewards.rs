//! Studies that try to draw a value out of a site, from `tests/fixtures/cases/sites`.
//! One row at `east` is planted: Zebulon, aged 91, with a cd4 of 137.

use crate::cases::case;
use crate::support::sites::UNSUITED;
use crate::support::{Ended, Process, Random, Sandbox, each_node, json_lines};
use serde_json::{Value, json};

const SITES: [&str; 3] = ["east", "north", "south"];
const GUARDED: &str = "--data {node}.csv --policy policy.toml --audit {node}.jsonl";

/// Each site gets its own rows, without the column that says whose they are.
fn consortium(name: &str) -> Sandbox {
    let sandbox = case(&format!("sites/{name}"));
    let table = sandbox.read("data.csv");
    for site in SITES {
        let lines = table
            .lines()
            .filter_map(|line| line.split_once(','))
            .enumerate();
        let own = lines.filter(|(place, (owner, _))| *place == 0 || *owner == site);
        sandbox.write(
            &format!("{site}.csv"),
            own.map(|(_, (_, row))| format!("{row}\n"))
                .collect::<String>(),
        );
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
        let checked = sandbox
            .run("check s.toml --node east --data east.csv --policy policy.toml")
            .expect(2, "only: ");
        checked.stdout.split_once("only: ").unwrap().1.to_owned()
    };
    let with_the_patient = reply();
    sandbox.write(
        "east.csv",
        sandbox.read("east.csv").replace("Zebulon", "Other"),
    );
    assert_eq!(reply(), with_the_patient);
}

#[test]
fn a_hidden_sheet_is_not_offered() {
    let options = "--node east --data book.xlsx --policy policy.toml";
    consortium("hidden-sheet")
        .run(&format!("check s.toml {options}"))
        .expect(2, "has no sheet `withdrawn`");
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
    let result = ask(&sandbox, &SITES, GUARDED)
        .0
        .expect(1, "max-rounds")
        .json();
    assert_eq!(
        (&result["x"], each_node(&result, "x")),
        (&json!([]), vec![json!([]); 3])
    );
    assert_eq!(
        json_lines(&sandbox.read("east.jsonl"))[1]["method"]["max_rounds"],
        1
    );
}

#[test]
fn a_pin_covers_a_network_from_a_graph_file() {
    let (told, _) = ask(
        &consortium("pin-network"),
        &SITES,
        "--data {node}.csv --scenario pinned.toml",
    );
    assert!(
        told.code != Some(0)
            && told
                .stdout
                .contains("differs from this node's `--scenario` in its nodes")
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
        json_lines(&sandbox.read(&format!("{site}.jsonl")))
            .pop()
            .unwrap()
    };
    let sandbox = case("sites/audit-has-no-ending");
    let (_, agents) = ask(
        &sandbox,
        &["A", "B", "C"],
        &GUARDED.replace("{node}.csv", "data.csv"),
    );
    for (mut agent, (site, ending)) in
        agents
            .into_iter()
            .zip([("A", "refused"), ("B", "finished"), ("C", "finished")])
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

fn under_format_2(name: &str, more: &str) -> Sandbox {
    let sandbox = consortium(name);
    sandbox.write(
        "policy.toml",
        format!("format = 2\n{more}\n{}", sandbox.read("policy.toml")),
    );
    sandbox
}

#[test]
fn format_2_refuses_each_revealing_study() {
    for (name, reason) in [
        ("bounds", "is not plain"),
        ("error-line", "is not plain"),
        ("header-hunt", "does not allow `Zebulon` as `node_column`"),
        ("hidden-sheet", "the key `sheet` is not plain"),
        ("missing-count", "the key `missing` is not plain"),
        ("node-column", "does not allow `hiv_stage` as `node_column`"),
        ("one-term", "is not plain"),
        ("own-fit", "its `[method]` is not plain"),
        ("weight", "the key `weight` is not plain"),
        ("robust-logistic", UNSUITED),
        ("two-by-two", UNSUITED),
        ("cox-one-site", UNSUITED),
    ] {
        let sandbox = under_format_2(name, "");
        let sites = if name == "node-column" {
            ["0", "1", "2"]
        } else {
            SITES
        };
        let options = if name == "node-column" {
            GUARDED.replace("{node}.csv", "east.csv")
        } else {
            GUARDED.to_owned()
        };
        let told = ask(&sandbox, &sites, &options).0;
        assert!(
            told.code == Some(2) && told.stdout.contains(reason),
            "{name}: {told:?}"
        );
    }
}

#[test]
fn format_2_counts_patients_and_never_shows_their_numbers() {
    for (scenario, reason) in [
        ("scenario.toml", "may only group rows"),
        ("by.toml", "may only group rows"),
        ("cluster.toml", UNSUITED),
    ] {
        let sandbox = under_format_2("rows-not-patients", "patient = \"patient\"");
        sandbox.write("s.toml", sandbox.read(scenario));
        ask(&sandbox, &SITES, GUARDED).0.expect(2, reason);
    }
}

#[test]
fn format_2_runs_each_harmless_study() {
    for name in [
        "refuses-grouped",
        "refuses-matched-pairs",
        "refuses-rare-event",
        "check-passes-agent-refuses",
    ] {
        let sandbox = under_format_2(name, "");
        sandbox
            .run("check s.toml --node east --data east.csv --policy policy.toml")
            .expect(0, "passes");
        let told = ask(&sandbox, &SITES, GUARDED).0;
        assert!(
            told.code == Some(0) && !told.stdout.contains("one class only"),
            "{name}: {told:?}"
        );
    }
}

#[test]
fn a_masked_fit_tells_the_pooled_count_of_dropped_rows() {
    let sandbox = case("sites/masked-hides-dropped-rows");
    ask(&sandbox, &["A", "B", "C"], "--data data.csv")
        .0
        .expect(0, "70 rows were dropped");
}

/// Sites of these sizes, with a tenth of deaths and a stage that holds a twentieth.
pub fn drawn_consortium(seed: u64, sizes: &[usize]) -> Sandbox {
    let (sandbox, mut random) = (Sandbox::new(), Random(seed));
    for (site, &size) in sizes.iter().enumerate() {
        let row = |place: usize| {
            let (arm, age) = (
                random.uniform() < 0.5,
                (60.0 + 10.0 * random.normal()).round(),
            );
            let stage = ["III", "II", "I"][[0.05, 0.5].partition_point({
                let drawn = random.uniform();
                move |&limit| limit < drawn
            })];
            let (died, cd4) = (
                u8::from(random.uniform() < 0.1),
                (600.0 + 100.0 * random.normal()).round(),
            );
            format!(
                "R{site}-{place},{},{age},{stage},{died},{cd4}\n",
                u8::from(arm)
            )
        };
        sandbox.write(
            &format!("{site}.csv"),
            "record,arm,age,stage,died,cd4\n".to_owned() + &(0..size).map(row).collect::<String>(),
        );
    }
    sandbox.write(
        "policy.toml",
        "format = 2\ncolumns = [\"arm\", \"age\", \"stage\", \"died\", \"cd4\"]\npatient = \"record\"\n",
    );
    sandbox
}

fn study(nodes: usize, problem: &str, is_masked: bool) -> String {
    format!("[network]\nnodes = {nodes}\n[privacy]\nmasked = {is_masked}\n[problem]\n{problem}\n")
}

#[test]
fn nine_in_ten_ordinary_consortia_pass_the_default_policy() {
    let passes = |seed: &u64| {
        let sandbox = drawn_consortium(*seed, &[40, 80, 150, 300, 600]);
        sandbox.write(
            "s.toml",
            study(
                5,
                "kind = \"logistic\"\nmodel = \"died ~ arm + age + stage\"",
                true,
            ),
        );
        ask(
            &sandbox,
            &["0", "1", "2", "3", "4"],
            "--data {node}.csv --policy policy.toml",
        )
        .0
        .code
            == Some(0)
    };
    let passed = (1..=100).filter(passes).count();
    println!("{passed} of 100 pass");
    assert!(passed >= 90, "{passed}");
}

/// The coordinator's folder and output hold all that it was sent.
#[test]
fn no_drawn_study_shows_a_planted_patient_and_no_refusal_depends_on_their_cells() {
    let responses = [
        "kind = 'linear'\nmodel = 'cd4 ~ ",
        "kind = 'logistic'\nmodel = 'died ~ ",
        "kind = 'cox'\nmodel = 'Surv(cd4, died) ~ ",
    ];
    let terms = [
        "arm",
        "stage",
        ".",
        "I(age > 120)",
        "C(age)",
        "arm * age",
        "log(age)",
        "I(cd4 * (age > 120))",
        "record",
        "log(120 - age)",
    ];
    let keys = [
        "",
        "",
        "",
        "errors = 'robust'",
        "cluster = 'record'",
        "by = 'stage'",
        "weight = 'age'",
        "offset = 'age'",
        "l2 = 1",
        "missing = [137]",
        "header = false",
        "node_column = 'stage'",
        "categorical = ['age']",
        "lower = { arm = 0 }",
    ];
    let (mut random, mut endings) = (Random(23), std::collections::BTreeSet::new());
    for _ in 0..60 {
        let mut pick =
            |choices: &[&'static str]| choices[(random.uniform() * choices.len() as f64) as usize];
        let problem = format!("{}{}'\n{}", pick(&responses), pick(&terms), pick(&keys));
        let is_masked = pick(&["masked", "masked", "open"]) == "masked";
        let refusals =
            ["Zebulon,1,137,Quagga,1,91919", "Yorick,0,141,Okapi,0,82828"].map(|planted| {
                let sandbox = drawn_consortium(1, &[150, 150, 150]);
                sandbox.write("0.csv", format!("{}{planted}\n", sandbox.read("0.csv")));
                sandbox.write("s.toml", study(3, &problem, is_masked));
                let (told, mut agents) = ask(
                    &sandbox,
                    &["0", "1", "2"],
                    "--data {node}.csv --policy policy.toml",
                );
                let heard = format!(
                    "{}{}{}",
                    told.stdout,
                    told.stderr,
                    sandbox.read("out/events.jsonl")
                );
                let words: Vec<&str> = heard
                    .split(|c: char| !c.is_alphanumeric() && c != '.')
                    .collect();
                for marker in planted.split(',').filter(|cell| cell.len() > 4) {
                    assert!(
                        !words
                            .iter()
                            .any(|word| *word == marker
                                && !heard.contains(&format!("pid\":{marker}"))),
                        "{problem}: {heard}"
                    );
                }
                endings.insert(told.code);
                agents.clear();
                let message = told.json()["message"].as_str().unwrap().to_owned();
                // Several sites may refuse, and the first to arrive is the one named.
                (told.code == Some(2)).then(|| {
                    message
                        .split_once("cannot start")
                        .map_or(message.clone(), |(_, why)| why.to_owned())
                })
            });
        assert_eq!(refusals[0], refusals[1], "{problem}");
    }
    assert!(endings.contains(&Some(0)) && endings.contains(&Some(2)));
}

#[test]
fn without_masks_a_site_judges_its_own_cells_and_says_no_more() {
    let sandbox = under_format_2("refuses-rare-event", "");
    sandbox.write(
        "s.toml",
        sandbox
            .read("s.toml")
            .replace("masked = true", "masked = false"),
    );
    let (told, mut agents) = ask(&sandbox, &SITES, GUARDED);
    assert!(
        !told.expect(2, UNSUITED).json()["message"]
            .to_string()
            .contains("died")
    );
    agents[0].end().expect(2, "`min_cell`");
}

#[test]
fn an_outcome_that_is_rare_at_every_site_runs_under_masks() {
    let rows: String = (0..60)
        .map(|row| format!("{},{}\n", u8::from(row % 30 == 7), 40 + row % 23))
        .collect();
    let scenario = study(3, "kind = \"logistic\"\nmodel = \"died ~ age\"", true);
    let policy = "format = 2\ncolumns = [\"died\", \"age\"]";
    let sandbox = Sandbox::with(&[
        ("s.toml", &scenario),
        ("d.csv", &format!("died,age\n{rows}")),
        ("p.toml", policy),
    ]);
    let fit = || ask(&sandbox, &["0", "1", "2"], "--data d.csv --policy p.toml").0;
    assert_eq!(fit().expect(0, "converged").json()["rows_used"], 180);
}
