use crate::support::{Sandbox, assert_near, assert_same_bits};
use serde_json::Value;

#[test]
fn the_simulated_examples_recover_what_they_were_drawn_from() {
    let sandbox = Sandbox::new();
    for (example, truth, within) in [
        ("localization", [13.0, 4.5, 1.2], 0.15),
        ("formula", [90.0, 12.0, 1.4], 3.0),
    ] {
        sandbox
            .run(&format!("init {example}"))
            .expect(0, &format!("dnewton run {example}.toml"));
        assert_near(
            &sandbox.solve(&format!("{example}.toml"))["x"],
            &truth,
            within,
        );
        sandbox
            .run(&format!("init {example}"))
            .expect(2, "exists already");
    }
}

#[test]
fn plan_predicts_rounds_and_bytes_for_each_mixing() {
    let sandbox = Sandbox::new();
    let plan = sandbox
        .run("plan --json --set network.topology=ring")
        .expect(0, "")
        .json();
    assert_eq!(
        (&plan["nodes"], &plan["links"], &plan["diameter"]),
        (&30.into(), &60.into(), &15.into())
    );
    for mixing in ["neighbors", "chebyshev", "exact"] {
        let result = sandbox.solve(&format!(
            "--in-process --set network.topology=ring --set method.mixing={mixing}"
        ));
        for (predicted, measured) in [("rounds", "rounds"), ("bytes", "bytes_sent")] {
            let ratio = plan["mixings"][mixing][predicted].as_f64().unwrap()
                / result[measured].as_f64().unwrap();
            assert!(
                (0.6..1.7).contains(&ratio),
                "{mixing}, {predicted}: {ratio}"
            );
        }
    }
}

#[test]
fn plan_tells_a_guaranteed_schedules_length_or_that_it_is_impractical() {
    let toml = "[network]\nnodes = 4\n[problem]\nkind = \"formula\"\nloss = \"0.5*(p - 1)^2 + 0.2*cos(p + 1)\"\nstart = { p = 40 }\n\
                [method]\nstep = \"guaranteed\"\nbeta = 1.25\ngamma = 1.2\ndelta = 0.2\nstart_bound = 43\n";
    let sandbox = Sandbox::with(&[("s.toml", toml)]);
    let promised = sandbox.run("plan s.toml --json").json()["rounds"]
        .as_u64()
        .unwrap();
    assert!(sandbox.solve("s.toml")["rounds"].as_u64().unwrap() <= promised);
    sandbox
        .run("plan s.toml --set network.nodes=30")
        .expect(0, "impractical");
}

#[test]
fn compare_tunes_the_baselines_and_writes_every_format() {
    let sandbox = Sandbox::new();
    let options = "--json --set network.topology=ring --set network.nodes=8 --set method.beta=";
    let comparison = sandbox
        .run(&format!("compare {options} --out c"))
        .expect(0, "")
        .json();
    let variants = comparison["variants"].as_array().unwrap();
    let named = |name: &str| {
        variants
            .iter()
            .find(|variant| variant["algorithm"] == name)
            .unwrap()
    };
    assert_eq!(
        (
            variants.len(),
            &named("newton")["status"],
            &named("a")["rounds_to_tolerance"]
        ),
        (10, &"converged".into(), &Value::Null)
    );
    let untuned = sandbox
        .run(&format!(
            "compare {options} --algorithms gradient-tracking --steps offline"
        ))
        .json();
    assert!(
        named("gradient-tracking")["rounds_to_tolerance"]
            .as_u64()
            .unwrap()
            < untuned["variants"][0]["rounds_to_tolerance"]
                .as_u64()
                .unwrap_or(u64::MAX)
    );
    assert_eq!(sandbox.read("c/compare.csv").lines().count(), 11);

    let curves = crate::support::csv_rows(&sandbox.read("c/curves.csv"));
    let curve: Vec<_> = curves
        .iter()
        .filter(|row| row.0["variant"] == "newton, momentum")
        .collect();
    let momentum = variants
        .iter()
        .find(|variant| variant["mixing"] == "momentum")
        .unwrap();
    assert!(
        curve
            .iter()
            .map(|row| row.number("round") as u64)
            .eq(0..=momentum["rounds"].as_u64().unwrap())
    );
    let (first, last) = (curve[0], curve[curve.len() - 1]);
    assert_eq!(last.number("bytes"), momentum["bytes"]);
    assert!(
        first.number("disagreement") > 0.1
            && last.number("error").max(last.number("disagreement")) < 1e-8
    );
    assert!(
        sandbox
            .read("c/compare.svg")
            .contains("network-giant, swept")
    );
    assert!(sandbox.read("c/compare-bytes.svg").contains("bytes sent"));
}

#[test]
fn moving_the_target_leaves_the_method_as_it_is_and_breaks_algorithm_b() {
    let sandbox = Sandbox::new();
    let compare = |options: &str| {
        sandbox
            .run(&format!("compare --json --algorithms newton,b {options}"))
            .json()["variants"]
            .clone()
    };
    // The tolerance is relative to ‖x‖, so this one asks for the same 1e-8 in absolute terms.
    let (near, far) = (
        compare(""),
        compare("--set problem.target=[1000,1000] --set method.tolerance=7.071e-12"),
    );
    let rounds = |variants: &Value| variants[0]["rounds_to_tolerance"].as_f64().unwrap();
    assert!((rounds(&far) / rounds(&near) - 1.0).abs() < 0.02);
    assert_eq!(
        [&near[1]["status"], &far[1]["status"]],
        ["converged", "diverged"]
    );
}

#[test]
fn paper_draws_eight_labelled_panels() {
    let sandbox = Sandbox::new();
    sandbox.run("paper").expect(0, "λ2 = 0.983754 ± 0.029824i");
    for (panel, legend) in [
        ("1a", "Algorithm A"),
        ("1b", "VZCPS"),
        ("2a", "(0, 0)"),
        ("2b", "(300, 300)"),
        ("2c", "(1000, 1000)"),
        ("3a", "theoretical rate"),
        ("3b", "optimal step"),
        ("3c", "approximated"),
    ] {
        let svg = sandbox.read(&format!("paper/{panel}.svg"));
        assert!(svg.contains(legend) && svg.contains("<polyline"), "{panel}");
    }
}

#[test]
fn a_report_keeps_names_as_text_and_copes_with_an_unfinished_run() {
    let sandbox = Sandbox::new();
    sandbox.solve("--out out --set network.nodes=[\"<b>x</b>\",\"-a&b\",\"é\",\"../up\"]");
    let report = || {
        sandbox.run("report out").expect(0, "report.html");
        sandbox.read("out/report.html")
    };
    let page = report();
    assert!(
        page.contains("banner sound")
            && page.contains("&lt;b&gt;x&lt;/b&gt;")
            && !page.contains("<b>")
    );
    assert!(
        !["<script", "src=", "href=\"http", "url(http"]
            .iter()
            .any(|request| page.contains(request))
    );
    std::fs::remove_file(sandbox.path("out/result.json")).unwrap();
    let events = sandbox.read("out/events.jsonl");
    sandbox.write("out/events.jsonl", &events[..events.len() - 9]);
    assert!(report().contains("banner unfinished"));
    sandbox.run("report nowhere").expect(2, "holds no run.json");
}

#[test]
fn compose_gives_each_host_only_its_own_rows_and_key() {
    let rows = "site;u;y\nnorth;1,5;2\nnorth;2;3,25\nso$uth é;3;7\nso$uth é;4;77\n";
    let toml = "[problem]\nkind = \"linear\"\ndata = \"d.csv\"\nnode_column = \"site\"\nresponse = \"y\"\n";
    let sandbox = Sandbox::with(&[
        ("s.toml", toml),
        ("d.csv", rows),
        ("hosts.csv", "node,host\nnorth,a.test\nso$uth é,b.test\n"),
    ]);
    sandbox
        .run("compose s.toml --hosts hosts.csv --image dnewton --out p")
        .expect(0, "p/b.test");
    let files = |folder: &str| -> Vec<String> {
        let entries = std::fs::read_dir(sandbox.path(folder)).unwrap();
        entries
            .map(|entry| format!("{folder}/{}", entry.unwrap().file_name().display()))
            .collect()
    };
    assert_eq!(
        (
            files("p/a.test/data"),
            files("p/a.test/keys").len(),
            files("p/b.test/keys").len()
        ),
        (vec!["p/a.test/data/north.csv".into()], 2, 1)
    );
    assert!(
        sandbox
            .read("p/b.test/docker-compose.yml")
            .contains(r#""--node", "so$$uth \U000000E9""#)
    );
    let south = sandbox.read(&files("p/b.test/data")[0]);
    assert!(south.contains("77") && !south.contains("north"));
    sandbox.write(
        "joined.csv",
        sandbox.read("p/a.test/data/north.csv") + south.split_once('\n').unwrap().1,
    );
    assert_same_bits(
        &sandbox.solve("p/a.test/scenario.toml --set problem.data=joined.csv"),
        &sandbox.solve("s.toml"),
    );
    sandbox
        .run("compose s.toml --image dnewton --out p")
        .expect(2, "is not empty");
}

#[test]
fn compose_replaces_the_keys_of_sites_and_analysts() {
    let sandbox = Sandbox::new();
    let line = |name: &str| {
        let made = sandbox.run(&format!("keys --node {name} --out {name}.pem"));
        made.stdout
    };
    let (sites, analyst) = (["a", "b", "c"].map(line).concat(), line("ann"));
    let toml = format!("[problem]\nkind = 'squared-range'\n[keys]\n{sites}[analysts]\n{analyst}");
    sandbox.write("s.toml", toml);
    sandbox
        .run("compose s.toml --image dnewton --out p")
        .expect(0, "Wrote");
    assert!(!sandbox.read("p/scenario.toml").contains("ed25519"));
}

#[test]
fn help_version_and_completions_are_there() {
    let sandbox = Sandbox::new();
    sandbox
        .run("--version")
        .expect(0, env!("CARGO_PKG_VERSION"));
    sandbox.run("completions bash").expect(0, "--in-process");
    for command in [
        "",
        "run",
        "plan",
        "coordinator",
        "agent",
        "check",
        "compare",
        "paper",
        "report",
        "compose",
        "keys",
        "init",
    ] {
        sandbox
            .run(&format!("{command} --help"))
            .expect(0, "Example");
    }
}

#[test]
fn a_low_limit_on_open_files_is_raised_or_explained() {
    let limited = |limit: &str| {
        let script = format!("ulimit {limit} 64 && exec \"$0\" run --set method.mixing=exact");
        let sandbox = Sandbox::new();
        sandbox
            .spawn(std::process::Command::new("sh").args(["-c", &script, crate::support::binary()]))
            .end()
    };
    limited("-Sn").expect(0, "converged");
    limited("-n").expect(2, "ulimit -n");
}

#[test]
fn a_one_way_path_is_not_connected_and_the_message_says_why() {
    let sandbox = Sandbox::with(&[("links.txt", "a -> b\nb -> c\n")]);
    let plan = "plan --set network.nodes= --set network.edges=links.txt";
    sandbox.run(plan).expect(2, "set `directed = false`");
    sandbox
        .run(&format!("{plan} --set network.directed=false"))
        .expect(0, "2 edges");
}
