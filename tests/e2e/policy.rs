//! A site's own terms, and what leaves it.

use crate::support::tap::Tap;
use crate::support::{Ended, Random, Sandbox, json_lines};

const SITES: [&str; 3] = ["a", "b", "c"];
const MARKERS: [&str; 4] = ["Zebulon", "1931-07-19", "-14046", "Quagga"];
const EVERY_COLUMN: &str = "columns = [\"name\", \"born\", \"dose\", \"age\", \"sex\", \"y\"]\n";

/// Site `a` has a marker in its names, in its dates (day −14046) and in one cell of `dose`.
fn study(problem: &str) -> Sandbox {
    let sandbox = Sandbox::with(&[(
        "s.toml",
        &format!(
            "[network]\nnodes = {SITES:?}\n[problem]\n{problem}\n[method]\nmixing = \"exact\"\n"
        ),
    )]);
    let mut random = Random(5);
    for site in SITES {
        let mut line = |row: usize| {
            let own = [
                format!("Pat {site}{row}"),
                format!("19{}-03-0{}", 40 + row, 1 + row % 9),
                (row % 3).to_string(),
            ];
            let [name, born, dose] = if (site, row) == ("a", 7) {
                [MARKERS[0], MARKERS[1], MARKERS[3]].map(str::to_owned)
            } else {
                own
            };
            format!(
                "{name},{born},{dose},{},{},{}\n",
                30 + row,
                ["f", "m"][row % 2],
                u8::from(random.uniform() < 0.5)
            )
        };
        sandbox.write(
            &format!("{site}.csv"),
            format!(
                "name,born,dose,age,sex,y\n{}",
                (0..40).map(&mut line).collect::<String>()
            ),
        );
    }
    sandbox
}

/// How site `a` and the coordinator ended, and all that `a` sent or received.
fn run(sandbox: &Sandbox, options: &str) -> (Ended, Ended, String) {
    let ((mut coordinator, _others), tap) = (
        sandbox.by_hand("", &SITES[1..], "--data {node}.csv"),
        Tap::to(""),
    );
    let site = sandbox.run(&format!(
        "agent --coordinator {} --node a --data a.csv --proxy {} {options}",
        coordinator.address(),
        tap.address
    ));
    (site, coordinator.end(), tap.text())
}

#[test]
fn no_cell_leaves_a_site_whatever_role_its_column_has() {
    let roles = [
        "features = [\"@\"]\nintercept = false",
        "features = [\"@\"]\ncategorical = [\"@\"]",
        "features = [\"age\"]\nweight = \"@\"",
        "",
    ];
    let by_policy = [
        "features = [\"age\"]\nby = [\"@\"]",
        "features = [\"age\"]\ncluster = \"@\"",
    ];
    for (column, options) in ["name", "born", "dose"]
        .into_iter()
        .flat_map(|column| [(column, ""), (column, "--policy p.toml")])
    {
        let in_role = roles
            .iter()
            .chain(by_policy.iter().filter(|_| !options.is_empty()))
            .map(|role| format!("kind = \"linear\"\nresponse = \"y\"\n{role}"));
        let as_response =
            ["linear", "logistic"].map(|kind| format!("kind = {kind:?}\nmodel = \"@ ~ age\""));
        for problem in in_role
            .chain(as_response)
            .map(|problem| problem.replace('@', column))
        {
            let sandbox = study(&problem);
            // The others take anything, so that the study gets as far as site `a` lets it.
            sandbox.write("p.toml", EVERY_COLUMN);
            let (coordinator, tap) = (
                sandbox.start("coordinator s.toml --listen 127.0.0.1:0 --out out"),
                Tap::to(""),
            );
            sandbox.write(
                "open.toml",
                format!("{EVERY_COLUMN}min_cell = 1\nmin_rows = 0\nmax_parameter_share = 1000\n"),
            );
            let agent = |node: &str, more: &str| {
                sandbox.start(&format!(
                    "agent --coordinator {} --node {node} --data {node}.csv {more}",
                    coordinator.address()
                ))
            };
            let mut site = agent("a", &format!("--proxy {} {options}", tap.address));
            let _others = ["b", "c"].map(|node| agent(node, "--policy open.toml"));
            site.end();
            let seen = tap.text() + &sandbox.read("out/events.jsonl");
            assert!(
                seen.contains("DNWT") && MARKERS.iter().all(|marker| !seen.contains(marker)),
                "{problem} {options}: {seen}"
            );
        }
    }
}

#[test]
fn a_sites_own_log_has_the_cell_that_the_coordinator_does_not_get() {
    let (site, coordinator, _) = run(&study("kind = \"linear\"\nmodel = \"y ~ dose\""), "");
    assert!(
        site.expect(2, "line 9: `Quagga`")
            .stderr
            .contains("y ~ dose")
    );
    coordinator.expect(2, "line 9: a cell in column `dose` is not a number");
}

#[test]
fn a_policy_names_the_rule_and_the_column_that_it_refuses() {
    for (model, terms, complaint) in [
        (
            "y ~ age + sex",
            "columns = [\"y\", \"age\"]",
            "`columns` does not allow the column `sex`",
        ),
        (
            "y ~ age",
            "kinds = [\"cox\"]",
            "`kinds` does not allow `linear`",
        ),
        ("y ~ age", "min_rows = 41", "`min_rows`"),
        ("y ~ age", "min_sites = 4", "`min_sites`"),
        ("y ~ age", "masked = true", "`masked`"),
        (
            "y ~ age * sex",
            "max_parameter_share = 0.05",
            "`max_parameter_share`",
        ),
        (
            "y ~ age + I(age == 37)",
            "",
            "a level of `I(age == 37)` has too few rows",
        ),
        (
            "y ~ I(3 * (age > 67))",
            "",
            "`I(3 * (age > 67))` sets too few rows apart",
        ),
        (
            "y ~ I(age * (age > 67))",
            "",
            "`I(age * (age > 67))` sets too few rows apart",
        ),
        (
            "y ~ age + I(age + (age == 37))",
            "",
            "`I(age + (age == 37))` singles out one row",
        ),
        ("y ~ I(1 / (age - 37.000001))", "", "singles out one row"),
        ("I(y + 1e9 * (age == 37)) ~ 1", "", "singles out one row"),
    ] {
        let sandbox = study(&format!("kind = \"linear\"\nmodel = {model:?}"));
        sandbox.write(
            "p.toml",
            if terms.starts_with("columns") {
                terms.to_owned()
            } else {
                format!("{EVERY_COLUMN}{terms}")
            },
        );
        sandbox
            .run("check s.toml --policy p.toml --node a --data a.csv")
            .expect(2, complaint);
        let (site, coordinator, sent) = run(&sandbox, "--policy p.toml");
        site.expect(2, complaint);
        assert!(
            coordinator.expect(2, complaint).json()["failed_node"] == "a"
                && !sent.contains("has_rows")
        );
    }
}

#[test]
fn check_and_the_audit_tell_what_is_sent_and_a_policy_hides_other_columns() {
    let sandbox = study("kind = \"logistic\"\nresponse = \"y\"");
    sandbox.write("p.toml", "columns = [\"age\", \"sex\", \"y\"]");
    let checked = sandbox
        .run("check s.toml --policy p.toml --node a --data a.csv")
        .expect(0, "passes")
        .stdout;
    let (mut coordinator, mut agents) = sandbox.by_hand(
        "",
        &SITES,
        "--data {node}.csv --policy p.toml --audit {node}.jsonl",
    );
    assert_eq!(
        coordinator.end().json()["names"],
        serde_json::json!(["intercept", "age", "sex=m"])
    );
    agents[0].end();
    let audit = json_lines(&sandbox.read("a.jsonl"));
    assert_eq!(
        audit
            .iter()
            .map(|line| line["event"].as_str().unwrap())
            .collect::<Vec<_>>(),
        ["started", "asked", "sent", "sending", "finished"]
    );
    assert!(
        audit[1]["problem"]["response"] == "y"
            && checked.contains(&serde_json::to_string_pretty(&audit[2]["survey"]).unwrap())
    );
    assert!(!checked.contains("born"));
}

#[test]
fn min_cell_1_lets_rows_stand_alone() {
    let sandbox = study("kind = \"linear\"\nmodel = \"y ~ name\"");
    sandbox
        .run("check s.toml --node a --data a.csv")
        .expect(2, "most rows stand alone");
    sandbox.write(
        "p.toml",
        format!("{EVERY_COLUMN}min_cell = 1\nmax_parameter_share = 1"),
    );
    sandbox
        .run("check s.toml --node a --data a.csv --policy p.toml")
        .expect(0, MARKERS[0]);
}

#[test]
fn a_pinned_site_runs_its_own_scenario_and_no_other() {
    let sandbox = study("kind = \"linear\"\nmodel = \"y ~ age\"");
    let agreed = sandbox.read("s.toml");
    sandbox.write(
        "own.toml",
        agreed.replace("[problem]", "[problem]\ndata = \"elsewhere.csv\""),
    );
    run(&sandbox, "--scenario own.toml")
        .0
        .expect(0, "converged");
    for (from, to, part) in [
        ("age", "sex", "`problem.model`"),
        ("exact", "neighbors", "`[method]`"),
        ("[network]", "[network]\nrelay = \"127.0.0.1:1\"", "`relay`"),
    ] {
        sandbox.write("s.toml", agreed.replace(from, to));
        run(&sandbox, "--scenario own.toml").0.expect(
            2,
            &format!("differs from this node's `--scenario` in {part}"),
        );
    }
}

#[test]
fn min_sites_holds_for_each_group() {
    let sandbox = study("kind = \"linear\"\nmodel = \"y ~ age\"\nby = [\"sex\"]");
    sandbox.write("p.toml", EVERY_COLUMN);
    run(&sandbox, "--policy p.toml").0.expect(0, "all 2 groups");
    sandbox.write("c.csv", sandbox.read("c.csv").replace(",f,", ",m,"));
    run(&sandbox, "--policy p.toml")
        .0
        .expect(2, "in each group of `by`, and this study has 2");
}

#[test]
fn min_cell_holds_for_strata() {
    for (strata, code, text) in [
        ("sex", 0, "passes"),
        ("name", 2, "a stratum of `name`"),
        ("sex, I(age > 65)", 2, "a stratum"),
    ] {
        let sandbox = study(&format!(
            "kind = \"cox\"\nmodel = \"Surv(age, y) ~ dose + strata({strata})\""
        ));
        sandbox.write("p.toml", EVERY_COLUMN);
        sandbox
            .run("check s.toml --policy p.toml --node b --data b.csv")
            .expect(code, text);
    }
}
